"""Stated lengths in km, with their unit checked against the map."""

from typing import NamedTuple

import numpy as np

from infrajax.errors import DataWarning, InputError
from infrajax.messages import note, warn
from infrajax.transport.importing.attributes.columns import RawLinks, typical
from infrajax.transport.importing.layers import Layers
from infrajax.transport.importing.units import KM_IN

_NAMED = dict.fromkeys(("km", "length_km", "distance_km", "len_km", "kilometers"), "km")
_NAMED |= dict.fromkeys(("length_m", "distance_m", "meters", "metres"), "m")
_NAMED |= dict.fromkeys(("miles", "length_mi", "length_in_mile", "vdf_length_mi"), "mile")
_NAMED |= dict.fromkeys(("length_ft", "feet"), "ft")
_UNNAMED = ("length", "distance")
_LONGEST_TYPICAL_KM, _SHORTEST_TYPICAL_KM = 100.0, 0.005  # of a traffic model's links


class Lengths(NamedTuple):
    km: np.ndarray  # NaN where the line is to be measured
    unit: str | None = None  # that the source turned out to use
    schematic: bool = False  # whether its coordinates turned out to be no places


class _Fit:
    """How the stated lengths compare with the drawn ones."""

    def __init__(self, lengths: np.ndarray, drawn_km: np.ndarray) -> None:
        compared = (lengths > 0) & (drawn_km > 0)
        ratios = lengths[compared] / drawn_km[compared]
        self.ratio = typical(ratios)
        self.steady = bool(len(ratios)) and bool(
            np.divide(*np.quantile(ratios, (0.75, 0.25))) < 1.4
        )
        # A road is a little longer than its drawing, and far longer than a rough sketch.
        self.likely = min(KM_IN, key=lambda unit: abs(np.log(self.detour(unit) / 1.1)))

    def detour(self, unit: str) -> float:
        return self.ratio * KM_IN[unit]

    def closely(self, unit: str) -> bool:
        return 0.8 < self.detour(unit) < 1.6

    def loosely(self, unit: str) -> bool:
        return 0.8 < self.detour(unit) < 4


def _looks_schematic(layers: Layers) -> bool:
    """A sketch lies around the origin, which is open sea, or on a coarse grid."""
    places = layers.points[["lon", "lat"]].to_numpy(float)
    return bool((np.abs(places) < 3).all() or (places * 2 % 1 == 0).all())


def _column(raw: RawLinks) -> tuple[str | None, np.ndarray, str | None]:
    """The fullest column of lengths, and the unit in its name. One that names its unit wins."""
    found = [
        (name, raw.numbers(name), _NAMED.get(usual))
        for usual in (*_NAMED, *_UNNAMED)
        if (name := raw.find(usual)) is not None
    ]
    blank = None, np.full(len(raw), np.nan), None
    return max(found, key=lambda each: (each[1] > 0).sum(), default=blank)


def _guessed(lengths: np.ndarray, usual: str | None, about: str) -> str:
    """The unit where the map is no evidence: the format's, if links of that size are plausible."""
    size = typical(lengths)
    plausible = (
        unit
        for unit in (usual or "km", "km", "m")
        if not (
            size * KM_IN[unit] > _LONGEST_TYPICAL_KM or size * KM_IN[unit] < _SHORTEST_TYPICAL_KM
        )
    )
    unit = next(plausible, "m") if usual else "km" if not size > 1000 else "m"
    note(f"{about} has no stated unit, and was read in {unit}. --length-unit gives another.")
    return unit


def _resolved(
    lengths: np.ndarray, about: str, stated: str | None, given: bool, layers: Layers
) -> tuple[str | None, bool]:
    """The unit, or None to measure the lines instead; and whether the map is a mere sketch."""
    fit, conventions = _Fit(lengths, layers.drawn_km()), layers.conventions
    usual, may_be_sketch = conventions.usual_length_unit, conventions.traffic_model
    if np.isnan(fit.ratio):
        return stated or _guessed(lengths, usual, about), False
    if stated is not None and fit.loosely(stated):
        return stated, False
    sketch = may_be_sketch and _looks_schematic(layers)
    # A model's links may be drawn too roughly to tell metres from feet.
    believed = stated is not None or (usual is not None and fit.loosely(usual))
    trusted = fit.steady or not (may_be_sketch and believed)
    if not given and fit.closely(fit.likely) and trusted and not (sketch and stated):
        if stated is None:
            note(f"{about} is in {fit.likely}, by the lines' own lengths.")
        else:
            warn(
                DataWarning,
                f"{about} is said to be in {stated}, but fits the coordinates only in "
                f"{fit.likely}, and was read so. --length-unit overrules that.",
            )
        return fit.likely, False
    if stated is None and not may_be_sketch:
        note(f"{about} fits the lines in no known unit, so they were measured instead.")
        return None, False
    unit = stated or _guessed(lengths, usual, about)
    if (sketch or may_be_sketch and layers.crs is None) and not 0.5 < fit.detour(unit) < 6:
        return unit, True
    if not fit.loosely(unit):
        warn(
            DataWarning,
            f"{about}, in {unit}, is typically {fit.detour(unit):.3g} times the drawn line. Check "
            "--length-unit and --crs.",
        )
    return unit, False


def read_lengths(raw: RawLinks, layers: Layers, given: str | None) -> Lengths:
    """`given` is the user's unit, which wins over all evidence."""
    name, lengths, named = _column(raw)
    if np.isnan(lengths).all():
        if layers.placed:
            note(f"{raw.label} states no lengths, so they were measured along the lines.")
        return Lengths(lengths)
    if (bad := (lengths < 0) | np.isinf(lengths)).any():
        raise InputError(
            f"{raw.label}: '{name}' is negative or infinite for {bad.sum():,} links, as "
            f"{lengths[bad][0]:g}. Give a length of 0 or more, or none to have the line measured."
        )
    if layers.placed and (blank := int(np.isnan(lengths).sum())):
        note(f"{raw.label}: {blank:,} lines have no number in '{name}', and were measured.")
    stated = given or named or layers.conventions.length_unit
    unit, schematic = _resolved(lengths, f"{raw.label}: '{name}'", stated, bool(given), layers)
    return Lengths(lengths * (np.nan if unit is None else KM_IN[unit]), unit, schematic)
