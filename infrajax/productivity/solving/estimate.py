"""Estimating one sample: its coefficients, their sampling error, and its rows' productivity."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array
from scipy.linalg import block_diag

from infrajax.errors import InferenceWarning, PrecisionWarning, SolverError
from infrajax.estimation.covariance import small_sample_factor
from infrajax.estimation.resampling import Draws, cluster_bootstrap
from infrajax.messages import warn
from infrajax.numerics.compiling import filter_jit
from infrajax.numerics.padding import round_up
from infrajax.productivity.inputs.design import Design
from infrajax.productivity.inputs.reading import Sample
from infrajax.productivity.model.equations import OwnEstimator
from infrajax.productivity.model.estimator import Estimator, TwoStep, Wooldridge
from infrajax.productivity.model.first_stages import Rows
from infrajax.productivity.model.influence import evaluate, jackknifed
from infrajax.productivity.solving.own_technology import OwnRoot, search_own
from infrajax.productivity.solving.roots import search
from infrajax.productivity.solving.strength import instrument_strength, judge
from infrajax.productivity.solving.wooldridge import two_step_gmm

SCALE = "returns to scale"
STRAY = 4  # standard errors
compiled_evaluate = filter_jit(evaluate)


@dataclass(frozen=True)
class GroupFit:
    """`estimates` is labelled by part ('coefficient', 'elasticity', 'process') and name.

    `influence` has a row for each of the `clusters`, scaled so that its cross product is the
    covariance. `draws` has a row of NaN for each bootstrap draw that failed.
    """

    sample: Sample
    estimates: pd.Series
    clusters: np.ndarray
    influence: np.ndarray
    draws: np.ndarray | None
    productivity: np.ndarray
    noise: np.ndarray
    elasticities: np.ndarray
    diagnostics: dict[str, Any]
    roots: pd.DataFrame | None
    surface: dict[str, Any] | None
    point: np.ndarray  # the estimator's own coefficients
    nuisance: np.ndarray | None = None
    weight: np.ndarray | None = None  # of the mean moments, where there are more than parameters
    terms: np.ndarray | None = (
        None  # the rows' derivatives in the parameters of a user's technology
    )


def estimate_group(design: Design, surface: bool) -> GroupFit:
    """Search for the estimate, and measure its error. `surface` asks for a plot's objective."""
    sample, spec = design.sample, design.spec
    estimator, rows, found = design.estimator, len(sample), None
    start: Any = None
    own, minima, extra = None, None, dict[str, Any]()
    facts: dict[str, Any] = {"n_firms": sample.panel.n_units}
    if spec.method != "ols":
        facts |= {"n_second_stage": int(design.linked.sum()), "gaps_in_years": sample.panel.n_gaps}
    if isinstance(estimator, Wooldridge):
        estimator, start, test = two_step_gmm(design)
        facts |= test
        root = np.asarray(estimator.whitening, float)
        extra["nuisance"] = np.asarray(start, float)[estimator.terms.shape[1] :]
        extra["weight"] = rows * root.T @ root
    elif spec.technology is not None:
        own = search_own(design)
        estimator, minima, extra["terms"] = own.linear, own.minima, own.terms
        start = own.point.to_numpy(), (None, None)
    elif isinstance(estimator, TwoStep):
        found = search(design)
        start, minima = (found.chosen, found.starts), found.minima
    if minima is not None:
        facts["roots"] = int(minima["solution"].sum())
        facts["starts_at_estimate"] = int(minima["starts"][minima["chosen"]].iloc[0])

    evaluation = jax.device_get(compiled_evaluate(estimator, design.weights, start, spec.jackknife))
    outcome, by_row, anchor, products, linearised = evaluation
    if not outcome.converged:
        raise SolverError(
            "The solution did not hold when checked on the rows, so the moments are nearly "
            "singular. Lower the degrees, use fewer inputs, or use 64-bit precision."
        )
    labels, matrix, constants = _reporting(design, own)
    estimates = pd.Series(matrix @ outcome.values + constants, labels, name="estimate")
    clusters, totals = sample.clusters.totals(np.asarray(by_row)[:, :rows].T)
    if linearised is None:
        totals *= np.sqrt(small_sample_factor(len(clusters), rows, len(outcome.values)))
    else:
        totals = jackknifed(totals, linearised, sample.clusters.values)
    influence = totals @ matrix.T
    facts["n_clusters"] = len(clusters)

    errors = pd.Series(np.sqrt((influence**2).sum(axis=0)), labels)
    if products is not None:
        facts |= instrument_strength(np.asarray(products, float), design)
    inputs = [("elasticity", name) for name in spec.inputs if name in spec.estimated]
    means, mean_errors = (table[inputs].droplevel(0) for table in (estimates, errors))
    facts["weakly_identified"] = judge(means, mean_errors, facts.get("instrument_f"), spec)
    if outcome.values.dtype == np.float32 and facts.get("condition_number", 1) > 100:
        warn(
            PrecisionWarning,
            f"With a condition number of {facts['condition_number']:.3g}, single precision may not "
            "support the third decimal of the coefficients. Use 64-bit precision.",
        )

    draws = None
    if spec.bootstrap:
        redone = (estimator, anchor) if own is None else (OwnEstimator(own.equations), start[0])
        resampled = resample(design, *redone)
        draws = resampled.all_values @ matrix.T + constants
        draws[~resampled.succeeded] = np.nan
        strays = _count_strays(pd.DataFrame(draws, columns=labels)[inputs], means, mean_errors)
        facts |= resampled.to_dict() | {"bootstrap_strays": strays}
    point = np.asarray(outcome.values, float)[: len(outcome.values) - len(spec.process_names)]
    return GroupFit(
        sample,
        estimates,
        clusters,
        influence,
        draws,
        np.asarray(outcome.productivity, float)[:rows],
        np.asarray(outcome.noise, float)[:rows],
        _row_elasticities(design, point) if own is None else own.elasticities,
        facts,
        minima,
        found.surface() if found is not None and surface else None,
        point,
        **extra,
    )


def _reporting(
    design: Design, root: OwnRoot | None
) -> tuple[pd.MultiIndex, np.ndarray, np.ndarray]:
    """The labels of what is reported, and the matrix and the constants that give it."""
    technology, spec = design.technology, design.spec
    placing = np.array(
        [[name == own for own in technology.inputs] for name in spec.arguments], float
    )
    fixed = np.array([spec.fixed.get(name, 0.0) for name in spec.arguments])
    slopes = placing @ technology.mean_slopes
    names, matrix, constants = list(spec.arguments), slopes, fixed
    slopes, fixed = slopes[: len(spec.inputs)], fixed[: len(spec.inputs)]
    if spec.translog:
        names, matrix = technology.uncentring()
        constants = np.zeros(len(names))
    if root is not None:
        names, matrix = list(root.point.index), np.eye(len(root.point))
        constants, slopes = np.zeros(len(names)), root.slopes
        fixed = root.means - slopes @ root.point.to_numpy(float)
    parts = {"coefficient": names, "elasticity": [*spec.inputs, SCALE]}
    parts["process"] = spec.process_names
    labels = [(part, name) for part, members in parts.items() for name in members]
    count = len(spec.process_names)
    return (
        pd.MultiIndex.from_tuples(labels, names=["part", "parameter"]),
        block_diag(np.vstack([matrix, slopes, slopes.sum(axis=0)]), np.eye(count)),
        np.concatenate([constants, fixed, [fixed.sum()], np.zeros(count)]),
    )


def _row_elasticities(design: Design, values: np.ndarray) -> np.ndarray:
    technology, spec = design.technology, design.spec
    own = technology.elasticities(values)
    columns = dict(zip(technology.inputs, own.T, strict=True))
    columns |= {name: np.full(len(own), value) for name, value in spec.fixed.items()}
    return np.column_stack([columns[name] for name in spec.inputs])


def _draw(
    counts: Array, estimator: Estimator | OwnEstimator, anchor: Any, weights: Rows, clusters: Array
) -> tuple[Array, Array]:
    outcome = estimator(weights * counts[clusters], anchor, persist=True)
    return outcome.values, outcome.converged


def resample(design: Design, estimator: Estimator | OwnEstimator, anchor: Any) -> Draws:
    """Bootstrap draws from the estimate. Groups share the clusters and the seed, and so a draw."""
    sample, spec, weights = design.sample, design.spec, design.weights
    clusters = np.pad(sample.clusters.values, (0, len(weights) - len(sample))).astype(np.int32)
    return cluster_bootstrap(
        _draw,
        sample.clusters.count,
        *(estimator, anchor, weights, clusters),
        draws=spec.bootstrap,
        seed=spec.seed,
        padded_clusters=round_up(sample.clusters.count, 64),
    )


def _count_strays(draws: pd.DataFrame, estimates: pd.Series, errors: pd.Series) -> int:
    """Draws whose elasticities lie far out, where a root has run off or another has been found.

    An exactly identified estimator has no finite variance, so one such draw can set the whole
    standard deviation.
    """
    draws = draws.droplevel(0, axis="columns")
    spread = np.fmax((draws.quantile(0.75) - draws.quantile(0.25)) / 1.349, errors)
    count = int(((draws - estimates).abs() / spread > STRAY).any(axis="columns").sum())
    if count and (inflation := draws.std() / spread).max() > 1.25:
        warn(
            InferenceWarning,
            f"{count} of {len(draws)} bootstrap draws lie far from the estimate, and make the "
            f"standard error of '{inflation.idxmax()}' {inflation.max():.2g} times what the middle "
            "of the draws implies. Read the intervals, which are percentiles, and not the t "
            "statistics.",
        )
    return count
