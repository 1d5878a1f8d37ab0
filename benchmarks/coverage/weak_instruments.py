"""Coverage of `gmm`'s robust intervals, with weak and with strong instruments."""

from functools import partial

import numpy as np

from benchmarks.coverage import Study
from infrajax import estimation

ROWS = 400


def sample(strength, seed=0):
    """One endogenous regressor with a slope of 1, a constant, and three instruments."""
    random = np.random.default_rng(seed)
    z, (error, other) = random.normal(size=(ROWS, 3)), random.normal(size=(2, ROWS))
    x = strength * z @ [1, 0.5, 0] + 0.9 * error + 0.4 * other
    return {"y": 0.5 + x + error, "x": x, "z": np.column_stack([np.ones(ROWS), z])}


def moments(p, data):
    return data["z"] * (data["y"] - p["a"] - p["b"] * data["x"])[:, None]


def robust(seed, strength):
    """A set in pieces is judged by the piece that holds the truth, or else by its first."""
    fit = estimation.gmm(moments, {"a": 0.0, "b": 0.0}, sample(strength, seed))
    pieces = fit.confint(method="robust", names="b").attrs["pieces"]["b"] or [(np.nan, np.nan)]
    lower, upper = next((piece for piece in pieces if piece[0] < 1 < piece[1]), pieces[0])
    return fit.tidy().assign(lower=lower, upper=upper)


def studies():
    return [
        Study(f"Robust sets, {name} instruments", partial(robust, strength=strength), {"b": 1}, 400)
        for name, strength in (("weak", 0.04), ("strong", 1.0))
    ]
