import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from infrajax import productivity
from infrajax.productivity import SecondStage, compress, moments, regress, revenue_share, solve


@pytest.fixture(scope="module")
def stage():
    panel = productivity.simulate(250, 10)
    labour, capital, signal = (
        panel[x] - panel[x].mean() for x in ("labour", "capital", "materials")
    )
    generator = np.random.default_rng(0)
    weights = panel["id"].duplicated() * generator.uniform(0.5, 2, len(panel))
    terms, instruments = np.c_[labour, capital], np.c_[np.roll(labour, 1), capital]
    arrays = signal, terms, instruments, generator.normal(size=(len(panel), 2)), weights
    return SecondStage(*(jnp.asarray(np.asarray(x)) for x in arrays), powers=(4, 1, 0))


def test_moments_match_a_plain_regression_with_and_without_compression(stage, obvious):
    point = np.array([0.5, 0.3])
    level, weights = np.asarray(stage.signal - stage.terms @ point), np.asarray(stage.weights)
    lagged, (spending, shock) = np.roll(level, 1), np.asarray(stage.shifters).T
    columns = np.c_[np.vander(lagged, 5), spending, spending * lagged, shock]
    innovation = level - columns @ obvious.least_squares(columns, level, weights)
    expected = (weights * innovation) @ np.asarray(stage.instruments) / weights.sum()
    both = jax.jit(lambda stage: (moments(stage, point), moments(compress(stage), point)))(stage)
    np.testing.assert_allclose(both, [expected, expected], rtol=1e-8)


def test_a_root_has_the_derivative_that_finite_differences_give(stage):
    @jax.jit
    def solved(shift):
        def root(shift):
            moved = eqx.tree_at(
                lambda s: s.signal, stage, stage.signal + shift * stage.terms[:, 0] ** 2
            )
            found = solve(moved, jnp.array([0.6, 0.4]))
            return found.point, found.converged

        return jax.jvp(root, (shift,), (1.0,), has_aux=True)

    _, slope, converged = solved(0.0)
    assert converged
    np.testing.assert_allclose(slope, (solved(1e-5)[0] - solved(-1e-5)[0]) / 2e-5, rtol=1e-5)


def test_absorbed_effects_equal_dummies_even_for_a_group_with_no_weight(obvious):
    generator = np.random.default_rng(1)
    columns, outcome = generator.normal(size=(200, 3)), generator.normal(size=200)
    groups = generator.integers(6, size=200)
    weights = generator.uniform(size=200) * (groups != 2)

    def plain(weights):
        full = np.c_[columns, groups[:, None] == np.arange(6)]
        return obvious.least_squares(full, outcome, weights)[:3]

    direction = generator.normal(size=200) * weights
    own = lambda w: regress(jnp.asarray(columns), outcome, w, groups, 6)[0]  # noqa: E731
    value, slope = jax.jit(lambda w: jax.jvp(own, (w,), (direction,)))(weights)
    np.testing.assert_allclose(value, plain(weights), atol=1e-12)
    differences = (plain(weights + 1e-6 * direction) - plain(weights - 1e-6 * direction)) / 2e-6
    np.testing.assert_allclose(slope, differences, atol=1e-8)


def test_the_share_corrects_for_the_mean_of_the_noise():
    noise = np.array([-0.5, 0.5])
    elasticity, found = revenue_share(np.log(0.6 * np.cosh(0.5)) - noise, jnp.ones(2))
    assert elasticity == pytest.approx(0.6)
    np.testing.assert_allclose(found, noise)
