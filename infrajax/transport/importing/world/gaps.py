"""Short gaps in a map that cause long detours between its towns."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from infrajax.numerics.distances import on_sphere

WINDING = 1.3  # a road's length over the straight line's
_FROM_DEAD_END_KM, _BETWEEN_ROADS_KM = 10.0, 0.5  # the widest gaps
_OVER_WATER_KM = 2.0
_LEAST_SAVING_KM, _LEAST_DETOUR = 25.0, 1.15
_WORK = 6_000_000  # towns × nodes


def graph_of(ends: np.ndarray, km: np.ndarray, count: int) -> sparse.csr_array:
    return sparse.csr_array((km + 1e-9, ends.T), shape=(count, count))


def _candidates(
    points: np.ndarray, ends: np.ndarray, is_dry: Callable[[np.ndarray], np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of nodes that are near and not linked, and how far apart they are."""
    xyz, count = on_sphere(points), len(points)
    tree, dead = KDTree(xyz), np.flatnonzero(np.bincount(ends.ravel(), minlength=count) == 1)
    near = tree.query(xyz[dead], 12, distance_upper_bound=_FROM_DEAD_END_KM)[1]
    pairs = np.column_stack([dead.repeat(12), near.ravel()])[near.ravel() < count]
    pairs = np.vstack([pairs, tree.query_pairs(_BETWEEN_ROADS_KM, output_type="ndarray")])
    keys = np.setdiff1d(np.sort(pairs) @ (count, 1), np.sort(ends).astype(np.int64) @ (count, 1))
    pairs = np.column_stack(np.divmod(keys, count))
    km = np.linalg.norm(xyz[pairs[:, 0]] - xyz[pairs[:, 1]], axis=1)
    kept = (pairs[:, 0] != pairs[:, 1]) & ((km < _OVER_WATER_KM) | is_dry(points[pairs].mean(1)))
    return pairs[kept], km[kept]


def bridges(
    points: np.ndarray,
    ends: np.ndarray,
    km: np.ndarray,
    towns: np.ndarray,
    is_dry: Callable[[np.ndarray], np.ndarray],
) -> tuple[np.ndarray, np.ndarray]:
    """The links to add, and their km. `towns` are nodes, largest first.

    Every candidate is offered at a penalty, and is kept if a route between two towns takes it
    and is then much shorter. That finds several gaps in one road too.
    """
    count, (pairs, gaps) = len(points), _candidates(points, ends, is_dry)
    towns = towns[: max(_WORK // count, 30)]
    today = dijkstra(graph_of(ends, km, count), False, towns)[:, towns]
    offered = graph_of(np.vstack([ends, pairs]), np.append(km, _LEAST_SAVING_KM + 3 * gaps), count)
    best, before = dijkstra(offered, False, towns, return_predecessors=True)
    origin, other = np.nonzero(np.triu(today > _LEAST_DETOUR * best[:, towns]))
    node, steps, seen = towns[other], [np.zeros(0, np.int64)], np.zeros(before.shape, bool)
    while len(node):
        previous = before[origin, node]
        onward = (previous >= 0) & ~seen[origin, node]
        seen[origin, node] = True
        steps.append(np.sort(np.column_stack([node, previous])[onward]) @ (count, 1))
        origin, node = origin[onward], previous[onward]
    used = np.isin(pairs @ (count, 1), np.concatenate(steps))
    return pairs[used], WINDING * gaps[used]
