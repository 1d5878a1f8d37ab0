"""Draws of cost, traffic, delay and settings, against the distributions' own formulas."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import triang

from infrajax import InputError, transport
from infrajax.transport.solving.risk import held_out_errors

CERTAIN = {"cost": [1, 1, 1], "traffic": [1, 1, 1]}
COST = {"cost": 18.0}


def test_a_triangular_cost_gives_the_percentiles_of_its_formula(appraised):
    risk = CERTAIN | {"cost": [0.9, 1.0, 1.7]}
    result = appraised(COST, settings={"risk": risk}, draws=40_000)
    row, factor = result.projects.iloc[0], triang(1 / 8, 0.9, 0.8)
    switching = result.switching_values["cost"].iloc[0]
    assert 0.1 < row["chance_of_loss"] == pytest.approx(factor.sf(1 + switching), abs=0.008)
    for label, share in (("p10", 0.9), ("p50", 0.5), ("p90", 0.1)):
        then = appraised({"cost": 18 * factor.ppf(share)}).projects.iloc[0]
        assert row[f"npv_{label}"] == pytest.approx(then["npv"], abs=0.1)
        assert row[f"irr_{label}"] == pytest.approx(then["irr"], abs=1e-3)
    assert result.draws is None and list(result.risk_inputs.index) == ["cost", "traffic"]


@pytest.mark.parametrize(
    "change",
    [
        {"growth": 0.03, "discount_rate": 0.06, "operating_years": 40, "start_year": 2},
        {"carbon_price": 50, "cost_factor": 1.2},
        {"km_cost.car": 0.3, "value_of_time": 12},
    ],
)
@pytest.mark.slow
def test_a_certain_draw_of_any_setting_is_that_setting(appraised, change):
    risk = CERTAIN | {name: [value] * 3 for name, value in change.items()}
    drawn = appraised(COST, settings={"risk": risk}, draws=4).projects.iloc[0]
    direct = appraised(COST, settings=change).projects.iloc[0]
    assert [drawn["npv_p50"], drawn["irr_p50"]] == pytest.approx([direct["npv"], direct["irr"]])


@pytest.mark.slow
def test_the_switching_delay_and_gain_are_true(appraised):
    given = {"link": {"wear": 0.03}, "years": [10, 30]}
    switching = appraised(COST, settings={"growth": 0.01}, **given).switching_values.iloc[0]
    for risk in ({"delay": [switching["delay"]] * 3}, {"traffic": [1 + switching["gain"]] * 3}):
        settings = {"growth": 0.01, "risk": CERTAIN | risk}
        row = appraised(COST, settings=settings, draws=2, **given).projects.iloc[0]
        assert [row["npv_p50"], row["irr_p50"]] == pytest.approx([0, 0.1], abs=1e-7)


def test_uncounted_traffic_is_far_less_sure(gravel):
    case = gravel(COST, link={"other_traffic": 1000}, risk={"cost": [1, 1, 1]})
    del case["observed_traffic"]
    result = transport.appraise(**case, draws=40_000)
    row, flows = result.projects.iloc[0], result.cash_flows
    gains = flows["gains"] @ 1.1 ** -flows["year"]
    factors = 1 + (row[["npv_p10", "npv_p50", "npv_p90"]].astype(float) - row["npv"]) / gains
    np.testing.assert_allclose(factors, [0.4, 1, 2], rtol=0.02)
    scores = pd.DataFrame({"ratio_p10": 0.6, "ratio_p90": 1.5}, pd.Index([("vehicles", "model")]))
    assert held_out_errors(scores)[:2] == (0.6, 1.5)


@pytest.mark.slow
def test_draws_are_independent_join_a_covariance_and_repeat(appraised):
    cov = pd.DataFrame([[2e-4]], ["discount_rate"], ["discount_rate"])
    spreads = [
        appraised(COST, settings={"risk": risk}, draws=800, covariance=own).npv_draws["P0"]
        for risk, own in (({}, None), (CERTAIN, cov), ({}, cov))
    ]
    assert spreads[2].var() == pytest.approx(spreads[0].var() + spreads[1].var(), rel=0.1)
    assert appraised(COST, draws=800).npv_draws["P0"].equals(spreads[0])


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("cost = [1.7, 1.0, 0.9]", "line 5: the range of 'cost'.*is out of order"),
        ("grwth = [0, 0.1, 0.2]", "line 5: .*Did you mean 'growth'"),
        ("growth = [0, 2, 4]", "line 5.*a fraction, not per cent"),
        ("growth = 0.02", "line 5.*belongs above the line"),
        ("cost = [90, 100, 170]", "line 5.*Give factors"),
        ("delay = [-1, 0, 2]", "line 5.*years by which"),
        ("trip_elasticity = [0.1, 0.2, 0.3]", "line 5.*plays no part"),
    ],
)
def test_bad_ranges_are_refused_with_their_line(gravel, tmp_path, row, message):
    lines = ['costs = "money"', "growth = 0.01", "[risk]", "traffic = [0.5, 1, 1.2]", row]
    (tmp_path / "case.toml").write_text("\n".join(lines))
    with pytest.raises(InputError, match=f"case.toml, {message}"):
        transport.appraise(tmp_path, **gravel())
