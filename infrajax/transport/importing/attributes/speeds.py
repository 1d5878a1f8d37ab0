"""Free-flow speeds and times, with their units checked against physics."""

import re

import numpy as np

from infrajax.errors import DataWarning
from infrajax.messages import note, warn
from infrajax.transport.importing.attributes.columns import BothWays, RawLinks, positive, typical
from infrajax.transport.importing.layers import Conventions
from infrajax.transport.importing.units import KM_IN, MINUTES_IN, kmh_in

_MPH = KM_IN["mile"]
_NAMED_SPEEDS = {
    ("vdf_free_speed_mph", "free_speed_mph", "speed_mph", "mph"): _MPH,
    ("free_speed_kph", "speed_kph", "speed_kmh", "kph", "kmh"): 1.0,
}
_SPEEDS = ("free_speed", "free_flow_speed", "ff_speed", "ffs", "speed")
_LIMITS = ("speed_limit", "posted_speed")
_NAMED_TIMES = {
    ("minutes", "vdf_fftt", "time_min", "fftt_min"): "minutes",
    ("seconds", "time_s", "time_sec"): "seconds",
}
_TIMES = ("free_flow_time", "fftt", "fft", "ff_time", "travel_time", "drive_time", "time")
_SLOWEST, _FASTEST = 5.0, 200.0  # km/h, of a typical link

# The legal limits that OpenStreetMap writes as a country and a zone, as RU:rural.
_ZONES = {"urban": 50.0, "rural": 90, "trunk": 110, "motorway": 130, "living_street": 20, "walk": 6}
_ZONES |= {"none": 130, "nsl_single": 60 * _MPH, "nsl_dual": 70 * _MPH, "nsl_restricted": 30 * _MPH}
_ZONES |= dict.fromkeys(("ru:urban", "by:urban", "za:urban"), 60)
_ZONES |= dict.fromkeys(("de:rural", "at:rural", "at:trunk", "ro:trunk", "za:rural"), 100)
_ZONES |= dict.fromkeys(("fr:rural", "ch:rural", "nl:rural", "dk:rural", "no:rural"), 80)
_ZONES |= {"ru:motorway": 110, "ch:motorway": 120, "es:motorway": 120, "de:living_street": 7}
_ZONES |= dict.fromkeys(("gb:motorway", "uk:motorway"), 70 * _MPH)


def _limit(text: str, bare: float) -> float:
    """A value of `maxspeed` in km/h: the lowest of several, or NaN. A bare number is in `bare`."""
    limits = []
    for part in re.split(r"\s*[;|]\s*", text):
        if found := re.fullmatch(r"(\d+(?:[.,]\d+)?) ?(mph|knots|km/?h|kph|kmph)?", part):
            unit = {None: bare, "mph": _MPH, "knots": 1.852}.get(found[2], 1.0)
            limits.append(float(found[1].replace(",", ".")) * unit)
        elif found := re.fullmatch(r"(\w\w)[\w-]*:zone:?(\d+)", part):
            limits.append(float(found[2]) * (_MPH if found[1] in ("gb", "uk") else 1))
        else:
            limits.append(_ZONES.get(part, _ZONES.get(part.rpartition(":")[2], np.nan)))
    return min((limit for limit in limits if limit > 0), default=np.nan)


def _duration(text: str) -> float:
    """OpenStreetMap's minutes, hh:mm, hh:mm:ss or ISO 8601, in minutes."""
    if found := re.fullmatch(r"p(?:(\d+)d)?t?(?:(\d+)h)?(?:(\d+)m)?(?:(\d+)s)?", text):
        return float(np.dot([int(part or 0) for part in found.groups()], (1440, 60, 1, 1 / 60)))
    parts = [float(part) for part in re.sub(r" ?min(ute)?s?$", "", text).split(":")]
    return parts[0] if len(parts) == 1 else float(np.dot(parts, (60, 1, 1 / 60)[: len(parts)]))


def read_speeds(
    raw: RawLinks, conventions: Conventions, length_unit: str | None, given: str | None
) -> BothWays:
    """In km/h. With no stated unit, miles and feet go with mph, and metres and km with km/h."""
    speeds = BothWays.same(np.full(len(raw), np.nan))
    for names, kmh in _NAMED_SPEEDS.items():
        speeds = speeds.filled(raw.both_ways(*names).each(positive).times(kmh))
    own = raw.both_ways(*_SPEEDS).each(positive).filled(raw.both_ways(*_LIMITS).each(positive))
    unit = given or conventions.speed_unit
    if unit is None:
        unit = "mph" if length_unit in ("mile", "ft") else "km/h"
        if (np.isnan(speeds.forward) & (own.forward > 0)).any():
            note(
                f"{raw.label}: speeds have no stated unit, and were read in {unit}. --speed-unit "
                "gives another."
            )
    speeds = speeds.filled(own.times(kmh_in(unit, raw.label)))
    bare, written = 1.0 if given is None else kmh_in(given, raw.label), raw.peek("maxspeed")
    limits = raw.both_ways("maxspeed", parse=lambda text: _limit(text, bare))
    speeds = speeds.filled(limits)
    if written is not None and (unread := (written != "") & np.isnan(speeds.forward)).any():
        note(
            f"{raw.label}: a maxspeed that is no speed, such as {written[unread][0]!r}, was "
            f"taken as blank ({unread.sum():,} of the roads)."
        )
    return speeds


def _time_unit(raw: RawLinks, implied: float, stated_speed: float, sure_of_km: bool) -> str:
    """The unit of a column that names none. `implied` is its typical speed if that is minutes."""
    units = ("minutes", "hours", "seconds")[: 2 + sure_of_km]
    speeds = {unit: implied / MINUTES_IN[unit] for unit in units}
    low, high = (
        (_SLOWEST, _FASTEST) if np.isnan(stated_speed) else stated_speed * np.array([0.2, 3])
    )
    unit = next((unit for unit in units if low <= speeds[unit] <= high), "minutes")
    if unit != "minutes":
        warn(
            DataWarning,
            f"{raw.label}: as minutes, the free-flow times imply a typical speed of "
            f"{_shown(implied)} km/h, so they were read as {unit} ({speeds[unit]:.0f} km/h). "
            "--time-unit and --length-unit overrule that.",
        )
    return unit


def _shown(speed: float) -> str:
    return f"{speed:,.0f}" if speed >= 10 else f"{speed:.2g}"


def _implied(km: np.ndarray, minutes: np.ndarray) -> float:
    with np.errstate(all="ignore"):
        return typical(60 * km / minutes)


def _timed(times: BothWays) -> BothWays:
    """A column of nothing but zeros was never filled in."""
    return (
        times if any((side != 0)[~np.isnan(side)].any() for side in times) else times.times(np.nan)
    )


def read_minutes(
    raw: RawLinks,
    km: np.ndarray,
    speeds: BothWays,
    stated: str | None,
    given: str | None,
    sure_of_km: bool,
) -> BothWays:
    """Free-flow times, which may be 0. One that is negative or infinite closes its direction."""
    minutes = BothWays.same(np.full(len(raw), np.nan))
    for names, named in _NAMED_TIMES.items():
        minutes = minutes.filled(_timed(raw.both_ways(*names)).times(MINUTES_IN[given or named]))
    if (times := _timed(raw.both_ways(*_TIMES))).given():
        implied = _implied(km, times.forward)
        unit = given or stated or _time_unit(raw, implied, typical(speeds.forward), sure_of_km)
        minutes = minutes.filled(times.times(MINUTES_IN[unit]))
    return minutes.filled(BothWays.same(positive(raw.numbers("duration", parse=_duration))))


def read_intervals(raw: RawLinks) -> np.ndarray:
    """The minutes between a ferry's departures."""
    return positive(raw.numbers("interval", parse=_duration))


def check_speeds(label: str, km: np.ndarray, speeds: np.ndarray, minutes: np.ndarray) -> None:
    """Warn if the typical link is faster or slower than cars go."""
    by_time, stated = _implied(km, minutes), typical(speeds[np.isnan(minutes)])
    for speed, what, options in (
        (by_time, "lengths and times imply", "--time-unit and --length-unit"),
        (stated, "links have", "--speed-unit"),
    ):
        if speed < _SLOWEST or speed > _FASTEST:
            warn(
                DataWarning,
                f"{label}: the {what} a typical speed of {_shown(speed)} km/h. They were kept as "
                f"they are. Check {options}.",
            )
