"""A table of regions and years, checked and laid out as padded grids."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from infrajax.allocation.estimator import Levels
from infrajax.data import Panel, Source, check_memory
from infrajax.errors import DataWarning, InputError, listing
from infrajax.messages import note, warn
from infrajax.numerics.padding import round_up

_BYTES_PER_CELL = 12_000


@dataclass(frozen=True)
class Regions:
    """Where each row of a panel lies in a grid of regions by years.

    Years that no region has share one empty column, so that no lag reaches across them.
    """

    panel: Panel
    columns: np.ndarray
    shape: tuple[int, int]

    @classmethod
    def read(cls, data: Source, id: str, year: str) -> "Regions":
        panel = Panel.read(data, id, year, name="regions")
        if not len(panel):
            raise InputError(f"{panel.table.label} has no rows. Give one for each region and year.")
        years, positions = np.unique(panel.years, return_inverse=True)
        columns = np.diff(years, prepend=years[0]).clip(max=2).cumsum()
        shape = round_up(panel.n_units, 16), round_up(int(columns[-1]) + 1, 12)
        job = f"A panel of {panel.n_units:,} regions and {len(years):,} years"
        check_memory(_BYTES_PER_CELL * shape[0] * shape[1], job, "Use fewer regions or years.")
        return cls(panel, columns[positions], shape)

    @property
    def index(self) -> pd.MultiIndex:
        """Each row's region and year."""
        labels = self.panel.unit_labels[self.panel.units]
        return pd.MultiIndex.from_arrays([labels, self.panel.years], names=["region", "year"])

    def grid(self, values: Any, blank: Any = np.nan) -> np.ndarray:
        """The panel's rows as a grid."""
        grid = np.full(self.shape, blank)
        grid[self.panel.units, self.columns] = values
        return grid

    def rows(self, grid: Any) -> np.ndarray:
        """A grid, with any further axes, as the panel's rows."""
        return np.asarray(grid)[self.panel.units, self.columns]

    def examples(self, rows: np.ndarray) -> str:
        """'Anhui in 2003 and Gansu in 2007', from a mask."""
        names = self.panel.unit_ids[self.panel.units[rows]]
        return listing(map("{} in {}".format, names, self.panel.years[rows]), 3)

    def positive(self, column: str) -> np.ndarray:
        """A column of levels as a grid. A zero counts as missing."""
        values = self.panel.numbers(column)
        if (values < 0).any():
            raise InputError(
                f"{self.panel.where(values < 0)}: '{column}' is negative "
                f"({self.examples(values < 0)}). Give positive levels, not logs or growth rates, "
                "and leave the cell empty where a value is unknown."
            )
        if not (values > 0).any():
            raise InputError(f"'{column}' has no positive value. Name a column of levels.")
        if (values == 0).any():
            warn(
                DataWarning,
                f"{self.panel.where(values == 0)}: '{column}' is zero "
                f"({self.examples(values == 0)}). Levels must be positive to be logged, so these "
                "were treated as missing. Correct them, or leave the cells empty.",
            )
        return self.grid(np.where(values > 0, values, np.nan))

    def flows(self, column: str) -> np.ndarray:
        """A column of investment as a grid."""
        values = self.panel.numbers(column)
        if not (values > 0).any():
            raise InputError(f"'{column}' has no positive value. Name a column of investment.")
        if (values < 0).any():
            warn(
                DataWarning,
                f"{self.panel.where(values < 0)}: '{column}' is negative "
                f"({self.examples(values < 0)}), and was taken as a sale of capital. Check that "
                "it is gross investment in levels, with no code for missing values.",
            )
        return self.grid(values)

    def resumptions(self, known: np.ndarray) -> np.ndarray:
        """Marks the rows where a region's series resumes after a gap."""
        return self.rows(known & (known.cumsum(1) > 1) & ~np.roll(known, 1, axis=1))

    def clusters(self, column: str | None, used: np.ndarray) -> tuple[np.ndarray, int]:
        """Each region's cluster, numbering only those in the sample, and how many there are."""
        panel = self.panel
        labels = np.arange(self.shape[0])
        if column is not None:
            codes = pd.factorize(panel.table.ids(column)[panel.rows], sort=True)[0]
            labels[panel.units] = codes
            if (moved := labels[panel.units] != codes).any():
                raise InputError(
                    f"{panel.where(moved)}: '{column}' changes within a region "
                    f"({self.examples(moved)}). A cluster must hold whole regions."
                )
        sampled = used.any(axis=1)
        numbers = np.zeros(self.shape[0], np.int32)
        distinct, numbers[sampled] = np.unique(labels[sampled], return_inverse=True)
        return numbers, len(distinct)

    def account(self, needed: np.ndarray, columns: list[str], otherwise: str) -> pd.DataFrame:
        """The rows that the regression does not need, even as a lag, each with its first fault."""
        panel, left = self.panel, ~self.rows(needed)
        reasons = np.full(len(panel), otherwise, object)
        for column in reversed(columns):
            values = panel.numbers(column)
            reasons[np.isnan(values)] = f"'{column}' is missing"
            reasons[values == 0] = f"'{column}' is zero"
        order = np.argsort(panel.rows[left])
        return panel.table.account(panel.rows[left][order], "").assign(reason=reasons[left][order])


def read_levels(
    regions: Regions, columns: dict[str, str], investment: bool, constant_price: float
) -> Levels:
    """The grids of the `columns`, which are keyed by the names of `fit`'s options."""
    regions.panel.table.require(*columns.values())
    grids = {
        role: regions.flows(column)
        if investment and role in ("public", "private")
        else regions.positive(column)
        for role, column in columns.items()
    }
    _warn_of_logs([grids[role] for role in ("gdp", "public", "private")])
    price = grids.get("price", regions.grid(constant_price))
    first_stocks = None
    if investment:
        flows = {"public": grids["public"], "private": price * grids["private"]}
        first_stocks = np.stack(
            [_first_stock(regions, columns, role, flow, grids) for role, flow in flows.items()]
        )
    capital = np.stack([grids["public"], grids["private"]])
    return Levels(grids["gdp"], capital, grids["labour"], price, grids.get("proxy"), first_stocks)


def _warn_of_logs(grids: list[np.ndarray]) -> None:
    if all(
        np.nanmin(grid) > 4 and np.nanmax(grid) < min(40, 3 * np.nanmin(grid)) for grid in grids
    ):
        warn(
            DataWarning,
            "GDP and both kinds of capital are all small and close together, as logs would be. "
            "Give levels: logs are taken here.",
        )


def _first_stock(
    regions: Regions,
    columns: dict[str, str],
    role: str,
    flow: np.ndarray,
    grids: dict[str, np.ndarray],
) -> np.ndarray:
    """Each region's stock in its first year of investment; NaN asks for the default."""
    known, names = ~np.isnan(flow), regions.panel.unit_ids
    if (resumed := regions.resumptions(known)).any():
        priced = f" or '{columns['price']}'" if role == "private" and "price" in columns else ""
        raise InputError(
            f"{regions.panel.where(resumed)}: '{columns[role]}'{priced} resumes after a gap in "
            f"years ({regions.examples(resumed)}). A stock cannot be built across a gap. Fill it, "
            "remove the years on one side of it, or give stocks."
        )
    given = grids.get(f"first_{role}", np.full(regions.shape, np.nan))
    first = given[np.arange(len(given)), known.argmax(axis=1)]
    default = known.any(axis=1) & np.isnan(first)
    if (misplaced := default & ~np.isnan(given).all(axis=1)).any():
        raise InputError(
            f"'{columns[f'first_{role}']}' is blank in the first year of '{columns[role]}' for "
            f"{listing(names[misplaced[: len(names)]], 5)}, but given in another. Put the first "
            "stock in the row of the first investment."
        )
    if default.any():
        note(
            f"The first {role} stock of {default.sum():,} regions was set to first investment / "
            "(its average growth + depreciation). Early years depend on that guess."
        )
    return first
