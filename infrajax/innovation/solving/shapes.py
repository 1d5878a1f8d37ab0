"""Subsidies under other costs: what Figures 3 and 4 show."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np
import pandas as pd

from infrajax.errors import SolverError
from infrajax.innovation.inputs.cases import Case
from infrajax.innovation.model.industry import group_transitions
from infrajax.innovation.model.likelihood import estimate_costs
from infrajax.innovation.model.parameters import cost_vector
from infrajax.innovation.model.policies import value_curves
from infrajax.innovation.solving.measuring import require_solved

_STATUSES = ["starters", "continuers"]
_LEADS = ("value", "probability", "value_per_dollar", "probability_per_dollar")


def curve_table(cases: Sequence[Case], hold_status: bool) -> pd.DataFrame:
    tables = []
    for case in cases:
        industry, grid, firms = case.model()
        costs = np.geomspace(
            min(industry.costs.tolist()) / 30, max(industry.costs.tolist()) * 3, 40
        )
        values = np.asarray(value_curves(industry, grid, firms, costs, hold_status), float)
        tables.append(
            pd.DataFrame(values, columns=_STATUSES).assign(industry=case.name, cost=costs)
        )
    return pd.concat(tables, ignore_index=True)[["industry", "cost", *_STATUSES]]


def with_shape(case: Case, shape: float) -> Case:
    """A fitted industry, with its costs estimated anew under this Weibull shape."""
    case = replace(case, known={**case.known, "cost_shape": shape})
    industry, grid, firms = case.model()
    found = jax.device_get(estimate_costs(industry, grid, firms, group_transitions(industry, grid)))
    if not found.converged:
        raise SolverError(
            f"The costs{case.place} could not be estimated with a shape of {shape:g}. Leave it out."
        )
    return case.with_costs(cost_vector(found.industry))


def lead_table(by_shape: dict[float, Sequence[Case]], policies: Callable[..., Any]) -> pd.DataFrame:
    """The lump sum less the proportional subsidy, with the industries' firms pooled."""
    tables = {}
    for shape, cases in by_shape.items():
        leads = []
        for case in cases:
            measures, converged = jax.device_get(policies(*case.model()))
            require_solved(converged, case.place)
            leads.append(np.column_stack([np.diff(measures[name])[:, 0] for name in _LEADS]))
        pooled = np.average(leads, 0, [case.size for case in cases])
        tables[shape] = pd.DataFrame(pooled, pd.Index(_STATUSES, name="target"), _LEADS)
    return pd.concat(tables, names=["cost_shape"])
