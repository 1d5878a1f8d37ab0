"""From firms' elasticities to those of industries and the economy (equations 9 and 10)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from infrajax.errors import InputError, SolverError
from infrajax.productivity.group import GroupFit
from infrajax.productivity.return_options import INFRASTRUCTURE, ReturnOptions

_DIRECT = "process", INFRASTRUCTURE
_INTERACTION = "process", f"{INFRASTRUCTURE}*productivity(t-1)"


@dataclass(frozen=True)
class Industry:
    """The rows of one industry that have a previous year, and so an elasticity.

    `scale` is 1, or σ / (σ − 1), which turns revenue into quantity productivity (equation 17).
    """

    fit: GroupFit
    rows: np.ndarray
    scale: float

    @classmethod
    def of(cls, fit: GroupFit, scale: float) -> "Industry":
        return cls(fit, np.flatnonzero(fit.sample.panel.lag_positions() >= 0), scale)

    @property
    def years(self) -> np.ndarray:
        return self.fit.sample.panel.years[self.rows]

    @property
    def lagged_productivity(self) -> np.ndarray:
        return self.fit.productivity[self.rows - 1]

    @property
    def elasticities(self) -> np.ndarray:
        """Equation 9, or 18."""
        slope = self.fit.estimates.get(_INTERACTION, 0.0)
        return self.scale * (self.fit.estimates[_DIRECT] + slope * self.lagged_productivity)

    def by_year(self, weights: np.ndarray, years: np.ndarray) -> sparse.csr_array:
        """A matrix of years by rows that sums these weights."""
        cells = np.searchsorted(years, self.years), np.arange(len(self.rows))
        return sparse.csr_array((weights, cells), shape=(len(years), len(self.rows)))

    def sums(self, weights: Any) -> "Quantities":
        """`weights` @ the elasticities, with its sampling error for this set of firms.

        An elasticity depends on the process's two coefficients, and through last year's
        productivity on the inputs'.
        """
        fit, labels = self.fit, self.fit.estimates.index
        inputs = list(fit.estimates["coefficient"].index)
        lagged = np.column_stack([fit.sample.values[name][self.rows - 1] for name in inputs])
        total, level, inputs_total = (
            self.scale * (weights @ x)
            for x in (np.ones(len(self.rows)), self.lagged_productivity, lagged)
        )
        direct, slope = (labels.isin([label]).astype(float) for label in (_DIRECT, _INTERACTION))
        linear = np.outer(direct, total) + np.outer(slope, level)
        shift = np.zeros_like(linear)
        shift[: len(inputs)] = inputs_total.T
        point = fit.estimates.to_numpy()
        if fit.draws is not None:
            draws = fit.draws @ linear - (fit.draws @ slope)[:, None] * (
                (fit.draws - point) @ shift
            )
            return Quantities(point @ linear, draws - point @ linear, resampled=True)
        influence = np.zeros((fit.sample.clusters.count, len(total)))
        influence[fit.clusters] = fit.influence @ (linear - (point @ slope) * shift)
        return Quantities(point @ linear, influence, resampled=False)


@dataclass(frozen=True)
class Quantities:
    """Estimates, with a row of `errors` for each cluster's influence or each bootstrap draw.

    Industries share their clusters and draws, so adding their errors keeps their correlation.
    """

    estimates: np.ndarray
    errors: np.ndarray
    resampled: bool

    def __add__(self, other: "Quantities") -> "Quantities":
        return Quantities(
            self.estimates + other.estimates, self.errors + other.errors, self.resampled
        )

    def transformed(self, matrix: np.ndarray) -> "Quantities":
        return Quantities(self.estimates @ matrix, self.errors @ matrix, self.resampled)

    def covariance(self) -> np.ndarray:
        if not self.resampled:
            return self.errors.T @ self.errors
        complete = self.errors[~np.isnan(self.errors).any(axis=1)]
        if len(complete) < 2:
            raise SolverError(
                "Fewer than two bootstrap draws succeeded in all industries at once. Pool or leave "
                "out the fragile industries, or use analytic errors."
            )
        return np.atleast_2d(np.cov(complete, rowvar=False))

    def table(self, index: pd.Index) -> pd.DataFrame:
        errors = np.sqrt(np.diag(self.covariance()))
        return pd.DataFrame({"estimate": self.estimates, "se": errors}, index)


def total(parts: list[Quantities]) -> Quantities:
    return sum(parts[1:], parts[0])


def value_added_slope(industry: Industry) -> float:
    """dz/dy: the slope of log value added on log revenue within firms; 1 with no value added."""
    sample = industry.fit.sample
    if "value_added" not in sample.values:
        return 1.0
    known = ~np.isnan(sample.values["value_added"])
    both = pd.DataFrame({name: sample.values[name][known] for name in ("value_added", "output")})
    added, revenue = (both - both.groupby(sample.panel.units[known]).transform("mean")).to_numpy().T
    if revenue @ revenue < 1e-12:
        raise InputError(
            f"{sample.panel.where(~known)}: no firm of this industry has value added in two years, "
            "so its slope on revenue is unknown. Fill the column, or remove it."
        )
    return float(added @ revenue / (revenue @ revenue))


def _weights(industry: Industry, options: ReturnOptions) -> tuple[np.ndarray, np.ndarray]:
    """Each row's weight within its industry and year, and its part of the industry's weight."""
    values, years = industry.fit.sample.values, industry.years
    rows = industry.rows - (options.weights == "lagged")
    revenue = np.exp(values["output"][rows])
    added = np.nan_to_num(np.exp(values.get("value_added", values["output"])[rows]))

    def sums(amounts: np.ndarray, *keys: np.ndarray) -> np.ndarray:
        return pd.Series(amounts).groupby(list(keys)).transform("sum").to_numpy()

    if options.weights != "by-region":
        return revenue / sums(revenue, years), added
    if "value_added" not in values:
        raise InputError(
            "Aggregating by region first weights regions by value added, which the firms lack. Add "
            "a column 'value_added'."
        )
    cells = years, values["region"][industry.rows]
    regional = sums(added, *cells) / sums(added, years).clip(1e-300)
    return revenue / sums(revenue, *cells) * regional, added


def aggregate(
    industries: Mapping[Any, Industry], years: np.ndarray, options: ReturnOptions
) -> tuple[Quantities, pd.DataFrame]:
    """The economy's elasticity in each year, and each industry's slope, weight and elasticity."""
    own, sizes, slopes = [], [], []
    for industry in industries.values():
        within, added = _weights(industry, options)
        slopes.append(value_added_slope(industry))
        own.append(industry.sums(industry.by_year(slopes[-1] * within, years)))
        sizes.append(industry.by_year(added, years).sum(axis=1))
    if (empty := np.sum(sizes, axis=0) == 0).any():
        raise InputError(
            f"No firm has value added in {years[empty][0]}. Fill the column, or remove it."
        )
    shares = np.array(sizes) / np.sum(sizes, axis=0)
    rows = []
    for part, share, slope in zip(own, shares, slopes, strict=True):
        mean = part.transformed(((share > 0) / max((share > 0).sum(), 1))[:, None])
        error = np.sqrt(mean.covariance()[0, 0])
        rows.append((mean.estimates[0], error, share.mean(), slope))
    table = pd.DataFrame(rows, columns=["elasticity", "se", "weight", "value_added_slope"])
    return total([part.transformed(np.diag(x)) for part, x in zip(own, shares, strict=True)]), table


def percentiles(industry: Industry, shares: tuple[float, ...]) -> Quantities:
    """The elasticity at quantiles of last year's productivity (Table 4)."""
    lagged = industry.lagged_productivity
    order = np.argsort(lagged)
    ranks = np.argsort(order) / (len(order) - 1)
    close = np.abs(ranks - np.array(shares)[:, None]) <= max(0.025, 1 / len(order))
    around = industry.sums(close / close.sum(axis=1, keepdims=True))
    exact = np.interp(np.quantile(lagged, shares), lagged[order], industry.elasticities[order])
    return Quantities(exact, around.errors, around.resampled)


def median(industries: Mapping[Any, Industry]) -> Quantities:
    """The median elasticity of all firms. It moves as the firms around it do."""
    pooled = np.concatenate([industry.elasticities for industry in industries.values()])
    low, high = np.quantile(pooled, [0.45, 0.55], method="nearest")
    count = ((low <= pooled) & (pooled <= high)).sum()
    around = total(
        [
            one.sums((((low <= one.elasticities) & (one.elasticities <= high)) / count)[None])
            for one in industries.values()
        ]
    )
    return Quantities(np.array([np.median(pooled)]), around.errors, around.resampled)
