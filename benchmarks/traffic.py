"""Chicago Sketch beside AequilibraE (pip install "aequilibrae==2.*"), and a congested France."""

import importlib.util
import shutil
import tempfile
import warnings
from pathlib import Path

import equinox as eqx
import numpy as np
import pandas as pd

from benchmarks.harness import reference_data, report, report_command, timed, timed_process
from infrajax import transport
from infrajax.options.transport import CaseOptions
from infrajax.runtime.precision import computation
from infrajax.transport.inputs.reading import read_case
from infrajax.transport.model.congestion import settle
from infrajax.transport.model.headline import solve_baseline
from infrajax.transport.model.roads.arcs import Patch

GAP = 1e-5
# Illustrative: the map has no road classes.
FRANCE = {"total_trips": 3e6, "value_per_truck": 4e4, "value_of_time": 15, "money_unit": 1e6}
CAPACITY = 30_000


def ours_on(folder, widened):
    """Timings of today's traffic, of that with wider roads, and of the values of capacity."""
    with computation():
        rows = widened[widened["capacity"] != pd.read_csv(folder / "links.csv")["capacity"]]
        case = read_case(CaseOptions(folder), role=None)
        wider = read_case(CaseOptions(folder, links=widened), role=None).host.arcs
        arcs = np.flatnonzero(wider.capacity != case.host.arcs.capacity)
        assert len(arcs) == len(rows)
        patch = Patch(arcs, np.array(wider, float).T[arcs], np.zeros(len(arcs)), {})
        model, resume = case.model, eqx.filter_jit(settle)
        today = timed(lambda: solve_baseline(model))
        project = timed(lambda: resume(patch, model, today.value).flows)
        values = timed(lambda: model.assignment.slopes(model, today.value))
    assert today.value.converged and project.value.converged
    return today, project, values


def chicago(folder):
    source = reference_data("traffic_networks")
    costs = {"minutes_per_mile": 0.04, "minutes_per_cent": 0.02}
    transport.import_map(source / "ChicagoSketch_net.tntp", crs="EPSG:26771", **costs, out=folder)
    links, trips = (pd.read_csv(folder / f"{name}.csv") for name in ("links", "trips"))
    best = pd.read_csv(source / "ChicagoSketch_flow.tntp", sep=r"\s+").rename(columns=str.lower)
    best = links[["from", "to"]].merge(best)["volume"]
    fullest = (best / links["capacity"]).nlargest(10).index
    widened = links.assign(capacity=links["capacity"] * np.where(links.index.isin(fullest), 1.5, 1))

    today, project, values = ours_on(folder, widened)
    solves = values.seconds / today.seconds
    report("The value of all capacities", f"{values.seconds:.1f} s, {solves:.1f} solves", "3")
    for label, ours, roads, target in (
        ("Chicago Sketch to a gap of 1e-5", today, links, "1, then 3 times"),
        ("50% more capacity on its ten most congested links", project, widened, "5 times"),
    ):
        compiling = f"{ours.first - ours.seconds:.0f} s to compile"
        report(label, f"{ours.seconds:.1f} s in {ours.value.sweeps} sweeps, {compiling}")
        if importlib.util.find_spec("aequilibrae"):
            from benchmarks.baselines.traffic import assign

            seconds, steps, volumes = assign(roads, trips, GAP)
            apart = abs(volumes.sum() / ours.value.volume.sum() - 1)
            measured = f"{seconds:.1f} s in {steps} steps, {seconds / ours.seconds:.1f} times ours"
            report("  AequilibraE", f"{measured}; volumes differ by {apart:.0e}", target)
    report_command("Chicago Sketch, the whole command", "transport", "assign", folder)


def france(folder):
    shutil.copytree(reference_data("france_roads"), folder)
    for name in ("links", "projects"):
        table = pd.read_csv(folder / f"{name}.csv")
        table.assign(capacity=CAPACITY).to_csv(folder / f"{name}.csv", index=False)
    settings = [f"--set={name}={value}" for name, value in FRANCE.items()]
    command = "-m", "infrajax", "transport", "appraise", folder, *settings, "--out", folder / "out"
    seconds, peak, _ = timed_process(*command)
    report("France congested, three projects", f"{seconds:.0f} s, {peak:.2f} GB", "300 s, 4 GB")


def counts():
    """Gravity trips and trucks on roads that never fill, against the counts of 2019."""
    fitted = ["total_trips", "trip_decay", "value_per_truck"]
    for calibrate in ([], fitted):
        fit = transport.counts(
            reference_data("france_roads"), parameters=FRANCE, calibrate=calibrate
        )
        print(fit.params.to_string(), fit.fit.round(2).to_string(), sep="\n")


def main(scale=1):
    if scale > 1:
        return
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        chicago(Path(scratch, "chicago"))
        france(Path(scratch, "france"))
    counts()


if __name__ == "__main__":
    main()
