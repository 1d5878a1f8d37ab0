"""What it means to build part of a candidate: where each link's cost starts, and where it ends."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from infrajax.numerics.distances import distance_km
from infrajax.transport.inputs.case import Case
from infrajax.transport.model.relaxation import Relaxation

# How far the log weight of a link falls when a candidate closes it, on all and on cheapest routes.
_WORST_GROWTH = {False: -20.0, True: -0.5}
_MOST_STRETCH = 5.0  # about the other mode's cost over a road's


def _by_road(graph: sparse.csr_array, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The least cost between each two nodes, in either direction."""
    starts, start = np.unique(first, return_inverse=True)
    costs, size = np.zeros(len(first)), max(1, 2**22 // graph.shape[0])
    for low in range(0, len(starts), size):
        rows = (start >= low) & (start < low + size)
        found = dijkstra(graph, directed=False, indices=starts[low : low + size])
        costs[rows] = found[start[rows] - low, second[rows]]
    return costs


def _stretch(
    graph: sparse.csr_array, candidates: np.ndarray, ends: np.ndarray, costs: np.ndarray
) -> np.ndarray:
    """The factor on each link's cost at which its part of a candidate is no better than today.

    It is the same however the candidate is cut into links, and new junctions need no way today.
    """
    keys, local = np.unique(candidates[:, None] * graph.shape[0] + ends, return_inverse=True)
    nodes, local = keys % graph.shape[0], local.reshape(-1, 2)
    own = sparse.csr_array((costs, local.T), shape=(len(keys),) * 2)
    part = connected_components(own, directed=False)[1]
    # Each part is measured from one of its ends that today's roads reach.
    on_road = np.isin(nodes, graph.tocoo().coords)
    order = np.lexsort((np.bincount(local.ravel()), ~on_road, part))
    starts = order[np.unique(part[order], return_index=True)[1]]
    along = dijkstra(own, directed=False, indices=starts, min_only=True)
    today, compared = _by_road(graph, nodes[starts][part], nodes), on_road & (along > 0)
    factor = np.full(len(starts), -np.inf)
    np.maximum.at(factor, part[compared], today[compared] / along[compared])
    return np.where(factor < 0, _MOST_STRETCH, factor.clip(1, _MOST_STRETCH))[part[local[:, 0]]]


def relax_candidates(case: Case) -> Relaxation:
    roads, projects, settings = case.layout.links, case.projects, case.settings
    assert roads is not None
    today, rows = case.link_weights(), []
    for candidate in range(len(projects)):
        then = case.link_weights([candidate])
        links = np.flatnonzero(then != today)
        rows.append((np.full(len(links), candidate), links, then[links]))
    candidates, links, after = map(np.concatenate, zip(*rows, strict=True))
    before, ends, better = today[links], roads.ends[links], after > today[links]
    # Side by side, two very short roads can have a weight above 1.
    graph = roads.graph(np.maximum(-today, 0), len(case.cities.ids))
    with np.errstate(divide="ignore", invalid="ignore"):
        if settings.cheapest:
            best_way = np.where(np.isfinite(before), before, 0)
            if better.any():
                stretch = _stretch(graph, candidates[better], ends[better], -after[better])
                best_way[better] = np.maximum(stretch * after[better], before[better])
            gain = np.maximum(after - best_way, 1e-12)
        else:
            straight = distance_km(*case.cities.points[ends.T])
            by_other_mode = settings.sharpness * settings.values["other_mode_cost"] * straight / 100
            best_way = np.maximum(-np.minimum(_by_road(graph, *ends.T), by_other_mode), before)
            gain = np.logaddexp(0, after + np.log(-np.expm1(before - after)) - best_way)
        loss = np.nan_to_num(after - before).clip(_WORST_GROWTH[settings.cheapest])
    cost = projects.cost / projects.cost.mean()
    return Relaxation(cost, candidates, links, best_way, np.where(better, gain, loss))  # type: ignore[arg-type]
