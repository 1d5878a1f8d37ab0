"""Allocation: the bias of each estimator over simulated panels."""

import numpy as np
import pytest

from infrajax import allocation
from infrajax.allocation.demo import curve
from tests.allocation.conftest import pairs  # noqa: F401
from tests.allocation.test_estimators import CAPITAL

pytestmark = [pytest.mark.filterwarnings("ignore::infrajax.InfrajaxWarning"), pytest.mark.optimised]


def average(panels, pairs, parameters, **options):
    """Each method's mean estimate of infrastructure's elasticity."""
    data = [allocation.simulate(parameters=parameters, seed=seed) for seed in range(panels)]
    options |= {"proxy": "consumption", "neighbours": pairs}
    return [
        np.mean([allocation.fit(one, method=method, **options).params["public"] for one in data])
        for method in ("direct", "acf")
    ]


@pytest.mark.parametrize("options", [{}, {"model": "varying", "bandwidth": 1.0}])
def test_acf_removes_the_bias_from_spending_against_the_forecast(pairs, options):
    direct, acf = average(8, pairs, {"noise_sd": 0.005}, **options)
    assert direct < 0.23 and acf == pytest.approx(0.29, abs=0.02)


def test_acf_leaves_the_bias_from_spending_against_this_years_shock(pairs):
    _, acf = average(8, pairs, {"surprise_response": 0.5})
    assert acf < 0.23


def test_a_known_curve_is_recovered(pairs):
    quiet = {"shock_sd": 0.002, "noise_sd": 0.001, "forecast_response": 4.0}
    data = allocation.simulate(curve=curve, parameters=quiet)
    result = allocation.fit(data, model="varying", proxy="consumption", neighbours=pairs)
    inner = result.curve.loc[0.5:2]
    truth = np.stack(curve(inner.index.to_numpy()), axis=1)
    assert np.ptp(truth[:, 0]) > 0.12
    assert np.sqrt(np.mean((inner[CAPITAL] - truth) ** 2)) < 0.015
