"""The gains in later years, when traffic has grown and the roads are fuller."""

from collections.abc import Collection

import numpy as np

from infrajax.errors import InputError, listing
from infrajax.messages import note
from infrajax.transport.inputs.case import Case
from infrajax.transport.solving import money
from infrajax.transport.solving.equilibria import checked_baseline, solve_each


def check_years(case: Case, years: Collection[float]) -> None:
    if not years:
        return
    if not all(isinstance(x, int | float) and x > 0 and float(x).is_integer() for x in years):
        raise InputError(
            f"years is {list(years)}. Give whole numbers of years from today, as 10,20."
        )
    if not case.has_limits:
        raise InputError(
            "Later years differ only where roads fill up. Give capacities and traffic."
        )
    if not case.settings.values["growth"]:
        raise InputError("Later years differ only if traffic grows. Set growth, as 0.03.")


def extra_gains(case: Case, gain: np.ndarray, years: Collection[float]) -> np.ndarray | float:
    """Solve these years with traffic and income grown, and interpolate what that adds to `gain`."""
    if not years:
        return 0.0
    years, extras = sorted(set(years)), [0 * gain]
    for year in years:
        later = case.grown((1 + case.settings.values["growth"]) ** year)
        baseline = checked_baseline(later)
        found = money.impacts_of(
            later, baseline, solve_each(later, baseline, f"Solving year {year:g}")
        )
        extras.append(money.value_table(later, found)["total_gain"].to_numpy() - gain)
    note(
        f"Gains were also solved {listing(f'{year:g}' for year in years)} years ahead. They are "
        "interpolated in between, and afterwards only grow with traffic."
    )
    return np.array([np.interp(case.terms.years, [0, *years], own) for own in np.transpose(extras)])
