"""Lanes, capacities and the parameters of the BPR delay curve."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from infrajax.errors import DataWarning
from infrajax.messages import note, warn
from infrajax.transport.importing.attributes.classes import usual
from infrajax.transport.importing.attributes.columns import (
    BothWays,
    RawLinks,
    first_given,
    positive,
    typical,
)
from infrajax.transport.importing.layers import Conventions

PEAK_HOURS_A_DAY = 10.0  # a day's traffic over its peak hour's, for a K factor of 0.1
_LANES = ("lanes", "num_lanes", "number_of_lanes", "nlanes")
_FOR_THE_PERIOD = ("vdf_cap", "capacity_period")
_OF_A_LANE = ("lane_capacity", "capacity_per_lane")
_CAPACITIES = ("capacity", "link_capacity", "cap")
_SCALES = ("delay_scale", "vdf_alpha", "bpr_alpha", "alpha")
_POWERS = ("delay_power", "vdf_beta", "bpr_beta", "beta")
_LEAST_A_LANE, _MOST_A_LANE = 200.0, 2600.0  # PCE an hour


class Capacities(NamedTuple):
    values: BothWays  # PCE a period in each direction
    hours: float | None  # in a period, where the source shows it to be no day


def _fewest(text: str) -> float:
    return min(float(part) for part in re.split(r"[;|]", text.replace(",", ".")))


def read_lanes(raw: RawLinks, two_way: np.ndarray, conventions: Conventions) -> BothWays:
    """In each direction. Maps count the lanes of both directions together, and models do not."""
    stated, own = raw.numbers(*_LANES, parse=_fewest), raw.directed(*_LANES, parse=_fewest)
    if conventions.traffic_model:
        return own.filled(BothWays.same(stated))
    own, stated = own.each(positive), positive(stated)
    rest = BothWays(positive(stated - own.backward), positive(stated - own.forward))
    return own.filled(rest).filled(BothWays.same(stated / (1 + two_way)))


def _evident(capacity: np.ndarray, lanes: np.ndarray, classes: np.ndarray) -> str | None:
    """ "lane" or "link", if roads of one class with different lanes show which the capacity is."""
    table = pd.DataFrame({"class": classes, "lanes": lanes, "lane": capacity})
    table = table[(capacity > 0) & (lanes > 0)]
    table = table.assign(link=(table["lane"] / table["lanes"]).round(3))
    groups = table.groupby("class")
    telling = groups.nunique()[lambda counts: counts["lanes"] > 1]
    for reading in ("lane", "link"):
        if len(telling) and (telling[reading] == 1).all():
            a_lane = groups[reading].first()[telling.index]
            return reading if a_lane.between(_LEAST_A_LANE, _MOST_A_LANE).mean() > 0.5 else None
    return None


def _whole_link(
    raw: RawLinks, lanes: BothWays, classes: np.ndarray, conventions: Conventions, given: str | None
) -> BothWays:
    """The stated capacity of all lanes in each direction."""
    by_lanes = lanes.each(lambda values: first_given(positive(values), 1))
    of_lanes, stated = raw.both_ways(*_OF_A_LANE).times(by_lanes), raw.both_ways(*_CAPACITIES)
    per = given or conventions.capacity_per
    if per is None and (by_lanes.forward[stated.forward > 0] != 1).any():
        per = _evident(stated.forward, lanes.forward, classes) or conventions.usual_capacity_per
        whose = "each lane" if per == "lane" else "all lanes in one direction"
        note(
            f"{raw.label}: the capacity was read as that of {whose}. --capacity-per overrules that."
        )
    return (stated.times(by_lanes) if per == "lane" else stated).filled(of_lanes)


def read_capacities(
    raw: RawLinks,
    lanes: BothWays,
    classes: np.ndarray,
    conventions: Conventions,
    per: str | None,
    period_hours: float | None,
) -> Capacities:
    """The source's own, which may be 0; or where it states none at all, those of the classes."""
    by_direction = raw.find_directed(*_CAPACITIES) is not None
    for_period, plf = raw.both_ways(*_FOR_THE_PERIOD), positive(raw.numbers("vdf_plf"))
    stated = _whole_link(raw, lanes, classes, conventions, per)
    a_lane = typical(stated.forward / positive(lanes.forward))
    hourly = conventions.traffic_model or by_direction or a_lane <= _MOST_A_LANE
    hours = period_hours or conventions.period_hours
    factor = (
        conventions.capacity_hours if period_hours is None else min(period_hours, PEAK_HOURS_A_DAY)
    )

    if not any((side > 0).any() for side in (*for_period, *stated)):
        hours = hours or (1.0 if conventions.traffic_model else None)
        lanes = lanes.each(positive).filled(BothWays.same(usual(classes, "lanes")))
        values = lanes.times(usual(classes, "lane_capacity") * min(hours or 24, PEAK_HOURS_A_DAY))
        if values.given():
            period = "a day" if hours is None else f"{hours:g} h"
            note(f"Capacities, for {period}, are assumed from the roads' classes and lanes.")
        return Capacities(values, hours)
    if not hourly:
        if hours is None:
            note(
                f"{raw.label}: the capacities were read as a day's. --period-hours 1 makes them an "
                "hour's."
            )
        return Capacities(for_period.filled(stated), hours)
    if not for_period.given() and (a_lane < _LEAST_A_LANE or a_lane > _MOST_A_LANE):
        warn(
            DataWarning,
            f"{raw.label}: a typical lane has a capacity of {a_lane:,.0f}, where an hour's is "
            "600 to 2,400. It was kept. Check --capacity-per, and periods_per_year in case.toml.",
        )
    return Capacities(for_period.filled(stated.times(factor * first_given(plf, 1))), hours or 1.0)


def read_delay_curves(raw: RawLinks) -> tuple[BothWays, BothWays]:
    """α and β of the BPR function."""
    scale, power = raw.both_ways(*_SCALES), raw.both_ways(*_POWERS)
    if raw.find("b") is not None and raw.find("power") is not None:  # as TNTP names them
        scale, power = scale.filled(raw.both_ways("b")), power.filled(raw.both_ways("power"))
    if (curves := raw.peek("vdf_type")) is not None and set(curves) <= {"", "0", "bpr"}:
        raw.words("vdf_type")
    if odd := int(((power.forward < 0) | (scale.forward < 0)).sum()):
        warn(
            DataWarning,
            f"{raw.label}: {odd:,} links have a delay curve with a negative power or scale. "
            "These were raised to 0. Check delay_power and delay_scale in links.csv.",
        )
    return scale.each(lambda values: values.clip(0)), power.each(lambda values: values.clip(0))
