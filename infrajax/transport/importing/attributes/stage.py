"""The one stage that interprets every source's links."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from infrajax.errors import DataWarning, InputError, listing
from infrajax.messages import note, warn
from infrajax.options.transport import ImportOptions
from infrajax.transport.importing.attributes import capacities, speeds
from infrajax.transport.importing.attributes.access import Access, Closures, read_access
from infrajax.transport.importing.attributes.charges import read_charges
from infrajax.transport.importing.attributes.classes import EXPRESSWAYS, FERRY, read_classes, usual
from infrajax.transport.importing.attributes.columns import (
    BothWays,
    RawLinks,
    first_given,
    mapped,
    positive,
    unread_columns,
)
from infrajax.transport.importing.attributes.lengths import read_lengths
from infrajax.transport.importing.attributes.opposites import join_opposites
from infrajax.transport.importing.attributes.surfaces import read_surfaces
from infrajax.transport.importing.layers import Layers, column_key

BACK = " back"  # after the name of a column, for its value against a two-way link
_OURS = ("from", "to", "km", "type", "class", "oneway", "geometry", "surface", "tolled")
_ZERO_IS_BLANK = ("extra_minutes", "toll", "wait", "fare", "extra_cost", "other_traffic")


class Interpreted(NamedTuple):
    layers: Layers  # whose lines have the columns of a case
    period_hours: float | None  # None for a day


def _open_to_cars(
    raw: RawLinks, layers: Layers, chosen: Collection[str], class_column: str | None
) -> tuple[Layers, np.ndarray, Access]:
    classes = read_classes(raw, class_column)
    access = read_access(raw, classes, chosen, layers.conventions)
    if not (kept := access.forward | access.backward).any():
        found = listing(map(repr, pd.unique(classes)), 10)
        raise InputError(
            f"{layers.label} has no road that is open to cars and of a chosen class. Its classes "
            f"are {found}: name those to keep with --classes."
        )
    raw.keep(kept)
    access = Access(access.forward[kept], access.backward[kept], access.stated)
    return layers.keeping(kept, raw.table), classes[kept], access


def _connectors(layers: Layers, classes: np.ndarray) -> np.ndarray:
    """The links that stand for all of a zone's streets, and so need no lanes or capacity."""
    found = mapped(classes, lambda name: "connector" in name or "centroid" in name, bool)
    if layers.ends is not None and "through" in layers.points:
        found |= (layers.points["through"].to_numpy() == 0)[layers.ends].any(1)
    return found


def _passable(
    layers: Layers, classes: np.ndarray, values: dict[str, BothWays], access: Access
) -> tuple[np.ndarray, np.ndarray]:
    """Whether each direction is still open, given its time, lanes and capacity."""
    real = ~_connectors(layers, classes) & layers.conventions.traffic_model
    sides, told = [], Closures(len(classes))
    for side, is_open in enumerate(access[:2]):
        minutes, lanes, capacity, scale = (
            values[name][side] for name in ("minutes", "lanes", "capacity", "delay_scale")
        )
        closures = {
            "with an infinite or negative time": np.isinf(minutes) | (minutes < 0),
            "with no lanes": real & (lanes == 0) & (lanes > 0).any(),
            "with a capacity of 0": real & (capacity == 0) & (scale != 0),
        }
        for reason, rows in closures.items():
            told.add(rows & is_open, reason)
        sides.append(is_open & ~np.any([*closures.values()], axis=0))
    if told.closed.any():
        warn(
            DataWarning,
            f"{layers.label}: links closed to cars, in one direction or both: {told}. Correct any "
            "that should be open, and import again.",
        )
    return sides[0], sides[1]


def _with_usual_speeds(values: dict[str, BothWays], classes: np.ndarray) -> BothWays:
    """The free-flow time wins, and then the link's own speed."""
    timed = values["minutes"].each(lambda minutes: np.where(np.isnan(minutes), 1, np.nan))
    own, assumed = values["speed"].times(timed), timed.times(usual(classes, "speed"))
    if count := int((np.isnan(own.forward) & (assumed.forward > 0)).sum()):
        note(f"Roads that state no speed or time, and have their class's usual speed: {count:,}.")
    return own.filled(assumed)


def _columns(values: dict[str, BothWays], oneway: np.ndarray) -> dict[str, np.ndarray]:
    """Each attribute in the direction of travel, and for the way back where that differs."""
    columns: dict[str, np.ndarray] = {}
    for name, (forward, backward) in values.items():
        own = np.where(oneway < 0, backward, forward)
        back = np.where(oneway == 0, backward, own)
        if not np.array_equal(own, back, equal_nan=True):
            columns |= {name: own, name + BACK: back}
        elif (np.nan_to_num(own) != 0 if name in _ZERO_IS_BLANK else ~np.isnan(own)).any():
            columns[name] = own
    return columns


def _carried(raw: RawLinks, layers: Layers) -> pd.DataFrame:
    """The columns that were not read, after a warning of those that may bear on routes."""
    if unread := unread_columns(raw.table):
        warn(
            DataWarning,
            f"{raw.label}: {listing(map(repr, unread), 12)} may bear on routes, but "
            f"{'was' if len(unread) == 1 else 'were'} not read. Where that matters, edit "
            "links.csv.",
        )
    conventions = layers.conventions
    table = raw.table.drop(
        columns=unread if conventions.osm_ways or conventions.traffic_model else []
    )
    if conventions.osm_ways:
        table = table.drop(columns=["route", "ferry", "status"], errors="ignore")
    return table.rename(
        columns={name: f"{name}_input" for name in table if column_key(name) in _OURS}
    )


def interpret(layers: Layers, options: ImportOptions) -> Interpreted:
    """Keep the links that cars may use, and give them a case's columns in a case's units."""
    raw, conventions = RawLinks(layers.lines.table, layers.label), layers.conventions
    of_osmnx = "osmid" in raw.table
    layers, classes, access = _open_to_cars(raw, layers, options.classes, options.class_column)
    lengths = read_lengths(raw, layers, options.length_unit)
    if lengths.schematic:
        layers = layers.unplaced()
        note(
            f"{layers.label}: the coordinates do not fit the lengths, so they were taken for a "
            "sketch and left out. That is enough for `assign`. If they are places, give --crs."
        )
    km = first_given(lengths.km, layers.drawn_km())

    values = {"speed": speeds.read_speeds(raw, conventions, lengths.unit, options.speed_unit)}
    sure_of_km = layers.placed or bool(options.length_unit or conventions.length_unit)
    values["minutes"] = speeds.read_minutes(
        raw, km, values["speed"], conventions.time_unit, options.time_unit, sure_of_km
    )
    on_land = classes != FERRY
    speeds.check_speeds(
        raw.label, km[on_land], values["speed"].forward[on_land], values["minutes"].forward[on_land]
    )
    values["speed"] = _with_usual_speeds(values, classes)
    values["lanes"] = capacities.read_lanes(raw, access.forward & access.backward, conventions)
    values["capacity"], hours = capacities.read_capacities(
        raw, values["lanes"], classes, conventions, options.capacity_per, options.period_hours
    )
    values["delay_scale"], values["delay_power"] = capacities.read_delay_curves(raw)
    forward, backward = _passable(layers, classes, values, access)
    values["capacity"] = values["capacity"].each(
        lambda x: np.where(np.isinf(x), np.nan, positive(x))
    )
    if (
        values["capacity"].given()
        and (free := np.isnan(values["capacity"].forward) & forward & on_land).any()
    ):
        note(f"Links with no capacity, which therefore never fill: {free.sum():,}.")
    values |= read_charges(raw, km, lengths.unit, conventions, options)
    surface, roughness = read_surfaces(raw, classes)
    values["roughness"] = BothWays.same(roughness)

    oneway = forward.astype(int) - backward
    kind = np.where(mapped(classes, EXPRESSWAYS.__contains__, bool), "expressway", "regular")
    columns = _columns(values, oneway)
    links = pd.DataFrame(
        {
            "km": lengths.km,
            "type": kind,
            "class": classes,
            "oneway": oneway,
            **columns,
            "surface": surface,
        }
    )
    kept = forward | backward
    if layers.ends is not None:
        kept &= join_opposites(links, [*columns], layers.ends, access.stated, of_osmnx, raw.label)
    if not kept.any():
        raise InputError(f"{layers.label}: all links are closed. Check their times and lanes.")
    carried = _carried(raw, layers)
    links = links.join(carried.rename(columns={name: f"{name}_input" for name in links}))
    return Interpreted(layers.keeping(kept, links[kept].reset_index(drop=True)), hours)
