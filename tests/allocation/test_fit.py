"""The public function: verdicts, stocks, bad input, saving and the command line."""

import jax
import numpy as np
import pandas as pd
import pytest

import infrajax
from infrajax import allocation, estimation
from infrajax.allocation.demo import grid_neighbours
from infrajax.errors import BoundWarning, DataWarning, InputError, ModelWarning

pytestmark = pytest.mark.filterwarnings("ignore::infrajax.InfrajaxWarning")
FLOWS = {"public": "public_investment", "private": "private_investment", "investment": True}


@pytest.fixture(scope="module")
def balanced():
    return allocation.simulate()


def changed(data, row, **values):
    return data.assign(
        **{name: data[name].mask(data.index == row, x) for name, x in values.items()}
    )


@pytest.mark.slow
def test_verdicts_follow_their_bands_and_totals_add_up(comparison, panel):
    gdp = panel.set_index(["id", "year"])["gdp"].rename_axis(["region", "year"])
    for model in ("cobb-douglas", "varying"):
        result = comparison.fits[model, "acf", "both"]
        table = result.efficiency.dropna(subset="efficiency")
        assert len(result.efficiency) == len(panel) and table["verdict"].nunique() == 3
        assert ((table["verdict"] == "too little") == (table["efficiency_lower"] > 1)).all()
        assert ((table["verdict"] == "too much") == (table["efficiency_upper"] < 1)).all()
        ratio = table["public_elasticity"] / table["private_elasticity"]
        np.testing.assert_allclose(table["efficiency"], ratio / table["ratio"])
        assert table["gain"].between(table["gain_lower"], table["gain_upper"]).all()
        best = (gdp * (1 + result.efficiency["gain"])).groupby("year").sum()
        np.testing.assert_allclose(result.gains().loc["All"], best / gdp.groupby("year").sum() - 1)


@pytest.mark.slow
def test_with_flat_curves_the_best_split_is_the_formulas(panel, pairs):
    result = allocation.fit(panel, model="varying", bandwidth=1e4, neighbours=pairs)
    table = result.efficiency
    np.testing.assert_allclose(table["curve_gain"], table["gain"], atol=1e-4)
    np.testing.assert_allclose(table["best_ratio"], table["efficiency"] * table["ratio"], rtol=1e-3)


@pytest.mark.slow
def test_order_labels_and_units_change_nothing(comparison, panel, pairs):
    shuffled = panel.sample(frac=1, random_state=0)
    shuffled = shuffled.assign(id=shuffled["id"].map("r{}".format), gdp=1e6 * shuffled["gdp"])
    matrix = pd.crosstab(*(pairs[name].map("r{}".format) for name in pairs))
    matrix = matrix.div(matrix.sum(axis=1), axis=0).iloc[::-1]
    result = allocation.fit(shuffled, proxy="consumption", neighbours=matrix, seed=5)
    first = comparison.fits["cobb-douglas", "acf", "both"]
    pd.testing.assert_frame_equal(result.tidy(), first.tidy(), rtol=1e-6)
    assert result.lm_test == pytest.approx(first.lm_test)


def test_a_price_moves_the_verdict_and_not_the_elasticities(balanced):
    plain, dear = allocation.fit(balanced), allocation.fit(balanced.assign(p=2.0), price="p")
    np.testing.assert_allclose(dear.efficiency["efficiency"], plain.efficiency["efficiency"] / 2)
    same = allocation.fit(balanced, parameters={"price": 2})
    pd.testing.assert_frame_equal(same.efficiency, dear.efficiency)


def test_stocks_are_rebuilt_from_investment_at_its_price(balanced):
    price = 1.02 ** (balanced["year"] - 2001)
    data = balanced.assign(p=price, private_investment=balanced["private_investment"] / price)
    result = allocation.fit(data, **FLOWS, price="p", first_stocks=("public", "private"))
    stocks = ["public", "private"]
    np.testing.assert_allclose(result.panel[stocks].sort_index(), balanced[stocks])


def test_the_bootstrap_agrees_with_the_sandwich_and_follows_its_seed(balanced):
    first, again = (allocation.fit(balanced, bootstrap=300, seed=3) for _ in range(2))
    np.testing.assert_allclose(first.se, allocation.fit(balanced).se, rtol=0.15)
    assert first.se.equals(again.se) and first.diagnostics["bootstrap_failed"] == 0


def test_copies_of_a_region_in_one_cluster_add_no_precision(balanced):
    half = balanced.query("id <= 15")
    doubled = pd.concat([half, half.assign(id=half["id"] + 15)]).assign(pair=lambda d: d["id"] % 15)
    apart, together = allocation.fit(doubled), allocation.fit(doubled, cluster="pair")
    np.testing.assert_allclose(together.se / apart.se, np.sqrt(2 * (15 / 14) / (30 / 29)))


@pytest.mark.slow
def test_the_lm_test_finds_shared_shocks_and_says_what_it_used(comparison, balanced, pairs):
    unbalanced = comparison.fits["cobb-douglas", "direct", "both"]
    assert any("26 regions from 2002 to 2020" in text for text in unbalanced.notes)
    assert unbalanced.lm_test["decided_by"] == "LM2" and unbalanced.lm_test["LM1"] < 0
    assert comparison.fits["cobb-douglas", "direct", "year"].lm_test["decided_by"] == "joint"
    shocks = np.random.default_rng(0).normal(0, 0.02, (5, 20)).cumsum(axis=1).repeat(6, axis=0)
    data = balanced.assign(gdp=balanced["gdp"] * np.exp(shocks.ravel()))
    result = allocation.fit(data, neighbours=pairs, spillovers="none")
    assert result.lm_test["rejected"] and list(result.params.index) == ["public", "private"]


def test_rows_left_out_are_accounted_for(balanced):
    data = changed(changed(changed(balanced, 5, gdp=0.0), 30, labour=np.nan), 41, gdp=np.nan)
    with pytest.warns(DataWarning) as caught:
        result = allocation.fit(data)
    assert "'gdp' is zero (1 in 2006)" in str(caught[0].message)
    assert "3 gaps in years" in str(caught[1].message)
    assert result.dropped.set_index("row")["reason"].to_dict() == {
        5: "'gdp' is zero",
        30: "'labour' is missing",
        40: "not in 2 consecutive years of data",
        41: "'gdp' is missing",
    }
    assert result.n_obs == 30 * 19 - 6


@pytest.mark.slow
def test_thin_windows_and_a_bandwidth_on_its_bound_are_warned_of(balanced, pairs):
    remote = balanced.assign(public=balanced["public"] * np.where(balanced["id"] == 3, 20, 1))
    with pytest.warns(DataWarning, match="kernel window holds too few"):
        result = allocation.fit(remote, model="varying", bandwidth=0.4, neighbours=pairs)
    assert result.efficiency.loc[3, "efficiency"].isna().all()
    assert (result.efficiency.loc[3, "verdict"] == "cannot tell").all()
    with pytest.raises(InputError, match="too narrow"):
        allocation.fit(balanced, model="varying", bandwidth=0.001, neighbours=pairs)
    with pytest.warns(BoundWarning, match="upper bound"):
        allocation.fit(allocation.simulate(seed=1), model="varying", neighbours=pairs)


def test_a_negative_elasticity_gives_no_gain():
    with pytest.warns(ModelWarning, match="elasticity of infrastructure is -"):
        result = allocation.fit(allocation.simulate(parameters={"public": -0.1}))
    assert result.efficiency["gain"].isna().all() and result.national["gain"].isna().all()
    assert "National gain" not in result.to_html()


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (None, {"method": "acf"}, "ACF needs a proxy"),
        (None, {"gdp": "gpd"}, "Did you mean 'gdp'"),
        (None, {"private": "public"}, "given as public and private"),
        (None, {"model": "varing"}, "Did you mean 'varying'"),
        (None, {"bandwidth": 0.2}, "Only the varying model"),
        (None, {"model": "varying", "bandwidth": -1}, "positive number"),
        (None, {"parameters": {"prise": 2}}, "Did you mean 'price'"),
        (None, {"parameters": {"public_depreciation": 0.1}}, "no effect on stocks"),
        (None, FLOWS | {"parameters": {"public_depreciation": 8}}, "fraction between"),
        (None, {"first_stocks": ["public", "private"]}, "built from investment"),
        (None, {"cluster": "year"}, "changes within a region"),
        (None, {"neighbours": pd.DataFrame({"a": ["x"], "b": ["y"]})}, "does not list"),
        (lambda d: changed(d, 7, public=-1.0), {}, r"row 7: 'public' is negative \(1 in 2008\)"),
        (lambda d: d.assign(year=5 * d["year"] - 8100), {}, "No region has 2 consecutive years"),
        (lambda d: d.drop(index=9), FLOWS, r"resumes after a gap in years \(1 in 2011\)"),
        (lambda d: changed(d, 3, public_investment=-1e3), FLOWS, "stock .* is not positive"),
        (lambda d: pd.concat([d, d[:1]]), {}, "duplicate"),
        (lambda d: d.assign(private=3 * d["public"]), {}, "collinear"),
        (lambda d: d.assign(public=d["labour"]), {}, "'public' does not vary"),
        (lambda d: d.assign(gdp=d["gdp"].where(d["id"] < 3)), {}, "Only 2 regions"),
        (lambda d: d.assign(gdp=d["gdp"].where(d["year"] < 2003)), {}, "too few"),
    ],
)
def test_bad_input_is_named(balanced, change, options, message):
    with pytest.raises(InputError, match=message):
        allocation.fit(change(balanced) if change else balanced, **options)


def test_logs_in_place_of_levels_are_warned_of(balanced):
    logs = {name: np.log(1e4 * balanced[name]) for name in ("gdp", "public", "private")}
    with pytest.warns(DataWarning, match="as logs would be"):
        allocation.fit(balanced.assign(**logs))


@pytest.mark.slow
def test_a_similar_panel_and_other_effects_cause_no_trace(panel, pairs, count_traces):
    for model in ("cobb-douglas", "varying"):
        allocation.fit(panel, proxy="consumption", neighbours=pairs, model=model)
    pairs = grid_neighbours(4, 8)
    data = allocation.simulate(32, 18, seed=9)
    with count_traces() as traces:
        for model in ("cobb-douglas", "varying"):
            allocation.fit(
                data, proxy="consumption", neighbours=pairs, model=model, fixed_effects="year"
            )
    assert len(traces) <= 1, traces  # the LM test's, whose panel is not padded


def test_single_precision_comes_close(balanced):
    single, double = (allocation.fit(balanced, precision=bits) for bits in (32, 64))
    np.testing.assert_allclose(single.params, double.params, atol=1e-5)
    np.testing.assert_allclose(single.se, double.se, rtol=1e-3)


@pytest.mark.slow
def test_a_model_function_has_right_second_derivatives(balanced):
    gdp, public, private, labour = (
        balanced[name].to_numpy().reshape(30, 20)[:8, :8]
        for name in ("gdp", "public", "private", "labour")
    )

    def elasticity(power):
        growth = allocation.growth_rates(gdp, public + power * private, private, labour)
        return allocation.varying_coefficients(growth, 0.7, np.ones(1)).elasticities[0, 0]

    both = jax.jit(lambda x: jax.jvp(jax.value_and_grad(elasticity), (x,), (1.0,)))
    (_, slope), (_, bend) = both(0.1)
    expected = (np.array(both(0.1001)[0]) - np.array(both(0.0999)[0])) / 2e-4
    np.testing.assert_allclose([slope, bend], expected, rtol=1e-4)


@pytest.mark.slow
def test_tables_2_and_3_survive_saving_and_make_reports(comparison, tmp_path):
    comparison.write(tmp_path)
    loaded = infrajax.load(tmp_path)
    assert loaded.summary() == comparison.summary() and len(loaded.fits) == 12
    table, last = loaded.table("varying"), loaded.fits["varying", "acf", "both"]
    assert table.shape == (13, 6) and table.loc["public", "ACF, both"] == last.params["public"]
    assert (tmp_path / "tables.tex").read_text().count("LM statistic") == 2
    assert last.to_html().count("<svg") == 4
    assert len(last.plot(regions=[3, 7]).axes) == 2
    share = estimation.derive(lambda b: b["public"] + b["private"], last)
    assert share.se.iloc[0] == pytest.approx(np.sqrt(last.cov.iloc[:2, :2].sum().sum()))


def test_one_failed_fit_does_not_lose_the_others(panel, pairs):
    result = allocation.compare(panel, neighbours=pairs, bandwidth=1e-4)
    assert [key[:2] for key in result.fits] == [("cobb-douglas", "direct")] * 3
    assert sum("too narrow" in text for text in result.warnings) == 3
    with pytest.raises(InputError, match="Did you mean 'proxy'"):
        allocation.compare(panel, proxi="consumption")


@pytest.mark.slow
def test_the_commands(cli, cli_json, comparison, panel, pairs, tmp_path):
    panel.rename(columns={"id": "province"}).to_csv(tmp_path / "panel.csv", index=False)
    pairs.to_csv(tmp_path / "pairs.csv", index=False)
    words = tmp_path / "panel.csv", "--id", "province", "--neighbours", tmp_path / "pairs.csv"
    output = cli_json("allocation", "fit", *words, "--proxy", "consumption", "--model", "varying")
    expected = comparison.fits["varying", "acf", "both"]
    assert output["converged"] and output["n_obs"] == expected.n_obs
    assert output["se"] == pytest.approx(expected.se.to_dict(), rel=1e-5)
    assert len(cli_json("allocation", "compare", *words, "--bandwidth", 1)["fits"]) == 6
    refused = cli("allocation", "fit", *words, "--method", "acf")
    assert refused.exit_code == 2 and "needs a proxy" in refused.stderr


def test_countries_with_their_blanks_and_zeros(reference_data):
    names = {"gdp": "GDP_rppp", "public": "kgov_rppp", "private": "kpriv_rppp", "labour": "emp"}
    path = reference_data / "countries" / "panel.csv"
    result = allocation.fit(path, id="isocode", **names)
    assert (result.confint()["lower"] > 0).all() and result.params.sum() < 1
    zeros = pd.read_csv(path).query("kgov_rppp == 0 and GDP_rppp > 0 and emp > 0")
    assert (result.dropped["reason"] == "'kgov_rppp' is zero").sum() == len(zeros) > 0
