"""A day's loss from closing some arcs. People and production stay put, and traffic reroutes."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from infrajax.numerics import full_precision
from infrajax.numerics.compiling import filter_jit
from infrajax.transport.model.costs import inner
from infrajax.transport.model.geography import NO_ROAD
from infrajax.transport.model.parameters import Scalar
from infrajax.transport.model.road_effects import changed_roads, other_savings, road_effects
from infrajax.transport.model.road_model import CARS, FREIGHT, Baseline, RoadModel
from infrajax.transport.model.roads.arcs import Patch
from infrajax.transport.model.roads.routes import Pairs
from infrajax.transport.model.traffic.method import Flows
from infrajax.transport.model.traffic.trips import Passengers


class Loss(NamedTuple):
    freight: Scalar  # as a share of `money_base`
    vehicles: Scalar  # all other lines, a period, in the unit of a car's costs
    stranded_trips: Scalar  # a period
    converged: Bool[Array, ""]


def _travellers(model: RoadModel, today: Flows) -> dict[str, Passengers]:
    """Freight keeps its origins and destinations, and with no route is stranded like any trip."""
    found = {CARS: model.passengers(today)} if CARS in today.demand else {}
    if FREIGHT in today.demand:
        given = model.stranded_cost()
        value = None if given is None else given / model.costs.load_value(model.settings)
        found[FREIGHT] = Passengers(today.demand[FREIGHT], today.journeys[FREIGHT], None, value)
    return found


class _Held(eqx.Module):
    travellers: dict[str, Passengers]

    def __call__(self, _: None, journeys: dict[str, Pairs]) -> tuple[None, dict[str, Pairs]]:
        return None, {name: own.demand(journeys[name]) for name, own in self.travellers.items()}


def _freight_loss(
    model: RoadModel, baseline: Baseline, loads: Passengers, journeys: Pairs
) -> tuple[Scalar, Scalar | float]:
    """And the trucks that are stranded. At the paper's costs, goods can go by another mode."""
    if model.costs.in_money:
        trucks = loads.stranded(journeys).sum() * model.vehicles_per_unit(FREIGHT)
        return -loads.surplus(journeys).sum(), trucks
    economy = baseline.economy
    assert economy is not None
    after, before = (model.freight.trade_costs(x) for x in (journeys, loads.costs))
    trade = economy.flows(economy.costs, economy.equilibrium)
    rise = inner(trade, jax.tree.map(jnp.subtract, after, before))
    return model.income_over_base(economy) * rise, 0.0


@full_precision
def closure_loss(patch: Patch, model: RoadModel, baseline: Baseline) -> Loss:
    today = baseline.traffic
    assert today is not None
    changed, market = changed_roads(patch, model, today), _Held(_travellers(model, today.flows))
    flows = model.assignment.reassign(model, today.flows, changed.arcs, changed.background, market)
    freight = trucks = jnp.zeros((), today.delay.dtype)
    lines = road_effects(model, baseline, changed, flows, freight).lines
    if FREIGHT in flows.journeys:
        loads = market.travellers[FREIGHT]
        freight, trucks = _freight_loss(model, baseline, loads, flows.journeys[FREIGHT])  # type: ignore[assignment]
    others = -lines["passengers"] - other_savings(model, lines)
    solved = flows.converged & flows.routes_converge
    return Loss(freight, others, lines["stranded_trips"] + trucks, solved)


@filter_jit
def stranded_losses(model: RoadModel, today: Flows) -> dict[str, Pairs]:
    """What each class would lose between each two places with no road, in its own unit."""
    travellers = _travellers(model, today)
    lost = {k: -x.surplus(jnp.full_like(x.costs, NO_ROAD)) for k, x in travellers.items()}
    if FREIGHT in lost and not model.costs.in_money:
        freight, loads = model.freight, travellers[FREIGHT]
        km = freight.towns.straight_km
        km = jnp.pad(km, ((0, len(loads.costs) - len(km)), (0, 0)))
        km = jnp.maximum(km, km.T)
        (before, by_road), (after, _) = (
            model.costs.inland(freight.parameters, model.settings, road, km)
            for road in (loads.costs, jnp.full_like(km, NO_ROAD))
        )
        lost[FREIGHT] = jnp.where(loads.trips > 0, loads.trips * (after - before) / by_road, 0)
    return lost
