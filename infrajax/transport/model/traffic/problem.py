"""A traffic assignment problem: user classes that share arcs, whose delay grows with volume."""

from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from infrajax.transport.model.geography import NO_ROAD, side_by_side
from infrajax.transport.model.parameters import Scalar
from infrajax.transport.model.routing.cheapest import Search
from infrajax.transport.model.routing.elimination import NO_ROUTE
from infrajax.transport.model.routing.network import Network

PerArc = Float[Array, " arcs"]
Pairs = Float[Array, "origins destinations"]


class Router(eqx.Module):
    """Where one kind of traffic starts and ends, and how the arcs lie in the network."""

    network: Network
    slot: Int[Array, " arcs"]  # twice the arc's pair, plus 1 if it runs from the second end
    origins: Int[Array, " origins"]
    destinations: Int[Array, " destinations"]
    search: Search | None  # None on all routes

    def log_weights(self, log_weights: PerArc) -> Float[Array, "pairs 2"]:
        count = 2 * len(self.network.ends)
        return side_by_side(log_weights, self.slot, count, self.search is not None).reshape(-1, 2)


class Delay(NamedTuple):
    capacity: PerArc
    scale: PerArc
    power: PerArc

    def _load(self, volume: PerArc) -> PerArc:
        # Exactly 0 would have no second derivative for powers below 2.
        return jnp.where(volume >= 0, volume, 0) / self.capacity + 1e-20

    def __call__(self, volume: PerArc) -> PerArc:
        return 1 + self.scale * self._load(volume) ** self.power

    def slope(self, volume: PerArc) -> PerArc:
        return self.scale * self.power * self._load(volume) ** (self.power - 1) / self.capacity

    def integral(self, volume: PerArc) -> PerArc:
        """Of the delay less 1, from an empty road."""
        return volume * (self(volume) - 1) / (self.power + 1)


class UserClass(eqx.Module):
    """One kind of traffic on given roads. A unit of its flow takes the room of `size` cars."""

    router: Router
    open: Bool[Array, " arcs"]
    base: PerArc
    extra: PerArc
    size: Scalar
    sharpness: Scalar | None  # None on cheapest routes

    def cost(self, delay: PerArc) -> PerArc:
        return self.base * delay + self.extra

    def log_weights(self, cost: PerArc, sharpness: Any = 1) -> Float[Array, "pairs 2"]:
        return self.router.log_weights(jnp.where(self.open, -sharpness * cost, NO_ROUTE))


class AssignmentProblem(NamedTuple):
    """All that the vehicles meet."""

    classes: dict[str, UserClass]
    delay: Delay
    background: PerArc

    def volume(self, flows: dict[str, PerArc]) -> PerArc:
        return self.background + sum(self.classes[k].size * x for k, x in flows.items())


def journey_costs(log_routes: Pairs, sharpness: Any = 1) -> Pairs:
    """Expected costs, with `NO_ROAD` where no route leads."""
    connected = log_routes > NO_ROUTE / 2
    return jnp.where(connected, -jnp.where(connected, log_routes, 0) / sharpness, NO_ROAD)


def total_cost(demand: Pairs, journeys: Pairs) -> Scalar:
    return jnp.sum(demand * jnp.where(journeys < NO_ROAD / 2, journeys, 0))
