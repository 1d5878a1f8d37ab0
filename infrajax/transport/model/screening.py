"""A candidate's worth with exact routing and first-order trade, and no new equilibrium."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from infrajax.transport.model.costs import TradeCosts, inner
from infrajax.transport.model.freight import Calibrated
from infrajax.transport.model.parameters import Scalar
from infrajax.transport.model.road_model import FREIGHT, RoadModel
from infrajax.transport.model.roads.routes import PerLink, journey_costs
from infrajax.transport.model.routing.elimination import NO_ROUTE, log_sum
from infrajax.transport.model.routing.sums import log_route_sums


class RouteTable(NamedTuple):
    """log B among the terminals and the ends of the candidates."""

    among_terminals: Float[Array, "cities terminals"]
    from_ends: Float[Array, "ends terminals"]
    among_ends: Float[Array, "ends ends"]


def route_table(model: RoadModel, log_weights: PerLink, ends: Int[Array, " ends"]) -> RouteTable:
    """For all routes on a network whose links are its pairs."""
    routing, (cities, terminals) = model.routings[FREIGHT], model.freight.towns.straight_km.shape
    nodes = jnp.concatenate([routing.origins, ends])
    logs, _ = log_route_sums(routing.network, log_weights, nodes, nodes)
    return RouteTable(
        logs[:cities, :terminals], logs[terminals:, :terminals], logs[terminals:, terminals:]
    )


def with_one_more_road(
    table: RouteTable, ends: Int[Array, " 2"], log_added: Scalar
) -> tuple[Float[Array, "cities terminals"], Bool[Array, ""]]:
    """log B once the weight exp(`log_added`) is added between two ends, and whether it converges.

    The change in A has rank two, so B follows from Woodbury's identity: a new route takes the road
    once either way, or takes it and comes back.
    """
    first, second = ends
    across = jnp.exp(log_added + table.among_ends[first, second])
    loops = 2 * log_added + table.among_ends[first, first] + table.among_ends[second, second]
    determinant = (1 - across) ** 2 - jnp.exp(loops)
    once = log_added + jnp.log((1 - across) / determinant)
    back = 2 * log_added - jnp.log(determinant)
    cities, near, far = len(table.among_terminals), table.from_ends[first], table.from_ends[second]
    from_near = log_sum(jnp.stack([once + far, back + table.among_ends[second, second] + near]))
    from_far = log_sum(jnp.stack([once + near, back + table.among_ends[first, first] + far]))
    old, by_near, by_far = (
        table.among_terminals,
        near[:cities, None] + from_near,
        far[:cities, None] + from_far,
    )
    largest = jnp.maximum(old, jnp.maximum(by_near, by_far))
    total = sum(jnp.exp(way - largest) for way in (old, by_near, by_far))
    log_routes = jnp.where(largest > NO_ROUTE / 2, largest + jnp.log(total), NO_ROUTE)
    return log_routes, (across < 1) & (determinant > 0)


def one_road_gain(
    model: RoadModel,
    baseline: Calibrated,
    gradient: TradeCosts,
    table: RouteTable,
    ends: Int[Array, " 2"],
    log_added: Scalar,
) -> Scalar:
    """The change in log welfare from one new or better road; NaN if routing diverges."""
    log_routes, converges = with_one_more_road(table, ends, log_added)
    costs = model.freight.trade_costs(
        journey_costs(log_routes, model.sharpness(FREIGHT)), converges
    )
    return inner(gradient, jax.tree.map(jnp.subtract, costs, baseline.costs))
