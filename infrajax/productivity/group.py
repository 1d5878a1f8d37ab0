"""Estimating one group: its coefficients, their sampling error, and its rows' productivity."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array
from scipy.linalg import block_diag

from infrajax.errors import InferenceWarning, PrecisionWarning, SolverError
from infrajax.estimation import cluster_bootstrap
from infrajax.estimation.covariance import small_sample_factor
from infrajax.messages import warn
from infrajax.numerics.padding import round_up
from infrajax.productivity.design import Design, build_design
from infrajax.productivity.estimators import (
    Estimator,
    Outcome,
    TwoStep,
    Wooldridge,
    anchor_at,
    compiled,
)
from infrajax.productivity.first_stages import Rows
from infrajax.productivity.jackknife import Linearised, jackknifed, linearise
from infrajax.productivity.roots import search
from infrajax.productivity.sample import Sample, cluster_totals
from infrajax.productivity.specification import Specification
from infrajax.productivity.strength import instrument_strength, judge
from infrajax.productivity.wooldridge import two_step_gmm

SCALE = "returns to scale"
STRAY = 4  # standard errors


@dataclass(frozen=True)
class GroupFit:
    """`estimates` is labelled by part ('coefficient', 'elasticity', 'process') and name.

    `influence` has a row for each of the `clusters`, scaled so that its cross product is the
    covariance. `all_draws` has a row of NaN for each bootstrap draw that failed, and `draws` also
    for each that strayed.
    """

    sample: Sample
    estimates: pd.Series
    clusters: np.ndarray
    influence: np.ndarray
    all_draws: np.ndarray | None
    draws: np.ndarray | None
    productivity: np.ndarray
    noise: np.ndarray
    elasticities: np.ndarray
    diagnostics: dict[str, Any]
    roots: pd.DataFrame | None
    surface: dict[str, Any] | None


class Evaluation(NamedTuple):
    """`influence` is the derivative of the values in each row's weight, through all stages."""

    outcome: Outcome
    influence: Any
    anchor: Any
    products: Any
    linearised: Linearised | None


@compiled
def evaluate(
    estimator: Estimator, weights: Rows, start: Any, jackknife: bool = False
) -> Evaluation:
    """Everything at the estimate that `start` gives, on the rows themselves."""
    anchor, products, linearised = start, None, None
    if isinstance(estimator, TwoStep):
        coefficients, starts = start
        first, stage, _ = estimator.stages(weights, starts)
        anchor, products = anchor_at(stage, coefficients, starts)
        if jackknife:
            linearised = linearise(estimator, stage, first.coefficients, anchor)

    def values(weights: Rows) -> tuple[Array, Outcome]:
        outcome = estimator(weights, anchor)
        return outcome.values, outcome

    found, pull_back, outcome = jax.vjp(values, weights, has_aux=True)
    units = jnp.eye(len(found), dtype=found.dtype)
    influence = jax.lax.map(lambda unit: pull_back(unit)[0], units)
    return Evaluation(outcome, influence, anchor, products, linearised)


def _draw(
    counts: Array, estimator: Estimator, anchor: Any, weights: Rows, clusters: Array
) -> tuple[Array, Array]:
    outcome = estimator(weights * counts[clusters], anchor, persist=True)
    return outcome.values, outcome.converged


def _reporting(design: Design, spec: Specification) -> tuple[pd.MultiIndex, np.ndarray, np.ndarray]:
    """The labels of what is reported, and the matrix and the constants that give it."""
    technology = design.technology
    placing = np.array(
        [[name == own for own in technology.inputs] for name in spec.arguments], float
    )
    fixed = np.array([spec.parameters.get(name, 0.0) for name in spec.arguments])
    slopes = placing @ technology.mean_slopes(design.centred)
    names, matrix, constants = list(spec.arguments), slopes, fixed
    slopes, fixed = slopes[: len(spec.inputs)], fixed[: len(spec.inputs)]
    if spec.translog:
        names, matrix = technology.uncentring()
        constants = np.zeros(len(names))
    parts = {"coefficient": names, "elasticity": [*spec.inputs, SCALE]}
    parts["process"] = design.process_names
    labels = [(part, name) for part, members in parts.items() for name in members]
    count = len(design.process_names)
    return (
        pd.MultiIndex.from_tuples(labels, names=["part", "parameter"]),
        block_diag(np.vstack([matrix, slopes, slopes.sum(axis=0)]), np.eye(count)),
        np.concatenate([constants, fixed, [fixed.sum()], np.zeros(count)]),
    )


def estimate_group(sample: Sample, spec: Specification, size: int, surface: bool) -> GroupFit:
    """Estimate on arrays padded to `size` rows. `surface` asks for the objective, for a plot."""
    design = build_design(sample, spec, size)
    estimator, rows, found = design.estimator, len(sample), None
    start: Any = None
    facts: dict[str, Any] = {"n_firms": sample.panel.n_units}
    if spec.method != "ols":
        facts |= {"n_second_stage": design.n_linked, "gaps_in_years": sample.panel.n_gaps}
    if isinstance(estimator, Wooldridge):
        estimator, start, test = two_step_gmm(design, sample, spec)
        facts |= test
    elif isinstance(estimator, TwoStep):
        found = search(design, spec)
        start, chosen = (found.chosen, found.starts), found.minima[found.minima["chosen"]]
        facts["roots"] = int(found.minima["solution"].sum())
        facts["starts_at_estimate"] = int(chosen["starts"].iloc[0])

    evaluation = jax.device_get(evaluate(estimator, design.weights, start, spec.jackknife))
    outcome, by_row, anchor, products, linearised = evaluation
    if not outcome.converged:
        raise SolverError(
            "The solution did not hold when checked on the rows, so the moments are nearly "
            "singular. Lower the degrees, use fewer inputs, or use 64-bit precision."
        )
    labels, matrix, constants = _reporting(design, spec)
    estimates = pd.Series(matrix @ outcome.values + constants, labels, name="estimate")
    clusters, totals = cluster_totals(np.asarray(by_row)[:, :rows].T, sample.clusters)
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

    all_draws = draws = None
    if spec.bootstrap:
        resampled = resample(estimator, anchor, design.weights, sample, spec)
        all_draws = resampled.all_values @ matrix.T + constants
        all_draws[~resampled.succeeded] = np.nan
        strays = _strays(pd.DataFrame(all_draws, columns=labels)[inputs], means, mean_errors)
        draws = np.where(strays[:, None], np.nan, all_draws)
        facts |= resampled.to_dict() | {"bootstrap_strays": int(strays.sum())}
    return GroupFit(
        sample,
        estimates,
        clusters,
        influence,
        all_draws,
        draws,
        np.asarray(outcome.productivity, float)[:rows],
        np.asarray(outcome.noise, float)[:rows],
        _row_elasticities(design, spec, np.asarray(outcome.values, float)),
        facts,
        None if found is None else found.minima,
        found.surface() if found is not None and surface else None,
    )


def resample(
    estimator: Estimator, anchor: Any, weights: Rows, sample: Sample, spec: Specification
) -> Any:
    """Bootstrap draws from the estimate. Groups share the clusters and the seed, and so a draw."""
    clusters = np.pad(sample.clusters.values, (0, len(weights) - len(sample))).astype(np.int32)
    return cluster_bootstrap(
        _draw,
        sample.clusters.count,
        *(estimator, anchor, weights, clusters),
        draws=spec.bootstrap,
        seed=spec.seed,
        padded_clusters=round_up(sample.clusters.count, 64),
    )


def _strays(draws: pd.DataFrame, estimates: pd.Series, errors: pd.Series) -> np.ndarray:
    """Draws whose elasticities lie far out, where a root has run off or another has been found.

    An exactly identified estimator has no finite variance, so one such draw can set the whole
    standard deviation.
    """
    draws = draws.droplevel(0, axis="columns")
    spread = np.fmax((draws.quantile(0.75) - draws.quantile(0.25)) / 1.349, errors)
    distances = (draws - estimates).abs() / spread
    strays = (distances > STRAY).any(axis="columns").to_numpy()
    if strays.sum() > max(1, 0.005 * len(strays)):
        worst = (distances > STRAY).sum().idxmax()
        lower, upper = draws[worst].quantile([0.025, 0.975])
        warn(
            InferenceWarning,
            f"{strays.sum()} of {len(strays)} bootstrap draws lie over {STRAY} standard errors "
            "from the estimate, and are not in the standard errors. The tails are heavier than "
            f"the intervals assume: 95% of all draws put '{worst}' between {lower:.3g} and "
            f"{upper:.3g}. Prefer the percentiles of the draws.",
        )
    return strays


def _row_elasticities(design: Design, spec: Specification, values: np.ndarray) -> np.ndarray:
    technology = design.technology
    own = technology.elasticities(design.centred, values[: len(technology.powers)])
    columns = dict(zip(technology.inputs, own.T, strict=True))
    columns |= {name: np.full(len(own), value) for name, value in spec.parameters.items()}
    return np.column_stack([columns[name] for name in spec.inputs])
