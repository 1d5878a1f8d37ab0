import numpy as np
import pytest

import infrajax
from infrajax import investment
from infrajax.errors import IdentificationWarning, InputError

pytestmark = pytest.mark.optimised

TRUTH = investment.published_parameters()
ESTIMATED = list(TRUTH.index[:10])
ALL_BUT_TWO = TRUTH.drop(["quadratic_cost", "measurement_sd", "shock_sd"]).to_dict()


@pytest.fixture(scope="module")
def from_afar(panel):
    away = 0.5 * np.array([1, -1, 1, -1, 1, 1, -1, 1, -1, 1])
    starts = {sign: TRUTH[ESTIMATED] * (1 + sign * away) for sign in (1, -1)}
    return {sign: investment.fit(panel, start=start, starts=1) for sign, start in starts.items()}


@pytest.mark.slow
@pytest.mark.parametrize("sign", [1, -1])
def test_recovers_the_truth_from_half_again_away(from_afar, sign):
    fit = from_afar[sign]
    assert ((fit.params - TRUTH[ESTIMATED]).abs() < 3 * fit.se).all()
    assert fit.se["quadratic_cost"] < 0.3 and not fit.warnings
    assert fit.diagnostics["j_degrees_of_freedom"] == 10 and fit.diagnostics["j_p_value"] > 0.01
    assert abs(fit.losses.params["output"] + 0.42) < 3 * fit.losses.se["output"] < 0.15
    information = fit.jacobian.T @ np.linalg.inv(fit.data.cov) @ fit.jacobian.to_numpy()
    correction = 1 + 1 / fit.settings["simulation_ratio"]
    np.testing.assert_allclose(fit.se**2, correction * np.diag(np.linalg.inv(information)), 1e-6)


@pytest.mark.slow
def test_fits_the_published_moments_better_than_the_published_estimates(published_fit):
    fit = published_fit
    assert fit.converged and fit.objective < 0.9 * fit.objective_at_published
    assert fit.objective == pytest.approx((fit.fit["gap_in_se"] ** 2).sum())
    tied = investment.tied_shock_sd(0.617, fit.params["measurement_sd"], 0.885)
    assert fit.params["shock_sd"] == pytest.approx(float(tied))
    assert "j_statistic" not in fit.diagnostics
    assert any("The data reject the model" in text for text in fit.warnings)


@pytest.mark.slow
def test_the_command_and_its_saved_fit(published_fit, cli_json, tmp_path, count_traces):
    start = [f"--start={name}={value}" for name, value in published_fit.params[:9].items()]
    with count_traces() as traces:
        printed = cli_json(
            "investment", "fit", "--published", "--starts=1", *start, "--out", tmp_path
        )
    assert traces == []
    assert printed["converged"] and list(printed["params"]) == list(printed["se"]) == ESTIMATED
    assert printed["objective"] == pytest.approx(published_fit.objective, rel=1e-3)
    assert printed["objective_at_published"] == published_fit.objective_at_published
    assert (tmp_path / "report.html").read_text().count("<svg") == 4
    assert infrajax.load(tmp_path).losses.by_type.shape == published_fit.losses.by_type.shape
    again = cli_json("investment", "losses", tmp_path)
    assert again["se"] == pytest.approx(printed["losses"]["se"])


@pytest.mark.slow
def test_sensitivity_predicts_a_refit_with_a_tied_shock(panel, count_traces, published_fit):
    table = investment.panel_moments(panel, trim=False).table
    table["value"] = investment.moments().params.reindex(table.index).fillna(0.6)
    table.loc["residual_variance", "value"] = 0.617
    options = {"parameters": ALL_BUT_TWO, "shock": "tied", "starts": 1, "firms": 3600}
    with count_traces() as traces:
        fit = investment.fit(table.reset_index(), drop=["skew_sales_growth"], **options)
    assert traces == []
    assert fit.imposed == ALL_BUT_TWO and len(fit.fit) == 18
    table.loc["residual_variance", "value"] += 0.01
    moved = investment.fit(table.reset_index(), drop=["skew_sales_growth"], **options)
    predicted = 0.01 * fit.sensitivity["residual_variance"]
    # In σ two effects of 0.026 nearly cancel: the variance's own, and that through the noise.
    np.testing.assert_allclose(moved.params - fit.params, predicted, rtol=0.05, atol=2e-4)


@pytest.mark.slow
def test_the_figures_set_the_data_beside_the_model(from_afar, published_fit):
    fit = from_afar[1]
    rates = fit.shapes.query("x == 'investment_rate' and y == 'share'")
    inaction = rates.query("low < 0 < high").iloc[0]
    assert inaction["data"] >= fit.data.params["share_inaction"] and rates["data"].sum() > 0.97
    np.testing.assert_allclose(rates["model"], rates["data"], atol=0.02)
    relations = fit.shapes.query("y != 'share'").dropna()
    np.testing.assert_allclose(relations["model"], relations["data"], atol=0.06)
    assert len(fit.plot_shapes().axes) == 6
    with pytest.raises(InputError, match="need a panel of firms"):
        published_fit.plot_shapes()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"parameters": {"measurement_sd": 0.6}}, "Equation 20 has no solution"),
        ({"start": {"measurement_sd": 0.6}}, "Keep it below 0.574"),
        ({"parameters": {"shock_sd": 0.5}, "shock": "tied"}, "both imposed and tied"),
        ({"start": {"depreciation": 0.1}}, "name it in 'free'"),
        ({"start": {"quadratic_cost": 3}, "bounds": {"quadratic_cost": (0, 2)}}, "its bounds"),
        ({"bounds": {"resale_loss": (-1, None)}}, r"Give a value in \[0, 1\]"),
        ({"weighting": "optimal"}, "only their standard errors"),
        ({"weighting": np.ones((19, 19))}, "The weight matrix is singular"),
        ({"drop": ["share_spike"]}, "Did you mean 'share_spikes'"),
        ({"drop": investment.MOMENTS[5:]}, "5 moments for 9 parameters"),
        ({"extra": {"mine": len}}, "The data have no moment mine"),
        ({"by": "region"}, "splits a panel"),
        ({"id": "firm"}, "already computed"),
        ({"firms": 100}, "firms cannot apply"),
        ({"starts": 0}, "'starts' is 0"),
    ],
)
def test_bad_settings_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        investment.fit(published=True, **options)


@pytest.mark.slow
def test_a_singular_weight_matrix_is_refused_and_never_replaced(panel):
    never_sells = panel.assign(investment=panel["investment"].abs())
    with pytest.raises(InputError, match="singular.* share_disinvestment.*'drop'"):
        investment.fit(never_sells)
    with pytest.raises(InputError, match="Where 'type' is 1: .*singular"):
        investment.fit(panel, by="type")
    with pytest.raises(InputError, match="Did you mean 'starts'"):
        investment.fit(panel, strats=2)


@pytest.mark.parametrize(
    ("words", "code", "message"),
    [
        ("fit", 2, "Give either a panel"),
        ("fit --published --bound fixed_cost=1", 2, "NAME=LOW:HIGH"),
        ("fit --published --plants some", 2, "Cannot read --plants"),
        ("fit --published --no-trim", 2, "trim cannot apply"),
        ("describe firms.csv --trim sales_growth=-1:1 --no-trim", 2, "contradict"),
        ("moments --grid 56", 2, "two whole numbers"),
        ("moments --sample smal", 2, "Did you mean 'small'"),
    ],
)
def test_commands_fail_plainly(cli, words, code, message):
    outcome = cli("investment", *words.split())
    assert (outcome.exit_code, outcome.stdout) == (code, "") and message in outcome.stderr


@pytest.mark.slow
def test_a_cost_without_its_moments_is_named_and_the_loss_is_a_share(published_fit):
    imposed = published_fit.params[:9].drop(["quadratic_cost", "resale_loss"]).to_dict()
    with pytest.warns(IdentificationWarning, match="No matched moment identifies resale_loss"):
        drop = ["share_inaction", "share_disinvestment"]
        result = investment.fit(published=True, drop=drop, parameters=imposed, starts=1)
    assert result.diagnostics["unidentified"] == ["resale_loss"]
    lost = result.losses.shares.loc["output_lost"]
    assert lost["estimate"] == pytest.approx(1 - np.exp(result.losses.params["output"]))
    assert 0 < lost["lower"] < lost["estimate"] < lost["upper"] < 1
    assert f"{lost['estimate']:.1%}" in result.summary() and "log points" not in result.summary()
