"""From cities and roads to the model's geography, simplified on request."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from infrajax.data import check_memory
from infrajax.errors import InputError, ModelWarning, listing
from infrajax.messages import note, warn
from infrajax.numerics.distances import great_circle_km
from infrajax.transport.case.cities import Cities
from infrajax.transport.case.projects import Projects, Roads
from infrajax.transport.case.settings import Settings
from infrajax.transport.case.simplify import Simplified, simplify_network
from infrajax.transport.costs import Geography
from infrajax.transport.network import build_network

_ARRAYS_HELD = 24  # of nodes by cities, at the peak of a gradient


@dataclass(frozen=True)
class Layout:
    """The geography, and where the user's nodes are in it."""

    geography: Geography
    nodes: np.ndarray  # the user's node behind each of the network's
    home: np.ndarray  # the user's node that each was merged into: itself, or -1 if contracted
    inhabited: np.ndarray  # the user's node behind each of the model's cities
    pieces: np.ndarray  # as in `Stretches`, and 1 where nothing was simplified

    @property
    def city_of(self) -> np.ndarray:
        """The model's city that each of the user's nodes belongs to, or -1."""
        return pd.Index(self.inhabited).get_indexer(self.home)

    def totals(self, values: np.ndarray) -> np.ndarray:
        """Values of the user's nodes, added up by the model's cities."""
        totals, city = np.zeros((len(self.inhabited), *values.shape[1:])), self.city_of
        np.add.at(totals, city[city >= 0], values[city >= 0])
        return totals


def _note_islands(cities: Cities, roads: Roads) -> None:
    population = cities.frame["population"].to_numpy()
    ends, count = roads.ends[np.isfinite(roads.km).any(1)], len(population)
    graph = sparse.coo_array((np.ones(len(ends)), ends.T), shape=(count, count))
    part = connected_components(graph, directed=False)[1]
    islands = (part != np.bincount(part, population).argmax()) & (population > 0)
    if islands.any():
        note(
            f"No road joins {listing(cities.names[islands], 6)} to the main network. Such islands "
            "trade with it by the other mode."
        )
    if junctions := int((population == 0).sum()):
        note(f"Junctions, with no population, take part in routing only: {junctions:,} of them.")


def _simplified(
    cities: Cities,
    roads: Roads,
    projects: Projects,
    settings: Settings,
    ports: np.ndarray,
    merge_km: float | None,
) -> Simplified:
    shortest, kept = roads.km.copy(), np.isfinite(roads.km)
    np.minimum.at(shortest.reshape(-1), projects.row_cell, projects.row_km)
    kept.flat[projects.row_cell[np.isinf(projects.row_km)]] = False
    fixed = kept.any(1)
    population = cities.frame["population"].to_numpy()
    size = np.where(population > 0, 1 + population, ports * 0.5)
    simple = simplify_network(roads.ends, shortest, settings.weight_per_km, fixed, size, merge_km)

    merged = (simple.home >= 0) & (simple.home != np.arange(len(size)))
    unused, towns = simple.unused(len(roads.ends)), merged & (population > 0)
    moves = (
        f"{a} into {b}"
        for a, b in zip(cities.names[towns], cities.names[simple.home[towns]], strict=True)
    )
    note(
        f"Simplified {len(size):,} nodes and {len(roads.ends):,} links to "
        f"{(simple.home == np.arange(len(size))).sum():,} and {len(simple.ends):,}. Junctions "
        f"contracted: {(simple.home < 0).sum():,}. Nodes merged, over roads of up to "
        f"{simple.merge_km:.3g} km: {merged.sum():,}, of which {towns.sum():,} inhabited"
        f"{f' ({listing(moves, 5)})' * bool(towns.any())}. Links that no route uses any more: "
        f"{unused.sum():,}. The column `merged_into` of the cities gives each node's fate."
    )
    affected = np.unique(projects.row_project[unused[projects.row_cell // len(roads.types)]])
    if len(affected):
        warn(
            ModelWarning,
            f"Some roads of {listing(projects.names[affected])} lie inside a merged cluster or on "
            "a dead end, and count for nothing. A smaller --merge-km may keep them.",
        )
    return simple


def check_size(cities: Cities) -> None:
    """Refuse a case that cannot fit, before the work starts."""
    population = cities.frame["population"].to_numpy()
    inhabited = int((population > 0).sum())
    if inhabited < 2:
        raise InputError(f"{cities.label} has fewer than two inhabited cities. Give populations.")
    check_memory(
        8.0 * _ARRAYS_HELD * len(population) * inhabited,
        f"A case of {len(population):,} nodes, {inhabited:,} of them inhabited,",
        "Gather the population into fewer cities: junctions, with no people, cost far less.",
    )


def lay_out(
    cities: Cities,
    roads: Roads,
    projects: Projects,
    settings: Settings,
    ports: np.ndarray,
    simplify: bool,
    merge_km: float | None,
) -> Layout:
    """`ports` flags the nodes through which the case trades with abroad."""
    _note_islands(cities, roads)
    population = cities.frame["population"].to_numpy()
    home, ends, stretches = np.arange(len(population)), roads.ends, None
    if merge_km is not None and not 0 <= merge_km < np.inf:
        raise InputError(f"merge_km is {merge_km:g}. Give a length of 0 km or more.")
    if simplify or merge_km is not None:
        simple = _simplified(cities, roads, projects, settings, ports, merge_km)
        home, ends, stretches = simple.home, simple.ends, simple.stretches
    nodes = np.flatnonzero(home == np.arange(len(home)))
    inhabited, harbours = np.unique(home[population > 0]), np.unique(home[ports])
    if len(inhabited) < 2:
        raise InputError("Simplifying merged all cities into one. Give a smaller --merge-km.")
    terminals = np.concatenate([inhabited, np.setdiff1d(harbours, inhabited)])
    arrays: list = [
        np.searchsorted(nodes, terminals).astype(np.int32),
        pd.Index(terminals).get_indexer(harbours).astype(np.int32),
        great_circle_km(cities.points[inhabited], cities.points[terminals]),
    ]
    network = build_network(len(nodes), np.searchsorted(nodes, ends))
    geography = Geography(network, arrays[0], arrays[1], arrays[2], stretches)
    pieces = np.ones(len(roads.ends)) if stretches is None else np.asarray(stretches.pieces)
    return Layout(geography, nodes, home, inhabited, pieces)
