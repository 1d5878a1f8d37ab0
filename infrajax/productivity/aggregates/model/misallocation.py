"""Misallocation within industries, after Hsieh and Klenow (2009). A *cell* is an industry-year."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

MEASURES = ("gain", "sd_tfpr", "sd_tfpq")


class Plants(eqx.Module):
    """Logs of value added, capital and labour, each less its mean in the cell."""

    logs: Float[Any, "3 rows"]
    cell: Int[Any, " rows"]
    level: Float[Any, " cells"]  # the mean that was taken from log value added
    year: Int[Any, " cells"]
    capital_share: Float[Any, " cells"]  # α
    substitution: Float[Any, ""]  # σ
    years: int = eqx.field(static=True)


def relative_productivity(plants: Plants, weights: Array) -> tuple[Array, Array, Array, Array]:
    """Log TFPR and TFPQ against the cell's; and by cell, the log gain and log value added."""
    sigma, cell = plants.substitution, plants.cell

    def log_total(logs: Array) -> Array:
        total = jax.ops.segment_sum(weights * jnp.exp(logs), cell, len(plants.year))
        return jnp.log(jnp.where(total > 0, total, 1))

    def productivities(logs: Array, share: Array) -> tuple[Array, Array]:
        output, capital, labour = logs
        revenue = output - share * capital - (1 - share) * labour
        return revenue, revenue + output / (sigma - 1)

    totals = jax.vmap(log_total)(plants.logs)
    tfpr, tfpq = productivities(plants.logs, plants.capital_share[cell])
    cell_tfpr, actual = productivities(totals, plants.capital_share)
    efficient = log_total((sigma - 1) * tfpq) / (sigma - 1)
    mean_tfpq = efficient - log_total(jnp.zeros_like(tfpq)) / (sigma - 1)
    return (
        tfpr - cell_tfpr[cell],
        tfpq - mean_tfpq[cell],
        efficient - actual,
        totals[0] + plants.level,
    )


def misallocation_by_year(plants: Plants, weights: Array) -> Float[Array, "years 3"]:
    """`MEASURES`: the rise in output if TFPR were equal within industries, and two dispersions.

    Industries weigh by their value added, as in their equation 20 and Tables I and II.
    """
    tfpr, tfpq, log_gain, log_output = relative_productivity(plants, weights)
    counts = jax.ops.segment_sum(weights, plants.cell, len(plants.year))
    output = jnp.exp(log_output - log_output.max()) * (counts > 0)
    shares = output / jax.ops.segment_sum(output, plants.year, plants.years)[plants.year]
    own = weights * (shares / jnp.where(counts > 0, counts, 1))[plants.cell]
    year = plants.year[plants.cell]

    def spread(values: Array) -> Array:
        centred = values - jax.ops.segment_sum(own * values, year, plants.years)[year]
        return jnp.sqrt(jax.ops.segment_sum(own * centred**2, year, plants.years))

    gain = jnp.expm1(jax.ops.segment_sum(shares * log_gain, plants.year, plants.years))
    return jnp.column_stack([gain, spread(tfpr), spread(tfpq)])


def trimmed(
    plants: Plants, weights: Array, tails: Int[Array, "2 2 years candidates"], trim: Array
) -> Array:
    """The weights without the share `trim` of each year's firms at both ends of TFPR and TFPQ.

    `tails` has the rows that could be in each of these tails, with −1 for padding.
    """
    values = jnp.stack(relative_productivity(plants, weights)[:2])
    keys = (
        values[np.arange(2)[:, None, None, None], tails] * np.array([1, -1], np.int8)[:, None, None]
    )
    rows = jnp.take_along_axis(tails, jnp.argsort(keys, axis=-1), axis=-1)
    own = jnp.where(rows < 0, 0, weights[rows])
    counts = jax.ops.segment_sum(weights, plants.year[plants.cell], plants.years)
    left = jnp.clip(own.cumsum(axis=-1) - jnp.floor(trim * counts)[:, None], 0, own)
    return weights.at[rows].min(jnp.where(rows < 0, jnp.inf, left))


def leave_one_out(plants: Plants, weights: Array) -> Float[Array, " rows"]:
    """How much its year's log gain falls without one copy of each row."""
    sigma, cell, year = plants.substitution, plants.cell, plants.year[plants.cell]
    (output, capital, labour), share = plants.logs, plants.capital_share[cell]
    tfpq = sigma / (sigma - 1) * output - share * capital - (1 - share) * labour
    own = jnp.exp(jnp.stack([output, capital, labour, (sigma - 1) * tfpq]))
    totals = jax.ops.segment_sum((weights * own).T, cell, len(plants.year)).T[:, cell]
    unit = jnp.exp(plants.level - plants.level.max())[cell]

    def weighted_gain(totals: Array) -> Array:
        logs = jnp.log(jnp.maximum(totals, 1e-30))
        gain = (logs[3] - sigma * logs[0]) / (sigma - 1) + share * logs[1] + (1 - share) * logs[2]
        return unit * totals[0] * gain

    rest = jnp.where(totals - own > 1e-6 * totals, totals - own, 1e-6 * totals)
    whole = weighted_gain(totals)
    parts = weights * own[0] * jnp.stack([whole / jnp.maximum(totals[0], 1e-30), unit])
    gains, outputs = jax.ops.segment_sum(parts.T, year, plants.years)[year].T
    without = (gains - whole + weighted_gain(rest)) / (outputs - unit * (totals[0] - rest[0]))
    return jnp.where(weights > 0, gains / outputs - without, 0)
