"""Costs in money on networks of towns."""

import json

import numpy as np
import pandas as pd
import pytest

from infrajax import InputError, transport
from infrajax.errors import ModelWarning

LINES = [
    "yearly_gain",
    "passenger_gain",
    "local_gain",
    "toll_revenue",
    "carbon_gain",
    "safety_gain",
]
pytestmark = pytest.mark.filterwarnings("ignore:Local traffic does not divert")


def lines(case, **changes):
    return transport.appraise(**case | changes).projects[[*LINES, "total_gain"]].sort_index()


def with_settings(case, **settings):
    return case | {"parameters": case["parameters"] | settings}


@pytest.mark.slow
def test_the_us_corridors_match_the_reference(reference_data):
    folder = reference_data / "us_corridors"
    reference = json.loads((folder / "reference.json").read_text())
    projects = pd.concat(pd.read_csv(folder / f"{name}.csv") for name in reference)
    expected = pd.concat(map(pd.DataFrame, reference.values()), axis="columns").T
    found = transport.appraise(folder, projects=projects).projects.loc[expected.index]
    errors = (found[expected.columns] - expected).abs()
    assert (
        errors[[*LINES, "total_gain"]].max(axis=1) < 1e-6 * expected[LINES].abs().max(axis=1)
    ).all()
    others = ["log_welfare", "co2_tonnes", "deaths", "traffic"]
    np.testing.assert_allclose(found[others], expected[others], rtol=1e-5)
    assert found.at["Phoenix-Las Vegas", "verdict"].startswith("Pays if at least")
    assert (
        found.at["Phoenix-Las Vegas", "paper_gain"]
        > 10 * found.at["Phoenix-Las Vegas", "yearly_gain"]
    )


def test_a_small_upgrade_gains_count_times_saving(region):
    small = region["projects"].head(1).assign(type=None, speed=60.06)
    result = transport.appraise(**region | {"projects": small})
    row, hours = result.projects.loc["Fast"], 1 - 60 / 60.06
    users = row[LINES[:3]].sum()
    assert users == pytest.approx(hours * (7800 * 25 + 1200 * 30) * 365 / 1e6, rel=1e-4)
    assert min(row[LINES[:3]].abs()) > 0.01 * users and row["traffic"] == pytest.approx(
        9000, rel=1e-4
    )
    assert result.user_gains["total"].sum() == pytest.approx(users, rel=1e-6)
    assert row["time_gain"] == pytest.approx(users, rel=1e-2)


def test_a_toll_that_moves_nobody_gains_nothing(region):
    toll = pd.DataFrame(
        [{"project": "Toll", "action": "upgrade", "from": "C", "to": "E", "toll": 0.1}]
    )
    row = lines(with_settings(region, carbon_price=0, life_value=0), projects=toll).loc["Toll"]
    assert row["toll_revenue"] > 0.05 and abs(row["total_gain"]) < 1e-4 * row["toll_revenue"]


def test_two_one_way_links_are_one_road(region):
    links = region["links"]
    back = links.head(1).assign(**{"from": "B", "to": "A"})
    apart = pd.concat([links, back]).assign(oneway=[1, 0, 0, 0, 0, 0, 1])
    np.testing.assert_allclose(lines(region, links=apart), lines(region), rtol=1e-7, atol=1e-8)


@pytest.mark.slow
def test_sector_tables_and_ports(open_case):
    settings = open_case["parameters"] | {"costs": "money", "money_unit": 1e6, "trip_rate": 0}
    links = open_case["links"]
    small = links.head(1).assign(project="Small", action="upgrade", speed=60.006, type=None)
    result = transport.appraise(**open_case | {"parameters": settings, "projects": small})
    road = result.project_links.merge(result.links, on=["from", "to", "type"]).iloc[0]
    saving = road["trucks"] * 30 * road["km_x"] * (1 / 60 - 1 / 60.006) * 365 / 1e6
    assert result.projects.at["Small", "freight_users"] == pytest.approx(saving, rel=1e-4)


def test_counts_that_do_not_fit_are_named(region):
    counts = region["observed_traffic"]
    with pytest.warns(ModelWarning, match="Fast: the model routes over twice the counted traffic"):
        lines(region, observed_traffic=counts.assign(vehicles=[300, 1500], trucks=[30, np.nan]))
    with pytest.raises(InputError, match="row 1.*'Z'"):
        lines(region, observed_traffic=counts.assign(to=["B", "Z"]))
    island = region["cities"].tail(1).assign(id="Z", lat=3.0)
    with pytest.raises(InputError, match="row 1: the count matches no link"):
        cities = pd.concat([region["cities"], island])
        lines(region, observed_traffic=counts.assign(to=["B", "Z"]), cities=cities)


def test_assign_gives_the_counts_back(region):
    del region["projects"]
    found = transport.assign(**region).link_traffic
    road = found[found["from"].isin(["A", "B"]) & found["to"].isin(["A", "B"])]
    assert road["vehicles"].sum() == pytest.approx(9000)
    assert road[["trucks", "local_trucks"]].sum(axis=None) == pytest.approx(1200)
    assert road["minutes"].tolist() == pytest.approx([60, 60])
