"""Rows that name a road: those of the links table, and of projects."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from infrajax.data import Table
from infrajax.data.cells.spellings import FLAGS, MISSING
from infrajax.data.networks.records import LINE_SHARE
from infrajax.errors import DataWarning, InputError, listing, nearest
from infrajax.messages import note, warn
from infrajax.numerics.distances import distance_km
from infrajax.transport.inputs.attributes import ATTRIBUTES, POSITION, SURFACES
from infrajax.transport.inputs.cities import Cities, Columns, refuse_rows
from infrajax.transport.model.roads.arcs import UNSET, Arcs

# A road that changes direction with the hour can be used both ways.
_WAYS = FLAGS | {"1": 1, "0": 0, "-1": -1, "reverse": -1, "reversible": 0, "alternating": 0}
_PROHIBITIVE = 3.0  # an extra cost that makes goods 20 times dearer


@dataclass(frozen=True)
class LinkRows:
    ends: np.ndarray  # positions among the cities, the lower first
    type: np.ndarray  # position among the road types
    km: np.ndarray  # infinite in a row that removes a road
    way: np.ndarray  # 1 for travel from the first end only, −1 from the second, and 0 for both
    extra_cost: np.ndarray
    attributes: np.ndarray  # rows × ATTRIBUTES, NaN where none is given
    source: np.ndarray  # the row of the user's table
    shape: np.ndarray  # as WKT, or "" for a straight line

    def __len__(self) -> int:
        return len(self.km)

    def take(self, rows: np.ndarray) -> "LinkRows":
        return LinkRows(*(values[rows] for values in vars(self).values()))

    def followed_by(self, *others: "LinkRows") -> "LinkRows":
        each = zip(*(vars(rows).values() for rows in (self, *others)), strict=True)
        return LinkRows(*map(np.concatenate, each))

    def between(self, ends: np.ndarray, way: np.ndarray) -> "LinkRows":
        """The rows with other ends, in either order. `way` is from the first of these."""
        return replace(self, ends=np.sort(ends), way=way * np.sign(ends[:, 1] - ends[:, 0]))

    def given(self, name: str) -> np.ndarray:
        return self.attributes[:, POSITION[name]]

    def as_arcs(self) -> Arcs:
        """The rows in the model's description, in NumPy. Minutes win over a speed."""
        own = {
            k: np.nan_to_num(self.given(k), nan=x.blank, posinf=np.inf)
            for k, x in ATTRIBUTES.items()
        }
        own["speed"] = np.where(own["minutes"] == UNSET, own["speed"], 0)
        own["has_type_speed"] = (own["minutes"] == UNSET) & (own["speed"] == 0)
        own |= {"open": np.isfinite(self.km), "km": np.nan_to_num(self.km, posinf=0)}
        own |= {"type": self.type.astype(np.int32), "extra_cost": self.extra_cost.astype(float)}
        return Arcs(**own)

    def repeated(self, within: np.ndarray | int = 0) -> np.ndarray:
        """Which rows equal another that has the same value of `within`."""
        roads = self.ends, self.type, self.km, self.way, self.extra_cost, self.attributes
        values = pd.DataFrame(np.column_stack(roads))
        return values.assign(within=within).duplicated(keep=False).to_numpy()


def type_names(table: Table, column: Columns, classes: Mapping[str, str]) -> pd.Series:
    """Each row's type in lower case, or "". `classes` gives the type of some values of `class`."""
    names = pd.Series([""] * len(table), dtype="str")
    if column.has(table, "type"):
        names = pd.Series(table.ids(column["type"], missing=True, fold_case=True), dtype="str")
    if classes and table.has("class"):
        listed = pd.Series(table.ids("class", missing=True, fold_case=True)).map(classes)
        if (changed := (listed.notna() & (names != "") & (listed != names)).to_numpy()).any():
            note(f"{table.where(changed)}: road_classes in case.toml overrules the column `type`.")
        names = listed.fillna(names).astype("str")
    return names


def type_positions(table: Table, names: pd.Series, road_types: Sequence[str]) -> np.ndarray:
    positions = pd.Index(road_types).get_indexer(names.replace("", "regular"))
    if (unknown := positions < 0).any():
        first = names[unknown].iloc[0]
        guess, strange = nearest(first, road_types), listing(map(repr, names[unknown].unique()))
        raise InputError(
            f"{table.where(unknown)}: unknown road type {strange}"
            f".{f' Did you mean {guess!r}?' if guess else ''} The types are {listing(road_types)}. "
            f"For a new one, give its cost per 100 km in case.toml, as road_cost.{first} = 0.05."
        )
    return positions


def _read_ways(table: Table, name: str) -> np.ndarray:
    words = pd.Series(table.text(name), dtype="str").str.casefold().str.replace("−", "-")
    ways = words.str.replace(r"[.,]0+$", "", regex=True).map(_WAYS).mask(words.isin(MISSING), 0)
    refuse_rows(
        table,
        ways.isna().to_numpy(),
        f"'{name}' holds {listing(map(repr, words[ways.isna()].unique()), 3)}",
        "Write 1 for travel from 'from' to 'to' only, -1 for the reverse, and 0 for both ways.",
    )
    return ways.to_numpy(int)


def _read_extra_costs(table: Table, name: str) -> np.ndarray:
    costs = np.nan_to_num(table.numbers(name, missing=True))
    unit = "Give it in logs of the goods' value: 0.02 for a toll of about 2%."
    refuse_rows(table, costs < 0, f"'{name}' is negative", unit)
    if (closed := costs > _PROHIBITIVE).any():
        warn(DataWarning, f"{table.where(closed)}: '{name}' all but closes the road. {unit}")
    return costs + 0.0


def _optional(
    table: Table, column: Columns, name: str, read: Callable[[Table, str], np.ndarray]
) -> np.ndarray:
    """Zeros, unless the table has the column. It may mean something else, unless it was named."""
    try:
        if column.has(table, name):
            return read(table, column[name])
    except InputError as error:
        if name in column:
            raise
        warn(DataWarning, f"The column '{name}' is ignored. {error}")
    return np.zeros(len(table), int)


def own_share(table: Table, column: Columns, name: str) -> np.ndarray:
    """Each row's part of an amount. Reading a drawn line shares out only those under our names."""
    if column[name].casefold() == name or not table.has(LINE_SHARE):
        return np.ones(len(table))
    return np.nan_to_num(table.numbers(LINE_SHARE, missing=True), nan=1)


def _roughness_by_surface(table: Table, name: str, needed: np.ndarray) -> np.ndarray:
    words = pd.Series(table.text(name), dtype="str").str.casefold()
    roughness = words.map(SURFACES).to_numpy(float)
    unknown = needed & np.isnan(roughness) & ~words.isin(MISSING).to_numpy()
    problem = f"unknown surface {listing(map(repr, words[unknown].unique()), 3)}"
    refuse_rows(table, unknown, problem, "Write paved, gravel or earth, or give a `roughness`.")
    return roughness


def read_attributes(table: Table, column: Columns, names: Collection[str]) -> np.ndarray:
    """These of the `ATTRIBUTES`, checked. The others are left blank."""
    values = np.full((len(table), len(ATTRIBUTES)), np.nan)
    for name in (name for name in names if column.has(table, name)):
        attribute, own = ATTRIBUTES[name], table.numbers(column[name], missing=True)
        refused = (own < attribute.least) | (own > attribute.most)
        refuse_rows(table, refused, f"'{column[name]}' is {attribute.fault}", attribute.remedy)
        share = own_share(table, column, name) if attribute.is_total else 1
        values[:, POSITION[name]] = own * share
    if "roughness" in names and column.has(table, "surface"):
        blank = np.isnan(own := values[:, POSITION["roughness"]])
        own[blank] = _roughness_by_surface(table, column["surface"], blank)[blank]
    stopped = (values[:, POSITION["speed"]] == 0) & np.isnan(values[:, POSITION["minutes"]])
    remedy = "Give a speed above 0 or minutes, or leave both blank for the type's speed."
    refuse_rows(table, stopped, "the speed is 0, so the link has no usable time", remedy)
    if (twice := (values[:, [POSITION["toll"], POSITION["extra_minutes"]]] > 0).all(1)).any():
        warn(
            DataWarning,
            f"{table.where(twice)}: cars pay both `toll` and `extra_minutes`. If these are the "
            "same toll, keep only `toll`.",
        )
    return values


def read_shapes(table: Table) -> np.ndarray:
    """The column `geometry` where it holds lines."""
    if not table.has("geometry"):
        return np.full(len(table), "", object)
    text = pd.Series(table.text("geometry"), dtype="str")
    return text.where(text.str.match(r"(?i)(multi)?linestring"), "").to_numpy(object)


def read_lengths(table: Table, column: Columns, needed: np.ndarray) -> np.ndarray:
    """Km, or NaN in the rows that have none and need none."""
    if not needed.any() and not column.has(table, "km"):
        return np.full(len(table), np.nan)
    km = table.numbers(column["km"], missing=True) * own_share(table, column, "km") + 0.0
    remedy = "Give the road's length in kilometres, 0 or more."
    refuse_rows(table, needed & np.isnan(km), f"the length '{column['km']}' is missing", remedy)
    refuse_rows(table, km < 0, f"the length '{column['km']}' is negative", remedy)
    return km


def rows_between(
    table: Table,
    column: Columns,
    ends: np.ndarray,
    kind: np.ndarray,
    km: np.ndarray,
    attributes: Collection[str],
) -> LinkRows:
    """The table's rows, given their ends, types and lengths. Only these `attributes` are read."""
    way = _optional(table, column, "oneway", _read_ways)
    extra = _optional(table, column, "extra_cost", _read_extra_costs)
    extra = extra * own_share(table, column, "extra_cost")
    others = read_attributes(table, column, attributes), np.arange(len(km)), read_shapes(table)
    return LinkRows(ends, kind, km, way, extra, *others)


def read_link_rows(
    table: Table,
    cities: Cities,
    road_types: Sequence[str],
    columns: Mapping[str, str] | None = None,
    classes: Mapping[str, str] | None = None,
    attributes: Collection[str] = (),
    need_km: bool = True,
) -> LinkRows:
    """Today's roads: their ends, types, lengths and directions, checked."""
    column = Columns(columns or {})
    table.require(column["from"], column["to"], *[column["km"]] * need_km)
    ends = np.stack([table.match(column[end], cities.ids, cities.label) for end in ("from", "to")])
    km = read_lengths(table, column, np.full(len(table), need_km))
    names = type_names(table, column, classes or {})
    if column.has(table, "type") and (names == "").any():
        note(f"{table.label}: a blank road type was read as 'regular'.")
    rows = rows_between(
        table, column, ends.T, type_positions(table, names, road_types), km, attributes
    )
    return rows.between(rows.ends, rows.way)


def link_names(cities: Cities, ends: np.ndarray) -> list[str]:
    return [f"{first}–{second}" for first, second in cities.names[ends]]


def _check_swap(detours: np.ndarray, if_swapped: np.ndarray, cities: str, links: str) -> None:
    """Lengths are nearly proportional to the true straight lines, and never shorter."""
    ratio = (np.var(detours) + 1e-4) / (np.var(if_swapped) + 1e-4)
    if ratio < 1.15 or len(detours) / 2 * np.log(ratio) < 8:
        return
    message = (
        f"{cities}: longitude and latitude look swapped. The lengths in {links} fit the cities' "
        "distances far better the other way round: exchange 'lon' and 'lat'."
    )
    impossible, still_impossible = ((logs < -0.02).mean() for logs in (detours, if_swapped))
    if impossible > 0.01 + 4 * still_impossible:
        raise InputError(message)
    warn(DataWarning, message)


def check_lengths(table: Table, rows: LinkRows, cities: Cities) -> None:
    """Compare lengths with straight lines, which exposes swapped coordinates and other units."""
    built = np.isfinite(rows.km) & ~cities.by_sea(rows.ends)
    sources = rows.source[built]
    points = cities.points[rows.ends[built]]
    straight, if_swapped = (distance_km(*p.swapaxes(0, 1)) for p in (points, points[..., ::-1]))
    km = rows.km[built]
    apart = (straight > 1) & (if_swapped > 1) & (km > 0)
    if not apart.any():
        return
    detours, swapped_detours = (np.log(km[apart] / line[apart]) for line in (straight, if_swapped))
    if (np.abs(points[..., 0]) <= 90).all():
        _check_swap(detours, swapped_detours, cities.label, table.label)
    typical = float(np.exp(np.median(detours)))
    too_short = km < 0.6 * straight - 25
    if not 0.8 < typical < 5:
        warn(
            DataWarning,
            f"{table.label}: a typical length is {typical:.3g} times the straight line between its "
            "ends. Check that lengths are in kilometres and coordinates in degrees.",
        )
    elif too_short.any():
        warn(
            DataWarning,
            f"{table.where(sources[too_short])}: the road is far shorter than the straight line "
            f"between its ends ({listing(link_names(cities, rows.ends[built][too_short]), 3)}). "
            "Check the length, and whether a city's longitude and latitude are swapped.",
        )
