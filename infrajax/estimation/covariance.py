"""Influence functions, sandwich covariances and the delta method.

The functions of matrices alone compute in NumPy when given NumPy, and so compile nothing.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int

from infrajax.errors import InputError
from infrajax.estimation.solvers import value_and_jacobian
from infrajax.numerics import full_precision

Matrix = Any  # a NumPy or a JAX array


def _library(*arrays: Matrix) -> Any:
    return jnp if any(isinstance(array, jax.Array) for array in arrays) else np


def _lengths(matrix: Matrix, axis: int) -> Matrix:
    xp = _library(matrix)
    squares = (matrix**2).sum(axis, keepdims=True)
    return xp.sqrt(xp.where(squares > 0, squares, 1))


@full_precision
def sensitivity(jacobian: Matrix, weight: Matrix | None = None) -> Matrix:
    """Λ = −(G′WG)⁻¹G′W: how the estimates move when each moment condition is shifted.

    This is the sensitivity of Andrews, Gentzkow and Shapiro (2017), parameters by moments. For
    simulated moments, with G the model's Jacobian, the response to the data's moments is −Λ.
    The row of a parameter that G does not identify is NaN.
    """
    xp = _library(jacobian, weight)
    moments, parameters = jacobian.shape
    if moments == parameters:  # the weights then cancel, and are free to balance the rows
        root = xp.diag(1 / _lengths(jacobian / _lengths(jacobian, 0), 1)[:, 0])
    else:
        root = xp.eye(moments, dtype=jacobian.dtype) if weight is None else _root(weight)
    whitened = root @ jacobian
    lengths = _lengths(whitened, 0)
    scaled = whitened / lengths
    inverse = xp.linalg.pinv(scaled, rtol=xp.finfo(scaled.dtype).eps ** 0.8)
    identified = xp.abs((inverse * scaled.T).sum(1) - 1) < 1e-2
    return xp.where(identified[:, None], -(inverse / lengths.T) @ root, xp.nan)


def _root(weight: Matrix) -> Matrix:
    return _library(weight).linalg.cholesky(weight).T


def cluster_sums(
    values: Float[Array, "rows columns"], clusters: Int[Array, " rows"] | None, n_clusters: int
) -> Float[Array, "clusters columns"]:
    """Rows summed within clusters numbered from 0; with no clusters, the rows themselves."""
    return values if clusters is None else jax.ops.segment_sum(values, clusters, n_clusters)


class Stage(NamedTuple):
    """One step of an estimator that is solved in sequence.

    `conditions(*earlier, own)` takes the parameter vectors of the stages so far, and returns each
    row's moment conditions, scores or normal equations (rows by conditions), already multiplied
    by any weight or mask. `clusters` numbers each row's cluster; stages may have different rows.
    `weight` is the GMM weight matrix, where there are more conditions than parameters.
    `jacobians`, of the summed conditions in each argument, are found by autodiff unless given;
    a wide regression is faster with its own (−X′WX,).
    """

    conditions: Callable[..., Float[Array, "rows conditions"]]
    estimate: Float[Array, " parameters"]
    clusters: Int[Array, " rows"] | None = None
    weight: Float[Array, "conditions conditions"] | None = None
    jacobians: Sequence[Float[Array, "conditions _"]] = ()


def _summed_jacobians(rows: Array, pull_back: Callable[[Array], Any]) -> Any:
    # Earlier stages may have hundreds of parameters, so go by condition, one at a time.
    units = jnp.eye(rows.shape[1], dtype=rows.dtype)
    return jax.lax.map(lambda unit: pull_back(jnp.broadcast_to(unit, rows.shape)), units)


@full_precision
def stacked_influence(stages: Sequence[Stage], n_clusters: int = 0) -> list[Array]:
    """Each cluster's share of every stage's estimation error, as clusters by parameters.

    Later stages carry the error of earlier ones. With ψ for one stage, or several side by side,
    the sandwich covariance is ψ′ψ.
    """
    influences: list[Array] = []
    for position, stage in enumerate(stages):
        estimates = [earlier.estimate for earlier in stages[: position + 1]]
        rows, pull_back = jax.vjp(stage.conditions, *estimates)
        *earlier_jacobians, jacobian = stage.jacobians or _summed_jacobians(rows, pull_back)
        totals = cluster_sums(rows, stage.clusters, n_clusters)
        for influence, earlier_jacobian in zip(influences, earlier_jacobians, strict=True):
            totals = totals + influence @ earlier_jacobian.T
        influences.append(totals @ sensitivity(jacobian, stage.weight).T)
    return influences


def weight_influence(
    estimator: Callable[[Array], Any], n_clusters: int, *, has_aux: bool = False
) -> Any:
    """The influence function, clusters by estimates, of any estimator that takes cluster weights.

    It is the derivative with respect to the weights at one (the infinitesimal jackknife), which
    equals the sandwich stacked over all the estimator's steps. With `has_aux`, as in `jax.grad`,
    the estimator returns a second value, which is passed on. A tuple of vectors of estimates
    gives a tuple of influences, each of which retraces only the steps that it depends on.
    """
    ones = jnp.ones(n_clusters)
    estimates, push, *aux = jax.linearize(estimator, ones, has_aux=has_aux)  # type: ignore[call-overload]
    parts, structure = jax.tree.flatten(estimates)

    def backwards(part: int) -> Array:
        if not len(parts[part]):
            return jnp.zeros((n_clusters, 0), ones.dtype)
        pull = jax.linear_transpose(lambda change: jax.tree.leaves(push(change))[part], ones)
        return jax.lax.map(
            lambda unit: pull(unit)[0], jnp.eye(len(parts[part]), dtype=ones.dtype)
        ).T

    if n_clusters <= sum(map(len, parts)):
        influence = jax.lax.map(push, jnp.eye(n_clusters, dtype=ones.dtype))
    else:
        influence = jax.tree.unflatten(structure, map(backwards, range(len(parts))))
    return (influence, *aux) if has_aux else influence


def small_sample_factor(n_clusters: int, n_obs: int, n_parameters: int) -> float:
    """G/(G − 1) × (N − 1)/(N − K), as in pyfixest and Stata's regress; N/(N − K) unclustered."""
    if n_clusters < 2 or n_obs <= n_parameters:
        return float("nan")
    return n_clusters / (n_clusters - 1) * (n_obs - 1) / (n_obs - n_parameters)


@full_precision
def simulated_moments_covariance(
    jacobian: Matrix, weight: Matrix, moment_covariance: Matrix, simulation_ratio: float = np.inf
) -> Matrix:
    """(1 + 1/S) Λ Ω Λ′, for data moments with covariance Ω and S simulated units for each real one.

    Moments that the model gives without simulation noise have S = ∞.
    """
    response = sensitivity(jacobian, weight)
    return (1 + 1 / simulation_ratio) * response @ moment_covariance @ response.T


@full_precision
def propagate(jacobian: Matrix, covariance: Matrix) -> Matrix:
    """J V J′. A parameter whose variance is NaN spoils only the quantities that depend on it."""
    xp = _library(jacobian, covariance)
    spoilt = ((jacobian != 0) & xp.isnan(xp.diag(covariance))).any(axis=1)
    product = jacobian @ xp.where(xp.isnan(covariance), 0, covariance) @ jacobian.T
    return xp.where(spoilt[:, None] | spoilt, xp.nan, product)


def delta_method(
    function: Callable[[Array], Array], point: Matrix, covariance: Matrix
) -> tuple[Array, Array]:
    """`function(point)`, and the covariance of its flattened values, by forward-mode autodiff."""
    value, jacobian = value_and_jacobian(function, jnp.asarray(point))
    return value, propagate(jacobian.reshape(value.size, -1), covariance)


def join_influence(groups: Mapping[Any, pd.DataFrame]) -> pd.DataFrame:
    """Set several groups' influence functions (clusters by parameters) side by side.

    Clusters are matched by label, and one that a group lacks has no influence on it. The columns
    are (group, parameter), and with ψ the result, ψ′ψ is the joint covariance.
    """
    clusters = pd.concat([table[[]] for table in groups.values()]).index.unique()
    aligned = {name: table.reindex(clusters, fill_value=0.0) for name, table in groups.items()}
    return pd.concat(aligned, axis="columns")


def check_same_clusters(influences: Sequence[Any]) -> None:
    """Refuse to combine estimates whose errors cannot be matched, cluster by cluster."""
    if any(influence is None for influence in influences):
        raise InputError(
            "Only results with an influence function can be combined: those of gmm, "
            "nonlinear_least_squares and maximum_likelihood. Estimate each stage by one of them."
        )
    kinds = {influence.index.name for influence in influences}
    if len(kinds) > 1:
        raise InputError(
            "The stages identify their observations differently. Give each the same 'cluster' "
            "or 'time', and its data in the same form."
        )
    lengths = {len(influence) for influence in influences}
    if kinds == {"position"} and len(lengths) > 1:
        raise InputError(
            "The stages have different rows, which cannot be matched by position. Give each a "
            "'cluster' that labels its rows."
        )
