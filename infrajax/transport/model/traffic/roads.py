"""Roads as traffic sees them: each direction is an arc, whose cost grows with its volume.

    delay = 1 + delay_scale · (volume / capacity)^delay_power
    cost  = base · delay + extra

Freight's base is κ · km / 100, and cars' the minutes on an empty road.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from infrajax.transport.model.parameters import Parameters, Scalar
from infrajax.transport.model.traffic.problem import (
    AssignmentProblem,
    Delay,
    Pairs,
    PerArc,
    Router,
    UserClass,
)

CARS, FREIGHT = "cars", "freight"
AS_USUAL = -1.0  # in place of a road's own value: the parameter's


class Carriageways(NamedTuple):
    """What a project can change about each arc. It is closed where `km` is infinite."""

    km: PerArc
    minutes: PerArc
    capacity: PerArc  # infinite for no limit
    other_traffic: PerArc
    delay_scale: PerArc
    delay_power: PerArc
    extra_minutes: PerArc


class TrafficParameters(eqx.Module):
    speed: Float[Array, " types"]  # km/h
    delay_scale: Scalar
    delay_power: Scalar
    truck_size: Scalar  # in cars
    value_per_truck: Scalar | None = None  # None: freight takes no road space
    trip_sharpness: Scalar | None = None  # None: Wardrop's equilibrium
    trip_elasticity: Scalar | None = None  # None: trips are fixed
    total_trips: Scalar | None = None  # of the gravity model
    trip_decay: Scalar | None = None


class Traffic(eqx.Module):
    """A case's traffic as arrays."""

    roads: Carriageways  # today's
    type: Int[Array, " arcs"]
    extra_cost: PerArc
    routers: dict[str, Router]  # for CARS, FREIGHT or both
    trips: Pairs | None  # a period; for the gravity model, the products of populations
    log_minutes: Pairs | None  # on today's empty roads, for the gravity model
    parameters: TrafficParameters
    money: Scalar  # currency a period: total income, or the wage bill
    relative_gap: Scalar
    money_is_wages: bool = eqx.field(static=True, default=False)
    has_limits: bool = eqx.field(static=True, default=True)  # whether any road has a capacity

    @property
    def trucks_per_unit(self) -> Scalar:
        """Trucks a period for shipments as large as `money`."""
        value = self.parameters.value_per_truck
        return 0 * self.money if value is None else self.money / value


def scene_of(
    traffic: Traffic, roads: Carriageways, economy: Parameters | None
) -> AssignmentProblem:
    """The vehicles on these roads. Freight needs the `economy`'s parameters."""
    traffic, roads = jax.tree.map(jnp.asarray, (traffic, roads))
    given, is_open, vehicles = traffic.parameters, jnp.isfinite(roads.km), {}
    km = jnp.where(is_open, roads.km, 0)

    def own(values: PerArc, usual: Array) -> PerArc:
        return jnp.where(values == AS_USUAL, usual, values)

    if router := traffic.routers.get(CARS):
        minutes = own(roads.minutes, 60 * km / given.speed[traffic.type])
        costs = minutes, roads.extra_minutes, jnp.ones_like(traffic.money)
        vehicles[CARS] = UserClass(router, is_open, *costs, given.trip_sharpness)
    if (router := traffic.routers.get(FREIGHT)) and economy is not None:
        base, size = economy.road_cost[traffic.type] * km / 100, given.truck_size
        costs = base, traffic.extra_cost, size * traffic.trucks_per_unit
        sharpness = economy.route_elasticity if router.search is None else None
        vehicles[FREIGHT] = UserClass(router, is_open, *costs, sharpness)
    curve = own(roads.delay_scale, given.delay_scale), own(roads.delay_power, given.delay_power)
    return AssignmentProblem(vehicles, Delay(roads.capacity, *curve), is_open * roads.other_traffic)
