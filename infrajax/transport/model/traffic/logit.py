"""Logit assignment over all routes (Akamatsu, 1996), by Newton-GMRES on the flows.

A link's flow is the derivative of all journeys' expected cost by its own cost, so Newton's products
are second derivatives of the routing. Steps are judged on Sheffi and Powell's (1982) objective.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from infrajax.numerics.krylov import gmres
from infrajax.transport.model.parameters import Scalar
from infrajax.transport.model.roads.routes import journey_costs
from infrajax.transport.model.routing.sums import log_route_sums
from infrajax.transport.model.traffic.method import Flows, Improved, Linearised
from infrajax.transport.model.traffic.problem import (
    AssignmentProblem,
    Delay,
    Pairs,
    PerArc,
    UserClass,
    total_cost,
)

_MOST_STEPS = 200


class Spread(NamedTuple):
    flow: PerArc
    softness: Scalar  # θ is divided by this, which falls to 1 by continuation


class _Newton(NamedTuple):
    spread: Spread  # to be tried next
    origin: PerArc  # the last flow that was accepted
    objective: Scalar  # there
    miss: Scalar
    first_error: Scalar
    journeys: Pairs
    converges: Bool[Array, ""]
    done: Bool[Array, ""]
    steps: Int[Array, ""]


def expected_costs(vehicles: UserClass, cost: PerArc, sharpness: Scalar) -> tuple[Pairs, Array]:
    """−log(B) / θ of each journey, and whether the sum over routes converges."""
    router, weights = vehicles.router, vehicles.log_weights(cost, sharpness)
    logs, converges = log_route_sums(router.network, weights, router.origins, router.destinations)
    return journey_costs(logs, sharpness), converges


def _softness(vehicles: UserClass) -> Scalar:
    assert vehicles.sharpness is not None
    usual = vehicles.base.sum() / vehicles.open.sum()
    return jnp.maximum(1, vehicles.sharpness * usual / 10)


def _newton(
    vehicles: UserClass,
    spread: Spread,
    demand: Pairs,
    delay: Delay,
    background: PerArc,
    tolerance: Scalar,
) -> tuple[Spread, Scalar, Pairs, Bool[Array, ""]]:
    """Cut the error in the flows a hundredfold. Also gives that error before, and the costs."""
    size = vehicles.size

    def advance(old: _Newton) -> _Newton:
        (flow, softness), volume = old.spread, background + size * old.spread.flow

        def loading(cost: PerArc) -> tuple[PerArc, tuple[Array, ...]]:
            journeys, spread_out, converges = _routing(vehicles, cost, softness)
            return spread_out(demand), (journeys, converges)

        slowed = delay(volume)
        loads, response, (journeys, converges) = jax.linearize(
            loading, vehicles.cost(slowed), has_aux=True
        )
        own = (delay.integral(volume) - delay.integral(background)) / jnp.where(size > 0, size, 1)
        objective = vehicles.base @ (flow * (slowed - 1) - own) - total_cost(demand, journeys)
        residual = loads - flow
        miss, error = jnp.linalg.norm(residual), jnp.abs(residual).sum() / loads.sum().clip(1e-30)
        first_error = jnp.where(old.steps == 0, jnp.where(softness > 1, 1, error), old.first_error)
        accepted = (objective < old.objective) | (miss < 0.5 * old.miss)
        accepted |= jnp.abs(flow - old.origin).sum() < 1e-3 * jnp.abs(residual).sum()
        harden = (softness > 1) & (~converges | (accepted & (error < 0.02)))
        reached = accepted & (error <= jnp.maximum(tolerance, first_error / 100))
        done = (softness <= 1) & (reached | ~converges)
        steps = accepted & ~harden & ~done
        slope = size * vehicles.base * delay.slope(volume)
        target = jnp.where(steps, residual, 0)  # which takes no work
        move, _ = gmres(lambda x: x - response(slope * x), target, error.clip(3e-3, 0.03), 150)
        trial = jnp.where(accepted | harden | done, (flow + move).clip(0), (flow + old.origin) / 2)
        return _Newton(
            Spread(trial, jnp.where(harden, (softness / 3).clip(1), softness)),
            jnp.where(accepted, flow, old.origin),
            jnp.where(harden, jnp.inf, jnp.where(accepted, objective, old.objective)),
            jnp.where(accepted, miss, old.miss),
            first_error,
            journeys,
            converges,
            done,
            old.steps + 1,
        )

    unknown, no = jnp.full_like(size, jnp.inf), jnp.array(False)
    start = _Newton(spread, spread.flow, unknown, unknown, unknown, demand, no, no, jnp.int32(0))
    found = jax.lax.while_loop(lambda s: ~s.done & (s.steps < _MOST_STEPS), advance, start)
    error = jnp.where(found.done, found.first_error, jnp.inf)
    return found.spread, error, found.journeys, found.converges


def _routing(
    vehicles: UserClass, cost: PerArc, softness: Scalar | float = 1.0
) -> tuple[Pairs, Callable[[Pairs], PerArc], Bool[Array, ""]]:
    """The expected costs, the function from demand to flows, and whether the sums converge."""
    assert vehicles.sharpness is not None
    sharpness = vehicles.sharpness / softness
    journeys, pull_back, converges = jax.vjp(
        lambda cost: expected_costs(vehicles, cost, sharpness), cost, has_aux=True
    )
    return journeys, lambda demand: pull_back(demand)[0], converges


@dataclass(frozen=True)
class Logit:
    """The `Method` for one class that spreads over all routes."""

    name: str

    @property
    def names(self) -> tuple[str, ...]:
        return (self.name,)

    def tolerance(self, relative_gap: Scalar) -> Scalar:
        return jnp.full_like(relative_gap, 3e-4 if relative_gap.dtype == jnp.float32 else 1e-9)

    def start(self, problem: AssignmentProblem, earlier: Spread | None) -> Spread:
        vehicles = problem.classes[self.name]
        if earlier is None:
            return Spread(jnp.zeros_like(vehicles.base), _softness(vehicles))
        return Spread(earlier.flow * vehicles.open, (_softness(vehicles) / 9).clip(1))

    def flow(self, state: Spread) -> dict[str, PerArc]:
        return {self.name: state.flow}

    def improve(
        self, problem: AssignmentProblem, state: Spread, demand: dict[str, Pairs], tolerance: Scalar
    ) -> Improved[Spread]:
        name, given = self.name, (problem.delay, problem.background, tolerance)
        state, error, journeys, converges = _newton(
            problem.classes[name], state, demand[name], *given
        )
        return Improved(state, {name: journeys}, {name: error}, converges, jnp.array(False))

    def linearise(self, problem: AssignmentProblem, state: Spread, at: Flows) -> Linearised:
        def routing(
            moved: AssignmentProblem, delay: PerArc
        ) -> tuple[dict[str, Pairs], Callable[[dict[str, Pairs]], dict[str, PerArc]]]:
            vehicles, name = moved.classes[self.name], self.name
            journeys, spread_out, _ = _routing(vehicles, vehicles.cost(delay))
            return {name: journeys}, lambda demand: {name: spread_out(demand[name])}

        return Linearised(routing, None)
