"""Parameters and column names from the defaults, `case.toml` and the user's overrides."""

import dataclasses
import math
import re
import tomllib
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from infrajax.data.formats.encodings import to_utf8
from infrajax.errors import InputError, check_name
from infrajax.options import WORDS
from infrajax.transport.inputs.attributes import ATTRIBUTES
from infrajax.transport.model.parameters import DEFAULT_ROAD_COSTS, Parameters, Values
from infrajax.transport.model.roads.link_costs import CAR, TRUCK, CostModel, PaperCosts
from infrajax.transport.model.roads.money_costs import MoneyCosts

ROAD_COST, SPEED = "road_cost.", "speed."
PAPER = "Fan, Lu and Luo (2021), for China"
OVERRIDE = "set for this run"

LINK_COLUMNS = ("from", "to", "km", "type", "oneway", "extra_cost")
ROAD_COLUMNS = (*LINK_COLUMNS, *ATTRIBUTES, "surface")
COUNT_COLUMNS = ("vehicles", "trucks")
COST_MODELS: dict[str, type[CostModel]] = {"paper": PaperCosts, "money": MoneyCosts}
# Settings with a value for each road type, as speed.regular, or for each vehicle, as km_cost.car.
BY_TYPE = ("road_cost", "speed", "local_cars", "local_trucks", "death_rate")
BY_VEHICLE = ("km_cost", "hour_cost", "size", "top_speed", "co2", "local_power")
ALIASES = {"value_of_time": "hour_cost.car", "truck_size": "size.truck"}  # with costs in money
BY_COUNTRY = ("gdp", "trade_share")
YEARS = ("construction_years", "operating_years")
TERMS = dict(zip(YEARS, (3, 25), strict=True)) | {"growth": 0, "maintenance": 0.02, "residual": 0}
TERMS |= {"start_year": 0, "cost_factor": 1}
PROJECT_COLUMNS = (
    *("project", "action", *ROAD_COLUMNS, *COUNT_COLUMNS),
    *("via", "cost", "cost_per_km", "terrain", "other_gain", "alternative", "cost_share"),
    *TERMS,
)
_CUSTOMS_COLUMNS = (
    *("year", "from", "port", "value", "product", "destination", "group"),
    *("quantity", "price", "weight", "weight_to_value"),
)
_COLUMNS = {
    "cities": (
        *("id", "lon", "lat", "population", "name", "gdp", "major", "through"),
        *("port", "port_wait", "port_fare"),
    ),
    "trips": ("from", "to", "trips", "vehicle", "pce"),
    "observed_traffic": ("from", "to", "lon", "lat", "road", *COUNT_COLUMNS),
    "links": (*ROAD_COLUMNS, "year"),
    "projects": PROJECT_COLUMNS,
    "candidates": PROJECT_COLUMNS,
    "spending": ("project", "year", "with", "without"),
    "sectors": (
        *("sector", "tradable", "output", "final_demand", "exports", "imports"),
        "weight_to_value",
    ),
    "city_sectors": ("id", "sector", "value"),
    "exports": _CUSTOMS_COLUMNS,
    "prices": _CUSTOMS_COLUMNS,
}
# The open interval that each setting lies in. Those in `_MAY_BE_ZERO` may equal its lower end.
_RANGES = {
    "route_elasticity": (1, math.inf),
    "port_elasticity": (0, math.inf),
    "mode_elasticity": (1, math.inf),
    "other_mode_cost": (0, math.inf),
    "substitution": (1, math.inf),
    "weight_elasticity": (0, math.inf),
    "reference_weight": (0, math.inf),
    "land_share": (0, 1),
    "migration_elasticity": (0, math.inf),
    "scale_elasticity": (0, 1),
    "discount_rate": (-1, 1),
    "depreciation": (0, 1),
    "gdp": (0, math.inf),
    "foreign_gdp": (0, math.inf),
    "trade_share": (0, 1),
    "border_effect": (0, math.inf),
    "mean_distance": (0, math.inf),
    "road_share": (0, 1),
    "tradable_share": (0, 1),
    "freight_bill": (0, 1),
    "growth": (-1, 1),
    "maintenance": (0, 1),
    "residual": (-100, 1),
    "start_year": (0, 100),
    "cost_factor": (0, math.inf),
    **dict.fromkeys(YEARS, (0, 200)),
    "delay_power": (0, math.inf),
    "relative_gap": (0, 1),
    **dict.fromkeys(
        (
            *("delay_scale", "periods_per_year", "value_of_time", "money_unit", "value_per_truck"),
            *("truck_size", "trip_sharpness", "trip_elasticity", "total_trips", "trip_decay"),
            *(
                "trip_rate",
                "trade_decay",
                "carbon_price",
                "life_value",
                "stranded_cost",
                "car_km",
                "truck_km",
            ),
        ),
        (0, math.inf),
    ),
}
_MAY_BE_ZERO = {"weight_elasticity", "migration_elasticity", "scale_elasticity"}
_MAY_BE_ZERO |= {"other_mode_cost", "depreciation", "maintenance", "start_year"}
_MAY_BE_ZERO |= {"delay_scale", "delay_power", "truck_size", "trip_elasticity", "trip_decay"}
_MAY_BE_ZERO |= {"trip_rate", "trade_decay", "carbon_price", "life_value", "km_cost", "co2", "size"}
_MAY_BE_ZERO |= {"local_cars", "local_trucks", "local_power", "death_rate", "border_effect"}
# These enter only the sums of money, so that changing one solves and compiles nothing.
FINANCIAL = ("discount_rate", "depreciation", *TERMS)
# The value at which each of these switches its part of the model off.
_OFF = {
    "migration_elasticity": math.inf,
    "scale_elasticity": 0,
    "trip_sharpness": math.inf,
    "trip_elasticity": 0,
}
_MAY_BE_INFINITE = {"route_elasticity", "migration_elasticity", "trip_sharpness"}


@dataclass(frozen=True)
class Settings:
    """Numbers by name, where each came from, and the user's own column names."""

    values: dict[str, float]
    sources: dict[str, str]
    columns: dict[str, dict[str, str]]
    money: str = ""  # the unit, for labels
    road_classes: dict[str, str] = dataclasses.field(default_factory=dict)  # the type of each
    about: str = ""  # the data's sources and limits, for readers of the results
    costs: str = "paper"  # or "money"
    borders: str = ""  # the towns' column of countries
    borrower: str = ""  # the country whose gains and costs alone count: `for` in case.toml
    title: str = ""  # of the case, for its reports
    risk: dict[str, tuple[Any, str]] = dataclasses.field(default_factory=dict)  # and where given

    @property
    def in_money(self) -> bool:
        return self.costs == "money"

    @property
    def cost_model(self) -> CostModel:
        return COST_MODELS[self.costs](tuple(self.road_types))

    @property
    def vehicles(self) -> tuple[str, ...]:
        """Those that have costs of their own."""
        return (
            tuple(dict.fromkeys([CAR, TRUCK, *self.members("km_cost")]))
            if self.in_money
            else (CAR,)
        )

    @property
    def count_columns(self) -> dict[str, tuple[str, ...]]:
        """The names that a count of each further vehicle may have."""
        return {x: (x, f"{x}s", f"{x}es") for x in self.vehicles if x not in (CAR, TRUCK)}

    def arrays(self) -> Values:
        """The values that have an effect, as the model takes them, in NumPy."""
        active = {k: x for k, x in self.values.items() if _OFF.get(k) != x}
        return {name: np.asarray(value) for name, value in active.items()}

    def members(self, family: str) -> list[str]:
        """The types or vehicles that have a value of a setting such as `speed`."""
        return [name.partition(".")[2] for name in self.values if name.startswith(f"{family}.")]

    @property
    def trade_shares(self) -> list[str]:
        """The names of the settings that give overseas trade."""
        return sorted(name for name in self.values if name.partition(".")[0] == "trade_share")

    @property
    def road_types(self) -> list[str]:
        return self.members("road_cost")

    @property
    def cheapest(self) -> bool:
        return self.values["route_elasticity"] == math.inf

    @property
    def sharpness(self) -> float:
        """How fast a log weight falls with a log cost: θ, or 1 on cheapest routes."""
        return 1.0 if self.cheapest else self.values["route_elasticity"]

    def chosen(self, name: str) -> float | None:
        """The value that the user gave a setting, if any."""
        return self.values[name] if self.sources.get(name) in ("case.toml", OVERRIDE) else None

    def known_columns(self, table: str) -> list[str]:
        """The user's names for all columns of this table that have a meaning."""
        return [self.columns_of(table).get(name, name) for name in _COLUMNS[table]]

    def columns_of(self, table: str) -> dict[str, str]:
        return self.columns.get(table, {})

    def with_values(self, values: Mapping[str, Any], source: str) -> "Settings":
        """These settings with other values, checked."""
        values = _flat(values)
        risk = {name: (given, source) for name, given in _take_risk(values).items()}
        costs = str(values.pop("costs", self.costs)).casefold()
        check_name("kind of costs", costs, COST_MODELS)
        borders, borrower = values.pop("borders", self.borders), values.pop("for", self.borrower)
        checked = dict(_checked(*item, self.values, source) for item in values.items())
        return dataclasses.replace(
            self,
            costs=costs,
            borders=str(borders),
            borrower=str(borrower),
            risk=self.risk | risk,
            values=self.values | checked,
            sources=self.sources | dict.fromkeys(checked, source),
        )

    def with_defaults(self, values: Mapping[str, float]) -> "Settings":
        """With these values for whatever has none."""
        return self.with_values(
            {k: x for k, x in values.items() if k not in self.values}, "assumed"
        )

    def without(self, *names: str) -> "Settings":
        values, sources = (
            {k: x for k, x in own.items() if k not in names} for own in (self.values, self.sources)
        )
        return dataclasses.replace(self, values=values, sources=sources)  # type: ignore[arg-type]


def _flat(values: Mapping[str, Any]) -> dict[str, Any]:
    flat = dict(values)
    for family in (*BY_TYPE, *BY_VEHICLE, *BY_COUNTRY):
        if isinstance(flat.get(family), Mapping):
            flat |= {f"{family}.{name}": value for name, value in flat.pop(family).items()}
    return flat


def _take_risk(values: dict[str, Any]) -> dict[str, Any]:
    """Remove and give the table `risk`, and any of its rows that are named as `risk.cost`."""
    if not isinstance(table := values.pop("risk", {}), Mapping):
        raise InputError("risk must be a table, as [risk] and then cost = [0.9, 1.0, 1.7].")
    rows = {k.removeprefix("risk."): values.pop(k) for k in list(values) if k.startswith("risk.")}
    return {name.casefold(): given for name, given in (_flat(table) | rows).items()}


def _line_of(name: str, lines: list[str]) -> str:
    """Where a row of [risk] stands, which tomllib does not say."""
    start = next((n for n, line in enumerate(lines) if re.match(r"\s*\[?\s*risk\b", line)), 0)
    key = re.compile(rf"(?i)\b{re.escape(name.rpartition('.')[2])}[\"']?\s*=")
    found = next((n for n, line in enumerate(lines[start:], start + 1) if key.search(line)), None)
    return "case.toml" if found is None else f"case.toml, line {found}"


def is_setting(name: str) -> bool:
    families = *BY_TYPE, *BY_VEHICLE, *BY_COUNTRY
    return name in (*_RANGES, *WORDS) or name.partition(".")[0] in families


def _checked(name: str, value: Any, known: Collection[str], source: str) -> tuple[str, float]:
    family, _, member = name.partition(".")
    if member and family in (*BY_TYPE, *BY_VEHICLE):
        name, (low, high) = name.casefold(), (0.0, math.inf)
    elif member and family in BY_COUNTRY:
        low, high = _RANGES[family]
    else:
        where = " in case.toml" * (source == "case.toml")
        examples = [f"{x}.regular" for x in BY_TYPE] + [f"{x}.car" for x in BY_VEHICLE]
        check_name(f"parameter{where}", name, dict.fromkeys([*known, *_RANGES, *examples, *WORDS]))
        low, high = _RANGES.get(name, (-math.inf, math.inf))  # one of a user's function
    if name in _MAY_BE_INFINITE and str(value).casefold() in ("inf", "infinity"):
        value = math.inf  # TOML's inf is easily put in quotes
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"'{name}' is {value!r} ({source}). Give a number, without quotes.")
    number = float(value)
    on_edge = (number == low and family in _MAY_BE_ZERO) or (
        number == math.inf and name in _MAY_BE_INFINITE
    )
    on_edge |= number == 1 and name in ("tradable_share", "residual")
    if name in YEARS and not (low < number < high and number.is_integer()):
        raise InputError(f"'{name}' is {number:g} ({source}). Give a whole number from 1 to 199.")
    if name == "start_year" and not (low <= number < high and number.is_integer()):
        raise InputError(
            f"'{name}' is {number:g} ({source}). Give the whole years from today until building "
            "starts, from 0 to 99, and not a calendar year."
        )
    if not (low < number < high or on_edge):
        start = f"of {low:g} or more" if family in _MAY_BE_ZERO else f"above {low:g}"
        end = " and below 1: a fraction, not per cent" * (high == 1)
        raise InputError(f"'{name}' is {number:g} ({source}). Give a number {start}{end}.")
    return name, number


def _defaults() -> Settings:
    paper = {field.name: field.default for field in dataclasses.fields(Parameters)}
    values: dict[str, Any] = {ROAD_COST + name: cost for name, cost in DEFAULT_ROAD_COSTS.items()}
    values |= {name: value for name, value in paper.items() if isinstance(value, float)}
    values |= {"discount_rate": 0.1, "depreciation": 0.1}
    del values["reference_weight"]  # it depends on the sectors
    settings = Settings(values, dict.fromkeys(values, PAPER) | {"land_share": "assumed"}, {})
    return settings.with_defaults(TERMS)


def _column_names(given: Any) -> dict[str, dict[str, str]]:
    """Names for one table, as `links.km`, or for every table that has the column, as `km`."""
    if not isinstance(given, Mapping):
        raise InputError("'columns' must pair our column names with yours, as km = \"length\".")
    columns: dict[str, dict[str, str]] = {table: {} for table in _COLUMNS}
    everywhere = dict.fromkeys(name for names in _COLUMNS.values() for name in names)
    for key, value in sorted(given.items(), key=lambda item: isinstance(item[1], Mapping)):
        if isinstance(value, Mapping):
            check_name("table under columns", key, _COLUMNS)
            for name, theirs in value.items():
                check_name(f"column of {key}", name, _COLUMNS[key])
                columns[key][name] = str(theirs)
        else:
            check_name("column", key, everywhere)
            for table in (table for table, names in _COLUMNS.items() if key in names):
                columns[table][key] = str(value)
    columns["candidates"] = columns["projects"] | columns["candidates"]
    return columns


def _road_classes(given: Any) -> dict[str, str]:
    if not isinstance(given, Mapping) or not all(isinstance(x, str) for x in given.values()):
        raise InputError(
            'road_classes in case.toml must give each class a type, as trunk = "regular". A '
            "setting belongs above the line [road_classes]."
        )
    return {name.casefold(): kind.casefold() for name, kind in given.items()}


def _read_toml(folder: Path | None) -> tuple[dict[str, Any], list[str]]:
    """Its content and its lines."""
    paths = [] if folder is None else sorted(folder.glob("[cC][aA][sS][eE].[tT][oO][mM][lL]"))
    if not paths:
        return {}, []
    try:
        text = bytes(to_utf8(paths[0].read_bytes(), "case.toml", None)).decode("utf-8-sig")
        content = tomllib.loads("\n".join(text.splitlines()))
    except OSError as error:
        raise InputError(f"Cannot open {paths[0]}: {error.strerror}.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"case.toml cannot be read: {error}. Write one `name = number` a line, with a decimal "
            "point and no thousands separators."
        ) from None
    if isinstance(content.get("parameters"), Mapping):
        content = _flat(content.pop("parameters")) | content
    return content, text.splitlines()


def read_settings(
    folder: Path | None,
    overrides: Mapping[str, Any] | None = None,
    columns: Mapping[str, Any] | None = None,
) -> Settings:
    """The defaults, then the folder's `case.toml`, then the overrides."""
    content, lines = _read_toml(folder)
    names, given = _column_names(content.pop("columns", {})), _column_names(columns or {})
    settings = dataclasses.replace(
        _defaults(),
        columns={table: names[table] | given[table] for table in _COLUMNS},
        money=str(content.pop("money", "")),
        about=" ".join(str(content.pop("about", "")).split()),
        title=" ".join(str(content.pop("title", folder.resolve().name if folder else "")).split()),
        risk={name: (x, _line_of(name, lines)) for name, x in _take_risk(content).items()},
        road_classes=_road_classes(content.pop("road_classes", {})),
    )
    return settings.with_values(content, "case.toml").with_values(overrides or {}, OVERRIDE)
