"""Real maps at the limits of each precision."""

import numpy as np
import pandas as pd
import pytest

from infrajax import transport
from tests.transport.test_real_networks import reference


@pytest.mark.optimised
def test_africa_with_border_delays_is_beyond_a_float64_inverse(reference_data):
    folder = reference_data / "africa_roads"
    links = pd.read_csv(folder / "links.csv").eval("km = km + border_km")
    result = transport.appraise(folder, links=links)
    assert (result.params > 0).all()
    assert result.links["marginal_value"].between(-1e-12, 1).all()
    np.testing.assert_allclose(result.params, result.projects["log_welfare_cheapest"], rtol=0.5)


def test_single_precision_is_within_two_per_cent_in_china(reference_data):
    folder = reference_data / "china_roads"
    ours = transport.appraise(folder, precision=32).params.to_dict()
    assert ours == pytest.approx(reference(folder, "many_sector_open"), rel=0.02)
