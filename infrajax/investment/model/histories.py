"""Three-year histories of firms, real or simulated, and the moments of Table 2."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from infrajax.estimation.primitives import refuse_subclass
from infrajax.investment.model.parameters import MEAN_CURVATURE, Scalar
from infrajax.investment.model.policy import smooth_step
from infrajax.numerics.precision import full_precision

Yearly = Float[Array, "years firms"]
Limits = Mapping[str, tuple[float, float]]
Moment = Callable[["Histories"], Array]

YEARS = 3
SPIKE = 0.2
_ROWS = (3, 6, 9)  # where each variable after the first starts
# A type has one profit share, so limits on it would take whole types out of the model.
TRIMMED = ("investment_rate", "sales_growth", "log_sales_to_capital")
RESIDUAL_VARIANCE = "residual_variance"
MOMENTS = (
    "mean_profit_share",
    "mean_log_sales_to_capital",
    "mean_investment_rate",
    "mean_sales_growth",
    "sd_log_sales_to_capital",
    "sd_investment_rate",
    "sd_sales_growth",
    "skew_log_sales_to_capital",
    "skew_investment_rate",
    "skew_sales_growth",
    "serial_log_sales_to_capital",
    "serial_investment_rate",
    "serial_sales_growth",
    "corr_investment_rate_mrpk",
    "corr_sales_growth_mrpk",
    "corr_investment_rate_sales_growth",
    "share_spikes",
    "share_inaction",
    "share_disinvestment",
)


class Histories(eqx.Module):
    """What is observed of firms in consecutive years, and weighted statistics of it.

    `log_capital` is of K at the start of the year, as measured. `inactive` and `disinvesting` are
    0 or 1 in data, and may be fractions in a smoothed simulation; so is `above`, within
    `smoothing` of its cutoff. A moment of one's own is a function of this object.
    """

    investment_rate: Yearly  # I/K
    log_capital: Yearly
    log_sales: Yearly
    profit_share: Yearly  # π/Y
    inactive: Yearly
    disinvesting: Yearly
    weight: Float[Array, " firms"]
    smoothing: float = eqx.field(static=True, default=0.0)

    @property
    def log_productive_capital(self) -> Yearly:
        """log K̂ = log(K + I). A firm where K + I is not positive has no weight."""
        rate = self.investment_rate
        return self.log_capital + jnp.log1p(jnp.where(rate > -1, rate, 0))

    @property
    def log_sales_to_capital(self) -> Yearly:
        """log(Y/K̂)."""
        return self.log_sales - self.log_productive_capital

    @property
    def mrpk(self) -> Yearly:
        """log(Y/K), the proxy for the marginal revenue product of capital."""
        return self.log_sales - self.log_capital

    @property
    def sales_growth(self) -> Float[Array, "years-1 firms"]:
        """Δlog Y, from the second year on."""
        return jnp.diff(self.log_sales, axis=0)

    def above(self, values: Array, cutoff: Scalar) -> Array:
        """Whether values exceed a cutoff. Unlike `>`, it has a derivative in a simulation."""
        return smooth_step(values - cutoff, self.smoothing)

    @full_precision
    def mean(self, values: Array) -> Array:
        """The mean over firms, and over any years."""
        return jnp.mean(values @ self.weight) / self.weight.sum()

    def sd(self, values: Array) -> Array:
        """The standard deviation over firms and years."""
        return jnp.sqrt(self.mean((values - self.mean(values)) ** 2))

    def skewness(self, values: Array) -> Array:
        """The third standardised moment."""
        return self.mean((values - self.mean(values)) ** 3) / self.sd(values) ** 3

    def correlation(self, first: Array, second: Array) -> Array:
        """Of two arrays of the same shape."""
        product = (first - self.mean(first)) * (second - self.mean(second))
        return self.mean(product) / (self.sd(first) * self.sd(second))

    def serial_correlation(self, values: Array) -> Array:
        """Between each year and the one before."""
        return self.correlation(values[1:], values[:-1])

    def trimmed(self, limits: Limits) -> "Histories":
        """With no weight on a firm that is ever outside the (low, high) of a named property."""
        weight = self.weight
        for name, (low, high) in limits.items():
            values = getattr(self, name)
            beyond = jnp.maximum(low - values, values - high)
            weight *= math.prod(1 - self.above(beyond, 0.0))  # `prod` has a slow derivative
        return replace(self, weight=weight)


def _pooling() -> np.ndarray:
    """Matrices that average the products of rows, for nine pairs of variables.

    The rows hold three years of log Y/K̂, I/K and MRPK, and two of sales growth. The pairs are the
    first three variables with themselves, then the six correlations of Table 2.
    """
    intensity, rate, mrpk, growth = np.split(np.eye(11), _ROWS)
    pairs = [(x, x) for x in (intensity, rate, growth)]
    pairs += [(x[1:], x[:-1]) for x in (intensity, rate, growth)]
    pairs += [(rate, mrpk), (growth, mrpk[1:]), (rate[1:], growth)]
    return np.array([[a.T @ b / len(a) for a, b in ((x, y), (x, x), (y, y))] for x, y in pairs])


@jax.custom_jvp
def _power_sums(blocks: tuple[Array, ...], weight: Array) -> tuple[Array, Array, Array]:
    """The weighted sums over firms of each row, each product of two rows, and each cube."""
    rows = jnp.concatenate(blocks)
    return rows @ weight, (rows * weight) @ rows.T, rows**3 @ weight


@_power_sums.defjvp
@full_precision
def _power_sums_jvp(primals: tuple, tangents: tuple) -> tuple:
    # Written as matrix products, which halves the time of a Jacobian of the simulator.
    (blocks, weight), (blocks_dot, weight_dot) = primals, tangents
    rows = jnp.concatenate(blocks)
    factors = jnp.concatenate([weight[None], rows * weight, rows**2 * weight])
    moved = jnp.concatenate([block_dot @ factors.T for block_dot in blocks_dot])
    first, second, third = jnp.split(moved, [1, 1 + len(rows)], axis=1)
    return _power_sums(blocks, weight), (
        first[:, 0] + rows @ weight_dot,
        second + second.T + (rows[:, None] * rows) @ weight_dot,
        3 * jnp.diag(third) + rows**3 @ weight_dot,
    )


class Sums(NamedTuple):
    """Weighted sums over firms, which add across groups of them. The rows are as in `_pooling`."""

    weight: Float[Array, ""]
    rows: Float[Array, " 11"]
    products: Float[Array, "11 11"]
    cubes: Float[Array, " 11"]
    shares: Float[Array, " 4"]  # of profit, spikes, inaction and disinvestment


@full_precision
def sums_of(firms: Histories) -> Sums:
    rate, weight = firms.investment_rate, firms.weight
    blocks = firms.log_sales_to_capital, rate, firms.mrpk, firms.sales_growth
    averaged = [firms.profit_share, firms.above(rate, SPIKE), firms.inactive, firms.disinvesting]
    shares = jnp.stack([x @ weight for x in averaged]).mean(axis=1)
    return Sums(weight.sum(), *_power_sums(blocks, weight), shares)


def table_moments(firms: Histories) -> Float[Array, " 19"]:
    """The moments of Table 2 in the order of `MOMENTS`, pooled over firms and their three years.

    They equal what the methods of `Histories` give, and take one pass over the firms.
    """
    refuse_subclass(firms, Histories, "Give moments of your own as 'extra' instead.")
    return _table(sums_of(firms))


@full_precision
def _table(sums: Sums) -> Float[Array, " 19"]:
    means, products, cubes, shares = (total / sums.weight for total in sums[1:])
    pooling = _pooling().astype(means.dtype)
    first, second = pooling.sum(-1), pooling.sum(-2)
    covariances = jnp.tensordot(pooling, products) - (first @ means) * (second @ means)
    mean, variance = first[:3, 0] @ means, covariances[:3, 0]
    skewness = (first[:3, 0] @ cubes - mean * (3 * variance + mean**2)) / variance**1.5
    correlations = covariances[3:, 0] / jnp.sqrt(covariances[3:, 1] * covariances[3:, 2])
    return jnp.concatenate(
        [shares[:1], mean, jnp.sqrt(variance), skewness, correlations, shares[1:]]
    )


def residual_variance(
    firms: Histories, persistence: Scalar, mean_curvature: Scalar = MEAN_CURVATURE
) -> Array:
    """The variance of the differenced residual of equation 19, at imposed ρ and γ̄."""
    changes = jnp.diff(
        firms.log_sales - (1 - mean_curvature) * firms.log_productive_capital, axis=0
    )
    return firms.sd(changes[1:] - persistence * changes[:-1]) ** 2


class Statistics(eqx.Module):
    """The 19 moments, the residual variance and the user's own, alike for data and simulations."""

    limits: Float[np.ndarray, "3 2"]  # of `TRIMMED`
    imposed: Float[np.ndarray, " 2"]  # ρ and γ̄ of equation 19
    extra: tuple[tuple[str, Moment], ...] = eqx.field(static=True)

    @property
    def names(self) -> list[str]:
        """Of the moments, in order."""
        return [*MOMENTS, RESIDUAL_VARIANCE, *(name for name, _ in self.extra)]

    def trim(self, firms: Histories) -> Histories:
        """Simulated histories, trimmed as the data were."""
        return firms.trimmed(dict(zip(TRIMMED, self.limits, strict=True)))

    def __call__(self, firms: Histories) -> Float[Array, " moments"]:
        own = [function(firms) for _, function in self.extra]
        return jnp.hstack([table_moments(firms), residual_variance(firms, *self.imposed), *own])

    @full_precision
    def from_sums(self, sums: Sums) -> Float[Array, " 20"]:
        """All but the user's own. The residual of equation 19 is a combination of the rows."""
        persistence, curvature = self.imposed
        intensity, _, _, growth = np.split(np.eye(11, dtype=sums.rows.dtype), _ROWS)
        changes = curvature * growth + (1 - curvature) * np.diff(intensity, axis=0)
        residual = changes[1] - persistence * changes[0]
        mean, square = residual @ sums.rows, residual @ sums.products @ residual
        return jnp.append(_table(sums), square / sums.weight - (mean / sums.weight) ** 2)
