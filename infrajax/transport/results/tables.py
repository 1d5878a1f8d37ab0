"""The model's arrays as tables in the user's labels."""

from typing import Any

import jax
import numpy as np
import pandas as pd

from infrajax.transport.inputs.case import Case
from infrajax.transport.inputs.cities import give_way
from infrajax.transport.model.freight import CITY_CHANGES, Calibrated, TradeEffects
from infrajax.transport.model.matching import TARGETS
from infrajax.transport.model.road_effects import PARTS
from infrajax.transport.model.road_model import Baseline, RoadEffects
from infrajax.transport.model.roads.link_costs import CAR
from infrajax.transport.model.welfare import is_efficient

MOST_FEATURED = 12


def zone_table(case: Case, solved: RoadEffects | None, signs: pd.Series) -> pd.DataFrame | None:
    """Passengers' gain by zone. `signs` are −1 for removals, by the name of what was solved."""
    if solved is None or not len(case.zones):
        return None
    costs, values = case.host.costs, case.host.settings
    yearly = signs.to_numpy()[:, None] * solved.by_zone * values["periods_per_year"]
    worth = costs.currency(values)
    columns = {
        "passenger_gain": yearly * (np.nan if worth is None else worth) / values["money_unit"]
    }
    if not costs.in_money:
        columns["hours_saved"] = yearly / costs.hour_cost(values, CAR)
    ids = np.tile(case.cities.frame["id"].to_numpy()[case.zones], len(signs))
    labels = {"project": signs.index.repeat(len(case.zones)), "id": ids}
    return pd.DataFrame(labels | {name: own.ravel() + 0.0 for name, own in columns.items()})


def split_users_gains(projects: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
    """The projects without their columns `PART.VEHICLE`, and a table of those by vehicle."""
    parts = projects.filter(regex=rf"^({'|'.join(PARTS)})\.")
    if parts.empty:
        return projects, {}
    names = pd.MultiIndex.from_tuples([x.split(".", 1) for x in parts], names=[None, "vehicle"])
    table = parts.set_axis(names, axis="columns").stack("vehicle", future_stack=True)[list(PARTS)]
    table["total"] = table.sum(axis="columns")
    sums = table.groupby("project")[["time", "operating"]].sum().add_suffix("_gain")
    return projects.drop(columns=list(parts)).join(sums), {"user_gains": table.reset_index()}


def ranked(projects: pd.DataFrame) -> pd.DataFrame:
    """By benefit over cost, and among alternatives by NPV. Those without a cost follow, by gain."""
    gain = projects["total_gain"].fillna(projects["log_welfare"] * (1 - 2 * projects["removal"]))
    projects = projects.iloc[np.lexsort((-gain, -projects["benefit_cost_ratio"].fillna(-np.inf)))]
    if "alternative" not in projects:
        return projects
    order, ranks = np.arange(len(projects)), projects["alternative_rank"].to_numpy()
    for name, places in projects.groupby("alternative").indices.items():
        order[places] = places[np.argsort(ranks[places], kind="stable")] if name else places
    return projects.iloc[order]


def featured(projects: pd.DataFrame, most: int = MOST_FEATURED) -> pd.Index:
    """The ranked projects that a report has room for: the first, and the best few by NPV."""
    npv = projects["npv"].dropna() if "npv" in projects else pd.Series(dtype=float)
    kept = pd.Index([*npv.nlargest(max(most // 3, 1)).index, *projects.index[:most]]).unique()
    return projects.index[projects.index.isin(kept[:most])]


def _residents(case: Case) -> tuple[np.ndarray, np.ndarray]:
    """The user's inhabited cities, and the model's city of each."""
    rows = np.flatnonzero(case.cities.frame["population"] > 0)
    return rows, case.layout.city_of[rows]


def place_table(case: Case) -> pd.DataFrame:
    """The cities as given, and what simplifying did to each."""
    table, home = case.cities.frame.copy(), case.layout.home
    if case.layout.simplified:
        fate = np.where(home < 0, "(contracted)", case.cities.ids[home])
        table["merged_into"] = np.where(home == np.arange(len(home)), "", fate)
    return table


def city_table(case: Case, baseline: Calibrated | None) -> pd.DataFrame:
    """Every node, with the baseline's population and its wage over the national mean."""
    if baseline is None:
        return place_table(case)
    table, (rows, city) = place_table(case), _residents(case)
    solution = jax.device_get(baseline.equilibrium)
    moved = solution.population / np.asarray(baseline.economy.population)
    mean_wage = solution.wage @ solution.population
    ours = {
        "baseline_population": table["population"].to_numpy()[rows] * moved[city],
        "calibrated_wage": np.asarray(baseline.calibrated_wage)[city],
        "baseline_wage": (solution.wage / mean_wage)[city],
    }
    if (countries := jax.device_get(baseline.economy.countries)) is not None:
        # A country's welfare is its people's mean, and countries count by their incomes.
        weights = countries.rents_a_head(solution.population) * solution.population
        ours |= {"in_country": case.cities.country[rows], "welfare_weight": weights[city]}  # type: ignore[index]
    return give_way(table, ours).join(
        pd.DataFrame(ours, index=rows).astype(dict.fromkeys(ours.keys() - {"in_country"}, float))
    )


def city_change_table(case: Case, solved: TradeEffects | None, names: pd.Index) -> pd.DataFrame:
    """Log changes for each project and inhabited city."""
    rows, city = _residents(case)
    if solved is None:
        rows = rows[:0]
    changes = np.zeros(0) if solved is None else np.asarray(solved.cities)[:, city]
    changes = changes.reshape(-1, len(CITY_CHANGES)).astype(float)
    table = pd.DataFrame(changes, columns=list(CITY_CHANGES))
    table["real_income"] = table["income"] - table["price_index"]
    labels = case.cities.frame.loc[np.tile(rows, len(names)), ["id", "name"]]
    labels.insert(0, "project", names.repeat(len(rows)))
    return labels.reset_index(drop=True).join(table)


def export_growth_table(
    case: Case, baseline: Calibrated, solved: TradeEffects, income: float
) -> pd.DataFrame:
    """Predicted log growth of exports, for each project, city and sector that exports."""
    solution = jax.device_get(baseline.equilibrium)
    city, sector = np.nonzero(solution.exports[: len(case.layout.inhabited)] > 0)
    exports = solution.exports[city, sector] / (solution.income @ solution.population) * income
    assert case.activity is not None
    count = len(case.projects)
    return pd.DataFrame(
        {
            "project": case.projects.index.repeat(len(city)),
            "id": np.tile(case.cities.frame["id"].to_numpy()[case.layout.inhabited[city]], count),
            "sector": np.tile(np.array(case.activity.tradables)[sector], count),
            "baseline_exports": np.tile(exports, count),
            "log_growth": solved.exports[:, city, sector].ravel().astype(float),
        }
    )


def parameter_table(case: Case, baseline: Baseline) -> pd.DataFrame:
    values, sources = dict(case.settings.values), dict(case.settings.sources)
    for target, name in TARGETS.items():
        if target in values:
            values[name], sources[name] = float(baseline.settings[name]), f"calibrated to {target}"
    return pd.DataFrame({"value": values, "source": sources}).rename_axis("parameter")


def _economy_facts(case: Case, today: Calibrated) -> dict[str, Any]:
    solution, wage = today.equilibrium, today.calibrated_wage
    real = slice(len(case.layout.inhabited))
    wage, moved = wage[real], np.asarray(solution.population / today.economy.population - 1)[real]
    moved = np.where(np.abs(moved) < 1e3 * np.finfo(moved.dtype).eps, 0, moved)
    return {
        "cities": len(wage),
        "tradable_sectors": len(today.costs.by_sector),
        "foreign_trade": today.economy.abroad is not None,
        "mean_distance": float(today.mean_distance),
        "road_share": float(today.road_share),
        "freight_bill": float(today.freight_bill),
        "efficient": is_efficient(today),
        "calibrated_wage_range": [float(wage.min()), float(wage.max())],
        "baseline_population_shift": [float(moved.min()), float(moved.max())],
        "calibration_steps": int(today.status.steps),
        "calibration_residual": float(today.status.residual),
        "baseline_steps": int(solution.status.steps),
        "baseline_residual": float(solution.status.residual),
    }


def baseline_facts(case: Case, baseline: Baseline) -> dict[str, Any]:
    """What a reader needs to judge the calibration, and how the solvers ended."""
    facts: dict[str, Any] = {}
    if baseline.traffic is not None:
        flows = baseline.traffic.flows
        gap = max(map(float, flows.error.values()), default=0.0)
        facts = {"relative_gap": gap, "traffic_sweeps": int(flows.sweeps)}
    if baseline.economy is not None:
        facts |= _economy_facts(case, jax.device_get(baseline.economy))
    return facts
