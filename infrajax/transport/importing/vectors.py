"""GeoJSON, GeoPackages, shapefiles, GeoDataFrames and graphs, as layers."""

import gc
import os
import re
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from infrajax.data.formats.files import read_bytes
from infrajax.data.networks.geojson import geometry_parts, parse_features
from infrajax.data.options import current_options
from infrajax.errors import DataWarning, InputError, check_name, listing
from infrajax.messages import note, warn
from infrajax.report.credits import OPENSTREETMAP
from infrajax.transport.importing.layers import (
    Conventions,
    Layers,
    Lines,
    check_size,
    find_column,
    needs,
)
from infrajax.transport.importing.osm import PLACES, is_road_tag

SUFFIXES = (".geojson", ".json", ".gpkg", ".shp", ".zip", ".sqlite", ".fgb", ".gdb")
_MAPS = (".shp", ".gpkg", ".geojson")
_IN_ARCHIVES = (*_MAPS, ".shx", ".dbf", ".prj", ".cpg")
# What Geofabrik, GDAL, OSMnx and AequilibraE call the layer of roads, and that of points.
ROAD_LAYER = re.compile(r"(?i)gis_osm_roads_free.*|lines|edges|links")
_TAG = re.compile(r'"([^"]*)"=>"((?:[^"\\]|\\.)*)"')
_TURN_LAYER = re.compile(r"(?i)(?<![a-z])(restricted)?turns?(restrictions?)?(?![a-z])")
_POINT_LAYER = re.compile(r"(?i)gis_osm_places_free.*|nodes")


def is_geo_frame(source: Any) -> bool:
    return isinstance(source, pd.DataFrame) and hasattr(type(source), "crs")


def is_map_file(source: Any) -> bool:
    """Whether a source that could be a table is a file of shapes. If in doubt, it is a table."""
    if not isinstance(source, str | os.PathLike):
        return False
    if (path := Path(source).expanduser()).suffix.lower() != ".zip":
        return path.is_file() and path.suffix.lower() in SUFFIXES
    try:
        with zipfile.ZipFile(path) as archive:
            return any(name.lower().endswith(_MAPS) for name in archive.namelist())
    except (OSError, zipfile.BadZipFile):  # which the reader of tables reports
        return False


def _located(table: pd.DataFrame, xy: np.ndarray) -> pd.DataFrame:
    kept = [name for name in table if str(name).casefold() not in ("lon", "lat", "x", "y")]
    return table[kept].reset_index(drop=True).assign(lon=xy[:, 0], lat=xy[:, 1])


def _xy(positions: list[Any], label: str) -> np.ndarray:
    try:
        return np.array([position[:2] for position in positions], float).reshape(len(positions), 2)
    except (TypeError, ValueError, KeyError):
        raise InputError(
            f"{label} has coordinates that are no pairs of numbers. Export it again."
        ) from None


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """The collector would walk the millions of parsed lists again and again, and free none."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


@_without_garbage_collection()
def from_geojson(path: Path) -> Layers:
    features, content = parse_features(read_bytes(path)[0], path.name, current_options())
    if features and "attributes" in features[0] and "properties" not in features[0]:
        raise InputError(
            f"{path.name} is Esri JSON, which is not read as a map. Export the layer as GeoJSON, "
            "or query the service with f=geojson."
        )
    roads: list[Any] = []
    towns, vertices, places, sizes, owners = [], [], [], [], []
    for feature in features:
        record, geometry = feature.get("properties") or {}, feature.get("geometry")
        points = list(geometry_parts(geometry, "Point"))
        parts = [
            part
            for part in geometry_parts(geometry, "LineString")
            if isinstance(part, list) and len(part) > 1
        ]
        if len(points) == 1 and (not parts or "population" in record):
            towns.append({"id": feature["id"]} | record if "id" in feature else record)
            places += points
            continue
        for part in parts:
            vertices += part
            sizes.append(len(part))
            owners.append(len(roads))
        roads.append(record)
    part_of = np.repeat(np.arange(len(sizes)), sizes)
    table = pd.DataFrame(roads, index=range(len(roads)))
    lines = Lines(table, _xy(vertices, path.name), part_of, np.array(owners, int))
    try:
        crs = content["crs"]["properties"]["name"]
    except (KeyError, TypeError):
        crs = None
    points = _located(pd.DataFrame(towns, index=range(len(towns))), _xy(places, path.name))
    return Layers(path.name, lines, points, crs, assume_degrees=True)


def _of_shapes(table: pd.DataFrame, shapes: np.ndarray) -> tuple[Lines, pd.DataFrame]:
    import shapely

    single = np.isin(shapely.get_type_id(shapes), (0, 4)) & (
        shapely.get_num_coordinates(shapes) == 1
    )
    points = _located(table[single], shapely.get_coordinates(shapes[single]))
    return Lines.of_shapes(table[~single], shapes[~single]), points


def from_frame(frame: Any, label: str) -> Layers:
    """OSMnx keeps a frame's ids in its index."""
    table = pd.DataFrame(frame.drop(columns=frame.geometry.name))
    table = table.reset_index(
        drop=not any(table.index.names) or bool({*table.index.names} & {*table})
    )
    return Layers(label, *_of_shapes(table, np.asarray(frame.geometry.array, object)), frame.crs)


def _read_layer(path: Path, layer: str) -> tuple[Lines, pd.DataFrame, Any]:
    import shapely
    from pyogrio import raw

    meta, _, shapes, columns = raw.read(path, layer=layer, force_2d=True)
    table = pd.DataFrame(dict(zip(meta["fields"], columns, strict=True)), index=range(len(shapes)))
    if pd.isna(shapes).any() and path.suffix.lower() == ".shp":
        stated = 2 * int.from_bytes(path.read_bytes()[24:28], "big")
        if path.stat().st_size < stated:
            raise InputError(f"{path.name} is cut off. Copy or export it again.")
    return *_of_shapes(table, shapely.from_wkb(shapes, on_invalid="ignore")), meta["crs"]


def _usual(names: list[str], pattern: re.Pattern[str]) -> list[str]:
    return [name for name in names if pattern.fullmatch(name)] or names


def _from_gdal(paths: list[Path], label: str, layer: str | None, points_only: bool) -> Layers:
    pyogrio = needs("pyogrio", "gis", f"Reading {label}")
    listed = [(str(n), path, kind) for path in paths for n, kind in pyogrio.list_layers(path)]
    found = {name: (path, str(kind)) for name, path, kind in listed if kind}
    for name, path, _ in listed:
        if _TURN_LAYER.search(name) and name != layer and not points_only:
            found.pop(name, None)
            if count := pyogrio.read_info(path, layer=name, force_feature_count=True)["features"]:
                warn(
                    DataWarning,
                    f"{label}: the {count:,} turn restrictions in '{name}' are ignored, so some "
                    "routes may be too short.",
                )
    points = [name for name, (_, kind) in found.items() if "Point" in kind]
    lines = [name for name in found if name not in points and "Polygon" not in found[name][1]]
    points, lines = _usual(points, _POINT_LAYER), _usual(lines, ROAD_LAYER)
    choices = points if points_only else lines
    if layer is not None:
        check_name(f"layer of {label}", layer, found)
    elif len(choices) > 1:
        how = "FILE#NAME" if points_only else "--layer NAME"
        raise InputError(f"{label} has several layers: {listing(choices)}. Choose one, as {how}.")
    elif not (choices := choices or list(found)):
        raise InputError(
            f"{label} has no layer with shapes. Give one that holds the roads as lines."
        )
    name = layer or choices[0]
    roads, towns, crs = _read_layer(found[name][0], name)
    if len(others := [other for other in points if other != name]) == 1 and not len(towns):
        _, candidates, own_crs = _read_layer(found[others[0]][0], others[0])
        if own_crs == crs:
            towns = candidates
            note(
                f"{label}: the lines are from the layer '{name}', and the points from "
                f"'{others[0]}'."
            )
    return Layers(label, roads, towns, crs)


def _unpacked(path: Path, folder: Path) -> list[Path]:
    """The map files in an archive, under their bare names, so that none can land elsewhere."""
    with zipfile.ZipFile(path) as archive:
        members = [
            member
            for member in archive.infolist()
            if member.filename.lower().endswith(_IN_ARCHIVES) and "__MACOSX" not in member.filename
        ]
        check_size(path, sum(member.file_size for member in members))
        for member in members:
            target = folder / member.filename.replace("\\", "/").rpartition("/")[2].replace(
                ":", "_"
            )
            if target.exists():
                raise InputError(
                    f"{path.name} holds two files called {target.name}. Unpack it, and name one."
                )
            target.write_bytes(archive.read(member))
    return sorted(file for file in folder.iterdir() if file.suffix.lower() in SUFFIXES)


def from_file(path: Path, layer: str | None = None, points_only: bool = False) -> Layers:
    check_size(path)
    if path.name.lower().removesuffix(".gz").endswith((".geojson", ".json")):
        return from_geojson(path)
    try:
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # GDAL's, which an error repeats
            paths = _unpacked(path, Path(folder)) if path.suffix.lower() == ".zip" else [path]
            if len(paths) == 1 and paths[0].suffix.lower() == ".geojson":
                return from_geojson(paths[0])
            return _from_gdal(paths, path.name, layer, points_only)
    except InputError:
        raise
    except (RuntimeError, OSError, EOFError, ValueError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"{path.name} is damaged or cut off, or lacks a file that belongs with it ({error}). "
            "Copy or export it again."
        ) from None


def from_graph(graph: Any, label: str) -> Layers:
    """A directed edge is one-way, unless it says that it is one direction of a two-way road."""
    from infrajax.data.networks.graphs import graph_records

    nodes, links, directed = graph_records(graph, label)
    points, table = pd.DataFrame(nodes), pd.DataFrame(links)
    if not len(table):
        raise InputError(f"{label} has no edges. Give a graph that holds the roads as edges.")
    placed = {"lon", "lat"} <= set(points)
    stated = table.get("oneway", pd.Series(None, table.index, object)).astype(object)
    two_way = stated.map(str).str.casefold().isin(("false", "0", "0.0", "no")) & ("osmid" in table)
    table["oneway"] = np.where(np.array(directed) & ~two_way, 1, stated)
    shapes = np.full(len(table), None)
    if (drawn := find_column(table, "geometry")) is not None:
        shapes = shapes_of(table.pop(drawn))
    lines = Lines.of_shapes(table, shapes)
    layers = Layers(label, lines, points, graph.graph.get("crs"), assume_degrees=True, joined=True)
    return layers if placed else layers.unplaced()


def with_conventions(layers: Layers) -> Layers:
    """A layer with what its producer's columns imply: their units, and whose data they are."""
    table, points = layers.lines.table, layers.points
    if "other_tags" in table:  # GDAL's reading of OpenStreetMap
        pairs = table["other_tags"].fillna("").map(_TAG.findall)
        tags = pd.DataFrame(
            [{k: v for k, v in row if is_road_tag(k)} for row in pairs], table.index
        )
        table = table.drop(columns="other_tags").join(
            tags.drop(columns=table.columns, errors="ignore")
        )
    raw_ways = "other_tags" in layers.lines.table or "@id" in table
    conventions = Conventions(osm_ways=raw_ways)
    if find_column(table, "osmid") == "osmid":  # OSMnx's
        conventions = Conventions(length_unit="m", time_unit="seconds", osm_ways=raw_ways)
        table = table.drop(columns="reversed", errors="ignore")
    elif find_column(table, "a_node") and find_column(table, "distance"):  # AequilibraE's
        conventions = Conventions(usual_length_unit="m")
    if raw_ways and "highway" in table:  # among rivers and railways
        kept = (
            table["highway"].notna() | table.get("route", table["highway"]).eq("ferry")
        ).to_numpy()
        layers, table = layers.keeping(kept, table), table[kept].reset_index(drop=True)
    if (kind := find_column(points, "fclass", "place")) and points[kind].isin(PLACES).any():
        points = points[points[kind].isin((*PLACES, "national_capital"))]
    from_osm = raw_ways or find_column(table, "osm_id", "osm_way_id") is not None
    return replace(
        layers,
        lines=replace(layers.lines, table=table),
        points=points,
        conventions=conventions,
        credit=OPENSTREETMAP * from_osm,
    )


def shapes_of(column: pd.Series) -> np.ndarray:
    """Shapely geometries from themselves or from WKT, and None from anything else."""
    import shapely

    values = column.to_numpy(object, copy=True)
    written = np.array([isinstance(value, str) for value in values], bool)
    values[written] = shapely.from_wkt(values[written], on_invalid="ignore")
    values[~shapely.is_geometry(values)] = None
    return values
