"""Searching from many starts, and listing the distinct answers."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from infrajax.errors import InputError
from infrajax.estimation.solvers import Solution


def check_count(name: str, value: object, least: int) -> None:
    """Refuse a setting that is not a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"'{name}' is {value!r}. Give a whole number of at least {least}.")


def draw_starts(
    start: ArrayLike,
    count: int,
    *,
    lower: ArrayLike = -np.inf,
    upper: ArrayLike = np.inf,
    spread: ArrayLike | None = None,
    seed: int = 0,
) -> np.ndarray:
    """`start`, then a Latin hypercube within `spread` of it and within the bounds.

    With no `spread`, a parameter with two finite bounds ranges over all that lies between them,
    and any other goes up to twice its size, or at least 2, each way.
    """
    check_count("starts", count, 1)
    check_count("seed", seed, 0)
    centre = np.clip(np.asarray(start, float), lower, upper)
    if spread is None:
        boxed = np.isfinite(lower) & np.isfinite(upper)
        spread = np.where(boxed, np.inf, 2 * np.maximum(np.abs(centre), 1))
    low = np.maximum(centre - np.asarray(spread), lower)
    high = np.minimum(centre + np.asarray(spread), upper)
    generator = np.random.default_rng(seed)
    cells = generator.permuted(np.tile(np.arange(count - 1), (len(centre), 1)), axis=1).T
    shares = (cells + generator.random(cells.shape)) / max(count - 1, 1)
    return np.vstack([centre, low + shares * (high - low)])


def distinct_solutions(
    solutions: Solution, names: Sequence[str], *, tolerance: float | None = None
) -> pd.DataFrame:
    """The distinct converged points of a batch of solutions, lowest objective first.

    The index is the position in the batch of the best solution of each kind. The columns are the
    parameters in order, then `objective`, and `starts`, the number that ended there. Points are
    the same if they differ by less than `tolerance` × (1 + size): 1e-4, or 1e-2 in float32.
    """
    points, objectives = np.asarray(solutions.point), np.asarray(solutions.objective)
    if tolerance is None:
        tolerance = 1e-4 if points.dtype == np.float64 else 1e-2
    left = np.flatnonzero(np.asarray(solutions.converged))
    left = left[np.argsort(objectives[left], kind="stable")]
    best, counts = [], []
    while len(left):
        point = points[left[0]]
        same = (np.abs(points[left] - point) <= tolerance * (1 + np.abs(point))).all(axis=1)
        same[0] = True
        best.append(left[0])
        counts.append(same.sum())
        left = left[~same]
    index = pd.Index(best, name="start", dtype=int)
    table = pd.DataFrame(points[index].astype(float), index=index, columns=list(names))
    table.insert(len(names), "objective", objectives[index].astype(float), allow_duplicates=True)
    table.insert(len(names) + 1, "starts", np.array(counts, int), allow_duplicates=True)
    return table
