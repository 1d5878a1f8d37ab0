"""Checks on parameters, grids and solutions, shared by the front doors."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from infrajax.data import check_memory
from infrajax.errors import GridWarning, InputError, SolverError, check_name, listing
from infrajax.estimation.multistart import check_count
from infrajax.investment.distribution import Economy
from infrajax.investment.grids import WIDTH, Resolution, steady_user_cost
from infrajax.investment.parameters import NAMES, Firm, Parameters, firm_types, type_points
from infrajax.investment.tables import ESTIMATES, SAMPLES
from infrajax.messages import warn

Values = dict[str, float]

MOST_EDGE_MASS = 1e-2
_DOMAIN = {
    "quadratic_cost": "[0, inf)",
    "resale_loss": "[0, 1]",
    "fixed_cost": "[0, 1)",
    "demand_elasticity": "(1, inf)",
    "log_capital_share_mean": "(-inf, 0)",
    "log_capital_share_sd": "[0, inf)",
    "growth_mean": "(-1, 1)",
    "growth_sd": "[0, 1)",
    "measurement_sd": "[0, inf)",
    "shock_sd": "(0, inf)",
    "persistence": "[0, 1)",
    "discount_rate": "(0, 1)",
    "depreciation": "[0, 1)",
}


def checked_values(given: Mapping[str, Any] | pd.Series | None) -> Values:
    """Numbers by name, each a known parameter and inside its own range."""
    values = {}
    for name, value in ({} if given is None else dict(given)).items():
        check_name("parameter", name, NAMES)
        try:
            values[name] = number = float(value)
        except (TypeError, ValueError):
            raise InputError(f"'{name}' is {value!r}. Give a number.") from None
        interval = _DOMAIN[name]
        low, high = map(float, interval[1:-1].split(","))
        on_end = (number, interval[0]) == (low, "[") or (number, interval[-1]) == (high, "]")
        if not (low < number < high or on_end):
            raise InputError(f"'{name}' is {number:g}. Give a value in {interval}.")
    return values


def sample_values(sample: str, overrides: Mapping[str, Any] | pd.Series | None = None) -> Values:
    """All the parameters: the published estimates of a sample, with some replaced."""
    check_name("sample", sample, SAMPLES)
    return ESTIMATES[sample].to_dict() | checked_values(overrides)


def as_vector(values: Values) -> np.ndarray:
    """In the order of `Parameters`."""
    return np.array([values[name] for name in NAMES], float)


def types_of(values: Values, types: tuple[int, int]) -> Firm:
    """The types of firm, in NumPy."""
    return firm_types(Parameters(*as_vector(values)), types, np)


def domain_fault(values: Values, types: tuple[int, int]) -> str:
    """Why parameters that are each in range have no solution together; empty if they have one."""
    top = (
        values["log_capital_share_mean"]
        + values["log_capital_share_sd"] * type_points(types[0])[-1]
    )
    if top >= 0:
        return (
            f"The most capital-intensive type has a capital share of {math.exp(min(top, 99)):.3g}, "
            "and it must be below 1. Lower 'log_capital_share_mean' or 'log_capital_share_sd'."
        )
    firms = types_of(values, types)
    drift = firms.growth - np.log1p(-firms.depreciation)
    unbounded = steady_user_cost(firms, np.expm1(drift), drift < 0) <= 0
    if unbounded.any():
        return (
            f"Firms that grow at {firms.growth[unbounded][0]:.3g} a year have no long-run level of "
            "capital: at these adjustment costs it pays to hold ever more. Lower 'growth_sd', "
            "'quadratic_cost' or 'resale_loss', or raise 'discount_rate'."
        )
    return ""


def checked_resolution(values: Values, resolution: Resolution | None) -> Resolution:
    """Refuse parameters with no solution, and grids that cannot be used or would mislead."""
    resolution = resolution or default_resolution(values["persistence"])
    check_count("capital_points", resolution.capital, 12)
    check_count("productivity_points", resolution.productivity, 7)
    if len(resolution.types) != 2:
        raise InputError("'types' needs two counts: of capital shares and of growth rates.")
    for count in resolution.types:
        check_count("types", count, 1)
    states = resolution.n_types * resolution.productivity * resolution.capital
    check_memory(
        8 * states * (8 * resolution.capital + 500), "This grid", "Use fewer points or types."
    )
    if fault := domain_fault(values, resolution.types):
        raise InputError(fault)
    needed = _points_for(values["persistence"], 1.3)
    if resolution.productivity < needed or resolution.capital < 32:
        warn(
            GridWarning,
            f"A grid of {resolution.capital} by {resolution.productivity} points is coarse for "
            f"these parameters. Use at least 32 of capital and {needed} of productivity.",
        )
    return resolution


def _points_for(persistence: float, step: float) -> int:
    """The odd number of productivity points that lie `step` deviations of a shock apart."""
    return 1 + 2 * math.ceil(WIDTH / step / math.sqrt(1 - persistence**2))


def default_resolution(persistence: float) -> Resolution:
    """The usual grids, made finer where persistence spreads firms over many shocks' width."""
    usual, needed = Resolution(), _points_for(persistence, 0.9)
    if needed <= usual.productivity:
        return usual
    return Resolution(usual.capital * needed // usual.productivity, needed)


def solution_fault(economy: Economy) -> str:
    """Why a solved economy cannot be used; empty if it can."""
    status, converged, edge = economy.policy.status, economy.converged, economy.edge_mass
    if not converged.all():
        part = "distribution" if status.converged.all() else "firm's problem"
        return (
            f"The {part} did not converge for type {listing(np.flatnonzero(~converged) + 1)} "
            f"(residual {np.max(status.residual):.2g} after {status.steps.max()} improvements). "
            "Try more grid points, double precision, or less extreme growth and costs."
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


def resolution_settings(resolution: Resolution) -> dict[str, Any]:
    """Entries for a result's `settings`."""
    return {
        "capital_points": resolution.capital,
        "productivity_points": resolution.productivity,
        "types": list(resolution.types),
    }
