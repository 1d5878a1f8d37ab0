"""Cash flows, and what a lender reads from them. All but the IRR take NumPy or JAX arrays."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from infrajax.numerics.namespaces import AnyArray, namespace
from infrajax.transport.model.freight import OUTCOMES
from infrajax.transport.model.gains import LINES, Impacts, Projects, yearly_amounts
from infrajax.transport.model.parameters import Scalar, Values
from infrajax.transport.model.road_model import RoadModel

Streams = Float[AnyArray, "projects years"]
_LOWEST, _HIGHEST = -4.6, 9.3  # logs of 1 + the IRR: from −99% to a million per cent
_BRACKETS = 1024


class Terms(NamedTuple):
    """Projects' costs, and the terms of their cash flows."""

    cost: Projects  # 0 where none is given
    has_cost: Bool[AnyArray, " projects"]
    sign: Projects  # −1 for a removal, whose gain is that of having the roads
    other_gain: Projects
    own: dict[str, Projects]  # settings that a project gives itself, or NaN
    years: Float[AnyArray, " years"]  # from 0 to the last of any project

    def term(self, name: str, settings: Values) -> Streams:
        own = self.own[name]
        xp = namespace(own, settings)
        return xp.where(xp.isnan(own), settings[name], own)[:, None]

    def _before(self, year: Streams) -> Streams:
        """The part of each year that lies before a time, which may be fractional."""
        return namespace(year, self.years).clip(year - self.years, 0, 1)

    def operating(self, settings: Values) -> Streams:
        opens = self.term("construction_years", settings)
        return self._before(opens + self.term("operating_years", settings)) - self._before(opens)

    def growing(self, settings: Values) -> Streams:
        """The stream from a yearly gain of 1."""
        return self.operating(settings) * (1 + self.term("growth", settings)) ** self.years

    def streams(self, settings: Values, gain: Projects | Streams) -> dict[str, Streams]:
        """From the yearly gain before growth, which may differ by year. Outlays are negative."""
        cost = self.cost[:, None]
        opens = self.term("construction_years", settings)
        closes = opens + self.term("operating_years", settings)
        return {
            "construction": -cost / opens * self._before(opens) + 0.0,
            "gains": gain.reshape(len(cost), -1) * self.growing(settings),
            "maintenance": -cost * self.term("maintenance", settings) * self.operating(settings)
            + 0.0,
            "residual": cost
            * self.term("residual", settings)
            * (self._before(closes) - self._before(closes - 1)),
        }


def present_value(stream: Streams, rate: Scalar | float) -> Projects:
    """Over a last axis of years, the first of which is not discounted."""
    years = namespace(stream, rate).arange(stream.shape[-1], dtype=stream.dtype)
    return stream @ (1.0 + rate) ** -years


def rate_of_return(stream: Float[AnyArray, " years"], near: Scalar) -> Scalar:
    """The IRR that is nearest to a rate, or NaN if the present value never changes sign."""
    years = jnp.arange(len(stream), dtype=stream.dtype)

    def worth(log_growth: Scalar, stream: Array) -> Scalar:
        # Scaled by a positive factor that keeps every power finite.
        end = jax.lax.stop_gradient(jnp.where(log_growth < 0, jnp.max(years * (stream != 0)), 0))
        return stream @ jnp.exp(jnp.minimum(log_growth * (end - years), 0))

    fixed = jax.lax.stop_gradient(stream)
    grid = (
        jnp.sinh(jnp.linspace(math.asinh(10 * _LOWEST), math.asinh(10 * _HIGHEST), _BRACKETS)) / 10
    )
    positive = jax.vmap(worth, (0, None))(grid.astype(stream.dtype), fixed) > 0
    crosses = positive[1:] != positive[:-1]
    best = jnp.where(
        crosses, jnp.abs(jnp.expm1((grid[1:] + grid[:-1]) / 2) - near), jnp.inf
    ).argmin()

    def halve(_: int, ends: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
        middle = (ends[0] + ends[1]) / 2
        below = (worth(middle, fixed) > 0) == positive[best]
        return jnp.where(below, middle, ends[0]), jnp.where(below, ends[1], middle)

    found = crosses.any()
    root = jax.lax.fori_loop(0, 52, halve, (grid[best], grid[best + 1]))[0].astype(stream.dtype)

    def discounted(log_growth: Scalar) -> Scalar:
        return jnp.where(found, stream @ jnp.exp(-log_growth * years), log_growth)

    root = jax.lax.custom_root(
        discounted,
        jnp.where(found, root, 0),
        lambda _, x: x,
        lambda slope, y: y / slope(jnp.ones_like(y)),
    )
    return jnp.expm1(root) + jnp.where(found, 0, jnp.nan)


def yearly_values(
    model: RoadModel, settings: Values, terms: Terms, found: Impacts
) -> dict[str, Projects]:
    """The outcomes, every yearly amount, and their `total_gain` if freight's has a value."""
    amounts = yearly_amounts(model, settings, found)
    values = {name: terms.sign * amount + 0.0 for name, amount in amounts.items()}
    if "yearly_gain" in values:
        values["total_gain"] = sum((values[x] for x in LINES if x in values), terms.other_gain)
    return {name: found.outcomes[..., n] for n, name in enumerate(OUTCOMES)} | values


def appraisal_values(
    model: RoadModel, settings: Values, terms: Terms, found: Impacts, extra: Streams | float = 0.0
) -> dict[str, Projects]:
    """Those, with the measures of the cash flow. `extra` adds to the gain of each year.

    A measure is NaN for a project that has no cost.
    """
    values = yearly_values(model, settings, terms, found)
    if "total_gain" not in values:
        return values
    xp, rate = namespace(settings, terms, found), settings["discount_rate"]
    streams = terms.streams(settings, values["total_gain"][:, None] + extra)
    npv, costly = present_value(sum(streams.values()), rate), terms.cost > 0
    outlay = xp.where(costly, -present_value(streams["construction"], rate), 1)
    # The paper's measure: freight's gain for ever, less depreciation (section 6.3).
    charge = rate + settings["depreciation"]
    forever = values["yearly_gain"] / xp.where(charge > 0, charge, 1)

    def where(known: Array, value: Projects) -> Projects:
        return value + xp.where(known, 0, xp.nan)

    return values | {
        "present_value": where(charge > 0, forever),
        "net_return": where(costly & (charge > 0), forever / xp.where(costly, terms.cost, 1) - 1),
        "npv": where(terms.has_cost, npv),
        "benefit_cost_ratio": where(costly, 1 + npv / outlay),
    }
