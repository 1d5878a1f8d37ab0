"""The routes in use, stored so that OD pairs share what their routes have in common.

The route search builds every route from *segments*: an arc, or two shorter segments joined. Here
each segment, and each OD pair, has a main way of being made, and may have alternatives that take a
share of its flow. An alternative less the main way is a *switch*, and one switch moves the traffic
of all OD pairs that pass through its segment. So a switch takes a few numbers however long its
routes are, and every choice of shares serves the demand.

The segments that routes use are laid out in levels, as *cells*. One pass up the levels sums arc
costs along all routes, and one pass down loads flows onto the arcs. All classes share one store.
"""

import functools
from collections.abc import Callable
from itertools import accumulate
from typing import NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from infrajax.transport.model.routing.elimination import take

State = TypeVar("State")
Cells = Float[Array, " cells"]
PerSwitch = Float[Array, " switches"]
PerPair = Float[Array, " od_pairs"]  # of all classes in turn
ByClass = Float[Array, "classes arcs"]
Count = Int[Array, ""]

EMPTY, MISSING = 0, 1  # the segment of no length, and that of no connection; both have cell 0
_STEPS_PER_WAIT = 16


class Sizes(NamedTuple):
    """The static dimensions of a store."""

    arcs: int
    segments: tuple[int, ...]  # of each class
    od_pairs: tuple[int, ...]  # of each class; they are numbered after all the segments
    blocks: int
    width: int  # of a block of joins
    switches: int
    switch_width: int
    by_levels: bool

    @property
    def leaves(self) -> int:
        """The cells that are not joins: cell 0, then each class's arcs."""
        return 1 + len(self.segments) * self.arcs

    @property
    def cells(self) -> int:
        return self.leaves + self.blocks * self.width

    @property
    def bytes_needed(self) -> int:
        """About the peak of a solve in 64 bits."""
        return 300 * self.switches + 200 * self.cells + 100 * sum(self.segments + self.od_pairs)


class Joins(NamedTuple):
    """Each way of making a segment in use. A block reads only cells of earlier blocks."""

    whole: Int[Array, "blocks width"]
    parts: Int[Array, "blocks 2 width"]
    share: Float[Array, "blocks width"]
    blocks: Count  # in use
    under_switches: Count  # the first blocks, which are all that the switches are made of


class Way(NamedTuple):
    """One side of each switch."""

    left: Int[Array, " switches"]
    right: Int[Array, " switches"]
    join: Int[Array, " switches"]  # its place among the joins; out of range for an OD pair's


class Switches(NamedTuple):
    owner: Int[Array, " switches"]  # the segment or OD pair
    first: Int[Array, " switches"]  # the owner's first switch
    alternative: Way
    main: Way
    share: PerSwitch  # of the owner's flow that takes the alternative
    used: Count

    @property
    def real(self) -> Bool[Array, " switches"]:
        return jnp.arange(len(self.share)) < self.used

    def by_owner(self, values: PerSwitch) -> PerSwitch:
        """For each switch, the sum over all of its owner's."""
        return take(add_at(jnp.zeros_like(values), self.first, values), self.first)

    @property
    def main_share(self) -> PerSwitch:
        rest = 1 - self.by_owner(self.share)
        return jnp.where(rest > 8 * jnp.finfo(rest.dtype).eps, rest, 0)


def add_at(table: Array, rows: Array, values: Array) -> Array:
    """Add at indices that are known to be valid."""
    rest = tuple(range(1, table.ndim))
    axes = jax.lax.ScatterDimensionNumbers(rest, (0,), (0,))
    values = jnp.broadcast_to(values, rows.shape + table.shape[1:]).reshape(-1, *table.shape[1:])
    return jax.lax.scatter_add(table, rows.reshape(-1, 1), values, axes, mode="promise_in_bounds")


def add_rows(rows: Array) -> Array:
    """The sum over a short first axis. On a CPU, a reduction over one is many times slower."""
    return functools.reduce(jnp.add, list(rows))


def starting_with(longer: State, shorter: State) -> State:
    """The arrays of `shorter`, each continued by the rest of that in `longer`."""
    return jax.tree.map(lambda a, b: a.at[: len(b)].set(b) if a.ndim else b, longer, shorter)


def repeat(count: Count, step: Callable[[Count, State], State], state: State, wide: bool) -> State:
    """A loop of `count` steps. If `wide`, it runs on to a multiple of 16, so padding must be idle.

    An accelerator makes the host wait at each test of a bound that is not known at compilation.
    """
    if not wide:
        return jax.lax.fori_loop(jnp.int32(0), count, step, state)

    def several(group: Count, state: State) -> State:
        steps = group * _STEPS_PER_WAIT + jnp.arange(_STEPS_PER_WAIT, dtype=jnp.int32)
        return jax.lax.scan(lambda state, number: (step(number, state), None), state, steps)[0]

    return jax.lax.fori_loop(jnp.int32(0), -(-count // _STEPS_PER_WAIT), several, state)


def _row(table: Array, number: Count) -> Array:
    return jax.lax.dynamic_index_in_dim(table, number.astype(jnp.uint32), keepdims=False)


class RouteStore(eqx.Module):
    """Routes with their shares of the flow. `main` and the switches' ways hold segments."""

    main: Int[Array, "2 segments_and_od_pairs"]
    cell: Int[Array, " segments"]  # 0 for a segment that no route uses
    joins: Joins
    switches: Switches
    sizes: Sizes = eqx.field(static=True)

    def _blocks(self, whole_routes: bool) -> Count:
        return self.joins.blocks if whole_routes else self.joins.under_switches

    def sums(
        self, values: Float[Array, "classes arcs ..."], whole_routes: bool = False
    ) -> Float[Array, "cells ..."]:
        """The mean, by flow, of the sum of arcs' values along each segment that a switch uses."""
        sizes, joins, rest = self.sizes, self.joins, values.shape[2:]

        def step(block: Count, sums: Array) -> Array:
            (left, right), share = _row(joins.parts, block), _row(joins.share, block)
            both = (take(sums, left) + take(sums, right)) * share.reshape(-1, *(1 for _ in rest))
            return add_at(sums, _row(joins.whole, block), both)

        # Without the barrier this compiles to a `pad`, which is ten times slower on a CPU.
        sums = jax.lax.optimization_barrier(jnp.zeros((sizes.cells, *rest), values.dtype))
        sums = jax.lax.dynamic_update_slice_in_dim(sums, values.reshape(-1, *rest), 1, 0)
        return repeat(self._blocks(whole_routes), step, sums, sizes.by_levels)

    def _spread(self, flows: Cells, whole_routes: bool) -> Cells:
        """The flow through every cell, from that which enters at each. It is `sums` transposed."""
        joins, count = self.joins, self._blocks(whole_routes)

        def step(done: Count, flows: Cells) -> Cells:
            block = jnp.maximum(count - 1 - done, 0)
            own = take(flows, _row(joins.whole, block)) * _row(joins.share, block)
            own = jnp.where(done < count, own, 0)
            return add_at(flows, _row(joins.parts, block), own)

        return repeat(count, step, flows, self.sizes.by_levels)

    def for_all(self, values: Float[Array, "arcs ..."]) -> Float[Array, "classes arcs ..."]:
        return jnp.broadcast_to(values, (len(self.sizes.segments), *values.shape))

    def by_class(self, values: PerPair) -> list[Array]:
        return jnp.split(values, list(accumulate(self.sizes.od_pairs))[:-1])

    def on_arcs(self, flows: Cells) -> ByClass:
        return flows[1 : self.sizes.leaves].reshape(-1, self.sizes.arcs)

    @property
    def sides(self) -> Int[Array, "4 switches"]:
        """The cells of each switch: its alternative's two, then the main way's."""
        alternative, main = self.switches.alternative, self.switches.main
        return take(self.cell, jnp.stack([*alternative[:2], *main[:2]]))

    def _over_switches(self, step: Callable[[Count, Array], Array], state: Array) -> Array:
        width = self.sizes.switch_width
        if width == self.sizes.switches:
            return step(jnp.uint32(0), state)
        blocks = (-(-self.switches.used // width)).astype(jnp.uint32)
        return jax.lax.fori_loop(0 * blocks, blocks, lambda n, x: step(n * width, x), state)

    def differences(self, sides: Array, sums: Array) -> Array:
        """D · values: along each alternative less along its main way, given the values' `sums`."""

        def step(first: Count, found: Array) -> Array:
            a, b, c, d = jax.lax.dynamic_slice_in_dim(sides, first, self.sizes.switch_width, 1)
            block = (take(sums, a) + take(sums, b)) - (take(sums, c) + take(sums, d))
            return jax.lax.dynamic_update_slice_in_dim(found, block, first, 0)

        return self._over_switches(step, jnp.zeros((sides.shape[1], *sums.shape[1:]), sums.dtype))

    def moved(self, sides: Array, amounts: PerSwitch, entering: Cells | None = None) -> Cells:
        """D′ · amounts: the change in every cell's flow if these move to the alternatives."""
        width = self.sizes.switch_width

        def step(first: Count, flows: Cells) -> Cells:
            own = jax.lax.dynamic_slice_in_dim(amounts, first, width)
            cells = jax.lax.dynamic_slice_in_dim(sides, first, width, 1)
            return add_at(add_at(flows, cells[:2], own), cells[2:], -own)

        flows = jnp.zeros(self.sizes.cells, amounts.dtype) if entering is None else entering
        return self._spread(self._over_switches(step, flows), entering is not None)

    def od_flows(self, demand: PerPair) -> PerSwitch:
        """The demand of each switch's owner, or 0 where that is a segment."""
        pair = self.switches.owner - len(self.cell)
        return jnp.where(pair >= 0, take(demand, pair.clip(0)), 0)

    def load(self, demand: PerPair) -> Cells:
        """The flow through every cell."""
        ends = take(self.cell, self.main[:, len(self.cell) :])
        entering = add_at(jnp.zeros(self.sizes.cells, demand.dtype), ends, demand)
        return self.moved(self.sides, self.switches.share * self.od_flows(demand), entering)

    def od_sums(self, values: ByClass) -> PerPair:
        """The mean sum of arcs' values along each OD pair's routes. It is `load` transposed."""
        sums, ends = self.sums(values, True), take(self.cell, self.main[:, len(self.cell) :])
        pair, by_main = self.switches.owner - len(self.cell), add_rows(take(sums, ends))
        extra = self.switches.share * self.differences(self.sides, sums)
        return add_at(by_main, pair.clip(0), jnp.where(pair >= 0, extra, 0))

    def owner_flows(self, flows: Cells, demand: PerPair) -> PerSwitch:
        """The flow that each switch's owner has to share out."""
        owner, segments = self.switches.owner, len(self.cell)
        inside = take(flows, take(self.cell, jnp.minimum(owner, segments - 1)))
        return (
            jnp.where(owner < segments, inside.clip(0), self.od_flows(demand)) * self.switches.real
        )

    @property
    def switch_class(self) -> Int[Array, " switches"]:
        owner, sizes, end = self.switches.owner, self.sizes, 0
        passed = jnp.zeros_like(owner)
        for size in sizes.segments + sizes.od_pairs:
            end += size
            passed += owner >= end
        return passed % len(sizes.segments)

    def with_switches(self, switches: Switches) -> "RouteStore":
        """With other shares, which the joins take up."""
        places = jnp.concatenate([switches.alternative.join, switches.main.join])
        shares = jnp.concatenate([switches.share, switches.main_share])
        share = self.joins.share.ravel().at[places].set(shares, mode="drop")
        joins = self.joins._replace(share=share.reshape(self.joins.share.shape))
        return RouteStore(self.main, self.cell, joins, switches, self.sizes)

    def first_switches(self, size: int) -> "RouteStore":
        """With space for only this many switches, which must be enough."""
        switches = jax.tree.map(lambda leaf: leaf[:size] if leaf.ndim else leaf, self.switches)
        sizes = self.sizes._replace(switches=size)
        return RouteStore(self.main, self.cell, self.joins, switches, sizes)

    def with_least_padding(self, work: Callable[[int], State]) -> State:
        """Call `work` with a size for `first_switches`. Near equilibrium most are padding."""
        sizes = self.sizes
        small = sizes.switches // 6 // sizes.switch_width * sizes.switch_width
        if small < 4 * sizes.switch_width:
            return work(sizes.switches)
        fits = self.switches.used <= small
        return jax.lax.cond(fits, lambda: work(small), lambda: work(sizes.switches))
