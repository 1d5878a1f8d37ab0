"""Sensitivity and screening on a drawn map."""

import numpy as np

import infrajax
from infrajax import transport
from tests.transport.maps.conftest import drawn  # noqa: F401


def test_sensitivity_and_draws_leave_out_the_route_elasticity(drawn, tmp_path):
    result = transport.appraise(**drawn, sensitivity=True, draws=40)
    rows = result.sensitivity.query("result == 'log_welfare'").set_index(["parameter", "project"])
    assert "route_elasticity" not in {*result.sensitivity["parameter"], *result.draws}
    up, down = (
        transport.appraise(**drawn, parameters={"road_cost.expressway": 0.034 + step}).params
        for step in (1e-7, -1e-7)
    )
    slopes = rows.loc["road_cost.expressway", "derivative"]
    np.testing.assert_allclose(slopes, ((up - down) / 2e-7)[slopes.index], rtol=1e-5)
    errors = result.uncertainty.xs("log_welfare", level="result")
    assert (result.draws["status"] == "solved").all()
    np.testing.assert_allclose(errors["draws_se"], errors["se"], rtol=0.4)
    result.write(tmp_path)
    again = infrajax.load(tmp_path)
    assert again.routes == "cheapest" and again.parameters.at["route_elasticity", "value"] == np.inf


def test_variants_and_screening(drawn):
    full = transport.appraise(**drawn).params
    variants = transport.variants(**drawn)
    screening = transport.screen(candidates=drawn.pop("projects"), **drawn)
    assert variants.to_dict()["routes"] == screening.to_dict()["routes"] == "cheapest"
    assert variants.log_welfare.notna().all(axis=None) and not variants.warnings
    np.testing.assert_allclose(variants.params[full.index], full, rtol=1e-9)
    np.testing.assert_allclose(screening.params[full.index], full, rtol=0.02)
