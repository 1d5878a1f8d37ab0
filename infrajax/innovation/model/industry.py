"""An industry: the firm's problem for every kind of firm, and firms between the grid's points."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from infrajax.estimation.primitives import refuse_subclass
from infrajax.innovation.model.costs import Costs
from infrajax.innovation.model.firm import FirmSolution, solve_firm
from infrajax.innovation.model.parameters import Industry
from infrajax.innovation.model.process import Process, Transitions, discretise
from infrajax.numerics import full_precision
from infrajax.numerics.compiling import jit


class Grid(eqx.Module):
    """Even grids of productivity and log capital, and each group's values of the shifters."""

    productivity: Float[Array, " points"]
    capital: Float[Array, " sizes"]
    process_shifters: Float[Array, "groups process_shifters"]
    cost_shifters: Float[Array, "groups cost_shifters"]


class Firms(eqx.Module):
    """Firm-years: the state of each, what it chose and obtained, and its weight (zero pads)."""

    productivity: Float[Array, " rows"]
    capital: Float[Array, " rows"]  # in logs
    age: Int[Array, " rows"]
    group: Int[Array, " rows"]
    invested_before: Bool[Array, " rows"]
    invests: Bool[Array, " rows"]
    outcomes: Bool[Array, "rows kinds"]
    weights: Float[Array, " rows"]

    @property
    def by_status(self) -> Bool[Array, "2 rows"]:
        """Marks those that did not invest last year (starters), and those that did (continuers)."""
        return jnp.stack([~self.invested_before, self.invested_before])

    def mean(self, values: Array, among: Array | bool = True) -> Array:
        """The weighted mean over the rows (the last axis) that `among` marks."""
        weights = self.weights * among
        return jnp.sum(jnp.where(weights > 0, values, 0) * weights, axis=-1) / weights.sum(axis=-1)


Model = tuple[Industry, Grid, Firms]


@jit
def group_transitions(industry: Industry, grid: Grid) -> Transitions:
    """Each group's transitions, stacked along a first axis."""
    remedy = "Change the parameters, or build the firm's problem yourself with 'solve_firm'."
    refuse_subclass(industry, Industry, remedy)
    refuse_subclass(industry.process, Process, remedy)
    return jax.vmap(lambda row: discretise(industry.shifted_process(row), grid.productivity))(
        grid.process_shifters
    )


def profits(industry: Industry, grid: Grid) -> Float[Array, "ages sizes points"]:
    """Equation 2 on the grid."""
    ages = jnp.arange(len(industry.age_coefficients))[:, None, None]
    log_revenue = industry.log_revenue(grid.productivity, grid.capital[:, None], ages)
    return jnp.exp(log_revenue) / industry.demand_elasticity


@jit
@full_precision
def solve_industry(
    industry: Industry,
    grid: Grid,
    transitions: Transitions | None = None,
    *,
    proportional: Float[Array, "2"] | float = 0.0,
    lump: Float[Array, "2"] | float = 0.0,
    transfer: Float[Array, "2"] | float = 0.0,
) -> FirmSolution:
    """Solve the firm's problem along three new first axes: group, age and capital.

    `transitions`, from `group_transitions`, save finding them again. `proportional` and `lump` are
    the rates of lasting subsidies to starters and to continuers, and `transfer` is one in money.
    """
    if transitions is None:
        transitions = group_transitions(industry, grid)
    profit, draws = profits(industry, grid), industry._draws(industry.costs)

    def solve_group(transitions: Transitions, unit_costs: Array) -> FirmSolution:
        def solve(profit: Array, capital: Array) -> FirmSolution:
            costs = draws._moved(unit_costs * capital, transfer).subsidised(proportional, lump)
            return solve_firm(profit, costs, transitions, industry.discount)

        return jax.vmap(jax.vmap(solve), (0, None))(profit, grid.capital)

    return jax.vmap(solve_group)(transitions, industry.unit_costs(grid.cost_shifters))


def firm_costs(industry: Industry, grid: Grid, firms: Firms) -> Costs:
    """The distribution of each row's cost."""
    unit_costs = jnp.asarray(industry.unit_costs(grid.cost_shifters))
    scale = unit_costs[firms.group, firms.invested_before.astype(jnp.int32)] * firms.capital
    return industry._draws(scale)


def _stencil(grid: Array, values: Array) -> tuple[Array, Array]:
    """The four nearest points of an even grid, and Lagrange's weights on them."""
    size, width = len(grid), min(len(grid), 4)
    step = (grid[-1] - grid[0]) / (size - 1) if size > 1 else 1
    position = (values - grid[0]) / step
    position = jnp.where(position < 0, 0, jnp.where(position > size - 1, size - 1, position))
    first = jnp.clip(jnp.floor(position).astype(jnp.int32) - 1, 0, size - width)
    offset = position - first.astype(position.dtype)
    weights = [jnp.ones_like(offset)] * width
    for node in range(width):
        for other in set(range(width)) - {node}:
            weights[node] = weights[node] * (offset - other) / (node - other)
    return first[:, None] + jnp.arange(width, dtype=jnp.int32), jnp.stack(weights, axis=1)


def at_firms(
    table: Float[Array, "groups ages sizes *columns points"], grid: Grid, firms: Firms
) -> Float[Array, "*columns rows"]:
    """Cubic interpolation in capital and productivity. Beyond the grid, the value at its edge."""
    sizes, size_weights = _stencil(grid.capital, firms.capital)
    points, point_weights = _stencil(grid.productivity, firms.productivity)
    corners = jnp.moveaxis(table, (0, 1, 2), (-4, -3, -2))[
        ...,
        firms.group[:, None, None],
        firms.age[:, None, None],
        sizes[:, :, None],
        points[:, None, :],
    ]
    return jnp.sum(corners * (size_weights[:, :, None] * point_weights[:, None, :]), axis=(-2, -1))
