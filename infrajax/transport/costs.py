"""From road lengths to trade costs: links, routes, the other mode, sector weights and ports."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, Bool, Float, Int

from infrajax.numerics.logarithms import quick_log
from infrajax.transport.network import Network
from infrajax.transport.parameters import Parameters
from infrajax.transport.routing import NO_ROUTE, log_route_sums, log_sum


class Stretches(eqx.Module):
    """How a simplified network is made of the original links.

    A stretch is a run of links. Each row of `members` puts a link in a stretch, and each stretch
    joins one of the network's pairs. Traffic chooses between road types once a stretch, not once a
    link, so a link gets its share of the weight that a whole stretch of such links would have.
    """

    members: Int[Array, "rows 2"]  # stretch, link
    pair: Int[Array, " stretches"]
    pieces: Float[Array, " links"]  # the length of a link's longest stretch over its own


class Geography(eqx.Module):
    """Where goods start and end. Terminals are the inhabited cities, then uninhabited ports."""

    network: Network
    terminals: Int[Array, " terminals"]  # their nodes
    ports: Int[Array, " ports"]  # positions among the terminals
    straight_km: Float[Array, "cities terminals"]
    stretches: Stretches | None = None  # None if the links are the network's pairs


class TradeCosts(eqx.Module):
    """Log iceberg costs. Between two cities, a sector pays `between` + `by_sector`.

    The value of trade that pays each cost, and the derivative of welfare with respect to each,
    have this same form.
    """

    between: Float[Array, "cities cities"]  # 0 within a city, in every sector
    by_sector: Float[Array, " tradables"]
    abroad: Float[Array, "cities tradables"]  # up to a constant for each sector and direction


def link_weights(
    geography: Geography, parameters: Parameters, km: Float[Array, "links types"]
) -> Float[Array, " links"]:
    """log A = −θ log ι of each link, over its road types. A type that it lacks has infinite km."""
    exists, stretches = jnp.isfinite(km), geography.stretches
    by_type = -parameters.route_elasticity * parameters.road_cost * jnp.where(exists, km, 0) / 100
    pieces = jnp.ones(len(km), by_type.dtype) if stretches is None else stretches.pieces
    whole = log_sum(jnp.where(exists.T, pieces * by_type.T, NO_ROUTE))
    return jnp.where(exists.any(1), whole / pieces, NO_ROUTE)


def segment_log_sum(terms: Array, segments: Array, count: int) -> Array:
    """`log_sum` of the terms in each of `count` segments."""
    largest = jax.ops.segment_max(jax.lax.stop_gradient(terms), segments, count).clip(NO_ROUTE)
    total = jax.ops.segment_sum(jnp.exp(terms - largest[segments]), segments, count)
    found = largest > NO_ROUTE / 2
    return jnp.where(found, largest + jnp.log(jnp.where(found, total, 1)), NO_ROUTE)


def pair_weights(
    geography: Geography, log_weights: Float[Array, " links"]
) -> Float[Array, " pairs"]:
    """log A of the network's pairs: the links themselves, unless the network was simplified."""
    if geography.stretches is None:
        return log_weights
    (stretch, link), pair = geography.stretches.members.T, geography.stretches.pair
    runs = jax.ops.segment_sum(jnp.asarray(log_weights)[link], stretch, len(pair))
    runs = jnp.where(runs < NO_ROUTE / 2, NO_ROUTE, runs)
    return segment_log_sum(runs, pair, len(geography.network.ends))


def routes(
    geography: Geography, log_weights: Float[Array, " links"]
) -> tuple[Float[Array, "cities terminals"], Bool[Array, ""]]:
    """log B from each city to each terminal (equation 5), and whether the sum converges."""
    cities = geography.terminals[: len(geography.straight_km)]
    weights = pair_weights(geography, log_weights)
    return log_route_sums(geography.network, weights, cities, geography.terminals)


def mode_choice(
    geography: Geography, parameters: Parameters, log_routes: Float[Array, "cities terminals"]
) -> tuple[Float[Array, "cities terminals"], Float[Array, "cities terminals"]]:
    """The log cost over both modes (equation 12), and the share that goes by road."""
    route, mode = parameters.route_elasticity, parameters.mode_elasticity
    connected = log_routes > NO_ROUTE / 2
    road = gammaln(1 - 1 / route) - jnp.where(connected, log_routes, 0) / route
    other = parameters.other_mode_cost * geography.straight_km / 100
    advantage = mode * (other - road)
    # `log_sum` of 0 and `advantage`, written out: stacking two such tables is slower.
    lead = jax.lax.stop_gradient(jnp.maximum(advantage, 0))
    both = lead + quick_log(jnp.exp(-lead) + jnp.exp(advantage - lead))
    saving = jnp.where(connected, both, 0) / mode
    by_road = jnp.where(connected, jax.nn.sigmoid(advantage), 0)
    return gammaln(1 - 1 / mode) + other - saving, by_road


def trade_costs(
    geography: Geography,
    parameters: Parameters,
    log_routes: Float[Array, "cities terminals"],
    weight_to_value: Float[Array, " tradables"],
) -> TradeCosts:
    """Costs between cities and to the best port, from the log B that `routes` gives."""
    cities, terminals = geography.straight_km.shape
    at_home = jnp.eye(cities, terminals, dtype=bool)
    log_costs = jnp.where(at_home, 0, mode_choice(geography, parameters, log_routes)[0])
    by_sector = parameters.weight_elasticity * jnp.log(
        weight_to_value / parameters.reference_weight
    )
    abroad = jnp.zeros((cities, len(by_sector)), log_costs.dtype)
    if geography.ports.size:
        choice = parameters.port_elasticity
        own_port = jnp.arange(cities) == geography.ports[:, None]
        inland = log_sum(jnp.where(own_port, NO_ROUTE, -choice * log_costs[:, geography.ports].T))
        own = jnp.where(own_port.any(0), 0, NO_ROUTE).astype(inland.dtype)
        ways = jnp.broadcast_arrays(own[:, None], inland[:, None] - choice * by_sector)
        abroad = -log_sum(jnp.stack(ways)) / choice
    return TradeCosts(log_costs[:, :cities], by_sector, abroad)


def inner(first: TradeCosts, second: TradeCosts) -> Float[Array, ""]:
    """The sum of products: of trade and a change in its log costs, say."""
    sums = jax.tree.map(lambda a, b: jnp.sum(a * b), first, second)
    return sums.between + sums.by_sector + sums.abroad
