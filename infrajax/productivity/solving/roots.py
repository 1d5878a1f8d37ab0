"""Searching a second stage from many starts, and choosing among its roots."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from infrajax.errors import ConvergenceWarning, InputError, SolverError, listing
from infrajax.estimation.multistart import distinct_solutions, draw_starts
from infrajax.estimation.solvers import Solution
from infrajax.messages import note, warn
from infrajax.numerics.compiling import filter_jit
from infrajax.productivity.inputs.design import Design
from infrajax.productivity.inputs.equations import LINEAR_START
from infrajax.productivity.inputs.settings import Specification
from infrajax.productivity.model.compression import compress, gram_size
from infrajax.productivity.model.estimator import TwoStep
from infrajax.productivity.model.first_stages import Rows, regress
from infrajax.productivity.model.second_stage import MOST_STEPS, descend, root_tolerance
from infrajax.runtime.batch import run_batch

USE_SHARES = (
    "Gross output with flexible materials is often not identified by these moments (Gandhi, "
    "Navarro and Rivers, 2020): use the revenue-share estimator, method 'share' (--method share)."
)
_GRID = 25
_ROWS_JUDGED = 2000
# From a point to the mean elasticities, and those of some rows.
Describe = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


@filter_jit
def _prepare(estimator: TwoStep, weights: Rows, compressed: bool) -> tuple[Any, ...]:
    first, stage, starts = estimator.stages(weights)
    columns = jnp.column_stack([stage.terms, jnp.ones_like(weights)])
    naive = regress(columns, stage.signal, weights)[0][:-1]
    return (
        compress(stage) if compressed else stage,
        starts,
        first.coefficients,
        naive,
        first.converged,
    )


def _descend(item: tuple[Array, Array], stage: Any, most_steps: Array) -> Solution:
    start, held = item
    lower, upper = jnp.where(held, start, -jnp.inf), jnp.where(held, start, jnp.inf)
    return descend(stage, start, lower, upper, most_steps)


@dataclass(frozen=True)
class Search:
    """`minima` lists the distinct solutions, best first, and then the minima that are no roots."""

    chosen: np.ndarray
    minima: pd.DataFrame
    points: np.ndarray
    starts: tuple[Any, Any]
    stage: Any
    chunk_size: int
    linear_terms: tuple[str, ...]

    def surface(self) -> dict[str, Any]:
        """The objective on a grid of two linear coefficients, for a plot.

        Up to two other coefficients are minimised out. More than that are held at the estimate.
        """
        count = len(self.chosen)
        profiled = self.chunk_size > 1 and count <= 4
        axes = list(dict.fromkeys((0, len(self.linear_terms) - 1)))
        near = self.points[np.abs(self.points - self.chosen)[:, axes].max(axis=1) < 2.5]
        low, high = near.min(axis=0).clip(max=0) - 0.15, near.max(axis=0).clip(min=0.85) + 0.15
        steps = _GRID if self.chunk_size > 1 else _GRID // 2
        ticks = [np.linspace(low[n], high[n], steps * 5 if len(axes) == 1 else steps) for n in axes]
        mesh = np.stack(np.meshgrid(*ticks, indexing="ij"), axis=-1)
        starts = np.tile(self.chosen, (mesh[..., 0].size, 1))
        starts[:, axes] = mesh.reshape(-1, len(axes))
        held = np.broadcast_to(np.isin(np.arange(count), axes) | (not profiled), starts.shape)
        found = run_batch(
            _descend,
            (starts, held),
            self.stage,
            np.array(10),
            label="Objective",
            chunk_size=self.chunk_size,
        )
        return {
            "names": [self.linear_terms[n] for n in axes],
            "ticks": ticks,
            "objective": found.objective.reshape(mesh.shape[:-1]).astype(float),
            "points": self.points[:, axes].astype(float),
            "others": "" if count == len(axes) else "minimised" if profiled else "at the estimate",
        }


def search(design: Design) -> Search:
    """Solve the second stage from `spec.starts` points, and choose a root."""
    estimator, technology, spec = design.estimator, design.technology, design.spec
    assert isinstance(estimator, TwoStep) and spec.starts is not None
    size = gram_size(len(technology.second_powers), estimator.powers)
    compressed = size <= 1200 and size**2 <= 25 * len(design.weights)
    stage, warm, *found = _prepare(estimator, design.weights, compressed)
    known, naive, converged = jax.device_get(found)
    if not converged:
        what = "survival probit" if spec.exit_correction else "first stage"
        raise SolverError(f"The {what} did not converge. Lower 'first_stage_degree'.")

    linear = np.array([sum(power) == 1 for power in technology.second_powers])
    chunk_size = 64 if compressed else 1
    for reach, count in ((0.7, spec.starts), (1.5, 4 * spec.starts)):  # wider, if no root turns up
        centre, spread = np.where(linear, LINEAR_START, naive), np.where(linear, reach, reach / 15)
        starts = draw_starts(centre, count, spread=spread, seed=spec.seed).astype(naive.dtype)
        starts[0] = naive
        items = starts, np.zeros(starts.shape, bool)
        ends = run_batch(
            _descend, items, stage, np.array(MOST_STEPS), label="Searching", chunk_size=chunk_size
        )
        solved = ends.converged
        if ends.residuals is not None:
            solved = np.abs(ends.residuals).max(axis=1) <= root_tolerance(naive.dtype)
        if solved.any():
            break

    def describe(point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        judged = slice(None, None, max(1, len(design.sample) // _ROWS_JUDGED))
        coefficients = np.concatenate([known, point])
        return technology.mean_slopes @ coefficients, technology.elasticities(coefficients, judged)

    minima, points, number = choose_root(ends, solved, describe, technology.inputs, spec)
    return Search(
        points[number - 1], minima, points, warm, stage, chunk_size, spec.second_stage_inputs
    )


def choose_root(
    ends: Solution, solved: Any, describe: Describe, inputs: tuple[str, ...], spec: Specification
) -> tuple[pd.DataFrame, np.ndarray, int]:
    """The table of distinct minima, their points, and the number of the chosen root."""
    minima, points = _list_minima(ends, solved, describe, inputs, spec)
    if not solved.any():
        raise SolverError(_no_root(minima, inputs, spec))
    roots = minima[minima["solution"]]
    if (number := spec.root or 1) > len(roots):
        raise InputError(f"'root' is {number}, but the search found only {len(roots)}.")
    minima["chosen"] = minima.index == number
    if ends.residuals is not None and spec.root is None:
        _report_other_roots(roots, inputs)
    return minima, points, number


def _list_minima(
    ends: Solution, solved: Any, describe: Describe, inputs: tuple[str, ...], spec: Specification
) -> tuple[pd.DataFrame, np.ndarray]:
    """Roots rank by how far inside 0 to 1 the firms' most extreme elasticity lies, on average.

    The known false roots give a flexible input an elasticity of one and the others none, so that
    what passes for productivity is that input's price.
    """
    names = [str(n) for n in range(ends.point.shape[1])]
    own = np.isin(inputs, list(set(spec.second_stage_inputs) - set(spec.demand)))
    rows = []
    for is_solution, kept in ((True, solved), (False, ends.converged & ~solved)):
        distinct = distinct_solutions(eqx.tree_at(lambda s: s.converged, ends, kept), names)
        for start, row in distinct.iloc[: None if is_solution else 8].iterrows():
            means, elasticities = describe(np.asarray(ends.point)[start])
            elasticities = elasticities[:, own]
            margin = np.minimum(elasticities, 1 - elasticities).min(axis=1, initial=0.5).mean()
            rank = -margin if is_solution and ends.residuals is not None else row["objective"]
            facts = [is_solution, row["objective"], int(row["starts"]), margin]
            rows.append(((not is_solution, rank), start, [*means, *facts]))
    rows.sort(key=lambda row: row[0])
    columns = [*inputs, "solution", "objective", "starts", "margin"]
    index = pd.RangeIndex(1, len(rows) + 1, name="root")
    minima = pd.DataFrame([row[2] for row in rows], index, columns)
    return minima, np.asarray(ends.point)[np.array([row[1] for row in rows], int)]


def _describe(row: pd.Series, inputs: tuple[str, ...]) -> str:
    return listing(f"{name} {value:.3f}" for name, value in zip(inputs, row, strict=False))


def _no_root(minima: pd.DataFrame, inputs: tuple[str, ...], spec: Specification) -> str:
    best = ""
    if len(minima):
        row = minima.iloc[0]
        best = f" The lowest minimum, {row['objective']:.2g}, is at {_describe(row, inputs)}."
    return (
        f"No start found a root of the second stage.{best} Try more 'starts', a lower "
        "'markov_degree' or fewer inputs."
        + f" {USE_SHARES}"
        * (spec.gross_output and not spec.uses_shares)
    )


def _report_other_roots(roots: pd.DataFrame, inputs: tuple[str, ...]) -> None:
    if len(roots) == 1:
        return
    message = (
        f"The moments have {len(roots)} roots. The one whose elasticities lie furthest inside 0 to "
        f"1 was chosen; the next has {_describe(roots.iloc[1], inputs)}. The table of roots lists "
        "all, and 'root' chooses another."
    )
    if roots["margin"].iloc[0] > 4 * max(roots["margin"].iloc[1], 0):  # a clear choice
        note(message)
    else:
        warn(ConvergenceWarning, message)
