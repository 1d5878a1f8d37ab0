"""Cross-validation against NumPy and SciPy, the bootstrap on countries, and memory."""

import os
import tempfile
import warnings
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar

from benchmarks.harness import reference_data, report, timed, timed_process
from infrajax import InfrajaxWarning, allocation
from infrajax.allocation.demo import curve

COUNTRIES = {"id": "isocode", "gdp": "GDP_rppp", "labour": "emp", "proxy": "rconna"}
COUNTRIES |= {"public": "kgov_rppp", "private": "kpriv_rppp"}


def numpy_search(x, y, z, grid):
    """The same scan and then Brent's method, on dense kernel matrices through BLAS."""
    squares = -0.5 * (z[:, None] - z) ** 2
    np.fill_diagonal(squares, -np.inf)
    products = (x[:, :, None] * np.column_stack([x, y])[:, None, :]).reshape(len(x), -1)
    ridge = 1e-9 * products.mean(axis=0)  # as ours, so that an empty window has an answer

    def score(log_bandwidth):
        sums = np.exp(squares * np.exp(-2 * log_bandwidth)) @ products + ridge
        sums = sums.reshape(len(x), x.shape[1], -1)
        coefficients = np.linalg.solve(sums[..., :-1], sums[..., -1:])[..., 0]
        return np.mean((y - (x * coefficients).sum(axis=1)) ** 2)

    logs = np.log(grid)
    best = np.argmin([score(value) for value in logs])
    bounds = logs[max(best - 1, 0)], logs[min(best + 1, len(logs) - 1)]
    return minimize_scalar(score, bounds=bounds, options={"xatol": 1e-5}).fun


def cross_validation(label, x, y, z, target=""):
    with jax.enable_x64(True):
        search = jax.jit(allocation.choose_bandwidth)
        ours = timed(lambda: search(x, y, z), repeats=5)
    theirs = timed(lambda: numpy_search(x, y, z, np.asarray(ours.value.grid)), repeats=1)
    gap = float(ours.value.score) / theirs.value - 1
    assert gap < 1e-6, gap
    report(
        f"Cross-validation, {label}",
        f"{ours.seconds:.3f} s ({ours.first:.1f} s with compilation); NumPy and SciPy "
        f"{theirs.seconds:.2f} s; scores differ by {gap:.0e} of their size",
        target,
    )


def states():
    data = pd.read_csv(reference_data("us_states") / "panel.csv")
    x = np.column_stack([np.ones(len(data)), np.log(data[["pcap", "pc", "emp"]])])
    y = np.log(data["gsp"].to_numpy())
    cross_validation("us_states", x, y, x[:, 1] - x[:, 2], "0.3 s")


def countries():
    data = reference_data("countries") / "panel.csv"
    for model in ("cobb-douglas", "varying"):
        options = COUNTRIES | {"model": model, "bootstrap": 200}
        run = timed(lambda options=options: allocation.fit(data, **options), repeats=1)
        failed = run.value.diagnostics["bootstrap_failed"]
        measured = (
            f"{run.seconds:.1f} s ({run.first:.1f} s with compilation), {failed} draws failed"
        )
        report(f"countries, {model}, ACF, 200 draws", measured, "60 s")


def whole_command(regions, target=""):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "panel.parquet")
        allocation.simulate(regions, 20, curve=curve).to_parquet(path)
        words = "allocation", "fit", path, "--model", "varying", "--proxy", "consumption"
        seconds, peak, _ = timed_process("-m", "infrajax", *words, "--out", folder)
    label = f"Whole command, varying, ACF, {20 * regions:,} rows, with compilation"
    report(label, f"{seconds:.0f} s, {peak:.2f} GB", target)


def main(scale=1):
    warnings.simplefilter("ignore", InfrajaxWarning)
    random = np.random.default_rng(0)
    x, z = random.normal(size=(500 * scale, 4)), random.lognormal(0, 0.5, 500 * scale)
    y = np.sin(2 * z) * x[:, 0] + random.normal(size=len(z))
    cross_validation(f"{len(z):,} simulated rows", x, y, z)
    whole_command(250 * scale, "2 GB at 50,000 rows")
    if scale == 1 and os.environ.get("INFRAJAX_REFERENCE_DATA"):
        states()
        countries()
    elif scale == 1:
        report("Real data", "skipped, as INFRAJAX_REFERENCE_DATA is not set")


if __name__ == "__main__":
    main()
