"""Which moments pin a quantity down (Andrews, Gentzkow and Shapiro, 2020)."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, PyTree
from scipy.linalg import block_diag

from infrajax.errors import InputError, SolverError, check_name
from infrajax.estimation.parameters import flatten, in_order, leaf_names
from infrajax.estimation.questions.answers import Informativeness
from infrajax.estimation.questions.criterion import Criterion


def _explained(errors: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """The R² of each column of `errors` on the moments, which is their Δ."""
    basis, sizes, _ = np.linalg.svd(moments, full_matrices=False)
    return ((basis[:, sizes > 1e-8].T @ errors) ** 2).sum(axis=0)


def _groups(names: list[str], groups: Mapping[str, Sequence[str]] | None) -> dict[str, np.ndarray]:
    if groups is None:
        return dict(zip(names, np.eye(len(names), dtype=bool), strict=True))
    members = {key: [x] if isinstance(x, str) else list(x) for key, x in groups.items()}
    for name in (name for group in members.values() for name in group):
        check_name("moment", name, names)
    return {key: np.isin(names, group) for key, group in members.items()}


def informativeness(
    criteria: Sequence[Criterion],
    function: Callable[[dict[str, Array]], PyTree],
    groups: Mapping[str, Sequence[str]] | None,
) -> Informativeness:
    """`function` takes the estimated parameters by name. The criteria share their clusters."""
    names = [name for criterion in criteria for name in criterion.names]
    moments = [name for criterion in criteria for name in criterion.moments]
    chosen = _groups(moments, groups)

    def quantities(point: Array) -> tuple[Array, Any]:
        output = in_order(function(dict(zip(names, point, strict=True))))
        return 1.0 * flatten(output), output

    point = np.concatenate([criterion.point[: len(criterion.names)] for criterion in criteria])
    slopes, output = jax.device_get(jax.jit(jax.jacfwd(quantities, has_aux=True))(point))
    response = block_diag(*(one.response[: len(one.names)] for one in criteria))
    moved = slopes.any(axis=0)
    if not moved.any():
        raise InputError("The quantity depends on no estimated parameter. Check the function.")
    by_moment = slopes[:, moved] @ response[moved]
    if not np.isfinite(by_moment).all(axis=1).any():
        raise SolverError(
            "The quantity has no finite derivative at the estimate, or depends on a parameter that "
            "is not identified. Check the function's domain, and the fit's warnings."
        )
    spread = np.linalg.qr(np.hstack([one.local[1] for one in criteria]), mode="r")
    lengths, errors = np.linalg.norm(spread, axis=0), spread @ by_moment.T
    with np.errstate(invalid="ignore", divide="ignore"):  # a constant has no shares
        sizes = np.linalg.norm(errors, axis=0)
        errors, spread = errors / sizes, spread / np.where(lengths > 0, lengths, 1)
        columns = {
            "informativeness": [_explained(errors, spread[:, own]) for own in chosen.values()],
            "unique": [
                (1 - _explained(errors, spread[:, ~own])).clip(0) for own in chosen.values()
            ],
        }
        if groups is None:
            columns["sensitivity"] = list((by_moment * lengths).T / sizes)
    rows = pd.Index(list(chosen), name="moment")
    if len(labels := leaf_names(output, "value")) > 1:
        rows = pd.MultiIndex.from_product([pd.Index(labels, name="quantity"), rows])
    table = {name: np.transpose(values).ravel() for name, values in columns.items()}
    return Informativeness(pd.DataFrame(table, rows))
