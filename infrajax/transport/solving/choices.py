"""Sets of candidates within a budget: filled in order, listed in full, or changed by swaps."""

import math
from collections.abc import Iterable, Iterator
from itertools import combinations, islice
from typing import NamedTuple

import numpy as np

Choice = frozenset[int]


class Swap(NamedTuple):
    drop: Choice
    add: Choice


class Budget(NamedTuple):
    cost: np.ndarray  # of each candidate
    limit: float
    group: np.ndarray | None = None  # candidates with the same number exclude each other

    def spent(self, choice: Iterable[int]) -> float:
        return math.fsum(self.cost[list(choice)])

    def allows(self, choice: Iterable[int]) -> bool:
        return self.spent(choice := list(choice)) <= self.limit and self.compatible(choice)

    def compatible(self, choice: Iterable[int]) -> bool:
        groups = [] if self.group is None else self.group[list(choice)].tolist()
        return len(set(groups)) == len(groups)

    def fill(self, order: Iterable[int], start: Choice = frozenset(), skip: bool = True) -> Choice:
        """Add candidates in order; one that does not fit is skipped, or ends the list."""
        chosen = set(start)
        left = self.limit - self.spent(chosen)
        for candidate in order:
            if self.cost[candidate] <= left + 1e-9 * self.limit and self.allows(
                chosen | {candidate}
            ):
                chosen.add(int(candidate))
                left = self.limit - self.spent(chosen)
            elif not skip and self.compatible(chosen | {candidate}):
                break
        return frozenset(chosen)

    def by_ratio(self, gains: np.ndarray) -> np.ndarray:
        """The candidates with a gain, by gain over cost."""
        order = np.argsort(-gains / self.cost, kind="stable")
        return order[gains[order] > 0]

    def every_choice(self, most: int) -> list[Choice] | None:
        """All affordable sets, or None if there are more than `most`."""
        cheapest = np.argsort(self.cost, kind="stable").tolist()

        def extend(chosen: tuple[int, ...], first: int) -> Iterator[Choice]:
            yield frozenset(chosen)
            for position in range(first, len(cheapest)):
                if self.spent(larger := (*chosen, cheapest[position])) > self.limit:
                    break
                if self.compatible(larger):
                    yield from extend(larger, position + 1)

        # A set of k has 2^k subsets.
        if len(self.fill(cheapest)) > math.log2(max(most, 1)):
            return None
        choices = list(islice(extend((), 0), most + 1))
        return choices if len(choices) <= most else None


def promising_swaps(budget: Budget, chosen: Choice, gains: np.ndarray) -> list[Swap]:
    """Affordable swaps, best first by the sum of their candidates' `switch_gains`."""
    gains = np.nan_to_num(gains, nan=-np.inf)
    ratio = np.argsort(-gains / budget.cost, kind="stable").tolist()
    weakest = [candidate for candidate in ratio if candidate in chosen]
    outside = [n for n in ratio if n not in chosen and np.isfinite(gains[n])]
    largest = sorted(outside, key=lambda candidate: -gains[candidate])
    useful = [candidate for candidate in outside if gains[candidate] > 0]

    options = []
    for drop in [(), *combinations(weakest[:40], 1), *combinations(weakest[:8], 2)]:
        rest = chosen.difference(drop)
        options += [rest, budget.fill(useful, rest)]
        room = budget.limit - budget.spent(rest)
        for first in [candidate for candidate in largest if budget.cost[candidate] <= room][:4]:
            options.append(budget.fill(useful, rest | {first}))
    # Pairs too: two links of one corridor may be worth little apart.
    for add in [*combinations(outside[:40], 1), *combinations(outside[:12], 2)]:
        kept = budget.fill(reversed(weakest), frozenset(add))
        options += [kept, budget.fill(useful, kept)]
    swaps = [
        Swap(chosen - new, new - chosen)
        for new in dict.fromkeys(options)
        if new != chosen and budget.allows(new)
    ]
    return sorted(swaps, key=lambda swap: -gains[sorted(swap.drop | swap.add)].sum())
