"""How flow moves between routes of equal cost, which gives the derivatives of user equilibrium.

While the same routes stay in use, the switches between them keep an excess cost of 0. So a change e
in the arcs' costs moves the volume −D′ (D S D′)⁺ D e, which conjugate gradients find.
"""

from dataclasses import dataclass

import jax.numpy as jnp
from jaxtyping import Array, Float

from infrajax.numerics.krylov import Iterate, conjugate_gradients
from infrajax.numerics.linear_maps import linear_map
from infrajax.transport.model.parameters import Scalar
from infrajax.transport.model.traffic.problem import AssignmentProblem, PerArc
from infrajax.transport.model.traffic.routes.costs import Costs, cost_scales, costs_of
from infrajax.transport.model.traffic.routes.preconditioning import (
    curvatures,
    duplicate_groups,
    preconditioner,
)
from infrajax.transport.model.traffic.routes.store import (
    ByClass,
    PerPair,
    PerSwitch,
    RouteStore,
    add_rows,
)

_MOST_STEPS = 20_000


def _precision(like: Array) -> float:
    """The relative residual of these solves, and the share of a usual slope that counts as 0."""
    return 1e-9 if like.dtype == jnp.float64 else 1e-4


def _or_nan(found: Iterate) -> Array:
    return jnp.where(found.converged, found.solution, jnp.nan)


@dataclass(frozen=True)
class TiedSwitches:
    """The `Ties` of user equilibrium.

    If classes share a tie and a change would break it for only some, no derivative exists. The
    answer is then a least-squares compromise, weighted by the flow that could switch.
    """

    names: tuple[str, ...]
    store: RouteStore
    costs: Costs
    scales: Float[Array, " classes"]  # that put the classes' costs on the scale of `costs`
    held: ByClass  # the costs at equilibrium
    slope: PerArc
    stiffness: PerArc  # the slope, kept above 0
    inverse: PerSwitch  # the preconditioner, which is 0 for a switch that is no tie

    def _volume(self, cost: ByClass) -> PerArc:
        """D′ (D S D′)⁺ D · cost. It is solved among arcs, where every right side has a solution."""
        store, sides, root = self.store, self.store.sides, jnp.sqrt(self.stiffness)

        def pushed(cost: ByClass) -> PerArc:
            amounts = self.inverse * store.differences(sides, store.sums(cost))
            return root * add_rows(store.on_arcs(store.moved(sides, amounts)))

        def product(scaled: PerArc) -> PerArc:
            return pushed(store.for_all(root * scaled))

        found = conjugate_gradients(product, pushed(cost), 1.0, _precision(cost), _MOST_STEPS)
        return _or_nan(found) / root

    def _by_class(self, cost: PerArc) -> ByClass:
        """The transpose of `_volume`: each class's PCE moved by a cost that is common to all."""

        def solve(size: int) -> ByClass:
            store = self.store.first_switches(size)
            sides, inverse = store.sides, self.inverse[:size]

            def product(amounts: PerSwitch) -> PerSwitch:
                volume = add_rows(store.on_arcs(store.moved(sides, amounts)))
                return store.differences(sides, store.sums(store.for_all(self.stiffness * volume)))

            target = store.differences(sides, store.sums(store.for_all(cost)))
            found = conjugate_gradients(product, target, inverse, _precision(cost), _MOST_STEPS)
            return store.on_arcs(store.moved(sides, _or_nan(found)))

        return self.store.with_least_padding(solve)

    def volume_change(self, problem: AssignmentProblem, delay: PerArc, added: PerArc) -> PerArc:
        costs = jnp.stack([problem.classes[name].cost(delay) for name in self.names])
        change = self.scales[:, None] * (costs - self.held) + self.slope * added
        if len(self.names) == 1:  # then the map is its own transpose
            return -linear_map(self._symmetric, self._symmetric, change[0], added)
        return -linear_map(self._volume, self._by_class, change, added)

    def _symmetric(self, cost: PerArc) -> PerArc:
        return self._by_class(cost)[0]

    def flow_changes(self, problem: AssignmentProblem, volume: PerArc) -> dict[str, PerArc]:
        pce = (self.costs.size[:, None] > 0) * volume
        if len(self.names) > 1:
            pce = linear_map(self._by_class, self._volume, self.stiffness * volume, self.held)
        sizes = jnp.stack([problem.classes[name].size for name in self.names])[:, None]
        return dict(zip(self.names, pce / jnp.where(sizes > 0, sizes, 1), strict=True))


def tied_routes(
    problem: AssignmentProblem,
    names: tuple[str, ...],
    store: RouteStore,
    demand: PerPair,
    volume: PerArc,
    gap: Scalar,
) -> tuple[RouteStore, TiedSwitches]:
    """The store without the dearer routes that a solve had nearly emptied, and the ties left."""
    classes, limits = [problem.classes[name] for name in names], jnp.finfo(volume.dtype)
    costs, scales, flows = costs_of(problem, classes), cost_scales(classes), store.load(demand)
    on_arcs, cost, kind = store.on_arcs(flows), costs.at(volume), store.switch_class
    trips = jnp.stack([own.sum() for own in store.by_class(demand)])
    usual = jnp.sum(on_arcs * cost, axis=1) / trips.clip(limits.tiny)
    excess, switches = store.differences(store.sides, store.sums(cost)), store.switches
    # Of a route's share and its excess cost, the one that is nearer 0 is taken to be 0.
    allowed = 30 * jnp.sqrt(gap + limits.eps) * usual[kind] * switches.share
    tied = (switches.share > 0) & (jnp.abs(excess) <= allowed)
    share = jnp.where(tied | (excess < 0), switches.share, 0)
    store = store.with_switches(switches._replace(share=share))

    movable = store.owner_flows(flows, demand) * costs.size[kind] * share
    slope, pce = costs.slope(on_arcs, volume), costs.in_pce(on_arcs)
    floor = _precision(slope) * (slope @ pce) / pce.sum().clip(limits.tiny)
    stiffness = slope + jnp.where(floor > 0, floor, 1)
    diagonal = curvatures(store, store.sides, stiffness)
    tied &= (movable > limits.eps * movable.max()) & (diagonal > 0) & (floor > 0)
    inverse = preconditioner(
        diagonal, 0 * diagonal, duplicate_groups(store, store.sides), tied, movable
    )
    held = jnp.stack([own.cost(problem.delay(volume)) for own in classes])
    return store, TiedSwitches(names, store, costs, scales, held, slope, stiffness, inverse)
