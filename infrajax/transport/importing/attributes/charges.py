"""Tolls, fares, waits and other costs beside the driving."""

import numpy as np

from infrajax.errors import DataWarning
from infrajax.messages import note, warn
from infrajax.options.transport import ImportOptions
from infrajax.transport.importing.attributes.columns import (
    BothWays,
    RawLinks,
    first_given,
    plain_number,
)
from infrajax.transport.importing.attributes.speeds import read_intervals
from infrajax.transport.importing.layers import Conventions
from infrajax.transport.importing.units import KM_IN

_LONGEST_WAIT = 60.0  # minutes, since people time their arrival for a rare ferry


def _toll(word: str) -> float:
    """Infinite for a toll of unknown amount."""
    flags = dict.fromkeys(("yes", "true", "y"), np.inf) | dict.fromkeys(("no", "false", "n"), 0.0)
    return max(flags[part] if part in flags else plain_number(part) for part in word.split("|"))


def _read_tolls(raw: RawLinks, km: np.ndarray) -> tuple[BothWays, np.ndarray]:
    """In the source's unit, and which links have a toll of unknown amount."""
    tolls = raw.both_ways("vdf_toll", parse=_toll).filled(raw.both_ways("toll", parse=_toll))
    if (unknown := np.isinf(tolls.forward) | np.isinf(tolls.backward)).any():
        warn(
            DataWarning,
            f"{raw.label}: {np.nansum(km[unknown]):,.1f} km have a toll of unknown amount, and are "
            "free here. links.csv marks them as `tolled`: give each a `toll`.",
        )
    return tolls.each(lambda values: np.where(np.isinf(values), np.nan, values)), unknown


def read_charges(
    raw: RawLinks,
    km: np.ndarray,
    length_unit: str | None,
    conventions: Conventions,
    options: ImportOptions,
) -> dict[str, BothWays]:
    """A toll is written once: as `extra_minutes` if its weight is known, or else in currency."""
    tolls, unknown = _read_tolls(raw, km)
    per_toll = options.minutes_per_cent or conventions.minutes_per_toll
    per_km = options.minutes_per_mile / KM_IN["mile"]
    per_km = per_km or conventions.minutes_per_length / KM_IN[length_unit or "km"]
    extra = raw.both_ways("extra_minutes", "vdf_penalty")
    if per_km or per_toll:
        extra = BothWays(
            *(
                np.nan_to_num(own) + per_km * np.nan_to_num(km) + per_toll * np.nan_to_num(toll)
                for own, toll in zip(extra, tolls, strict=True)
            )
        )
    if (tolled := int((tolls.forward > 0).sum())) and per_toll:
        note(f"The tolls of {tolled:,} links are in extra_minutes, at {per_toll:g} minutes a unit.")
    elif tolled:
        warn(
            DataWarning,
            f'{raw.label}: {tolled:,} links have a toll, which counts only under costs = "money". '
            "--minutes-per-cent turns tolls into minutes instead.",
        )
    wait = first_given(raw.numbers("wait"), np.minimum(read_intervals(raw) / 2, _LONGEST_WAIT))
    return {
        "extra_minutes": extra,
        "toll": tolls.times(np.nan if per_toll else conventions.toll_unit),
        "tolled": BothWays.same(np.where(unknown, 1, np.nan)),
        "wait": BothWays.same(wait),
        "fare": raw.both_ways("fare"),
        "extra_cost": raw.both_ways("extra_cost"),
        "other_traffic": raw.both_ways("other_traffic", "vdf_preload", "preload"),
    }
