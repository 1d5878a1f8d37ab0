"""A block of whole lines from a text file, with the place of every cell in it.

Arrow's parser copies out every cell, which alone takes most of the time of `pandas.read_csv`.
"""

from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from infrajax.data.spans import Spans

_QUOTE, _RETURN, _NEWLINE = b'"\r\n'
Quoted = dict[int, bool]  # the columns with quoted cells, and whether a quote is doubled in any


class Irregular(Exception):
    """Text that only a full parser can read, or can say what is wrong with."""


@dataclass(frozen=True, eq=False)
class Block:
    """Cells stay in their lines, so that a column costs nothing until it is asked for."""

    data: np.ndarray
    line_starts: np.ndarray
    cell_ends: np.ndarray  # columns by rows, counted from the start of the line
    quoted: Quoted

    def __len__(self) -> int:
        return len(self.line_starts)

    def cells(self, column: int, rows: slice | np.ndarray) -> Spans:
        lines = self.line_starts[rows]
        ends = lines + self.cell_ends[column, rows]
        starts = lines + (self.cell_ends[column - 1, rows] + 1) if column else lines
        if column not in self.quoted:
            return Spans(self.data, starts, ends)
        wrapped = self.data.take(starts) == _QUOTE
        cells = Spans(self.data, starts + wrapped, ends - wrapped)
        if self.quoted[column]:
            return Spans.of(pc.replace_substring(cells.text(), '""', '"'))
        return cells


def _outside_quotes(data: np.ndarray, breaks: np.ndarray, width: int) -> tuple[np.ndarray, Quoted]:
    """The positions that `breaks` marks outside quoted cells, and the columns of such cells."""
    marks = breaks | (data == _QUOTE)
    places = np.flatnonzero(marks)
    is_quote = data.take(places) == _QUOTE
    ranks = np.flatnonzero(is_quote)
    first, last = ranks[::2], ranks[1::2]  # a doubled quote closes one pair and opens the next
    opening, after = places.take(first), places.take(last) + 1
    # For a quote at the very start, position -1 is the block's last line break.
    if len(ranks) % 2 or not marks.take(opening - 1).all():
        raise Irregular
    if not (marks.take(after) | (data.take(after) == _RETURN)).all():
        raise Irregular
    enclosed = last - first + 1  # marks in each pair, with the quotes themselves
    columns = (last + 1 - np.cumsum(enclosed)) % width
    doubled = set(np.unique(columns[1:][opening[1:] == after[:-1]]).tolist())
    quoted = {number: number in doubled for number in np.flatnonzero(np.bincount(columns)).tolist()}
    if enclosed.max() > 2:
        is_quote |= np.logical_xor.accumulate(is_quote)
    return places[~is_quote], quoted


def index_block(text: bytes, delimiter: str, width: int) -> Block:
    """Find the cells of lines that each hold `width` of them and end in a line break."""
    data = np.frombuffer(text, np.uint8)
    breaks = data == _NEWLINE
    lines = np.count_nonzero(breaks)
    breaks |= data == ord(delimiter)
    if b'"' in text:
        ends, quoted = _outside_quotes(data, breaks, width)
    else:
        ends, quoted = np.flatnonzero(breaks), {}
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
    return Block(data, starts, within, quoted)
