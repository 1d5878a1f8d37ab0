"""`import_map` and `init_case`: from a map, or a country's name, to a case folder."""

from dataclasses import replace

import pandas as pd

from infrajax.errors import DataWarning, InputError, check_name
from infrajax.messages import note, recording, warn
from infrajax.options import split_names, takes
from infrajax.options.transport import ImportOptions, InitOptions
from infrajax.report.credits import GEONAMES
from infrajax.transport.country_case import country_case
from infrajax.transport.demo import example_folder, write_example
from infrajax.transport.importing import zones
from infrajax.transport.importing.attributes.capacities import PEAK_HOURS_A_DAY
from infrajax.transport.importing.attributes.stage import interpret
from infrajax.transport.importing.drawing import Drawing
from infrajax.transport.importing.joining import draw
from infrajax.transport.importing.layers import Layers, find_column
from infrajax.transport.importing.nodes import located, with_named_ends
from infrajax.transport.importing.sources import read_source
from infrajax.transport.importing.tables import cut
from infrajax.transport.importing.towns import place_towns, read_towns, standard_names
from infrajax.transport.importing.turns import with_turns
from infrajax.transport.importing.units import KM_IN, MINUTES_IN, kmh_in, time_unit_name, unit_name
from infrajax.transport.results.imported import ImportedCase, check_empty


def _checked(options: ImportOptions) -> ImportOptions:
    """With units and classes under their usual spellings."""
    for name in ("snap_metres", "town_km", "minutes_per_mile", "minutes_per_cent"):
        if not 0 <= (value := getattr(options, name)) < float("inf"):
            raise InputError(f"{name} is {value}. Give a number of 0 or more.")
    if options.period_hours is not None and not 0 < options.period_hours <= 24:
        raise InputError(f"period_hours is {options.period_hours}. Give over 0 and up to 24.")
    length = unit_name(options.length_unit) or options.length_unit
    time = time_unit_name(options.time_unit) or options.time_unit
    per = options.capacity_per and options.capacity_per.casefold()
    for kind, word, valid in (
        ("length unit", length, tuple(KM_IN)),
        ("time unit", time, tuple(MINUTES_IN)),
        ("value of capacity_per", per, ("lane", "link")),
    ):
        if word is not None:
            check_name(kind, word, valid)
    if options.speed_unit is not None:
        kmh_in(options.speed_unit, "speed_unit")
    if options.out is not None:
        check_empty(options.out)
    classes = split_names(options.classes) if isinstance(options.classes, str) else options.classes
    classes = tuple(str(name).casefold() for name in classes or ())
    return replace(options, length_unit=length, time_unit=time, capacity_per=per, classes=classes)


def _as_they_are(cities: pd.DataFrame) -> pd.DataFrame:
    """The account of towns that were nodes already."""
    towns = cities[cities["population"] > 0].filter(["id", "name", "population", "lon", "lat"])
    return towns.assign(moved_km=0.0, joined=True)


def _towns(
    drawing: Drawing, layers: Layers, options: ImportOptions
) -> tuple[pd.DataFrame | None, str]:
    """The user's towns, or else the map's own unless its nodes have people; and their credit."""
    if len(drawing.nodes) and (people := find_column(drawing.nodes, "population", "pop")):
        drawing.nodes = drawing.nodes.rename(columns={people: "population"})
    if options.cities is not None:
        return read_towns(options.cities, layers.crs)
    if layers.places is not None and len(layers.places):
        return standard_names(layers.places), GEONAMES * bool(
            find_column(layers.places, "geonameid")
        )
    return None, ""


def _period(hours: float | None) -> dict[str, tuple[float | str, str]]:
    """How many of the source's periods carry a year's traffic."""
    if hours is None or hours >= PEAK_HOURS_A_DAY:
        return {}
    periods = round(365 * PEAK_HOURS_A_DAY / hours)
    why = (
        f"Trips and capacities are for {hours:g} h. A day is guessed to carry the traffic of "
        f"{PEAK_HOURS_A_DAY:g} such hours"
    )
    note(
        f"{why}, so periods_per_year is {periods:,} in case.toml. --period-hours gives another "
        "period."
    )
    return {"periods_per_year": (periods, f"{why}. Yearly gains are in proportion to this.")}


@takes(ImportOptions)
def import_map(options: ImportOptions) -> ImportedCase:
    """Make a case from a map: a file or folder, a GeoDataFrame of lines, or an OSMnx graph."""
    options = _checked(options)
    with recording():
        layers = zones.with_centroids(with_named_ends(located(read_source(options), options.crs)))
        layers, hours = interpret(layers, options)
        drawing = draw(layers, options.snap_metres / 1000, options.join_crossings)
        towns, towns_credit = _towns(drawing, layers, options)
        placed = None if towns is None else place_towns(drawing, towns, options.town_km)
        cities, links = cut(drawing)
        trips = (
            None if layers.trips is None else zones.trips_between_nodes(layers.trips, cities, links)
        )
        if trips is not None and not len(trips):
            trips = None
            warn(DataWarning, "The OD matrix holds no trips by road. Give another with --trips.")
        if layers.ends is not None:
            cities = zones.settled(cities, links, trips)
        if layers.turns is not None:
            cities, links = with_turns(cities, links, layers.turns, options.turn_bans)
        if (cities["population"] > 0).sum() < 2:
            note("An appraisal needs towns with people: give --cities FILE, or fill in cities.csv.")
        case = ImportedCase(
            cities=cities,
            links=links,
            towns=_as_they_are(cities) if placed is None else placed,
            trips=trips,
            credit=" ".join(dict.fromkeys([layers.credit, towns_credit])).strip(),
            settings=_period(hours),
        )
    if options.out is not None:
        case.write(options.out)
    return case


@takes(InitOptions)
def init_case(options: InitOptions) -> ImportedCase:
    """Write a case to start from: countries' main roads and towns, or else a US example."""
    check_empty(options.folder)
    with recording():
        if options.country is not None:
            case = country_case(options.country, options.neighbours)
            case.write(options.folder)
            return case
        if options.neighbours:
            raise InputError("--neighbours adds to a country's map. Name it with --country.")
        write_example(options.folder, options.example)
        cities, links, projects = (
            pd.read_csv(example_folder(options.example) / f"{name}.csv")
            for name in ("cities", "links", "projects")
        )
        return ImportedCase(
            cities=cities, links=links, towns=_as_they_are(cities), projects=projects
        )
