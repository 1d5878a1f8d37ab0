"""The links of a case, and their graph for SciPy."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from infrajax.transport.inputs.links import LinkRows
from infrajax.transport.model.geography import Stretches
from infrajax.transport.model.roads.arcs import Arcs


@dataclass(frozen=True)
class Links:
    """Links by their ends. They may be parallel, one-way or loops."""

    ends: np.ndarray  # links × 2, sorted
    way: np.ndarray  # as in `LinkRows`

    def pairs(self) -> tuple[np.ndarray, Stretches | None]:
        """The pairs of nodes to route over, and how the links join them if not one each."""
        links = np.flatnonzero(self.ends[:, 0] != self.ends[:, 1])
        ends, pair = np.unique(self.ends[links], axis=0, return_inverse=True)
        if len(ends) == len(self.ends) and not self.way.any():
            return ends, None
        members = np.column_stack([np.arange(len(links)), links])
        return ends, stretches_of(members, pair, np.ones(len(self.ends)), self.way[links])

    def either_way(self) -> "Links":
        return Links(self.ends, 0 * self.way)

    def arcs(self) -> tuple[np.ndarray, np.ndarray]:
        """The link of each direction that may be travelled, and its start and end. No loops."""
        proper = self.ends[:, 0] != self.ends[:, 1]
        onward, back = (np.flatnonzero(proper & (self.way != closed)) for closed in (-1, 1))
        return np.append(onward, back), np.vstack([self.ends[onward], self.ends[back, ::-1]])

    def cheapest_arcs(self, costs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same, sorted by ends, with only the cheapest of parallel arcs. ∞ is no road."""
        link, ends = self.arcs()
        order = np.lexsort((costs[link], ends[:, 1], ends[:, 0]))
        link, ends = link[order], ends[order]
        kept = np.diff(ends, axis=0, prepend=-1).any(1) & np.isfinite(costs[link])
        return link[kept], ends[kept]

    def graph(self, costs: np.ndarray, nodes: int) -> sparse.csr_array:
        """For `scipy.sparse.csgraph`, which takes a stored 0 as a link of no cost."""
        link, ends = self.cheapest_arcs(costs)
        return sparse.csr_array((costs[link], ends.T), shape=(nodes, nodes))


@dataclass(frozen=True)
class Roads(Links):
    """Every link that exists today or with some project.

    A two-way row becomes two one-way links where any row between its nodes is one-way.
    """

    today: Arcs  # by link, in NumPy
    rows: LinkRows  # today's, as the user gave them
    row: np.ndarray  # of each link; −1 for one that a project builds
    source: np.ndarray  # its row of the user's links, or of the projects
    types: list[str]

    @property
    def km(self) -> np.ndarray:
        """Today's, and infinite where there is no road yet."""
        return np.where(self.today.open, self.today.km, np.inf)


def take(arcs: Arcs, rows: np.ndarray) -> Arcs:
    return Arcs(*(values[rows] for values in arcs))


def people_cut_off(before: np.ndarray, after: np.ndarray, population: np.ndarray) -> float:
    """Those who lose the way to or from the most populous part of their network, given its arcs."""
    people, nodes = np.nan_to_num(population), len(population)
    graphs = (
        sparse.csr_array((np.ones(len(x)), x.T), shape=(nodes, nodes)) for x in (before, after)
    )
    old, new = (connected_components(graph, connection="strong")[1] for graph in graphs)
    parts, part = np.unique(old.astype(np.int64) * nodes + new, return_inverse=True)
    largest = np.zeros(nodes)
    np.maximum.at(largest, parts // nodes, np.bincount(part, people))
    return float((np.bincount(old, people, nodes) - largest).sum())


def halved(rows: LinkRows) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each link's row, pair of nodes and direction. See `Roads`."""
    pair = rows.ends @ (rows.ends.max(initial=0) + 1, 1)
    split = np.isin(pair, pair[rows.way != 0]) & (rows.way == 0)
    row = np.append(np.arange(len(pair)), np.flatnonzero(split))
    return row, pair[row], np.append(np.where(split, 1, rows.way), np.full(split.sum(), -1))


class Placement(NamedTuple):
    """Rows of several scenarios on shared links, each of which holds one road of each type."""

    links: Links
    row: np.ndarray
    link: np.ndarray  # of each of these rows
    extra_cost: np.ndarray  # of each link


def stretches_of(
    members: np.ndarray, pair: np.ndarray, pieces: np.ndarray, way: np.ndarray
) -> Stretches:
    is_open = np.column_stack([way >= 0, way <= 0]) if way.any() else None
    arrays: list = [members.astype(np.int32), pair.astype(np.int32), pieces, is_open]
    return Stretches(*arrays)


def combined(log_weights: np.ndarray, link: np.ndarray, count: int, cheapest: bool) -> np.ndarray:
    """The log weight of the parallel roads in each link, and −∞ where it has none."""
    combined = np.full(count, -np.inf)
    (np.maximum if cheapest else np.logaddexp).at(combined, link, log_weights)
    return combined


def place_rows(rows: LinkRows, scenario: np.ndarray) -> Placement:
    """Give each row its link. Rows of different scenarios share links, and those of one do not."""
    row, pair, way = halved(rows)
    roads = pd.DataFrame({"pair": pair, "way": way, "extra_cost": rows.extra_cost[row]})
    roads = roads.assign(type=rows.type[row], km=rows.km[row], scenario=scenario[row])
    place = ["pair", "way", "extra_cost"]
    by_length = roads.sort_values("km", kind="stable")
    roads["rank"] = by_length.groupby([*place, "type", "scenario"]).cumcount()
    link = roads.groupby([*place, "rank"]).ngroup().to_numpy()
    first = np.unique(link, return_index=True)[1]
    return Placement(
        Links(rows.ends[row[first]], way[first]), row, link, rows.extra_cost[row[first]]
    )
