"""A road network's shape, with a plan for eliminating its nodes.

The plan depends only on which pairs of nodes may be linked. It is made once, on the host, and then
runs for any link costs, in either direction and on either kind of routes.
"""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt32

from infrajax.errors import InputError
from infrajax.numerics.padding import Fit, snug
from infrajax.transport.model.routing.ordering import Elimination, eliminate

SWEEP_WIDTH = 8  # neighbours that one step of a sweep sums over
# The first two slots hold the log weights of no connection, and of staying put.
ABSENT, FREE, FIRST_PAIR = 0, 1, 2


class Network(eqx.Module):
    """Pairs of nodes that may be linked, and the plan that finds routes between them.

    Make one with `build_network`. Elimination fills a list of *slots* with log weights: two
    constants, the pairs, and then `width` more in each step. A slot combines a few detours, each
    of which joins two earlier slots. So a step only reads, and writes one block.
    """

    ends: Int[Array, "pairs 2"]
    descends: Bool[Array, " pairs"]  # whether the second end is eliminated first
    detours: Int[Array, "steps 2 terms width"]
    pivot: Int[Array, " slots"]  # for a finished entry, the slot of its owner's loop
    loop: Int[Array, " nodes"]  # the slot of each node's loop
    # Each node's later neighbours and the slots that lead there, last node first.
    sweep_nodes: Int[Array, " rows"]
    sweep_neighbours: Int[Array, "rows sweep_width"]
    sweep_slots: Int[Array, "rows sweep_width"]
    # In the elimination tree, each node's depth and the span of its descendants in preorder.
    depth: Int[Array, " nodes"]
    span: Int[Array, "nodes 2"]
    height: int = eqx.field(static=True)
    block: int = eqx.field(static=True, default=1)  # rows that a sweep takes at once

    @property
    def by_levels(self) -> bool:
        """Whether the plan is for an accelerator, with few and wide steps."""
        return self.block > 1

    @property
    def tie_rank(self) -> Float[Array, " pairs"]:
        """A fixed number from 1 to 2 for each pair. Of equal routes, the least sum is taken."""
        return 1 + (scramble(scramble(self.ends).sum(1, dtype=jnp.uint32)) >> 8) / 2**24


def scramble(numbers: Int[Array, "..."]) -> UInt32[Array, "..."]:
    """A hash of whole numbers, by xorshift and multiplication."""
    bits = jnp.asarray(numbers).astype(jnp.uint32) + np.uint32(1)
    for _ in range(2):
        bits *= np.uint32(0x9E3779B1)
        bits ^= bits >> 15
    return bits


def _ranks(sizes: np.ndarray) -> np.ndarray:
    """0 … size − 1 for each size in turn."""
    return np.arange(sizes.sum()) - np.repeat(sizes.cumsum() - sizes, sizes)


def _by_level(levels: np.ndarray, count: int) -> list[np.ndarray]:
    order = np.argsort(levels, kind="stable")
    return np.split(order, np.bincount(levels, minlength=count).cumsum()[:-1])


class _Steps:
    """The steps planned so far."""

    def __init__(self, elimination: Elimination, pairs: int) -> None:
        entries, detours = len(elimination.owner), elimination.detours
        self.terms = 8 if detours > 8 * entries else 4
        # A level takes two or three rounds, each of which ends with a step that is part empty.
        per_round = (entries + detours // self.terms) // (4 * (int(elimination.level.max()) + 1))
        self.width = 2 ** min(max(3, per_round.bit_length() - 1), 10)
        self.blocks: list[np.ndarray] = []
        self.slots = FIRST_PAIR + pairs

    def combine(self, sizes: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Plan the combination of each run of detours, and give the slot of each result.

        A run too long for one slot fills several, which the next round combines.
        """
        results, open_runs = np.zeros(len(sizes), int), np.arange(len(sizes))
        while len(open_runs):
            parts = -(-sizes // self.terms)
            first, (part, term) = parts.cumsum() - parts, np.divmod(_ranks(sizes), self.terms)
            step, place = np.divmod(np.repeat(first, sizes) + part, self.width)
            block = np.full((step[-1] + 1, 2, self.terms, self.width), ABSENT, np.int32)
            block[step, 0, term, place], block[step, 1, term, place] = left, right
            results[open_runs], longer = self.slots + first, parts > 1
            right = self.slots + np.flatnonzero(np.repeat(longer, parts))
            left, sizes, open_runs = np.full(len(right), FREE), parts[longer], open_runs[longer]
            self.blocks.append(block)
            self.slots += len(block) * self.width
        return results

    def stacked(self, fit: Fit) -> np.ndarray:
        count = sum(map(len, self.blocks))
        idle = fit("steps", max(count, 16)) - count
        padding = np.zeros((idle, 2, self.terms, self.width), np.int32)
        return np.concatenate([*self.blocks, padding])


def _schedule(
    elimination: Elimination, pairs: np.ndarray, room: int, fit: Fit
) -> tuple[np.ndarray, np.ndarray]:
    """The steps that finish all entries, a level of the tree at a time, and each entry's slot."""
    owner, other, level = elimination.owner, elimination.other, elimination.level
    nodes, levels = len(level), int(level.max()) + 1
    keys, steps = owner * nodes + other, _Steps(elimination, room)
    slots, onward = np.full(len(keys), FREE, np.int32), np.flatnonzero(owner != other)
    for arrivals, links in zip(
        _by_level(level[other[onward]], levels), _by_level(level[pairs[:, 0]], levels), strict=True
    ):
        # An entry that arrives at a node makes a detour with itself and its owner's later ones.
        arriving = onward[arrivals]
        counts = elimination.first_entry[owner[arriving] + 1] - arriving
        left = np.repeat(arriving, counts)
        right = left + _ranks(counts)
        targets = np.concatenate([pairs[links] @ (nodes, 1), other[left] * nodes + other[right]])
        order = np.argsort(targets, kind="stable")
        targets = targets[order]
        starts = np.flatnonzero(np.diff(targets, prepend=-1))
        slots[np.searchsorted(keys, targets[starts])] = steps.combine(
            np.diff(starts, append=len(targets)),
            np.concatenate([np.full(len(links), FREE), slots[left]])[order],
            np.concatenate([FIRST_PAIR + links, slots[right]])[order],
        )
    return steps.stacked(fit), slots


def _in_levels(depth: np.ndarray, part: np.ndarray) -> tuple[np.ndarray, int]:
    """A place for each row such that no block holds two depths or two rows of a node; its size."""
    level = np.unique(depth * (part.max() + 1) + part, return_inverse=True)[1]
    sizes = np.bincount(level)
    block = 2 ** (int(sizes.mean()).bit_length() + 1)
    room = -(-sizes // block) * block
    places = np.empty_like(level)
    places[np.argsort(level, kind="stable")] = np.repeat(room.cumsum() - room, sizes) + _ranks(
        sizes
    )
    return places, block


def _sweep_rows(
    elimination: Elimination, slots: np.ndarray, by_levels: bool, fit: Fit
) -> dict[str, Any]:
    order, owner, other = elimination.order, elimination.owner, elimination.other
    onward = np.flatnonzero(owner != other)[::-1]
    part, place = np.divmod(_ranks(np.diff(elimination.first_entry)[::-1] - 1), SWEEP_WIDTH)
    row, starts = np.cumsum(place == 0) - 1, onward[place == 0]
    rows, block = np.arange(len(starts)), 1
    if by_levels and len(starts):
        rows, block = _in_levels(elimination.depth[owner[starts]], part[place == 0])
    count = block * fit("sweeps", max(int(rows.max(initial=0)) // block + 1, 32))
    # Idle rows lead nowhere from the last node, which has no row of its own.
    nodes, (neighbours, leading) = (
        np.full(count, order[-1], np.int32),
        np.zeros((2, count, SWEEP_WIDTH), np.int32),
    )
    nodes[rows] = order[owner[starts]]
    neighbours[rows[row], place], leading[rows[row], place] = order[other[onward]], slots[onward]
    return {
        "sweep_nodes": nodes,
        "sweep_neighbours": neighbours,
        "sweep_slots": leading,
        "block": block,
    }


def plan_network(
    elimination: Elimination,
    ends: np.ndarray,
    pairs: int = 0,
    by_levels: bool = False,
    fit: Fit = snug,
) -> Network:
    """Room is left for `pairs` in all. Sweeps `by_levels` have fewer, wider steps, for a GPU."""
    turn, owner, pairs = elimination.turn, elimination.owner, max(pairs, len(ends))
    detours, slots = _schedule(elimination, np.sort(turn[ends], axis=1), pairs, fit)
    ends = np.pad(ends, ((0, pairs - len(ends)), (0, 0)))
    loops = slots[elimination.first_entry[:-1]]
    pivot = np.full(FIRST_PAIR + len(ends) + detours[:, 0, 0].size, FREE, np.int32)
    pivot[slots] = np.where(owner == elimination.other, FREE, loops[owner])
    arrays: dict = {
        "ends": ends.astype(np.int32),
        "descends": turn[ends[:, 1]] < turn[ends[:, 0]],
        "detours": detours,
        "pivot": pivot,
        "loop": loops[turn],
        "depth": elimination.depth[turn].astype(np.int32),
        "span": elimination.span[turn].astype(np.int32),
    }
    height = fit("height", max(int(elimination.depth.max()) + 1, 8))
    return Network(**arrays, **_sweep_rows(elimination, slots, by_levels, fit), height=height)


def build_network(nodes: int, ends: Int[np.ndarray, "pairs 2"], by_levels: bool = False) -> Network:
    """Plan routing over nodes 0 … `nodes` − 1, where each row of `ends` may be linked.

    List every pair that any scenario links; a pair can have no link in the others. A plan
    `by_levels` has fewer and wider steps, which suits a GPU.
    """
    ends = np.asarray(ends, np.int64).reshape(-1, 2)
    lower, upper = np.sort(ends, axis=1).T
    valid = (lower >= 0) & (lower < upper) & (upper < nodes)
    if not valid.all() or len(np.unique(lower * nodes + upper)) < len(ends):
        raise InputError(f"List each pair once, as two different nodes from 0 to {nodes - 1}.")
    return plan_network(eliminate(nodes, ends), ends, by_levels=by_levels)
