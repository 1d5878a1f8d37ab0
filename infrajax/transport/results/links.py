"""The roads as tables in the user's labels, with what they carry."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from infrajax.transport.inputs.case import Case
from infrajax.transport.inputs.cities import give_way
from infrajax.transport.inputs.links import LinkRows

_OF_THE_FULLER = ("load", "toll_minutes", "toll", "congestion_toll")  # direction
_BY_DIRECTION = ("minutes", "driving_minutes", "other_traffic", "capacity", "delay")
_LEAST_CHANGE = 1e-3  # of a project's largest, for a link to be listed


def _road_table(case: Case, rows: LinkRows, km: np.ndarray) -> pd.DataFrame:
    """Rows as a user would write them. A one-way road runs from `from` to `to`."""
    ids, every = case.cities.frame["id"].to_numpy(), case.roads.rows.followed_by(case.projects.rows)
    ends = np.where(rows.way[:, None] < 0, rows.ends[:, ::-1], rows.ends)
    columns = {"from": ids[ends[:, 0]], "to": ids[ends[:, 1]]}
    table = pd.DataFrame(columns | {"type": np.array(case.roads.types)[rows.type], "km": km})
    if every.way.any():
        table["oneway"] = np.abs(rows.way)
    if every.extra_cost.any():
        table["extra_cost"] = rows.extra_cost
    if (rows.shape != "").any():
        table["geometry"] = rows.shape
    return table


def _in_order(rows: LinkRows) -> np.ndarray:
    return np.lexsort((rows.extra_cost, rows.km, rows.way, rows.type, *rows.ends.T[::-1]))


def todays_roads(case: Case, **by_row: pd.Series) -> pd.DataFrame:
    rows = case.roads.rows.take(order := _in_order(case.roads.rows))
    others = {name: values.reindex(order).to_numpy() for name, values in by_row.items()}
    return _road_table(case, rows, rows.km).assign(**others)


def project_link_table(case: Case) -> pd.DataFrame:
    projects = case.projects
    table = _road_table(case, projects.rows, projects.row_km)
    table.insert(0, "action", projects.row_action)
    table.insert(0, "project", case.projects.index[projects.row_project])
    return table


def link_table(case: Case, arcs: pd.DataFrame) -> pd.DataFrame:
    """Today's roads with their arcs' values: both directions together, or the fuller one's."""
    order = _in_order(case.roads.rows)
    by_row = arcs.drop(columns=list(_BY_DIRECTION), errors="ignore").groupby(
        case.roads.row[case.layout.arc_link]
    )
    sums = by_row.sum(min_count=1).reindex(order)
    largest = by_row.max().filter(_OF_THE_FULLER).reindex(order)
    sums = sums.drop(columns=list(largest))
    sums.loc[~np.isin(order, case.roads.row[case.layout.arc_link]), sums.notna().any()] = (
        0.0  # loops carry nothing
    )
    table = todays_roads(case).join(sums.join(largest).reset_index(drop=True))
    return table.join(give_way(case.link_extras.iloc[order].reset_index(drop=True), table))


def change_table(
    case: Case, today: np.ndarray, projects: Sequence[int], by_arc: Sequence[np.ndarray]
) -> pd.DataFrame:
    """The traffic between nodes, where each of these projects moves it."""
    ends, ids, tables = np.sort(case.layout.arc_ends), case.cities.frame["id"].to_numpy(), []
    pairs, pair = np.unique(ends, axis=0, return_inverse=True)
    before = np.bincount(pair := pair.ravel(), today)
    for project, traffic in zip(projects, by_arc, strict=True):
        after = np.bincount(pair, traffic[: len(pair)])
        change = np.abs(after - before)
        moved = change > max(_LEAST_CHANGE * change.max(), 1e-6 * before.max())
        own = {
            "project": case.projects.index[project],
            "from": ids[pairs[:, 0]],
            "to": ids[pairs[:, 1]],
        }
        tables.append(pd.DataFrame(own | {"before": before, "after": after})[moved])
    return pd.concat(tables, ignore_index=True)
