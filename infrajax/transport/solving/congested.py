"""Judging an equilibrium of traffic: whether it was reached, and whether it is credible."""

from typing import NoReturn

import numpy as np

from infrajax.errors import DataWarning, RouteDivergenceError, SolverError, listing
from infrajax.messages import warn
from infrajax.transport.inputs.case import Case
from infrajax.transport.model.traffic.method import Flows

_OVERFULL = 5.0  # times capacity


def refuse_divergent_trips(case: Case, scenario: str) -> NoReturn:
    raise RouteDivergenceError(
        f"The sum over cars' routes diverges {scenario}: at a trip_sharpness of "
        f"{case.settings.values['trip_sharpness']:g} a minute, some loops cost too "
        "little. Raise it, or leave it unset for user equilibrium."
    )


def refuse_unsettled(flows: Flows, scenario: str) -> NoReturn:
    left = listing(f"{float(error):.1e} for {name}" for name, error in flows.error.items())
    raise SolverError(
        f"Traffic did not settle {scenario}: after {int(flows.sweeps):,} sweeps the relative gap "
        f"is {left}. "
        "Ask for a larger relative_gap, check that capacities and trips are for the same period, "
        "or lower trip_sharpness or trip_elasticity."
    )


def _warn_if_overfull(case: Case, flows: Flows) -> None:
    load, ends = np.asarray(flows.volume) / case.host.arcs.capacity, case.layout.arc_ends
    if len(worst := np.argsort(-load)[: (load > _OVERFULL).sum()]):
        names = (f"{' to '.join(case.cities.names[ends[n]])} ({load[n]:.3g})" for n in worst)
        warn(
            DataWarning,
            f"The volume is over {_OVERFULL:g} times the capacity on {len(worst):,} directions of "
            f"links: {listing(names, 3)}. That usually means that capacities are for an hour and "
            "trips for a day. Give both for one period, and set periods_per_year to match.",
        )


def check_traffic(case: Case, flows: Flows) -> None:
    """For today's roads."""
    _warn_if_overfull(case, flows)
    if not flows.converged:
        refuse_unsettled(flows, "on today's roads")
