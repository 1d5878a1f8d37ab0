"""The type of a column that nobody has declared: numbers if that is sure, and otherwise text."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from infrajax.data.amounts import FLAGS, NumberReader
from infrajax.data.columns import SPACES, BadCells, Column
from infrajax.data.numbers import MISSING
from infrajax.data.spans import Spans

_CODE = r"[+-]?0[0-9]+|[0-9]{16,}"  # as numbers, these would lose digits


def _holds_codes(text: pa.Array) -> bool:
    return len(text) > 0 and bool(pc.any(pc.match_substring_regex(text, f"^(?:{_CODE})$")).as_py())


def _sure_numbers(column: Column, reader: NumberReader) -> np.ndarray | None:
    text = column.text
    blank = text.str.lower().isin(MISSING)
    wordy = text.str.lower().isin(FLAGS).any() or (blank.all() and (text != "").any())
    if column.labelled or wordy or _holds_codes(pa.array(text)):
        return None
    try:
        values = reader.read(column, lambda finding: None)
    except BadCells:
        return None
    return values.astype(np.int64) if text.str.fullmatch(r"[+-]?[0-9]+").all() else values


def _plain_fractions(column: Column, reader: NumberReader) -> np.ndarray | None:
    """The fast path of `_sure_numbers`, for a column that starts with a decimal fraction."""
    if not any("." in cell and cell[-1].isdigit() for cell in column.head):
        return None
    values = reader.read_plain(column, lambda finding: None)
    if values is None:
        return None

    def holds_codes(cells: Spans, rows: slice) -> bool:
        whole = np.flatnonzero(values[rows] == np.floor(values[rows]))
        return _holds_codes(cells[whole].text())

    return None if any(column.each_chunk(holds_codes)) else values


def _plain_counts(column: Column) -> np.ndarray | None:
    """The fast path of `_sure_numbers`, for nothing but digits."""
    if not all(map(str.isdecimal, column.head)):
        return None
    values = np.empty(column.size, np.int64)

    def fill(cells: Spans, rows: slice) -> None:
        lengths = cells.lengths
        if lengths.max() > 15 or not ((cells.byte(0) > ord("0")) | (lengths == 1)).all():
            raise pa.ArrowInvalid("a code, a sign or a blank")
        values[rows] = cells.parse(np.int64)

    try:
        column.each_chunk(fill)
    except pa.ArrowInvalid:
        return None
    return values


def _numbers(column: Column, reader: NumberReader) -> np.ndarray | None:
    if column.stored is not None:
        return _sure_numbers(column, reader)
    head = column.head
    if any(cell[:1].isalpha() and cell.strip(SPACES).lower() not in MISSING for cell in head):
        return None
    if (values := _plain_counts(column)) is not None:
        return values
    if (values := _plain_fractions(column, reader)) is not None:
        return values
    codes, words = column.distinct
    values = _sure_numbers(Column(words), reader)
    return None if values is None else values[codes]


def inferred(column: Column, reader: NumberReader) -> pd.Series:
    """The cells of a column of text, with NaN for blanks."""
    if (values := _numbers(column, reader)) is not None:
        return pd.Series(values, copy=False)
    text = column.text
    blanks = Column(text).find(lambda cells: cells.ends == cells.starts)
    return text.mask(text == "") if len(blanks) else text.copy(deep=False)
