"""The one definition of what is measured, applied alike to real and simulated histories."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from infrajax.errors import InputError, check_name
from infrajax.investment.histories import (
    MOMENTS,
    RESIDUAL_VARIANCE,
    Histories,
    Limits,
    Moment,
    residual_variance,
    table_moments,
)

TRIM = {
    "investment_rate": (-0.75, 2.0),
    "sales_growth": (-2.0, 2.0),
    "log_sales_to_capital": (-4.0, 6.0),
    "profit_share": (-1.0, 1.0),
}
# A type has one profit share, so limits on it would take whole types out of the model.
_IN_MODEL = ("investment_rate", "sales_growth", "log_sales_to_capital")
_FAR = 1e30


def checked_limits(trim: Mapping[str, Any] | bool) -> dict[str, tuple[float, float]]:
    """The usual limits with some replaced, or none for False. None leaves one side open."""
    if not isinstance(trim, bool | Mapping):
        raise InputError("'trim' must be True, False or limits, as {'sales_growth': (-1, 1)}.")
    limits = {} if trim is False else dict(TRIM)
    for name, pair in (trim if isinstance(trim, Mapping) else {}).items():
        check_name("trimmed variable", name, TRIM)
        try:
            low, high = (
                side if value is None else float(value)
                for value, side in zip(pair, (-math.inf, math.inf), strict=True)
            )
        except (TypeError, ValueError):
            low = high = math.nan
        if not low < high:
            raise InputError(f"The limits of '{name}' are {pair}. Give a low and a higher number.")
        if name == "investment_rate" and not low <= -0.02 < 0.02 <= high:
            raise InputError(
                "The limits of 'investment_rate' must reach at least 0.02 to each side of zero, "
                "where the firms that do not invest are. Widen them."
            )
        limits[name] = low, high
    return limits


class Statistics(eqx.Module):
    """The 19 moments, the residual variance, and the user's own. Limits are data, not code."""

    limits: Float[np.ndarray, "3 2"]
    imposed: Float[np.ndarray, " 2"]  # ρ and γ̄ of equation 19
    extra: tuple[tuple[str, Moment], ...] = eqx.field(static=True)

    @classmethod
    def build(
        cls,
        limits: Limits,
        persistence: float,
        mean_curvature: float,
        extra: Mapping[str, Moment] | None,
    ) -> "Statistics":
        """Check the user's own moments, and gather the rest."""
        if not 0 < mean_curvature < 1:
            raise InputError(f"'mean_curvature' is {mean_curvature}. Give a value in (0, 1).")
        for name, function in (extra or {}).items():
            if name in (*MOMENTS, RESIDUAL_VARIANCE) or not callable(function):
                raise InputError(
                    f"The extra moment '{name}' needs a name of its own and a function of the "
                    "histories, as {'big': lambda firms: firms.mean(firms.investment_rate ** 2)}."
                )
        pairs = np.clip([limits.get(name, (-_FAR, _FAR)) for name in _IN_MODEL], -_FAR, _FAR)
        return cls(pairs, np.array([persistence, mean_curvature]), tuple((extra or {}).items()))

    @property
    def names(self) -> list[str]:
        """Of the moments, in order."""
        return [*MOMENTS, RESIDUAL_VARIANCE, *(name for name, _ in self.extra)]

    def trim(self, firms: Histories) -> Histories:
        """Simulated histories, trimmed as the data were."""
        return firms.trimmed(dict(zip(_IN_MODEL, self.limits, strict=True)))

    def __call__(self, firms: Histories, weight: Array | None = None) -> Float[Array, " moments"]:
        firms = firms if weight is None else replace(firms, weight=weight)
        own = [jnp.asarray(function(firms)) for _, function in self.extra]
        for (name, _), value in zip(self.extra, own, strict=True):
            if value.shape:
                raise InputError(
                    f"The extra moment '{name}' has shape {value.shape}. Return one number, by "
                    "firms.mean(...) or the like, which apply the firms' weights."
                )
        return jnp.append(
            table_moments(firms), jnp.stack([residual_variance(firms, *self.imposed), *own])
        )
