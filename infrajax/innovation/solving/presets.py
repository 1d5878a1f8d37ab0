"""A typical firm of each published industry."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array
from scipy.special import logsumexp

from infrajax.errors import InputError
from infrajax.innovation.inputs.cases import Case
from infrajax.innovation.inputs.published import (
    INDUSTRIES,
    PRODUCTIVITY_RANGE,
    SAMPLE_SIZES,
    published_values,
)
from infrajax.innovation.model.industry import Firms, Grid, group_transitions, solve_industry
from infrajax.innovation.model.parameters import Industry
from infrajax.innovation.solving.stability import check_process, resting_mass
from infrajax.numerics.compiling import jit
from infrajax.options.innovation import CostDistribution

_POINTS = 200


@jit
def _probability(industry: Industry, grid: Grid, gain: Array) -> Array:
    return industry._draws(industry.costs[:, None] * grid.capital).probability(gain)


def _grid_firms(grid: Grid, weights: np.ndarray) -> Firms:
    """A firm at each point of the grid, with each of last year's choices."""
    size = weights.size
    first, before = np.zeros(size, np.int32), np.arange(size) >= size // 2
    place = np.tile(grid.productivity, 2), np.full(size, grid.capital[0]), first, first
    arrays: Any = *place, before, before, np.ones((size, 2), bool), weights.ravel()
    return Firms(*arrays)


def load_preset(
    name: str,
    parameters: Mapping[str, Any] | None = None,
    *,
    ownership: bool = False,
    costs: CostDistribution | None = None,
) -> Case:
    """Young private firms of `log_capital` that never invest, spread as such firms come to be."""
    name = str(name).strip().lower()
    layout, values, own = published_values(name, parameters, ownership, costs)
    groups = np.arange(1.0 + ownership)[:, None][:, :ownership]
    productivity = np.linspace(*PRODUCTIVITY_RANGE, _POINTS)
    axes: Any = productivity, np.array([values["log_capital"]]), groups, groups
    grid, size = Grid(*axes), SAMPLE_SIZES[INDUSTRIES.index(name)]
    vector = pd.Series(values).reindex(layout.names(), fill_value=0.0)
    firms = _grid_firms(grid, np.ones((2, _POINTS)))
    case = Case(name, f" of {name}", size, layout, vector, values, grid, firms, costs=own)
    industry = jax.device_get(case.model()[0])
    if (industry.costs + industry.cost_shifts <= 0).any():
        raise InputError("State-owned firms' costs would not be above zero. Raise their shifts.")

    transitions = jax.device_get(group_transitions(industry, grid))
    mass = resting_mass(transitions.idle[0])
    firms = _grid_firms(grid, np.stack([mass, 0 * mass]))
    check_process(industry, grid, firms, transitions, case.place)
    elasticity = values["demand_elasticity"]
    net = productivity - values["capital_coefficient"] * values["log_capital"]
    level = logsumexp((elasticity - 1) * net, b=mass)
    vector["revenue_intercept"] = np.log(values["mean_profit"] * elasticity) - level
    return replace(case, estimates=vector, firms=firms)


def settle(case: Case) -> Case:
    """The typical firms, spread over productivity and status as their own choices leave them."""
    industry, grid, _ = jax.device_get(case.model())
    transitions = jax.device_get(group_transitions(industry, grid))
    gain = np.asarray(solve_industry(industry, grid, transitions).gain)[0, 0, 0]
    chances = np.asarray(_probability(industry, grid, gain)).reshape(-1, 1)
    idle, investing = (np.tile(one[0], (2, 1)) for one in (transitions.idle, transitions.investing))
    mass = resting_mass(np.hstack([(1 - chances) * idle, chances * investing])).reshape(2, -1)
    if mass.sum(axis=1).min() < 1e-6:
        raise InputError(
            f"At these parameters {'no' if mass[1].sum() < 0.5 else 'every'} firm of {case.name} "
            "invests in the long run, so starters and continuers cannot be compared. Change "
            "'effect' or the costs."
        )
    return replace(case, firms=_grid_firms(grid, mass))
