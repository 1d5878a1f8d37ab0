"""Judging an equilibrium of traffic: whether it was reached, and whether it is credible."""

import dataclasses
from typing import NoReturn

import numpy as np

from infrajax.errors import DataWarning, RouteDivergenceError, SolverError, listing
from infrajax.messages import note, warn
from infrajax.runtime.memory import check_memory
from infrajax.transport.inputs.case import Case
from infrajax.transport.model.traffic.method import Flows
from infrajax.transport.model.traffic.problem import Delay
from infrajax.transport.model.traffic.routes.updating import store_sizes

_OVERFULL = 5.0  # times capacity


def refuse_divergent_trips(case: Case, scenario: str) -> NoReturn:
    raise RouteDivergenceError(
        f"The sum over cars' routes diverges {scenario}: at a trip_sharpness of "
        f"{case.settings.values['trip_sharpness']:g} a minute, some loops cost too "
        "little. Raise it, or leave it unset for user equilibrium."
    )


def enlarge_store(case: Case) -> None:
    """Double the route store for all later solves of this case, if there is memory for that."""
    routings = [routing for routing in case.host.routings.values() if routing.cheapest]
    scale = 2 * max(routing.store_scale for routing in routings)
    sizes = store_sizes([dataclasses.replace(routing, store_scale=scale) for routing in routings])
    check_memory(
        sizes.bytes_needed,
        f"The store of routes is full. One of {sizes.switches:,} alternative routes",
        "Merge some zones, or ask for a larger relative_gap.",
    )
    note(f"The store of routes was full, and now holds {sizes.switches:,} alternative routes.")
    case.set_store_scale(scale)


def refuse_unsettled(flows: Flows, scenario: str) -> NoReturn:
    left = listing(f"{float(error):.1e} for {name}" for name, error in flows.error.items())
    raise SolverError(
        f"Traffic did not settle {scenario}: after {int(flows.sweeps):,} sweeps the relative gap "
        f"is {left}. "
        "Ask for a larger relative_gap, check that capacities and trips are for the same period, "
        "or lower trip_sharpness or trip_elasticity."
    )


def _warn_if_overfull(case: Case, flows: Flows) -> None:
    delay, ends = case.host.delay(case.host.arcs), case.layout.arc_ends
    load = np.asarray(flows.volume) / delay.capacity
    if isinstance(delay, Delay):  # where the curve is flat, a capacity is only a placeholder
        load = load * (np.asarray(delay.scale) > 0) * (np.asarray(delay.power) > 0)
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
