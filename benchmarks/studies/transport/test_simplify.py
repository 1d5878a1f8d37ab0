"""A contracted map against the coarse one that it was drawn from."""

import numpy as np
import pandas as pd
import pytest

from infrajax import transport
from infrajax.errors import ModelWarning, RouteDivergenceError
from tests.transport.test_simplify import (
    ALL_ROUTES,
    coarse,  # noqa: F401
)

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
