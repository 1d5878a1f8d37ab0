"""What each arc carries, and what making it cheaper or wider is worth."""

from collections.abc import Sequence
from operator import itemgetter

import jax
import numpy as np
import pandas as pd

from infrajax.numerics.compiling import filter_jit
from infrajax.transport.inputs.case import Case
from infrajax.transport.model.free_flow import freight_on_arcs, trade_on_arcs
from infrajax.transport.model.road_model import CARS, FREIGHT, Baseline, Effects, RoadModel, Slopes
from infrajax.transport.model.roads.arcs import PerArc
from infrajax.transport.model.roads.link_costs import CAR, TRUCK
from infrajax.transport.model.welfare import is_efficient
from infrajax.transport.solving import money
from infrajax.transport.solving.equilibria import refuse_failed_derivatives, solve_groups


@filter_jit
def _delay_slope(model: RoadModel, volume: PerArc) -> PerArc:
    return model.delay(model.arcs).slope(volume)


def _on_host(case: Case, baseline: Baseline) -> tuple[RoadModel, Baseline, np.ndarray]:
    """The model and its baseline in NumPy, and how fast each arc's delay grows with its volume."""
    today = jax.device_get(baseline)
    assert today.traffic is not None
    slope = np.zeros(len(case.layout.slot))
    if case.has_limits:
        slope = np.asarray(_delay_slope(case.model, today.traffic.flows.volume), float)
    return case.host.with_settings(today.settings), today, slope


def arc_table(case: Case, baseline: Baseline) -> pd.DataFrame:
    """A row for each arc. The congestion toll is the cost that one more car puts on all others."""
    model, today, slope = _on_host(case, baseline)
    assert today.traffic is not None
    (flows, delay, local, _), arcs, settings = today.traffic, model.arcs, model.settings
    routed, car = model.routed_vehicles(flows.flow), model.link_costs(arcs, CAR)
    per_minute, in_money = model.costs.hour_cost(settings, CAR) / 60, model.costs.in_money
    timed = 1 if in_money or CARS in flows.flow or arcs.other_traffic.any() else np.nan
    table = pd.DataFrame({"volume": flows.volume})
    table["minutes"] = timed * (car.time(delay) if in_money else car.total(delay)) / per_minute
    table["driving_minutes"] = timed * car.running * delay / per_minute
    table = table.assign(cars=routed[CAR], trucks=routed[TRUCK], other_traffic=arcs.other_traffic)
    if in_money:
        table = table.assign(**{f"local_{name}s": vehicles for name, vehicles in local.items()})
        table["vehicles"] = sum(routed.values()) + sum(local.values())
    table["capacity"] = np.where(np.isfinite(arcs.capacity), arcs.capacity, np.nan)
    table = table.assign(load=table["volume"] / table["capacity"], delay=delay)

    everyone = {name: (x + local.get(name, 0)).clip(0) for name, x in routed.items()}
    on = {k: x * model.link_costs(arcs, k).running * slope for k, x in everyone.items()}
    table["toll_minutes"] = timed * on[CAR] / per_minute
    if in_money:
        table["congestion_toll"] = sum(on.values())
    else:
        worth = model.costs.currency(settings)
        on_cars = on[CAR] * (np.nan if worth is None else worth) if timed == 1 else 0
        on_freight = 0 * slope
        if FREIGHT in flows.flow and model.money_base is not None:
            shipped = model.money_base * settings["money_unit"] / settings["periods_per_year"]
            on_freight = (
                flows.flow[FREIGHT] * shipped * model.link_costs(arcs, TRUCK).running * slope
            )
        table["toll"] = (
            on_cars + on_freight if timed == 1 or "value_per_truck" in settings else np.nan
        )
    return table.astype(float).head(len(case.layout.arc_link))


def todays_slopes(case: Case, baseline: Baseline) -> Slopes:
    model = case.model.with_settings(baseline.settings)
    slopes = jax.device_get(model.assignment.slopes(model, baseline))
    refuse_failed_derivatives(slopes, "the value of links")
    return slopes


def capacity_table(case: Case, baseline: Baseline, slopes: Slopes) -> pd.DataFrame:
    """What one more PCE of capacity on each arc adds: to log welfare, minutes, and money a year."""
    model, today, slope = _on_host(case, baseline)
    assert today.traffic is not None
    arcs, settings = model.arcs, model.settings
    faster = slope * today.traffic.flows.volume / arcs.capacity  # the fall in the delay
    running = {name: model.running_cost(name, arcs) for name in model.routings}
    welfare, passengers, others = (
        -faster * sum(own * running[name] for name, own in by_class.items()) + 0.0
        for by_class in slopes
    )
    others += faster * sum(
        x * model.link_costs(arcs, k).running for k, x in today.traffic.local.items()
    )
    worth = model.costs.currency(settings)
    on_roads = (passengers + others) * (np.nan if worth is None else worth)
    on_roads = on_roads * settings["periods_per_year"] / settings["money_unit"]
    value = on_roads
    if model.towns is not None:
        value = welfare * money.total_income(case, baseline) + np.nan_to_num(on_roads)
    minutes = 60 * passengers / model.costs.hour_cost(settings, CAR)
    table = pd.DataFrame({"capacity_welfare": welfare, "capacity_minutes": minutes})
    return table.assign(capacity_value=value).astype(float).head(len(case.layout.arc_link))


def _shipments(case: Case, baseline: Baseline, flow: dict[str, PerArc]) -> np.ndarray:
    """As shares of total income."""
    assert baseline.economy is not None
    return np.asarray(flow[FREIGHT]) / case.host.income_over_base(jax.device_get(baseline.economy))


def link_values(case: Case, baseline: Baseline) -> pd.DataFrame:
    """A row for each arc: the trade on it, what making it cheaper is worth, and its traffic."""
    model, economy, traffic = case.host, baseline.economy, baseline.traffic
    slopes, real = todays_slopes(case, baseline), slice(len(case.layout.arc_link))
    value = shipped = per_km = np.zeros(len(model.arcs.km))
    delay, on_roads = 1.0, []
    if traffic is not None:
        delay = np.asarray(traffic.delay)  # type: ignore[assignment]
        on_roads = [arc_table(case, baseline), capacity_table(case, baseline, slopes)]
    if economy is not None:
        value = shipped = -slopes.log_welfare[FREIGHT]
        if traffic is not None:
            shipped = _shipments(case, baseline, traffic.flows.flow)
        elif not is_efficient(economy):
            shipped = trade_on_arcs(case.model.with_settings(baseline.settings), economy)
        one_km = model.arcs._replace(km=1 + 0 * model.arcs.km)
        per_km = model.running_cost(FREIGHT, one_km) * delay
        if model.costs.in_money:
            cost = model.link_costs(model.arcs, TRUCK).total(delay)
            km = np.where(model.arcs.km > 0, model.arcs.km, np.inf)
            per_km = cost / km / model.costs.load_value(model.settings)
    income = money.total_income(case, baseline)
    columns = {"shipment_share": shipped, "shipments": np.asarray(shipped) * income}
    columns |= {"marginal_value": value, "gain_per_km_saved": value * per_km * income}
    table = pd.DataFrame({name: np.asarray(x, float)[real] + 0.0 for name, x in columns.items()})
    return pd.concat([table, *on_roads], axis="columns")


def traffic_with_projects(
    case: Case, baseline: Baseline, projects: Sequence[int], solved: Effects | None
) -> tuple[str, list[np.ndarray]]:
    """Each project's traffic by arc, and the column of `link_values` that has today's.

    It is in PCE if anything takes road space, and otherwise in shipments over income. `solved` has
    the flows of all projects, if they were kept.
    """
    groups, positions = [[n] for n in projects], projects
    if solved is None:
        solved = solve_groups(case, baseline, groups, "Solving projects", True)
        positions = range(len(projects))
    each = [jax.tree.map(itemgetter(position), solved) for position in positions]
    if baseline.traffic is None:
        model = case.model.with_settings(baseline.settings)
        roads = (jax.device_put(case.layout.arcs(case.links_with(group))) for group in groups)
        return "shipment_share", [
            np.asarray(freight_on_arcs(model, arcs, jax.device_put(own.trade.flows)))
            for arcs, own in zip(roads, each, strict=True)
        ]
    if baseline.economy is None or np.asarray(baseline.traffic.flows.volume).any():
        return "volume", [own.roads.flows.volume for own in each]
    return "shipment_share", [_shipments(case, baseline, own.roads.flows.flow) for own in each]
