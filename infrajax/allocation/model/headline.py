"""The allocation gain, from a panel's levels and the parameters."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from infrajax.allocation.model.efficiency import investment_efficiency, potential_gain
from infrajax.allocation.model.growth import Levels
from infrajax.allocation.model.parameters import Parameters


class Gain(NamedTuple):
    """The fraction by which GDP would rise, in each region and in all of them together."""

    regional: Float[Array, "regions years"]
    national: Float[Array, " years"]


def _ratios(levels: Levels, parameters: Parameters) -> tuple[Array, Array, Array]:
    """Where the stocks and the price are known; their ratio and the price there, and else 1."""
    stocks = levels.stocks((parameters.public_depreciation, parameters.private_depreciation))
    known = (stocks > 0).all(axis=0) & (levels.price > 0)
    public, private, price = (jnp.where(known, grid, 1) for grid in (*stocks, levels.price))
    return known, public / private, price


def allocation_gain(levels: Levels, parameters: Parameters) -> Gain:
    """The rise in GDP if each region split its capital in the best way (Tables 4 and 5).

    `regional` is NaN where a stock or the price is unknown, or an elasticity is not positive.
    `national` is its mean by year, weighted by GDP, over the regions that have both.
    """
    known, ratio, price = _ratios(levels, parameters)
    gain = potential_gain(parameters.public, parameters.private, ratio, price)
    gdp = jnp.where(known & (levels.gdp > 0), levels.gdp, 0)
    total = gdp.sum(axis=0)
    national = (gdp * gain).sum(axis=0) / jnp.where(total > 0, total, 1)
    return Gain(jnp.where(known, gain, jnp.nan), jnp.where(total > 0, national, jnp.nan))


def efficiency_and_gains(
    levels: Levels, parameters: Parameters, own: Float[Array, "regions years 2"]
) -> tuple[Float[Array, "regions years"], Gain]:
    """Each cell's efficiency at its `own` elasticities, NaN where unknown, and the gains."""
    known, ratio, price = _ratios(levels, parameters)
    known &= ~jnp.isnan(own).any(axis=-1)
    public, private = (jnp.where(known, own[..., n], 1) for n in (0, 1))
    efficiency = investment_efficiency(public, private, ratio, price)
    return jnp.where(known, efficiency, jnp.nan), allocation_gain(levels, parameters)
