"""Gaussian kernel sums in time proportional to the number of rows.

A Gaussian is the convolution of two narrower ones, and the trapezoid rule gives that integral to
ten digits on a grid 0.45 bandwidths apart. So each row is spread over its nearest nodes and read
back from them. Every weight stays positive, and no rows-by-rows matrix is ever formed.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

_SPACING = 0.45  # between nodes, in bandwidths
_REACH = 24  # nodes that a row touches; a farther one would get less than 1e-11
_NODES = 4096
NARROWEST = 1 / 1800  # the smallest bandwidth that the grid can hold, as a share of the range


class Footprint(NamedTuple):
    """For each point, the first node that it touches and its weights from there on."""

    first: Int[Array, " points"]
    weights: Float[Array, "reach points"]


def footprint(
    points: Float[Array, " points"], data: Float[Array, " rows"], bandwidth: ArrayLike
) -> Footprint:
    """Place points on the grid that covers `data`. NaN if the bandwidth is too narrow for it."""
    low, high = jax.lax.stop_gradient((data.min(), data.max()))
    place = (points - low) / (_SPACING * bandwidth) + _REACH
    first = jnp.clip(jnp.floor(place) - (_REACH // 2 - 1), 0, _NODES - _REACH).astype(jnp.int32)
    distances = _SPACING * (place - first - jnp.arange(_REACH, dtype=place.dtype)[:, None])
    height = math.sqrt(_SPACING * math.sqrt(2 / math.pi))
    fits = (high - low) / (_SPACING * bandwidth) <= _NODES - 2 * _REACH
    scale = jnp.where(fits & (jnp.asarray(bandwidth) > 0), height, jnp.nan)
    return Footprint(first, scale * jnp.exp(-(distances**2)))


def kernel_sums(
    targets: Footprint, sources: Footprint, values: Float[Array, "rows columns"]
) -> Float[Array, "points columns"]:
    """Σ_j exp(−½ ((z − z_j)/h)²) values_j at each target z."""
    offsets = jnp.arange(_REACH, dtype=jnp.int32)
    inside: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}

    # One offset at a time stays in the cache, and is four times faster than all at once.
    def spread(nodes: Array, step: tuple[Array, Array]) -> tuple[Array, None]:
        offset, weights = step
        return nodes.at[sources.first + offset].add(weights[:, None] * values, **inside), None

    def collect(sums: Array, step: tuple[Array, Array]) -> tuple[Array, None]:
        offset, weights = step
        return sums + weights[:, None] * nodes.at[targets.first + offset].get(**inside), None

    nodes = jnp.zeros((_NODES, values.shape[1]), values.dtype)
    nodes, _ = jax.lax.scan(spread, nodes, (offsets, sources.weights))
    sums = jnp.zeros((len(targets.first), values.shape[1]), values.dtype)
    return jax.lax.scan(collect, sums, (offsets, targets.weights))[0]
