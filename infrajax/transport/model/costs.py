"""Trade costs: mode choice, sector weights and ports."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, Bool, Float, Int

from infrajax.numerics.logarithms import quick_log
from infrajax.transport.model.geography import NO_ROAD
from infrajax.transport.model.parameters import Parameters
from infrajax.transport.model.routing.elimination import NO_ROUTE, log_sum


class TradeCosts(eqx.Module):
    """Log iceberg costs. From one city to another, a sector pays `between` + `by_sector`.

    `abroad` is the cost of exporting, and of importing too unless one-way roads set `from_abroad`
    apart. The value of trade that pays each cost, and the derivative of welfare with respect to
    each, have this same form.
    """

    between: Float[Array, "cities cities"]  # 0 within a city, in every sector
    by_sector: Float[Array, " tradables"]
    abroad: Float[Array, "cities tradables"]  # up to a constant for each sector and direction
    from_abroad: Float[Array, "cities tradables"] | None = None


def mode_choice(parameters: Parameters, road: Array, straight_km: Array) -> tuple[Array, Array]:
    """The log cost over both modes (equation 12), and the share that goes by road."""
    mode, connected = parameters.mode_elasticity, road < NO_ROAD / 2
    other = parameters.other_mode_cost * straight_km / 100
    advantage = mode * (other - jnp.where(connected, road, 0))
    # `log_sum` of 0 and `advantage`, written out: stacking two such tables is slower.
    lead = jax.lax.stop_gradient(jnp.maximum(advantage, 0))
    both = lead + quick_log(jnp.exp(-lead) + jnp.exp(advantage - lead))
    saving = jnp.where(connected, both, 0) / mode
    by_road = jnp.where(connected, jax.nn.sigmoid(advantage), 0)
    return gammaln(1 - 1 / mode) + other - saving, by_road


def _through_ports(
    parameters: Parameters,
    inland: Float[Array, "ports cities"],
    own_port: Bool[Array, "ports cities"],
    by_sector: Float[Array, " tradables"],
) -> Float[Array, "cities tradables"]:
    choice = parameters.port_elasticity
    others = log_sum(jnp.where(own_port, NO_ROUTE, -choice * inland))
    own = jnp.where(own_port.any(0), 0, NO_ROUTE).astype(others.dtype)
    ways = jnp.broadcast_arrays(own[:, None], others[:, None] - choice * by_sector)
    return -log_sum(jnp.stack(ways)) / choice


def with_ports(
    parameters: Parameters,
    outward: Float[Array, "cities terminals"],
    inward: Float[Array, "ports cities"] | None,
    ports: Int[Array, " ports"],
    by_sector: Float[Array, " tradables"],
) -> TradeCosts:
    """Trade costs from inland log costs. `inward` is None where it equals `outward`."""
    cities, terminals = outward.shape
    outward = jnp.where(jnp.eye(cities, terminals, dtype=bool), 0, outward)
    abroad, from_abroad = jnp.zeros((cities, len(by_sector)), outward.dtype), None
    if ports.size:
        own_port = jnp.arange(cities) == ports[:, None]
        abroad = _through_ports(parameters, outward[:, ports].T, own_port, by_sector)
        if inward is not None:
            from_abroad = _through_ports(parameters, inward, own_port, by_sector)
    return TradeCosts(outward[:, :cities], by_sector, abroad, from_abroad)


def inner(first: TradeCosts, second: TradeCosts) -> Float[Array, ""]:
    """The sum of products: of trade and a change in its log costs, say."""
    return jax.tree.reduce(jnp.add, jax.tree.map(lambda a, b: jnp.sum(a * b), first, second))


def moved(before: TradeCosts, change: TradeCosts) -> Bool[Array, ""]:
    """Whether a change in log costs is more than rounding. One that holds NaN is."""

    def still(cost: Array, step: Array) -> Array:
        return jnp.all(jnp.abs(step) <= 8 * jnp.finfo(cost.dtype).eps * (0.1 + jnp.abs(cost)))

    return ~jax.tree.reduce(jnp.logical_and, jax.tree.map(still, before, change))
