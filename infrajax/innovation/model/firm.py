"""One firm's choice of whether to invest, year after year (equations 5 to 7).

With S_d the surplus from the chance to invest, and d last year's choice,

    V_d = π + βP₀V₀ + S_d(D),    D = β(P₁V₁ − P₀V₀).

Values are linear in the surpluses, so they drop out and leave one equation in the gain D:

    D = M(π + S₀) + βP₁(S₁ − S₀),    M = β(P₁ − P₀)(I − βP₀)⁻¹.

Newton's method on it is policy iteration, which converges from any start, on half the unknowns.
Nor is D ever found as the difference of two values that are hundreds of times its size.
"""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.custom_batching import sequential_vmap
from jax.scipy.linalg import lu_factor, lu_solve
from jaxtyping import Array, Float

from infrajax.estimation.primitives import refuse_subclass
from infrajax.innovation.model.costs import Costs
from infrajax.innovation.model.process import Transitions
from infrajax.numerics import SolverStatus, default_tolerance, full_precision

_NEWTON_STEPS = 40
_Trial = tuple[Array, Array, Array, Array]  # a gain, its gap, the residual, the steps so far


class FirmSolution(eqx.Module):
    """`gain` is D. The rows of `value` (V_d) and `surplus` (S_d) are last year's choice."""

    gain: Float[Array, " points"]
    value: Float[Array, "2 points"]
    surplus: Float[Array, "2 points"]
    status: SolverStatus


def _one_at_a_time(function: Callable[..., Any]) -> Callable[..., Any]:
    """Under `vmap` on a CPU, a loop: two batched LAPACK calls at once can deadlock XLA."""
    looped = sequential_vmap(function)
    return lambda *arrays: jax.lax.platform_dependent(*arrays, cpu=looped, default=function)


@jax.custom_jvp
def matrix_inverse(matrix: Array) -> Array:
    return _one_at_a_time(jnp.linalg.inv)(matrix)


@matrix_inverse.defjvp
@full_precision
def _inverse_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    found = matrix_inverse(*primals)
    return found, -found @ tangents[0] @ found


class _Problem(eqx.Module):
    profit: Float[Array, " points"]
    costs: Costs  # with a row for each of last year's choices
    idle: Float[Array, "points points"]  # βP₀
    investing: Float[Array, "points points"]  # βP₁
    response: Float[Array, "points points"]  # M

    def gap(self, gain: Array) -> Array:
        starting, continuing = self.costs.surplus(gain)
        implied = self.response @ (self.profit + starting) + self.investing @ (
            continuing - starting
        )
        return gain - implied

    def jacobian(self, gain: Array) -> Array:
        starting, continuing = self.costs._slope(gain)
        identity = jnp.eye(len(gain), dtype=gain.dtype)
        return identity - self.response * starting - self.investing * (continuing - starting)


def _iterate_values(problem: _Problem, sweeps: int) -> Array:
    """The gain after value iteration, on the value beyond that of never investing."""
    one_off = problem.response @ problem.profit

    def sweep(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        gain, waiting = state
        starting, continuing = waiting + problem.costs.surplus(gain)
        waiting = problem.idle @ starting
        return one_off + problem.investing @ continuing - waiting, waiting

    return jax.lax.fori_loop(0, sweeps, sweep, (one_off, jnp.zeros_like(one_off)))[0]


@_one_at_a_time
def _newton(problem: _Problem, start: Array) -> tuple[Array, Array, SolverStatus]:
    """The gain, the inverse of the Jacobian there, and a status whose residual is relative."""
    tolerance = default_tolerance(start.dtype)
    # Gains may span many orders of magnitude, so each gap is set against its own terms.
    least = jnp.abs(problem.response) @ jnp.abs(problem.profit) + jnp.finfo(start.dtype).tiny

    def measure(gain: Array, steps: Array) -> _Trial:
        gap = problem.gap(gain)
        size = least + jnp.abs(gain) + problem.investing @ jnp.abs(gain)
        return gain, gap, jnp.max(jnp.abs(gap) / size), steps

    def advance(state: _Trial) -> _Trial:
        factors = lu_factor(problem.jacobian(state[0]))

        def correct(last: tuple[_Trial, Array]) -> tuple[_Trial, Array]:
            gain, gap, residual, _ = last[0]
            return measure(gain - lu_solve(factors, gap), state[3] + 1), residual

        def pays(last: tuple[_Trial, Array]) -> Array:
            """Factorising is the dear part, so the factors serve for as long as they gain fast."""
            (_, _, residual, steps), before = last
            return (steps == state[3]) | ((residual > tolerance) & (residual < before / 30))

        return jax.lax.while_loop(pays, correct, (state, state[2]))[0]

    gain, _, residual, steps = jax.lax.while_loop(
        lambda state: (state[2] > tolerance) & (state[3] < _NEWTON_STEPS),
        advance,
        measure(start, jnp.int32(0)),
    )
    status = SolverStatus(residual <= tolerance, residual, steps)
    return gain, jnp.linalg.inv(problem.jacobian(gain)), status


def discounted(
    transitions: Transitions, discount: Float[Array, ""] | float
) -> tuple[Array, Array, Array]:
    """βP₀, βP₁, and (I − βP₀)⁻¹, which gives the present value of a flow without investment."""
    idle, investing = discount * transitions.idle, discount * transitions.investing
    return idle, investing, matrix_inverse(jnp.eye(len(idle), dtype=idle.dtype) - idle)


@full_precision
def solve_firm(
    profit: Float[Array, " points"],
    costs: Costs,
    transitions: Transitions,
    discount: Float[Array, ""] | float,
    *,
    sweeps: int | None = None,
) -> FirmSolution:
    """Solve by `sweeps` of value iteration, then Newton-Kantorovich, with implicit derivatives.

    `profit` is π on the productivity grid. `costs.scale` holds the start-up and the maintenance
    cost, in that order, and so may `costs.transfer`.
    """
    if type(costs).surplus is Costs.surplus:
        remedy = (
            "Define 'surplus' too, or give a distribution function as 'costs' to fit or benefits."
        )
        refuse_subclass(costs, Costs, remedy)
    idle, investing, present_value = discounted(transitions, discount)
    by_status = (
        jnp.broadcast_to(jnp.asarray(field, profit.dtype), (2,))[:, None]
        for field in (costs.scale, costs.transfer)
    )
    costs = costs._moved(*by_status)
    problem = _Problem(profit, costs, idle, investing, (investing - idle) @ present_value)

    if sweeps is None:  # Weibull's surplus is so dear that a Newton step is the better buy
        sweeps = 30 if costs.shape is None and type(costs) is Costs else 1
    fixed = jax.lax.stop_gradient(problem)
    found, inverse, status = _newton(fixed, _iterate_values(fixed, sweeps))

    def solve_tangent(product: Callable[[Array], Array], target: Array) -> Array:
        return jax.lax.custom_linear_solve(
            product, target, lambda _, vector: inverse @ vector, lambda _, vector: vector @ inverse
        )

    gain = jax.lax.custom_root(lambda x: problem.gap(x), found, lambda _, x: x, solve_tangent)
    surplus = costs.surplus(gain)
    value = present_value @ (profit + surplus[0]) + (surplus - surplus[0])
    return FirmSolution(gain, value, surplus, status)
