"""Derivatives of a project's value through the calibration, and its standard errors."""

import numpy as np
import pytest

from infrajax import transport
from infrajax.errors import InferenceWarning
from tests.transport.conftest import (
    closed_case,  # noqa: F401
    open_case,  # noqa: F401
)
from tests.transport.test_uncertainty import covariance


def test_derivatives_run_through_the_recalibration(open_case):
    result = transport.appraise(**open_case, sensitivity=True, covariance="paper")
    table = result.sensitivity.set_index(["parameter", "project", "result"])["derivative"]
    assert len(names := table.index.unique("parameter")) == 12
    for name, value in result.parameters["value"][names].items():
        up, down = (
            transport.appraise(
                **open_case | {"parameters": open_case["parameters"] | {name: value * factor}}
            ).projects
            for factor in (1.0003, 0.9997)
        )
        for outcome, ours in table[name]["Corridor"].items():
            slope = (up.at["Corridor", outcome] - down.at["Corridor", outcome]) / (0.0006 * value)
            scale = abs(result.projects.at["Corridor", outcome] / value)
            assert ours == pytest.approx(slope, rel=1e-5, abs=1e-5 * scale), (name, outcome)
    np.testing.assert_allclose(result.se, result.projects["log_welfare_se"])
    assert any("approximate" in note for note in result.notes)
    assert "10% higher" in result.to_html()


def test_the_delta_method_agrees_with_draws_and_divergent_draws_are_counted(closed_case):
    tight = covariance(route_elasticity=4.0, discount_rate=1e-5)
    result = transport.appraise(**closed_case, covariance=tight, draws=400)
    rows = result.uncertainty.loc["Corridor"]
    np.testing.assert_allclose(rows["se"], rows["draws_se"], rtol=0.1)
    assert (rows["lower"] < rows["value"]).all() and (rows["value"] < rows["upper"]).all()
    first = result.draws.iloc[0].drop("status").to_dict()
    two = transport.appraise(**closed_case, covariance=tight, draws=2)
    second = two.draws.iloc[1].drop("status").to_dict()
    direct = [
        transport.appraise(**closed_case, parameters=draw).projects.at["Corridor", "net_return"]
        for draw in (first, second)
    ]
    assert two.uncertainty.at[("Corridor", "net_return"), "median"] == pytest.approx(
        np.mean(direct), rel=1e-7
    )

    with pytest.warns(InferenceWarning, match="routing diverges"):
        wide = transport.appraise(
            **closed_case,
            covariance=covariance(route_elasticity=130.0**2, discount_rate=0),
            draws=60,
        )
    failed = wide.draws[wide.draws["status"] == "routing diverges"]
    assert len(failed) == wide.diagnostics["draws"]["routing diverges"] > 0
    assert (
        failed["route_elasticity"].max() < wide.draws.drop(failed.index)["route_elasticity"].min()
    )
    assert "Draws that failed" in wide.to_html()
