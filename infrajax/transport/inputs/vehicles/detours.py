"""The other ways that local traffic can take round a link that a project worsens or removes."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from infrajax.numerics.padding import round_up
from infrajax.transport.model.road_model import RoadModel
from infrajax.transport.model.roads.arcs import PAST_THE_END, Arcs, Detours

_FARTHEST = 10.0  # times an open arc's own cost: congestion could hardly make up for more


class Graph:
    """Open arcs at given costs, parallel ones included."""

    def __init__(self, ends: np.ndarray, cost: np.ndarray, is_open: np.ndarray) -> None:
        self.ends, self.cost, nodes = ends, np.where(is_open, cost, np.inf), ends.max() + 1
        self.order = np.argsort(ends[:, 0], kind="stable")
        self.first = np.searchsorted(ends[self.order, 0], np.arange(nodes + 1)).astype(np.int32)
        entries = self.cost[self.order], ends[self.order, 1].astype(np.int32), self.first
        self.matrix = sparse.csr_array(entries, shape=(nodes, nodes))

    def way_round(self, arc: int, limit: float) -> list[int] | None:
        """The cheapest arcs from its start to its end, but itself, within a limit of cost."""
        start, end = self.ends[arc]
        out = slice(self.first[start], self.first[start + 1])
        self.matrix.data[out] = np.where(self.order[out] == arc, np.inf, self.cost[self.order[out]])
        costs, before = dijkstra(self.matrix, indices=start, limit=limit, return_predecessors=True)
        self.matrix.data[out] = self.cost[self.order[out]]
        if np.isinf(costs[end]):
            return None
        steps = []
        while end != start:
            arcs = self.order[self.first[before[end]] : self.first[before[end] + 1]]
            arcs = arcs[(self.ends[arcs, 1] == end) & (arcs != arc)]
            steps.append(int(arcs[self.cost[arcs].argmin()]))
            end = before[end]
        return steps


def worsened(model: RoadModel, before: Arcs, after: Arcs) -> dict[str, np.ndarray]:
    """For each vehicle, which of some arcs are open today and then closed or dearer."""
    assert model.local is not None
    found = {}
    for name in model.local.vehicles:
        old, new = (
            model.costs.link_costs(x, model.settings, name).total() for x in (before, after)
        )
        found[name] = np.asarray(before.open & (~after.open | (new > old)))
    return found


def find_detours(
    model: RoadModel,
    ends: np.ndarray,
    after: Arcs,
    patched: np.ndarray,
    worse: np.ndarray,
    name: str,
) -> tuple[list[tuple[int, int]], np.ndarray, np.ndarray]:
    """One vehicle's `Detours` for the `worse` of the `patched` arcs, on empty roads and unpadded.

    Traffic that keeps to a link though another way is cheaper today leaves it only if it closes.
    """
    steps: list[tuple[int, int]] = []
    offered, preference = np.zeros(len(patched), bool), np.zeros(len(patched))
    if not worse.any():
        return steps, offered, preference
    real = slice(len(ends))
    today, then = (
        Graph(ends, model.costs.link_costs(x, model.settings, name).total()[real], x.open[real])
        for x in (model.arcs, after)
    )
    for row in np.flatnonzero(worse).tolist():
        arc = patched[row]
        if (cheaper := today.way_round(arc, today.cost[arc])) is not None:
            preference[row] = today.cost[arc] - today.cost[cheaper].sum()
        if preference[row] > 0 and after.open[arc]:
            continue
        way = then.way_round(arc, _FARTHEST * then.cost[arc])
        offered[row] = way is not None
        steps += [(row, step) for step in way or ()]
    return steps, offered, preference


def stacked(
    found: list[tuple[list[tuple[int, int]], np.ndarray, np.ndarray]], width: int
) -> Detours:
    longest = round_up(max(len(steps) for steps, _, _ in found), least=256)
    padded = np.full((len(found), longest, 2), PAST_THE_END, np.int32)
    offered, preference = np.zeros((len(found), width), bool), np.zeros((len(found), width))
    for number, (steps, own, dearer) in enumerate(found):
        padded[number, : len(steps)] = np.reshape(steps, (-1, 2))
        offered[number, : len(own)], preference[number, : len(own)] = own, dearer
    return Detours(padded, offered, preference)
