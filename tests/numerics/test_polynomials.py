import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from infrajax.numerics.polynomials import exponents, monomial_slopes, monomials, term_names


@pytest.mark.parametrize(("variables", "degree"), [(1, 4), (3, 2), (4, 3)])
def test_every_term_appears_once(variables, degree):
    powers = exponents(variables, degree)
    assert len(set(powers)) == len(powers) == math.comb(variables + degree, degree)
    assert exponents(variables, degree, lowest=1) == powers[1:]


def test_values_match_plain_powers_in_numpy_and_jax():
    x, powers = np.random.default_rng(0).normal(size=(5, 3)), exponents(3, 3)
    expected = np.prod(x[:, None, :] ** np.array(powers), axis=-1)
    assert isinstance(monomials(x, powers), np.ndarray)
    np.testing.assert_allclose(monomials(x, powers), expected)
    np.testing.assert_allclose(jax.jit(monomials, static_argnums=1)(x, powers), expected)


def test_slopes_match_autodiff_even_at_zero():
    x, powers = np.array([0.0, -1.5]), exponents(2, 3)
    jacobian = jax.jit(jax.jacfwd(lambda point: monomials(point, powers)))(jnp.asarray(x))
    for variable in range(2):
        np.testing.assert_allclose(monomial_slopes(x, powers, variable), jacobian[:, variable])


def test_names():
    assert term_names(["k", "l"], exponents(2, 2)) == ["constant", "k", "l", "k^2", "k*l", "l^2"]
