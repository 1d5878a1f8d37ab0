import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.test_util import check_grads
from scipy.stats import norm

from infrajax.numerics import farmer_toda, rouwenhorst, stationary_distribution, tauchen

discretise = jax.jit(farmer_toda, static_argnames="moments")
GRID = np.linspace(-0.454, 0.817, 60)
CUBIC = 0.0295 + 0.824 * GRID + 0.503 * GRID**2 - 1.135 * GRID**3


def central_moments(rows, means, order):
    return (np.asarray(rows) * (GRID - means[:, None]) ** order).sum(axis=1)


def test_tauchen_gives_each_point_the_normal_mass_nearest_to_it():
    grid, transition = map(np.asarray, jax.jit(lambda: tauchen(0.9, 0.2, 7, mean=1.0))())
    np.testing.assert_allclose(grid, 1 + np.linspace(-3, 3, 7) * 0.2 / np.sqrt(0.19))
    edges = np.r_[-np.inf, (grid[1:] + grid[:-1]) / 2, np.inf]
    expected = np.diff(norm.cdf(edges, 0.1 + 0.9 * grid[:, None], 0.2))
    np.testing.assert_allclose(transition, expected, atol=1e-14)
    np.testing.assert_allclose(transition, transition[::-1, ::-1], rtol=1e-9)


def test_rouwenhorst_has_the_moments_of_its_process():
    grid, transition = map(np.asarray, jax.jit(lambda: rouwenhorst(0.97, 0.1, 9, mean=2.0))())
    mass = np.asarray(jax.jit(stationary_distribution)(transition))
    np.testing.assert_allclose(mass @ transition, mass, atol=1e-14)
    np.testing.assert_allclose(transition @ grid, 2 + 0.97 * (grid - 2))
    assert mass @ (grid - 2) ** 2 == pytest.approx(0.01 / (1 - 0.97**2))


def test_farmer_toda_matches_conditional_means_and_variances():
    rows, matched = discretise(GRID, CUBIC, 0.1)
    assert (np.asarray(matched) == 2).all()
    np.testing.assert_allclose(central_moments(rows, CUBIC, 0), 1, atol=1e-13)
    np.testing.assert_allclose(central_moments(rows, CUBIC, 1), 0, atol=1e-11)
    np.testing.assert_allclose(central_moments(rows, CUBIC, 2), 0.01, atol=1e-11)


@pytest.mark.parametrize("shock_sd", [0.1, 0.008, 0.002])
def test_farmer_toda_matches_what_the_grid_can_support_and_says_where(shock_sd):
    means = np.r_[-0.6, np.linspace(-0.452, 0.812, 58), 0.9]
    rows, matched = map(np.asarray, discretise(GRID, means, shock_sd))
    above = np.searchsorted(GRID, means).clip(1, 59)
    least = (GRID[above] - means) * (means - GRID[above - 1])
    most = (GRID[-1] - means) * (means - GRID[0])
    expected = np.where(most < 0, 0, np.where((least < shock_sd**2) & (shock_sd**2 < most), 2, 1))
    np.testing.assert_array_equal(matched, expected)
    assert set(matched) == {0, 1, 2}
    np.testing.assert_allclose(rows.sum(axis=1), 1)
    np.testing.assert_allclose(central_moments(rows, means, 1)[matched > 0], 0, atol=1e-11)
    np.testing.assert_allclose(central_moments(rows, means, 2)[matched > 1], shock_sd**2, rtol=1e-9)


def test_farmer_toda_can_match_skewness_and_kurtosis():
    rows, matched = discretise(GRID, CUBIC, 0.1, moments=4)
    assert (np.asarray(matched) == 4).all()
    np.testing.assert_allclose(central_moments(rows, CUBIC, 3), 0, atol=1e-12)
    np.testing.assert_allclose(central_moments(rows, CUBIC, 4), 3e-4, atol=1e-12)


@pytest.mark.slow
def test_farmer_toda_has_right_first_and_second_derivatives():
    @jax.jit
    def expectation(values):
        grid = jnp.linspace(-1, 1, 7)
        rows, _ = farmer_toda(grid, values[0] * grid + 0.02, values[1])
        return jnp.sum(rows @ jnp.exp(2 * grid))

    point = (jnp.array([0.95, 0.3]),)
    check_grads(expectation, point, 1, modes=["rev"], eps=1e-6)
    check_grads(jax.jit(jax.grad(expectation)), point, 1, modes=["fwd"], eps=1e-6)
