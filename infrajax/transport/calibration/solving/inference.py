"""Standard errors, and which parameters the evidence does not pin down."""

import numpy as np
import pandas as pd

from infrajax.errors import IdentificationWarning, listing
from infrajax.messages import warn

_FLAT = 1e-9  # of the largest curvature
_LOOSE = 1.0  # the standard error of a log, from which a value is hardly known


def whitening(jacobian: np.ndarray) -> np.ndarray:
    """W such that a unit step along any column moves the residuals by about 1, or less."""
    curvature, axes = np.linalg.eigh(jacobian.T @ jacobian)
    return axes / np.sqrt(curvature.clip(1))


def log_covariance(jacobian: np.ndarray, residuals: np.ndarray, roads: np.ndarray) -> np.ndarray:
    """Clustered by road, as a jackknife of one-step estimates that each leave a road out.

    The row and column of a setting that the evidence cannot tell from others are NaN.
    """
    curvature = jacobian.T @ jacobian
    units = np.sqrt(np.diag(curvature))
    moves = units > np.sqrt(_FLAT) * np.median(units)
    scaled = jacobian * np.where(moves, 1 / np.where(moves, units, 1), 0)
    curvature = scaled.T @ scaled
    bread = np.linalg.pinv(curvature, _FLAT, hermitian=True)
    identified = np.abs(np.diag(bread @ curvature) - 1) < 1e-4
    shifts = []
    for rows in pd.Series(np.arange(len(roads))).groupby(roads).indices.values():
        own = scaled[rows]
        rest = np.linalg.pinv(curvature - own.T @ own, _FLAT, hermitian=True)
        shifts.append(rest @ (own.T @ residuals[rows]))
    cov = np.transpose(shifts) @ shifts * (len(shifts) - 1) / len(shifts)
    safe = np.where(identified, units, 1)
    return np.where(np.outer(identified, identified), cov / np.outer(safe, safe), np.nan)


def identification(names: list[str], cov: np.ndarray, warns: bool = True) -> pd.DataFrame:
    """For each setting: its relative error, the other that it is most tied to, and a verdict."""
    errors = np.sqrt(np.diag(cov))
    with np.errstate(invalid="ignore", divide="ignore"):
        related = np.nan_to_num(cov / np.outer(errors, errors)) * ~np.eye(len(names), dtype=bool)
    other = np.abs(related).argmax(1) if len(names) else np.zeros(0, int)
    table = pd.DataFrame({"relative_error": errors}, pd.Index(names, name="parameter"))
    table["most_correlated_with"] = np.where(related.any(1), np.array(names, object)[other], "")
    table["correlation"] = related[np.arange(len(names)), other]
    table["pinned_down"] = errors <= _LOOSE
    if warns and len(loose := table.index[~table["pinned_down"]]):
        warn(
            IdentificationWarning,
            f"The evidence says little about {listing(loose)}. Fit fewer parameters, or add "
            "evidence that tells them apart.",
        )
    return table
