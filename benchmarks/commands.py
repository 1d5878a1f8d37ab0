"""Whole commands, interleaved with an earlier commit's: python -m benchmarks.commands [COMMIT].

Each version starts from an empty cache, writes all its output, and must give the same answers.
"""

import contextlib
import json
import shutil
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import reference_data, report, timed_process

RELEASE = "89aeeb3"
ROOT = Path(__file__).parents[1]


def add_road(folder):
    links = pd.read_csv(folder / "links.csv")
    far = links["to"].iloc[len(links) // 2 + 50 * (len(links) % 4)]  # another one each time
    road = links.iloc[[0]].assign(to=far, km=3000.0)
    pd.concat([links, road]).to_csv(folder / "links.csv", index=False)


def _run(source, place, words):
    with contextlib.chdir(source):  # `python -m` looks here first
        command = "-m", "infrajax", *words, "--json", "--out", place / "out"
        seconds, peak, output = timed_process(*command, cache=str(place / "cache"))
    return seconds, peak, json.loads(output)["params"], {x.name for x in place.glob("out/*")}


def compare(label, words, earlier, edit=None, repeats=3):
    """A first run, a later one, and one after any `edit`. Times are medians."""
    with tempfile.TemporaryDirectory() as scratch:
        versions = (ROOT, Path(scratch, "now")), (earlier, Path(scratch, "before"))
        for run in ["first", "again"] + ["after adding a road"] * bool(edit):
            turns = []
            for _ in range(repeats):
                if run == "first":
                    for _, place in versions:
                        shutil.rmtree(place, ignore_errors=True)
                elif run != "again":
                    edit()
                turns.append([_run(*version, words) for version in versions])
            now, before = (statistics.median(turn[n][0] for turn in turns) for n in (0, 1))
            (_, peak, ours, files), (_, _, theirs, old_files) = turns[0]
            assert old_files <= files and set(theirs) <= set(ours)
            apart = np.nanmax([abs(ours[k] / x - 1) if x else 0 for k, x in theirs.items()])
            measured = f"{now:.1f} s, {peak:.2f} GB; {now / before - 1:+.0%} on"
            report(
                f"{label}, {run}",
                f"{measured} {before:.1f} s; relative difference {apart:.0e}",
                "at most +10%",
            )


def main(scale=1, commit=RELEASE):
    if scale > 1:
        return
    with tempfile.TemporaryDirectory() as scratch:
        earlier, china = Path(scratch), Path(scratch, "china")
        archive = subprocess.check_output(["git", "archive", commit, "infrajax"], cwd=ROOT)
        subprocess.run(["tar", "x"], input=archive, cwd=earlier, check=True)
        shutil.copytree(reference_data("china_roads"), china)
        appraise = "transport", "appraise"
        compare("China", (*appraise, china), earlier, lambda: add_road(china))
        compare("US", (*appraise, reference_data("us_freeways")), earlier)
        compare("France", (*appraise, reference_data("france_roads")), earlier)
        fit = "investment", "fit", "--published"
        compare("investment fit --published", fit, earlier, repeats=1)
        for model in ("productivity", "allocation", "investment", "innovation"):
            compare(f"demo {model}", ("demo", model), earlier)


if __name__ == "__main__":
    main(1, *sys.argv[1:])
