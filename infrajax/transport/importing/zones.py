"""Zones: their centroids, and the nodes at which their trips start and end."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from infrajax.errors import DataWarning, InputError, listing
from infrajax.messages import note, warn
from infrajax.transport.importing.attributes.columns import words_of
from infrajax.transport.importing.drawing import components
from infrajax.transport.importing.layers import Layers, find_column, id_text

BY_ID = "centroid by its id"  # a column of the nodes, until the trips have confirmed the guess
_ZONE = "zone_id"
_MOST_PAIRS, _MOST_ORIGINS_TRIED = 2_000_000, 200


def _zones(nodes: pd.DataFrame) -> pd.Series:
    """Each node's zone, or "". Programs write 0 or −1 for none."""
    zones = id_text(nodes[_ZONE])
    return zones.mask((zones == "-1") | ((zones == "0") & ((zones == "0").sum() > 1)), "")


def with_centroids(layers: Layers) -> Layers:
    """With `through` = 0 at the nodes that stand for zones."""
    nodes = layers.points
    if layers.ends is None:
        return layers
    if (name := find_column(nodes, _ZONE, "taz")) is not None:
        nodes = nodes.rename(columns={name: _ZONE})
        nodes = nodes.assign(**{_ZONE: _zones(nodes)})
    marked, by_id = np.zeros(len(nodes), bool), np.zeros(len(nodes), bool)
    if (name := find_column(nodes, "node_type")) is not None:
        marked |= (
            pd.Series(words_of(nodes[name])).str.fullmatch("(zone.?)?centroid|zone").to_numpy(bool)
        )
    if (name := find_column(nodes, "is_centroid", "centroid")) is not None:
        marked |= np.isin(words_of(nodes[name]), ("1", "true", "yes"))
    if _ZONE in nodes:
        zones = nodes[_ZONE].where(~marked | (nodes[_ZONE] != ""), nodes["id"])
        others = ~zones.isin([*zones[marked], ""])
        by_id = (others & (zones == nodes["id"])).to_numpy()
        by_id = by_id & (2 * by_id.sum() > zones[others].nunique())  # or else it is chance
        nodes = nodes.assign(**{_ZONE: zones})
    if (name := find_column(nodes, "through")) is not None:
        nodes = nodes.rename(columns={name: "through"})
    elif (marked | by_id).all():
        note("Every node is a zone's, so routes may pass through all of them.")
    elif (marked | by_id).any():
        nodes = nodes.assign(through=1 * ~(marked | by_id), **{BY_ID: by_id})
    return replace(layers, points=nodes)


def _arcs(cities: pd.DataFrame, links: pd.DataFrame) -> np.ndarray:
    ends = np.column_stack([pd.Index(cities["id"]).get_indexer(links[x]) for x in ("from", "to")])
    way = links["oneway"].to_numpy() if "oneway" in links else np.zeros(len(links))
    return np.vstack([ends[way >= 0], ends[way <= 0, ::-1]])


def _gateways(cities: pd.DataFrame, arcs: np.ndarray, side: int) -> pd.DataFrame:
    """The nodes of each zone at which trips start (`side` 0) or end: its centroid, if any."""
    part = components(arcs, len(cities), strong=True)
    linked = np.isin(np.arange(len(cities)), arcs[:, side])
    rank = 1 * linked + (
        linked & (part == np.bincount(part).argmax()) & (np.bincount(part).max() > 1)
    )
    zones = id_text(cities[_ZONE])
    centroid = (
        (cities["through"] == 0).to_numpy() if "through" in cities else np.zeros(len(cities), bool)
    )
    own_id = (zones == cities["id"]).to_numpy()
    centroid = centroid | own_id & (2 * own_id.sum() > zones[zones != ""].nunique())
    nodes = pd.DataFrame({"zone": zones, "node": cities["id"], "rank": rank + 3 * centroid})
    nodes = nodes[(zones != "") & (nodes["rank"] == nodes.groupby("zone")["rank"].transform("max"))]
    return nodes[["zone", "node"]]


def _spread(trips: pd.DataFrame, cities: pd.DataFrame, arcs: np.ndarray) -> pd.DataFrame:
    """Between nodes. A zone with no centroid shares its trips evenly among its nodes."""
    gateways = [_gateways(cities, arcs, side) for side in (0, 1)]
    most = max(int(np.sqrt(_MOST_PAIRS / len(trips))), 1)
    sizes = (
        gateways[0]
        .groupby("zone")
        .size()
        .loc[lambda x: x.index.isin({*trips["from"], *trips["to"]})]
    )
    if (sizes > 1).any():
        limit = f", at most {most} to a zone" * bool(sizes.max() > most)
        note(
            f"Zones with several nodes and no centroid: {(sizes > 1).sum():,}. Their trips are "
            f"spread evenly over those nodes{limit}."
        )
    local = trips["from"] == trips["to"]  # these stay off the roads, as in any model of zones
    first = trips["from"][local].map(gateways[0].groupby("zone")["node"].first())
    staying, trips = trips[local].assign(**{"from": first, "to": first}), trips[~local]
    for end, nodes in zip(("from", "to"), gateways, strict=True):
        by_zone = nodes.groupby("zone")["node"]
        nodes = nodes[by_zone.cumcount() % np.ceil(by_zone.transform("size") / most) == 0]
        nodes = nodes.assign(share=1 / nodes.groupby("zone")["node"].transform("size"))
        trips = trips.merge(nodes, left_on=end, right_on="zone")
        trips = trips.assign(**{end: trips["node"], "trips": trips["trips"] * trips["share"]})
        trips = trips.drop(columns=["zone", "node", "share"])
    return pd.concat([trips, staying], ignore_index=True)


def trips_between_nodes(
    trips: pd.DataFrame, cities: pd.DataFrame, links: pd.DataFrame
) -> pd.DataFrame:
    """`trips` names zones if the nodes have them, or else nodes and towns."""
    trips = trips[trips["trips"] > 0].reset_index(drop=True)
    trips = trips.assign(**{end: id_text(trips[end]) for end in ("from", "to")})
    named = {*trips["from"].unique(), *trips["to"].unique()}
    zones = set(id_text(cities[_ZONE])) - {""} if _ZONE in cities else set()
    if named and named <= zones:
        return _spread(trips, cities, _arcs(cities, links))
    known = zones if named & zones else {*cities["id"], *cities["name"]}
    if strangers := sorted(named - known):
        lost = trips["trips"][trips["from"].isin(strangers) | trips["to"].isin(strangers)].sum()
        raise InputError(
            f"There are {lost:,.6g} trips from or to {listing(strangers, 5)}, and no such "
            f"{'zone' if known is zones else 'node'}. Add it, or remove them."
        )
    return trips


def _stranded(
    cities: pd.DataFrame, arcs: np.ndarray, trips: pd.DataFrame, closed: np.ndarray
) -> int:
    """Of the journeys from some origins, how many have no route that avoids the `closed` nodes."""
    count, ids = len(cities), pd.Index(cities["id"])
    start, end = (ids.get_indexer(trips[name]) for name in ("from", "to"))
    origins = np.unique(start)
    origins = origins[:: len(origins) // _MOST_ORIGINS_TRIED + 1]
    tried = np.isin(start, origins) & (start != end)
    arrival = np.arange(count) + count * closed
    graph = sparse.csr_array(
        (np.ones(len(arcs)), (arcs[:, 0], arrival[arcs[:, 1]])), (2 * count,) * 2
    )
    steps = dijkstra(graph, indices=origins, unweighted=True)
    return int(np.isinf(steps[np.searchsorted(origins, start[tried]), arrival[end[tried]]]).sum())


def settled(cities: pd.DataFrame, links: pd.DataFrame, trips: pd.DataFrame | None) -> pd.DataFrame:
    """The nodes that are in use, with `through` only at those that are truly centroids."""
    if BY_ID in cities:
        by_id, closed = cities[BY_ID].eq(True).to_numpy(), (cities["through"] == 0).to_numpy()
        cities, arcs = cities.drop(columns=BY_ID), _arcs(cities, links)
        if (
            by_id.any()
            and trips is not None
            and len(trips)
            and (
                _stranded(cities, arcs, trips, closed)
                > _stranded(cities, arcs, trips, closed & ~by_id)
            )
        ):
            cities = cities.assign(through=1 * ~(closed & ~by_id))
            warn(
                DataWarning,
                "The nodes that have their zones' ids were taken for junctions and not centroids, "
                "as some trips must pass through them. If not, add the missing links, and set "
                "`through` to 0 in cities.csv.",
            )
    if "through" in cities and (count := int((cities["through"] == 0).sum())):
        note(f"Centroids, where routes may start and end but not pass: {count:,}.")
    named = [links["from"], links["to"], *([] if trips is None else [trips["from"], trips["to"]])]
    used = cities["id"].isin(pd.unique(np.concatenate(named))) | (cities["population"] > 0)
    if not used.all():
        note(f"Nodes left out, as no road for cars reaches them: {(~used).sum():,}.")
    return cities[used].reset_index(drop=True)
