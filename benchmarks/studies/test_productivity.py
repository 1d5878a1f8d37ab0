"""Productivity: bootstraps, recovery of known parameters, and real panels."""

import numpy as np
import pandas as pd
import pytest

import infrajax
from infrajax import productivity
from infrajax.errors import IdentificationWarning, InferenceWarning
from tests.productivity.conftest import (
    acf,  # noqa: F401
    economy,  # noqa: F401
    panel,  # noqa: F401
    returns,  # noqa: F401
    roles,  # noqa: F401
)
from tests.productivity.test_fit import assert_recovers
from tests.productivity.test_real_panels import CHILE, read
from tests.productivity.test_returns import distance_from

pytestmark = pytest.mark.filterwarnings("ignore::infrajax.InfrajaxWarning")


@pytest.mark.parametrize("case", range(5))
def test_acf_finds_the_chilean_roots_whatever_the_seed_and_order(reference_data, case):
    plants, reference = read(reference_data / "chile_plants")
    root = reference["acf"]["roots"][case]
    options = {name: root[name] for name in ("proxy", "first_stage_degree", "markov_degree")}
    for seed in range(3):
        result = productivity.fit(
            plants.sample(frac=1, random_state=seed), **CHILE, **options, seed=seed
        )
        np.testing.assert_allclose(result.params, root["beta"], atol=1e-6, rtol=0)
        assert result.diagnostics["n_second_stage"] == root["n_second_stage"]
        assert result.diagnostics["roots"] == 1 < len(result.roots)


def test_the_chilean_intervals_keep_the_draws_that_run_off(reference_data):
    plants, _ = read(reference_data / "chile_plants")
    options = {"proxy": "log_materials", "first_stage_degree": 2, "bootstrap": 300}
    with pytest.warns(InferenceWarning, match="Read the intervals, which are percentiles"):
        result = productivity.fit(plants, **CHILE, **options)
    failed = result.draws.isna().all(axis="columns").sum()
    assert failed == result.diagnostics["bootstrap_failed"] > 0
    assert f"{failed} of 300 bootstrap draws failed" in " ".join(result.warnings)
    for table in (result.confint(), result.mean_elasticities.iloc[:3][["lower", "upper"]]):
        np.testing.assert_allclose(table, result.draws.quantile([0.025, 0.975]).T)
    assert result.confint()["upper"].max() > 1.5  # the sandwich stops near 0.95


@pytest.mark.optimised
def test_gnr_matches_the_share_regression_of_gnrprod_and_reaches_a_root(reference_data):
    plants, reference = read(reference_data / "colombia_plants")
    options = {
        "output": "RGO",
        "state": ["L", "K"],
        "proxy": "RI",
        "share": "share",
        "method": "gnr",
    }
    # gnrprod takes the previous row as the lag, so number the rows to compare like with like.
    result = productivity.fit(plants.assign(year=plants.groupby("id").cumcount()), **options)
    expected = reference["bfgs_tight"]
    assert (result.firms["noise"] ** 2).sum() == pytest.approx(expected["fs_SSR"], rel=1e-9)
    assert result.params["RI"] == pytest.approx(expected["elas"]["RI"], abs=1e-6)
    assert result.params.to_dict() == pytest.approx(expected["elas"], abs=2e-3)
    assert result.roots.at[1, "objective"] < 1e-20


def test_chinese_chemicals_need_the_share_estimator(reference_data):
    files = (
        reference_data / "china_chemical/firms.csv",
        reference_data / "china_provinces/panel.csv",
    )
    options = {
        "id": "firm",
        "region": "province",
        "output": "lsales",
        "capital": "lcapital",
        "labour": "llabor",
        "materials": "lmaterials",
        "trend_years": (1998, 2007),
        "infrastructure": ["fai_utilities", "fai_transport", "fai_information"],
        "infrastructure_deflator": "investment_price_1997",
        "gdp_deflator": "cpi_1997",
    }
    with pytest.warns(IdentificationWarning, match="weakly identified.*--method share"):
        paper = productivity.returns(*files, **options)
    assert paper.coefficients.at[("all", "materials"), "estimate"] > 1
    shares = productivity.returns(*files, **options, method="share")
    assert shares.diagnostics["weakly_identified"] == []
    assert shares.coefficients["estimate"].tolist() == pytest.approx([0.328, 0.068, 0.5], abs=0.015)
    assert shares.median_elasticity == pytest.approx(0.048, abs=0.01)
    assert len(shares.dropped) == 1243 and "13 in all" in " ".join(shares.warnings)


def test_the_simulated_shocks_keep_their_trend_and_within_trends_removes_the_bias():
    strong = {"shock_sd": 0.15, "spending_response": 2, "spending_spread_sd": 0.05}
    economy = productivity.simulate_economy((1000, 800), parameters=strong, seed=3)
    tables = economy.firms, economy.regions
    paper, within = (
        productivity.returns(*tables, method="share", within_trends=x) for x in (False, True)
    )
    assert distance_from(economy.truth, paper) > 3 > abs(distance_from(economy.truth, within))
    assert "within_trends" in " ".join(paper.notes)
    naive = productivity.returns(*tables, method="share", within_trends=True, shock="none")
    assert distance_from(economy.truth, naive) > 3


@pytest.mark.parametrize(("method", "price_change_sd"), [("share", 0), ("acf", 0.05)])
def test_the_demand_effect_is_recovered_with_spillovers(method, price_change_sd):
    parameters = {"demand_effect": 0.08, "interaction": 0.2, "price_change_sd": price_change_sd}
    economy = productivity.simulate_economy((1000, 800), spillovers=True, parameters=parameters)
    result = productivity.returns(
        economy.firms,
        economy.regions,
        method=method,
        model="quantity",
        spillovers="distance",
        fixed_effects="region-year",
    )
    assert abs(distance_from(economy.truth, result)) < 3
    table = result.coefficients.loc[1]
    truth = pd.Series({"labour": 0.3, "capital": 0.12, "materials": 0.5, "demand effect": 0.08})
    assert ((table["estimate"] - truth).abs() < 3 * table["se"]).all() and table["se"].max() < 0.02
    slope = result.process.loc[1, "infrastructure(t-1)*productivity(t-1)"]
    assert abs(slope["estimate"] - 0.2) < 3 * slope["se"] < 0.2
    assert result.industries["demand_elasticity"].tolist() == pytest.approx([1.15 / 0.15] * 2)


def test_the_joint_bootstrap_agrees_with_analytic_errors(economy, returns):
    result = productivity.returns(economy.firms, economy.regions, method="share", bootstrap=200)
    assert result.diagnostics["bootstrap_failed"] == 0
    np.testing.assert_allclose(result.params, returns.params)
    np.testing.assert_allclose(result.se, returns.se, rtol=0.2)
    np.testing.assert_allclose(result.percentiles["se"], returns.percentiles["se"], rtol=0.25)


def test_robustness_runs_twelve_variants_and_marks_what_the_data_lack(economy, returns, tmp_path):
    firms, models = (
        economy.firms.drop(columns="markup"),
        ["revenue", "quantity", "revenue with spillovers"],
    )
    result = productivity.robustness(
        firms, economy.regions, method="share", models=models, neighbours=economy.neighbours
    )
    table, variants = result.table.droplevel("description"), result.variants
    assert table.shape == (12, 3)
    assert table.at[1, "revenue"] == pytest.approx(returns.average_rate) == table.at[9, "revenue"]
    assert table.at[2, "revenue"] > 1.5 * table.at[1, "revenue"]
    assert table["revenue"].round(9).nunique() == 8  # 6, 9, 10 and 12 change nothing here
    assert variants.at[(7, "revenue"), "n_obs"] < len(firms)
    assert variants.at[(8, "revenue"), "n_obs"] == (~firms["state_owned"]).sum()
    assert table["revenue with spillovers"].isna().tolist() == [n == 9 for n in range(1, 13)]
    assert "travel_costs" in variants.at[(9, "revenue with spillovers"), "reason"]
    assert table["quantity"].isna().all() and "needs markups" in result.summary()
    result.write(tmp_path)
    pd.testing.assert_frame_equal(infrajax.load(tmp_path).variants, variants)


def test_the_bootstrap_agrees_with_analytic_errors_and_repeats(acf, panel, roles):
    result = productivity.fit(panel, **roles, bootstrap=300)
    assert result.diagnostics["bootstrap_failed"] == 0
    np.testing.assert_allclose(result.se, acf.se, rtol=0.15)
    np.testing.assert_allclose(result.mean_elasticities["analytic_se"][:2], acf.se)
    again = productivity.fit(panel, **roles, bootstrap=5)
    np.testing.assert_allclose(again.draws, result.draws[:5], atol=1e-9)


def test_the_exit_correction_removes_the_selection_bias(roles):
    panel = productivity.simulate(design="olley-pakes", parameters={"exit_rate": 0.25})
    options = roles | {"method": "op", "proxy": "investment"}
    plain = productivity.fit(panel, **options)
    assert plain.params["capital"] < 0.4 - 3 * plain.se["capital"]
    assert_recovers(productivity.fit(panel, **options, exit_correction=True), {"capital": 0.4})


@pytest.mark.parametrize("effect", ["year", "industry"])
def test_panels_that_others_simulated(reference_data, effect):
    path = reference_data / "faults" / f"{effect}_effects.csv.gz"
    result = productivity.fit(
        path, output="y", free="l", state="k", proxy="m", fixed_effects=effect
    )
    np.testing.assert_allclose(result.params, [0.6, 0.4], atol=0.03)
