"""A raw column, before it is parsed as numbers, ids, flags or years."""

import datetime
import decimal
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

# White space, and the invisible characters that come with text pasted from the web.
SPACES = " \t\r\n\v\f\xa0\u2002\u2003\u2007\u2009\u202f\u3000\u200b\u200e\u200f\u2060\ufeff"
try:  # text held by Arrow, which pandas calls "str" from version 3
    TEXT = pd.StringDtype("pyarrow", na_value=np.nan)
except TypeError:
    TEXT = pd.StringDtype("pyarrow_numpy")
Say = Callable[[str], None]  # receives notes on what was detected in a column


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

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def is_text(self) -> bool:
        return isinstance(self.cells.dtype, pd.StringDtype)

    @cached_property
    def arrow(self) -> pa.Array:
        """Cells of text as they stand, with "" for nulls."""
        cells = pa.array(self.cells.array)
        return cells.fill_null("") if cells.null_count else cells

    @cached_property
    def head(self) -> list[str]:
        """The first cells of text, from which to guess at the rest."""
        return self.arrow[:200].to_pylist()

    @cached_property
    def distinct(self) -> tuple[np.ndarray, pd.Series]:
        """Each row's position among the distinct cells, and the `text` of these."""
        codes, values = pd.factorize(self.cells, use_na_sentinel=False)
        if self.is_text:
            return codes, _trimmed(text_series(values).fillna(""))
        if values.dtype.kind in "iu":
            return codes, text_series(pa.array(values).cast(pa.large_string())).fillna("")
        items = values.to_numpy() if values.dtype == np.float32 else values
        return codes, text_series([*map(cell_text, items)])

    @cached_property
    def text(self) -> pd.Series:
        """Trimmed text, with "" for blanks."""
        codes, texts = self.distinct
        return text_series(texts.array.take(codes))

    def take(self, rows: np.ndarray | slice) -> "Column":
        stored = None if self.stored is None else self.stored[rows]
        return Column(pd.Series(self.cells.array[rows]), stored, self.labelled)


def text_series(texts: object) -> pd.Series:
    if isinstance(texts, pa.Array | pa.ChunkedArray):
        texts = TEXT.__from_arrow__(texts)  # without a detour through Python's strings
    return pd.Series(texts, dtype=TEXT)


def is_ascii(text: pd.Series) -> bool:
    return pc.all(pc.string_is_ascii(pa.array(text)), min_count=0).as_py()


def _trimmed(text: pd.Series) -> pd.Series:
    text = text.str.strip(SPACES)
    if text.str.startswith('="').any():  # how exports stop Excel dropping leading zeros
        text = text.str.replace(r'^="(.*)"$', r"\1", regex=True)
    if is_ascii(text):
        return text
    # macOS saves an accent as a character of its own. Arrow's normalisation does not join them.
    spaced = text.str.replace("\xa0", " ", regex=False).tolist()
    return text_series([unicodedata.normalize("NFC", cell) for cell in spaced])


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
        return Column(series.astype(TEXT))
    return column_of_objects(series)
