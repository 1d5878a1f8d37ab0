"""Anderson acceleration of x = step(x). Not differentiable: see `fixed_points`."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from infrajax.numerics.precision import full_precision

Vector = Float[Array, " size"]

# An extrapolation whose residual exceeds the best so far by this factor has left the region
# where the history describes the map.
_RESTART_GROWTH = 30.0


class _State(NamedTuple):
    point: Vector
    residual: Vector
    length: Float[Array, ""]  # of that residual
    best_point: Vector
    best_residual: Vector
    best_length: Float[Array, ""]
    solved: Bool[Array, ""]
    image_changes: Float[Array, "memory size"]
    residual_changes: Float[Array, "memory size"]
    gram: Float[Array, "memory memory"]
    depth: Int[Array, ""]  # steps since the history was last cleared
    plain_steps: Int[Array, ""]  # steps still to take without extrapolating
    restarts: Int[Array, ""]
    steps: Int[Array, ""]


def _extrapolate(state: _State) -> Vector:
    """The combination of past iterates that minimises the combined residual."""
    memory = state.gram.shape[0]
    used = (jnp.arange(memory) < state.depth) & (state.plain_steps == 0)
    lengths = jnp.sqrt(jnp.diagonal(state.gram))
    scale = jnp.where(used & (lengths > 0), 1 / lengths, 0)
    ridge = 50 * jnp.finfo(state.gram.dtype).eps * jnp.eye(memory, dtype=state.gram.dtype)
    gram = scale[:, None] * state.gram * scale[None, :] + ridge
    weights = scale * jnp.linalg.solve(gram, scale * (state.residual_changes @ state.residual))
    return state.point + state.residual - weights @ state.image_changes


@full_precision
def anderson(
    step: Callable[[Vector], Vector], start: Vector, tolerance: float, max_steps: int, memory: int
) -> tuple[Vector, Float[Array, ""], Int[Array, ""]]:
    """The best point found, its largest absolute residual, and the number of steps taken."""
    memory = min(memory, start.size)

    def advance(state: _State) -> _State:
        first = state.steps == 0
        point = _extrapolate(state)
        residual = step(point) - point
        # Both are far cheaper on a CPU than the largest residual itself.
        length, solved = jnp.sqrt(residual @ residual), jnp.all(jnp.abs(residual) <= tolerance)
        extrapolated = (state.depth > 0) & (state.plain_steps == 0)
        restart = extrapolated & ~(length < _RESTART_GROWTH * state.best_length)
        better = solved | (length < state.best_length)
        slot = state.depth % memory
        change = jnp.where(restart | first, 0, residual - state.residual)
        image_change = jnp.where(restart | first, 0, point - state.point + change)
        residual_changes = state.residual_changes.at[slot].set(change)
        products = residual_changes @ change
        return _State(
            point=jnp.where(restart, state.best_point, point),
            residual=jnp.where(restart, state.best_residual, residual),
            length=jnp.where(restart, state.best_length, length),
            best_point=jnp.where(better, point, state.best_point),
            best_residual=jnp.where(better, residual, state.best_residual),
            best_length=jnp.where(better, length, state.best_length),
            solved=solved,
            image_changes=state.image_changes.at[slot].set(image_change),
            residual_changes=residual_changes,
            gram=state.gram.at[slot].set(products).at[:, slot].set(products),
            depth=jnp.where(restart | first, 0, state.depth + 1),
            # Ever longer runs of plain steps keep restarts from repeating one path for ever.
            plain_steps=jnp.where(
                restart, 2 ** jnp.minimum(state.restarts + 1, 7), state.plain_steps - 1
            ).clip(0),
            restarts=state.restarts + restart.astype(jnp.int32),
            steps=state.steps + 1,
        )

    def unfinished(state: _State) -> Array:
        return ~state.solved & (state.steps < max_steps) & jnp.isfinite(state.length)

    # A zero residual makes the first step evaluate the start, so `step` is traced only once.
    zeros, count = jnp.zeros_like(start), jnp.zeros((), jnp.int32)
    history = jnp.zeros((memory, start.size), start.dtype)
    unknown = jnp.full_like(start, jnp.inf)
    initial = _State(
        start, zeros, zeros.sum(), start, unknown, unknown.sum(), jnp.array(False),
        history, history, jnp.zeros((memory, memory), start.dtype), count, count, count, count,
    )  # fmt: skip
    final = jax.lax.while_loop(unfinished, advance, initial)
    return final.best_point, jnp.max(jnp.abs(final.best_residual)), final.steps
