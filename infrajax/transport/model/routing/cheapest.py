"""Cheapest routes between terminals: a contraction hierarchy (Dibbelt, Strasser and Wagner, 2016).

After elimination, some cheapest route between any two nodes climbs the elimination tree to a common
ancestor and comes down again. So each terminal searches only its own line of ancestors, which has
one node at each depth. Log weights are minus costs, and the cheapest route has the largest.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from infrajax.numerics.padding import Fit, snug
from infrajax.transport.model.routing.elimination import (
    NO_ROUTE,
    by_direction,
    factorise,
    given_slots,
    take,
)
from infrajax.transport.model.routing.network import ABSENT, FREE, Network

# Block sizes. A CPU's blocks fit its cache; an accelerator's are as large as its memory allows.
_CPU_TERMINALS = 32
_CPU_COMPARISONS = 2**18
_ACCELERATOR_COMPARISONS = 2**28


class Search(eqx.Module):
    """The part of a network that the terminals' searches reach. Ancestor 0 stands for none."""

    depth: Int[Array, " terminals"]
    lines: Int[Array, "terminals depths"]  # each terminal's ancestor at each depth
    slots: Int[Array, "ancestors depths"]  # of the entry from an ancestor to that at each depth
    # If set, routes lead only from this many first terminals to the others.
    origins: int | None = eqx.field(static=True, default=None)


class Choices(NamedTuple):
    """Where the cheapest routes go."""

    detour: Int[Array, "steps width directions"]  # the best of each slot's
    came_from: Int[Array, "terminals depths directions"]  # the depth before, on the climb
    summit: Int[Array, "origins destinations"]  # the depth at which a route turns down


class Segments(NamedTuple):
    """Routes as a list of segments, each of which joins two earlier ones.

    The list holds each direction of the constant slots and of the pairs, which have no parts. Then
    come the shortcuts, and the climbs from terminals to their ancestors, a step's worth at a time.
    """

    shortcuts: Int[Array, "steps 2 width"]
    climbs: Int[Array, "depths 2 climbers"]
    routes: Int[Array, "2 origins destinations"]  # a climb from each end


def plan_search(
    network: Network, terminals: np.ndarray, origins: int | None = None, fit: Fit = snug
) -> Search:
    """Plan the searches between these nodes, on the host."""
    depth, nodes, height = np.asarray(network.depth), len(network.depth), network.height
    row, place = np.nonzero(np.asarray(network.sweep_slots) != ABSENT)
    owner = np.asarray(network.sweep_nodes)[row]
    other = np.asarray(network.sweep_neighbours)[row, place]
    parent, is_parent = np.full(nodes, -1), depth[other] == depth[owner] - 1
    parent[owner[is_parent]] = other[is_parent]

    lines, climbing = np.full((len(terminals), height), -1), np.arange(len(terminals))
    reached = np.asarray(terminals)
    while len(climbing):
        lines[climbing, depth[reached]] = reached
        onward = parent[reached] >= 0
        climbing, reached = climbing[onward], parent[reached[onward]]
    ancestors = np.unique(lines[lines >= 0])
    number = np.zeros(nodes + 1, np.int32)
    number[ancestors] = 1 + np.arange(len(ancestors))
    rows = fit("ancestors", max(len(ancestors) + 1, 32))
    slots, kept = np.full((rows, height), ABSENT, np.int32), number[owner] > 0
    slots[number[owner[kept]], depth[other[kept]]] = network.sweep_slots[row[kept], place[kept]]
    arrays: list = [depth[terminals], number[lines], slots, origins]
    return Search(*arrays)


def _best_detours(detours: Array, *_: Array) -> tuple[Array, Array]:
    best, chosen = detours[0], jnp.zeros(detours.shape[1:], jnp.int8)
    for term in range(1, len(detours)):
        better = detours[term] > best
        best = jnp.where(better, detours[term], best)
        chosen = jnp.where(better, jnp.int8(term), chosen)
    return jnp.maximum(best, NO_ROUTE), chosen


def _climb(search: Search, slots: Float[Array, " slots"], wide: bool) -> tuple[Array, Array]:
    """The best log weight from each terminal to its ancestor at each depth, and the one before."""
    entries, depths = take(slots, search.slots), jnp.arange(search.lines.shape[1], dtype=jnp.int32)

    def from_one(terminal: tuple[Array, Array], deepest: Array | int) -> tuple[Array, Array]:
        start, line = terminal

        def relax(step: Array, found: tuple[Array, Array]) -> tuple[Array, Array]:
            (best, came_from), depth = found, jnp.int32(deepest - step)
            onward = best[depth] + take(entries, line[depth])
            better = onward > best
            return jnp.where(better, onward, best), jnp.where(better, depth, came_from)

        best = jnp.where(depths == start, 0, NO_ROUTE).astype(slots.dtype)
        return jax.lax.fori_loop(0 * deepest, deepest, relax, (best, depths))

    def from_some(terminals: tuple[Array, Array]) -> tuple[Array, Array]:
        return jax.vmap(from_one, (0, None))(terminals, terminals[0].max().astype(jnp.int32))

    if wide:  # with a fixed number of steps, the host need not wait for the device after each
        return jax.vmap(lambda one: from_one(one, len(depths) - 1))((search.depth, search.lines))
    # Terminals of like depth climb together, since a block takes as many steps as its deepest.
    order = jnp.argsort(search.depth)
    found = _in_blocks(from_some, (search.depth[order], search.lines[order]), _CPU_TERMINALS)
    return jax.tree.map(lambda leaf: leaf[jnp.argsort(order)], found)


def _in_blocks(function: Any, rows: Any, most: int) -> Any:
    """A function of a few rows at a time, with the last block padded so that it compiles once."""
    count = len(jax.tree.leaves(rows)[0])
    size = min(most, count)
    order = np.minimum(np.arange(-(-count // size) * size), count - 1).reshape(-1, size)
    blocks = jax.lax.map(function, jax.tree.map(lambda leaf: leaf[order], rows))
    return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:])[:count], blocks)


def _join(search: Search, up: Array, down: Array, wide: bool) -> tuple[Array, Array]:
    """The best way over a common ancestor between each two terminals, and that one's depth."""
    starts, ends = slice(search.origins), slice(search.origins, None)
    theirs, descents = search.lines[ends].T, down[ends].T
    depths = jnp.arange(len(theirs), dtype=jnp.int32)[:, None]

    def from_one(origin: tuple[Array, Array]) -> tuple[Array, Array]:
        line, climbed = origin
        over = jnp.where(theirs == line[:, None], climbed[:, None] + descents, NO_ROUTE)
        best = over.max(0)  # two plain reductions are faster than one `argmax`
        return best, jnp.where(over == best, depths, depths[-1]).min(0)

    together = min(_CPU_COMPARISONS // theirs.size, _CPU_TERMINALS)
    together = max(1, _ACCELERATOR_COMPARISONS // theirs.size if wide else together)
    return _in_blocks(jax.vmap(from_one), (search.lines[starts], up[starts]), together)


def search_routes(log_weights: Array, network: Network, search: Search) -> tuple[Array, Choices]:
    """The best log weight from each origin to each destination, and the routes that have it."""
    slots, detour = factorise(network, log_weights, _best_detours)
    climbed, came_from = jax.lax.map(lambda way: _climb(search, way, network.by_levels), slots.T)
    best, summit = _join(search, climbed[0], climbed[-1], network.by_levels)
    choices = Choices(detour, jnp.moveaxis(came_from, 0, -1), summit)
    return jnp.where(best > NO_ROUTE / 2, best, NO_ROUTE), choices


def break_ties(log_weights: Array, network: Network, most: Array | float = 1.0) -> Array:
    """Add a tiny fixed cost to each pair, so that rounding never decides between equal routes.

    Otherwise a change in one place flips ties all along the routes that pass it. The cost is about
    1e-10 of the mean link's in 64 bits, or the share `most` if that is less.
    """
    exists = log_weights > NO_ROUTE / 2
    mean = -jnp.sum(log_weights, where=exists) / jnp.maximum(exists.sum(), 1)
    share = jnp.minimum(jnp.finfo(log_weights.dtype).eps ** 0.63, most)
    rank = jnp.asarray(network.tie_rank, log_weights.dtype)[:, None]
    return log_weights - (share * jnp.where(mean > 0, mean, 1)).astype(rank.dtype) * rank


def _add_up(values: Array, parts: Int[Array, "steps 2 width"]) -> Array:
    """Add to each of the last values those of its two parts, first to last."""
    steps, _, width = parts.shape

    def step(values: Array, plan: tuple[Array, Array]) -> tuple[Array, None]:
        (left, right), first = plan
        block = jax.lax.dynamic_slice_in_dim(values, first, width)
        block += take(values, left) + take(values, right)
        return jax.lax.dynamic_update_slice_in_dim(values, block, first, 0), None

    return jax.lax.scan(step, values, (parts, len(values) + width * jnp.arange(-steps, 0)))[0]


def hand_down(values: Array, parts: Int[Array, "steps 2 width"], end: int | None = None) -> Array:
    """Add each of the last values before `end` to its two parts, last to first."""
    steps, _, width = parts.shape

    def step(values: Array, plan: tuple[Array, Array]) -> tuple[Array, None]:
        both, first = plan
        block = jax.lax.dynamic_slice_in_dim(values, first, width)
        places = values.at[both.astype(jnp.uint32)]
        return places.add(jnp.stack([block, block]), mode="promise_in_bounds"), None

    firsts = (end or len(values)) + width * jnp.arange(-steps, 0)
    return jax.lax.scan(step, values, (parts, firsts), reverse=True)[0]


def _accumulate(given: Float[Array, " given"], parts: Int[Array, "steps 2 width"]) -> Array:
    """Extend a list in steps, by values that are each the sum of two earlier ones.

    This is linear. Its transpose is written out, as autodiff would copy the list in every step.
    """
    return jax.lax.custom_linear_solve(
        lambda values: values - jnp.pad(take(values, parts).sum(1).ravel(), (len(given), 0)),
        jnp.pad(given, (0, parts.size // 2)),
        lambda _, values: _add_up(values, parts),
        lambda _, values: hand_down(values, parts),
    )


def segments_of(choices: Choices, network: Network, search: Search) -> Segments:
    """The chosen routes as segments. A climb that leads nowhere is made of `ABSENT` slots."""
    (count, height), ways = search.lines.shape, choices.detour.shape[-1]
    way, terminal = np.arange(ways, dtype=np.int32), np.arange(count, dtype=np.int32)
    detour, came_from, summit = (choice.astype(jnp.int32) for choice in choices)
    terms = jnp.swapaxes(network.detours, 2, 3)
    joined = jnp.take_along_axis(terms, detour[:, None], 3, mode="promise_in_bounds")
    shortcuts = ways * joined + np.stack([way[::-1], way])[:, None]

    def place(terminal: Any, depth: Any, way: Any) -> Array:
        """A climb's place in the list, deepest first."""
        own = ways * len(network.pivot) + ((height - 1 - depth) * count + terminal) * ways + way
        return jnp.where(depth == jnp.asarray(search.depth)[terminal], ways * FREE, own)

    climber, depth = terminal[:, None, None], np.arange(height, dtype=np.int32)[:, None]
    last_entry = search.slots[search.lines[climber, came_from], depth]
    climbs = jnp.stack([place(climber, came_from, way), ways * last_entry + way])
    climbs = jnp.where(came_from == depth, ABSENT, climbs).transpose(2, 0, 1, 3)[::-1]
    up = place(terminal[: search.origins, None], summit, 0)
    down = place(terminal[search.origins :], summit, ways - 1)
    return Segments(
        shortcuts.reshape(len(shortcuts), 2, -1),
        climbs.reshape(height, 2, -1),
        jnp.stack([up, down]),
    )


def segment_sums(segments: Segments, given: Float[Array, " given"]) -> Float[Array, " segments"]:
    """The sum along every segment, from the values of those that have no parts."""
    return _accumulate(_accumulate(given, segments.shortcuts), segments.climbs)


def sums_along(choices: Choices, values: Array, network: Network, search: Search) -> Array:
    """The sum of the pairs' values along each chosen route."""
    segments = segments_of(choices, network, search)
    sums = segment_sums(segments, given_slots(network, values).ravel())
    return take(sums, segments.routes[0]) + take(sums, segments.routes[1])


@jax.custom_jvp
def _cheapest(log_weights: Array, network: Network, search: Search) -> Array:
    return search_routes(log_weights, network, search)[0]


@_cheapest.defjvp
def _tangent(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    # Once the routes are chosen, their log weights are linear in the links'. Where routes tie,
    # the derivative is that of one of them, and always the same one.
    log_weights, network, search = primals
    untied = break_ties(jax.lax.stop_gradient(log_weights), network)
    best, choices = search_routes(untied, network, search)
    connected = best > NO_ROUTE / 2
    best, slope = (sums_along(choices, x, network, search) for x in (log_weights, tangents[0]))
    return jnp.where(connected, best, NO_ROUTE), jnp.where(connected, slope, 0)


def log_cheapest_routes(
    network: Network, log_weights: Float[Array, " pairs"] | Float[Array, "pairs 2"], search: Search
) -> Float[Array, "origins destinations"]:
    """The largest sum of log weights from each terminal to each. None may be above 0.

    `log_weights` and `NO_ROUTE` are as in `log_route_sums`.
    """
    network, search = jax.tree.map(jnp.asarray, (network, search))
    return _cheapest(by_direction(log_weights), network, search)
