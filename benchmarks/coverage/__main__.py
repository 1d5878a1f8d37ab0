"""Run the coverage studies. Exits 1 if some coverage is not consistent with 95%."""

import argparse
import importlib
import re
import sys
import time
from pathlib import Path

from benchmarks.coverage.study import describe, run_panels, summarise

MODELS = sorted({path.stem for path in Path(__file__).parent.glob("[a-z]*.py")} - {"study"})


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.coverage", description=__doc__)
    parser.add_argument("model", nargs="?", choices=MODELS, help="all of them unless given")
    parser.add_argument("--only", default="", help="run the studies whose name holds this text")
    parser.add_argument("--panels", type=int, help="in place of each study's own number")
    parser.add_argument("--seed", type=int, default=0, help="of the first panel")
    parser.add_argument("--out", type=Path, help="a folder for every panel's estimates, as CSV")
    options = parser.parse_args()
    if options.panels is not None and options.panels < 2:
        parser.error("--panels must be at least 2")
    studies = [
        (model, study)
        for model in ([options.model] if options.model else MODELS)
        for study in importlib.import_module(f"benchmarks.coverage.{model}").studies()
        if options.only.casefold() in study.name.casefold()
    ]
    if not studies:
        parser.error(f"no study's name holds '{options.only}'")
    consistent = True
    for model, study in studies:
        panels, start = options.panels or study.panels, time.perf_counter()
        rows = run_panels(study, range(options.seed, options.seed + panels))
        print(describe(f"{model}, {study.name}", rows, panels), end="\n\n")
        print(f"Took {time.perf_counter() - start:.0f} s.\n", flush=True)
        consistent &= bool(summarise(rows)["verdict"].isin(["ok", "marginal"]).all())
        if options.out:
            options.out.mkdir(parents=True, exist_ok=True)
            name = re.sub(r"\W+", "-", f"{model} {study.name}").strip("-").lower()
            rows.to_csv(options.out / f"{name}.csv", index=False)
    return 0 if consistent else 1


if __name__ == "__main__":
    sys.exit(main())
