"""What a vehicle pays on a link, and what that makes of the cost of trade.

`CostModel.link_costs` is the only place where a link is priced. It takes NumPy or JAX arrays.
"""

import abc
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array

from infrajax.numerics.namespaces import namespace
from infrajax.transport.model.costs import mode_choice
from infrajax.transport.model.geography import NO_ROAD
from infrajax.transport.model.parameters import Parameters, Scalar, Values
from infrajax.transport.model.roads.arcs import UNSET, Arcs, PerArc

CAR, TRUCK = "car", "truck"
Driven = tuple[PerArc, PerArc]  # the operating cost and the hours on each empty arc


class LinkCosts(NamedTuple):
    """A vehicle's generalised cost on each empty arc. Congestion multiplies `running` alone."""

    running: PerArc
    waiting: PerArc
    operating: PerArc
    toll: PerArc

    @property
    def fixed(self) -> PerArc:
        return self.waiting + self.operating + self.toll

    def time(self, delay: PerArc | float = 1.0) -> PerArc:
        """The cost of time alone."""
        return self.running * delay + self.waiting

    def total(self, delay: PerArc | float = 1.0) -> PerArc:
        return self.running * delay + self.fixed


class CostModel(eqx.Module):
    """How links are priced. The paper's costs and costs in money are its two forms."""

    road_types: tuple[str, ...] = eqx.field(static=True)
    in_money: ClassVar[bool] = False  # whether all vehicles' costs are in currency

    def by_type(self, settings: Values, stem: str, arcs: Arcs) -> PerArc:
        """The setting `stem.TYPE` on each arc, and 0 for a type that has none."""
        values = [settings.get(f"{stem}.{name}", 0.0) for name in self.road_types]
        return namespace(settings, arcs).asarray(values, arcs.km.dtype)[arcs.type]

    def minutes(self, arcs: Arcs, settings: Values) -> PerArc:
        """The free-flow time, which is 0 where nothing gives one."""
        xp = namespace(settings, arcs)
        usual = self.by_type(settings, "speed", arcs)
        speed = xp.where(arcs.has_type_speed & (usual > arcs.speed), usual, arcs.speed)
        at_speed = xp.where(speed > 0, 60 * arcs.km / xp.where(speed > 0, speed, 1), 0)
        timed = (arcs.minutes != UNSET) & ((speed <= 0) | (arcs.minutes <= at_speed))
        return xp.where(timed, arcs.minutes, at_speed)

    @abc.abstractmethod
    def link_costs(
        self, arcs: Arcs, settings: Values, vehicle: str, driven: Driven | None = None
    ) -> LinkCosts:
        """One vehicle's costs on every arc, open or not. `driven` is from the user's function."""

    @abc.abstractmethod
    def size(self, settings: Values, vehicle: str) -> Scalar | float:
        """A vehicle's passenger-car equivalent."""

    @abc.abstractmethod
    def load_value(self, settings: Values) -> Scalar | float:
        """What a truck's cost is divided by to give freight's, in logs of the goods' value."""

    @abc.abstractmethod
    def hour_cost(self, settings: Values, vehicle: str) -> Scalar | float:
        """An hour, in the unit of this vehicle's costs."""

    @abc.abstractmethod
    def currency(self, settings: Values) -> Scalar | float | None:
        """The worth of one unit of a car's cost, or None if it has none."""

    @abc.abstractmethod
    def inland(
        self, parameters: Parameters, settings: Values, road: Array, straight_km: Array
    ) -> tuple[Array, Array]:
        """Log trade costs and the share that goes by road, from freight's costs by road."""

    @abc.abstractmethod
    def by_sector(self, parameters: Parameters, weight_to_value: Array) -> Array:
        """What each sector adds to a log trade cost."""


class PaperCosts(CostModel):
    """Fan, Lu and Luo's: freight pays κ per 100 km in logs, and cars pay in minutes."""

    def link_costs(
        self, arcs: Arcs, settings: Values, vehicle: str, driven: Driven | None = None
    ) -> LinkCosts:
        none = namespace(arcs).zeros_like(arcs.km)
        if vehicle == TRUCK:
            running = self.by_type(settings, "road_cost", arcs) * arcs.km / 100
            return LinkCosts(running, none, arcs.extra_cost, none)
        return LinkCosts(self.minutes(arcs, settings), none, arcs.extra_minutes, none)

    def size(self, settings: Values, vehicle: str) -> Scalar | float:
        return settings.get("truck_size", 0.0) if vehicle == TRUCK else 1.0

    def load_value(self, settings: Values) -> float:
        return 1.0

    def hour_cost(self, settings: Values, vehicle: str) -> float:
        return 60.0

    def currency(self, settings: Values) -> Scalar | None:
        return settings["value_of_time"] / 60 if "value_of_time" in settings else None

    def inland(
        self, parameters: Parameters, settings: Values, road: Array, straight_km: Array
    ) -> tuple[Array, Array]:
        # Equation 5's constant, which is 0 on cheapest routes.
        constant = gammaln(1 - 1 / parameters.route_elasticity)
        road = jnp.where(road < NO_ROAD / 2, road + constant, road)
        return mode_choice(parameters, road, straight_km)

    def by_sector(self, parameters: Parameters, weight_to_value: Array) -> Array:
        return parameters.weight_elasticity * jnp.log(weight_to_value / parameters.reference_weight)
