"""Whether a case has vehicles, and the settings that they then need."""

import math
import re
from collections.abc import Callable

import numpy as np

from infrajax.data import Table
from infrajax.errors import DataWarning, InputError, check_name, listing
from infrajax.messages import note, recording, warn
from infrajax.transport.inputs.attributes import ATTRIBUTES
from infrajax.transport.inputs.cities import Columns
from infrajax.transport.inputs.links import read_attributes
from infrajax.transport.inputs.settings import (
    ALIASES,
    BY_TYPE,
    BY_VEHICLE,
    ROAD_COST,
    SPEED,
    Settings,
)
from infrajax.transport.model.roads.link_costs import CAR, TRUCK

_USUAL = {"delay_scale": 0.15, "delay_power": 4, "periods_per_year": 365, "relative_gap": 1e-8}
_SPEEDS = {"speed.regular": 60.0, "speed.expressway": 100.0}
US_VALUES = "US dollars, from Minnesota's standard values of 2017"
_DOLLARS = {"km_cost.car": 0.16, "km_cost.truck": 0.5, "hour_cost.car": 25, "hour_cost.truck": 30}
_IN_MONEY = {
    "size.car": 1,
    "size.truck": 2,
    "top_speed.truck": 90,
    "co2.car": 0.2,
    "co2.truck": 0.9,
    "value_per_truck": 30_000,
    "trade_decay": 1.3,
    "trip_rate": 0.04,
    "trip_decay": 3.5,
    "local_power.car": 0.5,
    "local_power.truck": 0.2,
    "death_rate.expressway": 5,
    "carbon_price": 0,
    "life_value": 0,
    "money_unit": 1,
}
_OF_MONEY = ("trip_rate", "trade_decay", "carbon_price", "life_value", *BY_TYPE[2:], *BY_VEHICLE)
_MULTIPLES = {"thousand": "1e3", "million": "1e6", "billion": "1e9"}
_DOLLAR = re.compile(r"(?i)^(?!.*\b(canad|austral|zealand|singap|hong|taiwan)).*(dollar|usd|\$)")


def stated_multiple(settings: Settings) -> str | None:
    """The money_unit that the label of money implies, if the case gives none."""
    if settings.chosen("money_unit") is not None:
        return None
    return next((x for word, x in _MULTIPLES.items() if word in settings.money.casefold()), None)


def _only_other_traffic(links: Table, settings: Settings) -> bool:
    """Whether `other_traffic` has an effect. Columns that do not fit may mean something else."""
    column = Columns(settings.columns_of("links"))
    fills = column.has(links, "capacity")
    if not column.has(links, "other_traffic"):
        if fills:
            note("The capacities have no effect without trips, total_trips or value_per_truck.")
        return False
    if not fills and "value_of_time" not in settings.values:
        note("other_traffic has no effect without capacities or a value_of_time.")
        return False
    try:
        with recording(private=True):
            read_attributes(links, column, [k for k, x in ATTRIBUTES.items() if not x.needs_money])
    except InputError as error:
        warn(DataWarning, f"The columns 'capacity' and 'other_traffic' are ignored. {error}")
        return False
    return True


def _with_money_defaults(settings: Settings) -> Settings:
    values = settings.values
    if multiple := stated_multiple(settings):
        raise InputError(
            f"Money is in '{settings.money}', but there is no money_unit, so vehicles' costs would "
            f"be taken in that unit too. Add money_unit = {multiple} to case.toml."
        )
    for old, new in ALIASES.items():
        if old in values and values.get(new, values[old]) != values[old]:
            raise InputError(f"{old} and {new} are one setting, with two values. Keep one.")
        if old in values:
            settings = settings.with_values({new: values[old]}, settings.sources[old]).without(old)
    if unused := [
        x
        for x in ("route_elasticity", "trip_sharpness")
        if (settings.chosen(x) or math.inf) < math.inf
    ]:
        note(
            f"With costs in money all take their cheapest routes, so {listing(unused)} is not used."
        )
    settings = settings.without("trip_sharpness")
    settings = settings.with_values({"route_elasticity": math.inf}, "costs are in money")
    for name in {x for family in BY_VEHICLE for x in settings.members(family)} - {CAR, TRUCK}:
        if lacking := [f"{x}.{name}" for x in BY_VEHICLE[:2] if f"{x}.{name}" not in values]:
            raise InputError(
                f"The vehicle '{name}' has no {listing(lacking)}. Give each vehicle its km_cost "
                "and hour_cost in case.toml. Those of a 'car' and a 'truck' have defaults."
            )
    dollars = {name: value for name, value in _DOLLARS.items() if name not in settings.values}
    currency = re.sub(rf"(?i)\b({'|'.join(_MULTIPLES)})s?\b|\bof\b", "", settings.money).strip()
    if dollars and currency and not _DOLLAR.search(currency):
        warn(
            DataWarning,
            f"Money is in '{settings.money}', but {listing(dollars)} have their defaults, in US "
            "dollars. Give them in case.toml in your currency, and value_per_truck too.",
        )
    settings = settings.with_values(dollars, US_VALUES)
    # A road type needs only a speed. The paper's gain takes it for a regular road.
    regular = values[ROAD_COST + "regular"]
    settings = settings.with_defaults({ROAD_COST + x: regular for x in settings.members("speed")})
    settings = settings.with_defaults(_IN_MONEY)
    levels = {"local_cars": 0, "local_trucks": 0, "death_rate": 10}
    usual: dict[str, float] = {
        f"{stem}.{x}": value for stem, value in levels.items() for x in settings.road_types
    }
    for name in settings.count_columns:
        usual |= {f"size.{name}": 1, f"co2.{name}": settings.values["co2.car"]}
    return settings.with_defaults(usual)


def with_usual_traffic(settings: Settings) -> Settings:
    return settings.with_defaults(_USUAL | _SPEEDS | {"money_unit": 1})


def with_vehicles(settings: Settings, has_trips: bool, links: Table) -> tuple[Settings, list[str]]:
    """The settings with defaults, and the links' attributes to read: none without vehicles."""
    values = settings.values
    if has_trips and "total_trips" in values:
        raise InputError("There is a table of trips, and total_trips asks for another. Drop one.")
    has_cars = has_trips or "total_trips" in values
    settings = settings.with_defaults({"trip_decay": 2} if "total_trips" in values else {})
    if settings.in_money:
        settings = _with_money_defaults(settings)
    elif unused := [name for name in values if name.partition(".")[0] in _OF_MONEY]:
        note(f'{listing(unused, 4)}: these count only with costs = "money", and have no effect.')
        settings = settings.without(*unused)
    if not (
        settings.in_money
        or has_cars
        or "value_per_truck" in values
        or _only_other_traffic(links, settings)
    ):
        return settings, []
    for family in BY_TYPE[1:]:
        for name in settings.members(family):
            check_name(f"road type of a {family}", name, settings.road_types)
    usual = {"truck_size": 2} if "value_per_truck" in values and not settings.in_money else {}
    read = [name for name, own in ATTRIBUTES.items() if settings.in_money or not own.needs_money]
    return with_usual_traffic(settings).with_defaults(usual), read


def check_speeds(
    settings: Settings, kinds: np.ndarray, names: Callable[[np.ndarray], list[str]], strict: bool
) -> Settings:
    """`kinds` are the types of the roads that have no time of their own, and `names` names some."""
    types = np.array(settings.road_types)
    lacking = np.array([SPEED + name not in settings.values for name in types])[kinds]
    if lacking.any() and strict:
        roads = dict.fromkeys(names(lacking))
        raise InputError(
            f"{listing(roads, 4)}: no usable time or speed. Give `minutes` or `speed`, or the "
            f"type's speed in case.toml, as speed.{types[kinds[lacking][0]]} = 50."
        )
    regular, used = settings.values[SPEED + "regular"], types[np.unique(kinds)]
    settings = settings.with_defaults({SPEED + name: regular for name in used})
    if len(used):
        usual = (f"{settings.values[SPEED + name]:g} km/h if {name}" for name in used)
        note(f"Roads with no minutes or speed of their own have {listing(usual)}.")
    return settings
