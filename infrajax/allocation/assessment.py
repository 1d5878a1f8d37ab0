"""From elasticities to a verdict for every region and year, and to national totals."""

from dataclasses import dataclass
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy.special import stdtrit

from infrajax.allocation.bands import VERDICTS, gains_around, ratio_band, root_band, verdicts
from infrajax.allocation.efficiency import best_split, investment_efficiency, potential_gain
from infrajax.allocation.regions import Regions
from infrajax.errors import DataWarning, ModelWarning, listing
from infrajax.messages import warn


@dataclass(frozen=True)
class Curve:
    """Elasticities at the mean ratio, which comes first, and then along rising ratios if they vary.

    `covariance` is that of the flattened elasticities. `freedom` is the degrees of freedom of
    each point's t, and `thin` marks the points whose windows hold too little.
    """

    ratios: np.ndarray
    elasticities: np.ndarray
    covariance: np.ndarray
    freedom: np.ndarray
    thin: np.ndarray
    level: float

    @property
    def varies(self) -> bool:
        """Whether there is more than the one point."""
        return len(self.ratios) > 1

    @property
    def critical(self) -> np.ndarray:
        """How many standard errors each point's interval reaches."""
        return stdtrit(self.freedom, (1 + self.level) / 2)

    @property
    def spreads(self) -> np.ndarray:
        """Each point's covariance times its critical value squared."""
        count = len(self.ratios)
        blocks = np.einsum("iaib->iab", self.covariance.reshape(count, 2, count, 2))
        return np.where(
            self.thin[:, None, None], np.nan, blocks * self.critical[:, None, None] ** 2
        )

    def interpolate(self, values: np.ndarray, ratios: np.ndarray) -> np.ndarray:
        """Values given for each point, read at other ratios; NaN off the curve."""
        if not self.varies:
            return np.broadcast_to(values[0], (len(ratios), *values.shape[1:]))
        knots, logs = np.log(self.ratios[1:]), np.log(ratios)
        on_curve = (logs > knots[0] - 1e-6) & (logs < knots[-1] + 1e-6)
        columns = [
            np.interp(logs, knots, column) for column in values[1:].reshape(len(knots), -1).T
        ]
        return np.where(on_curve, columns, np.nan).T.reshape(-1, *values.shape[1:])

    def table(self) -> pd.DataFrame:
        """The curves with their pointwise bands."""
        columns = {}
        for position, name in enumerate(("public", "private")):
            values = np.where(self.thin, np.nan, self.elasticities[:, position])
            margin = np.sqrt(self.spreads[:, position, position])
            columns[name], columns[f"{name}_se"] = values, margin / self.critical
            columns[f"{name}_lower"], columns[f"{name}_upper"] = values - margin, values + margin
        return pd.DataFrame(columns, pd.Index(self.ratios, name="ratio")).iloc[1:]


@dataclass(frozen=True)
class Cells:
    """Grids of the ratio, price, GDP and elasticities of every region and year; NaN if unknown."""

    regions: Regions
    ratio: np.ndarray
    price: np.ndarray
    gdp: np.ndarray
    elasticities: np.ndarray


@jax.jit
def _formulas(own: Any, mean: Any, ratio: Any, price: Any) -> tuple[Any, Any]:
    efficiency = investment_efficiency(own[..., 0], own[..., 1], ratio, price)
    return efficiency, potential_gain(mean[0], mean[1], ratio, price)


@eqx.filter_jit
def _splits(ratios: Any, elasticities: Any, ratio: Any, price: Any) -> tuple[Any, Any]:
    def one(cell: tuple[jax.Array, jax.Array]) -> tuple[Any, Any]:
        def gain(curve: jax.Array) -> tuple[jax.Array, Any]:
            split = best_split(ratios, curve, *cell)
            return split.gain, split

        return jax.grad(gain, has_aux=True)(elasticities)

    return jax.lax.map(lambda row: jax.vmap(one)(row), (jnp.asarray(ratio), jnp.asarray(price)))


def _by_year(values: np.ndarray, years: np.ndarray, gdp: np.ndarray) -> pd.DataFrame:
    """GDP-weighted means of the rows that are known, which add regions' GDP up to the nation's."""
    values = values.reshape(len(values), -1)
    weights = np.where(np.isnan(values).any(axis=1) | np.isnan(gdp), 0, gdp)
    totals = pd.DataFrame(np.nan_to_num(values) * weights[:, None]).groupby(years).sum()
    return totals.div(pd.Series(weights).groupby(years).sum(), axis="index")


def assess(cells: Cells, curve: Curve) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The tables by region and year, and by year."""
    rows, years = cells.regions.rows, cells.regions.panel.years
    ratio, price, gdp = rows(cells.ratio), rows(cells.price), rows(cells.gdp)
    value, mean = price * ratio, curve.elasticities[0]
    efficiency, gain = map(rows, _formulas(cells.elasticities, mean, cells.ratio, cells.price))
    spreads = curve.interpolate(curve.spreads, ratio)
    own = np.where(np.isnan(spreads[:, 0]), np.nan, rows(cells.elasticities))
    lower, upper = ratio_band(own, spreads)
    around = np.where(np.isnan(gain)[:, None], np.nan, gains_around(mean, curve.spreads[0], value))
    shared = np.broadcast_to(mean, own.shape), np.broadcast_to(curve.spreads[0], spreads.shape)
    may_be_best = (verdicts(*shared, value) == VERDICTS[2]) & ~np.isnan(gain)
    table = pd.DataFrame(
        {
            "ratio": ratio,
            "price": price,
            "public_elasticity": own[:, 0],
            "private_elasticity": own[:, 1],
            "efficiency": np.where(np.isnan(own[:, 0]), np.nan, efficiency),
            "efficiency_lower": lower / value,
            "efficiency_upper": upper / value,
            "verdict": verdicts(own, spreads, value),
            "gain": gain,
            "gain_lower": np.where(may_be_best, 0, around.min(axis=1)),
            "gain_upper": around.max(axis=1),
            "best_ratio": np.where(np.isnan(gain), np.nan, efficiency * ratio),
        },
        cells.regions.index,
    )
    stocked = ~np.isnan(value)
    national = pd.DataFrame(table["verdict"].to_numpy()[:, None] == np.array(VERDICTS))
    national = national.mul(stocked, axis="index").groupby(years).sum()
    national.columns = [verdict.replace(" ", "_") for verdict in VERDICTS]
    national["gdp"] = pd.Series(np.where(stocked, gdp, np.nan)).groupby(years).sum(min_count=1)
    national["gain"] = _by_year(gain, years, gdp)[0]
    plausible = _by_year(around, years, gdp)
    national["gain_lower"], national["gain_upper"] = plausible.min(axis=1), plausible.max(axis=1)
    national["gain_amount"] = national["gain"] * national["gdp"]
    if curve.varies:
        _add_curve_gains(table, national, cells, curve)
    return table[stocked], national[national.iloc[:, :3].sum(axis=1) > 0].rename_axis("year")


def _add_curve_gains(
    table: pd.DataFrame, national: pd.DataFrame, cells: Cells, curve: Curve
) -> None:
    """The best split under the varying elasticities themselves."""
    rows, years = cells.regions.rows, cells.regions.panel.years
    slopes, split = _splits(curve.ratios[1:], curve.elasticities[1:], cells.ratio, cells.price)
    slopes, best = rows(slopes).reshape(len(table), -1), rows(split.ratio)
    thin_below = np.cumsum(curve.thin)
    crosses_thin = curve.interpolate(thin_below, best) != curve.interpolate(
        thin_below, rows(cells.ratio)
    )
    unknown = crosses_thin | ~(table.filter(like="elasticity") > 0).all(axis=1).to_numpy()
    gain = np.where(unknown, np.nan, rows(split.gain))
    slopes = np.where(np.isnan(gain)[:, None], np.nan, slopes)
    table["best_ratio"] = np.where(np.isnan(gain), np.nan, best)
    table["best_at_edge"] = rows(split.at_edge) & ~np.isnan(gain)
    gdp = rows(cells.gdp)
    totals = _by_year(gain, years, gdp)[0].to_numpy(), _by_year(slopes, years, gdp).to_numpy()
    # The curve between a region and its best split is no better known than where it is thinnest.
    critical = np.maximum(
        curve.interpolate(curve.critical, rows(cells.ratio)),
        curve.interpolate(curve.critical, best),
    )
    for target, (values, gradient), reach in (
        (table, (gain, slopes), critical),
        (national, totals, curve.critical[0]),
    ):
        error = np.sqrt(((gradient @ curve.covariance[2:, 2:]) * gradient).sum(axis=1).clip(0))
        target["curve_gain"] = values
        target["curve_gain_lower"], target["curve_gain_upper"] = root_band(values, reach * error)


def warn_of_limits(table: pd.DataFrame, curve: Curve) -> None:
    """Say where a number was withheld, and why."""

    def where(rows: pd.Series) -> str:
        examples = listing((f"{region} in {year}" for region, year in table.index[rows]), 3)
        return f"{rows.sum():,} of {len(rows):,} region-years ({examples})"

    for name, value in zip(
        ("infrastructure", "private capital"), curve.elasticities[0], strict=True
    ):
        if value <= 0:
            warn(
                ModelWarning,
                f"The elasticity of {name} is {value:.3g}. There is no best split unless both are "
                "positive, so no gain is given. Try ACF or other effects, and check the stocks.",
            )
    if not curve.varies:
        return
    if (thin := table["public_elasticity"].isna()).any():
        warn(
            DataWarning,
            f"The kernel window holds too few observations or regions for {where(thin)}, which "
            "get no efficiency. Widen the bandwidth, or use log_ratio if the ratios are skewed.",
        )
    if (negative := (table.filter(like="elasticity") <= 0).any(axis=1)).any():
        warn(
            ModelWarning,
            f"An elasticity is not positive for {where(negative)}. These get no best split, nor "
            "an efficiency if it is private capital's. Look at the curves.",
        )
    if table["best_at_edge"].any():
        warn(
            ModelWarning,
            f"For {where(table['best_at_edge'])}, the best split under the varying elasticities "
            "is at an end of the ratios in the data. Read 'curve_gain' as the gain up to there.",
        )
