"""Traffic on cheapest routes, where nobody can gain by changing route (Wardrop, 1952).

The solution is a mix of *trees*: loadings in which every journey takes one route. Each step adds
the cheapest tree, and finds the mix that minimises Beckmann's objective by Newton's method. That is
the simplicial decomposition of Hearn, Lawphongpanich and Ventura (1987).
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from infrajax.transport.model.parameters import Scalar
from infrajax.transport.model.routing.cheapest import Choices, search_routes, sums_along
from infrajax.transport.model.traffic.problem import (
    Delay,
    Pairs,
    PerArc,
    UserClass,
    journey_costs,
    total_cost,
)

Weights = Float[Array, " trees"]
_UNUSABLE = 2**30
_BLOCK = 4096  # arcs


class Tree(NamedTuple):
    choices: Choices
    arc: Int[Array, "pairs 2"]  # the cheapest among parallel ones


class Mix(NamedTuple):
    trees: Tree
    flows: Float[Array, "trees arcs"]
    weights: Weights
    age: Int[Array, " trees"]  # in steps; `_UNUSABLE` where the flows do not serve the demand

    @property
    def newest(self) -> Int[Array, ""]:
        return jnp.argmin(self.age % _UNUSABLE)

    def only(self, usable: Array) -> "Mix":
        weights = self.weights * usable
        weights /= jnp.where(weights.any(), weights.sum(), 1)
        return self._replace(weights=weights, age=jnp.where(usable, self.age, self.age | _UNUSABLE))

    @property
    def flow(self) -> PerArc:
        return self.weights @ self.flows


def cheapest_tree(vehicles: UserClass, cost: PerArc) -> tuple[Pairs, Tree]:
    """Each journey's least cost, and the routes that have it."""
    router, weights = vehicles.router, vehicles.log_weights(cost)
    assert router.search is not None
    best, choices = search_routes(weights, router.network, router.search)
    # The compiler may work a cost out twice, and round it differently.
    wins = vehicles.open & (
        cost * (1 - 64 * jnp.finfo(cost.dtype).eps) <= -weights.ravel()[router.slot]
    )
    arcs = jnp.where(wins, jnp.arange(len(cost), dtype=jnp.int32), 0)
    chosen = jnp.zeros(weights.size, jnp.int32).at[router.slot].max(arcs)
    return journey_costs(best), Tree(choices, chosen.reshape(-1, 2))


def costs_along(vehicles: UserClass, tree: Tree, cost: PerArc) -> Pairs:
    router: Any = vehicles.router
    return sums_along(tree.choices, cost[tree.arc], router.network, router.search)


def load(vehicles: UserClass, tree: Tree, demand: Pairs) -> PerArc:
    """The flows when all journeys follow the tree."""
    along = jax.linear_transpose(lambda cost: costs_along(vehicles, tree, cost), vehicles.base)
    return along(demand)[0]


def empty(vehicles: UserClass) -> Mix:
    arcs = len(vehicles.base)
    count = min(96 if arcs < 20_000 else 64, 8 + arcs)
    one = jax.eval_shape(lambda: cheapest_tree(vehicles, vehicles.base)[1])
    trees = jax.tree.map(lambda leaf: jnp.zeros((count, *leaf.shape), leaf.dtype), one)
    flows = jnp.zeros((count, arcs), vehicles.base.dtype)
    return Mix(trees, flows, flows[:, 0], jnp.full(count, _UNUSABLE, jnp.int32))


def resumed(vehicles: UserClass, mix: Mix) -> Mix:
    """A mix from other roads, without the trees that use one which is now closed."""
    return mix.only(~jnp.any((mix.flows != 0) & ~vehicles.open, axis=1))


def with_demand(vehicles: UserClass, mix: Mix, old: Pairs, new: Pairs) -> Mix:
    """The same routes under another demand. None serves a journey that had none."""
    change = new - old
    kept = mix.only((mix.weights > 0) & ~jnp.any((new > 0) & (old == 0)))
    weights, age = (jnp.where(change.any(), *pair) for pair in zip(kept[2:], mix[2:], strict=True))
    order = jnp.argsort(-weights)

    def reload(rank: Array, flows: Array) -> Array:
        tree = jax.tree.map(lambda leaf: leaf[order[rank]], mix.trees)
        return flows.at[order[rank]].add(load(vehicles, tree, change))

    count = jnp.sum(weights > 0) * change.any()
    return Mix(mix.trees, jax.lax.fori_loop(0, count, reload, mix.flows), weights, age)


def _on_simplex(curvature: Array, slope: Weights, start: Weights, allowed: Array) -> Weights:
    """The minimum of a quadratic around `start` among mixes of `allowed` trees, by active sets."""
    eps, free = jnp.finfo(slope.dtype).eps, start > 0
    unit = jnp.max(allowed * (jnp.diag(curvature) + jnp.abs(slope))) + jnp.finfo(slope.dtype).tiny
    curvature, slope = curvature / unit, slope / unit
    worthwhile = 1e-3 * jnp.max(-slope * allowed)

    def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
        weights, free, _, count = state
        ones, gradient = free.astype(slope.dtype), slope + curvature @ (weights - start)
        matrix = jnp.outer(ones, ones) * (curvature + 1) + jnp.diag(jnp.where(free, 100 * eps, 1))
        downhill, spread = jnp.linalg.solve(matrix, jnp.column_stack([ones * gradient, ones])).T
        price = downhill.sum() / spread.sum()
        move = price * spread - downhill
        room = jnp.where(free & (move < 0), -weights / move, jnp.inf)
        blocked, first = room.min() < 1, jnp.arange(len(free)) == room.argmin()
        weights = jnp.where(blocked & first, 0, weights + jnp.minimum(room.min(), 1) * move).clip(0)
        gain = jnp.where(allowed & ~free, price - gradient - curvature @ move, 0)
        enters = (gain > worthwhile) & (jnp.arange(len(free)) == gain.argmax())
        free = jnp.where(blocked, free & ~first, free | enters)
        return weights, free, ~blocked & ~enters.any(), count + 1

    state: tuple[Array, ...] = start, free, jnp.array(False), jnp.int32(0)
    weights = jax.lax.while_loop(lambda s: ~s[2] & (s[3] < 40), step, state)[0]
    return jnp.where(jnp.isfinite(weights).all(), weights / weights.sum(), start)


def _step_length(vehicles: UserClass, delay: Delay, volume: PerArc, move: PerArc) -> Scalar:
    """How far to go along a change in the flows, up to all the way."""
    falling = jnp.abs(move @ vehicles.cost(delay(volume)))

    def refine(state: tuple[Array, ...]) -> tuple[Array, ...]:
        length, low, high, _, count = state
        there = volume + vehicles.size * length * move
        slope = move @ vehicles.cost(delay(there))
        done = (jnp.abs(slope) <= 0.05 * falling) | ((slope < 0) & (length == 1))
        low, high = jnp.where(slope < 0, length, low), jnp.where(slope < 0, high, length)
        newton = length - slope / (vehicles.size * move**2 @ (vehicles.base * delay.slope(there)))
        trial = jnp.where((low < newton) & (newton < high), newton, (low + high) / 2)
        return jnp.where(done, length, trial), low, high, done, count + 1

    one = jnp.ones_like(falling)
    state: tuple[Array, ...] = one, 0 * one, one, jnp.array(False), jnp.int32(0)
    return jax.lax.while_loop(lambda s: ~s[3] & (s[4] < 40), refine, state)[0]


def _gram(moves: Float[Array, "trees arcs"], scale: PerArc) -> Float[Array, "trees trees"]:
    """Of the scaled moves. By blocks that fit a processor's cache, it is four times as fast."""
    trees, arcs = moves.shape
    size = min(_BLOCK, arcs)

    def add(block: Array, total: Array) -> Array:
        first = jnp.minimum(block * size, arcs - size)  # the last block overlaps the one before
        some, own = (jax.lax.dynamic_slice_in_dim(x, first, size, -1) for x in (moves, scale))
        some *= jnp.where(first + jnp.arange(size) >= block * size, own, 0)
        return total + some @ some.T

    return jax.lax.fori_loop(0, -(-arcs // size), add, jnp.zeros((trees, trees), moves.dtype))


def _remix(vehicles: UserClass, mix: Mix, delay: Delay, background: PerArc) -> Weights:
    flow = mix.flow
    volume, moves = background + vehicles.size * flow, mix.flows - flow
    curvature = _gram(moves, jnp.sqrt(vehicles.size * vehicles.base * delay.slope(volume)))
    slope = moves @ vehicles.cost(delay(volume))
    aim = _on_simplex(curvature, slope, mix.weights, mix.age < _UNUSABLE)
    # Near the solution `aim @ moves`, though equal, would be lost in the rounding of the flows.
    length = _step_length(vehicles, delay, volume, (aim - mix.weights) @ moves)
    return (1 - length) * mix.weights + length * aim


def _with_tree(mix: Mix, tree: Tree, flow: PerArc) -> Mix:
    """In the place of the oldest idle tree; or of the lightest, whose flows pass to the next."""
    (lightest, heir), flows = jnp.lexsort((-mix.age, mix.weights))[:2].astype(jnp.int32), mix.flows
    both = mix.weights[lightest] + mix.weights[heir]
    share = mix.weights[lightest] / jnp.where(both > 0, both, 1)
    merged = flows[heir] + share * (flows[lightest] - flows[heir])
    flows = flows.at[jnp.stack([heir, lightest])].set(jnp.stack([merged, flow]))
    weights = mix.weights.at[heir].set(both).at[lightest].set(1.0 * ~mix.weights.any())
    trees = jax.tree.map(lambda stack, leaf: stack.at[lightest].set(leaf), mix.trees, tree)
    return Mix(trees, flows, weights, (mix.age + 1).at[lightest].set(0))


def improve(
    vehicles: UserClass,
    mix: Mix,
    demand: Pairs,
    delay: Delay,
    background: PerArc,
    tolerance: Scalar,
) -> tuple[Mix, Scalar, Pairs, Bool[Array, ""]]:
    """One step, unless the gap is small enough; and the relative gap and the costs before it."""
    flow, started = mix.flow, mix.weights.any()
    cost = vehicles.cost(delay(background + vehicles.size * flow))
    journeys, tree = cheapest_tree(vehicles, cost)
    spent, least = flow @ cost, total_cost(demand, journeys)
    gap = jnp.where(started, (spent - least) / jnp.where(spent > 0, spent, 1), demand.any())
    mix = _with_tree(mix, tree, load(vehicles, tree, demand * (journeys < 1e20)))
    weights = jax.lax.cond(
        gap > tolerance, lambda: _remix(vehicles, mix, delay, background), lambda: mix.weights
    )
    return mix._replace(weights=weights), gap.clip(0), journeys, jnp.array(True)


def ties(vehicles: UserClass, mix: Mix, demand: Pairs, cost: PerArc, journeys: Pairs) -> Array:
    """Z such that, while the same routes stay in use, flows move by −Z Z′ times a change in costs.

    Its columns are random sums of the switches between routes that are in use. A switch weighs its
    flow over its excess cost, as in an interior-point method, so true ties are all but rigid.
    """
    (trees, arcs), eps = mix.flows.shape, jnp.finfo(cost.dtype).eps
    each = max(2, min(arcs // 2, 1024, 2**25 // arcs) // trees)
    signs = jax.random.rademacher(jax.random.key(0), (each, *demand.shape), cost.dtype)
    best, used = jax.tree.map(lambda leaf: leaf[mix.newest], mix.trees), demand > 0
    floor = eps**0.42 * (journeys + 1e-3 * total_cost(demand, journeys) / demand.sum())

    def switches(tree: Tree, weight: Scalar) -> Array:
        excess = (costs_along(vehicles, tree, cost) - journeys).clip(0) + floor
        sizes = jnp.sqrt(jnp.where(used, weight * demand / excess / each, 0)) * signs
        both = jax.tree.map(lambda *leaves: jnp.stack(leaves), tree, best)
        flows = jax.lax.map(lambda one: jax.vmap(lambda x: load(vehicles, one, x))(sizes), both)
        return flows[0] - flows[1]

    def if_used(member: tuple[Tree, Scalar]) -> Array:
        none = jnp.zeros((each, arcs), cost.dtype)
        return jax.lax.cond(member[1] > 0, lambda: switches(*member), lambda: none)

    return jax.lax.map(if_used, (mix.trees, mix.weights)).reshape(-1, arcs).T
