"""Timing, the do-minimum, wear, alternatives and tolls, against calculations by hand."""

import jax
import numpy as np
import pandas as pd
import pytest

from infrajax import InputError, transport
from infrajax.transport.solving.cash_flows import nearest_rates, rates_of_return

SPENDING = pd.DataFrame(
    {"project": "P0", "year": [1, 9, 9], "with": [None, 4, 1], "without": [6, None, 2]}
)


def car_cost(roughness):
    hours = max(40 / 60, 40 * roughness / 600)
    return 0.16 * 40 * (1 + 0.002 * max(roughness - 2, 0) ** 2) + 25 * hours


def gain(before=11, after=2):
    return 2000 * 365 * (car_cost(before) - car_cost(after)) / 1e6


def by_hand(gains, cost=30, start=0, growth=0.0, residual=0.0, life=25):
    stream = np.zeros(start + 3 + life)
    stream[start : start + 3] = -cost / 3
    for year in range(start + 3, len(stream)):
        stream[year] = gains(year) * (1 + growth) ** year - 0.02 * cost
    stream[-1] += residual * cost
    return stream


def worth(stream, rate=0.1):
    return stream @ (1 + rate) ** -np.arange(len(stream))


@pytest.mark.slow
def test_a_late_start_a_cost_factor_and_spending(gravel):
    case = gravel({"start_year": 4, "residual": -0.5}, cost_factor=1.3, growth=0.04)
    result = transport.appraise(**case, spending=SPENDING)
    stream = by_hand(lambda _: gain(), 39, 4, 0.04, -0.5)
    stream[[1, 9]] += 6, -3
    row, outlay = result.projects.iloc[0], worth(np.append([0] * 4, [13] * 3))
    np.testing.assert_allclose(result.cash_flows["net"], stream, atol=1e-12)
    assert row["npv"] == pytest.approx(worth(stream)) and row["cost"] == 30
    assert row["benefit_cost_ratio"] == pytest.approx(1 + worth(stream) / outlay)
    assert worth(stream, row["irr"]) == pytest.approx(0, abs=1e-8)
    assert row["first_year_return"] == pytest.approx(gain() * 1.04**7 / 39)

    with jax.enable_x64(True):
        values = transport.problem(**case, spending=SPENDING).evaluate().values
    np.testing.assert_allclose([values["npv"][0], values["irr"][0]], row[["npv", "irr"]].tolist())

    switching = result.switching_values.iloc[0]
    for change in ({"cost_factor": 1.3 * (1 + switching["cost"])}, {"growth": switching["growth"]}):
        again = case | {"parameters": case["parameters"] | change}
        npv = transport.appraise(**again, spending=SPENDING).projects["npv"].iloc[0]
        assert npv == pytest.approx(0, abs=1e-8)
    stress = result.stress_tests.set_index("case")["npv"]
    dearer = by_hand(lambda _: 0.8 * gain(), 1.2 * 39, 4, 0.04, -0.5)
    dearer[[1, 9]] += 6, -3
    assert stress["both"] == pytest.approx(worth(dearer))


def test_the_best_start_has_the_highest_npv(appraised):
    row = appraised(settings={"growth": 0.06}).projects.iloc[0]
    values = [worth(by_hand(lambda _: gain(), 30, year, 0.06)) for year in range(31)]
    assert 0 < row["best_start_year"] == np.argmax(values) < 30
    assert row["best_start_npv"] == pytest.approx(max(values))


@pytest.mark.slow
def test_roads_wear_from_today_or_from_their_opening(appraised):
    def stream(start):
        def gains(year):
            return gain(min(11 * 1.08**year, 20), min(2 * 1.12 ** (year - start - 3), 20))

        return by_hand(gains, 120, start, 0.05)

    project, link = {"wear": 0.12, "start_year": 2, "cost": 120}, {"wear": 0.08}
    result = appraised(project, link=link, settings={"growth": 0.05})
    np.testing.assert_allclose(result.cash_flows["net"], stream(2), atol=1e-9)
    best = np.argmax([worth(stream(year)) for year in range(31)])
    assert result.projects["best_start_year"].iloc[0] == best
    chosen = appraised(project, link=link, settings={"growth": 0.05}, years=[10, 20])
    np.testing.assert_allclose(chosen.cash_flows["net"][[10, 20]], stream(2)[[10, 20]])


@pytest.mark.slow
def test_resurfacing_to_todays_roughness_renews_a_road_that_wears(appraised):
    result = appraised({"start_year": 10}, link={"roughness": 2.0, "wear": 0.1})
    flows = result.cash_flows.set_index("year")["gains"]
    assert flows[15] == pytest.approx(gain(2 * 1.1**15, 2 * 1.1**2))


@pytest.mark.slow
def test_alternatives_are_ranked_by_npv_and_designed_one_at_a_time(gravel):
    options = [{"cost": 2, "roughness": 8}, {"cost": 5, "roughness": 2}, {"cost": 9, "speed": 62}]
    case = gravel(*(own | {"alternative": "surface"} for own in options))
    table = transport.appraise(**case).projects
    assert table["npv"].is_monotonic_decreasing and list(table["alternative_rank"]) == [1, 2, 3]
    assert table["compared_with"].dropna().to_dict() == {"P1": "P0", "P2": "P1"}
    extra = by_hand(lambda _: gain(8, 2), 3)
    assert worth(extra, table.at["P1", "incremental_irr"]) == pytest.approx(0, abs=1e-8)
    assert table.at["P1", "incremental_npv"] == pytest.approx(worth(extra))
    case["candidates"] = case.pop("projects").assign(speed=[90, None, 62])
    for objective in ("welfare", "npv"):
        assert len(transport.design(**case, budget=100, objective=objective).chosen) == 1
    case["candidates"] = case["candidates"].drop(columns="alternative")
    assert len(transport.design(**case, budget=100).chosen) > 1


def test_a_tolled_road_has_a_financial_return(appraised):
    table = appraised({"toll": 5.0}, {}, settings={"cost_factor": 0.8, "growth": 0.02}).projects
    stream = by_hand(lambda _: 5 * 2000 * 365 / 1e6, growth=0.02)
    assert table.at["P0", "financial_npv"] == pytest.approx(worth(stream))
    assert worth(stream, table.at["P0", "financial_irr"]) == pytest.approx(0, abs=1e-8)
    assert np.isnan(table.at["P1", "financial_npv"])


def test_many_rates_at_once_are_those_of_each_polynomial():
    net = np.random.default_rng(0).normal(1, 2, (200, 12)) - 6 * np.eye(12)[0]
    streams = dict.fromkeys(("gains", "maintenance", "residual"), 0 * net) | {"construction": net}
    found = nearest_rates(streams, np.full((200, 1), 0.1), np.zeros((200, 1)))
    for rate, stream in zip(found, net, strict=True):
        rates = rates_of_return(stream)
        rates = rates[rates > -0.99]
        assert rate == pytest.approx(min(rates, key=lambda x: abs(x - 0.1), default=-np.inf))


@pytest.mark.parametrize(
    ("project", "spending", "message"),
    [
        ({"start_year": 2030}, {}, "'start_year' is 2030 .projects, row.*not a calendar year"),
        ({"maintenance": 450}, {}, "'maintenance' is 450 .projects, row.*rename it"),
        ({"cost_factor": 0}, {}, "'cost_factor' is 0"),
        ({"growth": "fast"}, {}, "projects, row.*growth"),
        ({"wear": 5}, {}, "projects, row.*'wear' is outside 0 to 1"),
        ({}, {"project": "P00"}, "spending, rows.*unknown project 'P00'. Did you mean 'P0'"),
        ({}, {"year": [1, 28, 2]}, "spending, row .*year 28 is outside the horizon.*0 to 27"),
        ({}, {"with": -1}, "'with' is negative"),
        ({}, {"without": None}, "spending, row .*there is no amount"),
    ],
)
def test_terms_that_do_not_fit_are_refused(appraised, project, spending, message):
    with pytest.raises(InputError, match=message):
        appraised(project, spending=SPENDING.assign(**spending))


@pytest.mark.slow
def test_the_switching_discount_rate_is_exact_and_the_rough_ones_are_marked(appraised):
    result = appraised({"cost": 5}, sensitivity=True)
    assert "km_cost.car" in result.first_order_switching
    assert "discount_rate" not in result.tables()["switching_values"]["first_order"].iloc[0]
    rate = 0.1 * (1 + result.switching_values["discount_rate"].iloc[0])
    again = appraised({"cost": 5}, settings={"discount_rate": rate})
    assert again.projects["npv"].iloc[0] == pytest.approx(0, abs=1e-8)
