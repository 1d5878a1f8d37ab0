"""An industry's parameters, and the vector in which they are estimated."""

from dataclasses import replace

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from infrajax.innovation.model.costs import Costs
from infrajax.innovation.model.distribution import OwnCosts
from infrajax.innovation.model.process import Process
from infrajax.numerics.compiling import filter_jit

Sizes = tuple[tuple[str, int], ...]  # the vector's blocks, each with its length
Form = OwnCosts | float | None  # of the costs: a user's, Weibull's shape, or exponential


class Industry(eqx.Module):
    """All the parameters of one industry.

    Log revenue is μ + (σ − 1)(φ − β_k k − β_a): `revenue_intercept`, `demand_elasticity`,
    `capital_coefficient`, and `age_coefficients`, whose first entry is zero. `costs` are κ_s and
    κ_m, and `cost_shape` is Weibull's θ or None. Each row of `cost_shifts` adds to the κ for one
    unit of a shifter (equation 31), and each row of `process_shifts` to ρ₀, ρ₄ and the outcomes'
    effects (equation A.1). `own_costs` is a user's distribution of the costs.
    """

    demand_elasticity: Float[Array, ""]
    revenue_intercept: Float[Array, ""]
    capital_coefficient: Float[Array, ""]
    age_coefficients: Float[Array, " ages"]
    process: Process
    process_shifts: Float[Array, "process_shifters 2+kinds"]
    costs: Float[Array, "2"]
    cost_shifts: Float[Array, "cost_shifters 2"]
    discount: Float[Array, ""]
    cost_shape: float | None = eqx.field(static=True, default=None)
    own_costs: OwnCosts | None = eqx.field(default=None, kw_only=True)

    def _draws(self, scale: Array, transfer: Array | float = 0.0) -> Costs:
        """The distribution of a cost with this scale γ."""
        own = None if self.own_costs is None else self.own_costs.tabulated()
        return Costs(scale, self.cost_shape, transfer, distribution=own)

    def log_revenue(self, productivity: Array, capital: Array, age: Array) -> Array:
        """Log revenue in an average year, by productivity, log capital and age group."""
        cost = self.capital_coefficient * capital + jnp.asarray(self.age_coefficients)[age]
        return self.revenue_intercept + (self.demand_elasticity - 1) * (productivity - cost)

    def shifted_process(self, shifters: Float[Array, " process_shifters"]) -> Process:
        """The process of a firm with these values of the shifters."""
        shift, process = (shifters[:, None] * self.process_shifts).sum(axis=0), self.process
        return Process(
            jnp.asarray(process.coefficients).at[0].add(shift[0]),
            process.effect + shift[1],
            process.outcome_effects + shift[2:],
            process.probabilities,
            process.shock_sd,
        )

    def unit_costs(self, shifters: Float[Array, "groups cost_shifters"]) -> Array:
        """κ by group and last year's choice; NaN where the shifters leave it no longer positive."""
        costs = self.costs + (shifters[..., None] * self.cost_shifts).sum(axis=-2)
        return jnp.where(costs > 0, costs, jnp.nan)


def cost_vector(industry: Industry) -> Float[Array, " costs"]:
    """What the likelihood estimates: the costs, their shifts, and a user's parameters."""
    own = [] if industry.own_costs is None else [industry.own_costs.parameters]
    xp = np if isinstance(industry.costs, np.ndarray) else jnp
    return xp.concatenate([industry.costs, industry.cost_shifts.ravel(), *own])


def with_cost_vector(industry: Industry, vector: Float[Array, " costs"]) -> Industry:
    end, own = 2 + industry.cost_shifts.size, industry.own_costs
    own = None if own is None else replace(own, parameters=vector[end:])
    shifts = vector[2:end].reshape(-1, 2)
    return replace(industry, costs=vector[:2], cost_shifts=shifts, own_costs=own)


def split_vector(vector: Array, sizes: Sizes) -> dict[str, Array]:
    """The blocks of an industry's vector, by name."""
    ends = np.cumsum([size for _, size in sizes])
    return {block: vector[end - size : end] for (block, size), end in zip(sizes, ends, strict=True)}


@filter_jit
def to_industry(vector: Array, sizes: Sizes, discount: Array, form: Form) -> Industry:
    """The industry whose estimated parameters are `vector`."""
    blocks = split_vector(vector, sizes)
    chances = blocks["probabilities"]
    terms = len(chances).bit_length() + 1
    process = Process(
        jnp.concatenate([blocks["drift"], blocks["polynomial"]]),
        blocks["effects"][0],
        blocks["effects"][1:terms],
        jnp.concatenate([1 - chances.sum(keepdims=True), chances]),
        blocks["shock_sd"][0],
    )
    costs, own, shape = blocks["costs"], None, None if isinstance(form, OwnCosts) else form
    end = len(costs)
    if isinstance(form, OwnCosts):
        end -= len(form.parameters)
        own = replace(form, parameters=costs[end:])
    return Industry(
        demand_elasticity=blocks["demand_elasticity"][0],
        revenue_intercept=blocks["revenue_intercept"][0],
        capital_coefficient=blocks["cost_function"][0],
        age_coefficients=blocks["cost_function"].at[0].set(0),
        process=process,
        process_shifts=blocks["effects"][terms:].reshape(-1, terms + 1),
        costs=costs[:2],
        cost_shifts=costs[2:end].reshape(-1, 2),
        discount=discount,
        cost_shape=shape,
        own_costs=own,
    )
