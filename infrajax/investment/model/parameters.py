"""The economy's parameters, and the types of firm that they imply."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float
from scipy.special import ndtri

from infrajax.estimation.primitives import Primitive, refuse_subclass, with_derivatives

Scalar = Float[ArrayLike, ""]

# Cooper and Haltiwanger's (2006) γ̄, which Wu imposes in equations 19 and 20.
MEAN_CURVATURE = 0.408
COSTS = ("quadratic_cost", "resale_loss", "fixed_cost")
USE_THE_ARGUMENT = "For another cost of adjustment, give the function 'adjustment_cost' instead."


class OwnCost(eqx.Module):
    """A user's smooth cost with its parameters. Unless `active`, the quadratic applies instead."""

    function: Primitive
    parameters: dict[str, Scalar]
    active: ArrayLike = True


class Parameters(eqx.Module):
    """The model of Wu (2015). The defaults are its estimates for the full sample (Table 2)."""

    quadratic_cost: Scalar = 1.532  # b_q
    resale_loss: Scalar = 0.370  # b_i
    fixed_cost: Scalar = 0.011  # b_f
    demand_elasticity: Scalar = 13.953  # ε
    log_capital_share_mean: Scalar = -2.498  # μ_logβ
    log_capital_share_sd: Scalar = 1.386  # σ_logβ
    growth_mean: Scalar = 0.087  # μ_μ
    growth_sd: Scalar = 0.089  # σ_μ
    measurement_sd: Scalar = 0.522  # σ_meK
    shock_sd: Scalar = 0.569  # σ
    persistence: Scalar = 0.885  # ρ
    discount_rate: Scalar = 0.14  # r
    depreciation: Scalar = 0.03  # δ
    own_cost: OwnCost | None = eqx.field(default=None, kw_only=True)

    def vector(self, xp: Any = jnp) -> Float[Array, " 13"]:
        """The 13 numbers in the order of the fields; `Parameters(*vector)` is the way back."""
        values = [getattr(self, name) for name in NAMES]
        return xp.array(values, xp.result_type(*values, 1.0))


NAMES = tuple(field.name for field in dataclasses.fields(Parameters))[:-1]


def names_with(cost: Primitive | None) -> tuple[str, ...]:
    """The model's parameters, and then those of a user's cost."""
    return NAMES if cost is None else NAMES + cost.own


def parameters_with(
    cost: Primitive | None, vector: Sequence[Any] | Any, active: ArrayLike = True
) -> Parameters:
    """The parameters in a vector that follows `names_with(cost)`."""
    values = dict(zip(names_with(cost), vector, strict=True))
    own = None if cost is None else OwnCost(cost, {x: values[x] for x in cost.own}, active)
    return Parameters(**{name: values[name] for name in NAMES}, own_cost=own)


class Firm(eqx.Module):
    """What one type of firm faces. With a leading axis on every field, it holds many types."""

    quadratic_cost: Array
    resale_loss: Array
    fixed_cost: Array
    curvature: Array  # γ, equation 3
    profit_share: Array  # π/Y, equation 4
    growth: Array  # μ
    shock_sd: Array
    persistence: Array
    discount_rate: Array
    depreciation: Array
    own_cost: OwnCost | None = eqx.field(default=None, kw_only=True)

    def smooth_cost(self, rate: Array) -> tuple[Array, Array, Array]:
        """The convex cost for each unit of capital at I/K, and its first two derivatives."""
        slope, own = self.quadratic_cost * rate, self.own_cost
        quadratic = slope * rate / 2, slope, self.quadratic_cost
        if own is None:
            return quadratic
        users = with_derivatives(lambda x: 1.0 * own.function(own.parameters, x), jnp.asarray(rate))
        cost, slope, bend = (jnp.where(own.active, *x) for x in zip(users, quadratic, strict=True))
        return cost, slope, bend

    @property
    def user_cost(self) -> Array:
        """Jorgenson's J, equation 10."""
        return (self.discount_rate + self.depreciation) / (1 + self.discount_rate)

    @property
    def drift(self) -> Array:
        """How far log capital falls behind the trend in a year without investment."""
        return self.growth - jnp.log1p(-self.depreciation)

    @property
    def discount(self) -> Array:
        """The discount factor of detrended values. It exceeds one for fast growth."""
        return jnp.exp(self.growth) / (1 + self.discount_rate)

    def profit(self, log_capital: Array, productivity: Array) -> Array:
        """Equation 2, in units where frictionless capital is exp(productivity)."""
        mix = self.curvature * productivity + (1 - self.curvature) * log_capital
        return self.user_cost / (1 - self.curvature) * jnp.exp(mix)


def type_points(count: int) -> np.ndarray:
    """The means of `count` equally likely slices of the standard normal."""
    density = np.exp(-(ndtri(np.linspace(0, 1, count + 1)) ** 2) / 2) / np.sqrt(2 * np.pi)
    return -count * np.diff(density)


def firm_types(parameters: Parameters, types: tuple[int, int] = (3, 3), xp: Any = jnp) -> Firm:
    """Equally common types: `types` counts the capital shares and the growth rates.

    Growth varies fastest, as in Table 4. `xp` is the array library.
    """
    refuse_subclass(parameters, Parameters, USE_THE_ARGUMENT)
    vector = parameters.vector(xp)
    given = Parameters(*vector)
    shares, growths = (
        points.ravel().astype(vector.dtype)
        for points in np.meshgrid(*map(type_points, types), indexing="ij")
    )
    capital_share = xp.exp(given.log_capital_share_mean + given.log_capital_share_sd * shares)
    curvature = 1 / (1 + capital_share * (given.demand_elasticity - 1))
    common = (*COSTS, "shock_sd", "persistence", "discount_rate", "depreciation")
    if (own := parameters.own_cost) is not None:
        known = dict(zip(NAMES, vector, strict=True)) | own.parameters
        read = {
            name: xp.full(shares.shape, known[name], vector.dtype) for name in own.function.reads
        }
        own = OwnCost(own.function, read, xp.full(shares.shape, own.active))
    return Firm(
        own_cost=own,
        curvature=curvature,
        profit_share=1 / (curvature * given.demand_elasticity),
        growth=xp.asarray(given.growth_mean + given.growth_sd * growths),
        **{name: xp.full(shares.shape, getattr(given, name)) for name in common},
    )


def noise_loading(persistence: Scalar, mean_curvature: Scalar) -> Scalar:
    """The coefficient of σ²_meK in half of equation 20."""
    return (1 + persistence + persistence**2) * (1 - mean_curvature) ** 2


def tied_shock_variance(
    residual_variance: Scalar, measurement_sd: Scalar, persistence: Scalar, mean_curvature: Scalar
) -> Scalar:
    """σ² from equation 20."""
    noise = noise_loading(persistence, mean_curvature) * measurement_sd**2
    return (residual_variance / 2 - noise) / mean_curvature**2


def tied_shock_sd(
    residual_variance: Scalar,
    measurement_sd: Scalar,
    persistence: Scalar,
    mean_curvature: Scalar = MEAN_CURVATURE,
) -> Array:
    """σ from equation 20; NaN where measurement error alone exceeds the residual variance."""
    return jnp.sqrt(
        tied_shock_variance(residual_variance, measurement_sd, persistence, mean_curvature)
    )
