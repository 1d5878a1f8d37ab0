"""A quick loss for every stretch: all its traffic takes the way round between its two ends.

On empty roads and cheapest routes that is the most that users can lose, since some do better by
leaving their route earlier. Local traffic and stranded trips are valued as in the full solve.
"""

from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order
from scipy.special import expit

from infrajax.messages import note
from infrajax.numerics.compiling import filter_jit
from infrajax.transport.disruption.inputs.stretches import Stretches
from infrajax.transport.disruption.model.closing import stranded_losses
from infrajax.transport.inputs.case import Case
from infrajax.transport.inputs.roads import people_cut_off, take
from infrajax.transport.model.road_model import CARS, FREIGHT, VEHICLE_OF, RoadModel, Traffic
from infrajax.transport.model.roads.arcs import Arcs, PerArc
from infrajax.transport.model.roads.link_costs import CAR
from infrajax.transport.model.traffic.trips import DAYS_A_YEAR, STRANDED_FACTOR

MONEY, HOURS, INCOME = "money", "vehicle-hours", "share of a day's income"


class Prices(NamedTuple):
    """What turns a period's costs into a day's loss."""

    unit: str
    freight: float  # of a share of `money_base`
    vehicles: float  # of a unit of a car's costs
    periods_a_day: float


class Ways(NamedTuple):
    """One vehicle's ways round."""

    arcs: sparse.csr_array  # of each leg's
    found: np.ndarray
    preference: np.ndarray  # by which a leg is dearer than its way round, though traffic uses it


def prices_of(model: RoadModel) -> Prices:
    settings, worth = model.settings, model.costs.currency(model.settings)
    periods = float(settings["periods_per_year"]) / DAYS_A_YEAR
    if model.towns is None and worth is None:
        note("With no value_of_time, losses are in vehicle-hours.")
        return Prices(HOURS, 0, periods / float(model.costs.hour_cost(settings, CAR)), periods)
    if model.towns is not None and model.money_base is None:
        note("With no gdp, losses are freight's alone, as a share of a day's income.")
        return Prices(INCOME, 1, 0, periods)
    if worth is None and CARS in model.routings:
        note("Passengers' hours count in no sum of money until value_of_time is set.")
    vehicles = periods * float((worth or 0) / settings["money_unit"])
    return Prices(MONEY, float(model.money_base or 0) / DAYS_A_YEAR, vehicles, periods)


def level_local_traffic(model: RoadModel, today: Traffic, stretches: Stretches) -> Traffic:
    """With a leg's mean on all its arcs, or that of its counted arcs, as it goes round together."""
    assert model.local is not None
    weight, counts = model.arcs.km + 1e-9, model.local.counts
    if counts is not None:
        counted = counts.share > 0
        weight = weight * (counted | (stretches.total(counted) == 0)[stretches.leg])
    local = {
        name: stretches.mean(x, weight)[stretches.leg].astype(x.dtype)
        for name, x in today.local.items()
    }
    return today._replace(local=local)


def find_ways(model: RoadModel, today: Traffic, stretches: Stretches) -> dict[str, Ways]:
    """For cars, round every leg. For other vehicles, round those that they use."""
    routed = {VEHICLE_OF[name]: flow for name, flow in today.flows.flow.items()}
    ways, proper = {}, (stretches.ends[:, 0] != stretches.ends[:, 1]).repeat(2)
    for name in dict.fromkeys([*today.local, *routed]):
        used = np.abs(today.local.get(name, 0)) + routed.get(name, 0) + (name == CAR)
        cost = model.link_costs(model.arcs, name).total()
        arcs, found = stretches.ways_round(cost, proper & (stretches.total(used) > 0))
        ways[name] = Ways(arcs, found, found * (stretches.total(cost) - arcs @ cost).clip(0))
    return ways


def _to_others(model: RoadModel, vehicle: str) -> np.ndarray | float:
    """A vehicle's carbon and deaths on each arc, less the tolls that someone receives."""
    if not model.costs.in_money:
        return 0.0
    settings, arcs = model.settings, model.arcs
    harm = settings["life_value"] * model.costs.by_type(settings, "death_rate", arcs) / 1e9
    harm = harm + settings["carbon_price"] * settings[f"co2.{vehicle}"] / 1e3
    return harm * arcs.km - model.link_costs(arcs, vehicle).toll


def _local_losses(
    model: RoadModel, today: Traffic, stretches: Stretches, name: str, way: Ways
) -> tuple[np.ndarray, np.ndarray]:
    """In a car's costs, and the trips that are stranded."""
    cost, others = model.link_costs(model.arcs, name).total(today.delay), _to_others(model, name)
    lost, own = model.stranded_cost(), stretches.total(cost)
    stranded = STRANDED_FACTOR * own if lost is None else lost
    after = np.where(way.found, way.arcs @ (cost + others) + way.preference, stranded)
    vehicles = stretches.mean(today.local[name])
    return vehicles * (after - stretches.total(cost + others)), vehicles * ~way.found


def _rerouting(
    model: RoadModel, today: Traffic, stretches: Stretches, name: str, way: Ways, prices: Prices
) -> np.ndarray:
    vehicle, flow = VEHICLE_OF[name], stretches.mean(today.flows.flow[name])
    cost = model.link_costs(model.arcs, vehicle).total(today.delay)
    cost = cost / (model.costs.load_value(model.settings) if name == FREIGHT else 1)
    extra = way.arcs @ cost - stretches.total(cost)
    if not model.routings[name].cheapest:  # the loss of one of two routes, for each of its users
        gap = (model.sharpness(name) * extra).clip(-30)
        extra = np.logaddexp(0, gap) / expit(gap) / model.sharpness(name)
    others = _to_others(model, vehicle) * model.vehicles_per_unit(name) + 0 * cost
    loss = extra.clip(0) * (prices.freight if name == FREIGHT else prices.vehicles)
    loss += prices.vehicles * (way.arcs @ others - stretches.total(others))
    return way.found * flow * loss


@filter_jit
def _delays(model: RoadModel, arcs: Arcs, volume: PerArc) -> PerArc:
    return model.delay(arcs)(volume)


def _crowding(
    model: RoadModel, today: Traffic, stretches: Stretches, way: Ways, prices: Prices
) -> np.ndarray:
    """The delay that a leg's traffic would add along the way round, to itself and to others."""
    (leg, arc), volume = way.arcs.nonzero(), today.flows.volume
    leg, arc = (x[np.isfinite(model.arcs.capacity[arc])] for x in (leg, arc))
    if not len(arc):
        return np.zeros(len(way.found))
    more = volume[arc] + stretches.mean(volume)[leg]
    rise = np.asarray(_delays(model, take(model.arcs, arc), more)) - today.delay[arc]
    worth = {FREIGHT: prices.freight, CARS: prices.vehicles}
    users = [(x, worth[k] * model.running_cost(k, model.arcs)) for k, x in today.flows.flow.items()]
    for name, vehicles in today.local.items():
        users.append((vehicles, prices.vehicles * model.link_costs(model.arcs, name).running))
    timed = sum((flow[arc] + stretches.mean(flow)[leg]) * cost[arc] for flow, cost in users)
    return np.bincount(leg, (rise * timed).clip(0), len(way.found))


def _reached(graph: sparse.csr_array, node: int) -> np.ndarray:
    reached = np.zeros(graph.shape[0], bool)
    reached[breadth_first_order(graph, node, return_predecessors=False)] = True
    return reached


def _cut_off(
    case: Case,
    model: RoadModel,
    today: Traffic,
    stretches: Stretches,
    ways: dict[str, Ways],
    prices: Prices,
) -> np.ndarray:
    """For each stretch: the loss and the number of the routed trips with no way, and the people."""
    flows, found = today.flows, np.zeros((len(stretches), 3))
    dead = {k: (stretches.total(x) > 0) & ~ways[VEHICLE_OF[k]].found for k, x in flows.flow.items()}
    if not (either := np.any([stretches.whole & ~ways[CAR].found, *dead.values()], axis=0)).any():
        return found
    lost = jax.device_get(stranded_losses(case.model.with_settings(model.settings), flows))
    worth = {FREIGHT: prices.freight, CARS: prices.vehicles}
    trips = {CARS: 1.0, FREIGHT: model.costs.in_money * model.vehicles_per_unit(FREIGHT)}
    places = {
        name: np.searchsorted(
            stretches.nodes, case.layout.nodes[np.array([x.origins, x.destinations])]
        )
        for name, x in model.routings.items()
    }
    ends = stretches.ends[np.arange(len(either)) // 2]
    ends[1::2] = ends[1::2, ::-1]
    for stretch in np.unique(np.flatnonzero(either) // 2).tolist():
        for leg in (x for x in (2 * stretch, 2 * stretch + 1) if any(k[x] for k in dead.values())):
            back = (graph := stretches.graph(stretch)).T.tocsr()
            start, end = stretches.leg_ends[leg]
            behind = _reached(back, start) & ~_reached(back, end)
            beyond = _reached(graph, end) & ~_reached(graph, start)
            for name, (origins, destinations) in places.items():
                pairs = np.ix_(behind[origins], beyond[destinations])
                found[stretch, 0] += worth[name] * lost[name][pairs].sum()
                found[stretch, 1] += trips[name] * flows.demand[name][pairs].sum()
        after = stretches.whole & (np.arange(len(either)) // 2 != stretch)
        found[stretch, 2] = people_cut_off(
            ends[stretches.whole], ends[after], case.cities.population
        )
    return found


def screen_stretches(
    case: Case,
    model: RoadModel,
    today: Traffic,
    stretches: Stretches,
    ways: dict[str, Ways],
    prices: Prices,
) -> pd.DataFrame:
    """A day's figures for each stretch. The loss is `rerouting`, which is rough, plus `settled`."""
    rerouting = _crowding(model, today, stretches, ways[CAR], prices)
    for name in today.flows.flow:
        rerouting += _rerouting(model, today, stretches, name, ways[VEHICLE_OF[name]], prices)
    local = [_local_losses(model, today, stretches, name, ways[name]) for name in today.local]
    settled, stranded = np.sum(local, axis=0)
    vehicles = np.sum([*model.routed_vehicles(today.flows.flow).values(), *today.local.values()], 0)
    by_leg = {
        "rerouting": rerouting,
        "settled": prices.vehicles * settled,
        "stranded_trips": stranded,
    }
    by_leg["vehicles"] = prices.periods_a_day * stretches.mean(vehicles)
    table = pd.DataFrame({name: x.reshape(-1, 2).sum(1) for name, x in by_leg.items()})
    loss, trips, people = _cut_off(case, model, today, stretches, ways, prices).T
    km = np.full(len(stretches.whole), np.nan)
    for way in reversed(ways.values()):
        km = np.where(way.found, way.arcs @ model.arcs.km, km)
    return table.assign(
        settled=table["settled"] + loss,
        stranded_trips=prices.periods_a_day * (table["stranded_trips"] + trips),
        people_cut_off=people,
        detour_km=np.fmax(km[::2], km[1::2]),
    )
