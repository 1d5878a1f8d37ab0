"""Network design with candidates that can be built in part, solved by gradient ascent."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from infrajax.transport.model.equilibrium import State
from infrajax.transport.model.freight import Calibrated, solve_trade
from infrajax.transport.model.geography import side_by_side
from infrajax.transport.model.parameters import Scalar
from infrajax.transport.model.road_model import FREIGHT, RoadModel
from infrajax.transport.model.routing.elimination import NO_ROUTE

Candidates = Float[Array, " candidates"]
STEPS_PER_CALL = 10
_LARGEST_LOGIT = 7.0


def _optimiser() -> Any:
    import optax  # slow to import, and only a large design needs it

    return optax.adam(0.35, b1=0.6, b2=0.9, eps=1e-20)


class Relaxation(NamedTuple):
    """One row for each link of each candidate.

    Building a share x of a candidate multiplies the weight of the best way between a link's ends
    by exp(x · growth), so that its cost falls evenly from today's to the candidate's.
    """

    cost: Candidates
    candidate: Int[Array, " rows"]
    link: Int[Array, " rows"]
    log_best_way: Float[Array, " rows"]
    growth: Float[Array, " rows"]  # negative where the candidate makes the link worse


class Ascent(NamedTuple):
    logits: Candidates
    optimiser: Any
    start: State  # the last equilibrium


def relaxed_weights(
    relaxation: Relaxation, today: Array, built: Candidates, cheapest: bool = False
) -> Array:
    """log A of each link when each candidate is built to this share."""
    growth, better = built[relaxation.candidate] * relaxation.growth, relaxation.growth > 0
    safe = jnp.where(better, growth, 1)
    # On all routes the best way stays, so the new road has only the rest of the weight.
    own = safe if cheapest else safe + jnp.log(-jnp.expm1(-safe))
    added = jnp.where(better, relaxation.log_best_way + own, NO_ROUTE)
    kept = jnp.asarray(today).at[relaxation.link].add(jnp.where(better, 0, growth))
    links = jnp.concatenate([jnp.arange(len(today)), relaxation.link])
    return side_by_side(jnp.concatenate([kept, added]), links, len(today), cheapest)


def within_budget(logits: Candidates, cost: Candidates, budget: Scalar) -> Candidates:
    """The logits, shifted together until the shares that they stand for spend the budget."""

    def shifted(shift: Scalar) -> Candidates:
        return jnp.clip(logits - shift, -_LARGEST_LOGIT, _LARGEST_LOGIT)

    def halve(_: int, ends: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
        middle = (ends[0] + ends[1]) / 2
        over = jnp.sum(jax.nn.sigmoid(shifted(middle)) * cost) > budget
        return jnp.where(over, middle, ends[0]), jnp.where(over, ends[1], middle)

    ends = (logits.min() - _LARGEST_LOGIT, logits.max() + _LARGEST_LOGIT)
    return shifted(jax.lax.fori_loop(0, 40, halve, ends)[1])


def begin_ascent(logits: Candidates, baseline: Calibrated) -> Ascent:
    return Ascent(logits, _optimiser().init(logits), baseline.equilibrium.state)


def ascend(
    ascent: Ascent, model: RoadModel, baseline: Calibrated, relaxation: Relaxation, budget: Scalar
) -> tuple[Ascent, Array]:
    """A few Adam steps through the equilibrium, and whether each could be taken."""
    cost, today = relaxation.cost, model.link_weights(FREIGHT, model.arcs)

    def log_welfare(built: Candidates, start: State) -> tuple[Scalar, Any]:
        weights = relaxed_weights(relaxation, today, built, model.routings[FREIGHT].cheapest)
        solution = solve_trade(baseline, model.costs_on(weights)[0], start).equilibrium
        return solution.log_welfare, (solution.state, solution.status.converged)

    def step(ascent: Ascent, _: None) -> tuple[Ascent, Array]:
        logits = within_budget(ascent.logits, cost, budget)
        built = jax.nn.sigmoid(logits)
        gains, (state, solved) = jax.grad(log_welfare, has_aux=True)(built, ascent.start)
        # Along the budget, a candidate grows if it yields more than the marginal ones do.
        give = built * (1 - built)
        price = jnp.sum(give * gains) / jnp.sum(give * cost)
        updates, optimiser = _optimiser().update(give * (price * cost - gains), ascent.optimiser)
        taken = solved & jnp.all(jnp.isfinite(gains))
        moved = Ascent(logits + updates, optimiser, state)
        return jax.tree.map(lambda new, old: jnp.where(taken, new, old), moved, ascent), taken

    return jax.lax.scan(step, ascent, length=STEPS_PER_CALL)
