"""From checked tables to the model's arrays. Here alone is it decided which parts solve a case."""

import dataclasses
from typing import NamedTuple

import numpy as np

from infrajax.data import Source, Table, read_table
from infrajax.errors import InputError, listing
from infrajax.messages import note
from infrajax.options.transport import CaseOptions
from infrajax.transport.inputs import layout as laying
from infrajax.transport.inputs.case import freight_parts, model_settings
from infrajax.transport.inputs.cities import Cities, Columns
from infrajax.transport.inputs.countries.borders import country_names, end_countries
from infrajax.transport.inputs.layout import EveryRoad, Layout
from infrajax.transport.inputs.observed import Activity
from infrajax.transport.inputs.projects.changes import Projects
from infrajax.transport.inputs.projects.edits import FIELD, edited
from infrajax.transport.inputs.roads import Roads, take
from infrajax.transport.inputs.settings import Settings
from infrajax.transport.inputs.vehicles.anchors import read_anchors
from infrajax.transport.inputs.vehicles.cars import has_gravity, read_arrivals, read_cars
from infrajax.transport.inputs.vehicles.nearby import nearby_people
from infrajax.transport.model.congestion import Congested
from infrajax.transport.model.countries import Territory
from infrajax.transport.model.free_flow import FreeFlow
from infrajax.transport.model.road_model import CARS, FREIGHT, RoadModel
from infrajax.transport.model.traffic.local import LEVELS, LocalTraffic


class Inputs(NamedTuple):
    """A case's tables, read and checked."""

    settings: Settings
    cities: Cities
    roads: Roads
    projects: Projects
    every_road: EveryRoad
    activity: Activity | None
    has_vehicles: bool
    sources: dict[str, Source]
    project_table: Table | None
    role: str
    countries: np.ndarray | None  # of each node, by position


def _has_limits(roads: Roads, projects: Projects) -> bool:
    """Whether any road has a capacity. Notes new roads that lack one where most have it."""
    edits, today = projects.edits, roads.today
    built = edited(take(today, edits.link), edits.values)
    free = built.open & ~today.open[edits.link] & np.isinf(built.capacity)
    if free.any() and np.isfinite(today.capacity[today.open]).mean() > 0.5:
        names = listing(projects.names[np.unique(edits.owner[free])], 5)
        note(f"{names}: some new roads have no capacity, and so never fill. Give them one.")
    return bool(np.isfinite(np.append(today.capacity, edits.values[:, FIELD["capacity"]])).any())


def _local_traffic(given: Inputs, layout: Layout, anchored: bool) -> LocalTraffic:
    settings, cities, roads, counts, nearby = given.settings, given.cities, given.roads, None, None
    if settings.in_money and anchored:
        source = given.sources["observed_traffic"]
        observed = None if source is None else read_table(source, "observed_traffic")
        tables = observed, given.project_table, given.role
        counts = read_anchors(*tables, cities, roads, given.projects, layout, settings)
    levels = [k for k, x in settings.values.items() if k.partition(".")[0] in LEVELS.values() and x]
    if levels and not (cities.has_places and cities.population.any()):
        raise InputError(
            f"{listing(levels, 3)} give local traffic from the people who live nearby. Add "
            "cities.csv with lon, lat and population, or drop these settings and give counts."
        )
    if levels:
        nearby = nearby_people(cities, roads, layout)
    return LocalTraffic(settings.vehicles, nearby, counts)


def _territory(given: Inputs, layout: Layout, zones: np.ndarray) -> Territory | None:
    if given.countries is None:
        return None
    names, borrower = country_names(given.cities), given.settings.borrower
    ends = end_countries(given.cities, given.countries, layout.arc_ends)
    of_arc = np.pad(ends, ((0, len(layout.slot) - len(ends)), (0, 0)))
    own = np.asarray(names.index(borrower), np.int32) if borrower else None
    return Territory(of_arc, given.countries[zones], len(names), own)


def _layout(given: Inputs, options: CaseOptions) -> Layout:
    cities, roads, settings = given.cities, given.roads, given.settings
    if given.has_vehicles:
        if options.simplify or options.merge_km is not None:
            note("Traffic needs every road, so the map was not simplified.")
        column = Columns(settings.columns_of("cities"))
        return laying.directed_layout(roads, read_arrivals(cities, given.sources["cities"], column))
    layout = laying.two_way_layout(roads, len(cities.ids))
    if given.activity and laying.wants_simplifying(settings, options.simplify, options.merge_km):
        simplifying = given.every_road, settings, given.activity.ports, options.merge_km
        layout = laying.simplified_layout(layout, cities, *simplifying)
        laying.warn_of_merged_projects(layout, given.projects, len(roads.ends))
    return layout


def assemble(
    given: Inputs, options: CaseOptions, padded: bool, anchored: bool
) -> tuple[RoadModel, Layout, np.ndarray]:
    """The model in NumPy, its layout, and the cars' zones. Counts are read if `anchored`."""
    settings, cities, roads, activity = given.settings, given.cities, given.roads, given.activity
    values, layout = settings.values, _layout(given, options)
    has_cars = given.sources["trips"] is not None or "total_trips" in values
    has_cars |= has_gravity(cities, settings)
    takes_space = has_cars or (activity is not None and "value_per_truck" in values)
    congested = _has_limits(roads, given.projects) and takes_space
    if has_cars or activity is not None:
        all_routes = activity is not None and not settings.cheapest
        padded &= not (congested or layout.simplified)
        layout = laying.with_network(layout, cities, all_routes, padded)
    elif not len(layout.arc_link):
        raise InputError("No road joins two different places. Check the links' 'from' and 'to'.")

    routings, towns = {}, None
    if activity is not None:
        keep_deficit = bool(options.keep_deficit)
        towns, routings[FREIGHT] = freight_parts(cities, layout, activity, settings, keep_deficit)
    zones, trips = read_cars(given.sources["trips"], cities, roads, layout, settings)
    if trips is not None and given.countries is not None:
        trips = dataclasses.replace(trips, country=given.countries[zones])
    if trips is not None:
        routings[CARS] = layout.routing(zones, values.get("trip_sharpness", np.inf) == np.inf)
    model = RoadModel(
        arcs=layout.arcs(roads.today),
        settings=model_settings(settings, activity.gdp if activity else None),
        costs=settings.cost_model,
        routings=dict(sorted(routings.items())),
        assignment=Congested() if congested else FreeFlow(),
        towns=towns,
        trips=trips,
        local=_local_traffic(given, layout, anchored) if given.has_vehicles else None,
        growth=np.ones(()),  # type: ignore[arg-type]
        territory=_territory(given, layout, zones),
    )
    return model, layout, zones
