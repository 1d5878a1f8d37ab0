"""What each project's gain rests on: its traffic, how much of that was counted, and the limits."""

import jax
import numpy as np
import pandas as pd

from infrajax.errors import InputError, ModelWarning, listing
from infrajax.messages import warn
from infrajax.transport.inputs.case import Case
from infrajax.transport.inputs.links import link_names
from infrajax.transport.inputs.projects.edits import FIELD, edited
from infrajax.transport.inputs.projects.upgrades import Router
from infrajax.transport.inputs.roads import people_cut_off, take
from infrajax.transport.model.cash_flow import present_value
from infrajax.transport.model.gains import Impacts
from infrajax.transport.model.road_model import Baseline
from infrajax.transport.model.roads.arcs import Arcs
from infrajax.transport.model.roads.link_costs import CAR

ENOUGH_COUNTED = 0.5  # of a project's km
_MOST_ROUTED = 2.0  # times a count
_MOST_CHECKED = 50  # projects, for the warnings that take a search of routes


def _counted_links(case: Case) -> np.ndarray:
    local, links = case.host.local, len(case.roads.ends)
    if local is None or local.counts is None:
        return np.zeros(links, bool)
    return case.layout.per_link(local.counts.share, links) > 0


def _counted_share(case: Case) -> np.ndarray:
    """By km, or by links where they have no length."""
    edits, count = case.projects.edits, len(case.projects)
    after = edited(take(case.roads.today, edits.link), edits.values)
    own = after.open != case.projects.removal[edits.owner]
    weight = own * np.where(case.roads.way[edits.link], 0.5, 1) * (after.km + 1e-9)
    whole = np.bincount(edits.owner, weight, count)
    counted = np.bincount(edits.owner, weight * _counted_links(case)[edits.link], count)
    return np.round(counted / np.where(whole > 0, whole, np.nan), 9)


def _gain_from_one_car(case: Case) -> np.ndarray:
    """The yearly gain if one car a period drove over all the links that a project changes."""
    edits, model = case.projects.edits, case.host
    before = take(case.roads.today, edits.link)
    after, settings = edited(before, edits.values), model.settings

    def social_cost(arcs: Arcs) -> np.ndarray:
        costs, deaths = (
            model.costs.link_costs(arcs, settings, CAR),
            model.costs.by_type(settings, "death_rate", arcs),
        )
        harm = (
            settings["life_value"] * deaths / 1e9
            + settings["carbon_price"] * settings["co2.car"] / 1e3
        )
        return costs.total() - costs.toll + harm * arcs.km

    weight = (before.open & after.open) * np.where(case.roads.way[edits.link], 0.5, 1)
    saving = np.bincount(
        edits.owner, weight * (social_cost(before) - social_cost(after)), len(case.projects)
    )
    return saving * settings["periods_per_year"] / settings["money_unit"]


def evidence_table(
    case: Case, found: Impacts, projects: pd.DataFrame, switching: pd.Series
) -> pd.DataFrame:
    """`switching` is the change in the gain, as a fraction, that would bring the NPV to zero."""
    traffic = np.where(case.effective, found.lines["traffic"], np.nan)
    break_even = traffic * (1 + switching.to_numpy())
    # Where the model has no traffic to scale, the threshold is that of cars alone.
    settings, one_car = case.settings.arrays(), _gain_from_one_car(case)
    annuity = present_value(case.terms.growing(settings), settings["discount_rate"])
    cars = -projects["npv"].to_numpy() / annuity / np.where(one_car > 0, one_car, np.nan)
    break_even = np.where(traffic == 0, np.where(cars > 0, cars, np.nan), break_even)
    columns = {"traffic": traffic, "break_even_traffic": break_even}
    return pd.DataFrame(columns | {"counted_share": _counted_share(case)}, case.projects.index)


def _warn_of_overstated_routes(case: Case, routed: np.ndarray, local: np.ndarray) -> None:
    roads, edits = case.roads, case.projects.edits
    over = _counted_links(case) & (routed > _MOST_ROUTED * (routed + local)) & (routed > 1e-9)
    if (rows := over[edits.link]).any():
        first, projects = edits.link[rows][0], case.projects.names[np.unique(edits.owner[rows])]
        warn(
            ModelWarning,
            f"{listing(projects, 5)}: the model routes over twice the counted traffic on the "
            f"project's own road ({link_names(case.cities, roads.ends[[first]])[0]}: "
            f"{routed[first]:,.0f} against {routed[first] + local[first]:,.0f}). Negative local "
            "traffic takes the excess back on that road, but not the gain from traffic that the "
            "project draws. Check the count and its period, or lower trip_rate or raise "
            "value_per_truck.",
        )


def _relieved_rows(case: Case, router: Router, project: int) -> np.ndarray:
    """Today's route between the ends of the links that a project adds beside today's."""
    roads, edits = case.roads, case.projects.edits
    links = edits.link[edits.rows_of(project)]
    if not case.links_with([project]).open[links].all():
        return links[:0]  # a road is replaced, and its traffic moves
    ends = np.intersect1d(roads.ends[links[~roads.today.open[links]]], roads.rows.ends)
    try:
        return router.route(list(ends[[0, -1]]), "") if len(ends) > 1 else links[:0]
    except InputError:
        return links[:0]


def _warn_of_captive_traffic(case: Case, routed: np.ndarray, local: np.ndarray) -> None:
    roads, edits, shares = case.roads, case.projects.edits, []
    adding = np.unique(edits.owner[~roads.today.open[edits.link]])[:_MOST_CHECKED]
    if not len(adding) or not (local > 0).any():
        return
    router = Router(case.cities, roads.rows, case.settings)
    for project in adding:
        weight = np.isin(roads.row, _relieved_rows(case, router, project)) * (roads.today.km + 1e-9)
        if (captive := weight @ local.clip(0)) > 0:
            share = min(captive / max(weight @ (routed + local), 1e-300), 1)
            shares.append(f"{case.projects.names[project]} ({share:.0%})")
    if shares:
        warn(
            ModelWarning,
            "Local traffic does not divert to a new road, so one that is added beside a link gains "
            "far less than the same road as its upgrade. The share of the traffic that it would "
            f"relieve which is local: {listing(shares, 5)}. A table of trips, as from a roadside "
            "survey, says how much of it would divert.",
        )


def stranded_table(case: Case, found: Impacts) -> pd.DataFrame:
    """The trips a period and the people that projects leave with no route, if any do."""
    edits, people = case.projects.edits, np.zeros(len(case.projects))
    link, ends = case.roads.arcs()
    for project in np.unique(edits.owner[edits.values[:, FIELD["open"]] == 0]):
        before, after = (ends[x.open[link]] for x in (case.roads.today, case.links_with([project])))
        people[project] = people_cut_off(before, after, case.cities.population)
    columns = {"stranded_trips": found.lines.get("stranded_trips", 0.0), "people_cut_off": people}
    table = pd.DataFrame(columns, case.projects.index)
    return table if table.any(axis=None) else table[[]]


def _warn_of_lines(case: Case, found: Impacts) -> None:
    def named(line: str, least: float) -> str:
        amounts = found.lines.get(line, np.zeros(len(case.projects)))
        rows = np.flatnonzero(amounts > least)
        return (
            listing((f"{case.projects.names[n]} ({amounts[n]:,.6g})" for n in rows), 5)
            if len(rows)
            else ""
        )

    if stranded := named("stranded_trips", 0):
        value = (
            "stranded_cost"
            if "stranded_cost" in case.settings.values
            else "ten times its cost today"
        )
        warn(
            ModelWarning,
            f"Some trips are left with no route. In a period, with {stranded}. Each is valued at "
            f"{value}. Keep a slow road or a ferry for them, or set stranded_cost.",
        )
    if excess := named("excess", 0.5):
        warn(
            ModelWarning,
            "A project takes more vehicles off a link than were counted there, as the model routes "
            f"too many over it. The excess in a period is, for {excess}. So the gain is "
            "overstated: lower trip_rate or raise value_per_truck, or give a table of trips.",
        )


def warn_of_limits(case: Case, baseline: Baseline, found: Impacts) -> None:
    """Where the treatment of local or stranded traffic bears on a project's gain."""
    _warn_of_lines(case, found)
    if baseline.traffic is None or not case.settings.in_money:
        return
    flow, local = jax.device_get((baseline.traffic.flows.flow, baseline.traffic.local))
    routed, local = (
        case.layout.per_link(sum(vehicles.values()), len(case.roads.ends))
        for vehicles in (case.host.routed_vehicles(flow), local)
    )
    _warn_of_overstated_routes(case, routed, local)
    _warn_of_captive_traffic(case, routed, local)
