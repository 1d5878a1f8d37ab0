import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.stats import weibull_min

from infrajax.innovation import Costs


@jax.jit
def closed_forms(costs, gain):
    return costs.mean, costs.probability(gain), costs.spending(gain), costs.surplus(gain)


@jax.jit
def lump_less_proportional(costs, gain, kept):
    lump, proportional = costs.subsidised(lump=1 - kept), costs.subsidised(proportional=1 - kept)
    value = lump.surplus(gain) - proportional.surplus(gain)
    return value, lump.hazard(gain) - proportional.hazard(gain), gain / costs.mean


@pytest.mark.parametrize("shape", [None, 0.5, 1.0, 2.0])
@pytest.mark.parametrize(("gain", "transfer"), [(0.3, 0.0), (4.0, 0.5), (-0.2, 0.5), (-1.0, 0.0)])
def test_closed_forms_equal_quadrature(shape, gain, transfer):
    draw, most = weibull_min(shape or 1, scale=1.7), max(gain + transfer, 0)

    def integral(function):  # over quantiles, where the density's pole at zero does no harm
        return quad(lambda u: function(draw.ppf(u)), 0, draw.cdf(most), epsabs=1e-12)[0]

    expected = draw.mean(), draw.cdf(most), integral(lambda c: c), integral(lambda c: most - c)
    np.testing.assert_allclose(
        closed_forms(Costs(1.7, shape, transfer), gain), expected, atol=1e-10
    )


@pytest.mark.parametrize("shape", [None, 0.5])
def test_the_slope_of_the_surplus_is_the_probability_even_with_nothing_to_gain(shape):
    costs, gains = Costs(1.7, shape), np.array([-1.0, 0.0, 1e-6, 2.0, 500.0])
    slopes = jax.jit(jax.vmap(jax.grad(lambda gain: costs.surplus(gain))))(gains)
    np.testing.assert_allclose(slopes, closed_forms(costs, gains)[1], atol=1e-12)


cases = {"scale": st.floats(0.1, 10), "ratio": st.floats(0.01, 5), "kept": st.floats(0.05, 0.95)}


@settings(deadline=None, derandomize=True)
@given(**cases)
def test_proposition_1(scale, ratio, kept):
    value, hazard, _ = lump_less_proportional(Costs(scale), ratio * scale, kept)
    assert value > 0
    assert abs(kept - ratio) < 1e-9 or (hazard > 0) == (kept > ratio)


@settings(deadline=None, derandomize=True)
@given(shape=st.sampled_from([0.3, 0.5, 1.5, 3.0]), **cases)
def test_proposition_2_with_the_cut_off_at_the_mean_cost(shape, scale, ratio, kept):
    value, hazard, cut_off = lump_less_proportional(Costs(scale, shape), ratio * scale, kept)
    assert abs(kept - cut_off) < 1e-9 or (hazard > 0) == (kept > cut_off)
    if kept > cut_off or shape <= 1:
        assert value > 0


def test_the_printed_cut_off_is_wrong_for_weibull_costs():
    _, hazard, cut_off = lump_less_proportional(Costs(1.0, 0.5), 0.9, 0.6)
    assert cut_off < 0.6 < 0.9 / 1.0
    assert hazard > 0
