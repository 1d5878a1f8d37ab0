"""What each link carries, and what making it cheaper or wider is worth."""

from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from infrajax.numerics.compiling import jit
from infrajax.transport.inputs.case import Case
from infrajax.transport.inputs.traffic import TrafficCase
from infrajax.transport.model.baseline import Baseline
from infrajax.transport.model.congestion import Trade, cost_slopes, money_base
from infrajax.transport.model.parameters import Parameters
from infrajax.transport.model.routing.elimination import NO_ROUTE
from infrajax.transport.model.traffic.problem import Delay
from infrajax.transport.model.traffic.roads import CARS, FREIGHT, Carriageways, scene_of
from infrajax.transport.model.welfare import by_link, link_values
from infrajax.transport.solving.equilibria import refuse_failed_derivatives

_scene = jit(scene_of)


class Conditions(NamedTuple):
    """The roads at some volumes, in NumPy."""

    delay: np.ndarray
    slope: np.ndarray  # of the delay, by the volume
    base: dict[str, np.ndarray]
    cost: dict[str, np.ndarray]


def conditions(
    traffic: TrafficCase, roads: Carriageways, economy: Parameters | None, volume: Any
) -> Conditions:
    scene, volume = jax.device_get((_scene(traffic.traffic, roads, economy), volume))
    delay, slope = (np.asarray(x, float) for x in _delay(scene.delay, volume))
    base = {name: kind.base for name, kind in scene.classes.items()}
    return Conditions(
        delay, slope, base, {k: kind.cost(delay) for k, kind in scene.classes.items()}
    )


@jit
def _delay(curve: Delay, volume: Any) -> tuple[Any, Any]:
    return curve(volume), curve.slope(volume)


def arc_table(
    traffic: TrafficCase, economy: Parameters | None, flows: Any, values: dict[str, float]
) -> pd.DataFrame:
    """A row for each arc. The toll is the cost that one more car puts on all others."""
    roads, volume = traffic.traffic.roads, np.asarray(flows.volume, float)
    flow, now = jax.device_get(flows.flow), conditions(traffic, roads, economy, volume)
    cars, trucks = flow.get(CARS, 0 * volume), flow.get(FREIGHT, 0 * volume)
    trucks = trucks * np.asarray(traffic.traffic.trucks_per_unit)
    table = pd.DataFrame({"volume": volume, "minutes": now.cost.get(CARS, np.nan)})
    table["driving_minutes"] = now.base.get(CARS, np.nan) * now.delay
    table = table.assign(cars=cars, trucks=trucks, other_traffic=roads.other_traffic)
    table["capacity"] = np.where(np.isfinite(roads.capacity), roads.capacity, np.nan)
    table = table.assign(load=volume / table["capacity"], delay=now.delay)
    table["toll_minutes"] = (cars + roads.other_traffic) * now.base.get(CARS, np.nan) * now.slope
    on_cars = (
        table["toll_minutes"] / 60 * values.get("value_of_time", np.nan) if CARS in flow else 0
    )
    on_freight = 0.0
    if FREIGHT in flow and "money_unit" in values and traffic.has_money:
        on_freight = flow[FREIGHT] * traffic.traffic.money * now.base[FREIGHT] * now.slope
    priced = CARS in flow or "value_per_truck" in values
    return table.assign(toll=on_cars + on_freight if priced else np.nan).astype(float)


def capacity_worth(
    traffic: TrafficCase, economy: Parameters | None, flows: Any, slopes: Any
) -> np.ndarray:
    """What one more car of capacity on each arc adds to log welfare, and to minutes saved."""
    slopes, roads = jax.device_get(slopes), traffic.traffic.roads
    refuse_failed_derivatives(slopes, "the value of capacity")
    now = conditions(traffic, roads, economy, flows.volume)
    by_delay = sum(slopes[name] * base for name, base in now.base.items())
    return -by_delay * now.slope * np.asarray(flows.volume) / roads.capacity + 0.0


def todays_slopes(case: Case, baseline: Baseline) -> dict[str, np.ndarray]:
    """As `cost_slopes`, on today's roads."""
    model, trade = case.model, Trade(baseline.costs, baseline.equilibrium)
    assert model.traffic is not None and baseline.traffic is not None
    slopes = jax.device_get(
        cost_slopes(model, baseline, model.traffic.roads, baseline.traffic, trade)
    )
    refuse_failed_derivatives(slopes, "the value of links")
    return slopes


def _by_type(case: Case, km: np.ndarray, by_link: Any) -> np.ndarray:
    """A link's amount by its roads. The cheapest takes all, and equals split it."""
    settings = case.settings
    own = -settings.sharpness * settings.cost_per_km * km
    best = own.max(1, keepdims=True)
    with np.errstate(invalid="ignore"):  # a link that only projects fill
        shares = own == best if settings.cheapest else np.exp(own - best)
        shares = shares ** case.layout.pieces[:, None]
        shares = np.nan_to_num(shares / shares.sum(1, keepdims=True))
    return (shares * np.asarray(by_link, float)[:, None]).ravel()


def by_cell(case: Case, by_arc: Any) -> np.ndarray:
    assert case.traffic is not None
    return np.bincount(case.traffic.cell, np.asarray(by_arc, float), case.roads.km.size)


def share_of_income(case: Case, baseline: Baseline) -> float:
    """What a unit of freight's flow is, in total income."""
    baseline = jax.device_get(baseline.without_map())
    solution = baseline.equilibrium
    return float(money_base(case.model.traffic, baseline) / (solution.income @ solution.population))  # type: ignore[arg-type]


def cell_values(case: Case, baseline: Baseline) -> tuple[np.ndarray, np.ndarray]:
    """Without traffic: the shipments on each cell of today's roads, and its marginal value."""
    values = jax.device_get(link_values(case.model, baseline))
    refuse_failed_derivatives(values, "the value of links")
    return _by_type(case, case.roads.km, values[0]), _by_type(case, case.roads.km, values[1])


def cell_shipments(case: Case, baseline: Baseline, project: int, flows: Any) -> np.ndarray:
    """The same shipments with a project, given its trade."""
    km = case.projects.km_with([project], case.roads.km)
    weights: Any = case.log_weights(km).clip(NO_ROUTE).astype(baseline.log_weights.dtype)
    worth = jax.device_put(jax.tree.map(np.negative, flows))
    return _by_type(
        case, km, by_link(case.model, baseline.parameters, jax.device_put(weights), worth)
    )
