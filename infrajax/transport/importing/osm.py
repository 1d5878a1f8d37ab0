"""Roads, ferries and places from OpenStreetMap."""

import functools
import re
from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd

from infrajax.errors import InputError
from infrajax.messages import note
from infrajax.report.credits import OPENSTREETMAP
from infrajax.transport.importing.attributes.access import ACCESS_TAGS, is_barred
from infrajax.transport.importing.attributes.classes import is_chosen
from infrajax.transport.importing.layers import Conventions, Layers, Lines, Turns
from infrajax.transport.importing.osm_files import Elements, Tags, read_elements

PLACES = ("city", "town", "village")
# The tags that are read, and those that are named in a warning.
_ROAD_TAG = re.compile(
    r"highway|route|ferry|junction|area|impassable|status|surface|smoothness|tracktype|duration"
    r"|interval|seasonal|ford|charge|hov|max(weight|height|width|length|axleload)"
    r"|(access|vehicle|motor_vehicle|motorcar|hgv|maxspeed|lanes|toll|oneway)"
    r"(:(forward|backward|conditional))?|oneway:(vehicle|motor_vehicle|motorcar)"
)
_PASSABLE = frozenset(
    {"", "no", "cattle_grid", "border_control", "checkpoint", "toll_booth", "sally_port", "gate"}
    | {"lift_gate", "entrance", "height_restrictor", "arch", "kerb", "bump_gate"}
)
_GROUPED = re.compile(r"\d{1,3}(?:[,.'’\s]\d{2,3})*[,.'’\s]\d{3}(?!\d)")


@functools.cache
def is_road_tag(key: str) -> bool:
    return _ROAD_TAG.fullmatch(key) is not None


def read_population(text: str) -> float:
    """The first number in what people type, such as "ca. 1,25,000 (2011)"; or NaN."""
    text = re.sub(r"\(.*?\)|\[.*?\]|^\s*(?:19|20)\d\d\s*:", "", text).strip().casefold()
    if (first := re.search(r"\d", text)) is None or text.startswith("-"):
        return np.nan
    text = text[first.start() :]
    if found := re.match(r"(\d+(?:[.,]\d+)?)\s*(k|thousand|m|mio|million)\b", text):
        return float(found[1].replace(",", ".")) * (1e6 if found[2][0] == "m" else 1e3)
    found = _GROUPED.match(text) or re.match(r"\d+", text)
    return float(re.sub(r"\D", "", found[0])) if found else np.nan


def _blocks(tags: Tags) -> bool:
    """Whether a node stops cars."""
    access = next((tags[key] for key in ACCESS_TAGS if key in tags), None)
    return tags.get("barrier", "") not in _PASSABLE if access is None else is_barred(access)


def _lines(found: Elements) -> Lines:
    """A way has a new part after a node outside the extract, and at a barrier."""
    rows = [
        {"osm_id": str(id), "name": tags.get("ref") or tags.get("name")}
        | {key: value for key, value in tags.items() if is_road_tag(key)}
        for id, tags in found.ways
    ]
    ids, xy = np.array(found.refs, np.int64), np.array(found.xy).reshape(-1, 2)
    way = np.repeat(np.arange(len(rows)), found.sizes)
    barrier = np.isin(ids, [id for id, *_, tags in found.nodes if _blocks(tags)])
    if barrier.any():
        note(
            f"{len(np.unique(ids[barrier])):,} barriers, such as bollards, stop cars and cut their "
            "roads."
        )
    order = np.repeat(np.arange(len(ids)), 1 + barrier)
    ids, xy, way, barrier = ids[order], xy[order], way[order], barrier[order]
    ids[barrier] = ids.max(initial=0) + 1 + np.arange(barrier.sum())
    known = ~np.isnan(xy[:, 0])
    starts = (
        (np.diff(way, prepend=-1) != 0) | (np.diff(order, prepend=-1) == 0) | ~np.roll(known, 1)
    )
    starts = starts[known]
    return Lines(pd.DataFrame(rows), xy[known], starts.cumsum() - 1, way[known][starts], ids[known])


def _turns(found: Elements, label: str) -> Turns:
    ways, rows, unread = {id for id, _ in found.ways}, [], 0
    for tags, members in found.restrictions:
        start, via, end = (
            [(kind, id) for kind, id, own in members if own == role]
            for role in ("from", "via", "to")
        )
        keys = (*(f"restriction:{name}" for name in ACCESS_TAGS[:3]), "restriction")
        rule = next((tags[key] for key in keys if key in tags), "").partition("_")[0]
        exempt = set(tags.get("except", "").split(";")) & set(ACCESS_TAGS)
        if exempt or not all(side and {id for _, id in side} <= ways for side in (start, end)):
            continue
        if rule in ("no", "only") and [kind for kind, _ in via] == ["n"]:
            rows += [(str(via[0][1]), str(a), str(b), rule, 0.0) for _, a in start for _, b in end]
        else:
            unread += bool(rule) or "restriction:conditional" in tags
    table = pd.DataFrame(rows, columns=["node", "arriving", "leaving", "rule", "minutes"])
    return Turns(table, "osm_id", label, unread)


def from_osm(path: Path, classes: Collection[str]) -> Layers:
    """Ways of other `classes` are dropped at once, as they are most of any extract."""
    others = 0

    def wanted(highway: str, route: str) -> bool:
        nonlocal others
        kept = is_chosen(highway, classes) if highway else route in ("ferry", "shuttle_train")
        others += bool(highway) and not kept
        return kept

    found = read_elements(path, wanted)
    if others:
        note(f"Ways left out: {others:,} of other classes. --classes chooses which are kept.")
    lines = _lines(found)
    if found.ways and not len(lines.xy):
        raise InputError(
            f"{path.name} has ways but not their nodes. End the Overpass query with `out geom;`, "
            "or sort the file with `osmium sort`."
        )
    places = [
        (id, tags.get("name", ""), read_population(tags.get("population", "")), lon, lat)
        for id, lon, lat, tags in found.nodes
        if tags.get("place") in PLACES
    ]
    points = pd.DataFrame(places, columns=["id", "name", "population", "lon", "lat"])
    if not found.ways:
        raise InputError(
            f"{path.name} has no lines of the classes {', '.join(classes)}. Name others with "
            "--classes."
        )
    return Layers(
        path.name,
        lines,
        points.drop_duplicates("id"),
        "EPSG:4326",
        conventions=Conventions(osm_ways=True),
        joined=True,
        turns=_turns(found, path.name),
        credit=OPENSTREETMAP,
    )
