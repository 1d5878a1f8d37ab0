"""Draws of cost and traffic, and ranking closures."""

import time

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


def screen(folder):
    """Against solving every stretch in full."""
    quick, full = (
        transport.closures(folder, worst=worst).closures.set_index(["from", "to", "km"])
        for worst in (20, 10**6)
    )
    same = quick.index[:20].equals(full.index[:20])
    report(f"The worst 20 of {len(full)} stretches are those of solving all", str(same))
    ratios = (quick["daily_loss"] / full["daily_loss"])[quick.index[~quick["solved_in_full"]]]
    report(
        "  others over their full solves", "{:.2f} to {:.2f}".format(*ratios.quantile([0.1, 0.9]))
    )


def main(scale=1):
    draws(reference_data("us_corridors"), 10_000 * scale)
    if scale == 1:
        screen(reference_data("us_corridors"))
        closures(reference_data("germany_roads"))


if __name__ == "__main__":
    main()
