"""Counts that anchor local traffic: from `observed_traffic`, and from projects' own rows."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from infrajax.data import Table
from infrajax.errors import DataWarning, InputError, listing
from infrajax.messages import note, warn
from infrajax.numerics.padding import round_up
from infrajax.transport.inputs.cities import Cities, Columns, refuse_rows
from infrajax.transport.inputs.layout import Layout
from infrajax.transport.inputs.names import locate
from infrajax.transport.inputs.projects.changes import Projects
from infrajax.transport.inputs.projects.upgrades import Router
from infrajax.transport.inputs.roads import Roads
from infrajax.transport.inputs.settings import COUNT_COLUMNS, Settings
from infrajax.transport.inputs.vehicles.counts import FARTHEST_KM, by_link, count_places
from infrajax.transport.model.roads.link_costs import TRUCK
from infrajax.transport.model.traffic.local import Counts

_OTHER_VEHICLES = (
    *("bus", "buses", "minibus", "minibuses", "coach", "coaches", "van", "vans", "pickups"),
    *("motorcycle", "motorcycles", "motorbikes", "bicycle", "bicycles", "tractors", "taxis"),
)


class Placed(NamedTuple):
    """Counts, and pairs of one of them and a row of today's roads."""

    values: pd.DataFrame  # `vehicles`, and its parts by vehicle
    number: np.ndarray
    row: np.ndarray


def _values(table: Table, column: Columns, settings: Settings) -> pd.DataFrame:
    names: dict[str, tuple[str, ...]] = dict(
        zip(("vehicles", TRUCK), ((column[x],) for x in COUNT_COLUMNS), strict=True)
    )
    names |= settings.count_columns
    known = {name for spellings in names.values() for name in spellings}
    if strangers := [x for x in _OTHER_VEHICLES if x not in known and table.has(x)]:
        raise InputError(
            f"{table.label} counts {listing(map(repr, strangers))}, a vehicle with no costs. Give "
            f"km_cost.{strangers[0]} and hour_cost.{strangers[0]} in case.toml, or drop the column "
            "to take them as cars."
        )
    values = pd.DataFrame(np.nan, range(len(table)), list(names))
    for name, spellings in names.items():
        if given := next(filter(table.has, spellings), None):
            values[name] = table.numbers(given, missing=True)
            negative = values[name].to_numpy() < 0
            refuse_rows(table, negative, f"'{given}' is negative", "Leave an unknown count blank.")
    parts = values.drop(columns="vehicles").sum(axis="columns")
    excess = (parts > values["vehicles"] * (1 + 1e-12)).to_numpy()
    what = "trucks" if len(names) == 2 else "trucks and other kinds"
    remedy = "`vehicles` is the whole count, and the other columns are parts of it."
    refuse_rows(table, excess, f"there are more {what} than vehicles", remedy)
    return values


def _observed(table: Table, cities: Cities, roads: Roads, settings: Settings) -> Placed:
    column = Columns(settings.columns_of("observed_traffic"))
    values = _values(table, column, settings)
    if not (given := values.notna().any(axis="columns").to_numpy()).any():
        raise InputError(
            f"{table.label} has no counts. Give `vehicles` a period, in both directions together, "
            f"and perhaps `trucks`. Its columns are {', '.join(table.columns)}."
        )
    if not given.all():
        note(f"{table.where(~given)}: the count is blank, so it anchors nothing.")
    count, row = count_places(table, column, cities, roads)
    unplaced = np.flatnonzero(given & ~np.isin(np.arange(len(table)), count))
    if len(unplaced) and by_link(table, column):
        router = Router(cities, roads.rows, settings)
        ends = np.column_stack([locate(table, column[end], cities) for end in ("from", "to")])
        loops = np.isin(np.arange(len(table)), unplaced) & (ends[:, 0] == ends[:, 1])
        refuse_rows(table, loops, "the count matches no link", "Give two different places.")
        for each in unplaced:
            where, stops = f"{table.where([each])}: the count matches no link", list(ends[each])
            route = router.both_ways(stops, where)
            count, row = np.append(count, np.full(len(route), each)), np.append(row, route)
        note(
            f"{table.where(unplaced)}: no link joins the two places, so the count applies to a "
            "car's whole cheapest route between them."
        )
    elif len(unplaced):
        warn(
            DataWarning,
            f"{table.where(unplaced)}: the count matches no link, as it is over {FARTHEST_KM:g} km "
            "from any road, and is not used. Check `lon` and `lat`, or give `from` and `to`.",
        )
    return Placed(values, count[given[count]], row[given[count]])


def _on_projects(table: Table, projects: Projects, settings: Settings, role: str) -> Placed:
    values = _values(table, Columns(settings.columns_of(role)), settings)
    given = values.notna().any(axis="columns").to_numpy()
    upgrades = [each for each in projects.upgrades if given[each.source]]
    misplaced = given & ~np.isin(np.arange(len(table)), [each.source for each in upgrades])
    remedy = (
        "A count is of today's road: give it on an `upgrade` row, or in observed_traffic.csv. The "
        "traffic that a new road would draw comes from a table of trips."
    )
    refuse_rows(table, misplaced, "the row has a count, but upgrades no road", remedy)
    count = [np.full(len(each.route), each.source) for each in upgrades]
    none = np.zeros(0, int)
    return Placed(
        values, np.hstack([none, *count]), np.hstack([none, *(x.route for x in upgrades)])
    )


def _by_section(placed: Placed, section_of_row: np.ndarray) -> pd.DataFrame:
    """Repeats are averaged. Where only some give a part, its share among those counts."""
    pairs = np.unique([section_of_row[placed.row], placed.number], axis=1)
    values = placed.values.iloc[pairs[1]].set_axis(pairs[0])
    means, total = values.groupby(level=0).mean(), values["vehicles"]
    for name in values.columns[1:]:
        both = values[[name, "vehicles"]][(values[name].notna() & total.notna()).to_numpy()]
        sums = both.groupby(level=0).sum()
        means[name] = (sums[name] / sums["vehicles"] * means["vehicles"]).combine_first(means[name])
    return means


def read_anchors(
    observed: Table | None,
    of_projects: Table | None,
    role: str,
    cities: Cities,
    roads: Roads,
    projects: Projects,
    layout: Layout,
    settings: Settings,
) -> Counts | None:
    """A project's own count wins over the table's. None if there are no counts."""
    section_of_row = np.unique(roads.rows.ends @ (len(cities.ids), 1), return_inverse=True)[1]
    sources = [] if observed is None else [_observed(observed, cities, roads, settings)]
    if of_projects is not None and len(of_projects):
        sources.append(_on_projects(of_projects, projects, settings, role))
    if not (tables := [_by_section(x, section_of_row) for x in sources if len(x.row)]):
        return None
    table = pd.concat(tables)
    table = table[~table.index.duplicated(keep="last")]
    count = round_up(len(table) + 1, least=8)
    section = table.index.get_indexer(np.where(roads.row < 0, -1, section_of_row[roads.row]))
    section = layout.per_arc(section + 1) - 1  # padding is not counted
    table, counted = table.reset_index(drop=True).reindex(range(count)), section >= 0
    section = np.where(counted, section, count - 1)

    capacity = layout.arcs(roads.today).capacity
    unlimited = np.bincount(section, np.isinf(capacity), count) > 0
    weight = counted * np.where(unlimited[section], 1, capacity)
    share = weight / np.bincount(section, weight, count)[section].clip(1e-300)
    has_total, has_trucks = (table[name].notna().to_numpy() for name in ("vehicles", TRUCK))
    parts = {name: table[name].fillna(0).to_numpy() for name in table.columns[1:]}
    return Counts(
        section=section.astype(np.int32),
        share=share,
        vehicles=table["vehicles"].fillna(0).to_numpy(),
        parts=parts,
        has_total=has_total,
        has_trucks=has_trucks,
        complete=bool((has_total & has_trucks)[section[counted]].all()),
    )
