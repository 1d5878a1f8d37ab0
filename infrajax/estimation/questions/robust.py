"""Confidence sets that hold under weak identification (Stock and Wright, 2000).

A value of one parameter is in the set if the continuously updated objective S, minimised over the
others, is below its critical value. In linear IV this is Anderson and Rubin's test. The set is
found on a grid that reaches a million standard errors, and each of its ends is then refined.
"""

from typing import NamedTuple

import numpy as np

from infrajax.estimation.questions.criterion import Criterion, Minima

Pieces = list[tuple[float, float]]

# In standard errors from the estimate.
_GRID = (0.5, 1, 1.5, 2, 2.5, 3, 4, 5, 6.5, 8, 10, 13, 17, 22, 30, 45, 70, 120, 300, 1e3, 1e4, 1e6)
_SPARSE_GRID = (2.5, 5, 12, 40, 1e3, 1e6)


class _Trial(NamedTuple):
    point: np.ndarray
    statistic: float


class _Line:
    """The trials along one parameter, by its value."""

    def __init__(self, criterion: Criterion, position: int, critical: float) -> None:
        self.criterion, self.position, self.critical = criterion, position, critical
        self.error, self.slopes = criterion.line(position)
        self.trials: dict[float, _Trial] = {}

    def accepts(self, value: float) -> bool:
        return bool(self.trials[value].statistic <= self.critical)

    def record(self, found: Minima) -> None:
        for point, statistic in zip(found.points, found.values, strict=True):
            old = self.trials.get(value := float(point[self.position]))
            if old is None or np.isnan(old.statistic) or statistic < old.statistic:
                self.trials[value] = _Trial(point, statistic)

    def run(self, starts: list[np.ndarray]) -> None:
        if starts:
            held = np.full(len(starts), self.position)
            self.record(self.criterion.minimise(np.array(starts), held, robust=True))

    def moved(self, point: np.ndarray, value: float, along: float = 1.0) -> np.ndarray:
        start = point + along * self.slopes * (value - point[self.position])
        start[self.position] = value
        return start

    def at(self, errors: float) -> float:
        value = self.criterion.point[self.position] + errors * self.error
        return float(value.clip(*self.criterion.bounds[:, self.position]))

    def crossings(self) -> list[tuple[float, float]]:
        """Neighbouring values of which the first is accepted and the second is not."""
        values = sorted(self.trials)
        pairs = zip(values[:-1] + values[1:], values[1:] + values[:-1], strict=True)
        return [pair for pair in pairs if self.accepts(pair[0]) and not self.accepts(pair[1])]

    def scan(self) -> None:
        """The whole grid; for a costly model, outward only until a value is rejected."""
        centre = self.criterion.point
        if not self.criterion.costly:
            values = {self.at(sign * reach) for reach in (0, *_GRID) for sign in (-1, 1)}
            self.run([self.moved(centre, value) for value in sorted(values)])
            return
        for reach in _SPARSE_GRID:
            ends = {-1: min(self.trials), 1: max(self.trials)}
            self.run(
                [
                    self.moved(self.trials[end].point, self.at(sign * reach))
                    for sign, end in ends.items()
                    if self.accepts(end) and sign * (self.at(sign * reach) - end) > 0
                ]
            )

    def follow_valley(self) -> None:
        """Retry each rejected neighbour from the accepted side, in case its search got stuck."""
        tried: set[tuple[float, float]] = set()
        while fresh := [pair for pair in self.crossings() if pair not in tried]:
            tried.update(fresh)
            self.run([self.moved(self.trials[inside].point, out, 0) for inside, out in fresh])

    def refine(self) -> None:
        """False position on √S, which is nearly linear, with a halving every third round."""
        tolerance = 1e-2 if self.criterion.costly else 1e-7
        for number in range(6 if self.criterion.costly else 60):
            starts = []
            for inside, outside in self.crossings():
                near, far = (self.gap(value) for value in (inside, outside))
                is_narrow = abs(outside - inside) < tolerance * self.error
                if np.fmin(-near, far) > tolerance and not is_narrow:
                    halves = number % 3 == 2 or np.isnan(far)
                    share = 0.5 if halves else near / (near - far)
                    first, second = self.trials[inside].point, self.trials[outside].point
                    start = first + share * (second - first) * ~np.isnan(far)
                    starts.append(self.moved(start, inside + share * (outside - inside), 0))
            if not starts:
                return
            self.run(starts)

    def gap(self, value: float) -> float:
        return np.sqrt(self.trials[value].statistic) - np.sqrt(self.critical)

    def pieces(self) -> Pieces:
        ends = []
        for inside, outside in self.crossings():
            near, far = self.gap(inside), self.gap(outside)
            ends.append(inside + (outside - inside) * np.nan_to_num(near / (near - far)))
        limits = self.criterion.bounds[:, self.position]
        for value, limit in zip((min(self.trials), max(self.trials)), limits, strict=True):
            ends += [limit] * self.accepts(value)
        ends = sorted(map(float, ends))
        return list(zip(ends[::2], ends[1::2], strict=True))


def robust_sets(criterion: Criterion, names: list[str], level: float) -> dict[str, Pieces]:
    """Each parameter's set, as intervals in rising order. An empty set rejects the model."""
    critical = criterion.critical_value(level)
    best = criterion.minimise(criterion.point[None], np.array([-1]), robust=True)
    sets = {}
    for name in names:
        line = _Line(criterion, criterion.names.index(name), critical)
        line.record(best)
        line.scan()
        if len(criterion.estimate) > 1 and not criterion.costly:
            line.follow_valley()
        line.refine()
        sets[name] = line.pieces()
    return sets
