"""Searching for the roots of a user's technology, and making it linear at the chosen one."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array

from infrajax.errors import SolverError
from infrajax.estimation.multistart import draw_starts
from infrajax.estimation.solvers import value_and_jacobian
from infrajax.numerics.compiling import filter_jit
from infrajax.productivity.inputs.design import Design
from infrajax.productivity.inputs.equations import pose
from infrajax.productivity.model.equations import Equations, descend_own, tangent
from infrajax.productivity.model.estimator import TwoStep
from infrajax.productivity.model.first_stages import Rows
from infrajax.productivity.model.second_stage import root_tolerance
from infrajax.productivity.model.technology import OwnTechnology, Point
from infrajax.productivity.solving.roots import choose_root
from infrajax.runtime.batch import run_batch

_elasticities = filter_jit(OwnTechnology.elasticities)


@dataclass(frozen=True)
class OwnRoot:
    """`linear` is the estimator made linear at `point`, where `terms` are the rows' derivatives.

    The mean elasticities are `means` there, and have the derivatives `slopes`.
    """

    point: pd.Series
    minima: pd.DataFrame
    equations: Equations
    linear: TwoStep
    terms: np.ndarray
    elasticities: np.ndarray
    means: np.ndarray
    slopes: np.ndarray


@filter_jit
def _at_root(equations: Equations, point: Point, weights: Rows) -> tuple[TwoStep, Array, Any]:
    means = value_and_jacobian(lambda x: equations.technology.mean_elasticities(x, weights), point)
    return *tangent(equations, point, weights), means


def search_own(design: Design) -> OwnRoot:
    """From the user's starting values, and from points around them."""
    posed, spec, rows = pose(design), design.spec, len(design.sample)
    equations, start = jax.device_put(posed.equations), posed.start.to_numpy()
    prepared = filter_jit(Equations.prepare)(equations, design.weights)
    if not prepared.first.converged:
        raise SolverError("The first stage did not converge. Lower 'first_stage_degree'.")
    assert spec.starts is not None
    for reach, count in ((1, spec.starts), (2.5, 4 * spec.starts)):  # wider, if no root turns up
        spread = reach * np.where(start == 0, 0.05, np.abs(start))
        starts = draw_starts(start, count, spread=spread, seed=spec.seed)
        ends = run_batch(descend_own, starts, equations, prepared, label="Searching")
        solved = np.abs(ends.residuals).max(axis=1) <= root_tolerance(ends.point.dtype)
        if solved.any():
            break

    def elasticities(point: np.ndarray) -> np.ndarray:
        return np.asarray(_elasticities(equations.technology, point), float)[:rows]

    def describe(point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return (own := elasticities(point)).mean(axis=0), own

    minima, points, number = choose_root(ends, solved, describe, spec.inputs, spec)
    names = [name for name in posed.start.index if name not in minima]
    minima[names] = pd.DataFrame(points, minima.index, posed.start.index)[names]
    linear, terms, means = _at_root(equations, point := points[number - 1], design.weights)
    return OwnRoot(
        pd.Series(point, posed.start.index),
        minima,
        equations,
        linear,
        np.asarray(terms, float)[:rows],
        elasticities(point),
        *(np.asarray(x, float) for x in means),
    )
