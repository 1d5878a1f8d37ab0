"""Coverage of the elasticities, efficiency and gains, on panels of 30 regions and 20 years."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.integrate import cumulative_trapezoid

from benchmarks.coverage import Study
from infrajax import allocation
from infrajax.allocation.demo import curve, grid_neighbours

TRUTH = {"public": 0.29, "private": 0.25}
SPILLOVERS = {"public_spillover": 0.01, "private_spillover": 0.02}


def flat(ratio):
    return 0.29 + 0 * ratio, 0.25 + 0 * ratio


def gain(elasticities, ratio):
    """The true gain at the best split, by summing along a fine grid."""
    logs = np.linspace(-4, 4, 8001)
    public, private = elasticities(np.exp(logs))
    share = 1 / (1 + np.exp(-logs))
    height = cumulative_trapezoid(public * (1 - share) - private * share, logs, initial=0)
    return np.expm1(height.max() - np.interp(np.log(ratio), logs, height))


def band(row, name, truth):
    ends = {end: row[f"{name}_{end}"] for end in ("lower", "upper")}
    return {"truth": truth, "estimate": row[name]} | ends


def estimate(seed, *, elasticities=flat, response=0.5, spillovers=False, **options):
    neighbours = grid_neighbours(5, 6) if spillovers else None
    parameters = {"forecast_response": response} | (SPILLOVERS if spillovers else {})
    data = allocation.simulate(
        curve=elasticities, neighbours=neighbours, parameters=parameters, seed=seed
    )
    result = allocation.fit(data, proxy="consumption", neighbours=neighbours, seed=seed, **options)
    truth = [*elasticities(result.diagnostics["mean_ratio"]), *SPILLOVERS.values()]
    rows = result.tidy().assign(truth=truth[: len(result.params)]).to_dict("index")

    last = result.efficiency.xs(2020, level="year").sort_values("ratio")
    name = "gain" if result.curve is None else "curve_gain"
    for label, position in (("low", 4), ("middle", 15), ("high", 25)):
        row = last.iloc[position]
        public, private = elasticities(row["ratio"])
        rows[f"efficiency, {label} ratio"] = band(
            row, "efficiency", public / private / row["ratio"]
        )
    rows["gain, low ratio"] = band(last.iloc[4], name, gain(elasticities, last["ratio"].iloc[4]))
    counted = last.dropna(subset=name)
    gdp = data.set_index(["year", "id"]).loc[2020, "gdp"][counted.index]
    total = np.average(gain(elasticities, counted["ratio"]), weights=gdp)
    rows["national gain"] = band(result.national.loc[2020], name, total)
    return pd.DataFrame.from_dict(rows, orient="index")


def studies():
    varying = partial(estimate, model="varying")
    return [
        Study("Cobb-Douglas, direct", partial(estimate, method="direct", response=0.0)),
        Study("Cobb-Douglas, ACF, spillovers", partial(estimate, spillovers=True)),
        Study("Cobb-Douglas, ACF, bootstrap", partial(estimate, bootstrap=200)),
        Study(
            "varying, direct, curve",
            partial(varying, elasticities=curve, method="direct", response=0.0),
        ),
        Study("varying, ACF, curve", partial(varying, elasticities=curve)),
    ]
