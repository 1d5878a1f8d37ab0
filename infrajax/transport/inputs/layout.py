"""How the links become arcs, and the network that routes run over, simplified on request."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from infrajax.data import check_memory
from infrajax.errors import InputError, ModelWarning, listing
from infrajax.messages import note, warn
from infrajax.numerics.padding import Fit, round_up, snug
from infrajax.runtime.batch import side_by_side
from infrajax.runtime.padded_sizes import steady_sizes
from infrajax.transport.inputs.cities import Cities
from infrajax.transport.inputs.projects.changes import Projects
from infrajax.transport.inputs.projects.edits import edited
from infrajax.transport.inputs.roads import Links, Roads, combined, stretches_of, take
from infrajax.transport.inputs.settings import Settings
from infrajax.transport.inputs.simplify import Simplified, simplify_network
from infrajax.transport.model.geography import Stretches
from infrajax.transport.model.roads.arcs import Arcs
from infrajax.transport.model.roads.link_costs import TRUCK
from infrajax.transport.model.roads.routes import AllRoutes, CheapestRoutes, Routing
from infrajax.transport.model.routing.cheapest import plan_search
from infrajax.transport.model.routing.network import Network, plan_network
from infrajax.transport.model.routing.ordering import eliminate

_ARRAYS_HELD = 24  # of cities by cities, or on all routes of nodes by cities, in a gradient
_BYTES_A_DETOUR = 40
_UNSIMPLIFIED = "Cheapest routes (route_elasticity = inf) take the map as it is."


class EveryRoad(NamedTuple):
    """Each link once for each type that any scenario gives it, at its shortest."""

    link: np.ndarray
    arcs: Arcs
    lasting: np.ndarray  # whether it is there in every scenario

    def log_weights(self, settings: Settings) -> np.ndarray:
        costs = settings.cost_model.link_costs(self.arcs, settings.arrays(), TRUCK)
        return -settings.sharpness * np.asarray(costs.total())


def every_road(roads: Roads, projects: Projects) -> EveryRoad:
    edits, count = projects.edits, len(roads.ends)
    changed = edited(take(roads.today, edits.link), edits.values)
    arcs = Arcs(*map(np.concatenate, zip(roads.today, changed, strict=True)))
    link = np.append(np.arange(count), edits.link)
    table = pd.DataFrame({"link": link, "type": arcs.type, "km": arcs.km})[arcs.open]
    rows = table.sort_values("km", kind="stable").drop_duplicates(["link", "type"]).index.to_numpy()
    lost = edits.link[~changed.open | (changed.type != roads.today.type[edits.link])]
    return EveryRoad(link[rows], take(arcs, rows), (rows < count) & ~np.isin(link[rows], lost))


@dataclass(frozen=True)
class Layout:
    """Where the user's nodes and links are in the model's arrays, which may be padded."""

    arc_link: np.ndarray  # of each arc
    arc_ends: np.ndarray  # from and to
    slot: np.ndarray  # as in `Routing`, padded
    links: Links | None  # those that the slots stand for, or None if the arcs are directed
    stretches: Stretches | None
    pairs: np.ndarray  # of the user's nodes, or of their `arrivals`
    arrivals: np.ndarray  # the node at which one reaches each: another, if none may pass through
    home: np.ndarray  # the user's node that each was merged into: itself, or -1 if contracted
    simplified: bool = False
    network: Network | None = None  # None if nothing is routed
    fit: Fit = snug
    inhabited: np.ndarray = field(default_factory=lambda: np.zeros(0, int))  # the model's cities
    towns: np.ndarray = field(default_factory=lambda: np.zeros(0, int))  # the same, padded

    @property
    def nodes(self) -> np.ndarray:
        """The user's node behind each of the network's."""
        kept = np.flatnonzero(self.home == np.arange(len(self.home)))
        return np.append(kept, np.arange(len(self.home), self.arrivals.max() + 1))

    @property
    def arc_paths(self) -> np.ndarray:
        """The arcs' ends as routes see them: none goes on from one of the `arrivals`."""
        return np.column_stack([self.arc_ends[:, 0], self.arrivals[self.arc_ends[:, 1]]])

    def per_arc(self, by_link: np.ndarray) -> np.ndarray:
        return np.pad(by_link[self.arc_link], (0, len(self.slot) - len(self.arc_link)))

    def per_link(self, by_arc: ArrayLike, links: int) -> np.ndarray:
        """The sum over each link's arcs."""
        return np.bincount(self.arc_link, np.asarray(by_arc, float)[: len(self.arc_link)], links)

    def arcs(self, by_link: Arcs) -> Arcs:
        """Padding is closed, and has no capacity to fill."""
        arcs = Arcs(*map(self.per_arc, by_link))
        arcs.capacity[len(self.arc_link) :] = np.inf
        arcs.delay_power[len(self.arc_link) :] = 1
        return arcs

    def routing(self, places: np.ndarray, cheapest: bool) -> Routing:
        """Between these of the user's nodes."""
        assert self.network is not None
        origins, ends = np.searchsorted(self.nodes, [places, self.arrivals[places]]).astype(
            np.int32
        )
        search = None
        if cheapest and (origins == ends).all():
            search = plan_search(self.network, origins, fit=self.fit)
        elif cheapest:
            search = plan_search(self.network, np.append(origins, ends), len(origins), self.fit)
        kind = CheapestRoutes if cheapest else AllRoutes
        slot, directed = self.slot.astype(np.int32), self.links is None
        return kind(self.network, slot, origins, ends, search, self.stretches, directed)  # type: ignore[arg-type]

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
    links: Links,
    every: EveryRoad,
    settings: Settings,
    ports: np.ndarray,
    merge_km: float | None,
) -> Simplified:
    """`every.link` is a position among the `links`."""
    count, weights = len(links.ends), every.log_weights(settings)
    km, fixed = np.full(count, np.inf), np.bincount(every.link, every.lasting, count) > 0
    np.minimum.at(km, every.link, every.arcs.km)

    def link_weights(pieces: np.ndarray) -> np.ndarray:
        return combined(pieces[every.link] * weights, every.link, count, False) / pieces

    # Beyond the length at which a link's weight is a twentieth, merging cannot help.
    one_km = every._replace(arcs=every.arcs._replace(km=1 + 0 * weights, extra_cost=0 * weights))
    longest = float(np.log(20) / -one_km.log_weights(settings).max())
    population = cities.population
    size = np.where(population > 0, 1 + population, ports * 0.5)
    simple = simplify_network(links, km, link_weights, longest, fixed, size, merge_km)

    merged = (simple.home >= 0) & (simple.home != np.arange(len(size)))
    unused, towns = simple.unused(count), merged & (population > 0)
    moves = (
        f"{a} into {b}"
        for a, b in zip(cities.names[towns], cities.names[simple.home[towns]], strict=True)
    )
    note(
        f"Simplified {len(size):,} nodes and {count:,} links to "
        f"{(simple.home == np.arange(len(size))).sum():,} and {len(simple.ends):,}. Junctions "
        f"contracted: {(simple.home < 0).sum():,}. Nodes merged, over roads of up to "
        f"{simple.merge_km:.3g} km: {merged.sum():,}, of which {towns.sum():,} inhabited"
        f"{f' ({listing(moves, 5)})' * bool(towns.any())}. Links that no route uses any more: "
        f"{unused.sum():,}. The column `merged_into` of the cities gives each node's fate."
    )
    return simple


def warn_of_merged_projects(layout: Layout, projects: Projects, links: int) -> None:
    assert layout.stretches is not None
    used = layout.per_link(np.isin(layout.slot, layout.stretches.members[:, 1]), links) > 0
    if len(affected := np.unique(projects.edits.owner[~used[projects.edits.link]])):
        warn(
            ModelWarning,
            f"Some roads of {listing(projects.names[affected])} lie inside a merged cluster or on "
            f"a dead end, and count for nothing. {_UNSIMPLIFIED}",
        )


def check_size(cities: Cities, all_routes: bool = False, detours: int = 0) -> None:
    """Refuse a case that cannot fit, as soon as that is known."""
    population = cities.frame["population"].to_numpy()
    inhabited = int((population > 0).sum())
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


def wants_simplifying(settings: Settings, simplify: bool, merge_km: float | None) -> bool:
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


def directed_layout(roads: Links, arrivals: np.ndarray) -> Layout:
    """An arc for each direction of each link."""
    link, ends = roads.arcs()
    path, nodes = np.column_stack([ends[:, 0], arrivals[ends[:, 1]]]), arrivals.max() + 1
    keys, pair = np.unique(np.sort(path) @ (nodes, 1), return_inverse=True)
    pairs, slot = np.column_stack(np.divmod(keys, nodes)), 2 * pair + (path[:, 0] > path[:, 1])
    return Layout(link, ends, slot, None, None, pairs, arrivals, np.arange(len(arrivals)))


def two_way_layout(roads: Links, nodes: int, merge_parallel: bool = True) -> Layout:
    """One arc for each link, which halves the work where no vehicle tells the directions apart."""
    link = np.flatnonzero((roads.ends[:, 0] != roads.ends[:, 1]) | (not merge_parallel))
    slot, links = link, Links(roads.ends, roads.way)
    if merge_parallel:
        keys = 3 * (roads.ends[link] @ (nodes, 1)) + roads.way[link] + 1
        _, first, slot = np.unique(keys, return_index=True, return_inverse=True)
        links = Links(roads.ends[link[first]], roads.way[link[first]])
    (pairs, stretches), home = links.pairs(), np.arange(nodes)
    return Layout(link, roads.ends[link], slot, links, stretches, pairs, home, home)


def simplified_layout(
    layout: Layout,
    cities: Cities,
    every: EveryRoad,
    settings: Settings,
    ports: np.ndarray,
    merge_km: float | None,
) -> Layout:
    assert layout.links is not None
    routed = np.isin(every.link, layout.arc_link)
    slots = layout.slot[np.searchsorted(layout.arc_link, every.link[routed])]
    every = EveryRoad(slots, take(every.arcs, routed), every.lasting[routed])
    simple = _simplified(cities, layout.links, every, settings, ports, merge_km)
    if len(np.unique(simple.home[cities.population > 0])) < 2:
        raise InputError(f"Simplifying merged all cities into one. {_UNSIMPLIFIED}")
    return replace(
        layout, stretches=simple.stretches, pairs=simple.ends, home=simple.home, simplified=True
    )


def _padded(layout: Layout, pairs: int) -> Layout:
    """With closed arcs, idle links and copies of the last town, up to rounder numbers."""
    slot, stretches, towns = layout.slot, layout.stretches, layout.towns
    slot = np.pad(slot, (0, round_up(len(slot) + 1, least=32) - len(slot)))
    if stretches is not None and layout.links is not None:
        count = round_up(len(stretches.pair) + 1, least=32)
        idle = 0, count - len(stretches.pair)
        pair, way = (
            np.pad(stretches.pair, idle, constant_values=pairs - 1),
            np.pad(layout.links.way, idle),
        )
        stretches = stretches_of(
            np.arange(count).repeat(2).reshape(-1, 2), pair, np.ones(count), way
        )
    if len(towns):
        towns = np.pad(towns, (0, round_up(len(towns)) - len(towns)), "edge")
    return replace(layout, slot=slot, stretches=stretches, towns=towns)


def with_network(layout: Layout, cities: Cities, all_routes: bool, padded: bool = False) -> Layout:
    """Plan the routing. A `padded` case compiles nothing anew when a road or a town is added."""
    check_size(cities, all_routes)
    if not len(layout.pairs):
        raise InputError("No road joins two different places. Check the links' 'from' and 'to'.")
    inhabited = np.unique(layout.home[cities.population > 0])
    layout = replace(layout, inhabited=inhabited, towns=inhabited)
    ends = np.searchsorted(layout.nodes, layout.pairs)
    nodes, pairs, fit = len(layout.nodes), len(ends), layout.fit
    if padded:
        nodes, pairs = round_up(nodes), round_up(pairs + 1, least=32)
        layout = _padded(layout, pairs)
        fit = steady_sizes((nodes, pairs, len(layout.towns)))
    elimination = eliminate(nodes, ends)
    check_size(cities, all_routes, elimination.detours)
    network = plan_network(elimination, ends, pairs, side_by_side() > 1, fit)
    return replace(layout, network=network, fit=fit)
