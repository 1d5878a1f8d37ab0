"""From a sample to a production function with its covariance, raising where that fails."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from infrajax.allocation.inputs.sample import Sample
from infrajax.allocation.model.cobb_douglas import Production
from infrajax.allocation.model.estimator import Estimator
from infrajax.allocation.model.growth import Growth
from infrajax.allocation.model.regression import EFFECTS
from infrajax.allocation.solving.curves import Curve
from infrajax.allocation.solving.searches import find_bandwidth, search_acf
from infrajax.allocation.solving.windows import Windows, degrees_of_freedom
from infrajax.errors import PrecisionWarning, SolverError
from infrajax.estimation import cluster_bootstrap
from infrajax.estimation.covariance import weight_influence
from infrajax.messages import note, progress, warn
from infrajax.numerics.compiling import filter_jit
from infrajax.options.allocation import Fit


@dataclass(frozen=True)
class Estimates:
    """`values` are the elasticities at the mean ratio and then any spillovers.

    `own` has each region-year's elasticities at its own ratio, and then the corrected ones.
    `scan` and `minima` record the search for the bandwidth, or for ACF's minimum.
    """

    estimator: Estimator
    values: np.ndarray
    covariance: np.ndarray
    freedom: np.ndarray
    curve: Curve
    own: np.ndarray
    residuals: np.ndarray
    draws: dict[str, int]
    scan: pd.DataFrame | None
    minima: pd.DataFrame | None


def unfitted(options: Fit) -> Estimator:
    """The estimator that the options describe, before any search."""
    degrees = options.first_stage_degree, options.markov_degree
    flags = jax.device_put(np.array(EFFECTS[options.fixed_effects]))
    width = None if options.bandwidth is None else jnp.asarray(np.float64(options.bandwidth))
    return Estimator(
        flags, options.acf, options.log_ratio, degrees, width, None, options.as_printed
    )


def estimate(data: Sample, options: Fit) -> Estimates:
    """Settle the estimator's bandwidth or start, and run it at every ratio that is reported."""
    estimator = replace(unfitted(options), bandwidth=None)
    centre = float(filter_jit(Estimator.mean_ratio)(estimator, data.growth.ratio, data.used))
    freedom = degrees_of_freedom(data.row_clusters, data.leverage)
    at, windows_freedom, thin = np.array([centre]), freedom[None, :2], np.array([False])
    scan = minima = None
    if options.model == "varying":
        rows = data.ratio[data.used], data.row_clusters, data.leverage[:, :2]
        windows = Windows(*rows, 6 if options.acf else 3, options.log_ratio)
        width, scan = find_bandwidth(data, estimator, windows, centre, options.bandwidth)
        estimator = replace(estimator, bandwidth=jnp.asarray(np.float64(width)))
        at = np.append(centre, windows.curve(centre, width))
        windows_freedom, thin = windows.freedom(at, width), windows.thin(at, width)
        freedom[:2] = windows_freedom[0]
        if options.precision == 32:
            warn(
                PrecisionWarning,
                "In single precision the varying elasticities hold about three decimals, and their "
                "bands two at the ends of the curve. Use double precision for final figures.",
            )
    elif options.acf:
        estimator, minima = search_acf(data, estimator, options.starts, options.seed)

    also = np.nan_to_num(data.ratio, nan=centre)
    found, covariance, draws = _solve(data, estimator, at, also, options.bootstrap, options.seed)
    pairs, size = np.stack([found.elasticities, found.corrected]).astype(float), 2 * len(at)
    bias = pairs[0, 0] - pairs[1, 0]
    covariance[:2, :2] += np.outer(bias, bias)  # the error at the mean ratio includes smoothing's
    (on_curve, corrected), own = np.split(pairs, [len(at)], axis=1)
    errors = covariance[:size, :size], windows_freedom.min(axis=1)
    shown = np.r_[:2, size : len(covariance)]
    return Estimates(
        estimator,
        np.append(on_curve[0], found.spillovers),
        covariance[np.ix_(shown, shown)],
        freedom,
        Curve(at, on_curve, corrected, *errors, thin, options.level),
        own.reshape(2, *also.shape, 2),
        found.residuals,
        draws,
        scan,
        minima,
    )


def _flat(found: Production) -> jax.Array:
    assert found.corrected is not None
    curve = found.corrected[1:].ravel()
    return jnp.concatenate([found.elasticities[0], curve, found.spillovers])


def _resampled(counts: Any, estimator: Estimator, growth: Growth, at: Any, clusters: Any) -> Any:
    found = estimator(growth, at, counts[clusters])
    return _flat(found), found.converged


@filter_jit
def _influence(
    estimator: Estimator, growth: Growth, at: Any, everywhere: Any, clusters: Any
) -> Any:
    """The influence of each cluster on `_flat` at `at`, and the estimate `everywhere`."""

    def estimates(counts: jax.Array) -> tuple[tuple[jax.Array, jax.Array], Production]:
        read = estimator.fit(growth, counts[clusters])
        found = read(at)
        assert found.corrected is not None
        # The corrected curve comes from a regression of its own, which the rest need not retrace.
        own = jnp.concatenate([found.elasticities[0], found.spillovers])
        return (own, found.corrected[1:].ravel()), read(everywhere)

    (own, curve), found = weight_influence(estimates, len(clusters), has_aux=True)
    return jnp.hstack([own[:, :2], curve, own[:, 2:]]), found


def _solve(
    data: Sample, estimator: Estimator, at: np.ndarray, also: np.ndarray, draws: int, seed: int
) -> tuple[Any, np.ndarray, dict[str, int]]:
    """A NumPy `Production` at the ratios `at` and `also`, a covariance, and a record of draws.

    The covariance is that of the elasticities at the first of `at`, the corrected ones at the
    rest, and the spillovers. It is the clustered sandwich, unless there are bootstrap `draws`.
    """
    shared, everywhere = (estimator, data.growth), np.append(at, also)
    with progress("Estimating"):
        if draws:
            influence, found = None, filter_jit(Estimator.__call__)(*shared, everywhere)
        else:
            influence, found = _influence(*shared, at, everywhere, data.clusters)
        influence, found = jax.device_get((influence, found))
    if not found.converged or (influence is not None and not np.isfinite(influence).all()):
        raise SolverError(
            "The regression could not be solved. Try fewer effects, a lower degree or a wider "
            "bandwidth, and double precision."
        )
    if influence is not None:
        influence = influence.astype(float)
        return found, data.small_sample_factor * influence.T @ influence, {}
    options: dict[str, Any] = {"draws": draws, "seed": seed, "padded_clusters": len(data.clusters)}
    outcome = cluster_bootstrap(_resampled, data.n_clusters, *shared, at, data.clusters, **options)
    if estimator.bandwidth is not None:
        note("Every bootstrap draw uses the bandwidth of the whole sample.")
    return found, outcome.covariance(), outcome.to_dict()
