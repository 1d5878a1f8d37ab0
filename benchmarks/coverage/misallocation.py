"""Coverage of Hsieh and Klenow's gain, by the number of firms in an industry."""

from functools import cache, partial

import numpy as np
import pandas as pd

from benchmarks.coverage import Study
from infrajax import productivity


def distorted(seed, industries, firms, spreads=(1.0, 0.6)):
    """Lognormal TFPQ and TFPR, about as dispersed as in Hsieh and Klenow's China."""
    size = industries * firms
    tfpq, tfpr = np.random.default_rng(seed).normal(0, np.c_[list(spreads)], (2, size))
    output = 2 * (tfpq - tfpr)
    labels = {"id": range(size), "year": 2000, "industry": np.arange(size) % industries}
    inputs = dict.fromkeys(("capital", "labour"), output - tfpr)
    return pd.DataFrame(labels | {"output": output} | inputs)


@cache
def true_gain(spreads=(1.0, 0.6)):
    """Of the whole population with 1% trimmed from each tail, by quadrature."""
    scores = np.linspace(-2.3263, 2.3263, 1001)
    weights, (tfpq, tfpr) = np.exp(-(scores**2) / 2), np.outer(spreads, scores)

    def log_mean(logs):
        return np.log(np.average(np.exp(logs), weights=weights))

    output, inputs = (log_mean(2 * tfpq) + log_mean(-power * tfpr) for power in (2, 3))
    return np.expm1(log_mean(2 * tfpq) / 2 - 1.5 * output + inputs)


def gain(seed, industries, firms):
    return productivity.misallocation(distorted(seed, industries, firms), industry="industry")


def studies():
    return [
        Study(
            f"{industries} industries of {firms:,} firms",
            partial(gain, industries=industries, firms=firms),
            {"gain": true_gain()},
        )
        for industries, firms in ((4, 500), (20, 100), (20, 25))
    ]
