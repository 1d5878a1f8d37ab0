"""The searches for ACF's global minimum and for the bandwidth."""

from dataclasses import replace

import jax
import numpy as np
import pandas as pd

from infrajax.allocation.inputs.sample import Sample
from infrajax.allocation.model.cobb_douglas import SecondStage
from infrajax.allocation.model.estimator import Estimator
from infrajax.allocation.model.kernel import NARROWEST
from infrajax.allocation.model.varying import varying_bandwidth
from infrajax.allocation.solving.problem import START
from infrajax.allocation.solving.windows import Windows
from infrajax.errors import BoundWarning, ConvergenceWarning, InputError, SolverError
from infrajax.estimation import Solution, distinct_solutions, draw_starts, run_batch
from infrajax.messages import warn
from infrajax.numerics.compiling import filter_jit


def _from_start(start: jax.Array, stage: SecondStage) -> Solution:
    found = stage.solve(start)
    squares = stage.unit**2 * found.objective
    return Solution(found.point[:2], squares, found.converged, found.steps, found.at_bound[:2])


def search_acf(
    data: Sample, estimator: Estimator, starts: int, seed: int
) -> tuple[Estimator, pd.DataFrame]:
    """The estimator started at the global minimum of equation 16, and the distinct minima."""
    points = draw_starts(np.full(2, START), starts, spread=1.0, seed=seed)
    options = estimator.effects, None, estimator.degrees, estimator.as_printed
    stage = filter_jit(SecondStage.build)(data.growth, *options)
    found = run_batch(_from_start, points, stage, label="Starts")
    minima = distinct_solutions(found, ("public", "private"))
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
    return replace(estimator, start=jax.device_put(found.point[minima.index[0]])), minima


def find_bandwidth(
    data: Sample, estimator: Estimator, windows: Windows, centre: float, given: float | None
) -> tuple[float, pd.DataFrame | None]:
    """The bandwidth, and the scan of the score if it was cross-validated."""
    span = np.ptp(np.log(windows.ratios) if estimator.log_ratio else windows.ratios)
    scan = None
    if given is None:
        narrowest = np.asarray(windows.narrowest(centre))
        options = estimator.effects, estimator.acf, estimator.log_ratio, narrowest
        chosen = jax.device_get(filter_jit(varying_bandwidth)(data.growth, *options))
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
