"""A table as it was read, whose columns become numbers, ids, flags or years on request."""

from typing import Any

import numpy as np
import pandas as pd

from infrajax.errors import InputError, listing, nearest


class Table:
    """Made by `read_table`. Names of columns match whatever their case and spacing."""

    def __init__(self, frame: pd.DataFrame, label: str, index: pd.Index, rows: pd.Index) -> None:
        self._frame = frame
        self.label = label
        self.index = index
        self.row_names = rows
        self.columns = list(frame.columns)

    def __len__(self) -> int:
        return len(self.index)

    def _find(self, column: str) -> str | None:
        matches = [c for c in self.columns if c.casefold() == str(column).casefold()]
        return column if column in self.columns else next(iter(matches), None)

    def has(self, column: str) -> bool:
        """Whether there is such a column."""
        return self._find(column) is not None

    def require(self, *columns: str) -> None:
        """Refuse a table that lacks any of these columns."""
        for column in columns:
            if not self.has(column):
                guess = nearest(column, self.columns)
                hint = f" Did you mean '{guess}'?" if guess else ""
                raise InputError(
                    f"{self.label} has no column '{column}'.{hint} "
                    f"Its columns are {listing(self.columns, 30)}."
                )

    def _cells(self, column: str) -> pd.Series:
        self.require(column)
        return self._frame[self._find(column)]

    def where(self, rows: Any) -> str:
        """'firms.csv, rows 3, 7 and 9', from a mask or positions."""
        rows = np.atleast_1d(rows)
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows.astype(int)
        return f"{self.label}, row{'s' * (len(rows) != 1)} {listing(self.row_names[rows], 5)}"

    def account(self, rows: Any, reason: str) -> pd.DataFrame:
        """These rows (a mask or positions) in the form of `Result.dropped`."""
        names = self.row_names[np.asarray(rows)].to_flat_index()
        return pd.DataFrame({"table": self.label, "row": names, "reason": reason})

    def _no_blanks(self, column: str, blank: np.ndarray) -> None:
        if blank.any():
            raise InputError(f"{self.where(blank)}: '{column}' is blank. Fill or remove the rows.")

    def numbers(self, column: str, missing: bool = False) -> np.ndarray:
        """Floats. Blanks are an error, or NaN if `missing`."""
        cells = self._cells(column)
        values = np.array(pd.to_numeric(cells.where(cells != "")).astype(float))
        if not missing:
            self._no_blanks(column, np.isnan(values))
        return values

    def text(self, column: str) -> np.ndarray:
        """An object array of trimmed text, with "" for blanks."""
        return np.array(self._cells(column).astype("str").fillna("").str.strip(), dtype=object)

    def ids(self, column: str, missing: bool = False) -> np.ndarray:
        """An object array of text that matches across tables. Blanks are an error, or ""."""
        text = pd.Series(self.text(column), dtype="str").str.replace(
            r"^(\d+)\.0+$", r"\1", regex=True
        )
        values = np.array(text, dtype=object)
        if not missing:
            self._no_blanks(column, values == "")
        return values

    def labels(self, column: str) -> np.ndarray:
        """The user's own values, for output."""
        ids = pd.Series(self.ids(column, missing=True), dtype="str")
        whole = ids.str.fullmatch(r"0|[1-9]\d{0,14}").all()
        return np.array(ids.astype(int) if whole else ids)

    def flags(self, column: str) -> np.ndarray:
        """Booleans, from 1 and 0, yes and no, or true and false."""
        return self.numbers(column) != 0

    def years(self, column: str) -> np.ndarray:
        """Calendar years as integers, from numbers or dates."""
        return self.numbers(column).astype(np.int64)

    def frame(self) -> pd.DataFrame:
        """All columns, as numbers where they hold only numbers."""
        columns = {}
        for name in self.columns:
            try:
                columns[name] = pd.to_numeric(self._cells(name).where(self._cells(name) != ""))
            except (ValueError, TypeError):
                columns[name] = self._cells(name)
        return pd.DataFrame(columns).set_axis(self.index)
