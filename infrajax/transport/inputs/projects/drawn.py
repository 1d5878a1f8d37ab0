"""Projects that are drawn as lines, whose ends join the nearest road."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from infrajax.data import Table, read_table
from infrajax.errors import InputError
from infrajax.messages import note, recording
from infrajax.numerics.distances import distance_km
from infrajax.transport.importing import vectors
from infrajax.transport.importing.drawing import Drawing
from infrajax.transport.importing.layers import find_column
from infrajax.transport.importing.units import in_degrees
from infrajax.transport.inputs.attributes import TOTALS
from infrajax.transport.inputs.cities import Cities, Columns
from infrajax.transport.inputs.links import LinkRows

_AT_NODE_KM, _FARTHEST_KM = 0.1, 25.0


def _names_ends(source: Any, role: str, column: Columns) -> bool:
    """Whether a GeoJSON file, read as a network, says which places each line joins."""
    try:
        with recording(private=True):
            table = read_table(source, role)
            return all((table.text(column[end]) != "").all() for end in ("from", "to"))
    except InputError:
        return False


def read_project_table(source: Any, role: str, column: Columns) -> Table:
    """A table, or a layer of lines as a table with their `geometry`."""
    if vectors.is_geo_frame(source):
        layer = vectors.from_frame(source, role)
    elif vectors.is_map_file(source) and not _names_ends(source, role, column):
        layer = vectors.from_file(Path(source).expanduser())
    else:
        return read_table(source, role)
    import shapely

    lines, frame = layer.lines, layer.lines.table
    if not len(lines.xy):
        raise InputError(f"{layer.label} has no lines. Draw each project as a line.")
    xy = in_degrees(lines.xy, layer.crs, layer.label, layer.assume_degrees)
    shapes = np.full(len(frame), shapely.LineString())
    parts = shapely.linestrings(xy, indices=lines.part)
    shapely.multilinestrings(parts, indices=lines.feature, out=shapes)
    frame = frame.assign(geometry=shapely.to_wkt(shapely.line_merge(shapes, directed=False), 7))
    frame.index += 1  # as a GIS counts features, and messages will
    if find_column(frame, column["project"].casefold()) is None:
        numbers = [f"line {n}" for n in frame.index]
        frame[column["project"]] = frame.get(find_column(frame, "name"), numbers)
    if find_column(frame, column["action"].casefold()) is None:
        frame[column["action"]] = "add"
    return read_table(frame, layer.label)


def _vertices(shape: str, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """A road's shape, from its first end to its second."""
    import shapely

    line = shapely.get_coordinates(shapely.from_wkt(shape, on_invalid="ignore") if shape else None)
    if len(line) < 3:
        return np.array([first, second])
    backward = distance_km(line[0], first) > distance_km(line[-1], first)
    return np.vstack([first, line[-2:0:-1] if backward else line[1:-1], second])


def _along(line: np.ndarray) -> np.ndarray:
    return np.append(0, distance_km(line[:-1], line[1:]).cumsum())


def road_drawing(cities: Cities, rows: LinkRows) -> Drawing:
    """A line for each row, from its first end to its second."""
    ends = cities.points[rows.ends]
    ends[cities.by_sea(rows.ends)] = 0, -90  # where no count or new road can meet a sea link
    lines = [_vertices(shape, *pair) for shape, pair in zip(rows.shape, ends, strict=True)]
    owner = np.repeat(np.arange(len(lines)), [len(line) for line in lines])
    return Drawing(np.vstack(lines), np.arange(len(owner)), owner, pd.DataFrame())


def _piece(line: np.ndarray, start: float, stop: float) -> str:
    import shapely

    along = _along(line) / max(_along(line)[-1], 1e-300)
    stops = np.concatenate([[start], along[(along > start) & (along < stop)], [stop]])
    points = np.column_stack([np.interp(stops, along, axis) for axis in line.T])
    return shapely.to_wkt(shapely.linestrings(points), 6) if len(points) > 2 else ""


def split_rows(
    cities: Cities, rows: LinkRows, cuts: pd.DataFrame, affected: np.ndarray
) -> LinkRows:
    """The `affected` rows cut at new nodes. `cuts` has their `first`, `second`, `share`, `node`."""
    whole, pieces = np.ones(len(rows), bool), []
    for pair, own in cuts.sort_values("share").groupby(["first", "second"]):
        nodes, stops = [pair[0], *own["node"], pair[1]], np.array([0, *own["share"], 1])
        for row in np.flatnonzero(affected & (rows.ends == pair).all(1)):
            whole[row], part, shares = False, rows.take(np.full(len(own) + 1, row)), np.diff(stops)
            part.attributes[:, TOTALS] *= shares[:, None]
            line = _vertices(rows.shape[row], *cities.points[list(pair)])
            shapes = [_piece(line, *span) for span in zip(stops, stops[1:], strict=False)]
            part = replace(part, km=part.km * shares, extra_cost=part.extra_cost * shares)
            part = replace(part, shape=np.array(shapes, object))
            pieces.append(part.between(np.column_stack([nodes[:-1], nodes[1:]]), part.way))
    return rows.take(whole).followed_by(*pieces)


def _lines(table: Table, rows: LinkRows) -> list[np.ndarray]:
    import shapely

    shapes = shapely.from_wkt(rows.shape, on_invalid="ignore")
    if (bad := (shapely.get_num_geometries(shapes) != 1) | shapely.is_empty(shapes)).any():
        raise InputError(
            f"{table.where(rows.source[bad])}: the geometry is not one unbroken line. Close its "
            "gaps, or give each part a row of its own."
        )
    lines = [shapely.get_coordinates(shape) for shape in shapes]
    return [in_degrees(line, None, table.label, assume=True) for line in lines]


def join_lines(
    table: Table, rows: LinkRows, project: np.ndarray, cities: Cities, today: LinkRows
) -> tuple[LinkRows, Cities, pd.DataFrame]:
    """The drawn rows with their ends, the cities with new junctions, and where these cut roads."""
    lines, drawing = _lines(table, rows), road_drawing(cities, today)
    tips = np.vstack([line[[0, -1]] for line in lines])
    feet = drawing.feet(tips)
    points, road = drawing.at(feet.segment, feet.fraction), drawing.line[feet.segment]
    owners, nodes, gaps = project[rows.source].repeat(2), np.zeros(len(tips), int), feet.km.copy()
    cuts: list[tuple[int, int, float, int]] = []
    new: list[np.ndarray] = []
    for tip in range(len(tips)):
        # Lines of one project that meet in open country form a junction of their own.
        meets = (distance_km(tips, tips[tip]) < _AT_NODE_KM) & (owners == owners[tip])
        apart = meets.sum() > 1 and feet.km[tip] > _AT_NODE_KM
        place, ends = tips[tip] if apart else points[tip], today.ends[road[tip]]
        gaps[tip] *= not apart
        near = distance_km(np.vstack([cities.points[ends], *new]), place)
        if near.min() < _AT_NODE_KM:
            nodes[tip] = np.append(ends, len(cities.ids) + np.arange(len(new)))[near.argmin()]
            continue
        nodes[tip] = len(cities.ids) + len(new)
        new.append(place)
        if not apart:
            first = int(np.searchsorted(drawing.line, road[tip]))
            along = _along(drawing.points[drawing.line == road[tip]])
            km = np.interp(feet.segment[tip] - first + feet.fraction[tip], range(len(along)), along)
            cuts.append((*ends, km / along[-1], nodes[tip]))
    if (far := gaps > _FARTHEST_KM).any():
        raise InputError(
            f"{table.where(np.unique(rows.source.repeat(2)[far]))}: a line ends {gaps.max():,.0f} "
            "km from the nearest road. Draw it up to a road, and check its reference system."
        )
    note(
        f"{table.label}: the ends of the drawn lines joined the nearest road, at most "
        f"{gaps.max():.2g} km away. They meet no road in between."
    )
    measured = [_along(line)[-1] for line in lines] + gaps.reshape(-1, 2).sum(1)
    rows = replace(rows, km=np.where(np.isnan(rows.km), measured, rows.km))
    cities = cities.with_junctions(np.reshape(new, (-1, 2))) if new else cities
    cut = pd.DataFrame(cuts, columns=["first", "second", "share", "node"])
    return rows.between(nodes.reshape(-1, 2), rows.way), cities, cut
