"""Closures, against calculations by hand and against removing each road in an appraisal."""

import numpy as np
import pandas as pd
import pytest
from scipy.sparse.csgraph import floyd_warshall

from infrajax import InputError, transport

pytestmark = pytest.mark.slow


def by_ends(result):
    table = result.closures
    return table.set_axis(
        ["".join(sorted(x)) for x in zip(table["from"], table["to"], strict=True)]
    )


@pytest.fixture
def valley():
    """A ring A, B, C, whose road from A to C is drawn through x and y, and a dead end to D."""
    cities = {"id": list("ABCDxy"), "lon": [30, 30.3, 30.3, 30.5, 30.1, 30.2]}
    cities |= {"lat": [0, 0, 0.2, 0.2, 0.07, 0.14], "population": [5e5, 3e5, 2e5, 4e4, 0, 0]}
    links = {"from": list("ABAxyC"), "to": list("BCxyCD"), "km": [40, 30, 15, 15, 15, 25]}
    trips = {"from": list("AABD"), "to": list("BCCA"), "trips": [900, 500, 300, 100]}
    return {
        "cities": pd.DataFrame(cities),
        "links": pd.DataFrame(links),
        "trips": pd.DataFrame(trips),
        "parameters": {"costs": "money", "trip_rate": 0},
    }


PER_KM = 0.16 + 25 / 60


@pytest.mark.parametrize("stranded_cost", [None, 300])
def test_losses_by_hand_with_local_traffic_and_a_town_cut_off(valley, stranded_cost):
    valley["parameters"] |= {"stranded_cost": stranded_cost} if stranded_cost else {}
    counts = pd.DataFrame({"from": ["x", "C"], "to": ["y", "D"], "vehicles": [2600, 150]})
    result = transport.closures(**valley, observed_traffic=counts.assign(trucks=0))
    table = by_ends(result)
    stranded = 100 * 9 * 70 * PER_KM + 50 * 9 * 25 * PER_KM
    if stranded_cost:
        stranded = 100 * (300 - 70 * PER_KM) + 50 * (300 - 25 * PER_KM)
    expected = {"AB": 900 * 35 * PER_KM, "AC": 2600 * 25 * PER_KM, "BC": 300 * 55 * PER_KM}
    expected = pd.Series(expected | {"CD": stranded}).sort_values(ascending=False)
    assert list(table.index) == list(expected.index) and table["solved_in_full"].all()
    for column in ("daily_loss", "screened_loss"):
        np.testing.assert_allclose(table[column], expected)
    assert table.loc["CD", ["stranded_trips", "people_cut_off"]].tolist() == [150, 4e4]
    assert table.loc["AC", ["km", "detour_km", "stranded_trips"]].tolist() == [45, 70, 0]
    assert {"from", "to", "daily_loss", "stranded_trips"} <= set(result.to_dict()["closures"][0])
    assert "cuts off 40,000 people" in result.summary() and "1. " in result.to_html()


@pytest.mark.parametrize("capacity", [None, 900])
def test_each_closure_is_the_removal_of_its_links_in_an_appraisal(valley, capacity):
    valley["links"] = valley["links"].assign(toll=[0, 3, 0, 0, 0, 0], capacity=capacity)
    valley["parameters"] |= {"carbon_price": 90, "life_value": 2e6, "relative_gap": 1e-9}
    removals = valley["links"][["from", "to"]].assign(project=["AB", "BC", "AC", "AC", "AC", "CD"])
    with pytest.warns(match="no route"):
        full = transport.appraise(**valley, projects=removals.assign(action="remove")).projects
    table = by_ends(transport.closures(**valley))
    np.testing.assert_allclose(table["daily_loss"], full["total_gain"][table.index] / 365, 1e-5)
    for column in ("stranded_trips", "people_cut_off"):
        np.testing.assert_allclose(table[column], full[column][table.index])


def test_a_very_long_way_round_is_doubted(valley):
    valley["links"].loc[2:4, "km"] = 300
    with pytest.warns(match="way round is over 10 times as long.*A – B"):
        transport.closures(**valley)


def test_the_worst_of_a_larger_network_are_those_of_solving_every_one():
    random, side = np.random.default_rng(1), 9
    grid = np.arange(side**2).reshape(side, side)
    ends = np.vstack([np.c_[x[:-1].ravel(), x[1:].ravel()] for x in (grid, grid.T)])
    minutes, trips = random.uniform(5, 20, len(ends)), random.pareto(2, (side**2,) * 2)
    np.fill_diagonal(trips, 0)

    def hours(open_links):
        matrix = np.zeros_like(trips)
        matrix[tuple(ends[open_links].T)] = minutes[open_links]
        return np.sum(trips * floyd_warshall(matrix, directed=False)) / 60

    every = np.arange(len(ends))
    losses = pd.Series([hours(every != n) - hours(every) for n in every], map(tuple, ends))
    origin, destination = np.nonzero(trips)
    result = transport.closures(
        links=pd.DataFrame({"from": ends[:, 0], "to": ends[:, 1], "minutes": minutes}),
        trips=pd.DataFrame({"from": origin, "to": destination, "trips": trips[trips > 0]}),
        worst=10,
    )
    table = result.closures.set_index(["from", "to"])
    assert result.unit == "vehicle-hours" and not table["solved_in_full"].all()
    np.testing.assert_allclose(table["daily_loss"].head(10), losses.nlargest(10))
    assert (table["screened_loss"] >= losses[table.index] - 1e-6).all()


def test_freight_at_the_papers_costs_loses_a_little_more_than_if_trade_could_adjust(valley):
    case = {"cities": valley["cities"], "links": valley["links"], "parameters": {"gdp": 5000}}
    removal = pd.DataFrame({"project": ["AB"], "action": "remove", "from": "A", "to": "B"})
    yearly = transport.appraise(**case, projects=removal).projects["yearly_gain"].iloc[0]
    table = by_ends(transport.closures(**case))
    assert 1 < 365 * table.at["AB", "daily_loss"] / yearly < 1.1
    assert table.at["CD", "screened_loss"] == pytest.approx(table.at["CD", "daily_loss"])
    with pytest.raises(InputError, match="worst is 0"):
        transport.closures(**case, worst=0)
