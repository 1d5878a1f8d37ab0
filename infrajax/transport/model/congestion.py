"""Assignment where roads fill up: volumes, routes and the economy in one equilibrium."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from infrajax.numerics.compiling import filter_jit
from infrajax.transport.model.freight import (
    Calibrated,
    Trade,
    calibrate_economy,
    solve_trade,
    trade_effects,
    trade_terms,
)
from infrajax.transport.model.gains import Impacts
from infrajax.transport.model.road_effects import (
    Changed,
    changed_roads,
    other_savings,
    road_effects,
)
from infrajax.transport.model.road_model import (
    CARS,
    FREIGHT,
    Assignment,
    Baseline,
    Effects,
    RoadModel,
    Run,
    Slopes,
    Survey,
    Traffic,
)
from infrajax.transport.model.roads.arcs import Arcs, Patch, PerArc, differ
from infrajax.transport.model.roads.link_costs import CAR
from infrajax.transport.model.roads.routes import Pairs, Routes
from infrajax.transport.model.traffic.assignment import Flows, equilibrate
from infrajax.transport.model.traffic.derivatives import respond
from infrajax.transport.model.traffic.local import ByVehicle
from infrajax.transport.model.traffic.problem import AssignmentProblem

Demand = dict[str, Pairs]
_PASSES = 3  # where a count lacks a vehicle, whose share then comes from the pass before


def assignment_problem(model: RoadModel, arcs: Arcs, background: PerArc) -> AssignmentProblem:
    classes = {name: model.user_class(name, arcs) for name in model.routings}
    return AssignmentProblem(classes, model.delay(arcs), background)


class _Calibrating(eqx.Module):
    """Today's demand: fixed trips, and an economy that reproduces its data at any costs."""

    model: RoadModel
    survey: Survey

    def __call__(self, _: object, journeys: Demand) -> tuple[Calibrated | None, Demand]:
        model, survey = self.model, self.survey
        demand = {} if survey.trips is None else {CARS: survey.trips}
        if model.towns is None:
            return None, demand
        road = journeys[FREIGHT]
        routes = Routes(road, jnp.array(True), None)
        terms = trade_terms(model.freight, routes, survey.route_km, jnp.zeros_like(road))
        economy = calibrate_economy(terms, model.towns.keep_deficit)
        flows = economy.flows(economy.costs, economy.equilibrium)
        return economy, demand | {FREIGHT: model.shipments(economy, road, flows)}


class _Responding(eqx.Module):
    """Demand after a change: the calibrated economy's, and passengers'."""

    model: RoadModel
    economy: Calibrated | None
    today: Flows

    def __call__(self, last: Trade | None, journeys: Demand) -> tuple[Trade | None, Demand]:
        model, economy, demand = self.model, self.economy, {}
        if CARS in journeys:
            demand[CARS] = model.passengers(self.today).demand(journeys[CARS])
        if economy is None or last is None:
            return None, demand
        road = journeys[FREIGHT]
        trade = solve_trade(economy, model.freight.trade_costs(road), last.equilibrium.state)
        return trade, demand | {FREIGHT: model.shipments(economy, road, economy.flows(*trade))}


def _at_counted_delays(
    problem: AssignmentProblem, counted: Array, volume: PerArc
) -> AssignmentProblem:
    """The problem in which the `counted` arcs keep the delay of this volume."""
    curve = problem.delay._replace(capacity=jnp.where(counted, jnp.inf, problem.delay.capacity))
    delay = jnp.where(counted, problem.delay(volume) / curve(volume), 1)
    classes = {k: dataclasses.replace(x, base=x.base * delay) for k, x in problem.classes.items()}
    return problem._replace(classes=classes, delay=curve)


@filter_jit
def _baseline(model: RoadModel, survey: Survey, with_derivatives: bool) -> Baseline:
    model = jax.tree.map(jnp.asarray, model)
    assert model.local is not None
    market, counts = _Calibrating(model, survey), model.local.counts
    demand = {name: jnp.zeros_like(found.journeys) for name, found in survey.routes.items()}
    demand |= {} if survey.trips is None else {CARS: survey.trips}
    blank = jax.tree.map(jnp.zeros_like, eqx.filter_eval_shape(market, None, demand)[0])

    def solve(routed: ByVehicle, _: None) -> tuple[ByVehicle, tuple[Flows, Calibrated | None]]:
        background = model.pce(model.local_traffic(routed, each_way=True))
        problem, volume = assignment_problem(model, model.arcs, background), None
        if counts is not None:
            counted = counts.has_total[counts.section] & model.arcs.open
            problem = _at_counted_delays(problem, counted, volume := background + model.pce(routed))
        flows, economy = equilibrate(problem, market, blank, demand, model.settings["relative_gap"])
        if with_derivatives:
            flows, economy = respond(problem, market, economy, flows)
        if volume is not None:
            flows = flows._replace(volume=jnp.where(counted, volume, flows.volume))
        return model.routed_vehicles(flows.flow), (flows, economy)

    if counts is None or counts.complete:
        routed, (flows, economy) = solve(model.routed_vehicles({}), None)
    else:
        routed, passes = jax.lax.scan(solve, model.routed_vehicles({}), length=_PASSES)
        flows, economy = jax.tree.map(lambda leaf: leaf[-1], passes)
    delay = model.delay(model.arcs)(flows.volume)
    if economy is not None:
        bill = flows.flow[FREIGHT] @ model.user_class(FREIGHT, model.arcs).cost(delay)
        economy = dataclasses.replace(economy, freight_bill=bill / model.income_over_base(economy))
    local = model.local_traffic(routed, each_way=True)
    background = model.pce(local) if counts is None else flows.volume - model.pce(routed)
    traffic = Traffic(flows, delay, local, background)
    return Baseline(model.settings, economy, traffic, flows.routes_converge)


class Settled(NamedTuple):
    """An equilibrium of traffic and trade."""

    flows: Flows
    trade: Trade | None


def todays_state(baseline: Baseline) -> Settled:
    assert baseline.traffic is not None
    economy = baseline.economy
    return Settled(
        baseline.traffic.flows,
        None if economy is None else Trade(economy.costs, economy.equilibrium),
    )


def _today(model: RoadModel, baseline: Baseline) -> tuple[Traffic, _Responding]:
    traffic = baseline.traffic
    assert traffic is not None
    return traffic, _Responding(model, baseline.economy, traffic.flows._replace(routes={}))


def settle(patch: Patch, model: RoadModel, baseline: Baseline) -> Settled:
    """The equilibrium with a project, from today's routes. It has no derivatives."""
    (traffic, market), (before, trade) = _today(model, baseline), todays_state(baseline)
    changed, gap = changed_roads(patch, model, traffic), model.settings["relative_gap"]
    problem = assignment_problem(model, changed.arcs, changed.background)
    return Settled(*equilibrate(problem, market, trade, before.demand, gap, before.routes))


def _effects(model: RoadModel, baseline: Baseline, changed: Changed, found: Settled) -> Effects:
    trade, saving = None, jnp.zeros(())
    if baseline.economy is not None and found.trade is not None:
        trade = trade_effects(baseline.economy, found.trade, differ(model.arcs, changed.arcs))
        trade, saving = trade._replace(flows=None), trade.freight_saving
    roads = road_effects(model, baseline, changed, found.flows, saving)
    flows = found.flows._replace(routes={}, demand={}, journeys={})
    return Effects(trade, roads._replace(flows=flows), flows.routes_converge)


def _project(patch: Patch, model: RoadModel, baseline: Baseline, with_derivatives: bool) -> Effects:
    traffic, market = _today(model, baseline)
    changed, found = changed_roads(patch, model, traffic), settle(patch, model, baseline)
    if with_derivatives:
        problem = assignment_problem(model, changed.arcs, changed.background)
        found = Settled(*respond(problem, market, found.trade, found.flows))
    return _effects(model, baseline, changed, found)


@filter_jit
def slopes_at(patch: Patch, model: RoadModel, baseline: Baseline, at: Settled) -> Slopes:
    """Around the equilibrium `at` with a project. Each row takes one reverse pass."""
    traffic, market = _today(model, baseline)
    changed = changed_roads(patch, model, traffic)
    problem = assignment_problem(model, changed.arcs, changed.background)

    def goals(extras: dict[str, PerArc]) -> Array:
        classes = {k: dataclasses.replace(x, extra=extras[k]) for k, x in problem.classes.items()}
        flows, trade = respond(problem._replace(classes=classes), market, at.trade, at.flows)
        lines = road_effects(model, baseline, changed, flows, jnp.zeros(()), always=True).lines
        welfare = 0 * lines["passengers"] if trade is None else trade.equilibrium.log_welfare
        return jnp.stack([welfare, lines["passengers"], other_savings(model, lines)])

    values, pull_back = jax.vjp(goals, {k: x.extra for k, x in problem.classes.items()})
    rows = jax.lax.map(lambda unit: pull_back(unit)[0], jnp.eye(len(values), dtype=values.dtype))
    return Slopes(*({name: own[goal] for name, own in rows.items()} for goal in range(3)))


def marginal_impacts(
    patch: Patch, model: RoadModel, baseline: Baseline, around: Patch, at: Settled, slopes: Slopes
) -> Impacts:
    """From one project's equilibrium to another project, with routed traffic to first order.

    The change in log welfare is NaN where a road opens or closes, or has no traffic to take a
    slope from.
    """
    traffic = _today(model, baseline)[0]
    start, end = (changed_roads(each, model, traffic) for each in (around, patch))

    def with_routes_held(changed: Changed) -> tuple[dict[str, Array], dict[str, PerArc]]:
        flows = at.flows._replace(volume=at.flows.volume + changed.background - start.background)
        lines = road_effects(model, baseline, changed, flows, jnp.zeros(()), always=True).lines
        delay = model.delay(changed.arcs)(flows.volume)
        return lines, {k: model.user_class(k, changed.arcs).cost(delay) for k in model.routings}

    lines, rise = jax.tree.map(jnp.subtract, with_routes_held(end), with_routes_held(start))
    welfare, passengers, others = (sum(own[k] @ rise[k] for k in own) for own in slopes)
    lines |= {"passengers": passengers, f"local.{CAR}": lines[f"local.{CAR}"] + others}
    changed = jnp.stack(jax.tree.map(jnp.not_equal, start.arcs, end.arcs)).any(0)
    known = jnp.all((start.arcs.open == end.arcs.open) & (~changed | (at.flows.volume > 0)))
    outcomes = jnp.zeros(3, traffic.delay.dtype).at[0].set(jnp.where(known, welfare, jnp.nan))
    base = 1 if baseline.economy is None else model.income_over_base(baseline.economy)
    return Impacts(outcomes, welfare, base + 0 * welfare, lines, known, known)


class Congested(Assignment):
    """Each class is in user equilibrium, or on all routes in logit equilibrium."""

    with_derivatives: bool = eqx.field(static=True, default=False)

    def differentiable(self) -> "Congested":
        return Congested(with_derivatives=True)

    def noise(self, model: RoadModel) -> Array:
        return jnp.sqrt(model.settings["relative_gap"]) / 10

    def baseline(self, model: RoadModel, survey: Survey) -> Baseline:
        routes = {name: found._replace(choices=None) for name, found in survey.routes.items()}
        return _baseline(model, survey._replace(routes=routes), self.with_derivatives)

    def project(self, patch: Patch, model: RoadModel, baseline: Baseline, run: Run) -> Effects:
        return run(_project, patch, model, baseline, self.with_derivatives)

    def reassign(
        self, model: RoadModel, today: Flows, arcs: Arcs, background: PerArc, market: Callable
    ) -> Flows:
        problem, gap = assignment_problem(model, arcs, background), model.settings["relative_gap"]
        return equilibrate(problem, market, None, today.demand, gap, today.routes)[0]

    def slopes(self, model: RoadModel, baseline: Baseline) -> Slopes:
        return slopes_at(Patch.empty(model.arcs), model, baseline, todays_state(baseline))
