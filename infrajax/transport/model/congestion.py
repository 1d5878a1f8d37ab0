"""The economy and its traffic in one equilibrium, in the baseline and with a project."""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array

from infrajax.numerics.compiling import filter_jit
from infrajax.transport.model.baseline import Baseline, Model, baseline_at, free_flowing
from infrajax.transport.model.costs import TradeCosts, trade_costs
from infrajax.transport.model.equilibrium import Equilibrium, solve_equilibrium, trade_flows
from infrajax.transport.model.geography import NO_ROAD, Journeys
from infrajax.transport.model.parameters import Scalar
from infrajax.transport.model.shipments import Routed
from infrajax.transport.model.traffic.assignment import Flows, equilibrate
from infrajax.transport.model.traffic.derivatives import respond
from infrajax.transport.model.traffic.problem import AssignmentProblem, Pairs, PerArc
from infrajax.transport.model.traffic.roads import CARS, FREIGHT, Carriageways, Traffic, scene_of
from infrajax.transport.model.traffic.trips import Passengers, todays_trips


class Trade(NamedTuple):
    costs: TradeCosts
    equilibrium: Equilibrium


def _journeys(model: Model, road: Pairs) -> Journeys:
    """From freight's expected costs between the terminals."""
    geography, theta = model.geography, model.parameters.route_elasticity
    if not geography.cheapest:
        road = jnp.where(road < NO_ROAD / 2, road + gammaln(1 - 1 / theta), road)
    cities = len(geography.straight_km)
    inward = road[geography.ports, :cities] if geography.ports.size else None
    return Journeys(road[:cities], inward, jnp.array(True))


def _costs(model: Model, baseline: Baseline, road: Pairs) -> TradeCosts:
    weights, places = model.observed.sectors.weight_to_value, model.geography.places
    return trade_costs(places, baseline.parameters, _journeys(model, road), weights)


def money_base(traffic: Traffic, baseline: Baseline) -> Scalar:
    """What `traffic.money` is, in the model's numeraire."""
    solution = baseline.equilibrium
    return (solution.wage if traffic.money_is_wages else solution.income) @ solution.population


def _shipments(model: Model, baseline: Baseline, solution: Equilibrium, road: Pairs) -> Pairs:
    """The trade that goes by road between each two terminals: what would pay a rise in its cost."""
    costs, pull_back = jax.vjp(lambda road: _costs(model, baseline, road), road)
    (shipments,) = pull_back(trade_flows(baseline.parameters, costs, solution))
    assert model.traffic is not None
    return shipments / money_base(model.traffic, baseline)


class _Calibrating(eqx.Module):
    """The market of the baseline: an economy that reproduces its data at any costs."""

    model: Model
    route_km: Array

    def __call__(self, _: Any, journeys: dict[str, Pairs]) -> tuple[Baseline, dict[str, Pairs]]:
        model, road = self.model, journeys[FREIGHT]
        by_road = _journeys(model, road)
        unspent = jax.tree.map(jnp.zeros_like, by_road[:2])  # the flows give the freight bill
        baseline = baseline_at(model, Routed(by_road, self.route_km, unspent))
        demand = {FREIGHT: _shipments(model, baseline, baseline.equilibrium, road)}
        assert model.traffic is not None
        return baseline, demand | ({CARS: todays_trips(model.traffic)} if CARS in journeys else {})


class _Responding(eqx.Module):
    """The market after a change: the calibrated economy, and passengers."""

    model: Model
    baseline: Baseline
    passengers: Passengers | None

    def __call__(self, last: Trade, journeys: dict[str, Pairs]) -> tuple[Trade, dict[str, Pairs]]:
        model, baseline, road = self.model, self.baseline, journeys[FREIGHT]
        costs, start = _costs(model, baseline, road), last.equilibrium.state
        solution = solve_equilibrium(baseline.economy, baseline.parameters, costs, start)
        demand = {FREIGHT: _shipments(model, baseline, solution, road)}
        if self.passengers is not None:
            demand[CARS] = self.passengers.demand(journeys[CARS])
        return Trade(costs, solution), demand


def passengers_of(traffic: Traffic, flows: Flows) -> Passengers | None:
    """Demand for trips around the baseline's."""
    if CARS not in flows.journeys:
        return None
    elasticity = traffic.parameters.trip_elasticity
    return Passengers(todays_trips(traffic), flows.journeys[CARS], elasticity)


def _solve(
    traffic: Traffic,
    scene: AssignmentProblem,
    market: Any,
    start: tuple[Any, ...],
    differentiable: bool,
) -> tuple[Flows, Any]:
    outcome, demand, routes = start
    flows, outcome = equilibrate(scene, market, outcome, demand, traffic.relative_gap, routes)
    if differentiable:
        return respond(scene, market, outcome, flows, traffic.has_limits)
    return flows, outcome


@filter_jit
def _congested(model: Model, route_km: Array, differentiable: bool) -> Baseline:
    model = jax.tree.map(jnp.asarray, model)
    traffic, market = model.traffic, _Calibrating(model, route_km)
    assert traffic is not None
    scene, count = (
        scene_of(traffic, traffic.roads, model.parameters),
        len(model.geography.terminals),
    )
    demand = {FREIGHT: jnp.zeros((count, count), route_km.dtype)}
    demand |= {CARS: todays_trips(traffic)} if CARS in scene.classes else {}
    blank = jax.tree.map(jnp.zeros_like, eqx.filter_eval_shape(market, None, demand)[0])
    flows, baseline = _solve(traffic, scene, market, (blank, demand, None), differentiable)
    solution, cost = baseline.equilibrium, scene.classes[FREIGHT].cost(scene.delay(flows.volume))
    unit = money_base(traffic, baseline) / (solution.income @ solution.population)
    own = {
        "freight_bill": unit * flows.flow[FREIGHT] @ cost,
        "routes_converge": flows.routes_converge,
    }
    return dataclasses.replace(baseline, traffic=flows, **own)


def congested_baseline(model: Model, differentiable: bool = True) -> Baseline:
    """The economy calibrated on today's full roads. Mean distance is by the empty roads' routes."""
    routed, log_weights = free_flowing(model)
    baseline = _congested(model, routed.km, differentiable)
    return dataclasses.replace(baseline, log_weights=log_weights)


def _market(model: Model, baseline: Baseline) -> tuple[Traffic, Flows, _Responding, Trade]:
    traffic, flows = model.traffic, baseline.traffic
    assert traffic is not None and flows is not None
    market = _Responding(model, baseline.without_map(), passengers_of(traffic, flows))
    return traffic, flows, market, Trade(baseline.costs, baseline.equilibrium)


def with_roads(
    model: Model, baseline: Baseline, roads: Carriageways, differentiable: bool = True
) -> tuple[Flows, Trade, Array]:
    """The equilibrium on other roads, and the car-minutes that they save each zone in a period."""
    traffic, before, market, trade = _market(model, baseline)
    scene, start = (
        scene_of(traffic, roads, baseline.parameters),
        (trade, before.demand, before.routes),
    )
    flows, trade = _solve(traffic, scene, market, start, differentiable)
    return flows, trade, _saved(market.passengers, flows)


def _saved(passengers: Passengers | None, flows: Flows) -> Array:
    """By zone, with each trip's saving shared between its two ends."""
    if passengers is None:
        return jnp.zeros(0, flows.volume.dtype)
    saved = passengers.minutes_saved(flows.journeys[CARS])
    return (saved.sum(0) + saved.sum(1)) / 2


@filter_jit
def assign_cars(traffic: Traffic, differentiable: bool = True) -> Flows:
    """Today's trips on today's roads, with no economy."""
    traffic = jax.tree.map(jnp.asarray, traffic)
    scene, trips = scene_of(traffic, traffic.roads, None), todays_trips(traffic)
    return _solve(traffic, scene, Passengers(trips), (None, {CARS: trips}, None), differentiable)[0]


def _cost_slopes(
    traffic: Traffic, scene: AssignmentProblem, market: Any, outcome: Any, at: Flows, goals: Any
) -> dict[str, Array]:
    """The derivatives of some goals by each kind of vehicle's cost on each arc."""

    def reached(extras: dict[str, PerArc]) -> Array:
        kinds = {k: dataclasses.replace(kind, extra=extras[k]) for k, kind in scene.classes.items()}
        moved = scene._replace(classes=kinds)
        return goals(*respond(moved, market, outcome, at, traffic.has_limits))

    values, pull_back = jax.vjp(reached, {k: kind.extra for k, kind in scene.classes.items()})
    return jax.lax.map(lambda unit: pull_back(unit)[0], jnp.eye(len(values), dtype=values.dtype))


@filter_jit
def cost_slopes(
    model: Model, baseline: Baseline, roads: Carriageways, at: Flows, trade: Trade
) -> dict[str, Array]:
    """For each kind of vehicle, how its cost on each arc moves log welfare, and minutes saved.

    Each of the two rows takes one reverse pass, around the equilibrium `at` on these roads.
    """
    traffic, _, market, _ = _market(model, baseline)

    def goals(flows: Flows, trade: Trade) -> Array:
        both = [trade.equilibrium.log_welfare, _saved(market.passengers, flows).sum()]
        return jnp.stack(both[: len(flows.flow)])

    scene = scene_of(traffic, roads, baseline.parameters)
    slopes = _cost_slopes(traffic, scene, market, trade, at, goals)
    return {name: jnp.pad(rows, ((0, 2 - len(rows)), (0, 0))) for name, rows in slopes.items()}


@filter_jit
def car_cost_slopes(traffic: Traffic, at: Flows) -> dict[str, Array]:
    """The same for cars alone, whose first row is zero."""
    scene, passengers = scene_of(traffic, traffic.roads, None), passengers_of(traffic, at)
    slopes = _cost_slopes(
        traffic, scene, passengers, None, at, lambda flows, _: _saved(passengers, flows).sum()[None]
    )
    return {CARS: jnp.pad(slopes[CARS], ((1, 0), (0, 0)))}
