"""The type of a column that nobody has declared: numbers if that is sure, and otherwise text."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from infrajax.data.amounts import FLAGS, NumberReader
from infrajax.data.chunks import for_each_chunk, offsets_of
from infrajax.data.columns import SPACES, BadCells, Column, text_series
from infrajax.data.numbers import MISSING

_CODE = r"[+-]?0[0-9]+|[0-9]{16,}"  # as numbers, these would lose digits
_LEAST = np.r_[0, 0, 10 ** np.arange(1, 15)]  # of each length, without a leading zero


def _holds_codes(text: pd.Series) -> bool:
    return bool(text.str.fullmatch(f"(?:{_CODE})").any())


def _sure_numbers(column: Column, reader: NumberReader) -> np.ndarray | None:
    text = column.text
    blank = text.str.lower().isin(MISSING)
    wordy = text.str.lower().isin(FLAGS).any() or (blank.all() and (text != "").any())
    if column.labelled or wordy or _holds_codes(text):
        return None
    try:
        values = reader.read(column, lambda finding: None)
    except BadCells:
        return None
    return values.astype(np.int64) if text.str.fullmatch(r"[+-]?[0-9]+").all() else values


def _plain_fractions(column: Column, reader: NumberReader) -> np.ndarray | None:
    """The fast path of `_sure_numbers`, for a column that starts with a decimal fraction."""
    if not any("." in cell for cell in column.cells.iloc[:200].dropna()):
        return None
    values = reader.read_plain(column, lambda finding: None)
    if values is None or np.isnan(values).all():
        return None

    def whole_numbers(cells: pa.Array, rows: slice) -> pa.Array:
        return cells.take(np.flatnonzero(values[rows] == np.floor(values[rows])))

    whole = pa.chunked_array(for_each_chunk(whole_numbers, column.cells))
    return None if _holds_codes(text_series(whole)) else values


def _plain_counts(column: Column) -> np.ndarray | None:
    """The fast path of `_sure_numbers`, for nothing but digits."""
    values = np.empty(len(column.cells), np.int64)

    def fill(cells: pa.Array, rows: slice) -> bool:
        if cells.null_count or not pc.all(pc.ascii_is_decimal(cells), min_count=0).as_py():
            return False
        if not len(cells):
            return True
        lengths = np.diff(offsets_of(cells))
        if lengths.max() > 15:
            return False
        values[rows] = pc.cast(cells, pa.int64()).to_numpy()
        if values[rows].min() >= _LEAST[lengths.max()]:
            return True
        return bool((values[rows] >= _LEAST[lengths]).all())

    digits = column.cells.iloc[:200].str.isdecimal().all()
    return values if digits and all(for_each_chunk(fill, column.cells)) else None


def _numbers(column: Column, reader: NumberReader) -> np.ndarray | None:
    if column.stored is not None:
        return _sure_numbers(column, reader)
    head = column.cells.iloc[:200].dropna()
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
    blank = column.text == ""
    return column.text.mask(blank) if blank.any() else column.text.copy(deep=False)
