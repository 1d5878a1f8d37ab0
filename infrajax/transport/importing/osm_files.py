"""The elements of an OpenStreetMap file, whether a download, an editor's or Overpass's."""

import json
import re
from array import array
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from xml.parsers import expat

import numpy as np

from infrajax.data.formats.files import read_bytes
from infrajax.errors import InputError
from infrajax.transport.importing.layers import needs

Tags = dict[str, str]
Member = tuple[str, int, str]  # n, w or r; the id; the role
_KEYS = ("highway", "route", "place", "barrier", "type", "access", "motor_vehicle", "motorcar")
# What libosmium drops or misreads: edits, new objects, and coordinates given within a way.
_NOT_PLAIN = re.compile(rb"""action=["']|visible=["']false| id=["']-|<nd [^>]*lat=""")


@dataclass
class Elements:
    """`wanted` says from a way's `highway` and `route` whether to keep it."""

    wanted: Callable[[str, str], bool]
    ways: list[tuple[int, Tags]] = field(default_factory=list)
    sizes: array = field(default_factory=lambda: array("q"))  # of each way
    refs: array = field(default_factory=lambda: array("q"))  # way after way
    xy: array = field(default_factory=lambda: array("d"))  # NaN for a node outside the extract
    nodes: list[tuple[int, float, float, Tags]] = field(default_factory=list)  # with some tags
    restrictions: list[tuple[Tags, list[Member]]] = field(default_factory=list)


class _Unordered:
    """Gathers elements that may come in any order, and places the ways' nodes at the end."""

    def __init__(self, found: Elements) -> None:
        self.found, self.ids, self.places = found, array("q"), array("d")
        self.seen: set[int] = set()

    def place(self, id: int, lon: float, lat: float) -> None:
        self.ids.append(id)
        self.places.extend((lon, lat))

    def add(
        self, kind: str, id: int, tags: Tags, parts: list, at: tuple[float, float] | None
    ) -> None:
        """`parts` are a way's nodes or a relation's members. Overpass may repeat an element."""
        found = self.found
        if kind == "node" and at is not None:
            self.place(id, *at)
            if any(key in tags for key in _KEYS):
                found.nodes.append((id, *at, tags))
        elif kind == "way" and tags and id not in self.seen:
            self.seen.add(id)
            if found.wanted(tags.get("highway", ""), tags.get("route", "")):
                found.ways.append((id, tags))
                found.sizes.append(len(parts))
                found.refs.extend(parts)
        elif kind == "relation" and tags.get("type", "").startswith("restriction"):
            found.restrictions.append((tags, parts))

    def finish(self) -> None:
        ids, first = np.unique(np.array(self.ids, np.int64), return_index=True)
        places = np.vstack([np.array(self.places).reshape(-1, 2)[first], [np.nan, np.nan]])
        refs = np.array(self.found.refs, np.int64)
        rows = np.where(np.isin(refs, ids), np.searchsorted(ids, refs), -1)
        self.found.xy.frombytes(places[rows].tobytes())


def _read_xml(data: bytes, found: Elements) -> None:
    store, parser = _Unordered(found), expat.ParserCreate()
    own, tags, parts = Tags(), Tags(), list[int | Member]()

    def start(name: str, facts: Tags) -> None:
        nonlocal own, tags, parts
        if name == "nd" and "ref" in facts:
            parts.append(int(facts["ref"]))
            if "lat" in facts:
                store.place(int(facts["ref"]), float(facts["lon"]), float(facts["lat"]))
        elif name == "tag":
            tags[facts["k"]] = facts["v"]
        elif name == "member":
            parts.append((facts["type"][0], int(facts["ref"]), facts.get("role", "")))
        elif name in ("node", "way", "relation"):
            own, tags, parts = facts, {}, []

    def end(name: str) -> None:
        if (
            name in ("node", "way", "relation")
            and own.get("action") != "delete"
            and own.get("visible") != "false"
        ):
            at = (float(own["lon"]), float(own["lat"])) if "lat" in own else None
            store.add(name, int(own["id"]), tags, parts, at)

    def refuse_entities(*_: object) -> None:
        raise ValueError("it declares XML entities")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.EntityDeclHandler = refuse_entities
    parser.Parse(data, True)
    store.finish()


def _read_json(elements: Iterable[dict], found: Elements) -> None:
    store = _Unordered(found)
    for item in elements:
        members = [(x["type"][0], x["ref"], x.get("role", "")) for x in item.get("members", ())]
        for id, at in zip(item.get("nodes", ()), item.get("geometry", ()), strict=False):
            if at is not None:
                store.place(id, at["lon"], at["lat"])
        at = (item["lon"], item["lat"]) if "lat" in item else None
        store.add(item["type"], item["id"], item.get("tags", {}), item.get("nodes", members), at)
    store.finish()


def _read_with_osmium(path: Path, data: bytes | None, found: Elements) -> None:
    """The fast way, for a file with its nodes first."""
    osmium = needs("osmium", "gis", f"Reading {path.name}")
    reader = osmium.FileProcessor(path if data is None else osmium.io.FileBuffer(data, "osm"))
    refs, xy = found.refs, found.xy
    for item in reader.with_locations().with_filter(osmium.filter.KeyFilter(*_KEYS)):
        tags = item.tags
        if item.is_node():
            if "highway" not in tags or "barrier" in tags:
                found.nodes.append((item.id, item.location.lon, item.location.lat, dict(tags)))
        elif not item.is_way():
            if tags.get("type", "").startswith("restriction"):
                found.restrictions.append(
                    (dict(tags), [(x.type, x.ref, x.role) for x in item.members])
                )
        elif found.wanted(tags.get("highway", ""), tags.get("route", "")):
            before = len(refs)
            for node in item.nodes:
                at = node.location
                refs.append(node.ref)
                xy.extend((at.lon, at.lat) if at.valid() else (np.nan, np.nan))
            found.ways.append((item.id, dict(tags)))
            found.sizes.append(len(refs) - before)


def _is_plain(data: bytes) -> bool:
    nodes_first = data.find(b"<node", max(data.find(b"<way"), 0)) < 0
    declared = re.match(rb"<\?xml[^>]*>\s*<osm [^>]*version=.0\.6", data[:2000]) is not None
    return nodes_first and declared and _NOT_PLAIN.search(data) is None


def read_elements(path: Path, wanted: Callable[[str, str], bool]) -> Elements:
    found = Elements(wanted)
    data = None if path.suffix.lower() in (".pbf", ".o5m") else read_bytes(path)[0]
    try:
        if data is None or (len(data) > 2**20 and _is_plain(data)):
            _read_with_osmium(path, data, found)
        elif data[:50].lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"{"):
            _read_json(json.loads(data)["elements"], found)
        else:
            _read_xml(data, found)
    except InputError:
        raise
    except (RuntimeError, ValueError, LookupError, TypeError, expat.ExpatError) as error:
        raise InputError(
            f"{path.name} is damaged or cut off ({error}). Download it again."
        ) from None
    if data is not None and re.search(rb'remark(>|":)[ "]*runtime error', data[-2000:]):
        raise InputError(
            f"{path.name} is cut off, as Overpass ran out of time or memory. Download a smaller "
            "area, or raise the query's timeout."
        )
    return found
