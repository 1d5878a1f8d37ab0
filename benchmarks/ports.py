"""Port choice: a fit, its bootstrap, and reading millions of customs rows.

It runs on China's roads if INFRAJAX_REFERENCE_DATA is set, and otherwise, as at larger scales, on
an invented country. Exports are simulated.
"""

import os
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import least_squares
from scipy.sparse.linalg import splu

from benchmarks.harness import reference_data, report, report_command, timed, timed_process
from infrajax.errors import InfrajaxWarning
from infrajax.estimation.peers import import_pyfixest
from infrajax.transport.port_choice import SimulatedExports, ports, simulate_exports

demean = import_pyfixest().estimation.demean
ROWS = 5_000_000
_LOAD = """
import sys, time
from infrajax.transport.inputs.settings import read_settings
from infrajax.transport.port_choice.inputs.reading import gather, read_inputs
start = time.perf_counter()
tables = gather(sys.argv[1], dict.fromkeys(("cities", "links", "exports", "prices")))
options = dict(use_prices=True, drop_unknown=False, major_population=None, cluster=None)
print(read_inputs(tables, read_settings(None), {}, **options).customs.values.sum())
print(time.perf_counter() - start)
"""


def baseline(data: SimulatedExports) -> np.ndarray:
    """The paper's nested search in SciPy: sparse LU, pyfixest's demeaning, finite differences.

    It has no guard against divergence or underflow, and gives no standard errors.
    """
    ids, flows = pd.Index(data.cities["id"]), data.exports
    flows = flows[flows["from"] != flows["port"]]
    city, (port, harbours) = ids.get_indexer(flows["from"]), pd.factorize(flows["port"])
    date, years = pd.factorize(flows["year"])
    effects = np.stack([city * len(harbours) + port, city * 2 + date, port * 2 + date], axis=1)
    units = np.zeros((len(ids), len(harbours)))
    units[ids.get_indexer(harbours), range(len(harbours))] = 1
    maps = [
        (tuple(ids.get_indexer(m[end]) for end in ("from", "to")), m["km"].values, m["type"].values)
        for m in (data.links[data.links["year"] == year] for year in years)
    ]

    def within(values: np.ndarray) -> np.ndarray:
        return demean(values[:, None], effects.astype(np.uint64), np.ones(len(values)), 1e-10)[0]

    def solve(costs: np.ndarray) -> tuple[np.ndarray, float]:
        sums = []
        for ends, km, kind in maps:
            weights = np.exp(-np.where(kind == "regular", *costs) * km / 100)
            links = sparse.csc_array((weights, ends), (len(ids),) * 2)
            sums.append(
                splu(sparse.eye_array(len(ids), format="csc") - links - links.T).solve(units)
            )
        x = within(np.log(np.stack(sums)[date, city, port]))[:, 0]
        return y - x * (x @ y) / (x @ x), (x @ y) / (x @ x)

    y = within(np.log(flows["value"].to_numpy()))[:, 0]
    costs = least_squares(lambda at: solve(at)[0], [6.0, 4.5], ftol=1e-12).x
    return np.append(costs, solve(costs)[1])


def _loading(data: SimulatedExports, rows: int) -> None:
    generator = np.random.default_rng(0)
    records = data.exports.iloc[generator.integers(len(data.exports), size=rows)].assign(
        value=generator.lognormal(10, 2, rows).round(2),
        product=generator.integers(10**7, 10**7 + 2000, rows),
        destination=generator.integers(100, size=rows),
        weight=generator.lognormal(8, 2, rows).round(1),
    )
    with tempfile.TemporaryDirectory() as folder:
        data.write(folder)
        for label, columns in (("", 4), (" with products and weights", 7)):
            records.iloc[:, :columns].to_csv(Path(folder, "exports.csv"), index=False)
            _, peak, output = timed_process("-c", _LOAD, folder)
            total, seconds = map(float, output.split())
            error = abs(total / records["value"].sum() - 1)
            report(
                f"Loading and summing {rows:,} rows{label}",
                f"{seconds:.1f} s, {peak:.2f} GB; total off by {error:.0e}",
                "30 s and 3 GB" * (rows == ROWS),
            )


def main(scale: int = 1) -> None:
    warnings.simplefilter("ignore", InfrajaxWarning)
    network: dict = {"size": 355 * scale}
    if scale == 1 and os.environ.get("INFRAJAX_REFERENCE_DATA"):
        network = {
            name: reference_data("china_roads") / f"{name}.csv" for name in ("cities", "links")
        }
    data, usual = simulate_exports(**network, noise=0.3, ties=0.15), scale == 1
    report("Size", f"{len(data.cities):,} cities, {data.cities['port'].sum()} ports, two dates")

    fit = partial(ports, data, reduced_form=False)
    clock = partial(timed, repeats=3 if usual else 1)
    ours = clock(fit)
    report("Fit with standard errors, from tables, first call", f"{ours.first:.1f} s")
    report("Fit with standard errors, compiled", f"{ours.seconds:.2f} s", "2 s" * usual)
    report("The same with the reduced form", f"{clock(partial(ports, data)).seconds:.2f} s")
    single, slow = clock(partial(fit, starts=1)), clock(partial(baseline, data))
    report("From one start", f"{single.seconds:.2f} s")
    report(
        "SciPy from one start, with no checks or standard errors",
        f"{slow.seconds:.2f} s, {slow.seconds / single.seconds:.1f} times as long; estimates "
        f"differ by {np.abs(slow.value / ours.value.params - 1).max():.0e}",
    )

    start, draws = time.perf_counter(), max(200 // scale, 20)
    failed = fit(bootstrap=draws).diagnostics["bootstrap_failed"]
    measured = f"{time.perf_counter() - start:.0f} s, {failed} failed"
    report(f"{draws} bootstrap draws, with compilation", measured, "180 s" * usual)
    with tempfile.TemporaryDirectory() as folder:
        data.write(folder)
        report_command("The whole command with its report", "transport", "ports", folder)
    _loading(data, ROWS * min(scale, 2))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1)
