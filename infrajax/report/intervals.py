"""Confidence limits: from a standard error, or from bootstrap draws."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri, stdtrit

from infrajax.errors import InputError


def _upper_share(level: float) -> float:
    if not 0 < level < 1:
        raise InputError(f"The confidence level is {level}. Give a fraction such as 0.95.")
    return (1 + level) / 2


def critical_value(level: float, degrees_of_freedom: float | None = None) -> float:
    """The two-sided critical value of the normal or Student's t distribution."""
    share = _upper_share(level)
    return float(ndtri(share) if degrees_of_freedom is None else stdtrit(degrees_of_freedom, share))


def percentile_interval(draws: ArrayLike, level: float = 0.95) -> tuple[np.ndarray, np.ndarray]:
    """The lower and upper percentiles over the first axis, shaped like one draw.

    NaN marks a draw that failed. All other draws count, including extreme and infinite ones.
    A quantity with fewer than two draws has no interval.
    """
    share, values = _upper_share(level), np.asarray(draws, float)
    known = (~np.isnan(values)).sum(axis=0) >= 2
    # Interpolating towards infinity itself would give NaN.
    finite = np.where(known, values.clip(-1e300, 1e300), 0)
    ends = np.nanquantile(finite, [1 - share, share], axis=0)
    ends = np.where(np.abs(ends) > 1e280, np.copysign(np.inf, ends), ends)
    lower, upper = np.where(known, ends, np.nan)
    return lower, upper
