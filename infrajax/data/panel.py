"""Panels: units observed in calendar years, with gaps, entry and exit."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from infrajax.data.reader import Source, read_table
from infrajax.data.table import Table
from infrajax.errors import InputError, listing


@dataclass(frozen=True, eq=False, repr=False)
class Panel:
    """The rows of a table that are in use, sorted by unit and year. Start from `Panel.read`.

    Every array that a method takes or gives has one entry for each row of the panel, in the
    panel's order, which does not depend on the order of the table.
    """

    table: Table
    rows: np.ndarray  # positions in the table
    units: np.ndarray  # 0 to n_units - 1, ascending
    years: np.ndarray
    unit_ids: np.ndarray  # for each unit, its id as text
    unit_labels: np.ndarray  # for each unit, its id as the user wrote it
    dropped: pd.DataFrame  # in the form of `Result.dropped`

    @classmethod
    def read(
        cls, source: Source, id: str = "id", year: str = "year", *, name: str = "panel"
    ) -> "Panel":
        """Index a table by two of its columns. Two rows for one unit and year are an error."""
        table = read_table(source, name)
        table.require(id, year)
        if not len(table):
            raise InputError(f"{table.label} has a header and no rows. Add the data.")
        codes, ids = table._coded_ids(id)
        ranks, sorted_ids = pd.factorize(ids, sort=True)
        units, unit_ids = ranks[codes], np.asarray(sorted_ids, dtype=object)
        years = table.years(year)
        # One key, since a stable sort of it is quick where the file is already in some order.
        rows = np.argsort(units * (np.ptp(years) + 1) + years, kind="stable")
        units, years = units[rows], years[rows]
        labels = table.labels(id)[rows[np.diff(units, prepend=-1) > 0]]
        panel = cls(table, rows, units, years, unit_ids, labels, table.account(rows[:0], ""))
        panel._refuse_duplicates(id, year)
        return panel

    def _refuse_duplicates(self, id: str, year: str) -> None:
        repeats = np.flatnonzero((np.diff(self.units) == 0) & (np.diff(self.years) == 0))
        if not len(repeats):
            return
        firsts = repeats[np.diff(repeats, prepend=-2) > 1]
        examples = []
        for first in firsts[:3]:
            same = (self.units == self.units[first]) & (self.years == self.years[first])
            rows = listing(self.table.row_names[self.rows[same]], 4)
            examples.append(
                f"{self.unit_ids[self.units[first]]} in {self.years[first]} (rows {rows})"
            )
        raise InputError(
            f"{self.table.label} has {len(firsts):,} duplicate pair{'s' * (len(firsts) > 1)} of "
            f"'{id}' and '{year}', such as {'; '.join(examples)}. Keep one row for each unit and "
            "year, or name the column that tells the units apart."
        )

    def __len__(self) -> int:
        return len(self.rows)

    def __repr__(self) -> str:
        span = f", {self.years.min()} to {self.years.max()}" if len(self) else ""
        return f"Panel of {self.table.label}: {len(self):,} rows, {self.n_units:,} units{span}"

    @property
    def n_units(self) -> int:
        """How many units have a row."""
        return len(self.unit_ids)

    @property
    def n_gaps(self) -> int:
        """How many times a unit skips one or more years and returns."""
        return int(((np.diff(self.units) == 0) & (np.diff(self.years) > 1)).sum())

    @property
    def is_first(self) -> np.ndarray:
        """Marks each unit's first row."""
        return np.diff(self.units, prepend=-1) > 0

    @property
    def is_last(self) -> np.ndarray:
        """Marks each unit's last row. Before the panel's last year, that is an exit."""
        return np.diff(self.units, append=self.n_units) > 0

    def numbers(self, column: str, missing: bool = True) -> np.ndarray:
        """A column of the table as floats, with NaN for blanks unless `missing` is off."""
        values = self.table.numbers(column, missing=True)[self.rows]
        if not missing and np.isnan(values).any():
            raise InputError(
                f"{self.where(np.isnan(values))}: '{column}' is blank. Fill or remove these rows."
            )
        return values

    def ids(self, column: str) -> np.ndarray:
        """A column of the table as text ids, with "" for blanks."""
        return self.table.ids(column, missing=True)[self.rows]

    def where(self, rows: Any) -> str:
        """'firms.csv, rows 3, 7 and 9', from a mask or positions in the panel."""
        return self.table.where(np.sort(np.atleast_1d(self.rows[rows])))

    def lag_positions(self, years: int = 1) -> np.ndarray:
        """The position of the same unit's row `years` earlier (later if negative), or -1."""
        if not len(self):
            return np.zeros(0, int)
        stride = int(np.ptp(self.years)) + abs(years) + 1  # no lag reaches the next unit's keys
        keys = self.units.astype(np.int64) * stride + (self.years - self.years.min())
        found = np.searchsorted(keys, keys - years).clip(max=len(keys) - 1)
        return np.where(keys[found] == keys - years, found, -1)

    def lag(self, values: Any, years: int = 1) -> np.ndarray:
        """`values` of `years` calendar years earlier (later if negative); NaN where unobserved."""
        positions = self.lag_positions(years)
        lagged = np.asarray(values, float)[positions]
        lagged[positions < 0] = np.nan
        return lagged

    def select(self, keep: Any) -> "Panel":
        """The rows that a mask marks, such as one industry. The rest do not count as dropped."""
        keep = np.asarray(keep, bool)
        old = self.units[keep]
        starts = np.diff(old, prepend=-1) > 0
        return replace(
            self,
            rows=self.rows[keep],
            units=np.cumsum(starts) - 1,
            years=self.years[keep],
            unit_ids=self.unit_ids[old[starts]],
            unit_labels=self.unit_labels[old[starts]],
        )

    def drop(self, unusable: Any, reason: str) -> "Panel":
        """The panel without the rows that a mask marks, which enter `dropped` with the reason."""
        unusable = np.asarray(unusable, bool)
        if not unusable.any():
            return self
        account = self.table.account(np.sort(self.rows[unusable]), reason)
        dropped = pd.concat([self.dropped, account], ignore_index=True)
        return replace(self.select(~unusable), dropped=dropped)

    def drop_missing(self, *columns: str) -> "Panel":
        """The panel without the rows where any of these numeric columns is blank."""
        self.table.require(*columns)
        panel = self
        for column in columns:
            panel = panel.drop(np.isnan(panel.numbers(column)), f"'{column}' is missing")
        return panel

    def aligned(self, values: Any, name: str | None = None) -> pd.Series:
        """`values` on the table's own index and in its order, with NaN in the rows not in use."""
        spread = np.full(len(self.table), np.nan)
        spread[self.rows] = values
        return pd.Series(spread, index=self.table.index, name=name)
