import jax
import numpy as np
import pandas as pd
import pytest
from scipy.stats import skew

from benchmarks.investment import SOLVER_MOMENTS
from infrajax import investment
from infrajax.errors import GridWarning, InputError

pytestmark = pytest.mark.optimised

LIMITS = np.where(np.array(investment.MOMENTS) == "skew_investment_rate", 0.2, 0.02)


@pytest.mark.slow
def test_moments_match_the_separate_solver_and_survive_doubled_grids(cli_json):
    listed = cli_json("investment", "moments")["moments"]
    assert tuple(row["name"] for row in listed) == investment.MOMENTS
    usual = np.array([row["value"] for row in listed])
    assert (np.abs(usual - SOLVER_MOMENTS) < LIMITS).all()
    doubled = investment.moments(resolution=investment.Resolution(112, 53))
    assert (np.abs(doubled.params - usual) < LIMITS / 4).all()
    assert doubled.paper["share_inaction"] == 0.289


@pytest.mark.slow
def test_moments_match_their_textbook_definitions(panel):
    found = investment.panel_moments(panel, trim=False).params
    wide = panel.pivot(index="id", columns="year")
    spent, capital, sales = (wide[name].to_numpy() for name in ("investment", "capital", "sales"))
    rate, growth, mrpk = spent / capital, np.diff(np.log(sales)), np.log(sales / capital)
    three = np.log(sales / (capital + spent)), rate, growth
    pairs = [(x[:, 1:], x[:, :-1]) for x in three]
    pairs += [(rate, mrpk), (growth, mrpk[:, 1:]), (rate[:, 1:], growth)]
    level = np.log(sales) - 0.592 * np.log(capital + spent)
    expected = [
        (panel["profit"] / panel["sales"]).mean(),
        *(of(x.ravel()) for of in (np.mean, np.std, skew) for x in three),
        *(np.corrcoef(x.ravel(), y.ravel())[0, 1] for x, y in pairs),
        *map(np.mean, (rate > 0.2, rate == 0, rate < 0)),
        np.diff(level[:, 1:] - 0.885 * level[:, :-1]).var(),
    ]
    np.testing.assert_allclose(found, expected, rtol=1e-9)


@pytest.mark.slow
def test_plants_average_out_shocks_and_inaction(solved):
    economy = solved()
    one, three = (
        investment.simulate_histories(
            economy, investment.draw_shocks(jax.random.key(0), 8192, plants=plants), 0.522, 0
        )
        for plants in (1, 3)
    )
    np.testing.assert_array_equal(three.inactive, three.investment_rate == 0)
    np.testing.assert_array_equal(three.disinvesting, three.investment_rate < 0)
    assert three.sd(three.sales_growth) < 0.8 * one.sd(one.sales_growth)

    def by_type(firms):
        return np.asarray(firms.inactive * firms.weight).mean(0).reshape(9, -1).mean(1)

    np.testing.assert_allclose(by_type(three), by_type(one) ** 3, atol=0.015)


@pytest.mark.slow
def test_the_same_seed_gives_the_same_panel(panel):
    pd.testing.assert_frame_equal(panel, investment.simulate(3600, seed=1))
    assert not panel.equals(investment.simulate(3600, seed=2))
    assert set(panel["type"]) == set(range(1, 10))


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"resale_los": 0.1}, "Did you mean 'resale_loss'"),
        ({"quadratic_cost": -1}, r"'quadratic_cost' is -1. Give a value in \[0, inf\)"),
        ({"demand_elasticity": 1}, r"Give a value in \(1, inf\)"),
        ({"persistence": 1}, "'persistence' is 1"),
        ({"shock_sd": float("nan")}, "'shock_sd' is nan"),
        ({"fixed_cost": "much"}, "Give a number"),
        ({"log_capital_share_sd": 2.5}, "capital share of 1.26"),
        ({"growth_mean": 0.5}, "no long-run level"),
    ],
)
def test_parameters_outside_the_domain_are_refused(parameters, message):
    with pytest.raises(InputError, match=message):
        investment.moments(parameters)


def test_grids_are_checked():
    with pytest.raises(InputError, match="GB of memory"):
        investment.moments(resolution=investment.Resolution(20_000, 501))
    with pytest.raises(InputError, match="'types' is 0"):
        investment.moments(resolution=investment.Resolution(types=(0, 3)))
    with pytest.warns(GridWarning, match="coarse"):
        investment.moments({"persistence": 0.975}, resolution=investment.Resolution(), firms=1)
