"""A block of whole lines from a text file, with the place of every cell in it."""

from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from infrajax.data.spans import Spans

_QUOTE, _RETURN, _NEWLINE = b'"\r\n'


class Irregular(Exception):
    """Text that only a full parser can read, or can say what is wrong with."""


@dataclass(frozen=True, eq=False)
class Block:
    """Cells stay in their lines, so that a column costs nothing until it is asked for."""

    data: np.ndarray
    line_starts: np.ndarray
    cell_ends: np.ndarray  # columns by rows, counted from the start of the line
    quoted: bool
    escaped: bool  # whether a quoted cell holds a quotation mark, doubled

    def __len__(self) -> int:
        return len(self.line_starts)

    def cells(self, column: int, rows: slice | np.ndarray) -> Spans:
        lines = self.line_starts[rows]
        ends = lines + self.cell_ends[column, rows]
        starts = lines + (self.cell_ends[column - 1, rows] + 1) if column else lines
        if not self.quoted or not (wrapped := self.data.take(starts) == _QUOTE).any():
            return Spans(self.data, starts, ends)
        cells = Spans(self.data, starts + wrapped, ends - wrapped)
        return Spans.of(pc.replace_substring(cells.text(), '""', '"')) if self.escaped else cells


def _outside_quotes(data: np.ndarray, breaks: np.ndarray) -> tuple[np.ndarray, bool]:
    """The positions that `breaks` marks outside quoted cells, and whether a quote is doubled."""
    marks = breaks | (data == _QUOTE)
    places = np.flatnonzero(marks)
    is_quote = data.take(places) == _QUOTE
    quotes = places.take(np.flatnonzero(is_quote))
    opening, after = quotes[::2], quotes[1::2] + 1  # a doubled quote closes and opens again
    # For a quote at the very start, position -1 is the block's last line break.
    if len(quotes) % 2 or not marks.take(opening - 1).all():
        raise Irregular
    if not (marks.take(after) | (data.take(after) == _RETURN)).all():
        raise Irregular
    outside = np.flatnonzero(~(is_quote | np.logical_xor.accumulate(is_quote)))
    return places.take(outside), bool((opening[1:] == after[:-1]).any())


def index_block(text: bytes, delimiter: str, width: int) -> Block:
    """Find the cells of lines that each hold `width` of them and end in a line break."""
    data = np.frombuffer(text, np.uint8)
    breaks = data == _NEWLINE
    lines, quoted = np.count_nonzero(breaks), b'"' in text
    breaks |= data == ord(delimiter)
    ends, escaped = _outside_quotes(data, breaks) if quoted else (np.flatnonzero(breaks), False)
    line_ends = ends[width - 1 :: width].copy()
    if len(ends) != lines * width or (data.take(line_ends) != _NEWLINE).any():
        raise Irregular
    if b"\r" in text:
        returns = data.take(line_ends - 1) == _RETURN
        if np.count_nonzero(returns) != np.count_nonzero(data == _RETURN):
            raise Irregular
        ends[width - 1 :: width] -= returns
    starts = np.zeros(lines, np.int32)
    starts[1:] = line_ends[:-1] + 1
    kind = np.min_scalar_type((line_ends - starts).max())
    # Both sides wrap round in so small a type, and their difference comes out right.
    within = np.subtract(ends.astype(kind).reshape(lines, width).T, starts.astype(kind), order="C")
    return Block(data, starts, within, quoted, escaped)
