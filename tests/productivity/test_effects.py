"""Fixed effects and controls in the process, and columns that are not what they are taken for."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import root

from infrajax import InputError, productivity
from infrajax.errors import DataWarning, ModelWarning

ROLES = {"output": "output", "free": "labour", "state": "capital", "proxy": "materials"}
QUICK = ROLES | {"first_stage_degree": 2, "starts": 64}


def shifted(panel, seed=0):
    """Years, industries and a control move output, and with it the inputs, as productivity does."""
    random = np.random.default_rng(seed)
    years, industry = panel["year"] - panel["year"].min(), panel["id"] % 5
    control = (
        random.normal(size=len(panel)) + random.normal(size=panel["id"].max() + 1)[panel["id"]]
    )
    shift = random.normal(0, 0.2, 20)[years] + random.normal(0, 0.3, 5)[industry] + 0.1 * control
    moved = {name: panel[name] + shift / 0.4 for name in ("output", "labour", "materials")}
    return panel.assign(**moved, industry=industry, control=control)


EFFECTS = {"fixed_effects": ["year", "industry"], "controls": "control"}


@pytest.mark.slow
@pytest.mark.parametrize("method", ["acf", "lp", "wooldridge"])
def test_effects_and_controls_leave_no_bias(method):
    panel = productivity.simulate(1000, 8, design="acf" if method == "acf" else "olley-pakes")
    options = QUICK | {"method": method, "starts": 4 if method == "wooldridge" else 64}
    result = productivity.fit(shifted(panel), **options, **EFFECTS)
    assert (np.abs(result.params - [0.6, 0.4]) < 3 * result.se).all() and result.se.max() < 0.04
    slope = np.polynomial.Polynomial(result.process["estimate"]).deriv()
    assert slope(result.productivity.mean()) == pytest.approx(0.7, abs=0.06)


@pytest.mark.slow
def test_the_root_is_that_of_the_equations_with_dummies():
    panel = shifted(productivity.simulate(1000, 8)).sample(frac=0.9, random_state=0)
    panel = panel.sort_values(["id", "year"], ignore_index=True)
    result = productivity.fit(panel, **QUICK, **EFFECTS)
    dummies = pd.get_dummies(panel[["year", "industry"]].astype(str)).to_numpy(float)
    known, inputs = np.column_stack([dummies, panel["control"]]), panel[["labour", "capital"]]
    signal = (panel["output"] - result.firms["noise"]).to_numpy()
    now = np.flatnonzero((panel["id"].diff() == 0) & (panel["year"].diff() == 1))

    def left(values, columns):
        return values - columns @ np.linalg.lstsq(columns, values)[0]

    def moments(coefficients):
        own = left(signal - inputs.to_numpy() @ coefficients, known)
        process = np.column_stack([np.vander(own[now - 1], 4), known[now], known[now - 1, -1]])
        instruments = np.column_stack([inputs["labour"][now - 1], inputs["capital"][now]])
        return left(own[now], process) @ instruments / len(now)

    np.testing.assert_allclose(result.params, root(moments, [0.6, 0.4], tol=1e-13).x, atol=1e-7)


def test_the_compressed_stage_has_the_same_moments_with_intercepts():
    from infrajax.productivity.model.effects import Effects

    random = np.random.default_rng(0)
    signal, weights = random.normal(size=300), random.integers(3, size=300) * (np.arange(300) > 0)
    terms, instruments, columns = random.normal(size=(3, 300, 2))

    @jax.jit
    def both(weights):
        intercepts = Effects(columns, np.arange(300) % 7, 8).under(weights)
        data = signal, terms, instruments, np.zeros((300, 0)), weights, (2,), None, intercepts
        stage = productivity.SecondStage(*data)
        stages = stage, productivity.compress(stage)
        return [productivity.moments(one, np.array([0.3, 0.5])) for one in stages]

    np.testing.assert_allclose(*both(1.0 * weights), atol=1e-12)


@pytest.mark.slow
def test_year_shocks_and_inflation_are_warned_of():
    panel = productivity.simulate(1000, 8)
    with pytest.warns(ModelWarning, match="Add year effects"):
        productivity.fit(shifted(panel), **QUICK)
    prices = 0.08 * (panel["year"] - 2001)
    nominal = panel.assign(output=panel["output"] + prices, materials=panel["materials"] + prices)
    with pytest.warns(DataWarning, match="as if money were in current prices"):
        productivity.fit(nominal, **QUICK)


@pytest.mark.slow
def test_an_effect_that_would_swallow_a_shifter_stays_in_the_first_stage():
    panel = productivity.simulate(1000, 8)
    with pytest.warns(ModelWarning, match="'year' would leave no variation in 'cycle'"):
        productivity.fit(
            panel.assign(cycle=np.sin(panel["year"])), **QUICK, fixed_effects="year", shocks="cycle"
        )


@pytest.mark.slow
def test_acf_with_the_exit_correction():
    panel = productivity.simulate(1500, 8, parameters={"exit_rate": 0.1, "capital_shock_sd": 0.2})
    result = productivity.fit(panel, **QUICK, exit_correction=True, markov_degree=2)
    assert (np.abs(result.params - [0.6, 0.4]) < 3 * result.se).all() and result.se.max() < 0.05
    assert "survival" in result.process.index


@pytest.mark.slow
def test_shares_that_are_not_logs_and_inputs_that_are_not_inputs():
    panel = productivity.simulate(1000, 8)
    for factor, unit in ((1, "a fraction"), (100, "in per cent")):
        with pytest.raises(InputError, match=f"so it is {unit}, not the log"):
            productivity.fit(
                panel.assign(s=factor * np.exp(panel["labour_share"])), **QUICK, share="s"
            )
    ols = {"method": "ols", "output": "output", "free": "labour", "state": "capital"}
    with pytest.warns(DataWarning, match="looks like investment"):
        productivity.fit(panel, **ols, proxy="investment", gross_output=True)
    with pytest.warns(ModelWarning, match="The median markup is"):
        productivity.fit(panel.assign(s=np.log(0.02)), **ols, share="s")
    small = np.exp(2 * panel["capital"] - 2 * panel["capital"].max())
    with pytest.warns(DataWarning, match="'capital' is positive and skewed"):
        productivity.fit(panel.assign(capital=small), **ols)
