import jax
import jax.numpy as jnp
import numpy as np
import pytest

from infrajax.numerics import fixed_point

MIXING = np.random.default_rng(0).dirichlet(np.ones(30), 30)


def step(point, scale):
    return 0.95 * jnp.asarray(MIXING, point.dtype) @ jnp.tanh(point) + scale * jnp.cos(point) / 20


def total(scale):
    return jnp.sum(fixed_point(lambda x: step(x, scale), jnp.zeros(30))[0] ** 2)


def unrolled_total(scale):
    return jnp.sum(jax.lax.fori_loop(0, 2000, lambda _, x: step(x, scale), jnp.zeros(30)) ** 2)


@pytest.mark.parametrize(
    "transform",
    [
        lambda f: f,
        jax.grad,
        jax.jacfwd,
        jax.hessian,
        lambda f: jax.grad(jax.grad(f)),
        lambda f: jax.jacfwd(jax.jacfwd(f)),
    ],
)
def test_value_and_derivatives_equal_plain_iteration(transform):
    expected = transform(unrolled_total)(0.7)
    assert jax.jit(transform(total))(0.7) == pytest.approx(float(expected), rel=1e-8)


def test_gradient_under_vmap_matches_finite_differences():
    scales, values = jnp.array([0.3, 0.7]), jax.jit(jax.vmap(total))
    differences = (values(scales + 1e-5) - values(scales - 1e-5)) / 2e-5
    np.testing.assert_allclose(jax.jit(jax.vmap(jax.grad(total)))(scales), differences, rtol=1e-5)


def test_slow_contraction_of_a_pytree_takes_few_steps():
    solution, status = fixed_point(lambda x: {"a": 0.999 * x["a"] + 1e-3}, {"a": jnp.zeros(3)})
    assert status.converged and status.steps < 10
    np.testing.assert_allclose(solution["a"], 1, atol=1e-7)


@pytest.mark.parametrize("broken", [lambda x: x + 1, lambda x: x * jnp.nan])
def test_failure_is_reported(broken):
    _, status = fixed_point(broken, jnp.ones(2), max_steps=50)
    assert not status.converged and status.residual >= 1


def test_single_precision_stays_single():
    solution, status = fixed_point(lambda x: step(x, 0.7), jnp.zeros(30, jnp.float32))
    assert status.converged and solution.dtype == jnp.float32
