"""Local traffic: vehicles whose trips are too short for a model of towns, and stay on their link.

On a counted link it is the count less the routed traffic, so that counts set the scale of a gain.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from infrajax.numerics.namespaces import AnyArray
from infrajax.transport.model.parameters import Values
from infrajax.transport.model.roads.arcs import Arcs, Patch, PerArc
from infrajax.transport.model.roads.link_costs import CAR, TRUCK, CostModel
from infrajax.transport.model.traffic.trips import DAYS_A_YEAR

ByVehicle = dict[str, PerArc]  # vehicles a period
Sections = Float[AnyArray, " sections"]
LEVELS = {CAR: "local_cars", TRUCK: "local_trucks"}


class Nearby(eqx.Module):
    """The population near points along each link, as a log of hundred thousands."""

    log_people: Float[AnyArray, " points"]
    link: Int[AnyArray, " points"]
    weight: Float[AnyArray, " points"]  # in its link's mean
    of_arc: Int[AnyArray, " arcs"]  # its link; there are no more links than arcs

    def mean(self, power: Array) -> PerArc:
        terms = self.weight * jnp.exp(power * self.log_people)
        return jax.ops.segment_sum(terms, self.link, len(self.of_arc))[self.of_arc]


class Counts(eqx.Module):
    """Counts in both directions together. A section is all the arcs between two nodes.

    The last section holds the arcs that were not counted.
    """

    section: Int[AnyArray, " arcs"]
    share: PerArc  # of its section's traffic
    vehicles: Sections
    parts: dict[str, Sections]  # of `vehicles`: trucks and any others, but cars; 0 if blank
    has_total: Bool[AnyArray, " sections"]
    has_trucks: Bool[AnyArray, " sections"]
    complete: bool = eqx.field(static=True)  # whether all counts have both

    def total(self, per_arc: PerArc) -> Sections:
        return jax.ops.segment_sum(per_arc, self.section, len(self.vehicles))

    def by_vehicle(self, modelled: ByVehicle) -> dict[str, tuple[Sections, Array]]:
        """Each vehicle's count and where it is known. A blank for trucks takes the model's mix."""
        cars, trucks = self.total(modelled[CAR]), self.total(modelled[TRUCK])
        rest = self.vehicles - sum(self.parts.values())
        guessed = ~self.has_trucks * rest * trucks / jnp.where(cars + trucks > 0, cars + trucks, 1)
        guessed = self.has_total * guessed
        return {name: (part, part > 0) for name, part in self.parts.items()} | {
            CAR: (rest - guessed, self.has_total),
            TRUCK: (self.parts[TRUCK] + guessed, self.has_total | self.has_trucks),
        }

    def anchor(self, routed: ByVehicle, usual: ByVehicle, each_way: bool) -> ByVehicle:
        """Local traffic. With `each_way` every arc meets its share of a count, not only the sum."""
        modelled, local = {name: routed[name] + usual[name] for name in (CAR, TRUCK)}, {}
        for name, (count, known) in self.by_vehicle(modelled).items():
            own = routed[name] if each_way else self.share * self.total(routed[name])[self.section]
            counted = self.share * count[self.section] - own
            local[name] = jnp.where(known[self.section] & (self.share > 0), counted, usual[name])
        return local


class LocalTraffic(eqx.Module):
    """The evidence for local traffic. With none, it is the links' `other_traffic` alone."""

    vehicles: tuple[str, ...] = eqx.field(static=True, default=(CAR,))
    nearby: Nearby | None = None
    counts: Counts | None = None

    def uncounted(self, costs: CostModel, arcs: Arcs, settings: Values) -> ByVehicle:
        """Each direction has half of a link's level."""
        local = dict.fromkeys(self.vehicles, jnp.zeros_like(arcs.km)) | {CAR: arcs.other_traffic}
        for name, stem in LEVELS.items() if self.nearby is not None else ():
            assert self.nearby is not None
            daily = costs.by_type(settings, stem, arcs) / 2
            daily *= self.nearby.mean(settings[f"local_power.{name}"])
            local[name] += daily * DAYS_A_YEAR / settings["periods_per_year"]
        return {name: arcs.open * vehicles for name, vehicles in local.items()}


class Diverted(NamedTuple):
    """One vehicle's local traffic with a project."""

    vehicles: PerArc  # on each arc, its own or passing by on a detour
    leaves: Bool[AnyArray, " arcs"]  # where an arc's own traffic takes the detour
    stranded: Bool[AnyArray, " arcs"]


def detour_costs(patch: Patch, vehicle: str, cost: PerArc) -> PerArc:
    """The sum of `cost` over each patched arc's detour."""
    row, arc = patch.detours[vehicle].steps.T
    by_row = jax.ops.segment_sum(cost.at[arc].get(mode="fill", fill_value=0), row, len(patch.arcs))
    return jnp.zeros_like(cost).at[patch.arcs].set(by_row, mode="drop")


def divert(patch: Patch, vehicle: str, local: PerArc, is_open: Array, cost: PerArc) -> Diverted:
    """Local traffic leaves a link that is closed, or that has become dearer than its detour."""
    none = jnp.zeros_like(is_open)
    if vehicle not in patch.detours:
        return Diverted(is_open * local, none, ~is_open)
    detours = patch.detours[vehicle]
    offered = none.at[patch.arcs].set(detours.offered, mode="drop")
    leaves = offered & (~is_open | (cost > detour_costs(patch, vehicle, cost)))
    row, arc = detours.steps.T
    moving = (leaves * local).at[patch.arcs].get(mode="fill", fill_value=0)
    staying = (is_open & ~leaves) * local
    vehicles = staying.at[arc].add(moving.at[row].get(mode="fill", fill_value=0), mode="drop")
    return Diverted(vehicles, leaves, ~is_open & ~offered)
