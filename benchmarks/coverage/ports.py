"""Port choice: records from precise to too few to identify the model, and the bootstrap."""

import os
from functools import partial

import pandas as pd

from benchmarks.coverage import Study
from benchmarks.harness import reference_data
from infrajax.transport.port_choice import PortEstimate, ports, simulate_exports

DESIGNS = {
    "precise records": {"noise": 0.3, "absent": 0.1},
    "noisy records": {"noise": 1.0, "absent": 0.3, "price_noise": 0.3},
    "too few records": {"noise": 1.0, "absent": 0.65, "price_noise": 0.3},
}


def _panel(seed: int, bootstrap: int = 0, **design: object) -> pd.DataFrame | PortEstimate:
    data = simulate_exports(ties=0.15, products=20, seed=seed, **design)
    result = ports(data, reduced_form=False, bootstrap=bootstrap, seed=seed)
    if not result.converged:
        return result
    truth = dict(data.truth)
    truth["port_elasticity"] = truth["port_ratio"] * truth["route_elasticity"]
    for name in result.road_types:
        truth[f"road_cost.{name}"] = truth[name] / truth["route_elasticity"]
        truth[f"distance_effect.{name}"] = truth[name] * truth["port_ratio"]
    return result.quantities().loc[list(truth)].assign(truth=list(truth.values()))


def studies() -> list[Study]:
    if os.environ.get("INFRAJAX_REFERENCE_DATA"):
        folder = reference_data("china_roads")
        name, network = "China", {"cities": folder / "cities.csv", "links": folder / "links.csv"}
    else:
        name, network = "355 invented cities", {"size": 355}
    return [
        *(Study(f"{name}, {key}", partial(_panel, **DESIGNS[key], **network)) for key in DESIGNS),
        Study("60 invented cities, bootstrap", partial(_panel, bootstrap=99, noise=0.05)),
    ]
