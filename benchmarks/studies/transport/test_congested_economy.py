"""Congested freight in general equilibrium: its reference, derivatives and design."""

import json

import equinox as eqx
import jax
import numpy as np
import pandas as pd
import pytest

from infrajax import transport
from infrajax.errors import DataWarning
from tests.transport.traffic.conftest import (
    busy,  # noqa: F401
    busy_result,  # noqa: F401
)


def test_congested_freight_matches_the_reference(reference_data, cli_json):
    folder = reference_data / "us_congested"
    found = {
        x["project"]: x["log_welfare"]
        for x in cli_json("transport", "appraise", folder)["projects"]
    }
    expected = json.loads((folder / "reference.json").read_text())["log_welfare"]
    assert found == pytest.approx(expected, rel=1e-6)


def test_roads_that_never_fill_give_the_answers_without_traffic(busy):
    settings = {name: busy["parameters"][name] for name in ("foreign_gdp", "route_elasticity")}
    links = busy["links"].drop(columns="other_traffic")
    plain = transport.appraise(**busy | {"links": links, "parameters": settings})
    assert "capacities have no effect" in " ".join(plain.notes) and plain.link_traffic is None
    empty = transport.appraise(**busy | {"parameters": busy["parameters"] | {"delay_scale": 0}})
    np.testing.assert_allclose(
        empty.params[plain.params.index], plain.params, rtol=1e-8, atol=1e-14
    )
    assert empty.diagnostics["freight_bill"] == pytest.approx(plain.diagnostics["freight_bill"])
    with pytest.warns(DataWarning, match="'capacity' and 'other_traffic' are ignored"):
        links = busy["links"].assign(capacity="2 lanes")
        worded = transport.appraise(**busy | {"links": links, "parameters": settings})
    np.testing.assert_array_equal(worded.params, plain.params)


@pytest.mark.parametrize("routes", [np.inf, 111.5])
def test_the_value_of_capacity_equals_small_widenings(busy, routes):
    """On all routes too, where cars keep to the cheapest and freight does not."""
    case = busy | {"parameters": busy["parameters"] | {"route_elasticity": routes}}
    projects = busy["projects"].assign(capacity=[4002, 4002, 4002, 1])
    result = transport.appraise(**case | {"projects": projects})
    found = result.project_links.merge(result.links, on=["from", "to"]).set_index("project")
    gains = result.projects.loc[["Wide 1", "Wide 2", "Wide 3"]]
    expected = gains[["log_welfare", "hours_saved"]] / [2, 2 * 365 / 60]
    derivatives = found.loc[gains.index, ["capacity_welfare", "capacity_minutes"]]
    np.testing.assert_allclose(
        derivatives / expected.abs().max().to_numpy(), expected / expected.abs().max(), atol=3e-3
    )


def test_sensitivity_runs_through_the_congested_calibration(busy):
    def appraise(**changes):
        return transport.appraise(**busy | {"parameters": busy["parameters"] | changes}).projects

    result = transport.appraise(**busy, sensitivity=True)
    slopes = result.sensitivity.set_index(["parameter", "result", "project"])[
        "derivative"
    ].sort_index()
    for name, value in (("total_trips", 9e4), ("substitution", 6.0), ("value_of_time", 6.0)):
        up, down = (appraise(**{name: value * (1 + step)}) for step in (1e-3, -1e-3))
        for column in ("log_welfare", "passenger_gain", "npv"):
            expected = (up[column] - down[column]) / (2e-3 * value)
            found = slopes[name, column][expected.index]
            np.testing.assert_allclose(found, expected, atol=3e-3 * expected.abs().max() + 1e-16)


def test_a_changes_km_is_honoured_with_traffic_and_has_its_derivative():
    cities = pd.DataFrame({"id": [*"ABC"], "lon": [0, 0.6, 1.2], "lat": [0, 0.4, 0]})
    links = pd.DataFrame({"from": [*"AB"], "to": [*"BC"], "km": 90.0, "capacity": 900})
    roads = {"project": ["long", "short"], "km": [170.0, 160], "from": "A", "to": "C"}
    model, projects = transport.load_model(
        cities=cities.assign(population=[9e5, 2e5, 6e5], gdp=[4e10, 6e9, 2.5e10]),
        links=links,
        projects=pd.DataFrame(roads).assign(action="add", capacity=300),
        parameters={"value_per_truck": 2e4, "route_elasticity": np.inf, "relative_gap": 1e-12},
    )

    @eqx.filter_jit
    def with_slope(model, project):
        def at(km):
            return transport.project_welfare(model, eqx.tree_at(lambda x: x.km, project, km))

        return jax.jvp(at, (project.km,), (np.ones(project.km.shape),))

    def welfare(name, more_km=0.0):
        edited = eqx.tree_at(lambda x: x.km, projects[name], projects[name].km + more_km)
        return np.array(with_slope(model, edited))

    (value, slope), short = welfare("long"), welfare("short")[0]
    edited, down, up = (welfare("long", step)[0] for step in (-10, -0.05, 0.05))
    assert edited == pytest.approx(short, rel=1e-6) and short > 1.01 * value > 0
    assert slope < 0 and slope == pytest.approx((up - down) / 0.1, rel=1e-4)


def test_screen_and_design_over_widenings(busy, busy_result):
    case = {name: table for name, table in busy.items() if name != "projects"}
    small = busy["links"].assign(
        project=lambda x: "W" + x.index.astype(str), action="add", capacity=4040, cost=1
    )
    screened = transport.screen(**case, candidates=small).candidates
    rough = screened[~screened["solved_in_full"]].head(4)
    full = transport.appraise(**case, projects=small[small["project"].isin(rough.index)]).projects
    np.testing.assert_allclose(
        rough["passenger_gain"], full["passenger_gain"][rough.index], rtol=0.03
    )

    plan = transport.design(**case, candidates=busy["projects"], budget=1e9, objective="npv")
    assert plan.npv >= busy_result.projects["npv"].max() * (1 - 1e-9) and plan.npv > 0
    assert 0 < len(plan.chosen) < 4 and plan.passenger_gain > 0


def test_gains_outgrow_traffic_in_later_years(busy):
    growing = busy | {"parameters": busy["parameters"] | {"growth": 0.03}}
    plain, later = (transport.appraise(**growing, years=years) for years in ((), [10]))
    factor = 1.03**10
    grown = {"total_trips": 9e4 * factor, "value_per_truck": 12_000 / factor}
    links = busy["links"].assign(other_traffic=300 * factor)
    then = transport.appraise(**busy | {"links": links, "parameters": busy["parameters"] | grown})
    expected = then.projects["total_gain"] + then.projects["yearly_gain"] * (factor - 1)
    found = later.cash_flows.query("year == 10").set_index("project")["gains"]
    np.testing.assert_allclose(found[expected.index], expected, rtol=1e-5)
    assert later.projects.at["Wide 2", "npv"] > plain.projects.at["Wide 2", "npv"]
