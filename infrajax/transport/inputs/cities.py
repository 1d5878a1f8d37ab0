"""The table of cities."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from infrajax.data import Source, Table, read_table
from infrajax.errors import InputError, listing
from infrajax.messages import note
from infrajax.transport.importing.layers import folded

_OWN_COLUMNS = ("id", "name", "lon", "lat", "population", "gdp", "port")


class Columns(dict[str, str]):
    """The user's name for each of our columns: ours, unless they gave another."""

    def __missing__(self, name: str) -> str:
        return name

    def has(self, table: Table, name: str) -> bool:
        """Whether an optional column is there. One that the user named must be."""
        if name in self:
            table.require(self[name])
        return table.has(self[name])


@dataclass(frozen=True)
class Cities:
    """Cities and junctions in the order of their ids, so that row order never matters."""

    frame: pd.DataFrame  # id, name, lon, lat, population, port, perhaps gdp, and the user's others
    ids: np.ndarray  # as text
    label: str
    country: np.ndarray | None = None  # with `borders`; "" for a junction that has none
    world: int | None = None  # the node that stands for all that lies overseas

    @cached_property
    def names(self) -> np.ndarray:
        """For messages: the name and the id, or the id alone."""
        pairs = zip(self.frame["name"], self.ids, strict=True)
        return np.array([f"{name} ({id})" if name not in ("", id) else id for name, id in pairs])

    @cached_property
    def short_names(self) -> np.ndarray:
        """The name, or the id where there is none."""
        return self.frame["name"].where(self.frame["name"] != "", self.ids).to_numpy()

    @cached_property
    def folded_names(self) -> np.ndarray:
        return np.array([name and folded(name) for name in self.frame["name"]], object)

    @property
    def points(self) -> np.ndarray:
        return self.frame[["lon", "lat"]].to_numpy()

    @property
    def has_places(self) -> bool:
        return not np.isnan(self.points).any()

    @property
    def population(self) -> np.ndarray:
        """0 where none is given."""
        return np.nan_to_num(self.frame["population"].to_numpy(float))

    def with_junctions(self, points: np.ndarray) -> "Cities":
        """With new nodes at these points, last."""
        ids: Any = self.frame["id"]
        numbers = 1 + np.arange(len(points))
        ids = ids.max() + numbers if ids.dtype.kind in "iu" else [f"(new {n})" for n in numbers]
        columns = {"id": ids, "name": "", "lon": points[:, 0], "lat": points[:, 1]}
        added = pd.DataFrame(columns | {"population": 0.0, "port": False})
        frame = pd.concat([self.frame, added], ignore_index=True)
        ids = np.append(self.ids, np.array(ids, str).astype(object))
        country = None if self.country is None else np.append(self.country, [""] * len(points))
        return replace(self, frame=frame, ids=ids, country=country)

    def by_sea(self, ends: np.ndarray) -> np.ndarray:
        """Which of these links lead to the World, and so lie on no map."""
        return (ends == self.world).any(1)


def unescaped(name: str) -> str:
    """Without the quote mark that keeps a spreadsheet from taking a name such as -Ica for a sum."""
    return name[1:] if name[:1] == "'" and name[1:2] in tuple("=+-@＝＋－＠") else name


def other_columns(table: Table, used: list[str], reserved: tuple[str, ...]) -> pd.DataFrame:
    """The columns that the model does not read, to be carried along."""

    def key(name: str) -> str:
        return name.casefold().replace(" ", "").replace("_", "")

    frame = table.frame().reset_index(drop=True)
    taken = {*map(key, used), *map(key, reserved), ""}
    keep = np.array([key(name) not in taken for name in frame.columns], bool)
    return frame.loc[:, keep & ~frame.columns.duplicated()]


def give_way(table: pd.DataFrame, ours: Iterable[Any]) -> pd.DataFrame:
    """The user's table, with a suffix on any column that has the name of a result."""
    return table.rename(columns={name: f"{name}_input" for name in ours})


def refuse_rows(table: Table, rows: np.ndarray, problem: str, remedy: str) -> None:
    """Raise an error that names these rows, if there are any."""
    if rows.any():
        raise InputError(f"{table.where(rows)}: {problem}. {remedy}")


def _coordinates(table: Table, column: Columns) -> tuple[np.ndarray, np.ndarray]:
    lon, lat = table.numbers(column["lon"]), table.numbers(column["lat"])
    outside = (np.abs(lat) > 90) | (lon < -180) | (lon > 360)
    swapped = (np.abs(lon[outside]) <= 90).all() and (np.abs(lat[outside]) <= 360).all()
    refuse_rows(
        table,
        outside,
        "longitude must lie between -180 and 360, and latitude between -90 and 90",
        "Longitude and latitude look swapped: exchange 'lon' and 'lat'."
        if swapped
        else "Give both in degrees (WGS 84), not in metres.",
    )
    return lon, lat


def _population(table: Table, column: Columns) -> np.ndarray:
    population = table.numbers(column["population"])
    refuse_rows(table, population < 0, "the population is negative", "Write 0 for a junction.")
    return population


def read_cities(
    source: Source, columns: Mapping[str, str] | None = None, *, economy: bool = True
) -> Cities:
    """Without an `economy`, the nodes need neither places nor people."""
    table, column = read_table(source, "cities"), Columns(columns or {})
    placed = economy or column.has(table, "lon") or column.has(table, "lat")
    table.require(*(column[x] for x in ["id", *["lon", "lat"] * placed, *["population"] * economy]))
    ids = table.ids(column["id"])
    repeated = pd.Index(ids).duplicated(keep=False)
    refuse_rows(
        table,
        repeated,
        f"duplicate id {listing(map(repr, pd.unique(ids[repeated])), 5)}",
        "Give each city one row and its own id.",
    )
    lon, lat = _coordinates(table, column) if placed else (np.nan, np.nan)
    frame = pd.DataFrame({"id": table.labels(column["id"]), "name": "", "lon": lon, "lat": lat})
    if column.has(table, "name"):
        frame["name"] = [*map(unescaped, table.text(column["name"]))]
    frame["population"] = _population(table, column) if column.has(table, "population") else np.nan
    if column.has(table, "gdp"):
        frame["gdp"] = table.numbers(column["gdp"], missing=True)
        refuse_rows(table, frame["gdp"].to_numpy() < 0, "the gdp is negative", "Correct it.")
    frame["port"] = False
    if column.has(table, "port"):
        flags = table.flags(column["port"], missing=True)
        if np.isnan(flags).any():
            note(f"{table.label}: a blank in '{column['port']}' was read as no port.")
        frame["port"] = flags == 1
    frame = frame.join(other_columns(table, [column[name] for name in _OWN_COLUMNS], _OWN_COLUMNS))
    order = frame["id"].argsort(kind="stable").to_numpy()
    return Cities(frame.iloc[order].reset_index(drop=True), ids[order], table.label)
