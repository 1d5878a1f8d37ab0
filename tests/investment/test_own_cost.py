import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from infrajax import investment
from infrajax.errors import InputError

pytestmark = pytest.mark.optimised

STEP = 0.02
ONE_TYPE = investment.Resolution(types=(1, 1))
# Capital then falls behind the trend by a whole number of the slow solver's steps.
ECONOMY = {"growth_mean": 5 * STEP + np.log(0.97), "log_capital_share_mean": -2.0}


def cubic(p, rate):
    return p["quadratic_cost"] / 2 * rate**2 + p["cubic"] * rate**3


def losses(cost=cubic, **given):
    options = {"resolution": ONE_TYPE, "adjustment_cost": cost}
    return investment.losses(parameters=ECONOMY | given, **options)


def slow_output_loss(p):
    """Value iteration over every move on a fine grid, and then the distribution by iteration."""
    r, rho, sd = p["discount_rate"], p["persistence"], p["shock_sd"]
    gamma = 1 / (1 + np.exp(p["log_capital_share_mean"]) * (p["demand_elasticity"] - 1))
    z = np.linspace(-4.5, 4.5, 27) * sd / np.sqrt(1 - rho**2)
    chain = np.exp(-(((z - rho * z[:, None]) / sd) ** 2) / 2)
    chain /= chain.sum(1, keepdims=True)
    k, steps = np.arange(-4, 4, STEP), np.arange(-15, 56)
    rate, used = np.expm1(STEP * steps), k[:, None] + STEP * steps
    scale = (r + p["depreciation"]) / (1 + r) / (1 - gamma)
    profit = scale * np.exp(gamma * z[:, None, None] + (1 - gamma) * used)
    spent = rate + cubic(p, rate) - p["resale_loss"] * np.minimum(rate, 0)
    reward = profit * (1 - p["fixed_cost"] * (steps != 0)) - np.exp(k)[:, None] * spent
    ahead = (np.arange(len(k))[:, None] + steps - 5).clip(0, len(k) - 1)
    value, discounting = np.zeros((len(z), len(k))), np.exp(p["growth_mean"]) / (1 + r) * chain
    for _ in range(80):
        worth = reward + (discounting @ value)[:, ahead]
        value = worth.max(-1) - worth.max()
    choice, mass = worth.argmax(-1), np.ones_like(value)
    lands = np.arange(len(z))[:, None] * len(k) + ahead[np.arange(len(k)), choice]
    for _ in range(300):
        mass = chain.T @ np.bincount(lands.ravel(), mass.ravel(), mass.size).reshape(mass.shape)
    output = np.exp(gamma * z[:, None] + (1 - gamma) * (k + STEP * steps[choice]))
    return np.log((mass * output).sum() / (mass.sum(1) @ np.exp(z)))


@pytest.mark.slow
def test_a_users_cost_gives_the_quadratics_answer_and_a_slow_solvers():
    built_in, same, other = losses(None), losses(cubic=0.0), losses(cubic=0.25)
    np.testing.assert_allclose(same.params, built_in.params, atol=1e-9)
    np.testing.assert_allclose(same.se, built_in.se, atol=1e-8)
    np.testing.assert_allclose(same.by_cost["output"], built_in.by_cost["output"], atol=1e-9)
    slow = [slow_output_loss(each.parameters) for each in (same, other)]
    np.testing.assert_allclose([same.params["output"], other.params["output"]], slow, atol=2e-3)
    change = other.params["output"] - same.params["output"]
    assert change == pytest.approx(slow[1] - slow[0], rel=0.03) and change < -0.01
    assert other.by_cost["cubic"].notna().tolist() == [True, True, False, False, False]


@pytest.mark.parametrize(
    "cost, given, message",
    [
        (cubic, {}, "'cubic', which is not declared"),
        (cubic, {"cubic": 0.5}, "not convex near rate = -0.99"),
        (cubic, {"cubic": 0.1, "resale_los": 0.1}, "Did you mean 'resale_loss'"),
        (lambda p, rate: jnp.abs(rate), {}, "kink"),
        (lambda p, rate: rate**2, {"quadratic_cost": 1}, "does not use 'quadratic_cost'"),
    ],
)
def test_a_faulty_cost_is_named(cost, given, message):
    with pytest.raises(InputError, match=message):
        losses(cost, **given)


def test_a_subclass_that_would_be_ignored_is_refused():
    class Taxed(investment.Firm):
        def profit(self, log_capital, productivity):
            return 0.7 * super().profit(log_capital, productivity)

    firm = jax.tree.map(lambda x: x[0], investment.firm_types(investment.Parameters(), xp=np))
    taxed = Taxed(**{field.name: getattr(firm, field.name) for field in dataclasses.fields(firm)})
    with pytest.raises(InputError, match="Taxed .* changes 'profit'.*'adjustment_cost'"):
        investment.solve_firm(taxed)
