import equinox as eqx
import jax
import numpy as np
import pandas as pd
import pytest

import infrajax
from infrajax import productivity
from infrajax.errors import DataWarning, InferenceWarning, InputError
from infrajax.productivity.infrastructure.inputs.regions import Regions
from infrajax.productivity.infrastructure.inputs.settings import Settings
from infrajax.productivity.infrastructure.inputs.spillovers import great_circles, spillover_weights

pytestmark = pytest.mark.filterwarnings("ignore::infrajax.errors.InfrajaxWarning")


def distance_from(truth, result):
    return (result.average_rate - truth["rate"].mean()) / result.se["average_rate"]


@pytest.mark.slow
def test_the_true_return_is_recovered_and_omitting_the_shock_inflates_it(economy, returns):
    assert abs(distance_from(economy.truth, returns)) < 3
    assert economy.truth["rate"].between(returns.returns["lower"], returns.returns["upper"]).all()
    naive = productivity.returns(economy.firms, economy.regions, method="share", shock="none")
    assert naive.average_rate > returns.confint().loc["average_rate", "upper"]


@pytest.mark.slow
def test_year_effects_take_out_what_is_common_to_all_firms(economy):
    def elasticity(firms, **options):
        result = productivity.returns(firms, economy.regions, method="share", **options)
        return result.params["median_elasticity"]

    shift = 0.2 * np.sin(economy.firms["year"])
    moved = economy.firms.assign(**{k: economy.firms[k] + shift for k in ("output", "materials")})
    assert elasticity(moved) == pytest.approx(elasticity(economy.firms, year_effects=True), 1e-6)


@pytest.mark.slow
def test_the_aggregates_interval_is_from_all_its_draws(economy):
    result = productivity.returns(economy.firms, economy.regions, method="share", bootstrap=60)
    assert result.draws["average_rate"].count() == 60 - result.diagnostics["bootstrap_failed"]
    np.testing.assert_allclose(result.confint(), result.draws.quantile([0.025, 0.975]).T)


@pytest.mark.slow
def test_rates_and_errors_match_the_equations_written_out(economy, obvious):
    """The errors are checked against leaving each region out of both industries in turn."""
    regions = economy.regions[economy.regions["region"] <= "R06"].copy()
    firms = economy.firms.copy()
    firms["region"] = [f"R0{code % 6 + 1}" for code in firms["region"].cat.codes]
    firms["value_added"] += 0.1 * firms["industry"] * firms["output"]
    with pytest.warns(InferenceWarning, match="only 6 regions"):
        result = productivity.returns(firms, regions, method="share")

    per_worker = np.log(regions["gdp"] / regions["employment"]).to_numpy().reshape(6, 10)
    trends = [np.polyval(np.polyfit(range(10), row, 1), range(10)) for row in per_worker]
    regions["v"] = (per_worker - trends).ravel()
    regions["g"] = np.log(regions.groupby("region")["infrastructure"].shift())
    firms = firms.merge(regions[["region", "year", "v", "g"]])
    totals = regions.groupby("year")[["gdp", "infrastructure"]].sum()

    def rates(region, step):
        rows = []
        for industry, own in firms.groupby("industry"):
            weights, share = 1 + step * (own["region"] == region).to_numpy(), own["materials_share"]
            noise = np.average(share, weights=weights) - share
            materials = np.exp(noise + share).iloc[0] / np.average(np.exp(noise), weights=weights)
            signal = (own["output"] - noise - materials * own["materials"]).to_numpy()
            terms, (g, v) = own[["labour", "capital"]].to_numpy(), own[["g", "v"]].to_numpy().T
            instruments = np.c_[obvious.lag(own, own["labour"]), own["capital"]]
            process = lambda x, g=g, v=v: np.c_[g, g * x, v, np.vander(x, 5)]  # noqa: E731
            _, slopes, lagged = obvious.second_stage(
                own, signal, terms, instruments, process, [0.3, 0.12], weights
            )
            own = own.assign(e=(slopes[0] + slopes[1] * lagged) * (1 + 0.1 * industry)).dropna(
                subset="e"
            )
            for year, cell in own.groupby("year"):
                mean = np.average(cell["e"], weights=np.exp(cell["output"]))
                rows.append((year, mean, np.exp(cell["value_added"]).sum()))
        table = pd.DataFrame(rows, columns=["year", "e", "z"]).set_index("year")
        elasticity = (table["e"] * table["z"]).groupby("year").sum() / table["z"].groupby(
            "year"
        ).sum()
        return (elasticity * totals["gdp"] / totals["infrastructure"].shift()).dropna().to_numpy()

    np.testing.assert_allclose(result.returns["rate"], rates("", 0), rtol=1e-6)
    left_out = np.array([rates(region, -1) for region in regions["region"].unique()]) - rates("", 0)
    np.testing.assert_allclose(
        result.returns["se"], np.sqrt(5 / 6 * (left_out**2).sum(0)), rtol=0.03
    )


@pytest.mark.slow
def test_the_rate_of_return_matches_the_public_function_and_finite_differences(economy, returns):
    model, parameters = productivity.load_model(economy.firms, economy.regions, method="share")

    def rates(step):
        moved = jax.tree.map(lambda leaf: leaf + step / 10, parameters)
        output = model.industries[1].output * (1 + step)
        data = eqx.tree_at(lambda old: old.industries[1].output, model, output)
        return productivity.rate_of_return(data, moved)

    below, found, above = jax.jit(jax.vmap(rates))(np.array([-1e-5, 0, 1e-5]))
    np.testing.assert_allclose(found, returns.returns["rate"], rtol=1e-10)
    slope = jax.jit(jax.grad(lambda step: rates(step).mean()))(0.0)
    assert float(slope) == pytest.approx(float((above - below).mean()) / 2e-5, rel=1e-6)


def test_percentiles_and_the_median_are_those_of_the_firms(returns):
    firms = returns.firms
    assert returns.median_elasticity == pytest.approx(firms["elasticity"].median())
    for industry, own in firms.groupby("industry", observed=True):
        expected = own["elasticity"].quantile([0.25, 0.5, 0.75])
        np.testing.assert_allclose(np.sort(returns.percentiles.loc[industry, "estimate"]), expected)


def test_the_aggregate_regression_matches_pyfixest(economy):
    import pyfixest

    regions = economy.regions.assign(
        infrastructure_stock=economy.regions.groupby("region")["infrastructure"].cumsum()
    )
    table = productivity.returns(economy.firms, regions, method="share").traditional
    formula = (
        "np.log(gdp) ~ np.log(employment) + np.log(capital) + np.log(infrastructure_stock) | region"
    )
    peer = pyfixest.feols(formula, regions, vcov={"CRV1": "region"}, context={"np": np})
    np.testing.assert_allclose(
        table[["estimate", "se"]][:3], np.c_[peer.coef(), peer.se()], rtol=1e-6
    )
    totals = regions.groupby("year")[["gdp", "infrastructure_stock"]].sum()
    ratio = (totals["gdp"] / totals["infrastructure_stock"]).mean()
    assert table["estimate"].iloc[3] == pytest.approx(peer.coef().iloc[2] * ratio)


def test_spillover_weights_and_the_solow_residual():
    table = pd.DataFrame(
        {"region": [*"aabbcc"], "year": [1, 2] * 3, "infrastructure": 1, "employment": 1}
    )
    table = table.assign(
        gdp=np.exp([0, 1] * 3),
        capital=np.exp([0, 1] * 3),
        latitude=0,
        longitude=np.repeat([10, 20, 40], 2),
    )

    def read(**options):
        return Regions.read(Settings(None, table, **options), np.array([2]))

    expected = [[0, 3 / 4, 1 / 4], [2 / 3, 0, 1 / 3], [2 / 5, 3 / 5, 0]]
    pairs = pd.DataFrame({"from": [*"aab"], "to": [*"bcc"], "km": [1, 3, 2]})
    np.testing.assert_allclose(spillover_weights(read(spillovers="distance")), expected)
    np.testing.assert_allclose(
        spillover_weights(read(spillovers="travel-cost", travel_costs=pairs)), expected
    )
    alone = read(spillovers="neighbours", neighbours={"a": ["b"], "b": ["a"], "c": []})
    np.testing.assert_allclose(spillover_weights(alone), [[0, 1, 0], [1, 0, 0], [0, 0, 0]])
    with pytest.raises(InputError, match="missing from b to c"):
        spillover_weights(read(spillovers="distance", distances=pairs[:2]))
    assert great_circles(np.array([0, 90]), np.array([0, 0]))[0, 1] == pytest.approx(
        10007.5, abs=0.1
    )
    shock = read(shock="solow", parameters={"labour_share": 0.6}).shock(np.ones((3, 2), bool))
    np.testing.assert_allclose(shock, [[-0.3, 0.3]] * 3)


@pytest.mark.slow
def test_mechanisms(economy, returns):
    import pyfixest

    firms = economy.firms.assign(
        **{"a $ trait": 2 * returns.firms["elasticity"] + economy.firms["age"]}
    )
    result = productivity.mechanisms(returns, firms.iloc[::-1], ["a $ trait", "age", "state_owned"])
    np.testing.assert_allclose(result.traits["estimate"], [0.5, -0.5, 0], atol=1e-4)
    assert (result.exit.loc[1, "upper"] < 0).all()
    assert result.regressions.at[("exit", 3), "n_obs"] == (firms["year"] < 2007).sum()
    assert result.regressions.at[("exit", 3), "mean"] == pytest.approx(0.1, abs=0.01)

    rows = returns.firms.assign(solow=returns.firms["productivity"] + returns.firms["noise"])
    market = rows.assign(revenue=np.exp(rows["output"])).groupby(
        ["industry", "year"], observed=True
    )
    rows["share"] = rows["output"] - np.log(market["revenue"].transform("sum"))
    rows["high"] = rows["infrastructure"] * (rows["solow"] > market["solow"].transform("median"))
    earlier = rows.assign(year=rows["year"] + 1).drop(columns="share")
    joined = earlier.merge(rows[["id", "year", "share"]]).astype({"industry": int})
    peer = pyfixest.feols(
        "share ~ solow + capital + infrastructure + high | industry + year", joined
    )
    np.testing.assert_allclose(result.market_share.loc[3, "estimate"], peer.coef(), rtol=1e-6)


@pytest.mark.slow
def test_movers_are_named_and_a_panel_with_no_exit_says_so():
    economy = productivity.simulate_economy((1000, 800), parameters={"exit_rate": 0})
    firms = economy.firms.copy()
    firms.loc[5, "region"] = "R02" if firms.at[5, "region"] == "R01" else "R01"
    with pytest.warns(DataWarning, match="move between regions: 1 "):
        result = productivity.returns(
            firms.drop(columns="value_added"), economy.regions, method="share"
        )
    assert any("no 'value_added'" in text for text in result.notes)
    found = productivity.mechanisms(result)
    assert found.exit is None and "no exit" in found.summary()
    stayers = productivity.returns(firms, economy.regions, method="share", leave_out="movers")
    assert stayers.dropped["row"].tolist() == list(range(10))


@pytest.mark.slow
def test_the_commands(cli, cli_json, economy, returns, tmp_path):
    files = [tmp_path / "firms.csv", tmp_path / "regions.csv"]
    economy.firms.to_csv(files[0], index=False)
    economy.regions.to_csv(files[1], index=False)
    answer = cli_json(
        "productivity", "returns", *files, "--method", "share", "--out", tmp_path / "a"
    )
    assert answer["converged"]
    assert answer["median_elasticity"] == pytest.approx(returns.median_elasticity)
    yearly = pd.DataFrame(answer["returns"]).set_index("year")[["elasticity", "rate"]]
    np.testing.assert_allclose(yearly, returns.returns[["elasticity", "rate"]])
    found = cli_json(
        "productivity",
        "mechanisms",
        tmp_path / "a",
        "--firms",
        files[0],
        "--traits",
        "age",
        "--out",
        tmp_path / "b",
    )
    assert found["traits"][0]["variable"] == "age" and len(found["exit"]) == 9
    assert infrajax.load(tmp_path / "b").exit.shape[0] == 9
    table = cli_json("productivity", "robustness", *files, "--method", "share", "--variants", "11")
    assert len(table["variants"]) == 8 and len(table["yearly"]) == 36


def _change(table, rows, column, value):
    table = table.astype({"region": str})
    table.loc[rows, column] = value
    return table


@pytest.mark.parametrize(
    ("firms", "regions", "options", "message"),
    [
        (
            lambda x: _change(x, [0, 1], "region", "R 07"),
            None,
            {},
            r"'R 07' \(2 rows; nearest: 'R07'",
        ),
        (None, lambda x: x.drop(index=13), {}, "missing 'infrastructure' for R02 in 2001"),
        (None, lambda x: _change(x, 3, "infrastructure", 0), {}, "row 3.*negative for R01 in 2001"),
        (None, lambda x: _change(x, 4, "employment", np.nan), {}, "missing 'employment' for R01"),
        (None, lambda x: x.assign(infrastructure=x["year"]), {}, "too little regional variation"),
        (lambda x: x[x["region"] == "R01"], None, {}, "lie in 1 region"),
        (None, lambda x: x.assign(year=x["year"] - 1900), {}, "the same years"),
        (lambda x: x.drop(columns="markup"), None, {"model": "quantity"}, "needs markups"),
        (None, lambda x: x.drop(columns="capital"), {"shock": "solow"}, "private capital"),
        (None, None, {"parameters": {"markup": 0.9}}, "between 1 and inf"),
        (None, None, {"spillover": "distance"}, "Did you mean 'spillovers'"),
        (None, None, {"trend_years": (2000, 2007)}, "leaves out 1999"),
    ],
)
def test_bad_input_is_named(economy, firms, regions, options, message):
    tables = [
        change(table) if change else table
        for change, table in ((firms, economy.firms), (regions, economy.regions))
    ]
    with pytest.raises(InputError, match=message):
        productivity.returns(*tables, **options)
