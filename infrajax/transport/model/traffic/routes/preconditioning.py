"""The preconditioner of D S D′, whose rows D are the switches and S the arcs' cost slopes."""

import jax.numpy as jnp
from jaxtyping import Array

from infrajax.transport.model.routing.elimination import take
from infrajax.transport.model.routing.network import scramble
from infrajax.transport.model.traffic.problem import PerArc
from infrajax.transport.model.traffic.routes.store import (
    PerSwitch,
    RouteStore,
    add_at,
)

_PROBES = 8


def curvatures(store: RouteStore, sides: Array, slope: PerArc) -> PerSwitch:
    """An estimate of the diagonal of D S D′, from a few fixed vectors (Hutchinson's method).

    It only preconditions, so it bears on the speed of a solve and not on the answer.
    """
    bits = scramble(jnp.arange(len(slope) * _PROBES)).reshape(-1, _PROBES) >> 8
    probes = jnp.sqrt(12 * slope)[:, None] * (bits.astype(slope.dtype) / 2**24 - 0.5)
    sums = store.sums(store.for_all(probes))
    return jnp.mean(store.differences(sides, sums) ** 2, axis=1)


def duplicate_groups(store: RouteStore, sides: Array) -> Array:
    """A bucket for each switch, which is the same for those that differ by the same arcs."""
    sizes, joins, switches = store.sizes, store.joins, store.switches
    share = (joins.whole > 0).astype(jnp.int32).ravel()
    share = share.at[switches.alternative.join].set(0, mode="drop").reshape(joins.share.shape)
    by_main = RouteStore(store.main, store.cell, joins._replace(share=share), switches, sizes)
    keys = scramble(jnp.arange(sizes.arcs)).astype(jnp.int32)
    sums = by_main.sums(store.for_all(keys))
    return jnp.abs(store.differences(sides, sums)).astype(jnp.uint32) % (4 * sizes.switches)


def preconditioner(
    diagonal: PerSwitch, resistance: PerSwitch, groups: Array, solved: Array, weight: PerSwitch
) -> PerSwitch:
    """Jacobi's, in which duplicates share by `weight` the move that one would make alone."""
    weight = jnp.where(solved, weight, 0)
    together = take(add_at(jnp.zeros(4 * len(weight), weight.dtype), groups, weight), groups)
    return jnp.where(solved, weight / (diagonal * together + resistance * weight), 0)
