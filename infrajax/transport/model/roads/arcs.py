"""The one description of roads, and a project as a patch to it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from infrajax.numerics.namespaces import AnyArray

PerArc = Float[AnyArray, " arcs"]
UNSET = -1.0  # a link has no value of its own
PAST_THE_END = np.iinfo(np.int32).max  # the index of padding


class Arcs(NamedTuple):
    """The attributes of every road that exists today or with some project.

    An arc is one direction of a link. Where only freight travels, on empty roads, one arc stands
    for both directions; the `Routing` knows which.
    """

    open: Bool[AnyArray, " arcs"]
    type: Int[AnyArray, " arcs"]
    km: PerArc
    extra_cost: PerArc  # to freight, in logs of the goods' value
    # The free-flow time is the least that these three give.
    minutes: PerArc
    speed: PerArc
    has_type_speed: Bool[AnyArray, " arcs"]
    capacity: PerArc  # PCE a period; infinite for no limit
    other_traffic: PerArc
    delay_scale: PerArc
    delay_power: PerArc
    extra_minutes: PerArc
    roughness: PerArc  # IRI, in m/km
    wait: PerArc  # minutes
    fare: PerArc  # a car
    toll: PerArc  # a car
    wear: PerArc  # the share by which roughness grows in a year


class Detours(NamedTuple):
    """For one vehicle, the other way between the ends of each arc that a project worsens.

    A row of `steps` holds a row of the patch and an arc of its detour. Padding lies past the end.
    """

    steps: Int[AnyArray, "steps 2"]
    offered: Bool[AnyArray, " rows"]
    preference: Float[AnyArray, " rows"]  # by which the arc is dearer than another way even today


class Patch(NamedTuple):
    """New attributes for some arcs. NaN keeps a value, and padding lies past the last arc."""

    arcs: Int[AnyArray, " rows"]
    values: Float[AnyArray, "rows attributes"]  # in the order of `Arcs`
    share: Float[AnyArray, " rows"]  # each arc's km over the project's, which has two directions
    detours: dict[str, Detours]

    @classmethod
    def empty(cls, arcs: Arcs) -> "Patch":
        """The project that changes nothing."""
        dtype = arcs.km.dtype
        values = np.full((1, len(arcs)), np.nan, dtype)
        return cls(np.full(1, PAST_THE_END, np.int32), values, np.zeros(1, dtype), {})

    def apply(self, arcs: Arcs) -> Arcs:
        def patched(old: Array, new: Array) -> Array:
            old, keep = jnp.asarray(old), jnp.isnan(new)
            rows = jnp.where(keep, len(old), self.arcs)
            return old.at[rows].set(jnp.where(keep, 0, new).astype(old.dtype), mode="drop")

        return Arcs(*map(patched, arcs, self.values.T))


def differ(before: Arcs, after: Arcs) -> Bool[AnyArray, ""]:
    return jnp.stack(jax.tree.map(lambda a, b: jnp.any(a != b), before, after)).any()
