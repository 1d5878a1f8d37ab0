"""Bootstrap draws against NumPy and SciPy, the whole commands, and the paper's scale."""

import json
import os
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import root

from benchmarks.harness import reference_data, report, report_command, timed, timed_process
from infrajax import productivity
from infrajax.estimation import cluster_bootstrap
from infrajax.messages import recording
from infrajax.productivity.infrastructure.inputs.reading import join, read_tables
from infrajax.productivity.infrastructure.inputs.settings import Settings
from infrajax.productivity.inputs.design import Design, padded_sizes
from infrajax.productivity.inputs.reading import read_sample
from infrajax.productivity.inputs.settings import Specification
from infrajax.productivity.solving.estimate import compiled_evaluate, resample
from infrajax.productivity.solving.roots import search
from infrajax.runtime.precision import computation

ROLES = {"output": "output", "free": "labour", "state": "capital", "proxy": "materials"}
# Firms a year in the 27 industries of Wu, Feng and Wang's Table A1.
INDUSTRIES = (13029, 5246, 3590, 264, 17562, 9725, 4861, 4453, 2365, 6124, 4361, 2658, 14970, 4303)
INDUSTRIES += (1031, 2427, 9446, 17594, 4948, 11018, 15358, 8606, 9896, 12025, 6766, 2907, 3952)


def time_draws(sample, spec):
    """Seconds a draw once compiled, seconds to compile, the draws and the estimate."""
    design = Design(sample, spec, padded_sizes([len(sample)])[0])
    found = search(design)
    anchor = compiled_evaluate(design.estimator, design.weights, (found.chosen, found.starts))[2]
    timing = timed(lambda: resample(design, design.estimator, anchor))
    assert timing.value.failed == 0
    return (
        timing.seconds / spec.bootstrap,
        timing.first - timing.seconds,
        timing.value,
        found.chosen,
    )


def plain_estimator(sample, start):
    """A careful NumPy draw: terms built once, unused firms skipped, normal equations, and
    SciPy's hybrid method started from the estimate."""
    x = np.column_stack([sample.values[name] for name in ("labour", "capital", "materials")])
    x, y = x - x.mean(axis=0), sample.values["output"] - sample.values["output"].mean()
    squares = (x[:, a] * x[:, b] for a in range(3) for b in range(a + 1))
    terms, linked = (
        np.column_stack([np.ones(len(x)), x, *squares]),
        sample.panel.lag_positions() >= 0,
    )

    def estimate(counts):
        weights = counts[sample.clusters.values]
        used = np.flatnonzero(weights)
        columns, weights = terms[used], weights[used]
        weighted = columns.T * weights
        signal = columns @ np.linalg.solve(weighted @ columns, weighted @ y[used])
        now = np.flatnonzero(linked[used])
        current, earlier = (
            np.vstack([signal[rows], columns[rows, 1:3].T]) for rows in (now, now - 1)
        )
        weights = weights[now] / len(now)
        instruments = np.vstack([earlier[1], current[2]]) * weights

        def moments(point):
            signs = np.append(1, -point)
            level, lagged = signs @ current, signs @ earlier
            square = lagged * lagged
            process = np.vstack([np.ones(len(now)), lagged, square, square * lagged])
            weighted = process * weights
            slopes = np.linalg.solve(weighted @ process.T, weighted @ level)
            return instruments @ (level - slopes @ process)

        return root(moments, start, tol=1e-9).x

    return estimate


def _counts(counts):
    return counts, counts.sum() > 0


def acf_draws(rows, draws):
    panel = productivity.simulate(rows // 10, 10)
    spec = Specification(panel, **ROLES, first_stage_degree=2, bootstrap=draws)
    with computation(), recording(private=True):
        sample = read_sample(spec)
        seconds, compiling, ours, point = time_draws(sample, spec)
        counts = cluster_bootstrap(_counts, sample.clusters.count, draws=draws).values
        whole = timed(lambda: productivity.fit(panel, **ROLES, first_stage_degree=2), 2)
    estimate = plain_estimator(sample, point)
    baseline = timed(lambda: np.array([estimate(row) for row in counts[: draws // 5]]))
    theirs = baseline.seconds / len(baseline.value)
    error = np.abs(ours.values[: len(baseline.value), :2] - baseline.value).max()
    assert error < 1e-7, error
    report(
        f"ACF, {rows:,} rows: a bootstrap draw",
        f"{1e3 * seconds:.2f} ms, after {compiling:.1f} s to compile",
        "20 ms at 50,000 rows",
    )
    report(
        "  NumPy and SciPy",
        f"{1e3 * theirs:.1f} ms, {theirs / seconds:.1f} times as long; draws differ by {error:.0e}",
        "5 times",
    )
    report("  the estimate with analytic standard errors, compiled", f"{whole.seconds:.2f} s")
    return seconds, whole.seconds


def returns_draws(rows):
    economy = productivity.simulate_economy([rows // 10])
    for method in ("acf", "share"):
        options = Settings(economy.firms, economy.regions, method=method, bootstrap=40)
        with computation(), recording(private=True):
            sample = join(*read_tables(options))
            seconds, compiling, _, _ = time_draws(sample, options.specification(sample.values))
        measured = f"{1e3 * seconds:.1f} ms, after {compiling:.1f} s to compile"
        report(
            f"Returns by {method}, {rows:,} rows: a bootstrap draw", measured, "100 ms at 50,000"
        )


def paper_scale(scale, methods=("acf", "share")):
    sizes = np.round(np.array(INDUSTRIES) * 170_000 * scale / sum(INDUSTRIES)).astype(int)
    economy = productivity.simulate_economy(sizes)
    with tempfile.TemporaryDirectory() as folder:
        files = Path(folder, "firms.parquet"), Path(folder, "regions.csv")
        economy.firms.to_parquet(files[0])
        economy.regions.to_csv(files[1], index=False)
        rows, truth = len(economy.firms), economy.truth["rate"].mean()
        del economy
        for method in methods:
            command = "-m", "infrajax", "productivity", "returns", *files, "--method", method
            seconds, peak, output = timed_process(*command, "--json")
            answer = json.loads(output)
            rate, error = answer["average_rate"], answer["se"]["average_rate"]
            assert abs(rate - truth) < 4 * error and not answer["diagnostics"]["failed_industries"]
            report(
                f"Returns by {method}, 27 industries and {rows:,} rows, with compilation",
                f"{seconds:.0f} s, {peak:.2f} GB; rate {rate:.4f} ({error:.4f}), truth {truth:.4f}",
                "90 s and 4 GB at 1,700,000 rows",
            )


def chile_command():
    words = ["productivity", "fit", reference_data("chile_plants") / "plants.csv"]
    words += ["--output", "log_y", "--free", "log_lab1,log_lab2", "--state", "log_k"]
    words += ["--proxy", "log_materials", "--first-stage-degree", 2]
    with tempfile.TemporaryDirectory() as cache:
        for run, target in (("first run", "15 s"), ("cached", "4 s")):
            seconds, peak, _ = timed_process("-m", "infrajax", *words, "--json", cache=cache)
            report(f"fit on the Chilean plants, {run}", f"{seconds:.1f} s, {peak:.2f} GB", target)
    report_command("  with its report", *words)


def growth():
    small, large = acf_draws(50_000, 200), acf_draws(500_000, 20)
    ratios = np.array(large) / small
    measured = f"{ratios[0]:.1f} times a draw, {ratios[1]:.1f} times the estimate"
    report("Ten times the rows", measured, "12 times")


def decompositions(rows=1_000_000):
    random, year = np.random.default_rng(0), np.arange(rows) % 10
    firms = {"id": np.arange(rows) // 10 + year // 3, "year": 2000 + year}
    firms |= {"productivity": random.normal(size=rows), "weight": random.lognormal(size=rows)}
    timing = timed(lambda: productivity.decompose(pd.DataFrame(firms)))
    measured = f"{timing.first:.1f} s with compilation, {timing.seconds:.1f} s without"
    report(f"Both decompositions of {rows:,} rows, with standard errors", measured, "5 s")


def main(scale=1):
    if scale == 1:
        decompositions()
        growth()
    else:
        acf_draws(50_000 * scale, 20)
    returns_draws(50_000 * scale)
    paper_scale(min(scale, 3))  # ten times would need some 25 GB
    if scale == 1 and os.environ.get("INFRAJAX_REFERENCE_DATA"):
        chile_command()


if __name__ == "__main__":
    main()
