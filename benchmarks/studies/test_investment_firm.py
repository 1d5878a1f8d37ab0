"""Higher derivatives of the firm's problem."""

import jax
import numpy as np
import pytest

from infrajax import investment


def test_second_and_reverse_derivatives_match_finite_differences():
    resolution = investment.Resolution(20, 9, (1, 1))

    def loss(quadratic_cost):
        parameters = investment.Parameters(quadratic_cost, 0.0, 0.0, persistence=0.5)
        return investment.output_losses(investment.solve(parameters, resolution))[0, 0]

    both = jax.jit(lambda x: jax.jvp(jax.value_and_grad(loss), (x,), (1.0,)))
    (low, _), ((_, slope), (forward, bend)), (high, _) = map(both, (1.499, 1.5, 1.501))
    differences = (np.array(high) - np.array(low)) / 0.002
    np.testing.assert_allclose([slope, bend], differences, rtol=1e-3)
    assert forward == pytest.approx(float(slope), rel=1e-6)
