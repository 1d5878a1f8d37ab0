"""The demonstration, and small examples of every model function."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from infrajax import allocation
from infrajax.allocation import Allocation, Growth
from infrajax.messages import note
from infrajax.report.result import simulated_example
from infrajax.runtime.precision import computation


def curve(ratio: Any) -> tuple[Any, Any]:
    """Elasticities of 0.29 and 0.25 at a ratio of one; each kind's falls as it grows abundant."""
    tilt = 0.12 * np.tanh(np.log(ratio))
    return 0.29 - tilt, 0.25 + tilt


def grid_neighbours(rows: int, columns: int) -> pd.DataFrame:
    """The pairs that share a side, for regions numbered from 1 across a grid."""
    grid = np.arange(1, rows * columns + 1).reshape(rows, columns)
    starts, ends = np.append(grid[:, :-1], grid[:-1]), np.append(grid[:, 1:], grid[1:])
    return pd.DataFrame({"region": np.append(starts, ends), "neighbour": np.append(ends, starts)})


def run(precision: int = 64) -> Allocation:
    """Thirty simulated regions whose governments spend against the cycle."""
    neighbours = grid_neighbours(5, 6)
    data = allocation.simulate(
        neighbours=neighbours, parameters={"private_spillover": 0.02}, seed=1
    )
    with computation():
        note("The data are simulated, with elasticities of 0.29 (public) and 0.25 (private).")
        fit = allocation.fit(data, proxy="consumption", neighbours=neighbours, precision=precision)
    return simulated_example(fit)


def probe() -> dict[str, tuple[Callable[..., Any], tuple[Any, ...]]]:
    """Each model function with tiny arguments, of which the first can be differentiated."""
    data = allocation.simulate(8, 8)
    names = ("gdp", "public", "private", "labour", "consumption", "public_investment")
    gdp, *others, investment = (data[name].to_numpy().reshape(8, 8) for name in names)
    links = np.eye(8, k=1) + np.eye(8, k=-1)
    random = np.random.default_rng(0)
    x, y, z = random.normal(size=(40, 2)), random.normal(size=40), np.linspace(0.5, 2, 40)
    pair, shocks = np.array([0.29, 0.25]), random.normal(size=(8, 8))

    def of_growth(estimate: Callable[[Growth, Any], Any], extra: Any) -> tuple[Any, Any]:
        def function(gdp: Any, others: list[Any], extra: Any) -> Any:
            return estimate(allocation.growth_rates(gdp, *others), extra)

        return function, (gdp, others, extra)

    a = allocation
    levels = a.Levels(gdp, np.stack(others[:2]), others[2], np.ones((8, 8)))
    return {
        "allocation_gain": (
            lambda b, levels: a.allocation_gain(levels, a.Parameters(*b)).national,
            (pair, levels),
        ),
        "perpetual_inventory": (lambda flows: a.perpetual_inventory(flows, 0.08), (investment,)),
        "growth_rates": of_growth(lambda growth, _: growth.output, pair),
        "spillover_weights": (lambda gdp, links: a.spillover_weights(links, gdp), (gdp, links)),
        "cobb_douglas": of_growth(lambda growth, _: a.cobb_douglas(growth).elasticities, pair),
        "cobb_douglas_acf": of_growth(
            lambda growth, start: (
                a.cobb_douglas_acf(growth, start, "year", None, 1, 1).elasticities
            ),
            pair,
        ),
        "varying_coefficients": of_growth(
            lambda growth, at: a.varying_coefficients(growth, 0.5, at).elasticities, z[10:12]
        ),
        "varying_bandwidth": of_growth(
            lambda growth, least: a.varying_bandwidth(growth, narrowest=least).score, z[0]
        ),
        "local_coefficients": (lambda y, x, z: a.local_coefficients(x, y, z, 0.5, z), (y, x, z)),
        "cross_validation_score": (
            lambda y, x, z: a.cross_validation_score(x, y, z, 0.5),
            (y, x, z),
        ),
        "choose_bandwidth": (
            lambda y, x, z: a.choose_bandwidth(x, y, z, None, 0.3).score,
            (y, x, z),
        ),
        "lm_test": (lambda errors, links: a.lm_test(errors, links).spatial, (shocks, links)),
        "investment_efficiency": (lambda b, z: a.investment_efficiency(b[0], b[1], z), (pair, z)),
        "potential_gain": (lambda b, z: a.potential_gain(b[0], b[1], z), (pair, z)),
        "best_split": (
            lambda elasticities, z: a.best_split(z, elasticities, z[3]).gain,
            (np.stack(curve(z), axis=1), z),
        ),
    }
