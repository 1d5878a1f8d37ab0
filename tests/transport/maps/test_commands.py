"""Every command on cheapest routes."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import infrajax
from benchmarks.road_maps import road_map
from infrajax import transport
from infrajax.transport import plan
from infrajax.transport.solving.search import Effort

pytestmark = pytest.mark.slow


def test_the_expansion_and_interactions(drawn):
    result = transport.appraise(**drawn, approximate=True, interactions=True)
    table = result.expansion
    first, second = (
        (table[name] / table["log_welfare"] - 1).abs() for name in ("first_order", "second_order")
    )
    assert (
        (table["routing"] == "exact").all() and first.max() < 0.02 and (second < first / 10).all()
    )
    pair = result.interactions.iloc[0]
    rows = drawn["projects"][drawn["projects"]["project"].isin(pair[["project", "other"]])]
    both = rows.assign(project="Both").drop_duplicates(["km"])
    assert pair["together"] == pytest.approx(
        transport.appraise(**drawn | {"projects": both}).params.iloc[0]
    )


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


def test_targets_are_met(drawn):
    goals = {"mean_distance": 30.0, "road_share": 0.52}
    facts = transport.appraise(**drawn, parameters=goals).diagnostics
    assert {name: facts[name] for name in goals} == pytest.approx(goals, rel=1e-7)


def test_variants_and_screening(drawn):
    full = transport.appraise(**drawn).params
    variants = transport.variants(**drawn)
    screening = transport.screen(candidates=drawn.pop("projects"), **drawn)
    assert variants.to_dict()["routes"] == screening.to_dict()["routes"] == "cheapest"
    assert variants.log_welfare.notna().all(axis=None) and not variants.warnings
    np.testing.assert_allclose(variants.params[full.index], full, rtol=1e-9)
    np.testing.assert_allclose(screening.params[full.index], full, rtol=0.02)


def test_design_finds_the_best_set_without_listing_them(monkeypatch):
    case = road_map(150, 10, projects=8, seed=4)
    candidates = case.pop("projects")
    costs = candidates.groupby("project")["cost"].sum()
    listed = transport.design(**case, candidates=candidates, budget=0.4 * costs.sum())
    assert listed.diagnostics["method"] == "enumeration" and listed.routes == "cheapest"
    affordable = [c for n in range(1, 9) for c in combinations(costs, n) if sum(c) <= listed.budget]
    assert listed.diagnostics["sets_solved"] == len(affordable)
    monkeypatch.setattr(plan, "effort_for", lambda case: Effort(1, 30, 4, 16))
    found = transport.design(**case, candidates=candidates, budget=listed.budget)
    assert found.diagnostics["method"] != "enumeration" and not found.warnings
    assert not any("stopped early" in note for note in found.notes)
    assert found.log_welfare == pytest.approx(listed.log_welfare, rel=1e-9)


def test_single_precision(drawn):
    with pytest.warns(infrajax.errors.PrecisionWarning):
        single = transport.appraise(**drawn, precision=32).params
    pd.testing.assert_series_equal(single, transport.appraise(**drawn).params, rtol=0, atol=5e-7)
