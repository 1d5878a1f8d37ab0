"""Assignment where routed traffic does not change any delay: route, trade, then load."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from infrajax.numerics import full_precision
from infrajax.numerics.compiling import filter_jit
from infrajax.transport.model.costs import TradeCosts
from infrajax.transport.model.freight import (
    Calibrated,
    TradeEffects,
    calibrate_economy,
    solve_trade,
    trade_effects,
    trade_terms,
)
from infrajax.transport.model.road_effects import changed_roads, road_effects
from infrajax.transport.model.road_model import (
    CARS,
    FREIGHT,
    Assignment,
    Baseline,
    Effects,
    RoadEffects,
    RoadModel,
    Run,
    Slopes,
    Survey,
    Traffic,
)
from infrajax.transport.model.roads.arcs import Arcs, Patch, PerArc, differ
from infrajax.transport.model.roads.routes import Pairs, Routes
from infrajax.transport.model.traffic.method import Flows
from infrajax.transport.model.welfare import is_efficient, welfare_gradient


class Rerouted(NamedTuple):
    routes: dict[str, Routes]
    costs: TradeCosts | None
    changes_roads: Bool[Array, ""]
    converges: Bool[Array, ""]


def all_converge(routes: dict[str, Routes]) -> Bool[Array, ""]:
    return jnp.array([True, *(found.converges for found in routes.values())]).all()


def reroute(patch: Patch, model: RoadModel) -> Rerouted:
    arcs, costs = patch.apply(model.arcs), None
    routes = {name: model.routes(name, arcs, model.local is not None) for name in model.routings}
    if freight := routes.get(FREIGHT):
        costs = model.freight.trade_costs(freight.journeys, freight.converges)
    return Rerouted(routes, costs, differ(model.arcs, arcs), all_converge(routes))


def _trade(item: tuple[TradeCosts, Array], today: Calibrated) -> TradeEffects:
    return trade_effects(today, solve_trade(today, item[0]), item[1])


def load(model: RoadModel, name: str, arcs: Arcs, found: Routes, demand: Pairs) -> PerArc:
    """A class's flow on each arc: the transpose of its routing."""
    journeys = model.routings[name].near(found, model.sharpness(name))
    none = jnp.zeros_like(arcs.km)
    return jax.vjp(lambda more: journeys(model.link_weights(name, arcs, more)), none)[1](demand)[0]


def _flows(
    model: RoadModel, arcs: Arcs, routes: dict[str, Routes], demand: dict[str, Pairs]
) -> Flows:
    """Their `volume` is that of the routed classes alone."""
    flow = {name: load(model, name, arcs, found, demand[name]) for name, found in routes.items()}
    return Flows(
        volume=model.pce(model.routed_vehicles(flow)),
        flow=flow,
        demand=demand,
        journeys={name: found.journeys for name, found in routes.items()},
        error=dict.fromkeys(routes, jnp.zeros((), arcs.km.dtype)),
        routes={},
        sweeps=jnp.int32(0),
        routes_converge=all_converge(routes),
        converged=jnp.array(True),
        store_full=jnp.array(False),
    )


@filter_jit
@full_precision
def _todays_traffic(model: RoadModel, survey: Survey, economy: Calibrated | None) -> Traffic:
    model = jax.tree.map(jnp.asarray, model)
    demand = {} if survey.trips is None else {CARS: survey.trips}
    if economy is not None:
        trade = economy.flows(economy.costs, economy.equilibrium)
        demand[FREIGHT] = model.shipments(economy, survey.routes[FREIGHT].journeys, trade)
    flows = _flows(model, model.arcs, survey.routes, demand)
    local = model.local_traffic(model.routed_vehicles(flows.flow), each_way=False)
    background = model.pce(local)
    volume = flows.volume + background
    return Traffic(
        flows._replace(volume=volume), model.delay(model.arcs)(volume), local, background
    )


@full_precision
def _on_the_roads(
    item: tuple[Patch, dict[str, Routes], TradeEffects | None], model: RoadModel, baseline: Baseline
) -> RoadEffects:
    (patch, routes, trade), today, demand = item, baseline.traffic, {}
    assert today is not None
    changed = changed_roads(patch, model, today)
    if CARS in routes:
        demand[CARS] = model.passengers(today.flows).demand(routes[CARS].journeys)
    if trade is not None:
        assert baseline.economy is not None and trade.flows is not None
        demand[FREIGHT] = model.shipments(baseline.economy, routes[FREIGHT].journeys, trade.flows)
    flows = _flows(model, changed.arcs, routes, demand)
    flows = flows._replace(volume=flows.volume + changed.background)
    saving = jnp.zeros(()) if trade is None else trade.freight_saving
    found = road_effects(model, baseline, changed, flows, saving)
    return found._replace(flows=flows._replace(demand={}, journeys={}))


@filter_jit
@full_precision
def freight_on_arcs(model: RoadModel, arcs: Arcs, amounts: TradeCosts) -> PerArc:
    """Amounts that pay each trade cost, carried back to the arcs by one reverse pass."""

    def costs(more: PerArc) -> TradeCosts:
        return model.costs_on(model.link_weights(FREIGHT, arcs, more))[0]

    return jax.vjp(costs, jnp.zeros_like(arcs.km))[1](amounts)[0]


@filter_jit
def _todays_trade(economy: Calibrated) -> TradeCosts:
    return economy.flows(economy.costs, economy.equilibrium)


def trade_on_arcs(model: RoadModel, economy: Calibrated) -> PerArc:
    """Today's shipments over each arc, as a share of income."""
    return freight_on_arcs(model, model.arcs, _todays_trade(economy))


_welfare_gradient = filter_jit(welfare_gradient)


class FreeFlow(Assignment):
    """No arc has a capacity. Routing, the economy and loading are then compiled apart."""

    def baseline(self, model: RoadModel, survey: Survey) -> Baseline:
        economy = None
        if model.towns is not None:
            routed = survey.routes[FREIGHT]._replace(choices=None), survey.route_km, survey.spent
            terms = trade_terms(model.freight, *routed)
            economy = calibrate_economy(terms, model.towns.keep_deficit)
        traffic = None if model.local is None else _todays_traffic(model, survey, economy)
        return Baseline(model.settings, economy, traffic, survey.converges)

    def project(self, patch: Patch, model: RoadModel, baseline: Baseline, run: Run) -> Effects:
        found, trade, roads = run(reroute, patch, model), None, None
        if baseline.economy is not None:
            trade = run(_trade, (found.costs, found.changes_roads), baseline.economy)
        if baseline.traffic is not None:
            roads = run(_on_the_roads, (patch, found.routes, trade), model, baseline)
        return Effects(trade, roads, found.converges)

    def reassign(
        self, model: RoadModel, today: Flows, arcs: Arcs, background: PerArc, market: Callable
    ) -> Flows:
        routes = {name: model.routes(name, arcs, True) for name in model.routings}
        demand = market(None, {name: found.journeys for name, found in routes.items()})[1]
        flows = _flows(model, arcs, routes, demand)
        return flows._replace(volume=flows.volume + background)

    def slopes(self, model: RoadModel, baseline: Baseline) -> Slopes:
        flow = {} if baseline.traffic is None else baseline.traffic.flows.flow
        passengers = {CARS: -flow[CARS]} if CARS in flow else {}
        welfare: dict[str, PerArc] = {}
        if (economy := baseline.economy) is None:
            return Slopes(welfare, passengers, {})
        if not is_efficient(economy):
            welfare[FREIGHT] = freight_on_arcs(model, model.arcs, _welfare_gradient(economy))
        elif FREIGHT in flow:  # by the envelope theorem, a cost takes only what is shipped over it
            welfare[FREIGHT] = -flow[FREIGHT] / model.income_over_base(economy)
        else:
            welfare[FREIGHT] = -trade_on_arcs(model, economy)
        return Slopes(welfare, passengers, {})
