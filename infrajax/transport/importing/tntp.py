"""TNTP networks, with the nodes and trips that lie beside them."""

import io
import re
from pathlib import Path

import numpy as np
import pandas as pd

from infrajax.data.formats.encodings import to_utf8
from infrajax.data.formats.files import read_bytes
from infrajax.data.options import current_options
from infrajax.errors import DataWarning, InputError, listing
from infrajax.messages import note, warn
from infrajax.transport.importing import vectors
from infrajax.transport.importing.layers import Conventions, Layers, Lines, find_column
from infrajax.transport.importing.units import time_unit_name, unit_name

# The usual columns in their usual order, and what headers call them.
_COLUMNS = {
    "from": r"(?:init(?:ial)?|tail|from|a)(?:[ _]?node)?",
    "to": r"(?:term(?:inal)?|head|to)(?:[ _]?node)?|b_?node",
    "capacity": r"capacity|cap",
    "length": r"length|distance|dist",
    "free_flow_time": r"free[ _-]?flow(?:[ _]travel)?[ _]time|fftt?|ftime|time",
    "b": r"b|alpha",
    "power": r"power|beta",
    "speed": r"speed(?:[ _]limit)?",
    "toll": r"toll",
    "link_type": r"(?:link[ _])?type",
}
_HEADING = re.compile(
    "(?:"
    + "|".join(rf"(?P<c{n}>{pattern})(?!\w)" for n, pattern in enumerate(_COLUMNS.values()))
    + r"|(?P<other>\w+))\s*(?:[(\[](?P<unit>[^)\]]*)[)\]])?"
)
_NEEDED = [*_COLUMNS][:5]
_NETWORK = re.compile(r"(?<![a-z])net(work)?(?![a-z])|net(?=\.)")
_COMPANIONS = {"nodes": r"nodes?|coordinates", "trips": r"trips?|demand|od"}
_ENDINGS = r"\.(?:tntp|txt|dat|csv|omx|geojson|shp|gpkg)(?:\.(?:gz|bz2|xz|zip))?"
_ORIGIN = re.compile(r"(?i)origin\s+(\d+)")
_CELL = re.compile(r"(\d+)\s*:\s*((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)")


def is_tntp(path: Path) -> bool:
    """By its name, or by the metadata at the head of a text file."""
    if ".tntp" in path.name.lower():
        return True
    if path.suffix.lower() not in (".txt", ".dat") or not path.is_file():
        return False
    with path.open("rb") as file:
        return b"<NUMBER OF" in file.read(500).upper()


def is_network(path: Path) -> bool:
    return is_tntp(path) and _NETWORK.search(path.name.lower()) is not None


def _text(path: Path) -> tuple[dict[str, str], str, list[str]]:
    """The metadata, the rest without comments, and the comments above the first row."""
    data = to_utf8(read_bytes(path)[0], path.name, current_options().encoding)
    text = bytes(data).decode("utf-8-sig", "replace").replace("\r", "\n")
    pairs = re.findall(r"(?m)^[ \t]*<([^>]*)>(.*)", text)
    metadata = {" ".join(key.upper().split()): value.strip() for key, value in pairs}
    first = re.search(r"(?m)^[ \t]*\d", text)
    comments = re.findall(r"(?m)^[ \t]*~(.*)", text[: first.start() if first else 0])
    return metadata, re.sub(r"(?m)^[ \t]*<.*|~.*", "", text), comments


def _headings(line: str) -> dict[str, str]:
    """Each column in a header, under our name if it has one, with the unit in its brackets."""
    headings: dict[str, str] = {}
    for found in _HEADING.finditer(line.casefold()):
        known = (name for n, name in enumerate(_COLUMNS) if found[f"c{n}"])
        name = next(known, found["other"])
        headings[f"{name}_{len(headings)}" if name in headings else name] = found["unit"] or ""
    return headings


def _numbers(path: Path, text: str) -> pd.DataFrame:
    try:
        return pd.read_csv(
            io.StringIO(text.replace(";", " ")), sep=r"\s+", header=None, dtype=float
        )
    except ValueError as error:
        raise InputError(
            f"{path.name} is not a TNTP table of numbers ({error}). Copy it again."
        ) from None


def _links(path: Path) -> tuple[pd.DataFrame, dict[str, str], dict[str, str]]:
    """The links by their header, each column's stated unit, and the metadata."""
    metadata, text, comments = _text(path)
    if "NUMBER OF LINKS" not in metadata:
        raise InputError(
            f"{path.name} has no <NUMBER OF LINKS>. Give the file that ends in _net.tntp."
        )
    rows = _numbers(path, text)
    headers = [_headings(line) for line in (*comments[::-1], metadata.get("ORIGINAL HEADER", ""))]
    fitting = (
        x for x in headers if len(x) >= rows.shape[1] and set(_NEEDED) <= set([*x][: rows.shape[1]])
    )
    names = [*next(fitting, _COLUMNS)]
    if rows.shape[1] > len(names) or (
        names == [*_COLUMNS]
        and any(len(x) == rows.shape[1] and [*x] != names[: len(x)] for x in headers[:1])
    ):
        warn(
            DataWarning,
            f"{path.name}: its columns are not all named by a header that is understood, so the "
            f"first were read as {listing(names[: rows.shape[1]], 10)}. Name them in the ~ line.",
        )
    table = rows.iloc[:, : len(names)].set_axis(names[: rows.shape[1]], axis=1)
    cut_short = ";" in text and not text.rstrip().endswith(";") and table.iloc[-1].isna().any()
    if str(len(table)) != metadata["NUMBER OF LINKS"] or cut_short:
        raise InputError(
            f"{path.name} is cut off: it holds {len(table) - cut_short:,} links, and its header "
            f"says {metadata['NUMBER OF LINKS']}. Copy it again, or correct the header."
        )
    if table.reindex(columns=_NEEDED).isna().any(axis=None):
        raise InputError(
            f"{path.name} is cut off, or a row lacks some of {listing(_NEEDED)}. Copy it again."
        )
    units = {name: unit for header in headers[::-1] for name, unit in header.items() if unit}
    return table, units, metadata


def read_trips(path: Path) -> pd.DataFrame:
    metadata, text = _text(path)[:2]
    preamble, *blocks = _ORIGIN.split(text)
    remedy = "Write each origin as 'Origin 1', and then its trips as '2 : 1200.5;'."
    if not blocks or _CELL.search(preamble):
        raise InputError(f"{path.name} does not begin with an origin. {remedy}")
    for origin, block in zip(blocks[::2], blocks[1::2], strict=True):
        if unread := re.search(r"[\w-][^;\n]{0,30}", _CELL.sub("", block)):
            raise InputError(
                f"{path.name}: under origin {origin}, {unread[0].strip()!r} is no destination with "
                f"trips of 0 or more. {remedy}"
            )
    cells = [_CELL.findall(block) for block in blocks[1::2]]
    trips = pd.DataFrame(
        [cell for row in cells for cell in row], columns=["to", "trips"], dtype=object
    )
    trips.insert(0, "from", np.repeat(blocks[::2], [len(row) for row in cells]))
    trips["trips"] = trips["trips"].astype(float)
    stated = pd.to_numeric(metadata.get("TOTAL OD FLOW"), errors="coerce")
    if abs(trips["trips"].sum() - stated) > 1e-4 * stated + 1:
        raise InputError(
            f"{path.name} is cut off: it holds {trips['trips'].sum():,.0f} trips, and its header "
            f"says {stated:,.0f}. Copy it again, or correct the header."
        )
    return trips[trips["trips"] > 0].reset_index(drop=True)


def _beside(path: Path, kind: str) -> Path | None:
    """The companion of `Anaheim_net.tntp`, such as `anaheim_nodes.geojson`."""
    files = [file for file in sorted(path.parent.iterdir()) if file.is_file() and file != path]
    prefix = _NETWORK.split(path.name.lower())[0].rstrip("_- ")
    own = re.escape(prefix)
    if not any(map(is_network, files)):  # with one network in the folder, any name will do
        own = rf"(?:{own}|.*[_\- ])?"
    pattern = rf"{own}[_\- ]?(?:{_COMPANIONS.get(kind, kind)})(?![a-z]).*{_ENDINGS}"
    found = [file for file in files if re.fullmatch(pattern, file.name.lower())]
    found.sort(
        key=lambda file: (
            not file.name.lower().startswith(prefix),
            ".tntp" not in file.name.lower(),
        )
    )
    if kind == "trips" and len(found) > 1:
        others = listing(file.name for file in found[1:])
        warn(
            DataWarning,
            f"The trips are those of {found[0].name}, and not {others}. --trips chooses.",
        )
    return found[0] if found else None


def read_nodes(path: Path) -> tuple[pd.DataFrame, str | None]:
    """From TNTP's own file or a layer of points, with their reference system."""
    if path.suffix.lower() in vectors.SUFFIXES and ".tntp" not in path.name.lower():
        found = vectors.from_file(path, points_only=True)
        ids = find_column(found.points, "node_id", "id", "node", "osmid", "n")
        if ids is None:
            raise InputError(f"{path.name}: the points have no 'id'. Give each its node's number.")
        return found.points.drop(columns=ids).assign(id=found.points[ids]), found.crs
    text = re.sub(r"(?m)^[ \t\"]*[A-Za-z].*", "", _text(path)[1]).replace(",", " ")
    rows = _numbers(path, text).reindex(columns=range(3))
    return rows.set_axis(["id", "lon", "lat"], axis=1).dropna(subset="id"), None


def _factor(metadata: dict[str, str], name: str) -> float:
    return float(np.nan_to_num(pd.to_numeric(metadata.get(name, "0"), errors="coerce")))


def companion_trips(path: Path) -> Path | None:
    return _beside(path, "trips")


def from_tntp(path: Path, nodes: Path | None) -> Layers:
    """`path` is the file of links. The nodes are looked for beside it."""
    table, units, metadata = _links(path)
    points, crs = (
        pd.DataFrame({"id": np.unique(table[["from", "to"]]), "lon": 0.0, "lat": 0.0}),
        None,
    )
    if (nodes := nodes or _beside(path, "nodes")) is None:
        note(
            f"There is no file of nodes beside {path.name}, so they have no places. That is enough "
            "for `assign`. For maps and appraisals, name the file with --nodes."
        )
    else:
        listed, crs = read_nodes(nodes)
        listed = listed[["id", "lon", "lat"]].assign(
            id=pd.to_numeric(listed["id"], errors="coerce").astype(float)
        )
        points = points[["id"]].merge(listed, "outer", "id")
    if (first := _factor(metadata, "FIRST THRU NODE")) > 1:
        points["through"] = 1 * (points["id"] >= first)
    if (tolls := _beside(path, "tolls?")) is not None:
        warn(DataWarning, f"{tolls.name} was not read. Put its tolls in the links' column `toll`.")
    if "speed" in table and table["free_flow_time"].any():  # the time wins
        table = table.drop(columns="speed")
    conventions = Conventions(
        length_unit=unit_name(units.get("length")),
        usual_length_unit="mile",
        time_unit=time_unit_name(units.get("free_flow_time")),
        capacity_per="lane" if "lane" in units.get("capacity", "") else None,
        traffic_model=True,
        toll_unit=1.0 if re.search(r"\$|dollar|usd", units.get("toll", "")) else 0.01,
        minutes_per_toll=_factor(metadata, "TOLL FACTOR"),
        minutes_per_length=_factor(metadata, "DISTANCE FACTOR"),
    )
    lines = Lines.of_shapes(table.assign(oneway=1), np.full(len(table), None))
    return Layers(path.name, lines, points, crs, True, conventions, placed=nodes is not None)
