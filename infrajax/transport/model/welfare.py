"""Derivatives of welfare: by every trade cost, and the expansion of section 7."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from infrajax.numerics import full_precision
from infrajax.transport.model.costs import TradeCosts, inner
from infrajax.transport.model.equilibrium import Equilibrium, solve_equilibrium, trade_flows
from infrajax.transport.model.freight import Calibrated
from infrajax.transport.model.parameters import Scalar
from infrajax.transport.model.road_model import FREIGHT, RoadModel
from infrajax.transport.model.roads.routes import PerLink
from infrajax.transport.model.routing.elimination import NO_ROUTE


class Expansion(NamedTuple):
    """Approximations to a project's log welfare, and the parts of equations 16 and 17.

    Where a link is new or wholly removed, and on cheapest routes, whose costs are piecewise linear,
    `expandable` is false and routing is taken exactly.
    """

    first_order: Scalar
    second_order: Scalar  # the whole expansion up to that order
    exact_routing: Scalar  # with trade to first order
    exact_routing_second_order: Scalar  # with trade to second order
    first_order_routing: Scalar  # FOR
    second_order_routing: Scalar  # SOR, own and cross
    higher_order_routing: Scalar  # HOR
    terms_of_trade: Scalar  # ToT
    second_order_trade: Scalar  # SOT
    expandable: Bool[Array, ""]


def _log_welfare(baseline: Calibrated, costs: TradeCosts) -> Scalar:
    start = baseline.equilibrium.state
    return solve_equilibrium(baseline.economy, baseline.parameters, costs, start).log_welfare


@full_precision
def welfare_gradient(baseline: Calibrated) -> TradeCosts:
    """d log W / d log τ for every trade cost, in general equilibrium."""
    return jax.grad(lambda costs: _log_welfare(baseline, costs))(baseline.costs)


def _freight_saved(baseline: Calibrated, solution: Equilibrium) -> TradeCosts:
    """Minus the trade that pays each cost, over total income."""
    flows = trade_flows(baseline.parameters, baseline.costs, solution)
    return jax.tree.map(lambda flow: -flow / (solution.income @ solution.population), flows)


@full_precision
def saving_gradient(baseline: Calibrated) -> TradeCosts:
    """The weights of the paper's FOR (equation 16): minus each flow over total income.

    Domestic trade and imports count in full. The saving on exports goes abroad (the paper's Λ).
    """
    solution = baseline.equilibrium
    at_home = dataclasses.replace(solution, exports=jnp.zeros_like(solution.exports))
    return _freight_saved(baseline, at_home)


def is_efficient(today: Calibrated) -> bool:
    """Whether the economy is closed, with free mobility and no external economies."""
    parameters = today.parameters
    wedges = today.economy.abroad, parameters.migration_elasticity, parameters.scale_elasticity
    return all(wedge is None for wedge in wedges)


def _two_derivatives(function: Callable[[Scalar], Any], zero: Scalar) -> tuple[Any, Any]:
    """The first and second derivatives of a function of one number, at 0."""

    def slope(point: Scalar) -> Any:
        return jax.jvp(function, (point,), (zero + 1,))[1]

    return jax.jvp(slope, (zero,), (zero + 1,))


def cost_derivatives(
    model: RoadModel, today: PerLink, direction: PerLink
) -> tuple[TradeCosts, TradeCosts]:
    """The first and second derivatives of log trade costs as log A moves in this direction."""

    def costs(step: Scalar) -> TradeCosts:
        return model.costs_on(today + step * direction)[0]

    return _two_derivatives(costs, jnp.zeros((), today.dtype))


def cost_change(model: RoadModel, baseline: Calibrated, log_weights: PerLink) -> TradeCosts:
    """The exact change in log trade costs; NaN in `by_sector` if the sum over routes diverges."""
    costs, _ = model.costs_on(log_weights)
    return jax.tree.map(jnp.subtract, costs, baseline.costs)


def _trade_curvature(baseline: Calibrated, change: TradeCosts) -> Scalar:
    def log_welfare(step: Scalar) -> Scalar:
        moved = jax.tree.map(lambda cost, move: cost + step * move, baseline.costs, change)
        return _log_welfare(baseline, moved)

    return _two_derivatives(log_welfare, jnp.zeros_like(baseline.mean_distance))[1]


@full_precision
def expand(
    model: RoadModel,
    baseline: Calibrated,
    gradient: TradeCosts,
    saving: TradeCosts,
    today: PerLink,
    log_weights: PerLink,
) -> Expansion:
    """Approximate the move from `today`'s log weights to others, with no new equilibrium.

    `gradient` and `saving` come from `welfare_gradient` and `saving_gradient`.
    """
    exact = cost_change(model, baseline, log_weights)
    if model.routings[FREIGHT].cheapest:
        expandable, first, bend = jnp.array(False), exact, jax.tree.map(jnp.zeros_like, exact)
        trade = exact_trade = _trade_curvature(baseline, exact) / 2
    else:
        before, after = today > NO_ROUTE / 2, log_weights > NO_ROUTE / 2
        expandable = jnp.all(before == after)
        direction = jnp.where(before & expandable, log_weights - today, 0)
        slope, bend = cost_derivatives(model, today, direction)
        first = jax.tree.map(lambda a, b: jnp.where(expandable, a, b), slope, exact)
        both = jax.tree.map(lambda *changes: jnp.stack(changes), first, exact)
        trade, exact_trade = jax.lax.map(lambda move: _trade_curvature(baseline, move), both) / 2
    first_order, routing = inner(gradient, first), inner(saving, first)
    second_routing = inner(saving, bend) / 2
    return Expansion(
        first_order=first_order,
        second_order=first_order + inner(gradient, bend) / 2 + trade,
        exact_routing=inner(gradient, exact),
        exact_routing_second_order=inner(gradient, exact) + exact_trade,
        first_order_routing=routing,
        second_order_routing=second_routing,
        higher_order_routing=inner(saving, exact) - routing - second_routing,
        terms_of_trade=first_order - routing,
        second_order_trade=trade,
        expandable=expandable,
    )
