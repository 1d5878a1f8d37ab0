"""Costs in money: what vehicles really pay, with distance as a separate friction on trade."""

from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array

from infrajax.numerics.namespaces import namespace
from infrajax.transport.model.geography import NO_ROAD
from infrajax.transport.model.parameters import Parameters, Scalar, Values
from infrajax.transport.model.roads.arcs import Arcs, PerArc
from infrajax.transport.model.roads.link_costs import CAR, TRUCK, CostModel, Driven, LinkCosts

SMOOTH = 2.0  # the IRI of a paved road
_NO_ROAD_FACTOR = 5.0  # on a truck's cost over the straight line, where no road joins two towns
_DECAY_KM = 50.0


class MoneyCosts(CostModel):
    """Vehicle operating cost (VOC), time, waits, fares and tolls, in currency."""

    in_money: ClassVar[bool] = True

    def operating_and_hours(
        self, arcs: Arcs, settings: Values, vehicle: str
    ) -> tuple[PerArc, PerArc]:
        """On empty links. Both roughness terms follow the World Bank's curves for Vietnam."""
        xp = namespace(settings, arcs)
        hours = xp.maximum(self.minutes(arcs, settings) / 60, arcs.km * arcs.roughness / 600)
        if f"top_speed.{vehicle}" in settings:
            hours = xp.maximum(hours, arcs.km / settings[f"top_speed.{vehicle}"])
        wear = 1 + 0.002 * xp.maximum(arcs.roughness - SMOOTH, 0) ** 2
        return settings[f"km_cost.{vehicle}"] * arcs.km * wear, hours

    def link_costs(
        self, arcs: Arcs, settings: Values, vehicle: str, driven: Driven | None = None
    ) -> LinkCosts:
        operating, hours = driven or self.operating_and_hours(arcs, settings, vehicle)
        hour, size = self.hour_cost(settings, vehicle), self.size(settings, vehicle)
        operating = operating + size * arcs.fare
        if vehicle == CAR:
            operating = operating + hour * arcs.extra_minutes / 60
        if vehicle == TRUCK:
            operating = operating + self.load_value(settings) * arcs.extra_cost
        return LinkCosts(hour * hours, hour * arcs.wait / 60, operating, size * arcs.toll)

    def size(self, settings: Values, vehicle: str) -> Scalar:
        return settings[f"size.{vehicle}"]

    def load_value(self, settings: Values) -> Scalar:
        return settings["value_per_truck"]

    def hour_cost(self, settings: Values, vehicle: str) -> Scalar:
        return settings[f"hour_cost.{vehicle}"]

    def currency(self, settings: Values) -> float:
        return 1.0

    def inland(
        self, parameters: Parameters, settings: Values, road: Array, straight_km: Array
    ) -> tuple[Array, Array]:
        zero = jnp.zeros((), straight_km.dtype)
        one_km = Arcs(*[zero] * len(Arcs._fields))._replace(
            type=self.road_types.index("regular"),
            km=zero + 1,
            minutes=zero - 1,
            has_type_speed=jnp.array(True),
            roughness=zero + SMOOTH,
        )
        per_km = sum(self.link_costs(one_km, settings, TRUCK))
        joined = road < NO_ROAD / 2
        off_road = _NO_ROAD_FACTOR * per_km * straight_km / self.load_value(settings)
        distance = settings["trade_decay"] * jnp.log1p(straight_km / _DECAY_KM)
        log_costs = jnp.where(joined, road, off_road) + distance / (parameters.substitution - 1)
        return log_costs, joined.astype(road.dtype)

    def by_sector(self, parameters: Parameters, weight_to_value: Array) -> Array:
        return jnp.zeros_like(weight_to_value)
