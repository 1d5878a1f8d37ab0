"""A sample as the equations and instruments of system GMM."""

import numpy as np

from infrajax.data import check_memory
from infrajax.errors import InferenceWarning, InputError
from infrajax.messages import warn
from infrajax.productivity.inputs.reading import Sample
from infrajax.productivity.inputs.settings import Specification
from infrajax.productivity.model.dynamic_panel import System


def _lagged(grid: np.ndarray, years: int) -> np.ndarray:
    """Along the second axis, with NaN before the first year."""
    padding = [(0, 0), (years, 0), *[(0, 0)] * (grid.ndim - 2)]
    return np.pad(grid, padding, constant_values=np.nan)[:, : grid.shape[1]]


def _instruments(
    grid: np.ndarray, usable: np.ndarray, spec: Specification, first_year: int
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Those that some firm has, with the equation of each, and its name once collapsed.

    `usable` is by firm and equation.
    """
    years, (first, last), columns, equations = grid.shape[1], spec.instrument_lags, [], []
    names: list[str] = []

    def add(values: np.ndarray, name: str, in_levels: bool, collapse: bool = spec.collapse) -> None:
        equation = np.arange(years) + years * in_levels
        values = np.nan_to_num(values) * usable[:, equation]
        columns.append(values[:, present := values.any(0)])
        equations.append(equation[present])
        name += " for levels" if in_levels else " for differences"
        names.extend(
            name + f" of {first_year + n}" * (not collapse) for n in np.flatnonzero(present)
        )

    for position, name in enumerate((spec.output, *spec.inputs)):
        # Noise in output enters the error with its lag, so output's own lags must be a year older.
        series, older = grid[..., position], int(position == 0 and spec.noisy_output)
        for lag in range(first + older, min(last + older, years) + 1):
            add(_lagged(series, lag), f"{name}(t-{lag})", False)
        lag = first + older - 1
        add(_lagged(series - _lagged(series, 1), lag), f"change in {name}(t-{lag})", True)
    add(np.ones(grid.shape[:2]), "constant", not spec.difference, collapse=False)
    return np.hstack(columns), np.concatenate(equations), names


def _check_count(instruments: int, terms: int, clusters: int) -> None:
    if instruments < terms:
        raise InputError(
            f"There are {instruments} instruments for {terms} coefficients. Blundell and Bond's "
            "estimator needs firms that are seen in at least three years running."
        )
    remedy = "Use --collapse, fewer lags (--instrument-lags 2 2), or fewer years."
    if instruments >= clusters:
        raise InputError(
            f"{instruments} instruments are too many for {clusters} firms or clusters. {remedy}"
        )
    if instruments > clusters / 3:
        warn(
            InferenceWarning,
            f"{instruments} instruments are many for {clusters} firms or clusters, which pulls the "
            f"estimate toward least squares and blunts Hansen's test. {remedy}",
        )


def build_system(sample: Sample, spec: Specification) -> tuple[System, np.ndarray, list[str]]:
    """The system, the sample's clusters that it numbers, and the names of its moments."""
    panel, names = sample.panel, (spec.output, *spec.inputs)
    year, years = panel.years - panel.years.min(), int(np.ptp(panel.years)) + 1
    job = f"System GMM on {panel.n_units:,} firms and {years} years"
    check_memory(80 * panel.n_units * years * (years + 8 * len(names)), job, "Use fewer years.")
    grid = np.full((panel.n_units, years, len(names)), np.nan)
    grid[panel.units, year] = sample.matrix(names)
    before = _lagged(grid, 1)
    levels = np.dstack([grid[..., :1], before[..., :1], grid[..., 1:], before[..., 1:]])
    used = levels - _lagged(levels, 1) if spec.difference else levels
    effects = np.eye(years)[:, np.isfinite(used).all(2).any(0)]
    levels = np.dstack([levels, np.broadcast_to(effects, (len(grid), *effects.shape))])
    both = np.hstack([levels - _lagged(levels, 1), levels])
    usable = np.isfinite(both).all(2)
    usable[:, years:] &= not spec.difference
    both[~usable] = 0
    instruments, equation, labels = _instruments(grid, usable, spec, panel.years.min())
    moments = list(dict.fromkeys(labels))
    collapsing = 1.0 * np.equal.outer(labels, moments) if spec.collapse else None
    clusters, own = np.unique(sample.clusters.values[panel.is_first], return_inverse=True)
    _check_count(len(moments), both.shape[2] - 1, len(clusters))
    arrays = both[..., 0], both[..., 1:], instruments, equation, own
    return System(*arrays, len(spec.inputs), collapsing), clusters, moments
