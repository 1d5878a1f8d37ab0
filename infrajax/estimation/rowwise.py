"""A user's function of each observation as one pure problem: GMM, least squares or likelihood."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from infrajax.estimation.covariance import cluster_sums
from infrajax.estimation.descent import Vector
from infrajax.estimation.parameters import Space, in_order
from infrajax.estimation.solvers import (
    Solution,
    least_squares,
    maximise_likelihood,
    value_and_jacobian,
)
from infrajax.numerics.compiling import filter_jit

GMM, LEAST_SQUARES, LIKELIHOOD = "GMM", "nonlinear least squares", "maximum likelihood"


class RowProblem(eqx.Module):
    """`shares` are the rows' weights and sum to one. `earlier` holds the stages taken as given."""

    method: str = eqx.field(static=True)
    function: Callable[..., Any]
    space: Space
    data: Any
    earlier: tuple[Space, ...]
    shares: Float[Array, " rows"] | Any = None
    clusters: Int[Array, " rows"] | Any = None
    n_clusters: int = eqx.field(static=True, default=0)
    tolerance: float | None = eqx.field(static=True, default=None)
    max_steps: int = eqx.field(static=True, default=200)

    def output(self, point: Vector, earlier: list[Vector] | None = None) -> Any:
        """What the user's function returns."""
        points = [space.start for space in self.earlier] if earlier is None else earlier
        trees = [space.tree(x) for space, x in zip(self.earlier, points, strict=True)]
        return in_order(self.function(self.space.tree(point), self.data, *trees))

    def rows(self, point: Vector, earlier: list[Vector] | None = None) -> Float[Array, "rows _"]:
        """The same, as a matrix."""
        leaves = jax.tree.leaves(self.output(point, earlier))
        return jnp.hstack([leaf.reshape(len(leaf), -1) for leaf in leaves]).astype(point.dtype)


def solve(start: Vector, problem: RowProblem, root: Float[Array, "_ _"]) -> Solution:
    """One search. For GMM, the weight matrix is root′ root."""
    space, shares = problem.space, problem.shares
    options: dict[str, Any] = {"lower": space.lower, "upper": space.upper}
    options |= {"tolerance": problem.tolerance, "max_steps": problem.max_steps}
    if problem.method == LIKELIHOOD:
        return maximise_likelihood(
            lambda x: problem.rows(x).sum(1), start, weights=shares, **options
        )
    if problem.method == LEAST_SQUARES:
        scale = jnp.sqrt(shares)[:, None]
        found = least_squares(lambda x: scale * problem.rows(x), start, **options)
    else:
        found = least_squares(lambda x: root @ (shares @ problem.rows(x)), start, **options)
    converged = found.converged
    if problem.method == GMM and len(root) == len(start):
        converged &= _is_root(problem, found, root) | found.at_bound.any()
    return Solution(found.point, found.objective, converged, found.steps, found.at_bound)


def _is_root(problem: RowProblem, found: Solution, root: Array) -> Array:
    """Judged against the moments' spread, and against what rounding the parameters would do."""
    assert found.residuals is not None and found.jacobian is not None
    spreads = root @ jnp.sqrt(problem.shares @ problem.rows(found.point) ** 2)
    reach = spreads + jnp.abs(found.jacobian) @ jnp.abs(found.point)
    tolerance = max(problem.tolerance or 0, float(jnp.finfo(reach.dtype).eps) ** 0.5)
    return jnp.all(jnp.abs(found.residuals) <= tolerance * reach)


def redraw(
    counts: Array, problem: RowProblem, root: Array, estimate: Vector
) -> tuple[Vector, Array]:
    """One bootstrap draw, started at the estimate."""
    shares = problem.shares * counts[problem.clusters]
    found = solve(estimate, eqx.tree_at(lambda p: p.shares, problem, shares / shares.sum()), root)
    return found.point, found.converged


class Linearised(NamedTuple):
    """The conditions that the estimate sets to zero, or near it: moments, or else scores."""

    totals: Float[Array, "clusters conditions"]
    jacobian: Float[Array, "conditions parameters"]
    earlier_jacobians: list[Array]
    slopes: Float[Array, "_ parameters"]  # has the null space of the model's own derivatives
    cluster_jacobians: Float[Array, "clusters conditions parameters"] | None  # for GMM


def _conditions(
    point: Vector, earlier: list[Vector], problem: RowProblem
) -> tuple[Float[Array, "rows conditions"], Array | None]:
    """Each row's moments or scores times its weight, and any slopes of the function itself."""
    if problem.method == GMM:
        return problem.shares[:, None] * problem.rows(point, earlier), None
    values, slopes = value_and_jacobian(lambda x: problem.rows(x, earlier), point)
    terms = slopes * values[..., None] if problem.method == LEAST_SQUARES else slopes
    return problem.shares[:, None] * terms.sum(1), slopes


@filter_jit
def linearise(point: Vector, problem: RowProblem) -> Linearised:
    """All that inference needs at a point."""

    def totals_at(point: Vector, earlier: list[Vector]) -> tuple[Array, tuple[Array, Any]]:
        rows, slopes = _conditions(point, earlier, problem)
        totals = cluster_sums(rows, problem.clusters, problem.n_clusters)
        return totals if problem.method == GMM else rows.sum(0)[None], (totals, slopes)

    earlier = [space.start for space in problem.earlier]
    (by_cluster, by_earlier), (totals, slopes) = jax.jacfwd(totals_at, (0, 1), has_aux=True)(
        point, earlier
    )
    jacobian, earlier_jacobians = by_cluster.sum(0), [each.sum(0) for each in by_earlier]
    if slopes is None:
        return Linearised(totals, jacobian, earlier_jacobians, jacobian, by_cluster)
    slopes = (jnp.sqrt(problem.shares)[:, None, None] * slopes).reshape(-1, len(point))
    return Linearised(totals, jacobian, earlier_jacobians, slopes, None)


class Inference(eqx.Module):
    """A problem with what the spread of its conditions needs, at any parameters.

    `influences` are the earlier stages', on all stages' clusters, among which this stage's lie at
    `places`.
    """

    problem: RowProblem
    influences: list[Float[Array, "all_clusters _"]]
    places: Int[Array, " clusters"]
    n_clusters: int = eqx.field(static=True)
    n_obs: int = eqx.field(static=True)
    lags: int = eqx.field(static=True)


def conditions_and_spread(point: Vector, inference: Inference) -> tuple[Array, Array]:
    """The conditions' means, and centred rows whose cross product is their covariance."""
    problem, lags = inference.problem, inference.lags
    earlier = [space.start for space in problem.earlier]
    rows = _conditions(point, earlier, problem)[0]
    means = rows.sum(0)
    own = cluster_sums(rows - problem.shares[:, None] * means, problem.clusters, problem.n_clusters)
    spread = jnp.zeros((inference.n_clusters, len(means)), own.dtype).at[inference.places].set(own)
    if earlier:
        jacobians = jax.jacfwd(lambda x: _conditions(point, x, problem)[0].sum(0))(earlier)
        spread += sum(x @ y.T for x, y in zip(inference.influences, jacobians, strict=True))
    if lags:  # the cross product of moving sums has Bartlett's weights
        running = jnp.pad(spread, ((lags + 1, lags), (0, 0))).cumsum(axis=0)
        spread = (running[lags + 1 :] - running[: -lags - 1]) / (lags + 1) ** 0.5
    return means, spread


def deviance(point: Vector, inference: Inference) -> Float[Array, ""]:
    """Minus twice the log likelihood; for least squares, the normal one at its best variance."""
    problem = inference.problem
    rows = problem.rows(point)
    if problem.method == LIKELIHOOD:
        return -2 * inference.n_obs * problem.shares @ rows.sum(1)
    return inference.n_obs * rows.shape[1] * jnp.log(problem.shares @ (rows**2).sum(1))
