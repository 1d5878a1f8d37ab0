"""Refusing a sample from which the model cannot be estimated, with the cause."""

from collections.abc import Mapping

import numpy as np

from infrajax.errors import InputError, listing
from infrajax.productivity.sample import Sample, log_share
from infrajax.productivity.specification import Specification
from infrajax.productivity.technology import side_by_side


def _rows(sample: Sample) -> str:
    return sample.panel.where(np.ones(len(sample), bool))


def check_size(sample: Sample, have: int, coefficients: int, what: str) -> None:
    """Refuse fewer than three rows a coefficient, or than 20 in all."""
    if have < (least := max(20, 3 * coefficients)):
        raise InputError(
            f"The sample is too small ({_rows(sample)}): it has {have:,} {what}, and its "
            f"{coefficients} coefficients need at least {least}. Pool it with others, or lower "
            "the degrees of the polynomials."
        )


def check_clusters(sample: Sample, least: int) -> None:
    if (count := len(np.unique(sample.clusters.values))) < least:
        raise InputError(
            f"The rows lie in {'one cluster' if count == 1 else f'{count} clusters'} "
            f"({_rows(sample)}), such as regions, which is too little variation for standard "
            "errors. Pool them with others, or cluster more finely."
        )


def check_consecutive_years(sample: Sample) -> None:
    panel = sample.panel
    if (panel.lag_positions() < 0).all():
        years = listing(panel.years[panel.units == np.bincount(panel.units).argmax()], 5)
        raise InputError(
            f"No firm is seen in two consecutive years ({_rows(sample)}; the firm with most rows "
            f"has {years}), so productivity has no lag. Check the id and year columns. If the "
            "survey is held every few years, number its waves 1, 2, 3."
        )


def check_variation(sample: Sample, columns: Mapping[str, np.ndarray], role: str) -> None:
    """Refuse columns that are constant, or linear combinations of each other."""
    if not columns:
        return
    names = np.array(list(columns), object)
    matrix = side_by_side(columns, list(columns))
    spread = matrix.std(axis=0)
    if (flat := spread <= 1e-9 * (1 + np.abs(matrix[0]))).any():
        raise InputError(
            f"'{names[flat][0]}' is constant, at {matrix[0, flat][0]:g} ({_rows(sample)}). Leave "
            f"it out of the {role}, or use a sample in which it varies."
        )
    scaled = (matrix - matrix.mean(axis=0)) / spread
    variances, directions = np.linalg.eigh(scaled.T @ scaled / len(scaled))
    if variances[0] < 1e-10:
        involved = names[np.abs(directions[:, 0]) > 1e-3]
        raise InputError(
            f"{listing(map(repr, involved))} are collinear: one is a linear combination of the "
            f"rest ({_rows(sample)}). Leave one out of the {role}."
        )


def check_shares(sample: Sample, spec: Specification) -> None:
    """Refuse what cannot be the log of a share of revenue."""
    shares = log_share(sample, spec)
    assert shares is not None
    if not np.log(1e-3) < shares.mean() < 0:
        source = f"'{spec.share}'" if spec.share else f"'{spec.proxy}' less '{spec.output}'"
        raise InputError(
            f"The log share of revenue, {source}, averages {shares.mean():.3g}, which is a share "
            f"of {np.exp(shares.mean()):.3g} ({_rows(sample)}). Give output and '{spec.proxy}' in "
            "the same money, or name a column with the log of the share as 'share'."
        )


def check_exits(sample: Sample, coefficients: int) -> None:
    assert sample.survived is not None
    if (exits := int((sample.survived == 0).sum())) < coefficients:
        raise InputError(
            f"{exits or 'No'} firms leave the panel before its last year ({_rows(sample)}), and "
            f"the survival probit has {coefficients} coefficients. Leave out 'exit_correction'."
        )
