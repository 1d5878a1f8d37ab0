"""Coverage of ACF's coefficients, and of the rate of return by revenue shares."""

import pandas as pd

from benchmarks.coverage import Study
from infrajax import productivity


def acf(seed):
    panel = productivity.simulate(1000, 10, seed=seed)
    roles = {"output": "output", "free": "labour", "state": "capital", "proxy": "materials"}
    return productivity.fit(panel, **roles, first_stage_degree=2, starts=64)


def share_returns(seed, model="revenue", region_size_sd=0.5):
    demand_effect = 0.05 * (model == "quantity")
    economy = productivity.simulate_economy(
        (900, 600),
        parameters={"demand_effect": demand_effect, "region_size_sd": region_size_sd},
        seed=seed,
    )
    result = productivity.returns(
        economy.firms, economy.regions, method="share", model=model, starts=64
    )
    truth = {
        "average_rate": economy.truth["rate"].mean(),
        "median_elasticity": economy.firms["true_elasticity"].median(),
        "labour": economy.parameters["labour"],
        "capital": economy.parameters["capital"],
    }
    if demand_effect:
        truth["demand effect"] = demand_effect
    table = pd.concat([result.tidy(), result.coefficients.loc[1]])
    return table.loc[list(truth)].assign(truth=truth)


def quantity_returns(seed):
    return share_returns(seed, "quantity", region_size_sd=1.1)


def studies():
    return [
        Study("ACF", acf, truth={"labour": 0.6, "capital": 0.4}),
        Study("Returns by shares, revenue", share_returns),
        Study("Returns by shares, quantity, very unequal regions", quantity_returns),
    ]
