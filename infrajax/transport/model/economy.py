"""What an economy is made of: technology, fundamentals, and access to markets."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from infrajax.transport.model.costs import TradeCosts
from infrajax.transport.model.countries import Countries, crosses_border
from infrajax.transport.model.parameters import Parameters, Scalar

Goods = Float[Array, "regions tradables"]  # regions are the cities, then abroad if there is trade


class Sectors(eqx.Module):
    """Cobb-Douglas shares, with the tradable sectors first."""

    input_shares: Float[Array, "sectors sectors"]  # γ_ij: of input j in the output of i
    final_shares: Float[Array, " sectors"]  # they add up to 1
    weight_to_value: Float[Array, " tradables"]  # h_i


class Abroad(eqx.Module):
    """The rest of the world: one more country, of one town.

    The two eases are constants in its trade costs, to the power 1 − σ, by sector and perhaps city.
    """

    labour: Scalar
    deficit: Scalar  # the home country's, in foreign wages
    export_ease: Float[Array, "*cities tradables"]
    import_ease: Float[Array, "*cities tradables"]


class Economy(eqx.Module):
    """The fundamentals that `calibrate` finds and that a project leaves as they are."""

    sectors: Sectors
    population: Float[Array, " cities"]  # shares when all cities are equally attractive
    log_amenity: Float[Array, " cities"]
    log_productivity: Float[Array, "regions sectors"]  # T_di
    produces: Bool[Array, "regions tradables"]
    abroad: Abroad | None
    countries: Countries | None = None  # None is one country


class Recipes(NamedTuple):
    """What each user needs, with non-tradables resolved into the labour and tradables in them.

    The users are the tradable sectors and, last, households (per unit of income).
    """

    labour: Float[Array, " users"]
    tradables: Float[Array, "users tradables"]
    non_tradables: Float[Array, "users non_tradables"]  # output called for, in all rounds
    rounds: Float[Array, "non_tradables non_tradables"]  # their own Leontief inverse


def recipes(sectors: Sectors, land_share: Scalar) -> Recipes:
    shares, count = jnp.asarray(sectors.input_shares), len(sectors.weight_to_value)
    labour = 1 - shares.sum(1)
    uses = jnp.concatenate([shares[:count], (1 - land_share) * sectors.final_shares[None]])
    local = shares[count:, count:]
    rounds = jnp.linalg.inv(jnp.eye(len(local), dtype=local.dtype) - local) if local.size else local
    non_tradables = uses[:, count:] @ rounds
    return Recipes(
        jnp.pad(labour[:count], (0, 1)) + non_tradables @ labour[count:],
        uses[:, :count] + non_tradables @ shares[count:, :count],
        non_tradables,
        rounds,
    )


def log_unit_costs(
    recipe: Recipes, log_wage: Array, log_price: Goods, log_productivity: Array
) -> Float[Array, "regions users"]:
    """Unit costs of the tradables and, last, the price index of households' goods."""
    count = log_price.shape[1]
    own = jnp.pad(log_productivity[:, :count], ((0, 0), (0, 1)))
    productivity = own + log_productivity[:, count:] @ recipe.non_tradables.T
    return log_wage[:, None] * recipe.labour + log_price @ recipe.tradables.T - productivity


class Access(NamedTuple):
    """Trade costs to the power 1 − σ. All sectors share one matrix, up to a factor each."""

    between: Float[Array, "cities cities"]  # from row to column, and 0 on the diagonal
    by_sector: Float[Array, " tradables"]
    outbound: Float[Array, "cities tradables"]
    inbound: Float[Array, "cities tradables"]

    def _reach(self, among_cities: Array, values: Goods, inward: Array, outward: Array) -> Goods:
        """Add abroad to the sums over cities, if `values` has a last row for it."""
        at_home = self.by_sector * among_cities
        if len(values) == len(self.between):
            return at_home
        foreign = jnp.sum(outward * values[:-1], 0, keepdims=True)
        return jnp.concatenate([at_home + inward * values[-1], foreign])

    def suppliers(self, supply: Goods) -> Goods:
        """Σ (c τ)^(1−σ) over each region's outside suppliers, from `supply` = c^(1−σ)."""
        offers = self.between.T @ supply[: len(self.between)]
        return self._reach(offers, supply, self.inbound, self.outbound)

    def customers(self, demand: Goods) -> Goods:
        """Σ τ^(1−σ) demand over each region's outside customers, from `demand` = E P^(σ−1)."""
        orders = self.between @ demand[: len(self.between)]
        return self._reach(orders, demand, self.outbound, self.inbound)


class Borders(NamedTuple):
    """The trade that leaves each of several countries, which alone ties their wages together."""

    member: Float[Array, "countries cities"]
    crossing: Access

    def log_surplus(
        self, supply: Goods, demand: Goods, all_trade: Goods
    ) -> Float[Array, " countries"]:
        """log(exports / imports), less the part that each city's own step already corrects.

        A solver needs it because a city sees little of its country's imbalance, or none at all.
        """
        flows = supply * self.crossing.customers(demand), demand * self.crossing.suppliers(supply)
        exports, imports, whole = (
            self.member @ x[: self.member.shape[1]].sum(1) for x in (*flows, all_trade)
        )
        trades = jnp.minimum(exports, imports) > jnp.finfo(exports.dtype).tiny ** 0.5
        exports, imports = (jnp.where(trades, x, 1) for x in (exports, imports))
        unseen = jax.lax.stop_gradient(1 - (exports + imports) / jnp.where(trades, whole, 2))
        return unseen * (jnp.log(exports) - jnp.log(imports))


def borders(countries: Countries | None, access: Access) -> Borders | None:
    if countries is None or len(countries.income) == 1:
        return None
    crossing = access._replace(between=access.between * crosses_border(countries.of_city))
    return Borders(jnp.asarray(countries.member), crossing)


def market_access(
    parameters: Parameters, costs: TradeCosts, abroad: Abroad | None = None
) -> Access:
    """With `abroad`, foreign trade has its sector constants."""
    power = 1 - parameters.substitution
    at_home = jnp.eye(len(costs.between), dtype=bool)
    between = jnp.where(at_home, 0, jnp.exp(power * costs.between))
    outbound = jnp.exp(power * costs.abroad)
    inbound = outbound if costs.from_abroad is None else jnp.exp(power * costs.from_abroad)
    if abroad is not None:
        outbound, inbound = outbound * abroad.export_ease, inbound * abroad.import_ease
    return Access(between, jnp.exp(power * costs.by_sector), outbound, inbound)


def safe_log(values: Array) -> Array:
    """The log where a value is positive and otherwise 0, with finite derivatives."""
    return jnp.log(jnp.where(values > 0, values, 1))
