"""The paper's variants of the road model."""

import numpy as np
import pytest

from infrajax import transport
from infrajax.errors import ModelWarning
from tests.transport.conftest import open_case  # noqa: F401


def test_variants_leave_out_each_ingredient(open_case):
    with pytest.warns(ModelWarning, match="several equilibria"):
        result = transport.variants(**open_case, scale_elasticity=0.14)
    gains = result.log_welfare["Corridor"]
    assert len(gains) == 7 and gains.is_unique and (gains.iloc[:6] > 0).all()
    assert gains["full model"] == transport.appraise(**open_case).params["Corridor"]
    assert gains["no intermediate inputs"] < 0.7 * gains["full model"]
    assert "limited mobility" in result.to_html()
    observed = transport.load_model(**open_case, without=["specialisation", "sector-weights"])[
        0
    ].observed
    assert (
        np.ptp(observed.output_shares, axis=1).max()
        == 0
        == np.ptp(observed.sectors.weight_to_value)
    )
