"""A map of several countries: whose each node is, where roads cross borders, and the seaports."""

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import dijkstra

from infrajax.errors import DataWarning, listing
from infrajax.messages import note, warn
from infrajax.numerics.distances import KM_A_DEGREE
from infrajax.transport.importing.drawing import components
from infrajax.transport.importing.world.borders import Land
from infrajax.transport.importing.world.gaps import graph_of

# Placeholders, in minutes, and as a share of GDP.
BORDER_WAIT, ONE_STOP_WAIT, PORT_WAIT, TRADE_SHARE = 240, 60, 2880, 0.2
CAVEATS = (
    f"The waits of {BORDER_WAIT} minutes at every border crossing and {PORT_WAIT:,} at every port, "
    "and any trade shares, are placeholders: replace them with measured ones."
)
_SEA_KM = (10, 30, 60, 100, 150)  # at which to look for the sea around a port


def ends_of(cities: pd.DataFrame, links: pd.DataFrame) -> np.ndarray:
    ends = pd.Index(cities["id"]).get_indexer(links[["from", "to"]].to_numpy().ravel())
    return ends.reshape(-1, 2)


def _without_enclaves(country: np.ndarray, ends: np.ndarray, is_town: np.ndarray) -> np.ndarray:
    """Junctions that no road joins to a town of their country belong to the country around them.

    Otherwise a road that runs along a border would cross it again and again.
    """
    part = components(ends[country[ends[:, 0]] == country[ends[:, 1]]], len(country))
    settled, country = np.isin(part, part[is_town]), country.copy()
    both_ways = np.vstack([ends, ends[:, ::-1]])
    while len(edge := both_ways[settled[both_ways[:, 0]] & ~settled[both_ways[:, 1]]]):
        around = pd.Series(country[edge[:, 0]]).groupby(part[edge[:, 1]]).first()
        taken = np.isin(part, around.index)
        country[taken], settled = around[part[taken]].to_numpy(), settled | taken
    return country


def _by_the_sea(points: np.ndarray, land: Land) -> np.ndarray:
    turns = np.linspace(0, 2 * np.pi, 24, endpoint=False)
    ring = np.multiply.outer(_SEA_KM, np.column_stack([np.cos(turns), np.sin(turns)])).reshape(
        -1, 2
    )
    squeeze = np.column_stack([np.cos(np.radians(points[:, 1])), np.ones(len(points))])
    around = points[:, None] + ring / KM_A_DEGREE / squeeze[:, None]
    dry = land.is_dry(around.reshape(-1, 2)).reshape(len(points), len(ring))
    return dry.sum(1) < len(ring)


def with_borders(
    cities: pd.DataFrame, links: pd.DataFrame, towns: pd.DataFrame, land: Land
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The nodes with a `country` and `port_wait`, and the links with `border` and `wait`."""
    points, ends = cities[["lon", "lat"]].to_numpy(), ends_of(cities, links)
    of_towns = dict(zip(towns["id"].astype(str), towns["country"], strict=True))
    own = cities["id"].astype(str).map(of_towns).where(cities["population"] > 0)
    country = np.where(own.isna(), land.countries(points, set(towns["country"])), own)
    country = _without_enclaves(country, ends, own.notna().to_numpy())
    port = cities["port"].fillna(0).to_numpy() > 0
    port[port] = _by_the_sea(points[port], land)
    crosses = country[ends[:, 0]] != country[ends[:, 1]]
    pairs = pd.Series(["–".join(pair) for pair in np.sort(country[ends[crosses]])]).value_counts()
    if len(pairs):
        counted = (f"{pair} ({count})" for pair, count in pairs.items())
        note(f"Links that cross a border, which links.csv marks: {listing(counted, 20)}.")
    if alone := sorted(set(own.dropna()) - set(country[ends[crosses]].ravel())):
        warn(
            DataWarning,
            f"No road on this map joins {listing(alone)} to the other countries. If there is one, "
            "or a ferry, add it to links.csv.",
        )
    waits = np.where(port, PORT_WAIT, np.nan), np.where(crosses, BORDER_WAIT, np.nan)
    return (
        cities.assign(port=port.astype(int), country=country, port_wait=waits[0]),
        links.assign(border=crosses.astype(int), wait=waits[1]),
    )


def without_a_port(cities: pd.DataFrame, links: pd.DataFrame) -> list[str]:
    """The countries from which no road leads to a seaport."""
    part, towns = components(ends_of(cities, links), len(cities)), cities["population"] > 0
    served = np.isin(part, part[cities["port"] > 0])
    return sorted(set(cities["country"][towns]) - set(cities["country"][towns & served]))


def border_post(cities: pd.DataFrame, links: pd.DataFrame, code: str) -> pd.DataFrame:
    """A project at the first crossing on the way from a country's largest town to one abroad."""
    ends, people, home = ends_of(cities, links), cities["population"], cities["country"] == code
    graph = graph_of(ends, links["km"].to_numpy() + 100 * links["border"].to_numpy(), len(cities))
    km, before = dijkstra(graph, False, people.where(home, 0).argmax(), return_predecessors=True)
    pull = (people * ~home / (50 + km)).to_numpy()
    node, crossing = int(pull.argmax()), None
    while pull.any() and before[node] >= 0:
        pair = cities.iloc[[before[node], node]]
        crossing, node = pair if pair["country"].nunique() > 1 else crossing, before[node]
    if crossing is None:
        return pd.DataFrame()
    row = {"project": f"One-stop border post {'-'.join(crossing['country'])}", "action": "upgrade"}
    row |= dict(zip(("from", "to"), crossing["id"], strict=True))
    return pd.DataFrame([row | {"wait": ONE_STOP_WAIT, "cost": None}])
