"""Checks on an estimate and its inputs, in NumPy: identification, fit, bounds and matrices."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import chdtrc

from infrajax.errors import (
    BoundWarning,
    IdentificationWarning,
    InferenceWarning,
    InputError,
    SolverError,
    listing,
)
from infrajax.messages import warn

FEW_CLUSTERS = 30
WEAK_F = 10  # Staiger and Stock's (1997) rule


@dataclass(frozen=True)
class Identification:
    """What the singular values of a Jacobian, its columns scaled to length one, reveal.

    Each of `weak_directions` is a change in the parameters, in their own units, that the data can
    hardly detect. It names only the parameters that take a real part in it.
    """

    singular_values: np.ndarray
    weak_directions: tuple[dict[str, float], ...]

    @property
    def condition_number(self) -> float:
        """The largest singular value over the smallest."""
        largest, smallest = self.singular_values[[0, -1]]
        return float(largest / smallest) if smallest > 0 else np.inf

    @property
    def weak_parameters(self) -> list[str]:
        """The parameters that take part in any weak direction."""
        return list(dict.fromkeys(name for names in self.weak_directions for name in names))

    def to_dict(self) -> dict[str, Any]:
        """Entries for a result's `diagnostics`."""
        return {
            "condition_number": self.condition_number,
            "singular_values": self.singular_values.tolist(),
            "weakly_identified": self.weak_parameters,
        }

    def warn(self, remedy: str = "Fix one of them, or add data that tell them apart.") -> None:
        """Issue an IdentificationWarning if any direction is weak."""
        if self.weak_directions:
            changes = "; or ".join(
                listing(f"{name} by {change:+.3g}" for name, change in direction.items())
                for direction in self.weak_directions[:3]
            )
            warn(
                IdentificationWarning,
                f"The data say little or nothing about {listing(self.weak_parameters)} "
                f"(condition number {self.condition_number:.2g}): the fit hardly changes on "
                f"moving {changes}. {remedy}",
            )


def identification(
    jacobian: ArrayLike, names: Sequence[str], *, threshold: float = 1e-5
) -> Identification:
    """Find the directions whose singular value is below `threshold` times the largest.

    Give the rows comparable scales first: divide moments by their standard errors, say.
    """
    matrix = np.asarray(jacobian, float)
    if not np.isfinite(matrix).all():
        broken = [
            name for name, ok in zip(names, np.isfinite(matrix).all(0), strict=True) if not ok
        ]
        raise SolverError(
            f"The derivative with respect to {listing(broken)} is not finite at the estimate. "
            "Bound the parameters away from where the model is undefined."
        )
    lengths = np.linalg.norm(matrix, axis=0)
    lengths[lengths == 0] = 1
    _, found, directions = np.linalg.svd(np.linalg.qr(matrix / lengths, mode="r"))
    values = np.pad(found, (0, len(names) - len(found)))
    weak = []
    for direction in directions[values <= threshold * values[0]][::-1]:
        involved = np.flatnonzero(np.abs(direction) >= 0.1 * np.abs(direction).max())
        changes = (direction / lengths)[involved]
        changes /= changes[np.abs(changes).argmax()]
        weak.append(
            {str(names[i]): float(x) for i, x in zip(involved.tolist(), changes, strict=True)}
        )
    return Identification(values, tuple(weak))


def overidentification(statistic: float, n_moments: int, n_parameters: int) -> dict[str, float]:
    """Hansen's J test as entries for `diagnostics`; none when exactly identified.

    It holds only where the weight matrix is the inverse of the moments' covariance.
    """
    freedom = n_moments - n_parameters
    if freedom <= 0:
        return {}
    p_value = float(chdtrc(freedom, statistic))
    return {"j_statistic": float(statistic), "j_degrees_of_freedom": freedom, "j_p_value": p_value}


def check_positive_definite(
    matrix: ArrayLike,
    what: str,
    names: Sequence[str] | None = None,
    *,
    semidefinite: bool = False,
    remedy: str = "Drop or correct one of them.",
) -> np.ndarray:
    """Return `matrix` as floats, or refuse it, naming the rows at fault. Units do not matter.

    `what` opens the message: "The weight matrix", say.
    """
    array = np.asarray(matrix, float)
    size = len(np.atleast_1d(array)) if names is None else len(names)
    if array.shape != (size, size):
        raise InputError(f"{what} has shape {array.shape}. Give a {size} by {size} matrix.")
    labels = np.array([f"row {n + 1}" for n in range(size)] if names is None else names, object)

    def refuse(fault: str, rows: np.ndarray) -> None:
        if rows.any():
            raise InputError(f"{what} {fault} {listing(labels[rows])}. {remedy}")

    refuse("has missing or infinite entries for", ~np.isfinite(array).all(1))
    diagonal = np.diag(array)
    refuse("has a negative diagonal entry for", diagonal < 0)
    refuse("is singular: its diagonal is zero for", (diagonal == 0) & (not semidefinite))
    spread = np.sqrt(np.where(diagonal > 0, diagonal, 1))
    scaled = array / np.outer(spread, spread)
    refuse("is not symmetric in", (np.abs(scaled - scaled.T) > 1e-5).any(1))
    values, vectors = np.linalg.eigh((scaled + scaled.T) / 2)
    involved = np.abs(vectors[:, 0]) >= 0.1 * np.abs(vectors[:, 0]).max()
    if values[0] < -1e-7 * values[-1]:
        refuse("is not positive semidefinite: it is negative for a combination of", involved)
    if values[0] <= 1e-13 * values[-1] and not semidefinite:
        refuse("is singular: there is a linear dependence among", involved)
    return (array + array.T) / 2


def labelled_matrix(matrix: Any, what: str, names: Sequence[str]) -> np.ndarray:
    """A positive definite matrix in the order of `names`; a DataFrame is matched by label."""
    if isinstance(matrix, pd.DataFrame) and not isinstance(matrix.index, pd.RangeIndex):
        matrix = matrix.rename(index=str, columns=str).reindex(index=names, columns=names)
        absent = matrix.index[np.isnan(np.diag(matrix))]
        if len(absent):
            raise InputError(f"{what} has no entry for {listing(absent)}. Check its labels.")
    return check_positive_definite(matrix, what, names)


def warn_at_bounds(at_bound: ArrayLike, point: ArrayLike, names: Sequence[str]) -> list[str]:
    """Issue a BoundWarning for the estimates on a bound, and return their names."""
    positions = np.flatnonzero(at_bound).tolist()
    if len(positions):
        stuck = listing(f"{names[n]} = {np.asarray(point)[n]:g}" for n in positions)
        warn(
            BoundWarning,
            f"The estimate lies on a bound ({stuck}), where standard errors and tests do not "
            "apply. Widen the bound, or fix the parameter there.",
        )
    return [names[n] for n in positions]


def warn_few_clusters(n_clusters: int, what: str = "clusters") -> None:
    """Issue an InferenceWarning below 30 clusters."""
    if n_clusters < FEW_CLUSTERS:
        warn(
            InferenceWarning,
            f"Standard errors rest on only {n_clusters} {what}, and tend to be too small with "
            f"fewer than {FEW_CLUSTERS}. Treat borderline results with care.",
        )
