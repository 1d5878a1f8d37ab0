"""Every command on cheapest routes."""

from itertools import combinations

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


def test_targets_are_met(drawn):
    goals = {"mean_distance": 30.0, "road_share": 0.52}
    facts = transport.appraise(**drawn, parameters=goals).diagnostics
    assert {name: facts[name] for name in goals} == pytest.approx(goals, rel=1e-7)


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
