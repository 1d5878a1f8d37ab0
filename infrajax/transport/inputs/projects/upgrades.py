"""Upgrades between two places, as changes to the roads of the cheapest route."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import dijkstra

from infrajax.data import Table
from infrajax.errors import InputError, listing
from infrajax.messages import note
from infrajax.transport.inputs.attributes import ATTRIBUTES
from infrajax.transport.inputs.cities import Cities, Columns
from infrajax.transport.inputs.links import LinkRows
from infrajax.transport.inputs.names import find_places, refuse_strangers
from infrajax.transport.inputs.projects.edits import FIELD, TIME, blank_edits, type_ranks
from infrajax.transport.inputs.roads import Links, take
from infrajax.transport.inputs.settings import Settings
from infrajax.transport.model.roads.arcs import Arcs
from infrajax.transport.model.roads.link_costs import CAR, TRUCK

_MOST_NOTED = 50  # rows whose routes are described


class Upgrade(NamedTuple):
    """What one row of the projects does to the rows of today's roads along its route."""

    source: int
    route: np.ndarray
    values: np.ndarray  # route × the fields of `Arcs`, NaN where nothing changes
    km: np.ndarray  # that count toward its length and its cost


class Router:
    """Today's cheapest routes, as rows of today's roads: freight's, or in money a car's."""

    def __init__(self, cities: Cities, today: LinkRows, settings: Settings) -> None:
        self.cities, self.today, self.settings, self.arcs = cities, today, settings, today.as_arcs()
        vehicle, links = CAR if settings.in_money else TRUCK, Links(today.ends, today.way)
        costs = np.asarray(
            settings.cost_model.link_costs(self.arcs, settings.arrays(), vehicle).total()
        )
        self.graph = links.graph(costs, len(cities.ids))
        if cities.world is not None:  # no route passes through it
            self.graph.data[slice(*self.graph.indptr[cities.world : cities.world + 2])] = np.inf
        self.rows, ends = links.cheapest_arcs(costs)
        self.keys = ends @ (len(cities.ids), 1)

    def route(self, stops: list[int], where: str) -> np.ndarray:
        """With costs in money, a link that joins two stops is the route between them."""
        found = []
        for start, end in zip(stops, stops[1:], strict=False):
            if self.settings.in_money and (key := start * len(self.cities.ids) + end) in self.keys:
                found.append(key)
                continue
            before = dijkstra(self.graph, indices=start, return_predecessors=True)[1]
            if start != end and before[end] < 0:
                raise InputError(
                    f"{where}: no route leads from {' to '.join(self.cities.names[[start, end]])}, "
                    "so there is no road there. Add the missing links, or 'add' a new road."
                )
            steps = []
            while end != start:
                steps.append(before[end] * len(before) + end)
                end = before[end]
            found += steps[::-1]
        return self.rows[np.searchsorted(self.keys, found)]

    def both_ways(self, stops: list[int], where: str) -> np.ndarray:
        """The rows of the route, and of the way back where that differs."""
        onward = self.route(stops, where)
        back = self.route(stops[::-1], where) if self.today.way[onward].any() else onward
        return np.array(list(dict.fromkeys([*onward, *back])), int)


def _stops(table: Table, column: Columns, row: int, cities: Cities) -> list[int]:
    """The places of `via`, which semicolons or commas part."""
    text = table.text(column["via"])[row] if column.has(table, "via") else ""
    for marks in ("[;|]", "[;|,]"):
        words = [word.strip().removesuffix(".0") for word in re.split(marks, text) if word.strip()]
        nodes = find_places(cities, np.array(words, object), lambda _: table.where([row]))
        if (nodes >= 0).all():
            return nodes.tolist()
    refuse_strangers(cities, np.array(words, object)[nodes < 0], table.where([row]), "'via' holds")
    return []


def _asked(row: LinkRows, keeps_type: bool, shares: np.ndarray) -> np.ndarray:
    """The row's values on each link. Its totals are for the whole route."""
    values = blank_edits(len(shares))
    for name, attribute in ATTRIBUTES.items():
        values[:, FIELD[name]] = row.given(name) * (shares if attribute.is_total else 1)
    values[:, FIELD["type"]] = np.nan if keeps_type else row.type
    values[:, FIELD["extra_cost"]] = row.extra_cost * shares if row.extra_cost.any() else np.nan
    if not np.isnan(values[:, TIME]).all():
        own = row.as_arcs()
        minutes = np.where(np.isnan(row.given("minutes")), own.minutes, own.minutes * shares)
        values[:, TIME] = np.column_stack(np.broadcast_arrays(minutes, own.speed, False))
    return values


def _improvements(roads: Arcs, values: np.ndarray, settings: Settings) -> dict[str, np.ndarray]:
    """For each attribute that is set: 1 on the links that it improves, and −1 where it worsens."""
    signs = {}
    for name in ("extra_cost", *ATTRIBUTES):
        if FIELD[name] not in TIME:
            better = 1 if name in ATTRIBUTES and ATTRIBUTES[name].more_is_better else -1
            new, old = values[:, FIELD[name]], getattr(roads, name)
            signs[name] = better * ((new > old) * 1 - (new < old))
    # Today's roughness is still a renewal on a road that will have worn by the opening.
    signs["roughness"] += (values[:, FIELD["roughness"]] == roads.roughness) & (roads.wear > 0)
    if not np.isnan(kind := values[:, FIELD["type"]]).any():
        ranks = type_ranks(settings)
        signs["type"] = np.sign(ranks[roads.type] - ranks[kind.astype(int)])
    if not np.isnan(values[:, TIME]).any():
        minutes, speed, _ = values[:, TIME].T
        timed = roads._replace(minutes=minutes, speed=speed, has_type_speed=~roads.open)
        old, new = (settings.cost_model.minutes(x, settings.arrays()) for x in (roads, timed))
        signs["speed"] = np.sign(old - new) * ~np.isclose(old, new, 1e-12, 0)
    return signs


def _changes(roads: Arcs, values: np.ndarray, settings: Settings, where: str) -> np.ndarray:
    """The values that change something, less those that would undo part of an improvement."""
    changes, untimed = blank_edits(len(values)), np.isnan(values[:, TIME]).all()
    for name, sign in _improvements(roads, values, settings).items():
        worse, columns = sign < 0, TIME if name == "speed" else [FIELD[name]]
        protected = name != "extra_cost" and not (
            name in ATTRIBUTES and ATTRIBUTES[name].always_applied
        )
        if protected and worse.any() and (sign > 0).any():
            sign = sign * ~worse
            note(
                f"{where}: the {name} is already better on {roads.km[worse].sum():,.1f} km of the "
                "route, and stays as it is there."
            )
        elif protected and worse.any():
            note(
                f"{where}: the upgrade makes the {name} worse on {roads.km[worse].sum():,.1f} km, "
                "and better nowhere. It was done as written."
            )
        changes[np.ix_(sign != 0, columns)] = values[np.ix_(sign != 0, columns)]
    if untimed:  # a new type brings its speed, unless the link's own is higher
        retyped = ~np.isnan(changes[:, FIELD["type"]])
        own = np.column_stack([roads.minutes, roads.speed, retyped])
        changes[np.ix_(retyped, TIME)] = own[retyped]
    return changes


def upgrade(
    table: Table, column: Columns, asked: LinkRows, keeps_type: bool, router: Router
) -> Upgrade:
    """`asked` is the one row, with its ends as they were written."""
    (row,), (start, end), cities, today = asked.source, asked.ends[0], router.cities, router.today
    where, stops = table.where([row]), [start, *_stops(table, column, row, cities), end]
    if len(set(stops)) < 2:
        raise InputError(f"{where}: the upgrade starts where it ends. Give two places.")
    onward = router.route(stops[:: -1 if asked.way[0] < 0 else 1], where)
    both_ways = not asked.way[0] and bool(today.way[onward].any())
    route = router.both_ways(stops, where) if both_ways else pd.unique(onward)
    roads = take(router.arcs, route)
    # The two carriageways of a road make one km between them.
    weights = np.where(both_ways & (today.way[route] != 0), 0.5, 1)
    counted, lengths = roads.km * weights, roads.km if roads.km.any() else np.ones(len(route))
    values = _asked(asked, keeps_type, lengths / (lengths @ weights))
    changes = _changes(roads, values, router.settings, where)
    same = np.isnan(changes).all(1)
    found = Upgrade(int(row), route, changes, np.where(same, 0, counted))
    if row >= _MOST_NOTED:
        note(f"{table.label}: project_links.csv has the routes of the later upgrades.")
        return found
    passed, people = list(dict.fromkeys(today.ends[onward].ravel())), cities.population
    towns = [n for n in passed if people[n] > 0 and n not in (start, end)]
    largest = sorted(sorted(towns, key=lambda n: -people[n])[:4], key=passed.index)
    note(
        f"{where}: the route from {cities.short_names[start]} to {cities.short_names[end]} is "
        f"{counted.sum():,.1f} km"
        + f", through {listing(cities.short_names[largest])}" * bool(largest)
        + f"; {counted[same].sum():,.1f} km of it need no change and cost nothing"
        * bool(same.any())
        + ". `via` chooses another."
    )
    return found
