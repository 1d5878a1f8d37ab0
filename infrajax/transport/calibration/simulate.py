"""Counts and flows that a case's own economy generates, for tests and coverage studies."""

from typing import Any

import numpy as np
import pandas as pd

from infrajax.messages import recording
from infrajax.options.transport import ProblemOptions
from infrajax.runtime.precision import computation
from infrajax.transport.inputs.factors import factor_labels, with_factors
from infrajax.transport.inputs.reading import read_case
from infrajax.transport.model.matching import moments
from infrajax.transport.solving.equilibria import checked_baseline

Tables = dict[str, pd.DataFrame]


def simulate_evidence(
    tables: dict[str, Any], factors: dict[str, np.ndarray] | None = None
) -> Tables:
    """Exact counts on every link, and flows between all towns, as options of `calibrate`.

    `tables` are the options of a case, at its true parameters. `factors` are logs, in the order of
    the towns or the links.
    """
    with computation(), recording(private=True):
        case = read_case(ProblemOptions(**tables), anchored=False)
        labelled = {k: pd.Series(x, factor_labels(case, k)) for k, x in (factors or {}).items()}
        case = with_factors(case, labelled)
        baseline, ids = checked_baseline(case), case.cities.frame["id"].to_numpy()
        by_arc, economy = moments(case.model, baseline), baseline.economy
        assert economy is not None
        trade = np.asarray(economy.flows(economy.costs, economy.equilibrium).between)
    ends = ids[np.sort(case.layout.arc_ends)]
    arcs = pd.DataFrame({"from": ends[:, 0], "to": ends[:, 1]})
    arcs = arcs.assign(**{x: np.asarray(by_arc[x])[: len(ends)] for x in ("vehicles", "trucks")})
    counts = arcs.groupby(["from", "to"], as_index=False).sum().query("vehicles > 0")
    towns = ids[case.layout.inhabited]
    first, second = np.nonzero(~np.eye(len(towns), dtype=bool))
    flows = pd.DataFrame({"from": towns[first], "to": towns[second], "value": trade[first, second]})
    flows["value"] *= float(case.host.money_base or 1)
    return {"observed_traffic": counts.reset_index(drop=True), "observed_flows": flows}


def with_noise(evidence: Tables, noise: float, seed: int, links_a_road: int = 3) -> Tables:
    """Lognormal errors with a mean of 1. Half of a count's variance is shared along its road."""
    random, counts = np.random.default_rng(seed), evidence["observed_traffic"]
    road, flows = np.arange(len(counts)) // links_a_road, evidence["observed_flows"]
    shocks = random.normal(size=(2, 2, len(counts)))
    errors = np.exp(noise * (shocks[0] + shocks[1][:, road]) / np.sqrt(2) - noise**2 / 2)
    cars, trucks = errors * [counts["vehicles"] - counts["trucks"], counts["trucks"]]
    values = flows["value"] * random.lognormal(-(noise**2) / 2, noise, len(flows))
    return {
        "observed_traffic": counts.assign(vehicles=cars + trucks, trucks=trucks, road=road),
        "observed_flows": flows.assign(value=values),
    }
