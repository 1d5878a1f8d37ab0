"""The gains in later years, when traffic has grown, and the roads are fuller and rougher."""

import dataclasses
import functools
from collections.abc import Collection

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from infrajax.errors import InfrajaxError, InputError, listing
from infrajax.messages import note, recording
from infrajax.transport.inputs.case import Case
from infrajax.transport.inputs.projects.edits import edited
from infrajax.transport.inputs.roads import take
from infrajax.transport.model.cash_flow import Later, Terms, net_present_value, yearly_values
from infrajax.transport.solving import money
from infrajax.transport.solving.cash_flows import GROWTH_RANGE, LATEST_START
from infrajax.transport.solving.equilibria import checked_baseline, solve_groups

_LINES = ("total_gain", "own_tolls")
_STEP = 5  # years between solves of worn roads, where they are not cheap


def check_years(case: Case, years: Collection[float]) -> None:
    if not years:
        return
    if not all(isinstance(x, int | float) and x > 0 and float(x).is_integer() for x in years):
        raise InputError(
            f"years is {list(years)}. Give whole numbers of years from today, as 10,20."
        )
    if max(years) >= (horizon := len(case.terms.years)) + LATEST_START:
        raise InputError(
            f"The year {max(years):g} is outside the horizon, which ends in year {horizon - 1}. "
            "Give years from today, as 10,20, and not calendar years."
        )
    if not (case.has_limits or case.wears):
        raise InputError(
            "Later years differ only where roads fill up or wear. Give capacities and traffic, or "
            "the column `wear`."
        )
    if not (case.terms.term("growth", case.settings.arrays()).any() or case.wears):
        raise InputError("Later years differ only if traffic grows. Set growth, as 0.03.")


def _amounts(case: Case, rows: np.ndarray, terms: Terms, label: str) -> np.ndarray:
    """Lines × these projects, whose `terms` these are."""
    baseline = checked_baseline(case)
    solved = solve_groups(case, baseline, rows[:, None].tolist(), label)
    found = money.impacts_of(case, baseline, solved)
    values = yearly_values(case.host, case.settings.arrays(), terms, found)
    return np.array([values.get(name, np.zeros(len(rows))) for name in _LINES])


def _solve_years(case: Case, rows: np.ndarray, terms: Terms, years: np.ndarray) -> Later:
    """For these projects, each at the growth and the opening that `terms` give it."""
    settings, opens = case.settings.arrays(), np.zeros(len(case.projects))
    opens[rows] = terms.opens(settings)[:, 0]
    # On roads that never fill, every gain is in proportion to traffic.
    growth = terms.term("growth", settings)[:, 0] * case.has_limits
    amounts = np.zeros((len(_LINES), len(rows), len(years)))
    amounts[:] = _amounts(case, rows, terms, "Solving year 0")[..., None]
    for rate in np.unique(growth):
        own = np.flatnonzero(growth == rate)
        for n, year in enumerate(years[1:], 1) if rate or case.wears else ():
            then = case.worn(year, opens).grown((1 + rate) ** year)
            amounts[:, own, n] = _amounts(
                then, rows[own], terms.take(own), f"Solving year {year:g}"
            )
    return Later(years, dict(zip(_LINES, amounts - amounts[..., :1], strict=True)))


def with_later_years(case: Case, years: Collection[float] = ()) -> Case:
    """The case with these years solved. Roads that wear need some, which are then chosen here."""
    if not case.has_money or not (years or case.wears):
        return case
    if years:
        years = sorted(set(years))
        which = f"{listing(f'{year:g}' for year in years)} years ahead"
    else:
        step = 1 if case.is_small and len(case.projects) <= 20 else _STEP
        years = range(step, len(case.terms.years) + LATEST_START + step - 1, step)
        which = f"{'every year' if step == 1 else f'every {step} years'}, as the roads wear"
    every = np.arange(len(case.projects))
    later = _solve_years(case, every, case.terms, np.array([0.0, *years]))
    note(
        f"Gains were also solved {which}. They are interpolated in between, and afterwards only "
        "grow with traffic."
    )
    return dataclasses.replace(case, later=later)


def _npv_at(case: Case, project: int, gain: float, name: str, value: float) -> float:
    """With another value of one of a project's terms, and its later years solved again."""
    settings, rows = case.settings.arrays(), np.array([project])
    terms = case.terms.take(rows).with_own(**{name: value})
    with recording(private=True):
        later = _solve_years(case, rows, terms, terms.later.years)
    terms = terms._replace(later=later).until(terms.closes(settings).max())
    streams = terms.streams(settings, np.array([gain]))
    return float(net_present_value(streams, settings["discount_rate"])[0])


def _switching_growth(case: Case, project: int, row: pd.Series, guess: float) -> float:
    """Step away from the project's own growth until the NPV changes sign, and close in on that."""
    npv = functools.cache(functools.partial(_npv_at, case, project, row["total_gain"], "growth"))
    near, step = row["growth"], np.clip(np.nan_to_num(guess - row["growth"]), -0.02, 0.02)
    step = step or np.copysign(0.02, -row["npv"])
    while near not in GROWTH_RANGE:
        far = float(np.clip(near + step, *GROWTH_RANGE))
        if npv(far) * row["npv"] <= 0:
            return brentq(npv, near, far, xtol=1e-9)
        near, step = far, 2 * step
    return np.nan


def switching_growth(case: Case, projects: pd.DataFrame, guesses: pd.Series) -> pd.Series:
    """`guesses` hold congestion as it was solved, though it moves with growth."""
    if case.later is None or not case.has_limits:
        return guesses
    found = np.nan * guesses
    for project in np.flatnonzero(projects["npv"].notna() & (projects["total_gain"] != 0)).tolist():
        try:
            row, guess = projects.iloc[project], guesses.iloc[project]
            found.iloc[project] = _switching_growth(case, project, row, guess)
        except InfrajaxError as error:
            note(f"{projects.index[project]} has no switching growth that can be solved. {error}")
    return found


def with_best_starts(case: Case, projects: pd.DataFrame) -> pd.DataFrame:
    """A road that opens later is younger in any year. So climb from the best start by solves."""
    projects, edits = projects.copy(), case.projects.edits
    ageing = edited(take(case.roads.today, edits.link), edits.values).wear > 0
    for project in np.unique(edits.owner[ageing & case.terms.has_cost[edits.owner]]):
        gain, year = projects[["total_gain", "best_start_year"]].iloc[project]
        npv = functools.cache(functools.partial(_npv_at, case, project, gain, "start_year"))
        for step in (1, -1):
            while 0 <= year + step <= LATEST_START and npv(year + step) > npv(year):
                year += step
        projects.loc[projects.index[project], ["best_start_year", "best_start_npv"]] = (
            year,
            npv(year),
        )
    return projects
