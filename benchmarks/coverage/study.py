"""One estimator on many simulated panels: its bias, convergence and coverage."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.stats import binom

from infrajax.errors import SolverError
from infrajax.estimation import Result
from infrajax.messages import progress, recording

LEVEL = 0.95


@dataclass(frozen=True)
class Study:
    """`estimate(seed)` simulates one panel and estimates on it.

    It returns a result, or a table like `Result.tidy()`. The rows named in `truth` are judged.
    Where the truth differs by panel, leave `truth` out and return a table with a `truth` column.
    """

    name: str
    estimate: Callable[[int], Result | pd.DataFrame]
    truth: Mapping[str, float] | None = None
    panels: int = 200


def _one_panel(study: Study, seed: int) -> pd.DataFrame | None:
    with recording(private=True) as record:
        try:
            outcome = study.estimate(seed)
        except SolverError:
            return None
    if isinstance(outcome, Result):
        if not outcome.converged:
            return None
        outcome = outcome.tidy(LEVEL)
    if study.truth is not None:
        outcome = outcome.loc[list(study.truth)].assign(truth=list(study.truth.values()))
    table = outcome.reindex(columns=["truth", "estimate", "se", "lower", "upper"])
    table = table.rename_axis("parameter").reset_index()
    return table.assign(seed=seed, warned=bool(record.warnings))


def run_panels(study: Study, seeds: range) -> pd.DataFrame:
    """One row for each parameter of each panel that converged."""
    tables = []
    with progress(study.name, len(seeds)) as advance:
        for seed in seeds:
            tables.append(_one_panel(study, seed))
            advance(1)
    if all(table is None for table in tables):
        raise SolverError(f"{study.name}: none of {len(seeds)} panels converged.")
    return pd.concat(tables, ignore_index=True)


def coverage_band(panels: int, parameters: int = 1) -> tuple[float, float]:
    """Where a correct interval's coverage falls 95% of the time, for all `parameters` at once."""
    lower, upper = binom.interval(1 - 0.05 / parameters, panels, LEVEL)
    return lower / panels, upper / panels


def summarise(rows: pd.DataFrame) -> pd.DataFrame:
    """One row per parameter. An interval that is missing counts as one that does not cover.

    The verdict is "ok" inside the binomial band, "marginal" outside it but inside the band
    widened for the number of parameters (Bonferroni), and otherwise "LOW" or "HIGH".
    """
    judged = rows.assign(
        error=rows["estimate"] - rows["truth"],
        covers=rows["truth"].between(rows["lower"], rows["upper"]),
    )
    table = judged.groupby("parameter", sort=False).agg(
        truth=("truth", "mean"),
        bias=("error", "mean"),
        bias_se=("error", "sem"),
        spread=("error", "std"),
        median_se=("se", "median"),
        coverage=("covers", "mean"),
    )
    panels, coverage = rows["seed"].nunique(), table["coverage"]
    lower, upper = coverage_band(panels, len(table))
    cases = [coverage.between(*coverage_band(panels)), coverage < lower, coverage > upper]
    return table.assign(verdict=np.select(cases, ["ok", "LOW", "HIGH"], "marginal"))


def describe(name: str, rows: pd.DataFrame, panels: int) -> str:
    """The study's heading and its summary as a Markdown table."""
    converged, warned = rows["seed"].nunique(), rows.loc[rows["warned"], "seed"].nunique()
    lower, upper = coverage_band(converged)
    lines = [
        f"{name}: {converged} of {panels} panels converged ({converged / panels:.1%}), {warned} "
        f"with warnings. A correct interval would cover in {lower:.1%} to {upper:.1%} of them.",
        "",
        "| Parameter | Truth | Bias (Monte Carlo s.e.) | Standard deviation | "
        "Median standard error | Coverage | Verdict |",
        "|---|---|---|---|---|---|---|",
    ]
    lines += [
        f"| {row.Index} | {row.truth:.4g} | {row.bias:+.2g} ({row.bias_se:.1g}) | "
        f"{row.spread:.3g} | {row.median_se:.3g} | {row.coverage:.1%} | {row.verdict} |"
        for row in summarise(rows).itertuples()
    ]
    return "\n".join(lines).replace("| nan |", "| – |")
