"""Fundamentals that reproduce populations, sector shares, exports and imports (section 6.1)."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from infrajax.numerics import SolverStatus, fixed_point, full_precision
from infrajax.numerics.namespaces import namespace
from infrajax.transport.model.costs import TradeCosts
from infrajax.transport.model.economy import (
    Abroad,
    Access,
    Economy,
    Goods,
    Sectors,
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


class Observed(eqx.Module):
    """What calibration reproduces."""

    sectors: Sectors
    population: Float[Array, " cities"]  # shares
    output_shares: Float[Array, "cities tradables"]  # of each sector's national output
    foreign: ForeignTrade | None = None


def partly_local(whole: Observed, tradable_share: Scalar, land_share: Scalar) -> Observed:
    """One sector's economy with the same wages, in which only `tradable_share` of goods travel.

    A town's output share is negative where local goods alone would cost more than its wages.
    """
    xp, local = namespace(whole, tradable_share, land_share), 1 - tradable_share
    # A town's tradables pay the wages that its own spending on local goods does not.
    sales = whole.output_shares * (1 - (1 - land_share) * local)
    sales = sales - land_share * local * whole.population[:, None]
    shares = xp.asarray([tradable_share, local], sales.dtype)
    sectors = Sectors(xp.zeros((2, 2), sales.dtype), shares, whole.sectors.weight_to_value)
    return Observed(sectors, whole.population, sales / sales.sum(0))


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
    transfer = (land_share - net_exports.sum()) / (1 - land_share)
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


def _balance(
    access: Access, sales: Goods, spending: Goods, tolerance: float | None
) -> tuple[Goods, Goods, SolverStatus]:
    """The c^(1−σ) at which each region sells its `sales`, and the P^(1−σ) that go with them.

    A last row beyond the cities is abroad, with imports as sales and exports as spending.
    """
    cities = len(access.between)
    sells, at_home = sales > 0, (jnp.arange(len(sales)) < cities)[:, None]
    weights = jnp.where(at_home, sales, 0) / sales[:cities].sum(0)

    def price_terms(log_supply: Goods) -> tuple[Goods, Goods, Goods]:
        supply = jnp.where(sells, jnp.exp(log_supply), 0)
        return supply, jnp.where(at_home, supply, 0), access.suppliers(supply)

    def step(log_supply: Goods) -> Goods:
        supply, own, outside = price_terms(log_supply)
        demand = spending / (own + outside)
        shipped, bought = supply * access.customers(demand), outside * demand
        # Sinkhorn's step crawls where a city mostly supplies itself. This one looks at trade
        # alone, in whichever form of the shortfall loses fewer digits.
        shortfall = jnp.where(
            own > outside, (sales - spending) + bought - shipped, sales - own * demand - shipped
        )
        slope = jax.lax.stop_gradient(shipped + bought * own / (own + outside))
        moved = log_supply + 0.9 * jnp.arcsinh(shortfall / jnp.where(slope > 0, slope, 1))
        return jnp.where(sells, moved - jnp.sum(weights * moved, 0), 0)

    # A step moves a log by about 1, so the tiniest sellers start near their own size.
    start = jax.lax.stop_gradient(safe_log(jnp.where(weights < 1e-9, cities * weights, 1)))
    log_supply, status = fixed_point(step, start, tolerance=tolerance, max_steps=20_000, memory=20)
    supply, own, outside = price_terms(log_supply)
    return supply, own + outside, status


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
    supply, reach, status = _balance(access, rows, columns, tolerance)

    abroad = None
    if foreign is not None:
        # Foreign goods cost 1 at home, and exports take their share of foreign spending.
        own_sales = sales[-1] - foreign.imports
        export_ease = foreign.exports / own_sales / reach[-1]
        deficit = jnp.sum(foreign.imports - foreign.exports)
        abroad = Abroad(foreign.value_added, deficit, export_ease, import_ease=supply[-1])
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
        observed.sectors, observed.population, log_amenity, log_productivity, sales > 0, abroad
    )
    employment = None
    if parameters.scale_elasticity is not None:
        employment = log_employment(economy, books.sales, log_wage)
        exogenous = log_productivity.at[:cities].add(-parameters.scale_elasticity * employment)
        economy = eqx.tree_at(lambda economy: economy.log_productivity, economy, exogenous)
    supply, demand = supply[:cities], (spending / reach)[:cities]
    return Calibration(
        economy,
        State(log_wage, log_price, safe_log(sales), employment),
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
