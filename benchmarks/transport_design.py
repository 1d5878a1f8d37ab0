"""Screening and design among Africa's candidates, and the approximations on China's roads."""

import time

import jax
import numpy as np
import pandas as pd

from benchmarks.harness import reference_data, report, timed
from infrajax import transport
from infrajax.options.transport import CaseOptions
from infrajax.transport.inputs.reading import read_case
from infrajax.transport.results.plots import mean_errors
from infrajax.transport.solving.equilibria import checked_baseline
from infrajax.transport.solving.screening import switch_impacts
from infrajax.transport.solving.valuing import Valuer


def screening(folder, options, target):
    """Against full solves of twenty of the candidates."""
    with jax.enable_x64(True):
        case = read_case(CaseOptions(folder, **options))
        baseline, count = checked_baseline(case), len(case.projects)
        quick = timed(lambda: switch_impacts(case, baseline).outcomes[:, 0], 1)
        sample = np.linspace(0, count - 1, 20).astype(int).tolist()
        full = timed(lambda: Valuer(case, baseline)([frozenset({n}) for n in sample]), 1)
    measured = f"{quick.seconds:.1f} s, {quick.first - quick.seconds:.1f} s to compile"
    report(f"Screening {count:,} candidates", measured, target)
    error = np.median(np.abs(quick.value[sample] / full.value - 1))
    report(
        "  full solves",
        f"{full.seconds / 20 * count:.0f} s at the rate of 20; median gap {error:.1%}",
    )


def design(folder, share=0.1):
    budget = share * pd.read_csv(folder / "candidates.csv")["cost"].sum()
    start = time.perf_counter()
    result = transport.design(folder, budget=budget)
    seconds = time.perf_counter() - start
    report(
        f"Design with {share:.0%} of the cost of all",
        f"{seconds:.0f} s, compiling included",
        "600 s, 4 GB",
    )
    print(result.curve.eval("better_by = log_welfare / ranking_log_welfare - 1").to_string())


def approximations(folder):
    """Remove each of the 100 busiest expressways that have a regular road beside them."""
    links = transport.appraise(folder).links
    pairs = links.groupby(["from", "to"])["shipments"]
    links = links.assign(shipments=pairs.transform("sum"))[pairs.transform("size") == 2]
    busiest = links[links["type"] == "expressway"].nlargest(100, "shipments")[
        ["from", "to", "type"]
    ]
    result = transport.appraise(
        folder, projects=busiest.assign(project=range(100), action="remove"), approximate=True
    )
    table = result.expansion
    papers = (
        table["first_order_routing"],
        table["own_second_order_routing"],
        table["higher_order_routing"],
    )
    errors = mean_errors(table).to_dict()
    for name, total in zip(
        ("FOR", "FOR + SOR", "FOR + SOR + HOR"), np.cumsum(papers, axis=0), strict=True
    ):
        errors[name] = np.abs(total / table["log_welfare"] - 1).mean()
    for name, error in errors.items():
        report(f"Mean error of {name}", f"{error:.2%}")


def main(scale=1):
    if scale > 1:
        cities = 250 * scale
        screening(None, transport.simulate(300, junctions=cities - 300, projects=481 * scale), "")
        return
    africa = reference_data("africa_roads")
    screening(africa, {"projects": africa / "candidates.csv"}, "60 s")
    design(africa)
    approximations(reference_data("china_roads"))


if __name__ == "__main__":
    main()
