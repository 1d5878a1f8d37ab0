"""A user's distribution of the cost of investing, in multiples of its scale γ.

The firm's problem needs the integral of the distribution function at every state in every
iteration. So that is tabulated once for each value of the parameters, and read by cubic
interpolation, which takes the same time whatever the distribution.
"""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from infrajax.estimation.primitives import Primitive

_LEAST, _STEP, _PIECES = -20.0, 0.0125, 3200  # in the log of the cost
KNOTS = np.exp(_LEAST + _STEP * np.arange(_PIECES + 1))
LEAST_SURVIVAL = 1e-15  # below which one minus a distribution function is only rounding


class OwnCosts(eqx.Module):
    """`function` gives the distribution function, or with `logs` the log survival function."""

    function: Primitive
    logs: bool = eqx.field(static=True)
    parameters: Float[Any, " own"]

    def _at(self, cost: Array) -> Array:
        own = dict(zip(self.function.own, self.parameters, strict=True))
        return 1.0 * self.function(own, cost)

    def hazard(self, cost: Array) -> Array:
        """Minus the log of the chance of a higher cost, for costs above zero."""
        if self.logs:
            return -self._at(cost)
        below = self._at(cost)
        most = 1 - max(LEAST_SURVIVAL, float(jnp.finfo(below.dtype).eps))
        return -jnp.log1p(-jnp.where(below > most, most, below))

    def tails(self, cost: Array) -> tuple[Array, Array]:
        """The chances of a lower and of a higher cost."""
        value = self._at(cost)
        return (-jnp.expm1(value), jnp.exp(value)) if self.logs else (value, 1 - value)

    def tabulated(self) -> "Distribution":
        """All NaN where the parameters give no distribution function."""
        knots = KNOTS.astype(self.parameters.dtype)
        widths = np.diff(knots)
        below, above = self.tails(jnp.concatenate([knots, knots[:-1] + widths / 2]))

        def simpson(values: Array) -> Array:
            ends, middles = values[: len(knots)], values[len(knots) :]
            return widths * (ends[:-1] + 4 * middles + ends[1:]) / 6

        areas, left, right = simpson(below), below[:_PIECES], below[1 : len(knots)]
        starts = knots[0] * left[0] + jnp.cumsum(areas) - areas
        slope = areas / widths
        pieces = [starts, left, 3 * slope - 2 * left - right, left + right - 2 * slope]
        slack = 100 * jnp.finfo(below.dtype).eps
        valid = ((right >= left - slack) & (left >= -slack) & (right <= 1 + slack)).all()
        factor = jnp.where(valid, 1.0, jnp.nan)
        return Distribution(self, factor * jnp.stack(pieces, 1), factor * simpson(above).sum())


class Distribution(eqx.Module):
    """`pieces` are the cubics of the integral between the knots, and `mean` is the mean draw."""

    own: OwnCosts
    pieces: Float[Array, "pieces 4"]
    mean: Float[Array, ""]

    def integral(self, cost: Array) -> Array:
        """Of the distribution function from zero to `cost`, which is E[max(cost − C, 0)]."""
        knots = KNOTS.astype(cost.dtype)
        inside = jnp.where(cost < knots[0], knots[0], jnp.where(cost > knots[-1], knots[-1], cost))
        piece = ((jnp.log(inside) - _LEAST) * (1 / _STEP)).astype(jnp.int32).clip(0, _PIECES - 1)
        table = jnp.column_stack([self.pieces, knots[:-1]])
        row = table.at[piece].get(mode="promise_in_bounds", wrap_negative_indices=False)
        level, slope, second, third, knot = (row[..., n] for n in range(5))
        past = inside - knot
        part = past / (knot * float(np.expm1(_STEP)))
        value = level + past * (slope + part * (second + part * third))
        return jnp.where(cost <= 0, 0, value + jnp.where(cost > knots[-1], cost - inside, 0))

    def quantile(self, hazard: Array) -> Array:
        """The cost at which the cumulative hazard takes this value."""
        knots = jnp.asarray(KNOTS.astype(self.mean.dtype))
        return jnp.interp(hazard, self.own.hazard(knots).clip(max=1e3), knots)
