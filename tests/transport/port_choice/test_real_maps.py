"""Port choice on maps with short, parallel and one-way links."""

import math

import pandas as pd
import pytest

from benchmarks.road_maps import road_map
from infrajax import InputError
from infrajax.errors import RouteDivergenceError
from infrajax.transport.port_choice import simulate_exports
from infrajax.transport.port_choice.simulate import invented_country

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def case():
    case = road_map(400, 60, projects=12, one_way=0.04)
    towns = case["cities"]["population"] > 0
    case["cities"]["port"] = towns & (towns.cumsum() % 6 == 0)
    case["cities"][["lon", "lat"]] *= 2  # a larger country, with some links still short
    case["links"]["km"] *= 2
    case["projects"]["km"] *= 2
    return case


@pytest.fixture(scope="module")
def records(case):
    fast = case["projects"].drop_duplicates("km")[["from", "to", "km", "type"]]
    links = pd.concat([case["links"].assign(type="regular"), fast.assign(oneway=0)])
    return simulate_exports(
        case["cities"], links, noise=0.002, ties=0.15, products=12, price_noise=0.002
    )


def test_prices_or_a_given_value_set_the_scale(records, fit):
    costs = fit(records).costs
    assert costs.at["port_elasticity", "estimate"] == pytest.approx(0.057 * 111.5, rel=0.1)
    assert costs.at["route_elasticity", "source"] == "not estimated"
    given = fit(records, parameters={"port_elasticity": 3.0})
    effect = given.identified.at["distance_effect.regular", "estimate"]
    assert given.appraisal_values["road_cost.regular"] == pytest.approx(effect / 3)
    held = fit(records, prices=False, parameters={"port_ratio": 0.05})
    assert held.params["regular"] == pytest.approx(effect / 0.05)


def test_one_type_of_road_needs_no_search(fit):
    cities, links = invented_country(30)
    cheapest = {"route_elasticity": math.inf}
    records = simulate_exports(
        cities, links[links["type"] == "regular"], parameters=cheapest, noise=0
    )
    estimate = fit(records, parameters=cheapest)
    assert estimate.identified["estimate"].tolist() == pytest.approx([0.057 * 4.68], rel=1e-9)


def test_all_routes_take_one_way_and_parallel_links(fit):
    cities, links = invented_country(30)
    links = pd.concat([links, links.iloc[3:9].eval("km = 1.1 * km")], ignore_index=True)
    records = simulate_exports(cities, links.assign(oneway=links.index % 9 == 0), noise=0)
    estimate = fit(records, reduced_form=True)
    assert estimate.routes == "all"
    assert estimate.params.to_numpy() == pytest.approx([4.68, 3.78, 0.057], rel=1e-4)


def test_requests_that_cannot_be_met(country, fit):
    with pytest.raises(InputError, match="only on cheapest routes"):
        fit(parameters={"port_elasticity": 5})
    links = country.links.assign(km=country.links["km"].mask(country.links.index == 0, 0))
    with pytest.raises(RouteDivergenceError, match="no length.*inf"):
        fit(links=links, parameters={"route_elasticity": 100})
