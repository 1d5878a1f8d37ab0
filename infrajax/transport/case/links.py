"""Rows that name a road: those of the links table, and of projects."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from infrajax.data import Table
from infrajax.errors import DataWarning, InputError, listing, nearest
from infrajax.messages import note, warn
from infrajax.numerics.distances import distance_km
from infrajax.transport.case.cities import Cities, Columns, refuse_rows


@dataclass(frozen=True)
class LinkRows:
    ends: np.ndarray  # positions among the cities, the lower first
    type: np.ndarray  # position among the road types
    km: np.ndarray  # infinite in a row that removes a road


def _road_types(table: Table, column: Columns, road_types: Sequence[str]) -> np.ndarray:
    if not column.has(table, "type"):
        return np.full(len(table), road_types.index("regular"))
    names = pd.Series(table.ids(column["type"], missing=True), dtype="str").str.casefold()
    if (names == "").any():
        note(f"{table.label}: a blank road type was read as 'regular'.")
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


def read_link_rows(
    table: Table,
    cities: Cities,
    road_types: Sequence[str],
    columns: Mapping[str, str] | None = None,
    removes: np.ndarray | None = None,
) -> LinkRows:
    """Ends, types and lengths, checked. Rows flagged in `removes` need no length."""
    column = Columns(columns or {})
    removes = np.zeros(len(table), bool) if removes is None else removes
    table.require(column["from"], column["to"], *[column["km"]] * (not removes.all()))
    ends = np.stack([table.match(column[end], cities.ids, cities.label) for end in ("from", "to")])
    refuse_rows(
        table, ends[0] == ends[1], "a link joins a city to itself", "Correct it or remove the row."
    )
    km = np.full(len(table), np.inf)
    if not removes.all():
        km = np.where(removes, np.inf, table.numbers(column["km"], missing=True))
    remedy = "Give the road's length in kilometres, above 0."
    refuse_rows(table, np.isnan(km), f"the length '{column['km']}' is missing", remedy)
    refuse_rows(table, km <= 0, f"the length '{column['km']}' is zero or negative", remedy)
    return LinkRows(np.sort(ends, axis=0).T, _road_types(table, column, road_types), km)


def link_names(cities: Cities, ends: np.ndarray) -> list[str]:
    return [f"{first}–{second}" for first, second in cities.names[ends]]


def check_unique(
    table: Table, rows: LinkRows, cities: Cities, within: np.ndarray | None = None
) -> None:
    """Refuse two rows for one pair and type, among rows with the same value of `within`."""
    keys = pd.DataFrame({"from": rows.ends[:, 0], "to": rows.ends[:, 1], "type": rows.type})
    repeated = keys.assign(within=0 if within is None else within).duplicated(keep=False).to_numpy()
    if repeated.any():
        raise InputError(
            f"{table.where(repeated)}: duplicate link "
            f"{listing(dict.fromkeys(link_names(cities, rows.ends[repeated])), 3)}. Links are "
            "two-way, and a pair of cities has at most one of each type: keep one row."
        )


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
    built = np.isfinite(rows.km)
    points = cities.points[rows.ends[built]]
    straight, if_swapped = (distance_km(*p.swapaxes(0, 1)) for p in (points, points[..., ::-1]))
    km, apart = rows.km[built], (straight > 1) & (if_swapped > 1)
    if not apart.any():
        return
    detours, swapped_detours = (np.log(km[apart] / line[apart]) for line in (straight, if_swapped))
    if (np.abs(points[..., 0]) <= 90).all():
        _check_swap(detours, swapped_detours, cities.label, table.label)
    typical = float(np.exp(np.median(detours)))
    too_short = np.flatnonzero(built)[km < 0.6 * straight - 25]
    if not 0.8 < typical < 5:
        warn(
            DataWarning,
            f"{table.label}: a typical length is {typical:.3g} times the straight line between its "
            "ends. Check that lengths are in kilometres and coordinates in degrees.",
        )
    elif len(too_short):
        warn(
            DataWarning,
            f"{table.where(too_short)}: the road is far shorter than the straight line between its "
            f"ends ({listing(link_names(cities, rows.ends[too_short]), 3)}). Check the length, "
            "and whether a city's longitude and latitude are swapped.",
        )
