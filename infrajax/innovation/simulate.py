"""Panels of firms that behave as the model says."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np
import pandas as pd

from infrajax.errors import InputError
from infrajax.estimation.multistart import check_count
from infrajax.innovation.inputs.cases import Case
from infrajax.innovation.inputs.published import OWNERSHIP
from infrajax.innovation.model.industry import Firms, group_transitions, solve_industry
from infrajax.innovation.model.process import outcome_states
from infrajax.innovation.model.simulator import next_year
from infrajax.innovation.solving.measuring import require_solved
from infrajax.innovation.solving.presets import load_preset
from infrajax.options.innovation import AGE_BREAKS, CostDistribution
from infrajax.runtime.precision import computation

_SETTLING_YEARS = 40
_FIRST_YEAR = 2001
_REVENUE_NOISE = 0.1
_CAPITAL_REACH = 5.0  # log capital stays this near its mean


def _yearly_tables(
    case: Case, count: int, state_share: float, levels: np.ndarray, random: np.random.Generator
) -> Iterator[pd.DataFrame]:
    """`levels` holds each year's effect on revenue, and on materials relative to revenue."""
    (industry, grid, _), middle = jax.device_get(case.model()), case.known["log_capital"]
    transitions = group_transitions(industry, grid)
    sizes: Any = np.linspace(max(middle - _CAPITAL_REACH, middle / 10), middle + _CAPITAL_REACH, 10)
    grid = replace(grid, capital=sizes)
    solution = solve_industry(industry, grid, transitions)
    require_solved(np.asarray(solution.status.converged), case.place)

    own = industry._draws(industry.costs).distribution
    owned = (random.random(count) < state_share).astype(int)
    usual_size, growth = random.normal(middle, 1.2, count), np.zeros(count)
    first_age = random.lognormal(2.4, 0.9, count).astype(int).clip(max=120)
    idle = np.zeros(count, bool)
    start: Any = growth, growth, owned, owned, idle, idle, np.zeros((count, 2), bool), growth + 1
    firms, cost_share = Firms(*start), 1 - 1 / industry.demand_elasticity
    for year in range(-_SETTLING_YEARS, len(levels)):
        state = random.choice(4, count, p=industry.process.probabilities.clip(0))
        shocks, growth = random.standard_normal(count), random.normal(0.8 * growth, 0.25)
        costs = random.weibull(case.known["cost_shape"] if own is None else 1, count)
        draws = outcome_states(2)[state], shocks, costs if own is None else own.quantile(costs)
        capital, age = (usual_size + growth).clip(sizes[0], sizes[-1]), first_age + max(year, 0)
        aged: Any = {"capital": capital, "age": np.searchsorted(AGE_BREAKS, age, side="right")}
        firms = replace(firms, **aged)
        firms, usual = jax.device_get(next_year(industry, grid, firms, solution.gain, *draws))
        if year < 0:
            continue

        planned = usual + levels[year, 0]
        revenue = np.exp(random.normal(planned, _REVENUE_NOISE))
        columns = {
            "id": np.arange(count),
            "year": _FIRST_YEAR + year,
            "industry": case.name,
            "revenue": revenue,
            "materials": 0.6 * np.exp(planned + levels[year, 1]),
            "variable_cost": revenue * cost_share * random.uniform(0.9, 1.1, count),
            "capital": np.exp(capital),
            "age": age,
            **({OWNERSHIP: owned} if state_share else {}),
            "rd": firms.invests.astype(int),
            **dict(zip(case.layout.outcomes, firms.outcomes.T.astype(int), strict=True)),
            "productivity": firms.productivity,
        }
        yield pd.DataFrame(columns)


def simulate(
    firms: int = 3000,
    years: int = 7,
    *,
    industries: str | Sequence[str] = "pharmaceutical",
    state_share: float = 0.0,
    parameters: Mapping[str, float] | None = None,
    seed: int = 0,
    costs: CostDistribution | None = None,
) -> pd.DataFrame:
    """A balanced panel with `firms` firms in each of these published industries.

    The columns are `id`, `year`, `industry`; `revenue` (measured with error), `materials`,
    `variable_cost` and `capital` in levels; `age`; the flags `rd`, `invention` and `utility`; and
    the true `productivity`. A `state_share` above zero adds `state_owned`, with Table 13's costs.
    `parameters` override the published ones in every industry. `costs` is as in `fit`.
    """
    for name, count, least in (("firms", firms, 1), ("years", years, 2), ("seed", seed, 0)):
        check_count(name, count, least)
    names = [industries] if isinstance(industries, str) else list(industries)
    if not names or not 0 <= state_share <= 1:
        raise InputError("Name at least one industry, and give a state_share from 0 to 1.")
    random = np.random.default_rng(seed)
    levels = random.normal(0, 0.05, (years, 2))
    tables = []
    with computation():
        for position, name in enumerate(names):
            case = load_preset(name, parameters, ownership=state_share > 0, costs=costs)
            table = pd.concat(_yearly_tables(case, firms, state_share, levels, random))
            tables.append(table.assign(id=table["id"] + 1 + position * firms))
    return pd.concat(tables).sort_values(["id", "year"], ignore_index=True)
