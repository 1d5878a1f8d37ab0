"""Panels of firms with a known production function."""

import math
from collections.abc import Mapping
from types import SimpleNamespace

import numpy as np
import pandas as pd

from infrajax.errors import InputError, check_name
from infrajax.estimation.multistart import check_count

_ACF = {
    "labour": 0.6,
    "capital": 0.4,
    "materials": 0.0,
    "persistence": 0.7,
    "productivity_sd": 0.3,
    "noise_sd": 0.1,
    "wage_persistence": 0.3,
    "wage_sd": 0.1,
    "labour_lead": 0.5,
    "labour_error_sd": 0.0,
    "adjustment_cost_sd": 0.6,
    "capital_shock_sd": 0.0,
    "price_persistence": 0.95,
    "price_sd": 0.0,
    "exit_rate": 0.0,
}
DESIGNS = {
    "acf": _ACF,
    "olley-pakes": _ACF
    | {"wage_sd": 0.0, "labour_lead": 0.0, "labour_error_sd": 0.37}
    | {"adjustment_cost_sd": 0.0, "capital_shock_sd": 0.3},
    "gross-output": _ACF
    | {"labour": 0.3, "capital": 0.15, "materials": 0.5, "productivity_sd": 0.2}
    | {"wage_persistence": 0.9, "wage_sd": 0.25, "capital_shock_sd": 0.2},
}
_DISCOUNT, _DEPRECIATION, _HORIZON, _BURN_IN = 0.95, 0.2, 30, 30


def overridden(defaults: Mapping[str, float], given: Mapping[str, float] | None) -> SimpleNamespace:
    """A simulator's parameters by attribute, checked against the ranges that their names imply."""
    values = dict(defaults)
    for name, value in (given or {}).items():
        check_name("parameter", name, defaults)
        is_fraction = name.endswith(("persistence", "_rate", "_lead"))
        if not math.isfinite(value) or (is_fraction and not 0 <= value < 1):
            wanted = "at least 0 and below 1" if is_fraction else "that is finite"
            raise InputError(f"'{name}' is {value}. Give a number {wanted}.")
        if name.endswith("_sd") and value < 0:
            raise InputError(f"'{name}' is {value}. A standard deviation cannot be negative.")
        values[name] = float(value)
    if not (values["labour"] > 0 <= values["materials"] < 1 - values["labour"]):
        raise InputError("'labour' must be positive, and with 'materials' sum to less than 1.")
    return SimpleNamespace(**values)


def next_value(
    generator: np.random.Generator, values: np.ndarray, persistence: float, spread: float
) -> np.ndarray:
    """One step of an AR(1) whose stationary standard deviation is `spread`."""
    shocks = generator.standard_normal(np.shape(values))
    return persistence * values + spread * math.sqrt(1 - persistence**2) * shocks


def _log_investment(p: SimpleNamespace, productivity: np.ndarray, wage: np.ndarray) -> np.ndarray:
    """With quadratic adjustment costs and constant returns: discounted expected marginal profit."""
    ahead, rest = np.arange(1, _HORIZON + 1)[:, None], 1 - p.labour - p.materials
    lasting, wage_lasting = p.persistence**ahead, p.wage_persistence**ahead
    mean = (lasting * productivity - p.labour * wage_lasting * wage) / rest
    variance = p.productivity_sd**2 * (p.persistence ** (2 * p.labour_lead) - lasting**2)
    variance += (p.labour * p.wage_sd) ** 2 * (1 - wage_lasting**2)
    discounts = _DISCOUNT**ahead * (1 - _DEPRECIATION) ** (ahead - 1)
    return np.log((discounts * np.exp(mean + variance / rest**2 / 2)).sum(axis=0))


def simulate(
    n_firms: int = 1000,
    n_years: int = 10,
    *,
    design: str = "acf",
    parameters: Mapping[str, float] | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """A panel in logs, with the true `productivity`, and the parameters in `attrs["truth"]`.

    - "acf": the first design of Ackerberg, Caves and Frazer (2015). Output is value added, wages
      differ across firms, and labour is chosen half a year ahead.
    - "olley-pakes": wages are common, and labour has an optimisation error. It meets the
      assumptions of Olley-Pakes, Levinsohn-Petrin and Wooldridge. Set `exit_rate` for selection.
    - "gross-output": materials are a flexible input. Set `price_sd` for variation in their price.
    """
    check_name("design", design, DESIGNS)
    for name, count, least in (("n_firms", n_firms, 1), ("n_years", n_years, 1), ("seed", seed, 0)):
        check_count(name, count, least)
    p, generator = overridden(DESIGNS[design], parameters), np.random.default_rng(seed)

    def normal(spread: float) -> np.ndarray:
        return spread * generator.standard_normal(n_firms)

    productivity, wage, price = normal(p.productivity_sd), normal(p.wage_sd), normal(p.price_sd)
    ease, ids = normal(p.adjustment_cost_sd), np.arange(1, n_firms + 1)
    capital, investment = ease + 3, ease + 1
    late = p.persistence**p.labour_lead
    years = []
    for year in range(-_BURN_IN, n_years):
        early = next_value(
            generator, productivity, p.persistence ** (1 - p.labour_lead), p.productivity_sd
        )
        productivity = next_value(generator, early, late, p.productivity_sd)
        wage = next_value(generator, wage, p.wage_persistence, p.wage_sd)
        price = next_value(generator, price, p.price_persistence, p.price_sd)
        capital = np.log((1 - _DEPRECIATION) * np.exp(capital) + np.exp(investment))
        # Capital cushions a firm against low productivity, which is the selection that biases it.
        worth = productivity + 0.7 * capital
        if p.exit_rate and (new := worth < np.quantile(worth, p.exit_rate)).any():
            ids = np.where(new, ids.max() + np.cumsum(new), ids)
            early = np.where(new, normal(p.productivity_sd), early)
            productivity = np.where(
                new, next_value(generator, early, late, p.productivity_sd), productivity
            )
            capital = np.where(new, capital.mean() + normal(0.4), capital)
        capital = capital + normal(p.capital_shock_sd)
        investment = ease + _log_investment(p, productivity, wage)
        if year < 0:
            continue

        kept = 1 - p.materials
        expected = late * early + p.productivity_sd**2 * (1 - late**2) / kept / 2
        planned = (expected + p.capital * capital + kept * (math.log(p.labour) - wage)) / (
            kept - p.labour
        )
        labour, noise = planned + normal(p.labour_error_sd), normal(p.noise_sd)
        output = p.labour * labour + p.capital * capital + productivity
        materials = output + p.labour * (planned - labour)  # ordered with the plan, in fixed ratio
        if p.materials:
            materials = (math.log(p.materials) + p.noise_sd**2 / 2 + output - price) / kept
        output = output + p.materials * materials + noise
        columns = {"id": ids, "year": 2001 + year, "output": output, "labour": labour}
        columns |= {"capital": capital, "materials": materials, "investment": investment}
        columns["labour_share"] = wage + labour - output
        if p.materials:
            columns |= {"materials_price": price, "materials_share": price + materials - output}
        years.append(pd.DataFrame(columns | {"productivity": productivity}))
    panel = pd.concat(years).sort_values(["id", "year"], ignore_index=True)
    panel["id"] = pd.factorize(panel["id"])[0] + 1
    panel.attrs["truth"] = vars(p)
    return panel
