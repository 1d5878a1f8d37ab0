"""Fixed points with implicit derivatives of any order, forward and reverse."""

from collections.abc import Callable
from typing import TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float, Int

from infrajax.numerics.anderson import Vector, anderson
from infrajax.numerics.precision import default_tolerance

Tree = TypeVar("Tree")
LinearMap = Callable[[Vector], Vector]


class SolverStatus(eqx.Module):
    """How an iteration ended. `residual` is the largest absolute value of step(x) − x."""

    converged: Bool[Array, ""]
    residual: Float[Array, ""]
    steps: Int[Array, ""]


def fixed_point(
    step: Callable[[Tree], Tree],
    start: Tree,
    *,
    tolerance: float | None = None,
    max_steps: int = 2000,
    memory: int = 10,
) -> tuple[Tree, SolverStatus]:
    """Solve x = step(x) for a pytree x by Anderson acceleration over `memory` past steps.

    Derivatives with respect to whatever `step` closes over come from the implicit function
    theorem. A derivative whose linear system does not converge is NaN, never a wrong number.
    The tolerance is absolute, so give x a scale of order one: logs, say.
    """
    flat_start, unravel = ravel_pytree(start)
    dtype = flat_start.dtype
    limit = default_tolerance(dtype) if tolerance is None else tolerance

    def gap(point: Vector) -> Vector:
        return ravel_pytree(step(unravel(point)))[0] - point

    def solve(gap: LinearMap, start: Vector) -> tuple[Vector, tuple[Array, Array]]:
        point, residual, steps = anderson(lambda x: x + gap(x), start, limit, max_steps, memory)
        return point, (residual, steps.astype(dtype))  # custom_root wants float outputs

    def solve_linear(product: LinearMap, target: Vector) -> Vector:
        size = jnp.max(jnp.abs(target))
        unit_target = target / jnp.where(size > 0, size, 1)
        linear_limit = 10 * limit
        point, residual, _ = anderson(
            lambda x: x + product(x) - unit_target,
            jnp.zeros_like(target),
            linear_limit,
            max_steps,
            memory,
        )
        # Rounding grows with the solution, which may be far larger than the target.
        solved = residual <= linear_limit * jnp.maximum(1, jnp.max(jnp.abs(point)))
        return jnp.where(solved, size * point, jnp.nan)

    def solve_tangent(product: LinearMap, target: Vector) -> Vector:
        return jax.lax.custom_linear_solve(product, target, solve_linear, solve_linear)

    point, diagnostics = jax.lax.custom_root(
        gap, jax.lax.stop_gradient(flat_start), solve, solve_tangent, has_aux=True
    )
    residual, steps = jax.lax.stop_gradient(diagnostics)
    return unravel(point), SolverStatus(residual <= limit, residual, steps.astype(jnp.int32))
