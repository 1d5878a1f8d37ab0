"""A source's coordinates in degrees, and the nodes that its links name as their ends."""

from dataclasses import replace

import numpy as np
import pandas as pd

from infrajax.errors import InputError, listing
from infrajax.messages import note
from infrajax.numerics.distances import distance_km
from infrajax.transport.importing.layers import Layers, Lines, find_column, id_text
from infrajax.transport.importing.units import in_degrees, like_degrees

ID_COLUMNS = ("id", "osmid", "node_id", "node", "n")
# These may hold something else, such as the names of streets.
_LOOSE_ENDS = [("from", "to"), ("u", "v"), ("source", "target"), ("a", "b")]
END_COLUMNS = [
    *_LOOSE_ENDS,
    *(("from_node_id", "to_node_id"), ("from_node", "to_node"), ("from_id", "to_id")),
    *(("a_node", "b_node"), ("fnode", "tnode"), ("init_node", "term_node")),
    *(("start_node", "end_node"), ("inode", "jnode"), ("fromnodeno", "tonodeno")),
]
_AT_NODE_KM = 0.05


def _no_places(layers: Layers, places: np.ndarray, crs: object) -> str | None:
    """Why a traffic model's coordinates cannot be used, if they cannot."""
    if np.isnan(places).any():
        return f"{np.isnan(places).any(1).sum():,} of its nodes have no coordinates"
    if not np.ptp(places, axis=0).any():
        return "all its nodes have the same coordinates"
    if crs is None and not like_degrees(places):
        return "its coordinates are not degrees, and it names no reference system"
    return None


def located(layers: Layers, given_crs: object) -> Layers:
    """In longitude and latitude; or with no places, where a traffic model has none to use."""
    lines, points = layers.lines, layers.points.reset_index(drop=True)
    if not len(lines.table):
        raise InputError(f"{layers.label} has no lines. Give a map that holds the roads as lines.")
    if not layers.placed:
        if given_crs:
            raise InputError(
                f"There is no file of nodes beside {layers.label}, and --cities and --crs need "
                "their places. Name it with --nodes."
            )
        return layers
    places = points[["lon", "lat"]].apply(pd.to_numeric, errors="coerce").to_numpy(float)
    crs = given_crs or layers.crs
    if (
        layers.conventions.traffic_model
        and not given_crs
        and (why := _no_places(layers, places, crs))
    ):
        note(
            f"{layers.label} was imported without places, as {why}. That is enough for `assign`. "
            "For maps and appraisals, give all nodes coordinates, and name their system with --crs."
        )
        return replace(layers, points=points).unplaced()
    xy, places = (
        in_degrees(xy, crs, layers.label, layers.assume_degrees) if len(xy) else xy
        for xy in (lines.xy, places)
    )
    points = points.assign(lon=places[:, 0], lat=places[:, 1])
    return replace(layers, lines=replace(lines, xy=xy), points=points, crs=crs)


def _among_points(layers: Layers, ids: pd.Index, texts: np.ndarray) -> np.ndarray | None:
    """The ends as rows of the points, if these are the nodes."""
    if ids.has_duplicates:
        twice = listing(map(repr, ids[ids.duplicated()].unique()), 3)
        raise InputError(f"{layers.label}: several points have the id {twice}. Give each its own.")
    ends = ids.get_indexer(texts.ravel()).reshape(-1, 2)
    if (ends >= 0).all():
        return ends
    undrawn = len(np.unique(layers.lines.feature)) < len(texts)
    if undrawn or ((ends >= 0).mean() > 0.5 and (texts != "").all()):
        strangers = listing(map(repr, pd.unique(texts[ends < 0])), 5)
        raise InputError(
            f"{layers.label}: links end at {strangers}, and there is no such node. Add it, or "
            "correct the links."
        )
    return None


def _tips(lines: Lines) -> np.ndarray | None:
    """The first and last point of each feature, if all are drawn."""
    _, first, sizes = np.unique(lines.feature[lines.part], return_index=True, return_counts=True)
    tips = np.column_stack([first, first + sizes - 1])
    return lines.xy[tips] if len(first) == len(lines.table) else None


def _node_places(ends: np.ndarray, tips: np.ndarray) -> np.ndarray | None:
    """Where each node is, if the lines agree. A line may be drawn from its second node."""
    count = ends.max() + 1
    places = np.empty((count, 2))
    places[ends.ravel()] = tips.reshape(-1, 2)
    if (distance_km(places[ends], tips) <= _AT_NODE_KM).all():
        return places
    # A node lies at the tip that most of its lines have, and a dead end at its line's other tip.
    votes = pd.DataFrame(np.vstack([tips, tips[:, ::-1]]).reshape(-1, 2).round(6))
    votes = votes.assign(node=np.tile(ends.ravel(), 2)).value_counts().reset_index()
    best = votes[votes["count"] == votes.groupby("node")["count"].transform("max")]
    best = best.drop_duplicates("node", keep=False)
    places[best["node"]] = best[[0, 1]]
    sure = np.isin(ends, best["node"])
    for side in (0, 1):
        rows = np.flatnonzero(~sure[:, side] & sure[:, 1 - side])
        farther = distance_km(tips[rows], places[ends[rows, 1 - side], None]).argmax(1)
        places[ends[rows, side]] = tips[rows, farther]
    apart = [distance_km(places[ends], way).max(1) for way in (tips, tips[:, ::-1])]
    return places if (np.minimum(*apart) <= _AT_NODE_KM).mean() >= 0.95 else None


def _from_lines(layers: Layers, texts: np.ndarray, loose: bool) -> Layers | None:
    """With nodes at the lines' tips, if the columns hold ids that fit the drawing."""
    codes, ids = pd.factorize(texts.ravel())
    if "" in ids or (loose and not all(id.lstrip("-").isdecimal() for id in ids)):
        return None
    ends = codes.reshape(-1, 2)
    if not len(layers.lines.xy):
        note(f"{layers.label} has no coordinates. That is enough for `assign`; --nodes gives them.")
        return replace(layers, points=pd.DataFrame({"id": ids}), ends=ends).unplaced()
    if (tips := _tips(layers.lines)) is None or (places := _node_places(ends, tips)) is None:
        return None
    nodes = pd.DataFrame({"id": ids, "lon": places[:, 0], "lat": places[:, 1]})
    return replace(layers, points=nodes, ends=ends, places=layers.points)


def with_named_ends(layers: Layers) -> Layers:
    """With `ends` and the nodes as `points`, if two columns name nodes; or else with `places`."""
    table, points = layers.lines.table, layers.points
    pairs = {pair: [find_column(table, end) for end in pair] for pair in END_COLUMNS}
    pairs = {pair: names for pair, names in pairs.items() if None not in names}
    texts = {pair: np.column_stack([id_text(table[x]) for x in pairs[pair]]) for pair in pairs}

    def without(found: Layers, names: list[str]) -> Layers:
        return replace(found, lines=replace(found.lines, table=table.drop(columns=names)))

    if len(points) and (column := find_column(points, "node_id", *ID_COLUMNS)) is not None:
        ids = id_text(points[column])
        for pair in pairs:
            if (ends := _among_points(layers, pd.Index(ids), texts[pair])) is not None:
                nodes = points.drop(columns=column).assign(id=ids)
                return without(replace(layers, points=nodes, ends=ends), pairs[pair])
    for pair in pairs:
        loose = pair in _LOOSE_ENDS and len(layers.lines.xy) > 0
        if (found := _from_lines(layers, texts[pair], loose)) is not None:
            return without(found, pairs[pair])
    return replace(layers, places=points)
