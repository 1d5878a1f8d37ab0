"""The appendix's firm, which chooses how much to spend (equations A.17 to A.21).

The paper leaves the functions open. Here spending d gives an *effort* x = log₂(1 + d / d̄), which
is 1 at the usual amount d̄. Effort adds x ρ₄ to productivity, and no outcome follows with chance
p^x, where p is that chance in the on/off model. So at d̄ the two models move alike. The firm pays
d + c d² / (2 d̄), and a fixed cost that depends on whether it spent last year.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from infrajax.innovation.model.industry import Firms, Grid
from infrajax.innovation.model.parameters import Industry
from infrajax.innovation.model.process import Process, polynomial
from infrajax.numerics import default_tolerance, full_precision
from infrajax.numerics.compiling import jit

MOST_EFFORT = 8.0
_EFFORTS = 33  # tried before Newton's method, as the objective may have several peaks


class Spending(NamedTuple):
    """d̄ as a share of mean revenue, c, and the two fixed costs in multiples of d̄."""

    usual_intensity: Any = 0.024
    cost_curvature: Any = 0.0
    start_up_fixed: Any = 0.05
    maintenance_fixed: Any = 0.01


class Firm(eqx.Module):
    grid: Float[Array, " points"]
    profit: Float[Array, " points"]
    process: Process
    discount: Float[Array, ""]
    usual: Float[Array, ""]  # d̄, in money
    spending: Spending
    subsidy: Float[Array, ""]

    def moves(self, productivity: Array, effort: Array) -> Float[Array, " points"]:
        """Next year's distribution on the grid (equation A.21)."""
        process = self.process
        none = process.probabilities[0] ** effort
        others = process.probabilities[1:] / process.probabilities[1:].sum().clip(1e-30)
        chances = jnp.append(none, (1 - none) * others)
        means = polynomial(process.coefficients, productivity) + process.state_effects
        means += (effort - 1) * process.effect
        return chances @ jax.nn.softmax(
            -(((self.grid - means[:, None]) / process.shock_sd) ** 2) / 2
        )

    def amount(self, effort: Array) -> Array:
        return self.usual * (2**effort - 1)

    def variable_cost(self, effort: Array) -> Array:
        amount = self.amount(effort)
        return amount * (
            1 - self.subsidy + self.spending.cost_curvature * amount / (2 * self.usual)
        )


class Policy(NamedTuple):
    """States are last year's choice by productivity."""

    effort: Float[Array, "2 points"]
    flow: Float[Array, "2 points"]
    transition: Float[Array, "states states"]


def _best_effort(firm: Firm, productivity: Array, value: Array) -> Array:
    """The inner maximum of equation A.20."""

    def worth(effort: Array) -> Array:
        return firm.discount * firm.moves(productivity, effort) @ value - firm.variable_cost(effort)

    def newton(effort: Array) -> Array:
        slope, bend = jax.value_and_grad(jax.grad(worth))(effort)
        step = jnp.where(bend < 0, -slope / jnp.where(bend < 0, bend, -1), 0)
        return (effort + step.clip(-0.25, 0.25)).clip(0, MOST_EFFORT)

    tried = jnp.linspace(0, MOST_EFFORT, _EFFORTS, dtype=value.dtype)
    start = tried[jnp.argmax(jax.vmap(worth)(tried))]
    found = jax.lax.stop_gradient(jax.lax.fori_loop(0, 4, lambda _, x: newton(x), start))
    return newton(found)  # which gives the derivatives of the maximiser


def _following(firm: Firm, effort: Float[Array, "2 points"]) -> Policy:
    moves, spends = jax.vmap(jax.vmap(firm.moves), (None, 0))(firm.grid, effort), effort > 0
    rows = jnp.concatenate([~spends[..., None] * moves, spends[..., None] * moves], axis=-1)
    fixed = firm.usual * jnp.stack([firm.spending.start_up_fixed, firm.spending.maintenance_fixed])
    flow = firm.profit - firm.variable_cost(effort) - spends * fixed[:, None]
    return Policy(effort, flow, rows.reshape(flow.size, -1))


def improve(firm: Firm, value: Float[Array, "2 points"]) -> Policy:
    """The best choices against these values (equation A.18)."""
    value = value - value.mean()
    effort = jnp.stack([jax.vmap(lambda point: _best_effort(firm, point, value[1]))(firm.grid)] * 2)

    def worth(policy: Policy) -> Array:
        return policy.flow + firm.discount * (policy.transition @ value.ravel()).reshape(2, -1)

    return _following(
        firm, effort * (worth(_following(firm, effort)) > worth(_following(firm, 0 * effort)))
    )


def _present_value(firm: Firm, policy: Policy, flow: Array) -> Array:
    identity = jnp.eye(flow.size, dtype=flow.dtype)
    return jnp.linalg.solve(identity - firm.discount * policy.transition, flow.ravel()).reshape(
        2, -1
    )


class ContinuousSolution(NamedTuple):
    value: Float[Array, "2 points"]
    amount: Float[Array, "2 points"]  # d
    paid: Float[Array, "2 points"]  # the present value of subsidies
    mass: Float[Array, "2 points"]  # in the long run
    at_limit: Float[Array, ""]  # the share of firms at `MOST_EFFORT`
    converged: Bool[Array, ""]


@jit
@full_precision
def solve_continuous(firm: Firm) -> ContinuousSolution:
    """Policy iteration. By the envelope theorem, the value's derivative holds the policy fixed."""
    held, unit = jax.lax.stop_gradient((firm, firm.profit.max() / (1 - firm.discount)))

    def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
        policy = improve(held, state[0])
        value = _present_value(held, policy, policy.flow)
        return value, policy.effort, jnp.abs(value - state[0]).max() / unit, state[3] + 1

    tolerance, start = 10 * default_tolerance(unit.dtype), jnp.stack([held.profit] * 2)
    first: tuple[Array, ...] = start, 0 * start, jnp.ones_like(unit), jnp.int32(0)
    _, effort, change, _ = jax.lax.while_loop(
        lambda s: (s[2] > tolerance) & (s[3] < 60), step, first
    )
    best = _following(firm, effort)
    value = _present_value(firm, best, best.flow)

    policy = improve(firm, value)
    amount, identity = firm.amount(policy.effort), jnp.eye(value.size, dtype=value.dtype)
    mass = jnp.linalg.solve((identity - policy.transition + 1).T, identity.sum(0)).reshape(2, -1)
    paid = _present_value(firm, policy, firm.subsidy * amount)
    at_limit = jnp.sum(mass * (policy.effort >= MOST_EFFORT))
    return ContinuousSolution(value, amount, paid, mass, at_limit, change <= tolerance)


@jit
def typical_firm(industry: Industry, grid: Grid, firms: Firms, spending: Spending) -> Firm:
    """The firm with the mean of log revenue at each productivity, and the mean shifters."""
    sigma = industry.demand_elasticity
    level = firms.mean(industry.log_revenue(0 * firms.capital, firms.capital, firms.age))
    shifters = firms.mean(jnp.asarray(grid.process_shifters)[firms.group].T)
    usual = spending.usual_intensity * firms.mean(jnp.exp(level + (sigma - 1) * firms.productivity))
    profit = jnp.exp(level + (sigma - 1) * grid.productivity) / sigma
    process = industry.shifted_process(shifters)
    return Firm(grid.productivity, profit, process, industry.discount, usual, spending, 0 * usual)


class Valued(NamedTuple):
    firm: Firm
    solution: ContinuousSolution
    subsidised: ContinuousSolution
    converged: Bool[Array, ""]


def continuous_benefits(
    industry: Industry, grid: Grid, firms: Firms, spending: Spending, rate: Any
) -> tuple[dict[str, Array], Valued]:
    """Means over the long-run distribution: spending, its worth, and what a subsidy to it buys."""
    firm = typical_firm(industry, grid, firms, spending)
    plain = replace(firm.process, outcome_effects=0 * firm.process.outcome_effects)
    versions = (
        firm,
        replace(firm, process=replace(plain, effect=0 * plain.effect)),
        replace(firm, process=plain),
        replace(firm, subsidy=firm.subsidy + rate),
    )
    own, never, no_outcomes, helped = solutions = [solve_continuous(one) for one in versions]

    def mean(values: Array) -> Array:
        return jnp.sum(own.mass * values)

    gain, revenue = mean(own.value - never.value), mean(firm.profit) * industry.demand_elasticity
    measures = {
        "participation": mean(own.amount > 0),
        "intensity": mean(own.amount) / revenue,
        "benefit": gain / mean(never.value),
        "benefit_money": gain,
        "benefit_from_outcomes": mean(own.value - no_outcomes.value) / mean(never.value),
        "subsidised_intensity": mean(helped.amount) / revenue,
        "value_per_dollar": mean(helped.value - own.value) / mean(helped.paid).clip(1e-30),
    }
    return measures, Valued(
        firm, own, helped, jnp.stack([one.converged for one in solutions]).all()
    )
