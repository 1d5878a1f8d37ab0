"""From layers to one drawing, whose lines are joined where the roads meet."""

import numpy as np
import pandas as pd

from infrajax.errors import InputError
from infrajax.messages import note
from infrajax.numerics.distances import distance_km
from infrajax.transport.importing.drawing import Drawing
from infrajax.transport.importing.layers import Layers, Lines

SHARE = "share of its feature"  # a line's, in the drawing's table
_FERRY_KM = 2.0  # from a landing to a main road


def _between_nodes(lines: Lines, places: np.ndarray, ends: np.ndarray) -> Drawing:
    """A line for each feature, from node to node along its shape, whichever way that was drawn."""
    owner, count = lines.feature[lines.part], len(ends)
    drawn, first, sizes = np.unique(owner, return_index=True, return_counts=True)
    tips = np.column_stack([first, first + sizes - 1])
    onward, backward = (
        distance_km(lines.xy[way], places[ends[drawn]]).sum(1) for way in (tips, tips[:, ::-1])
    )
    order = np.arange(len(owner)) * np.where(np.repeat(backward < onward, sizes), -1, 1)
    # The parts of one feature may come in any order, so only a single part gives a shape.
    inner = np.bincount(lines.feature, minlength=count)[owner] == 1
    inner[tips] = False
    line = np.concatenate([np.arange(count), owner[inner], np.arange(count)])
    rank = np.concatenate([np.full(count, -np.inf), order[inner], np.full(count, np.inf)])
    path = np.concatenate([ends[:, 0], len(places) + np.arange(inner.sum()), ends[:, 1]])
    order = np.lexsort((rank, line))
    return Drawing(np.vstack([places, lines.xy[inner]]), path[order], line[order], lines.table)


def _through_shared_vertices(lines: Lines) -> Drawing:
    """A line for each part. Vertices with one id, or else within about a centimetre, are one."""
    long_enough = np.bincount(lines.part)[lines.part] > 1
    xy, (parts, line) = (
        lines.xy[long_enough],
        np.unique(lines.part[long_enough], return_inverse=True),
    )
    if (ids := lines.vertex_ids) is None:
        cells = np.round((xy + (180, 90)) * 1e7).astype(np.int64)
        keys = cells[:, 0] << 31 | cells[:, 1]
    else:
        keys = ids[long_enough]
    keys, first, path = np.unique(keys, return_index=True, return_inverse=True)
    table = lines.table.iloc[lines.feature[parts]]
    return Drawing(xy[first], path, line, table, vertex_ids=None if ids is None else keys)


def _join_ends(drawing: Drawing, reach: np.ndarray) -> int:
    """Move each loose end onto the other lines within its line's `reach`, in km."""
    tips = np.flatnonzero(
        (np.diff(drawing.line, prepend=-1) != 0) | (np.diff(drawing.line, append=-1) != 0)
    )
    tips = tips[
        (np.bincount(drawing.path)[drawing.path[tips]] == 1) & (reach[drawing.line[tips]] > 0)
    ]
    if not len(tips):
        return 0
    loose, own = drawing.path[tips], drawing.line[tips]
    feet = drawing.feet(drawing.points[loose], reach[own])
    feet = feet.take(np.flatnonzero(drawing.line[feet.segment] != own[feet.place]))
    # The nearest line that does not already meet this one.
    met = pd.DataFrame({"vertex": drawing.path, "line": drawing.line})
    met = met[met["line"].isin(own[feet.place])].merge(met, on="vertex")[["line_x", "line_y"]]
    asked = pd.MultiIndex.from_arrays([own[feet.place], drawing.line[feet.segment]])
    feet = feet.take(np.flatnonzero(~asked.isin(pd.MultiIndex.from_frame(met))))
    feet = feet.take(np.argsort(feet.km, kind="stable"))
    feet = feet.take(np.unique(feet.place, return_index=True)[1])
    drawing.merge(loose[feet.place], drawing.attach(feet.segment, feet.fraction))
    return len(feet.place)


def _join(drawing: Drawing, snap_km: float, crossings: bool) -> None:
    reach = np.full(len(drawing.table), snap_km)
    if "class" in drawing.table:
        reach[(drawing.table["class"] == "ferry").to_numpy(bool)] = _FERRY_KM
    if joined := _join_ends(drawing, reach):
        ferries = f", or {_FERRY_KM:g} km for a ferry" * bool((reach > snap_km).any())
        note(f"Loose ends joined to a line within {1000 * snap_km:g} m{ferries}: {joined:,}.")
    if crossings:
        segments, fractions = drawing.crossings()
        drawing.merge(*drawing.attach(segments.ravel(), fractions.ravel()).reshape(-1, 2).T)
        note(f"Crossings joined: {len(segments):,}.")


def draw(layers: Layers, snap_km: float, crossings: bool) -> Drawing:
    """`layers` is in degrees. The table gets each line's `SHARE` of its feature."""
    lines, label = layers.lines, layers.label
    if layers.ends is not None:
        drawing = _between_nodes(lines, layers.points[["lon", "lat"]].to_numpy(float), layers.ends)
        drawing.nodes, drawing.placed = layers.points.drop(columns=["lon", "lat"]), layers.placed
    else:
        drawing = _through_shared_vertices(lines)
    if not len(drawing.table):
        raise InputError(f"{label} has no lines. Give a map that holds the roads as lines.")
    feature, segments = drawing.table.index.to_numpy(), drawing.segments
    if missing := int((np.bincount(feature, minlength=len(lines.table)) == 0).sum()):
        note(f"{label}: features left out, as they are not lines or points: {missing:,}.")
    share = 1 / np.bincount(feature)[feature]
    if (share < 1).any():
        own_km = np.bincount(drawing.line[segments], drawing.km(segments))
        whole_km = np.bincount(feature, own_km)[feature]
        share = np.divide(own_km, whole_km, out=share, where=whole_km > 0)
    drawing.table = drawing.table.reset_index(drop=True).assign(**{SHARE: share})
    if layers.ends is None:
        _join(drawing, 0 if layers.joined else snap_km, crossings)
    return drawing
