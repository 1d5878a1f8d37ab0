import numpy as np
import pandas as pd
import pytest

from benchmarks.coverage import Study, run_panels, summarise
from benchmarks.coverage.study import coverage_band, describe
from infrajax.errors import ModelWarning, SolverError
from infrajax.estimation import Result
from infrajax.messages import warn


def three_intervals(seed):
    if seed % 10 == 0:
        raise SolverError("stalled")
    if seed % 10 == 1:
        warn(ModelWarning, "strained")
    names = ["right", "narrow", "wide"]
    draw = np.random.default_rng(seed).normal(2.0)
    return Result(
        params=pd.Series(draw, names), cov=pd.DataFrame(np.diag([1, 0.25, 9]), names, names)
    )


def test_intervals_of_the_wrong_width_and_failures_are_found():
    study = Study("mean", three_intervals, {"right": 2, "narrow": 2, "wide": 2})
    rows = run_panels(study, range(200))
    assert summarise(rows)["verdict"].tolist() == ["ok", "LOW", "HIGH"]
    assert "180 of 200 panels converged (90.0%), 20 with warnings" in describe("mean", rows, 200)


def test_a_truth_that_varies_and_a_missing_interval():
    def estimate(seed):
        row = {"truth": seed, "estimate": seed + 0.5, "lower": seed - 1, "upper": seed + 1}
        return pd.DataFrame(row | ({"lower": np.nan} if seed == 0 else {}), index=["x"])

    table = summarise(run_panels(Study("varying", estimate), range(4)))
    assert table.loc["x", ["bias", "coverage"]].tolist() == [0.5, 0.75]


def test_the_band_is_the_binomial_one():
    assert coverage_band(200) == pytest.approx((0.92, 0.98), abs=0.006)
