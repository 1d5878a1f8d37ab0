"""Counts fitted through a congested assignment."""

import numpy as np
import pytest

from infrajax import transport
from tests.transport.traffic.conftest import town  # noqa: F401
from tests.transport.traffic.test_assignment import EXACT


def test_calibration_recovers_known_parameters_and_is_judged_on_other_roads(town):
    case, truth = (
        {"cities": town["cities"], "links": town["links"]},
        {"total_trips": 4e4, "trip_decay": 1.3},
    )
    links = transport.assign(**case, parameters=truth | EXACT).link_traffic
    counts = town["links"][["from", "to"]].assign(
        vehicles=links["volume"].groupby(links.index // 2).sum()
    )
    start = {"total_trips": 1e4, "periods_per_year": 3000} | EXACT
    fit = transport.counts(**case, observed_traffic=counts, parameters=start, calibrate=list(truth))
    assert fit.params.to_dict() == pytest.approx(truth, rel=1e-3)
    held = fit.fit.loc["vehicles", "held out"]
    assert held["counts"] == round(0.3 * len(counts)) and held["geh_below_5"] == 1
    assert "<svg" in fit.to_html()

    at = town["cities"].set_index("id")[["lon", "lat"]]
    middles = (at.loc[counts["from"]].to_numpy() + at.loc[counts["to"]].to_numpy()) / 2
    by_place = counts[["vehicles"]].assign(lon=middles[:, 0], lat=middles[:, 1])
    by_place.loc[len(by_place)] = 5, 50, 50
    fit = transport.counts(**case, observed_traffic=by_place, parameters=truth | EXACT)
    np.testing.assert_allclose(fit.counts["model"], counts["vehicles"], atol=1e-3)
    assert fit.dropped["reason"].tolist() == ["the place is over 1 km from any road"]
