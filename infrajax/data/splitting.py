"""Regular delimited text into columns, by Arrow. Any irregularity gives None, never a guess."""

import codecs
from itertools import pairwise
from pathlib import Path

import pyarrow as pa
import pyarrow.csv

from infrajax.data.blocks import Block, SplitBlock, index_block
from infrajax.data.cores import on_all_cores

BLOCK = 2**21  # bytes


def count_lines(data: bytes) -> int:
    ends = data.count(b"\n")
    if b"\r" in data:
        ends += data.count(b"\r") - data.count(b"\r\n")
    return ends + (not data.endswith((b"\n", b"\r")))


def split_text(data: bytes, delimiter: str, width: int, threads: bool = True) -> pa.Table | None:
    """The cells as text, if every line of UTF-8 `data` is one row of `width` cells."""
    names, quoted = [str(number) for number in range(width)], b'"' in data
    try:
        cells = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(
                column_names=names, block_size=BLOCK * (1 if threads else 2), use_threads=threads
            ),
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


def _needs_no_repair(block: bytes) -> bool:
    if b"\0" in block or b"\x1a" in block or (b"\r" in block and b"\r\r" in block):
        return False
    try:
        return block.isascii() or bool(block.decode())
    except UnicodeError:
        return False


def _block_edges(path: Path) -> list[int] | None:
    """Offsets about a block apart, each at the start of a line, and last the size of the file."""
    size, edges = path.stat().st_size, [0]
    with path.open("rb") as file:
        while file.seek(edges[-1] + BLOCK) < size - BLOCK // 2:
            if not file.readline(BLOCK // 4).endswith(b"\n"):
                return None
            edges.append(file.tell())
    return [*edges, size]


class _Irregular(Exception):
    """A block that only the slow path can read, or can say what is wrong with."""


def _split_block(block: bytes, delimiter: str, width: int) -> Block:
    if not _needs_no_repair(block):
        raise _Irregular
    if (indexed := index_block(block, delimiter, width)) is not None:
        return indexed
    if block.count(b'"') % 2 or (cells := split_text(block, delimiter, width, False)) is None:
        raise _Irregular
    return SplitBlock(cells)


def split_file(path: Path, delimiter: str, width: int) -> list[Block] | None:
    """`split_text` for a long file. Each core reads and checks a block while it is in its cache."""

    def split(span: tuple[int, int]) -> Block:
        with path.open("rb") as file:
            file.seek(span[0])
            block = file.read(span[1] - span[0])
        block = block if span[0] else block.removeprefix(codecs.BOM_UTF8)
        return _split_block(block, delimiter, width)

    if (edges := _block_edges(path)) is None:
        return None
    spans = list(pairwise(edges))
    try:  # the last block goes first, since a note at the foot is the usual irregularity
        last, *others = on_all_cores(split, spans[-1:] + spans[:-1])
    except _Irregular:
        return None
    return [*others, last]
