"""Coverage of the innovation model: both stages, and the benefits and subsidies that follow."""

from functools import cache
from typing import Any

import pandas as pd

from benchmarks.coverage import Study
from infrajax import InputError, SolverError, innovation
from infrajax.estimation.front_door import front_door
from infrajax.innovation.fitted import split_industries
from infrajax.innovation.layout import Layout
from infrajax.innovation.published import load_preset

INDUSTRY = "equipment"
TERMS = {"outcomes": ["invention", "utility"], "age": "age", "points": 40, "capital_points": 6}
JUDGED = (
    *("demand_elasticity", "capital_coefficient", "age_from_20", "cubic", "effect"),
    *("effect_invention", "shock_sd", "probability_utility", "start_up_cost", "maintenance_cost"),
)


@cache
def published() -> dict[str, float]:
    with front_door():
        return load_preset(INDUSTRY).values


def fit(panel: pd.DataFrame, **options: Any) -> innovation.InnovationFit:
    try:
        return innovation.fit(panel, **TERMS, **options)
    except InputError as error:  # the estimated effect of R&D was negative
        raise SolverError(str(error)) from error


def true_means(result: innovation.InnovationFit, panel: pd.DataFrame) -> dict[str, float]:
    """Benefits and subsidies for the panel's own firms, at the true parameters and productivity."""
    firms = result.firms.drop(columns="productivity").merge(panel[["id", "year", "productivity"]])
    layout = Layout(**result.terms)
    (part,) = split_industries(firms, result.groups, layout, result.industries, result.settings)
    model = innovation.preset(INDUSTRY), part.grid, part.observed.firms
    with front_door():
        gains = innovation.mean_gains(innovation.investment_gains(*model), model[-1])
        policies, _ = innovation.one_year_subsidies(*model, 0.2)
        return {
            "short_run": float(gains["short_run"]),
            "long_run": float(gains["long_run"]),
            "share_none": float(gains["share"][0]),
            "outcome_invention": float(gains["outcome"][0]),
            "continuers_lump_sum_value": float(policies["value"][1, 1]),
            "starters_lump_sum_probability": float(policies["probability"][0, 1]),
        }


def whole_pipeline(seed: int) -> pd.DataFrame:
    panel = innovation.simulate(3700, 7, industries=INDUSTRY, seed=seed)
    result = fit(panel)
    truth = {name: published()[name] for name in JUDGED} | true_means(result, panel)
    results = result, innovation.benefits(result), innovation.subsidies(result)
    table = pd.concat([one.tidy() for one in results]).loc[list(truth)]
    return table.assign(truth=list(truth.values()))


def by_curvature(seed: int) -> innovation.InnovationFit:
    panel = innovation.simulate(3700, 7, industries=INDUSTRY, seed=seed)
    return fit(panel, year_effects="curvature")


def studies() -> list[Study]:
    """Panels of the paper's size, 22,200 rows with a previous year, at its parameters."""
    names = ("capital_coefficient", "cubic", "effect", "start_up_cost", "maintenance_cost")
    return [
        Study("Innovation", whole_pipeline),
        Study("Innovation, by curvature", by_curvature, {n: published()[n] for n in names}),
    ]
