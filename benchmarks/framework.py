"""A user's primitive against the built-in one, and Sobol indices of a model's headline number."""

import time
import warnings
from collections.abc import Callable
from functools import partial

import jax.numpy as jnp

from benchmarks.harness import report, timed
from infrajax import estimation, innovation, investment, productivity, transport

TARGET = "at most 2 times"


def cobb_douglas(p, x):
    return p["labour"] * x["labour"] + p["capital"] * x["capital"]


def quadratic(p, rate):
    return p["quadratic_cost"] / 2 * rate**2


def exponential(p, cost):
    return -jnp.expm1(-cost)


def driving(p, links, vehicle):
    km, roughness = links["km"], links["roughness"]
    hours = jnp.maximum(links["minutes"] / 60, km * roughness / 600)
    hours = jnp.maximum(hours, km / 90) if vehicle == "truck" else hours
    return p[f"km_cost.{vehicle}"] * km * (1 + 0.002 * jnp.maximum(roughness - 2, 0) ** 2), hours


def processor_seconds(function: Callable[[], object]) -> float:
    start = time.process_time()
    function()
    return time.process_time() - start


def compare(label: str, call: Callable[..., object], **own: object) -> None:
    """Processor time of the whole call: first with compilation, then the best of three in turns."""
    calls = call, partial(call, **own)
    first, *later = ([processor_seconds(each) for each in calls] for _ in range(4))
    for run, (usual, users) in (("first call", first), ("compiled", map(min, *later))):
        measured = f"{users:.2f} s against {usual:.2f} s built in, {users / usual:.1f} times"
        report(f"{label}, {run}", measured, TARGET)


def main(scale: int = 1) -> None:
    warnings.simplefilter("ignore")
    roles = {"output": "output", "free": "labour", "state": "capital", "proxy": "materials"}
    fit = partial(productivity.fit, productivity.simulate(1000 * scale, 10), **roles)
    starts = {"labour": 0.5, "capital": 0.5}
    compare("productivity.fit, own technology", fit, technology=cobb_douglas, parameters=starts)
    compare("investment.losses, own cost", investment.losses, adjustment_cost=quadratic)

    truth = {"effect": 0.03, "start_up_cost": 5.0, "maintenance_cost": 0.55}
    panel = innovation.simulate(2000 * scale, 6, parameters=truth)
    fit = partial(innovation.fit, panel, outcomes=["invention", "utility"])
    compare("innovation.fit, own costs", fit, costs=exponential)

    demo = transport.example_folder("us_corridors")
    compare("transport.appraise, own costs", partial(transport.appraise, demo), link_cost=driving)

    problem = transport.problem(demo)
    names = (
        "trip_rate",
        "trade_decay",
        "value_per_truck",
        "hour_cost.car",
        "km_cost.truck",
        "growth",
    )
    ranges = {
        name: (0.75 * problem.parameters[name], 1.25 * problem.parameters[name]) for name in names
    }
    indices = partial(estimation.sobol, problem, ranges, value="npv", draws=256 * scale)
    label = f"Sobol indices of the demo's NPVs, {2048 * scale:,} evaluations"
    report(label, f"{timed(indices, 0).first:.0f} s", "60 s")
