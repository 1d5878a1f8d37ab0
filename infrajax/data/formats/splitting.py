"""Delimited text into cells: by Arrow where its lines are regular, and otherwise by `csv`."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice, zip_longest

import numpy as np
import pyarrow as pa
import pyarrow.csv

from infrajax.data.cells.column import Column, text_series
from infrajax.data.formats.files import arrow_reader
from infrajax.data.formats.layout import Page
from infrajax.errors import InputError
from infrajax.runtime.memory import check_memory

_BLOCK = 2**22  # the bytes that a core parses at a time
_CHUNK_ROWS = 20_000
_FRAME = 2**14  # the bytes at each end of a file in which a title or notes may lie
# Consecutive rows, as columns of text and the number of cells in each row.
Part = tuple[list[pa.ChunkedArray], np.ndarray]


def _records(data: bytes, delimiter: str, *, strict: bool = False) -> Iterator[list[str]]:
    lines = io.TextIOWrapper(io.BytesIO(data), "utf-8", errors="replace", newline="")
    trimmed = (line.strip() + "\n" for line in lines) if delimiter == " " else lines
    return csv.reader(trimmed, delimiter=delimiter, skipinitialspace=True, strict=strict)


def first_rows(data: bytes, delimiter: str) -> list[list[str]]:
    """Enough filled rows to tell how a file is laid out."""
    rows: list[list[str]] = []
    with suppress(csv.Error):  # under the wrong delimiter, a quote may never close
        rows.extend(islice(filter(any, _records(data[: 2**20], delimiter)), 150))
    return rows


def _count_lines(data: bytes) -> int:
    ends = data.count(b"\n")
    if b"\r" in data:
        ends += data.count(b"\r") - data.count(b"\r\n")
    return ends + (not data.endswith((b"\n", b"\r")))


def _check_quotes(data: bytes, label: str, delimiter: str) -> None:
    """A stray quote swallows the rows below it, which must not be read as one multi-line cell."""
    row = 0
    try:
        for _ in _records(data, delimiter, strict=True):
            row += 1
    except csv.Error:
        raise InputError(
            f"{label}, row {row + 1}: a quotation mark opens a cell and does not close it. Remove "
            'the mark, or quote the whole cell and double the marks inside it ("").'
        ) from None


def _by_arrow(data: bytes, delimiter: str) -> list[Part]:
    """Lines of one row each and of equal width; nothing where `csv` might split them otherwise."""
    if delimiter == " " or not delimiter.isascii() or not (sample := first_rows(data, delimiter)):
        return []
    # A quote after a cell's leading spaces, unless it is a doubled one within a quoted cell.
    late_quote = rb'(?:^|[\r\n%s]) +"(?!"[^"\r\n%s])' % ((re.escape(delimiter.encode()),) * 2)
    if re.search(late_quote, data[: 2**16]):
        return []
    names, quoted = [str(number) for number in range(len(sample[0]))], b'"' in data
    try:
        cells = pyarrow.csv.read_csv(
            arrow_reader(data),
            pyarrow.csv.ReadOptions(column_names=names, block_size=_BLOCK),
            pyarrow.csv.ParseOptions(
                delimiter=delimiter,
                quote_char=quoted and '"',
                ignore_empty_lines=False,
                newlines_in_values=quoted,
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.large_string()), check_utf8=False
            ),
        )
    except pa.ArrowInvalid:
        return []
    if quoted and len(cells) != _count_lines(data):
        return []
    return [(cells.columns, np.broadcast_to(len(names), len(cells)))]


def _by_csv(data: bytes, label: str, delimiter: str) -> list[Part]:
    records, lines = _records(data, delimiter), _count_lines(data)
    parts: list[Part] = []
    with suppress(csv.Error):  # the check of quotes finds the row
        while rows := list(islice(records, _CHUNK_ROWS)):
            widths = np.array([*map(len, rows)])
            check_memory(16 * widths.max() * lines, f"Reading {label}", "Check its longest row.")
            columns = zip_longest(*rows, fillvalue="")
            parts.append(([pa.chunked_array([c], pa.large_string()) for c in columns], widths))
    if sum(len(widths) for _, widths in parts) != lines:
        _check_quotes(data, label, delimiter)
    return parts


def _by_both(data: bytes, label: str, delimiter: str) -> list[Part]:
    """Arrow reads the middle of a long file whose title and notes have fewer cells, or nothing."""
    start, end = data.find(b"\n", _FRAME) + 1, data.rfind(b"\n", 0, -_FRAME) + 1
    head, foot = data[:start], data[end:]
    if start == 0 or end - start < _FRAME or head.count(b'"') % 2 or foot.count(b'"') % 2:
        return []
    with suppress(InputError):  # its row number would be wrong
        if middle := _by_arrow(data[start:end], delimiter):
            return _by_csv(head, label, delimiter) + middle + _by_csv(foot, label, delimiter)
    return []


def _blanks(count: int) -> pa.Array:
    return pa.repeat(pa.scalar("", pa.large_string()), count)


def split(data: bytes, label: str, delimiter: str) -> Page:
    """Every cell of UTF-8 text. Short rows are padded with blanks."""
    if b'"' in data and data.count(b'"') % 2:
        _check_quotes(data, label, delimiter)
    parts = (
        _by_arrow(data, delimiter)
        or _by_both(data, label, delimiter)
        or _by_csv(data, label, delimiter)
    )
    columns = []
    for number in range(max((len(cells) for cells, _ in parts), default=0)):
        chunks: list[pa.Array] = []
        for cells, widths in parts:
            chunks += cells[number].chunks if number < len(cells) else [_blanks(len(widths))]
        columns.append(Column(text_series(pa.chunked_array(chunks, pa.large_string()))))
    widths = np.concatenate([np.zeros(0, int), *(widths for _, widths in parts)])
    return Page(columns, label, delimiter, widths if (widths != len(columns)).any() else None)
