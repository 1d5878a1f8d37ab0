"""Links as maps have them, against a dense model built straight from the tables."""

import math

import equinox as eqx
import numpy as np
import pandas as pd
import pytest
from scipy.sparse.csgraph import csgraph_from_dense, dijkstra

from benchmarks.baselines.transport import damped_equilibrium, dense_baseline
from infrajax import InputError, transport
from infrajax.errors import DataWarning

pytestmark = pytest.mark.slow

COST = {"regular": 0.042, "expressway": 0.034}


def arcs_of(links):
    arcs = [
        links[links["oneway"] >= 0],
        links[links["oneway"] <= 0].rename(columns={"from": "to", "to": "from"}),
    ]
    return pd.concat(arcs, ignore_index=True)


def with_project(arcs, rows):
    new, key = arcs_of(rows), ["from", "to", "type"]
    kept = arcs[~pd.MultiIndex.from_frame(arcs[key]).isin(pd.MultiIndex.from_frame(new[key]))]
    return pd.concat([kept, new[new["action"] == "add"]])


def road_costs(arcs, terminals, theta):
    arcs = arcs[arcs["from"] != arcs["to"]]
    ends = arcs["from"].to_numpy() - 1, arcs["to"].to_numpy() - 1
    costs = (arcs["type"].map(COST) * arcs["km"] / 100 + arcs["extra_cost"]).to_numpy()
    table, among = (
        np.full((12, 12), np.inf if theta == math.inf else 0.0),
        np.ix_(terminals, terminals),
    )
    if theta == math.inf:
        np.minimum.at(table, ends, costs)
        return np.exp(dijkstra(csgraph_from_dense(table, null_value=np.inf))[among])
    np.add.at(table, ends, np.exp(-theta * costs))
    with np.errstate(divide="ignore"):
        return math.gamma(1 - 1 / theta) * np.linalg.inv(np.eye(12) - table)[among].clip(0) ** (
            -1 / theta
        )


@pytest.fixture(scope="module", params=[math.inf, 111.5], ids=["cheapest", "all"])
def lopsided(request):
    """An open economy with one-way, parallel and tolled roads, and projects that change them."""
    case = transport.simulate(9, junctions=3, sectors=3, foreign_trade=True, projects=1, seed=3)
    case["cities"].loc[case["cities"]["population"].idxmin(), "port"] = True  # a junction
    links = case["links"].assign(oneway=0, extra_cost=0.0)
    links.loc[[0, 1, 4, 9], "oneway"], links.loc[[2, 4], "extra_cost"] = [1, 1, -1, -1], 0.03
    beside = links.loc[[0, 2, 3]].assign(oneway=[0, 0, 1], extra_cost=0.0).eval("km = 1.2 * km")
    loop = links.loc[[5]].assign(to=lambda row: row["from"])
    projects = [
        case["projects"].assign(oneway=0, extra_cost=0.01),
        links.loc[[1]].assign(project="Both ways", action="add", oneway=0),
        links.loc[[0, 2]].assign(project="Closure", action="remove", oneway=0),
        links.loc[[3, 6]].assign(project="One side", action=["remove", "add"], oneway=1, km=140.0),
    ]
    case |= {"links": pd.concat([links, beside, loop]), "projects": pd.concat(projects)}
    case["parameters"]["route_elasticity"] = request.param
    model, _ = transport.load_model(**case)
    return case, model, eqx.filter_jit(transport.solve_baseline)(model), transport.appraise(**case)


def test_costs_that_are_not_symmetric_give_the_dense_models_welfare(lopsided):
    case, model, baseline, result = lopsided
    today, theta = arcs_of(case["links"]), case["parameters"]["route_elasticity"]
    terminals = np.asarray(model.geography.terminals)
    assert np.abs(baseline.costs.abroad - baseline.costs.from_abroad).max() > 0.01
    start = dense_baseline(model, baseline, road=road_costs(today, terminals, theta))
    assert start.log_welfare == pytest.approx(float(baseline.equilibrium.log_welfare), abs=1e-10)
    for name, rows in case["projects"].groupby("project"):
        road = road_costs(with_project(today, rows), terminals, theta)
        after = damped_equilibrium(model, baseline, None, start, road=road)
        assert result.params[name] == pytest.approx(after.log_welfare - start.log_welfare, rel=1e-5)


def test_calibration_reproduces_the_data_in_the_dense_model(lopsided):
    case, model, baseline, _ = lopsided
    observed, theta = model.observed, case["parameters"]["route_elasticity"]
    deficit = (observed.foreign.imports - observed.foreign.exports).sum()
    calibrated = eqx.tree_at(lambda found: found.economy.abroad.deficit, baseline, deficit)
    road = road_costs(arcs_of(case["links"]), np.asarray(model.geography.terminals), theta)
    slow = dense_baseline(model, calibrated, road=road)
    sales = slow.sales[:-1, :2]
    np.testing.assert_allclose(slow.people[:-1], observed.population, rtol=1e-7)
    np.testing.assert_allclose(sales / sales.sum(0), observed.output_shares, rtol=1e-7)
    np.testing.assert_allclose(slow.flows[:, :-1, -1].sum(1), observed.foreign.exports, rtol=1e-7)
    np.testing.assert_allclose(slow.flows[:, -1, :-1].sum(1), observed.foreign.imports, rtol=1e-7)


def test_each_rows_value_is_the_dense_models_derivative(lopsided):
    case, model, baseline, result = lopsided
    theta, terminals = case["parameters"]["route_elasticity"], np.asarray(model.geography.terminals)
    links = result.links
    assert len(links) == len(case["links"]) and set(links["oneway"]) == {0, 1}
    start = dense_baseline(model, baseline, road=road_costs(arcs_of(links), terminals, theta))

    def welfare(row, step):
        arcs = arcs_of(links.assign(extra_cost=links["extra_cost"] + step * (links.index == row)))
        road = road_costs(arcs, terminals, theta)
        return damped_equilibrium(
            model, baseline, None, start, tolerance=1e-13, road=road
        ).log_welfare

    for row in links.index[:9]:
        slope = (welfare(row, -1e-5) - welfare(row, 1e-5)) / 2e-5
        assert links.at[row, "marginal_value"] == pytest.approx(slope, rel=1e-5, abs=1e-7)


@pytest.mark.parametrize("word", [1, "yes", "TRUE", True, "1.0"])
def test_one_way_has_several_spellings(word, four_towns):
    four_towns["links"]["oneway"] = [word, "no", "", 0]
    assert not transport.load_model(**four_towns)[0].geography.two_way


@pytest.mark.parametrize(("name", "value"), [("oneway", "north"), ("extra_cost", -1)])
def test_a_column_that_means_something_else_is_ignored_unless_it_was_named(name, value, four_towns):
    four_towns["links"][name] = value
    with pytest.warns(DataWarning, match=f"'{name}' is ignored"):
        geography = transport.load_model(**four_towns)[0].geography
    assert geography.two_way and geography.extra_cost is None
    with pytest.raises(InputError, match="rows 0.*3"):
        transport.load_model(**four_towns, columns={"links": {name: name}})
