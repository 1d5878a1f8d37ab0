"""A Newton step within the flows that are there to move.

The moves of many switches nearly cancel on the arcs. Clipping some of them at their bounds undoes
that, and spoils the step. So the clipped ones are held, and the others solved for again.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from infrajax.numerics.krylov import conjugate_gradients
from infrajax.transport.model.parameters import Scalar
from infrajax.transport.model.traffic.routes.store import Count, PerSwitch

Free = Bool[Array, " switches"]
_MOST_ROUNDS = 8
_LATER_STEPS = 0.25  # of the first round's
_HARMLESS = 0.3  # the clipping's curvature, over the step's fall in cost


class Quadratic(NamedTuple):
    """Minimise excess · u + u · product(u) / 2 over the moves u that `clip` leaves unchanged."""

    excess: PerSwitch
    product: Callable[[PerSwitch], PerSwitch]
    resistance: PerSwitch  # the diagonal that `product` adds to the arcs' curvature
    preconditioner: Callable[[Free], PerSwitch]
    clip: Callable[[PerSwitch], PerSwitch]


class Moves(NamedTuple):
    amounts: PerSwitch
    residual: PerSwitch
    free: Free
    rounds: Count
    products: Count
    spoilt: Bool[Array, ""]


def bounded_moves(problem: Quadratic, free: Free, tolerance: Scalar, most_steps: Scalar) -> Moves:
    """An approximate minimum, by rounds of conjugate gradients on the switches still `free`."""
    excess, tiny = problem.excess, jnp.finfo(problem.excess.dtype).tiny
    goal = tolerance * jnp.sqrt(jnp.sum(problem.preconditioner(free) * excess**2))

    def solve_and_clip(old: Moves) -> Moves:
        inverse = problem.preconditioner(old.free)
        left = jnp.sqrt(jnp.sum(inverse * old.residual**2).clip(tiny))
        steps = (most_steps * jnp.where(old.rounds == 0, 1, _LATER_STEPS)).astype(jnp.int32)
        found = conjugate_gradients(problem.product, old.residual, inverse, goal / left, steps)
        amounts = old.amounts + found.solution
        cut = jnp.where(old.free, problem.clip(amounts) - amounts, 0)
        image = problem.product(cut)
        harm = jnp.sum(cut * (image - problem.resistance * cut))
        return Moves(
            amounts + cut,
            found.residual - image,
            old.free & (jnp.abs(cut) <= 1e-6 * jnp.abs(amounts)),
            old.rounds + 1,
            old.products + found.steps + 1,
            harm > _HARMLESS * jnp.abs(jnp.sum(excess * amounts)),
        )

    none = jnp.int32(0)
    start = Moves(jnp.zeros_like(excess), -excess, free, none, none, jnp.array(True))
    return jax.lax.while_loop(lambda x: x.spoilt & (x.rounds < _MOST_ROUNDS), solve_and_clip, start)
