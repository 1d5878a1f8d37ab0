"""The kernel regression and its cross-validation, against the sums written out."""

import json

import jax
import numpy as np
import pandas as pd
import pytest

from infrajax import allocation

choose = jax.jit(allocation.choose_bandwidth)
local = jax.jit(allocation.local_coefficients)
score = jax.jit(allocation.cross_validation_score)
ROWS = 816  # as in the real data, to share a compilation


def slow_coefficients(x, y, z, bandwidth, at, leave_out=False):
    kernel = np.exp(-0.5 * ((at[:, None] - z) / bandwidth) ** 2)
    if leave_out:
        np.fill_diagonal(kernel, 0)
    grams = np.tensordot(kernel, x[:, :, None] * x[:, None, :], 1)
    return np.linalg.solve(grams, (kernel * y @ x)[..., None])[..., 0]


def slow_score(x, y, z, bandwidth):
    return np.mean((y - (x * slow_coefficients(x, y, z, bandwidth, z, True)).sum(axis=1)) ** 2)


def rows(slope):
    random = np.random.default_rng(0)
    x, z = random.normal(size=(ROWS, 4)), random.uniform(0, 2, ROWS)
    return x, slope(z) * x[:, 1] + random.normal(size=ROWS), z


@pytest.mark.slow
@pytest.mark.parametrize("bandwidth", [0.02, 0.3, 50.0])
def test_the_fast_sums_are_the_slow_ones(bandwidth):
    data, at = rows(np.sin), np.array([0.0, 0.4, 1.3, 2.0])
    expected = slow_coefficients(*data, bandwidth, at)
    np.testing.assert_allclose(local(*data, bandwidth, at), expected, atol=1e-8)
    assert score(*data, bandwidth) == pytest.approx(slow_score(*data, bandwidth), rel=1e-8)


def test_the_derivative_in_the_bandwidth():
    data = rows(np.sin)
    slope = jax.jit(jax.jacfwd(allocation.cross_validation_score, 3))(*data, 0.1)
    expected = (score(*data, 0.10001) - score(*data, 0.09999)) / 2e-5
    np.testing.assert_allclose(slope, expected, rtol=1e-6)


def test_the_search_finds_the_lower_of_two_dips():
    data = rows(lambda z: z / 2 + 0.9 * np.sin(60 * z))
    grid = np.geomspace(0.012, 3.9, 100)
    scores = np.array([score(*data, float(bandwidth)) for bandwidth in grid])
    assert ((scores[1:-1] < scores[:-2]) & (scores[1:-1] < scores[2:])).sum() > 1
    found = choose(*data)
    assert found.score <= scores.min() and not found.at_bound


def test_a_constant_coefficient_ends_on_the_upper_bound():
    found = choose(*rows(np.ones_like))
    assert found.at_bound and found.value == pytest.approx(float(found.grid[-1]), rel=0.02)


def test_coefficients_and_cross_validation_against_np(reference_data):
    folder = reference_data / "us_states"
    data = pd.read_csv(folder / "panel.csv")
    x = np.column_stack([np.ones(len(data)), np.log(data[["pcap", "pc", "emp"]])])
    sample = x, np.log(data["gsp"].to_numpy()), x[:, 1] - x[:, 2]
    theirs = json.loads((folder / "reference.json").read_text())["np"]
    for case in (theirs["fixed"], theirs["cv"]):
        ours = local(*sample, case["h"], np.array(case["z"]))
        np.testing.assert_allclose(ours, case["coef_intercept_lpcap_lpc_lemp"], rtol=0, atol=1e-6)
    found = choose(*sample)
    assert slow_score(*sample, float(found.value)) <= theirs["cv_fval"]
    assert found.value == pytest.approx(theirs["cv_bw"], rel=1e-3)
