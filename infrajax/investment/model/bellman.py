"""The firm's problem (equation 7), by value-function and policy iteration.

The value here is V − K, detrended, and relative to the lowest capital at the same productivity.
What is taken out does not depend on the choice, so the policy is that of equation 7; what is left
is finite even where growth outruns the discount rate, and is zero without frictions.

Tables are productivity by capital. A move is log(K̂/K). Two are kept for each state: the best if
capital trades at its purchase price, and the best at its resale price.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Bool, Float

from infrajax.estimation.primitives import refuse_subclass
from infrajax.investment.model.grids import Grid, Resolution, make_grid
from infrajax.investment.model.linear import Table, Tables, solve_linear, tolerance
from infrajax.investment.model.parameters import USE_THE_ARGUMENT, Firm
from infrajax.investment.model.policy import Policy
from infrajax.investment.model.splines import fit_pieces, read, reading_matrix, spacing
from infrajax.numerics.compiling import filter_jit
from infrajax.numerics.fixed_points import SolverStatus
from infrajax.numerics.precision import full_precision

Moves = Float[Array, "2 productivity capital"]

_MOST_IMPROVEMENTS = 150
_SWEEPS = 25
_NEWTON_STEPS = 3


class _Problem(eqx.Module):
    firm: Firm
    grid: Grid

    @property
    def markdowns(self) -> Float[Array, "2 1 1"]:
        """How far the price of capital is below one, for buying and for selling."""
        return self.firm.resale_loss * np.array([0, 1], self.grid.capital.dtype)[:, None, None]

    @property
    def discounting(self) -> Float[Array, "productivity productivity"]:
        return self.firm.discount * self.grid.transition

    @property
    def scale(self) -> Table:
        """The size of values at each state."""
        return jnp.exp(self.grid.capital) + jnp.exp(self.grid.productivity)[:, None]

    def profit(self, move: Array | float) -> Array:
        return self.firm.profit(self.grid.capital + move, self.grid.productivity[:, None])

    def next_capital(self, move: Array) -> Array:
        return self.grid.capital + move - self.firm.drift

    def reading(self, move: Table) -> Float[Array, "productivity nodes capital"]:
        """The weight of each node of next year's capital, after each state's move."""
        return reading_matrix(self.grid.capital, self.next_capital(move)).mT

    def future(self, move: Array, value: Table) -> tuple[Array, Array, Array]:
        """Next year's discounted value, and its first two derivatives in the move."""
        return read(
            self.grid.capital, fit_pieces(self.discounting @ value), self.next_capital(move)
        )

    def flow(self, move: Array, markdown: Array, fixed_cost: Array) -> tuple[Array, Array, Array]:
        """Profit less the user cost and the adjustment costs, and its first two derivatives."""
        firm, rate, capital = self.firm, jnp.expm1(move), jnp.exp(self.grid.capital)
        profit, share = (1 - fixed_cost) * self.profit(move), 1 - firm.curvature
        smooth, slope, bend = firm.smooth_cost(rate)
        cost = firm.user_cost * (1 + rate) + smooth - markdown * rate
        marginal = (1 + rate) * (firm.user_cost + slope - markdown)
        rising = marginal + bend * (1 + rate) ** 2
        return (
            profit - capital * cost,
            share * profit - capital * marginal,
            share**2 * profit - capital * rising,
        )

    def true_flow(self, move: Array, acts: Array) -> Array:
        """The flow at the price and the fixed cost that the choice really brings."""
        markdown = jnp.where(move < 0, self.firm.resale_loss, 0)
        return self.flow(move, markdown, jnp.where(acts, self.firm.fixed_cost, 0))[0]

    def worth(self, moves: Moves, value: Table) -> list[Moves]:
        """Flow and future together, when buying and when selling, with two derivatives."""
        flow = self.flow(moves, self.markdowns, self.firm.fixed_cost)
        return [now + later for now, later in zip(flow, self.future(moves, value), strict=True)]


def _relative(value: Array) -> Array:
    return value - value[..., :1]


def _carried_back(discounting: Array, reading: Array, values: Tables) -> Tables:
    """Next year's discounted values under a fixed policy, whose `reading` is given."""
    return jnp.tensordot(discounting, values, 1) @ reading


def _improve(problem: _Problem, moves: Moves, value: Table) -> tuple[Moves, Bool[Array, "..."]]:
    """The best moves, and whether each is an interior maximum.

    A fixed cost makes the problem non-concave, so Newton's method starts from the best point of
    the whole grid, unless the last move is better.
    """
    firm, grid = problem.firm, problem.grid
    capital, step, targets = jnp.exp(grid.capital), spacing(grid.capital), grid.capital + firm.drift
    payoffs = (
        (1 - firm.fixed_cost) * problem.profit(firm.drift)
        - (firm.user_cost - problem.markdowns) * jnp.exp(targets)
        + problem.discounting @ value
    )
    costs = capital * firm.smooth_cost(jnp.expm1(targets[:, None] - grid.capital))[0]
    costs = jnp.where(jnp.isnan(costs), jnp.inf, costs)  # a steep cost may overflow far out

    def consider(node: int, best: tuple[Array, Array]) -> tuple[Array, Array]:
        worth = payoffs[..., node, None] - costs[node]
        return jnp.maximum(worth, best[0]), jnp.where(worth > best[0], targets[node], best[1])

    last = problem.worth(moves, value)[0] + problem.markdowns * capital, grid.capital + moves
    moves = jax.lax.fori_loop(0, len(targets), consider, last)[1] - grid.capital
    slack = jnp.abs(firm.drift) + 1
    low, high = targets[0] - slack - grid.capital, targets[-1] + slack - grid.capital

    def newton(_: int, state: tuple[Moves, Moves]) -> tuple[Moves, Moves]:
        moves = jnp.clip(state[0] + jnp.clip(state[1], -step / 2, step / 2), low, high)
        slope, bend = problem.worth(moves, value)[1:]
        return moves, jnp.where(bend < 0, -slope / bend, jnp.where(slope > 0, step, -step))

    moves, change = jax.lax.fori_loop(0, _NEWTON_STEPS, newton, (moves, jnp.zeros_like(moves)))
    interior = jnp.abs(change) < step / 10
    return jnp.where(interior, moves + change, moves), interior


class Found(NamedTuple):
    value: Table
    moves: Moves
    interior: Bool[Array, "2 productivity capital"]
    choice: Array  # 0 to buy, 1 to sell and 2 to wait
    residual: Array
    steps: Array


def _chosen(moves: Moves, choice: Array) -> Table:
    return jnp.where(choice == 0, moves[0], jnp.where(choice == 1, moves[1], 0))


def _iterate(problem: _Problem) -> Found:
    """Modified policy iteration: each improvement is followed by sweeps of evaluation."""
    scale = problem.scale

    def advance(old: Found) -> Found:
        moves, interior = _improve(problem, old.moves, old.value)
        options = jnp.concatenate([moves, jnp.zeros_like(moves[:1])])
        flows = problem.true_flow(options, jnp.arange(3)[:, None, None] < 2)
        worths = flows + problem.future(options, old.value)[0]
        choice, improved = worths.argmax(0).astype(jnp.int32), _relative(worths.max(0))
        residual = jnp.max(jnp.abs(improved - old.value) / (scale + jnp.abs(improved)))
        flow = jnp.where(choice == 2, flows[2], _chosen(flows, choice))
        reading = problem.reading(_chosen(moves, choice))

        def sweep(_: int, value: Table) -> Table:
            return _relative(
                flow + _carried_back(problem.discounting, reading, value[:, None])[:, 0]
            )

        value = jax.lax.fori_loop(0, _SWEEPS, sweep, improved)
        return Found(value, moves, interior, choice, residual, old.steps + 1)

    def unfinished(state: Found) -> Array:
        return (state.residual > tolerance(scale.dtype)) & (state.steps < _MOST_IMPROVEMENTS)

    moves, choice = jnp.zeros((2, *scale.shape), scale.dtype), jnp.zeros(scale.shape, jnp.int32)
    far = jnp.array(jnp.inf, scale.dtype)
    start = Found(moves[0], moves, moves > 0, choice, far, jnp.int32(0))
    return jax.lax.while_loop(unfinished, advance, start)


@jax.custom_jvp
def _solution(problem: _Problem, found: Found) -> tuple[Table, Moves]:
    """The value and the moves that were found, as implicit functions of the problem."""
    return found.value, found.moves


def _evaluation(discounting: Array, reading: Array, scale: Table, change: Tables) -> Tables:
    scale = scale[:, None]
    return change - _relative(_carried_back(discounting, reading, scale * change)) * (1 / scale)


@_solution.defjvp
@full_precision
def _solution_jvp(primals: tuple, tangents: tuple) -> tuple:
    # The rule calls the function that it differentiates, and so holds at every order.
    (problem, found), (problem_dot, _) = primals, tangents
    value, moves = _solution(problem, found)
    chosen, scale = _chosen(moves, found.choice), problem.scale

    def bellman(problem: _Problem) -> Table:  # the envelope theorem holds the choice fixed
        flow = problem.true_flow(chosen, found.choice < 2)
        return _relative(flow + problem.future(chosen, value)[0])

    reading = problem.reading(chosen)
    evaluation = Partial(_evaluation, problem.discounting, reading, scale)
    shift = jax.jvp(bellman, (problem,), (problem_dot,))[1]
    value_dot = scale * solve_linear(
        lambda x: evaluation(x[:, None])[:, 0], shift / scale, evaluation
    )
    (_, _, bend), (_, slope_dot, _) = jax.jvp(
        lambda problem, value: problem.worth(moves, value),
        (problem, value),
        (problem_dot, value_dot),
    )
    return (value, moves), (value_dot, slope_dot * (-1 / jnp.where(found.interior, bend, jnp.inf)))


def _last_crossing(margins: Moves) -> Float[Array, "2 productivity"]:
    """Where each row last falls through zero, in steps; far outside the grid if it never does."""
    points = margins.shape[-1]
    last = jnp.max(jnp.where(margins > 0, jnp.arange(points), -1), axis=-1, keepdims=True)
    interval = jnp.clip(last, 0, points - 2)
    left, right = jnp.unstack(jnp.take_along_axis(margins, interval + np.arange(2), -1), axis=-1)
    falling = left - right > jnp.abs(left) / points
    fraction = left / jnp.where(falling, left - right, 1)
    return interval[..., 0] + jnp.where(falling, fraction, jnp.where(left > 0, points, -points))


def _thresholds(problem: _Problem, moves: Moves, value: Table) -> tuple[Array, Array]:
    """The edges of inaction: where the best move just repays the fixed cost."""
    fixed_cost, capital = problem.firm.fixed_cost, problem.grid.capital
    worth, _, bend = problem.worth(moves, value)
    gain = worth - problem.worth(jnp.zeros_like(moves[:1]), value)[0]
    # The gain is near a parabola in the move. For a tiny move, rounding would swamp their ratio.
    tiny = 1e-3
    parabola = (gain - tiny * bend / 2) / ((moves**2 + tiny) * problem.profit(0.0))
    root_cost = jnp.where(fixed_cost > 0, jnp.sqrt(jnp.where(fixed_cost > 0, fixed_cost, 1)), 0)
    least = root_cost * jax.lax.rsqrt(jnp.maximum(parabola, 1e-6))
    margins = jnp.stack([moves[0] - least[0], (-moves[1] - least[1])[:, ::-1]])
    from_bottom, from_top = spacing(capital) * _last_crossing(margins)
    buy_below, sell_above = capital[0] + from_bottom, capital[-1] - from_top
    return buy_below, jnp.where(sell_above < buy_below - 1e-4, buy_below, sell_above)


@full_precision
def find_moves(firm: Firm, resolution: Resolution) -> Found:
    """The iteration alone, which has no derivatives."""
    return _iterate(jax.lax.stop_gradient(_Problem(firm, make_grid(firm, resolution))))


@full_precision
def policy_from(firm: Firm, found: Found, resolution: Resolution) -> Policy:
    """The policy that was found for this firm, with implicit derivatives."""
    problem = _Problem(firm, make_grid(firm, resolution))
    value, moves = _solution(problem, found)
    converged = found.residual <= tolerance(value.dtype)
    if firm.own_cost is not None:  # a search may move its parameters to where it is not convex
        converged &= (firm.smooth_cost(jnp.expm1(found.moves))[2] >= 0).all()
    status = SolverStatus(converged, found.residual, found.steps)
    return Policy(
        firm, problem.grid, moves[0], moves[1], *_thresholds(problem, moves, value), status
    )


@filter_jit
def solve_firm(firm: Firm, resolution: Resolution | None = None) -> Policy:
    """The investment policy of one type of firm, with implicit derivatives in every parameter."""
    refuse_subclass(firm, Firm, USE_THE_ARGUMENT)
    resolution = resolution or Resolution()
    return policy_from(firm, find_moves(firm, resolution), resolution)
