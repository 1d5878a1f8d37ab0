"""Grids of productivity and capital that follow a firm's parameters."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from infrajax.investment.model.parameters import Firm

WIDTH = 4.5  # unconditional standard deviations of productivity each way


class Resolution(eqx.Module):
    """How many points each grid has, and how many capital shares and growth rates there are."""

    capital: int = eqx.field(static=True, default=56)
    productivity: int = eqx.field(static=True, default=27)
    types: tuple[int, int] = eqx.field(static=True, default=(3, 3))

    @property
    def n_types(self) -> int:
        """The number of types of firm."""
        return self.types[0] * self.types[1]


class Grid(eqx.Module):
    """Log capital at the start of a year and log productivity z, both net of the trend.

    Capital is measured so that its frictionless level is exp(z): H = 1 in equation 8.
    """

    capital: Float[Array, " capital"]
    productivity: Float[Array, " productivity"]
    transition: Float[Array, "productivity productivity"]


def productivity_shares(points: int) -> np.ndarray:
    """The long-run share of firms at each point of productivity, whatever the parameters."""
    density = np.exp(-(np.linspace(-WIDTH, WIDTH, points) ** 2) / 2)
    return density / density.sum()


def steady_user_cost(firm: Firm, rate: Any, selling: Any) -> Array:
    """The marginal product of capital over J, for a firm that always invests at this rate."""
    cost, slope, _ = firm.smooth_cost(rate)
    saved_later = (1 / firm.user_cost - 1) * (rate * slope - cost)
    return 1 - selling * firm.resale_loss + slope - saved_later


def make_grid(firm: Firm, resolution: Resolution) -> Grid:
    """Grids that cover the firm's long-run distribution, and move smoothly with its parameters."""
    dtype = firm.shock_sd.dtype
    reach = WIDTH * firm.shock_sd / jnp.sqrt(1 - firm.persistence**2)
    productivity = reach * np.linspace(-1, 1, resolution.productivity, dtype=dtype)
    # The normal density at the points integrates smooth functions to many digits, where Tauchen's
    # bins would add a twelfth of the squared step to the variance of the shock.
    shocks = (productivity - firm.persistence * productivity[:, None]) / firm.shock_sd
    transition = jax.nn.softmax(-(shocks**2) / 2, axis=1)

    def steady_capital(selling: float) -> Array:
        cost = steady_user_cost(firm, jnp.expm1(firm.drift), selling)
        return -jnp.log((cost + jnp.hypot(cost, 0.1)) / 2) / firm.curvature

    inaction = jnp.cbrt(0.01 + firm.fixed_cost / (firm.curvature * (1 - firm.curvature)))
    margin = reach + inaction + jnp.hypot(firm.drift, 0.3)
    low = steady_capital(0.0) - margin
    # A firm whose trend falls faster than its capital wears out ends up selling.
    sells = jax.nn.sigmoid((0.005 - firm.drift) / 0.015)
    high = (1 - sells) * steady_capital(0.0) + sells * steady_capital(1.0) + margin
    capital = low + (high - low) * np.linspace(0, 1, resolution.capital, dtype=dtype)
    return Grid(capital, productivity, transition)
