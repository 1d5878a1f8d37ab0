"""Sums over all routes, B = (I − A)⁻¹ of equation 5, computed in logs.

I − A is factorised by sparse Gaussian elimination. Removing a node adds the detour through it to
the connection between each two of its neighbours, so every operation but the pivot adds or
multiplies positive numbers. In logs, nothing underflows at any distance, in any precision.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from infrajax.transport.network import SWEEP_WIDTH, Network

# Stands for log 0. Unlike −∞, it leaves differences and derivatives finite.
NO_ROUTE = -1e30


def log_sum(terms: Float[Array, "terms ..."]) -> Float[Array, "..."]:
    """Log of the sum of exponentials over the first axis, with `NO_ROUTE` for an empty sum."""
    largest = jax.lax.stop_gradient(jnp.max(terms, axis=0))
    total = largest + jnp.log(jnp.sum(jnp.exp(terms - largest), axis=0))
    return jnp.where(largest > NO_ROUTE / 2, total, NO_ROUTE)


def _log_loops(log_loop: Array) -> Array:
    """Log of 1 / (1 − loop): the sum over any number of returns to a node."""
    return -jnp.log(-jnp.expm1(log_loop))


def _factorise(network: Network, log_weights: Float[Array, " pairs"]) -> Float[Array, " entries"]:
    def add_detours(entries: Array, step: Array) -> tuple[Array, None]:
        target, left, right = step
        detour = entries[left] + entries[right] + _log_loops(entries[network.entry_owner[left]])
        # Padding aims outside the array, so that the indices which count are unique.
        padding = left == entries.size - 1
        place = jnp.where(padding, entries.size + jnp.arange(target.size), target)
        total = log_sum(jnp.stack([entries[target], detour]))
        return entries.at[place].set(total, unique_indices=True, mode="drop"), None

    entries = jnp.full(network.entry_owner.shape, NO_ROUTE, log_weights.dtype)
    known = jnp.where(log_weights < NO_ROUTE, NO_ROUTE, log_weights)
    entries = jax.lax.dynamic_update_slice(entries, known, (network.depth.size,))
    return jax.lax.scan(add_detours, entries, network.detours)[0]


def _put(table: Array, row: Array, values: Array) -> Array:
    return jax.lax.dynamic_update_index_in_dim(table, values, row, 0)


@jax.custom_jvp
def _sweep(nodes: Array, neighbours: Array, gains: Array, sources: Array) -> Array:
    """Back-substitution in logs: each node adds its later neighbours' sums, times their gains."""

    def step(sums: Array, row: tuple[Array, ...]) -> tuple[Array, None]:
        node, others, gain = row
        terms = jnp.concatenate([sums[node][None], gain[:, None] + sums[others]])
        return _put(sums, node, log_sum(terms)), None

    return jax.lax.scan(step, sources, (nodes, neighbours, gains))[0]


def _share(log_part: Array, log_whole: Array) -> Array:
    return jnp.exp(log_part - jnp.where(log_whole > NO_ROUTE / 2, log_whole, 0))


@_sweep.defjvp
def _sweep_tangent(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    # Autodiff through the loop would copy the whole table at each step. The tangent solves a
    # triangular system in shares instead, and its transpose runs the same rows in reverse.
    nodes, neighbours, gains, sources = primals
    sums = _sweep(*primals)
    rows = (nodes, neighbours, gains)

    def shares(node: Array, others: Array, gain: Array) -> Array:
        return _share(gain[:, None] + sums[others], sums[node])

    def inflow(values: Callable[[int], Array]) -> Array:
        whole = sums[nodes]
        parts = (
            _share(gains[:, slot, None] + sums[neighbours[:, slot]], whole) * values(slot)
            for slot in range(SWEEP_WIDTH)
        )
        return jax.ops.segment_sum(sum(parts), nodes, len(sums))

    def pull(table: Array, row: tuple[Array, ...]) -> tuple[Array, None]:
        node, others, _ = row
        return _put(table, node, table[node] + jnp.sum(shares(*row) * table[others], axis=0)), None

    def push(table: Array, row: tuple[Array, ...]) -> tuple[Array, None]:
        node, others, _ = row
        return table.at[others].add(shares(*row) * table[node]), None

    direct = _share(sources, sums) * tangents[3] + inflow(lambda slot: tangents[2][:, slot, None])
    return sums, jax.lax.custom_linear_solve(
        lambda table: table - inflow(lambda slot: table[neighbours[:, slot]]),
        direct,
        lambda _, table: jax.lax.scan(pull, table, rows)[0],
        lambda _, table: jax.lax.scan(push, table, rows, reverse=True)[0],
    )


def log_route_sums(
    network: Network,
    log_weights: Float[Array, " pairs"],
    origins: Int[Array, " origins"],
    destinations: Int[Array, " destinations"],
) -> tuple[Float[Array, "origins destinations"], Bool[Array, ""]]:
    """log B between the given nodes (equation 5), and whether the sum converges.

    `log_weights` is log A for each of the network's pairs. `NO_ROUTE` marks a pair with no link,
    and in the result two nodes that no route joins. Time and memory grow with the number of
    destinations, so make that the shorter list. Where the sum diverges the values mean nothing.
    """
    network = jax.tree.map(jnp.asarray, network)
    entries = _factorise(network, log_weights)
    own_loops = entries[: network.depth.size]
    loops = _log_loops(own_loops)
    gains = entries[network.sweep_entries] + loops[network.sweep_nodes, None]
    sweep = partial(_sweep, network.sweep_nodes, network.sweep_neighbours, gains)

    # Forward substitution from a node reaches only its ancestors in the elimination tree, one at
    # each depth. So one sweep with a column for each depth does it for every node at once.
    at_depth = network.depth[:, None] == jnp.arange(network.height)
    to_ancestors = sweep(jnp.where(at_depth, 0, NO_ROUTE).astype(entries.dtype))
    position = network.span[destinations, 0]
    is_ancestor = (network.span[:, :1] <= position) & (position < network.span[:, 1:])
    reached = to_ancestors[destinations].T[network.depth] + loops[:, None]
    # The spectral radius of A is below 1 exactly when every pivot is positive.
    return sweep(jnp.where(is_ancestor, reached, NO_ROUTE))[origins], jnp.all(own_loops < 0)
