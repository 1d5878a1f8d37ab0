"""Borders and overseas trade, together with derivatives, congestion, design and calibration."""

import dataclasses

import jax
import numpy as np
import pandas as pd
import pytest

from infrajax import transport
from infrajax.options.transport import CaseOptions
from infrajax.transport.calibration.simulate import simulate_evidence
from infrajax.transport.inputs.reading import read_case
from infrajax.transport.model.gains import country_amounts
from infrajax.transport.model.headline import solve_all
from tests.transport.countries.conftest import two_countries  # noqa: F401
from tests.transport.countries.test_borders import OVERSEAS, at


def test_derivatives_in_a_borders_wait_equal_finite_differences(two_countries):
    case = read_case(CaseOptions(**at(two_countries, OVERSEAS)))
    model, patches = case.model, case.patches()

    def gains(change):
        arcs = model.arcs._replace(wait=model.arcs.wait + change[0] * (model.arcs.wait == 300))
        moved = dataclasses.replace(model, arcs=arcs).with_settings(
            {"border_effect": 1.5 + change[1] / 100, "trade_share.NA": 0.15 + change[2] / 1000}
        )
        return (country_amounts(moved, {}, solve_all(moved, patches)[1])["yearly_gain"],) * 2

    slopes = jax.jit(jax.jacrev(gains, has_aux=True))
    exact = slopes(np.zeros(3))[0]
    for n, step in enumerate(0.1 * np.eye(3)):
        difference = (slopes(step)[1] - slopes(-step)[1]) / 0.2
        np.testing.assert_allclose(exact[..., n], difference, 0, 1e-4 * np.abs(difference).max())


def test_counts_and_congestion_across_a_border(two_countries):
    case = at(two_countries, OVERSEAS)
    case["observed_traffic"] = pd.DataFrame(
        {"from": ["A"], "to": "B", "vehicles": 9000, "trucks": 900}
    )
    free = transport.appraise(**case).countries
    wide, narrow = (
        transport.appraise(**case | {"links": case["links"].assign(capacity=capacity)}).countries
        for capacity in (1e7, 4000)
    )
    np.testing.assert_allclose(wide["total_gain"], free["total_gain"], 1e-5, 1e-6)
    road = (free["project"] == "Road") & (free["country"] == "CO")
    assert narrow["total_gain"][road].item() > 1.1 * free["total_gain"][road].item()


def test_a_design_for_a_borrower_counts_its_own_gains(two_countries):
    case = at(two_countries, OVERSEAS | {"for": "NA"})
    alone = transport.appraise(**case).projects.loc["Post"]
    candidates = case.pop("projects").assign(cost_share=[None, 1])
    plan = transport.design(**case, candidates=candidates, budget=12)
    assert list(plan.chosen) == ["Post"] and plan.npv == pytest.approx(alone["npv"])


def test_the_border_effect_is_recovered_from_flows_and_from_counts(two_countries):
    case = at(two_countries, OVERSEAS)
    for name, table in simulate_evidence(at(case, {"border_effect": 2.4})).items():
        table = table.query("to != 'World'")
        fit = transport.calibrate(**case, **{name: table}, free="border_effect", folds=0)
        assert fit.params["border_effect"] == pytest.approx(2.4, rel=1e-4)
