"""Traffic together with the economy."""

import numpy as np
import pytest

from infrajax import transport
from infrajax.errors import ModelWarning, PrecisionWarning

pytestmark = pytest.mark.slow


def test_volumes_add_up_and_a_wider_road_draws_traffic(busy_result):
    arcs, links = busy_result.link_traffic, busy_result.links
    np.testing.assert_allclose(arcs["volume"], arcs["cars"] + 2 * arcs["trucks"] + 300)
    np.testing.assert_allclose(links["trucks"], links["shipments"] * 1e6 / 12_000 / 365)
    assert arcs["delay"].max() > 1.3 and arcs["trucks"].sum() > 0.05 * arcs["cars"].sum()
    road = busy_result.project_links.query("project == 'Wide 2'")[["project", "from", "to"]]
    (change,) = road.merge(busy_result.traffic_changes).itertuples()
    assert change.after > change.before
    best = busy_result.projects.loc["Wide 2"]
    assert best["passenger_gain"] == pytest.approx(best["hours_saved"] * 6 / 1e6) != 0
    zones = busy_result.zone_gains.groupby("project")["passenger_gain"].sum()
    np.testing.assert_allclose(zones, busy_result.projects["passenger_gain"][zones.index])


def test_passengers_gain_is_the_change_in_consumer_surplus(busy, busy_result):
    fixed = transport.appraise(
        **busy | {"parameters": busy["parameters"] | {"trip_elasticity": 1e-9}}
    )
    elastic, rigid = (x.projects.at["Project 2", "hours_saved"] for x in (busy_result, fixed))
    assert elastic != pytest.approx(rigid, rel=1e-3)

    from infrajax.transport.model.traffic.trips import Passengers

    for elasticity in (0.4, 1.0):
        demand = Passengers(np.array([[100.0]]), np.array([[60.0]]), np.array(elasticity))
        costs = np.linspace(45, 60, 2001)
        area = np.trapezoid(100 * (costs / 60) ** -elasticity, costs)
        assert demand.surplus(np.array([[45.0]])).item() == pytest.approx(area, rel=1e-7)
        assert demand.demand(np.array([[45.0]])).item() == pytest.approx(100 * 0.75**-elasticity)


def test_a_loose_gap_and_a_cut_road_are_told(busy):
    with pytest.warns(PrecisionWarning, match="ten times the noise"):
        transport.appraise(**busy | {"parameters": busy["parameters"] | {"relative_gap": 3e-3}})
    cut = busy["links"].query("`from` == 1").assign(project="Cut", action="remove")
    with pytest.warns(ModelWarning, match="left with no route.* Cut .*ten times its cost"):
        stranded = transport.appraise(**busy | {"projects": cut})
    assert stranded.projects.at["Cut", "passenger_gain"] > 0
