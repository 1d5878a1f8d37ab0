"""A user's own delay curve, and a user's own costs of driving, behind the built-in interfaces."""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from infrajax.transport.model.parameters import Values
from infrajax.transport.model.roads.arcs import Arcs, PerArc

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)


class UserDelay(NamedTuple):
    """`curve(parameters, load)` is the factor on time. It has the methods of `Delay`."""

    capacity: PerArc
    curve: Callable[[Values, PerArc], PerArc]
    parameters: Values

    def __call__(self, volume: PerArc) -> PerArc:
        limited = jnp.isfinite(self.capacity)
        load = jnp.where(volume >= 0, volume, 0) / self.capacity
        # A load of exactly 0 would give a power no finite derivative.
        return jnp.where(limited, self.curve(self.parameters, load + 1e-12), 1)

    def slope(self, volume: PerArc) -> PerArc:
        return jax.jvp(self.__call__, (volume,), (jnp.ones_like(volume),))[1]

    def integral(self, volume: PerArc) -> PerArc:
        """Of the delay less 1, from an empty road, by Gauss-Legendre quadrature."""
        shares, weights = (jnp.asarray(x / 2, volume.dtype) for x in (_NODES + 1, _WEIGHTS))
        return volume * (weights @ jax.vmap(lambda share: self(share * volume) - 1)(shares))


class UserDriving(eqx.Module):
    """`function(parameters, links, vehicle)` gives operating costs and hours on empty links."""

    function: Callable[[Values, dict[str, PerArc], str], tuple[PerArc, PerArc]]
    columns: dict[str, PerArc]  # the links' own, which the model does not read

    def links(self, arcs: Arcs, minutes: PerArc) -> dict[str, PerArc]:
        """What the function sees. `minutes` is the free-flow time, and `speed` follows from it."""
        names = ("km", "type", "capacity", "roughness", "wait", "fare", "toll", "other_traffic")
        speed = 60 * arcs.km / jnp.where(minutes > 0, minutes, jnp.inf)
        own = {name: getattr(arcs, name) for name in (*names, "extra_cost", "extra_minutes")}
        return self.columns | own | {"minutes": minutes, "speed": speed}
