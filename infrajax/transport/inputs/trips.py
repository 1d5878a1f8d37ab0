"""Trips between zones, from a table or from the populations."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from infrajax.data import Table, check_memory
from infrajax.data.matrices import od_pairs
from infrajax.errors import DataWarning, InputError, listing
from infrajax.messages import note, recording, warn
from infrajax.transport.inputs.cities import Cities, Columns, refuse_rows
from infrajax.transport.inputs.names import find_places, place_texts

_LEAST_MINUTES = 10.0  # in the gravity model, or twin towns would make all the trips
_BYTES_A_PAIR = 600


class Trips(NamedTuple):
    zones: np.ndarray  # their nodes
    table: np.ndarray  # for the gravity model, the products of populations
    log_minutes: np.ndarray | None = None


def empty_minutes(graph: sparse.csr_array, zones: np.ndarray, arrivals: np.ndarray) -> np.ndarray:
    """Between zones on empty roads. `arrivals` is the node at which one reaches each node."""
    check_memory(_BYTES_A_PAIR * len(zones) ** 2, f"{len(zones):,} zones", "Merge some zones.")
    blocks = np.array_split(zones, len(zones) * graph.shape[0] // 2**23 + 1)
    return np.vstack([dijkstra(graph, indices=block)[:, arrivals[zones]] for block in blocks])


def _places(table: Table, name: str, cities: Cities, trips: np.ndarray) -> np.ndarray:
    texts = place_texts(table, name)
    nodes = find_places(cities, texts, table.where)
    if (unknown := nodes < 0).any():
        raise InputError(
            f"{table.where(unknown)}: {trips[unknown].sum():,.10g} trips have an unknown place as "
            f"'{name}': {listing(map(repr, dict.fromkeys(texts[unknown])), 5)}. Use the ids or "
            f"names of {cities.label}, or remove these rows."
        )
    return nodes


def _sizes(table: Table, column: Columns, known: dict[str, float]) -> np.ndarray:
    """Each row's PCE: its `pce`, or else its `vehicle`'s size, or else 1."""
    sizes = np.full(len(table), np.nan)
    if column.has(table, "pce"):
        try:
            with recording(private=True):
                sizes = table.numbers(column["pce"], missing=True)
        except InputError as error:
            warn(DataWarning, f"The column '{column['pce']}' is ignored. {error}")
        refuse_rows(table, sizes < 0, "the pce is negative", "Give 0 or more; a car's is 1.")
    if column.has(table, "vehicle"):
        names = pd.Series(table.text(column["vehicle"])).fillna("").str.casefold()
        sizes = np.where(np.isnan(sizes), names.map(known | {"": 1.0}).to_numpy(float), sizes)
        if (unknown := np.isnan(sizes)).any():
            warn(
                DataWarning,
                f"{table.where(unknown)}: {listing(map(repr, names[unknown].unique()), 5)} have no "
                f"known size, and count as cars. Give a `pce`, or use {listing(known)}.",
            )
    return np.nan_to_num(sizes, nan=1)


def read_trips(
    table: Table,
    column: Columns,
    cities: Cities,
    graph: sparse.csr_array,
    arrivals: np.ndarray,
    vehicle_sizes: dict[str, float],
) -> Trips:
    """The OD matrix in PCE. `graph` holds today's roads. Rows for the same OD pair add up."""
    table = table if {"from", "to", "trips"} & set(column) else od_pairs(table)
    table.require(*(column[name] for name in ("from", "to", "trips")))
    trips = table.numbers(column["trips"])
    refuse_rows(table, trips < 0, "the trips are negative", "Give cars a period, 0 or more.")
    if ((sizes := _sizes(table, column, vehicle_sizes)) != 1).any():
        note(
            f"{table.label}: {trips.sum():,.6g} vehicles make {trips @ sizes:,.6g} PCE. Each "
            "counts as that many cars, in volumes, times and gains."
        )
        trips = trips * sizes
    ends = np.column_stack([_places(table, column[end], cities, trips) for end in ("from", "to")])
    if (local := (ends[:, 0] == ends[:, 1]) & (trips > 0)).any():
        note(
            f"{table.where(local)}: {trips[local].sum():,.6g} trips stay at one node, off the "
            "roads."
        )
    if not (trips := trips * ~local).any():
        raise InputError(f"{table.label} has no trips between two places. Add some, or remove it.")
    zones, cells = np.unique(ends, return_inverse=True)
    first, second = cells.reshape(-1, 2).T
    stuck = np.isinf(empty_minutes(graph, zones, arrivals)[first, second]) & (trips > 0)
    if stuck.any():
        journeys = (" to ".join(names) for names in cities.names[ends[stuck][:3]])
        raise InputError(
            f"{table.where(stuck)}: no route serves {trips[stuck].sum():,.10g} trips, such as "
            f"{listing(journeys)}. Add the missing links, check `oneway` and `through`, or remove "
            "these rows."
        )
    matrix = np.zeros((len(zones), len(zones)))
    np.add.at(matrix, (first, second), trips)
    return Trips(zones, matrix)


def gravity(cities: Cities, graph: sparse.csr_array, arrivals: np.ndarray) -> Trips:
    """Between all towns that a road joins."""
    people = cities.frame["population"].to_numpy()
    zones = np.flatnonzero(people > 0)
    minutes = empty_minutes(graph, zones, arrivals)
    joined = np.isfinite(minutes) & ~np.eye(len(zones), dtype=bool)
    if not joined.any():
        raise InputError(
            "total_trips needs populations, in towns that roads join. Or give trips.csv."
        )
    shares = people[zones] / people[zones].sum()
    logs = np.log(np.where(joined, minutes, 0).clip(_LEAST_MINUTES))
    return Trips(zones, joined * np.outer(shares, shares), logs)
