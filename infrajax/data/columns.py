"""A column as its source holds it, before anyone says what it means."""

import datetime
import decimal
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from infrajax.data.chunks import Chunk, T, chunks_of, for_each_chunk
from infrajax.data.distinct import factorize
from infrajax.data.spans import Spans

# White space, and the invisible characters that come with text pasted from the web.
SPACES = " \t\r\n\v\f\xa0\u2002\u2003\u2007\u2009\u202f\u3000\u200b\u200e\u200f\u2060\ufeff"
COMPACT_TEXT = pd.ArrowDtype(pa.string())  # four bytes a cell less than pandas' own text


class BadCells(Exception):
    """Some cells cannot be read as asked. `Table` adds the file, rows, column and text."""

    def __init__(self, rows: Iterable[bool], problem: str, remedy: str) -> None:
        self.rows, self.problem, self.remedy = np.asarray(rows, bool), problem, remedy


@dataclass(frozen=True, eq=False)
class Column:
    """Cells of one type: text, numbers, booleans or dates."""

    cells: pd.Series
    # Beside text, the numbers that the source also holds (NaN where it holds none): a
    # spreadsheet's numeric cells, or the codes behind Stata's value labels.
    stored: np.ndarray | None = None
    labelled: bool = False

    @property
    def dtype(self) -> Any:
        return self.cells.dtype

    @property
    def size(self) -> int:
        return len(self.cells)

    @property
    def is_text(self) -> bool:
        return isinstance(self.dtype, pd.StringDtype) or self.dtype == COMPACT_TEXT

    @property
    def is_date(self) -> bool:
        return self.dtype.kind == "M"

    @cached_property
    def text(self) -> pd.Series:
        """Trimmed text, with "" for blanks."""
        if self.is_text and all(for_each_chunk(_is_tidy, chunks_of(self.cells))):
            return self.cells.astype("str")
        if self.is_text:
            text = self.cells.astype("str").fillna("").str.strip(SPACES)
            if text.str.startswith('="').any():  # how exports keep Excel from eating zeros
                text = text.str.replace(r'^="(.*)"$', r"\1", regex=True)
            if not all(for_each_chunk(_is_composed, chunks_of(text))):
                text = text.str.replace("\xa0", " ", regex=False).str.normalize("NFC")
            return text
        codes, texts = self.distinct
        return texts.take(codes).reset_index(drop=True)

    @cached_property
    def distinct(self) -> tuple[np.ndarray, pd.Series]:
        """Each row's position among the distinct cells, and the `text` of these."""
        if self.is_text:
            codes, cells = factorize(self.chunks())
            return codes, Column(cells).text
        codes, values = pd.factorize(self.cells, use_na_sentinel=False)
        if values.dtype.kind in "iu":
            return codes, text_series(values).fillna("")
        items = values.to_numpy() if values.dtype == np.float32 else values
        return codes, text_series([*map(cell_text, items)])

    def take(self, rows: np.ndarray | slice) -> "Column":
        stored = None if self.stored is None else self.stored[rows]
        return Column(self.cells.iloc[rows].reset_index(drop=True), stored, self.labelled)

    def cells_at(self, rows: np.ndarray) -> list[str]:
        """A few cells of text as they stand, from rows that lie close together."""
        span = slice(rows.min(initial=self.size), rows.max(initial=0) + 1)
        return list(self.cells.array[span].take(rows - span.start).to_numpy(object, na_value=""))

    @cached_property
    def head(self) -> list[str]:
        """The first cells of text, from which to guess at the rest."""
        return self.cells_at(np.arange(min(200, self.size)))

    def chunks(self) -> list[Chunk]:
        return chunks_of(self.cells)

    def each_chunk(self, function: Callable[[Spans, slice], T]) -> list[T]:
        """`function(cells, rows)` for each piece of a column of text, on all cores."""
        return for_each_chunk(function, self.chunks())

    def find(self, test: Callable[[Spans], np.ndarray]) -> np.ndarray:
        """The positions of the cells of text that `test` marks."""
        found = self.each_chunk(lambda cells, rows: np.flatnonzero(test(cells)) + rows.start)
        return np.concatenate([np.empty(0, int), *found])


def _is_tidy(cells: Spans, rows: slice) -> bool:
    """Whether there is nothing to trim or unwrap: ASCII, with no blank cell, space or '='."""
    # As signed bytes, all beyond ASCII are negative.
    letters = cells.data[cells.starts[0] : cells.ends[-1]].view(np.int8)
    return bool(cells.lengths.all() and letters.min() > ord(" ") and ord("=") not in letters)


def _is_composed(cells: Spans, rows: slice) -> bool:
    """Whether no space is unbreakable, and no accent a character of its own, as macOS saves it."""
    letters = str(cells.data[cells.starts[0] : cells.ends[-1]].data, "utf-8")
    return "\xa0" not in letters and unicodedata.is_normalized("NFC", letters)


def text_series(texts: object) -> pd.Series:
    return pd.Series(texts, dtype="str")


def cell_text(value: object) -> str:
    """One value as a clean CSV file would spell it."""
    if isinstance(value, str):
        return value
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if pd.isna(value) is True:
        return ""
    if (
        isinstance(value, float | np.floating)
        and abs(float(value)) <= 2**53
        and value == int(value)
    ):
        return str(int(value))
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return str(value)


def column_of_objects(values: Iterable[object]) -> Column:
    """A column of mixed Python values."""
    values = list(values)
    numeric = (int, float, decimal.Decimal, np.integer, np.floating, np.bool_)
    stored = np.array([float(v) if isinstance(v, numeric) else np.nan for v in values])
    text = text_series([cell_text(value) for value in values])
    return Column(text, None if np.isnan(stored).all() else stored)


def column_of_series(series: pd.Series) -> Column:
    """A column of any pandas type."""
    series = series.reset_index(drop=True)
    if isinstance(series.dtype, pd.CategoricalDtype):
        kinds = column_of_objects([*series.cat.categories, None])
        return kinds.take(series.cat.codes.to_numpy())
    if isinstance(series.dtype, pd.SparseDtype):
        series = series.sparse.to_dense()
    if isinstance(series.dtype, pd.PeriodDtype):
        return Column(series.dt.to_timestamp())
    if series.dtype.kind in "biufM":
        return Column(series)
    if pd.api.types.infer_dtype(series) == "string":
        return Column(series.astype("str"))
    return column_of_objects(series)
