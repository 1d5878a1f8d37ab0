"""Countries: whose towns, roads and trips are whose."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from infrajax.numerics.namespaces import AnyArray, namespace
from infrajax.transport.model.roads.arcs import PerArc

PerCountry = Float[AnyArray, "... countries"]


class Countries(eqx.Module):
    """People and rents stay within each country, and its trade balances."""

    of_city: Int[AnyArray, " cities"]
    income: PerCountry  # shares of all the cities' total

    @property
    def member(self) -> Float[AnyArray, "countries cities"]:
        """1 where a city is in a country, so that a product with it sums by country."""
        return (np.arange(len(self.income))[:, None] == self.of_city).astype(self.income.dtype)

    def rents_a_head(self, population: AnyArray) -> Float[AnyArray, " cities"]:
        """Each city's, as a multiple of the mean over all. Rents are a fixed share of income."""
        return (self.income / (self.member @ population)) @ self.member


def countries_or_one(countries: Countries | None, population: AnyArray) -> Countries:
    if countries is not None:
        return countries
    xp = namespace(population)
    return Countries(xp.zeros(len(population), np.int32), xp.ones(1, population.dtype))


def crosses_border(country: Int[AnyArray, " places"]) -> Bool[AnyArray, "places places"]:
    return country[:, None] != country


class Territory(eqx.Module):
    """The countries that gains on the roads belong to: half to each end of an arc or a trip."""

    of_arc: Int[AnyArray, "arcs 2"]
    of_zone: Int[AnyArray, " zones"]
    count: int = eqx.field(static=True)
    borrower: Int[AnyArray, ""] | None = None  # whose gains alone count in the cash flow

    def of_arcs(self, amounts: PerArc) -> Array:
        halves = jnp.repeat(amounts / 2, 2)
        return jax.ops.segment_sum(halves, jnp.ravel(self.of_arc), self.count)

    def of_zones(self, amounts: Float[Array, " zones"]) -> Array:
        return jax.ops.segment_sum(amounts, self.of_zone, self.count)
