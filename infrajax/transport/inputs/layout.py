"""From cities and roads to the model's geography, simplified on request."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from infrajax.data import check_memory
from infrajax.errors import InputError, ModelWarning, listing
from infrajax.messages import note, warn
from infrajax.numerics.distances import great_circle_km
from infrajax.numerics.padding import round_up, snug
from infrajax.runtime.batch import side_by_side
from infrajax.runtime.padded_sizes import steady_sizes
from infrajax.transport.inputs.cities import Cities
from infrajax.transport.inputs.projects.changes import Projects
from infrajax.transport.inputs.roads import Roads
from infrajax.transport.inputs.settings import Settings
from infrajax.transport.inputs.simplify import Simplified, simplify_network
from infrajax.transport.model.geography import Geography
from infrajax.transport.model.routing.cheapest import plan_search
from infrajax.transport.model.routing.network import plan_network
from infrajax.transport.model.routing.ordering import eliminate

_ARRAYS_HELD = 24  # of cities by cities, or on all routes of nodes by cities, in a gradient
_BYTES_A_DETOUR = 40
_UNSIMPLIFIED = "Cheapest routes (route_elasticity = inf) take the map as it is."


@dataclass(frozen=True)
class Layout:
    """The geography, and where the user's nodes are in it."""

    geography: Geography
    nodes: np.ndarray  # the user's node behind each of the network's
    home: np.ndarray  # the user's node that each was merged into: itself, or -1 if contracted
    inhabited: np.ndarray  # the user's node behind each of the model's cities, but the spare ones
    pieces: np.ndarray  # as in `Stretches`, and 1 where nothing was simplified
    simplified: bool

    @property
    def city_of(self) -> np.ndarray:
        """The model's city that each of the user's nodes belongs to, or -1."""
        return pd.Index(self.inhabited).get_indexer(self.home)

    def totals(self, values: np.ndarray) -> np.ndarray:
        """Values of the user's nodes, added up by the model's cities."""
        totals, city = np.zeros((len(self.inhabited), *values.shape[1:])), self.city_of
        np.add.at(totals, city[city >= 0], values[city >= 0])
        return totals


def _simplified(
    cities: Cities,
    roads: Roads,
    projects: Projects,
    settings: Settings,
    ports: np.ndarray,
    merge_km: float | None,
) -> Simplified:
    shortest, kept = projects.km_with_all_added(roads.km), np.isfinite(roads.km)
    kept.flat[projects.cell[np.isinf(projects.cell_km)]] = False
    fixed = kept.any(1)
    population = cities.frame["population"].to_numpy()
    size = np.where(population > 0, 1 + population, ports * 0.5)
    simple = simplify_network(roads, shortest, settings, fixed, size, merge_km)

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
    affected = np.unique(projects.cell_project[unused[projects.cell // len(roads.types)]])
    if len(affected):
        warn(
            ModelWarning,
            f"Some roads of {listing(projects.names[affected])} lie inside a merged cluster or on "
            f"a dead end, and count for nothing. {_UNSIMPLIFIED}",
        )
    return simple


def check_size(cities: Cities, all_routes: bool = False, detours: int = 0) -> None:
    """Refuse a case that cannot fit, as soon as that is known."""
    population = cities.frame["population"].to_numpy()
    inhabited = int((population > 0).sum())
    if inhabited < 2:
        raise InputError(f"{cities.label} has fewer than two inhabited cities. Give populations.")
    rows = len(population) if all_routes else inhabited
    remedy = "Gather the population into fewer cities: junctions, with no people, cost far less."
    if rows > inhabited:
        remedy += " Cheapest routes (route_elasticity = inf) need far less memory than all routes."
    if detours:
        remedy += " Leave out the smallest streets."
    check_memory(
        8.0 * _ARRAYS_HELD * rows * inhabited + _BYTES_A_DETOUR * detours,
        f"A case of {len(population):,} nodes, {inhabited:,} of them inhabited,",
        remedy,
    )


def _wants_simplifying(settings: Settings, simplify: bool, merge_km: float | None) -> bool:
    if merge_km is not None and not 0 <= merge_km < np.inf:
        raise InputError(f"merge_km is {merge_km:g}. Give a length of 0 km or more.")
    if not simplify and merge_km is None:
        return False
    if settings.cheapest:
        note("Cheapest routes take the map as it is, so it was not simplified.")
        return False
    warn(
        ModelWarning,
        "On all routes the answer depends on the drawing of the map, and simplifying redraws it. "
        "With route_elasticity = inf it depends on the roads alone.",
    )
    return True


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
    check_size(cities, all_routes=not settings.cheapest)
    population = cities.frame["population"].to_numpy()
    home, (ends, stretches, pairs) = np.arange(len(population)), roads.pairs_with_room()
    if simplified := _wants_simplifying(settings, simplify, merge_km):
        simple = _simplified(cities, roads, projects, settings, ports, merge_km)
        home, ends, stretches = simple.home, simple.ends, simple.stretches
        pairs = len(ends)
    nodes = np.flatnonzero(home == np.arange(len(home)))
    inhabited, harbours = np.unique(home[population > 0]), np.unique(home[ports])
    if len(inhabited) < 2:
        raise InputError(f"Simplifying merged all cities into one. {_UNSIMPLIFIED}")
    if not len(ends):
        raise InputError("No road joins two different places. Check the links' 'from' and 'to'.")
    # Spare towns, where the last one is, leave room for a few more.
    towns = np.pad(inhabited, (0, round_up(len(inhabited)) - len(inhabited)), "edge")
    towns = towns if roads.spare else inhabited
    terminals = np.concatenate([towns, np.setdiff1d(harbours, inhabited)])
    ends, terminal_nodes = np.searchsorted(nodes, ends), np.searchsorted(nodes, terminals)
    elimination = eliminate(round_up(len(nodes)) if roads.spare else len(nodes), ends)
    check_size(cities, not settings.cheapest, elimination.detours)
    fit = steady_sizes((len(elimination.order), pairs, len(towns))) if roads.spare else snug
    network = plan_network(elimination, ends, pairs, side_by_side() > 1, fit)
    parts: list = [
        terminal_nodes.astype(np.int32),
        (terminals[:, None] == harbours).argmax(0).astype(np.int32),
        great_circle_km(cities.points[towns], cities.points[terminals]),
        stretches,
        roads.extra_cost if roads.extra_cost.any() else None,
        plan_search(network, terminal_nodes, fit=fit) if settings.cheapest else None,
    ]
    pieces = np.ones(len(roads.ends)) if stretches is None else np.asarray(stretches.pieces)
    return Layout(Geography(network, *parts), nodes, home, inhabited, pieces, simplified)
