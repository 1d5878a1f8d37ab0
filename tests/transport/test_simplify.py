import numpy as np
import pandas as pd
import pytest

from infrajax import transport
from infrajax.errors import ModelWarning, RouteDivergenceError
from infrajax.transport.model.geography import pair_weights

ALL_ROUTES = {"parameters": {"route_elasticity": 111.5}}
pytestmark = pytest.mark.filterwarnings("ignore:On all routes the answer depends")


def cut_up(case, pieces=25):
    """The same case with each road in short pieces, joined at new junctions."""
    places, nodes = case["cities"].set_index("id"), [case["cities"]]

    def stops(first, second):
        return [str(first), *(f"{first}-{second}-{n}" for n in range(1, pieces)), str(second)]

    def cut(table):
        rows = []
        for row in table.to_dict("records"):
            ids = stops(row["from"], row["to"])
            lon, lat = (
                np.linspace(*places.loc[[row["from"], row["to"]], axis], pieces + 1)[1:-1]
                for axis in ("lon", "lat")
            )
            nodes.append(pd.DataFrame({"id": ids[1:-1], "lon": lon, "lat": lat, "population": 0}))
            rows.append(
                pd.DataFrame(row | {"from": ids[:-1], "to": ids[1:], "km": row["km"] / pieces})
            )
        return pd.concat(rows)

    links, projects = cut(case["links"]), cut(case["projects"])
    cities = pd.concat(nodes).astype({"id": str}).drop_duplicates("id")
    return {"cities": cities, "links": links, "projects": projects} | ALL_ROUTES


@pytest.fixture
def coarse():
    case = transport.simulate(9, projects=2, seed=2)
    road = case["links"].iloc[[3]]
    shorter = road.assign(project="Shorter", action="add", km=0.9 * road["km"])
    closure = case["links"].iloc[[5]].assign(project="Closure", action="remove")
    case["projects"] = pd.concat([case["projects"], shorter, closure])
    return case


@pytest.mark.slow
def test_contracting_chains_gives_back_the_coarse_network(coarse):
    fine = cut_up(coarse)
    with pytest.raises(RouteDivergenceError, match="route_elasticity=inf"):
        transport.appraise(**fine)
    with pytest.warns(ModelWarning, match="depends on the drawing"):
        result = transport.appraise(**fine, simplify=True)
    expected = transport.appraise(**coarse)
    cheapest = [each.projects["log_welfare_cheapest"].sort_index() for each in (result, expected)]
    np.testing.assert_allclose(*cheapest, rtol=1e-7)
    np.testing.assert_allclose(result.params[expected.params.index], expected.params, rtol=1e-7)
    freight = [table["shipments"] @ table["km"] for table in (result.links, expected.links)]
    assert freight[0] == pytest.approx(freight[1], rel=1e-8)
    assert (result.cities["merged_into"] == "(contracted)").sum() == len(fine["cities"]) - 9
    assert any("Junctions contracted" in note for note in result.notes)


def with_suburbs(case):
    """Three suburbs 2 km from the first city and from each other; its roads leave from one."""
    centre = case["cities"].iloc[[0] * 3]
    suburbs = centre.assign(
        id=[101, 102, 103], name="", population=[0, 1000, 2000], gdp=[0, 10, 20]
    )
    ring = pd.DataFrame({"from": [1, 1, 1, 101, 102], "to": [101, 102, 103, 102, 103], "km": 2.0})
    links = case["links"].assign(km=case["links"]["km"] - 2 * (case["links"]["from"] == 1))
    links = pd.concat([links.replace({"from": {1: 102}}), ring.assign(type="regular")])
    return case | {"cities": pd.concat([case["cities"], suburbs]), "links": links} | ALL_ROUTES


def test_a_cluster_is_merged_and_keeps_its_people_and_distances(coarse):
    coarse["projects"] = coarse["projects"][coarse["projects"]["from"] != 1]
    merged, _ = transport.load_model(**with_suburbs(coarse), simplify=True)
    coarse["cities"].loc[0, ["population", "gdp"]] += [3000, 30]
    plain, _ = transport.load_model(**coarse)
    np.testing.assert_allclose(merged.observed.population, plain.observed.population)
    np.testing.assert_allclose(merged.observed.output_shares, plain.observed.output_shares)
    weights = [
        pair_weights(
            m.geography.stretches,
            transport.link_weights(m.geography, m.parameters, m.km),
            len(m.geography.network.ends),
            False,
        )
        for m in (merged, plain)
    ]
    np.testing.assert_allclose(*weights)


def test_a_project_inside_a_cluster_is_warned_of(coarse):
    case = with_suburbs(coarse)
    case["projects"] = case["links"].tail(1).assign(project="Ring", action="add", type="expressway")
    with pytest.warns(ModelWarning, match="Ring lie inside a merged cluster"):
        transport.load_model(**case, merge_km=5)
