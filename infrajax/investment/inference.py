"""What can be said of an estimate: its errors, its test, and whether to trust it."""

from typing import Any

import numpy as np
import pandas as pd

from infrajax.errors import ModelWarning
from infrajax.estimation.covariance import propagate
from infrajax.estimation.search import Search
from infrajax.investment.checks import Values
from infrajax.investment.histories import RESIDUAL_VARIANCE
from infrajax.investment.results import Moments
from infrajax.investment.space import Tie
from infrajax.messages import note, warn


def merged(found: Search, slopes: np.ndarray) -> Search:
    """Count solutions as one if they differ by less than the data can tell.

    The simulated objective has ripples, so searches end a fraction of a standard error apart.
    `slopes` is the Jacobian in standard errors of the moments.
    """
    table = found.distinct
    moments = table.iloc[:, :-2].to_numpy() @ slopes.T
    leaders = (np.linalg.norm(moments[:, None] - moments, axis=-1) < 2).argmax(axis=1)
    counts = table["starts"].groupby(leaders).sum()
    return found._replace(distinct=table.iloc[counts.index].assign(starts=counts.to_numpy()))


def tied_response(moves: pd.DataFrame, slope: pd.Series, tie: Tie, values: Values) -> pd.DataFrame:
    """Add the residual variance as a source of error, and σ as an estimate.

    `slope` is how the model's moments respond to σ.
    """
    by_variance = 1 / (4 * tie.mean_curvature**2 * values["shock_sd"])
    moves = moves.assign(**{RESIDUAL_VARIANCE: -(moves @ slope) * by_variance})
    shock = by_variance * (moves.columns == RESIDUAL_VARIANCE)
    if "measurement_sd" in moves.index:
        by_noise = -4 * tie.loading * values["measurement_sd"] * by_variance
        shock = shock + by_noise * moves.loc["measurement_sd"].to_numpy()
    moves.loc["shock_sd"] = shock
    return moves


def remark_on_fit(diagnostics: dict[str, Any], table: pd.DataFrame, in_data: float) -> None:
    if diagnostics.get("j_p_value", 1) < 1e-3 or table["gap_in_se"].abs().max() > 5:
        worst = table["gap_in_se"].abs().idxmax()
        warn(
            ModelWarning,
            f"The data reject the model: it misses {worst} by {abs(table['gap_in_se'][worst]):.0f} "
            "standard errors. The estimates then depend on the weights, and their errors, which "
            "assume a right model, are too small. Compare fits with other 'weighting' or 'drop'.",
        )
    if diagnostics["share_trimmed_in_model"] > in_data + 0.05:
        warn(
            ModelWarning,
            f"Trimming removes {diagnostics['share_trimmed_in_model']:.0%} of the model's firms "
            f"and {in_data:.0%} of the data's, so the loss rests on firms that are not seen. Widen "
            "the limits with 'trim'.",
        )


def covariance(moves: pd.DataFrame, data: Moments, simulation_ratio: float) -> pd.DataFrame:
    """Equation 18, for any weights. `moves` is the estimates' response to the data's moments."""
    assert data.cov is not None
    if not data.correlated:
        note("The moments are taken as uncorrelated, since only their standard errors are known.")
    omega = data.cov.reindex(index=moves.columns, columns=moves.columns, fill_value=0.0)
    cov = (1 + 1 / simulation_ratio) * propagate(moves.to_numpy(), omega.to_numpy())
    return pd.DataFrame(cov, moves.index, moves.index)


def test_applies(weighting: str, tie: Tie | None) -> bool:
    """Whether equation 17 holds; if not, a note says why."""
    if weighting != "optimal":
        note(f"With {weighting} weights, equation 17's test of overidentification does not apply.")
    elif tie:
        note("With 'shock_sd' tied to an estimated variance, equation 17's test does not apply.")
    return weighting == "optimal" and not tie
