"""The appendix's model, against value iteration over a fine grid of amounts."""

import numpy as np
import pytest

import infrajax
from infrajax import InputError, innovation

pytestmark = pytest.mark.slow

COSTS = {"cost_curvature": 0.5, "start_up_fixed": 0.1, "maintenance_fixed": 0.02}


@pytest.fixture(scope="module")
def result():
    return innovation.continuous("electronics", parameters=COSTS | {"discount": 0.95})


def slow_solution(result):
    motion, grid = result.motion["electronics"], result.policy["productivity"].to_numpy()
    profit = result.policy["revenue"] / innovation.preset("electronics").demand_elasticity
    effort, chances = np.linspace(0, 3, 301), motion["probabilities"]
    spent, none = 2**effort - 1, chances[0] ** effort
    jumps = np.array([[0, 0], [1, 0], [0, 1], [1, 1]]) @ motion["outcome_effects"]
    means = np.polynomial.Polynomial(motion["coefficients"])(grid)
    means, moves = means + motion["effect"] * effort[:, None], 0
    for state, jump in enumerate(jumps):
        chance = (1 - none) * chances[state] / chances[1:].sum() if state else none
        density = np.exp(-0.5 * ((grid - means[..., None] - jump) / motion["shock_sd"]) ** 2)
        moves += chance[:, None, None] * density / density.sum(-1, keepdims=True)
    fixed = np.outer([COSTS["start_up_fixed"], COSTS["maintenance_fixed"]], spent > 0)
    costs = motion["usual"] * (spent + COSTS["cost_curvature"] * spent**2 / 2 + fixed)
    value = np.zeros((2, len(grid)))
    for _ in range(400):
        future = np.vstack([moves[0] @ value[0], moves[1:] @ value[1]])
        worth = 0.95 * future - costs[..., None]
        value = profit.to_numpy() + worth.max(1)
    return value, motion["usual"] * spent[worth.argmax(1)]


def test_value_and_spending_equal_a_slow_solvers(result):
    value, amount = slow_solution(result)
    policy, usual = result.policy, result.motion["electronics"]["usual"]
    np.testing.assert_allclose(policy[["starters_value", "continuers_value"]].T, value, rtol=1e-6)
    np.testing.assert_allclose(policy[["starters", "continuers"]].T, amount, atol=0.02 * usual)
    assert (policy["continuers"] > 0).sum() > (policy["starters"] > 0).sum() > 0


def test_simulated_firms_spend_as_the_long_run_says(result):
    panel, measures = result.simulate(4000, 5), result.params
    assert (panel["rd"] > 0).mean() == pytest.approx(measures["participation"], abs=0.02)
    intensity = panel["rd"].sum() / panel["revenue"].sum()
    assert intensity == pytest.approx(measures["intensity"], rel=0.1)
    assert measures["subsidised_intensity"] > measures["intensity"]
    assert measures["benefit"] > measures["benefit_from_outcomes"] > 0
    assert 0 < measures["value_per_dollar"] < 1


def test_the_command_saves_what_simulates(cli_json, tmp_path):
    cli_json("innovation", "continuous", "--published", "electronics", "--out", tmp_path)
    saved = infrajax.load(tmp_path)
    assert len(saved.simulate(10, 3)) == 30 and "illustrative" in " ".join(saved.notes)
    with pytest.raises(InputError, match="'usual_intensity' is 2.4. Give a fraction"):
        innovation.continuous("electronics", parameters={"usual_intensity": 2.4})
