"""Cash flows, and what a lender reads from them. All but the IRR take NumPy or JAX arrays."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from infrajax.numerics.namespaces import AnyArray, namespace
from infrajax.transport.model.freight import OUTCOMES
from infrajax.transport.model.gains import IN_TOTAL, Impacts, Projects, yearly_amounts
from infrajax.transport.model.parameters import Scalar, Values
from infrajax.transport.model.road_model import RoadModel

Streams = Float[AnyArray, "projects years"]
_LOWEST, _HIGHEST = -4.6, 9.3  # logs of 1 + the IRR: from −99% to a million per cent
_BRACKETS = 1024
RUNNING = ("gains", "maintenance", "residual")  # the streams that wait for the opening


class Later(NamedTuple):
    """What solving later years adds to projects' yearly amounts, before growth."""

    years: Float[AnyArray, " solved"]  # rising, from 0
    added: dict[str, Float[AnyArray, "projects solved"]]  # to `total_gain` and `own_tolls`

    def at(self, name: str, time: Streams) -> Streams | float:
        """Interpolated, and level after the last year that was solved."""
        if name not in self.added:
            return 0.0
        xp, added = namespace(self, time), self.added[name]
        time = xp.broadcast_to(xp.minimum(time, self.years[-1]), (len(added), time.shape[-1]))
        upper = xp.searchsorted(self.years, time).clip(1, len(self.years) - 1)
        low, high = (xp.take_along_axis(added, n, 1) for n in (upper - 1, upper))
        return high - (high - low) * (self.years[upper] - time) / xp.diff(self.years)[upper - 1]


class Terms(NamedTuple):
    """Projects' costs, and the terms of their cash flows. A setting may differ by project."""

    cost: Projects  # 0 where none is given
    has_cost: Bool[AnyArray, " projects"]
    sign: Projects  # −1 for a removal, whose gain is that of having the roads
    other_gain: Projects
    own: dict[str, Projects]  # settings that a project gives itself, or NaN
    years: Float[AnyArray, " years"]  # from 0 to the last of any project
    spending: Streams  # with the project, less the do-minimum's
    later: Later

    def take(self, rows: np.ndarray) -> "Terms":
        """Those of some projects, which may repeat."""
        own, added = ({k: x[rows] for k, x in y.items()} for y in (self.own, self.later.added))
        arrays = ("cost", "has_cost", "sign", "other_gain", "spending")
        taken = {name: getattr(self, name)[rows] for name in arrays}
        return self._replace(**taken, own=own, later=Later(self.later.years, added))

    def until(self, horizon: float) -> "Terms":
        """With at least this many years."""
        more = max(math.ceil(horizon) - len(self.years), 0)
        spending = np.pad(self.spending, ((0, 0), (0, more)))
        return self._replace(years=np.arange(1.0 * spending.shape[1]), spending=spending)

    def with_own(self, **values: Projects | float) -> "Terms":
        return self._replace(own=self.own | {k: x + 0 * self.sign for k, x in values.items()})

    def term(self, name: str, settings: Values) -> Streams:
        own = self.own[name]
        xp = namespace(own, settings)
        return xp.where(xp.isnan(own), settings[name], own)[:, None]

    def opens(self, settings: Values) -> Streams:
        return self.term("start_year", settings) + self.term("construction_years", settings)

    def closes(self, settings: Values) -> Streams:
        return self.opens(settings) + self.term("operating_years", settings)

    def economic_cost(self, settings: Values) -> Streams:
        return self.cost[:, None] * self.term("cost_factor", settings)

    def _during(self, start: Streams, end: Streams) -> Streams:
        """The part of each year that lies between two times, which may be fractional."""
        xp = namespace(start, end, self.years)
        return xp.clip(end - self.years, 0, 1) - xp.clip(start - self.years, 0, 1)

    def operating(self, settings: Values) -> Streams:
        return self._during(self.opens(settings), self.closes(settings))

    def growing(self, settings: Values, late: Streams | float = 0.0) -> Streams:
        """The stream from a yearly gain of 1."""
        growth = self.term("growth", settings)
        return self.operating(settings) * (1 + growth) ** (self.years + late)

    def streams(
        self,
        settings: Values,
        gain: Projects,
        late: Streams | float = 0.0,
        line: str = "total_gain",
    ) -> dict[str, Streams]:
        """From the yearly amount of a `line` today. Outlays are negative.

        If the road opens `late`, the `RUNNING` streams fall that long after the year they stand in.
        """
        cost, closes = self.economic_cost(settings), self.closes(settings)
        building = self._during(self.term("start_year", settings), self.opens(settings))
        gain = gain[:, None] + self.later.at(line, self.years + late)
        return {
            "construction": -cost / self.term("construction_years", settings) * building + 0.0,
            "gains": gain * self.growing(settings, late),
            "maintenance": -cost * self.term("maintenance", settings) * self.operating(settings)
            + 0.0,
            "spending": -self.spending + 0.0,
            "residual": cost * self.term("residual", settings) * self._during(closes - 1, closes)
            + 0.0,
        }

    def financial_streams(self, settings: Values, tolls: Projects) -> dict[str, Streams]:
        """As an operator sees them: tolls against costs at market prices."""
        return self.with_own(cost_factor=1.0).streams(settings, tolls, line="own_tolls")


def present_value(stream: Streams, rate: Streams | float) -> Projects:
    """Over a last axis of years, the first of which is not discounted."""
    years = namespace(stream, rate).arange(stream.shape[-1], dtype=stream.dtype)
    return (stream * (1.0 + rate) ** -years).sum(-1)


def net_present_value(
    streams: dict[str, Streams], rate: Streams | float, late: Streams | float = 0.0
) -> Projects:
    waiting = (1.0 + rate) ** -late
    return present_value(sum(x * waiting if k in RUNNING else x for k, x in streams.items()), rate)


def rate_grid(points: int = _BRACKETS) -> np.ndarray:
    """Logs of 1 + a rate, between which to look for an IRR. They are closest around 0."""
    return np.sinh(np.linspace(math.asinh(10 * _LOWEST), math.asinh(10 * _HIGHEST), points)) / 10


def rate_of_return(stream: Float[AnyArray, " years"], near: Scalar) -> Scalar:
    """The IRR that is nearest to a rate, or NaN if the present value never changes sign."""
    years = jnp.arange(len(stream), dtype=stream.dtype)

    def worth(log_growth: Scalar, stream: Array) -> Scalar:
        # Scaled by a positive factor that keeps every power finite.
        end = jax.lax.stop_gradient(jnp.where(log_growth < 0, jnp.max(years * (stream != 0)), 0))
        return stream @ jnp.exp(jnp.minimum(log_growth * (end - years), 0))

    fixed = jax.lax.stop_gradient(stream)
    grid = jnp.asarray(rate_grid())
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
        values["total_gain"] = sum((values[x] for x in IN_TOTAL if x in values), terms.other_gain)
    return {name: found.outcomes[..., n] for n, name in enumerate(OUTCOMES)} | values


def appraisal_values(
    model: RoadModel, settings: Values, terms: Terms, found: Impacts
) -> dict[str, Projects]:
    """Those, with the measures of the cash flow. A measure is NaN without a cost."""
    values = yearly_values(model, settings, terms, found)
    if "total_gain" not in values:
        return values
    xp, rate = namespace(settings, terms, found), settings["discount_rate"]
    streams = terms.streams(settings, values["total_gain"])
    npv, costly = net_present_value(streams, rate), terms.cost > 0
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
