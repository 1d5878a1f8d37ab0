"""Calibration to counts and flows: whole commands, and fits beside SciPy's finite differences."""

import tempfile
import time
import warnings
from pathlib import Path

import jax
import numpy as np

import infrajax
from benchmarks.baselines import calibration as baseline
from benchmarks.harness import in_turns, reference_data, report, timed_process
from benchmarks.money import without_capacities
from infrajax import transport
from infrajax.numerics.compiling import filter_jit
from infrajax.options.transport import CalibrateOptions
from infrajax.transport.calibration.calibrate import with_nearby
from infrajax.transport.calibration.inputs.evidence import read_evidence, table_in
from infrajax.transport.calibration.inputs.free import choose_free, starting_values
from infrajax.transport.calibration.solving import fitting, folds
from infrajax.transport.inputs.reading import read_case
from infrajax.transport.solving.uncertainty import free_parameters

STRENGTH = 3.0  # of the penalty on factors, as `calibrate` has it with no folds


def prepared(folder, *asked):
    case = with_nearby(read_case(CalibrateOptions(folder), role=None, anchored=False))
    evidence = read_evidence(case, table_in(folder, None, "observed_traffic"), None, None)
    free = choose_free(case, evidence, asked, free_parameters(case))
    return case, evidence, free, starting_values(case, evidence, free.settings)


def beside_scipy(folder, *asked):
    """One fit to all the counts, from the same start and with the search for routes."""
    case, evidence, free, start = prepared(folder, *asked)
    loss, towns = folds.loss_of(evidence.table), len(case.zones) * len(free.factors)
    for _ in range(2):  # the first compiles
        began = time.perf_counter()
        fitter = fitting.Fitter(case, evidence.sums, free, start)
        point = folds.cross_validate(fitter, loss, np.full(len(loss.weight), -1), None).point
        ours = time.perf_counter() - began
    squares = np.sum(loss.residuals(fitter.predict(point).rows) ** 2)
    reached = (squares + STRENGTH * sum(x @ x for x in point.factors.values())) / 2

    began, model = time.perf_counter(), baseline.CountModel(case, evidence.sums)
    first = dict(zip(free.settings, start, strict=True))
    cost = baseline.fit(model, loss, first, towns, STRENGTH, 1e-4 if towns else 1e-6)[2]
    theirs = time.perf_counter() - began
    report(
        f"One fit of {len(first) + towns} parameters, compiled",
        f"{ours:.1f} s, {theirs / ours:.1f} times faster than SciPy's {theirs:.1f} s; objective "
        f"{reached:.2f} against {cost:.2f}",
        "20 times" * bool(towns),
    )


def link_gradient(folder):
    case, evidence, free, start = prepared(folder, "link_cost")
    fitter = fitting.Fitter(case, evidence.sums, free, start)
    given = fitter.shared, folds.loss_of(evidence.table), fitter.start, np.asarray(STRENGTH)
    value = filter_jit(fitting.objective)
    one, slopes = in_turns(lambda: value(*given), lambda: fitting.gradient(*given), rounds=3)
    measured = f"{slopes:.2f} s, or {slopes / one:.1f} evaluations of {one:.2f} s"
    report(f"The gradient in {len(case.roads.rows.km):,} links' costs", measured, "3")


def once(label, *words, target=""):
    with tempfile.TemporaryDirectory() as out:
        seconds, peak, _ = timed_process("-m", "infrajax", *words, "--out", out)
        report(f"{label}, first run", f"{seconds:.0f} s, {peak:.2f} GB", target)
        print((fit := infrajax.load(out)).held_out.iloc[:, :4].round(3).to_string(), flush=True)
        return fit


def across_countries(fits):
    """Each country's counts, predicted at the parameters that were fitted to the other's."""
    for folder, other in zip(fits, reversed(fits), strict=True):
        values = fits[other].params.reindex(fits[folder].params.index)
        for stem in ("local_cars", "local_trucks"):  # a type that only one country has
            own = values.index.str.startswith(stem)
            values[own] = values[own].fillna(values[f"{stem}.regular"])
        for kind, rows in transport.counts(folder, parameters=dict(values)).counts.groupby("kind"):
            ratio = rows["model"] / rows["observed"]
            rank = rows["model"].corr(rows["observed"], "spearman")
            within = f"{ratio.between(0.5, 2).mean():.0%} within a factor of two"
            measured = f"rank correlation {rank:.2f}, {within}, median ratio {ratio.median():.2f}"
            report(f"{folder.name}: {kind} at the parameters of {other.name}", measured)


def main(scale: int = 1) -> None:
    if scale > 1:
        return
    warnings.simplefilter("ignore")
    germany, calibrate = reference_data("germany_roads"), ("transport", "calibrate")
    fits = {germany: once("Germany, five folds", *calibrate, germany, target="30 s, 2 GB")}
    factors = "--free", "town_trips,town_goods"
    once("Germany, with town factors", *calibrate, germany, *factors, target="120 s")
    with jax.enable_x64():
        beside_scipy(germany)
        beside_scipy(germany, "town_trips")
        link_gradient(germany)
    with tempfile.TemporaryDirectory() as scratch:
        us = without_capacities(reference_data("us_highways"), Path(scratch))
        words = *calibrate, us, "--regions", "state"
        fits[us] = once("US, counts and flows", *words, target="300 s, 6 GB")
        across_countries(fits)
