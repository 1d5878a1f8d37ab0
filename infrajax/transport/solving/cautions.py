"""What a reader should know before trusting a project's value."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from infrajax.errors import InfrajaxError, ModelWarning, PrecisionWarning, listing
from infrajax.messages import note, recording, warn
from infrajax.transport.inputs.case import Case
from infrajax.transport.inputs.map_checks import findings
from infrajax.transport.model.gains import Impacts
from infrajax.transport.model.road_model import CARS, Baseline, Effects
from infrajax.transport.solving import money
from infrajax.transport.solving.equilibria import checked_baseline, solve_each

# Below these, the solver's tolerance and rounding may reach 2% of an effect.
_SMALLEST_GAIN = {32: 1e-4, 64: 1e-9}
_WIDEST_GAP = 0.2  # between the two kinds of routes, as a share of the value on the cheapest


def warn_if_tiny(names: ArrayLike, log_welfare: ArrayLike, precision: int) -> None:
    if tiny := np.asarray(names)[np.abs(log_welfare) < _SMALLEST_GAIN[precision]].tolist():
        warn(
            PrecisionWarning,
            f"The effect of {listing(tiny, 5)} is below {_SMALLEST_GAIN[precision]:g} of "
            f"income, where rounding in {precision} bits may exceed 2% of it. "
            + ("Use --precision 64." if precision == 32 else "Read it as 0."),
        )


def warn_of_noise(case: Case, baseline: Baseline, solved: Effects) -> None:
    """A gain is a small difference of large totals, each of which the gap leaves a little off."""
    if baseline.traffic is None or solved.roads is None:
        return
    before, noisy = baseline.traffic.flows, np.zeros(len(case.projects), bool)
    gaps = noisy + sum(map(float, before.error.values())) + sum(solved.roads.flows.error.values())
    totals = []
    if baseline.economy is not None and solved.trade is not None:
        totals.append((solved.trade.outcomes[:, 0], float(baseline.economy.freight_bill)))
    if CARS in before.error:
        spent = np.asarray(before.demand[CARS]) * np.asarray(before.journeys[CARS]).clip(max=1e15)
        totals.append((solved.roads.lines["passengers"], spent.sum()))
    for gains, total in totals:
        noisy |= (gains != 0) & (np.abs(gains) < 10 * gaps * total)
    if noisy.any():
        warn(
            PrecisionWarning,
            f"The gain from {listing(case.projects.names[noisy], 5)}, to freight or to passengers, "
            f"is under ten times the noise that a relative gap of {gaps[noisy].max() / 2:.1g} "
            "leaves. Set a smaller relative_gap.",
        )


def check_projects(case: Case, found: Impacts, precision: int) -> pd.DataFrame:
    """Say which projects are worth nothing, or too little to tell. Gives all the map's findings."""
    names, effective, log_welfare = case.projects.names, case.effective, found.outcomes[:, 0]
    savings = [x for name, x in found.lines.items() if name.startswith(("passengers", "local."))]
    on_roads = np.any(savings, axis=0)
    # An exact 0 means that no cost moved, but single precision cannot see a small move.
    unused = effective & (log_welfare == 0) & (precision == 64 or case.activity is None)
    told = effective & ~unused & ((log_welfare != 0) | ~on_roads)
    # With costs in money, freight's line is often the least, and its rounding matters less.
    told &= ~(on_roads & case.settings.in_money & (precision == 64))
    warn_if_tiny(names[told], log_welfare[told], precision)
    unused &= ~on_roads & (not case.wears)  # whose gains may all lie ahead
    if (same := ~effective).any():
        note(f"{listing(names[same], 5)}: worth nothing, as today's roads are already the same.")
    if unused.any():
        note(
            f"{listing(names[unused], 5)}: worth nothing, as no route uses the roads. Another way "
            "is at least as cheap, or they join no towns. Check their ends, lengths and types."
        )
    worthless = findings("project worth nothing", project=names[same | unused])
    return pd.concat([case.map_checks, worthless], ignore_index=True)


def warn_of_gaps(case: Case, projects: pd.DataFrame, other: pd.DataFrame, precision: int) -> None:
    """`other` has the same projects on cheapest routes."""
    own, cheapest = (table["log_welfare"].to_numpy() for table in (projects, other))
    gap = np.abs(own - cheapest)
    apart = (gap > _WIDEST_GAP * np.abs(cheapest)) & (gap > _SMALLEST_GAIN[precision])
    overturned = (projects["net_return"] * other["net_return"]).to_numpy() < 0
    if not (doubtful := np.flatnonzero(apart | overturned)).size:
        return
    doubtful = doubtful[np.lexsort((-gap[doubtful], ~overturned[doubtful]))]
    values = (
        f"{case.projects.names[n]} ({100 * own[n]:.3g}% against {100 * cheapest[n]:.3g}%)"
        for n in doubtful
    )
    verdict = f" They disagree on whether {listing(case.projects.names[overturned], 5)} pays."
    warn(
        ModelWarning,
        f"All routes and the cheapest give different changes in welfare: {listing(values, 5)}."
        f"{verdict * bool(overturned.any())} The difference is the worth of having several routes "
        "to choose from, which depends on how the map is drawn. log_welfare_cheapest does not; "
        "route_elasticity = inf gives all results that way.",
    )


def compared(other: Callable[[], Case], column: str) -> pd.DataFrame | None:
    """The projects' values in another form of the case, or None with a warning if that fails."""
    try:
        with recording(private=True):  # the remarks on the case were made once
            case = other()
            baseline = checked_baseline(case, only_for_projects=True)
            solved = solve_each(case, baseline, f"Solving for {column}")
            return money.value_table(case, money.impacts_of(case, baseline, solved))
    except InfrajaxError as error:
        warn(ModelWarning, f"There is no {column} to compare with. {error}")
        return None
