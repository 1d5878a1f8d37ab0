"""Paths, the instrument and the regressions, against networkx and pyfixest called directly."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pyfixest
import pytest

from infrajax.data import read_table
from infrajax.transport.inputs.cities import Columns
from infrajax.transport.port_choice.inputs.distances import spanning_tree_map
from infrajax.transport.port_choice.inputs.maps import read_maps
from infrajax.transport.port_choice.results.plots import binned
from infrajax.transport.port_choice.solving.regressions import two_stage

pytestmark = [
    pytest.mark.filterwarnings("ignore:::pyfixest", "ignore:.*singleton"),
    pytest.mark.slow,
]


def test_paths_are_the_cheapest_and_split_by_type(country, full):
    for year, flows in full.flows.groupby("year"):
        links = country.links[country.links["year"] == year]
        links = links.assign(cost=links["km"] * np.where(links["type"] == "expressway", 0.5, 1))
        graph = nx.from_pandas_edgelist(
            links.sort_values("cost", ascending=False), "from", "to", ["cost", "km", "type"]
        )
        for flow in flows.sample(40, random_state=0).to_dict("records"):
            cost, path = nx.single_source_dijkstra(graph, flow["from"], flow["port"], weight="cost")
            edges = [graph.edges[pair] for pair in nx.utils.pairwise(path)]
            fast = sum(edge["km"] for edge in edges if edge["type"] == "expressway")
            assert (flow["effective_km"], flow["expressway_km"]) == pytest.approx((cost, fast))


def test_the_tree_joins_major_cities_along_old_roads_in_place_of_expressways():
    cities = pd.DataFrame({"id": list("abcdef"), "major": [1, 0, 1, 1, 0, 0]})
    roads = [("a", "b", 50), ("b", "c", 60), ("c", "d", 70), ("a", "d", 150), ("d", "e", 40)]
    rows = [(*road, "regular") for road in roads]
    rows += [("a", "d", 90, "expressway"), ("e", "f", 30, "expressway")]
    links = pd.DataFrame(rows, columns=["from", "to", "km", "type"])
    columns = dict.fromkeys(("cities", "links"), Columns())
    maps = read_maps(read_table(cities), read_table(links), columns, np.array([2000]), {})
    regular, fast = spanning_tree_map(maps, maps.major)
    tree = {"".join(maps.ids[pair]): km for pair, km in zip(maps.ends, fast, strict=True)}
    assert tree == {"ab": 50, "bc": 60, "cd": 70, "ef": 30, "ad": np.inf, "de": np.inf}
    np.testing.assert_array_equal(regular, maps.km[0, 0])


def test_the_table_matches_plain_regressions(country, full):
    data = full.flows.rename(columns={"from": "city"})
    data = data.assign(y=np.log(data["value"]), x=data["effective_km"] / 100)
    data["pair"] = data["city"] + data["port"]
    population = country.cities.set_index("id")["population"]
    minor = data[data["city"].map(population) <= population.quantile(5 / 6)]
    cases = {
        "pooled": ("city + port + year", data),
        "cross-section": ("city^year + port^year", data),
        "panel": ("pair + city^year + port^year", data),
        "no major cities": ("pair + city^year + port^year", minor),
    }
    for name, (effects, rows) in cases.items():
        model = pyfixest.feols(f"y ~ x | {effects}", rows, vcov={"CRV1": "pair"})
        found = full.reduced_form.loc[(name, "distance"), ["estimate", "se"]]
        np.testing.assert_allclose(found, [model.coef()["x"], model.se()["x"]], rtol=1e-5)
    assert len(full.reduced_form.index.unique("specification")) == 11


@pytest.fixture(scope="module")
def endogenous():
    generator = np.random.default_rng(0)
    z1, z2, error, other, unrelated = generator.normal(size=(5, 600))
    rows = pd.DataFrame({"z1": z1, "z2": z2, "x1": z1 + z2 / 2 + error, "x2": z2 + other})
    rows["cluster"], rows["effect"] = np.arange(600) // 10, generator.integers(8, size=600)
    return rows.assign(y=rows["x1"] - 2 * rows["x2"] + 3 * error, unrelated=unrelated)


def test_one_instrument_matches_pyfixest(endogenous):
    options = {"data": endogenous, "vcov": {"CRV1": "cluster"}}
    model = pyfixest.feols("y ~ 1 | effect | x1 ~ z1", **options)
    found = two_stage(endogenous, ["x1"], ["z1"], ["effect"])
    expected = model.coef()["x1"], model.se()["x1"]
    np.testing.assert_allclose(found.table.loc["x1", ["estimate", "se"]], expected, rtol=1e-6)
    first_stage = pyfixest.feols("x1 ~ z1 | effect", **options)
    assert found.first_stage_f == pytest.approx(first_stage.tstat()["z1"] ** 2)


def test_two_instruments_recover_the_slopes_and_one_useless_one_shows(endogenous):
    found = two_stage(endogenous, ["x1", "x2"], ["z1", "z2"], ["effect"])
    assert (abs(found.table["estimate"] - [1, -2]) < 3 * found.table["se"]).all()
    assert found.first_stage_f > 50
    # Each regressor alone is well predicted by z2, but the pair is not.
    assert two_stage(endogenous, ["x1", "x2"], ["z2", "unrelated"], ["effect"]).first_stage_f < 3


def test_ppml_keeps_absent_flows_as_zeros(country, fit, full):
    exports = country.exports
    kept = exports[exports["value"] > exports["value"].quantile(0.15)]
    table = fit(exports=kept, reduced_form=True).reduced_form.xs("distance", level="regressor")
    grid = full.flows.assign(x=full.flows["effective_km"] / 100).rename(columns={"from": "city"})
    grid["value"] = grid["value"].where(grid["value"] >= kept["value"].min(), 0) / 1e6
    model = pyfixest.fepois("value ~ x | city^year + port^year", grid)
    assert table.loc["PPML cross-section", "estimate"] == pytest.approx(model.coef()["x"], rel=1e-4)
    assert table.loc["PPML cross-section", "n_obs"] == len(grid) > len(kept)


def test_with_exogenous_roads_the_instrument_is_strong_and_agrees(full):
    table = full.reduced_form.xs("distance", level="regressor")
    assert table.loc["2SLS", "first_stage_f"] > 100
    assert table.loc["2SLS", "estimate"] == pytest.approx(table.loc["panel", "estimate"], rel=0.15)


def test_bins_are_equal_groups_with_the_line_through_all_points():
    x = np.arange(100.0)[::-1]
    bins = binned(x, 3 - 0.5 * x)
    np.testing.assert_allclose(bins["x"], np.arange(20) * 5 + 2)
    np.testing.assert_allclose(bins["line"], bins["y"])
    assert bins["slope"].iloc[0] == pytest.approx(-0.5)


def test_table_1_and_the_reduced_form_by_sector(country, full, fit):
    by_year = full.flows.groupby("year")["expressway_km"]
    np.testing.assert_allclose(
        full.description["expressway_km"].unstack(), by_year.agg(["mean", "std"])
    )
    # The second sector answers to distance twice as strongly.
    light = country.exports.assign(sector="light")
    heavy = light.assign(sector="heavy", value=(light["value"] / 1e9) ** 2)
    both = replace(country, exports=pd.concat([light, heavy], ignore_index=True), prices=None)
    found = fit(both, sector="sector", reduced_form=True).reduced_form["estimate"]
    plain = full.reduced_form["estimate"]["no major cities"].item()
    ours = [found[name].item() for name in ("sector light", "all sectors", "sector heavy")]
    np.testing.assert_allclose(ours, plain * np.array([1, 1.5, 2]), rtol=1e-5)


def test_firm_effects_remove_a_bias_in_the_weight_elasticity(country, full, fit):
    prices = country.prices
    heavy = prices["product"].map(
        np.log(prices["weight"] / prices["value"]).groupby(prices["product"]).mean()
    )
    heavy, away = heavy > heavy.median(), prices["from"] != prices["port"]
    # Makers of heavy goods charge more at other ports, for reasons other than freight.
    prices = prices.assign(firm=heavy.astype(int), value=prices["value"] * (1 + (heavy & away)))
    pooled, within = (
        fit(replace(country, prices=prices), firm=firm).params["weight_elasticity"]
        for firm in (None, "firm")
    )
    assert within == pytest.approx(0.29, abs=0.02) and pooled > 0.4
