"""The table of projects or candidates, and what each does to today's roads."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from infrajax.data import Table
from infrajax.errors import InputError, listing
from infrajax.messages import note
from infrajax.transport.inputs.cities import Cities, Columns, refuse_rows
from infrajax.transport.inputs.links import (
    LinkRows,
    check_lengths,
    link_names,
    own_share,
    read_link_rows,
)
from infrajax.transport.inputs.projects.columns import name_unread_columns
from infrajax.transport.inputs.projects.edits import FIELD, Edits, type_ranks
from infrajax.transport.inputs.projects.placing import place
from infrajax.transport.inputs.projects.rows import ProjectRows, read_project_rows
from infrajax.transport.inputs.projects.terms import blank_terms, read_terms
from infrajax.transport.inputs.projects.upgrades import Upgrade
from infrajax.transport.inputs.roads import Roads
from infrajax.transport.inputs.settings import Settings


@dataclass(frozen=True)
class Projects:
    """Projects in the order of their names, their roads, and their edits of the links."""

    names: np.ndarray
    cost: np.ndarray  # NaN where none is given
    removal: np.ndarray  # whether a project only removes roads
    rows: LinkRows  # each road that a project builds, removes or changes
    row_project: np.ndarray
    row_km: np.ndarray  # built or removed
    row_action: np.ndarray
    edits: Edits
    upgrades: list[Upgrade]
    terms: pd.DataFrame  # of each project's cash flow
    other_gains: pd.DataFrame | None = None  # with `borders`: each country's part of `other_gain`

    def __len__(self) -> int:
        return len(self.names)

    @property
    def index(self) -> pd.Index:
        return pd.Index(self.names, dtype="str", name="project")

    @property
    def groups(self) -> np.ndarray | None:
        """A number that alternatives share, or None if there are none."""
        codes = pd.factorize(self.terms["alternative"].where(self.terms["alternative"] != ""))[0]
        return np.where(codes < 0, -1 - np.arange(len(self)), codes) if codes.max() >= 0 else None

    @property
    def length(self) -> np.ndarray:
        """Km built, or for a removal, km removed."""
        counted = np.isinf(self.rows.km) == self.removal[self.row_project]
        return np.bincount(self.row_project, counted * self.row_km, len(self))


def _row_costs(table: Table, column: Columns, km: np.ndarray) -> np.ndarray:
    """The cost of each of the table's rows, which build or remove these km; NaN for none."""
    costs = np.full(len(table), np.nan)
    for name in ("cost_per_km", "cost"):
        if column.has(table, name):
            given = table.numbers(column[name], missing=True)
            refuse_rows(table, given < 0, "the cost is negative", "Give a cost of 0 or more.")
            given = given * (own_share(table, column, name) if name == "cost" else km)
            costs = np.where(np.isnan(given), costs, given)
    return costs


def _costs(costs: np.ndarray, project: np.ndarray, names: np.ndarray) -> np.ndarray:
    """A project's cost is the sum over its rows."""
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


def _terrain(table: Table, column: Columns, total: float) -> np.ndarray:
    """Each row's relative cost per km, by which a known total is spread (section 6.3)."""
    if not 0 < total < np.inf:
        raise InputError(f"The total cost is {total:g}. Give an amount above 0.")
    given = column.has(table, "terrain")
    terrain = table.numbers(column["terrain"]) if given else np.ones(len(table))
    refuse_rows(
        table, terrain <= 0, "the terrain index is not above 0", "Give the relative cost per km."
    )
    by = "length times terrain" if given else "length"
    note(f"A total cost of {total:,.6g} was spread over the projects' roads by {by}.")
    return terrain


def _spread_over_projects(
    parts: np.ndarray, rows: LinkRows, project: np.ndarray, total: float
) -> np.ndarray:
    """A road that several projects share is built once."""
    by_road = pd.Series(parts).groupby([*rows.ends.T, rows.way, rows.type, project]).sum()
    return np.bincount(project, parts) * total / by_road.groupby(level=[0, 1, 2, 3]).max().sum()


def read_today(
    links: Table,
    cities: Cities,
    settings: Settings,
    attributes: Collection[str] = (),
    need_km: bool = True,
) -> LinkRows:
    if not len(links):
        raise InputError(f"{links.label} has no rows. Give one for each of today's roads.")
    reading = settings.columns_of("links"), settings.road_classes, attributes, need_km
    today = read_link_rows(links, cities, settings.road_types, *reading)
    check_lengths(links, today, cities)
    untimed = np.isnan(today.km) & np.isnan(today.given("minutes"))
    refuse_rows(links, untimed, "there is no usable time or length", "Give `minutes`, or `km`.")
    return replace(today, km=np.nan_to_num(today.km))


def _upgraded_rows(
    found: ProjectRows, project: np.ndarray, settings: Settings
) -> tuple[LinkRows, np.ndarray]:
    """Each road that a project upgrades, once and as it becomes, and the km that count."""
    shown: list[dict[str, np.ndarray]] = []
    for each in found.upgrades:
        changed = ~np.isnan(each.values).all(1)
        changed[0] |= not changed.any()  # so that the map can show where it is
        own = {"row": each.route, "km": each.km, "source": np.array(each.source)}
        shown.append(own | {x: each.values[:, FIELD[x]] for x in ("type", "extra_cost")})
        shown[-1] = {k: np.broadcast_to(x, changed.shape)[changed] for k, x in shown[-1].items()}
    table = pd.DataFrame({name: np.concatenate([own[name] for own in shown]) for name in shown[0]})
    order = np.argsort(ranks := type_ranks(settings))
    table["type"] = table["type"].map(dict(enumerate(ranks)))
    best = {"km": "max", "source": "min", "type": "min", "extra_cost": "min"}
    table = table.groupby([project[table["source"]], "row"]).agg(best).reset_index("row")
    rows = found.today.take(table["row"].to_numpy())
    kind = order[np.where(table["type"].isna(), ranks[rows.type], table["type"]).astype(int)]
    extra = np.where(table["extra_cost"].isna(), rows.extra_cost, table["extra_cost"])
    rows = replace(rows, type=kind, extra_cost=extra, source=table["source"].to_numpy())
    return rows, table["km"].to_numpy()


def _without_projects(today: LinkRows, settings: Settings) -> tuple[Roads, Projects]:
    none = np.zeros(0, int)
    rows, blank, text = today.take(none), none * 1.0, none.astype(object)
    roads, edits, _ = place(today, rows, [], none, settings)
    terms = blank_terms(0)
    return roads, Projects(text, blank, none > 0, rows, none, blank, text, edits, [], terms)


def read_projects(
    table: Table | None,
    cities: Cities,
    today: LinkRows,
    settings: Settings,
    role: str = "projects",
    attributes: Collection[str] = (),
    total_cost: float | None = None,
) -> tuple[Cities, Roads, Projects]:
    """The projects and today's roads, over the nodes and links that either names."""
    column = Columns(settings.columns_of(role))
    if table is None or not len(table):
        return cities, *_without_projects(today, settings)
    table.require(column["project"], column["action"])
    name_unread_columns(table, column, settings, attributes)
    names, of_source = np.unique(table.ids(column["project"]).astype(str), return_inverse=True)
    found = read_project_rows(table, column, of_source, cities, today, settings, attributes)
    cities, rows = found.cities, found.rows
    roads, edits, removed = place(found.today, rows, found.upgrades, of_source, settings)
    if (absent := np.isinf(rows.km) & np.isnan(removed)).any():
        named = zip(link_names(cities, rows.ends[absent]), rows.type[absent], strict=True)
        raise InputError(
            f"{table.where(rows.source[absent])}: cannot remove "
            f"{listing((f'{name} ({roads.types[kind]})' for name, kind in named), 3)}, which is "
            "not in the links. Check the two ends, the type and the direction."
        )

    km = np.where(np.isinf(rows.km), removed, rows.km)
    removal = np.bincount(of_source, found.action != "remove") == 0
    counted = km * (np.isinf(rows.km) == removal[of_source[rows.source]])
    by_source = np.bincount(rows.source, counted, len(table)).astype(float)
    if found.upgrades:
        by_source[[each.source for each in found.upgrades]] = [x.km.sum() for x in found.upgrades]
        upgraded, own = _upgraded_rows(found, of_source, settings)
        rows, km, counted = rows.followed_by(upgraded), np.append(km, own), np.append(counted, own)
    project = of_source[rows.source]
    if total_cost is None:
        cost = _costs(_row_costs(table, column, by_source), of_source, names)
    else:
        parts = counted * _terrain(table, column, total_cost)[rows.source]
        cost = _spread_over_projects(parts, rows, project, total_cost)
    order = np.lexsort((km, rows.km, rows.way, rows.type, *rows.ends.T[::-1], project))
    projects = Projects(
        names=names.astype(object),
        cost=cost,
        removal=removal,
        rows=rows.take(order),
        row_project=project[order],
        row_km=km[order],
        row_action=found.action[rows.source[order]],
        edits=edits,
        upgrades=found.upgrades,
        terms=read_terms(table, column, of_source, settings),
    )
    return cities, roads, projects
