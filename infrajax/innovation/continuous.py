"""What R&D is worth when the firm also chooses how much to spend."""

from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from infrajax.errors import GridWarning, InputError, listing
from infrajax.innovation.inputs.cases import Case
from infrajax.innovation.load import open_subject
from infrajax.innovation.model.continuous import Spending, Valued, continuous_benefits
from infrajax.innovation.results.continuous import MEASURES, MOST_AT_EDGES, Continuous
from infrajax.innovation.solving.measuring import measure
from infrajax.messages import note, warn
from infrajax.options import takes
from infrajax.options.innovation import ContinuousOptions
from infrajax.runtime.precision import computation


def _spending(given: dict[str, float]) -> Spending:
    """Takes its own parameters out of `given`."""
    own = {name: given.pop(name) for name in Spending._fields if name in given}
    for name, value in own.items():
        is_share = name == "usual_intensity"
        if not isinstance(value, Real) or not (0 < value < 1 if is_share else 0 <= value < np.inf):
            raise InputError(
                f"'{name}' is {value}. Give {'a fraction above 0' if is_share else '0 or more'}."
            )
    if assumed := [name for name in Spending._fields if name not in own]:
        note(
            f"The paper estimates no costs for this model, so {listing(assumed)} are illustrative."
        )
    return Spending(*(np.asarray(value, float) for value in Spending(**own)))


def _mass_at_edges(case: Case, valued: Valued) -> float:
    """The long-run share of firms within half a shock of an end of the grid; warns if it counts."""
    grid, reach = valued.firm.grid, valued.firm.process.shock_sd / 2
    at_edge = (grid <= grid[0] + reach) | (grid >= grid[-1] - reach)
    own, helped = (float(x.mass[:, at_edge].sum()) for x in (valued.solution, valued.subsidised))
    if max(own, helped) > MOST_AT_EDGES:
        warn(
            GridWarning,
            f"In the long run {own:.0%} of firms{case.place}, and {helped:.0%} with the subsidy, "
            f"sit at an end of the productivity grid ({grid[0]:.3g} to {grid[-1]:.3g}), beyond "
            "which the data say nothing. So the results are set by where the grid ends, and are no "
            "estimates. Make spending dearer with 'usual_intensity' or 'cost_curvature', until the "
            "model's intensity is like the firms' own.",
        )
    return own


def _policy(case: Case, valued: Valued) -> pd.DataFrame:
    firm, solution = valued.firm, valued.solution
    if solution.at_limit > 1e-4 or np.ptp(firm.grid) / len(firm.grid) > firm.process.shock_sd:
        warn(
            GridWarning,
            f"Spending{case.place} reaches 255 times the usual, or the grid is coarser than the "
            "shocks. Raise usual_intensity or cost_curvature, or fit with more points.",
        )
    revenue = firm.profit * case.known.get("demand_elasticity", case.estimates.iloc[0])
    columns = {"productivity": firm.grid, "revenue": revenue, "mass": solution.mass.sum(0)}
    for status, amount, value in zip(
        ("starters", "continuers"), solution.amount, solution.value, strict=True
    ):
        columns |= {status: amount, f"{status}_value": value}
    return pd.DataFrame(columns, dtype=float).assign(industry=case.name)


@takes(ContinuousOptions)
def continuous(options: ContinuousOptions) -> Continuous:
    """Solve and value the model of the paper's online appendix A, for each industry's typical firm.

    `subject` is as in `benefits`, and gives demand and the productivity process. `parameters` may
    also set `usual_intensity` (0.024), `cost_curvature` (0), `start_up_fixed` (0.05) and
    `maintenance_fixed` (0.01).
    """
    if not isinstance(rate := options.rate, Real) or not 0 < rate < 1:
        raise InputError(f"The subsidy rate is {rate}. Give a fraction above 0 and below 1.")
    with computation(options.precision):
        spending = _spending(given := dict(options.parameters or {}))
        cases, cov, record = open_subject(options.subject, given, uses_costs=False)
        headline = partial(continuous_benefits, spending=spending, rate=np.asarray(rate, float))
        params, cov, found = measure(cases, cov, headline, {name: [name] for name in MEASURES})
        record["settings"] |= {name: float(x) for name, x in spending._asdict().items()}
        record["settings"] |= {"rate": rate, "precision": options.precision}
        motion: dict[str, Any] = {
            case.name: {"usual": float(one.firm.usual), "outcomes": case.layout.states}
            | {name: np.asarray(x, float) for name, x in vars(one.firm.process).items()}
            for case, one in zip(cases, found, strict=True)
        }
        policy = pd.concat(map(_policy, cases, found), ignore_index=True)
        edges = {case.name: _mass_at_edges(case, x) for case, x in zip(cases, found, strict=True)}
        record["diagnostics"] = {"mass_at_edges": edges}
        return Continuous(params=params, cov=cov, policy=policy, motion=motion, **record)
