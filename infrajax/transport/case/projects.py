"""The table of projects or candidates, and the links that they and today's roads make up."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from infrajax.data import Table
from infrajax.errors import InputError, listing
from infrajax.messages import note
from infrajax.transport.case.cities import Cities, Columns, refuse_rows
from infrajax.transport.case.links import (
    LinkRows,
    check_lengths,
    check_unique,
    link_names,
    read_link_rows,
)
from infrajax.transport.model import Change
from infrajax.transport.network import padded_size


@dataclass(frozen=True)
class Roads:
    """Every pair of nodes that has a road today or in some project."""

    ends: np.ndarray  # links × 2, sorted
    km: np.ndarray  # links × types today; infinite where there is no such road
    types: list[str]

    def link_of(self, ends: np.ndarray) -> np.ndarray:
        return pd.MultiIndex.from_arrays(self.ends.T).get_indexer(pd.MultiIndex.from_arrays(ends.T))

    def cells(self, rows: LinkRows) -> np.ndarray:
        return self.link_of(rows.ends) * len(self.types) + rows.type


@dataclass(frozen=True)
class Projects:
    """Projects in the order of their names, and their rows."""

    names: np.ndarray
    cost: np.ndarray  # NaN where none is given
    removal: np.ndarray  # whether a project only removes roads
    length: np.ndarray  # km built, or for a removal, km removed
    row_project: np.ndarray
    row_cell: np.ndarray
    row_km: np.ndarray

    def __len__(self) -> int:
        return len(self.names)

    def changes(self, groups: Sequence[Sequence[int]] | None = None) -> Change:
        """One padded `Change` a group of projects, stacked; by default each project alone."""
        groups = [[n] for n in range(len(self))] if groups is None else groups
        rows = [np.flatnonzero(np.isin(self.row_project, group)) for group in groups]
        # One width for all groups of a table, so that they share a compiled program.
        widest = max(map(len, rows), default=0)
        width = padded_size(len(self.row_cell) if widest > 56 or len(rows) < 99 else 56)
        cells = np.full((len(rows), width), np.iinfo(np.int32).max, np.int32)
        km = np.full(cells.shape, np.inf)
        for position, chosen in enumerate(rows):
            cells[position, : len(chosen)] = self.row_cell[chosen]
            km[position, : len(chosen)] = self.row_km[chosen]
        return Change(cells, km)  # type: ignore[arg-type]

    def effective(self, km: np.ndarray) -> np.ndarray:
        """Which projects change anything."""
        return np.bincount(self.row_project, self.row_km != km.flat[self.row_cell]) > 0

    def km_with(self, group: Sequence[int], km: np.ndarray) -> np.ndarray:
        """The lengths once these projects are carried out."""
        rows, flat = np.isin(self.row_project, group), km.flatten()
        flat[self.row_cell[rows]] = np.inf
        np.minimum.at(flat, self.row_cell[rows], self.row_km[rows])
        return flat.reshape(km.shape)


def _removes(table: Table, column: Columns) -> np.ndarray:
    actions = pd.Series(table.text(column["action"]), dtype="str").str.casefold()
    unknown = ~actions.isin(("add", "remove")).to_numpy()
    refuse_rows(
        table,
        unknown,
        f"unknown action {listing(map(repr, actions[unknown].unique()), 3)}",
        "Write 'add' or 'remove'.",
    )
    return (actions == "remove").to_numpy()


def _costs(table: Table, column: Columns, project: np.ndarray, names: np.ndarray) -> np.ndarray:
    """A project's cost is the sum over its rows."""
    if not column.has(table, "cost"):
        return np.full(len(names), np.nan)
    costs = table.numbers(column["cost"], missing=True)
    refuse_rows(table, costs < 0, "the cost is negative", "Give a cost of 0 or more.")
    order = np.argsort(costs, kind="stable")  # the sum must not depend on row order
    by_project = pd.Series(costs[order]).groupby(project[order])
    given, rows = by_project.count().to_numpy(), by_project.size().to_numpy()
    if (partly := (given > 0) & (given < rows)).any():
        note(f"Only some rows of {listing(names[partly])} have a cost; the others count as 0.")
    if (alike := (given > 1) & (by_project.nunique().to_numpy() == 1)).any():
        note(
            f"Every row of {listing(names[alike])} has the same cost, and the rows were added up. "
            "If that is the whole project's cost, give it in one row only."
        )
    return by_project.sum(min_count=1).to_numpy()


def _spread_cost(table: Table, column: Columns, km: np.ndarray, total: float) -> np.ndarray:
    """Each row's part of a known total, in proportion to length times terrain (section 6.3)."""
    if not 0 < total < np.inf:
        raise InputError(f"The total cost is {total:g}. Give an amount above 0.")
    terrain = table.numbers(column["terrain"]) if column.has(table, "terrain") else np.ones(len(km))
    refuse_rows(
        table, terrain <= 0, "the terrain index is not above 0", "Give the relative cost per km."
    )
    by = "length times terrain" if column.has(table, "terrain") else "length"
    note(f"A total cost of {total:,.6g} was spread over the projects' roads by {by}.")
    return total * km * terrain


def read_roads(
    links: Table,
    projects: Table | None,
    cities: Cities,
    road_types: list[str],
    columns: tuple[Mapping[str, str], Mapping[str, str]],
    total_cost: float | None = None,
) -> tuple[Roads, Projects]:
    """Today's roads and the projects, over the links that either names."""
    if not len(links):
        raise InputError(f"{links.label} has no rows. Give one for each of today's roads.")
    today = read_link_rows(links, cities, road_types, columns[0])
    check_unique(links, today, cities)
    check_lengths(links, today, cities)
    if projects is None or not len(projects):
        none = np.zeros(0, int)
        empty = Projects(
            none.astype(object), none * 1.0, none > 0, none * 1.0, none, none, none * 1.0
        )
        return _roads(today, today.ends, road_types), empty

    column = Columns(columns[1])
    projects.require(column["project"], column["action"])
    removes = _removes(projects, column)
    rows = read_link_rows(projects, cities, road_types, column, removes)
    names, project = np.unique(projects.ids(column["project"]).astype(str), return_inverse=True)
    check_unique(projects, rows, cities, within=2 * project + removes)
    check_lengths(projects, rows, cities)
    roads = _roads(today, np.concatenate([today.ends, rows.ends]), road_types)
    cells = roads.cells(rows)
    km_today = roads.km.ravel()[cells]
    if (absent := removes & np.isinf(km_today)).any():
        named = zip(link_names(cities, rows.ends[absent]), rows.type[absent], strict=True)
        raise InputError(
            f"{projects.where(absent)}: cannot remove "
            f"{listing((f'{name} ({road_types[kind]})' for name, kind in named), 3)}, which is not "
            f"in {links.label}. Check the two ends and the type."
        )

    removal = np.bincount(project, ~removes) == 0
    km = np.where(removes, np.where(removal[project], km_today, 0), rows.km)
    if total_cost is None:
        cost = _costs(projects, column, project, names)
    else:
        parts = _spread_cost(projects, column, km, total_cost)
        # A road that several projects share is built once.
        once = pd.Series(parts).groupby(cells).max().sum() / total_cost
        cost = np.bincount(project, parts) / once
    order = np.lexsort((rows.km, cells, project))
    length = np.bincount(project[order], km[order])
    return roads, Projects(
        names.astype(object), cost, removal, length, project[order], cells[order], rows.km[order]
    )


def _roads(today: LinkRows, ends: np.ndarray, road_types: list[str]) -> Roads:
    ends = np.unique(ends, axis=0)
    roads = Roads(ends, np.full((len(ends), len(road_types)), np.inf), road_types)
    roads.km.flat[roads.cells(today)] = today.km
    return roads
