"""The linear systems of policy evaluation and of the stationary distribution."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_batching import sequential_vmap
from jax.scipy.sparse.linalg import bicgstab
from jax.tree_util import Partial
from jaxtyping import Array, Float

from infrajax.numerics import default_tolerance, full_precision

Table = Float[Array, "productivity capital"]

_RESTARTS = 10
_STEPS = 40
_YEARS = 8


def tolerance(dtype: Any) -> float:
    """Far below the error of any grid, and within reach of the dtype."""
    return max(default_tolerance(dtype), 1e-9)


def _solve(product: Callable[[Table], Table], target: Table) -> Table:
    """With product = 1 − T, this solves (1 − Tⁿ)x = (1 + T + … + Tⁿ⁻¹)target, for n years.

    Waiting firms drift along the grid, which spreads the eigenvalues of T around a circle, where
    BiCGSTAB stalls. A power of T draws them in.
    """

    def years(start: Table, added: Table | None = None) -> Table:
        def year(_: int, x: Table) -> Table:
            return x - product(x) if added is None else x - product(x) + added

        return jax.lax.fori_loop(0, _YEARS, year, start)

    size = jnp.linalg.norm(target)
    unit = target / jnp.where(size > 0, size, 1)
    limit = tolerance(target.dtype)

    def solved(point: Table, residual: Table) -> Array:
        # Rounding grows with the solution, which may be far larger than the target.
        return jnp.linalg.norm(residual) <= 10 * limit * (1 + jnp.linalg.norm(point))

    def restart(state: tuple[Table, Table, Array, int]) -> tuple[Table, Table, Array, int]:
        point, residual, _, count = state
        gathered = years(jnp.zeros_like(residual), residual)
        point += bicgstab(lambda x: x - years(x), gathered, tol=0, atol=limit, maxiter=_STEPS)[0]
        residual = unit - product(point)
        return point, residual, solved(point, residual), count + 1

    point, _, done, _ = jax.lax.while_loop(
        lambda state: ~state[2] & (state[3] < _RESTARTS),
        restart,
        (jnp.zeros_like(unit), unit, size == 0, 0),
    )
    return jnp.where(done, size * point, jnp.nan)


def solve_linear(product: Callable[[Table], Table], target: Table, fast: Partial) -> Table:
    """Solve product(x) = target by restarted BiCGSTAB; NaN if that fails, never a wrong number.

    Derivatives come from `product`. The iterations use `fast`, the same map with its matrices
    written out. A batch is solved system by system, which keeps each matrix in the cache.
    """
    fast = jax.lax.stop_gradient(fast)

    @sequential_vmap
    @full_precision
    def forward(fast: Callable[[Table], Table], target: Table) -> Table:
        return _solve(fast, target)

    @sequential_vmap
    @full_precision
    def backward(fast: Callable[[Table], Table], target: Table) -> Table:
        return _solve(lambda x: jax.linear_transpose(fast, x)(x)[0], target)

    return jax.lax.custom_linear_solve(
        product, target, lambda _, x: forward(fast, x), lambda _, x: backward(fast, x)
    )
