"""A first result, and tiny inputs for each model function."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from infrajax.innovation.benefits import benefits
from infrajax.innovation.model.costs import Costs
from infrajax.innovation.model.firm import solve_firm
from infrajax.innovation.model.headline import investment_benefits
from infrajax.innovation.model.industry import Firms, Grid, Model, solve_industry
from infrajax.innovation.model.likelihood import estimate_costs, log_likelihoods
from infrajax.innovation.model.parameters import Industry
from infrajax.innovation.model.policies import one_year_subsidies, permanent_subsidies
from infrajax.innovation.model.process import Process, discretise
from infrajax.innovation.results.benefits import Benefits
from infrajax.report.result import as_example


def run(precision: int = 64) -> Benefits:
    """What R&D and patents are worth in the paper's four industries."""
    caveat = "These firms are simulated, at Chen, Zhang and Zi's (2020) estimates for China."
    return as_example(benefits("all", precision=precision), "four Chinese industries", caveat)


def tiny_industry() -> Model:
    """An industry with one kind of outcome, on a grid of 12 by 4, with 12 firm-years."""
    arrays: Any = map(np.array, ([0.0, 0.8, 0.1, -0.5], 0.02, [0.03], [0.8, 0.2], 0.1))
    parameters: dict[str, Any] = {
        "demand_elasticity": np.array(4.0),
        "revenue_intercept": np.array(1.5),
        "capital_coefficient": np.array(-0.03),
        "age_coefficients": np.zeros(1),
        "process": Process(*arrays),
        "process_shifts": np.zeros((0, 3)),
        "costs": np.array([0.6, 0.1]),
        "cost_shifts": np.zeros((0, 2)),
        "discount": np.array(0.9),
    }
    axes: Any = np.linspace(-0.5, 0.5, 12), np.linspace(6, 10, 4), *np.zeros((2, 1, 0))
    rows, first = np.arange(12), np.zeros(12, np.int32)
    states = np.linspace(-0.3, 0.3, 12), 8 + np.cos(rows), first, first, rows % 2 == 1
    firms: Any = *states, states[-1] != (rows % 5 == 0), rows[:, None] % 3 == 0, np.ones(12)
    return Industry(**parameters), Grid(*axes), Firms(*firms)


def _flat(measures: dict[str, Array]) -> Array:
    return jnp.concatenate([jnp.ravel(values) for values in measures.values()])


def probe() -> dict[str, tuple[Callable[..., Array], tuple[Any, ...]]]:
    """Each model function as a function of its first argument, with arguments to try it on."""
    industry, grid, firms = everything = tiny_industry()
    process, points = industry.process, grid.productivity

    def firm(costs: Array, process: Process, points: Array) -> Array:
        transitions = discretise(process, points)
        return solve_firm(jnp.exp(3 * points), Costs(costs, 1.5), transitions, 0.9).value

    def costs(effect: Array, industry: Industry, grid: Grid, firms: Firms) -> Array:
        moved = replace(industry, process=replace(industry.process, effect=effect))
        return estimate_costs(moved, grid, firms).industry.costs

    return {
        "discretise": (lambda *given: discretise(*given).investing, (process, points)),
        "solve_firm": (firm, (np.array([2.0, 0.4]), process, points)),
        "solve_industry": (lambda *given: solve_industry(*given).gain, (industry, grid)),
        "log_likelihoods": (log_likelihoods, everything),
        "estimate_costs": (costs, (process.effect, *everything)),
        "investment_gains": (lambda *given: _flat(investment_benefits(*given)[0]), everything),
        "one_year_subsidies": (
            lambda *given: _flat(one_year_subsidies(*given)[0]),
            (*everything, np.array(0.2)),
        ),
        "permanent_subsidies": (
            lambda *given: _flat(permanent_subsidies(*given)[0]),
            (*everything, np.array(0.2)),
        ),
    }
