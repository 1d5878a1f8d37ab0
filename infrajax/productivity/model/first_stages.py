"""First stages: each separates the noise in output from what the firm knew when it chose inputs."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.linalg import cho_factor, cho_solve
from jax.scipy.special import log_ndtr, ndtr
from jaxtyping import Array, Bool, Float, Int

from infrajax.estimation.solvers import least_squares, maximise_likelihood
from infrajax.numerics import full_precision
from infrajax.productivity.model.sums import weighted_gram

Rows = Float[Array, " rows"]


class FirstStage(eqx.Module):
    """What a first stage finds.

    `signal` is log output less the `noise` ε and less the terms whose `coefficients` this stage
    identifies. `solution` is where a solver ended, from which a resample can start.
    """

    signal: Rows
    noise: Rows
    coefficients: Float[Array, " known"]
    converged: Bool[Array, ""]
    solution: Float[Array, " solved"] | None = None


@full_precision
def weighted_mean(values: Array, weights: Rows) -> Array:
    return weights @ values / weights.sum()


@full_precision
def regress(
    columns: Float[Array, "rows columns"],
    outcome: Rows,
    weights: Rows,
    groups: Int[Array, " rows"] | None = None,
    n_groups: int = 0,
) -> tuple[Float[Array, " columns"], Rows]:
    """Weighted least squares: the coefficients and the fitted values, φ in equation 21.

    `groups` numbers the rows' fixed effects from 0, and these are absorbed. Give the columns
    similar scales. A column or a group that has no weight gets a coefficient of zero.
    """

    def by_group(values: Array) -> Array:
        if groups is None:
            return values[:0]
        return jax.ops.segment_sum(values, groups, n_groups)

    def predict(unknowns: tuple[Array, Array]) -> Array:
        # With no groups the sum is empty. JAX cannot transpose a solve that has an unused output.
        effects = unknowns[1].sum() if groups is None else unknowns[1][groups]
        return columns @ unknowns[0] + effects

    def project(values: Array) -> tuple[Array, Array]:
        return (weights * values) @ columns, by_group(weights * values)

    frozen_weights, frozen = jax.lax.stop_gradient((weights, columns))
    totals = by_group(frozen_weights)
    totals = jnp.where(totals > 0, totals, 1)
    means = by_group(frozen * frozen_weights[:, None]) / totals[:, None]
    gram = weighted_gram(frozen, frozen_weights) - (means.T * totals) @ means
    ridge = 8 * jnp.finfo(gram.dtype).eps * jnp.max(jnp.diag(gram))
    factor = cho_factor(gram + ridge * jnp.eye(len(gram), dtype=gram.dtype))

    def solve(_: object, sums: tuple[Array, Array]) -> tuple[Array, Array]:
        coefficients = cho_solve(factor, sums[0] - sums[1] @ means)
        return coefficients, sums[1] / totals - means @ coefficients

    # Derivatives then cost a pass over the rows, not another cross product of all columns.
    unknowns = jax.lax.custom_linear_solve(
        lambda x: project(predict(x)), project(outcome), solve, symmetric=True
    )
    return unknowns[0], predict(unknowns)


def revenue_share(log_share: Rows, weights: Rows) -> tuple[Float[Array, ""], Rows]:
    """A flexible input's Cobb-Douglas elasticity, and the noise ε, from its log share of revenue.

    The firm's first-order condition makes the share equal β E[exp ε] / exp ε.
    """
    mean = weighted_mean(log_share, weights)
    noise = mean - log_share
    return jnp.exp(mean) / weighted_mean(jnp.exp(noise), weights), noise


class ProxyRegression(eqx.Module):
    """Output on a polynomial in the inputs and the proxy.

    `known` holds the terms that stay outside the polynomial, as labour does for Olley and Pakes.
    `readout` turns the regression's coefficients into theirs.
    """

    output: Rows
    columns: Float[Array, "rows columns"]
    known: Float[Array, "rows known"]
    readout: Float[Array, "known columns"]
    groups: Int[Array, " rows"] | None
    n_groups: int = eqx.field(static=True)

    def __call__(self, weights: Rows, start: Array | None = None) -> FirstStage:
        found, fitted = regress(self.columns, self.output, weights, self.groups, self.n_groups)
        coefficients = self.readout @ found
        signal = fitted - self.known @ coefficients
        return FirstStage(signal, self.output - fitted, coefficients, jnp.isfinite(found).all())


class ConstantShare(eqx.Module):
    """The Cobb-Douglas case of Gandhi, Navarro and Rivers (2020)."""

    output: Rows
    flexible: Rows
    log_share: Rows

    def __call__(self, weights: Rows, start: Array | None = None) -> FirstStage:
        elasticity, noise = revenue_share(self.log_share, weights)
        signal = self.output - noise - elasticity * self.flexible
        return FirstStage(signal, noise, elasticity[None], jnp.isfinite(elasticity))


class ShareRegression(eqx.Module):
    """The share regression of Gandhi, Navarro and Rivers (2020), by nonlinear least squares.

    The flexible input's elasticity is a combination of `columns`, and `integrals` are the terms of
    the production function that it implies. `readout` turns the first into the second's weights.
    """

    output: Rows
    log_share: Rows
    columns: Float[Array, "rows columns"]
    integrals: Float[Array, "rows known"]
    readout: Float[Array, "known columns"]

    def __call__(self, weights: Rows, start: Array | None = None) -> FirstStage:
        used = weights > 0
        roots = used * jnp.sqrt(jnp.where(used, weights, 1) / weights.sum())

        def noise_at(point: Array) -> Array:
            return jnp.log(jnp.where(used, self.columns @ point, 1)) - self.log_share

        if start is None:  # a constant share; the columns are orthonormal and span the constant
            typical = jnp.exp(weighted_mean(self.log_share, weights))
            start = typical * weighted_mean(self.columns, weights)
        found = least_squares(lambda point: roots * noise_at(point), start, max_steps=500)
        noise = noise_at(found.point)
        coefficients = self.readout @ found.point / weighted_mean(jnp.exp(noise), weights)
        signal = self.output - noise - self.integrals @ coefficients
        return FirstStage(signal, noise, coefficients, found.converged, found.point)


class Survival(eqx.Module):
    """Olley and Pakes's probit for being active next year, among the rows that are `at_risk`."""

    columns: Float[Array, "rows columns"]
    survived: Rows
    at_risk: Rows

    def __call__(self, weights: Rows, start: Array | None = None) -> tuple[Rows, Array, Array]:
        """Each row's probability, the probit's coefficients, and whether it converged."""
        found = maximise_likelihood(
            lambda point: log_ndtr((2 * self.survived - 1) * (self.columns @ point)),
            jnp.zeros_like(self.columns[0]) if start is None else start,
            weights=weights * self.at_risk,
        )
        return ndtr(self.columns @ found.point), found.point, found.converged
