"""A user's technology, and a referee's questions of a production function."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import infrajax
from infrajax import InputError, productivity

ROLES = {"output": "output", "free": "labour", "state": "capital", "proxy": "materials"}
OPTIONS = ROLES | {"first_stage_degree": 2, "markov_degree": 1}
TRUTH = {"share": 0.6, "substitution": 0.4, "scale": 0.9}
START = {"share": 0.5, "substitution": 0.2, "scale": 1.0}


def cobb_douglas(p, x):
    return p["labour"] * x["labour"] + p["capital"] * x["capital"]


def ces(p, x, xp=jnp):
    labour, capital = (xp.exp(p["substitution"] * x[name]) for name in ("labour", "capital"))
    return p["scale"] / p["substitution"] * xp.log(p["share"] * labour + (1 - p["share"]) * capital)


@pytest.fixture(scope="module")
def firms():
    """Inputs that respond to productivity and to lasting prices, and a proxy with no noise."""
    random, rows = np.random.default_rng(0), []
    own, labour, capital = np.zeros((3, 500))
    for year in range(-20, 6):
        capital = 0.8 * capital + 0.3 * own + random.normal(0, 0.5, 500)
        own = 0.3 * own + random.normal(0, 0.2, 500)
        labour = 0.8 * labour + 0.5 * own + random.normal(0, 0.5, 500)
        inputs = {"labour": labour, "capital": capital}
        planned = ces(TRUTH, inputs, np) + own
        others = {"materials": planned, "output": planned + random.normal(0, 0.1, 500)}
        rows.append(pd.DataFrame({"id": range(500), "year": 2000 + year} | inputs | others))
    return pd.concat(rows[-6:]).sort_values(["id", "year"], ignore_index=True)


@pytest.fixture(scope="module")
def built_in(firms):
    return productivity.fit(firms, **OPTIONS, bootstrap=0)


@pytest.mark.slow
def test_cobb_douglas_rewritten_gives_the_built_in_answer(firms):
    options = OPTIONS | {"fixed_effects": "year", "bootstrap": 20}
    usual = productivity.fit(firms, **options)
    starts = {"labour": 0.4, "capital": 0.4}
    own = productivity.fit(firms, **options, technology=cobb_douglas, parameters=starts)
    pd.testing.assert_frame_equal(own.estimates, usual.estimates, rtol=1e-6, atol=1e-8)
    pd.testing.assert_frame_equal(own.firms, usual.firms, atol=1e-7)
    assert own.diagnostics["instrument_f"] == pytest.approx(usual.diagnostics["instrument_f"])


def slow_ces(firms):
    """Both stages by least squares in NumPy, with instruments by finite differences."""
    logs = firms[["labour", "capital", "materials"]].assign(one=1).to_numpy()
    terms = (logs[:, :, None] * logs[:, None]).reshape(len(logs), -1)
    signal = terms @ np.linalg.lstsq(terms, firms["output"])[0]
    now = np.flatnonzero(firms["id"].duplicated())
    dated = {"labour": logs[now - 1, 0], "capital": logs[now, 1]}

    def technology(point, inputs):
        return np.asarray(ces(dict(zip(START, point, strict=True)), inputs, np))

    def moments(point):
        own = signal - technology(point, firms)
        innovation = own[now] - np.polyval(np.polyfit(own[now - 1], own[now], 1), own[now - 1])
        steps = 1e-5 * np.eye(3)
        slopes = [technology(point + h, dated) - technology(point - h, dated) for h in steps]
        return np.array(slopes) @ innovation / 2e-5

    return optimize.fsolve(moments, list(TRUTH.values()))


@pytest.mark.slow
def test_ces_is_recovered_and_equals_a_slow_estimator(firms, tmp_path):
    fit = productivity.fit(firms, **OPTIONS, technology=ces, parameters=START)
    np.testing.assert_allclose(fit.params, slow_ces(firms), 1e-6)
    assert ((fit.params - pd.Series(TRUTH)).abs() < 3 * fit.se).all() and fit.se.max() < 0.1
    np.testing.assert_allclose(fit.returns_to_scale, fit.params["scale"])
    problem = productivity.problem(fit)
    assert np.abs(problem.moments()).max() < 1e-8
    np.testing.assert_allclose(problem.evaluate().values["productivity"], fit.productivity)
    fit.write(tmp_path)
    assert infrajax.load(tmp_path).settings["technology"] == "the user's ces"
    with pytest.raises(InputError, match="has no data"):
        productivity.problem(infrajax.load(tmp_path))


@pytest.mark.parametrize(
    "technology, given, message",
    [
        (cobb_douglas, {"parameters": {"labour": 0.5}}, "'capital', which is not declared"),
        (lambda p, x: p["a"] * x["labor"], {"parameters": {"a": 1}}, "Did you mean 'labour'"),
        (
            lambda p, x: p["a"] * x["labour"] + p["b"],
            {"parameters": {"a": 1, "b": 1}},
            "any constant",
        ),
        (
            lambda p, x: p["a"] * (x["labour"] - x["labour"].mean()),
            {"parameters": {"a": 1}},
            "mixes",
        ),
        (ces, {"parameters": START | {"substitution": 0}}, "NaN"),
        (ces, {"parameters": START, "method": "lp"}, "does not apply to the method 'lp'"),
    ],
)
def test_a_faulty_technology_is_named(firms, technology, given, message):
    with pytest.raises(InputError, match=message):
        productivity.fit(firms, **OPTIONS, technology=technology, **given)


@pytest.mark.slow
def test_with_strong_instruments_the_questions_agree_with_the_usual_errors(built_in):
    fit = built_in
    robust = fit.profile("labour", fit.confint().loc["labour"], robust=True).table["objective"]
    np.testing.assert_allclose(robust, 1.96**2, 0.25)
    curvature = pd.DataFrame(jax.jit(jax.hessian(fit.log_density))(fit.log_density.start))
    cov = np.linalg.inv(-curvature.astype(float).loc[fit.cov.index, fit.cov.index])
    np.testing.assert_allclose(cov, fit.cov, 0.01)
    shares = fit.informativeness(lambda p: p["labour"]).table["informativeness"]
    assert shares.idxmax() == "labour(t-1)"


def test_a_problem_from_data_estimates_nothing(firms):
    problem = productivity.problem(firms.eval("half = id % 2"), **OPTIONS, by="half")
    assert problem.parameters == {f"{x}[{n}]": 0.5 for n in (0, 1) for x in ("labour", "capital")}
    assert problem.labels["moments"][:2].tolist() == ["labour(t-1)[0]", "capital[0]"]
