"""Congested traffic: Chicago Sketch beside AequilibraE (pip install "aequilibrae==2.*"), and
whole commands on four towns, a grid and France."""

import importlib.util
import shutil
import tempfile
import warnings
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import pandas as pd

from benchmarks.harness import reference_data, report, report_command, timed
from infrajax import transport
from infrajax.options.transport import CaseOptions
from infrajax.runtime.precision import computation
from infrajax.transport.inputs.reading import read_case
from infrajax.transport.model.congestion import settle
from infrajax.transport.model.headline import solve_baseline
from infrajax.transport.model.roads.arcs import Patch

PEERS_GAP = 1e-5
# Illustrative: the map has no road classes.
FRANCE = {"total_trips": 3e6, "value_per_truck": 4e4, "value_of_time": 15, "money_unit": 1e6}
CAPACITY = 30_000


def write_case(folder, settings, **tables):
    folder.mkdir(exist_ok=True)
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    with open(folder / "case.toml", "a") as file:
        file.writelines(f"{name} = {value}\n" for name, value in settings.items())
    return folder


def chicago(folder):
    source = reference_data("traffic_networks")
    costs = {"minutes_per_mile": 0.04, "minutes_per_cent": 0.02}
    transport.import_map(source / "ChicagoSketch_net.tntp", crs="EPSG:26771", **costs, out=folder)
    return folder


def four_towns(folder):
    """With an economy, trucks, gravity trips and one widening."""
    cities = pd.DataFrame({"id": [*"ABCD"], "lon": [0, 0.6, 0.5, 1.2], "lat": [0, 0.4, -0.4, 0]})
    cities = cities.assign(population=[9e5, 2e5, 3e5, 6e5], gdp=[4e4, 6e3, 1e4, 2.5e4])
    links = pd.DataFrame({"from": [*"AABCB"], "to": [*"BCDDC"], "km": [85, 75, 85, 95, 95]})
    links = links.assign(capacity=9000)
    wider = links.head(1).assign(project="Widen A-B", action="upgrade", capacity=18_000, cost=200)
    settings = FRANCE | {"total_trips": 8e4, "route_elasticity": "inf"}
    return write_case(folder, settings, cities=cities, links=links, projects=wider)


def grid(folder, side=47, zones=1000):
    """Gravity trips between random nodes of a square grid, which has 8,648 directed links."""
    random, nodes = np.random.default_rng(0), np.arange(side**2).reshape(side, side)
    lat, lon = np.divmod(nodes.ravel(), side)
    people = random.uniform(500, 5000, side**2) * (random.permutation(side**2) < zones)
    cities = pd.DataFrame({"id": nodes.ravel(), "lon": lon / 100, "lat": lat / 100})
    starts, ends = (np.append(nodes[part], nodes[:, part]) for part in (np.s_[:-1], np.s_[1:]))
    links = pd.DataFrame({"from": starts, "to": ends, "km": 1.2})
    links["minutes"], links["capacity"] = random.uniform((1, 900), (2, 2700), (len(links), 2)).T
    settings = {"total_trips": 4e5, "periods_per_year": 2000}
    return write_case(folder, settings, cities=cities.assign(population=people), links=links)


def france(folder):
    shutil.copytree(reference_data("france_roads"), folder, copy_function=shutil.copyfile)
    tables = {name: pd.read_csv(folder / f"{name}.csv") for name in ("links", "projects")}
    return write_case(folder, FRANCE, **{k: x.assign(capacity=CAPACITY) for k, x in tables.items()})


def widened(links):
    """Half as much capacity again on Chicago's ten fullest links."""
    best = pd.read_csv(reference_data("traffic_networks") / "ChicagoSketch_flow.tntp", sep=r"\s+")
    volume = links[["from", "to"]].merge(best.rename(columns=str.lower))["volume"]
    fullest = (volume / links["capacity"]).nlargest(10).index
    return links.assign(capacity=links["capacity"] * np.where(links.index.isin(fullest), 1.5, 1))


def solves(folder, wider):
    """Functions of the gap: today's traffic, that with the `wider` links, and capacity's values."""
    case = read_case(CaseOptions(folder), role=None)
    after = read_case(CaseOptions(folder, links=wider), role=None).host.arcs
    arcs = np.flatnonzero(after.capacity != case.host.arcs.capacity)
    patch = Patch(arcs, np.array(after, float).T[arcs], np.zeros(len(arcs)), {})
    model, resume = case.model, eqx.filter_jit(settle)
    baseline = solve_baseline(model)

    def today(gap):
        return solve_baseline(model.with_settings({"relative_gap": np.array(gap)})).traffic.flows

    return (
        today,
        lambda: resume(patch, model, baseline).flows,
        lambda: model.assignment.slopes(model, baseline),
    )


def peer(links, trips):
    """The median of three solves by AequilibraE, and its volumes. None if it is not installed."""
    if not importlib.util.find_spec("aequilibrae"):
        return None
    from benchmarks.baselines.traffic import assign

    return sorted((assign(links, trips, PEERS_GAP) for _ in range(3)), key=lambda run: run[0])[1]


def beside_aequilibrae(folder):
    links, trips = (pd.read_csv(folder / f"{name}.csv") for name in ("links", "trips"))
    wider = widened(links)
    with computation():
        today, project, values = solves(folder, wider)
        for label, solve, roads, target in (
            ("Chicago Sketch to a gap of 1e-5", lambda: today(1e-5), links, "3 times"),
            ("The same to 1e-10", lambda: today(1e-10), links, "over 1"),
            ("Its ten fullest links widened, to 1e-8", project, wider, "5 times"),
        ):
            ours = timed(solve, 5)
            flows = jax.device_get(ours.value)
            assert flows.converged
            steps, products = flows.routes["cars"].work
            work = f"{flows.sweeps} route searches, {steps} Newton steps, {products} products"
            report(label, f"{ours.seconds:.2f} s in {work}")
            if theirs := peer(roads, trips):
                seconds, steps, volumes = theirs
                ratio = seconds / ours.seconds
                apart = abs(volumes.sum() / flows.volume.sum() - 1)
                measured = f"{seconds:.2f} s in {steps} steps, {ratio:.1f} times ours"
                report(
                    "  AequilibraE to 1e-5", f"{measured}; volumes differ by {apart:.0e}", target
                )
        one, every = timed(lambda: today(1e-8), 5).seconds, timed(values, 5).seconds
    report("The value of all capacities", f"{every:.2f} s, {every / one:.1f} solves to 1e-8", "1")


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
        folder = chicago(Path(scratch, "chicago"))
        beside_aequilibrae(folder)
        report_command("Chicago Sketch, the whole command", "transport", "assign", folder)
        for label, verb, case, target in (
            ("Four congested towns", "appraise", four_towns, "15 s"),
            ("A grid of 1,000 zones", "assign", grid, "20 s"),
            ("France congested, three projects", "appraise", france, "45 s, 2 GB"),
        ):
            folder = case(Path(scratch, case.__name__))
            report_command(label, "transport", verb, folder, targets=(target, ""))
    counts()


if __name__ == "__main__":
    main()
