"""The sampling error of elasticities and rates, carried from the industries' estimates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from infrajax.errors import InputError, SolverError
from infrajax.productivity.infrastructure.inputs.regions import Regions
from infrajax.productivity.infrastructure.inputs.settings import COMMON, INFRASTRUCTURE, Settings
from infrajax.productivity.infrastructure.inputs.weights import (
    industry_markup,
    row_weights,
    value_added_slope,
)
from infrajax.productivity.infrastructure.model.headline import firm_elasticities
from infrajax.productivity.infrastructure.model.parameters import Industry, Parameters
from infrajax.productivity.inputs.bases import absorb
from infrajax.productivity.inputs.reading import Sample
from infrajax.productivity.solving.estimate import GroupFit
from infrajax.productivity.solving.groups import Groups, group_label
from infrajax.report.intervals import critical_value, percentile_interval

_DIRECT = "process", INFRASTRUCTURE
_INTERACTION = "process", f"{INFRASTRUCTURE}*productivity(t-1)"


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

    def table(self, index: pd.Index, freedom: int) -> pd.DataFrame:
        """The estimates with their errors and 95% intervals."""
        errors = np.sqrt(np.diag(self.covariance()))
        margin = critical_value(0.95, freedom) * errors
        ends = {"lower": self.estimates - margin, "upper": self.estimates + margin}
        if self.resampled:
            ends["lower"], ends["upper"] = percentile_interval(self.estimates + self.errors)
        return pd.DataFrame({"estimate": self.estimates, "se": errors} | ends, index)


def _total(parts: list[Quantities]) -> Quantities:
    return sum(parts[1:], parts[0])


_industry: Any = Industry  # NumPy arrays serve as well, and compile nothing


def lag_years(samples: Sequence[Sample]) -> np.ndarray:
    """The years in which some firm has a previous year, and so an elasticity."""
    return np.unique(np.concatenate([one.panel.years[one.has_lag] for one in samples]))


def industry_arrays(
    sample: Sample,
    name: Any,
    years: np.ndarray,
    options: Settings,
    output: np.ndarray,
    inputs: np.ndarray,
) -> Industry:
    year = np.searchsorted(years, sample.panel.years[sample.has_lag])
    shares, added = row_weights(sample, options)
    return _industry(
        output=output,
        inputs=inputs,
        year=year,
        revenue_share=shares,
        value_added=np.bincount(year, added, len(years)),
        value_added_slope=value_added_slope(sample),
        markup=industry_markup(sample, name, options),
    )


class FittedIndustry:
    """An industry's arrays and parameters, and the `errors` of these as in `Quantities`."""

    def __init__(self, name: Any, fit: GroupFit, years: np.ndarray, options: Settings) -> None:
        sample, labels = fit.sample, fit.estimates.index
        self.fit, self.rows = fit, np.flatnonzero(sample.has_lag)
        names = list(fit.estimates["coefficient"].index)
        wanted = [*(("coefficient", name) for name in names), _DIRECT, _INTERACTION]
        choice = np.column_stack([labels.isin([label]) for label in wanted]).astype(float)
        self.point = fit.estimates.to_numpy() @ choice
        self.parameters = _parameters(self.point)
        if fit.draws is not None:
            self.errors = fit.draws @ choice - self.point
        else:
            self.errors = np.zeros((sample.clusters.count, len(wanted)))
            self.errors[fit.clusters] = fit.influence @ choice

        terms = sample.matrix(names) if fit.terms is None else fit.terms
        data = np.column_stack([fit.productivity, terms])
        if COMMON in sample.effects:  # the process is in productivity net of them
            means = data.mean(axis=0)
            absorb(data, sample.effects[COMMON])
            data += means
        self.lagged, inputs = data[self.rows - 1, 0], data[self.rows - 1, 1:]
        output = self.lagged + inputs @ self.point[:-2]
        self.arrays: Any = industry_arrays(sample, name, years, options, output, inputs)
        self.elasticities = np.asarray(firm_elasticities(self.arrays, self.parameters))

    def sums(self, weights: Any) -> Quantities:
        """`weights` @ the elasticities, with its sampling error for this set of firms."""
        totals = (weights @ np.ones(len(self.rows)))[:, None]
        # An elasticity is linear in the firm's data, so the mean firm has the mean elasticity.
        output, inputs = (
            weights @ x / totals.clip(1e-300)
            for x in (self.arrays.output[:, None], self.arrays.inputs)
        )
        mean_firms = replace(self.arrays, output=output, inputs=inputs)

        def at(errors: np.ndarray) -> np.ndarray:
            return (totals * firm_elasticities(mean_firms, _parameters((self.point + errors).T))).T

        estimates = weights @ self.elasticities
        if self.fit.draws is not None:
            return Quantities(estimates, at(self.errors) - estimates, resampled=True)
        # It is quadratic in the parameters, so a central difference is its exact derivative.
        return Quantities(estimates, (at(self.errors) - at(-self.errors)) / 2, resampled=False)

    def by_year(self) -> Quantities:
        """The elasticity of the industry's value added in each year."""
        arrays, count = self.arrays, len(self.rows)
        weights, cells = (
            arrays.value_added_slope * arrays.revenue_share,
            (arrays.year, range(count)),
        )
        return self.sums(sparse.csr_array((weights, cells), (len(arrays.value_added), count)))

    def percentiles(self, shares: np.ndarray) -> Quantities:
        """The elasticity at quantiles of last year's productivity (Table 4)."""
        order = np.argsort(self.lagged)
        ranks = np.argsort(order) / (len(order) - 1)
        close = np.abs(ranks - shares[:, None]) <= max(0.025, 1 / len(order))
        places = np.quantile(self.lagged, shares)
        exact = np.interp(places, self.lagged[order], self.elasticities[order])
        return replace(self.sums(close / close.sum(axis=1, keepdims=True)), estimates=exact)


def _parameters(point: Any) -> Parameters:
    return Parameters(point[:-2], point[-2, ...], point[-1, ...])


@dataclass(frozen=True)
class Aggregate:
    """The economy's elasticity in each year, from the industries' own and their `shares`."""

    groups: Groups
    industries: dict[Any, FittedIndustry]
    years: np.ndarray
    own: list[Quantities]
    shares: np.ndarray  # industries by years
    elasticities: Quantities
    ratios: Any  # GDP over last year's spending

    @property
    def freedom(self) -> int:
        return self.groups.n_clusters - 1

    def table(self) -> pd.DataFrame:
        """Table 3: each year's elasticity and rate."""
        index = pd.Index(self.years, name="year")
        own = self.elasticities.table(index, self.freedom)
        rates = self.elasticities.transformed(np.diag(self.ratios)).table(index, self.freedom)
        table = pd.DataFrame({"elasticity": own["estimate"], "elasticity_se": own["se"]})
        return table.assign(gdp_over_spending=self.ratios).join(
            rates.rename(columns={"estimate": "rate"})
        )

    @property
    def means(self) -> Quantities:
        """The rate and the elasticity, averaged over years."""
        weights = np.column_stack([self.ratios, np.ones(len(self.years))]) / len(self.years)
        return self.elasticities.transformed(weights)

    def median(self) -> Quantities:
        """The median elasticity of all firms. It moves as the firms around it do."""
        industries = self.industries.values()
        pooled = np.concatenate([industry.elasticities for industry in industries])
        low, high = np.quantile(pooled, [0.45, 0.55], method="nearest")
        near = [(low <= one.elasticities) & (one.elasticities <= high) for one in industries]
        count = sum(map(np.sum, near))
        parts = [one.sums(rows[None] / count) for one, rows in zip(industries, near, strict=True)]
        return replace(_total(parts), estimates=np.array([np.median(pooled)]))


def aggregate(groups: Groups, regions: Regions) -> Aggregate:
    """Equation 10, with the errors of all industries carried along."""
    years = lag_years([fit.sample for fit in groups.fits.values()])
    industries = {
        group_label(name): FittedIndustry(name, fit, years, regions.options)
        for name, fit in groups.fits.items()
    }
    sizes = np.array([one.arrays.value_added for one in industries.values()])
    if (empty := sizes.sum(axis=0) == 0).any():
        raise InputError(
            f"No firm has value added in {years[empty][0]}. Fill the column, or remove it."
        )
    own, shares = [one.by_year() for one in industries.values()], sizes / sizes.sum(axis=0)
    whole = _total([part.transformed(np.diag(x)) for part, x in zip(own, shares, strict=True)])
    return Aggregate(
        groups, industries, years, own, shares, whole, regions.gdp_over_spending(years)
    )
