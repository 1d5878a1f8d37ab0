"""The rows of a table of projects as roads: named by their ends, drawn, or along a route."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from infrajax.data import Table
from infrajax.errors import InputError, listing
from infrajax.messages import note
from infrajax.transport.inputs import links
from infrajax.transport.inputs.cities import Cities, Columns, refuse_rows
from infrajax.transport.inputs.links import LinkRows
from infrajax.transport.inputs.names import locate
from infrajax.transport.inputs.projects import drawn, upgrades
from infrajax.transport.inputs.settings import Settings

ACTIONS = ("add", "remove", "upgrade")


class ProjectRows(NamedTuple):
    """The rows that add or remove roads, and the upgrades."""

    cities: Cities  # with any junctions that drawn lines make
    today: LinkRows  # cut at these
    rows: LinkRows
    upgrades: list[upgrades.Upgrade]
    action: np.ndarray  # of each row of the table


def _actions(table: Table, column: Columns) -> np.ndarray:
    actions = pd.Series(table.text(column["action"]), dtype="str").str.casefold()
    unknown = ~actions.isin(ACTIONS).to_numpy()
    problem = f"unknown action {listing(map(repr, actions[unknown].unique()), 3)}"
    refuse_rows(table, unknown, problem, "Write 'add', 'remove' or 'upgrade'.")
    return actions.to_numpy(object)


def _ends(table: Table, column: Columns, cities: Cities, may_be_drawn: np.ndarray) -> np.ndarray:
    """−1 in the rows that are only drawn."""
    if may_be_drawn.all() and not (column.has(table, "from") and column.has(table, "to")):
        return np.full((len(table), 2), -1)
    table.require(column["from"], column["to"])
    blanks = bool(may_be_drawn.any())
    ends = np.column_stack([locate(table, column[end], cities, blanks) for end in ("from", "to")])
    open_ended = ends.min(1) < 0
    remedy = "Give both, or draw a road to add in the column `geometry`."
    refuse_rows(table, open_ended & ~may_be_drawn, "'from' or 'to' is blank", remedy)
    return np.where(open_ended[:, None], -1, ends)


def _refuse_duplicates(table: Table, rows: LinkRows, project: np.ndarray, cities: Cities) -> None:
    if (twice := rows.repeated(project[rows.source]) & np.isfinite(rows.km)).any():
        raise InputError(
            f"{table.where(np.unique(rows.source[twice]))}: duplicate link "
            f"{listing(dict.fromkeys(links.link_names(cities, rows.ends[twice])), 3)}. The project "
            "would build the same road twice: keep one row."
        )


def _keys(rows: LinkRows) -> pd.MultiIndex:
    return pd.MultiIndex.from_arrays([*rows.ends.T, rows.type])


def _with_drawn(
    table: Table,
    rows: LinkRows,
    lines: LinkRows,
    project: np.ndarray,
    cities: Cities,
    today: LinkRows,
) -> tuple[LinkRows, Cities, LinkRows]:
    lines, cities, cuts = drawn.join_lines(table, lines, project, cities, today)
    rows = drawn.split_rows(cities, rows, cuts, _keys(rows).isin(_keys(today)))
    today = drawn.split_rows(cities, today, cuts, np.ones(len(today), bool))
    return rows.followed_by(lines), cities, today


def read_project_rows(
    table: Table,
    column: Columns,
    project: np.ndarray,
    cities: Cities,
    today: LinkRows,
    settings: Settings,
    attributes: Collection[str],
) -> ProjectRows:
    """`project` numbers the project of each of the table's rows."""
    action = _actions(table, column)
    ends = _ends(table, column, cities, (links.read_shapes(table) != "") & (action == "add"))
    is_drawn, follows = ends[:, 0] < 0, action == "upgrade"
    if ((action == "add") & ~is_drawn).any():
        table.require(column["km"])
    km = np.full(len(table), np.inf)
    if (action == "add").any():
        lengths = links.read_lengths(table, column, (action == "add") & ~is_drawn)
        km = np.where(action == "add", lengths, km)
    names = links.type_names(table, column, {})
    if column.has(table, "type") and (names[~follows] == "").any():
        note(f"{table.label}: a blank road type was read as 'regular'.")
    kind = links.type_positions(table, names, settings.road_types)
    given = links.rows_between(table, column, ends, kind, km, attributes)
    idle = follows & (names == "") & np.isnan(given.attributes).all(1) & (given.extra_cost == 0)
    remedy = (
        'Give it a type; with trips or trucks, a capacity or a speed; or with costs = "money", a '
        "surface, roughness, wait, fare or toll."
    )
    refuse_rows(table, idle.to_numpy(), "the upgrade changes nothing", remedy)

    rows = given.take(~is_drawn & ~follows)
    rows = rows.between(rows.ends, rows.way)
    _refuse_duplicates(table, rows, project, cities)
    links.check_lengths(table, rows, cities)
    if is_drawn.any():
        rows, cities, today = _with_drawn(table, rows, given.take(is_drawn), project, cities, today)

    router = upgrades.Router(cities, today, settings) if follows.any() else None
    found = [
        upgrades.upgrade(table, column, given.take(row), names[row[0]] == "", router)
        for row in np.flatnonzero(follows)[:, None]
        if router is not None
    ]
    return ProjectRows(cities, today, rows, found, action)
