"""Volumes, routes and demand, solved together.

Each sweep improves the routes of every kind of vehicle, with the others' flows held. Once routes
are good enough, a *market* says what demand their costs call for, and demand moves part of the way.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from infrajax.numerics import full_precision
from infrajax.transport.model.parameters import Scalar
from infrajax.transport.model.traffic import logit, wardrop
from infrajax.transport.model.traffic.problem import AssignmentProblem, Pairs, PerArc, UserClass

MOST_SWEEPS = 3000
_SWEEPS_A_DEMAND = 12
_SWEEPS_A_CHECK = 6

# From its own last outcome and the costs of journeys, to its new outcome and the demand.
Market = Callable[[Any, dict[str, Pairs]], tuple[Any, dict[str, Pairs]]]


class Flows(NamedTuple):
    """An equilibrium of traffic. The mappings have an entry for each kind of vehicle."""

    volume: PerArc
    flow: dict[str, PerArc]
    demand: dict[str, Pairs]
    journeys: dict[str, Pairs]  # expected costs
    error: dict[str, Scalar]  # the relative gap, or on all routes the relative error in the flows
    routes: dict[str, Any]  # from which a solve on other roads starts, and derivatives are made
    sweeps: Int[Array, ""]
    routes_converge: Bool[Array, ""]
    converged: Bool[Array, ""]


class _Pace(NamedTuple):
    """How demand is moving: its last distance from what was wanted, and the share taken."""

    distance: dict[str, Pairs]
    share: dict[str, Scalar]
    mismatch: Scalar
    waited: Int[Array, ""]


def solver(vehicles: UserClass) -> Any:
    return wardrop if vehicles.sharpness is None else logit


def tolerance_of(vehicles: UserClass, relative_gap: Scalar) -> Scalar:
    single = vehicles.base.dtype == jnp.float32
    if vehicles.sharpness is None:
        return jnp.maximum(relative_gap, 1e-4 if single else 1e-14)
    return jnp.full_like(relative_gap, 3e-4 if single else 1e-9)


def _moved(demand: Pairs, wanted: Pairs, last: Pairs, share: Scalar) -> tuple[Pairs, Pairs, Scalar]:
    """Aitken's relaxation, as a fuller road cuts the demand that filled it."""
    distance = wanted - demand
    change = jnp.sum((distance - last) ** 2)
    aitken = share * jnp.sum(last * (last - distance)) / jnp.where(change > 0, change, 1)
    share = jnp.where(last.any(), jnp.where(aitken > 0, aitken, share).clip(0.05, 1), 1)
    return jnp.where(wanted > 0, demand + share * distance, 0), distance, share


def _improved(kind: UserClass, kept: tuple, given: tuple, rests: Array | None) -> tuple:
    def improve(_: Any, state: tuple) -> tuple:
        return solver(kind).improve(kind, state[0], *given)

    if rests is None:
        return improve(0, kept)
    # A loop of no turn or one, since a `cond` would copy all the routes.
    return jax.lax.fori_loop(rests.astype(jnp.int32), jnp.int32(1), improve, kept)


@full_precision
def equilibrate(
    scene: AssignmentProblem,
    market: Market,
    outcome: Any,
    demand: dict[str, Pairs],
    relative_gap: Scalar,
    routes: dict[str, Any] | None = None,
) -> tuple[Flows, Any]:
    """The equilibrium and the market's outcome, from a first `demand` and perhaps its `routes`.

    This has no derivatives: `derivatives.respond` adds them.
    """
    scene, market, outcome, demand, routes = jax.lax.stop_gradient(
        (scene, market, outcome, demand, routes)
    )
    kinds = scene.classes
    limits = {name: tolerance_of(kind, relative_gap) for name, kind in kinds.items()}
    loosest = jnp.stack(list(limits.values())).max()
    # On all routes one sweep already cuts the error a hundredfold.
    patience = _SWEEPS_A_DEMAND * any(kind.sharpness is None for kind in kinds.values())

    def resting(old: Flows) -> dict[str, Array]:
        """Kinds whose routes are good enough sit out most sweeps, while another's are far off."""
        far_off = jnp.stack([old.error[k] > 1.5 * limits[k] for k in kinds]).any()
        may_rest = far_off & (old.sweeps % _SWEEPS_A_CHECK > 0)
        return {name: may_rest & (old.error[name] <= limits[name]) for name in kinds}

    def reroute(old: Flows, rests: dict[str, Array]) -> Flows:
        routes, flow, journeys, error = dict(old.routes), dict(old.flow), {}, {}
        converges = jnp.array(True)
        for name, kind in kinds.items():
            others = scene.volume({key: x for key, x in flow.items() if key != name})
            given = old.demand[name], scene.delay, others, limits[name]
            kept = routes[name], old.error[name], old.journeys[name], ~no
            routes[name], error[name], journeys[name], exists = _improved(
                kind, kept, given, rests[name] if len(kinds) > 1 else None
            )
            flow[name], converges = routes[name].flow, converges & exists
        volume, sweeps = scene.volume(flow), old.sweeps + 1
        return Flows(volume, flow, old.demand, journeys, error, routes, sweeps, converges, no)

    def ask(flows: Flows, outcome: Any, pace: _Pace) -> tuple[Any, dict[str, Pairs], _Pace]:
        outcome, wanted = market(outcome, flows.journeys)
        moves = {
            name: _moved(flows.demand[name], wanted[name], pace.distance[name], pace.share[name])
            for name in kinds
        }
        demand, distance, share = ({k: move[n] for k, move in moves.items()} for n in range(3))
        sizes = [jnp.abs(distance[k]).sum() / wanted[k].sum().clip(1e-30) for k in kinds]
        mismatch = jnp.stack(sizes).max()
        demand = jax.tree.map(
            lambda a, b: jnp.where(mismatch > loosest, a, b), demand, flows.demand
        )
        return outcome, demand, _Pace(distance, share, mismatch, jnp.int32(0))

    def sweep(state: tuple[Flows, Any, _Pace]) -> tuple[Flows, Any, _Pace]:
        rests = resting(state[0])
        flows, (outcome, pace) = reroute(state[0], rests), state[1:]
        fresh = flows.routes_converge & ~jnp.stack(list(rests.values())).any()
        errors, goals = (
            jnp.stack([each[name] for name in kinds]) for each in (flows.error, limits)
        )
        due = jnp.all(errors <= jnp.maximum(goals, 0.03 * pace.mismatch.clip(max=1)))
        due |= pace.waited >= patience
        waiting = outcome, flows.demand, pace._replace(waited=pace.waited + 1)
        outcome, demand, pace = jax.lax.cond(
            due & fresh, lambda: ask(flows, outcome, pace), lambda: waiting
        )
        routes = {
            name: solver(kind).with_demand(
                kind, flows.routes[name], flows.demand[name], demand[name]
            )
            for name, kind in kinds.items()
        }
        done = jnp.all(errors <= goals) & (pace.mismatch <= loosest) & fresh
        flow = {name: routes[name].flow for name in kinds}
        return (
            flows._replace(demand=demand, routes=routes, flow=flow, converged=done),
            outcome,
            pace,
        )

    def unfinished(state: tuple[Flows, Any, _Pace]) -> Array:
        flows, _, pace = state
        sound = flows.routes_converge & jnp.isfinite(sum(flows.error.values()) + pace.mismatch)
        return ~flows.converged & sound & (flows.sweeps < MOST_SWEEPS)

    first = {
        name: solver(kind).empty(kind)
        if routes is None
        else solver(kind).resumed(kind, routes[name])
        for name, kind in kinds.items()
    }
    one, no, count = jnp.ones_like(loosest), jnp.array(False), jnp.int32(0)
    flow, ones = {name: first[name].flow for name in kinds}, dict.fromkeys(kinds, one)
    flows = Flows(scene.volume(flow), flow, demand, demand, ones, first, count, ~no, no)
    pace = _Pace(jax.tree.map(jnp.zeros_like, demand), ones, one, count)
    return jax.lax.while_loop(unfinished, sweep, (flows, outcome, pace))[:2]
