"""From roads, projects and trips to the arrays of the model of traffic."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import equinox as eqx
import numpy as np
import pandas as pd

from infrajax.data import Table, read_table
from infrajax.errors import DataWarning, InputError, check_name, listing
from infrajax.messages import note, recording, warn
from infrajax.numerics.padding import round_up
from infrajax.transport.inputs.cities import Cities, Columns
from infrajax.transport.inputs.links import link_names
from infrajax.transport.inputs.projects.changes import Projects
from infrajax.transport.inputs.roads import Links, Roads
from infrajax.transport.inputs.settings import SPEED, TRAFFIC_COLUMNS, Settings
from infrajax.transport.inputs.trips import Trips, gravity, read_trips
from infrajax.transport.model.routing.cheapest import plan_search
from infrajax.transport.model.routing.network import Network, build_network
from infrajax.transport.model.traffic.problem import Router
from infrajax.transport.model.traffic.roads import (
    AS_USUAL,
    CARS,
    FREIGHT,
    Carriageways,
    Traffic,
    TrafficParameters,
)

_USUAL = {"delay_scale": 0.15, "delay_power": 4, "periods_per_year": 365, "relative_gap": 1e-5}
_USUAL_SPEEDS = {"regular": 60.0, "expressway": 100.0}


@dataclass(frozen=True)
class TrafficCase:
    """The model's traffic, and where its arcs and zones lie among the user's roads and nodes."""

    traffic: Traffic
    cell: np.ndarray  # of each arc, as in `Roads`
    ends: np.ndarray  # of each arc, from and to
    zones: np.ndarray
    changes: pd.DataFrame  # a row for each `project` and `arc`, with the fields of `Carriageways`
    has_money: bool

    def changed(self, groups: Sequence[Sequence[int]]) -> dict[str, Any]:
        """The fields of a stacked `Change`. Of two roads, the shorter and wider counts."""
        table = self.changes.sort_values(["km", "capacity", "minutes"], ascending=[1, 0, 1])  # type: ignore[list-item]
        rows = [table[table["project"].isin(group)].drop_duplicates("arc") for group in groups]
        width = round_up(table["arc"].nunique(), least=64)
        arcs = np.full((len(rows), width), np.iinfo(np.int32).max, np.int32)
        values = np.ones((len(Carriageways._fields), *arcs.shape))
        for number, own in enumerate(rows):
            arcs[number, : len(own)] = own["arc"]
            values[:, number, : len(own)] = own[list(Carriageways._fields)].to_numpy().T
        return {"arcs": arcs, "roads": Carriageways(*values)}

    def grown(self, factor: float) -> "TrafficCase":
        traffic, changes = self.traffic, self.changes
        roads = traffic.roads._replace(other_traffic=factor * traffic.roads.other_traffic)
        money: Any = np.asarray(factor * traffic.money)
        traffic = dataclasses.replace(traffic, roads=roads, money=money)
        if CARS in traffic.routers:
            size = attrgetter("trips" if traffic.log_minutes is None else "parameters.total_trips")
            traffic = eqx.tree_at(size, traffic, np.asarray(factor * size(traffic)))
        changes = changes.assign(other_traffic=factor * changes["other_traffic"])
        return dataclasses.replace(self, traffic=traffic, changes=changes)

    def roads_with(self, group: Sequence[int]) -> Carriageways:
        """The roads once these projects are carried out, in NumPy."""
        change, roads = self.changed([group]), np.array(self.traffic.roads)
        real = change["arcs"][0] < len(self.cell)
        roads[:, change["arcs"][0, real]] = np.array(change["roads"])[:, 0, real]
        return Carriageways(*roads)


def has_traffic(trips: Any, links: Table, settings: Settings) -> bool:
    """Whether the columns of traffic count. They do only if something fills the roads."""
    column = Columns(settings.columns_of("links"))
    if trips is not None or {"total_trips", "value_per_truck"} & set(settings.values):
        return True
    if not column.has(links, "capacity"):
        return False
    if not column.has(links, "other_traffic"):
        note("The capacities have no effect without trips, total_trips or value_per_truck.")
        return False
    try:
        with recording(private=True):
            capacity, other = (
                links.numbers(column[x], True) for x in ("capacity", "other_traffic")
            )
        if (capacity <= 0).any() or (other < 0).any():
            raise InputError("A capacity is not positive, or other_traffic is negative.")
    except InputError as error:
        warn(DataWarning, f"The columns 'capacity' and 'other_traffic' are ignored. {error}")
        return False
    return True


def with_traffic_defaults(settings: Settings, trips: Any) -> Settings:
    values, usual = settings.values, dict(_USUAL)
    for name in (name for name in values if name.startswith(SPEED)):
        check_name("road type of a speed", name.removeprefix(SPEED), settings.road_types)
    if trips is not None and "total_trips" in values:
        raise InputError("There is a table of trips, and total_trips asks for another. Drop one.")
    if trips is not None or "total_trips" in values:
        usual |= {SPEED + name: speed for name, speed in _USUAL_SPEEDS.items()}
    usual |= {"trip_decay": 2} if "total_trips" in values else {}
    usual |= {"truck_size": 2} if "value_per_truck" in values else {}
    usual |= {"money_unit": 1} if {"value_per_truck", "value_of_time"} & set(values) else {}
    return settings.with_defaults(usual)


def _carriageways(km: np.ndarray, traffic: np.ndarray) -> np.ndarray:
    """Rows of the fields of `Carriageways`, from the user's columns."""
    given = dict(zip(TRAFFIC_COLUMNS, traffic.T, strict=True))
    with np.errstate(all="ignore"):
        minutes = np.where(np.isnan(given["minutes"]), 60 * km / given["speed"], given["minutes"])
    given |= {"km": km, "minutes": np.where(np.isfinite(km), minutes, 0)}
    blanks = {"capacity": np.inf, "other_traffic": 0, "extra_minutes": 0}
    fields = (
        np.where(np.isnan(given[k]), blanks.get(k, AS_USUAL), given[k])
        for k in Carriageways._fields
    )
    return np.column_stack(list(fields))


def _arcs(roads: Roads, projects: Projects) -> tuple[np.ndarray, np.ndarray, np.ndarray, Any]:
    """Each arc's cell, its ends and its values today; and the projects' changes."""
    cells = np.flatnonzero(np.isfinite(projects.km_with_all_added(roads.km)))
    link = cells // len(roads.types)
    road, ends = Links(roads.ends[link], roads.way[link], roads.extra_cost[link]).arcs()
    cell, given = cells[road], np.full((roads.km.size, len(TRAFFIC_COLUMNS)), np.nan)
    given[roads.row_cells] = roads.rows.traffic[:, None]
    changed = _carriageways(projects.cell_km, projects.cell_traffic)
    changes = pd.DataFrame(changed, columns=list(Carriageways._fields))
    changes = changes.assign(project=projects.cell_project, cell=projects.cell)
    changes = changes.merge(pd.DataFrame({"cell": cell, "arc": np.arange(len(cell))}))
    return cell, ends, _carriageways(roads.km.ravel()[cell], given[cell]), changes


def _arrivals(cities: Cities, source: Any, column: Columns) -> np.ndarray:
    """The node at which one arrives at each node: another, where routes may not pass through."""
    count = len(cities.ids)
    if source is None or not column.has(table := read_table(source, "cities"), "through"):
        return np.arange(count)
    ends = table.ids(column["id"])[table.flags(column["through"], missing=True) == 0]
    closed = np.isin(cities.ids, ends)
    return np.where(closed, count + closed.cumsum() - 1, np.arange(count))


def _speeds(settings: Settings, values: np.ndarray, kinds: np.ndarray, names: Any) -> np.ndarray:
    """Each type's speed, checked against the roads that need it. `names` names some of these."""
    speeds = np.array([settings.values.get(SPEED + name, np.nan) for name in settings.road_types])
    untimed = np.isfinite(values[:, 0]) & (values[:, 1] == AS_USUAL)
    if (lacking := untimed & np.isnan(speeds[kinds])).any():
        kind = settings.road_types[kinds[lacking][0]]
        raise InputError(
            f"{listing(names(lacking), 4)}: no usable time or speed. Give `minutes` or `speed`, or "
            f"the type's speed in case.toml, as speed.{kind} = 50."
        )
    if untimed.any():
        usual = (
            f"{speeds[n]:g} km/h if {settings.road_types[n]}" for n in np.unique(kinds[untimed])
        )
        note(f"Roads with no minutes or speed of their own have {listing(usual)}.")
    return np.nan_to_num(speeds, nan=1)


def _router(
    network: Network, slot: np.ndarray, places: np.ndarray, arrivals: np.ndarray, cheapest: bool
) -> Router:
    origins, destinations, search = places, arrivals[places], None
    if cheapest and (origins == destinations).all():
        search = plan_search(network, places)
    elif cheapest:
        search = plan_search(network, np.append(origins, destinations), len(origins))
    arrays: list = [values.astype(np.int32) for values in (slot, origins, destinations)]
    return Router(network, *arrays, search)  # type: ignore[call-arg, misc]


def _parameters(settings: Settings, speeds: np.ndarray) -> TrafficParameters:
    names = [field.name for field in dataclasses.fields(TrafficParameters)]
    values = {"truck_size": 0.0} | settings.values
    given: Any = {k: np.asarray(values[k]) for k in names if np.isfinite(values.get(k, np.inf))}
    if not values.get("trip_elasticity"):
        given.pop("trip_elasticity", None)
    return TrafficParameters(**given | {"speed": speeds})


def _note_unlimited(today: np.ndarray, changes: pd.DataFrame, projects: Projects) -> None:
    free = changes[np.isfinite(changes["km"]) & np.isinf(changes["capacity"])]
    if len(free) and np.isfinite(today[np.isfinite(today[:, 0]), 2]).mean() > 0.5:
        names = listing(projects.names[free["project"].unique()], 5)
        note(f"{names}: some new roads have no capacity, and so never fill. Give them one.")


def read_traffic(
    sources: dict[str, Any],
    cities: Cities,
    roads: Roads,
    projects: Projects,
    settings: Settings,
    freight: tuple[Network, np.ndarray, float | None, bool] | None,
) -> TrafficCase:
    """`freight` is its network and terminals, a year's money, and whether that is the wage bill."""
    cell, ends, today, changes = _arcs(roads, projects)
    kinds, values = cell % len(roads.types), settings.values
    arrivals = _arrivals(cities, sources["cities"], Columns(settings.columns_of("cities")))
    path, nodes = np.column_stack([ends[:, 0], arrivals[ends[:, 1]]]), arrivals.max() + 1
    if freight is not None and nodes == len(cities.ids):
        network, pairs = freight[0], roads.pairs()[0]
    else:
        pairs = np.unique(np.sort(path), axis=0)
        network = build_network(nodes, pairs)
    slot = 2 * np.searchsorted(pairs @ (nodes, 1), np.sort(path) @ (nodes, 1))
    slot += path[:, 0] > path[:, 1]

    routers, speeds = {}, np.ones(len(roads.types))
    trips: Any = Trips(np.zeros(0, int), None)  # type: ignore[arg-type]
    if sources["trips"] is not None or "total_trips" in values:
        arcs = np.append(np.arange(len(cell)), changes["arc"])
        every = np.vstack([today, changes[list(Carriageways._fields)]])
        speeds = _speeds(
            settings,
            every,
            kinds[arcs],
            lambda rows: dict.fromkeys(link_names(cities, np.sort(ends[arcs[rows]]))),
        )
        minutes = np.where(today[:, 1] == AS_USUAL, 60 * today[:, 0] / speeds[kinds], today[:, 1])
        minutes = np.where(np.isfinite(today[:, 0]), minutes + today[:, -1], np.inf)
        graph = Links(path, np.ones(len(path), int), minutes).graph(minutes, nodes)
        if sources["trips"] is None:
            trips = gravity(cities, graph, arrivals)
        else:
            table, column = read_table(sources["trips"], "trips"), settings.columns_of("trips")
            trips = read_trips(table, Columns(column), cities, graph, arrivals)
        wardrop = values.get("trip_sharpness", np.inf) == np.inf
        routers[CARS] = _router(network, slot, trips.zones, arrivals, wardrop)
    money, is_wages = 1.0, False
    if freight is not None:
        routers[FREIGHT] = _router(network, slot, freight[1], arrivals, settings.cheapest)
        if "value_per_truck" in values and freight[2] is None:
            raise InputError(
                "value_per_truck turns trade into trucks, which needs total income. Set gdp in "
                "case.toml, with its money_unit, or give the cities a gdp."
            )
        money = (freight[2] or 1) * values.get("money_unit", 1) / values["periods_per_year"]
        is_wages = freight[3]
    _note_unlimited(today, changes, projects)
    arrays: list = [
        Carriageways(*np.ascontiguousarray(today.T)),
        kinds.astype(np.int32),
        roads.extra_cost[cell // len(roads.types)].astype(float),
        routers,
        trips.table,
        trips.log_minutes,
        _parameters(settings, speeds),
        np.asarray(money),
        np.asarray(values["relative_gap"]),
        is_wages,
        bool(np.isfinite(np.append(today[:, 2], changes["capacity"])).any()),
    ]
    return TrafficCase(
        Traffic(*arrays), cell, ends, trips.zones, changes, bool(freight and freight[2])
    )
