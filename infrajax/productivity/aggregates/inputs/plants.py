"""Plants' value added and inputs, by industry and year, with the tails trimmed."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from infrajax.data import Panel
from infrajax.errors import InputError, check_name
from infrajax.messages import note
from infrajax.numerics.compiling import jit
from infrajax.numerics.padding import round_up
from infrajax.options.productivity import MisallocationOptions
from infrajax.productivity.aggregates.model.misallocation import Plants, relative_productivity
from infrajax.productivity.inputs.reading import (
    Codes,
    check_not_empty,
    drop_blank_labels,
    read_logs,
)

DEFAULTS = {"substitution": 3.0, "capital_share": 1 / 3, "trim": 0.01}
_RANGES = {"substitution": (1.01, 50), "capital_share": (0, 1), "trim": (0, 0.25)}
relative = jit(relative_productivity)


class Sample(NamedTuple):
    """`plants` has all usable rows of `whole`, and padding. `kept` is 1 for those not trimmed."""

    whole: Panel
    plants: Plants
    kept: np.ndarray
    years: np.ndarray
    values: dict[str, float]

    @property
    def panel(self) -> Panel:
        reason = f"in a {self.values['trim']:.3g} tail of TFPR or TFPQ"
        return self.whole.drop(self.kept[: len(self.whole)] == 0, reason)


def _values(options: MisallocationOptions) -> dict[str, float]:
    for name, value in (given := dict(options.parameters or {})).items():
        check_name("parameter", name, DEFAULTS)
        if not (low := _RANGES[name][0]) <= value <= (high := _RANGES[name][1]):
            raise InputError(f"'{name}' is {value:g}. Give a number from {low:g} to {high:g}.")
    if options.capital_share is None and "capital_share" not in given:
        note("Capital's share is taken as 1/3 in every industry. Give it with --capital-share.")
    return DEFAULTS | given


def _capital_shares(panel: Panel, column: str, cell: np.ndarray) -> np.ndarray:
    shares = panel.numbers(column)
    by_cell = np.zeros(cell.max() + 1)
    by_cell[cell] = shares
    if (wrong := (shares < 0) | (shares > 1) | ~np.isclose(shares, by_cell[cell])).any():
        raise InputError(
            f"{panel.where(wrong)}: '{column}' is outside 0 to 1, or differs within an industry "
            "and year. Give the industry's elasticity of capital."
        )
    return by_cell


def _untrimmed(plants: Plants, year: np.ndarray, trim: float) -> np.ndarray:
    """In each year, industries are pooled and both tails of both productivities go."""
    kept = (np.arange(len(plants.cell)) < len(year)).astype(float)
    for values in relative(plants, kept.copy())[:2]:
        rank = pd.Series(np.asarray(values)[: len(year)]).groupby(year).rank(method="first")
        size = np.bincount(year)[year]
        kept[: len(year)] *= (rank > np.floor(trim * size)) & (size - rank >= np.floor(trim * size))
    return kept


def tail_candidates(sample: Sample) -> np.ndarray:
    """The rows that a resample could trim, as `trimmed` takes them. Sorting all would be slow."""
    rows, year = len(sample.whole), np.searchsorted(sample.years, sample.whole.years)
    largest, trim = np.bincount(year).max(), sample.values["trim"]
    count = round_up(min(largest, max(1024, int(5 * trim * largest))), 64) if trim else 1
    tails = np.full((2, 2, len(sample.years), count), -1, np.int32)
    everyone = (np.arange(len(sample.kept)) < rows).astype(float)
    for measure, values in enumerate(relative(sample.plants, everyone)[:2]):
        order = np.lexsort((np.asarray(values)[:rows], year))
        for n, own in enumerate(np.split(order, np.cumsum(np.bincount(year))[:-1])):
            tails[measure, :, n, : len(own)] = own[:count], own[::-1][:count]
    return tails


def read_plants(options: MisallocationOptions) -> Sample:
    values, amounts = _values(options), (options.output, options.capital, options.labour)
    panel = Panel.read(options.data, options.id, options.year, name="firms")
    panel = panel.drop_missing(*amounts, *filter(None, [options.capital_share]))
    panel = drop_blank_labels(panel, filter(None, [options.industry]))
    for name in amounts if options.levels else ():
        panel = panel.drop(panel.numbers(name) <= 0, f"'{name}' is zero or negative")

    def cells() -> np.ndarray:
        return Codes.of(panel.years, *map(panel.ids, filter(None, [options.industry]))).values

    check_not_empty(panel)
    panel = panel.drop(np.bincount(cells())[cells()] < 2, "alone in its industry and year")
    check_not_empty(panel)
    cell, (years, year) = cells(), np.unique(panel.years, return_inverse=True)
    logs = np.array([read_logs(panel, name, options.levels) for name in amounts])
    means = np.array([np.bincount(cell, row) for row in logs]) / np.bincount(cell)
    shares = np.full(cell.max() + 1, values["capital_share"])
    if options.capital_share is not None:
        shares = _capital_shares(panel, options.capital_share, cell)
    padding = 0, round_up(len(panel), 256) - len(panel)
    plants = Plants(
        np.pad(logs - means[:, cell], ((0, 0), padding)),
        np.pad(cell, padding).astype(np.int32),
        means[0],
        year[np.unique(cell, return_index=True)[1]].astype(np.int32),
        shares,
        np.asarray(values["substitution"], float),
        len(years),
    )
    return Sample(panel, plants, _untrimmed(plants, year, values["trim"]), years, values)
