"""GMNS networks, as the specification, DTALite, Path4GMNS, osm2gmns and GMNS Plus write them."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from infrajax.data import Table, find_table, read_table
from infrajax.errors import DataWarning, InputError, listing
from infrajax.messages import warn
from infrajax.options.transport import ImportOptions
from infrajax.report.credits import OPENSTREETMAP
from infrajax.transport.importing import vectors
from infrajax.transport.importing.demand import read_demand, texts_of, trips_on_roads
from infrajax.transport.importing.gmns_settings import (
    ModelSettings,
    Period,
    choose_period,
    hours_of,
    read_settings,
)
from infrajax.transport.importing.layers import (
    Conventions,
    Layers,
    Lines,
    Turns,
    column_key,
    find_column,
    id_text,
)
from infrajax.transport.importing.units import kmh_in, unit_name

_NUMBERS = re.compile(
    r"length|freespeed|capacity|lanes|(vdf|bpr)(fftt|cap|alpha|beta|plf|len|free).*"
)
_OF_A_PERIOD = re.compile(r"(?:vdf|bpr)([a-z]+)(\d*)")
_VDF_NAMES = {"alloweduses": "allowed_uses", "capacity": "vdf_cap", "fft": "vdf_fftt"}
_NOT_CARRIED = (
    "directed",
    "dir_flag",
    "geometry",
    "geometry_id",
    "parent_link_id",
    "free_speed_raw",
)
_UNREAD_FILES = re.compile(r"(\w+_tod|segment\w*|lane|signal\w*|timing|\w*scenario\w*|toll\w*)\..*")


def _table(folder: Path, *names: str) -> Table | None:
    path = next(filter(None, (find_table(folder, name) for name in names)), None)
    return None if path is None else read_table(path, names[0])


def _shapes(folder: Path, links: Table) -> np.ndarray:
    drawn = texts_of(links, "geometry", "wkt")
    if links.has("geometry_id") and (shapes := _table(folder, "geometry")) is not None:
        by_id = dict(zip(shapes.text("geometry_id"), shapes.text("geometry"), strict=True))
        drawn = drawn.where(drawn != "", texts_of(links, "geometry_id").map(by_id))
    return vectors.shapes_of(drawn)


def _directions(links: Table, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """The specification's `dir_flag` is about the shape. Before `directed`, it gave direction."""
    if links.has("directed"):
        return 1 * (links.flags("directed", missing=True) != 0)
    if not links.has("dir_flag"):
        return np.ones(len(links), int)
    flags = links.numbers("dir_flag", missing=True)
    has_opposite = pd.MultiIndex.from_arrays([end, start]).isin(
        pd.MultiIndex.from_arrays([start, end])
    )
    return np.select([has_opposite, np.isin(flags, (0, 2)), flags == -1], [1, 0, -1], 1)


def _for_period(table: pd.DataFrame, period: Period) -> pd.DataFrame:
    """With this period's `VDF_alpha1` and the like under one spelling, and no other period's."""
    own = {}
    for name in sorted(table, key=lambda name: column_key(name)[-1:].isdigit()):
        if found := _OF_A_PERIOD.fullmatch(column_key(name)):
            values, table = table[name], table.drop(columns=name)
            if int(found[2] or period.number) == period.number:
                own[_VDF_NAMES.get(found[1], f"vdf_{found[1]}")] = values
    if "allowed_uses" in own and (name := find_column(table, "allowed_uses")):
        own["allowed_uses"] = own["allowed_uses"].fillna(table.pop(name))
    return table.assign(**own)


def _link_table(links: Table, period: Period) -> pd.DataFrame:
    links.require("from_node_id", "to_node_id")
    table = links.frame().reset_index(drop=True)
    table = table.loc[:, ~table.columns.duplicated() & (table.columns != "")]
    for name in (name for name in table if _NUMBERS.fullmatch(column_key(name))):
        table[name] = links.numbers(name, missing=True)
    dropped = (
        find_column(table, name)
        for name in (*_NOT_CARRIED, "wkt", "link_id", "from_node_id", "to_node_id")
    )
    table = _for_period(table.drop(columns=list(filter(None, dropped))), period)
    if (cost := find_column(table, "cost")) and not find_column(table, "toll", "vdf_toll"):
        table = table.rename(columns={cost: "toll"})  # as older DTALite has it
    start, end = links.ids("from_node_id"), links.ids("to_node_id")
    own = {"from": start, "to": end, "oneway": _directions(links, start, end)}
    return table.assign(**own, link_id=id_text(texts_of(links, "link_id")))


def _node_table(folder: Path, nodes: Table, settings: ModelSettings) -> pd.DataFrame:
    points = pd.DataFrame({"id": nodes.ids("node_id"), "name": texts_of(nodes, "name")})
    for ours, theirs in (("lon", "x_coord"), ("lat", "y_coord")):
        points[ours] = nodes.numbers(theirs, missing=True) if nodes.has(theirs) else np.nan
    if nodes.has("population"):
        points["population"] = nodes.numbers("population", missing=True)
    for name in filter(nodes.has, ("node_type", "is_centroid")):
        points[name] = nodes.text(name)
    if nodes.has("zone_id") and (zones := nodes.ids("zone_id", missing=True)).any():
        points["zone_id"] = zones
    elif (listed := _table(folder, "zone")) is not None:
        members = texts_of(listed, "activity_nodes", "nodes", "access_node_vector").str.split(";")
        zone_of = {
            node.strip(): zone
            for zone, own in zip(listed.ids("zone_id"), members, strict=True)
            for node in own
        }
        points["zone_id"] = points["id"].map(zone_of)
    if (first := settings.first_through_node) is not None and first > 0:
        points["through"] = 1 * ~(pd.to_numeric(points["id"], errors="coerce") < first)
    return points


def _periods(settings: ModelSettings, links: Table, demand: pd.DataFrame | None) -> list[Period]:
    """As the settings list them, or else as the trips name them or the links number them."""
    names = [] if demand is None else [name for name in demand["period"].unique() if name]
    if settings.periods and (settings.periods[0].name or len(names) < 2):
        return settings.periods
    if names:
        return [
            Period(int(x) if x.isdecimal() and len(x) < 3 else n, x, hours_of(x))
            for n, x in enumerate(names, 1)
        ]
    found = (_OF_A_PERIOD.fullmatch(column_key(name)) for name in links.columns)
    numbers = sorted({int(each[2]) for each in found if each and each[2]})
    return [Period(number, "", None) for number in numbers or [1]]


def _turns(folder: Path) -> Turns | None:
    if (table := _table(folder, "movement")) is None or not len(table):
        return None
    names = {"node": "node_id", "arriving": "ib_link_id", "leaving": "ob_link_id"}
    if not all(map(table.has, names.values())):
        return Turns(
            pd.DataFrame(columns=[*names, "rule", "minutes"]), "link_id", table.label, len(table)
        )
    rules = pd.DataFrame({ours: id_text(table.text(theirs)) for ours, theirs in names.items()})
    seconds = table.numbers("penalty", missing=True) if table.has("penalty") else np.nan
    uses = texts_of(table, "allowed_uses").str.casefold()
    for_cars = (uses == "") | uses.str.contains("all|auto|car|sov")
    return Turns(
        rules.assign(rule=np.where(for_cars, "listed", "no"), minutes=seconds / 60),
        "link_id",
        table.label,
    )


def _car_uses(folder: Path, settings: ModelSettings, demand: pd.DataFrame | None) -> frozenset[str]:
    """The codes of the modes that are ordinary cars, and the groups of uses that hold one."""
    cars = [mode for mode in settings.modes if mode.is_car]
    uses = {name for mode in cars[:1] for name in mode.names}
    if demand is not None:
        uses |= {name for name in demand["vehicle"].unique() if name and settings.mode(name).is_car}
    if (groups := _table(folder, "use_group")) is not None:
        members = dict(
            zip(*(texts_of(groups, x).str.casefold() for x in ("use_group", "uses")), strict=True)
        )
        for _ in members:  # a group may hold groups
            cars_here = uses | {"auto", "car", "sov"}
            uses |= {
                group
                for group, own in members.items()
                if cars_here & set(re.split(r"[\s,;]+", own))
            }
    return frozenset(uses)


def _conventions(
    folder: Path, links: Table, settings: ModelSettings, period: Period, car_uses: frozenset[str]
) -> tuple[Conventions, str | None]:
    """With the reference system."""
    config = _table(folder, "config")

    def stated(name: str) -> str | None:
        return None if config is None or not len(config) else texts_of(config, name)[0] or None

    if (speed := stated("speed")) is not None:
        kmh_in(speed, "config.csv")
    if (length := stated("long_length")) is not None and unit_name(length) is None:
        raise InputError(f"config.csv: long_length is {length!r}. Give km, m, mile or ft.")
    of_osm2gmns, of_plus = (
        links.has("osm_way_id"),
        links.has("vdf_length_mi") or links.has("vdf_plf"),
    )
    # osm2gmns writes a lane's capacity until version 1, which dropped `from_biway`.
    whole = of_osm2gmns and not (of_plus or links.has("from_biway"))
    worth = next((mode.value_of_time for mode in settings.modes if mode.is_car), None)
    conventions = Conventions(
        length_unit=unit_name(length),
        usual_length_unit="m"
        if of_osm2gmns or of_plus
        else "km"
        if config or not links.has("link_type")
        else "mile",
        speed_unit=speed or ("km/h" if of_osm2gmns or links.has("vdf_free_speed_mph") else None),
        usual_capacity_per="link" if whole else "lane",
        traffic_model=True,
        period_hours=period.hours,
        capacity_hours=period.hours if period.hours and settings.hourly_capacity else 1.0,
        toll_unit=0.01 if "cent" in (stated("currency") or "").casefold() else 1.0,
        minutes_per_toll=60 / worth if worth else 0.0,
        car_uses=car_uses,
    )
    return conventions, (stated("crs") or "").removesuffix(".0") or None


def from_gmns(folder: Path, options: ImportOptions) -> Layers:
    links = _table(folder, "link", "road_link", "links")
    nodes = (
        read_table(options.nodes, "node")
        if options.nodes is not None
        else _table(folder, "node", "nodes")
    )
    if nodes is None or links is None:
        raise InputError(f"{folder} lacks node.csv or link.csv. A GMNS network needs both.")
    if not len(nodes):
        raise InputError(f"{nodes.label} has no rows. Give a row for each node.")
    if unread := sorted(
        x.name for x in folder.iterdir() if _UNREAD_FILES.fullmatch(x.name.lower())
    ):
        warn(
            DataWarning,
            f"{listing(unread)} may change lanes, times or tolls, but {links.label} alone gives "
            "those here. Where that matters, edit links.csv.",
        )
    settings = read_settings(folder)
    demand = read_demand(folder, settings, options.trips)
    period = choose_period(_periods(settings, links, demand), options.period)
    conventions, crs = _conventions(
        folder, links, settings, period, _car_uses(folder, settings, demand)
    )
    return Layers(
        links.label,
        Lines.of_shapes(_link_table(links, period), _shapes(folder, links)),
        _node_table(folder, nodes, settings),
        crs,
        assume_degrees=True,
        conventions=conventions,
        trips=None if demand is None else trips_on_roads(demand, period, settings),
        turns=_turns(folder),
        credit=OPENSTREETMAP * bool(links.has("osm_way_id") and links.text("osm_way_id").any()),
    )
