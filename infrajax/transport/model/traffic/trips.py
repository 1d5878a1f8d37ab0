"""Passengers: their trips, and what they gain when these get cheaper."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Float, Int

from infrajax.numerics.namespaces import AnyArray
from infrajax.transport.model.countries import crosses_border
from infrajax.transport.model.geography import NO_ROAD
from infrajax.transport.model.parameters import Scalar, Values
from infrajax.transport.model.roads.routes import Pairs

_LEAST_COST = 0.1  # an expected cost over all routes may be lower, or negative
_DECAY_MINUTES = 40.0
STRANDED_FACTOR = 10.0  # on today's cost, for a trip that is left with no route
DAYS_A_YEAR = 365.0


class Trips(eqx.Module):
    """The sources of the cars' OD matrix."""

    table: Pairs | None = None  # cars a period
    population: Float[AnyArray, " zones"] | None = None  # persons, who travel at `trip_rate`
    # For `total_trips`: the products of the populations, and the log minutes on empty roads.
    attraction: Pairs | None = None
    log_minutes: Pairs | None = None
    country: Int[AnyArray, " zones"] | None = None

    def _across_borders(self, settings: Values) -> Pairs | float:
        if self.country is None:
            return 1.0
        return jnp.exp(-settings["border_effect"] * crosses_border(self.country))

    def matrix(self, settings: Values, minutes: Pairs | None) -> Pairs:
        """Cars a period. `minutes` are those of today's empty roads, if there is a `population`."""
        parts = [] if self.table is None else [jnp.asarray(self.table)]
        if self.attraction is not None and self.log_minutes is not None:
            pull = self.attraction * jnp.exp(-settings["trip_decay"] * self.log_minutes)
            pull *= self._across_borders(settings)
            parts.append(settings["total_trips"] * pull / pull.sum())
        if self.population is not None:
            assert minutes is not None
            home, joined = jnp.eye(len(minutes), dtype=bool), minutes < NO_ROAD / 2
            minutes = jnp.where(joined & ~home, minutes, 0)
            ease = (joined | home) * jnp.exp(
                -settings["trip_decay"] * jnp.log1p(minutes / _DECAY_MINUTES)
            )
            pull = ease * self._across_borders(settings) * self.population
            reach = pull.sum(1, keepdims=True)
            daily = self.population[:, None] * pull / jnp.where(reach > 0, reach, 1)
            rate = settings["trip_rate"] * DAYS_A_YEAR / settings["periods_per_year"]
            parts.append(rate * (daily + daily.T) / 2 * (joined & ~home))
        trips = sum(parts[1:], parts[0])
        if (logs := settings.get("town_trips")) is not None:
            trips *= jnp.exp(logs[:, None] + logs)
        return trips


class Passengers(NamedTuple):
    """Demand for trips, which is `trips` where journeys cost `costs`."""

    trips: Pairs
    costs: Pairs
    elasticity: Scalar | None = None
    stranded_cost: Scalar | None = None

    def stranded(self, costs: Pairs) -> Pairs:
        return self.trips * (costs > NO_ROAD / 2)

    def _log_change(self, costs: Pairs) -> tuple[Pairs, Pairs]:
        served = (self.trips > 0) & (costs < NO_ROAD / 2)
        before, after = (jnp.where(served, x, 1).clip(_LEAST_COST) for x in (self.costs, costs))
        return before, jnp.log(after / before)

    def demand(self, costs: Pairs) -> Pairs:
        trips = self.trips - self.stranded(costs)
        if self.elasticity is None:
            return trips
        return trips * jnp.exp(-self.elasticity * self._log_change(costs)[1])

    def surplus(self, costs: Pairs) -> Pairs:
        """The change in consumer surplus in a period, in the unit of the costs."""
        today = jnp.where(self.trips > 0, self.costs, 0)
        lost = STRANDED_FACTOR * today if self.stranded_cost is None else self.stranded_cost
        saving = today - costs
        if self.elasticity is not None:
            before, change = self._log_change(costs)
            power = (1 - self.elasticity) * change
            small = jnp.abs(power) < 1e-4
            series = 1 + power / 2 + power**2 / 6
            saving = -before * change * jnp.where(small, series, jnp.expm1(power) / (power + small))
        return self.trips * jnp.where(costs < NO_ROAD / 2, saving, today - lost)
