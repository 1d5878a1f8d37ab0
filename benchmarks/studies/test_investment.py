"""Investment: derivatives of the whole model, large simulations, a peer's solver, real plants."""

import equinox as eqx
import jax
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from benchmarks.investment import column_errors, differenced, differentiated
from infrajax import investment
from infrajax.errors import DataWarning, ModelWarning
from tests.investment.conftest import (
    published_fit,  # noqa: F401
    solved,  # noqa: F401
)
from tests.investment.test_firm import one_type
from tests.investment.test_fit import ALL_BUT_TWO, TRUTH
from tests.investment.test_simulator import LIMITS

pytestmark = pytest.mark.optimised


def test_the_pure_function_matches_the_fit_and_finite_differences(published_fit):
    model, start = investment.load_model(published=True)
    assert start.quadratic_cost == TRUTH["quadratic_cost"]
    others = dict(published_fit.parameters)
    cost = others.pop("quadratic_cost")

    def headline(step):
        moved = eqx.tree_at(lambda x: x.targets, model, model.targets + step[1])
        parameters = investment.Parameters(quadratic_cost=cost + step[0], **others)
        found = investment.loss_and_distance(moved, parameters)
        return found.output + step[2] * found.distance, found

    # The last entry adds the distance, so that one program gives the slopes of both.
    steps = np.array(
        [[0, 0, 0], [0.02, 0, 0], [-0.02, 0, 0], [0, 0, 1], [0, 1e-3, 0], [0, -1e-3, 0]]
    )
    slopes, found = jax.device_get(jax.jit(jax.vmap(jax.grad(headline, has_aux=True)))(steps))
    assert found.converged.all()
    assert found.output[0] == pytest.approx(published_fit.losses.params["output"], rel=1e-6)
    assert found.share_lost[0] == pytest.approx(1 - np.exp(found.output[0]))
    assert found.distance[0] == pytest.approx(published_fit.objective, rel=1e-6)
    assert slopes[0, 0] == pytest.approx((found.output[1] - found.output[2]) / 0.04, rel=0.01)
    assert slopes[3, 1] == pytest.approx((found.distance[4] - found.distance[5]) / 2e-3, rel=1e-6)


def test_the_chained_jacobian_is_that_of_the_whole_model(published_fit):
    """The search differentiates each type's solution and the simulation apart."""
    model, _ = investment.load_model(published=True)
    values = investment.Parameters(**published_fit.parameters).vector(np)

    def moments(nine):
        shock = investment.tied_shock_sd(0.617, nine[8], 0.885)
        economy = investment.solve(investment.Parameters(*nine, shock, *values[10:]))
        firms = investment.simulate_histories(economy, model.shocks, nine[8])
        return investment.table_moments(model.statistics.trim(firms))

    direction = published_fit.se[:9].to_numpy()
    _, slope = jax.jit(lambda x: jax.jvp(moments, (x,), (direction,)))(values[:9])
    np.testing.assert_allclose(published_fit.jacobian @ direction, slope, rtol=1e-5, atol=1e-9)


def test_subsamples_with_several_plants_an_extra_moment_and_free_depreciation():
    costs = {"cheap": 0.7, "dear": 2.5}
    parts = [
        investment.simulate(1800, parameters={"quadratic_cost": cost}, plants=2, seed=seed)
        .assign(region=name)
        .eval(f"id = id + {10_000 * seed}")
        for seed, (name, cost) in enumerate(costs.items())
    ]
    extra = {"big": lambda firms: firms.mean(firms.above(firms.investment_rate, 0.5))}
    found = investment.fit(
        pd.concat(parts, ignore_index=True),
        by="region",
        plants={"cheap": 2, "dear": 2},
        parameters={name: ALL_BUT_TWO[name] for name in ALL_BUT_TWO if name != "depreciation"}
        | {"discount_rate[dear]": 0.141},
        free=["depreciation"],
        start={"depreciation": 0.05},
        extra=extra,
        drop=["share_disinvestment"],
        benchmark="cheap",
        starts=1,
    )
    for name, cost in costs.items():
        label = f"{name}: quadratic_cost"
        assert abs(found.params[label] - cost) < 3 * found.se[label] < 0.4 * cost
        label = f"{name}: depreciation"
        assert abs(found.params[label] - TRUTH["depreciation"]) < 3 * found.se[label] < 0.015
        assert "big" in found.fits[name].fit.index
    assert found.losses.loc["cheap", "gain"] == found.losses.loc["cheap", "gain_se"] == 0
    assert found.losses.loc["dear", "gain"] > 5 * found.losses.loc["dear", "gain_se"] > 0
    assert "cheap" in found.summary() and found.to_html().count("<svg") == 3
    assert [own.parameters["discount_rate"] for own in found.fits.values()] == [0.14, 0.141]


def test_runs_on_chilean_plants(reference_data):
    with pytest.warns((DataWarning, ModelWarning)):
        fit = investment.fit(reference_data / "chile_investment/plants.csv", id="plant", starts=1)
    assert fit.converged and fit.n_obs + len(fit.dropped) == 15_062
    assert fit.losses.params["output"] < 0 < fit.losses.se["output"]


US = {"quadratic_cost": 0.0, "resale_loss": 0.339, "fixed_cost": 0.015}


def test_the_jacobian_matches_differences_of_exact_simulations():
    found, expected = differentiated(blocks=8), differenced(blocks=8)
    assert found.shape == (19, 9)
    assert column_errors(found, expected).max() < 0.05
    # The shares alone, in the parameters that move them: a plain derivative of these is zero.
    moving = [0, 1, 2, 6, 7]
    assert column_errors(found[-3:, moving], expected[-3:, moving]).max() < 0.05


@pytest.mark.parametrize("costs", [{}, US, {"growth_sd": 0.14}])
def test_the_stationary_start_and_smoothing_agree_with_a_long_exact_simulation(solved, costs):
    economy, key = solved(**costs), jax.random.key(0)
    quick = investment.simulate_histories(economy, investment.draw_shocks(key, 8192), 0.522)
    # Every firm starts at one point, so nothing of the computed distribution is left.
    point = np.zeros_like(economy.mass)
    point[..., 28] = 1
    shocks = investment.draw_shocks(key, 16384, burn_in=120)
    slow = investment.simulate_histories(
        investment.Economy(economy.policy, point), shocks, 0.522, 0
    )
    quick, slow = (jax.jit(investment.table_moments)(firms) for firms in (quick, slow))
    assert (np.abs(quick - slow) < LIMITS * np.maximum(0.5, np.abs(slow) / 2)).all()


@pytest.mark.parametrize("costs", [(1.532, 0.37, 0.011), (0.0, 0.339, 0.015)])
def test_the_policy_is_within_a_grid_step_of_quantecon(solved, costs):
    from quantecon.markov import DiscreteDP

    quadratic, resale, fixed = costs
    policy = one_type(solved(quadratic_cost=quadratic, resale_loss=resale, fixed_cost=fixed), 4)
    firm, levels, chain = policy.firm, policy.grid.productivity, policy.grid.transition
    assert firm.discount < 1
    # Three steps make a year's drift, so that waiting lands on the grid.
    step = float(firm.drift) / 3
    capital = np.arange(-6, 6, step)
    z, now, then = np.indices((len(levels), len(capital), len(capital))).reshape(3, -1)
    gap = capital[then] - levels[z]
    near = np.abs(then - now) < 25 if quadratic else (gap > -0.9) & (gap < 2.7)
    allowed = near | (then == now - 3) | (then == now)
    z, now, then = z[allowed], now[allowed], then[allowed]
    stock, productive = np.exp(capital[now]), np.exp(capital[then] + 3 * step)
    acts, spent = then != now - 3, productive - stock
    profit = np.asarray(firm.profit(np.log(productive), levels[z]))
    reward = profit * (1 - fixed * acts) - spent - quadratic / 2 * spent**2 / stock
    reward += resale * np.minimum(spent, 0)
    ahead = sparse.kron(np.where(chain > 1e-7, chain, 0), sparse.eye(len(capital)), "csr")
    state = z * len(capital) + now
    problem = DiscreteDP(reward, ahead[z * len(capital) + then], float(firm.discount), state, then)
    choice = problem.solve("modified_policy_iteration", epsilon=1e-6, k=60).sigma
    theirs = capital[choice].reshape(len(levels), -1) + 3 * step - capital

    states = np.meshgrid(capital, levels)
    ours = np.asarray(jax.jit(lambda policy: policy.decide(*states).move)(policy))
    visited = (np.abs(states[1]) < 2.5) & (np.abs(states[0]) < 2.5)
    # The policy jumps at a threshold, so there a step sideways counts too.
    errors = np.min([np.abs(np.roll(ours, n, axis=1) - theirs) for n in (-1, 0, 1)], axis=0)
    assert errors[visited].max() <= step
    assert 0.1 < (np.abs(theirs[visited]) < 1e-9).mean() < 0.9
