"""Which parameters are estimated, within what bounds, and from where the searches start."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from infrajax.errors import InputError, check_name, listing
from infrajax.estimation import draw_starts
from infrajax.estimation.parameters import Space
from infrajax.estimation.primitives import Primitive
from infrajax.investment.inputs.settings import Values, checked_values, domain_fault
from infrajax.investment.model.parameters import NAMES, noise_loading, type_points
from infrajax.options.investment import Matching

USUAL = NAMES[:10]
# Four lower bounds stop short of zero, where the slope of the moments is zero or infinite.
BOUNDS = {
    "quadratic_cost": (0.0, 30.0),
    "resale_loss": (0.0, 0.99),
    "fixed_cost": (1e-6, 0.6),
    "demand_elasticity": (1.1, 200.0),
    "log_capital_share_mean": (-7.0, -0.05),
    "log_capital_share_sd": (0.01, 3.0),
    "growth_mean": (-0.3, 0.5),
    "growth_sd": (0.001, 0.3),
    "measurement_sd": (0.005, 2.0),
    "shock_sd": (0.02, 2.5),
    "persistence": (0.0, 0.95),
    "discount_rate": (0.005, 0.6),
    "depreciation": (0.0, 0.5),
}


@dataclass(frozen=True)
class Tie:
    """Equation 20, which gives σ from the measurement error."""

    variance: float
    persistence: float
    mean_curvature: float

    @property
    def loading(self) -> float:
        return float(noise_loading(self.persistence, self.mean_curvature))  # type: ignore[arg-type]

    @property
    def most_noise(self) -> float:
        """The measurement error that leaves σ at its lower bound."""
        spare = self.variance / 2 - (self.mean_curvature * BOUNDS["shock_sd"][0]) ** 2
        return math.sqrt(max(spare, 0) / self.loading)

    def shock_sd(self, noise: float) -> float:
        """σ, or an error where there is none."""
        if noise > self.most_noise or not self.most_noise:
            raise InputError(
                f"Equation 20 has no solution for 'shock_sd': a 'measurement_sd' of {noise:g} "
                f"alone gives a residual variance of {2 * self.loading * noise**2:.4g}, and the "
                f"data's is {self.variance:.4g}. Keep it below {self.most_noise:.3g}, or estimate "
                "'shock_sd' (--shock estimated)."
            )
        return math.sqrt(self.variance / 2 - self.loading * noise**2) / self.mean_curvature


def rough_estimates(moments: pd.Series, values: Values, shares: int) -> Values:
    """Starting values from the frictionless model's equations 4 and 11, and modest costs."""
    values, seen = dict(values), moments.get
    spread = seen("sd_log_sales_to_capital", 1.2)
    lasting = min(max(seen("serial_log_sales_to_capital", 0.85), 0.1), 0.98)
    log_shares = spread * math.sqrt(lasting) * 1.1 * type_points(shares)
    user_cost = (values["discount_rate"] + values["depreciation"]) / (1 + values["discount_rate"])
    middle = math.log(user_cost) - seen("mean_log_sales_to_capital", 0.5)
    middle = min(middle, -0.3 - log_shares[-1])
    markup = max(seen("mean_profit_share", 0.2) - np.exp(middle + log_shares).mean(), 0.03)
    curvatures = 1 / (1 + np.exp(middle + log_shares) / markup)
    values |= {"quadratic_cost": 1.0, "resale_loss": 0.2, "fixed_cost": 0.01, "growth_sd": 0.05}
    return values | {
        "demand_elasticity": 1 / markup,
        "log_capital_share_mean": middle - math.log1p(-min(markup, 0.9)),
        "log_capital_share_sd": spread * math.sqrt(lasting) * 1.1,
        "growth_mean": seen("mean_sales_growth", 0.05),
        "measurement_sd": 0.9 * spread * math.sqrt(1 - lasting),
        "shock_sd": 0.9 * seen("sd_sales_growth", 0.3) / math.sqrt(np.mean(curvatures**2)),
    }


def build_space(
    guess: Values, imposed: Values, options: Matching, tie: Tie | None, cost: Primitive | None
) -> tuple[Space, Values]:
    """The estimated parameters with their bounds, and every parameter's value at the start."""
    free = [options.free] if isinstance(options.free, str) else list(options.free)
    start, own = checked_values(options.start, cost), cost.own if cost else ()
    bounds, limits = options.bounds or {}, BOUNDS | dict.fromkeys(own, (-math.inf, math.inf))
    for name in (*free, *bounds):
        check_name("parameter", name, limits)
    held = set(imposed) | ({"shock_sd"} if tie else set())
    names = [name for name in limits if name in (*USUAL, *free, *own) and name not in held]
    if idle := [name for name in (*start, *bounds, *free) if name not in names]:
        raise InputError(
            f"{listing(dict.fromkeys(idle))} is imposed or tied, so it has no start or bounds. "
            "Give its value in 'parameters' (--set), or else name it in 'free' to estimate it."
        )
    for name, pair in bounds.items():
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise InputError(f"The bounds of '{name}' must be a pair, such as (0, None).")
        low, high = (
            usual if given is None else checked_values({name: given}, cost)[name]
            for given, usual in zip(pair, limits[name], strict=True)
        )
        if low > high or (low == high and name not in own):
            raise InputError(
                f"The bounds of '{name}' are {low:g} and {high:g}. Put the lower first."
            )
        limits[name] = low, high
    if tie:
        low, high = limits["measurement_sd"]
        tie.shock_sd((imposed | start).get("measurement_sd", low))
        limits["measurement_sd"] = low, min(high, tie.most_noise)
        guess = guess | {"measurement_sd": min(guess["measurement_sd"], 0.95 * tie.most_noise)}
    inside = {name: float(np.clip(guess[name], *limits[name])) for name in names}
    if not names:
        raise InputError("Every parameter is imposed. Leave at least one to estimate.")
    space = Space.build(inside | start, {name: limits[name] for name in names})
    values = guess | inside | start | imposed
    return space, values | ({"shock_sd": tie.shock_sd(values["measurement_sd"])} if tie else {})


def starting_points(
    space: Space,
    values: Values,
    count: int,
    seed: int,
    types: tuple[int, int],
    cost: Primitive | None,
) -> np.ndarray:
    """The start, then points up to 50% from it, drawn in until the model has a solution."""
    reach = {"log_capital_share_mean": 0.5, "growth_mean": 0.03, "persistence": 0.05}
    # The moments give these two almost directly, and a tied σ swings widely with the second.
    reach |= {name: 0.15 * values[name] for name in ("log_capital_share_sd", "measurement_sd")}
    spread = [reach.get(name, max(abs(values[name]) / 2, 0.005)) for name in space.names]
    limits = {"lower": space.lower, "upper": space.upper}
    points = draw_starts(space.start, count, spread=spread, seed=seed, **limits)
    for point in points:
        while domain_fault(values | dict(zip(space.names, point, strict=True)), types, cost):
            point[:] = (point + space.start) / 2
    return points
