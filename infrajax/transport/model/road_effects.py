"""What a project does to the vehicles on the roads, as amounts a period."""

from typing import NamedTuple

import jax.numpy as jnp

from infrajax.numerics.namespaces import AnyArray
from infrajax.transport.model.parameters import Scalar, Values
from infrajax.transport.model.road_model import (
    CARS,
    FREIGHT,
    Baseline,
    RoadEffects,
    RoadModel,
    Traffic,
)
from infrajax.transport.model.roads.arcs import Arcs, Patch, PerArc, differ
from infrajax.transport.model.roads.link_costs import CAR, TRUCK, LinkCosts
from infrajax.transport.model.traffic.local import ByVehicle, Diverted, detour_costs, divert
from infrajax.transport.model.traffic.method import Flows
from infrajax.transport.model.traffic.trips import STRANDED_FACTOR

PARTS = ("time", "operating", "tolls")  # of a user's cost
BY_COUNTRY = "country."  # before the name of a line that has a last axis of countries


class Changed(NamedTuple):
    """The roads with a project, before routed traffic responds."""

    patch: Patch
    arcs: Arcs
    own: ByVehicle  # each arc's local traffic, wherever it now drives
    local: dict[str, Diverted]
    background: PerArc


def changed_roads(patch: Patch, model: RoadModel, today: Traffic) -> Changed:
    """Local traffic chooses its way at today's delays."""
    arcs = patch.apply(model.arcs)
    added = model.growth * (arcs.other_traffic - model.arcs.other_traffic)
    own = today.local | {CAR: today.local[CAR] + added}
    local = {
        name: divert(patch, name, x, arcs.open, model.link_costs(arcs, name).total(today.delay))
        for name, x in own.items()
    }
    more = model.pce({name: local[name].vehicles - x for name, x in today.local.items()})
    return Changed(patch, arcs, own, local, today.background + more)


def _parts(costs: LinkCosts, delay: PerArc) -> tuple[PerArc, ...]:
    return costs.time(delay), costs.operating, costs.toll


def _local_savings(
    name: str, model: RoadModel, today: Traffic, changed: Changed, old: tuple, new: tuple
) -> list[PerArc]:
    """One vehicle's local traffic times the fall in each of the `PARTS` of its cost."""
    patch, moves = changed.patch, changed.local[name]
    paid, penalty = list(new), jnp.zeros_like(today.delay)
    if name in patch.detours:
        paid = [jnp.where(moves.leaves, detour_costs(patch, name, x), x) for x in new]
        penalty = moves.leaves * penalty.at[patch.arcs].set(
            patch.detours[name].preference, mode="drop"
        )
    given = model.stranded_cost()
    lost = STRANDED_FACTOR * sum(old) if given is None else given
    penalty += moves.stranded * (lost - sum(old))
    falls = [~moves.stranded * (before - after) for before, after in zip(old, paid, strict=True)]
    falls[PARTS.index("operating")] -= penalty
    vehicles = model.arcs.open * (today.local[name] + changed.own[name]) / 2
    return [vehicles * fall for fall in falls]


def _routed_savings(saving: Scalar, before: list[Scalar], after: list[Scalar]) -> list[Scalar]:
    """Routed users' saving by `PARTS`, from what all of them spend on each.

    Spending also moves with the number of trips. New trips are taken to have the average mix.
    """
    induced, both = saving - sum(before) + sum(after), sum(before) + sum(after)
    induced = induced / jnp.where(both > 0, both, 1)
    return [old - new + induced * (old + new) for old, new in zip(before, after, strict=True)]


def _totals(model: RoadModel, arcs: Arcs, vehicles: ByVehicle) -> dict[str, PerArc]:
    """On each arc: tolls paid, tonnes of CO₂, and deaths."""
    settings, everyone = model.settings, sum(vehicles.values())
    kg_a_km = sum(settings[f"co2.{name}"] * x for name, x in vehicles.items())
    return {
        "toll_revenue": arcs.toll * model.pce(vehicles),
        "co2_tonnes": arcs.km * kg_a_km / 1e3,
        "deaths": model.costs.by_type(settings, "death_rate", arcs) * arcs.km * everyone / 1e9,
    }


def road_effects(
    model: RoadModel,
    baseline: Baseline,
    changed: Changed,
    flows: Flows,
    freight_saving: Scalar,
    always: bool = False,
) -> RoadEffects:
    """`freight_saving` is routed freight's, as a share of income.

    The lines are `passengers`, `local.VEHICLE`, `stranded_trips` and `traffic`. Costs in money add
    `time.VEHICLE` and the other `PARTS`, `toll_revenue`, `co2_tonnes`, `deaths`, and the
    `own_tolls` paid on the project's links. Counts add the `excess` by which a vehicle's traffic
    falls below 0 on some section, and borders add lines `BY_COUNTRY`. Where no road changes they
    are only the solver's noise, and are given as 0 unless `always`.
    """
    today, arcs, patch = baseline.traffic, changed.arcs, changed.patch
    assert today is not None
    delay, zero = model.delay(arcs)(flows.volume), jnp.zeros((), today.delay.dtype)
    routed = [model.routed_vehicles(each.flow) for each in (today.flows, flows)]
    before = {name: x + today.local.get(name, 0) for name, x in routed[0].items()}
    after = routed[1] | {name: x.vehicles + routed[1][name] for name, x in changed.local.items()}

    saved, by_zone = {CAR: zero, TRUCK: zero}, jnp.zeros(0, zero.dtype)
    stranded = sum(x.stranded * model.arcs.open @ changed.own[k] for k, x in changed.local.items())
    if CARS in flows.journeys:
        passengers = model.passengers(today.flows)
        surplus = passengers.surplus(flows.journeys[CARS])
        saved[CAR], by_zone = surplus.sum(), (surplus.sum(0) + surplus.sum(1)) / 2
        stranded += passengers.stranded(flows.journeys[CARS]).sum()
    if baseline.economy is not None and model.costs.in_money:
        loads = model.income_over_base(baseline.economy) * model.vehicles_per_unit(FREIGHT)
        saved[TRUCK] = freight_saving * loads * model.costs.load_value(model.settings)

    lines: Values = {"passengers": saved[CAR], "stranded_trips": stranded}
    on_arcs = {"local": jnp.zeros_like(delay)}
    for name in changed.local:
        old = _parts(model.link_costs(model.arcs, name), today.delay)
        new = _parts(model.link_costs(arcs, name), delay)
        savings = _local_savings(name, model, today, changed, old, new)
        local, on_arcs["local"] = [x.sum() for x in savings], sum(savings, on_arcs["local"])
        lines[f"local.{name}"] = sum(local, zero)
        if model.costs.in_money:
            spent = [routed[0][name] @ x for x in old], [routed[1][name] @ x for x in new]
            both = zip(PARTS, local, _routed_savings(saved.get(name, zero), *spent), strict=True)
            lines |= {f"{part}.{name}": own + others for part, own, others in both}
    if model.costs.in_money:
        was, now = _totals(model, model.arcs, before), _totals(model, arcs, after)
        on_arcs |= {name: now[name] - was[name] for name in was}
        lines |= {name: on_arcs[name].sum() for name in was}
    if (territory := model.territory) is not None:
        lines |= {f"{BY_COUNTRY}{name}": territory.of_arcs(x) for name, x in on_arcs.items()}
        lines[f"{BY_COUNTRY}passengers"] = territory.of_zones(by_zone)

    matters, vehicles = always | differ(model.arcs, arcs), sum(after.values(), zero)
    lines = {name: matters * amount + 0.0 for name, amount in lines.items()}
    # A road that is removed is judged by the traffic that it has today.
    using = jnp.where(arcs.open, vehicles, sum(before.values()))
    if model.costs.in_money:
        tolls = arcs.open * arcs.toll * model.pce(after)
        lines["own_tolls"] = tolls.at[patch.arcs].get(mode="fill", fill_value=0).sum()
    lines["traffic"] = patch.share @ using.at[patch.arcs].get(mode="fill", fill_value=0)
    if model.local is not None and (counts := model.local.counts) is not None:
        lines["excess"] = jnp.stack([-counts.total(x) for x in after.values()]).max().clip(0)
    return RoadEffects(lines, matters * by_zone, flows)


def line_names(model: RoadModel) -> list[str]:
    """Those lines of `road_effects` that are valued."""
    if model.local is None:
        return []
    parts = ("local", *PARTS) if model.costs.in_money else ("local",)
    totals = ["toll_revenue", "own_tolls", "co2_tonnes", "deaths"] * model.costs.in_money
    return ["passengers", *(f"{x}.{name}" for name in model.local.vehicles for x in parts), *totals]


def other_savings(model: RoadModel, lines: Values) -> AnyArray:
    """All lines but routed users' own, in the unit of a car's costs."""
    local = sum(amount for name, amount in lines.items() if name.startswith("local."))
    if not model.costs.in_money:
        return local
    harm = model.settings["carbon_price"] * lines["co2_tonnes"]
    return local + lines["toll_revenue"] - harm - model.settings["life_value"] * lines["deaths"]
