"""Routing: from the costs of arcs to the costs between places, over all routes or the cheapest.

Its transpose loads traffic: an arc's flow is the derivative of all journeys' cost by its own.
"""

import abc
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from infrajax.transport.model.geography import NO_ROAD, Stretches, pair_weights, side_by_side
from infrajax.transport.model.parameters import Scalar
from infrajax.transport.model.roads.arcs import PerArc
from infrajax.transport.model.routing.cheapest import (
    Choices,
    Search,
    break_ties,
    log_cheapest_routes,
    search_routes,
    sums_along,
)
from infrajax.transport.model.routing.elimination import NO_ROUTE, by_direction
from infrajax.transport.model.routing.network import Network
from infrajax.transport.model.routing.sums import log_route_sums

Pairs = Float[Array, "origins destinations"]
PerLink = Float[Array, " links"]
Sharpness = Scalar | float  # θ on all routes, and 1 on the cheapest


class Routes(NamedTuple):
    journeys: Pairs  # expected costs, with `NO_ROAD` where no route leads
    converges: Bool[Array, ""]  # whether the sum over routes does
    choices: Choices | None


def journey_costs(log_routes: Pairs, sharpness: Sharpness = 1.0) -> Pairs:
    """Expected costs, with `NO_ROAD` where no route leads."""
    connected = log_routes > NO_ROUTE / 2
    return jnp.where(connected, -jnp.where(connected, log_routes, 0) / sharpness, NO_ROAD)


class Routing(eqx.Module):
    """Where one class of traffic starts and ends, and how the arcs lie in the network.

    Parallel arcs share a `slot`, or link. If arcs are `directed`, a slot is twice the pair of
    nodes, plus 1 for travel from its second end. If not, it is the pair itself, which halves the
    work, unless `stretches` says how one-way or merged links join the pairs.
    """

    network: Network
    slot: Int[Array, " arcs"]
    origins: Int[Array, " origins"]
    destinations: Int[Array, " destinations"]
    search: Search | None = None  # the plan of the cheapest routes
    stretches: Stretches | None = None
    directed: bool = eqx.field(static=True, default=True)
    # A factor on the size of the route store, which the caller raises if the store fills.
    store_scale: int = eqx.field(static=True, default=1)

    @property
    def cheapest(self) -> bool:
        return self.search is not None

    @property
    def symmetric(self) -> bool:
        """Whether every journey costs the same in both directions."""
        return not self.directed and (self.stretches is None or self.stretches.open is None)

    def link_weights(self, log_weights: PerArc) -> PerLink:
        """log A of each link, from its arcs'."""
        if self.stretches is None:
            count = (1 + self.directed) * len(self.network.ends)
            return side_by_side(log_weights, self.slot, count, self.cheapest)
        pieces = jnp.asarray(self.stretches.pieces)
        whole = side_by_side(pieces[self.slot] * log_weights, self.slot, len(pieces), self.cheapest)
        return jnp.where(whole > NO_ROUTE / 2, whole / pieces, NO_ROUTE)

    def pair_weights(self, by_link: PerLink) -> Float[Array, "pairs directions"]:
        pairs = len(self.network.ends)
        weights = pair_weights(self.stretches, by_link, pairs, self.cheapest)
        return by_direction(jnp.reshape(weights, (pairs, -1)))

    def log_weights(self, log_weights: PerArc) -> Float[Array, "pairs directions"]:
        return self.pair_weights(self.link_weights(log_weights))

    @abc.abstractmethod
    def routes(self, by_link: PerLink, sharpness: Sharpness, to_load: bool = False) -> Routes:
        """The journeys at these log weights. Only routes that are found `to_load` serve `near`."""

    @abc.abstractmethod
    def near(self, found: Routes, sharpness: Sharpness) -> Callable[[PerLink], Pairs]:
        """A function with the derivative that the journeys have where `found` was found."""


class AllRoutes(Routing):
    """Traffic spreads over all routes, by a logit in their costs (equation 5)."""

    def routes(self, by_link: PerLink, sharpness: Sharpness, to_load: bool = False) -> Routes:
        weights = self.pair_weights(by_link)
        logs, converges = log_route_sums(self.network, weights, self.origins, self.destinations)
        return Routes(journey_costs(logs, sharpness), converges, None)

    def near(self, found: Routes, sharpness: Sharpness) -> Callable[[PerLink], Pairs]:
        return lambda by_link: self.routes(by_link, sharpness).journeys


class CheapestRoutes(Routing):
    """Every journey takes its cheapest route."""

    def routes(self, by_link: PerLink, sharpness: Sharpness, to_load: bool = False) -> Routes:
        weights, (network, search) = self.pair_weights(by_link), self._plan
        if not to_load:
            best, choices = log_cheapest_routes(network, weights, search), None
        else:
            untied = break_ties(jax.lax.stop_gradient(weights), network)
            best, choices = search_routes(untied, network, search)
            exact = sums_along(choices, weights, network, search)
            best = jnp.where(best > NO_ROUTE / 2, exact, NO_ROUTE)
        return Routes(journey_costs(best), jnp.array(True), choices)

    def near(self, found: Routes, sharpness: Sharpness) -> Callable[[PerLink], Pairs]:
        def journeys(by_link: PerLink) -> Pairs:
            assert found.choices is not None
            sums = sums_along(found.choices, self.pair_weights(by_link), *self._plan)
            return jnp.where(found.journeys < NO_ROAD / 2, -sums, 0)

        return journeys

    @property
    def _plan(self) -> tuple[Network, Search]:
        return jax.tree.map(jnp.asarray, (self.network, self.search))
