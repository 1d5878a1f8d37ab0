"""Panels of regions whose governments spend against the shock that they forecast."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from infrajax.allocation.stocks import DEPRECIATION
from infrajax.data import Source, read_weights
from infrajax.errors import InputError, check_name
from infrajax.estimation.multistart import check_count

DEFAULTS = {
    "public": 0.29,
    "private": 0.25,
    "public_spillover": 0.0,
    "private_spillover": 0.0,
    "forecast_response": 0.5,
    "surprise_response": 0.0,
    "persistence": 0.7,
    "shock_sd": 0.015,
    "noise_sd": 0.01,
    "spending_sd": 0.03,
    "proxy_sd": 0.0,
    "effect_sd": 0.005,
    "ratio_sd": 0.5,
    **DEPRECIATION,
}


def _check(regions: int, years: int, seed: int, parameters: Mapping[str, float]) -> None:
    for name, count, least in (("regions", regions, 1), ("years", years, 2), ("seed", seed, 0)):
        check_count(name, count, least)
    for name, value in parameters.items():
        check_name("parameter", name, DEFAULTS)
        if not np.isfinite(value) or (name.endswith("_sd") and value < 0):
            raise InputError(f"'{name}' is {value}. Give a finite number, and no negative spread.")
    if abs(parameters.get("persistence", 0)) >= 1:
        raise InputError("'persistence' must lie between -1 and 1, or the shock has no variance.")


def simulate(
    regions: int = 30,
    years: int = 20,
    *,
    curve: Callable[[np.ndarray], tuple[Any, Any]] | None = None,
    neighbours: Source | None = None,
    parameters: Mapping[str, float] | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """A balanced panel from equations 7, 10 to 12 and 22, with the columns that `fit` expects.

    Regions are numbered from 1. `curve(ratio)` returns the two elasticities, in place of the
    constant `public` and `private` of `parameters`. Infrastructure grows `forecast_response`
    points faster for each point by which the shock is forecast to be low, and `surprise_response`
    for each point of this year's news. Spillovers need `neighbours`.
    """
    _check(regions, years, seed, parameters or {})
    p = DEFAULTS | dict(parameters or {})
    if neighbours is None and (p["public_spillover"] or p["private_spillover"]):
        raise InputError("Spillovers need neighbours. Give pairs of regions as 'neighbours'.")
    random = np.random.default_rng(seed)

    def effects() -> np.ndarray:
        return p["effect_sd"] * (random.normal(size=(regions, 1)) + random.normal(size=years))

    def level(first: np.ndarray, growth: np.ndarray) -> np.ndarray:
        return first[:, None] * np.exp(growth.cumsum(axis=1) - growth[:, :1])

    news = p["shock_sd"] * random.normal(size=(regions, years))
    news[:, 0] /= np.sqrt(1 - p["persistence"] ** 2)
    shock = news.copy()
    for year in range(1, years):
        shock[:, year] += p["persistence"] * shock[:, year - 1]
    fixed = effects()
    own = p["spending_sd"] * random.normal(size=(2, regions, years))
    response = p["forecast_response"] * (shock - news) + p["surprise_response"] * news
    growth = 0.06 + own + np.stack([effects() - response, effects()]) + fixed / 2

    size, wealth, tilt = np.exp(random.normal(size=(3, regions)) * [[0.5], [0.2], [p["ratio_sd"]]])
    labour = level(size, random.normal(0.01, 0.005, (regions, years)))
    public = labour * level(wealth * tilt, growth[0])
    private = labour * level(wealth, growth[1])
    pair = (p["public"], p["private"]) if curve is None else curve(public / private)
    elasticities = np.stack([np.broadcast_to(values, labour.shape) for values in pair])
    first_gdp = wealth * tilt**0.3
    known = 0.02 + (elasticities * growth).sum(axis=0) + fixed + shock
    output = known + p["noise_sd"] * random.normal(size=labour.shape)
    if neighbours is not None:
        links = read_weights(neighbours, range(1, regions + 1), "neighbours") > 0
        weights = links * (size * first_gdp) / (size * first_gdp)[:, None]
        output += weights @ np.tensordot([p["public_spillover"], p["private_spillover"]], growth, 1)
    proxy = 0.8 * (shock + fixed) + 0.3 * growth.sum(axis=0)
    proxy += p["proxy_sd"] * random.normal(size=labour.shape)

    def investment(stock: np.ndarray, depreciation: float) -> np.ndarray:
        before = np.hstack([stock[:, :1] * np.exp(-0.07), stock[:, :-1]])
        return stock - (1 - depreciation) * before

    columns = {
        "id": np.arange(1, regions + 1)[:, None],
        "year": np.arange(2001, 2001 + years),
        "gdp": labour * level(first_gdp, output),
        "public": public,
        "private": private,
        "labour": labour,
        "consumption": labour * level(0.6 * first_gdp, proxy),
        "public_investment": investment(public, p["public_depreciation"]),
        "private_investment": investment(private, p["private_depreciation"]),
        "public_elasticity": elasticities[0],
        "private_elasticity": elasticities[1],
    }
    return pd.DataFrame(
        {name: np.broadcast_to(values, labour.shape).ravel() for name, values in columns.items()}
    )
