"""A block of whole lines from a text file, with the place of every cell in it."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from infrajax.data.spans import Spans

_QUOTE, _RETURN, _NEWLINE = b'"\r\n'
Rows = slice | np.ndarray


@dataclass(frozen=True, eq=False)
class SplitBlock:
    """Cells that Arrow has copied out of their lines."""

    table: pa.Table

    def __len__(self) -> int:
        return len(self.table)

    def cells(self, column: int, rows: Rows) -> Spans:
        chunks = self.table.column(column)
        return Spans.of(chunks.chunk(0) if chunks.num_chunks == 1 else chunks.combine_chunks())[
            rows
        ]


@dataclass(frozen=True, eq=False)
class IndexedBlock:
    """Cells left in their lines, so that a column costs nothing until it is asked for."""

    data: np.ndarray
    line_starts: np.ndarray
    cell_ends: np.ndarray  # columns by rows, counted from the start of the line
    quoted: bool

    def __len__(self) -> int:
        return len(self.line_starts)

    def cells(self, column: int, rows: Rows) -> Spans:
        lines = self.line_starts[rows]
        ends = lines + self.cell_ends[column, rows]
        starts = lines + (self.cell_ends[column - 1, rows] + 1) if column else lines
        if self.quoted and (wrapped := self.data.take(starts) == _QUOTE).any():
            starts, ends = starts + wrapped, ends - wrapped
        return Spans(self.data, starts, ends)


Block = SplitBlock | IndexedBlock


def _outside_quotes(data: np.ndarray, breaks: np.ndarray) -> np.ndarray | None:
    """The positions that `breaks` marks between cells, if quotes only ever wrap whole cells."""
    places = np.flatnonzero(breaks | (data == _QUOTE))
    is_quote = data.take(places) == _QUOTE
    quotes = places[is_quote]
    if len(quotes) % 2:
        return None
    opening, after = quotes[::2], quotes[1::2] + 1
    if not breaks.take(opening - 1).all():  # the block's last byte stands before its first
        return None
    if not (breaks.take(after) | (data.take(after) == _RETURN)).all():
        return None
    return places[~(is_quote | np.logical_xor.accumulate(is_quote))]


def index_block(block: bytes, delimiter: str, width: int) -> IndexedBlock | None:
    """None unless every line has `width` cells, with no quote or line break inside any."""
    data = np.frombuffer(block if block.endswith(b"\n") else block + b"\n", np.uint8)
    breaks = data == _NEWLINE
    lines, quoted = np.count_nonzero(breaks), b'"' in block
    breaks |= data == ord(delimiter)
    ends = _outside_quotes(data, breaks) if quoted else np.flatnonzero(breaks)
    if ends is None or len(ends) != lines * width:
        return None
    line_ends = ends[width - 1 :: width].copy()
    if (data.take(line_ends) != _NEWLINE).any():
        return None
    if b"\r" in block:
        returns = data.take(line_ends - 1) == _RETURN
        if np.count_nonzero(returns) != np.count_nonzero(data == _RETURN):
            return None
        ends[width - 1 :: width] -= returns
    starts = np.zeros(lines, np.int32)
    starts[1:] = line_ends[:-1] + 1
    kind = np.min_scalar_type((line_ends - starts).max())
    # Both sides wrap round in so small a type, and their difference comes out right.
    within = np.subtract(ends.astype(kind).reshape(lines, width).T, starts.astype(kind), order="C")
    return IndexedBlock(data, starts, within, quoted)
