import jax
import jax.numpy as jnp
import numpy as np
import pytest

from infrajax.numerics.logarithms import quick_log

VALUES = np.concatenate([np.geomspace(1e-30, 1e30, 2001), 1 + np.geomspace(1e-17, 8, 2001)])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_it_is_the_log_to_rounding(dtype):
    values, eps = VALUES.astype(dtype), np.finfo(dtype).eps
    found = jax.jit(quick_log)(values)
    assert found.dtype == dtype
    np.testing.assert_allclose(found, np.log(values), rtol=2 * eps, atol=2 * eps)


def test_its_derivatives_are_exact():
    values = jnp.array([1e-3, 1.0, 7.3])
    np.testing.assert_allclose(jax.vmap(jax.grad(quick_log))(values), 1 / values, rtol=1e-15)
    bend = jax.vmap(jax.grad(jax.grad(quick_log)))(values)
    np.testing.assert_allclose(bend, -1 / values**2, rtol=1e-15)
