"""From growth rates to a production function with its covariance, raising where that fails."""

from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from infrajax.allocation.cobb_douglas import Production, SecondStage
from infrajax.allocation.estimator import Estimator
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
    proxy: list[Any] = [growth.proxy] if estimator.acf else []
    raw = join(growth.output, regressors(growth, estimator.acf), *proxy, growth.spillovers)
    return raw, absorb(raw, cells, estimator.effects)


def check_design(data: Sample, estimator: Estimator, columns: dict[str, str]) -> np.ndarray:
    """Refuse regressors that do not vary, or not apart; warn of a proxy that runs the wrong way.

    Returns each observation's partial leverage on the elasticities and the spillovers.
    """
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
    design = np.delete(absorbed, [0, 6] if estimator.acf else [0], axis=1).astype(float)
    leverage = np.linalg.pinv(design).T ** 2
    return np.delete(leverage, [2, 3, 4] if estimator.acf else [], axis=1)


def _from_start(start: jax.Array, stage: SecondStage) -> Solution:
    found = stage.solve(start)
    squares = stage.unit**2 * found.objective
    return Solution(found.point[:2], squares, found.converged, found.steps, found.at_bound[:2])


def search_acf(
    data: Sample, estimator: Estimator, starts: int, seed: int
) -> tuple[Estimator, pd.DataFrame]:
    """The estimator started at the global minimum of equation 16, and the distinct minima."""
    points = draw_starts(np.full(2, 0.25), starts, spread=1.0, seed=seed)
    options = estimator.effects, None, estimator.degrees
    stage = eqx.filter_jit(SecondStage.build)(data.growth, *options)
    found = run_batch(_from_start, points, stage, label="Starts")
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


def find_bandwidth(
    data: Sample, estimator: Estimator, windows: Windows, centre: float, given: float | None
) -> tuple[float, pd.DataFrame | None]:
    """The bandwidth, and the scan of the score if it was cross-validated."""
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
    return given, scan


def _warn_bandwidth_bound(value: float, is_upper: bool) -> None:
    meaning = (
        "upper bound: the data show no variation in the elasticities, so the curves are flat. "
        "The Cobb-Douglas model will do."
        if is_upper
        else "lower bound, so the curves may be noise. Look at them, and give a wider bandwidth."
    )
    warn(BoundWarning, f"The cross-validated bandwidth, {value:.3g}, is on its {meaning}")


def _flat(found: Production) -> jax.Array:
    assert found.corrected is not None
    curve = found.corrected[1:].ravel()
    return jnp.concatenate([found.elasticities[0], curve, found.spillovers])


def _resampled(counts: Any, estimator: Estimator, growth: Growth, at: Any, clusters: Any) -> Any:
    found = estimator(growth, at, counts[clusters])
    return _flat(found), found.converged


@eqx.filter_jit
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


def solve(
    data: Sample, estimator: Estimator, at: np.ndarray, also: np.ndarray, draws: int, seed: int
) -> tuple[Any, np.ndarray, dict[str, int]]:
    """A NumPy `Production` at the ratios `at` and `also`, a covariance, and a record of draws.

    The covariance is that of the elasticities at the first of `at`, the corrected ones at the
    rest, and the spillovers. It is the clustered sandwich, unless there are bootstrap `draws`.
    """
    shared, everywhere = (estimator, data.growth), np.append(at, also)
    with progress("Estimating"):
        if draws:
            influence, found = None, eqx.filter_jit(Estimator.__call__)(*shared, everywhere)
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
