"""Checks on the options: parameters, grids, limits of trimming, and moments of one's own."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from infrajax.data import check_memory
from infrajax.errors import GridWarning, InputError, check_name, listing
from infrajax.estimation.multistart import check_count
from infrajax.estimation.primitives import Primitive, check_curve, declare
from infrajax.investment.inputs.published import ESTIMATES
from infrajax.investment.model.grids import WIDTH, Resolution, steady_user_cost
from infrajax.investment.model.histories import TRIMMED, Histories, Limits, Moment, Statistics
from infrajax.investment.model.parameters import (
    NAMES,
    Parameters,
    firm_types,
    names_with,
    parameters_with,
    type_points,
)
from infrajax.messages import warn
from infrajax.numerics.compiling import jit
from infrajax.options.investment import AdjustmentCost

Values = dict[str, float]

TRIM = {
    "investment_rate": (-0.75, 2.0),
    "sales_growth": (-2.0, 2.0),
    "log_sales_to_capital": (-4.0, 6.0),
    "profit_share": (-1.0, 1.0),
}
_FAR = 1e30
_TRIAL_RATES = np.arange(-198, 1001) / 200
_user_costs = jit(jax.vmap(steady_user_cost))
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


def checked_values(
    given: Mapping[str, Any] | pd.Series | None, cost: Primitive | None = None
) -> Values:
    """Numbers by name, each a known parameter and inside its own range."""
    values = {}
    for name, value in ({} if given is None else dict(given)).items():
        check_name("parameter", name, names_with(cost))
        try:
            values[name] = number = float(value)
        except (TypeError, ValueError):
            raise InputError(f"'{name}' is {value!r}. Give a number.") from None
        interval = _DOMAIN.get(name, "(-inf, inf)")
        low, high = map(float, interval[1:-1].split(","))
        on_end = (number, interval[0]) == (low, "[") or (number, interval[-1]) == (high, "]")
        if not (low < number < high or on_end):
            raise InputError(f"'{name}' is {number:g}. Give a value in {interval}.")
    return values


def sample_values(sample: str, overrides: Mapping[str, Any] | pd.Series | None = None) -> Values:
    """All the parameters: the published estimates of a sample, with some replaced."""
    check_name("sample", sample, ESTIMATES)
    return ESTIMATES[sample].to_dict() | checked_values(overrides)


def domain() -> Float[np.ndarray, "13 2"]:
    """The least and the most that each of the model's parameters may be."""
    return np.array([_DOMAIN[name][1:-1].split(",") for name in NAMES], float)


def with_cost(
    base: Values, given: Mapping[str, Any] | pd.Series | None, function: AdjustmentCost | None
) -> tuple[Values, Primitive | None]:
    """`base` with the `given` values in their place, and any cost of the user's, checked.

    `base` may hold that cost's parameters too, as a fit's values do.
    """
    built_in = {name: base[name] for name in NAMES}
    if function is None:
        return built_in | checked_values(given), None
    given = {x: base[x] for x in base if x not in NAMES} | dict({} if given is None else given)
    cost, own, others = declare(
        "adjustment_cost", function, given, built_in, (_TRIAL_RATES,), _TRIAL_RATES.shape
    )
    values = built_in | checked_values(others) | own
    if "quadratic_cost" not in cost.reads:
        if "quadratic_cost" in others:
            raise InputError("'adjustment_cost' does not use 'quadratic_cost'. Leave that out.")
        values["quadratic_cost"] = 0.0
    check_curve(cost, values, _TRIAL_RATES, "rate", convex=True, smooth=True)
    return values, cost


def cost_settings(cost: Primitive | None) -> dict[str, str]:
    """Entries for a result's `settings`."""
    return {} if cost is None else {"adjustment_cost": cost.description}


def as_vector(values: Values, cost: Primitive | None = None) -> np.ndarray:
    """In the order of `names_with(cost)`."""
    return np.array([values[name] for name in names_with(cost)], float)


def as_parameters(values: Values, cost: Primitive | None = None) -> Parameters:
    return parameters_with(cost, as_vector(values, cost))


def domain_fault(values: Values, types: tuple[int, int], cost: Primitive | None = None) -> str:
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
    firms = firm_types(as_parameters(values, cost), types, np)
    drift = firms.growth - np.log1p(-firms.depreciation)
    user_cost = steady_user_cost if cost is None else _user_costs
    unbounded = np.asarray(user_cost(firms, np.expm1(drift), drift < 0)) <= 0
    if unbounded.any():
        return (
            f"Firms that grow at {firms.growth[unbounded][0]:.3g} a year have no long-run level of "
            "capital: at these adjustment costs it pays to hold ever more. Lower 'growth_sd', "
            "'quadratic_cost' or 'resale_loss', or raise 'discount_rate'."
        )
    return ""


def checked_resolution(
    values: Values, resolution: Resolution | None, cost: Primitive | None = None
) -> Resolution:
    """Refuse parameters with no solution, and grids that cannot be used or would mislead."""
    if resolution is None:
        # The usual grids, made finer where persistence spreads firms over many shocks' width.
        usual = Resolution()
        points = max(usual.productivity, _points_for(values["persistence"], 0.9))
        resolution = Resolution(usual.capital * points // usual.productivity, points)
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
    if fault := domain_fault(values, resolution.types, cost):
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


def resolution_settings(resolution: Resolution) -> dict[str, Any]:
    """Entries for a result's `settings`."""
    return {
        "capital_points": resolution.capital,
        "productivity_points": resolution.productivity,
        "types": list(resolution.types),
    }


def checked_limits(trim: Mapping[str, Any] | bool) -> dict[str, tuple[float, float]]:
    """The usual limits with some replaced, or none for False. None leaves one side open."""
    if not isinstance(trim, bool | Mapping):
        raise InputError("'trim' must be True, False or limits, as {'sales_growth': (-1, 1)}.")
    limits = {} if trim is False else dict(TRIM)
    for name, pair in (trim if isinstance(trim, Mapping) else {}).items():
        check_name("trimmed variable", name, TRIM)
        try:
            low, high = (
                side if value is None else float(value)
                for value, side in zip(pair, (-math.inf, math.inf), strict=True)
            )
        except (TypeError, ValueError):
            low = high = math.nan
        if not low < high:
            raise InputError(f"The limits of '{name}' are {pair}. Give a low and a higher number.")
        if name == "investment_rate" and not low <= -0.02 < 0.02 <= high:
            raise InputError(
                "The limits of 'investment_rate' must reach at least 0.02 to each side of zero, "
                "where the firms that do not invest are. Widen them."
            )
        limits[name] = low, high
    return limits


@dataclass(frozen=True)
class _OneNumber:
    """A user's moment, whose shape is known only once it is traced."""

    name: str
    function: Moment

    def __call__(self, firms: Histories) -> Array:
        value = jnp.asarray(self.function(firms))
        if value.shape:
            raise InputError(
                f"The extra moment '{self.name}' has shape {value.shape}. Return one number, by "
                "firms.mean(...) or the like, which apply the firms' weights."
            )
        return value


def checked_statistics(
    limits: Limits, persistence: float, mean_curvature: float, extra: Mapping[str, Moment] | None
) -> Statistics:
    """What is to be measured, with the user's own moments."""
    checked_values({"persistence": persistence})
    if not 0 < mean_curvature < 1:
        raise InputError(f"'mean_curvature' is {mean_curvature}. Give a value in (0, 1).")
    pairs = np.clip([limits.get(name, (-_FAR, _FAR)) for name in TRIMMED], -_FAR, _FAR)
    own = tuple((name, _OneNumber(name, function)) for name, function in (extra or {}).items())
    statistics = Statistics(pairs, np.array([persistence, mean_curvature]), own)
    for name, moment in own:
        if statistics.names.count(name) > 1 or not callable(moment.function):
            raise InputError(
                f"The extra moment '{name}' needs a name of its own and a function of the "
                "histories, as {'big': lambda firms: firms.mean(firms.investment_rate ** 2)}."
            )
    return statistics


def check_counts(options: Any, *names: str) -> None:
    """Refuse a count below one, and a seed below zero."""
    for name in (*names, "seed"):
        check_count(name, getattr(options, name), int(name != "seed"))


def refuse_unused(options: Any, names: Iterable[str], why: str) -> None:
    """Refuse options that were changed from their defaults, and cannot apply."""
    usual = type(options)
    if given := [x for x in names if not np.array_equal(getattr(options, x), getattr(usual, x))]:
        raise InputError(f"{why}, so {listing(given)} cannot apply. Leave that out.")
