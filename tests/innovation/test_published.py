import numpy as np
import pytest

import infrajax
from infrajax import InputError, innovation
from infrajax.errors import GridWarning, ModelWarning, PrecisionWarning
from infrajax.innovation import demo

# Table 9 (none, invention, utility, both), and Table 7's short-run and long-run benefits.
PAPER = {
    "pharmaceutical": ((0.670, 0.279, 0.022, 0.029), 0.0287, 0.00205),
    "equipment": ((0.478, 0.031, 0.281, 0.210), 0.0300, 0.00208),
    "electronics": ((0.637, 0.028, 0.207, 0.128), 0.0330, 0.00239),
    "machinery": ((0.538, 0.042, 0.250, 0.171), 0.0302, 0.00230),
}


@pytest.mark.parametrize("industry", PAPER)
def test_holding_status_gives_the_papers_tables(cli_json, industry):
    shares, short_run, long_run = PAPER[industry]
    found = cli_json("innovation", "benefits", "--published", industry, "--hold-status")
    assert list(found["shares"]) == ["none", "invention", "utility", "both"]
    np.testing.assert_allclose(list(found["shares"].values()), shares, atol=0.01)
    assert found["short_run"] == pytest.approx(short_run, rel=0.02)
    assert found["long_run"] == pytest.approx(long_run, rel=0.2)


def test_the_model_as_written_agrees_with_a_separate_solver(tmp_path):
    result = demo.run()
    long_run, productivity, saving = (
        result.params[[f"{name}[{industry}]" for industry in PAPER]].to_numpy()
        for name in ("long_run", "productivity", "cost_saving")
    )
    np.testing.assert_allclose(long_run, [0.0046, 0.0049, 0.0057, 0.0050], rtol=0.01)
    np.testing.assert_allclose(productivity + saving, long_run)
    average = np.average(long_run, weights=[8603, 939, 9308, 3604])
    assert result.to_dict()["long_run"] == pytest.approx(average)
    result.write(tmp_path)
    assert infrajax.load(tmp_path).summary() == result.summary()


@pytest.mark.slow
@pytest.mark.parametrize("shape", [1.0, 0.5])
def test_subsidies_rank_as_in_the_paper(cli_json, shape):
    words = "subsidies", "--published", "pharmaceutical", "--set", f"cost_shape={shape}"
    rows = cli_json("innovation", *words)["subsidies"]
    (starters, continuers), offered = (
        np.reshape([row[key] for row in rows], (2, 2)) for key in ("value", "offered")
    )
    np.testing.assert_allclose(offered, offered[0, 0])
    assert starters[0] < starters[1] and continuers[0] < continuers[1]
    assert (starters < continuers).all()
    assert all(0 < row["value_per_dollar"] < 1 for row in rows)


def test_new_parameters_and_industries_compile_nothing(count_traces):
    before = innovation.benefits("equipment")
    with count_traces() as traces:
        after = innovation.benefits("Machinery", parameters={"discount": 0.9, "effect": 0.01})
    assert not traces
    assert after.params["long_run"] > 2 * before.params["long_run"]


@pytest.mark.slow
def test_single_precision_is_close_and_warns_of_a_tiny_effect():
    single, double = (innovation.benefits("equipment", precision=bits) for bits in (32, 64))
    np.testing.assert_allclose(single.params, double.params, rtol=1e-3)
    tiny = {"effect": 1e-5, "effect_invention": 0, "effect_utility": 0}
    with pytest.warns(PrecisionWarning):
        innovation.benefits("equipment", parameters=tiny, precision=32)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"discount": 1.0}, "discount factor is 1"),
        ({"persistence": 1.05, "quadratic": 0, "cubic": 0}, "explosive"),
        ({"demand_elasticity": 0.8}, "above 1"),
        ({"log_capital": -1}, "above zero"),
        ({"probability_both": 0.95}, "sum to at most 1"),
        ({"effect": float("nan")}, "finite"),
        ({"discont": 0.9}, "Did you mean 'discount'"),
    ],
)
def test_bad_parameters_are_refused(parameters, message):
    with pytest.raises(InputError, match=message):
        innovation.benefits("equipment", parameters=parameters)


@pytest.mark.filterwarnings("ignore::infrajax.InfrajaxWarning")
@pytest.mark.parametrize(
    ("parameters", "category", "message"),
    [
        ({"persistence": 0.95}, ModelWarning, r"leaves \(0, 1\) at productivity .* to "),
        ({"persistence": 0.97, "quadratic": 0, "cubic": 0}, GridWarning, "ends of the"),
        ({"shock_sd": 0.001}, GridWarning, "cannot match the mean and variance"),
        ({"effect": -0.02}, ModelWarning, "adds nothing"),
    ],
)
def test_strained_parameters_are_named(parameters, category, message):
    with pytest.warns(category, match=message):
        innovation.benefits("equipment", parameters=parameters)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["benefits"], "Give either"),
        (["benefits", "--published", "electronic"], "Did you mean 'electronics'"),
        (["benefits", "electronics"], "as in --published electronics"),
        (["subsidies", "--published", "all", "--rate", "20"], "fraction"),
        (["subsidies", "--published", "all", "--set", "effect=-0.02"], "no firm"),
        (["subsidies", "--published", "equipment", "--set", "start_up_cost=0.01"], "rate under"),
    ],
)
def test_bad_commands_exit_2(cli, words, message):
    outcome = cli("innovation", *words)
    assert outcome.exit_code == 2
    assert message in outcome.stderr


@pytest.mark.slow
def test_subsidies_with_status_held_and_figures_3_and_4():
    free = innovation.subsidies("pharmaceutical")
    held = innovation.subsidies("pharmaceutical", hold_status=True, cost_shapes=[1, 2])
    names = [f"continuers_{kind}_value" for kind in ("proportional", "lump_sum")]
    assert (held.params[names] < free.params[names]).all()
    lead = held.cost_shapes.loc[(1, "continuers"), "value"]
    assert lead == pytest.approx(held.params[names[1]] - held.params[names[0]], rel=1e-6)
    # A dearer draw lowers the firm's value until it no longer invests.
    slopes = held.curves["continuers"].diff() / held.curves["cost"].diff()
    assert (slopes.dropna() < 0).all() and slopes.dropna().is_monotonic_increasing
    assert held.to_html().count("<svg") == 3
