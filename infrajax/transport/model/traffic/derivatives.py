"""Implicit derivatives of an equilibrium of traffic.

On all routes, volumes are a smooth function of themselves. On cheapest routes they are too, while
the same routes stay in use: demand follows one tree, and flows switch so that ties remain ties.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.linalg import lu_factor, lu_solve
from jaxtyping import Array

from infrajax.numerics import default_tolerance, full_precision
from infrajax.numerics.krylov import gmres
from infrajax.transport.model.geography import NO_ROAD
from infrajax.transport.model.traffic import logit, wardrop
from infrajax.transport.model.traffic.assignment import Flows, Market
from infrajax.transport.model.traffic.problem import AssignmentProblem, Pairs, PerArc, UserClass


def _routing(kind: UserClass, name: str, at: Flows, cost: PerArc) -> tuple[Pairs, Callable]:
    """The costs of journeys near the equilibrium `at`, and the function from demand to flows."""
    if kind.sharpness is not None:
        (journeys, _), spread_out = logit.routing(kind, cost)
        return journeys, spread_out
    mix, connected = at.routes[name], at.journeys[name] < NO_ROAD / 2
    tree = jax.tree.map(lambda leaf: leaf[mix.newest], mix.trees)
    journeys = jnp.where(connected, wardrop.costs_along(kind, tree, cost), NO_ROAD)
    return (
        journeys,
        lambda demand: (
            at.flow[name] + wardrop.load(kind, tree, connected * (demand - at.demand[name]))
        ),
    )


def _solve_linear(product: Callable[[PerArc], PerArc], target: PerArc) -> PerArc:
    def solve(product: Callable[[PerArc], PerArc], target: PerArc) -> PerArc:
        steps = min(400, max(60, 2**23 // len(target)))
        found, solved = gmres(product, target, default_tolerance(target.dtype) ** 0.75, steps)
        return jnp.where(solved, found, jnp.nan)

    return jax.lax.custom_linear_solve(product, target, solve, solve)


@full_precision
def respond(
    scene: AssignmentProblem, market: Market, outcome: Any, at: Flows, has_limits: bool = True
) -> tuple[Flows, Any]:
    """What `equilibrate` found for this scene and market, with derivatives by both."""
    frozen, outcome, at = jax.lax.stop_gradient((scene, outcome, at))
    held = {name: kind.cost(frozen.delay(at.volume)) for name, kind in frozen.classes.items()}
    ties = {
        name: wardrop.ties(kind, at.routes[name], at.demand[name], held[name], at.journeys[name])
        for name, kind in frozen.classes.items()
        if kind.sharpness is None and has_limits
    }

    def around(volume: PerArc) -> tuple[Flows, Any, dict[str, Array]]:
        """What these volumes lead to, before any switch of routes, and how far ties are broken."""
        costs = {name: kind.cost(scene.delay(volume)) for name, kind in scene.classes.items()}
        routing = {k: _routing(kind, k, at, costs[k]) for k, kind in scene.classes.items()}
        journeys = {name: found[0] for name, found in routing.items()}
        new, demand = market(outcome, journeys)
        flow = {name: found[1](demand[name]) for name, found in routing.items()}
        broken = {name: (costs[name] - held[name]) @ switches for name, switches in ties.items()}
        return at._replace(volume=volume, flow=flow, demand=demand, journeys=journeys), new, broken

    # Ties are stiff, so they are solved for directly, by Woodbury's identity.
    if ties:
        kinds, slope = frozen.classes, frozen.delay.slope(at.volume)
        moves = jnp.hstack([kinds[name].size * switches for name, switches in ties.items()])
        felt = jnp.vstack([(moves.T * (kinds[k].base * slope) @ z).T for k, z in ties.items()])
        factors = lu_factor(jnp.eye(len(felt), dtype=felt.dtype) + felt)

    def miss(volume: PerArc) -> PerArc:
        flows, _, broken = around(volume)
        excess = scene.volume(flows.flow) - volume
        if not ties:
            return excess
        pushes = [(kinds[k].base * slope * excess) @ z + broken[k] for k, z in ties.items()]
        return excess - moves @ lu_solve(factors, jnp.concatenate(pushes))

    volume = at.volume
    if has_limits:
        volume = jax.lax.custom_root(miss, volume, lambda _, found: found, _solve_linear)
    flows, outcome, broken = around(volume)
    broken = jax.tree.map(lambda x: x - jax.lax.stop_gradient(x), broken)  # 0 but for rounding
    flow = flows.flow | {name: flows.flow[name] - z @ broken[name] for name, z in ties.items()}
    return flows._replace(flow=flow, volume=volume if has_limits else scene.volume(flow)), outcome
