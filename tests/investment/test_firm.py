import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from infrajax import investment
from infrajax.investment.model.linear import solve_linear
from infrajax.investment.model.parameters import type_points
from infrajax.investment.model.splines import fit_pieces, read, reading_matrix

NO_COSTS = {"quadratic_cost": 0.0, "resale_loss": 0.0, "fixed_cost": 0.0}


def one_type(economy, number):
    return jax.tree.map(lambda leaf: leaf[number], economy.policy)


def test_splines_match_scipy():
    random = np.random.default_rng(0)
    grid, table = np.linspace(-1, 2, 12), random.normal(size=(3, 12))
    x = random.uniform(-1, 2, (3, 20))
    found = jax.jit(lambda: (*read(grid, fit_pieces(table), x), reading_matrix(grid, x)))()
    for row in range(3):
        spline = CubicSpline(grid, table[row], bc_type="natural")
        for order in range(3):
            np.testing.assert_allclose(found[order][row], spline(x[row], order), atol=1e-9)
        np.testing.assert_allclose(found[3][row] @ table[row], spline(x[row]), atol=1e-9)


def test_a_linear_system_with_no_solution_gives_nan():
    singular = jax.tree_util.Partial(lambda x: x - x.mean())
    assert np.isnan(solve_linear(singular, jnp.ones((2, 3)), singular)).all()


def test_types_are_the_means_of_equal_slices():
    np.testing.assert_allclose(type_points(3), [-1.0908, 0, 1.0908], atol=1e-4)
    assert type_points(1) == [0]
    firms = investment.firm_types(investment.Parameters(), (3, 3), np)
    assert firms.profit_share.mean() == pytest.approx(0.218, abs=5e-4)


@pytest.mark.optimised
def test_no_frictions_gives_equations_8_to_11(solved):
    economy = solved(**NO_COSTS)
    shocks = investment.draw_shocks(jax.random.key(0), 8192)
    firms = investment.simulate_histories(economy, shocks, 0.0, smoothing=0)
    log_beta = -2.498 + 1.386 * np.repeat(type_points(3), 3 * 8192)
    user_cost = (0.14 + 0.03) / 1.14
    ratio = np.log(user_cost / (1 - 1 / 13.953)) - log_beta
    np.testing.assert_allclose(firms.log_sales_to_capital, np.tile(ratio, (3, 1)), atol=1e-6)
    assert firms.inactive.max() == 0
    policy = one_type(economy, 8)
    frictionless = policy.grid.productivity[:, None] - policy.grid.capital
    np.testing.assert_allclose(policy.buy, frictionless, atol=1e-6)
    np.testing.assert_allclose(investment.output_losses(economy), 0, atol=1e-3)


@pytest.mark.optimised
@pytest.mark.parametrize("number", [0, 4, 8])
def test_a_quadratic_cost_alone_satisfies_the_euler_equation(solved, number):
    policy = one_type(solved(resale_loss=0.0, fixed_cost=0.0), number)
    firm, capital, levels = policy.firm, policy.grid.capital, policy.grid.productivity
    assert (firm.discount > 1) == (number == 8)
    rate, kept = np.expm1(policy.buy), 0.97 / 1.14
    later = np.expm1(CubicSpline(capital, policy.buy, axis=1)(capital + policy.buy - firm.drift))
    expected = np.einsum("zn,nzk->zk", policy.grid.transition, later + later**2 / 2)
    product = firm.user_cost * np.exp(firm.curvature * (levels[:, None] - capital - policy.buy))
    cost = firm.user_cost + 1.532 * (rate - kept * expected)
    visited = (np.abs(levels)[:, None] < 3.7) & (np.abs(capital - capital.mean()) < 3)
    np.testing.assert_allclose(product[visited], cost[visited], atol=1e-3)
