import numpy as np
import pandas as pd
import pytest

from infrajax import transport
from infrajax.errors import ModelWarning
from infrajax.transport.model.geography import pair_weights

ALL_ROUTES = {"parameters": {"route_elasticity": 111.5}}
pytestmark = pytest.mark.filterwarnings("ignore:On all routes the answer depends")


@pytest.fixture
def coarse():
    case = transport.simulate(9, projects=2, seed=2)
    road = case["links"].iloc[[3]]
    shorter = road.assign(project="Shorter", action="add", km=0.9 * road["km"])
    closure = case["links"].iloc[[5]].assign(project="Closure", action="remove")
    case["projects"] = pd.concat([case["projects"], shorter, closure])
    return case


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
