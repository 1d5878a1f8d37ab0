"""`productivity.decompose`: where aggregate productivity, and its growth, come from."""

from typing import Any

import jax
import numpy as np
import pandas as pd

from infrajax.errors import listing
from infrajax.messages import note
from infrajax.options import takes
from infrajax.options.productivity import DecomposeOptions
from infrajax.productivity.aggregates.inputs.firms import Firms, read_firms
from infrajax.productivity.aggregates.model.decomposition import CHANGES, LEVELS, with_slopes
from infrajax.productivity.aggregates.results.decompose import Decomposition
from infrajax.runtime.precision import computation, fingerprint

_STAYS, _STAYED, _EXITS, _ENTERS = range(4)


def _memberships(firms: Firms, year: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A row counts in the pair of years that it opens, and in the one that it closes."""
    follows = (np.diff(firms.panel.units) == 0) & (np.diff(year) == 1)
    follows &= np.diff(firms.industry) == 0
    opens, closes = np.flatnonzero(year < year.max()), np.flatnonzero(year > 0)
    groups = (
        np.where(np.append(follows, False), _STAYS, _EXITS)[opens],
        np.where(np.append(False, follows), _STAYED, _ENTERS)[closes],
    )
    return (
        np.append(opens, closes),
        np.append(year[opens], year[closes] - 1),
        np.concatenate(groups),
    )


def _totals(groups: np.ndarray, columns: np.ndarray, count: int) -> np.ndarray:
    return np.column_stack([np.bincount(groups, column, count) for column in columns])


def _influence(slopes: np.ndarray, groups: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """Each row's first-order effect. Scaling all sums changes nothing, so these have mean zero."""
    return np.array([sum(part[groups, n] * terms[n] for n in range(4)) for part in slopes])


def _averaged(found: tuple[Any, Any], sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean over industries of those values that exist, and each cell's slopes in that mean.

    `sizes` is industries by years, and the values and slopes `found` have a row for each cell.
    """
    known = np.isfinite(found[0]).all(axis=1)
    sizes = sizes * known.reshape(sizes.shape)
    shares = (sizes / sizes.sum(axis=0).clip(1e-300)).ravel()
    values, slopes = (np.where(known, x.T * shares, 0).T for x in found)
    means = values.reshape(*sizes.shape, values.shape[1]).sum(axis=0)
    return np.where(sizes.any(axis=0)[:, None], means, np.nan), slopes


def _with_errors(values: Any, variances: np.ndarray, names: tuple[str, ...], years: Any) -> Any:
    columns = [*names, *(f"{name}_se" for name in names)]
    return pd.DataFrame(
        np.hstack([values, np.sqrt(variances) + 0 * values]), pd.Index(years, name="year"), columns
    )


def _note_limits(firms: Firms, changes: pd.DataFrame, sums: np.ndarray) -> None:
    if not len(changes):
        note("With a single year there is no growth to decompose, so only its level is split.")
        return
    for column, part in (("entrants", "entry"), ("exits", "exit")):
        if not changes[column].any():
            note(f"The panel has no {part}, so that part is zero.")
    if (lost := changes["total"].isna()).any():
        note(
            f"No firm with a weight lasts into {listing(changes.index[lost])}: those are left "
            "blank."
        )
    if firms.industry.any() and (short := (sums[:, _STAYS, 2] == 0) & sums.any((1, 2))).any():
        note(f"{short.sum()} industry-years have no surviving firm, and were left out of the mean.")
    if (changes.index - changes["previous_year"] > 1).any():
        note("Some years are absent, so each year is set against the last one in the data.")
    if len(firms.panel.dropped):
        note("A row that was left out counts as an absence, and so as an exit and an entry.")


@takes(DecomposeOptions)
def decompose(options: DecomposeOptions) -> Decomposition:
    """Split aggregate log productivity (Olley and Pakes), and its growth (Melitz and Polanec).

    `data` is a table, or the result of `fit` or `returns` or its path. A result's firms weigh by
    their output, or by the column `weight` of `firms`. A fit by group, or a table with an
    `industry`, is decomposed within each. Errors treat the firms as a random sample, and their
    productivity and the industries' weights as known.
    """
    with computation():
        panel, productivity, weight, industry = firms = read_firms(options)
        years, year = np.unique(panel.years, return_inverse=True)
        weight, count = weight / weight.mean(), len(years) - 1
        terms = np.array([np.ones(len(panel)), productivity, weight, weight * productivity])
        rows, pair, group = _memberships(firms, year)
        kinds, cell = industry.max() + 1, industry * len(years) + year
        part = 4 * (industry[rows] * count + pair) + group
        sums = _totals(part, terms[:, rows], 4 * kinds * count).reshape(-1, 4, 4).astype(float)
        yearly = _totals(cell, terms, kinds * len(years))
        of_levels, of_growth = jax.device_get(with_slopes(yearly, sums))
        shares = yearly[:, 2].reshape(kinds, -1) / np.bincount(year, weight).clip(1e-300)
        levels, by_level = _averaged(of_levels, shares)
        growth, by_growth = _averaged(of_growth, shares[:, :-1] + shares[:, 1:])

        on_levels = _influence(by_level.swapaxes(0, 1), cell, terms)
        static = _with_errors(levels, _totals(year, on_levels**2, count + 1), LEVELS, years)
        effects = _influence(by_growth.swapaxes(0, 1).reshape(5, -1, 4), part, terms[:, rows])
        # A survivor's two rows are one draw. Rows are in order, so the second follows the first.
        own = np.where(group == _STAYED, 0, effects)
        own[:, group == _STAYS] += effects[:, group == _STAYED]
        changes = _with_errors(growth, _totals(pair, own**2, count), CHANGES, years[1:])
        sizes = sums[:, [_STAYS, _ENTERS, _EXITS], 0].reshape(kinds, count, 3).sum(0).astype(int)
        changes[["survivors", "entrants", "exits"]] = sizes
        changes.insert(0, "previous_year", years[:-1])
        _note_limits(firms, changes, sums)

        known = np.isfinite(growth).all(1)
        by_firm = _totals(panel.units[rows], np.where(known[pair], effects, 0), panel.n_units)
        params = pd.Series(growth[known].sum(0), CHANGES)
        if not known.any():
            params = static.iloc[-1][list(LEVELS)]
            by_firm = on_levels[:, year == count].T
        return Decomposition(
            params=params.rename("estimate"),
            cov=pd.DataFrame(by_firm.T @ by_firm, params.index, params.index),
            olley_pakes=static.assign(firms=np.bincount(year)),
            melitz_polanec=changes,
            n_obs=len(panel),
            dropped=panel.dropped,
            settings={
                "productivity": options.productivity,
                "weight": options.weight,
                "industries": int(kinds),
            },
            input_hash=fingerprint(panel.units, panel.years, productivity, weight),
        )
