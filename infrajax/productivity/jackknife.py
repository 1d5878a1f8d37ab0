"""The error from leaving out one cluster at a time, without estimating again.

The plain sandwich is too small when a few clusters hold much of the data, or of the variation in a
regressor, as regions do (MacKinnon, Nielsen and Webb, 2022).
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from infrajax.productivity.estimators import Anchor, TwoStep
from infrajax.productivity.second_stage import SecondStage


class Linearised(NamedTuple):
    """The second stage near its root, as a linear model with instruments, from the second row on.

    `reporting` is the derivative of the reported values in its unknowns.
    """

    instruments: Any
    regressors: Any
    innovation: Any
    reporting: Any


def linearise(
    estimator: TwoStep, stage: SecondStage, known: jax.Array, anchor: Anchor
) -> Linearised:
    location = anchor.centre, anchor.scale
    innovation, terms = stage.innovation(anchor.point, *location)
    return Linearised(
        jnp.column_stack([stage.companions[1:], *terms]) * stage.weights[1:, None],
        jnp.column_stack([stage.responses(anchor.point, *location)[1:], *terms]),
        innovation,
        jax.jacfwd(lambda point: estimator.values(known, point, anchor))(anchor.point),
    )


def jackknifed(influence: np.ndarray, model: Linearised, clusters: np.ndarray) -> np.ndarray:
    """Each cluster's `influence` as one Newton step without it would find it, scaled as errors.

    The second stage's own part uses its Jacobian without the cluster. What the first stage adds is
    scaled up by the cluster's share of the rows.
    """
    instruments, regressors, innovation, reporting = (np.asarray(x, float) for x in model)
    jacobian, codes = instruments.T @ regressors, np.unique(clusters, return_inverse=True)[1]
    counts = np.bincount(codes)
    members = np.split(np.argsort(codes, kind="stable"), np.cumsum(counts)[:-1])
    growth = 1 / (1 - counts / counts.sum())
    adjusted = influence * growth[:, None]
    for cluster, rows in enumerate(members):
        rows = rows[rows > 0] - 1
        moments, own = innovation[rows] @ instruments[rows], instruments[rows].T @ regressors[rows]
        with_it, without = (np.linalg.lstsq(x, moments)[0] for x in (jacobian, jacobian - own))
        adjusted[cluster] += reporting @ (without - growth[cluster] * with_it)
    return adjusted * np.sqrt(1 - 1 / len(counts))
