"""Solving the model at given parameters, and refusing a solution that cannot be used."""

from typing import Any

import jax
import numpy as np

from infrajax.errors import GridWarning, SolverError, listing
from infrajax.investment.model.distribution import MOST_EDGE_MASS, Economy
from infrajax.investment.model.estimator import Model, measure_usable
from infrajax.investment.model.grids import Resolution
from infrajax.investment.model.parameters import Parameters, firm_types
from infrajax.investment.model.slopes import Solved, solve_type, type_slopes
from infrajax.messages import warn
from infrajax.runtime.batch import run_step, stacked

CASES = 4  # that an accelerator's programs are sized for


def picked(cases: Any, which: Any) -> Any:
    """Some of the cases that are stacked along every array's first axis."""
    return jax.tree.map(lambda leaf: leaf[which], cases)


def _for_each_type(function: Any, cases: Any, resolution: Resolution, *shared: Any) -> Any:
    """Arrays are cases by types. The types are one batch, so even one case uses every core."""
    items = jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), cases)
    found = run_step(function, items, resolution, *shared, usual=CASES * resolution.n_types)
    return jax.tree.map(lambda leaf: leaf.reshape(-1, resolution.n_types, *leaf.shape[1:]), found)


def solve_cases(cases: list[Parameters], resolution: Resolution) -> Solved:
    firms = stacked([firm_types(case, resolution.types, np) for case in cases])
    return _for_each_type(solve_type, firms, resolution)


def slopes_of(cases: Solved, resolution: Resolution, fields: tuple[str, ...]) -> Economy:
    return _for_each_type(type_slopes, cases, resolution, fields)


def measure_cases(model: Model, economies: Economy, noises: list[Any]) -> tuple[Any, Any, Any]:
    """Each economy's residuals, the share of its firms trimmed, and whether it is usable."""
    return run_step(measure_usable, (economies, np.array(noises)), model, usual=CASES)


def solution_fault(economy: Economy) -> str:
    """Why a solved economy cannot be used; empty if it can."""
    status, converged, edge = economy.policy.status, economy.converged, economy.edge_mass
    if not converged.all():
        part = "distribution" if status.converged.all() else "firm's problem"
        return (
            f"The {part} did not converge for type {listing(np.flatnonzero(~converged) + 1)} "
            f"(residual {np.max(status.residual):.2g} after {status.steps.max()} improvements). "
            "Try more grid points, double precision, or less extreme growth and costs."
            + " 'adjustment_cost' must be convex at every rate above -1."
            * (economy.policy.firm.own_cost is not None)
        )
    if edge.max() > MOST_EDGE_MASS:
        return (
            f"{edge.max():.0%} of type {edge.argmax() + 1} lies at the edge of its grid of "
            "capital, which drifts without limit. Use less extreme growth and costs."
        )
    return ""


def check_solution(economy: Economy) -> dict[str, Any]:
    """Raise or warn of a bad solution, given in NumPy; return entries for `diagnostics`."""
    if fault := solution_fault(economy):
        raise SolverError(fault)
    edge = economy.edge_mass
    if edge.max() > 1e-4:
        warn(
            GridWarning,
            f"{edge.max():.2%} of type {edge.argmax() + 1} lies at the edge of its grid of "
            "capital, as it has hardly any long-run distribution. Distrust its loss.",
        )
    return {
        "policy_iterations": int(economy.policy.status.steps.max()),
        "bellman_residual": float(economy.policy.status.residual.max()),
        "edge_mass": float(edge.max()),
    }


def solved(parameters: Parameters, resolution: Resolution) -> tuple[Economy, dict[str, Any]]:
    """A checked economy in NumPy, and its diagnostics."""
    economy = picked(solve_cases([parameters], resolution).economy, 0)
    return economy, check_solution(economy)
