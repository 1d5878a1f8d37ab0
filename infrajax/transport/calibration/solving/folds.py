"""The fit to all the evidence, and the fits that each leave a fold out."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from infrajax.messages import note, progress
from infrajax.transport.calibration.inputs.evidence import FLOWS, KINDS
from infrajax.transport.calibration.model.predictions import Loss
from infrajax.transport.calibration.solving.fitting import Fitter, Point
from infrajax.transport.calibration.solving.inference import whitening

# Relative. A fold's fit only has to predict as the exact one would.
TOLERANCE, _FOLD_TOLERANCE, _FACTOR_TOLERANCE = 1e-5, 1e-2, 2e-3
_EXACT = 1e3  # the weight of a total, against all the other rows together
_STRENGTHS = (30.0, 3.0, 0.3)  # of the penalty on squared factors, against unit residuals


def loss_of(table: pd.DataFrame, balanced: bool = True) -> Loss:
    """Each kind is weighted by its own spread, so that cars, trucks and flows count alike."""
    observed, kind = table["observed"].to_numpy(float), table["kind"]
    is_count, is_flow = kind.isin(KINDS).to_numpy(), (kind == FLOWS).to_numpy()
    loss = Loss(observed, np.ones(len(table)), is_count, is_flow)
    if not balanced:
        return loss
    means = table.groupby("kind")["observed"].transform("mean").to_numpy(float)
    spread = np.sqrt(pd.Series(loss.misses(means) ** 2).groupby(kind.to_numpy()).transform("mean"))
    # A good fit leaves about half of the spread.
    weight = 2 / np.maximum(spread.to_numpy(), 0.05 * np.sqrt(means + 1))
    return loss._replace(weight=np.where(is_count | is_flow, weight, _EXACT * np.sqrt(len(table))))


def _without(loss: Loss, rows: np.ndarray) -> Loss:
    return loss._replace(weight=loss.weight * ~rows)


def _softened(loss: Loss) -> Loss:
    """With totals that pull, but are not yet exact."""
    return loss._replace(weight=loss.weight / np.where(loss.is_count | loss.is_flow, 1, _EXACT))


def fit_settings(fitter: Fitter, loss: Loss, start: Point, tolerance: float = TOLERANCE) -> Point:
    if not (loss.is_count | loss.is_flow).all():
        start = fitter.fit_settings(_softened(loss), start, _FOLD_TOLERANCE)
    return fitter.fit_settings(loss, start, tolerance)


class Fitted(NamedTuple):
    point: Point
    held_out: np.ndarray  # each row's prediction from the other folds
    strength: float | None  # of the penalty on factors


def _predictions(fitter: Fitter, loss: Loss, point: Point) -> np.ndarray:
    return loss.scaled(fitter.predict(point).rows.astype(float))


def _with_factors(
    fitter: Fitter,
    loss: Loss,
    fold: np.ndarray,
    whole: Point,
    parts: list[Point],
    plain: np.ndarray,
    optimiser: Any,
) -> Fitted:
    """The penalty is weakened for as long as held-out rows gain from that."""
    scale, soft = whitening(fitter.jacobian(_softened(loss), whole)), _softened(loss)
    tried, predictions = [np.inf], [plain]

    def errors(predicted: np.ndarray) -> np.ndarray:
        """By fold."""
        known = np.where(fold < 0, loss.observed, predicted)
        squares = (loss.weight * loss.misses(known, scale=False)) ** 2
        return np.bincount(fold[fold >= 0], squares[fold >= 0], len(parts))

    for strength in _STRENGTHS if parts else ():
        predicted = plain.copy()
        for n, start in enumerate(parts):
            own = _without(soft, fold == n)
            parts[n] = fitter.fit_factors(own, start, strength, scale, optimiser, _FACTOR_TOLERANCE)
            predicted[fold == n] = _predictions(fitter, own, parts[n])[fold == n]
        tried, predictions = [*tried, strength], [*predictions, predicted]
        if errors(predicted).sum() > errors(predictions[-2]).sum():
            break
    held_out, strength = plain.copy(), _STRENGTHS[1]
    if parts:
        table = np.array([errors(predicted) for predicted in predictions])
        strength = tried[table.sum(1).argmin()]
        # Each fold is scored at the strength that the other folds prefer.
        for n, best in enumerate((table.sum(1, keepdims=True) - table).argmin(0)):
            held_out[fold == n] = predictions[best][fold == n]
    if np.isinf(strength):
        note("The factors predict held-out roads no better than none, so all are left at 0.")
        return Fitted(whole, held_out, strength)
    whole = fitter.fit_factors(soft, whole, strength, scale, optimiser, _FACTOR_TOLERANCE / 10)
    return Fitted(fit_settings(fitter, loss, whole), held_out, strength)


def cross_validate(fitter: Fitter, loss: Loss, fold: np.ndarray, optimiser: Any) -> Fitted:
    """`fold` is −1 for rows that are never held out."""
    whole, parts = fit_settings(fitter, loss, fitter.start), []
    held_out, count = np.full(len(fold), np.nan), fold.max(initial=-1) + 1
    with progress("Holding out roads", count) as advance:
        for n in range(count):
            own = _without(loss, fold == n)
            parts.append(fit_settings(fitter, own, whole, _FOLD_TOLERANCE))
            held_out[fold == n] = _predictions(fitter, own, parts[-1])[fold == n]
            advance(1)
    if not fitter.free.factors:
        return Fitted(whole, held_out, None)
    return _with_factors(fitter, loss, fold, whole, parts, held_out, optimiser)
