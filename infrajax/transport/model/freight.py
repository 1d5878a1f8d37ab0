"""The economy as the source of freight: calibrated at today's costs, and solved at a project's.

Only `trade_terms` and `trade_costs` know of roads. So the programs that calibrate and solve serve
any map of the same cities, on either kind of routes.
"""

import dataclasses
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from infrajax.numerics import SolverStatus
from infrajax.numerics.compiling import filter_jit
from infrajax.transport.model.calibration import (
    ForeignTrade,
    Observed,
    balance_trade,
    calibrate,
    partly_local,
)
from infrajax.transport.model.costs import TradeCosts, inner, moved, with_ports
from infrajax.transport.model.countries import countries_or_one, crosses_border
from infrajax.transport.model.economy import Economy, safe_log
from infrajax.transport.model.equilibrium import (
    Equilibrium,
    State,
    equilibrium_at,
    solve_equilibrium,
    trade_flows,
)
from infrajax.transport.model.geography import NO_ROAD
from infrajax.transport.model.parameters import Parameters, Scalar, Values, economy_parameters
from infrajax.transport.model.roads.link_costs import CostModel
from infrajax.transport.model.roads.routes import Pairs, Routes

OUTCOMES = ("log_welfare", "log_domestic_trade", "log_exports")
CITY_CHANGES = ("population", "wage", "price_index", "income")


class Towns(eqx.Module):
    """Who trades, and where. Terminals are the inhabited cities, then the uninhabited ports."""

    observed: Observed
    ports: Int[Array, " ports"]  # positions among the terminals
    straight_km: Float[Array, "cities terminals"]
    value_added: Scalar | None = None  # of the sector tables, in the case's money
    keep_deficit: bool = eqx.field(static=True, default=False)
    symmetric: bool = eqx.field(static=True, default=True)  # whether road costs are
    # With overseas trade: each country's setting. The one port is then the World, by sea links.
    trade_shares: tuple[str, ...] = eqx.field(static=True, default=())


class Freight(NamedTuple):
    """All that turns freight's journeys into trade costs."""

    towns: Towns
    costs: CostModel
    settings: Values

    @property
    def parameters(self) -> Parameters:
        return economy_parameters(self.settings, self.costs.road_types)

    def _inland(self, road: Array, straight_km: Array) -> tuple[Array, Array]:
        return self.costs.inland(self.parameters, self.settings, road, straight_km)

    def _inland_to(self, road: Array, which: Array | slice) -> Array:
        """Log costs between each city (rows) and some terminals, one way or the other."""
        straight = self.towns.straight_km
        straight, terminals = straight[:, which], jnp.arange(straight.shape[1])[which]
        if self.towns.trade_shares:  # distance matters only to a town with no road to a port
            straight = jnp.where((terminals >= len(straight)) & (road < NO_ROAD / 2), 0, straight)
        return self._inland(road, straight)[0]

    def _frictions(self) -> Array | float:
        """Those between cities that no road removes, but distance, in log τ^(σ−1)."""
        frictions, countries = 0.0, self.towns.observed.countries
        if (logs := self.settings.get("town_goods")) is not None:
            frictions = (logs[:, None] + logs) * (1 - jnp.eye(len(logs), dtype=logs.dtype))
        if countries is not None:
            frictions += self.settings["border_effect"] * crosses_border(countries.of_city)
        return frictions

    def trade_costs(self, road: Pairs, converges: Array | bool = True) -> TradeCosts:
        """From road costs between the terminals. `by_sector` is NaN if routing diverges."""
        towns, parameters = self.towns, self.parameters
        ports, cities, inward = towns.ports, len(towns.straight_km), None
        if ports.size and not towns.symmetric:
            inward = self._inland_to(road[ports, :cities].T, ports).T
        by_sector = self.costs.by_sector(parameters, towns.observed.sectors.weight_to_value)
        outward = self._inland_to(road[:cities], slice(None))
        costs = with_ports(parameters, outward, inward, ports, by_sector)
        return dataclasses.replace(
            costs,
            between=costs.between + self._frictions() / (parameters.substitution - 1),
            by_sector=by_sector + jnp.where(converges, 0, jnp.nan),
        )

    def shipments(self, road: Pairs, flows: TradeCosts) -> Pairs:
        """The trade that goes by road between each two terminals: what pays a rise in its cost."""
        return jax.vjp(self.trade_costs, road)[1](flows)[0]

    def observed(self) -> Observed:
        """The data to reproduce, with the settings that shape them."""
        observed, settings = self.towns.observed, self.settings
        if "foreign_gdp" in settings and observed.foreign is not None:
            size = settings["foreign_gdp"] / self.towns.value_added
            observed = eqx.tree_at(lambda x: x.foreign.value_added, observed, size)
        if "tradable_share" in settings:
            observed = partly_local(observed, settings["tradable_share"], settings["land_share"])
        if self.towns.trade_shares:
            observed = dataclasses.replace(observed, foreign=self._overseas(observed))
        return observed

    def _overseas(self, observed: Observed) -> ForeignTrade:
        settings, countries = (
            self.settings,
            countries_or_one(observed.countries, observed.population),
        )
        shares = jnp.stack([settings[name] for name in self.towns.trade_shares])
        imports = shares * countries.income / (1 - settings["land_share"])  # over the wage bill
        total, size = imports.sum(keepdims=True), settings["foreign_gdp"] / settings["gdp"]
        return ForeignTrade(total, total, size, imports / total)


class TradeTerms(NamedTuple):
    """What calibration needs to know of today's roads."""

    parameters: Parameters
    observed: Observed
    costs: TradeCosts
    spent: TradeCosts  # the part of each cost that is paid on the road
    by_road: Float[Array, "cities cities"]  # the share of trade
    route_km: Float[Array, "cities cities"]


@filter_jit
def trade_terms(freight: Freight, routes: Routes, route_km: Pairs, spent: Pairs) -> TradeTerms:
    """`spent` is the mean of the link costs summed along each journey's routes."""
    straight = freight.towns.straight_km
    cities = np.s_[: len(straight), : len(straight)]
    costs, paid = jax.jvp(
        lambda road: freight.trade_costs(road, routes.converges), (routes.journeys,), (spent,)
    )
    by_road = freight._inland(routes.journeys[cities], straight[cities])[1]
    return TradeTerms(
        freight.parameters, freight.observed(), costs, paid, by_road, route_km[cities]
    )


class Calibrated(eqx.Module):
    """The economy on today's roads, with the moments that targets can match."""

    parameters: Parameters
    economy: Economy
    equilibrium: Equilibrium
    costs: TradeCosts
    calibrated_wage: Float[Array, " cities"]
    mean_distance: Scalar  # of road shipments by value, with sales within a city as 0 km
    road_share: Scalar  # of trade between cities
    freight_bill: Scalar  # Σ shipments × cost over the links, as a share of total income
    status: SolverStatus  # of the calibration

    @property
    def converged(self) -> Bool[Array, ""]:
        return self.status.converged & self.equilibrium.status.converged

    @property
    def income(self) -> Scalar:
        """Σ I L, in the model's numeraire. NumPy arrays stay in NumPy, which compiles nothing."""
        return (self.equilibrium.income * self.equilibrium.population).sum()

    @property
    def income_over_wages(self) -> Scalar:
        return self.income / (self.equilibrium.wage * self.equilibrium.population).sum()

    def flows(self, costs: TradeCosts, equilibrium: Equilibrium) -> TradeCosts:
        """The trade that pays each cost in some equilibrium, as a share of today's income."""
        flows = trade_flows(self.parameters, costs, equilibrium)
        return jax.tree.map(lambda flow: flow / self.income, flows)


@filter_jit
def calibrate_economy(terms: TradeTerms, keep_deficit: bool) -> Calibrated:
    """Find the fundamentals, then solve again without the trade deficit (section 6.1)."""
    parameters, costs = terms.parameters, terms.costs
    found = calibrate(terms.observed, parameters, costs)
    economy = found.economy if keep_deficit else balance_trade(found.economy)
    # With no deficit to remove, calibration gave the equilibrium. In 32 bits it needs polishing.
    foreign = terms.observed.foreign
    balanced = foreign is None or foreign.by_country is not None
    if balanced and costs.between.dtype == jnp.float64:
        solution = equilibrium_at(economy, parameters, costs, found.state, found.status)
    else:
        solution = solve_equilibrium(economy, parameters, costs, found.state)
    shipped, bill = found.flows * terms.by_road, trade_flows(parameters, costs, solution)
    return Calibrated(
        parameters=parameters,
        economy=economy,
        equilibrium=solution,
        costs=costs,
        calibrated_wage=jnp.exp(found.state.log_wage[: len(economy.population)]),
        mean_distance=jnp.sum(shipped * terms.route_km) / (shipped.sum() + found.local_sales),
        road_share=shipped.sum() / found.flows.sum(),
        freight_bill=inner(bill, terms.spent) / jnp.sum(solution.income * solution.population),
        status=found.status,
    )


class Trade(NamedTuple):
    costs: TradeCosts
    equilibrium: Equilibrium


def solve_trade(today: Calibrated, costs: TradeCosts, start: State | None = None) -> Trade:
    """The calibrated economy at other trade costs."""
    start = jax.lax.stop_gradient(today.equilibrium.state) if start is None else start
    return Trade(costs, solve_equilibrium(today.economy, today.parameters, costs, start))


class TradeEffects(NamedTuple):
    """What a project does to the economy. Changes are in logs."""

    outcomes: Float[Array, " 3"]  # as in `OUTCOMES`
    countries: Float[Array, " countries"]  # in each one's welfare, and then abroad's
    cities: Float[Array, "cities 4"]  # as in `CITY_CHANGES`
    exports: Float[Array, "cities tradables"]
    freight_saving: Scalar  # by the rule of a half, as a share of income
    flows: TradeCosts | None  # with the project, as shares of today's income
    status: SolverStatus


def trade_effects(today: Calibrated, after: Trade, changes_roads: Array) -> TradeEffects:
    """All are exactly 0 where no road changes, or no route uses those that do."""
    old, new = today.equilibrium, after.equilibrium

    def outcomes(solution: Equilibrium) -> Array:
        trade, exports = solution.domestic_trade, solution.exports.sum()
        return jnp.stack([solution.log_welfare, jnp.log(trade), safe_log(exports)])

    fall = jax.tree.map(jnp.subtract, today.costs, after.costs)
    flows = today.flows(*after)
    changes = (
        outcomes(new) - outcomes(old),
        new.country_welfare - old.country_welfare,  # type: ignore[operator]
        jnp.stack([jnp.log(getattr(new, x) / getattr(old, x)) for x in CITY_CHANGES], axis=1),
        safe_log(new.exports) - safe_log(old.exports),
        (inner(today.flows(today.costs, old), fall) + inner(flows, fall)) / 2,
    )
    matters = changes_roads & moved(today.costs, fall)
    return TradeEffects._make([*(matters * change + 0.0 for change in changes), flows, new.status])
