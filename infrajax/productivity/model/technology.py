"""Production functions on the firms' rows: polynomials in the log inputs, and a user's own."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from infrajax.estimation.primitives import Primitive
from infrajax.estimation.problem import Named
from infrajax.productivity.model.first_stages import Rows, weighted_mean

Point = Float[Array, " parameters"]
Inputs = Float[Array, "rows inputs"]


class Polynomial(eqx.Module):
    """A technology that is linear in its parameters, with fixed `instruments` or none."""

    terms: Float[Array, "rows parameters"]
    slopes: Float[Array, "inputs parameters"]  # of the mean elasticities
    fixed_instruments: Float[Array, "rows instruments"] | None

    def log_output(self, point: Point) -> Rows:
        """Less productivity."""
        return self.terms @ point

    def mean_elasticities(self, point: Point, weights: Rows) -> Float[Array, " inputs"]:
        return self.slopes @ point

    def instruments(self, point: Point) -> Float[Array, "rows instruments"] | None:
        return self.fixed_instruments


class OwnTechnology(eqx.Module):
    """A user's function of the `inputs`, plus a linear term in each shifter of demand.

    The columns of `logs` are the inputs and then those shifters. In `dated`, an input that reacts
    to productivity has last year's value.
    """

    function: Primitive
    inputs: tuple[str, ...] = eqx.field(static=True)
    logs: Inputs
    dated: Inputs

    def _at(self, point: Point, logs: Inputs) -> Rows:
        own, count = self.function.own, len(self.inputs)
        parameters = dict(zip(own, point[: len(own)], strict=True))
        inputs = Named(zip(self.inputs, logs[:, :count].T, strict=True))
        return self.function(parameters, inputs) + logs[:, count:] @ point[len(own) :]

    def log_output(self, point: Point) -> Rows:
        return self._at(point, self.logs)

    def elasticities(self, point: Point) -> Inputs:
        slopes = jax.grad(lambda logs: self._at(point, logs).sum())(self.logs)
        return slopes[:, : len(self.inputs)]

    def mean_elasticities(self, point: Point, weights: Rows) -> Float[Array, " inputs"]:
        return weighted_mean(self.elasticities(point), weights)

    def instruments(self, point: Point) -> Float[Array, "rows parameters"]:
        """The function's derivative in each parameter, at inputs that were known a year ahead.

        For Cobb-Douglas and the translog these are the usual instruments.
        """
        return jax.jacfwd(self._at)(point, self.dated)


def whitened(columns: Array, weights: Rows) -> Array:
    """Columns with means of zero and unit covariance; NaN if they are collinear."""
    centred = columns - weighted_mean(columns, weights)
    root = jnp.linalg.cholesky((centred.T * weights) @ centred / weights.sum())
    return centred @ solve_triangular(root, jnp.eye(len(root), dtype=root.dtype), lower=True).T
