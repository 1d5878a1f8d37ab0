"""Allocation's sensitivity to depreciation."""

import numpy as np
import pytest

from infrajax import allocation
from tests.allocation.test_fit import (
    FLOWS,
    balanced,  # noqa: F401
)

pytestmark = pytest.mark.filterwarnings("ignore::infrajax.InfrajaxWarning")


@pytest.mark.parametrize("options", [{}, {"model": "varying", "bandwidth": 0.6}])
def test_sensitivity_to_depreciation_is_the_finite_difference(balanced, options):
    def at(rate):
        parameters = {"private_depreciation": rate}
        return allocation.fit(balanced, **FLOWS, **options, parameters=parameters)

    def answers(result):
        facts = result.diagnostics["mean_ratio"], result.national["gain"].iloc[-1]
        return np.array([*result.params, *facts, *result.efficiency["efficiency"].iloc[::50]])

    middle, name = at(0.16), "by_private_depreciation"
    slopes = [*middle.sensitivity[name], *middle.efficiency[name].iloc[::50]]
    expected = (answers(at(0.16001)) - answers(at(0.15999))) / 2e-5
    np.testing.assert_allclose(slopes, expected, rtol=1e-4, atol=1e-5)
