"""The cost estimation and its bootstrap on the paper's grid, against NumPy value iteration."""

import tempfile
from pathlib import Path

import jax
import numpy as np

from benchmarks.baselines import innovation as baseline
from benchmarks.harness import report, timed, timed_process
from infrajax import innovation
from infrajax.runtime.precision import computation

TERMS = {"outcomes": ["invention", "utility"], "age": "age"}
OPTIONS = ("--outcomes", "invention,utility", "--age", "age", "--json")


def panel(scale: int):
    """9,000 rows with a previous year. At the published effect, so few would not reveal it."""
    return innovation.simulate(
        1500 * scale, 7, industries="electronics", parameters={"effect": 0.012}
    )


def cost_estimation(scale: int) -> None:
    """Run first in its process, so that nothing of it has been compiled."""
    data, industry = panel(scale), innovation.preset("electronics", {"effect": 0.012})
    rows = data.assign(before=data.groupby("id")["rd"].shift()).dropna()
    productivity, capital = rows["productivity"].to_numpy(), np.log(rows["capital"].to_numpy())
    firms = innovation.Firms(
        productivity,
        capital,
        np.searchsorted([10, 20, 50], rows["age"], side="right"),
        np.zeros(len(rows), int),
        rows["before"].to_numpy(bool),
        rows["rd"].to_numpy(bool),
        rows[TERMS["outcomes"]].to_numpy(bool),
        np.ones(len(rows)),
    )
    spans = (np.linspace(x.min(), x.max(), n) for x, n in ((productivity, 100), (capital, 50)))
    grid = innovation.Grid(*spans, *np.zeros((2, 1, 0)))
    with computation():
        ours = timed(lambda: innovation.estimate_costs(industry, grid, firms))
        transitions = jax.jit(innovation.discretise)(industry.process, grid.productivity)
        chains = np.asarray(transitions.idle), np.asarray(transitions.investing)
    usual, steps = scale == 1, int(ours.value.steps)
    label = f"Cost estimation, 100 x 50 x 4 x 2 states, {len(rows):,} rows"
    report(f"{label}, first call", f"{ours.first:.1f} s", "30 s" * usual)
    report(f"{label}, compiled", f"{ours.seconds:.2f} s in {steps} steps", "3 s" * usual)

    costs = np.asarray(ours.value.industry.costs)
    start = costs / np.exp(np.asarray(ours.value.point))  # the rough guess that ours starts from
    theirs = timed(lambda: baseline.estimate_costs(industry, grid, firms, chains, start), 1)
    ratio, gap = theirs.seconds / ours.seconds, np.abs(theirs.value / costs - 1).max()
    measured = f"{theirs.seconds:.1f} s, {ratio:.1f} times ours; costs within {gap:.0e}"
    report("NumPy value iteration, stopped on the gain", measured)
    if gap > 1e-3:
        raise RuntimeError(f"The two estimates differ: {costs} and {theirs.value}")


def commands(scale: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "firms.csv")
        panel(scale).to_csv(file, index=False)
        for label, extra, target in (
            ("first run", (), ""),
            ("cached", (), ""),
            ("100 bootstrap draws", ("--bootstrap", 100), "240 s, 2 GB" * (scale == 1)),
        ):
            words = "-m", "infrajax", "innovation", "fit", file, *OPTIONS, *extra
            seconds, peak, _ = timed_process(*words, cache=str(Path(folder, "cache")))
            report(f"infrajax innovation fit, {label}", f"{seconds:.1f} s, {peak:.2f} GB", target)


def main(scale: int = 1) -> None:
    cost_estimation(scale)
    commands(scale)


if __name__ == "__main__":
    main()
