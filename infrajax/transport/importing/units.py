"""Units of length, speed and time by their names, and coordinates as degrees."""

import re
from typing import Any

import numpy as np

from infrajax.errors import InputError

KM_IN = {"km": 1.0, "m": 1e-3, "mile": 1.609344, "ft": 0.3048e-3}
MINUTES_IN = {"minutes": 1.0, "hours": 60.0, "seconds": 1 / 60}
_LENGTHS = {"kilomet": "km", "km": "km", "mi": "mile", "f": "ft", "m": "m"}
_STRAY_DEGREES = 10.0  # beyond the area that a reference system is meant for


def unit_name(text: str | None) -> str | None:
    """A unit of length as a key of `KM_IN`, or None."""
    text = (text or "").strip().casefold()
    return next((unit for start, unit in _LENGTHS.items() if text.startswith(start)), None)


def time_unit_name(text: str | None) -> str | None:
    """A unit of time as a key of `MINUTES_IN`, or None."""
    text = (text or "").strip().casefold()
    patterns = {"minutes": r"min(ute)?s?", "hours": r"h(ou)?r?s?", "seconds": r"s(ec(ond)?s?)?"}
    return next((unit for unit, words in patterns.items() if re.fullmatch(words, text)), None)


def kmh_in(unit: str, label: str) -> float:
    """A unit of speed, such as mph, km/hr or "meters per second", in km/h."""
    # Only hours may follow with no "per", or "miles" would be miles a second.
    pattern = r"([a-z]+?)\s*(?:/|per|p|(?=h))\s*(h|hr|hour|s|sec|second|min|minute)"
    if (parts := re.fullmatch(pattern, unit.strip().casefold())) is not None:
        minutes = MINUTES_IN[time_unit_name(parts[2]) or "hours"]
        short = {"k": "km", "m": "mile" if minutes == 60 else "m"}
        if (length := short.get(parts[1]) or unit_name(parts[1])) is not None:
            return KM_IN[length] * 60 / minutes
    raise InputError(f"{label}: the unit of speed, {unit!r}, is not known. Give mph, kph or m/s.")


def like_degrees(xy: np.ndarray) -> bool:
    return bool((np.abs(xy) <= (360, 90)).all())


def in_degrees(xy: np.ndarray, crs: Any, label: str, assume: bool = False) -> np.ndarray:
    """Longitudes from −180 to 180, and latitudes. With `assume`, no `crs` means WGS 84."""
    if not np.isfinite(xy).all():
        raise InputError(f"{label}: some coordinates are missing. Give every point a place.")
    geographic = like_degrees(xy)
    remedy = "Give the right one with --crs, such as --crs EPSG:32737, or EPSG:4326 for degrees."
    if crs is None and not (assume and geographic):
        unlike = ", and its coordinates are not longitude and latitude" * (not geographic)
        raise InputError(f"{label} names no reference system{unlike}. {remedy}")
    if crs is not None and crs != "EPSG:4326" and len(xy):
        xy = _transformed(xy, crs, geographic, f"{label}: the coordinates contradict", remedy)
    elif not geographic:
        raise InputError(
            f"{label}: the coordinates are not degrees, as WGS 84 would need. {remedy}"
        )
    return np.column_stack([np.where(xy[:, 0] >= 180, xy[:, 0] - 360, xy[:, 0]), xy[:, 1]])


def _transformed(xy: np.ndarray, crs: Any, geographic: bool, fault: str, remedy: str) -> np.ndarray:
    import pyproj

    try:
        system = pyproj.CRS.from_user_input(int(crs) if str(crs).isdecimal() else crs)
        transformer = pyproj.Transformer.from_crs(system, 4326, always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(f"The reference system {str(crs)[:60]!r} is not known. {remedy}") from None
    degrees = np.column_stack(transformer.transform(*xy.T))
    fits = geographic == system.is_geographic and np.isfinite(degrees).all()
    if fits and (area := system.area_of_use) is not None:
        (lon, lat), width = degrees[len(degrees) // 2], (area.east - area.west) % 360 or 360
        fits = area.south - _STRAY_DEGREES < lat < area.north + _STRAY_DEGREES
        fits &= (lon - area.west + _STRAY_DEGREES) % 360 < width + 2 * _STRAY_DEGREES
    if not fits:
        first = f"({xy[0, 0]:,.6g}, {xy[0, 1]:,.6g})"
        raise InputError(
            f"{fault} its reference system, {system.name}: the first is {first}. {remedy}"
        )
    return degrees
