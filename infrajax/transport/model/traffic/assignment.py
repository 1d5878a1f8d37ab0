"""Volumes, routes and demand, solved together.

Each sweep lets every method improve the routes of its classes, with the other flows held. Once the
routes are good enough, a *market* gives the demand at their costs, and demand moves toward it.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int, PyTree

from infrajax.numerics import full_precision
from infrajax.numerics.compiling import filter_jit
from infrajax.transport.model.parameters import Scalar
from infrajax.transport.model.traffic.logit import Logit
from infrajax.transport.model.traffic.method import Flows, Method
from infrajax.transport.model.traffic.problem import AssignmentProblem, Pairs, PerArc
from infrajax.transport.model.traffic.wardrop import UserEquilibrium

__all__ = ["Flows", "Market", "equilibrate", "methods_of"]

MOST_SWEEPS = 1000
_MOST_IDLE_SWEEPS = 80  # without a new lowest error
_MOST_SWEEPS_PER_DEMAND = 5

Outcome = TypeVar("Outcome")
# From its own last outcome and the costs between OD pairs, to its new outcome and the demand.
Market = Callable[[Outcome, dict[str, Pairs]], tuple[Outcome, dict[str, Pairs]]]


class _Relaxation(NamedTuple):
    """Demand's last distance from the market's, and the share of it that was taken."""

    distance: dict[str, Pairs]
    share: dict[str, Scalar]
    mismatch: Scalar  # the largest relative distance
    waited: Int[Array, ""]  # sweeps since then


class _Search(NamedTuple):
    flows: Flows
    outcome: PyTree
    relaxation: _Relaxation
    lowest: Scalar  # error so far
    idle: Int[Array, ""]  # sweeps since then


def methods_of(problem: AssignmentProblem) -> list[Method]:
    """One method for all classes on cheapest routes, and one for each logit class."""
    names = sorted(problem.classes)
    cheapest = tuple(name for name in names if problem.classes[name].sharpness is None)
    methods: list[Method] = [UserEquilibrium(cheapest)] if cheapest else []
    return methods + [Logit(name) for name in names if name not in cheapest]


def _moved(demand: Pairs, wanted: Pairs, last: Pairs, share: Scalar) -> tuple[Pairs, Pairs, Scalar]:
    """A step toward `wanted` by Aitken's relaxation, as a full step would overshoot."""
    distance = wanted - demand
    change = jnp.sum((distance - last) ** 2)
    aitken = share * jnp.sum(last * (last - distance)) / jnp.where(change > 0, change, 1)
    share = jnp.where(last.any(), jnp.where(aitken > 0, aitken, share).clip(0.05, 1), 1)
    return jnp.where(wanted > 0, demand + share * distance, 0), distance, share


@filter_jit  # so that the baseline and the projects trace it once between them
def _rerouted(problem: AssignmentProblem, old: Flows, relative_gap: Scalar) -> Flows:
    routes, flow = dict(old.routes), dict(old.flow)
    journeys, error = dict(old.journeys), dict(old.error)
    converges, full = jnp.array(True), jnp.array(False)
    for method in methods_of(problem):
        others = problem.volume({name: x for name, x in flow.items() if name not in method.names})
        own, key = problem._replace(background=others), method.names[0]
        new = method.improve(own, routes[key], old.demand, method.tolerance(relative_gap))
        routes[key] = new.state
        flow |= method.flow(new.state)
        journeys |= new.journeys
        error |= new.error
        converges, full = converges & new.routes_converge, full | new.store_full
    ends = old.sweeps + 1, converges, old.converged, full
    return Flows(problem.volume(flow), flow, old.demand, journeys, error, routes, *ends)


@full_precision
def equilibrate(
    problem: AssignmentProblem,
    market: Market[Outcome],
    outcome: Outcome,
    demand: dict[str, Pairs],
    relative_gap: Scalar,
    routes: dict[str, PyTree] | None = None,
) -> tuple[Flows, Outcome]:
    """The equilibrium and the market's outcome, from a first `demand` and perhaps earlier `routes`.

    This has no derivatives: `derivatives.respond` adds them.
    """
    problem, market, outcome, demand, routes = jax.lax.stop_gradient(
        (problem, market, outcome, demand, routes)
    )
    methods, names = methods_of(problem), sorted(problem.classes)
    relative_gap = jnp.asarray(relative_gap, problem.background.dtype)
    limits = {name: each.tolerance(relative_gap) for each in methods for name in each.names}
    goals = jnp.stack([limits[name] for name in names])
    # One sweep of a logit class already cuts its error a hundredfold.
    patience = _MOST_SWEEPS_PER_DEMAND * any(isinstance(x, UserEquilibrium) for x in methods)

    def ask(
        flows: Flows, outcome: Outcome, last: _Relaxation
    ) -> tuple[Outcome, dict[str, Pairs], _Relaxation]:
        outcome, wanted = market(outcome, flows.journeys)
        moves = {
            k: _moved(flows.demand[k], wanted[k], last.distance[k], last.share[k]) for k in names
        }
        demand, distance, share = ({k: move[n] for k, move in moves.items()} for n in range(3))
        sizes = [jnp.abs(distance[k]).sum() / wanted[k].sum().clip(1e-30) for k in names]
        mismatch = jnp.stack(sizes).max()
        demand = {k: jnp.where(mismatch > goals.max(), demand[k], flows.demand[k]) for k in names}
        return outcome, demand, _Relaxation(distance, share, mismatch, jnp.int32(0))

    def sweep(old: _Search) -> _Search:
        flows, last = _rerouted(problem, old.flows, relative_gap), old.relaxation
        errors = jnp.stack([flows.error[name] for name in names])
        due = jnp.all(errors <= jnp.maximum(goals, 0.03 * last.mismatch.clip(max=1)))
        sound = flows.routes_converge & ~flows.store_full
        waiting = old.outcome, flows.demand, last._replace(waited=last.waited + 1)
        outcome, demand, relaxation = jax.lax.cond(
            (due | (last.waited >= patience)) & sound,
            lambda: ask(flows, old.outcome, last),
            lambda: waiting,
        )
        done = jnp.all(errors <= goals) & (relaxation.mismatch <= goals.max()) & sound
        error = jnp.maximum(jnp.max(errors / goals), relaxation.mismatch / goals.max())
        idle = jnp.where(error < 0.9 * old.lowest, 0, old.idle + 1)
        lowest = jnp.where(idle == 0, error, old.lowest)
        return _Search(
            flows._replace(demand=demand, converged=done), outcome, relaxation, lowest, idle
        )

    def unfinished(state: _Search) -> Bool[Array, ""]:
        flows, finite = state.flows, sum(state.flows.error.values()) + state.relaxation.mismatch
        sound = flows.routes_converge & ~flows.store_full & jnp.isfinite(finite)
        hopeful = (flows.sweeps < MOST_SWEEPS) & (state.idle < _MOST_IDLE_SWEEPS)
        return ~flows.converged & sound & hopeful

    first: dict[str, PyTree] = {}
    flow: dict[str, PerArc] = {}
    for method in methods:
        key = method.names[0]
        first[key] = method.start(problem, None if routes is None else routes[key])
        flow |= method.flow(first[key])
    one, no, count = jnp.ones_like(relative_gap), jnp.array(False), jnp.int32(0)
    ones = dict.fromkeys(names, one)
    flows = Flows(problem.volume(flow), flow, demand, demand, ones, first, count, ~no, no, no)
    relaxation = _Relaxation(jax.tree.map(jnp.zeros_like, demand), ones, one, count)
    end = jax.lax.while_loop(
        unfinished, sweep, _Search(flows, outcome, relaxation, one * jnp.inf, count)
    )
    return end.flows, end.outcome
