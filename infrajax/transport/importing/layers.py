"""What every source is read into: lines and points, with their attributes."""

import importlib
import re
import unicodedata
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from infrajax.errors import InputError
from infrajax.numerics.distances import distance_km
from infrajax.runtime.memory import check_memory

LARGEST_FILE = 2 * 2**30
_MEMORY_A_BYTE = 8
# A shapefile cuts names to ten characters.
_UNCUT = {
    name[:10]: name
    for name in (
        *("capacity_ab", "capacity_ba", "ab_capacity", "ba_capacity", "lane_capacity"),
        *("motor_vehicle", "allowed_uses", "facility_type", "from_node_id", "is_centroid"),
        *("free_flow_time", "travel_time", "speed_limit", "posted_speed", "delay_scale"),
        *("delay_power", "extra_minutes", "other_traffic"),
    )
}


@dataclass(frozen=True)
class Lines:
    """A feature is a row of `table`, and has any number of parts."""

    table: pd.DataFrame
    xy: np.ndarray  # vertices × 2, part after part
    part: np.ndarray  # of each vertex
    feature: np.ndarray  # of each part
    vertex_ids: np.ndarray | None = None  # OpenStreetMap's, by which its ways meet

    @classmethod
    def of_shapes(cls, table: pd.DataFrame, shapes: np.ndarray) -> "Lines":
        """From shapely geometries. Parts that are no lines are left out."""
        import shapely

        feature = np.arange(len(shapes))
        while (shapely.get_type_id(shapes) > 3).any():  # collections, which may be nested
            shapes, owner = shapely.get_parts(shapes, return_index=True)
            feature = feature[owner]
        kept = np.isin(shapely.get_type_id(shapes), (1, 2)) & ~shapely.is_empty(shapes)
        xy, part = shapely.get_coordinates(shapes[kept], return_index=True)
        return cls(table.reset_index(drop=True), xy, part, feature[kept])

    def keeping(self, kept: np.ndarray, table: pd.DataFrame) -> "Lines":
        """Only the features in the mask `kept`, whose attributes are now `table`."""
        if kept.all():
            return replace(self, table=table)
        parts = kept[self.feature]
        vertices = parts[self.part]
        return Lines(
            table,
            self.xy[vertices],
            (parts.cumsum() - 1)[self.part[vertices]],
            (kept.cumsum() - 1)[self.feature[parts]],
            None if self.vertex_ids is None else self.vertex_ids[vertices],
        )

    def km(self) -> np.ndarray:
        """Each feature's length along its parts, if the coordinates are degrees."""
        starts = np.flatnonzero(self.part[:-1] == self.part[1:])
        steps = distance_km(self.xy[starts], self.xy[starts + 1])
        return np.bincount(self.feature[self.part[starts]], steps, len(self.table)).astype(float)


@dataclass(frozen=True)
class Conventions:
    """What a source states about its columns, or what its format implies."""

    length_unit: str | None = None
    usual_length_unit: str | None = None  # taken where no evidence decides
    speed_unit: str | None = None
    time_unit: str | None = None
    capacity_per: str | None = None  # "lane" or "link"
    usual_capacity_per: str = "link"
    # In a traffic model's network, lanes are of one direction, capacities are hourly, a link with
    # neither is closed, and coordinates are optional.
    traffic_model: bool = False
    osm_ways: bool = False  # where a motorway is one-way unless it says otherwise
    period_hours: float | None = None  # the length of the trips' period
    capacity_hours: float = 1.0  # a period's capacity over the stated one
    toll_unit: float = 1.0  # in currency
    minutes_per_toll: float = 0.0  # for each unit of the source's toll
    minutes_per_length: float = 0.0  # for each unit of the source's length
    car_uses: frozenset[str] = frozenset()  # the source's own names for uses that include cars


@dataclass(frozen=True)
class Turns:
    """Rules for turning at `node` from the link `arriving` to the link `leaving`.

    The table's `rule` is "no", "only" (which bans the other turns from that link) or "listed"
    (which bans all unlisted turns at that node), and its `minutes` are a penalty.
    """

    table: pd.DataFrame
    link_column: str  # that holds the ids of `arriving` and `leaving`
    label: str
    unread: int = 0  # restrictions of other forms


@dataclass(frozen=True)
class Layers:
    """Coordinates are in `crs`. `points` has the columns `lon` and `lat`, whatever their unit."""

    label: str
    lines: Lines
    points: pd.DataFrame = field(default_factory=lambda: pd.DataFrame({"lon": [], "lat": []}))
    crs: Any = None
    assume_degrees: bool = False  # if there is no `crs`
    conventions: Conventions = Conventions()
    joined: bool = False  # whether lines that are meant to meet all share a vertex
    trips: pd.DataFrame | None = None  # between zones
    turns: Turns | None = None
    credit: str = ""
    placed: bool = True  # or else the coordinates mean nothing
    ends: np.ndarray | None = None  # each feature's two rows of `points`, if it names its nodes
    places: pd.DataFrame | None = None  # the points that are towns, and no nodes

    def unplaced(self) -> "Layers":
        """Without its coordinates and shapes."""
        lines = Lines.of_shapes(self.lines.table, np.full(len(self.lines.table), None))
        return replace(self, lines=lines, points=self.points.assign(lon=0.0, lat=0.0), placed=False)

    def keeping(self, kept: np.ndarray, table: pd.DataFrame) -> "Layers":
        """Only the features in the mask `kept`, whose attributes are now `table`."""
        ends = None if self.ends is None else self.ends[kept]
        return replace(self, lines=self.lines.keeping(kept, table), ends=ends)

    def drawn_km(self) -> np.ndarray:
        """Each feature's length on the map: along its shape, or else between its nodes."""
        if not self.placed:
            return np.full(len(self.lines.table), np.nan)
        km = self.lines.km()
        if self.ends is None:
            return km
        places = self.points[["lon", "lat"]].to_numpy(float)
        return np.maximum(km, distance_km(*places[self.ends.T]))


def needs(module: str, extra: str, job: str) -> Any:
    """A module of an optional extra, or the command that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f'{job} needs {module}. Install it with: pip install "infrajax[{extra}]"'
        ) from None


def check_size(path: Path, size: int | None = None) -> None:
    """`size` is that of an archive's contents."""
    size = path.stat().st_size if size is None else size
    remedy = "Cut it down to the main roads of one country first, as `osmium tags-filter` does."
    if size > LARGEST_FILE:
        raise InputError(
            f"{path.name} holds {size / 2**30:.1f} GB, and the limit is "
            f"{LARGEST_FILE / 2**30:g} GB. {remedy}"
        )
    check_memory(_MEMORY_A_BYTE * size, f"Importing {path.name}", remedy)


def column_key(name: object) -> str:
    """A column's name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", str(name).casefold())


def find_column(table: pd.DataFrame, *names: str) -> Any:
    """The first of these that the table has, however it is written, or None."""
    known = {
        column_key(_UNCUT.get(str(name).casefold(), name)): name for name in table.columns[::-1]
    }
    return next((known[key] for key in map(column_key, names) if key in known), None)


def folded(name: str) -> str:
    """A name without its case, accents and hyphens, as people type it."""
    letters = unicodedata.normalize("NFKD", name.casefold().replace("-", " "))
    return " ".join("".join(x for x in letters if not unicodedata.combining(x)).split())


def id_text(values: Any) -> pd.Series:
    """Ids as text that matches between tables, with "" for a blank."""
    values = pd.Series(values)
    if values.dtype.kind in "iu" and not values.hasnans:
        return pd.Series([*map(str, values.tolist())], values.index, object)
    values = values.astype(object)
    cells = values.where(values.notna(), "").tolist()
    return pd.Series([_without_decimal(str(cell).strip()) for cell in cells], values.index, object)


def _without_decimal(text: str) -> str:
    return text[:-2] if text.endswith(".0") and text[:-2].lstrip("-").isdecimal() else text
