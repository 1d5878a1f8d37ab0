"""The elements of an OpenStreetMap file, whether a download, an editor's or Overpass's."""

import json
import re
import tempfile
from array import array
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from xml.parsers import expat

import numpy as np

from infrajax.data.formats.files import read_bytes
from infrajax.errors import InputError
from infrajax.transport.importing.attributes.access import ACCESS_TAGS
from infrajax.transport.importing.layers import needs

Tags = dict[str, str]
Member = tuple[str, int, str]  # n, w or r; the id; the role
_KEYS = ("highway", "route", "place", "barrier", "type", *ACCESS_TAGS)
_ESCAPE = re.compile(r"%([0-9a-f]+)%")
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


def _unescaped(text: str) -> str:
    return _ESCAPE.sub(lambda found: chr(int(found[1], 16)), text) if "%" in text else text


def _opl_tags(text: str) -> Tags:
    pairs = (pair.partition("=") for pair in text.split(","))
    return {_unescaped(key): _unescaped(value) for key, _, value in pairs}


def _read_opl(lines: Iterable[str], found: Elements) -> None:
    """Lines such as `w7 Thighway=trunk Nn1x30.1y-2,n2xy`, where a node may have no place."""
    nodes = []
    for line in lines:
        head, text, *rest = line.rstrip("\n").split(" ")
        id, tags = int(head[1:]), _opl_tags(text[1:])
        if head[0] == "w" and found.wanted(tags.get("highway", ""), tags.get("route", "")):
            found.ways.append((id, tags))
            found.sizes.append(rest[0].count("n"))
            nodes.append(rest[0])
        elif head[0] == "n" and len(rest[0]) > 1:
            found.nodes.append((id, float(rest[0][1:]), float(rest[1][1:]), tags))
        elif head[0] == "r" and tags.get("type", "").startswith("restriction"):
            members = (member.partition("@") for member in rest[0][1:].split(",") if member)
            found.restrictions.append((tags, [(x[0], int(x[1:]), role) for x, _, role in members]))
    text = " ".join(nodes).translate(str.maketrans("Nn,", "   ")).replace("xy", " nan nan")
    numbers = np.fromstring(text.translate(str.maketrans("xy", "  ")).strip(), sep=" ").reshape(
        -1, 3
    )
    found.refs.frombytes(numbers[:, 0].astype(np.int64).tobytes())
    found.xy.frombytes(numbers[:, 1:].tobytes())


def _read_with_osmium(path: Path, data: bytes | None, found: Elements) -> None:
    """For a file with its nodes first. Parsing libosmium's text is faster than its objects."""
    osmium = needs("osmium", "gis", f"Reading {path.name}")
    places = osmium.NodeLocationsForWays(osmium.index.create_map("flex_mem"))
    places.ignore_errors()
    with tempfile.TemporaryDirectory() as folder:
        text = Path(folder, "tagged.opl")
        target = osmium.io.File(str(text), "opl,locations_on_ways=true,add_metadata=false")
        source = str(path) if data is None else osmium.io.FileBuffer(data, "osm")
        with osmium.SimpleWriter(target) as writer, osmium.io.Reader(source) as reader:
            osmium.apply(reader, places, osmium.filter.KeyFilter(*_KEYS), writer)
        with text.open(encoding="utf-8", errors="replace", newline="\n") as lines:
            _read_opl(lines, found)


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
