"""Aggregates that depend on units, on a column's scale, or on the size of the sample."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

from benchmarks.coverage.misallocation import distorted, true_gain
from infrajax import productivity
from infrajax.errors import DataWarning, InferenceWarning
from infrajax.options.productivity import MisallocationOptions
from infrajax.productivity.aggregates.inputs.plants import read_plants, tail_candidates
from infrajax.productivity.aggregates.model import misallocation as model

PARTS = ["within", "between", "entry", "exit"]


@pytest.fixture(scope="module")
def firms():
    table = productivity.simulate(150, 5, parameters={"exit_rate": 0.1})
    table["industry"] = np.where(table["id"] % 3 == 0, "food", "metals")
    table["output"] += 0.3 * table["labour"] * (table["industry"] == "food")
    return table.assign(weight=np.exp(table["output"]))


def test_a_fit_by_industry_decomposes_alike_in_any_unit_of_money(firms):
    roles = {"output": "output", "free": "labour", "state": "capital", "method": "ols"}
    fits = [
        productivity.fit(table, **roles, by="industry")
        for table in (firms, firms.eval("output = output + 7").eval("capital = capital + 7"))
    ]
    first, second = map(productivity.decompose, fits)
    np.testing.assert_allclose(first.tidy(), second.tidy(), atol=1e-8)

    table = firms.assign(productivity=fits[0].productivity)
    shares = table.pivot_table("weight", "year", "industry", "sum")
    shares = shares.div(shares.sum(axis=1), axis=0).rolling(2).mean().dropna()
    apart = sum(
        productivity.decompose(own).melitz_polanec[PARTS].mul(shares[name], axis=0)
        for name, own in table.groupby("industry")
    )
    np.testing.assert_allclose(first.melitz_polanec[PARTS], apart, atol=1e-12)
    np.testing.assert_allclose(productivity.decompose(table, industry="industry").se, first.se)


def test_weights_in_logs_and_productivity_in_levels_are_warned_of(firms):
    assert not productivity.decompose(firms.eval("productivity = productivity + 5")).warnings
    with pytest.warns(DataWarning, match="give the weights in levels"):
        productivity.decompose(firms.eval("weight = output + 5"))
    with pytest.warns(DataWarning, match="looks like a level"):
        productivity.decompose(firms.eval("productivity = 10 * exp(productivity)"))


def test_a_draws_trimming_and_jackknife_equal_the_slow_ones():
    table = pd.concat([distorted(seed, 4, 50).assign(year=2000 + seed) for seed in (0, 1)])
    sample = read_plants(MisallocationOptions(table, industry="industry"))
    plants, everyone = sample.plants, 1.0 * (jnp.arange(len(sample.kept)) < 400)
    kept = model.trimmed(plants, everyone, tail_candidates(sample), 0.01)
    assert np.array_equal(kept, sample.kept) and kept.sum() < 400

    def log_gains(weights):
        return np.log1p(model.misallocation_by_year(plants, weights)[:, 0])

    changes = model.leave_one_out(plants, kept)
    for row in np.argsort(-np.abs(changes))[:3]:
        slow = (log_gains(kept) - log_gains(kept.at[row].set(0))).sum()
        assert changes[row] == pytest.approx(slow)


@pytest.mark.slow
def test_the_gain_in_small_industries_is_corrected_and_warned_of():
    with pytest.warns(InferenceWarning, match="has 25 firms"):
        results = [
            productivity.misallocation(distorted(seed, 20, 25), industry="industry", bootstrap=40)
            for seed in range(30)
        ]
    plain = np.mean([result.diagnostics["uncorrected_gain"] for result in results])
    assert plain / true_gain() < 0.85
    assert np.mean([x.params["gain"] for x in results]) == pytest.approx(true_gain(), rel=0.1)
    assert np.mean([x.confint().at["gain", "upper"] > true_gain() for x in results]) > 0.8
