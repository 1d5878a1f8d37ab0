"""A case as arrays: its roads, who travels on them, and the parts that solve it."""

import abc
import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from infrajax.numerics.namespaces import namespace
from infrajax.transport.model.costs import TradeCosts
from infrajax.transport.model.countries import Territory
from infrajax.transport.model.freight import Calibrated, Freight, Towns, TradeEffects
from infrajax.transport.model.parameters import Scalar, Values
from infrajax.transport.model.roads.arcs import UNSET, Arcs, Patch, PerArc
from infrajax.transport.model.roads.link_costs import CAR, TRUCK, CostModel, LinkCosts
from infrajax.transport.model.roads.primitives import UserDelay, UserDriving
from infrajax.transport.model.roads.routes import Pairs, PerLink, Routes, Routing
from infrajax.transport.model.routing.elimination import NO_ROUTE
from infrajax.transport.model.traffic.local import ByVehicle, LocalTraffic
from infrajax.transport.model.traffic.method import Flows
from infrajax.transport.model.traffic.problem import Delay, UserClass
from infrajax.transport.model.traffic.trips import Passengers, Trips

# The classes that are routed. Freight's costs are in logs of the goods' value, and its flows are
# shares of `money_base`.
CARS, FREIGHT = "cars", "freight"
VEHICLE_OF = {CARS: CAR, FREIGHT: TRUCK}

# Calls `function(item, *shared)`: at once, or compiled and for each of a stack of items.
Run = Callable[..., Any]


def call(function: Callable[..., Any], *arguments: object) -> Any:
    """The `Run` of a single project."""
    return function(*arguments)


class Survey(NamedTuple):
    """The routes over today's empty roads, and what follows from them whatever the traffic."""

    routes: dict[str, Routes]
    converges: Bool[Array, ""]
    trips: Pairs | None
    route_km: Pairs | None  # the mean length of freight's routes
    spent: Pairs | None  # the mean of their summed link costs


class Traffic(NamedTuple):
    """The vehicles on the roads."""

    flows: Flows  # of the routed classes
    delay: PerArc
    local: ByVehicle
    background: PerArc  # the PCE that are not routed


class Baseline(NamedTuple):
    """Today's roads, against which projects are valued."""

    settings: Values  # as the targets set them
    economy: Calibrated | None
    traffic: Traffic | None  # None where freight alone travels, and takes no road space
    routes_converge: Bool[Array, ""]
    targets_met: Bool[Array, ""] | None = None

    @property
    def converged(self) -> Bool[Array, ""]:
        solved = self.routes_converge & (True if self.targets_met is None else self.targets_met)
        for part in (self.economy, self.traffic and self.traffic.flows):
            solved = solved if part is None else solved & part.converged
        return solved


class RoadEffects(NamedTuple):
    """What a project does on the roads."""

    lines: dict[str, Scalar]  # amounts a period, as `road_lines` names them
    by_zone: Float[Array, " zones"]  # passengers' saving, with half of a trip's at each end
    flows: Flows


class Effects(NamedTuple):
    """What a project does. A part is None where the case has no economy, or no vehicles."""

    trade: TradeEffects | None
    roads: RoadEffects | None
    routes_converge: Bool[Array, ""]

    @property
    def converged(self) -> Bool[Array, "..."]:
        solved = self.routes_converge
        for part in (self.trade and self.trade.status, self.roads and self.roads.flows):
            solved = solved if part is None else solved & part.converged
        return solved


class Slopes(NamedTuple):
    """Derivatives by each routed class's cost on each arc, after everyone has rerouted.

    A class is left out where its derivative is zero.
    """

    log_welfare: dict[str, PerArc]
    passengers: dict[str, PerArc]  # their saving a period, in the unit of a car's costs
    others: dict[str, PerArc]  # likewise: local traffic's, toll revenue, carbon and safety


class Assignment(eqx.Module):
    """How traffic is put on the roads: `FreeFlow` or `Congested`."""

    @abc.abstractmethod
    def baseline(self, model: "RoadModel", survey: Survey) -> Baseline:
        """Calibrate the economy, and load today's roads."""

    @abc.abstractmethod
    def project(self, patch: Patch, model: "RoadModel", baseline: Baseline, run: Run) -> Effects:
        """Solve with a project. Each part that is worth compiling apart goes through `run`."""

    @abc.abstractmethod
    def reassign(
        self, model: "RoadModel", today: Flows, arcs: Arcs, background: PerArc, market: Callable
    ) -> Flows:
        """Traffic on other roads, where `market(None, journeys)` gives None and the demand."""

    @abc.abstractmethod
    def slopes(self, model: "RoadModel", baseline: Baseline) -> Slopes:
        """What a change in any arc's cost is worth on today's roads."""

    def noise(self, model: "RoadModel") -> Scalar | float:
        """The relative error that a solve may leave in the flows."""
        return 0.0

    def differentiable(self) -> "Assignment":
        """The form that has derivatives, if they cost something to carry."""
        return self


class RoadModel(eqx.Module):
    """Everything that a solve needs. A case may lack an economy, cars or local traffic."""

    arcs: Arcs  # today's
    settings: Values
    costs: CostModel
    routings: dict[str, Routing]  # for CARS, FREIGHT, both or neither
    assignment: Assignment
    towns: Towns | None = None
    trips: Trips | None = None
    local: LocalTraffic | None = None  # None where there are no vehicles at all
    growth: Scalar | float = 1.0  # on today's trips, trucks and local traffic
    delay_curve: Callable[[Values, PerArc], PerArc] | None = None  # in place of the BPR curve
    driving: UserDriving | None = None  # in place of the built-in operating costs and hours
    territory: Territory | None = None  # with `borders`

    def with_settings(self, settings: Values) -> "RoadModel":
        return dataclasses.replace(self, settings=self.settings | settings)

    def differentiable(self) -> "RoadModel":
        return dataclasses.replace(self, assignment=self.assignment.differentiable())

    @property
    def freight(self) -> Freight:
        assert self.towns is not None
        return Freight(self.towns, self.costs, self.settings)

    def link_costs(self, arcs: Arcs, vehicle: str) -> LinkCosts:
        """On all the arcs, with any log factors `link_cost`, which leave tolls alone."""
        driven = None
        if self.driving is not None:
            links = self.driving.links(arcs, self.costs.minutes(arcs, self.settings))
            driven = self.driving.function(self.settings, links, vehicle)
        costs = self.costs.link_costs(arcs, self.settings, vehicle, driven)
        if "link_cost" not in self.settings:
            return costs
        factor = namespace(self.settings).exp(self.settings["link_cost"])
        return LinkCosts(*(factor * part for part in costs))._replace(toll=costs.toll)

    def delay(self, arcs: Arcs) -> Delay:
        """The BPR curve of each arc, or the user's."""
        if self.delay_curve is not None:
            return UserDelay(arcs.capacity, self.delay_curve, self.settings)  # type: ignore[return-value]
        own = {"delay_scale": arcs.delay_scale, "delay_power": arcs.delay_power}
        curve = (
            namespace(arcs, self.settings).where(x == UNSET, self.settings[name], x)
            for name, x in own.items()
        )
        return Delay(arcs.capacity, *curve)

    @property
    def money_base(self) -> Scalar | None:
        """In the case's money: the sector tables' value added, which is the wage bill, or GDP."""
        if self.towns is None:
            return None
        return (
            self.settings.get("gdp") if self.towns.value_added is None else self.towns.value_added
        )

    def income_over_base(self, economy: Calibrated) -> Scalar | float:
        """Total income, Σ I L, as a multiple of `money_base`."""
        assert self.towns is not None
        return 1.0 if self.towns.value_added is None else economy.income_over_wages

    def shipments(self, economy: Calibrated, road: Pairs, flows: TradeCosts) -> Pairs:
        """Freight's OD matrix, from the trade that pays each cost as a share of income."""
        return self.income_over_base(economy) * self.freight.shipments(road, flows)

    def vehicles_per_unit(self, name: str) -> Scalar | float:
        """The vehicles a period in a unit of a class's flow."""
        settings, base = self.settings, self.money_base
        if name == CARS or base is None or "value_per_truck" not in settings:
            return float(name == CARS)
        shipped = self.growth * base * settings["money_unit"] / settings["periods_per_year"]
        return shipped / settings["value_per_truck"]

    def routed_vehicles(self, flow: dict[str, PerArc]) -> ByVehicle:
        """For every vehicle, routed or not."""
        assert self.local is not None
        own = {VEHICLE_OF[name]: self.vehicles_per_unit(name) * x for name, x in flow.items()}
        return dict.fromkeys([*self.local.vehicles, TRUCK], 0 * self.arcs.km) | own

    def pce(self, vehicles: ByVehicle) -> PerArc:
        sizes = {name: self.costs.size(self.settings, name) for name in vehicles}
        return sum((sizes[name] * x for name, x in vehicles.items()), 0 * self.arcs.km)

    def sharpness(self, name: str) -> Scalar | float:
        """How fast a class's log weights fall with its costs."""
        setting = "route_elasticity" if name == FREIGHT else "trip_sharpness"
        return 1.0 if self.routings[name].cheapest else self.settings[setting]

    def _unit(self, name: str) -> Scalar | float:
        return self.costs.load_value(self.settings) if name == FREIGHT else 1.0

    def running_cost(self, name: str, arcs: Arcs) -> PerArc:
        """The part of a routed class's cost that a delay multiplies."""
        return self.link_costs(arcs, VEHICLE_OF[name]).running / self._unit(name)

    def user_class(self, name: str, arcs: Arcs) -> UserClass:
        """A routed class on these roads."""
        routing, vehicle, settings = self.routings[name], VEHICLE_OF[name], self.settings
        costs, unit = self.link_costs(arcs, vehicle), self._unit(name)
        size = self.costs.size(settings, vehicle) * self.vehicles_per_unit(name)
        return UserClass(
            routing,
            arcs.open,
            costs.running / unit,
            costs.fixed / unit,
            jnp.asarray(size, arcs.km.dtype),
            None if routing.cheapest else jnp.asarray(self.sharpness(name)),
        )

    def link_weights(self, name: str, arcs: Arcs, more: PerArc | float = 0.0) -> PerLink:
        """log A of each of a class's empty links, where each arc costs this much `more`."""
        own = self.user_class(name, arcs)
        cost = own.base + own.extra + more
        weights = jnp.where(own.open, -self.sharpness(name) * cost, NO_ROUTE)
        return self.routings[name].link_weights(weights)

    def routes(self, name: str, arcs: Arcs, to_load: bool) -> Routes:
        """A class's routes over empty roads."""
        return self.routings[name].routes(
            self.link_weights(name, arcs), self.sharpness(name), to_load
        )

    def costs_on(self, by_link: PerLink) -> tuple[TradeCosts, Bool[Array, ""]]:
        """Trade costs at these log weights, and whether the sum over routes converges."""
        routes = self.routings[FREIGHT].routes(by_link, self.sharpness(FREIGHT))
        return self.freight.trade_costs(routes.journeys, routes.converges), routes.converges

    def stranded_cost(self) -> Scalar | None:
        """The user's value of a trip that is left with no route, in the unit of a car's costs."""
        unit = self.costs.currency(self.settings)
        given = self.settings.get("stranded_cost")
        return None if given is None or unit is None else given / unit

    def passengers(self, today: Flows) -> Passengers:
        """Demand for trips around today's."""
        elasticity = self.settings.get("trip_elasticity")
        return Passengers(
            today.demand[CARS], today.journeys[CARS], elasticity, self.stranded_cost()
        )

    def local_traffic(self, routed: ByVehicle, each_way: bool) -> ByVehicle:
        """Today's, given the routed vehicles."""
        assert self.local is not None
        local = self.local.uncounted(self.costs, self.arcs, self.settings)
        if self.local.counts is not None:
            today = {name: vehicles / self.growth for name, vehicles in routed.items()}
            local |= self.local.counts.anchor(today, local, each_way)
        return {name: self.growth * vehicles for name, vehicles in local.items()}
