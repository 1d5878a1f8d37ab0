import pickle
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import infrajax
from benchmarks.coverage.weak_instruments import ROWS, moments, sample
from infrajax import estimation
from infrajax.errors import IdentificationWarning, InputError, ModelWarning


def iv(data, **options):
    return estimation.gmm(moments, {"a": 0.0, "b": 0.0}, data, **options)


def s_statistic(data, b):
    """Anderson and Rubin's robust statistic, with the intercept minimised out by SciPy."""

    def at(a):
        rows = moments({"a": a, "b": b}, data)
        return ROWS * rows.mean(0) @ np.linalg.solve(np.cov(rows.T, ddof=0), rows.mean(0))

    middle = np.mean(data["y"] - b * data["x"])
    return optimize.minimize_scalar(at, (middle - 0.01, middle + 0.01)).fun


CRITICAL = 3 * ROWS / (ROWS - 3) * stats.f.ppf(0.95, 3, ROWS - 3)


@pytest.fixture(scope="module")
def strong():
    return iv(sample(1.0))


def test_a_robust_interval_ends_where_the_statistic_meets_its_critical_value(strong):
    ends = strong.confint(method="robust")
    assert list(ends) == ["lower", "upper"] and ends.index.equals(strong.params.index)
    assert [s_statistic(sample(1.0), b) for b in ends.loc["b"]] == pytest.approx([CRITICAL] * 2)
    assert strong.warnings == ()


@pytest.mark.slow
def test_weak_instruments_are_warned_of_and_robust_sets_cover(strong):
    missed, warned, shapes = 0, 0, set()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for seed in range(20):
            data = sample(0.04, seed)
            fit = iv(data)
            missed += not fit.confint().at["b", "lower"] < 1 < fit.confint().at["b", "upper"]
            warned += any("method='robust'" in text for text in fit.warnings)
            pieces = fit.confint(method="robust", names="b").attrs["pieces"]["b"]
            inside = any(low < 1 < high for low, high in pieces)
            assert inside == (s_statistic(data, 1.0) < CRITICAL)
            shapes.add((len(pieces), np.isinf(pieces).sum()))
    assert missed >= 5 and warned == 20
    covered = np.mean([s_statistic(sample(0.04, seed), 1.0) < CRITICAL for seed in range(600)])
    assert covered == pytest.approx(0.95, abs=0.02)
    assert {(1, 2), (2, 2)} <= shapes  # the whole line, and two rays


def test_the_f_statistic_is_that_of_the_first_stage():
    data = sample(0.15)
    with pytest.warns(IdentificationWarning, match="identify b only weakly"):
        fit = iv(data)
    z, x = data["z"], data["x"]
    slopes = np.linalg.lstsq(z, x)[0]
    influence = (z * (x - z @ slopes)[:, None]) @ np.linalg.inv(z.T @ z)[:, 1:]
    wald = slopes[1:] @ np.linalg.solve(influence.T @ influence, slopes[1:])
    assert fit.diagnostics["first_stage_f"] == pytest.approx(wald / 3, rel=0.1)


def test_heavy_tailed_regressors_are_not_taken_for_weak_instruments():
    for seed in range(10):
        random = np.random.default_rng(seed)
        z = np.column_stack([np.ones(ROWS), random.lognormal(0, 1.5, (ROWS, 3))])
        fit = iv({"y": z[:, 1] + random.normal(size=ROWS), "x": z[:, 1], "z": z})
        assert fit.warnings == ()


def test_a_rejected_model_has_an_empty_set():
    data = sample(1.0)
    data["y"] = data["y"] + data["z"][:, 3]
    with pytest.warns(ModelWarning, match="empty"):
        assert iv(data).confint(method="robust").isna().all(axis=None)


def test_a_linear_models_profile_is_the_wald_parabola(strong):
    profile = strong.profile("b")
    table, variance = profile.table, strong.se["b"] ** 2 / strong.diagnostics["small_sample_factor"]
    assert table["objective"].min() == pytest.approx(strong.diagnostics["j_statistic"])
    wald = (table.index - strong.params["b"]) ** 2 / variance
    np.testing.assert_allclose(table["rise"], wald, rtol=0.02, atol=1e-8)
    assert list(table) == ["objective", "rise", "converged", "a"] and profile.plot().axes
    robust = strong.profile("b", [0.9, 1.2], robust=True).table["objective"]
    np.testing.assert_allclose(robust, [s_statistic(sample(1.0), b) for b in (0.9, 1.2)], 1e-6)


def test_informativeness_finds_the_instruments_that_matter(strong):
    found = strong.informativeness(lambda p: p["b"])
    shares = found.table["informativeness"]
    np.testing.assert_allclose(shares, [0, 0.8, 0.2, 0], atol=0.1)
    together = strong.informativeness(
        lambda p: {"slope": p["b"], "level": p["a"]}, {"all": list(shares.index)}
    )
    np.testing.assert_allclose(together.table["informativeness"], 1)
    assert found.plot().axes and together.table.index.names == ["quantity", "moment"]


def test_the_log_density_has_the_estimates_mode_and_curvature(strong):
    density = strong.log_density
    assert density.start == strong.params.to_dict()
    hessian = pd.DataFrame(jax.jit(jax.hessian(lambda p: strong.log_density(p)))(density.start))
    np.testing.assert_allclose(np.linalg.inv(-hessian.astype(float)), strong.cov, 0.02, 1e-6)
    assert density(strong.tree) == density(strong.params) == density({"a": strong.params["a"]})
    with pytest.raises(InputError, match="Did you mean 'a'"):
        density({"aa": 0.0})


def test_a_likelihood_answers_with_its_own_density():
    y = np.random.default_rng(0).exponential(2.0, 50)
    fit = estimation.maximum_likelihood(
        lambda p, y: p["shape"] * (jnp.log(p["rate"]) - p["rate"] * y),
        {"rate": 1.0, "shape": 1.0},
        y,
        bounds={"rate": (1e-3, 5)},
        fixed=["shape"],
    )
    exact = stats.expon.logpdf(y, scale=1 / 0.7).sum()
    assert fit.log_density({"rate": 0.7}) == pytest.approx(exact)
    assert fit.log_density({"rate": 6.0}) == -np.inf
    assert fit.profile("rate", [0.7]).table["objective"].item() == pytest.approx(-2 * exact)
    ends = fit.confint(method="robust")
    np.testing.assert_allclose(
        ends.loc["rate"], 1 / np.array(stats.ttest_1samp(y, 0).confidence_interval())[::-1]
    )
    assert ends.loc["shape"].isna().all()
    for ask in (lambda: fit.profile("shape"), lambda: fit.log_density({"shape": 2.0})):
        with pytest.raises(InputError, match="'shape' (is fixed|was not estimated)"):
            ask()


def test_simulated_moments_give_fiellers_interval_for_a_ratio():
    fit = estimation.simulated_moments(
        lambda p, key: {"top": p["ratio"] * p["bottom"], "bottom": p["bottom"]},
        {"ratio": 1.0, "bottom": 1.0},
        {"top": 2.0, "bottom": 1.0},
        standard_errors={"top": 0.3, "bottom": 0.4},
        simulation_ratio=np.inf,
    )
    c = stats.chi2.ppf(0.95, 1)
    fieller = np.sort(np.roots([1 - c * 0.16, -4, 4 - c * 0.09]))
    np.testing.assert_allclose(fit.confint(method="robust").loc["ratio"], fieller, 1e-5)
    shares = fit.informativeness(lambda p: p["ratio"]).table["informativeness"]
    np.testing.assert_allclose(shares, np.array([0.09, 0.64]) / 0.73)


def test_a_robust_interval_carries_lags_and_an_earlier_stage():
    random = np.random.default_rng(1)
    shocks = np.convolve(random.normal(size=3003), np.ones(4), "valid")
    data = pd.DataFrame({"t": range(3000), "x": shocks, "y": random.normal(size=3000)})
    options = {"time": "t", "lags": 8}
    first = estimation.gmm(lambda p, d: d["x"] - p["x"], {"x": 0.0}, data, **options)
    second = estimation.gmm(
        lambda p, d, first: d["y"] + first["x"] - p["y"], {"y": 0.0}, data, given=first, **options
    )
    widths = [second.confint(method=x).diff(axis=1).iloc[0, 1] for x in ("usual", "robust")]
    assert widths[1] == pytest.approx(widths[0], rel=0.01)


def test_a_result_without_its_data_says_so(strong, tmp_path):
    strong.save(tmp_path / "fit")
    for result in (infrajax.load(tmp_path / "fit"), pickle.loads(pickle.dumps(strong))):
        assert result.confint().equals(strong.confint())
        for ask in (
            lambda x: x.profile("b"),
            lambda x: x.confint(method="robust"),
            lambda x: x.informativeness(sum),
            lambda x: x.log_density,
        ):
            with pytest.raises(InputError, match="has no data"):
                ask(result)
