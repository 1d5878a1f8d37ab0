"""Timing, peak memory and reporting, shared by the benchmarks."""

import os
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


def timed_process(*arguments: object, cache: str | None = None) -> tuple[float, float, str]:
    """Seconds, peak GB and output of `python ARGUMENTS`; the compile cache is new unless given."""
    with tempfile.TemporaryDirectory() as empty:
        start = time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, *map(str, arguments)],
            env=os.environ | {"INFRAJAX_CACHE": cache or empty},
            stdout=subprocess.PIPE,
            text=True,
        )
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
    if status:
        raise RuntimeError(f"{arguments} failed")
    return seconds, usage.ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20), output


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
        sys.exit(f"Skipped: set INFRAJAX_REFERENCE_DATA to the folder that holds {name}.")
    return Path(folder, name)


def report(label: str, measured: str, target: str = "") -> None:
    """Print one measurement."""
    print(f"{label}: {measured}" + (f" (target: {target})" if target else ""), flush=True)
