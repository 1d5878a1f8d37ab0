"""The model's traffic at the places of counts, and the parameters that bring the two nearest."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from infrajax.errors import IdentificationWarning, SolverError, listing
from infrajax.messages import progress, warn
from infrajax.numerics.compiling import filter_jit
from infrajax.transport.inputs.case import Case
from infrajax.transport.inputs.vehicles.counts import Counts
from infrajax.transport.model.headline import solve_baseline
from infrajax.transport.model.matching import Fit, fit_settings, moments
from infrajax.transport.model.parameters import Values
from infrajax.transport.model.road_model import Baseline, RoadModel

_MOST_STEPS = 40


def at_counts(case: Case, baseline: Baseline, counts: Counts) -> np.ndarray:
    """The model's vehicles or trucks, whichever was counted."""
    found = moments(case.host, jax.device_get(baseline))
    arcs = slice(counts.arcs.shape[1])
    vehicles, trucks = (
        counts.arcs @ np.asarray(found[x], float)[arcs] for x in ("vehicles", "trucks")
    )
    return np.where(counts.table["kind"] == "trucks", trucks, vehicles)


@filter_jit
def _fit(
    model: RoadModel,
    names: tuple[str, ...],
    count: Array,
    arc: Array,
    of_trucks: Array,
    observed: Array,
) -> Fit:
    """Each `count` is the sum over its `arc`s."""
    model = jax.tree.map(jnp.asarray, model).differentiable()

    def misses(values: Values) -> Array:
        trial = model.with_settings(values)
        found = moments(trial, baseline := solve_baseline(trial))
        by_arc = jnp.where(of_trucks[count], found["trucks"][arc], found["vehicles"][arc])
        predicted = jax.ops.segment_sum(by_arc, count, len(observed))
        failed = jnp.where(baseline.converged, 0, jnp.nan)
        return jnp.sqrt(predicted.clip(0) + 1) - jnp.sqrt(observed + 1) + failed

    return fit_settings(misses, model.settings, names, 1e-4, _MOST_STEPS)


def calibrate(
    case: Case, names: Sequence[str], counts: Counts, used: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The values that fit the `used` counts, and their covariance.

    It is least squares on square roots, which weighs a miss as the GEH statistic does. Errors are
    clustered by road, and are too small wherever the model is wrong along many roads at once.
    """
    table = counts.table[used]
    given = (table["kind"] == "trucks").to_numpy(), table["observed"].to_numpy()
    with progress("Calibrating to counts"):
        found = _fit(case.model, tuple(names), *counts.arcs[used].nonzero(), *given)
    values = np.array([found.values[name] for name in names], float)
    missed, slopes = np.asarray(found.residuals, float), np.asarray(found.jacobian, float)
    if not np.isfinite(slopes).all() or not np.isfinite(missed).all():
        raise SolverError("Traffic or its derivatives did not settle at the first values.")
    if not found.converged and slopes.any():
        raise SolverError(
            f"Calibration did not converge in {_MOST_STEPS} solves. It had reached "
            f"{listing(map('{} = {:.4g}'.format, names, values))}. Start there, or fit fewer."
        )
    bread = np.linalg.pinv(slopes.T @ slopes, 1e-12, hermitian=True)
    roads = np.unique(counts.table["road"].to_numpy(str)[used], return_inverse=True)[1]
    scores = np.column_stack([np.bincount(roads, column * missed) for column in slopes.T])
    cov = bread @ scores.T @ scores @ bread * len(scores) / max(len(scores) - 1, 1)
    loose = (np.diag(cov) > 1) | (np.abs(np.diag(bread @ slopes.T @ slopes) - 1) > 1e-3)
    if loose.any():
        warn(
            IdentificationWarning,
            f"The counts say little about {listing(np.array(names)[loose])}. Fit fewer parameters.",
        )
    return values, cov * np.outer(values, values)
