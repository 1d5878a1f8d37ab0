"""Costs in money on networks: congestion, derivatives, and how the map is cut."""

import numpy as np
import pandas as pd
import pytest

from infrajax import transport
from tests.transport.money.conftest import region  # noqa: F401
from tests.transport.money.test_networks import lines, with_settings

pytestmark = pytest.mark.filterwarnings("ignore:Local traffic does not divert")


def test_splitting_a_town_or_cutting_a_link_changes_nothing(region):
    whole, cities, links = lines(region), region["cities"], region["links"]
    halves = cities.iloc[[2, 2]].assign(id=["C", "C2"], population=[4e5, 2e5], gdp=[2000, 3000])
    twin = pd.DataFrame([{"from": "C", "to": "C2", "km": 0.0}])
    split = {"cities": pd.concat([cities.drop(index=2), halves]), "links": pd.concat([links, twin])}
    np.testing.assert_allclose(lines(region, **split), whole, rtol=1e-6, atol=1e-7)

    junctions = pd.DataFrame(
        {"id": ["X", "Y"], "lon": [30.2, 30.75], "lat": [0, 0.2], "population": 0}
    )
    pieces = links.iloc[[0, 0, 4, 4]].assign(km=[24.0, 36, 38, 38], to=list("XBYD"))
    pieces["from"] = list("AXCY")
    cut = {
        "cities": pd.concat([cities, junctions]),
        "links": pd.concat([links.drop([0, 4]), pieces]),
    }
    found = lines(region, **cut)
    np.testing.assert_allclose(found.loc["Fast"], whole.loc["Fast"], rtol=1e-6, atol=1e-7)
    assert found.at["Smooth", "total_gain"] == pytest.approx(
        whole.at["Smooth", "total_gain"], rel=0.01
    )


def test_counted_roads_keep_their_counts_under_congestion(region):
    links = region["links"].assign(capacity=[4500, 3000, 3000, 3000, 3000, 900])
    case = with_settings(region, relative_gap=1e-10) | {"links": links}
    wider = pd.DataFrame(
        {"project": ["Wider", "Same"], "action": "upgrade", "from": "A", "to": "B"}
    )
    result = transport.appraise(**case | {"projects": wider.assign(capacity=[4505, 4500])})
    today = result.links.set_index(["from", "to"])
    assert today.loc[("A", "B"), ["volume", "vehicles"]].tolist() == pytest.approx([10200, 9000])
    assert today.at[("C", "E"), "vehicles"] == pytest.approx(1500)
    assert result.projects.at["Same", "total_gain"] == 0
    by_derivative = 5 * today.at[("A", "B"), "capacity_value"]
    assert result.projects.at["Wider", "total_gain"] == pytest.approx(by_derivative, rel=0.01)


def test_the_sensitivity_of_npv_equals_finite_differences(region):
    result = transport.appraise(**region, sensitivity=True)
    slopes = result.sensitivity.query("result == 'npv'").set_index(["parameter", "project"])[
        "derivative"
    ]
    for name in (
        *("hour_cost.car", "km_cost.truck", "speed.expressway", "value_per_truck", "trade_decay"),
        *("trip_decay", "local_power.car", "local_trucks.regular", "life_value", "discount_rate"),
    ):
        step = 1e-4 * (value := result.parameters.at[name, "value"])
        up, down = (
            transport.appraise(**with_settings(region, **{name: value + x})).projects["npv"]
            for x in (step, -step)
        )
        expected = (up - down) / (2 * step)
        np.testing.assert_allclose(
            slopes[name][expected.index], expected, atol=1e-4 * expected.abs().max(), err_msg=name
        )
