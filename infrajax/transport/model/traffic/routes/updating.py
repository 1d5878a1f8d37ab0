"""After a route search: drop unused routes from the store, add cheaper ones, and lay it out."""

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from infrajax.transport.model.roads.routes import Routing
from infrajax.transport.model.routing.cheapest import Segments, hand_down
from infrajax.transport.model.routing.elimination import take
from infrajax.transport.model.routing.network import FIRST_PAIR, FREE
from infrajax.transport.model.traffic.routes.store import (
    EMPTY,
    MISSING,
    Cells,
    Count,
    Joins,
    PerPair,
    RouteStore,
    Sizes,
    Switches,
    Way,
    add_at,
    repeat,
    starting_with,
)

Flag = Bool[Array, ""]
_CONSTANTS = 2 * FIRST_PAIR  # segments, one for each direction of the constant slots
_MOST_LEVELS = 1024
_LEAST_GAIN = 0.1  # of the mean, for a new way to be stored
_NOWHERE = 2**31 - 1


class Cheapest(NamedTuple):
    """What one class's search found. Its segments are those of `Segments`, then its arcs."""

    segments: Segments
    arc: Int[Array, " directed_pairs"]  # the cheapest of those that are parallel
    cost: Float[Array, " segments"]  # infinite where there is no route
    od_cost: Float[Array, " od_pairs"]


class Update(NamedTuple):
    store: RouteStore
    rerouted: Flag  # whether some flow had no open route, and was put on the cheapest
    full: Flag


def _round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


def store_sizes(routers: Sequence[Routing]) -> Sizes:
    """Enough for most networks, times the routers' largest `store_scale`."""
    arcs, wide = len(routers[0].slot), routers[0].network.by_levels
    scale = max(router.store_scale for router in routers)
    shortcuts = [2 * len(router.network.pivot) for router in routers]
    climbs = [2 * router.search.lines.size for router in routers if router.search is not None]
    od_pairs = tuple(len(router.origins) * len(router.destinations) for router in routers)
    switches = scale * (
        3 * sum(od_pairs) // 4 + sum(climbs) // 8 + len(routers) * (arcs // 8 + 512)
    )
    switch_width = switches if wide else min(switches, 2048)
    joins = 3 * arcs * len(routers) // 2 + 3 * sum(climbs) // 4 + 1024
    width = 2 ** min(max(joins.bit_length() - (5 if wide else 8), 4), 16 if wide else 9)
    return Sizes(
        arcs=arcs,
        segments=tuple(a + b + arcs for a, b in zip(shortcuts, climbs, strict=True)),
        od_pairs=od_pairs,
        blocks=_round_up(scale * (joins // width + 96), 16),
        width=width,
        switches=_round_up(switches, switch_width),
        switch_width=switch_width,
        by_levels=wide,
    )


def empty_store(sizes: Sizes, dtype: jnp.dtype) -> RouteStore:
    """No OD pair has a route yet."""
    none, zero = jnp.zeros(sizes.switches, jnp.int32), jnp.int32(0)
    way, shape = Way(none, none, none + _NOWHERE), (sizes.blocks, sizes.width)
    parts = jnp.zeros((sizes.blocks, 2, sizes.width), jnp.int32)
    return RouteStore(
        jnp.full((2, sum(sizes.segments + sizes.od_pairs)), MISSING, jnp.int32),
        jnp.zeros(sum(sizes.segments), jnp.int32),
        Joins(parts[:, 0], parts, jnp.zeros(shape, dtype), zero, zero),
        Switches(
            none,
            jnp.arange(len(none), dtype=jnp.int32),
            way,
            way,
            jnp.zeros(sizes.switches, dtype),
            zero,
        ),
        sizes,
    )


def enlarged(store: RouteStore, sizes: Sizes) -> RouteStore:
    """The same routes in a store of at least these sizes."""
    if sizes.switches <= store.sizes.switches:
        return store
    empty = empty_store(sizes, store.joins.share.dtype)
    joins, switches = starting_with((empty.joins, empty.switches), (store.joins, store.switches))
    return RouteStore(store.main, store.cell, joins, switches, sizes)


def _starts(sizes: Sizes) -> list[int]:
    return [0, *accumulate(sizes.segments)][:-1]


def _cheapest_ways(found: Sequence[Cheapest], sizes: Sizes) -> tuple[Array, Array]:
    """The two parts and the cost of every segment and OD pair, numbered as in the store."""
    inner, outer = [], []
    for own, start, count in zip(found, _starts(sizes), sizes.segments, strict=True):

        def renumbered(parts: Array, start: int = start) -> Array:
            constant = jnp.where(parts // 2 == FREE, EMPTY, MISSING)
            return jnp.where(parts < _CONSTANTS, constant, start + parts).reshape(2, -1)

        arc = start + count - sizes.arcs + own.arc
        inner += [
            jnp.zeros((2, _CONSTANTS), jnp.int32),
            jnp.stack([jnp.full_like(arc, EMPTY), arc]),
            renumbered(own.segments.shortcuts.swapaxes(0, 1)),
            renumbered(own.segments.climbs.swapaxes(0, 1)),
            jnp.zeros((2, sizes.arcs), jnp.int32),
        ]
        outer.append(renumbered(own.segments.routes))
    cost = jnp.concatenate([own.cost for own in found] + [own.od_cost for own in found])
    cost = cost.at[EMPTY].set(0).at[MISSING].set(jnp.inf)
    return jnp.where(jnp.isfinite(cost), jnp.hstack(inner + outer), MISSING), cost


def _leaf_cells(sizes: Sizes) -> Int[Array, " segments"]:
    """The cell of each segment that is an arc, and 0 for the others."""
    arcs = jnp.arange(1, sizes.leaves, dtype=jnp.int32).reshape(-1, sizes.arcs)
    pads = [(count - sizes.arcs, 0) for count in sizes.segments]
    return jnp.concatenate([jnp.pad(own, pad) for own, pad in zip(arcs, pads, strict=True)])


def _positions(chosen: Bool[Array, " items"], size: int) -> tuple[Int[Array, " size"], Count]:
    """The indices of the first `size` chosen items, padded with 0, and how many were chosen."""
    counted = jnp.cumsum(chosen, dtype=jnp.int32)
    places, items = jnp.where(chosen, counted - 1, size), jnp.arange(len(chosen), dtype=jnp.int32)
    return jnp.zeros(size, jnp.int32).at[places].set(items, mode="drop"), counted[-1]


def _shares(flow: Float[Array, " owners"], store: RouteStore) -> Float[Array, " owners"]:
    """The flows of segments and OD pairs over their class's demand, whatever its unit."""
    counts = store.sizes.segments + store.sizes.od_pairs
    parts = jnp.split(flow, list(accumulate(counts))[:-1])
    totals = [part.sum().clip(jnp.finfo(flow.dtype).tiny) for part in parts[len(parts) // 2 :]]
    return jnp.concatenate([part / total for part, total in zip(parts, 2 * totals, strict=True)])


def _most_useful(gain: Array, free: Count) -> Bool[Array, " items"]:
    """About the `free` largest of the positive gains, to the nearest power of two."""
    rank = jnp.frexp(gain.max())[1] - jnp.frexp(gain)[1]
    rank = jnp.where(gain > 0, rank.clip(0, 62), 63)
    counts = add_at(jnp.zeros(64, jnp.int32), rank, jnp.ones_like(rank))
    return (gain > 0) & (rank <= jnp.sum(counts.cumsum() <= free).astype(jnp.int32))


def _reached(
    main: Array, switches: Switches, found: Sequence[Cheapest], sizes: Sizes
) -> tuple[Bool[Array, " segments"], Bool[Array, " segments"]]:
    """Whether each segment is a part of some route, and whether of some switch."""
    segments, sides = (
        sum(sizes.segments),
        jnp.stack([*switches.alternative[:2], *switches.main[:2]]),
    )
    # One pass finds both, as no sum of the small marks comes near a large one.
    marks = jnp.zeros(segments, jnp.float32).at[main[:, segments:]].set(1e-20).at[sides].set(1)
    reached = []
    for own, start, count in zip(found, _starts(sizes), sizes.segments, strict=True):
        first, end = start + _CONSTANTS + len(own.arc), start + count - sizes.arcs
        parts, through = (main[:, first:end] - start).clip(0), marks[start:end]
        steps = own.segments.shortcuts, own.segments.climbs
        pieces = jnp.split(parts, [steps[0].size // 2], axis=1)
        shortcuts, climbs = (
            x.reshape(2, len(like), -1).swapaxes(0, 1)
            for x, like in zip(pieces, steps, strict=True)
        )
        through = hand_down(hand_down(through, climbs), shortcuts, len(through) - climbs.size // 2)
        reached.append(jnp.pad(through, (0, sizes.arcs)))
    marks = jnp.concatenate(reached)
    return marks > 0, marks > 0.5


def _levels(whole: Array, parts: Array, count: Count, sizes: Sizes) -> Int[Array, " joins"]:
    """For each join, the longest chain of joins from its segment down to an arc."""
    width = len(whole) if sizes.by_levels else sizes.width * 8

    def raise_block(block: Count, level: Array) -> Array:
        own, (left, right) = (
            jax.lax.dynamic_slice_in_dim(x, block * width, width, -1) for x in (whole, parts)
        )
        above = jnp.where(own > 0, 1 + jnp.maximum(take(level, left), take(level, right)), 0)
        return level.at[own.astype(jnp.uint32)].max(above, mode="promise_in_bounds")

    def sweep(state: tuple[Array, Array, Count]) -> tuple[Array, Array, Count]:
        blocks = -(-count // width)
        level = (
            raise_block(jnp.int32(0), state[0])
            if sizes.by_levels
            else repeat(blocks, raise_block, state[0], False)
        )
        return level, state[2], level.sum(dtype=jnp.int32)

    start = jnp.zeros(len(whole) + 1, jnp.int32), jnp.int32(-1), jnp.int32(0)
    return take(jax.lax.while_loop(lambda s: s[1] != s[2], sweep, start)[0], whole)


def _places(level: Array, early: Array, sizes: Sizes) -> tuple[Int[Array, " joins"], Count, Count]:
    """A place for each join such that every level starts a block, with the `early` joins first.

    Also gives the blocks that all take, and that the early ones do.
    """
    last, numbers = 2 * _MOST_LEVELS, jnp.arange(len(level), dtype=jnp.int32)
    stage = jnp.where(level > 0, level.clip(max=_MOST_LEVELS) - 1 + _MOST_LEVELS * ~early, last)
    stage = stage.astype(jnp.int32)
    counts = add_at(jnp.zeros(last + 1, jnp.int32), stage, jnp.ones_like(stage))
    blocks = (-(-counts // sizes.width)).at[-1].set(0)
    ends = blocks.cumsum(dtype=jnp.int32)
    shift = sizes.width * (ends - blocks) - (counts.cumsum(dtype=jnp.int32) - counts)
    if len(level) * (last + 1) < 2**32:  # one key sorts several times faster than a pair
        keys = stage.astype(jnp.uint32) * len(level) + numbers.astype(jnp.uint32)
        order = jnp.sort(keys, stable=False) % len(level)
    else:
        order = jnp.argsort(stage)
    places = jnp.zeros_like(stage).at[order].set(numbers) + take(shift, stage)
    total = jnp.where(level.max() > _MOST_LEVELS, _NOWHERE, ends[-1])
    return jnp.where(level > 0, places, _NOWHERE), total, ends[_MOST_LEVELS - 1]


def _laid_out(
    main: Array, switches: Switches, found: Sequence[Cheapest], sizes: Sizes
) -> tuple[RouteStore, Flag]:
    """The store of these ways, and whether its joins overflow."""
    segments, size = sum(sizes.segments), sizes.blocks * sizes.width
    alternative, owner = jnp.stack(switches.alternative[:2]), switches.owner
    inner = switches.real & (owner < segments)
    used, switched = _reached(main, switches, found, sizes)
    used = used.at[jnp.where(inner, owner, segments)].set(True, mode="drop")
    (left, right), every = main[:, :segments], jnp.arange(segments, dtype=jnp.int32)

    # A segment that is made in one way from one part shares that part's cell.
    splits = jnp.zeros(segments, bool).at[jnp.where(inner, owner, segments)].set(True, mode="drop")
    joined = splits | ((left > MISSING) & (right > MISSING))
    leaf = _leaf_cells(sizes)
    same = jnp.where(joined | (leaf > 0), every, jnp.maximum(left, right))
    same = jax.lax.fori_loop(0, 4, lambda _, same: take(same, same), same.at[MISSING].set(EMPTY))

    chosen = jnp.concatenate([used & joined, inner])
    source, count = _positions(chosen, size)
    real, is_main = jnp.arange(size) < count, source < segments
    whole = jnp.where(is_main, source, take(owner, (source - segments).clip(0)))
    parts = take(same, take(jnp.hstack([main[:, :segments], alternative]).T, source).T)
    numbers = jnp.arange(1, size + 1, dtype=jnp.int32)
    mains = jnp.where(real & is_main, source, segments)
    number = jnp.zeros(segments, jnp.int32).at[mains].set(numbers, mode="drop")
    level = _levels(take(number, whole) * real, take(number, parts), count.clip(max=size), sizes)
    places, blocks, early = _places(level, take(switched, whole), sizes)

    place = jnp.full(len(chosen), _NOWHERE, jnp.int32)
    place = place.at[jnp.where(real, source, len(chosen))].set(places, mode="drop")
    own_cell = jnp.where(place[:segments] < size, sizes.leaves + place[:segments], leaf)
    cell = take(own_cell, same)
    rows = jnp.stack([take(own_cell, whole), *take(own_cell, parts)], axis=1)
    rows = jnp.zeros((size, 3), jnp.int32).at[places].set(rows, mode="drop")
    rows = rows.reshape(sizes.blocks, sizes.width, 3).swapaxes(1, 2)
    share = (rows[:, 0] > 0).astype(switches.share.dtype)
    joins = Joins(rows[:, 0], rows[:, 1:], share, *jnp.stack([blocks, early]).clip(0, sizes.blocks))
    main_join = jnp.where(inner, take(place, jnp.minimum(owner, segments - 1)), _NOWHERE)
    switches = switches._replace(
        alternative=switches.alternative._replace(join=place[segments:]),
        main=switches.main._replace(join=main_join),
    )
    store = RouteStore(main, cell, joins, switches, sizes).with_switches(switches)
    return store, (count > size) | (blocks > sizes.blocks)


def update(
    store: RouteStore, flows: Cells, demand: PerPair, found: Sequence[Cheapest], stalled: Flag
) -> Update:
    """Keep the ways that carry flow, and add each cheapest way that beats all of its owner's.

    The new ways that would save least, or do not fit, wait for a later search. Most never return,
    since the others make the same ties. But a cheaper route may need the new way of a segment that
    carries almost nothing today. So once the solve has `stalled`, none waits.
    """
    sizes, old = store.sizes, store.switches
    best, cost = _cheapest_ways(found, sizes)
    flow = jnp.concatenate([jnp.where(store.cell > 0, take(flows, store.cell), 0), demand])
    shares, eps = _shares(flow, store), jnp.finfo(cost.dtype).eps
    flow = jnp.where(stalled & (shares < eps / 1000), 0, flow)  # left behind by rounding
    is_arc = jnp.pad(_leaf_cells(sizes) > 0, (0, len(demand)))

    by_main = take(cost, store.main[0]) + take(cost, store.main[1])
    stays = (flow > 0) & jnp.isfinite(by_main) & ~is_arc
    by_alternative = take(cost, old.alternative.left) + take(cost, old.alternative.right)
    carries = old.real & (old.share > 0) & take(stays, old.owner)
    kept = carries & jnp.isfinite(by_alternative)
    rerouted = jnp.any((flow > 0) & ~stays & ~is_arc & (store.main != best).any(0))
    main = jnp.where(stays, store.main, best)

    known = by_main.at[old.owner].min(jnp.where(kept, by_alternative, jnp.inf))
    cheaper = stays & (known * (1 - 16 * eps) > cost)
    gain = jnp.where(cheaper, shares * (1 - cost / jnp.where(cheaper, known, 1)), 0)
    gain = jnp.where(stalled | (gain * cheaper.sum() > _LEAST_GAIN * gain.sum()), gain, 0)
    free = sizes.switches - kept.sum(dtype=jnp.int32)
    source, count = _positions(jnp.concatenate([kept, _most_useful(gain, free)]), sizes.switches)

    numbers = jnp.arange(sizes.switches, dtype=jnp.int32)
    real, is_old = numbers < count, source < sizes.switches
    was, new = jnp.where(is_old, source, 0), jnp.where(is_old, 0, source - sizes.switches)
    owner = jnp.where(is_old, take(old.owner, was), new) * real
    first = jnp.full(len(cost), sizes.switches, jnp.int32).at[owner].min(numbers)
    sides = [
        jnp.where(is_old, take(before, was), take(now, new)) * real
        for before, now in zip(old.alternative[:2], best, strict=True)
    ]
    switches = Switches(
        owner,
        jnp.where(real, take(first, owner), numbers),
        Way(sides[0], sides[1], numbers),
        Way(take(main[0], owner) * real, take(main[1], owner) * real, numbers),
        jnp.where(real & is_old, take(old.share, was), 0),
        count.clip(max=sizes.switches),
    )
    store, overflows = _laid_out(main, switches, found, sizes)
    crowded = (free <= sizes.switches // 32) & (cheaper.sum() > 4 * free)
    return Update(store, rerouted | jnp.any(carries & ~kept), overflows | crowded)
