"""A traffic assignment problem: user classes that share arcs, whose delay grows with volume."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from infrajax.transport.model.geography import NO_ROAD
from infrajax.transport.model.parameters import Scalar
from infrajax.transport.model.roads.arcs import PerArc
from infrajax.transport.model.roads.routes import Pairs, Routing
from infrajax.transport.model.routing.elimination import NO_ROUTE


class Delay(NamedTuple):
    """The BPR curve, 1 + scale · (volume / capacity)^power, for any power of 0 or more."""

    capacity: PerArc
    scale: PerArc
    power: PerArc

    def _raised(self, volume: PerArc, power: PerArc) -> PerArc:
        load = jnp.where(volume >= 0, volume, 0) / self.capacity
        # With a scale of 0 the capacity is a placeholder, and the power could overflow.
        load = jnp.where((self.scale == 0) & (load > 10), 10, load)
        used = load > jnp.finfo(load.dtype).eps ** 2
        when_empty = jnp.where(power == 1, load, power == 0)
        return jnp.where(used, jnp.where(used, load, 1) ** power, when_empty)

    def __call__(self, volume: PerArc) -> PerArc:
        return 1 + self.scale * self._raised(volume, self.power)

    def slope(self, volume: PerArc) -> PerArc:
        """The derivative by volume. On an empty road it is 0 where it would be infinite."""
        rising = self.scale * self.power * self._raised(volume, self.power - 1) / self.capacity
        return jnp.where(volume >= 0, rising, 0)

    def integral(self, volume: PerArc) -> PerArc:
        """Of the delay less 1, from an empty road."""
        return volume * (self(volume) - 1) / (self.power + 1)


class UserClass(eqx.Module):
    """A class of vehicles, whose cost on an arc is base · delay + extra. `size` is its PCE."""

    router: Routing
    open: Bool[Array, " arcs"]
    base: PerArc
    extra: PerArc
    size: Scalar
    sharpness: Scalar | None  # the logit's θ, or None for user equilibrium

    def cost(self, delay: PerArc) -> PerArc:
        return self.base * delay + self.extra

    def log_weights(self, cost: PerArc, sharpness: Scalar | float = 1) -> Float[Array, "pairs 2"]:
        return self.router.log_weights(jnp.where(self.open, -sharpness * cost, NO_ROUTE))


class AssignmentProblem(NamedTuple):
    """The user classes, the arcs' delay curves, and the volume that is not routed."""

    classes: dict[str, UserClass]
    delay: Delay
    background: PerArc

    def volume(self, flows: dict[str, PerArc]) -> PerArc:
        return self.background + sum(self.classes[k].size * x for k, x in flows.items())


def total_cost(demand: Pairs, journeys: Pairs) -> Scalar:
    return jnp.sum(demand * jnp.where(journeys < NO_ROAD / 2, journeys, 0))
