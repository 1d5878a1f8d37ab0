"""From elasticities to a verdict for every region and year, and to national totals."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from infrajax.allocation.inputs.reading import Inputs
from infrajax.allocation.model.efficiency import best_split
from infrajax.allocation.model.growth import Levels
from infrajax.allocation.model.headline import efficiency_and_gains
from infrajax.allocation.model.parameters import Parameters
from infrajax.allocation.results.bands import (
    VERDICTS,
    gains_around,
    holding,
    ratio_band,
    root_band,
    verdicts,
)
from infrajax.allocation.solving.curves import Curve
from infrajax.allocation.solving.estimation import Estimates
from infrajax.errors import DataWarning, ModelWarning, listing
from infrajax.messages import warn
from infrajax.numerics.compiling import filter_jit, jit

_formulas: Callable[..., Any] = jit(efficiency_and_gains)


@filter_jit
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


def assess(
    inputs: Inputs, stocks: np.ndarray, found: Estimates
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The tables by region and year, and by year."""
    (regions, levels, _), curve = inputs, found.curve
    rows, years, mean = regions.rows, regions.panel.years, curve.elasticities[0]
    ratio, price, gdp = rows(stocks[0] / stocks[1]), rows(levels.price), rows(levels.gdp)
    built = Levels(levels.gdp, stocks, levels.labour, levels.price)
    efficiency, (gain, total) = _formulas(built, Parameters(*mean), found.own[0])
    gain, value, spreads = rows(gain), price * ratio, curve.interpolate(curve.spreads, ratio)
    own, corrected = map(rows, found.own)
    own = np.where(np.isnan(spreads[:, 0]), np.nan, own)
    efficiency = np.where(np.isnan(own[:, 0]), np.nan, rows(efficiency))
    lower, upper = ratio_band(corrected, spreads)
    lower, upper = holding(efficiency, (lower / value, upper / value))
    verdict, leaning = verdicts(corrected, spreads, value), verdicts(own, 0 * spreads, value)
    around = np.where(np.isnan(gain)[:, None], np.nan, gains_around(mean, curve.spreads[0], value))
    shared = np.broadcast_to(mean, own.shape), np.broadcast_to(curve.spreads[0], spreads.shape)
    may_be_best = (verdicts(*shared, value) == VERDICTS[2]) & ~np.isnan(gain)
    table = pd.DataFrame(
        {
            "ratio": ratio,
            "price": price,
            "public_elasticity": own[:, 0],
            "private_elasticity": own[:, 1],
            "efficiency": efficiency,
            "efficiency_lower": lower,
            "efficiency_upper": upper,
            "verdict": np.where(verdict == leaning, verdict, VERDICTS[2]),
            "gain": gain,
            "gain_lower": np.where(may_be_best, 0, around.min(axis=1)),
            "gain_upper": around.max(axis=1),
            "best_ratio": np.where(np.isnan(gain), np.nan, efficiency * ratio),
        },
        regions.index,
    )
    stocked = ~np.isnan(value)
    national = pd.DataFrame(table["verdict"].to_numpy()[:, None] == np.array(VERDICTS))
    national = national.mul(stocked, axis="index").groupby(years).sum()
    national.columns = [verdict.replace(" ", "_") for verdict in VERDICTS]
    national["gdp"] = pd.Series(np.where(stocked, gdp, np.nan)).groupby(years).sum(min_count=1)
    national["gain"] = np.asarray(total, float)[np.unique(regions.columns)]
    plausible = _by_year(around, years, gdp)
    national["gain_lower"], national["gain_upper"] = plausible.min(axis=1), plausible.max(axis=1)
    national["gain_amount"] = national["gain"] * national["gdp"]
    if curve.varies:
        _add_curve_gains(table, national, inputs, curve)
    _warn_of_limits(table[stocked], curve)
    return table[stocked], national[national.iloc[:, :3].sum(axis=1) > 0].rename_axis("year")


def _add_curve_gains(
    table: pd.DataFrame, national: pd.DataFrame, inputs: Inputs, curve: Curve
) -> None:
    """The best split under the varying elasticities themselves."""
    regions, levels, _ = inputs
    rows, years = regions.rows, regions.panel.years
    ratio, gdp = table["ratio"].to_numpy(), rows(levels.gdp)
    (_, split), (slopes, corrected) = (
        jax.tree.map(rows, _splits(curve.ratios[1:], pairs[1:], regions.grid(ratio), levels.price))
        for pairs in (curve.elasticities, curve.corrected)
    )
    thin_below = np.cumsum(curve.thin)
    known = curve.interpolate(thin_below, split.ratio) == curve.interpolate(thin_below, ratio)
    known &= (table.filter(like="elasticity") > 0).all(axis=1).to_numpy() & ~np.isnan(split.gain)
    table["best_ratio"] = np.where(known, split.ratio, np.nan)
    table["best_at_edge"] = split.at_edge & known
    values = np.column_stack([split.gain, corrected.gain, slopes.reshape(len(table), -1)])
    values = np.where(known[:, None], values, np.nan).astype(float)
    for target, columns, critical in (
        (table, values, curve.interpolate(curve.critical, ratio)),
        (national, _by_year(values, years, gdp).to_numpy(), curve.critical[0]),
    ):
        gain, centre, gradient = columns[:, 0], columns[:, 1], columns[:, 2:]
        error = np.sqrt(((gradient @ curve.covariance[2:, 2:]) * gradient).sum(axis=1).clip(0))
        band = holding(gain, root_band(centre, critical * error))
        target["curve_gain"], target["curve_gain_lower"], target["curve_gain_upper"] = gain, *band


def curve_table(curve: Curve) -> pd.DataFrame:
    """The curves with their pointwise bands."""
    columns: dict[str, np.ndarray] = {}
    for position, name in enumerate(("public", "private")):
        values, centre = (
            np.where(curve.thin, np.nan, pairs[:, position])
            for pairs in (curve.elasticities, curve.corrected)
        )
        margin = np.sqrt(curve.spreads[:, position, position])
        lower, upper = holding(values, (centre - margin, centre + margin))
        columns |= {name: values, f"{name}_corrected": centre}
        columns |= {f"{name}_lower": lower, f"{name}_upper": upper}
    return pd.DataFrame(columns, pd.Index(curve.ratios, name="ratio")).iloc[1:]


def _warn_of_limits(table: pd.DataFrame, curve: Curve) -> None:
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
