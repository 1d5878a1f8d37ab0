"""The cost of investing, drawn anew each year, and what it implies for a firm with a given gain."""

import copy
import math

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.special import gammainc
from jaxtyping import Array, Float

from infrajax.innovation.model.distribution import Distribution


class Costs(eqx.Module):
    """A firm that invests pays a draw from this distribution, less `transfer`.

    `scale` is γ of equations 4 and 30. `shape` is Weibull's θ; None gives exponential costs, whose
    mean is γ. It is a setting, with no derivative. Each method takes the gain D from investing
    and broadcasts it against the fields. `distribution` is a user's, in place of both.

    `solve_firm` honours a subclass that defines `surplus`, and refuses any other.
    """

    scale: Float[Array, "..."]
    shape: float | None = eqx.field(static=True, default=None)
    transfer: Float[Array, "..."] | float = 0.0
    distribution: Distribution | None = eqx.field(default=None, kw_only=True)

    @property
    def mean(self) -> Array:
        """The mean draw, E[C]."""
        if self.distribution is not None:
            return self.scale * self.distribution.mean
        if self.shape is None:
            return self.scale
        return self.scale * math.gamma(1 + 1 / self.shape)

    def hazard(self, gain: Array) -> Array:
        """Minus the log of the probability of not investing; zero where nothing is gained."""
        ratio = (gain + self.transfer) / self.scale
        if self.distribution is not None:
            return jnp.where(
                ratio <= 0, 0, self.distribution.own.hazard(jnp.where(ratio <= 0, 1, ratio))
            )
        if self.shape is None:
            return jnp.where(ratio <= 0, 0, ratio)
        return jnp.where(ratio <= 0, 0, jnp.where(ratio <= 0, 1, ratio) ** self.shape)

    def probability(self, gain: Array) -> Array:
        """The probability of investing (equation 18)."""
        return -jnp.expm1(-self.hazard(gain))

    def spending(self, gain: Array) -> Array:
        """The expected outlay before any transfer: the draw where the firm invests, else zero."""
        if self.distribution is not None:
            return (gain + self.transfer) * self.probability(gain) - self.surplus(gain)
        hazard = self.hazard(gain)
        if self.shape is None:
            return self.scale * (-jnp.expm1(-hazard) - hazard * jnp.exp(-hazard))
        share = gammainc(1 + 1 / self.shape, jnp.where(hazard == 0, 1, hazard))
        return self.mean * jnp.where(hazard == 0, 0, share)

    def surplus(self, gain: Array) -> Array:
        """What the chance to invest is worth: E[max(D + transfer − C, 0)]."""
        if self.distribution is not None:
            return self.scale * self.distribution.integral((gain + self.transfer) / self.scale)
        if self.shape is None:
            hazard = self.hazard(gain)
            return self.scale * (hazard + jnp.expm1(-hazard))
        return (gain + self.transfer) * self.probability(gain) - self.spending(gain)

    def subsidised(self, proportional: Array | float = 0.0, lump: Array | float = 0.0) -> "Costs":
        """The costs once a share of each draw, and a share of the mean draw, are paid back."""
        return self._moved(self.scale * (1 - proportional), self.transfer + lump * self.mean)

    def _moved(self, scale: Array, transfer: Array | float) -> "Costs":
        """The same kind of costs, of whatever class, with another scale and transfer."""
        moved = copy.copy(self)
        object.__setattr__(moved, "scale", scale)
        object.__setattr__(moved, "transfer", transfer)
        return moved

    def _slope(self, gain: Array) -> Array:
        """The derivative of `surplus` in the gain, which in theory is `probability`."""
        if type(self) is Costs and self.distribution is None:
            return self.probability(gain)
        return jax.jvp(self.surplus, (gain,), (jnp.ones_like(gain),))[1]
