"""System GMM for a production function (Blundell and Bond, 1998 and 2000).

With a firm effect and productivity that follows ω = ρ ω₋₁ + ξ, output obeys

    y = ρ y₋₁ + β x − ρβ x₋₁ + year effect + firm effect + error.

Lagged levels instrument this in differences, and lagged differences in levels. Each instrument
serves one *equation*, which is one year's difference or level, so none is stored with its zeros.
"""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from infrajax.estimation.solvers import least_squares
from infrajax.numerics import full_precision
from infrajax.numerics.compiling import filter_jit

ORDERS = (1, 2, 3)  # of the tests for serial correlation


class System(eqx.Module):
    """The differences' equations come first, then as many levels. What is absent is zero."""

    outcome: Float[Any, "firms equations"]
    regressors: Float[Any, "firms equations terms"]  # y₋₁, x, x₋₁, year effects
    instruments: Float[Any, "firms instruments"]
    equation: Int[Any, " instruments"]
    clusters: Int[Any, " firms"]
    inputs: int = eqx.field(static=True)
    collapsing: Float[Any, "instruments collapsed"] | None = None  # sums over the years

    def collapsed(self, values: Array) -> Array:
        """Along the last axis, from instruments by year to those that the estimator uses."""
        return values if self.collapsing is None else values @ self.collapsing

    def residuals(self, coefficients: Array) -> Float[Array, "firms equations"]:
        return self.outcome - self.regressors @ coefficients

    def by_cluster(self, values: Array) -> Array:
        return jax.ops.segment_sum(values, self.clusters, len(self.clusters))

    def firm_moments(self, coefficients: Array) -> Float[Array, "firms moments"]:
        return self.collapsed(self.instruments * self.residuals(coefficients)[:, self.equation])

    def moments(self, coefficients: Array) -> Float[Array, "clusters moments"]:
        return self.by_cluster(self.firm_moments(coefficients))


class SystemFit(NamedTuple):
    """`restricted` is ρ and then β. The cross product of `influence` is the covariance of both."""

    unrestricted: Array
    restricted: Array
    influence: Float[Array, "clusters estimates"]
    hansen: Array
    instruments: Array  # that are independent
    serial: Float[Array, " orders"]  # standard normal under the null
    common_factor: Array
    identification: Float[Array, " inputs"]
    converged: Array
    year_effects: Array


def _inverse(matrix: Array) -> Array:
    """A generalised inverse, as the instruments of sparse years may depend on one another."""
    scale = jnp.sqrt(jnp.diag(matrix))
    shrink = 1 / jnp.where(scale > 0, scale, jnp.inf)
    units = jnp.outer(shrink, shrink)
    return jnp.linalg.pinv(matrix * units, hermitian=True) * units


def _first_weight(system: System, kind: Array) -> Array:
    """(Z′HZ)⁻¹, where `kind` chooses H as xtabond2's h does (Roodman, 2009).

    With 3, H is the errors' covariance if they were independent and alike and there were no firm
    effects. With 2, differences and levels are taken as uncorrelated. With 1, H is the identity.
    """
    years, dtype = system.outcome.shape[1] // 2, system.outcome.dtype
    levels = jnp.eye(years, dtype=dtype)
    errors = jnp.vstack([levels - jnp.eye(years, k=-1, dtype=dtype), levels])[system.equation]
    is_level = system.equation >= years
    covariance = jnp.where((kind == 3) | (is_level[:, None] == is_level), errors @ errors.T, 0)
    covariance = jnp.where(kind == 1, system.equation[:, None] == system.equation, covariance)
    products = system.instruments.T @ system.instruments * covariance
    return _inverse(system.collapsed(system.collapsed(products).T))


def _serial_correlation(system: System, found: Array, influence: Array, cov: Array) -> Array:
    """Arellano and Bond's (1991) tests on the differenced residuals."""
    years = system.outcome.shape[1] // 2
    residuals, statistics = system.residuals(found)[:, :years], []
    for order in ORDERS:
        lagged = jnp.pad(residuals, ((0, 0), (order, 0)))[:, :years]
        products = system.by_cluster((lagged * residuals).sum(1))
        slope = jnp.einsum("fe,fet->t", lagged, system.regressors[:, :years])
        variance = products @ products - 2 * products @ influence @ slope + slope @ cov @ slope
        statistics.append(products.sum() / jnp.sqrt(variance))
    return jnp.stack(statistics)


def _common_factor(free: Array, cov: Array, inputs: int) -> tuple[Array, Array, Array, Array]:
    """ρ and β by minimum distance, their response to `free`, the test's statistic, and success."""

    def implied(point: Array) -> Array:
        return jnp.concatenate([point, -point[0] * point[1:]])

    root = jnp.linalg.inv(jnp.linalg.cholesky(cov))
    found = least_squares(lambda point: root @ (free - implied(point)), free[: 1 + inputs])
    response = jnp.linalg.pinv(root @ jax.jacfwd(implied)(found.point)) @ root
    statistic = jnp.sum((root @ (free - implied(found.point))) ** 2)
    return found.point, response, statistic, found.converged


def _crossed(system: System) -> tuple[Array, Array]:
    """The instruments' products with the outcome, and with the regressors."""
    columns = jnp.dstack([system.outcome, system.regressors])
    crossed = jnp.einsum("fi,fet->iet", system.instruments, columns)
    crossed = system.collapsed(crossed[jnp.arange(len(system.equation)), system.equation].T).T
    return crossed[:, 0], crossed[:, 1:]


def _solver(slopes: Array, weight: Array) -> tuple[Array, Array]:
    bread = jnp.linalg.inv(slopes.T @ weight @ slopes)
    return bread @ slopes.T @ weight, bread


def _identification(system: System, first_weight: Array) -> Float[Array, " inputs"]:
    """Hansen's statistic with each input as the outcome (Windmeijer, 2024).

    If it is small, the instruments move that input only as they move the other regressors.
    """
    terms = system.regressors.shape[2]

    def statistic(position: Array) -> Array:
        columns = system.regressors[..., (position + jnp.arange(terms)) % terms]
        own = dataclasses.replace(system, outcome=columns[..., 0], regressors=columns[..., 1:])
        target, slopes = _crossed(own)
        moments = own.moments(_solver(slopes, first_weight)[0] @ target)
        weight = _inverse(moments.T @ moments)
        gaps = target - slopes @ (_solver(slopes, weight)[0] @ target)
        return gaps @ weight @ gaps

    return jax.lax.map(statistic, 1 + jnp.arange(system.inputs))


@filter_jit
@full_precision
def system_gmm(system: System, kind: Array, one_step: Array) -> SystemFit:
    """Two steps, with Windmeijer's (2005) correction of the errors for the estimated weights.

    `one_step` reports the first step with robust errors. Hansen's test is always the second's.
    """
    (target, slopes), first_weight = _crossed(system), _first_weight(system, kind)
    first_solver, _ = _solver(slopes, first_weight)
    moments = system.moments(first := first_solver @ target)
    weight = _inverse(moments.T @ moments)
    second_solver, plain = _solver(slopes, weight)
    gaps = target - slopes @ (second := second_solver @ target)

    def through_weights(point: Array) -> Array:
        own = system.moments(point)
        return -second_solver @ (own.T @ (own @ (weight @ gaps)))

    shift, of_first = jax.jacfwd(through_weights)(first), moments @ first_solver.T
    cov = plain + shift @ plain + plain @ shift.T + shift @ of_first.T @ of_first @ shift.T
    influence = system.moments(second) @ second_solver.T
    both = (first, second), (of_first.T @ of_first, cov), (of_first, influence)
    found, cov, influence = (jnp.where(one_step, one, two) for one, two in both)
    serial = _serial_correlation(system, found, influence, cov)

    size = 1 + 2 * system.inputs
    free, cov, influence = found[:size], cov[:size, :size], influence[:, :size]
    whitened = influence @ jnp.linalg.inv(jnp.linalg.cholesky(influence.T @ influence)).T
    influence = whitened @ jnp.linalg.cholesky(cov).T
    restricted, response, distance, converged = _common_factor(free, cov, system.inputs)
    influence = jnp.hstack([influence, influence @ response.T])
    rank = jnp.round(jnp.sum(weight * (moments.T @ moments)))
    converged &= jnp.isfinite(influence).all()
    tests = gaps @ weight @ gaps, rank, serial, distance, _identification(system, first_weight)
    return SystemFit(free, restricted, influence, *tests, converged, found[size:])
