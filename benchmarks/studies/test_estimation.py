"""The estimation engine: coverage of simulated moments' intervals."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

from infrajax.estimation import simulated_moments

pytestmark = pytest.mark.filterwarnings("error::infrajax.errors.InfrajaxWarning")


def powers(values):
    return {"mean": values, "square": values**2, "log": jnp.log(values)}


def lognormal(parameters, key):
    draws = jnp.exp(parameters["mu"] + parameters["sigma"] * jax.random.normal(key, (2000,)))
    return {name: column.mean() for name, column in reversed(powers(draws).items())}


def test_simulated_moments_cover_the_truth_only_with_the_simulation_correction():
    generator, scores, rejections = np.random.default_rng(0), [], []
    for seed in range(200):
        sample = np.exp(generator.normal(0.5, 0.2, 2000))
        rows = pd.DataFrame({"mean": sample, "square": sample**2, "log": np.log(sample)})
        result = simulated_moments(
            lognormal,
            {"mu": 0.3, "sigma": 0.3},
            rows.mean(),
            covariance=rows.cov().iloc[::-1, ::-1] / 2000,
            simulation_ratio=1,
            seed=seed,
        )
        scores.append((result.params - [0.5, 0.2]) / result.se)
        rejections.append(result.diagnostics["j_p_value"] < 0.05)
    np.testing.assert_allclose(np.std(scores, axis=0), 1, atol=0.15)  # 1.41 if uncorrected
    assert np.abs(np.mean(scores, axis=0)).max() < 0.25 and 0.01 <= np.mean(rejections) <= 0.11
