"""Road traffic: settings fitted to noisy counts and flows of a simulated economy."""

from functools import cache, partial

from benchmarks.coverage import Study
from infrajax import transport
from infrajax.transport.calibration.simulate import simulate_evidence, with_noise

MONEY = {"costs": "money", "money_unit": 1e6}
TRUTH = {"trip_rate": 0.3, "trip_decay": 2.8, "value_per_truck": 20_000.0, "trade_decay": 1.6}
TRUTH |= {"local_cars.regular": 9000.0, "local_trucks.regular": 900.0}
TRUTH |= {"local_power.car": 0.4, "local_power.truck": 0.3}
PAPER = {"money_unit": 1e6, "total_trips": 4e5, "value_per_truck": 30_000.0}
PAPER_TRUTH = {"total_trips": 6e5, "trip_decay": 1.6, "value_per_truck": 20_000.0}
PAPER_TRUTH |= {"road_cost.regular": 0.035, "other_mode_cost": 0.2}
DESIGNS = {
    "costs in money": (MONEY, TRUTH, None),
    "the paper's costs": (PAPER, PAPER_TRUTH, None),
    "costs in money, congested": (MONEY, TRUTH, 15_000.0),
}


@cache
def economy(design):
    start, truth, capacity = DESIGNS[design]
    tables = transport.simulate(25 if capacity else 60, seed=1)
    if capacity:
        tables["links"]["capacity"] = capacity
    return tables | {"parameters": start}, simulate_evidence(tables | {"parameters": start | truth})


def _panel(design, noise, seed):
    tables, exact = economy(design)
    return transport.calibrate(**tables, **with_noise(exact, noise, seed), folds=0)


def studies():
    runs = [(name, 0.2, 40 if "congested" in name else 100) for name in DESIGNS]
    return [
        Study(f"{name}, noise {noise}", partial(_panel, name, noise), DESIGNS[name][1], panels)
        for name, noise, panels in [*runs, ("costs in money", 0.5, 100)]
    ]
