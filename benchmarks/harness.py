"""Timing, peak memory and reporting, shared by the benchmarks."""

import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax


@dataclass(frozen=True)
class Timing:
    first: float  # seconds for the first call, compilation included
    seconds: float  # median of the later calls
    value: Any


def timed(function: Callable[[], Any], repeats: int = 3) -> Timing:
    """Call `function` once to compile it and `repeats` times more."""
    times = []
    for _ in range(1 + repeats):
        start = time.perf_counter()
        value = jax.block_until_ready(function())
        times.append(time.perf_counter() - start)
    return Timing(times[0], statistics.median(times[1:] or times), value)


def in_turns(*functions: Callable[[], Any], rounds: int = 7, repeats: int = 3) -> list[float]:
    """Median seconds of each function. Runs are interleaved, so that machine noise hits all."""
    times = [[timed(each, repeats).seconds for each in functions] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*times, strict=True)]


@dataclass(frozen=True)
class Outcome:
    status: int
    seconds: float
    peak_gb: float
    output: str


# A child's peak memory starts at its parent's, so a small process must stand between.
_LAUNCHER = """
import os, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawn(sys.argv[2], sys.argv[2:], os.environ), 0)
with open(sys.argv[1], "w") as file:
    seconds = time.perf_counter() - start
    print(os.waitstatus_to_exitcode(status), seconds, usage.ru_maxrss, file=file)
"""


def run_process(*arguments: object, cache: str | None = None, capture: bool = False) -> Outcome:
    """Run `python ARGUMENTS`; the compile cache is new unless given."""
    with tempfile.TemporaryDirectory() as folder:
        record = Path(folder, "usage")
        variables = {"INFRAJAX_CACHE": cache or folder, "XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
        output = subprocess.run(
            [sys.executable, "-c", _LAUNCHER, record, sys.executable, *map(str, arguments)],
            env=os.environ | variables,
            stdout=subprocess.PIPE if capture else None,
            text=True,
            check=True,
        ).stdout
        status, seconds, peak = map(float, record.read_text().split())
    return Outcome(
        int(status), seconds, peak / 2 ** (30 if sys.platform == "darwin" else 20), output
    )


def timed_process(*arguments: object, cache: str | None = None) -> tuple[float, float, str]:
    """Seconds, peak GB and output of `python ARGUMENTS`, which must succeed."""
    outcome = run_process(*arguments, cache=cache, capture=True)
    if outcome.status:
        raise RuntimeError(f"{arguments} failed")
    return outcome.seconds, outcome.peak_gb, outcome.output


def report_command(label: str, *words: object, targets: tuple[str, str] = ("", "")) -> None:
    """Time a whole `infrajax` command, with an empty compile cache and then a full one."""
    with tempfile.TemporaryDirectory() as cache, tempfile.TemporaryDirectory() as out:
        for run, target in zip(("first run", "cached"), targets, strict=True):
            seconds, peak, _ = timed_process("-m", "infrajax", *words, "--out", out, cache=cache)
            report(f"{label}, {run}", f"{seconds:.1f} s, {peak:.2f} GB", target)


def reference_data(name: str) -> Path:
    """A folder of real data; ends the benchmark with the reason if there is none."""
    folder = os.environ.get("INFRAJAX_REFERENCE_DATA")
    if not folder:
        print(f"Skipped: set INFRAJAX_REFERENCE_DATA to the folder that holds {name}.")
        sys.exit(0)
    return Path(folder, name)


def report(label: str, measured: str, target: str = "") -> None:
    """Print one measurement."""
    print(f"{label}: {measured}" + (f" (target: {target})" if target else ""), flush=True)


def describe_machine() -> None:
    report("Devices", f"{jax.device_count()} x {jax.devices()[0].device_kind}")
    report("Host", f"{os.cpu_count()} {platform.machine()} cores, JAX {jax.__version__}")


def report_device_memory() -> None:
    """An accelerator's peak memory in this process. A CPU has none of its own."""
    if peak := (jax.local_devices()[0].memory_stats() or {}).get("peak_bytes_in_use"):
        report("Peak memory on the device", f"{peak / 2**30:.2f} GB")
