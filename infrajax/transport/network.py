"""A road network's shape, with a plan for eliminating its nodes one at a time.

The plan depends only on which pairs of nodes may be linked. It is made once, on the host, and
`routing` then runs it for any link costs.
"""

import heapq
from typing import NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Array, Int

from infrajax.errors import InputError

SWEEP_WIDTH = 8  # neighbours that one step of a sweep sums over


class Network(eqx.Module):
    """Pairs of nodes that may be linked, and the plan that sums over routes between them.

    Make one with `build_network`. An *entry* is the weight of a direct connection during
    elimination: first each node's loop to itself, then the pairs, then the shortcuts that
    elimination adds. The last entry is always empty; padding points to it.
    """

    ends: Int[Array, "pairs 2"]
    entry_owner: Int[Array, " entries"]  # the end that is eliminated first
    detours: Int[Array, "steps 3 width"]  # the entry to add to, and the two that it joins
    sweep_nodes: Int[Array, " rows"]
    sweep_neighbours: Int[Array, "rows sweep_width"]
    sweep_entries: Int[Array, "rows sweep_width"]
    # In the elimination tree, each node's depth and the span of its descendants in preorder.
    depth: Int[Array, " nodes"]
    span: Int[Array, "nodes 2"]
    height: int = eqx.field(static=True)


class _Elimination(NamedTuple):
    order: list[int]
    neighbours: list[np.ndarray]  # of each node when its turn comes, in order of elimination


def padded_size(count: int) -> int:
    """The next of a few sizes, so that similar networks share one compiled program."""
    unit = 2 ** max(3, max(count, 1).bit_length() - 3)
    return (count // unit + 1) * unit


def _pad(rows: np.ndarray, filler: int) -> np.ndarray:
    padding = np.full((padded_size(len(rows)) - len(rows), *rows.shape[1:]), filler)
    return np.concatenate([rows, padding], dtype=np.int32)


def _eliminate(nodes: int, ends: np.ndarray) -> _Elimination:
    """Take the node with fewest neighbours each time, which keeps the shortcuts few."""
    linked: list[set[int]] = [set() for _ in range(nodes)]
    for first, second in ends.tolist():
        linked[first].add(second)
        linked[second].add(first)
    queue = sorted((len(others), node) for node, others in enumerate(linked))
    turn = np.full(nodes, -1)
    order: list[int] = []
    while queue:
        degree, node = heapq.heappop(queue)
        if turn[node] >= 0 or degree != len(linked[node]):
            continue
        turn[node] = len(order)
        order.append(node)
        for other in linked[node]:
            linked[other] |= linked[node]
            linked[other] -= {node, other}
            heapq.heappush(queue, (len(linked[other]), other))
    later = [np.fromiter(others, np.int64, len(others)) for others in linked]
    return _Elimination(order, [others[np.argsort(turn[others])] for others in later])


def _tree(elimination: _Elimination) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Depth, preorder span and level above the leaves. A parent is the first later neighbour."""
    order, neighbours = elimination
    nodes = len(order)
    parent = [int(others[0]) if len(others) else nodes for others in neighbours]
    size, level = np.ones(nodes + 1, int), np.zeros(nodes + 1, int)
    for node in order:
        size[parent[node]] += size[node]
        level[parent[node]] = max(level[parent[node]], level[node] + 1)
    depth, start, free = np.full(nodes + 1, -1), np.zeros(nodes, int), np.zeros(nodes + 1, int)
    for node in reversed(order):
        depth[node] = depth[parent[node]] + 1
        start[node] = free[parent[node]]
        free[parent[node]] += size[node]
        free[node] = start[node] + 1
    return depth[:-1], np.stack([start, start + size[:-1]], axis=1), level[:-1]


def _schedule(detours: list[np.ndarray], level: np.ndarray, empty: int) -> np.ndarray:
    """Pack detours into equal steps: a level of the tree at a time, and no entry twice a step."""
    groups = []
    for nodes in np.split(np.argsort(level, kind="stable"), np.cumsum(np.bincount(level))[:-1]):
        work = np.concatenate([detours[node] for node in nodes])
        work = work[np.argsort(work[:, 0], kind="stable")]
        repeat = np.arange(len(work)) - np.searchsorted(work[:, 0], work[:, 0])
        groups += [work[repeat == count] for count in range(repeat.max(initial=-1) + 1)]
    width = 2 ** max(3, (sum(map(len, groups)) // max(len(groups), 1)).bit_length() - 1)
    steps = [group[at : at + width] for group in groups for at in range(0, len(group), width)]
    packed = np.full((padded_size(len(steps)), 3, width), empty, np.int32)
    for row, step in zip(packed, steps, strict=False):
        row[:, : len(step)] = step.T
    return packed


def build_network(nodes: int, ends: Int[np.ndarray, "pairs 2"]) -> Network:
    """Plan routing over nodes 0 … `nodes` − 1, where each row of `ends` may be linked.

    List every pair that any scenario links; a pair can have no link in the others.
    """
    ends = np.asarray(ends, np.int64).reshape(-1, 2)

    def key(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.minimum(first, second) * nodes + np.maximum(first, second)

    given = np.concatenate([np.arange(nodes) * (nodes + 1), key(*ends.T)])
    if len(np.unique(given)) < len(given) or ((ends < 0) | (ends >= nodes)).any():
        raise InputError(f"List each pair once, as two different nodes from 0 to {nodes - 1}.")
    elimination = _eliminate(nodes, ends)
    order, neighbours = elimination
    depth, span, level = _tree(elimination)
    owners = np.repeat(np.arange(nodes), [len(others) for others in neighbours])
    connections = key(owners, np.concatenate(neighbours))
    keys = np.concatenate([given, np.setdiff1d(connections, given)])
    by_key, empty = np.argsort(keys), padded_size(len(keys)) - 1
    sorted_keys = keys[by_key]

    def entry(wanted: np.ndarray) -> np.ndarray:
        return by_key[np.searchsorted(sorted_keys, wanted)].astype(np.int32)

    entry_owner = np.full(empty + 1, empty, np.int32)
    entry_owner[:nodes] = np.arange(nodes)
    entry_owner[entry(connections)] = owners
    own_entries = np.split(entry(connections), np.cumsum(np.bincount(owners, minlength=nodes))[:-1])
    detours = []
    for others, entries in zip(neighbours, own_entries, strict=True):
        left, right = np.triu_indices(len(others))
        targets = entry(key(others[left], others[right]))
        detours.append(np.stack([targets, entries[left], entries[right]], axis=1))

    rows = [(k, at) for k in reversed(order) for at in range(0, len(neighbours[k]), SWEEP_WIDTH)]
    sweep_neighbours = np.zeros((len(rows), SWEEP_WIDTH), int)
    sweep_entries = np.full((len(rows), SWEEP_WIDTH), empty)
    for row, (node, at) in enumerate(rows):
        others = neighbours[node][at : at + SWEEP_WIDTH]
        sweep_neighbours[row, : len(others)] = others
        sweep_entries[row, : len(others)] = own_entries[node][at : at + SWEEP_WIDTH]

    arrays: dict = {
        "ends": ends.astype(np.int32),
        "entry_owner": entry_owner,
        "detours": _schedule(detours, level, empty),
        "sweep_nodes": _pad(np.array([node for node, _ in rows], int), 0),
        "sweep_neighbours": _pad(sweep_neighbours, 0),
        "sweep_entries": _pad(sweep_entries, empty),
        "depth": depth.astype(np.int32),
        "span": span.astype(np.int32),
    }
    return Network(**arrays, height=padded_size(int(depth.max(initial=0)) + 1))
