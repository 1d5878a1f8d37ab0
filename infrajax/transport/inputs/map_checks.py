"""Signs that a map is legal but mistaken. Each kind gets one note, and each finding one row."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.spatial import KDTree

from infrajax.errors import listing
from infrajax.messages import note
from infrajax.numerics.distances import KM_A_DEGREE, distance_km, on_sphere
from infrajax.transport.inputs.cities import Cities
from infrajax.transport.inputs.projects.changes import Projects
from infrajax.transport.inputs.roads import Roads

_TWIN_KM, _LONG_WAY_KM = 0.05, 2.0
_LARGE_TOWNS, _NEARBY_KM, _DETOUR = 40, 10.0, 3.0
_NAMED = 3  # in a note
_COLUMNS = {"check": "str", "project": "str", "id": "str", "name": "str", "other_id": "str"}
_COLUMNS |= {"other_name": "str"} | dict.fromkeys(
    ("lon", "lat", "population", "straight_km", "road_km"), "float"
)


def findings(check: str = "", **columns: Any) -> pd.DataFrame:
    """Rows of the table of checks, with blanks where a column does not apply."""
    table = pd.DataFrame(columns).assign(check=check)
    blanks = {name: "" if kind == "str" else np.nan for name, kind in _COLUMNS.items()}
    return table.assign(**{k: v for k, v in blanks.items() if k not in table})[[*_COLUMNS]].astype(
        _COLUMNS
    )


def _at(
    check: str, cities: Cities, node: np.ndarray, other: np.ndarray | None = None, **columns: Any
) -> pd.DataFrame:
    """Findings at these nodes, or between them and others."""
    names, points = cities.frame["name"].to_numpy(), cities.points
    columns |= {"id": cities.ids[node], "name": names[node]}
    columns |= {"lon": points[node, 0], "lat": points[node, 1]}
    if other is not None:
        columns |= {"other_id": cities.ids[other], "other_name": names[other]}
        columns["straight_km"] = distance_km(points[node], points[other])
    return findings(check, **columns)


def _some(examples: Sequence[str] | np.ndarray, count: int) -> str:
    rest = count - len(examples)
    return listing([*examples, *[f"{rest:,} more in the table map_checks"] * (rest > 0)])


def _some_pairs(cities: Cities, ends: np.ndarray) -> str:
    return _some(["–".join(pair) for pair in cities.names[ends[:_NAMED]]], len(ends))


def _near_by_road(graph: sparse.csr_array, ends: np.ndarray) -> np.ndarray:
    """Whether a short way joins each two nodes. Searches keep to the roads within reach."""
    near = np.zeros(len(ends), bool)
    for rows in np.array_split(np.arange(len(ends)), len(ends) // 256 + 1):
        starts, start = np.unique(ends[rows, 0], return_inverse=True)
        reach = dijkstra(graph, indices=starts, limit=_LONG_WAY_KM, min_only=True)
        around = np.union1d(np.flatnonzero(np.isfinite(reach)), ends[rows, 1])
        local = graph[around][:, around]
        km = dijkstra(local, indices=np.searchsorted(around, starts), limit=_LONG_WAY_KM)
        near[rows] = np.isfinite(km[start, np.searchsorted(around, ends[rows, 1])])
    return near


def _twins(cities: Cities, roads: Roads) -> pd.DataFrame:
    points, count = on_sphere(cities.points), len(cities.ids)
    # A few neighbours each, so that thousands of nodes at one place make no millions of pairs.
    others = KDTree(points).query(points, 4, distance_upper_bound=_TWIN_KM)[1]
    ends = np.column_stack([np.repeat(np.arange(count), 4), others.ravel()])
    ends = np.unique(np.sort(ends[(ends[:, 1] < count) & (ends[:, 0] != ends[:, 1])]), axis=0)
    ends = ends[~cities.by_sea(ends)]
    if len(ends):
        graph = roads.either_way().graph(roads.km, count)
        ends = ends[~_near_by_road(graph, ends)]
    if len(ends):
        population = cities.frame["population"].to_numpy()[ends].sum(1)
        apart = distance_km(*cities.points[ends.T])
        ends = ends[np.lexsort((apart, -population))]
        note(
            f"Some nodes lie within {1000 * _TWIN_KM:.0f} m of each other, but the roads join them "
            f"only by a long way round, or not at all: {_some_pairs(cities, ends)}. Unless one "
            "road passes over the other, a junction was missed: add a link of 0 km between the two."
        )
    return _at("unjoined nodes at one place", cities, *ends.T)


def _rounding_km(cities: Cities, roads: Roads) -> float:
    """How much the rounding of coordinates may add to a straight line."""
    points, rows = cities.points, roads.rows
    decimals = next((n for n in range(5) if np.allclose(points, points.round(n), 0, 1e-9)), 5)
    bound = np.sqrt(2) * KM_A_DEGREE * 10.0 ** -np.array([decimals, max(decimals, 2)])
    # Whole degrees and tenths may be exact, unless today's roads show that they are not.
    shortfall = np.max((distance_km(*points[rows.ends.T]) - rows.km)[~cities.by_sea(rows.ends)])
    return max(0.01, float(np.clip(shortfall, bound[1], bound[0])))


def _short_projects(cities: Cities, roads: Roads, projects: Projects) -> pd.DataFrame:
    rows = projects.rows
    straight = distance_km(*cities.points[rows.ends.T]) * ~cities.by_sea(rows.ends)
    short = np.flatnonzero(
        straight - rows.km > np.maximum(0.01 * straight, _rounding_km(cities, roads))
    )
    short = short[np.argsort((rows.km - straight)[short], kind="stable")]
    names = projects.names[projects.row_project[short]]
    if len(short):
        worst = short[0]
        note(
            f"{listing(dict.fromkeys(names), 5)}: a link is shorter than the straight line between "
            f"its ends, at {_some_pairs(cities, rows.ends[short])}. The first has "
            f"{rows.km[worst]:,.4g} km for {straight[worst]:,.4g}. Check that lengths are in km, "
            "not miles: too short a road overstates the gain."
        )
    columns = {"project": names, "road_km": rows.km[short]}
    return _at("project shorter than the straight line", cities, *rows.ends[short].T, **columns)


def _cut_off(cities: Cities, graph: sparse.csr_array) -> pd.DataFrame:
    population = cities.frame["population"].to_numpy()
    part = connected_components(graph, connection="strong")[1]
    hub = int(np.argmax(part == np.bincount(part, population).argmax()))
    arrive, leave = (np.isfinite(dijkstra(way, indices=hub)) for way in (graph, graph.T))
    islands = "They trade with it, but not by road. If they are not islands, add the road."
    one_way = "Their trade then goes by other means. Check the direction of their one-way links."
    kinds = {
        "cut off": (~arrive & ~leave, "No road joins {} to the main network", islands),
        "can leave but not arrive": (
            leave & ~arrive,
            "Traffic can leave {} but not arrive",
            one_way,
        ),
        "can arrive but not leave": (
            arrive & ~leave,
            "Traffic can reach {} but not leave",
            one_way,
        ),
    }
    tables = []
    for check, (where, sign, remedy) in kinds.items():
        towns = np.flatnonzero(where & (population > 0))
        towns = towns[np.argsort(-population[towns], kind="stable")]
        if len(towns):
            places, people = _some(cities.names[towns[:6]], len(towns)), population[towns].sum()
            size = f"{people:,.10g} people, {100 * people / population.sum():.3g}% of all"
            note(f"{sign.format(places)} ({size}). {remedy}")
        tables.append(_at(check, cities, towns, population=population[towns]))
    return pd.concat(tables)


def _long_ways(cities: Cities, graph: sparse.csr_array) -> pd.DataFrame:
    population = cities.frame["population"].to_numpy()
    towns = np.argsort(-population, kind="stable")[: min(_LARGE_TOWNS, (population > 0).sum())]
    by_road = dijkstra(graph, indices=towns)[:, towns]
    first, second = np.triu_indices(len(towns), 1)
    km = np.maximum(by_road, by_road.T)[first, second]
    ends = towns[np.column_stack([first, second])]
    ratio = km / np.maximum(distance_km(*cities.points[ends.T]), _NEARBY_KM)
    far = np.flatnonzero(np.isfinite(km) & (ratio > _DETOUR))
    far = far[np.argsort(-ratio[far], kind="stable")]
    if len(far):
        note(
            f"Some large towns are over {_DETOUR:g} times as far apart by road as in a straight "
            f"line: {_some_pairs(cities, ends[far])}. The first two are {km[far[0]]:,.0f} km apart "
            "by road. Unless water or mountains explain that, a road is missing: add it, or "
            "projects nearby will look too good."
        )
    return _at("long way between large towns", cities, *ends[far].T, road_km=km[far])


def _repeated(cities: Cities, roads: Roads) -> pd.DataFrame:
    rows = roads.rows.take(np.flatnonzero(roads.rows.repeated()))
    ends, first = np.unique(rows.ends, axis=0, return_index=True)
    if len(ends):
        note(
            f"Links listed twice count as parallel roads: {_some_pairs(cities, ends)}. "
            "A link is two-way unless `oneway` says otherwise, so one row is enough."
        )
    return _at("link listed twice", cities, *ends.T, road_km=rows.km[first])


def check_map(cities: Cities, roads: Roads, projects: Projects) -> pd.DataFrame:
    """Note what looks wrong, and give every finding."""
    if not cities.has_places:
        return _repeated(cities, roads)
    graph = roads.graph(np.where(cities.by_sea(roads.ends), np.inf, roads.km), len(cities.ids))
    tables = [
        _cut_off(cities, graph),
        _twins(cities, roads),
        _short_projects(cities, roads, projects),
        _long_ways(cities, graph),
        _repeated(cities, roads),
    ]
    if junctions := int((cities.frame["population"] == 0).sum()) - (cities.world is not None):
        note(f"Junctions, with no population, take part in routing only: {junctions:,} of them.")
    return pd.concat(tables, ignore_index=True)
