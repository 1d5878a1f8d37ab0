"""The spatial equilibrium of section 5: wages, prices, sales and where people live."""

import dataclasses
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from infrajax.numerics import SolverStatus, fixed_point, full_precision
from infrajax.transport.model.costs import TradeCosts
from infrajax.transport.model.countries import countries_or_one
from infrajax.transport.model.economy import (
    Access,
    Borders,
    Economy,
    Goods,
    Recipes,
    borders,
    log_unit_costs,
    market_access,
    recipes,
    safe_log,
)
from infrajax.transport.model.parameters import Parameters, Scalar


class State(NamedTuple):
    """The unknowns, in units of the domestic wage bill. Only needed to start a solve."""

    log_wage: Float[Array, " regions"]
    log_price: Goods
    log_sales: Goods  # 0 where a region does not produce
    log_employment: Float[Array, "cities sectors"] | None  # with external economies of scale
    log_bills: Float[Array, " countries"] | None = None  # wage bills, if there are several


class Equilibrium(eqx.Module):
    """A solution. Population adds up to 1.

    Values are in foreign wages, or with no foreign trade, in units of the wage bill.
    """

    log_welfare: Scalar  # 0 in the calibrated economy, and NaN if the solver failed
    population: Float[Array, " cities"]
    wage: Float[Array, " cities"]
    income: Float[Array, " cities"]  # per head
    price_index: Float[Array, " cities"]  # of households' goods, without land
    price: Goods
    sales: Float[Array, "regions sectors"]
    spending: Goods
    own_share: Goods  # of spending, on the region's own goods
    exports: Float[Array, "cities tradables"]
    imports: Float[Array, "cities tradables"]
    domestic_trade: Scalar  # between different cities
    state: State
    status: SolverStatus
    # log W of each country, then of abroad. `log_welfare` is the countries' mean by income.
    country_welfare: Float[Array, " countries"] | None = None


class _Markets(NamedTuple):
    """Where a state leads after one round of buying and selling."""

    log_welfare: Float[Array, " countries"]
    labour: Float[Array, " regions"]
    income: Float[Array, " regions"]
    transfers: Float[Array, " regions"]  # spending on goods beyond the wage bill
    log_price_index: Float[Array, " regions"]
    supply: Goods  # c^(1−σ)
    reach: Goods  # P^(1−σ)
    spending: Goods
    shipped: Goods  # sales to other regions
    bought: Goods  # from other regions
    outlays: Float[Array, "regions users"]  # sales of the tradables, then households' income


def _mobility(parameters: Parameters) -> Scalar:
    """The response of log population to utility before rents."""
    migration, land = parameters.migration_elasticity, parameters.land_share
    return 1 / land if migration is None else migration / (1 + migration * land)


class _Nations(NamedTuple):
    """Every country, with abroad as the last, of one town."""

    member: Float[Array, "countries regions"]
    people: Float[Array, " regions"]  # where all places are equally attractive
    log_amenity: Float[Array, " regions"]
    mean_wage: Float[Array, " countries"]
    deficit: Float[Array, " countries"]  # per head


def _nations(economy: Economy, state: State) -> _Nations:
    people, amenity, abroad = economy.population, economy.log_amenity, economy.abroad
    member = jnp.asarray(countries_or_one(economy.countries, people).member)
    per_head = 1 / (member @ people)
    mean_wage = per_head * (1 if state.log_bills is None else jnp.exp(state.log_bills))
    if abroad is None:
        return _Nations(member, people, amenity, mean_wage, jnp.zeros_like(mean_wage))
    wage = jnp.exp(state.log_wage[-1])
    return _Nations(
        jnp.pad(member, ((0, 1), (0, 1))).at[-1, -1].set(1),
        jnp.append(people, abroad.labour),
        jnp.append(amenity, 0),
        jnp.append(mean_wage, wage),
        abroad.deficit * wage * jnp.append(per_head, -1 / abroad.labour),
    )


def _settle(nations: _Nations, mobility: Scalar, log_utility: Array) -> tuple[Array, Array]:
    """Populations and each country's log welfare, in a form that is exact at any mobility."""
    member, people = nations.member, nations.people
    shares = member * people / (member @ people)[:, None]
    mean = shares @ log_utility
    pull = jnp.expm1(mobility * (log_utility - mean @ member))
    excess = shares @ pull
    sorting = jnp.log1p(excess) / jnp.where(mobility > 0, mobility, 1)
    return people * (1 + pull) / (1 + excess @ member), mean + sorting


def _trade(
    economy: Economy, parameters: Parameters, recipe: Recipes, access: Access, state: State
) -> _Markets:
    cities, nations, land = len(economy.population), _nations(economy, state), parameters.land_share
    productivity = jnp.asarray(economy.log_productivity)
    if parameters.scale_elasticity is not None and state.log_employment is not None:
        productivity = productivity.at[:cities].add(
            parameters.scale_elasticity * state.log_employment
        )
    log_costs = log_unit_costs(recipe, state.log_wage, state.log_price, productivity)
    power = 1 - parameters.substitution
    supply = jnp.where(economy.produces, jnp.exp(power * log_costs[:, :-1]), 0)
    offered = access.suppliers(supply)
    reach = supply + offered
    log_price_index = log_costs[:, -1]

    # A country's rents and its deficit come to the same sum for each of its people.
    wage = jnp.exp(state.log_wage)
    mean_wage, deficit = nations.mean_wage @ nations.member, nations.deficit @ nations.member
    income = wage + (land * mean_wage + deficit) / (1 - land)
    log_utility = nations.log_amenity + (1 - land) * jnp.log(income) - log_price_index
    labour, log_welfare = _settle(nations, _mobility(parameters), log_utility)
    transfers = (land * (mean_wage - wage) + deficit) * labour

    earned = (income * labour)[:, None]
    sales = jnp.where(economy.produces, jnp.exp(state.log_sales), 0)
    spending = jnp.hstack([sales, earned]) @ recipe.tradables
    demand = spending / reach
    shipped = supply * access.customers(demand)
    outlays = jnp.hstack([supply * demand + shipped, earned])
    trade = supply, reach, spending, shipped, demand * offered
    return _Markets(log_welfare, labour, income, transfers, log_price_index, *trade, outlays)


def _all_sales(recipe: Recipes, outlays: Array) -> Float[Array, "regions sectors"]:
    return jnp.hstack([outlays[:, :-1], outlays @ recipe.non_tradables])


def log_employment(economy: Economy, sales: Array, log_wage: Array) -> Array:
    """Each city's log employment by sector, and 0 where it has none."""
    labour_shares = 1 - economy.sectors.input_shares.sum(1)
    return safe_log(labour_shares * sales / jnp.exp(log_wage)[:, None])[: len(economy.population)]


def _foreign_trade(economy: Economy, access: Access, markets: _Markets) -> tuple[Array, Array]:
    """Each city's exports and imports."""
    if economy.abroad is None:
        return jnp.zeros_like(access.outbound), jnp.zeros_like(access.inbound)
    supply, demand = markets.supply, markets.spending / markets.reach
    return supply[:-1] * access.outbound * demand[-1], demand[:-1] * access.inbound * supply[-1]


def _log_gap(new: Array, log_old: Array) -> Array:
    """Nearly log(new / old), and 0 just where that is. It is bounded, and far cheaper on a CPU."""
    old = jnp.exp(log_old)
    return 2 * (new - old) / (new + old)


def _moves(
    economy: Economy,
    parameters: Parameters,
    recipe: Recipes,
    state: State,
    markets: _Markets,
    gaps: tuple[Array, Goods, Goods],
) -> tuple[Array, Goods, Goods]:
    """Changes in log wages, prices and sales, from gaps in payments, log prices and log sales.

    This is a rough Newton step for each region alone, which halves the steps needed. It is zero
    only where the gaps are, so its factors set the pace and never the answer.
    """
    surplus, price_gap, sales_gap = gaps
    inputs, labour_shares = recipe.tradables[:-1], recipe.labour[:-1]
    bill, sales = jnp.exp(state.log_wage) * markets.labour, markets.outlays[:, :-1]
    own_share, bought = markets.supply / markets.reach, markets.bought.sum(1)
    at_stake = (parameters.substitution - 1) * (markets.shipped + own_share * markets.bought)
    per_sale = jnp.where(sales > 0, 1 / sales, 0)

    dearer_inputs = price_gap @ inputs.T
    growth = sales_gap - at_stake * per_sale * dearer_inputs
    orders = jnp.where(sales > 0, growth * jnp.exp(state.log_sales), 0) @ inputs
    surplus -= jnp.sum(at_stake * dearer_inputs / 2 + orders * (1 - own_share), 1)
    is_city = jnp.arange(len(bill)) < len(economy.population)
    slope = is_city * (0.05 + parameters.land_share) * bill + at_stake @ labour_shares
    slope += (1 + _mobility(parameters) / 2) * bought * bill / (bought + bill)
    wage = surplus / (slope + jax.lax.stop_gradient(jnp.abs(surplus)))

    dearer = dearer_inputs + wage[:, None] * labour_shares
    sold = sales_gap + (own_share * orders - at_stake * dearer) * per_sale
    return wage, price_gap + own_share * dearer, sold


def _step(
    economy: Economy,
    parameters: Parameters,
    recipe: Recipes,
    access: Access,
    between: Borders | None,
    state: State,
) -> State:
    markets = _trade(economy, parameters, recipe, access, state)
    cities, power = len(economy.population), 1 - parameters.substitution
    bill = jnp.exp(state.log_wage) * markets.labour
    # Once goods markets clear, a region's labour market clears just when its payments balance.
    gaps = (
        markets.shipped.sum(1) - markets.bought.sum(1) + markets.transfers,
        _log_gap(markets.reach, power * state.log_price) / power,
        _log_gap(markets.outlays[:, :-1], state.log_sales),
    )
    known = economy, parameters, recipe, state, markets
    wage, price, sales = _moves(*jax.lax.stop_gradient(known), gaps)
    unit = jnp.log(bill[:cities].sum())
    bills, employment = None, state.log_employment
    if between is not None:  # a country with a surplus becomes dearer all round
        trade = markets.supply, markets.spending / markets.reach, markets.shipped + markets.bought
        dearer = between.log_surplus(*trade) / jax.lax.stop_gradient(1 - 2 * power)
        dearer = jnp.pad(dearer.clip(-0.5, 0.5) @ between.member, (0, len(bill) - cities))
        wage, price, sales = wage + dearer, price + dearer[:, None], sales + dearer[:, None]
        bills = jnp.log(between.member @ (bill * jnp.exp(wage))[:cities]) - unit
    if employment is not None:
        employment = log_employment(economy, _all_sales(recipe, markets.outlays), state.log_wage)
    return State(
        state.log_wage + wage - unit,
        state.log_price + price - unit,
        jnp.where(economy.produces, state.log_sales + sales - unit, 0),
        employment,
        bills,
    )


@full_precision
def solve_equilibrium(
    economy: Economy,
    parameters: Parameters,
    costs: TradeCosts,
    start: State,
    *,
    tolerance: float | None = None,
    max_steps: int = 3000,
) -> Equilibrium:
    """The equilibrium at these trade costs, with implicit derivatives. Check its `status`."""
    recipe, access = (
        recipes(economy.sectors, parameters.land_share),
        market_access(parameters, costs, economy.abroad),
    )
    between = borders(economy.countries, access)
    state, status = fixed_point(
        lambda state: _step(economy, parameters, recipe, access, between, state),
        start,
        tolerance=tolerance,
        max_steps=max_steps,
    )
    return equilibrium_at(economy, parameters, costs, state, status)


@full_precision
def equilibrium_at(
    economy: Economy, parameters: Parameters, costs: TradeCosts, state: State, status: SolverStatus
) -> Equilibrium:
    """The quantities of a `state` that is known to clear all markets."""
    access = market_access(parameters, costs, economy.abroad)
    recipe = recipes(economy.sectors, parameters.land_share)
    markets = _trade(economy, parameters, recipe, access, state)
    cities = len(economy.population)
    # Steps that merely undid the choice of unit would also stand still, at another wage bill.
    unit_error = jnp.abs(jnp.exp(state.log_wage[:cities]) @ markets.labour[:cities] - 1)
    balanced = unit_error < 1e-5 + 100 * status.residual
    status = dataclasses.replace(status, converged=status.converged & balanced)
    log_unit = 0 if economy.abroad is None else state.log_wage[-1]
    unit = jnp.exp(log_unit)
    exports, imports = _foreign_trade(economy, access, markets)
    welfare = markets.log_welfare + jnp.where(status.converged, 0, jnp.nan)
    weights = countries_or_one(economy.countries, economy.population).income
    return Equilibrium(
        log_welfare=weights @ welfare[: len(weights)],
        population=markets.labour[:cities],
        wage=jnp.exp(state.log_wage[:cities] - log_unit),
        income=markets.income[:cities] / unit,
        price_index=jnp.exp(markets.log_price_index[:cities] / (1 - parameters.land_share)) / unit,
        price=jnp.exp(state.log_price - log_unit),
        sales=_all_sales(recipe, markets.outlays) / unit,
        spending=markets.spending / unit,
        own_share=markets.supply / markets.reach,
        exports=exports / unit,
        imports=imports / unit,
        domestic_trade=(markets.shipped[:cities].sum() - exports.sum()) / unit,
        state=state,
        status=status,
        country_welfare=welfare,
    )


@full_precision
def trade_flows(parameters: Parameters, costs: TradeCosts, equilibrium: Equilibrium) -> TradeCosts:
    """The value that pays each cost: from city to city, by sector, and to and from abroad."""
    cities, access = len(costs.between), market_access(parameters, costs)
    reach = equilibrium.price[:cities] ** (1 - parameters.substitution)
    supply, demand = equilibrium.own_share[:cities] * reach, equilibrium.spending[:cities] / reach
    apart = costs.from_abroad is not None
    return TradeCosts(
        between=access.between * ((access.by_sector * supply) @ demand.T),
        by_sector=jnp.sum(supply * access.customers(demand), 0),
        abroad=equilibrium.exports if apart else equilibrium.exports + equilibrium.imports,
        from_abroad=equilibrium.imports if apart else None,
    )
