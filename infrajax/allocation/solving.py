"""From growth rates to a production function with its covariance, raising where that fails."""

from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from infrajax.allocation.cobb_douglas import Production, solve_acf
from infrajax.allocation.estimator import Estimator, weighted_estimates
from infrajax.allocation.growth import Growth, absorb, cell_weights, join, sample
from infrajax.allocation.kernel import NARROWEST
from infrajax.allocation.sampling import Sample
from infrajax.allocation.varying import regressors, varying_bandwidth
from infrajax.allocation.windows import Windows
from infrajax.errors import (
    BoundWarning,
    ConvergenceWarning,
    InputError,
    ModelWarning,
    SolverError,
    listing,
)
from infrajax.estimation import (
    Solution,
    cluster_bootstrap,
    distinct_solutions,
    draw_starts,
    identification,
    run_batch,
)
from infrajax.estimation.covariance import weight_influence
from infrajax.messages import note, progress, warn

NAMES = ("public", "private", "public_spillover", "private_spillover")


@eqx.filter_jit
def _design(growth: Growth, estimator: Estimator) -> tuple[Any, Any]:
    cells = cell_weights(sample(growth, estimator.acf), None, growth.output)
    proxy = [growth.proxy] if estimator.acf else []
    raw = join(growth.output, regressors(growth, estimator.acf), *proxy, growth.spillovers)
    return raw, absorb(raw, cells, estimator.effects)


def check_design(data: Sample, estimator: Estimator, columns: dict[str, str]) -> None:
    """Refuse regressors that do not vary, or not apart; warn of a proxy that runs the wrong way."""
    raw, absorbed = (np.asarray(x)[data.used] for x in _design(data.growth, estimator))
    names = [f"'{columns[role]}'" for role in ("gdp", "public", "private")]
    if estimator.acf:
        proxy = f"'{columns['proxy']}'"
        names += [*(f"last year's {name}" for name in (proxy, *names[1:])), proxy]
    names += [f"neighbours' {name}" for name in names[1:3]] * (raw.shape[1] > len(names))
    rounding = 1e-7 if raw.dtype == np.float64 else 1e-4
    flat = absorbed.std(axis=0) <= rounding * np.maximum(np.abs(raw).mean(axis=0), 0.01)
    if flat.any():
        raise InputError(
            f"The growth per worker of {listing(np.array(names)[flat])} does not vary beyond the "
            "fixed effects. Check the column, or use fewer effects."
        )
    tied = identification(absorbed[:, 1:], names[1:], threshold=10 * rounding).weak_parameters
    if tied:
        raise InputError(
            f"The growth rates of {listing(tied)} are collinear, so their effects cannot be told "
            "apart. Check that these are different series."
        )
    if estimator.acf and np.linalg.lstsq(absorbed[:, [6, 1, 2]], absorbed[:, 0])[0][0] <= 0:
        warn(
            ModelWarning,
            f"Given capital, GDP does not rise with the proxy '{columns['proxy']}', as ACF "
            "assumes. Choose another proxy, or the direct method.",
        )


def _from_start(start: jax.Array, growth: Growth, estimator: Estimator) -> Solution:
    found = solve_acf(growth, start, estimator.effects, None, *estimator.degrees)[1]
    return Solution(found.point, found.objective, found.converged, found.steps, found.at_bound)


def search_acf(
    data: Sample, estimator: Estimator, starts: int, seed: int
) -> tuple[Estimator, pd.DataFrame]:
    """The estimator started at the global minimum of equation 16, and the distinct minima."""
    points = draw_starts(np.full(2, 0.25), starts, spread=1.0, seed=seed)
    found = run_batch(_from_start, points, data.growth, estimator, label="Starts")
    minima = distinct_solutions(found, NAMES[:2])
    if minima.empty:
        raise SolverError(
            f"ACF's second stage converged from none of {starts} starts. Try more starts, a "
            "lower markov_degree, or the direct method."
        )
    best = minima["objective"].iloc[0]
    # A rival is close if a likelihood-ratio test at 5% would not reject it.
    rivals = minima.iloc[1:][data.n_obs * np.log(minima["objective"].iloc[1:] / best) < 6]
    if len(rivals) or (found.objective < best * (1 - 1e-4)).any():
        warn(
            ConvergenceWarning,
            "Another point fits ACF's second stage about as well as the one reported, or better "
            "without converging. See 'solutions', and try markov_degree 1.",
        )
    return replace(estimator, start=jnp.asarray(found.point[minima.index[0]])), minima


def set_bandwidth(
    data: Sample, estimator: Estimator, windows: Windows, centre: float, given: float | None
) -> tuple[Estimator, pd.DataFrame | None]:
    """The estimator with its bandwidth, and the scan of the score if it was cross-validated."""
    span = np.ptp(np.log(windows.ratios) if estimator.log_ratio else windows.ratios)
    scan = None
    if given is None:
        narrowest = np.asarray(windows.narrowest(centre))
        options = estimator.effects, estimator.acf, estimator.log_ratio, narrowest
        chosen = jax.device_get(eqx.filter_jit(varying_bandwidth)(data.growth, *options))
        if not np.isfinite(chosen.score):
            raise SolverError("Cross-validation gave no finite score. Give a bandwidth yourself.")
        given = float(chosen.value)
        pairs = zip((*chosen.grid, given), (*chosen.grid_scores, chosen.score), strict=True)
        scan = pd.DataFrame(sorted(pairs), columns=["bandwidth", "score"], dtype=float)
        if chosen.at_bound:
            _warn_bandwidth_bound(given, is_upper=given > chosen.grid[1])
    rows = windows.sizes(np.array([centre]), given)[0][0]
    if windows.thin(np.array([centre]), given)[0] or given < NARROWEST * span * (1 - 1e-5):
        enough = max(windows.narrowest(centre), NARROWEST * span)
        raise InputError(
            f"The bandwidth {given:.3g} is too narrow: the kernel window at the mean ratio "
            f"({centre:.3g}) holds the weight of {rows:.1f} observations, too few or from too few "
            f"regions for {windows.coefficients} coefficients. Give a bandwidth of at least "
            f"{1.05 * enough:.2g}, leave it to cross-validation, or use the Cobb-Douglas model."
        )
    return replace(estimator, bandwidth=jnp.asarray(given, data.growth.ratio.dtype)), scan


def _warn_bandwidth_bound(value: float, is_upper: bool) -> None:
    meaning = (
        "upper bound: the data show no variation in the elasticities, so the curves are flat. "
        "The Cobb-Douglas model will do."
        if is_upper
        else "lower bound, so the curves may be noise. Look at the plot, and give a wider bandwidth."
    )
    warn(BoundWarning, f"The cross-validated bandwidth, {value:.3g}, is on its {meaning}")


def production_at(data: Sample, estimator: Estimator, at: np.ndarray) -> Production:
    """The estimate in NumPy, with elasticities at these ratios."""
    found = jax.device_get(eqx.filter_jit(Estimator.__call__)(estimator, data.growth, at))
    if not found.converged:
        raise SolverError(
            "The regression could not be solved. Try fewer effects, a wider bandwidth, or double "
            "precision."
        )
    return found


@eqx.filter_jit
def _influence(estimator: Estimator, growth: Growth, at: jax.Array, clusters: jax.Array) -> Any:
    def estimates(counts: jax.Array) -> jax.Array:
        return weighted_estimates(counts, estimator, growth, at, clusters)[0]

    return weight_influence(estimates, len(clusters))


def covariance_at(
    data: Sample, estimator: Estimator, at: np.ndarray, draws: int, seed: int
) -> tuple[np.ndarray, dict[str, int]]:
    """The covariance of `weighted_estimates`: the clustered sandwich, or else the bootstrap's."""
    shared = estimator, data.growth, at, data.clusters
    if draws:
        sizes: dict[str, Any] = {"draws": draws, "padded_clusters": len(data.clusters)}
        outcome = cluster_bootstrap(
            weighted_estimates, data.n_clusters, *shared, seed=seed, **sizes
        )
        if estimator.bandwidth is not None:
            note("Every bootstrap draw uses the bandwidth of the whole sample.")
        return outcome.covariance(), outcome.to_dict()
    with progress("Standard errors"):
        influence = np.asarray(_influence(*shared), float)
    if not np.isfinite(influence).all():
        raise SolverError(
            "The standard errors could not be computed. Try the bootstrap, a wider bandwidth, or "
            "double precision."
        )
    return data.small_sample_factor * influence.T @ influence, {}
