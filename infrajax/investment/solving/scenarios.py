"""The losses of an economy under several sets of costs, with their slopes for the delta method."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Float
from scipy.linalg import block_diag

from infrajax.errors import ConvergenceWarning, InputError
from infrajax.estimation.primitives import Primitive
from infrajax.estimation.solvers import value_and_jacobian
from infrajax.investment.inputs.settings import Values, as_vector
from infrajax.investment.model.distribution import Economy
from infrajax.investment.model.grids import Resolution
from infrajax.investment.model.headline import output_losses
from infrajax.investment.model.parameters import (
    COSTS,
    NAMES,
    firm_types,
    names_with,
    parameters_with,
)
from infrajax.investment.model.slopes import moving_fields, to_first_order
from infrajax.investment.solving.economies import (
    CASES,
    check_solution,
    picked,
    slopes_of,
    solution_fault,
    solve_cases,
)
from infrajax.messages import progress, warn
from infrajax.runtime.batch import run_step
from infrajax.runtime.executables import brief_work

_ALONE = ("resale loss only", "fixed only")


class Uncertain(NamedTuple):
    """Parameters, and the covariance of those that were estimated."""

    label: str
    values: Values
    cov: pd.DataFrame | None = None
    cost: Primitive | None = None

    def matrix(self, names: tuple[str, ...]) -> np.ndarray:
        cov = pd.DataFrame() if self.cov is None else self.cov
        return cov.reindex(index=names, columns=names, fill_value=0.0).to_numpy(float)


class Comparison(NamedTuple):
    """An economy under its own costs, under each of them alone, and under a benchmark's.

    Each of `quantities` is a loss, then its slopes in the own and in the benchmark's parameters,
    whose covariance is `cov`. It is NaN where there is no solution.
    """

    labels: list[str]
    vectors: Float[np.ndarray, "5 parameters"]
    economies: list[Economy]
    quantities: Float[np.ndarray, "5 types measures 1+2*parameters"]
    cov: Float[np.ndarray, "2*parameters 2*parameters"]
    diagnostics: dict[str, Any]
    resolution: Resolution
    cost: Primitive | None
    with_cost: Bool[np.ndarray, " 5"]  # the cases in which a user's cost applies


def _losses(
    case: tuple[Array, Economy, Economy], types: tuple[int, int], fields: tuple[str, ...]
) -> tuple[Array, Array]:
    def losses(vector: Array) -> Array:
        own = case[1].policy.firm.own_cost
        cost, active = (None, True) if own is None else (own.function, jnp.any(own.active))
        firms = firm_types(parameters_with(cost, vector, active), types)
        return output_losses(to_first_order(firms, *case[1:], fields))

    return value_and_jacobian(losses, case[0])


def _solve_scenarios(
    vectors: np.ndarray,
    cost: Primitive | None,
    active: np.ndarray,
    resolution: Resolution,
    uncertain: list[str],
) -> tuple[Any, Any, list[Economy]]:
    """Each case's losses, their slopes in the `uncertain` parameters at least, and its economy."""
    with progress("Solving"):
        cases = solve_cases(
            [parameters_with(cost, *x) for x in zip(vectors, active, strict=True)], resolution
        )
        if uncertain:
            fields = moving_fields(uncertain, cost)
            items = vectors, cases.economy, slopes_of(cases, resolution, fields)
            with brief_work(True):
                losses, slopes = run_step(_losses, items, resolution.types, fields, usual=CASES)
        else:
            with brief_work(True):
                losses = run_step(output_losses, cases.economy, usual=CASES)
            slopes = np.zeros((*losses.shape, vectors.shape[1]))
    each = [picked(cases.economy, n) for n in range(len(vectors))]
    return losses.astype(float), slopes.astype(float), each


def check_benchmark(cost: Primitive | None, benchmark: Uncertain) -> None:
    if benchmark.cost not in (None, cost):
        raise InputError(
            "The benchmark was fitted with another 'adjustment_cost'. Fit both with the same "
            "function, or compare with a benchmark that has the quadratic."
        )


def compare_costs(own: Uncertain, benchmark: Uncertain, resolution: Resolution) -> Comparison:
    """The cases of Tables 4 to 6. The two samples are taken as independent."""
    check_benchmark(own.cost, benchmark)
    cost, names = own.cost, names_with(own.cost)
    labels = [
        "all three",
        "quadratic only" if cost is None else "smooth only",
        *_ALONE,
        benchmark.label,
    ]
    active = np.array([True, True, False, False, benchmark.cost is not None])
    is_cost, size = np.isin(names, COSTS), len(names)
    kept = np.array([np.ones(size), *(~is_cost + np.eye(size)[:3]), ~is_cost])
    borrowed = np.array([*np.zeros((4, size)), is_cost])
    if benchmark.cost is not None:
        kept[-1, len(NAMES) :], borrowed[-1, len(NAMES) :] = 0, 1
    if benchmark.values == own.values:  # one sample, so its gain is exactly zero
        kept[-1], borrowed[-1] = 1, 0
    theirs = as_vector(own.values | benchmark.values, cost)
    vectors = kept * as_vector(own.values, cost) + borrowed * theirs
    cov = block_diag(own.matrix(names), benchmark.matrix(names))
    uncertain = [name for name, row in zip(2 * names, cov, strict=True) if row.any()]
    losses, slopes, economies = _solve_scenarios(vectors, cost, active, resolution, uncertain)
    diagnostics = check_solution(economies[0])
    parts = (np.where(mask[:, None, None], slopes, 0) for mask in (kept, borrowed))
    quantities = np.concatenate([losses[..., None], *parts], axis=-1)
    for n, economy in enumerate(economies):
        if fault := solution_fault(economy):
            warn(ConvergenceWarning, f"With the costs '{labels[n]}' there is no result. {fault}")
            quantities[n] = np.nan
    return Comparison(
        labels, vectors, economies, quantities, cov, diagnostics, resolution, cost, active
    )
