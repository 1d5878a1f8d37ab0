"""Gathering a case's tables and turning them into a model."""

import dataclasses
import math
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from infrajax.data import Table, find_table, read_network, read_table
from infrajax.errors import InputError, check_name, listing
from infrajax.messages import note, recording
from infrajax.options.transport import CaseOptions
from infrajax.runtime.precision import fingerprint
from infrajax.transport.importing import own_tables
from infrajax.transport.inputs import observed as observing
from infrajax.transport.inputs.assembly import Inputs, assemble
from infrajax.transport.inputs.case import Case
from infrajax.transport.inputs.cities import Cities, Columns, other_columns, read_cities
from infrajax.transport.inputs.countries import borders, overseas
from infrajax.transport.inputs.countries.shares import with_shares
from infrajax.transport.inputs.economy import read_economy
from infrajax.transport.inputs.layout import EveryRoad, check_size, every_road
from infrajax.transport.inputs.links import link_names
from infrajax.transport.inputs.map_checks import check_map
from infrajax.transport.inputs.map_checks import findings as no_findings
from infrajax.transport.inputs.primitives import Primitives, with_primitives
from infrajax.transport.inputs.projects.changes import read_projects, read_today
from infrajax.transport.inputs.projects.drawn import read_project_table
from infrajax.transport.inputs.projects.terms import read_spending
from infrajax.transport.inputs.roads import Links, Roads
from infrajax.transport.inputs.routes import ALL, choose_routes, unlike_the_papers
from infrajax.transport.inputs.settings import (
    LINK_COLUMNS,
    OVERRIDE,
    PAPER,
    ROAD_COST,
    Settings,
    read_settings,
)
from infrajax.transport.inputs.vehicles.settings import (
    check_speeds,
    with_usual_traffic,
    with_vehicles,
)
from infrajax.transport.model.roads.arcs import UNSET

EVERY_USER = "every user"  # a role: today's roads with all who use them, and no projects
_TABLES = (
    "cities",
    "links",
    "network",
    "projects",
    "sectors",
    "io",
    "city_sectors",
    "trips",
    "observed_traffic",
    "spending",
)


def _folder(options: CaseOptions) -> Path | None:
    path = None if options.folder is None else Path(options.folder).expanduser()
    if path is not None and not path.is_dir():
        raise InputError(
            f"{path} is not a folder. Give the folder that holds cities.csv and links.csv."
        )
    return path


def _sources(folder: Path | None, options: CaseOptions, needed: Collection[str]) -> dict[str, Any]:
    """Each table's source, or None."""
    sources = {}
    for name in _TABLES:
        sources[name] = getattr(options, name, None)
        if sources[name] is None and folder is not None:
            sources[name] = find_table(folder, name)
    if sources["projects"] is None and folder is not None:
        sources["projects"] = next(folder.glob("projects.gpkg"), None)
    graph = sources.pop("network")
    if graph is not None:
        nodes, edges = read_network(graph)
        for name, table in {"cities": nodes, "links": own_tables.open_to_cars(edges)}.items():
            in_place = options.network is not None and getattr(options, name) is None
            sources[name] = table if in_place or sources[name] is None else sources[name]
    place = "Pass" if folder is None else f"{folder} has no such file. Add"
    for name in needed:
        if sources[name] is None:
            raise InputError(
                f"A case needs a table of {name} ({name}.csv). {place} one; "
                "`infrajax transport init FOLDER` writes a case to start from."
                + ' With costs = "money", counted roads need no cities.'
                * (name == "cities")
            )
    lacking = [name for name in ("sectors", "io", "city_sectors") if sources[name] is None]
    if 0 < len(lacking) < 3 and not options.one_sector:
        raise InputError(
            f"The sector tables are incomplete: {listing(f'{name}.csv' for name in lacking)} is "
            "missing. Add what is missing, or use --one-sector (one_sector=True)."
        )
    return sources


def _check_road_types(settings: Settings, roads: Roads, every: EveryRoad) -> None:
    """A cost for a type that no road has is most likely a slip of the pen."""
    used = np.isin(np.arange(len(roads.types)), every.arcs.type)
    names = [ROAD_COST + name for name in roads.types]
    valid = [name for position, name in enumerate(names) if used[position] or position < 2]
    for name in (name for name in names if name not in valid):
        if settings.sources[name] == OVERRIDE:
            check_name("parameter (no road has this type)", name, valid)
        note(f"No road has the type of {name}.")


def _name_unread(tables: dict[str, Any], settings: Settings, folder: Path | None) -> None:
    read = {name: settings.known_columns(name) for name in ("links", "trips", "cities")}
    own_tables.name_unread(tables, read, folder)
    if not settings.in_money:
        own_tables.name_money_columns(tables["links"])


def _link_extras(links: Table, roads: Roads, settings: Settings) -> pd.DataFrame:
    """The user's other columns. `oneway` and `extra_cost` are among them if they say nothing."""
    column, rows = Columns(settings.columns_of("links")), roads.rows
    unused = {"oneway": not rows.way.any(), "extra_cost": not rows.extra_cost.any()}
    own = tuple(name for name in LINK_COLUMNS if not unused.get(name))
    own += ("geometry",) * bool((rows.shape != "").any())
    extras = other_columns(links, [column[name] for name in own], own)
    return extras.reindex(rows.source).reset_index(drop=True)


def _settings(
    path: Path | None, options: CaseOptions, estimated: Mapping[str, float], source: str
) -> tuple[Settings, bool]:
    """The settings, and whether the user chose the kind of routes. An estimate never does."""
    settings, estimated = read_settings(path, None, options.columns), dict(estimated)
    if settings.about:
        note(settings.about)
    in_file = settings.chosen("route_elasticity")
    if in_file is not None and math.inf in (in_file, estimated.get("route_elasticity")):
        estimated.pop("route_elasticity", None)
    settings = settings.with_values(estimated, source)
    settings = settings.with_values(options.parameters or {}, OVERRIDE)
    if (borrower := getattr(options, "for_country", None)) is not None:
        settings = dataclasses.replace(settings, borrower=borrower)
    return settings, in_file is not None or settings.chosen("route_elasticity") is not None


def _with_routes(
    settings: Settings, chosen: bool, cities: Cities, roads: Roads, every: EveryRoad
) -> Settings:
    """The settings with an infinite route_elasticity, where the map calls for cheapest routes."""
    if settings.cheapest:
        return settings
    links, junction = Links(roads.ends[every.link], roads.way[every.link]), cities.population == 0
    reason = unlike_the_papers(cities, links, every.arcs.km, every.log_weights(settings), junction)
    if choose_routes(settings.sharpness if chosen else None, reason) == ALL:
        return settings
    return settings.with_values({"route_elasticity": math.inf}, "cheapest routes suit this map")


def _nodes_of(links: Table, settings: Settings) -> Cities:
    column = Columns(settings.columns_of("links"))
    links.require(column["from"], column["to"])
    ends = [links.labels(column[end]) for end in ("from", "to")]
    ids = np.unique(
        np.concatenate([end.astype(str) if ends[0].dtype != ends[1].dtype else end for end in ends])
    )
    blank = {"name": "", "lon": np.nan, "lat": np.nan, "population": np.nan, "port": False}
    return Cities(pd.DataFrame({"id": ids} | blank), ids.astype(str).astype(object), links.label)


def _with_speeds(
    settings: Settings, has_cars: bool, cities: Cities, roads: Roads, every: EveryRoad
) -> Settings:
    untimed = (every.arcs.minutes == UNSET) & (every.arcs.speed == 0)
    if not (has_cars or every.arcs.other_traffic.any()):
        return settings
    ends = roads.ends[every.link[untimed]]
    return check_speeds(
        settings, every.arcs.type[untimed], lambda rows: link_names(cities, ends[rows]), has_cars
    )


def _has_freight(folder: Path | None, options: CaseOptions, settings: Settings) -> bool:
    """A case of cars has an economy only if something gives it a scale of money."""
    sources, values = _sources(folder, options, ["links"]), settings.values
    if settings.in_money or (sources["trips"] is None and "total_trips" not in values):
        return True
    if {"gdp", "value_per_truck"} & set(values) or sources["sectors"] is not None:
        return True
    with recording(private=True):
        cities = None if sources["cities"] is None else read_table(sources["cities"], "cities")
    return cities is not None and Columns(settings.columns_of("cities")).has(cities, "gdp")


def _with_spending(case: Case, table: Table, folder: Path | None) -> Case:
    settings = case.settings

    def elsewhere() -> list[str]:
        paths = {x: folder and find_table(folder, x) for x in ("projects", "candidates")}
        return [
            str(name)
            for role, path in paths.items()
            if path
            for name in read_table(path, role).ids(Columns(settings.columns_of(role))["project"])
        ]

    column, closes = Columns(settings.columns_of("spending")), case.terms.closes(settings.arrays())
    spending = read_spending(table, column, case.projects.index, closes[:, 0], elsewhere)
    shares = np.asarray(case.projects.terms.get("cost_share", 1.0))
    return dataclasses.replace(case, spending=spending * shares[..., None])


def read_case(
    options: CaseOptions,
    estimated: Mapping[str, float] | None = None,
    role: str | None = "projects",
    padded: bool = False,
    anchored: bool = True,
    source: str = "estimated from port choice",
) -> Case:
    """Read and check everything. `estimated` replaces `case.toml`, but not `parameters`.

    `role` names the table of projects. With None, only today's traffic is wanted, which needs an
    economy only for its trucks. For `padded` and `anchored`, see `assemble`.
    """
    path, primitives = (
        _folder(options),
        Primitives(*(getattr(options, x, None) for x in Primitives._fields)),
    )
    (parameters, own), (estimated, fitted) = map(primitives.split, (options.parameters, estimated))
    options = dataclasses.replace(options, parameters=parameters)
    settings, routes_chosen = _settings(path, options, estimated, source)
    trades = role is not None or settings.in_money or "value_per_truck" in settings.values
    if every_user := role == EVERY_USER:
        role, trades = None, _has_freight(path, options, settings)
    needs_towns = trades and not settings.in_money
    sources = _sources(path, options, ["cities"] * needs_towns + ["links"])
    borders.refuse_unsuited(settings, sources["sectors"] is not None and not options.one_sector)
    has_trips = sources["trips"] is not None
    has_cars = has_trips or settings.in_money or "total_trips" in settings.values
    if not (trades or has_cars):
        raise InputError(
            "There is no traffic to assign. Give trips.csv, with from, to and trips; or set "
            "total_trips for a gravity model of the populations, or value_per_truck for freight."
        )
    if sources["cities"] is not None:
        sources["cities"] = read_table(sources["cities"], "cities")
        cities = read_cities(sources["cities"], settings.columns_of("cities"), economy=needs_towns)
        if trades:
            check_size(cities)
    links = read_table(sources["links"], "links")
    if sources["cities"] is None:
        cities = _nodes_of(links, settings)
    cities, settings = borders.with_countries(
        sources["cities"], cities, overseas.with_sea(settings)
    )
    links = own_tables.with_delay_curves(links, settings.columns_of("links"))
    settings, attributes = with_vehicles(settings, has_trips, links)
    settings = with_usual_traffic(settings) if every_user else settings
    if has_trips:
        sources["trips"] = read_table(sources["trips"], "trips")
    _name_unread(sources | {"links": links}, settings, path)
    today = read_today(links, cities, settings, attributes, need_km=trades)
    cities, today = overseas.with_world(sources["cities"], cities, today, settings)
    table = None
    if role is not None and sources["projects"] is not None:
        table = read_project_table(sources["projects"], role, Columns(settings.columns_of(role)))
    reading = settings, role or "projects", attributes, options.total_cost
    cities, roads, projects = read_projects(table, cities, today, *reading)
    countries = borders.node_countries(cities) if settings.borders else None
    projects = with_shares(table, cities, countries, projects, settings, role or "projects")
    every, activity, findings = every_road(roads, projects), None, no_findings()
    settings = _with_speeds(settings, has_cars, cities, roads, every)
    if trades:
        _check_road_types(settings, roads, every)
        activity, settings = read_economy(sources, cities, settings, options)
        settings = _with_routes(settings, routes_chosen, cities, roads, every)
        findings = check_map(cities, roads, projects)
    if needs_towns and PAPER in settings.sources.values():
        note("The default parameters were estimated for China, by Fan, Lu and Luo (2021).")

    given = Inputs(
        settings,
        cities,
        roads,
        projects,
        every,
        activity,
        bool(attributes) or every_user,
        sources,
        table,
        role or "",
        countries,
    )
    model, layout, zones = assemble(given, options, padded, anchored)
    chosen = {
        "one_sector": activity is None or activity.sectors is None,
        "keep_deficit": bool(options.keep_deficit),
        "without": activity.without if activity else [],
        "simplify": layout.simplified,
        "merge_km": options.merge_km if layout.simplified else None,
        "total_cost": options.total_cost,
        "costs": settings.costs,
    }
    chosen |= {"borders": settings.borders, "for": settings.borrower} if settings.borders else {}
    extras = _link_extras(links, roads, settings)
    case = Case(
        model,
        settings,
        cities,
        roads,
        extras,
        findings,
        projects,
        layout,
        activity,
        zones,
        chosen,
        "",
    )
    if len(projects) and sources["spending"] is not None:
        case = _with_spending(case, read_table(sources["spending"], "spending"), path)
    case = dataclasses.replace(case, input_hash=_input_hash(case))
    extras = table.frame() if table is not None and primitives.link_cost else None
    return with_primitives(case, primitives, fitted | own, extras)


def _input_hash(case: Case) -> str:
    """Of all that bears on the answer. Padding and the order of rows do not."""
    roads, projects, model, economy = case.roads, case.projects, case.host, None
    if model.towns is not None and case.activity is not None:
        observed = observing.with_towns(model.towns.observed, len(case.layout.inhabited))
        economy = observed, case.activity.ports, case.activity.value_added, case.activity.gdp
    counts = model.local and model.local.counts
    counted = counts and (
        counts.section[: len(case.layout.arc_link)],
        counts.vehicles,
        counts.parts,
        counts.has_trucks,
    )
    edits = projects.edits.owner, projects.edits.link, projects.edits.values
    return fingerprint(
        (roads.ends, roads.way, roads.today, case.cities.points, case.cities.population),
        (projects.names, projects.cost, projects.terms, case.spending, edits),
        (economy, case.layout.arrivals, case.zones, model.trips, counted),
        (sorted(case.settings.values.items()), case.options),
    )
