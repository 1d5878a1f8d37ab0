"""The two stages of a fit, each run and then checked."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import pandas as pd

from infrajax.errors import InputError, ModelWarning, SolverError, listing
from infrajax.estimation import identification
from infrajax.innovation.fitted import FittedIndustry
from infrajax.innovation.industry import group_transitions
from infrajax.innovation.inference import (
    cost_influence,
    distinct_entries,
    first_stage_with_influence,
    padded_clusters,
)
from infrajax.innovation.layout import within
from infrajax.innovation.likelihood import estimate_costs
from infrajax.innovation.process_checks import check_process, expected_effects
from infrajax.innovation.revenue import FirstStage
from infrajax.innovation.sample import Sample
from infrajax.messages import warn


@dataclass(frozen=True)
class Stage:
    """Estimates, their influence (clusters by names), new columns for the firms, and facts."""

    estimates: pd.Series
    influence: pd.DataFrame
    columns: pd.DataFrame
    facts: dict[str, Any]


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


def fit_productivity(sample: Sample) -> Stage:
    """The first stage, on all industries at once."""
    layout, industries, paired = sample.layout, sample.industries, np.asarray(sample.records.paired)
    costs = len(layout.blocks()["costs"])
    names, positions = distinct_entries(
        [layout.names(one, industries)[:-costs] for one in industries]
    )
    stage, influence = jax.device_get(
        first_stage_with_influence(np.ones(padded_clusters(sample)), sample.records, positions)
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


def fit_costs(
    part: FittedIndustry, first: Stage, sample: Sample, fixed: Mapping[str, float]
) -> tuple[Stage, np.ndarray]:
    """The second stage for one industry, and the point at which its search ended."""
    place, rows = within(part.name, sample.industries), len(part.rows)
    vector = first.estimates.reindex(part.names, fill_value=1.0).to_numpy(copy=True)
    industry, firms = part.industry(vector, fixed), part.firms(vector)
    transitions = group_transitions(industry, part.grid)
    facts = check_process(industry, part.grid, firms, transitions, place)
    effect = facts["expected_effect"]
    if expected_effects(industry, part.grid).max() <= 0:
        raise InputError(
            f"Investing{place} is estimated to move productivity by {effect:+.2g}, so no firm "
            "would invest at any cost, and the model cannot explain those that do. The effect may "
            "be too small for a sample of this size: add firms or years."
        )
    found = jax.device_get(estimate_costs(industry, part.grid, firms, transitions))
    if not found.converged:
        raise SolverError(
            f"The likelihood of the costs{place} did not converge in {found.steps} steps. Firms "
            f"may gain too little from investing (the effect is {effect:+.2g}), "
            "or a cost shifter may separate those that invest from the rest. Try without shifters."
        )
    costs = np.r_[found.industry.costs, found.industry.cost_shifts.ravel()]
    vector[-len(costs) :] = costs
    influence, choices = cost_influence(part, vector, fixed, first.influence, sample.clusters)
    columns = pd.DataFrame(
        {"gain": choices.gain[:rows], "probability": choices.probability[:rows]},
        part.rows,
        dtype=float,
    )
    unexplained = int((part.observed.firms.invests[:rows] & (columns["gain"] <= 0)).sum())
    if unexplained:
        warn(
            ModelWarning,
            f"In {unexplained:,} of {rows:,} rows{place} a firm invests though the model gives it "
            "nothing to gain. These rows say nothing about the costs. Look at the effects and the "
            "slope of the productivity process.",
        )
    facts |= {
        "log_likelihood": float(choices.log_likelihood[:rows].sum(dtype=float)),
        "likelihood_steps": int(found.steps),
        "newton_steps": int(choices.status.steps.max()),
        "bellman_residual": float(choices.status.residual.max()),
    }
    return Stage(pd.Series(costs, influence.columns, float), influence, columns, facts), found.point
