"""Krylov solvers that trace their product once and report how they ended, unlike JAX's own."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Bool, Int

from infrajax.numerics.anderson import Vector
from infrajax.numerics.precision import full_precision


@full_precision
def gmres(
    product: Callable[[Vector], Vector], target: Vector, tolerance: Any, max_steps: int
) -> tuple[Vector, Bool[Array, ""]]:
    """Solve product(x) = target, and say whether the residual fell to this share of the target."""
    size, length = min(max_steps, len(target)), jnp.linalg.norm(target)
    eye = jnp.eye(size + 1, dtype=target.dtype)

    def extend(state: tuple[Array, ...]) -> tuple[Array, ...]:
        basis, triangle, turn, step = state
        new, column = product(basis[step]), jnp.zeros(size + 1, target.dtype)
        for _ in range(2):  # once is not enough to stay orthogonal
            parts = basis @ new
            new, column = new - parts @ basis, column + parts
        rest = jnp.linalg.norm(new)
        column = turn @ column.at[step + 1].set(rest)
        # A Givens rotation keeps the least-squares problem triangular.
        pivot = jnp.hypot(column[step], rest)
        cos, sin = column[step] / pivot, rest / pivot
        upper, lower = turn[step], turn[step + 1]
        turn = turn.at[step].set(cos * upper + sin * lower)
        turn = turn.at[step + 1].set(cos * lower - sin * upper)
        triangle = triangle.at[:, step].set(column.at[step].set(pivot).at[step + 1].set(0))
        return basis.at[step + 1].set(new / jnp.where(rest > 0, rest, 1)), triangle, turn, step + 1

    def unfinished(state: tuple[Array, ...]) -> Array:
        *_, turn, step = state
        return (length > 0) & (jnp.abs(turn[step, 0]) > tolerance) & (step < size)

    first = target / jnp.where(length > 0, length, 1)
    basis = jnp.zeros((size + 1, len(target)), target.dtype).at[0].set(first)
    start: tuple[Array, ...] = basis, eye, eye, jnp.int32(0)
    basis, triangle, turn, steps = jax.lax.while_loop(unfinished, extend, start)
    parts = solve_triangular(triangle, jnp.where(jnp.arange(size + 1) < steps, turn[:, 0], 0))
    return length * parts @ basis, (length == 0) | (jnp.abs(turn[steps, 0]) <= tolerance)


class Iterate(NamedTuple):
    """Where conjugate gradients stopped."""

    solution: Vector
    residual: Vector
    direction: Vector
    squared: Array  # the residual's squared norm, in the preconditioner's metric
    steps: Int[Array, ""]
    converged: Bool[Array, ""]


def conjugate_gradients(
    product: Callable[[Vector], Vector],
    target: Vector,
    inverse_diagonal: Vector | float,
    tolerance: Array | float,
    max_steps: Array | int,
) -> Iterate:
    """Solve product(x) = target for a positive semidefinite product, with Jacobi preconditioning.

    It stops once the residual is the share `tolerance` of the target. Entries whose
    `inverse_diagonal` is 0 are held at 0.
    """
    first = jnp.sum(inverse_diagonal * target**2)

    def step(old: Iterate) -> Iterate:
        image = product(old.direction)
        curvature = jnp.sum(old.direction * image)
        length = jnp.where(curvature > 0, old.squared / curvature, 0)
        residual = old.residual - length * image
        squared = jnp.sum(inverse_diagonal * residual**2)
        return Iterate(
            old.solution + length * old.direction,
            residual,
            inverse_diagonal * residual + squared / old.squared * old.direction,
            squared,
            jnp.where(curvature > 0, old.steps + 1, max_steps),
            squared <= tolerance**2 * first,
        )

    none = jnp.zeros_like(target)
    start = Iterate(none, target, inverse_diagonal * target, first, jnp.int32(0), first == 0)
    return jax.lax.while_loop(lambda s: ~s.converged & (s.steps < max_steps), step, start)
