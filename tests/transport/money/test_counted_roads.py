"""Roads with counts and no towns, against calculations by hand."""

import numpy as np
import pandas as pd
import pytest

import infrajax
from infrajax import InputError, transport
from infrajax.errors import DataWarning, ModelWarning

A_YEAR = 365 / 1e6
MONEY = {"costs": "money", "money_unit": 1e6}


def test_paving_a_gravel_road(one_road, tmp_path):
    result = one_road({"surface": "paved"}, {"surface": "gravel"})
    row = result.projects.loc["Works"]
    hours, wear = 40 * 11 / 600 - 40 / 60, 0.002 * 9**2 * 40
    time, operating = hours * (800 * 25 + 200 * 30), wear * (800 * 0.16 + 200 * 0.5)
    assert row["local_gain"] == pytest.approx((time + operating) * A_YEAR) == row["total_gain"]
    assert row[["time_gain", "operating_gain"]].tolist() == pytest.approx(
        [time * A_YEAR, operating * A_YEAR]
    )
    assert row["hours_saved"] == pytest.approx(1000 * hours * 365)
    assert (row["yearly_gain"], row["traffic"], row["counted_share"]) == (0, pytest.approx(1000), 1)
    trucks = result.user_gains.set_index("vehicle").at["truck", "total"]
    assert trucks == pytest.approx(200 * (30 * hours + 0.5 * wear) * A_YEAR)
    assert row["verdict"] == "Does not pay. Traffic was counted on 100% of it."
    counts = {"vehicles": row["break_even_traffic"], "trucks": 0.2 * row["break_even_traffic"]}
    even = one_road({"surface": "paved"} | counts, {"surface": "gravel"})
    assert even.projects.at["Works", "npv"] == pytest.approx(0, abs=1e-9)
    result.write(tmp_path)
    assert infrajax.load(tmp_path).summary() == result.summary()
    assert "net return" not in result.summary()


def test_an_uncounted_road_gets_its_break_even_traffic(one_road):
    blank = {"surface": "paved", "vehicles": np.nan, "trucks": np.nan}
    result = one_road(blank, {"surface": "earth"})
    least = result.projects.at["Works", "break_even_traffic"]
    assert "Pays if at least" in result.summary() and "column `vehicles`" in result.summary()
    even = one_road(blank | {"vehicles": least}, {"surface": "earth"})
    assert even.projects.at["Works", "npv"] == pytest.approx(0, abs=1e-9)


def test_a_toll_that_moves_nobody_gains_nothing(one_road):
    row = one_road({"toll": 3.0}).projects.loc["Works"]
    assert row["toll_revenue"] == pytest.approx(3 * (800 + 2 * 200) * A_YEAR)
    assert row["total_gain"] == pytest.approx(0, abs=1e-12) and row["local_gain"] < 0


def test_a_bridge_in_place_of_a_ferry(one_road):
    ferry = {"km": 2.0, "minutes": 20, "wait": 35, "fare": 4}
    row = one_road({"minutes": 2, "wait": 0, "fare": 0}, ferry).projects.loc["Works"]
    expected = 53 / 60 * (800 * 25 + 200 * 30) + 4 * (800 + 2 * 200)
    assert row["total_gain"] == pytest.approx(expected * A_YEAR)


def test_a_congested_road(one_road):
    row = one_road({"capacity": 900}, {"capacity": 500}).projects.loc["Works"]
    before, after = (0.15 * (1200 / 2 / capacity) ** 4 for capacity in (500, 900))
    expected = 40 / 60 * (before - after) * (800 * 25 + 200 * 30)
    assert row["total_gain"] == pytest.approx(expected * A_YEAR)


def test_carbon_deaths_and_a_vehicle_of_ones_own(one_road):
    settings = {"km_cost.bus": 0.6, "hour_cost.bus": 200, "carbon_price": 50, "life_value": 2e6}
    row = one_road({"type": "expressway", "buses": 50}, settings=settings).projects.loc["Works"]
    hours = 40 / 60 - 40 / 100
    expected = hours * (750 * 25 + 50 * 200) + (40 / 60 - 40 / 90) * 200 * 30
    assert row["local_gain"] == pytest.approx(expected * A_YEAR)
    assert row["deaths"] == pytest.approx(-5 * 1000 * 40 * 365 / 1e9) and row["co2_tonnes"] == 0
    assert row["total_gain"] == pytest.approx(row["local_gain"] - 2 * row["deaths"])


def test_local_traffic_leaves_a_dearer_or_closed_road():
    links = pd.DataFrame({"from": list("AACB"), "to": list("BCBD"), "km": [30.0, 20, 20, 5]})
    counts = pd.DataFrame({"from": ["A", "B"], "to": ["B", "D"], "vehicles": [1000, 10]})
    projects = pd.DataFrame(
        {
            "project": ["Low toll", "High toll", "Closed", "Cut off"],
            "action": ["upgrade", "upgrade", "remove", "remove"],
            "from": list("AAAB"),
            "to": list("BBBD"),
            "toll": [2, 20, np.nan, np.nan],
        }
    )
    with pytest.warns(ModelWarning, match=r"left with no route.*Cut off \(10\)"):
        found = transport.appraise(
            links=links, projects=projects, observed_traffic=counts, parameters=MONEY
        ).projects
    a_km = 0.16 + 25 / 60
    detour = 1000 * 10 * a_km * A_YEAR
    expected = {"Low toll": 0, "High toll": -detour, "Closed": detour}
    expected["Cut off"] = 10 * 9 * 5 * a_km * A_YEAR
    assert found["total_gain"].to_dict() == pytest.approx(expected, abs=1e-12)
    assert found.at["High toll", "toll_revenue"] == 0
    assert found.at["High toll", "co2_tonnes"] == pytest.approx(1000 * 10 * 0.2 * 365 / 1000)


def test_a_new_road_beside_a_counted_one_is_warned_of():
    links = pd.DataFrame({"from": ["A"], "to": ["B"], "km": [40.0]})
    road = links.assign(project="Bypass", action="add", type="expressway", cost=10)
    with pytest.warns(ModelWarning, match=r"does not divert.*Bypass \(100%\)"):
        transport.appraise(
            links=links,
            projects=road,
            observed_traffic=links.assign(vehicles=900),
            parameters=MONEY,
        )


@pytest.mark.parametrize(
    ("project", "link", "settings", "message"),
    [
        ({"toll": -1}, {}, {}, "row 0: 'toll' is negative"),
        ({"toll": 1}, {"wait": -5}, {}, "'wait' is negative"),
        ({"toll": 1, "vehicles": -3}, {}, {}, "'vehicles' is negative"),
        ({"toll": 1, "trucks": 2000}, {}, {}, "more trucks than vehicles"),
        ({"roughness": 31}, {}, {}, "outside 0 to 30"),
        ({"surface": "marble"}, {}, {}, "unknown surface 'marble'.*paved, gravel or earth"),
        ({"toll": 1}, {}, {"km_cost.bus": 1}, "'bus' has no hour_cost.bus"),
        ({"toll": 1, "motorcycles": 5}, {}, {}, "a vehicle with no costs"),
        ({"toll": 1}, {}, {"km_cost.car": -1}, "'km_cost.car' is -1"),
        ({"action": "add", "km": 30}, {}, {}, "has a count, but upgrades no road"),
        ({"toll": 1}, {}, {"costs": "monney"}, "Did you mean 'money'"),
    ],
)
def test_bad_input_is_named(one_road, project, link, settings, message):
    with pytest.raises(InputError, match=message):
        one_road(project, link, settings)


@pytest.mark.parametrize(
    ("column", "meant"), [("iri", "roughness"), ("co2", "carbon_price"), ("tol", "toll")]
)
def test_a_column_that_is_not_understood_gets_the_nearest(one_road, column, meant):
    with pytest.warns(DataWarning, match=f"'{column}' is not understood.*{meant}"):
        one_road({"wait": 5, column: 3})


def test_amounts_that_cannot_be_right(one_road, tmp_path, cli):
    with pytest.warns(ModelWarning, match="over 10 times its cost.*money_unit"):
        one_road({"surface": "paved"}, {"surface": "gravel"}, {"money_unit": 1})
    (tmp_path / "links.csv").write_text("from,to,km,surface\nA,B,40,gravel\n")
    (tmp_path / "projects.csv").write_text(
        "project,action,from,to,surface,vehicles\nP,upgrade,A,B,paved,9\n"
    )
    (tmp_path / "case.toml").write_text('money = "millions of shillings"\n')
    refused = cli("transport", "appraise", tmp_path, "--set", "costs=money")
    assert refused.exit_code == 2 and "money_unit = 1e6" in refused.stderr
    with pytest.warns(DataWarning, match="defaults, in US dollars"):
        transport.appraise(tmp_path, parameters=MONEY)


def test_design_and_screen_count_every_line(tmp_path):
    links = pd.DataFrame({"from": list("ABC"), "to": list("BCD"), "km": 20.0, "surface": "earth"})
    candidates = links.assign(project=["Busy", "Quiet", "Middling"], action="upgrade", cost=5.0)
    candidates = candidates.assign(surface="paved", vehicles=[2000, 20, 900]).drop(columns="km")
    case = {"links": links, "candidates": candidates, "parameters": MONEY}
    screened = transport.screen(**case)
    assert list(screened.candidates.index) == ["Busy", "Middling", "Quiet"]
    plan = transport.design(**case, budget=15, objective="npv")
    assert plan.chosen == ("Busy", "Middling")
    assert plan.npv == pytest.approx(screened.candidates["npv"].head(2).sum())
    assert plan.gains["local_gain"] == pytest.approx(
        screened.candidates["total_gain"].head(2).sum()
    )
    assert transport.design(**case, budget=5).chosen == ("Busy",)
    for result in (screened, plan):
        result.write(tmp_path / result.kind)
        assert "net return" not in infrajax.load(tmp_path / result.kind).summary()
