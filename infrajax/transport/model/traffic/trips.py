"""Passengers: their trips, and what they gain when these get quicker."""

import equinox as eqx
import jax.numpy as jnp

from infrajax.transport.model.parameters import Scalar
from infrajax.transport.model.traffic.problem import Pairs
from infrajax.transport.model.traffic.roads import CARS, Traffic

_LEAST_MINUTES = 0.1  # an expected cost over all routes may be lower, or negative


def todays_trips(traffic: Traffic) -> Pairs:
    """The table, or total_trips in proportion to both populations and minutes^(−trip_decay)."""
    given, trips = traffic.parameters, jnp.asarray(traffic.trips)
    if traffic.log_minutes is None or given.trip_decay is None or given.total_trips is None:
        return trips
    pull = trips * jnp.exp(-given.trip_decay * traffic.log_minutes)
    return given.total_trips * pull / pull.sum()


class Passengers(eqx.Module):
    """Demand for trips. With an `elasticity`, it is `trips` where journeys take `minutes`."""

    trips: Pairs
    minutes: Pairs | None = None
    elasticity: Scalar | None = None

    def _log_change(self, minutes: Pairs) -> tuple[Pairs, Pairs]:
        before, after = (
            jnp.where(self.trips > 0, x, 1).clip(_LEAST_MINUTES)
            for x in (jnp.asarray(self.minutes), minutes)
        )
        return before, jnp.log(after / before)

    def demand(self, minutes: Pairs) -> Pairs:
        if self.elasticity is None:
            return self.trips
        return self.trips * jnp.exp(-self.elasticity * self._log_change(minutes)[1])

    def minutes_saved(self, minutes: Pairs) -> Pairs:
        """The change in consumer surplus, in car-minutes a period."""
        assert self.minutes is not None
        if self.elasticity is None:
            return self.trips * jnp.where(self.trips > 0, self.minutes - minutes, 0)
        before, change = self._log_change(minutes)
        power = (1 - self.elasticity) * change
        small = jnp.abs(power) < 1e-4
        mean = jnp.where(small, 1 + power / 2 + power**2 / 6, jnp.expm1(power) / (power + small))
        return -self.trips * before * change * mean

    def __call__(self, _: None, journeys: dict[str, Pairs]) -> tuple[None, dict[str, Pairs]]:
        """As a market of their own."""
        return None, {CARS: self.demand(journeys[CARS])}
