"""The two stages of a fit, each run and then checked."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import pandas as pd

from infrajax.errors import InputError, ModelWarning, PrecisionWarning, SolverError, listing
from infrajax.estimation import identification, sensitivity
from infrajax.innovation.inputs.cases import Case, split_industries
from infrajax.innovation.inputs.layout import distinct_entries
from infrajax.innovation.inputs.published import DISCOUNT
from infrajax.innovation.inputs.reading import Sample
from infrajax.innovation.model.distribution import LEAST_SURVIVAL
from infrajax.innovation.model.estimator import first_stage_with_influence
from infrajax.innovation.model.industry import group_transitions
from infrajax.innovation.model.likelihood import Choices, cost_scores, estimate_costs, rough_costs
from infrajax.innovation.model.parameters import cost_vector
from infrajax.innovation.model.revenue import FirstStage, estimate_productivity
from infrajax.innovation.solving.measuring import linearise
from infrajax.innovation.solving.stability import check_process, expected_effects
from infrajax.messages import warn
from infrajax.numerics.compiling import filter_jit, jit
from infrajax.options.innovation import FitOptions


@dataclass(frozen=True)
class Stage:
    """Estimates, their influence (clusters by names), new columns for the firms, and facts."""

    estimates: pd.Series
    influence: pd.DataFrame
    columns: pd.DataFrame
    facts: dict[str, Any]
    point: Any = None  # where the search for costs ended


def _check_search(stage: FirstStage, sample: Sample) -> float:
    """Refuse a revenue equation that is singular or unsolved; returns its condition number."""
    blocks, records = sample.layout.blocks(), sample.records
    names = [*blocks["cost_function"], *blocks["polynomial"], *blocks["effects"]]
    free, remedy = [True] * len(names), "Leave out a term, or check that it varies over time."
    if records.by_curvature:
        names += [f"materials_intercept[{name}]" for name in sample.industries]
        names += [f"materials_{year}" for year in sample.layout.years]
        free += [*(np.arange(len(sample.industries)) > 0), *records.lag_years]
        remedy = "The process may be too near a line for year_effects='curvature': use 'means'."
    jacobian = np.asarray(stage.search.jacobian)[:, free]
    found = identification(jacobian, np.array(names)[free].tolist())
    if found.condition_number > np.finfo(jacobian.dtype).eps ** -0.7:
        raise InputError(
            f"The revenue equation cannot tell apart {listing(found.weak_parameters or names)}. "
            f"{remedy}"
        )
    if not stage.search.converged:
        raise SolverError(
            f"The revenue equation did not converge in {stage.search.steps} steps. {remedy} "
            "Outliers in materials can also be the cause."
        )
    found.warn(remedy)
    return found.condition_number


def _first_stage_entries(sample: Sample) -> tuple[list[str], np.ndarray]:
    layout, industries = sample.layout, sample.industries
    costs = len(layout.blocks()["costs"])
    return distinct_entries([layout.names(one, industries)[:-costs] for one in industries])


def known_values(sample: Sample) -> dict[str, float]:
    """The discount, and any Weibull shape."""
    given = {name: x for name, x in sample.parameters.items() if "elasticity" not in name}
    return {"discount": DISCOUNT} | given


def cases_at(
    sample: Sample, options: FitOptions, estimates: pd.Series, productivity: np.ndarray
) -> list[Case]:
    """The industries at these first-stage values, before their costs are estimated."""
    costs, own, _ = sample.distribution
    firms, groups = sample.firms.assign(productivity=productivity), sample.groups
    values = pd.Series(estimates.to_dict() | own), known_values(sample), costs
    return split_industries(firms, groups, sample.layout, sample.industries, vars(options), *values)


def starting_cases(sample: Sample, options: FitOptions) -> list[Case]:
    """The industries where both stages' searches start."""
    names, positions = _first_stage_entries(sample)
    inputs = np.ones(sample.padded_clusters), sample.records
    stage = jax.device_get(filter_jit(estimate_productivity)(*inputs, searching=False))
    starts = pd.Series(stage.vectors.ravel()[positions], names, float)
    cases = []
    for case in cases_at(sample, options, starts, stage.productivity[sample.records.paired]):
        industry, grid, firms = case.model()
        costs = np.array(cost_vector(industry))
        costs[:2] = jit(rough_costs)(industry, grid, firms, group_transitions(industry, grid))
        cases.append(case.with_costs(costs))
    return cases


def fit_productivity(sample: Sample) -> Stage:
    """The first stage, on all industries at once."""
    (names, positions), paired = _first_stage_entries(sample), np.asarray(sample.records.paired)
    stage, influence = jax.device_get(
        first_stage_with_influence(np.ones(sample.padded_clusters), sample.records, positions)
    )
    condition = _check_search(stage, sample)
    revenue, residuals = sample.firms["log_revenue"], stage.search.residuals[paired]
    columns = {
        "expected_log_revenue": revenue - residuals,
        "productivity": stage.productivity[paired],
    }
    facts = {
        "revenue_steps": int(stage.search.steps),
        "revenue_r_squared": float(1 - residuals.var() / revenue.var(ddof=0)),
        "revenue_condition_number": condition,
    }
    return Stage(
        pd.Series(stage.vectors.ravel()[positions], names, float),
        pd.DataFrame(influence[: sample.n_clusters], columns=names, dtype=float),
        pd.DataFrame(columns, dtype=float),
        facts,
    )


def _cost_influence(case: Case, first: Stage, clusters: np.ndarray) -> tuple[pd.DataFrame, Choices]:
    """Each cluster's share of the error in an industry's costs, the first stage's included."""
    _, derivatives, choices = linearise(
        case, lambda own, grid, firms: cost_scores(own, grid, firms, group_transitions(own, grid))
    )
    names, split = case.estimates.index, -choices.scores.shape[1]
    totals = first.influence[names[:split]].to_numpy(float) @ derivatives[:split]
    np.add.at(totals, clusters, choices.scores[: case.size])
    influence = totals @ sensitivity(derivatives[split:].T.astype(float)).T
    return pd.DataFrame(influence, columns=names[split:]), choices


def _why_unsolved(case: Case, effect: float) -> str:
    """The causes that can apply to this case, each with its remedy."""
    points, sizes = case.grid.productivity, len(case.grid.capital)
    causes = []
    if len(points) < FitOptions.points or sizes < FitOptions.capital_points:
        step = float(points[1] - points[0]) / case.estimates["shock_sd"]
        causes.append(
            f"The grid may be too coarse: it has {len(points)} points of productivity, {step:.2g} "
            f"shocks apart, and {sizes} of capital. Raise 'points' and 'capital_points'."
        )
    if own := case.layout.cost_parameters:
        causes.append(f"The choices may not identify {listing(own)}. Try other starting values.")
    if shifters := case.layout.cost_shifters:
        causes.append(
            f"{listing(map(repr, shifters))} may separate those that invest from the rest. Try "
            "without cost shifters."
        )
    return " ".join(causes) or (
        f"Firms may gain too little from investing (the effect is {effect:+.2g}). Add firms or "
        "years, or try a finer grid with 'points'."
    )


def _warn_of_misfit(firms: pd.DataFrame, probability: pd.Series, place: str) -> None:
    """Compare how often firms start and stop with the model's chances (Table A.9)."""
    misses = []
    for before, action in ((False, "start"), (True, "stop")):
        rows = firms["invested_before"] == before
        if not rows.any():
            continue
        seen, expected = (
            abs(before - values[rows].mean()) for values in (firms["invests"], probability)
        )
        noise = np.sqrt(max(seen * (1 - seen), expected * (1 - expected)) / rows.sum())
        if abs(expected - seen) > max(4 * noise, 0.02, 0.5 * min(seen, expected)):
            misses.append(f"{expected:.1%} {action} in a year, against {seen:.1%} in the data")
    if misses:
        warn(
            ModelWarning,
            f"The model fits who invests{place} badly: it predicts that {listing(misses)}. Costs, "
            "benefits and subsidies rest on these chances. Firms' gains may differ more than "
            "their choices do: estimate industries or sizes apart, or try a 'cost_shape' below 1.",
        )


def fit_costs(case: Case, first: Stage, sample: Sample) -> Stage:
    """The second stage, for one industry."""
    (industry, grid, firms), place, rows = case.model(), case.place, case.size
    transitions = group_transitions(industry, grid)
    facts = check_process(industry, grid, firms, transitions, place)
    effect = facts["expected_effect"]
    if expected_effects(industry, grid).max() <= 0:
        raise InputError(
            f"Investing{place} is estimated to move productivity by {effect:+.2g}, so no firm "
            "would invest at any cost, and the model cannot explain those that do. The effect may "
            "be too small for a sample of this size: add firms or years."
        )
    found = jax.device_get(estimate_costs(industry, grid, firms, transitions))
    if not found.converged:
        raise SolverError(
            f"The likelihood of the costs{place} did not converge in {found.steps} steps. "
            + _why_unsolved(case, effect)
        )
    case = case.with_costs(cost_vector(found.industry))
    influence, choices = _cost_influence(case, first, sample.clusters(case.name))
    own = sample.firms[sample.firms["industry"] == case.name]
    columns = pd.DataFrame(
        {"gain": choices.gain[:rows], "probability": choices.probability[:rows]},
        own.index,
        dtype=float,
    )
    unexplained = int((own["invests"] & (columns["gain"] <= 0)).sum())
    if unexplained:
        warn(
            ModelWarning,
            f"In {unexplained:,} of {rows:,} rows{place} a firm invests though the model gives it "
            "nothing to gain. These rows say nothing about the costs. Look at the effects and the "
            "slope of the productivity process.",
        )
    _warn_of_misfit(own, columns["probability"], place)
    certain = ~own["invests"] & (columns["probability"] > 1 - 100 * LEAST_SURVIVAL)
    if case.costs is not None and not case.costs.logs and certain.any():
        warn(
            PrecisionWarning,
            f"In {certain.sum():,} rows{place} a firm does not invest where 'costs' rounds to 1, "
            "so their likelihood is lost. Give the log of the survival function as 'costs'.",
        )
    facts |= {
        "log_likelihood": float(choices.log_likelihood[:rows].sum(dtype=float)),
        "likelihood_steps": int(found.steps),
        "newton_steps": int(choices.status.steps.max()),
        "bellman_residual": float(choices.status.residual.max()),
    }
    return Stage(case.estimates[influence.columns], influence, columns, facts, found.point)
