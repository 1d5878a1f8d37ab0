"""Simplifying a map for the sum over routes: chains of junctions contracted, close nodes merged.

The original links stay the unit of every input and output. Simplifying only says which runs of
them join which nodes, so a project changes the same roads as before.
"""

import heapq
from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from infrajax.transport.inputs.divergence import spectral_radius
from infrajax.transport.inputs.roads import Links, stretches_of
from infrajax.transport.inputs.routes import SAFE_RADIUS
from infrajax.transport.model.geography import Stretches

_MOST_NEIGHBOURS = 4  # of a junction that is replaced by the ways through it

Run = tuple[int, ...]  # original links, end to end


@dataclass(frozen=True)
class Simplified:
    home: np.ndarray  # the node that each node became; -1 for a junction that was contracted
    ends: np.ndarray  # the pairs that remain
    stretches: Stretches
    merge_km: float

    def unused(self, links: int) -> np.ndarray:
        """Which original links no route uses any more."""
        return ~np.isin(np.arange(links), self.stretches.members[:, 1])


class _Graph:
    """Nodes joined by runs of links. Both ends of a pair share one list of runs."""

    def __init__(self, nodes: int, links: Links, km: np.ndarray, fixed: np.ndarray) -> None:
        self.km, self.fixed, self.way = km, fixed, links.way
        # The ends of one-way links stay, so that such a link is a stretch by itself.
        self.pinned = np.isin(np.arange(nodes), links.ends[links.way != 0])
        self.home = np.arange(nodes)
        self.runs: list[dict[int, list[Run]]] = [{} for _ in range(nodes)]
        for link, (first, second) in enumerate(links.ends.tolist()):
            self.join(first, second, (link,))

    def length(self, run: Run) -> float:
        return float(self.km[list(run)].sum())

    def lasting(self, run: Run) -> bool:
        """Whether the run exists in every scenario."""
        return bool(self.fixed[list(run)].all())

    def join(self, first: int, second: int, run: Run) -> None:
        if first != second:
            self.runs[second][first] = self.runs[first].setdefault(second, [])
            self.runs[first][second].append(run)

    def detach(self, node: int) -> dict[int, list[Run]]:
        runs, self.runs[node] = self.runs[node], {}
        for other in runs:
            del self.runs[other][node]
        return runs

    def contract(self, node: int) -> list[int]:
        """Replace a junction by every way through it. Returns its neighbours."""
        runs = self.detach(node)
        for first, second in combinations(runs, 2):
            for before in runs[first]:
                for after in runs[second]:
                    self.join(first, second, before + after)
        self.home[node] = -1
        return list(runs)

    def absorb(self, node: int, into: int, approach: Run) -> list[int]:
        """Move a node's roads to another, each lengthened by the way between the two."""
        runs = self.detach(node)
        for other, parallel in runs.items():
            for run in parallel:
                self.join(into, other, approach + run)
        self.home[self.home == node] = into
        return list(runs)


def _contract_chains(graph: _Graph, junction: np.ndarray, nodes: list[int]) -> set[int]:
    """Contract junctions that offer no choice. Returns the nodes whose roads changed."""
    touched = set(nodes)
    while nodes:
        node = nodes.pop()
        ways = [len(parallel) for parallel in graph.runs[node].values()]
        # Parallel runs on both sides would multiply.
        if (
            junction[node]
            and graph.home[node] == node
            and (len(ways) < 2 or sorted(ways)[:-1] == [1])
        ):
            neighbours = graph.contract(node)
            nodes += neighbours
            touched.update(neighbours)
    return touched


def _merge_close(
    graph: _Graph, junction: np.ndarray, size: np.ndarray, merge_km: float, allowed: np.ndarray
) -> None:
    """Shortest run first. The runs that a merge lengthens keep it from spreading along a road."""
    queue: list[tuple[float, int, int, Run]] = []

    def look_at(nodes: set[int]) -> None:
        for node in nodes:
            for other, parallel in graph.runs[node].items():
                for run in parallel:
                    if allowed[node] and (km := graph.length(run)) < merge_km:
                        heapq.heappush(queue, (km, min(node, other), max(node, other), run))

    look_at(set(range(len(size))))
    while queue:
        km, first, second, run = heapq.heappop(queue)
        if run not in graph.runs[first].get(second, ()):
            continue
        minor, major = sorted((first, second), key=lambda n: (size[n], len(graph.runs[n]), -n))
        if graph.pinned[minor]:
            continue
        # A merge swallows the other roads between the two, so it spares a project's if it can.
        spares = all(map(graph.lasting, graph.runs[first][second]))
        if spares or (graph.lasting(run) and km < merge_km / 2):
            changed = graph.absorb(minor, major, run)
        elif junction[minor] and sum(map(len, graph.runs[minor].values())) <= _MOST_NEIGHBOURS:
            changed = graph.contract(minor)
        else:
            continue
        look_at(_contract_chains(graph, junction, changed))


def _freeze(graph: _Graph, merge_km: float) -> Simplified:
    pairs = [(a, b) for a, runs in enumerate(graph.runs) for b in sorted(runs) if a < b]
    runs = [(pair, run) for pair, (a, b) in enumerate(pairs) for run in graph.runs[a][b]]
    members = [(number, link) for number, (_, run) in enumerate(runs) for link in run]
    longest = graph.km.copy()
    for _, run in runs:
        longest[list(run)] = np.maximum(longest[list(run)], graph.length(run))
    stretches = stretches_of(
        np.array(members).reshape(-1, 2),
        np.array([pair for pair, _ in runs]),
        np.divide(longest, graph.km, out=np.ones(len(longest)), where=graph.km > 0),
        graph.way[[run[0] for _, run in runs]],
    )
    return Simplified(graph.home.copy(), np.array(pairs, int).reshape(-1, 2), stretches, merge_km)


def stretch_sums(stretches: Stretches, values: np.ndarray) -> np.ndarray:
    """The sum of the links' values along each stretch."""
    stretch, link = np.asarray(stretches.members).T
    return np.bincount(stretch, values[link], len(stretches.pair))


def _crowded(nodes: int, ends: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Where routes multiply too fast. With no such node the radius is safe (Collatz-Wielandt)."""

    def spread(values: np.ndarray) -> np.ndarray:
        return np.bincount(ends.ravel(), (weights[:, None] * values[ends[:, ::-1]]).ravel(), nodes)

    values = np.ones(nodes)
    for _ in range(3):
        values = values + spread(values)
    return spread(values) >= SAFE_RADIUS * values


def simplify_network(
    links: Links,
    km: np.ndarray,
    log_weights: Callable[[np.ndarray], np.ndarray],
    longest: float,
    fixed: np.ndarray,
    size: np.ndarray,
    merge_km: float | None,
) -> Simplified:
    """Contract and merge. With no `merge_km`, merge only where routing needs it.

    `km` is each link's shortest length in any scenario, and `fixed` says whether it exists in all
    of them. `log_weights` gives the links' from their `pieces`. No road over `longest` km is merged
    unasked. `size` ranks the nodes: 0 for a junction; the larger is kept.
    """
    graph = _Graph(len(size), links, km, fixed)
    junction = (size == 0) & ~graph.pinned
    _contract_chains(graph, junction, list(range(len(size))))
    if merge_km is not None:
        _merge_close(graph, junction, size, merge_km, np.ones(len(size), bool))
        return _freeze(graph, merge_km)
    simple = _freeze(graph, 0.0)
    for limit in longest / 1.25 ** np.arange(22, -1, -1):
        pieces = np.asarray(simple.stretches.pieces)
        weights = np.exp(stretch_sums(simple.stretches, log_weights(pieces)))
        by_pair = np.bincount(simple.stretches.pair, weights, len(simple.ends))
        if spectral_radius(len(size), simple.ends, by_pair)[0] < SAFE_RADIUS:
            break
        _merge_close(graph, junction, size, limit, _crowded(len(size), simple.ends, by_pair))
        simple = _freeze(graph, limit)
    return simple
