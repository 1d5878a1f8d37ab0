from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import least_squares

import infrajax
from infrajax import InputError, innovation
from infrajax.errors import InferenceWarning
from infrajax.innovation.inputs.reading import read_sample
from infrajax.innovation.model.revenue import estimate_productivity
from infrajax.innovation.solving.presets import load_preset
from infrajax.options.innovation import FitOptions
from infrajax.runtime.precision import computation

# These depend on where productivity's zero is put.
NORMALISED = ("drift", "persistence", "quadratic", "revenue_intercept")


def test_the_pipeline_recovers_a_simulated_panel(fitted, panel, truth):
    assert not fitted.warnings
    for industry in fitted.industries:
        with computation():
            values = load_preset(industry, truth, ownership=True).known
        for stem, value in values.items():
            name = stem if stem in fitted.cov else f"{stem}[{industry}]"
            if name in fitted.cov and stem not in NORMALISED:
                assert abs(fitted.params[name] - value) < 3.5 * fitted.se[name], name
        assert fitted.tidy().loc[f"maintenance_cost[{industry}]", "t"] > 5
    both = fitted.firms.merge(panel, on=["id", "year", "industry"]).groupby("industry")
    assert all(own["productivity_x"].corr(own["productivity_y"]) > 0.99 for _, own in both)
    shares = fitted.model_fit()
    np.testing.assert_allclose(shares["model"], shares["data"], atol=0.015)


@pytest.mark.slow
def test_equation_16_by_curvature_equals_plain_least_squares(panel):
    """One industry, no outcomes or age, a quadratic: every year effect is a free parameter."""
    data = panel[panel["industry"] == "equipment"]
    sample = read_sample(FitOptions(data, degree=2, year_effects="curvature"))
    stage = jax.jit(estimate_productivity)(np.ones(sample.n_clusters), sample.records)
    ours = dict(zip(sample.layout.names(), np.asarray(stage.vectors[0]), strict=False))

    revenue, materials, capital = (
        np.log(data[name]).to_numpy().reshape(-1, 6) for name in ("revenue", "materials", "capital")
    )
    scale = 1 / (1 - (data["variable_cost"] / data["revenue"]).mean()) - 1
    invested = data["rd"].to_numpy().reshape(-1, 6)[:, :-1]

    def residuals(point):
        slope, linear, square, effect = point[:4]
        levels = np.r_[ours["materials_intercept"], ours["materials_intercept"] + point[4:8]]
        before = (materials[:, :-1] - levels) / scale + slope * capital[:, :-1]
        expected = linear * before + square * before**2 + effect * invested - slope * capital[:, 1:]
        return (revenue[:, 1:] - scale * expected - point[8:]).ravel()

    found = least_squares(
        residuals, np.r_[-0.03, 0.8, -0.1, np.zeros(10)], ftol=1e-15, xtol=1e-15
    ).x
    terms = ["capital_coefficient", "persistence", "quadratic", "effect"]
    terms += [f"materials_{year}" for year in range(2002, 2006)]
    np.testing.assert_allclose([ours[name] for name in terms], found[:8], atol=2e-6)
    assert ours["demand_elasticity"] == pytest.approx(scale + 1)


def test_the_errors_of_costs_carry_the_first_stage(fitted):
    names = ["effect", "maintenance_cost[equipment]"]
    assert fitted.cov.loc[*names] / fitted.se[names].prod() > 0.6


@pytest.mark.slow
def test_a_second_panel_compiles_nothing(panel, simulate_panel, options, count_traces):
    innovation.benefits(innovation.fit(panel, **options))
    other = simulate_panel(1).iloc[:-40]
    with count_traces() as traces:
        innovation.benefits(innovation.fit(other, **options, parameters={"discount": 0.95}))
    assert not traces


@pytest.mark.slow
def test_the_unit_of_money_scales_only_money(fitted, panel, options):
    amounts = ["revenue", "materials", "variable_cost"]
    logged = panel.assign(**np.log(1000 * panel[amounts]), capital=np.log(panel["capital"]))
    result = innovation.fit(logged.sample(frac=1, random_state=0), **options, logs=True)
    ratio = result.params / fitted.params
    np.testing.assert_allclose(ratio.filter(like="_cost"), 1000, rtol=1e-6)
    np.testing.assert_allclose(ratio.filter(like="effect"), 1, rtol=1e-6)


@pytest.mark.slow
def test_counts_and_spending_become_flags_with_a_note(fitted, panel, options):
    amounts = panel.assign(rd=panel["rd"] * panel["revenue"], utility=panel["utility"] * 3)
    result = innovation.fit(amounts, **options)
    pd.testing.assert_series_equal(result.params, fitted.params)
    assert "'rd' was read as spending" in result.summary()
    assert "'utility' was read as a count" in result.summary()


@pytest.mark.slow
def test_an_effect_that_rests_on_few_rows_is_named(panel, options):
    rare = panel["utility"].mask((panel["state_owned"] == 1) & (panel["id"] % 10 > 0), 0)
    with pytest.warns(InferenceWarning, match="'effect_utility_x_state_owned' rests on only"):
        innovation.fit(panel.assign(utility=rare), **options)


@pytest.mark.slow
def test_every_row_left_out_is_accounted_for(panel, options):
    data = panel.copy()
    data.loc[1, "capital"], data.loc[8, "materials"], data.loc[12, "industry"] = (
        0,
        np.nan,
        "machinery",
    )
    result = innovation.fit(data, **options, parameters={"demand_elasticity[machinery]": 5.4})
    assert sorted(result.dropped["row"]) == [0, 1, 8]
    assert result.n_obs == 12_000 - 4
    assert "1 of the firms change 'industry'" in result.summary()
    assert result.params["demand_elasticity[machinery]"] == pytest.approx(5.4)
    assert result.se.filter(like="elasticity").isna().tolist() == [False, True]


@pytest.mark.slow
def test_errors_of_benefits_are_the_delta_method(fitted):
    result = innovation.benefits(fitted)
    names = ["effect", "maintenance_cost[equipment]", "shock_sd"]

    def long_run(name, step):
        moved = {name: fitted.params[name] + step}
        return innovation.benefits(fitted, parameters=moved).params["long_run[equipment]"]

    slopes = np.array([(long_run(name, 1e-6) - long_run(name, -1e-6)) / 2e-6 for name in names])
    kept = fitted.cov.loc[names, names]
    only = innovation.benefits(replace(fitted, cov=kept))
    assert only.se["long_run[equipment]"] == pytest.approx(
        np.sqrt(slopes @ kept @ slopes), rel=1e-5
    )
    assert 0 < result.se["long_run[equipment]"] < result.params["long_run[equipment]"] / 4
    assert result.by_state()["share"].groupby("industry").sum().to_numpy() == pytest.approx(1)


@pytest.mark.slow
def test_the_headline_function_agrees_with_its_public_function(fitted):
    industry, grid, firms = innovation.load_model(fitted, industry="machinery")
    means, gains = innovation.investment_benefits(industry, grid, firms)
    assert gains.converged
    for name in ("short_run", "long_run", "cost_saving_money"):
        expected = innovation.benefits(fitted).params[f"{name}[machinery]"]
        assert float(means[name]) == pytest.approx(expected, rel=1e-9)
    own = fitted.firms.query("industry == 'machinery'")
    np.testing.assert_allclose(
        firms.productivity[firms.weights > 0], own["productivity"], atol=1e-12
    )
    with pytest.raises(InputError, match="one of equipment and machinery"):
        innovation.load_model(fitted)


@pytest.mark.slow
def test_the_commands_go_from_a_file_to_subsidies(fitted, panel, cli, cli_json, tmp_path):
    panel.to_csv(tmp_path / "firms.csv", index=False, sep=";", decimal=",")
    words = "--outcomes invention,utility --industry industry --age age --cost-shifters state_owned"
    words += " --productivity-shifters state_owned --points 30 --capital-points 5"
    fit = tmp_path / "fit"
    found = cli_json("innovation", "fit", tmp_path / "firms.csv", *words.split(), "--out", fit)
    assert found["params"] == pytest.approx(fitted.params.to_dict(), rel=1e-6)
    for verb in ("benefits", "subsidies"):
        outcome = cli("innovation", verb, fit, "--out", tmp_path / verb)
        assert outcome.exit_code == 0, outcome.stderr
        saved = infrajax.load(tmp_path / verb)
        assert saved.summary() in outcome.stdout
        assert np.isfinite(saved.se).all()
        assert "<svg" in (tmp_path / verb / "report.html").read_text(encoding="utf-8")
    assert "Give the result of" in cli("innovation", "benefits", tmp_path / "subsidies").stderr


def first_year_of(data, column):
    return data.groupby("id")[column].transform("first")


@pytest.mark.filterwarnings("ignore::infrajax.InfrajaxWarning")
@pytest.mark.parametrize(
    ("change", "extra", "message"),
    [
        ({"rd": lambda d: d.groupby("id")["rd"].cummin()}, {}, "ever starts 'rd'"),
        ({"rd": lambda d: d.groupby("id")["rd"].cummax()}, {}, "ever stops 'rd'"),
        ({"rd": lambda d: d["rd"] * (1 - d["state_owned"])}, {}, "with 'state_owned' = 1"),
        ({"rd": lambda d: d["rd"] + 1}, {}, "not 0 or 1: it holds 1 and 2"),
        ({"rd": lambda d: d["rd"].mask(d.index == 3, -9)}, {}, "row 3: 'rd' is negative"),
        ({"rd": lambda d: 1 - d["rd"]}, {}, "no firm has it"),
        ({"variable_cost": lambda d: 1.1 * d["revenue"]}, {}, "cost share of 1 or more"),
        ({"capital": lambda d: d["capital"] / 5000}, {}, "capital must exceed 1"),
        ({"age": lambda d: 2001 - first_year_of(d, "age")}, {}, "founding years"),
        ({"utility": lambda d: d["invention"]}, {}, "cannot tell apart effect_invention"),
        ({"year": lambda d: 2 * d["year"] - 2000}, {}, "two years running"),
        ({"year": lambda d: d["year"] + 9 * (d["id"] > 1200)}, {}, "share no year"),
        ({}, {"variable_cost": "wages"}, "give the demand elasticity"),
        ({}, {"parameters": {"discount": 1.02}}, "discount factor is 1.02"),
        ({}, {"cost_shifters": "age"}, "distinct values"),
        ({}, {"outcomes": ["utility", "utility"]}, "both be called"),
        ({}, {"logs": True}, "no logarithm"),
        ({}, {"degree": 4}, "Unknown degree"),
        ({}, {"points": 10**6}, "memory"),
    ],
)
def test_bad_data_and_settings_are_refused(panel, options, change, extra, message):
    with pytest.raises(InputError, match=message):
        innovation.fit(panel.assign(**change), **options | extra)


@pytest.mark.filterwarnings("ignore::infrajax.InfrajaxWarning")
@pytest.mark.parametrize(
    ("slope", "effect", "message"),
    [(1.15, 0.03, "explosive"), (0.8, -0.05, "no firm would invest")],
)
def test_a_process_that_the_model_cannot_use_is_refused(panel, options, slope, effect, message):
    shocks = np.random.default_rng(0).normal(0, 0.1, (2400, 6))
    moves = shocks + effect * panel.groupby("id")["rd"].shift(fill_value=0).to_numpy().reshape(
        -1, 6
    )
    productivity = moves @ np.triu(slope ** (np.arange(6) - np.arange(6)[:, None]))
    revenue = np.exp(3 + 4 * productivity.ravel())
    data = panel.assign(revenue=revenue, materials=revenue / 2, variable_cost=0.8 * revenue)
    with pytest.raises(InputError, match=message):
        innovation.fit(data, **options)


def test_activity_and_outcomes_are_described(fitted, panel):
    tables = fitted.description
    shares = tables["activity"].xs("invests", level="variable")["mean"]
    np.testing.assert_allclose(shares, panel.groupby("industry")["rd"].mean())
    counts = panel.groupby("year")[["invention", "utility"]].sum()
    np.testing.assert_array_equal(tables["outcomes_by_year"], counts)
    ever = panel.groupby(["industry", "id"])["rd"].any().groupby("industry").sum()
    np.testing.assert_array_equal(tables["firms_by_activity"]["invests"], ever)
    assert "it needs --employees" in fitted.to_html()
