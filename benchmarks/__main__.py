"""Run the benchmarks on whatever device JAX finds: python -m benchmarks [NAME ...]."""

import argparse
import re
import sys
from pathlib import Path

from benchmarks.harness import run_process

_MACHINE = "from benchmarks.harness import describe_machine; describe_machine()"
_BENCHMARK = """
from benchmarks import harness, {name}
{name}.main({scale})
harness.report_device_memory()
"""


def available(folder: Path) -> list[str]:
    """The modules that have a `main`. The others hold baselines."""
    paths = sorted(folder.glob("[a-z]*.py"))
    return [p.stem for p in paths if re.search(r"^def main\(", p.read_text("utf-8"), re.MULTILINE)]


def run(names: list[str], scales: list[int]) -> list[str]:
    """Give each benchmark a process, so that it has its own compilations and peak memory."""
    failed = []
    for scale in scales:
        for name in names:
            title = name + f", {scale} times the size" * (scale != 1)
            print(f"\n== {title}", flush=True)
            outcome = run_process("-c", _BENCHMARK.format(name=name, scale=scale))
            print(f"In all: {outcome.seconds:.0f} s, peak memory {outcome.peak_gb:.2f} GB")
            if outcome.status:
                failed.append(title)
                print(f"FAILED with exit status {outcome.status}")
    return failed


if __name__ == "__main__":
    names = available(Path(__file__).parent)
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(names)}; or all")
    parser.add_argument(
        "--scale", type=int, action="append", help="times the usual size; by default 1, then 10"
    )
    options = parser.parse_args()
    if unknown := set(options.names) - set(names):
        parser.error(f"there is no benchmark {min(unknown)}; choose from {', '.join(names)}")
    if min(options.scale or [1]) < 1:
        parser.error("--scale must be 1 or more")
    run_process("-c", _MACHINE)  # not here, where JAX would keep hold of the accelerator
    if failures := run(options.names or names, options.scale or [1, 10]):
        sys.exit(f"\nFailed: {'; '.join(failures)}")
