"""Simulated moments on one set of targets: the searches, and the estimates' standard errors."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from infrajax.estimation import Solution
from infrajax.estimation.covariance import propagate
from infrajax.estimation.diagnostics import overidentification
from infrajax.estimation.parameters import Space
from infrajax.estimation.search import Search, choose, judge, response
from infrajax.estimation.stepwise import search_in_step
from infrajax.investment.inputs.bounds import Tie, starting_points
from infrajax.investment.inputs.plan import Plan
from infrajax.investment.inputs.settings import Values, as_parameters, check_counts, sample_values
from infrajax.investment.model.estimator import TOLERANCE, Model, Region, residual_slopes
from infrajax.investment.model.histories import RESIDUAL_VARIANCE
from infrajax.investment.solving.economies import (
    CASES,
    measure_cases,
    picked,
    slopes_of,
    solve_cases,
)
from infrajax.messages import note
from infrajax.options.investment import FitOptions
from infrajax.runtime.batch import run_step


class Estimate(NamedTuple):
    """The fields of a `Fit` that come from the search; see there."""

    parameters: Values
    cov: pd.DataFrame
    fit: pd.DataFrame
    jacobian: pd.DataFrame
    sensitivity: pd.DataFrame
    solutions: pd.DataFrame
    objective_at_published: float | None
    diagnostics: dict[str, Any]


def evaluate_points(model: Model, region: Region, points: np.ndarray) -> tuple[np.ndarray, Any]:
    """The residuals are NaN where the model fails, so that a search steps back."""
    with np.errstate(invalid="ignore"):
        cases = [region.parameters(point, model.statistics, np) for point in points]
    solved = solve_cases(cases, model.resolution)
    gaps, _, usable = measure_cases(model, solved.economy, [x.measurement_sd for x in cases])

    def differentiate(which: np.ndarray) -> np.ndarray:
        some = picked(solved, which)
        items = points[which], some.economy, slopes_of(some, model.resolution, region.fields)
        return run_step(residual_slopes, items, model, region, usual=CASES)

    return np.where(usable[:, None], gaps, np.nan), differentiate


def search_from(plan: Plan, points: np.ndarray, max_steps: int) -> tuple[Search, Solution]:
    """Search over the moving parameters, and report on those not held; also the whole best."""
    region, names = plan.region, plan.space.names
    moving = region.names
    columns = [moving.index(name) for name in names]
    starts = np.tile(region.lower, (len(points), 1))
    starts[:, columns] = points
    space = Space.build(dict(zip(moving, starts[0], strict=True)))
    evaluate = partial(evaluate_points, plan.model, region)
    inputs = jax.tree.leaves((plan.model, region))
    every = search_in_step(
        evaluate, starts, region.lower, region.upper, TOLERANCE, max_steps, inputs
    )
    whole, distinct, _ = choose(every, starts, space, "an optimum")
    own = {name: getattr(whole, name)[..., columns] for name in ("point", "at_bound", "jacobian")}
    return Search(replace(whole, **own), distinct[[*names, "objective", "starts"]], every), whole


def _compare(plan: Plan, best: Solution) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Data against model, and the Jacobian in every moving parameter, with the weights undone."""
    root, index = np.linalg.cholesky(plan.weight).T, pd.Index(plan.names, name="moment")
    gaps, slopes = (
        np.linalg.solve(root, np.asarray(part, float)[: len(index)])
        for part in (best.residuals, best.jacobian)
    )
    table = pd.DataFrame({"data": plan.data.params[index], "se": plan.data.se[index]}, index)
    table = table.assign(
        model=table["data"] + gaps, gap_in_se=gaps / table["se"].where(table["se"] > 0)
    )
    moving = pd.Index(plan.region.names, name="parameter")
    return table, pd.DataFrame(slopes, index, moving)


def _merged(found: Search, slopes: np.ndarray) -> Search:
    """Count solutions as one if they differ by less than the data can tell.

    The simulated objective has ripples, so searches end a fraction of a standard error apart.
    `slopes` is the Jacobian in standard errors of the moments.
    """
    table = found.distinct
    moments = table.iloc[:, :-2].to_numpy() @ slopes.T
    leaders = (np.linalg.norm(moments[:, None] - moments, axis=-1) < 2).argmax(axis=1)
    counts = table["starts"].groupby(leaders).sum()
    return found._replace(distinct=table.iloc[counts.index].assign(starts=counts.to_numpy()))


def _tied_response(moves: pd.DataFrame, slope: pd.Series, tie: Tie, values: Values) -> pd.DataFrame:
    """Add the residual variance as a source of error, and σ as an estimate.

    `slope` is how the model's moments respond to σ.
    """
    by_variance = 1 / (4 * tie.mean_curvature**2 * values["shock_sd"])
    moves = moves.assign(**{RESIDUAL_VARIANCE: -(moves @ slope) * by_variance})
    shock = by_variance * (moves.columns == RESIDUAL_VARIANCE)
    if "measurement_sd" in moves.index:
        by_noise = -4 * tie.loading * values["measurement_sd"] * by_variance
        shock = shock + by_noise * moves.loc["measurement_sd"].to_numpy()
    moves.loc["shock_sd"] = shock
    return moves


def _covariance(moves: pd.DataFrame, plan: Plan) -> pd.DataFrame:
    """Equation 18, for any weights. `moves` is the estimates' response to the data's moments."""
    assert plan.data.cov is not None
    if not plan.data.correlated:
        note("The moments are taken as uncorrelated, since only their standard errors are known.")
    omega = plan.data.cov.reindex(index=moves.columns, columns=moves.columns, fill_value=0.0)
    cov = (1 + 1 / plan.simulation_ratio) * propagate(moves.to_numpy(), omega.to_numpy())
    return pd.DataFrame(cov, moves.index, moves.index)


def _objective_at_published(plan: Plan) -> float:
    values = sample_values("full")
    noise = values["measurement_sd"]
    if plan.tie and noise <= plan.tie.most_noise:
        values["shock_sd"] = plan.tie.shock_sd(noise)
    economies = solve_cases([as_parameters(values)], plan.model.resolution).economy
    return float(np.sum(measure_cases(plan.model, economies, [noise])[0].astype(float) ** 2))


def estimate(plan: Plan, options: FitOptions) -> Estimate:
    """The best of the searches, with its errors and the test of equation 17 where that holds."""
    check_counts(options, "starts", "max_steps")
    space, tie, types = plan.space, plan.tie, plan.model.resolution.types
    points = starting_points(space, plan.values, options.starts, options.seed, types, plan.cost)
    found, whole = search_from(plan, points, options.max_steps)
    values = plan.values | dict(zip(space.names, found.best.point.tolist(), strict=True))
    table, jacobian = _compare(plan, whole)

    slopes = jacobian[space.names].to_numpy()
    scaled = slopes / table[["se"]].where(table[["se"]] > 0, np.inf).to_numpy()
    found = _merged(found, scaled)
    diagnostics, unidentified = judge(found, space, scaled)
    moves = -response(found, space, slopes, plan.weight, unidentified).set_axis(table.index, axis=1)
    if tie:
        values["shock_sd"] = tie.shock_sd(min(values["measurement_sd"], tie.most_noise))
        moves = _tied_response(moves, jacobian["shock_sd"], tie, values)
    cov = _covariance(moves, plan)
    if plan.weighting != "optimal":
        note(
            f"With {plan.weighting} weights, equation 17's test of overidentification does not "
            "apply."
        )
    elif tie:
        note("With 'shock_sd' tied to an estimated variance, equation 17's test does not apply.")
    elif not unidentified:
        statistic = diagnostics["objective"] / (1 + 1 / plan.simulation_ratio)
        diagnostics |= overidentification(statistic, len(table), len(moves))
    is_as_published = plan.data.published and plan.cost is None
    at_published = _objective_at_published(plan) if is_as_published else None
    return Estimate(
        values, cov, table, jacobian[space.names], moves, found.distinct, at_published, diagnostics
    )
