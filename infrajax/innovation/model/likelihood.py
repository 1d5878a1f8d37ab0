"""The likelihood of firms' choices (equation 19), and its maximum over the cost parameters."""

from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from infrajax.estimation.solvers import maximise_likelihood
from infrajax.innovation.model.firm import discounted
from infrajax.innovation.model.industry import (
    Firms,
    Grid,
    at_firms,
    firm_costs,
    group_transitions,
    profits,
    solve_industry,
)
from infrajax.innovation.model.parameters import Industry, cost_vector, with_cost_vector
from infrajax.innovation.model.process import Transitions
from infrajax.numerics import SolverStatus, default_tolerance, fixed_point, full_precision
from infrajax.numerics.compiling import jit

# Added to the probability of investing, which is zero for a firm with nothing to gain.
LEAST_PROBABILITY = 1e-10
_MOST_LOG_MULTIPLE = 12
_TOLERANCE = 1e-6
_COARSE_SIZES = 4


class CostEstimate(eqx.Module):
    """The industry with its costs at the maximum. `point` can start the search on similar data."""

    industry: Industry
    point: Float[Array, " parameters"]
    converged: Bool[Array, ""]
    steps: Int[Array, ""]


def log_likelihoods_at(
    gain: Float[Array, " rows"], industry: Industry, grid: Grid, firms: Firms
) -> Float[Array, " rows"]:
    """Each row's log likelihood, given its gain from investing."""
    costs = firm_costs(industry, grid, firms)
    investing = jnp.log(costs.probability(gain) + LEAST_PROBABILITY)
    return jnp.where(firms.invests, investing, -costs.hazard(gain))


@full_precision
def log_likelihoods(
    industry: Industry, grid: Grid, firms: Firms, transitions: Transitions | None = None
) -> Float[Array, " rows"]:
    """Each row's log likelihood, with the firm's problem solved inside; NaN if that fails."""
    solution = solve_industry(industry, grid, transitions)
    terms = log_likelihoods_at(at_firms(solution.gain, grid, firms), industry, grid, firms)
    return terms + jnp.where(solution.status.converged.all(), 0, jnp.nan)


def rough_costs(industry: Industry, grid: Grid, firms: Firms, transitions: Transitions) -> Array:
    """κ_s and κ_m at which a firm that could invest only once would do so as often as observed."""
    profit = profits(industry, grid)

    def one_off_gain(transitions: Transitions) -> Array:
        idle, investing, present_value = discounted(transitions, industry.discount)
        return profit @ ((investing - idle) @ present_value).T

    gain = at_firms(jax.vmap(one_off_gain)(transitions), grid, firms)
    typical = firms.mean(jnp.maximum(gain, 0) / firms.capital, firms.by_status)
    return typical / _gain_over_cost(firms.invests, industry, firms)


def _gain_over_cost(invests: Array, industry: Industry, firms: Firms) -> Array:
    """The D / γ at which identical starters, and identical continuers, invest this often."""
    hazard = -jnp.log1p(-firms.mean(invests, firms.by_status))
    if industry.own_costs is not None:
        return industry.own_costs.tabulated().quantile(hazard)
    return hazard if industry.cost_shape is None else hazard ** (1 / industry.cost_shape)


def _matching_multiples(
    rough: Industry, grid: Grid, firms: Firms, transitions: Transitions
) -> Array:
    """Log multiples of the costs at which, on a coarse grid, as many start and stop as observed."""
    coarse = replace(grid, capital=jnp.linspace(grid.capital[0], grid.capital[-1], _COARSE_SIZES))
    observed = _gain_over_cost(firms.invests, rough, firms)

    def step(multiples: Array) -> Array:
        industry = replace(rough, costs=rough.costs * jnp.exp(multiples))
        gain = at_firms(solve_industry(industry, coarse, transitions).gain, coarse, firms)
        chances = firm_costs(industry, coarse, firms).probability(gain)
        return multiples + jnp.log(_gain_over_cost(chances, rough, firms) / observed)

    start = jnp.zeros_like(rough.costs)
    multiples, status = fixed_point(step, start, tolerance=1e-3, max_steps=20, memory=2)
    return jnp.where(status.converged, multiples, start)


@jit
@full_precision
def estimate_costs(
    industry: Industry,
    grid: Grid,
    firms: Firms,
    transitions: Transitions | None = None,
    start: Float[Array, " parameters"] | None = None,
) -> CostEstimate:
    """Rust's nested fixed point: maximise the likelihood over `costs` and `cost_shifts`.

    Their values in `industry` are not used. The search runs over multiples of a rough estimate,
    so neither the unit of money nor the size of the gains matters to it. A user's distribution has
    its parameters estimated too, from their values in `industry`.
    """
    if transitions is None:
        transitions = group_transitions(industry, grid)
    rough = jax.lax.stop_gradient(rough_costs(industry, grid, firms, transitions))

    end = 2 + industry.cost_shifts.size

    def with_costs(point: Array) -> Industry:
        costs = rough * jnp.exp(point[:2])
        shifts = (costs * point[2:end].reshape(-1, 2)).ravel()
        return with_cost_vector(industry, jnp.concatenate([costs, shifts, point[end:]]))

    if start is None:
        start = jax.lax.stop_gradient(jnp.asarray(cost_vector(industry)).at[:end].set(0))
        if len(grid.capital) > 2 * _COARSE_SIZES:  # then this saves more steps than it costs
            inputs = jax.lax.stop_gradient((with_costs(start), grid, firms, transitions))
            start = start.at[:2].set(_matching_multiples(*inputs))
    found = maximise_likelihood(
        lambda point: log_likelihoods(with_costs(point), grid, firms, transitions),
        start,
        weights=firms.weights,
        tolerance=max(_TOLERANCE, default_tolerance(rough.dtype) ** 0.8),
        max_steps=60,
    )
    estimate = with_costs(found.point)
    # Where a cost should be zero or infinite, the search ends far off, on flat ground.
    finite = jnp.abs(jnp.log(estimate.unit_costs(grid.cost_shifters) / rough)) < _MOST_LOG_MULTIPLE
    return CostEstimate(estimate, found.point, found.converged & finite.all(), found.steps)


class Choices(eqx.Module):
    """Each row's gain, probability of investing, log likelihood, and scores for the costs."""

    gain: Float[Array, " rows"]
    probability: Float[Array, " rows"]
    log_likelihood: Float[Array, " rows"]
    scores: Float[Array, "rows parameters"]
    status: SolverStatus


def row_scores(
    industry: Industry, grid: Grid, firms: Firms, transitions: Transitions
) -> tuple[Float[Array, "rows parameters"], tuple[Array, Array, SolverStatus]]:
    """Each row's scores in `cost_vector`; and the gains, log likelihoods and solver's status."""

    def terms(costs: Array) -> tuple[Array, tuple[Array, Array, SolverStatus]]:
        moved = with_cost_vector(industry, costs)
        solution = solve_industry(moved, grid, transitions)
        gain = at_firms(solution.gain, grid, firms)
        values = log_likelihoods_at(gain, moved, grid, firms)
        return values, (gain, values, solution.status)

    return jax.jacfwd(terms, has_aux=True)(cost_vector(industry))


@jit
@full_precision
def cost_scores(
    industry: Industry, grid: Grid, firms: Firms, transitions: Transitions
) -> tuple[Float[Array, " parameters"], Choices]:
    """The likelihood's gradient in `cost_vector`, and the rows that make it up."""
    scores, (gain, values, status) = row_scores(industry, grid, firms, transitions)
    probability = firm_costs(industry, grid, firms).probability(gain)
    choices = Choices(gain, probability, values, scores, status)
    return firms.weights @ scores, jax.lax.stop_gradient(choices)
