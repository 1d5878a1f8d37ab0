"""The cars' zones and the sources of their trips."""

import numpy as np

from infrajax.data import Source, read_table
from infrajax.errors import InputError
from infrajax.transport.inputs.cities import Cities, Columns
from infrajax.transport.inputs.layout import Layout
from infrajax.transport.inputs.roads import Links, Roads
from infrajax.transport.inputs.settings import Settings
from infrajax.transport.inputs.trips import gravity, read_trips
from infrajax.transport.model.roads.link_costs import CAR, TRUCK
from infrajax.transport.model.traffic.trips import Trips


def read_arrivals(cities: Cities, source: Source, column: Columns) -> np.ndarray:
    """The node at which one arrives at each node: another, where routes may not pass through."""
    count = len(cities.ids)
    closed = np.arange(count) == cities.world
    if source is not None and column.has(table := read_table(source, "cities"), "through"):
        ends = table.ids(column["id"])[table.flags(column["through"], missing=True) == 0]
        closed |= np.isin(cities.ids, ends)
    return np.where(closed, count + closed.cumsum() - 1, np.arange(count))


def has_gravity(cities: Cities, settings: Settings) -> bool:
    """Whether towns' people travel at `trip_rate`."""
    values = settings.values
    wanted = values.get("trip_rate", 0) > 0 and "total_trips" not in values
    return wanted and (cities.population > 0).sum() > 1


def _vehicle_sizes(settings: Settings) -> dict[str, float]:
    """The PCE of each vehicle that a table of trips may name."""
    values = settings.values
    own = {name.casefold(): values[f"size.{name}"] for name in settings.members("size")}
    sizes = {CAR: 1.0, TRUCK: values.get("truck_size", 2.0)} | own
    # The matrix is multiplied by a car's own size.
    return {name: size / (sizes[CAR] or 1) for name, size in sizes.items()}


def read_cars(
    source: Source, cities: Cities, roads: Roads, layout: Layout, settings: Settings
) -> tuple[np.ndarray, Trips | None]:
    """The zones' nodes, and the trips between them."""
    zones, given, values = np.zeros(0, int), {}, settings.arrays()
    if source is not None or "total_trips" in values:
        model, arrivals = settings.cost_model, layout.arrivals
        hours = model.link_costs(roads.today, values, CAR).total() / model.hour_cost(values, CAR)
        minutes = np.where(roads.today.open, 60 * hours, np.inf)[layout.arc_link]
        path = layout.arc_paths
        graph = Links(path, np.ones(len(path), int)).graph(minutes, arrivals.max() + 1)
        if source is None:
            found = gravity(cities, graph, arrivals)
            given = {"attraction": found.table, "log_minutes": found.log_minutes}
        else:
            column = Columns(settings.columns_of("trips"))
            table = read_table(source, "trips")
            found = read_trips(table, column, cities, graph, arrivals, _vehicle_sizes(settings))
            given = {"table": found.table}
        zones = found.zones
        if cities.world in zones.tolist():
            raise InputError("No car goes to the World. Take its rows out of the trips.")
    if has_gravity(cities, settings):
        listed, zones = zones, np.union1d(zones, np.flatnonzero(cities.population > 0))
        if "table" in given:
            matrix, rows = np.zeros((len(zones),) * 2), np.searchsorted(zones, listed)
            matrix[np.ix_(rows, rows)] = given["table"]
            given["table"] = matrix
        given["population"] = cities.population[zones]
    return zones, Trips(**given) if given else None  # type: ignore[arg-type]
