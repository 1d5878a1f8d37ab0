import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm
from scipy import stats

from infrajax import innovation
from infrajax.errors import GridWarning, InputError

GRID = np.linspace(-0.5, 0.5, 25)
PROFIT, SCALES = np.exp(3 * GRID), np.array([2.0, 0.4])


def lognormal(p, cost):
    return norm.cdf(jnp.log(cost) / p["sd"])


def weibull_tail(p, cost):
    return -(cost ** p["power"])


class Lognormal(innovation.Costs):
    sd: float = 0.7

    def surplus(self, gain):
        score = jnp.log(jnp.maximum(gain, 1e-30) / self.scale) / self.sd
        return gain * norm.cdf(score) - self.scale * np.e ** (self.sd**2 / 2) * norm.cdf(
            score - self.sd
        )


def slow_gain(profit, scales, idle, investing, discount, sd):
    """Value iteration, with the lognormal's partial mean from SciPy."""
    value, scales = np.zeros((2, len(profit))), scales[:, None]
    for _ in range(400):
        gain = discount * (investing @ value[1] - idle @ value[0])
        draws = stats.lognorm(sd, scale=scales)
        paid = draws.mean() * stats.lognorm(sd, scale=scales * np.exp(sd**2)).cdf(gain)
        value = profit + discount * idle @ value[0] + gain * draws.cdf(gain) - paid
    return gain


def test_a_subclass_is_honoured_or_refused():
    chains = innovation.discretise(innovation.preset("electronics", {"effect": 0.05}).process, GRID)
    found = innovation.solve_firm(PROFIT, Lognormal(SCALES), chains, 0.9)
    slow = slow_gain(PROFIT, SCALES, *map(np.asarray, (chains.idle, chains.investing)), 0.9, 0.7)
    np.testing.assert_allclose(found.gain, slow, 1e-9)

    class Half(innovation.Costs):
        def probability(self, gain):
            return 0.5 + 0 * gain

    with pytest.raises(InputError, match="Half .* changes 'probability'.*Define 'surplus'"):
        innovation.solve_firm(PROFIT, Half(SCALES), chains, 0.9)


@pytest.mark.slow
def test_a_lognormal_equals_a_slow_solver():
    given = {"sd": 0.7, "discount": 0.9, "start_up_cost": 0.1, "maintenance_cost": 0.03}
    industry, grid, _ = innovation.load_model("electronics", costs=lognormal, parameters=given)
    chains = innovation.discretise(industry.process, grid.productivity)
    profit = np.exp(industry.log_revenue(grid.productivity, 8.5, 0)) / industry.demand_elasticity
    arrays = map(np.asarray, (chains.idle, chains.investing))
    slow = slow_gain(profit, 8.5 * industry.costs, *arrays, 0.9, 0.7)
    gain = innovation.solve_industry(industry, grid).gain[0, 0, 0]
    np.testing.assert_allclose(gain, slow, 1e-7, 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [1.0, 1.5])
def test_weibull_costs_rewritten_give_the_built_in_answers(shape):
    given = {"start_up_cost": 0.9, "maintenance_cost": 0.11}
    for call in (innovation.benefits, innovation.subsidies):
        built_in = call("pharmaceutical", parameters=given | {"cost_shape": shape})
        own = call("pharmaceutical", parameters=given | {"power": shape}, costs=weibull_tail)
        np.testing.assert_allclose(own.params, built_in.params, 1e-6)


@pytest.mark.parametrize(
    "costs, given, message",
    [
        (lognormal, {}, "'sd', which is not declared"),
        (lognormal, {"sd": -1}, "does not rise from 0 to 1"),
        (lognormal, {"sd": 1, "efect": 0}, "Did you mean 'effect'"),
        (lambda p, cost: norm.cdf(cost - 1), {}, "positive costs"),
        (lambda p, cost: cost / (1 + cost), {}, "to have a mean"),
        (lambda p, cost: -p["discount"] * cost, {}, "reads discount"),
        (Lognormal, {}, "is the class Lognormal"),
    ],
)
def test_a_faulty_distribution_is_named(costs, given, message):
    with pytest.raises(InputError, match=message):
        innovation.benefits("electronics", costs=costs, parameters=given)


@pytest.mark.slow
def test_spending_that_runs_to_the_edge_of_the_grid_is_warned_of():
    costs = {"cost_curvature": 0.5, "start_up_fixed": 0.1, "maintenance_fixed": 0.02}
    assert not innovation.continuous("electronics", parameters=costs).warnings
    with pytest.warns(GridWarning, match="set by where the grid ends"):
        result = innovation.continuous("electronics", parameters={"effect": 0.1})
    assert "do not rely on them" in result.summary().replace("\n", " ")
