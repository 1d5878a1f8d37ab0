"""Which reader a source needs."""

import os
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from infrajax.data import Source, find_table, read_table
from infrajax.data.formats.files import read_bytes
from infrajax.data.networks.graphs import parse_graphml
from infrajax.errors import InputError, listing
from infrajax.messages import note
from infrajax.options.transport import ImportOptions
from infrajax.transport.importing import demand, gmns, osm, tntp, vectors
from infrajax.transport.importing.attributes.classes import MAIN_CLASSES
from infrajax.transport.importing.layers import Layers, Lines, check_size, find_column
from infrajax.transport.importing.nodes import END_COLUMNS
from infrajax.transport.importing.towns import standard_names

_OSM = (".pbf", ".osm", ".o5m", ".osm.xml")
_MAPS = (*_OSM, ".gpkg", ".shp", ".graphml", ".geojson", ".gdb", ".fgb", "project_database.sqlite")
_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".parquet")
_OWN_MATRICES = (".mtx", ".mat", ".aem", ".ufm")  # TransCAD, Visum, Cube, AequilibraE, SATURN
_SIBLINGS = (
    ("edges.", "nodes."),
    ("links.", "nodes."),
    ("link.", "node."),
    ("roads_free", "places_free"),
)
_AS_LAYERS = "links and nodes as shapefiles"
_CONVERT = "Open it in QGIS, and save the roads as a GeoPackage"
# What each file is, and how to get from it to one that can be read.
_UNSUPPORTED = {
    (".net.xml",): ("a SUMO network", "Write GeoJSON with SUMO's net2geojson.py"),
    (".ver",): ("a PTV Visum version", f"In Visum, export its {_AS_LAYERS}"),
    (".net",): ("a Cube or Visum network", f"In that program, export its {_AS_LAYERS}"),
    (".dbd", ".cdf"): ("a TransCAD layer", f"In TransCAD, export its {_AS_LAYERS}"),
    (".nwp", ".emp", "emmebank", ".211"): ("an Emme network", f"In Emme, export its {_AS_LAYERS}"),
    (".ufn", ".ufs"): ("a SATURN network", "In SATURN, export its links and nodes as CSV"),
    (".ang",): ("an Aimsun network", f"In Aimsun, export its {_AS_LAYERS}"),
    (".inpx",): ("a PTV Vissim network", "Open it in Visum, and export shapefiles"),
    (".kml", ".kmz"): ("a KML file", _CONVERT),
    (".gml",): ("a GML file", _CONVERT),
    (".gpx",): ("a GPX track", _CONVERT),
    (".dxf", ".dwg"): ("a CAD drawing", _CONVERT),
    (".tab", ".mif"): ("a MapInfo table", _CONVERT),
    (".mdb",): ("a personal geodatabase", _CONVERT),
    (".qgz", ".qgs", ".mxd", ".aprx"): ("a GIS project", "Save its roads as a GeoPackage"),
    (".osc",): (
        "an OpenStreetMap change file",
        "Apply it to an extract with `osmium apply-changes`",
    ),
    (".omx",): ("an OMX matrix", "Give it with --trips, and the network as the source"),
    _OWN_MATRICES: ("a model's own matrix", "Export it as OMX for --trips"),
}


def _in_folder(folder: Path) -> Path:
    """The folder itself if it is a GMNS network or a geodatabase, or else the one map in it."""
    if folder.suffix.lower() == ".gdb" or any(find_table(folder, x) for x in ("link", "road_link")):
        return folder
    files = sorted(folder.iterdir())
    maps = [path for path in files if path.name.lower().endswith(_MAPS)]
    usual = [path for path in maps if vectors.ROAD_LAYER.fullmatch(path.stem)]
    maps = [*filter(tntp.is_network, files)] or usual or maps
    if not maps and (links := find_table(folder, "links")) is not None:
        return links
    if len(maps) == 1:
        return maps[0]
    for path in files if not maps else ():
        _refuse_unsupported(path)
    found = f"several maps: {listing(path.name for path in maps)}" if maps else "no map"
    raise InputError(f"{folder} holds {found}. Name one file, or a folder with GMNS's link.csv.")


def _refuse_unsupported(path: Path) -> None:
    for endings, (kind, remedy) in _UNSUPPORTED.items():
        if path.name.lower().removesuffix(".gz").endswith(endings):
            raise InputError(f"{path.name} is {kind}, which is not read as a map. {remedy}.")


def _head(path: Path) -> bytes:
    if path.suffix.lower() in (".gz", ".bz2"):
        return read_bytes(path)[0][:4000]
    with path.open("rb") as file:
        return file.read(4000)


def _from_table(source: Source) -> Layers:
    """Links with the ids of their ends, or with their shapes as WKT."""
    table = read_table(source, "links")
    frame = table.frame().reset_index(drop=True)
    ends = [pair for pair in END_COLUMNS if all(map(table.has, pair))]
    drawn = find_column(frame, "geometry", "wkt", "geom")
    if not ends and drawn is None:
        raise InputError(
            f"{table.label} has neither 'from' and 'to' nor a 'geometry' in WKT. Give the roads "
            "with one of these."
        )
    for end in ends[0] if ends else ():
        frame[find_column(frame, end)] = table.ids(end, missing=True)
    shapes = np.full(len(frame), None) if drawn is None else vectors.shapes_of(frame.pop(drawn))
    return Layers(table.label, Lines.of_shapes(frame, shapes), assume_degrees=True)


def _with_nodes(layers: Layers, source: Source) -> Layers:
    if vectors.is_geo_frame(source):
        found = vectors.from_frame(source, "nodes")
    elif isinstance(source, str | os.PathLike) and vectors.is_map_file(source):
        found = vectors.from_file(Path(source).expanduser(), points_only=True)
    else:
        table = read_table(source, "nodes")
        points = table.frame().rename(columns={"x_coord": "lon", "y_coord": "lat"})
        found = replace(layers, points=standard_names(points))
        if "id" not in found.points or not {"lon", "lat"} <= set(found.points):
            raise InputError(
                f"{table.label} needs the columns 'id', 'lon' and 'lat' (or 'x' and 'y')."
            )
    if layers.crs is not None and found.crs not in (None, layers.crs):
        raise InputError(
            f"The nodes' reference system is not that of {layers.label}. Save both in one."
        )
    return replace(layers, points=found.points, crs=layers.crs or found.crs, placed=True)


def _sibling_points(path: Path) -> Path | None:
    """The file that OSMnx, Geofabrik or a model's export puts beside one of links."""
    name = path.name.lower()
    wanted = {name.replace(lines, points) for lines, points in _SIBLINGS} - {name}
    return next((x for x in sorted(path.parent.iterdir()) if x.name.lower() in wanted), None)


def _gis_layer(path: Path, options: ImportOptions) -> Layers:
    name = path.name.lower().removesuffix(".gz")
    if name.endswith(".graphml"):
        return vectors.from_graph(parse_graphml(read_bytes(path)[0], path.name), path.name)
    if name.endswith(vectors.SUFFIXES):
        layers = vectors.from_file(path, options.layer)
    elif name.endswith(_TABLES):
        layers = _from_table(path)
    elif name.endswith(".xml") and b"<network" in _head(path):
        raise InputError(
            f"{path.name} is a MATSim network, which is not read as a map. Write its links and "
            "nodes as CSV with matsim-tools."
        )
    else:
        raise InputError(
            f"{path.name} is of no kind that can be imported. Give .osm.pbf, .gpkg, .shp, .zip, "
            ".geojson, .graphml, _net.tntp, or a GMNS folder."
        )
    if options.nodes is None and not len(layers.points) and (beside := _sibling_points(path)):
        note(f"The points are those of {beside.name}.")
        return _with_nodes(layers, beside)
    return layers


def _is_gmns(path: Path) -> bool:
    if path.is_dir():
        return path.suffix.lower() != ".gdb"
    if path.name.lower().partition(".")[0] in ("link", "node", "config"):
        return path.suffix.lower() not in vectors.SUFFIXES[:4]
    return (
        path.stem.lower() == "links"
        and path.suffix.lower() == ".csv"
        and b"from_node_id" in _head(path).lower()
    )


def _is_osm(path: Path) -> bool:
    name = re.sub(r"\.(gz|bz2)$", "", path.name.lower())
    if (
        name.endswith((".xml", ".json")) or not path.suffix
    ):  # Overpass names its files `interpreter`
        return re.search(rb'<osm[ >]|"elements"\s*:|"osm3s"', _head(path)) is not None
    return name.endswith(_OSM)


def _path(source: object) -> Path:
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"The source is a {type(source).__name__}. Give a path, a GeoDataFrame or a networkx "
            "graph."
        )
    if not (path := Path(source).expanduser()).exists():
        raise InputError(f"There is no file {path}. Check the path.")
    return _in_folder(path) if path.is_dir() else path


def _with_trips(layers: Layers, source: Source | None, period: str | None) -> Layers:
    if source is None:
        return layers
    if isinstance(source, str | os.PathLike):
        if tntp.is_tntp(path := Path(source).expanduser()):
            return replace(layers, trips=tntp.read_trips(path))
        if path.suffix.lower() in _OWN_MATRICES:
            raise InputError(
                f"{path.name} is a traffic model's own matrix. Export it as OMX or CSV."
            )
    return replace(layers, trips=demand.read_trips(source, period))


def read_source(options: ImportOptions) -> Layers:
    """The links as the source has them, with its points, trips and turn restrictions."""
    source, trips = options.source, options.trips
    if trips is None and isinstance(source, str | os.PathLike) and Path(source).is_dir():
        trips = find_table(source, "trips")
    if vectors.is_geo_frame(source):
        layers = vectors.from_frame(source, "the frame")
    elif isinstance(source, pd.DataFrame):
        layers = _from_table(source)
    elif hasattr(source, "is_directed"):
        layers = vectors.from_graph(source, "the graph")
    elif _is_gmns(path := _path(source)):
        return gmns.from_gmns(path if path.is_dir() else path.parent, replace(options, trips=trips))
    else:
        _refuse_unsupported(path)
        check_size(path)
        if path.is_file() and _is_osm(path):
            layers = osm.from_osm(path, options.classes or MAIN_CLASSES)
            return _with_trips(layers, trips, options.period)
        if tntp.is_tntp(path):
            layers = tntp.from_tntp(path, options.nodes and Path(options.nodes).expanduser())
            return _with_trips(
                layers, tntp.companion_trips(path) if trips is None else trips, options.period
            )
        layers = _gis_layer(path, options)
    if options.nodes is not None:
        layers = _with_nodes(layers, options.nodes)
    return _with_trips(vectors.with_conventions(layers), trips, options.period)
