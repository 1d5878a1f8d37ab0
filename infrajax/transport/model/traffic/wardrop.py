"""User equilibrium, in which no vehicle can gain by changing route (Wardrop, 1952).

Each sweep moves flow between the stored routes by Newton steps, searches for the cheapest routes at
the new costs, and updates the store with them. The package `routes` holds these three parts.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from infrajax.numerics.linear_maps import linear_map
from infrajax.transport.model.parameters import Scalar
from infrajax.transport.model.roads.routes import journey_costs
from infrajax.transport.model.routing.cheapest import (
    Choices,
    break_ties,
    search_routes,
    segment_sums,
    segments_of,
    sums_along,
)
from infrajax.transport.model.routing.elimination import NO_ROUTE, given_slots, take
from infrajax.transport.model.routing.network import ABSENT, FIRST_PAIR
from infrajax.transport.model.traffic.method import Flows, Improved, Linearised, Loading
from infrajax.transport.model.traffic.problem import (
    AssignmentProblem,
    Pairs,
    PerArc,
    UserClass,
    total_cost,
)
from infrajax.transport.model.traffic.routes.costs import costs_of
from infrajax.transport.model.traffic.routes.newton import equalise
from infrajax.transport.model.traffic.routes.store import ByClass, PerPair, RouteStore, add_rows
from infrajax.transport.model.traffic.routes.ties import tied_routes
from infrajax.transport.model.traffic.routes.updating import (
    Cheapest,
    empty_store,
    enlarged,
    store_sizes,
    update,
)


class Tree(NamedTuple):
    """One cheapest route for every OD pair."""

    choices: Choices
    arc: Int[Array, "pairs 2"]  # the cheapest among parallel ones


class Routes(NamedTuple):
    """The state of a solve."""

    store: RouteStore
    flow: ByClass
    damping: Scalar
    gap: Scalar  # the largest of the classes', at the last search
    work: Int[Array, " 2"]  # Newton steps and conjugate-gradient steps so far
    stalled: Bool[Array, ""]  # whether the stored routes offered no way to close the last gap


def _search(
    vehicles: UserClass, cost: PerArc, tie_cost: Scalar | float
) -> tuple[Bool[Array, "origins destinations"], Tree]:
    """Whether a route leads between each OD pair, and the cheapest."""
    router, weights = vehicles.router, vehicles.log_weights(cost)
    assert router.search is not None
    untied = break_ties(weights, router.network, tie_cost)
    best, choices = search_routes(untied, router.network, router.search)
    # The compiler may work a cost out twice, and round it differently.
    wins = vehicles.open & (
        cost * (1 - 8 * jnp.finfo(cost.dtype).eps) <= -weights.ravel()[router.slot]
    )
    arcs = jnp.where(wins, jnp.arange(len(cost), dtype=jnp.int32), 0)
    chosen = jnp.zeros(weights.size, jnp.int32).at[router.slot].max(arcs)
    return best > NO_ROUTE / 2, Tree(choices, chosen.reshape(-1, 2))


def cheapest_tree(vehicles: UserClass, cost: PerArc) -> tuple[Pairs, Tree]:
    """Each OD pair's least cost, and the routes that have it."""
    connected, tree = _search(vehicles, jax.lax.stop_gradient(cost), 1.0)
    return journey_costs(jnp.where(connected, -costs_along(vehicles, tree, cost), NO_ROUTE)), tree


def costs_along(vehicles: UserClass, tree: Tree, cost: PerArc) -> Pairs:
    router = vehicles.router
    assert router.search is not None
    return sums_along(tree.choices, cost[tree.arc], router.network, router.search)


def load(vehicles: UserClass, tree: Tree, demand: Pairs) -> PerArc:
    """The all-or-nothing flows, when every OD pair follows the tree."""
    along = jax.linear_transpose(lambda cost: costs_along(vehicles, tree, cost), vehicles.base)
    return along(demand)[0]


def _cheapest(vehicles: UserClass, cost: PerArc, tolerance: Scalar) -> Cheapest:
    network, search = vehicles.router.network, vehicles.router.search
    assert search is not None
    connected, tree = _search(vehicles, cost, tolerance / 100)
    segments, cost = (
        segments_of(tree.choices, network, search),
        jnp.where(vehicles.open, cost, jnp.inf),
    )
    linked = vehicles.router.slot[tree.arc] == jnp.arange(tree.arc.size).reshape(-1, 2)
    given = given_slots(network, jnp.where(linked, cost[tree.arc], jnp.inf)).at[ABSENT].set(jnp.inf)
    sums = segment_sums(segments, given.ravel())
    od_cost = jnp.where(connected, add_rows(take(sums, segments.routes)), jnp.inf)
    arc = given_slots(network, tree.arc)[FIRST_PAIR:].ravel()
    return Cheapest(segments, arc, jnp.concatenate([sums, cost]), od_cost.ravel())


@dataclass(frozen=True)
class UserEquilibrium:
    """The `Method` for all classes that take their cheapest routes."""

    names: tuple[str, ...]

    def _classes(self, problem: AssignmentProblem) -> list[UserClass]:
        return [problem.classes[name] for name in self.names]

    def _joined(self, matrices: dict[str, Pairs]) -> PerPair:
        return jnp.concatenate([matrices[name].ravel() for name in self.names])

    def _apart(self, parts: list[Array], like: dict[str, Pairs]) -> dict[str, Pairs]:
        return {k: part.reshape(like[k].shape) for k, part in zip(self.names, parts, strict=True)}

    def tolerance(self, relative_gap: Scalar) -> Scalar:
        return jnp.maximum(relative_gap, 1e-5 if relative_gap.dtype == jnp.float32 else 1e-14)

    def start(self, problem: AssignmentProblem, earlier: Routes | None) -> Routes:
        one, work = jnp.ones((), problem.background.dtype), jnp.zeros(2, jnp.int32)
        stalled = jnp.array(False)
        sizes = store_sizes([own.router for own in self._classes(problem)])
        if earlier is not None:
            return Routes(enlarged(earlier.store, sizes), earlier.flow, one, one, work, stalled)
        flow = jnp.zeros((len(self.names), len(problem.background)), one.dtype)
        return Routes(empty_store(sizes, one.dtype), flow, one, one, work, stalled)

    def flow(self, state: Routes) -> dict[str, PerArc]:
        return dict(zip(self.names, state.flow, strict=True))

    def improve(
        self, problem: AssignmentProblem, state: Routes, demand: dict[str, Pairs], tolerance: Scalar
    ) -> Improved[Routes]:
        classes, trips, store = self._classes(problem), self._joined(demand), state.store
        costs, flows = costs_of(problem, classes), store.load(trips)
        closed = ~jnp.stack([own.open for own in classes])
        floor = jnp.minimum(state.gap.clip(tolerance) / 30, tolerance / 3) * ~state.stalled
        # Routes over a road that has closed are replaced before any flow moves.
        floor = jnp.where(jnp.any(closed & (store.on_arcs(flows) > 0)), jnp.inf, floor)
        moved = equalise(store, flows, trips, costs, state.damping, state.work, floor)

        flow = store.on_arcs(moved.flows).clip(0)
        delay = problem.delay(costs.volume(flow))
        found = [_cheapest(own, own.cost(delay), tolerance) for own in classes]
        journeys = self._apart([journey_costs(-own.od_cost) for own in found], demand)
        idle = (moved.work[0] == state.work[0]) & (store.switches.used > 0) & (state.gap < 1)
        stalled = idle & (state.gap > tolerance)
        store, rerouted, full = update(moved.store, moved.flows, trips, found, stalled)
        gaps = {}
        for name, own, on_arcs in zip(self.names, classes, flow, strict=True):
            spent = on_arcs @ own.cost(delay)
            gap = (spent - total_cost(demand[name], journeys[name])) / jnp.where(
                spent > 0, spent, 1
            )
            gaps[name] = jnp.where(rerouted, 1, gap.clip(0))
        largest = jnp.stack(list(gaps.values())).max()
        state = Routes(store, flow, moved.damping, largest, moved.work, stalled)
        return Improved(state, journeys, gaps, jnp.array(True), full)

    def linearise(self, problem: AssignmentProblem, state: Routes, at: Flows) -> Linearised:
        """While the same routes stay in use, demand follows their shares and ties remain ties."""
        trips, least = self._joined(at.demand), self._joined(at.journeys)
        store, ties = tied_routes(problem, self.names, state.store, trips, at.volume, state.gap)
        held = jnp.stack([own.cost(problem.delay(at.volume)) for own in self._classes(problem)])

        def loaded(trips: PerPair) -> ByClass:
            return store.on_arcs(store.load(trips))

        def loading(demand: dict[str, Pairs]) -> dict[str, PerArc]:
            change = linear_map(loaded, store.od_sums, self._joined(demand) - trips, held)
            return dict(zip(self.names, state.flow + change, strict=True))

        def routing(moved: AssignmentProblem, delay: PerArc) -> tuple[dict[str, Pairs], Loading]:
            costs = jnp.stack([own.cost(delay) for own in self._classes(moved)])
            change = linear_map(store.od_sums, loaded, costs - held, trips)
            return self._apart(store.by_class(least + change), at.journeys), loading

        return Linearised(routing, ties)
