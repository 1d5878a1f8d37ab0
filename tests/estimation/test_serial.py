import numpy as np
import pandas as pd
import pyfixest as pf
import pytest
from scipy.signal import lfilter

from infrajax.errors import InferenceWarning, InputError
from infrajax.estimation import derive, gmm
from infrajax.estimation.serial import warn_serial_correlation

pytestmark = pytest.mark.filterwarnings(
    "error::infrajax.errors.InfrajaxWarning", "ignore:The inplace keyword"
)
ROWS, START = 1200, {"Intercept": 0, "x": 0}


def simulate(seed):
    """A time series, in which the regressor's instruments and the error all persist."""
    shocks = np.random.default_rng(seed).normal(size=(3, ROWS + 100))
    z1, z2, error = lfilter([1], [1, -0.8], shocks)[:, 100:]
    x, t = z1 + z2 + error / 2, np.arange(ROWS)
    columns = {"y": 1 + 2 * x + error, "x": x, "z1": z1, "z2": z2, "error": error}
    return pd.DataFrame(columns | {"t": t, "year": 1900 + t // 10, "unit": t % 10})


SERIES = simulate(0)
SHUFFLED = SERIES.sample(frac=1, random_state=0)
Z = np.c_[np.ones(ROWS), SERIES[["z1", "z2"]]]
TWO_STAGE = {"weighting": "one-step", "weight_matrix": np.linalg.inv(Z.T @ Z)}


def instrumented(parameters, data):
    error = data["y"] - parameters["Intercept"] - parameters["x"] * data["x"]
    return {"one": error, "z1": error * data["z1"], "z2": error * data["z2"]}


def mean(parameters, values, *earlier):
    return values - parameters["mean"] - sum(stage["mean"] for stage in earlier)


def fit_mean(values=SERIES["error"], **options):
    return gmm(mean, {"mean": 0}, np.asarray(values), **options)


@pytest.mark.parametrize(
    ("kind", "time", "panel"), [("NW", "t", {}), ("DK", "year", {"panel_id": "unit"})]
)
def test_errors_are_pyfixests_whatever_the_order_of_the_rows(kind, time, panel):
    ours = gmm(instrumented, START, SHUFFLED, time=time, lags=7, **TWO_STAGE)
    options = {"time_id": time, "lag": 7} | panel
    theirs = pf.feols("y ~ 1 | x ~ z1 + z2", SERIES).vcov(kind, vcov_kwargs=options)
    np.testing.assert_allclose(ours.se, theirs.se(), rtol=1e-8)
    np.testing.assert_allclose(ours.confint(), theirs.confint(), rtol=1e-8)


def test_two_step_weights_and_the_j_test_allow_for_serial_correlation():
    result = gmm(instrumented, START, SHUFFLED, time="t", lags=7)
    regressors = np.c_[np.ones(ROWS), SERIES["x"]]
    slopes, targets = Z.T @ regressors, Z.T @ SERIES["y"]
    rows = Z * (SERIES["y"].to_numpy() - regressors @ np.linalg.lstsq(slopes, targets)[0])[:, None]
    kernel = (1 - np.abs(np.arange(ROWS)[:, None] - np.arange(ROWS)) / 8).clip(0)
    weight = np.linalg.inv(rows.T @ kernel @ rows)
    beta = np.linalg.solve(slopes.T @ weight @ slopes, slopes.T @ weight @ targets)
    np.testing.assert_allclose(result.params, beta, rtol=1e-8)
    gaps = targets - slopes @ beta
    assert result.diagnostics["j_statistic"] == pytest.approx(gaps @ weight @ gaps)


@pytest.mark.slow
def test_chosen_lags_come_near_the_true_error_and_going_without_is_warned_of():
    truth = 1 / (1 - 0.8) / ROWS**0.5
    errors = [fit_mean(simulate(seed)["error"], time=SERIES["t"]).se["mean"] for seed in range(20)]
    assert np.mean(errors) == pytest.approx(truth, rel=0.15)
    with pytest.warns(InferenceWarning, match="correlation of 0.[78].*'time'"):
        assert fit_mean().se["mean"] < truth / 2
    with pytest.warns(InferenceWarning, match="1200 periods are few for 300 lags"):
        fit_mean(time=SERIES["t"], lags=300)


def test_independent_rows_are_not_warned_of_even_with_heavy_tails_or_sorted():
    draws = np.random.default_rng(0).standard_t(1.5, (200, 2000))
    draws[:, 0].sort()
    warn_serial_correlation(pd.DataFrame(draws))
    draws[:, 7] = SERIES["error"][:200]
    with pytest.warns(InferenceWarning, match="influences on 7 "):
        warn_serial_correlation(pd.DataFrame(draws))


def test_dates_and_text_are_put_in_the_order_of_time():
    expected, order = fit_mean(time=SERIES["t"]).se["mean"], SHUFFLED.index
    months = pd.period_range("1900-01", periods=ROWS, freq="M")[order]
    stata = [f"{month.year}m{month.month}" for month in months]
    for time in (months, months.to_timestamp(), stata, 1900 + order / 12):
        assert fit_mean(SHUFFLED["error"], time=time).se["mean"] == pytest.approx(expected)


def test_stages_and_derived_quantities_keep_the_serial_correlation():
    options = {"time": SERIES["t"], "lags": 7, "small_sample": False}
    first, apart = fit_mean(**options), fit_mean(SERIES["x"], **options)
    expected = fit_mean(SERIES["x"] - SERIES["error"], **options).se["mean"]
    assert fit_mean(SERIES["x"], given=first, **options).se["mean"] == pytest.approx(expected)
    gap = derive(lambda one, other: other["mean"] - one["mean"], first, apart)
    assert gap.se["value"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lags": 3}, "needs 'time'"),
        ({"time": SERIES["t"], "lags": -1}, "at least 0"),
        ({"time": SERIES["t"], "lags": ROWS}, "fewer lags"),
        ({"time": SERIES["t"], "cluster": SERIES["unit"]}, "not both"),
        ({"time": SERIES["t"], "bootstrap": 200}, "leave out 'bootstrap'"),
        ({"time": ["May 2020", "June 2020"] * (ROWS // 2)}, "year first"),
        ({"time": SERIES["t"].mask(SERIES["t"] == 4)}, "row 4"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(InputError, match=message):
        fit_mean(**options)
