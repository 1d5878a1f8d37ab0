"""How parallel, one-way and merged links combine into the log weights of a network's pairs.

On all routes, a log weight is −θ times a cost. On cheapest routes it is minus the cost itself.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from infrajax.transport.model.routing.elimination import NO_ROUTE

NO_ROAD = -NO_ROUTE  # the cost between places that no route joins


class Stretches(eqx.Module):
    """How a network's pairs are made of links that may be parallel, one-way or simplified.

    A stretch is a run of links: one, unless the network was simplified. Each row of `members` puts
    a link in a stretch, and each stretch joins one of the pairs. A loop is in no stretch. Traffic
    chooses between road types once a stretch, not once a link, so a link gets its share of the
    weight that a whole stretch of such links would have.
    """

    members: Int[Array, "rows 2"]  # stretch, link
    pair: Int[Array, " stretches"]
    pieces: Float[Array, " links"]  # the length of a link's longest stretch over its own
    open: Bool[Array, "stretches 2"] | None = None  # from the first end, and back; None is both


def side_by_side(terms: Array, segments: Array, count: int, cheapest: bool) -> Array:
    """The log weight of the alternatives in each of `count` segments."""
    if cheapest:
        return jax.ops.segment_max(terms, segments, count).clip(NO_ROUTE)
    largest = jax.ops.segment_max(jax.lax.stop_gradient(terms), segments, count).clip(NO_ROUTE)
    total = jax.ops.segment_sum(jnp.exp(terms - largest[segments]), segments, count)
    found = largest > NO_ROUTE / 2
    return jnp.where(found, largest + jnp.log(jnp.where(found, total, 1)), NO_ROUTE)


def pair_weights(
    stretches: Stretches | None, log_weights: Float[Array, " links"], pairs: int, cheapest: bool
) -> Float[Array, " pairs"] | Float[Array, "pairs 2"]:
    """The log weights of a network's pairs, in each direction if some links are one-way."""
    if stretches is None:
        return log_weights
    stretch, link = stretches.members.T
    runs = jax.ops.segment_sum(jnp.asarray(log_weights)[link], stretch, len(stretches.pair))
    runs = jnp.where(runs < NO_ROUTE / 2, NO_ROUTE, runs)
    if stretches.open is not None:
        runs = jnp.where(stretches.open, runs[:, None], NO_ROUTE)
    return side_by_side(runs, stretches.pair, pairs, cheapest)
