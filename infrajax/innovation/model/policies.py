"""Subsidies for one year (equations 20 to 29), and for ever.

Each measure is an array of targets (starters, continuers) by schemes (proportional, lump-sum).
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from infrajax.innovation.model.gains import held_in
from infrajax.innovation.model.industry import (
    Firms,
    Grid,
    at_firms,
    firm_costs,
    group_transitions,
    solve_industry,
)
from infrajax.innovation.model.parameters import Industry
from infrajax.innovation.model.process import Transitions
from infrajax.numerics import full_precision
from infrajax.numerics.compiling import jit

Measures = dict[str, Float[Array, "2 2"]]


def equal_budget_rates(
    industry: Industry, grid: Grid, firms: Firms, rate: Float[Array, ""] | float
) -> Float[Array, "2"]:
    """The starters' rate that offers a firm as much as `rate` offers a continuer, and `rate`."""
    mean_costs = firms.mean(firm_costs(industry, grid, firms).mean, firms.by_status)
    return rate * mean_costs[1] / mean_costs


@jit
def _own(solutions: list[Any], grid: Grid, firms: Firms) -> tuple[Array, Array, Array]:
    """Each row's gain and value, from one solution or one for each status; whether they solved."""
    starter, continuer = solutions[0], solutions[-1]
    pairs = (starter.gain, continuer.gain), (starter.value[..., 0, :], continuer.value[..., 1, :])
    gain, value = (
        jnp.where(
            firms.invested_before, at_firms(second, grid, firms), at_firms(first, grid, firms)
        )
        for first, second in pairs
    )
    return gain, value, (starter.status.converged & continuer.status.converged).all()


def _solved(
    industry: Industry,
    grid: Grid,
    firms: Firms,
    transitions: Transitions,
    hold_status: bool,
    **rates: Any,
) -> tuple[Array, Array, Array]:
    if not hold_status:
        return _own([solve_industry(industry, grid, transitions, **rates)], grid, firms)
    both = {name: jnp.broadcast_to(rate, 2) for name, rate in rates.items()}
    solutions = [
        solve_industry(
            held_in(industry, n), grid, transitions, **{k: x[n] for k, x in both.items()}
        )
        for n in (0, 1)
    ]
    return _own(solutions, grid, firms)


@jit
def _one_year(industry: Industry, grid: Grid, firms: Firms, gain: Array, rate: Array) -> Measures:
    costs = firm_costs(industry, grid, firms)
    rates = equal_budget_rates(industry, grid, firms, rate)
    own_rate = jnp.where(firms.invested_before, rates[1], rates[0])
    offered = own_rate * costs.mean
    proportional = jnp.array([[True], [False]])
    helped = costs.subsidised(own_rate * proportional, own_rate * ~proportional)

    def mean(values: Array) -> Array:
        return firms.mean(jnp.broadcast_to(values, (2, len(gain))), firms.by_status[:, None])

    probability = helped.probability(gain)
    more_value = helped.surplus(gain) - costs.surplus(gain)
    more_likely = probability - costs.probability(gain)
    refund = own_rate / (1 - own_rate) * helped.spending(gain)
    paid = mean(jnp.where(proportional, refund, offered * probability))
    return {
        "rate": mean(own_rate),
        "offered": mean(offered),
        "paid": paid,
        "value": mean(more_value),
        "probability": mean(more_likely),
        "value_per_dollar": mean(more_value) / paid,
        "probability_per_dollar": mean(more_likely) / paid,
        "paper_value_ratio": mean(probability * more_value) / mean(probability * offered),
        "paper_probability_ratio": mean(probability * more_likely) / mean(probability * offered),
    }


def one_year_subsidies(
    industry: Industry,
    grid: Grid,
    firms: Firms,
    rate: Float[Array, ""] | float,
    *,
    hold_status: bool = False,
) -> tuple[Measures, Bool[Array, ""]]:
    """Means over each subsidy's target firms, and whether the firm's problem was solved.

    `rate` is 1 − δ_m, the share of a continuer's cost that is paid back. `offered` is the expected
    budget of equation 20, and `paid` what is really paid, to the firms that invest. `value` and
    `probability` are the rises in firm value and in the probability of investing, also given per
    dollar paid and as the ratios of equations 28 and 29. With `hold_status`, investing does not
    make next year's cost that of a continuer.
    """
    gain, _, converged = _solved(
        industry, grid, firms, group_transitions(industry, grid), hold_status
    )
    return _one_year(industry, grid, firms, gain, rate), converged


@jit
def _option_values(
    industry: Industry, grid: Grid, firms: Firms, gain: Array, costs: Array
) -> Array:
    drawn = industry._draws(costs[:, None, None] * firms.capital)
    return firms.mean(drawn.surplus(gain), firms.by_status)


def value_curves(
    industry: Industry, grid: Grid, firms: Firms, costs: Float[Any, " costs"], hold_status: bool
) -> Float[Array, "costs 2"]:
    """Figure 3: the worth of this year's chance to invest at each κ, to starters and continuers."""
    gain = _solved(industry, grid, firms, group_transitions(industry, grid), hold_status)[0]
    return _option_values(industry, grid, firms, gain, costs)


@partial(jit, static=("hold_status",))
@full_precision
def _under_policy(
    industry: Industry,
    grid: Grid,
    firms: Firms,
    transitions: Transitions,
    rate: Array,
    policy: Bool[Array, "schemes targets"],
    hold_status: bool,
) -> tuple[Array, Array]:
    """Mean value, present value of payments and of years invested, and probability of investing."""
    proportional, lump = policy * equal_budget_rates(industry, grid, firms, rate)

    def mean_value(levers: Array) -> tuple[Array, tuple[Array, ...]]:
        rates = {"proportional": levers[0] * proportional, "lump": levers[0] * lump}
        gain, values, converged = _solved(
            industry, grid, firms, transitions, hold_status, transfer=levers[1], **rates
        )
        return firms.mean(values), (firms.mean(values), gain, converged)

    # By the envelope theorem, value rises with the size of the subsidy by the present value of
    # its payments, and with a transfer to every investor by the discounted years of investment.
    levers = jnp.array([1, 0], proportional.dtype)
    (paid, years), (value, gain, converged) = jax.jacfwd(mean_value, has_aux=True)(levers)
    status = firms.invested_before.astype(jnp.int32)
    costs = firm_costs(industry, grid, firms).subsidised(proportional[status], lump[status])
    probability = firms.mean(costs.probability(gain))
    return jnp.stack([value, paid, years, probability]), converged


@jit
def _compare(
    industry: Industry, grid: Grid, firms: Firms, rate: Array, outcomes: list[tuple[Array, Array]]
) -> tuple[Measures, Array]:
    levels, converged = (jnp.stack(part) for part in zip(*outcomes, strict=True))
    value, paid, years, probability = (levels[1:] - levels[0]).T.reshape(4, 2, 2)
    measures = {
        "rate": jnp.tile(equal_budget_rates(industry, grid, firms, rate)[:, None], 2),
        "paid": paid,
        "value": value,
        "probability": probability,
        "years": years,
        "value_per_dollar": value / paid,
        "years_per_dollar": years / paid,
    }
    return measures, converged.all()


def permanent_subsidies(
    industry: Industry,
    grid: Grid,
    firms: Firms,
    rate: Float[Array, ""] | float,
    *,
    hold_status: bool = False,
) -> tuple[Measures, Bool[Array, ""]]:
    """The same four subsidies, known to last for ever, with the firm's problem solved anew.

    Means are over all firms, since any may qualify later. `paid` is the present value of all
    payments, `probability` the rise in this year's probability of investing, and `years` the rise
    in the discounted number of years in which the firm invests.
    """
    transitions = group_transitions(industry, grid)
    policies = np.eye(5, 4, -1, dtype=bool).reshape(5, 2, 2).swapaxes(1, 2)  # none, then each
    outcomes = [
        _under_policy(industry, grid, firms, transitions, rate, one, hold_status)
        for one in policies
    ]
    return _compare(industry, grid, firms, rate, outcomes)
