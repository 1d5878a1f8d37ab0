"""Implicit derivatives of an equilibrium of traffic, in both modes and to any order.

Near the equilibrium, each method gives its flows as a smooth function of the volumes. The volumes
are the root of the difference between those and the volumes that the flows add up to.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from infrajax.numerics import full_precision
from infrajax.numerics.krylov import gmres
from infrajax.transport.model.traffic.assignment import Market, Outcome, methods_of
from infrajax.transport.model.traffic.method import Flows
from infrajax.transport.model.traffic.problem import AssignmentProblem, PerArc


def _solve_linear(product: Callable[[PerArc], PerArc], target: PerArc) -> PerArc:
    def solve(product: Callable[[PerArc], PerArc], target: PerArc) -> PerArc:
        steps = min(400, max(60, 2**23 // len(target)))
        tolerance = 1e-8 if target.dtype == jnp.float64 else 3e-4
        found, solved = gmres(product, target, tolerance, steps)
        return jnp.where(solved, found, jnp.nan)

    return jax.lax.custom_linear_solve(product, target, solve, solve)


@full_precision
def respond(
    problem: AssignmentProblem,
    market: Market[Outcome],
    outcome: Outcome,
    at: Flows,
    has_limits: bool = True,
) -> tuple[Flows, Outcome]:
    """What `equilibrate` found for this problem and market, with derivatives by both.

    Without `has_limits` no arc has a capacity, and there is nothing to solve.
    """
    frozen, outcome, at = jax.lax.stop_gradient((problem, outcome, at))
    parts = [each.linearise(frozen, at.routes[each.names[0]], at) for each in methods_of(problem)]
    ties = next((part.ties for part in parts if part.ties is not None), None)

    def loaded(volume: PerArc) -> tuple[Flows, Outcome]:
        """What these volumes lead to, before any flow switches between tied routes."""
        routed = [part.routing(problem, problem.delay(volume)) for part in parts]
        journeys = {name: costs for own, _ in routed for name, costs in own.items()}
        new, demand = market(outcome, journeys)
        flow = {name: x for _, loading in routed for name, x in loading(demand).items()}
        return at._replace(volume=volume, flow=flow, demand=demand, journeys=journeys), new

    def miss(volume: PerArc) -> PerArc:
        excess = problem.volume(loaded(volume)[0].flow) - volume
        if ties is None:
            return excess
        return excess + ties.volume_change(problem, problem.delay(volume), excess)

    if not has_limits:
        flows, outcome = loaded(at.volume)
        return flows._replace(volume=problem.volume(flows.flow)), outcome
    volume = jax.lax.custom_root(miss, at.volume, lambda _, found: found, _solve_linear)
    flows, outcome = loaded(volume)
    if ties is None:
        return flows, outcome
    switched = volume - problem.volume(flows.flow)
    switched -= jax.lax.stop_gradient(switched)  # it is 0 but for rounding
    changes = ties.flow_changes(problem, switched)
    flow = flows.flow | {name: flows.flow[name] + change for name, change in changes.items()}
    return flows._replace(flow=flow), outcome
