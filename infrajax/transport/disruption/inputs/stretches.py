"""Stretches of road between junctions or towns, and the ways round them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from infrajax.transport.inputs.case import Case
from infrajax.transport.inputs.vehicles.detours import Graph

_NEARBY = 8.0  # times a typical leg's cost: how far a way round is sought at first


@dataclass(frozen=True)
class Stretches:
    """A leg is one direction of a stretch: twice its number, plus 1 from its second end."""

    ends: np.ndarray  # stretches × 2 nodes
    leg: np.ndarray  # of each arc
    whole: np.ndarray  # whether a leg can be travelled from end to end
    leg_ends: np.ndarray  # as positions among `nodes`
    nodes: np.ndarray  # with those at which one arrives, as in `Layout`

    def __len__(self) -> int:
        return len(self.ends)

    @cached_property
    def members(self) -> sparse.csr_array:
        """Legs × arcs."""
        entries = np.ones(len(self.leg)), (self.leg, np.arange(len(self.leg)))
        return sparse.csr_array(entries, shape=(len(self.whole), len(self.leg)))

    def total(self, per_arc: np.ndarray) -> np.ndarray:
        return self.members @ np.asarray(per_arc, float)[: len(self.leg)]

    def mean(self, per_arc: np.ndarray, weight: np.ndarray | float = 1.0) -> np.ndarray:
        weight = weight + np.zeros(len(per_arc))
        return self.total(weight * per_arc) / self.total(weight).clip(1e-300)

    def graph(self, without: int) -> sparse.csr_array:
        """Which nodes are joined when a stretch is closed."""
        ends = self.leg_ends[self.whole & (np.arange(len(self.whole)) // 2 != without)]
        return sparse.csr_array((np.ones(len(ends)), ends.T), shape=(len(self.nodes),) * 2)

    def ways_round(
        self, cost: np.ndarray, wanted: np.ndarray
    ) -> tuple[sparse.csr_array, np.ndarray]:
        """Legs × the arcs of the cheapest other way between their ends, and which have one."""
        own = self.total(cost)
        graph, found = Graph(self.leg_ends, own, self.whole), np.zeros(len(own), bool)
        nearby, steps = _NEARBY * np.median(own[self.whole]), [np.zeros((0, 2), int)]
        # Where both directions are alike everywhere, the way back is the way out reversed.
        back = np.arange(len(own)) ^ 1
        alike = self.whole.all() and (self.leg_ends[back, ::-1] == self.leg_ends).all()
        if alike := alike and np.allclose(own, own[back], rtol=1e-12, atol=0):
            wanted = (wanted | wanted[back]) & (back % 2 == 1)
        for leg in np.flatnonzero(wanted).tolist():
            way = graph.way_round(leg, 2 * own[leg] + nearby) or graph.way_round(leg, np.inf)
            if way is not None:
                found[leg] = True
                steps.append(np.array([[leg] * len(way), way], int).T)
        pairs = np.vstack(steps)
        if alike:
            pairs, found = np.vstack([pairs, pairs ^ 1]), found | found[back]
        legs = sparse.csr_array((np.ones(len(pairs)), pairs.T), shape=(len(own),) * 2)
        return legs @ self.members, found


def _roads(case: Case) -> tuple[np.ndarray, np.ndarray]:
    """Each arc's road, which the arc opposite shares, and the roads' ends."""
    ends, count = case.layout.arc_ends, len(case.layout.arc_link)
    arcs = pd.DataFrame(np.sort(ends), columns=["first", "second"])
    arcs = arcs.assign(type=case.host.arcs.type[:count], onward=ends[:, 0] < ends[:, 1])
    ordered = arcs.iloc[np.lexsort((case.layout.arc_link, case.host.arcs.km[:count]))]
    arcs["rank"] = ordered.groupby(list(arcs)).cumcount()
    road = arcs.groupby(["first", "second", "type", "rank"]).ngroup().to_numpy()
    return road, np.sort(ends)[np.unique(road, return_index=True)[1]]


def _chains(ends: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each road's chain and the node by which the chain enters it, and the chains' ends."""
    touching: list[list[int]] = [[] for _ in stops]
    for road, pair in enumerate(pairs := ends.tolist()):
        for node in pair:
            touching[node].append(road)
    stops = stops | (np.bincount(ends.ravel(), minlength=len(stops)) != 2)
    chain, entry = np.full(len(ends), -1), np.zeros(len(ends), int)
    found: list[tuple[int, int]] = []
    for start in np.argsort(~stops, kind="stable").tolist():  # a ring has no stop, and comes last
        for road in touching[start]:
            node = start
            if chain[road] >= 0:
                continue
            while True:
                chain[road], entry[road], node = len(found), node, sum(pairs[road]) - node
                if stops[node] or node == start:
                    break
                road = sum(touching[node]) - road
            found.append((start, node))
    return chain, entry, np.array(found)


def connectors(case: Case) -> np.ndarray:
    """The arcs that only tie a town to the map, and so are no roads that could be cut."""
    return (np.array(case.roads.types) == "connector")[case.host.arcs.type]


def find_stretches(case: Case) -> Stretches:
    """They end wherever roads meet, anyone lives, or a journey starts."""
    layout, frame = case.layout, case.cities.frame
    stops = (frame["population"] > 0).to_numpy() | frame["port"].to_numpy(bool)
    stops |= layout.arrivals != np.arange(len(stops))
    stops[case.zones] = True
    stops[layout.arc_ends[connectors(case)]] = True
    road, road_ends = _roads(case)
    chain, entry, ends = _chains(road_ends, stops)
    leg = 2 * chain[road] + (layout.arc_ends[:, 0] != entry[road])
    whole = np.bincount(leg, minlength=2 * len(ends)) == np.bincount(chain).repeat(2)
    travelled = np.column_stack([ends.ravel(), layout.arrivals[ends[:, ::-1].ravel()]])
    nodes = np.union1d(travelled, [*np.flatnonzero(stops), *layout.arrivals[stops]]).astype(int)
    return Stretches(ends, leg, whole, np.searchsorted(nodes, travelled), nodes)
