"""Fundamentals that reproduce populations, sector shares, exports and imports (section 6.1)."""

import dataclasses
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from infrajax.numerics import SolverStatus, fixed_point, full_precision
from infrajax.numerics.namespaces import namespace
from infrajax.transport.model.costs import TradeCosts
from infrajax.transport.model.countries import Countries, PerCountry, countries_or_one
from infrajax.transport.model.economy import (
    Abroad,
    Access,
    Economy,
    Goods,
    Sectors,
    borders,
    log_unit_costs,
    market_access,
    recipes,
    safe_log,
)
from infrajax.transport.model.equilibrium import State, log_employment
from infrajax.transport.model.parameters import Parameters, Scalar


class ForeignTrade(eqx.Module):
    """Trade by sector and value added abroad, as multiples of domestic value added."""

    exports: Float[Array, " tradables"]
    imports: Float[Array, " tradables"]
    value_added: Scalar
    by_country: PerCountry | None = None  # shares of the imports, where all trade balances


class Observed(eqx.Module):
    """What calibration reproduces."""

    sectors: Sectors
    population: Float[Array, " cities"]  # shares
    output_shares: Float[Array, "cities tradables"]  # of each sector's national output
    foreign: ForeignTrade | None = None
    countries: Countries | None = None  # None is one country


def _rents_a_head(observed: Observed) -> Float[Array, " cities"] | float:
    countries = observed.countries
    return 1.0 if countries is None else countries.rents_a_head(observed.population)


def partly_local(whole: Observed, tradable_share: Scalar, land_share: Scalar) -> Observed:
    """One sector's economy with the same wages, in which only `tradable_share` of goods travel.

    A town's output share is negative where local goods alone would cost more than its wages.
    """
    xp, local = namespace(whole, tradable_share, land_share), 1 - tradable_share
    # A town's tradables pay the wages that its own spending on local goods does not.
    sales = whole.output_shares * (1 - (1 - land_share) * local)
    sales = sales - land_share * local * (_rents_a_head(whole) * whole.population)[:, None]
    shares = xp.asarray([tradable_share, local], sales.dtype)
    sectors = Sectors(xp.zeros((2, 2), sales.dtype), shares, whole.sectors.weight_to_value)
    return dataclasses.replace(whole, sectors=sectors, output_shares=sales / sales.sum(0))


class Calibration(eqx.Module):
    """The fundamentals, with the equilibrium that they reproduce as a `state` to start from."""

    economy: Economy
    state: State
    flows: Float[Array, "cities cities"]  # between different cities
    local_sales: Scalar  # of tradables within their own city
    status: SolverStatus


class Accounts(NamedTuple):
    """Each region's books, in units of domestic value added. They need no trade costs."""

    wage: Float[Array, " regions"]
    income: Float[Array, " regions"]  # per head
    sales: Float[Array, "regions sectors"]
    spending: Goods


@full_precision
def accounts(observed: Observed, land_share: Scalar) -> Accounts:
    """Output by sector from the shares and net exports; wages from local demand for labour."""
    recipe, foreign = recipes(observed.sectors, land_share), observed.foreign
    labour = observed.population
    net_exports = jnp.zeros_like(observed.sectors.weight_to_value)
    if foreign is not None:
        net_exports = foreign.exports - foreign.imports

    def output(value_added: Array | float, net_exports: Array) -> Array:
        earned = (value_added - net_exports.sum()) / (1 - land_share)
        leontief = jnp.eye(len(net_exports), dtype=labour.dtype) - recipe.tradables[:-1].T
        return jnp.linalg.solve(leontief, earned * recipe.tradables[-1] + net_exports)

    sales = observed.output_shares * output(1.0, net_exports)
    transfer = _rents_a_head(observed) * (land_share - net_exports.sum()) / (1 - land_share)
    wage = (sales @ recipe.labour[:-1] / labour + recipe.labour[-1] * transfer) / (
        1 - recipe.labour[-1]
    )
    income = wage + transfer
    if foreign is not None:
        sales = jnp.vstack([sales, output(foreign.value_added, -net_exports)])
        labour, wage = jnp.append(labour, foreign.value_added), jnp.append(wage, 1)
        income = jnp.append(income, (1 + net_exports.sum() / labour[-1]) / (1 - land_share))
    outlays = jnp.hstack([sales, (income * labour)[:, None]])
    all_sales = jnp.hstack([sales, outlays @ recipe.non_tradables])
    return Accounts(wage, income, all_sales, outlays @ recipe.tradables)


def _eased(access: Access, countries: Countries, log_ease: PerCountry | None) -> Access:
    """With a factor on each country's trade with abroad, the same both ways."""
    if log_ease is None:
        return access
    ease = (jnp.exp(log_ease) @ countries.member)[:, None]
    return access._replace(outbound=ease * access.outbound, inbound=ease * access.inbound)


def _balance(
    observed: Observed, access: Access, sales: Goods, spending: Goods, tolerance: float | None
) -> tuple[Goods, Goods, PerCountry | None, SolverStatus]:
    """The c^(1−σ) at which each region sells its `sales`, and the P^(1−σ) that go with them.

    A last row beyond the cities is abroad, with imports as sales and exports as spending. Several
    countries also get the log factors at which each has its share of those imports.
    """
    cities, countries = (
        len(access.between),
        countries_or_one(observed.countries, observed.population),
    )
    sells, at_home = sales > 0, (jnp.arange(len(sales)) < cities)[:, None]
    weights = jnp.where(at_home, sales, 0) / sales[:cities].sum(0)
    between = borders(observed.countries, access)
    shares = None if between is None or observed.foreign is None else observed.foreign.by_country

    def price_terms(log_supply: Goods, access: Access) -> tuple[Goods, Goods, Goods]:
        supply = jnp.where(sells, jnp.exp(log_supply), 0)
        return supply, jnp.where(at_home, supply, 0), access.suppliers(supply)

    def step(logs: tuple[Goods, PerCountry | None]) -> tuple[Goods, PerCountry | None]:
        log_supply, log_ease = logs
        eased = _eased(access, countries, log_ease)
        supply, own, outside = price_terms(log_supply, eased)
        demand = spending / (own + outside)
        shipped, bought = supply * eased.customers(demand), outside * demand
        # Sinkhorn's step crawls where a city mostly supplies itself. This one looks at trade
        # alone, in whichever form of the shortfall loses fewer digits.
        shortfall = jnp.where(
            own > outside, (sales - spending) + bought - shipped, sales - own * demand - shipped
        )
        slope = jax.lax.stop_gradient(shipped + bought * own / (own + outside))
        moved = log_supply + 0.9 * jnp.arcsinh(shortfall / jnp.where(slope > 0, slope, 1))
        if between is not None:
            now = between._replace(crossing=_eased(between.crossing, countries, log_ease))
            surplus = now.log_surplus(supply, demand, shipped + bought) @ between.member
            moved = moved.at[:cities].add(-0.4 * surplus[:, None])
        if shares is not None and log_ease is not None:
            imports = countries.member @ (eased.inbound * demand[:cities]).sum(1)
            log_ease += jnp.log(shares / imports)
            log_ease -= shares @ log_ease
        return jnp.where(sells, moved - jnp.sum(weights * moved, 0), 0), log_ease

    # A step moves a log by about 1, so the tiniest sellers start near their own size.
    start = jax.lax.stop_gradient(safe_log(jnp.where(weights < 1e-9, cities * weights, 1)))
    (log_supply, log_ease), status = fixed_point(
        step,
        (start, None if shares is None else jnp.zeros_like(shares)),
        tolerance=tolerance,
        max_steps=20_000,
        memory=20,
    )
    supply, own, outside = price_terms(log_supply, _eased(access, countries, log_ease))
    return supply, own + outside, log_ease, status


@full_precision
def calibrate(
    observed: Observed,
    parameters: Parameters,
    costs: TradeCosts,
    *,
    tolerance: float | None = None,
) -> Calibration:
    """Productivities, amenities and foreign trade costs at which `observed` is the equilibrium.

    The economy keeps its trade deficit; see `balance_trade`.
    """
    foreign, land, power = observed.foreign, parameters.land_share, 1 - parameters.substitution
    cities, tradables = observed.output_shares.shape
    books, access = accounts(observed, land), market_access(parameters, costs)
    sales, spending = books.sales[:, :tradables], books.spending
    rows, columns = sales, spending
    if foreign is not None:
        rows, columns = rows.at[-1].set(foreign.imports), columns.at[-1].set(foreign.exports)
    supply, reach, log_ease, status = _balance(observed, access, rows, columns, tolerance)
    countries = countries_or_one(observed.countries, observed.population)

    abroad = None
    if foreign is not None:
        # Foreign goods cost 1 at home, and exports take their share of foreign spending.
        own_sales = sales[-1] - foreign.imports
        export_ease = foreign.exports / own_sales / reach[-1]
        deficit = jnp.sum(foreign.imports - foreign.exports)
        own = 1 if log_ease is None else (jnp.exp(log_ease) @ countries.member)[:, None]
        abroad = Abroad(foreign.value_added, deficit, own * export_ease, own * supply[-1])
        supply, reach = supply.at[-1].set(1), reach.at[-1].set(spending[-1] / own_sales)

    # Units are free: non-tradables are measured so that each costs 1.
    log_wage, log_price = jnp.log(books.wage), jnp.log(reach) / power
    shares = observed.sectors.input_shares
    untraded = ((0, 0), (0, len(shares) - tradables))
    log_productivity = (
        log_wage[:, None] * (1 - shares.sum(1))
        + log_price @ shares[:, :tradables].T
        - jnp.pad(safe_log(supply) / power, untraded)
    )
    recipe = recipes(observed.sectors, land)
    log_price_index = log_unit_costs(recipe, log_wage, log_price, log_productivity)[:, -1]
    log_amenity = (log_price_index - (1 - land) * jnp.log(books.income))[:cities]
    economy = Economy(
        observed.sectors,
        observed.population,
        log_amenity,
        log_productivity,
        sales > 0,
        abroad,
        observed.countries,
    )
    employment = None
    if parameters.scale_elasticity is not None:
        employment = log_employment(economy, books.sales, log_wage)
        exogenous = log_productivity.at[:cities].add(-parameters.scale_elasticity * employment)
        economy = eqx.tree_at(lambda economy: economy.log_productivity, economy, exogenous)
    supply, demand = supply[:cities], (spending / reach)[:cities]
    bills = jnp.log(countries.income) if len(countries.income) > 1 else None
    return Calibration(
        economy,
        State(log_wage, log_price, safe_log(sales), employment, bills),
        access.between * ((access.by_sector * supply) @ demand.T),
        jnp.sum(supply * demand),
        status,
    )


def balance_trade(economy: Economy) -> Economy:
    """The same economy with no trade deficit: the paper's baseline."""
    if economy.abroad is None:
        return economy
    no_deficit = jnp.zeros_like(economy.abroad.deficit)
    return eqx.tree_at(lambda economy: economy.abroad.deficit, economy, no_deficit)
