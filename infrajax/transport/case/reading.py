"""Gathering a case's tables and turning them into a model."""

import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn, TypedDict

import jax
import numpy as np
import pandas as pd

from infrajax.data import Source, Table, find_table, read_network, read_table
from infrajax.errors import InputError, check_name, listing
from infrajax.estimation.front_door import fingerprint
from infrajax.messages import note
from infrajax.transport.case import observed as observing
from infrajax.transport.case.cities import Cities, Columns, other_columns, read_cities
from infrajax.transport.case.divergence import refuse_divergence
from infrajax.transport.case.layout import Layout, check_size, lay_out
from infrajax.transport.case.links import read_link_rows
from infrajax.transport.case.projects import Projects, Roads, read_roads
from infrajax.transport.case.sectors import SectorTables, read_sectors
from infrajax.transport.case.settings import (
    OVERRIDE,
    PAPER,
    ROAD_COST,
    Settings,
    read_settings,
)
from infrajax.transport.case.simplify import over_types, stretch_sums
from infrajax.transport.model import Model
from infrajax.transport.shipments import Targets

Folder = str | os.PathLike[str] | None


class CaseOptions(TypedDict, total=False):
    """What every function that reads a case accepts. A table here replaces the folder's."""

    cities: Source
    links: Source
    network: Any  # cities and links in one: a networkx graph, or a GraphML or GeoJSON file
    projects: Source
    sectors: Source
    io: Source
    city_sectors: Source
    parameters: Mapping[str, Any] | None
    columns: Mapping[str, Any] | None
    one_sector: bool
    keep_deficit: bool
    without: Collection[str]
    simplify: bool
    merge_km: float | None
    total_cost: float | None


@dataclass(frozen=True)
class Case:
    """A model with the user's labels."""

    model: Model
    settings: Settings
    cities: Cities
    roads: Roads
    link_extras: pd.DataFrame  # the user's other columns, by link
    projects: Projects
    layout: Layout
    tradables: list[str]
    value_added: float | None  # in the user's money, with sector tables
    gdp: float | None  # total income, with one sector
    options: dict[str, Any]
    input_hash: str

    def log_weights(self, km: np.ndarray, links: np.ndarray | slice = slice(None)) -> np.ndarray:
        """`link_weights` of these links in NumPy, with −∞ for no road."""
        return over_types(-self.settings.weight_per_km * km[links], self.layout.pieces[links])

    def refuse_divergence(self, group: Sequence[int] = ()) -> NoReturn:
        """Name the links that make routing diverge once these projects are carried out."""
        lengths = self.projects.km_with(group, self.roads.km)
        km, logs = lengths.min(1), self.log_weights(lengths)
        names, ends = self.cities.names, self.roads.ends
        scenario = "on today's roads"
        if len(group):
            scenario = f"with the project {listing(map(repr, self.projects.names[list(group)]))}"
        geography = jax.device_get(self.model.geography)
        if (stretches := geography.stretches) is None:
            refuse_divergence(names, ends, logs, km, scenario)
        refuse_divergence(
            names,
            self.layout.nodes[geography.network.ends][stretches.pair],
            stretch_sums(stretches, logs),
            stretch_sums(stretches, km),
            f"{scenario}, even simplified",
            "Give a larger --merge-km. Two cities are never merged over a road that a project adds "
            "or removes: merge those yourself, or raise route_elasticity or road_cost.",
        )


def _sources(folder: Path | None, options: Mapping[str, Any]) -> dict[str, Any]:
    """Each table's source, or None."""
    sources = {}
    for name in ("cities", "links", "network", "projects", "sectors", "io", "city_sectors"):
        sources[name] = options.get(name)
        if sources[name] is None and folder is not None:
            sources[name] = find_table(folder, name)
    graph = sources.pop("network")
    if graph is not None:
        for name, table in zip(("cities", "links"), read_network(graph), strict=True):
            in_place = options.get("network") is not None and options.get(name) is None
            sources[name] = table if in_place or sources[name] is None else sources[name]
    place = "Pass" if folder is None else f"{folder} has no such file. Add"
    for name in ("cities", "links"):
        if sources[name] is None:
            raise InputError(
                f"A case needs a table of {name} ({name}.csv). {place} one; "
                "`infrajax transport init FOLDER` writes a case to start from."
            )
    lacking = [name for name in ("sectors", "io", "city_sectors") if sources[name] is None]
    if 0 < len(lacking) < 3 and not options.get("one_sector"):
        raise InputError(
            f"The sector tables are incomplete: {listing(f'{name}.csv' for name in lacking)} is "
            "missing. Add what is missing, or use --one-sector (one_sector=True)."
        )
    return sources


def _check_road_types(settings: Settings, roads: Roads, projects: Projects) -> None:
    """A cost for a type that no road has is most likely a slip of the pen."""
    used = np.isfinite(roads.km).any(0) | np.isin(
        np.arange(len(roads.types)), projects.row_cell % len(roads.types)
    )
    names = [ROAD_COST + name for name in roads.types]
    valid = [name for position, name in enumerate(names) if used[position] or position < 2]
    for name in (name for name in names if name not in valid):
        if settings.sources[name] == OVERRIDE:
            check_name("parameter (no road has this type)", name, valid)
        note(f"No road has the type of {name}.")


def _link_extras(links: Table, cities: Cities, roads: Roads, settings: Settings) -> pd.DataFrame:
    """The user's other columns; where a link has several roads, those of the first type."""
    own, column = ("from", "to", "km", "type"), Columns(settings.columns_of("links"))
    rows = read_link_rows(links, cities, roads.types, column)
    extras = other_columns(links, [column[name] for name in own], own).set_axis(roads.cells(rows))
    return extras.sort_index()


def _targets(settings: Settings) -> Targets | None:
    values = settings.values
    goals = {
        name: np.asarray(values[name]) for name in ("mean_distance", "road_share") if name in values
    }
    if "mean_distance" in goals and values["weight_elasticity"] == 0:
        raise InputError(
            "mean_distance is met by moving reference_weight, which has no effect while "
            "weight_elasticity is 0. Drop one of the two settings."
        )
    return Targets(**goals) if goals else None  # type: ignore[arg-type]


def _one_sector_income(settings: Settings, gdp: np.ndarray | None) -> float | None:
    return settings.values.get("gdp", None if gdp is None else float(gdp.sum()))


def _ports(cities: Cities, tables: SectorTables | None) -> np.ndarray:
    ports = cities.frame["port"].to_numpy()
    if tables is None or not tables.frame[["exports", "imports"]].to_numpy().any():
        return np.zeros_like(ports)
    if not ports.any():
        raise InputError(
            f"The sectors have foreign trade, but {cities.label} has no port. Set `port` to 1 for "
            "the seaports and border crossings, or drop exports and imports."
        )
    return ports


def read_case(
    folder: Folder,
    options: Mapping[str, Any],
    estimated: Mapping[str, float] | None = None,
    role: str = "projects",
) -> Case:
    """Read and check everything. `estimated` replaces `case.toml`, but not `parameters`."""
    for name in options:
        check_name("option", name, CaseOptions.__annotations__)
    path = None if folder is None else Path(folder).expanduser()
    if path is not None and not path.is_dir():
        raise InputError(
            f"{path} is not a folder. Give the folder that holds cities.csv and links.csv."
        )
    sources = _sources(path, options)
    settings = read_settings(path, None, options.get("columns"))
    settings = settings.with_values(estimated or {}, "estimated from port choice")
    settings = settings.with_values(options.get("parameters") or {}, OVERRIDE)
    without = options.get("without") or ()
    without = [without] if isinstance(without, str) else list(without)
    for name in without:
        check_name("ingredient", name, observing.INGREDIENTS)

    cities = read_cities(sources["cities"], settings.columns_of("cities"))
    check_size(cities)
    links = read_table(sources["links"], "links")
    roads, projects = read_roads(
        links,
        None if sources["projects"] is None else read_table(sources["projects"], role),
        cities,
        settings.road_types,
        (settings.columns_of("links"), settings.columns_of(role)),
        options.get("total_cost"),
    )
    _check_road_types(settings, roads, projects)
    many = sources["sectors"] is not None and not options.get("one_sector")
    node_gdp = None if many else observing.city_gdp(cities)
    gdp = None if many else _one_sector_income(settings, node_gdp)
    tables = None
    # With one sector, the tables can still give the scale of money.
    if many or (gdp is None and sources["sectors"] is not None and sources["io"] is not None):
        by_city = sources["city_sectors"] if many else None
        tables = read_sectors(sources["sectors"], sources["io"], by_city, cities, settings)
    ports = _ports(cities, tables if many else None)
    simplify, merge_km = options.get("simplify", False), options.get("merge_km")
    layout = lay_out(cities, roads, projects, settings, ports, simplify, merge_km)

    population = layout.totals(cities.frame["population"].to_numpy())
    lightest = float(tables.tradables["weight_to_value"].min()) if many and tables else 1.0
    if "reference_weight" not in settings.values:
        source = "the smallest weight-to-value ratio" if many else "assumed"
        settings = settings.with_values({"reference_weight": lightest}, source)
    parameters = settings.parameters()
    if many and tables is not None:
        by_city = layout.totals(tables.by_city)
        observed = observing.many_sectors(tables, population, by_city, settings, without)
        names = cities.names[layout.inhabited]
        observing.check_accounts(observed, parameters.land_share, tables, names)
        if "gdp" in settings.values:
            note("gdp is not used: with sector tables, money is in their units.")
    elif without:
        raise InputError("`without` leaves out parts of the many-sector model. Give sector tables.")
    else:
        city_gdp = None if node_gdp is None else layout.totals(node_gdp)
        observed = observing.one_sector(population, city_gdp, lightest)
    if PAPER in settings.sources.values():
        note("The default parameters were estimated for China, by Fan, Lu and Luo (2021).")

    keep_deficit = bool(options.get("keep_deficit"))
    km: Any = roads.km
    model = Model(layout.geography, km, observed, parameters, _targets(settings), keep_deficit)
    chosen = {"one_sector": not many, "keep_deficit": keep_deficit, "without": without}
    chosen |= {"simplify": layout.geography.stretches is not None, "merge_km": merge_km}
    inputs = (roads.ends, roads.km, cities.points, observed, settings.values, vars(projects))
    return Case(
        model=jax.device_put(model),
        settings=settings,
        cities=cities,
        roads=roads,
        link_extras=_link_extras(links, cities, roads, settings),
        projects=projects,
        layout=layout,
        tradables=list(tables.tradables.index) if many and tables else ["all"],
        value_added=None if tables is None else tables.value_added,
        gdp=gdp,
        options=chosen | {"total_cost": options.get("total_cost")},
        input_hash=fingerprint(inputs),
    )
