"""Derivatives through the calibrator's targets, and the projects that once came out wrong."""

import numpy as np
import pytest

from infrajax import InputError, transport
from tests.transport.conftest import closed_case  # noqa: F401


@pytest.mark.parametrize("targets", [("freight_bill",), ("mean_distance", "road_share")])
def test_derivatives_through_targets_equal_finite_differences(closed_case, targets):
    today = transport.appraise(**closed_case).diagnostics
    settings = {name: 0.9 * today[name] for name in targets} | {"substitution": 6}
    result = transport.appraise(**closed_case, parameters=settings, sensitivity=True)
    exact = result.sensitivity.set_index(["project", "result", "parameter"])["derivative"]
    for name, value in settings.items():
        up, down = (
            transport.appraise(**closed_case, parameters=settings | {name: value * x}).params
            for x in (1.0003, 0.9997)
        )
        difference = (up - down)["Corridor"] / (0.0006 * value)
        assert exact["Corridor", "log_welfare", name] == pytest.approx(difference, rel=1e-4)


@pytest.mark.filterwarnings("ignore::infrajax.errors.ModelWarning")
def test_changes_compose_in_the_reference_cases(reference_data):
    cases = reference_data / "faults" / "projects"

    def projects(name):
        return transport.appraise(cases / name).projects

    same = projects("two_upgrade_rows")["npv"]
    np.testing.assert_allclose(same, same.iloc[0], rtol=1e-6)
    same = projects("upgrade_narrows")["total_gain"]
    np.testing.assert_allclose(same, same.iloc[0], rtol=1e-6)
    empty = transport.appraise(cases / "faster_road", parameters={"delay_scale": 0}).projects
    assert empty.at["expr", "passenger_gain"] == pytest.approx(0, abs=1e-9)
    assert projects("other_traffic").at["widen", "local_gain"] > 0
    with pytest.raises(InputError, match="money_unit"):
        projects("money_unit")
    overlap = cases / "overlap"
    plan = transport.design(
        overlap, candidates=overlap / "candidates.csv", budget=600, objective="npv"
    )
    assert list(plan.chosen) == ["resurface"]
    closing = transport.appraise(cases / "braess_removal")
    assert closing.projects.at["Close", "hours_saved"] == pytest.approx(-328.5, abs=0.1)
    assert "closing them gains" in closing.summary()


@pytest.mark.filterwarnings("ignore::infrajax.errors.ModelWarning")
def test_projects_own_terms_in_the_reference_cases(reference_data):
    cases = reference_data / "faults" / "projects"
    closing = transport.appraise(cases / "negative_residual").projects
    assert closing.at["closing", "npv"] == pytest.approx(3.26, abs=0.005)
    own = transport.appraise(cases / "own_growth", years=[10, 20]).projects["npv"]
    for name, growth in (("g0", 0.0), ("g6", 0.06)):
        alike = transport.appraise(
            cases / "own_growth", years=[10, 20], parameters={"growth": growth}
        )
        assert own[name] == pytest.approx(alike.projects.at[name, "npv"], rel=1e-6)
    assert list(own[["g0", "g6"]]) == pytest.approx([335, 19_330], rel=2e-3)
    growth = transport.appraise(cases / "switching_growth", years=[10, 20]).switching_values
    at_zero = transport.appraise(
        cases / "switching_growth",
        years=[10, 20],
        parameters={"growth": growth.at["expr", "growth"]},
    )
    assert at_zero.projects.at["expr", "npv"] == pytest.approx(0, abs=0.01)
