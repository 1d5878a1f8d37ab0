"""Whether a GMM estimate is weakly identified, by a first-stage F statistic for any moments."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from scipy.linalg import eigh

from infrajax.estimation.diagnostics import WEAK_F
from infrajax.estimation.serial import long_run_covariance

_ROUNDS = 5
_MOST_AGREEMENT = 0.8


class Weakness(NamedTuple):
    statistic: float
    parameters: Bool[np.ndarray, " parameters"]  # that lead the weak direction


def _weakest_direction(
    jacobian: np.ndarray, noise: np.ndarray, clusters: pd.Index, lags: int
) -> tuple[float, np.ndarray]:
    """Cragg and Donald's (1997) statistic of rank. The direction and its covariance alternate."""
    moments, parameters = jacobian.shape
    root, best, weakest = np.eye(moments), np.inf, np.zeros(parameters)
    for _ in range(_ROUNDS):
        signal, errors = root @ jacobian, (root @ noise).reshape(-1, parameters)
        strength = signal.T @ signal
        strength += 1e-14 * np.trace(strength) * np.eye(parameters)
        direction = eigh(errors.T @ errors, strength)[1][:, -1]
        slope = jacobian @ direction
        covariance = long_run_covariance(pd.DataFrame(noise @ direction, clusters), lags)
        # The floor keeps the weight of a slope with no noise, as of a mean, finite.
        floor = 1e-9 * (slope @ slope + np.trace(covariance))
        root = np.linalg.inv(np.linalg.cholesky(covariance + floor * np.eye(moments)))
        if (statistic := np.sum((root @ slope) ** 2)) < best:
            best, weakest = statistic, direction
    return best, weakest


def weakness(
    slopes: Float[np.ndarray, "clusters moments parameters"],
    shares: Float[np.ndarray, " clusters"],
    totals: pd.DataFrame,
    lags: int,
) -> Weakness | None:
    """None unless, in some direction, the moments' slope is hard to tell from zero.

    `slopes` and `totals` are each cluster's part of the Jacobian and of the moments, and `shares`
    its weight. With one endogenous regressor the statistic is near the robust first-stage F.
    """
    clusters, moments, parameters = slopes.shape
    units = np.linalg.norm(totals.to_numpy(float), axis=0)
    if clusters <= moments or not units.all():
        return None
    slopes = slopes / units[:, None]
    slopes = slopes / np.linalg.norm(slopes.sum(axis=0), axis=0)
    jacobian = slopes.sum(axis=0)
    noise = slopes - shares[:, None, None] * jacobian
    score, direction = _weakest_direction(jacobian, noise, totals.index[:clusters], lags)
    # That noise includes the instruments' own, which the usual F takes as given. For normal
    # instruments this removes it.
    statistic = score / max(1 - 2 * score / clusters, 0.01) / (moments - parameters + 1)
    # Heavy-tailed regressors also make the slope noisy, but then all clusters agree on its sign.
    scaled = totals.to_numpy(float) / units
    pulls = slopes @ direction @ np.linalg.lstsq(scaled.T @ scaled, jacobian @ direction)[0]
    if statistic >= WEAK_F or pulls.sum() > _MOST_AGREEMENT * np.abs(pulls).sum():
        return None
    return Weakness(float(statistic), np.abs(direction) >= 0.3 * np.abs(direction).max())
