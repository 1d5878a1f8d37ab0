"""A country's main roads, towns and seaports."""

from typing import NoReturn

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from infrajax.errors import DataWarning, InputError, listing
from infrajax.messages import note, warn
from infrajax.numerics.distances import on_sphere
from infrajax.report.credits import GEONAMES, OPENSTREETMAP
from infrajax.transport.importing.drawing import Drawing, components
from infrajax.transport.importing.joining import SHARE
from infrajax.transport.importing.layers import folded
from infrajax.transport.importing.world.borders import Land
from infrajax.transport.importing.world.gaps import bridges, graph_of
from infrajax.transport.importing.world.packages import World, read_json

CREDIT = f"{OPENSTREETMAP} Roads as simplified in scgraph-data. {GEONAMES} Seaports: searoute."
CAVEATS = (
    "The map has only the main roads, all as regular and two-way, and may have gaps; so a new road "
    "looks better than it is. Populations are of the towns proper, and the countryside has none."
)
MOST_TOWNS = 300
_REGION_KM = 700.0  # from the country's towns, within which its roads lie
_ABROAD_KM = 60.0  # the longest stretch of foreign road that may join two of its networks
_PORT_KM = 40.0
_DENSITY = 5000.0  # people a km², from which a city's radius is guessed
_LARGEST_DISTRICT = 0.4  # of its city's people, unless it lies near the centre


def _districts(world: World, rows: np.ndarray) -> np.ndarray:
    """Which of these places, largest first, lie within a larger one of the same province."""
    places, people, province = (
        on_sphere(world["places"][rows]),
        world["population"][rows],
        world["admin1code"][rows],
    )
    radius, inside = np.sqrt(people / _DENSITY / np.pi), np.zeros(len(rows), bool)
    for city, near in enumerate(
        KDTree(places).query_ball_point(places, radius) if len(rows) else ()
    ):
        near = np.array([n for n in near if n > city and province[n] == province[city]], int)
        central = np.linalg.norm(places[near] - places[city], axis=1) < radius[city] / 2
        if not inside[city]:
            inside[near[central | (people[near] < _LARGEST_DISTRICT * people[city])]] = True
    return inside


def towns_of(world: World, code: str) -> pd.DataFrame:
    """The largest of those with over 15,000 people, and whether each has a seaport."""
    rows = np.flatnonzero(world["countrycode"] == code)
    rows = rows[np.argsort(-world["population"][rows], kind="stable")]
    if (inside := _districts(world, rows)).any():
        note(
            "Places left out, as they seem to be districts of a larger city that counts their "
            f"people already: {listing(world['name'][rows[inside]], 6)}."
        )
    rows = rows[~inside][:MOST_TOWNS]
    lon, lat = world["places"][rows].T
    columns = {"id": world["geonameid"][rows], "name": world["name"][rows], "lon": lon, "lat": lat}
    towns = pd.DataFrame(columns | {"population": world["population"][rows], "port": 0})
    ports = [
        port["geometry"]["coordinates"]
        for port in read_json("searoute", "data/ports.geojson")["features"]
        if str(port["properties"].get("port")).startswith(code)
    ]
    if len(towns) and ports:
        apart, town = KDTree(on_sphere(world["places"][rows])).query(on_sphere(np.array(ports)))
        towns.loc[town[apart < _PORT_KM], "port"] = 1
    return towns


def _through_neighbours(
    ends: np.ndarray, km: np.ndarray, home: np.ndarray, stops: np.ndarray
) -> np.ndarray:
    """The nodes on short ways abroad between the country's networks, as across the Gambia."""
    inside, count = home[ends].all(1), len(home)
    part, whole = components(ends[inside], count), components(ends, count)
    stops = stops[np.sort(np.unique(part[stops], return_index=True)[1])]  # the largest town of each
    hubs = stops[np.unique(whole[stops], return_index=True)[1]]
    graph = graph_of(ends, km * ~inside, count)
    abroad, before, _ = dijkstra(graph, False, hubs, return_predecessors=True, min_only=True)
    passed = np.zeros(count, bool)
    for node in stops[abroad[stops] <= _ABROAD_KM].tolist():
        while node >= 0 and not passed[node]:
            passed[node], node = True, before[node]
    return passed


def roads_of(world: World, land: Land, codes: list[str], name: str, towns: pd.DataFrame) -> Drawing:
    """Those in these countries, and links marked `guessed` over the gaps that cause detours."""
    if len(towns) < 2:
        refuse_thin(name, "it has fewer than two towns of 15,000 people")
    nodes, places = on_sphere(world["points"]), on_sphere(towns[["lon", "lat"]].to_numpy())
    box = ((nodes > places.min(0) - _REGION_KM) & (nodes < places.max(0) + _REGION_KM)).all(1)
    region, linked = np.flatnonzero(box), box[world["ends"]].all(1)
    ends, km = np.searchsorted(region, world["ends"][linked]), world["km"][linked]
    points = world["points"][region]
    home = land.in_countries(points, codes)
    if not (inside := home[ends].all(1)).any():
        refuse_thin(name, "it has no main roads")
    own, local = np.unique(ends[inside], return_inverse=True)
    stops = pd.unique(KDTree(nodes[region[own]]).query(places)[1])
    gaps, gap_km = bridges(points[own], local.reshape(-1, 2), km[inside], stops, land.is_dry)
    guessed = np.repeat([np.nan, 1], [len(km), len(gaps)])
    ends, km = np.vstack([ends, own[gaps]]), np.append(km, gap_km.round(3))
    if len(gaps):
        note(
            f"Gaps in the map that caused long detours were bridged: {len(gaps):,}, of "
            f"{gap_km.sum():,.1f} km in all. links.csv marks them as `guessed`."
        )
    kept = (home | _through_neighbours(ends, km, home, own[stops]))[ends].all(1)
    vertices, path = np.unique(ends[kept], return_inverse=True)
    table = pd.DataFrame(
        {"km": km[kept], "type": "regular", "oneway": 0, "guessed": guessed[kept], SHARE: 1.0}
    )
    return Drawing(points[vertices], path.ravel(), np.arange(len(table)).repeat(2), table)


def refuse_thin(name: str, why: str) -> NoReturn:
    raise InputError(
        f"The roads of {name} are too thin to appraise: in these data {why}. Use "
        "`infrajax transport import` on an OpenStreetMap extract, with your own towns."
    )


def example_project(
    cities: pd.DataFrame, links: pd.DataFrame, people: float, name: str
) -> pd.DataFrame:
    """An expressway between two large towns. `people` live in all the towns, placed or not."""
    ends = (
        pd.Index(cities["id"]).get_indexer(links[["from", "to"]].to_numpy().ravel()).reshape(-1, 2)
    )
    part = components(ends, len(cities))
    by_part = np.bincount(part, cities["population"])
    towns = cities[(part == by_part.argmax()) & (cities["population"] > 0)].sort_values(
        "population", ascending=False
    )
    places = on_sphere(towns[["lon", "lat"]].to_numpy())
    apart = np.linalg.norm(places - places[:1], axis=1)
    if len(towns) < 2 or not apart.any():
        refuse_thin(name, "no road joins two of its towns")
    if (share := by_part.max() / people) < 0.6:
        warn(
            DataWarning,
            f"The roads of {name} are thin, or on several islands: the largest network joins only "
            f"{share:.0%} of the people in towns. Gains from projects on it may be far off.",
        )
    first, second = towns.iloc[0], towns.iloc[int(np.argmax(apart >= min(100, apart.max())))]
    unique = ~cities["name"].map(folded).duplicated(keep=False)
    start, end = (town["name" if unique[town.name] else "id"] for town in (first, second))
    row = {
        "project": f"{first['name']}-{second['name']}",
        "action": "upgrade",
        "from": start,
        "to": end,
    }
    return pd.DataFrame([row | {"type": "expressway", "cost_per_km": None}])
