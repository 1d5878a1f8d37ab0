"""Regular delimited text into cells. Any irregularity gives None, never a guess."""

import codecs
from itertools import pairwise
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from infrajax.data.blocks import Block, Irregular, index_block
from infrajax.data.cores import on_all_cores

BLOCK = 2**21  # bytes


def count_lines(data: bytes) -> int:
    ends = data.count(b"\n")
    if b"\r" in data:
        ends += data.count(b"\r") - data.count(b"\r\n")
    return ends + (not data.endswith((b"\n", b"\r")))


def split_text(data: bytes, delimiter: str, width: int) -> pa.Table | None:
    """The cells as text, if every line of UTF-8 `data` is one row of `width` cells."""
    names, quoted = [str(number) for number in range(width)], b'"' in data
    try:
        cells = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(column_names=names, block_size=2 * BLOCK),
            pyarrow.csv.ParseOptions(
                delimiter=delimiter,
                quote_char=quoted and '"',
                ignore_empty_lines=False,
                newlines_in_values=quoted,
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()), check_utf8=False
            ),
        )
    except pa.ArrowInvalid:
        return None
    return None if quoted and len(cells) != count_lines(data) else cells


def _is_clean_utf8(text: bytes) -> bool:
    if b"\0" in text or b"\x1a" in text:
        return False
    buffers = [None, pa.py_buffer(np.array([0, len(text)], np.int32)), pa.py_buffer(text)]
    try:  # unlike `decode`, this makes no copy
        pa.Array.from_buffers(pa.binary(), 1, buffers).cast(pa.string())
    except pa.ArrowInvalid:
        return False
    return True


def _block_edges(path: Path, step: int) -> list[int]:
    """Offsets about `step` apart, each at the start of a line, and last the size of the file."""
    size, edges = path.stat().st_size, [0]
    with path.open("rb") as file:
        while file.seek(edges[-1] + step) < size - step // 2:
            if not file.readline(step // 4).endswith(b"\n"):
                raise Irregular
            edges.append(file.tell())
    return [*edges, size]


def split_file(path: Path, delimiter: str, width: int) -> list[Block] | None:
    """`split_text` for a long file. Each core reads and checks a block while it is in its cache."""

    def split(span: tuple[int, int]) -> Block:
        with path.open("rb") as file:
            file.seek(span[0])
            text = file.read(span[1] - span[0])
        if span is spans[0]:
            text = text.removeprefix(codecs.BOM_UTF8)
        if span is spans[-1]:
            text = text.rstrip(b"\r\n") + b"\n"
        if not text.endswith(b"\n") or not _is_clean_utf8(text):
            raise Irregular
        return index_block(text, delimiter, width)

    try:
        # Each column is visited in each block, so a wide file needs fewer and longer ones.
        spans = list(pairwise(_block_edges(path, BLOCK * min(1 + width // 10, 8))))
        # The last block goes first, since a note at the foot is the usual irregularity.
        last, *others = on_all_cores(split, spans[-1:] + spans[:-1])
    except Irregular:
        return None
    return [*others, last]
