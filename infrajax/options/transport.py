"""The options of `infrajax.transport`."""

import os
from collections.abc import Collection, Mapping
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Any

from infrajax import options
from infrajax.errors import InputError
from infrajax.options import Source, argument, column, file, names, option


def _numbers(text: str) -> list[Any]:
    return [int(word) if word.isdecimal() else word for word in options.split_names(text)]


@dataclass(frozen=True)
class _Folder:
    folder: str | os.PathLike[str] | None = argument(
        "The case: cities.csv, links.csv and the rest.", None
    )


@dataclass(frozen=True, kw_only=True)
class CaseOptions(_Folder):
    """What every function that reads a case accepts. A table here replaces the folder's."""

    cities: Source = None
    links: Source = None
    network: Any = None  # cities and links in one: a networkx graph, or a GraphML or GeoJSON file
    projects: Source = None
    sectors: Source = None
    io: Source = None
    city_sectors: Source = None
    parameters: Mapping[str, Any] | None = options.settings()
    columns: Mapping[str, Any] | None = None
    one_sector: bool = option("One sector, no inputs and no foreign trade.", False)
    keep_deficit: bool = option("Keep the trade deficit in the baseline.", False)
    without: Collection[str] = names(
        "Leave out specialisation, sector-weights or inputs.", metavar="A,B", absent=None
    )
    simplify: bool = option("On all routes only: redraw the map with fewer nodes.", False)
    merge_km: float | None = option(
        "Simplify, merging over roads shorter than this.", None, metavar="KM"
    )
    total_cost: float | None = option(
        "Spread this cost over all projects by km times `terrain`.", None, metavar="X"
    )
    trips: Source = None
    spending: Source = None


@dataclass(frozen=True, kw_only=True)
class CountedOptions(CaseOptions):
    """A case, with the counts that anchor its traffic, and any functions of the user's own."""

    observed_traffic: Source = None
    delay: Any = None  # f(parameters, load): the factor on time, in place of the BPR curve
    link_cost: Any = None  # f(parameters, links, vehicle): operating cost and hours


def _borrower() -> Any:
    text = "Count only this country's gains, against its share of the costs."
    return option(text, None, metavar="COUNTRY", spelling="--for")


@dataclass(frozen=True, kw_only=True)
class ProblemOptions(CountedOptions):
    """A case, perhaps at the parameters of an estimate."""

    estimate: Any = None
    for_country: str | None = None


@dataclass(frozen=True, kw_only=True)
class _Solving(CountedOptions):
    precision: int = options.precision()


@dataclass(frozen=True, kw_only=True)
class AppraiseOptions(_Solving):
    """Value each project of a case, and show who gains."""

    approximate: bool = option("Add the expansion to second order, and its parts.", False)
    interactions: bool = option("Solve every pair of projects together.", False)
    sensitivity: bool = option("Differentiate every result by every parameter.", False)
    sobol: bool = option("Say which parameters drive the NPV over wide ranges.", False)
    export_growth: bool = option("Predict the growth of exports by city and sector.", False)
    validate: bool = option("Compare the baseline with observed exports and shipments.", False)
    observed_exports: Source = None
    observed_flows: Source = None
    observed_shipments: Source = None
    estimate: Any = file(
        "A result of `calibrate` or `ports`, which sets parameters and their uncertainty.",
        metavar="PATH",
    )
    covariance: Any = file(
        "Of the parameters, as a labelled matrix, or `paper`. It gives standard errors.",
        kind=str | None,
    )
    draws: int = option("Of cost, traffic and other risks, for the chance of a loss.", 0)
    regions: str | None = column("Add up the gains by this column of the cities.", None)
    for_country: str | None = _borrower()
    years: Collection[float] = names(
        "Also solve these later years, with traffic grown and roads worn.",
        metavar="N,N",
        parse=_numbers,
    )
    seed: int = options.seed()


@dataclass(frozen=True, kw_only=True)
class AssignOptions(_Solving):
    """Put today's trips and trucks on today's roads: volumes, times and congestion tolls."""

    capacity_values: bool = option("Add what more capacity is worth on every link.", False)


@dataclass(frozen=True, kw_only=True)
class ClosuresOptions(_Solving):
    """Rank stretches of road by the loss from closing each for a day, as in a flood."""

    worst: int = option("Solve in full until this many of the worst are certain.", 20)


@dataclass(frozen=True, kw_only=True)
class CountsOptions(_Solving):
    """Compare the model's traffic with counts, and calibrate parameters to them."""

    observed_traffic: Source = file("The counts. [observed_traffic.csv]")
    calibrate: Collection[str] = names(
        "Parameters to fit, as total_trips,value_per_truck.", metavar="A,B", absent=None
    )
    hold_out: float = option("The share of roads whose counts only judge the fit.", 0.3)
    seed: int = options.seed()


@dataclass(frozen=True, kw_only=True)
class CalibrateOptions(_Solving):
    """Fit parameters to counts, flows and totals, and test them on held-out roads."""

    free: Collection[str] = names(
        "Settings to fit, or town_trips, town_goods or link_cost, which add a factor for each. "
        "[those that the evidence bears on]",
        metavar="A,B",
        absent=None,
    )
    observed_traffic: Source = file("The counts. [observed_traffic.csv]")
    observed_flows: Source = file("Trade, as from, to and value. [observed_flows.csv]")
    regions: str | None = column("Of the cities: the groups between which the flows run.", None)
    folds: int = option("Parts into which the roads are split, each held out in turn.", 5)
    seed: int = options.seed()
    optimiser: Any = None


@dataclass(frozen=True, kw_only=True)
class ScreenOptions(_Solving):
    """Value many candidates quickly, with exact routing and first-order trade."""

    candidates: Source = file("Laid out as projects.csv. By default, candidates.csv.")
    for_country: str | None = _borrower()


@dataclass(frozen=True, kw_only=True)
class DesignOptions(ScreenOptions):
    """Choose the best set of candidates within a budget."""

    budget: float = option("In the units of the costs.", metavar="X")
    objective: str = option("What to maximise: welfare, or npv.", "welfare")


@dataclass(frozen=True, kw_only=True)
class VariantsOptions(_Solving):
    """Value the projects in the paper's restricted and extended models."""

    migration_elasticity: float = option("With limited mobility.", 2.0)
    scale_elasticity: float = option("With external economies.", 0.03)


def _pairs(flag: str, texts: list[str], example: str) -> dict[str, str]:
    parts = [text.partition("=") for text in texts]
    for left, sign, right in parts:
        if not (left.strip() and right.strip()):
            raise InputError(f"Cannot read '{flag} {left}{sign}{right}'. Write {flag} {example}.")
    return {left.strip(): right.strip() for left, _, right in parts}


def _column_names(texts: list[str]) -> dict[str, Any]:
    columns: dict[str, Any] = {}
    for key, name in _pairs("--column", texts, "exports.value=fob_usd").items():
        table, _, role = key.rpartition(".")
        (columns.setdefault(table, {}) if table else columns)[role] = name
    return columns


@dataclass(frozen=True)
class PortsOptions:
    """Estimate road costs from exporters' choice of port.

    --set takes route_elasticity, port_elasticity, port_ratio, major_population and
    equivalent_km.TYPE.
    """

    case: Any = argument(
        "Holds links.csv and exports.csv; optionally cities and prices.", None, name="folder"
    )
    _: KW_ONLY
    exports: Source = None
    links: Source = None
    cities: Source = None
    prices: Source = option("Use unit values, if there are any.", None, kind=bool, absent=True)
    columns: Mapping[str, Any] | None = option(
        "A column's name in your file.",
        None,
        name="column",
        metavar="TABLE.ROLE=NAME",
        kind=list[str] | None,
        parse=_column_names,
    )
    map_years: Mapping[int, int] | None = option(
        "The map for a year of exports. Years that share a map are averaged.",
        None,
        name="map_year",
        metavar="YEAR=MAP",
        kind=list[str] | None,
        parse=lambda texts: _pairs("--map-year", texts, "2001=1999"),
    )
    parameters: Mapping[str, float] | None = options.settings()
    cross_section: bool = option("Leave out the city-port fixed effects.", False)
    reduced_form: bool = option("Also run the reduced-form regressions.", True)
    sector: str | None = column("Also run the reduced form by this exports column.", None)
    firm: str | None = column("Estimate the weight elasticity within the prices' firms.", None)
    drop_unknown: bool = option("Leave out and list rows with an unknown city or port.", False)
    cluster: str | None = column("Cluster and resample by this column of the cities.", None)
    bootstrap: int = option("Bootstrap draws; 0 for sandwich standard errors.", 0)
    starts: int = option("Starting points of the search.", 3)
    seed: int = options.seed()
    precision: int = options.precision()


@dataclass(frozen=True)
class ImportOptions:
    """Make a case from a map: OpenStreetMap, a GIS layer, or a traffic model's network."""

    source: Any = argument(
        "An .osm.pbf, .gpkg, .shp, .zip, .geojson, .graphml or _net.tntp file, or a GMNS folder."
    )
    _: KW_ONLY
    cities: Source = file("The towns: a table with name, lon, lat and population, or points.")
    out: str | os.PathLike[str] | None = option(
        "A new or empty folder for the case.", None, metavar="FOLDER", kind=Path, absent=...
    )
    layer: str | None = option("Of the roads, where a file has several.", None, metavar="NAME")
    crs: Any = option("Reference system, as EPSG:32737. [the file's]", None, kind=str | None)
    length_unit: str | None = option("km, m, mile or ft. [stated, and checked]", None)
    class_column: str | None = column("The roads' classes. [class, highway, fclass, ...]", None)
    classes: Collection[str] = names(
        "The classes to keep, or all. [those for cars; of an .osm file, motorway to tertiary]",
        metavar="A,B",
        absent=None,
    )
    snap_metres: float = option("Join a loose end to a line within this distance.", 10.0)
    join_crossings: bool = option("Join lines that cross, though one may be a bridge.", False)
    town_km: float = option("Leave out towns farther than this from a road.", 25.0)
    nodes: Any = file("The nodes, where the links name them. [beside TNTP's links]")
    trips: Any = file("An OD matrix: long, square, OMX or TNTP. [beside a model's links]")
    minutes_per_mile: float = option("Cars' running cost, as minutes.", 0.0)
    minutes_per_cent: float = option("What a unit of `toll` weighs, in minutes.", 0.0)
    speed_unit: str | None = option("km/h, mph or m/s. [stated, or as the lengths]", None)
    time_unit: str | None = option("minutes, hours or seconds. [stated, and checked]", None)
    capacity_per: str | None = option("lane or link. [the format's, and checked]", None)
    period: str | None = option("Of a GMNS model, by name or number. [the first]", None)
    period_hours: float | None = option("The length of the trips' period. [the source's]", None)
    turn_bans: bool = option("Honour turn restrictions, by splitting their junctions.", False)


@dataclass(frozen=True)
class InitOptions:
    """Write a case to start from: countries' main roads and towns, or else a US example."""

    folder: str | os.PathLike[str] = argument("A new or empty folder.")
    country: str | None = option(
        "English names or ISO codes, as Peru or KE,UG,RW.", None, kind=list[str], parse=",".join
    )
    example: str = option("With no country: us_corridors, the demo, or us_freeways.", "us_freeways")
    neighbours: bool = option("Add the bordering countries' main roads and largest towns.", False)
