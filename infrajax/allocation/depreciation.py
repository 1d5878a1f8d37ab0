"""How the answers move with the depreciation rates, by autodiff from the stocks onwards."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from infrajax.allocation.efficiency import investment_efficiency, potential_gain
from infrajax.allocation.estimator import Estimator, Levels, Pair
from infrajax.allocation.growth import sample
from infrajax.allocation.regions import Regions
from infrajax.allocation.stocks import DEPRECIATION
from infrajax.estimation.solvers import value_and_jacobian

COLUMNS = [f"by_{name}" for name in DEPRECIATION]


@eqx.filter_jit
def _slopes(levels: Levels, estimator: Estimator, depreciation: Pair) -> Any:
    def answers(depreciation: Pair) -> tuple[jax.Array, ...]:
        growth = levels.growth(depreciation)
        centre = estimator.mean_ratio(growth.ratio, sample(growth, estimator.acf))
        curve = estimator(growth, jnp.append(centre, growth.ratio.ravel())).elasticities
        own = curve[1:].T.reshape(2, *growth.ratio.shape)
        efficiency = investment_efficiency(own[0], own[1], growth.ratio, levels.price)
        gain = potential_gain(curve[0, 0], curve[0, 1], growth.ratio, levels.price)
        return jnp.append(curve[0], centre), efficiency, gain

    return value_and_jacobian(answers, depreciation)


def depreciation_sensitivity(
    levels: Levels, estimator: Estimator, depreciation: Pair, regions: Regions, table: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Derivatives of the headline numbers and of each efficiency, at a fixed bandwidth."""
    (values, _, _), (slopes, efficiency, gain) = _slopes(levels, estimator, depreciation)

    def by_row(grid: Any, columns: list[str]) -> pd.DataFrame:
        return pd.DataFrame(regions.rows(grid), regions.index, columns, float).loc[table.index]

    names = pd.Index(["public", "private", "mean ratio"], name="quantity")
    headline = pd.DataFrame(np.column_stack([values, slopes]), names, ["value", *COLUMNS], float)
    gains = by_row(gain, COLUMNS).assign(value=table["gain"], gdp=by_row(levels.gdp, ["gdp"]))
    gains = gains.dropna()
    if len(gains):
        year = gains.index.get_level_values("year").max()
        last = gains.xs(year, level="year")
        headline.loc[f"national gain in {year}"] = last["gdp"] @ last / last["gdp"].sum()
    return headline, by_row(efficiency, COLUMNS).where(table["efficiency"].notna())
