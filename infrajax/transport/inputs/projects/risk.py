"""The table `[risk]`: the least, likeliest and most of each uncertain input."""

import math
from numbers import Real
from typing import Any, NamedTuple

from infrajax.errors import InputError, check_name
from infrajax.transport.inputs.settings import ALIASES, Settings, is_setting

COST, TRAFFIC, DELAY = "cost", "traffic", "delay"
_LATEST = 100.0  # years late
_FIXED = ("costs", "relative_gap", "money_unit")


class Triangle(NamedTuple):
    least: float
    likeliest: float
    most: float


def _triangle(name: str, given: Any, where: str) -> Triangle:
    numbers = list(given) if isinstance(given, list | tuple) else [given]
    usable = all(isinstance(x, Real) and not isinstance(x, bool) for x in numbers)
    if len(numbers) != 3 or not usable or not all(map(math.isfinite, numbers)):
        raise InputError(
            f"{where}: the risk of '{name}' is {given!r}. Give the least, the likeliest and the "
            "most, as cost = [0.9, 1.0, 1.7]. A plain setting belongs above the line [risk]."
        )
    if not numbers[0] <= numbers[1] <= numbers[2]:
        raise InputError(
            f"{where}: the range of '{name}', {numbers}, is out of order. Give the least, the "
            f"likeliest and the most, as {sorted(numbers)}."
        )
    return Triangle(*map(float, numbers))


def _check_ends(name: str, ends: Triangle, where: str, settings: Settings) -> None:
    if name in (COST, TRAFFIC):
        if ends.least < 0 or ends.likeliest <= 0 or ends.likeliest > 10:
            raise InputError(
                f"{where}: the range of '{name}' is {list(ends)}. Give factors, of which 1 is the "
                "estimate: [0.9, 1.0, 1.7] runs from 10% under it to 70% over."
            )
    elif name == DELAY:
        if ends.least < 0 or ends.most > _LATEST:
            raise InputError(
                f"{where}: the range of 'delay' is {list(ends)}. Give the years by which the road "
                f"opens late, from 0 to {_LATEST:g}."
            )
    elif is_setting(name) and name not in settings.arrays() and name not in _FIXED:
        raise InputError(
            f"{where}: '{name}' plays no part in this case, so it cannot be drawn. Give it a value "
            "among the settings, or drop the row."
        )
    else:
        known = [COST, TRAFFIC, DELAY, *(x for x in settings.values if x not in _FIXED)]
        try:
            check_name("risk", name, known)
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        if math.isinf(settings.values[name]):
            raise InputError(f"{where}: '{name}' is infinite in this case. Drop the row.")
        for end in ends:
            settings.with_values({name: end}, f"{where}, under [risk]")


def read_risk(settings: Settings) -> dict[str, Triangle]:
    """The ranges that the user gave, checked against the case's own settings."""
    ranges = {}
    for name, (given, where) in settings.risk.items():
        name = ALIASES.get(name, name) if settings.in_money else name
        ranges[name] = _triangle(name, given, where)
        _check_ends(name, ranges[name], where, settings)
    return ranges
