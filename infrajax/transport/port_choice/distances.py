"""Least-cost paths split by road type, and the hypothetical network that instruments them."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra, minimum_spanning_tree

from infrajax.transport.port_choice.maps import RoadMaps


def _shortest_paths(
    maps: RoadMaps, lengths: np.ndarray, sources: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """By source and node: the distance, and the node before on the path, or else itself."""
    nodes, linked = len(maps.ids), np.flatnonzero(np.isfinite(lengths))
    first, second = maps.ends[linked].T
    graph = csr_array((lengths[linked], (first, second)), (nodes, nodes))
    distance, before = dijkstra(graph, directed=False, indices=sources, return_predecessors=True)
    return distance, np.where(before < 0, np.arange(nodes), before)


def _pairs(maps: RoadMaps, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The pair that links two nodes, or -1 for a node and itself."""
    nodes = len(maps.ids)
    keys = np.minimum(first, second) * nodes + np.maximum(first, second)
    pair = np.searchsorted(maps.ends @ (nodes, 1), keys)  # the pairs are sorted
    return np.where(first == second, -1, pair)


def path_lengths(
    maps: RoadMaps, km: np.ndarray, weights: np.ndarray, origins: np.ndarray, ports: np.ndarray
) -> np.ndarray:
    """Km of each type on the least-cost path, as origins × ports × types; NaN if there is none.

    `km` is one map, types × pairs, and `weights` the cost of a km of each type.
    """
    weighted = weights[:, None] * km
    distance, before = _shortest_paths(maps, weighted.min(axis=0), ports)
    pair = _pairs(maps, before, np.arange(len(maps.ids)))
    used = np.where(np.arange(len(km))[:, None] == weighted.argmin(axis=0), km, 0).T
    lengths = np.vstack([used, np.zeros(len(km))])[pair]
    rows = np.arange(len(ports))[:, None]
    while (before != before[rows, before]).any():  # each pass doubles the links summed
        lengths, before = lengths + lengths[rows, before], before[rows, before]
    lengths[np.isinf(distance)] = np.nan
    return lengths[:, origins].swapaxes(0, 1)


def spanning_tree_map(maps: RoadMaps, major: np.ndarray) -> np.ndarray:
    """The first map, with the least road that joins the major cities in place of its expressways.

    This is the instrument of Faber (2014). The tree is laid along the first map's roads, so that
    the cities on the way can use it. An expressway with no other road beside it stays.
    """
    km, fast = maps.km[0].copy(), maps.fastest_type
    shortest = km.min(axis=0)
    has_other = np.isfinite(np.delete(km, fast, axis=0)).any(axis=0)
    km[fast, has_other] = np.inf
    lengths = np.where(has_other, km.min(axis=0), shortest)

    cities = np.flatnonzero(major)
    distance, before = _shortest_paths(maps, lengths, cities)
    between = np.nan_to_num(distance[:, cities], posinf=0)  # 0 is no edge
    passed = []
    for start, end in zip(
        *minimum_spanning_tree(csr_array(np.triu(between))).nonzero(), strict=True
    ):
        node = cities[end]
        while node != cities[start]:
            passed.append((node, before[start, node]))
            node = before[start, node]
    pairs = _pairs(maps, *np.array(passed, int).reshape(-1, 2).T)
    km[fast, pairs] = lengths[pairs]
    return km
