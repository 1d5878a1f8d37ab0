"""Road classes, and what is assumed of a road of each class that states nothing else."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from infrajax.errors import InputError, listing
from infrajax.messages import note
from infrajax.transport.importing.attributes.columns import MERGED, RawLinks, mapped

FERRY = "ferry"
MAIN_CLASSES = ("motorway", "trunk", "primary", "secondary", "tertiary")
EXPRESSWAYS = ("expressway", "motorway", "motorway_link", "freeway", "interstate")
_COLUMNS = ("class", "highway", "fclass", "road_class", "facility_type", "link_type_name")
_OTHER_COLUMNS = ("link_type", "type")
NOT_BUILT = frozenset(
    {"construction", "under construction", "under_construction", "proposed", "planned"}
    | {"abandoned", "disused", "razed", "demolished", "closed"}
)
NOT_FOR_CARS = frozenset(
    {"footway", "footpath", "path", "steps", "pedestrian", "sidewalk", "crosswalk", "walkway"}
    | {"cycleway", "bikeway", "bridleway", "corridor", "platform", "elevator", "via_ferrata"}
    | {"busway", "bus_guideway", "bus_stop", "raceway", "escape", "emergency_bay", "trail"}
    | {"rail", "railway", "subway", "tram", "light_rail", "aeroway", "shared_use_path"}
)


class Usual(NamedTuple):
    speed: float  # km/h
    lane_capacity: float  # PCE an hour
    lanes: float = 1  # in each direction


# Round figures, and ours. The import page lists them.
USUAL = {
    "motorway": Usual(110, 2000, 2),
    "trunk": Usual(85, 1800),
    "primary": Usual(70, 1500),
    "secondary": Usual(60, 1200),
    "tertiary": Usual(50, 1000),
    "unclassified": Usual(40, 800),
    "road": Usual(40, 800),
    "residential": Usual(30, 600),
    "service": Usual(20, 400),
    "track": Usual(20, 400),
    "living_street": Usual(10, 400),
    FERRY: Usual(20, np.nan),
}
_SLIP_ROAD_SPEED = 0.6  # of its road's
_UNKNOWN = Usual(np.nan, np.nan, np.nan)


def main_class(name: str) -> str:
    """The class of which this is a slip road or a grade."""
    return name.removesuffix("_link").partition("_grade")[0]


def usual(classes: np.ndarray, attribute: str) -> np.ndarray:
    """A field of `Usual` for each road, or NaN where its class is not OpenStreetMap's."""

    def value(name: str) -> float:
        own = USUAL.get(main_class(name), _UNKNOWN)
        if name.endswith("_link"):
            own = own._replace(speed=round(_SLIP_ROAD_SPEED * own.speed), lanes=1)
        return getattr(own, attribute)

    return mapped(classes, value, float)


def is_chosen(name: str, chosen: Collection[str]) -> bool:
    return name in chosen or main_class(name) in chosen or name == FERRY or "all" in chosen


def _lowest(name: str) -> str:
    """Of the classes of merged ways, the one that limits cars most."""
    return min(
        name.split(MERGED),
        key=lambda part: (
            part not in NOT_FOR_CARS | NOT_BUILT,
            USUAL.get(main_class(part), Usual(np.inf, 0)).speed,
        ),
    )


def read_classes(raw: RawLinks, column: str | None) -> np.ndarray:
    """Each road's class in lower case, or ""."""
    if column and raw.find(column) is None:
        raise InputError(
            f"The lines have no column '{column}'. They have: {listing(raw.table.columns, 40)}."
        )
    classes = np.full(len(raw), "", object)
    for name in [column] if column else (*_COLUMNS, *_OTHER_COLUMNS):
        if (classes == "").all() and (words := raw.words(name)) is not None:
            classes = mapped(words, _lowest, object)
    if (route := raw.peek("route")) is not None:
        classes[np.isin(route, (FERRY, "shuttle_train")) & (classes == "")] = FERRY
    if len(raw) and (classes == "").all():
        note(
            "The roads have no classes, so all are regular. --class-column names a column of them."
        )
    return classes
