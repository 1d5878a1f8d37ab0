import math

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pyfixest as pf
import pytest

import infrajax
from infrajax.errors import (
    BoundWarning,
    ConvergenceWarning,
    IdentificationWarning,
    InferenceWarning,
    InputError,
    SolverError,
)
from infrajax.estimation import (
    derive,
    gmm,
    maximum_likelihood,
    nonlinear_least_squares,
    simulated_moments,
)

pytestmark = pytest.mark.filterwarnings(
    "error::infrajax.errors.InfrajaxWarning", "ignore:The inplace keyword"
)
START = {"x": 0, "Intercept": 0}


def simulate(seed):
    generator = np.random.default_rng(seed)
    firm = np.arange(800) % 160
    z1, z2, shock = generator.normal(size=(3, 800)) + generator.normal(size=(3, 160))[:, firm]
    x = z1 + z2 / 2 + shock / 2 + generator.normal(size=800)
    y = 1 + 2 * x + shock * (1 + np.abs(z1) / 2)
    columns = {"y": y, "x": x, "z1": z1, "z2": z2, "w": generator.uniform(0.5, 2, 800)}
    columns["count"] = generator.poisson(np.exp(0.2 + 0.3 * z1))
    return pd.DataFrame(columns | {"firm": [f"f{n}" for n in firm]})


DATA = simulate(0)
Z = np.c_[np.ones(800), DATA[["z1", "z2"]]]


def errors(parameters, data):
    return data["y"] - parameters["Intercept"] - parameters["x"] * data["x"]


def instrumented(parameters, data):
    error = errors(parameters, data)
    return {"one": error, "z1": error * data["z1"], "z2": error * data["z2"]}


def assert_same(ours, theirs, tolerance=1e-8):
    order = theirs.coef().index
    np.testing.assert_allclose(ours.params[order], theirs.coef(), rtol=tolerance)
    np.testing.assert_allclose(ours.se[order], theirs.se(), rtol=tolerance)
    np.testing.assert_allclose(ours.confint().loc[order], theirs.confint(), rtol=tolerance)


@pytest.fixture(scope="module")
def two_step():
    return gmm(instrumented, START, DATA, cluster="firm")


@pytest.mark.parametrize(("cluster", "weights"), [("firm", None), ("firm", "w"), (None, None)])
def test_linear_gmm_is_pyfixests_two_stage_least_squares(cluster, weights):
    weight = np.linalg.inv(Z.T * (DATA[weights].to_numpy() if weights else 1) @ Z)
    options = {"weighting": "one-step", "weight_matrix": weight}
    ours = gmm(instrumented, START, DATA, cluster=cluster, weights=weights, **options)
    vcov = {"CRV1": cluster} if cluster else "hetero"
    assert_same(ours, pf.feols("y ~ 1 | x ~ z1 + z2", DATA, vcov=vcov, weights=weights))
    assert "j_statistic" not in ours.diagnostics


def reweighted(beta):
    regressors = np.c_[DATA["x"], np.ones(800)]
    weight = np.eye(3)
    if beta is not None:
        rows = pd.DataFrame(Z * (DATA["y"].to_numpy() - regressors @ beta)[:, None])
        totals = rows.groupby(DATA["firm"]).sum().to_numpy()
        weight = np.linalg.inv(totals.T @ totals)
    slopes, targets = Z.T @ regressors, Z.T @ DATA["y"]
    beta = np.linalg.solve(slopes.T @ weight @ slopes, slopes.T @ weight @ targets)
    return beta, (targets - slopes @ beta) @ weight @ (targets - slopes @ beta)


def test_two_step_and_iterated_gmm_follow_their_closed_forms(two_step):
    beta, statistic = reweighted(reweighted(None)[0])
    np.testing.assert_allclose(two_step.params, beta, rtol=1e-9)
    assert two_step.diagnostics["j_statistic"] == pytest.approx(statistic)
    assert "Overidentification" in two_step.summary()
    for _ in range(50):
        beta = reweighted(beta)[0]
    iterated = gmm(instrumented, START, DATA, cluster="firm", weighting="iterated")
    np.testing.assert_allclose(iterated.params, beta, rtol=1e-8)


def test_the_j_test_rejects_a_bad_instrument_and_new_data_cause_no_trace(two_step, count_traces):
    spoilt = simulate(1).assign(y=lambda d: d["y"] + d["z2"])
    with count_traces() as traces:
        result = gmm(instrumented, {"x": 1.5, "Intercept": 1}, spoilt, cluster="firm")
    assert result.diagnostics["j_p_value"] < 0.001 < two_step.diagnostics["j_p_value"]
    assert not traces


@pytest.mark.slow
def test_analytic_errors_agree_with_the_bootstrap(two_step):
    resampled = gmm(instrumented, START, DATA, cluster="firm", bootstrap=1000)
    np.testing.assert_allclose(resampled.se, two_step.se, rtol=0.08)
    assert len(resampled.draws) == 1000 and not resampled.se.equals(two_step.se)
    np.testing.assert_allclose(resampled.confint(0.9), resampled.draws.quantile([0.05, 0.95]).T)


def test_sensitivity_predicts_the_effect_of_shifting_a_moment():
    options = {"weighting": "one-step", "cluster": "firm"}
    before = gmm(instrumented, START, DATA, **options)
    shift = Z @ np.linalg.solve(Z.T @ Z / 800, [0, 0, 0.1])
    after = gmm(instrumented, START, DATA.assign(y=DATA["y"] + shift), **options)
    np.testing.assert_allclose(after.params - before.params, 0.1 * before.sensitivity["z2"], 1e-6)


def test_least_squares_is_pyfixests_and_single_precision_comes_close():
    options = {"cluster": "firm", "weights": "w"}
    ours = nonlinear_least_squares(errors, START, DATA, **options)
    assert_same(ours, pf.feols("y ~ x", DATA, vcov={"CRV1": "firm"}, weights="w"))
    single = nonlinear_least_squares(errors, START, DATA, precision=32, **options)
    np.testing.assert_allclose(single.tidy()[["estimate", "se"]], np.c_[ours.params, ours.se], 1e-4)


class Poisson(eqx.Module):
    Intercept: float
    z1: float

    def log_likelihoods(self, data):
        index = self.Intercept + self.z1 * data["z1"]
        return data["count"] * index - jnp.exp(index)


def test_likelihood_of_a_module_is_pyfixests_poisson_and_survives_saving(tmp_path):
    ours = maximum_likelihood(Poisson.log_likelihoods, Poisson(3.0, -1.0), DATA, cluster="firm")
    theirs = pf.fepois("count ~ z1", DATA, vcov={"CRV1": "firm"}, iwls_tol=1e-14)
    np.testing.assert_allclose(np.c_[ours.params, ours.se], np.c_[theirs.coef(), theirs.se()], 1e-6)
    ours.write(tmp_path)
    loaded = infrajax.load(tmp_path)
    assert isinstance(ours.tree, Poisson) and loaded.tree is None
    ratio = derive(lambda model: jnp.exp(model.z1), loaded, like=Poisson(0.0, 0.0))
    assert ratio.se["value"] == pytest.approx(np.exp(ours.params["z1"]) * ours.se["z1"])


def test_fixed_values_and_bounds():
    fixed = nonlinear_least_squares(errors, START, DATA, fixed={"x": 1.5})
    with pytest.warns(BoundWarning, match="x = 1.5"):
        bounded = nonlinear_least_squares(errors, START, DATA, bounds={"x": (None, 1.5)})
    rest = DATA["y"] - 1.5 * DATA["x"]
    for result in (fixed, bounded):
        np.testing.assert_allclose(result.params, [1.5, rest.mean()])
        np.testing.assert_allclose(result.se, [np.nan, rest.sem()])


@pytest.mark.slow
def test_stages_match_their_stacked_moments():
    def first_errors(first, data):
        return data["x"] - first[0] - first[1] * data["z1"]

    def second_errors(second, data, first):
        return errors(second, data) - second["control"] * first_errors(first, data)

    def stacked(both, data):
        one, two = first_errors(both["first"], data), second_errors(both, data, both["first"])
        return jnp.stack([one, one * data["z1"], two, two * data["x"], two * one], axis=1)

    options, start = {"cluster": "firm", "small_sample": False}, START | {"control": 0}
    first = nonlinear_least_squares(first_errors, np.zeros(2), DATA, **options)
    second = nonlinear_least_squares(second_errors, start, DATA, given=first, **options)
    joint = gmm(stacked, start | {"first": np.array([0, 1.0])}, DATA, **options)
    np.testing.assert_allclose(second.cov, joint.cov.iloc[:3, :3], rtol=1e-7)
    apart = derive(lambda a, b: {"product": a[1] * b["x"]}, first, second)
    together = derive(lambda both: {"product": both["first"][1] * both["x"]}, joint)
    pd.testing.assert_frame_equal(apart.tidy(), together.tidy(), rtol=1e-6)
    with pytest.raises(InputError, match="same 'cluster'"):
        nonlinear_least_squares(second_errors, start, DATA, given=first)


def square(parameters, data):
    return parameters["a"] ** 2 - data


def test_every_root_is_listed_and_a_minimum_that_is_no_root_is_refused():
    values = np.linspace(3, 5, 50)
    with pytest.warns(ConvergenceWarning, match="2 distinct solutions.*nearest"):
        result = gmm(square, {"a": -0.5}, values, starts=8)
    assert result.params["a"] == pytest.approx(-2)
    assert sorted(result.solutions["a"]) == pytest.approx([-2, 2])
    with pytest.raises(SolverError, match="No search reached a root"):
        gmm(square, {"a": -0.5}, -values, starts=8)
    assert gmm(square, {"a": 1}, np.full(50, 2.0)).params["a"] == pytest.approx(2**0.5)


def product(p, data):
    return data["y"] - p["a"] * p["b"] * data["x"] - p["c"]


def test_a_search_that_never_left_a_flat_start_has_not_converged():
    start = {"a": 0, "b": 0, "c": 0}
    with pytest.raises(SolverError, match="never left its start, a = 0 and b = 0"):
        nonlinear_least_squares(product, start, DATA, fixed="c")
    stuck = pytest.warns(ConvergenceWarning, match="never left the start a = 0 and b = 0")
    with pytest.warns(IdentificationWarning), stuck:
        assert not nonlinear_least_squares(product, start, DATA).converged


def test_a_product_of_parameters_is_named_and_gets_no_standard_error():
    with pytest.warns(IdentificationWarning, match="about a and b"):
        result = nonlinear_least_squares(product, {"a": 1, "b": 3, "c": 0}, DATA)
    assert result.converged and result.se.isna().tolist() == [True, True, False]
    assert result.se["c"] == pytest.approx(
        pf.feols("y ~ x", DATA, "hetero").se()["Intercept"], 1e-2
    )


def test_few_clusters_are_warned_of():
    with pytest.warns(InferenceWarning, match="only 5 clusters"):
        nonlinear_least_squares(errors, START, DATA, cluster=np.arange(800) % 5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"clutser": "firm"}, "Did you mean 'cluster'"),
        ({"cluster": "frim"}, "Did you mean 'firm'"),
        ({"cluster": np.zeros(800)}, "at least two"),
        ({"weights": "z1"}, "rows .* not negative"),
        ({"weights": np.ones(3)}, "3 values"),
        ({"fixed": ["intercept"]}, "Did you mean 'Intercept'"),
        ({"fixed": list(START)}, "Every parameter is fixed"),
        ({"bounds": {"x": (1, 2)}}, r"x = 0 in \[1, 2\]"),
        ({"weighting": "twostep"}, "Did you mean 'two-step'"),
        ({"weight_matrix": np.ones((3, 3))}, "singular"),
        ({"starts": 0}, "at least 1"),
        ({"bootstrap": 1}, "at least 2"),
        ({"data": DATA.assign(y=DATA["y"].mask(DATA.index == 7))}, "row 7: .*not finite"),
        ({"data": DATA.assign(z2=2 * DATA["z1"]), "cluster": "firm"}, "dependence among z1 and z2"),
        ({"moments": errors}, "1 moments for 2 parameters"),
        ({"moments": lambda p, d: errors(p, d).mean()}, "not their sum or mean"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        gmm(**{"moments": instrumented, "start": START, "data": DATA} | changes)


def test_minimum_distance_to_another_result_and_to_published_moments(two_step):
    def model(parameters, key):
        return jnp.array([2, 1]) * parameters[0]

    options = {"simulation_ratio": math.inf}
    result = simulated_moments(model, [0.0], two_step, **options)
    weights = np.linalg.solve(two_step.cov, [2, 1])
    assert result.params.iloc[0] == pytest.approx(weights @ two_step.params / (weights @ [2, 1]))
    assert result.se.iloc[0] == pytest.approx((weights @ [2, 1]) ** -0.5)
    np.testing.assert_allclose(result.sensitivity.iloc[0], weights / (weights @ [2, 1]))
    published = simulated_moments(model, [0.0], [2, 2], standard_errors=[1, 1], **options)
    assert published.fit["model"].tolist() == pytest.approx([2.4, 1.2])
    assert "j_statistic" in result.diagnostics and "j_statistic" not in published.diagnostics
    with pytest.raises(InputError, match="The model returns"):
        simulated_moments(model, [0.0], [1, 2, 3], standard_errors=[1, 1, 1], **options)
