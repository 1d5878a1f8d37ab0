"""Sums over all routes, B = (I − A)⁻¹ of equation 5, computed in logs.

I − A is factorised by sparse Gaussian elimination. Removing a node adds the detour through it to
the connection between each two of its neighbours, so every operation but the pivot adds or
multiplies positive numbers. In logs, nothing underflows at any distance, in any precision.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from infrajax.numerics.logarithms import quick_log
from infrajax.transport.network import Network

# Stands for log 0. Unlike −∞, it leaves differences and derivatives finite.
NO_ROUTE = -1e30


def log_sum(
    terms: Float[Array, "terms ..."], log: Callable[[Array], Array] = jnp.log
) -> Float[Array, "..."]:
    """Log of the sum of exponentials over the first axis, with `NO_ROUTE` for an empty sum."""
    largest = jax.lax.stop_gradient(jnp.max(terms, axis=0))
    total = largest + log(jnp.sum(jnp.exp(terms - largest), axis=0))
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
    entries = jax.lax.dynamic_update_slice(entries, log_weights, (network.depth.size,))
    return jax.lax.scan(add_detours, entries, network.detours)[0]


def _put(table: Array, row: Array, values: Array) -> Array:
    return jax.lax.dynamic_update_index_in_dim(table, values, row, 0)


def _sweep(network: Network, gains: Array, sources: Array) -> Array:
    """Back-substitution in logs: each node adds its later neighbours' sums, times their gains."""

    def step(sums: Array, row: tuple[Array, ...]) -> tuple[Array, None]:
        nodes, gain = row
        terms = gain[:, None] + sums.at[nodes].get(mode="promise_in_bounds")
        return _put(sums, nodes[0], log_sum(terms, quick_log)), None

    # A node comes first among its own terms. Unsigned indices need no wrapping round.
    nodes = jnp.column_stack([network.sweep_nodes, network.sweep_neighbours]).astype(jnp.uint32)
    return jax.lax.scan(step, sources, (nodes, jnp.pad(gains, ((0, 0), (1, 0)))))[0]


def _climb_from_all(network: Network, gains: Array) -> Float[Array, "nodes depths"]:
    """Forward substitution from every node at once, by one sweep with a column for each depth."""
    at_depth = network.depth[:, None] == jnp.arange(network.height)
    return _sweep(network, gains, jnp.where(at_depth, 0, NO_ROUTE).astype(gains.dtype))


def _climb_from_few(
    network: Network, gains: Array, starts: Array, is_ancestor: Bool[Array, "nodes starts"]
) -> Float[Array, "depths starts"]:
    """Forward substitution along each start's own line of ancestors, a depth at a time."""
    nodes, height = network.depth.size, network.height
    numbers = jnp.where(is_ancestor, jnp.arange(nodes, dtype=jnp.int32)[:, None], 0)
    lines = jnp.zeros((height, starts.size), jnp.int32).at[network.depth].max(numbers)
    places = network.depth[network.sweep_neighbours] * nodes + network.sweep_nodes[:, None]
    outside = height * nodes + jnp.arange(gains.size, dtype=places.dtype).reshape(gains.shape)
    places = jnp.where(network.sweep_entries == network.entry_owner.size - 1, outside, places)
    to_depth = jnp.full(height * nodes, NO_ROUTE, gains.dtype)
    to_depth = to_depth.at[places].set(gains, unique_indices=True, mode="drop")

    def climb(sums: Array, step: tuple[Array, Array]) -> tuple[Array, None]:
        depth, gain = step
        arrived = log_sum(sums + gain.at[lines].get(mode="promise_in_bounds"))
        return _put(sums, depth, jnp.maximum(sums[depth], arrived)), None

    at_start = jnp.arange(height)[:, None] == network.depth[starts]
    sums = jnp.where(at_start, 0, NO_ROUTE).astype(gains.dtype)
    steps = jnp.arange(height), to_depth.reshape(height, nodes)
    return jax.lax.scan(climb, sums, steps, reverse=True)[0]


@jax.custom_jvp
def _from_all_nodes(
    log_weights: Array, network: Network, gains: Array, loops: Array, destinations: Array
) -> Float[Array, "nodes destinations"]:
    """log B from the factors `gains` and `loops`. Its derivative needs `log_weights` alone."""
    position = network.span[destinations, 0]
    is_ancestor = (network.span[:, :1] <= position) & (position < network.span[:, 1:])
    # Forward substitution from a node reaches only its ancestors in the elimination tree, one at
    # each depth.
    if 2 * destinations.size * network.height < gains.size:
        to_ancestors = _climb_from_few(network, gains, destinations, is_ancestor)
    else:
        to_ancestors = _climb_from_all(network, gains)[destinations].T
    reached = to_ancestors[network.depth] + loops[:, None]
    return _sweep(network, gains, jnp.where(is_ancestor, reached, NO_ROUTE))


def _solve_scaled(
    network: Network, gains: Array, loops: Array, scale: Array, table: Array
) -> Array:
    """(I − A)⁻¹ applied to a table whose entries are in units of exp(`scale`)."""
    rows = (network.sweep_nodes, network.sweep_neighbours, gains)

    def push(table: Array, row: tuple[Array, ...]) -> tuple[Array, None]:
        node, others, gain = row
        shares = jnp.exp(gain[:, None] + scale[node] - scale[others])
        return table.at[others].add(shares * table[node]), None

    def pull(table: Array, row: tuple[Array, ...]) -> tuple[Array, None]:
        node, others, gain = row
        shares = jnp.exp(gain[:, None] + scale[others] - scale[node])
        return _put(table, node, table[node] + jnp.sum(shares * table[others], axis=0)), None

    pushed = jax.lax.scan(push, table, rows, reverse=True)[0]
    return jax.lax.scan(pull, jnp.exp(loops)[:, None] * pushed, rows)[0]


@_from_all_nodes.defjvp
def _tangent(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    # dB = (I − A)⁻¹ dA B. Measured in units of B, every coefficient is a share of traffic, so
    # nothing underflows, and the same factors solve it. Elimination is never differentiated.
    log_weights, network, gains, loops, _ = primals
    sums = _from_all_nodes(*primals)
    connected = sums > NO_ROUTE / 2
    scale = jnp.where(connected, sums, 0)
    first, second = network.ends.T
    climb = scale[second] - scale[first]
    onward, back = jnp.exp(log_weights[:, None] + climb), jnp.exp(log_weights[:, None] - climb)

    def inflow(at_first: Array, at_second: Array) -> Array:
        return (
            jnp.zeros_like(sums).at[first].add(onward * at_second).at[second].add(back * at_first)
        )

    moves = jax.lax.custom_linear_solve(
        lambda table: table - inflow(table[first], table[second]),
        inflow(tangents[0][:, None], tangents[0][:, None]),
        lambda _, table: _solve_scaled(network, gains, loops, scale, table),
        lambda _, table: _solve_scaled(network, gains, loops, -scale, table),
    )
    return sums, jnp.where(connected, moves, 0)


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
    network, destinations = jax.tree.map(jnp.asarray, (network, destinations))
    log_weights = jnp.where(log_weights < NO_ROUTE, NO_ROUTE, log_weights)
    # No stop_gradient here: reverse mode inside a loop drops the custom rule, and a second
    # derivative then has to pass through the factors. Otherwise their tangents are dead code.
    entries = _factorise(network, log_weights)
    own_loops = entries[: network.depth.size]
    loops = _log_loops(own_loops)
    gains = entries[network.sweep_entries] + loops[network.sweep_nodes, None]
    sums = _from_all_nodes(log_weights, network, gains, loops, destinations)
    # The spectral radius of A is below 1 exactly when every pivot is positive.
    return sums[origins], jnp.all(own_loops < 0)
