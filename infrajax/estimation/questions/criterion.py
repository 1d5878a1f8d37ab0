"""An estimator as the questions see it: moments at any parameters, and their sampling noise."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Bool, Float, PyTree
from scipy.special import chdtri, fdtri

from infrajax.estimation.covariance import sensitivity
from infrajax.estimation.descent import Vector
from infrajax.estimation.problem import HostArrays
from infrajax.estimation.solvers import least_squares, minimise
from infrajax.numerics import default_tolerance, full_precision
from infrajax.numerics.compiling import filter_jit
from infrajax.runtime.batch import run_batch

Moments = Float[Array, " moments"]
Spread = Float[Array, "clusters moments"]  # whose cross product is the moments' covariance
Conditions = Callable[[Vector, PyTree], tuple[Moments, Spread]]
Points = Float[np.ndarray, "points parameters"]


class Minima(NamedTuple):
    """Where searches ended. A value that has not `converged` is only an upper bound."""

    points: Points
    values: Float[np.ndarray, " points"]
    converged: Bool[np.ndarray, " points"]


def by_reweighting(moments: Callable[[Array], Moments], ones: Array) -> tuple[Moments, Spread]:
    """Conditions from moments that take each cluster's weight, and redo any earlier stage.

    The derivative in a weight is that cluster's share of the moments' error, through all stages.
    """
    values, pull_back = jax.vjp(moments, ones)
    units = jnp.eye(len(values), dtype=values.dtype)
    return values, jax.lax.map(lambda unit: pull_back(unit)[0], units).T


def standardised(moments: Moments, spread: Spread) -> Moments:
    """Moments with unit covariance, whose sum of squares is Stock and Wright's S."""
    lengths = jnp.sqrt((spread**2).sum(axis=0))
    scaled = spread / lengths
    ridge = 100 * jnp.finfo(spread.dtype).eps * jnp.eye(len(moments), dtype=spread.dtype)
    root = jnp.linalg.cholesky(scaled.T @ scaled + ridge)
    return solve_triangular(root, moments / lengths, lower=True)


@filter_jit
@full_precision
def _linearised(conditions: Conditions, point: Vector, data: PyTree) -> tuple[Array, Spread]:
    return jax.jacfwd(conditions, has_aux=True)(point, data)


def _search(
    item: tuple[Vector, Vector, Vector],
    function: Callable[..., Any],
    data: PyTree,
    root: Array | str,
    tolerance: float,
) -> tuple[Vector, Array, Array]:
    """`root` is that of a weight matrix, "robust" for S, or "deviance" for a scalar function."""
    start, lower, upper = item
    options: dict[str, Any] = {"lower": lower, "upper": upper, "tolerance": tolerance}

    def residuals(point: Vector) -> Moments:
        moments, spread = function(point, data)
        return standardised(moments, spread) if isinstance(root, str) else root @ moments

    if isinstance(root, str) and root == "deviance":
        found = minimise(lambda point: function(point, data), start, max_steps=60, **options)
    else:
        found = least_squares(residuals, start, max_steps=60, **options)
    return found.point, found.objective, found.converged | (found.objective**2 < 1e-20)


@dataclass(frozen=True, kw_only=True, eq=False)
class Criterion:
    """`conditions(point, data)` gives the `moments` and their spread at a vector like `estimate`.

    `weight` is the estimator's own weight matrix, by default the inverse of the moments'
    covariance, and `efficient` says whether it estimates that. `deviance` is minus twice the log
    likelihood, if there is one.

    `clusters` counts the independent draws behind
    the spread. The last `hidden` parameters are nuisances that the fit does not report, and those
    in `regular` are estimated by a stage of their own that is always well identified. `costly`
    asks the questions for as few points as will do.
    """

    estimate: pd.Series
    moments: Sequence[str]
    conditions: Conditions
    data: HostArrays
    lower: np.ndarray | float = -np.inf
    upper: np.ndarray | float = np.inf
    weight: np.ndarray | None = None
    efficient: bool = True
    deviance: Callable[[Vector, PyTree], Array] | None = None
    clusters: int | None = None
    hidden: int = 0
    regular: Sequence[str] = ()
    costly: bool = False

    @property
    def names(self) -> list[str]:
        """The parameters that the fit reports."""
        return list(self.estimate.index[: len(self.estimate) - self.hidden])

    @property
    def point(self) -> np.ndarray:
        return np.array(self.estimate, float)

    @property
    def bounds(self) -> Float[np.ndarray, "2 parameters"]:
        return np.array([np.broadcast_to(x, self.estimate.shape) for x in (self.lower, self.upper)])

    def linearise(self) -> tuple[np.ndarray, np.ndarray]:
        """The moments' Jacobian and spread at the estimate."""
        return jax.device_get(_linearised(self.conditions, self.point, self.data.cast()))

    @cached_property
    def local(self) -> tuple[np.ndarray, np.ndarray]:
        return self.linearise()

    @cached_property
    def efficient_root(self) -> Float[np.ndarray, "moments moments"]:
        """R such that R′R inverts the moments' covariance at the estimate, as far as it can."""
        spread = self.local[1]
        lengths = np.linalg.norm(spread, axis=0)
        lengths[lengths == 0] = np.inf
        variances, axes = np.linalg.eigh((spread / lengths).T @ (spread / lengths))
        return (axes / np.sqrt(np.where(variances > 1e-12, variances, np.inf))).T / lengths

    @property
    def root(self) -> Float[np.ndarray, "moments moments"]:
        """The same for the estimator's own weights."""
        return self.efficient_root if self.weight is None else np.linalg.cholesky(self.weight).T

    @cached_property
    def response(self) -> Float[np.ndarray, "parameters moments"]:
        """How the estimates move with the moments. One on its bound stays there."""
        inside, root = (self.bounds != self.point).all(axis=0), self.root
        response = np.zeros((len(inside), len(self.moments)))
        if inside.any():
            response[inside] = sensitivity(root @ self.local[0][:, inside]) @ root
        return response

    def line(self, position: int) -> tuple[float, np.ndarray]:
        """A parameter's standard error, and how all others move with it along the valley."""
        errors = np.nan_to_num(self.response @ self.local[1].T)
        covariances = errors @ errors[position]
        if covariances[position] > 0:
            return covariances[position] ** 0.5, covariances / covariances[position]
        return 0.1 * max(abs(self.point[position]), 0.1), np.eye(len(errors))[position]

    def critical_value(self, level: float) -> float:
        """Of S with all but one parameter minimised out: Hotelling's, or else χ²."""
        freedom = len(self.moments) - len(self.estimate) + 1
        if self.clusters is None:
            return float(chdtri(freedom, 1 - level))
        spare = self.clusters - freedom
        return float(freedom * self.clusters / spare * fdtri(freedom, spare, level))

    def minimise(self, starts: Points, held: np.ndarray, robust: bool) -> Minima:
        """From each start, with the parameter at the position `held` fixed (none, for −1)."""
        starts = starts.clip(*self.bounds)
        is_held = held[:, None] == np.arange(starts.shape[1])
        lower, upper = (np.where(is_held, starts, bound) for bound in self.bounds)
        points, values, converged = self.search(starts, lower, upper, robust)
        points = np.where(is_held, starts, points)  # unrounded, in single precision
        return Minima(points, np.where(np.isfinite(values), values, np.nan), converged)

    def search(self, starts: Points, lower: Points, upper: Points, robust: bool) -> Minima:
        """Minimise S, or else the estimator's objective. A model may have a quicker way."""
        function: Callable[..., Any] = self.conditions
        root: np.ndarray | str = "robust" if robust else self.root
        if self.deviance is not None and not robust:
            function, root = self.deviance, "deviance"
        tolerance = max(1e-7, default_tolerance(jnp.result_type(float)))
        shared = function, self.data.cast(), root, 1e-3 if self.costly else tolerance
        return Minima(*run_batch(_search, (starts, lower, upper), *shared, label="Profiling"))
