import numpy as np
import pandas as pd
import pytest

import infrajax
from infrajax import productivity
from infrajax.errors import ConvergenceWarning, DataWarning, InputError

pytestmark = pytest.mark.filterwarnings("ignore::infrajax.errors.InfrajaxWarning")


def assert_recovers(result, truth, widest=0.03):
    """Within three standard errors, which are themselves small."""
    names = list(truth)
    assert (result.se[names] < widest).all()
    assert ((result.params[names] - pd.Series(truth)).abs() < 3 * result.se[names]).all()


def test_acf_chooses_the_true_root_and_lists_the_false_one(acf, panel, roles):
    assert_recovers(acf, {"labour": 0.6, "capital": 0.4})
    roots = acf.roots[acf.roots["solution"]]
    false = roots.index[(roots["labour"] - 1).abs() + roots["capital"].abs() < 0.1]
    assert len(false) and not roots.loc[false, "chosen"].any()
    assert productivity.fit(panel, **roles, root=int(false[0])).params["labour"] > 0.9
    assert np.corrcoef(acf.productivity, panel["productivity"])[0, 1] > 0.99


def test_analytic_errors_are_the_derivative_of_the_plain_estimator(panel, roles, obvious):
    frame = panel.assign(block=panel["id"] % 4)
    result = productivity.fit(frame, **roles, cluster="block")
    x = frame[["labour", "capital", "materials"]].to_numpy()
    columns = np.c_[
        np.ones(len(x)), x, *(x[:, a] * x[:, b] for a in range(3) for b in range(a + 1))
    ]
    instruments = np.c_[obvious.lag(frame, x[:, 0]), x[:, 1]]

    def estimate(weights):
        signal = columns @ obvious.least_squares(columns, frame["output"].to_numpy(), weights)
        process = lambda lagged: np.vander(lagged, 4, increasing=True)  # noqa: E731
        found = obvious.second_stage(
            frame, signal, x[:, :2], instruments, process, [0.6, 0.4], weights
        )
        return np.concatenate(found[:2])

    steps = [1e-4 * (frame["block"] == block).to_numpy() for block in range(4)]
    influence = np.array([(estimate(1 + step) - estimate(1 - step)) / 2e-4 for step in steps])
    errors = np.sqrt((influence**2).sum(axis=0) * 4 / 3 * (len(x) - 1) / (len(x) - 6))
    table = pd.concat([result.tidy(), result.process])
    np.testing.assert_allclose(table["estimate"], estimate(np.ones(len(x))), atol=1e-8)
    np.testing.assert_allclose(table["se"], errors, rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "proxy"), [("op", "investment"), ("lp", "materials"), ("wooldridge", "materials")]
)
def test_methods_that_find_labour_in_the_first_stage(roles, method, proxy):
    panel = productivity.simulate(design="olley-pakes", seed=2)
    result = productivity.fit(panel, **roles | {"method": method, "proxy": proxy})
    assert_recovers(result, {"labour": 0.6, "capital": 0.4})
    assert np.corrcoef(result.productivity, panel["productivity"])[0, 1] > 0.99
    assert (result.productivity - panel["productivity"]).mean() == pytest.approx(0, abs=0.1)
    if method == "wooldridge":
        assert result.diagnostics["j_p_value"] > 0.01


def test_least_squares_matches_pyfixest_and_is_biased(panel):
    import pyfixest

    frame = panel.assign(sector=panel["id"] % 7)
    result = productivity.fit(
        frame,
        output="output",
        free="labour",
        state="capital",
        method="ols",
        fixed_effects=["sector", "year"],
    )
    peer = pyfixest.feols(
        "output ~ labour + capital | sector + year",
        frame,
        vcov={"CRV1": "id"},
        ssc=pyfixest.ssc(k_fixef="none"),
    )
    np.testing.assert_allclose(result.params, peer.coef(), rtol=1e-7)
    np.testing.assert_allclose(result.se, peer.se(), rtol=1e-6)
    assert result.params["labour"] > 0.8
    explained = frame[["labour", "capital"]] @ result.params
    np.testing.assert_allclose(result.productivity, frame["output"] - explained, atol=1e-10)


@pytest.mark.slow
def test_the_share_estimator_with_a_fixed_coefficient(roles):
    panel = productivity.simulate(design="gross-output")
    result = productivity.fit(panel, **roles, method="share", parameters={"labour": 0.3})
    assert_recovers(result, {"capital": 0.15, "materials": 0.5})
    assert (result.params["labour"], result.se["labour"]) == (0.3, 0)
    np.testing.assert_allclose(result.returns_to_scale, result.params.sum())
    assert (result.productivity - panel["productivity"]).abs().max() < 0.1


@pytest.mark.slow
def test_gnr_recovers_elasticities_that_vary_across_firms():
    generator, (firms, years) = np.random.default_rng(0), (700, 10)
    level, labour, capital = generator.normal(size=(3, firms)) * 0.2
    rows = []
    for year in range(years):
        labour, capital = (
            0.7 * x + 0.5 * level + generator.normal(0, 0.4, firms) for x in (labour, capital)
        )
        level, noise = (
            0.7 * level + generator.normal(0, 0.1, firms),
            generator.normal(0, 0.1, firms),
        )
        elasticity = 0.5 + 0.05 * capital
        rest = 0.3 * labour + 0.03 * labour**2 + 0.2 * capital + level
        materials = (np.log(elasticity) + 0.1**2 / 2 + rest) / (1 - elasticity)
        columns = {
            "y": rest + elasticity * materials + noise,
            "l": labour,
            "k": capital,
            "m": materials,
        }
        rows.append(pd.DataFrame(columns).assign(id=range(firms), year=year))
    frame = pd.concat(rows, ignore_index=True)
    result = productivity.fit(frame, output="y", state=["l", "k"], proxy="m", method="gnr")
    truth = pd.DataFrame(
        {"l": 0.3 + 0.06 * frame["l"], "k": 0.2 + 0.05 * frame["m"], "m": 0.5 + 0.05 * frame["k"]}
    )
    assert_recovers(result, truth.mean().to_dict())
    assert ((result.elasticities - truth).abs().mean() < 0.01).all()


@pytest.mark.slow
def test_gross_output_translog_with_controls_effects_and_a_shifter(obvious):
    panel = productivity.simulate(
        design="gross-output", parameters={"price_sd": 0.5, "persistence": 0.3}
    )
    panel["export"] = np.random.default_rng(0).integers(2, size=len(panel))
    names = ["labour", "materials"]
    # Capital is folded into output, which keeps the translog small.
    panel["output"] -= 0.15 * panel["capital"]
    result = productivity.fit(
        panel,
        output="output",
        free="labour",
        proxy="materials",
        gross_output=True,
        translog=True,
        first_stage_degree=2,
        markov_degree=1,
        controls=["materials_price", "capital"],
        fixed_effects="year",
        process="export",
        interact="export",
        share="materials_share",
    )
    truth = {
        "labour": 0.3,
        "materials": 0.5,
        "labour^2": 0,
        "labour*materials": 0,
        "materials^2": 0,
    }
    assert_recovers(result, truth, widest=0.1)
    assert result.markups.median() == pytest.approx(1, abs=0.06)

    def terms(l, m):  # noqa: E741
        return np.c_[l, m, l * l, l * m, m * m]

    x, ones = terms(*panel[names].to_numpy().T), np.ones(len(panel))
    columns = np.c_[x, panel[["materials_price", "capital"]], pd.get_dummies(panel["year"])].astype(
        float
    )
    signal = columns @ obvious.least_squares(columns, panel["output"].to_numpy(), ones)
    export, instruments = (
        obvious.lag(panel, panel["export"]),
        terms(*(obvious.lag(panel, panel[n]) for n in names)),
    )
    # The price shifts only the demand for materials; years and capital reach the process too.
    shifts = np.c_[panel["capital"], pd.get_dummies(panel["year"])].astype(float)
    both = np.c_[signal, x]
    both += both.mean(0) - shifts @ np.linalg.lstsq(shifts, both)[0]
    intercepts = np.c_[shifts, obvious.lag(panel, panel["capital"])]
    process = lambda lagged: np.c_[lagged, export, export * lagged, intercepts]  # noqa: E731
    point, slopes, _ = obvious.second_stage(
        panel, both[:, 0], both[:, 1:], instruments, process, result.params, ones
    )
    assert "'materials_price' moves 'materials' relative to output" in " ".join(result.notes)
    np.testing.assert_allclose(result.params, point, atol=1e-7)
    np.testing.assert_allclose(result.process["estimate"][1:], slopes[:3], atol=1e-7)
    slope = point[1] + point[3] * panel["labour"] + 2 * point[4] * panel["materials"]
    np.testing.assert_allclose(result.elasticities["materials"], slope, atol=1e-7)


def test_dynamic_labour_is_its_own_instrument(panel, roles):
    dynamic = productivity.fit(panel, **roles, dynamic_labour=True)
    as_state = productivity.fit(panel, **roles | {"free": (), "state": ["labour", "capital"]})
    np.testing.assert_allclose(dynamic.params, as_state.params, atol=1e-9)


def test_rows_come_back_in_the_users_order_with_an_account_of_the_rest(panel, roles):
    frame = panel.copy()
    frame.loc[[5, 17], "materials"] = np.nan
    expected = productivity.fit(frame, **roles)
    messy = frame.sample(frac=1, random_state=0).assign(
        id=lambda rows: "plant " + rows["id"].astype(str)
    )
    columns = ["output", "labour", "capital", "materials"]
    messy[columns] = np.exp(messy[columns])
    messy.loc[17, "materials"] = 0
    result = productivity.fit(messy, **roles, levels=True, drop_nonpositive=True, seed=7)
    assert result.productivity.index.equals(messy.index)
    pd.testing.assert_series_equal(
        result.productivity.sort_index(), expected.productivity, atol=1e-8
    )
    assert result.dropped["row"].tolist() == [5, 17]
    assert (result.n_obs, result.diagnostics["n_second_stage"]) == (9998, 8996)


@pytest.mark.slow
def test_groups_share_one_program_and_survive_a_failure(acf, panel, roles, count_traces, tmp_path):
    other = productivity.simulate(400, 10, parameters={"labour": 0.5, "capital": 0.5})
    frame = pd.concat(
        [
            panel.assign(sector="a"),
            other.assign(sector="b", id=other["id"] + 1000),
            panel[:9].assign(sector="c", id=0),
        ],
        ignore_index=True,
    )
    productivity.fit(panel, **roles)
    with count_traces() as traces, pytest.warns(ConvergenceWarning, match="sector c.*too small"):
        result = productivity.fit(frame, **roles, by="sector")
    assert len(traces) <= 2  # the small groups' size is the only new one
    np.testing.assert_allclose(
        result.tidy().loc["a", ["estimate", "se"]], acf.tidy()[["estimate", "se"]]
    )
    assert result.params["b", "labour"] == pytest.approx(0.5, abs=3 * result.se["b", "labour"])
    assert result.cov.loc[("a", "labour"), ("b", "labour")] == 0
    assert result.productivity.isna().sum() == len(result.dropped) == 9
    assert result.to_dict()["params"]["a"]["labour"] == pytest.approx(acf.params["labour"])
    result.write(tmp_path)
    loaded = infrajax.load(tmp_path)
    assert loaded.summary() == result.summary()
    assert loaded.plot_objective("b").axes[0].get_xlabel() == "labour"


def test_new_data_of_a_similar_size_compile_nothing(panel, roles, count_traces):
    productivity.fit(panel, **roles)
    with count_traces() as traces:
        productivity.fit(productivity.simulate(950, 10, seed=5), **roles, starts=40)
    assert traces == []


@pytest.mark.slow
def test_single_precision(acf, panel, roles):
    single = productivity.fit(panel, **roles, precision=32)
    np.testing.assert_allclose(single.params, acf.params, atol=1e-4)
    np.testing.assert_allclose(single.se, acf.se, rtol=1e-2)


def test_the_plot_marks_every_root(acf):
    marks = {x.get_label(): x.get_offsets() for x in acf.plot().axes[0].collections}
    roots = acf.roots[acf.roots["solution"]][["labour", "capital"]]
    np.testing.assert_allclose(np.vstack([marks["Estimate"], marks["Other solution"]]), roots)


def test_the_command(cli, cli_json, acf, panel, tmp_path):
    panel.to_csv(tmp_path / "firms.csv", index=False)
    words = [
        "productivity",
        "fit",
        tmp_path / "firms.csv",
        "--output",
        "output",
        "--free",
        "labour",
    ]
    words += ["--state", "capital", "--proxy", "materials", "--first-stage-degree", 2]
    answer = cli_json(*words, "--share", "labour_share", "--out", tmp_path / "out")
    assert answer["converged"] and answer["n_obs"] == 10000
    assert answer["params"] == pytest.approx(acf.params.to_dict())
    assert answer["se"] == pytest.approx(acf.se.to_dict())
    assert answer["median_markup"] == pytest.approx(1, abs=0.05)
    assert len(pd.read_csv(tmp_path / "out" / "firms.csv")) == 10000
    refused = cli(*words, "--method", "afc")
    assert refused.exit_code == 2 and "Did you mean 'acf'" in refused.stderr


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda x: pd.concat([x, x[:1]], ignore_index=True), {}, r"duplicate.*rows 0 and 10000"),
        (lambda x: x.rename(columns={"labour": "labor"}), {}, "no column 'labour'.*'labor'"),
        (lambda x: x[x["year"] % 2 == 0], {}, "No firm is seen in two consecutive years"),
        (
            lambda x: x.assign(capital=2 * x["labour"] + 1),
            {},
            "'labour' and 'capital' are collinear",
        ),
        (lambda x: x.assign(capital=3.0), {}, "'capital' is constant"),
        (lambda x: x.assign(output=np.exp(x["output"]) * 100), {}, r"rows 0.*cannot be a log"),
        (lambda x: x.assign(output=x.index - 1.0), {"levels": True}, r"rows 0 and 1.*zero or neg"),
        (lambda x: x[:12], {}, "too small"),
        (lambda x: x.assign(materials=np.nan), {}, "No row.*'materials' is missing in 10,000"),
        (lambda x: x.assign(materials=x["materials"] + 7), {"method": "share"}, "same money"),
        (lambda x: x, {"method": "op", "exit_correction": True}, "No firms leave"),
        (lambda x: x.assign(labour=x["capital"] ** 2), {"method": "lp"}, "cannot identify labour"),
        (lambda x: x, {"markov_degre": 2}, "Did you mean 'markov_degree'"),
        (lambda x: x, {"method": "lp", "translog": True}, "does not apply"),
        (lambda x: x, {"state": "labour"}, "named twice"),
        (lambda x: x, {"proxy": None}, "needs a proxy"),
        (lambda x: x, {"parameters": {"capitol": 0.3}}, "Did you mean 'capital'"),
        (lambda x: x.assign(all=1), {"cluster": "all"}, "one cluster"),
    ],
)
def test_bad_input_is_named(panel, roles, change, options, message):
    with pytest.raises(InputError, match=message):
        productivity.fit(change(panel), **roles | options)


def test_small_levels_passed_as_logs_are_noticed(panel, roles):
    workers = np.exp(panel["labour"] - panel["labour"].max()) * 45
    with pytest.warns(DataWarning, match="'labour'.*looks like a level"), pytest.raises(InputError):
        productivity.fit(panel.assign(labour=workers, capital=1.0), **roles)
