"""The baseline against data that it was not calibrated to (section 6.1)."""

from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

from infrajax.data import Table, find_table, read_table
from infrajax.errors import InputError, listing
from infrajax.messages import note
from infrajax.options.transport import AppraiseOptions
from infrajax.transport.inputs.case import Case
from infrajax.transport.model.equilibrium import trade_flows
from infrajax.transport.model.freight import Calibrated, TradeEffects

_TABLES = {
    "observed_exports": "id and value",
    "observed_flows": "from, to and value",
    "observed_shipments": "id and value",
}


def observed_tables(options: AppraiseOptions) -> dict[str, Table]:
    """Those passed, and with `validate` those in the folder."""
    sources = {name: getattr(options, name) for name in _TABLES}
    for name in _TABLES if options.validate else ():
        if sources[name] is None and options.folder is not None:
            sources[name] = find_table(Path(options.folder).expanduser(), name)
        if sources[name] is None:
            note(f"A check is left out: there is no {name}.csv, with the columns {_TABLES[name]}.")
    tables = {name: read_table(x, name) for name, x in sources.items() if x is not None}
    if options.validate and not tables:
        raise InputError(
            f"There is nothing to validate against. Add {listing(f'{x}.csv' for x in _TABLES)}, or "
            "one of them."
        )
    return tables


def _nodes(case: Case, table: Table, column: str) -> np.ndarray:
    nodes = pd.Index(case.cities.ids).get_indexer(ids := table.ids(column))
    if (nodes < 0).any():
        raise InputError(
            f"{table.where(nodes < 0)}: {listing(pd.unique(ids[nodes < 0]), 5)} is not among the "
            f"cities. Use the ids of {case.cities.label}."
        )
    return nodes


def _logs(values: Any) -> np.ndarray:
    return np.log(np.where(values > 0, values, np.nan))


def _points(
    case: Case, table: Table, model: Any, *nodes: np.ndarray, column: str = "value"
) -> pd.DataFrame:
    observed, people = (
        table.numbers(column, missing=True),
        case.cities.frame["population"].to_numpy(),
    )
    if column == "value":
        model, observed = _logs(model), _logs(observed)
    labels = {"id": case.cities.ids[nodes[0]], "to": case.cities.ids[nodes[1]] if nodes[1:] else ""}
    size = sum(_logs(people[each]) for each in nodes)
    points = pd.DataFrame(labels | {"model": model, "observed": observed, "log_population": size})
    if (blank := points[["model", "observed"]].isna().any(axis=1).to_numpy()).any():
        note(
            f"{table.where(blank)}: '{column}' is blank, or zero here or in the model, so not "
            "compared."
        )
    return points[~blank]


def _exports(
    case: Case, table: Table, baseline: Calibrated, solved: TradeEffects
) -> dict[str, pd.DataFrame]:
    if baseline.economy.abroad is None:
        note("Exports are not compared: the sectors have no columns 'exports' and 'imports'.")
        return {}
    nodes, exports = _nodes(case, table, "id"), np.asarray(baseline.equilibrium.exports, float)
    city, totals = case.layout.city_of[nodes], np.append(exports.sum(1), np.nan)
    points = {"exports": _points(case, table, totals[city], nodes)}
    if not (table.has("log_growth") and table.has("project")):
        note(f"Export growth is not compared: {table.label} lacks 'project' and 'log_growth'.")
        return points
    project = case.projects.index.get_indexer(table.ids("project"))
    if (project < 0).any():
        raise InputError(
            f"{table.where(project < 0)}: no such project. Use {listing(case.projects.names)}."
        )
    after = np.nansum(exports[city] * np.exp(solved.exports[project, city]), axis=1)
    growth = _logs(after / np.where(totals > 0, totals, np.nan)[city]) * (
        1 - 2 * case.projects.removal[project]
    )
    return points | {"export growth": _points(case, table, growth, nodes, column="log_growth")}


def _fit(points: pd.DataFrame) -> dict[str, float]:
    from scipy.stats import linregress  # slow to import

    facts = {"n": len(points)}
    if len(points) < 4 or not (np.ptp(points["model"]) and np.ptp(points["observed"])):
        return dict(facts)
    line, r = linregress(points["model"], points["observed"]), points.iloc[:, 2:].corr().to_numpy()
    with np.errstate(invalid="ignore", divide="ignore"):
        partial = (r[0, 1] - r[0, 2] * r[1, 2]) / np.sqrt((1 - r[0, 2] ** 2) * (1 - r[1, 2] ** 2))
    return facts | {
        "slope": line.slope,
        "se": line.stderr,
        "correlation": line.rvalue,
        "given_population": partial,
    }


def validate(
    case: Case,
    baseline: Calibrated,
    solved: TradeEffects,
    links: pd.DataFrame,
    tables: dict[str, Table],
) -> dict[str, pd.DataFrame]:
    """The points compared, in logs, and the line through each kind."""
    points: dict[str, pd.DataFrame] = {}
    if (table := tables.get("observed_exports")) is not None:
        points |= _exports(case, table, baseline, solved)
    if (table := tables.get("observed_flows")) is not None:
        ends = [_nodes(case, table, end) for end in ("from", "to")]
        flows = jax.device_get(
            trade_flows(baseline.parameters, baseline.costs, baseline.equilibrium)
        )
        model = np.pad(flows.between, (0, 1))[tuple(case.layout.city_of[end] for end in ends)]
        points["flows between cities"] = _points(case, table, model, *ends)
    if (table := tables.get("observed_shipments")) is not None:
        nodes = _nodes(case, table, "id")
        at_ends = (
            links.melt("shipment_share", ["from", "to"]).groupby("value")["shipment_share"].sum()
        )
        passing = at_ends.reindex(case.cities.frame["id"], fill_value=0.0).to_numpy() / 2
        points["shipments through cities"] = _points(case, table, passing[nodes], nodes)
    if not points:
        return {}
    fits = pd.DataFrame.from_dict({name: _fit(own) for name, own in points.items()}, orient="index")
    stacked = pd.concat(points, names=["check"]).reset_index("check").reset_index(drop=True)
    return {"validation": fits.rename_axis("check"), "validation_points": stacked}
