"""Networks from GeoJSON, GraphML and networkx, as a table of nodes and a table of links."""

import io
import json
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from infrajax.data.encodings import to_utf8
from infrajax.data.files import read_bytes
from infrajax.data.frames import table_of_records
from infrajax.data.options import Options, current_options
from infrajax.data.table import Table
from infrajax.errors import InputError
from infrajax.messages import note

Record = dict[Any, Any]
_EARTH_KM = 6371.0088
_SNAP_KM = 1.0  # how near to a point a line must end, to be joined to it
_OTHER_NAMES = {
    "lon": ("longitude", "lng", "long", "x"),
    "lat": ("latitude", "y"),
    "from": ("source", "from_id", "u"),
    "to": ("target", "to_id", "v"),
    "km": ("length_km", "distance_km"),
}


def _standardised(records: list[Record], names: tuple[str, ...], label: str) -> list[Record]:
    """Records in which `names` are spelt just so, whatever their case or usual synonym."""
    keys = {str(key).strip().casefold(): key for record in records for key in record}
    renamed = {}
    for name in names:
        found = next((key for key in (name, *_OTHER_NAMES.get(name, ())) if key in keys), None)
        if found is not None:
            renamed[keys[found]] = name
        if found not in (None, name):
            note(f"{label}: '{keys[found]}' was read as '{name}'.")
    return [{renamed.get(key, key): value for key, value in row.items()} for row in records]


def _on_sphere(degrees: Any) -> np.ndarray:
    lon, lat = np.radians(np.asarray(degrees, float).reshape(-1, 2)).T
    return _EARTH_KM * np.stack(
        [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], 1
    )


def _length_km(parts: list[np.ndarray]) -> float:
    chords = [np.linalg.norm(np.diff(_on_sphere(part), axis=0), axis=1) for part in parts]
    return float(2 * _EARTH_KM * np.arcsin(np.concatenate(chords) / (2 * _EARTH_KM)).sum())


def _positions(coordinates: Any, where: str) -> np.ndarray:
    try:
        points = np.array([point[:2] for point in coordinates], float).reshape(len(coordinates), 2)
    except (TypeError, ValueError, KeyError):
        points = np.zeros((0, 2))
    if not len(points) or not (np.abs(points) <= (360, 90)).all():
        raise InputError(
            f"{where}: the coordinates are not longitude and latitude in degrees, in that order. "
            "Export the layer again in WGS 84 (EPSG:4326)."
        )
    return points


def _features(data: bytes, label: str, options: Options) -> list[Record]:
    try:
        content = json.loads(to_utf8(data, label, options.encoding))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{label} is not valid JSON: {error}. Export it again.") from None
    single = isinstance(content, dict) and content.get("type") == "Feature"
    features = [content] if single else isinstance(content, dict) and content.get("features")
    if not isinstance(features, list) or not all(
        isinstance(feature, dict)
        and all(isinstance(feature.get(key) or {}, dict) for key in ("properties", "geometry"))
        for feature in features
    ):
        raise InputError(
            f"{label} is not a GeoJSON FeatureCollection. Export it as one, or as CSV."
        )
    return features


def _join_ends(nodes: list[Record], links: list[Record], lines: list[Any], label: str) -> None:
    """Give lines that do not name their ends the points at which they start and stop."""
    from scipy.spatial import KDTree

    points = [node for node in nodes if node.get("lon") is not None]
    loose = [n for n, link in enumerate(links) if link.get("from") is link.get("to") is None]
    if not points or not loose:
        return
    tree = KDTree(_on_sphere([(node["lon"], node["lat"]) for node in points]))
    for n in filter(lambda n: lines[n], loose):
        distances, found = tree.query(_on_sphere([lines[n][0][0], lines[n][-1][-1]]))
        if distances.max() > _SNAP_KM:
            raise InputError(
                f"{label}: line {n + 1} ends {distances.max():,.1f} km from the nearest point. "
                "Add a point there, or give the line the properties 'from' and 'to'."
            )
        links[n] |= {"from": points[found[0]].get("id"), "to": points[found[1]].get("id")}
    note(f"{label}: lines with no 'from' and 'to' were joined to the points at their ends.")


def _from_geojson(data: bytes, label: str, options: Options) -> tuple[list[Record], list[Record]]:
    nodes, links, places, lines = [], [], [], []
    for number, feature in enumerate(_features(data, label, options), 1):
        record, geometry = dict(feature.get("properties") or {}), feature.get("geometry") or {}
        kind, coordinates = geometry.get("type"), geometry.get("coordinates") or [None]
        where, keys = f"{label}, feature {number}", {key.strip().casefold() for key in record}
        if kind in ("LineString", "MultiLineString") or (kind is None and {"from", "to"} <= keys):
            parts = {"LineString": [coordinates], "MultiLineString": coordinates}.get(str(kind), [])
            links.append(record)
            lines.append([_positions(part, where) for part in parts])
            continue
        nodes.append(
            record if "id" in keys or "id" not in feature else {"id": feature["id"]} | record
        )
        point = coordinates[0] if kind == "MultiPoint" and len(coordinates) == 1 else coordinates
        located = kind == "Point" or point is not coordinates
        places.append(_positions([point], where)[0] if located else None)
    nodes = _standardised(nodes, ("id",), label)
    for node, place in zip(nodes, places, strict=True):
        if place is not None:
            for key in [key for key in node if key.strip().casefold() in ("lon", "lat")]:
                del node[key]
            node["lon"], node["lat"] = place
    links = _standardised(links, ("from", "to", "km"), label)
    _join_ends(nodes, links, lines, label)
    if links and all(lines) and not any("km" in link for link in links):
        note(f"{label} has no property 'km', so lengths were measured along the lines.")
        links = [link | {"km": _length_km(parts)} for link, parts in zip(links, lines, strict=True)]
    return nodes, links


def _two_way(links: list[Record], label: str) -> list[Record]:
    """A directed graph holds a two-way road twice; keep one of each such pair."""
    waiting: dict[tuple[Any, ...], list[Record]] = {}
    kept = []
    for link in links:
        ends, facts = (link["from"], link["to"]), (str(link.get("type")), str(link.get("km")))
        if waiting.get((*ends[::-1], *facts)):
            waiting[(*ends[::-1], *facts)].pop()
        else:
            waiting.setdefault((*ends, *facts), []).append(link)
            kept.append(link)
    note(f"{label} is directed. Links were read as two-way, and an equal pair as one link.")
    return kept


def _from_graph(graph: Any, label: str) -> tuple[list[Record], list[Record]]:
    node_default, link_default = (graph.graph.get(f"{k}_default", {}) for k in ("node", "edge"))
    nodes = [node_default | facts for _, facts in graph.nodes(data=True)]
    for node in nodes:
        if np.shape(node.get("pos")) == (2,) and "lon" not in node:
            node["lon"], node["lat"] = node.pop("pos")
    nodes = _standardised(nodes, ("id", "lon", "lat"), label)
    # Some programs number the nodes themselves and keep the user's id as an attribute.
    own = [node.get("id") for node in nodes]
    ids = dict(zip(graph, own if None not in own else graph, strict=True))
    nodes = [{"id": None} | node | {"id": ids[key]} for key, node in zip(graph, nodes, strict=True)]
    edges = list(graph.edges(data=True))
    links = _standardised([link_default | facts for *_, facts in edges], ("km",), label)
    links = [
        dict.fromkeys(("from", "to")) | link | {"from": ids[start], "to": ids[end]}
        for (start, end, _), link in zip(edges, links, strict=True)
    ]
    return nodes, _two_way(links, label) if graph.is_directed() else links


def _from_graphml(data: bytes, label: str) -> tuple[list[Record], list[Record]]:
    from xml.etree.ElementTree import ParseError

    import networkx as nx

    try:
        graph = nx.read_graphml(io.BytesIO(data), force_multigraph=True)
    except (ParseError, nx.NetworkXError, ValueError, KeyError) as error:
        raise InputError(f"{label} cannot be read as GraphML: {error}. Export it again.") from None
    return _from_graph(graph, label)


def _tables(
    records: tuple[list[Record], list[Record]], label: str, options: Options
) -> tuple[Table, Table]:
    nodes, links = records
    both = bool(nodes and links)
    return (
        table_of_records(nodes, label + " (nodes)" * both, options),
        table_of_records(links, label + " (links)" * both, options),
    )


def starts_network(data: bytes, extension: str) -> bool:
    """Whether a file is JSON or XML rather than rows of cells."""
    opening = re.match(rb'(?:\xef\xbb\xbf)?\s*(?:\{\s*"|<\?xml|<graphml)', data[:200])
    return extension in (".geojson", ".json", ".graphml") or opening is not None


def network_in(data: bytes, label: str, options: Options) -> tuple[Table, Table]:
    """The nodes and links in the bytes of a GeoJSON or GraphML file."""
    if data[:200].lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"<"):
        return _tables(_from_graphml(data, label), label, options)
    return _tables(_from_geojson(data, label, options), label, options)


def read_network(source: Any, name: str = "network", **options: Any) -> tuple[Table, Table]:
    """The nodes (`id`, `lon`, `lat`, ...) and two-way links (`from`, `to`, `km`, ...).

    `source` is a networkx graph, a GraphML file, or a GeoJSON file of points and lines. Every
    attribute becomes a column. `options` are those of `read_table`.
    """
    chosen = current_options(**options)
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        nodes, links = network_in(read_bytes(path)[0], path.name, chosen)
    elif hasattr(source, "is_directed"):
        nodes, links = _tables(_from_graph(source, name), name, chosen)
    else:
        raise InputError(
            f"The {name} is of type {type(source).__name__}. Give a networkx graph, or the path "
            "of a GeoJSON or GraphML file."
        )
    if not len(nodes) or not len(links):
        lacking = "links (lines)" if len(nodes) else "nodes (points)"
        raise InputError(f"{nodes.label} has no {lacking}. A network needs both nodes and links.")
    return nodes, links
