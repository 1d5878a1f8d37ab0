"""Coverage of the innovation model: both stages, and the benefits and subsidies that follow."""

from functools import cache

import pandas as pd

from benchmarks.coverage import Study
from infrajax import InputError, SolverError, innovation
from infrajax.innovation.inputs.cases import Case, split_industries
from infrajax.innovation.inputs.layout import Layout
from infrajax.innovation.solving.presets import load_preset
from infrajax.runtime.precision import computation

INDUSTRY = "electronics"
CHANGES = {"effect": 0.012}  # the published effect takes three times the rows to show
TERMS = {"outcomes": ["invention", "utility"], "age": "age", "points": 40, "capital_points": 6}
JUDGED = (
    *("demand_elasticity", "capital_coefficient", "age_from_20", "cubic", "effect"),
    *("effect_invention", "shock_sd", "probability_utility", "start_up_cost", "maintenance_cost"),
)


@cache
def published() -> Case:
    with computation():
        return load_preset(INDUSTRY, CHANGES)


def fit(panel: pd.DataFrame) -> innovation.InnovationFit:
    try:
        return innovation.fit(panel, **TERMS)
    except InputError as error:  # the estimated effect of R&D was negative
        raise SolverError(str(error)) from error


def true_means(result: innovation.InnovationFit, panel: pd.DataFrame) -> dict[str, float]:
    """Benefits and subsidies for the panel's own firms, at the true parameters and productivity."""
    firms = result.firms.drop(columns="productivity").merge(panel[["id", "year", "productivity"]])
    fitted = Layout(**result.terms), result.industries, result.settings, result.params, {}
    (case,) = split_industries(firms, result.groups, *fitted)
    with computation():
        model = published().model()[0], case.grid, case.firms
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
    panel = innovation.simulate(1500, 6, industries=INDUSTRY, parameters=CHANGES, seed=seed)
    result = fit(panel)
    truth = {name: published().known[name] for name in JUDGED} | true_means(result, panel)
    results = result, innovation.benefits(result), innovation.subsidies(result)
    table = pd.concat([one.tidy() for one in results]).loc[list(truth)]
    return table.assign(truth=list(truth.values()))


def studies() -> list[Study]:
    return [Study("Innovation", whole_pipeline)]
