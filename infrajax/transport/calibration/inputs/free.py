"""Which parameters are fitted, and where they start."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from infrajax.errors import InputError, check_name, listing
from infrajax.transport.calibration.inputs.evidence import FLOWS, KINDS, Evidence
from infrajax.transport.inputs.case import Case
from infrajax.transport.inputs.factors import FACTORS, factor_labels
from infrajax.transport.model.matching import TARGETS
from infrajax.transport.model.traffic.local import LEVELS

_OF_CARS = ("trip_rate", "total_trips", "trip_decay", "local_cars", "local_power.car", "town_trips")
_OF_TRUCKS = ("value_per_truck", "local_trucks", "local_power.truck")
_IN_MONEY = (*_OF_CARS[:-1], *_OF_TRUCKS, "trade_decay", "border_effect")
_OF_THE_PAPER = ("total_trips", "trip_decay", "value_per_truck", "road_cost", "other_mode_cost")
# On empty roads these move no route.
_KEEP_ROUTES = (
    *(*_OF_CARS, *_OF_TRUCKS[1:], "trade_decay", "town_goods", "substitution", "land_share"),
    *(
        "other_mode_cost",
        "reference_weight",
        "tradable_share",
        "mode_elasticity",
        "port_elasticity",
    ),
    *(
        "weight_elasticity",
        "migration_elasticity",
        "scale_elasticity",
        "border_effect",
        "trade_share",
    ),
)
_LOCAL_SHARE = 0.7  # of the counts, as a first guess


class Free(NamedTuple):
    settings: list[str]
    factors: list[str]

    def keep_routes(self, case: Case) -> bool:
        """Whether the empty roads' routes are the same at any values."""
        moves = {"value_per_truck"} if case.host.arcs.extra_cost.any() else set()
        stay = (*_KEEP_ROUTES, *{"value_per_truck"} - moves)
        return all(among(name, stay) for name in (*self.settings, *self.factors))


def among(name: str, families: Collection[str]) -> bool:
    return name in families or name.partition(".")[0] in families


def _bears(name: str, case: Case, evidence: Evidence) -> bool:
    """Whether any evidence could move with this parameter. The Jacobian decides in the end."""
    cars = evidence.has("cars", "vehicles", "car_km")
    trucks = evidence.has("trucks", "vehicles", "truck_km")
    stem, _, kind = name.partition(".")
    if stem in LEVELS.values() and not evidence.sums.totals:
        counted = evidence.table["kind"].isin(
            ["vehicles", "cars" if stem == "local_cars" else "trucks"]
        )
        return bool(evidence.counts) and bool((evidence.table["type"][counted] == kind).any())
    if case.is_congested:
        return True
    if among(name, _OF_CARS):
        return cars
    return trucks if among(name, _OF_TRUCKS) else cars or trucks or evidence.has(FLOWS)


def _by_default(case: Case, evidence: Evidence, possible: list[str]) -> list[str]:
    if not evidence.has(*KINDS, FLOWS):  # each total has a parameter of its own
        own = {"car_km": ("trip_rate", "total_trips"), "truck_km": ("value_per_truck",)}
        return [name for total in evidence.sums.totals for name in own[total] if name in possible]
    usual = (
        _IN_MONEY if case.settings.in_money else _OF_THE_PAPER[: 5 if evidence.has(FLOWS) else 3]
    )
    return [name for name in possible if among(name, usual) and _bears(name, case, evidence)]


def choose_free(
    case: Case, evidence: Evidence, asked: Collection[str], possible: list[str]
) -> Free:
    """`asked` may name families, as `local_cars`, and `default`, which factors alone imply."""
    moved = {TARGETS[name]: name for name in TARGETS if name in case.settings.values}
    possible = [name for name in possible if name not in TARGETS]
    if case.host.trips is not None and case.host.trips.population is None:
        possible = [
            x
            for x in possible
            if x != "trip_rate" and (x != "trip_decay" or "total_trips" in possible)
        ]
    factors = [name for name in FACTORS if name in asked]
    names = [name for name in asked if name not in FACTORS] or ["default"]
    families = {name.partition(".")[0] for name in possible}
    chosen: list[str] = []
    for name in names:
        if name in moved:
            raise InputError(f"'{name}' is set by the target {moved[name]}. Drop one of the two.")
        valid = [*dict.fromkeys([*possible, *sorted(families)]), *FACTORS, "default"]
        check_name("parameter to calibrate (it needs a first value)", name, valid)
        own = [x for x in possible if among(x, [name])]
        borne = [x for x in own if _bears(x, case, evidence)]
        if name != "default" and not borne:
            refuse_unmoved([name])
        chosen += _by_default(case, evidence, possible) if name == "default" else borne
    for name in factors:
        if not len(factor_labels(case, name)) or not _bears(name, case, evidence):
            refuse_unmoved([name])
    if not chosen and not moved:
        raise InputError(
            "None of the usual parameters bears on this evidence. Name some with --free."
        )
    return Free(list(dict.fromkeys(chosen)), factors)


def refuse_unmoved(names: list[str]) -> None:
    raise InputError(
        f"No evidence bears on {listing(names)}. Leave it out of --free, or add counts or flows "
        "that it moves."
    )


def starting_values(case: Case, evidence: Evidence, names: list[str]) -> np.ndarray:
    """The case's own. A local level of 0 starts from the counts on its type of road."""
    values, table = dict(case.settings.values), evidence.table
    for name in (name for name in names if values[name] <= 0):
        stem, _, kind = name.partition(".")
        if stem not in LEVELS.values():
            raise InputError(f"'{name}' starts at 0. Give it a first value above 0.")
        typical = _typical_count(table, kind, "cars" if stem == "local_cars" else "trucks")
        values[name] = max(_LOCAL_SHARE * typical * values["periods_per_year"] / 365, 1.0)
    return np.array([values[name] for name in names])


def _typical_count(table: pd.DataFrame, road_type: str, kind: str) -> float:
    rows = table[table.get("type", table["kind"]) == road_type]
    own, whole = (rows["observed"][rows["kind"] == x] for x in (kind, "vehicles"))
    if len(own):
        return float(own.median())
    return float(whole.median() * (0.85 if kind == "cars" else 0.15)) if len(whole) else 100.0
