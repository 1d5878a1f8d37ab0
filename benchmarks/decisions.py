"""Draws of cost and traffic, and ranking closures."""

import statistics
import time

import numpy as np

from benchmarks.harness import in_turns, reference_data, report, report_command
from infrajax import transport


def draws(folder, count=10_000):
    without, drawn = in_turns(
        lambda: transport.appraise(folder).projects["npv"].sum(),
        lambda: transport.appraise(folder, draws=count).projects["npv"].sum(),
        rounds=3,
        repeats=1,
    )
    measured = f"{drawn - without:.2f} s more than {without:.2f} s"
    report(f"{count:,} draws of cost and traffic, four projects", measured, "2 s more")


def closures(folder):
    report_command("Closures of Germany", "transport", "closures", folder, targets=("120 s", ""))
    start = time.process_time()
    table = transport.closures(folder).closures
    solved = table[table["solved_in_full"]]
    report(f"  {len(table):,} stretches", f"{len(solved)} solved in full")
    report("  in one process, compiling included", f"{time.process_time() - start:.0f} CPU s")
    ratios = solved["daily_loss"] / solved["screened_loss"]
    spread = f"median {statistics.median(ratios):.2f}, at most {np.max(ratios):.2f}"
    report("  full solve over screen", spread)


def main(scale=1):
    draws(reference_data("us_corridors"), 10_000 * scale)
    if scale == 1:
        closures(reference_data("germany_roads"))


if __name__ == "__main__":
    main()
