"""An answer depends on the roads, and not on how they were drawn."""

import equinox as eqx
import networkx as nx
import numpy as np
import pandas as pd
import pytest

from benchmarks.road_maps import road_map
from infrajax import transport

pytestmark = pytest.mark.filterwarnings("error::infrajax.errors.InfrajaxWarning")


def cut_in_pieces(case, random):
    """A third of the links and every row of the projects, each at a point of its own."""
    cities, places = [case["cities"]], case["cities"].set_index("id")[["lon", "lat"]]

    def cut(table, share):
        chosen = random.random(len(table)) < share
        rows, part = table[chosen], random.uniform(0.2, 0.8, chosen.sum())
        ids = sum(map(len, cities)) + np.arange(len(rows))
        first, last = (places.loc[rows[end]].to_numpy() for end in ("from", "to"))
        lon, lat = (first + part[:, None] * (last - first)).T
        cities.append(pd.DataFrame({"id": ids, "lon": lon, "lat": lat, "population": 0, "gdp": 0}))
        halves = [
            rows.assign(**{end: ids}, **{c: size * rows[c] for c in ("km", "cost") if c in rows})
            for end, size in (("to", part), ("from", 1 - part))
        ]
        return pd.concat([table[~chosen], *halves], ignore_index=True)

    links, projects = cut(case["links"], 1 / 3), cut(case["projects"], 1)
    return {"cities": pd.concat(cities, ignore_index=True), "links": links, "projects": projects}


def add_useless_roads(case, random):
    """Spurs, one of no length, then loops, and dearer roads beside others."""
    cities, links = case["cities"], case["links"]
    bases = cities.sample(20, random_state=random)
    tips = bases.assign(id=len(cities) + np.arange(20), population=0, gdp=0)
    spurs = pd.DataFrame({"from": bases["id"], "to": tips["id"], "km": np.arange(20) / 19})
    loops = spurs.assign(to=spurs["from"])
    dearer = links.sample(30, random_state=random).eval("km = 1.01 * km")
    links = pd.concat([links, spurs, loops, dearer], ignore_index=True)
    return case | {"cities": pd.concat([cities, tips]), "links": links}


def shuffle(case, random):
    """New ids, rows in another order, and links written from their other end."""
    ids = dict(zip(case["cities"]["id"], random.permutation(len(case["cities"])), strict=True))
    tables = {name: table.sample(frac=1, random_state=random) for name, table in case.items()}
    for table in tables.values():
        for column in {"id", "from", "to"} & set(table):
            table[column] = "n" + table[column].map(ids).astype(str)
    turned = tables["links"].rename(columns={"from": "to", "to": "from"})
    return tables | {"links": turned.assign(oneway=-turned["oneway"])}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "redrawings"),
    [(0, [cut_in_pieces]), (0, [add_useless_roads]), (0, [shuffle])]
    + [(seed, [cut_in_pieces, add_useless_roads, shuffle]) for seed in (1, 2)],
)
def test_redrawing_a_map_moves_no_answer(seed, redrawings):
    case, random = (
        road_map(150, 10, projects=3, one_way=0.05, seed=seed),
        np.random.default_rng(seed),
    )
    expected = transport.appraise(**case)
    for redraw in redrawings:
        case = redraw(case, random)
    result = transport.appraise(**case)
    assert result.routes == "cheapest" and (expected.params > 1e-6).all()
    # `wider_economy` is the difference of two other columns, which nearly cancel.
    tables = (each.projects.drop(columns="wider_economy") for each in (result, expected))
    pd.testing.assert_frame_equal(*tables, rtol=1e-7, atol=1e-13)
    freight = [each.links["shipments"] @ each.links["km"] for each in (result, expected)]
    assert freight[0] == pytest.approx(freight[1], rel=1e-9)


def test_link_values_equal_finite_differences(drawn):
    links = transport.appraise(**drawn).links
    assert len(links) == len(drawn["links"])
    used = links[links["marginal_value"] > 0]
    tried = pd.concat(
        [used[used["oneway"] == way].head(3) for way in (0, 1)]
        + [links.nsmallest(1, "marginal_value")]
    )
    steps = [
        tried.assign(project=[f"{n}{step:+}" for n in tried.index], km=tried["km"] + step)
        for step in (1e-3, -1e-3)
    ]
    projects = pd.concat(steps)[["project", "from", "to", "km", "oneway"]].assign(action="add")
    with pytest.warns(UserWarning, match="below 1e-09"):
        found = transport.appraise(**drawn | {"projects": projects}).params
    longer, shorter = (found[step["project"]].to_numpy() for step in steps)
    slopes = (shorter - longer) / (2e-3 * 0.042 / 100)
    np.testing.assert_allclose(tried["marginal_value"], slopes, rtol=1e-4, atol=1e-9)


def test_the_mean_distance_is_that_of_the_shortest_paths(drawn):
    model, _ = transport.load_model(**drawn)
    baseline, graph = eqx.filter_jit(transport.solve_baseline)(model), nx.DiGraph()
    for start, end, km, way in drawn["links"].itertuples(index=False):
        graph.add_weighted_edges_from(
            [(start, end, km)] * (way >= 0) + [(end, start, km)] * (way <= 0)
        )
    towns = drawn["cities"].query("population > 0")["id"]
    km = nx.floyd_warshall_numpy(graph, range(150))[np.ix_(towns, towns)]
    by_road = 1 / (
        1 + np.exp(2.5 * (0.042 * km - 0.163 * np.asarray(model.geography.straight_km)) / 100)
    )
    solution = baseline.equilibrium
    flows = np.asarray(transport.trade_flows(model.parameters, baseline.costs, solution).between)
    local = float(solution.sales.sum()) - flows.sum()
    expected = np.sum(flows * by_road * np.nan_to_num(km, posinf=0)) / (
        np.sum(flows * by_road) + local
    )
    assert baseline.mean_distance == pytest.approx(expected, rel=1e-8)
