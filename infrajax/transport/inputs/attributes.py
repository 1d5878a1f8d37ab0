"""The optional columns of links. Each is a field of `Arcs`, and a row here."""

import math
from typing import NamedTuple

from infrajax.transport.model.roads.arcs import UNSET
from infrajax.transport.model.roads.money_costs import SMOOTH


class Attribute(NamedTuple):
    blank: float  # where a link has no value
    more_is_better: bool = False
    is_total: bool = False  # for the whole length, so that it is shared out when a link is cut
    always_applied: bool = False  # by an upgrade, even where it makes a link worse
    needs_money: bool = False  # read only with costs in money; a new road does not inherit it
    least: float = 0.0
    most: float = math.inf
    fault: str = "negative"
    remedy: str = "Give 0 or more, or leave it blank."


ATTRIBUTES = {
    "minutes": Attribute(UNSET, is_total=True),
    "speed": Attribute(0.0, more_is_better=True),
    "capacity": Attribute(
        math.inf,
        more_is_better=True,
        least=math.ulp(0),
        fault="not positive",
        remedy="Give the PCE a period in each direction, or leave it blank for no limit.",
    ),
    "other_traffic": Attribute(0.0, always_applied=True),
    "delay_scale": Attribute(UNSET, always_applied=True),
    "delay_power": Attribute(UNSET, always_applied=True, remedy="Give 0 or more; 4 is usual."),
    "extra_minutes": Attribute(0.0, is_total=True, always_applied=True),
    "roughness": Attribute(
        SMOOTH,
        needs_money=True,
        most=30,
        fault="outside 0 to 30",
        remedy="Give the IRI in m/km: about 2 if paved, 11 on gravel and 13 on earth.",
    ),
    "wait": Attribute(0.0, is_total=True, needs_money=True),
    "fare": Attribute(0.0, is_total=True, needs_money=True),
    "toll": Attribute(0.0, is_total=True, always_applied=True, needs_money=True),
    "wear": Attribute(
        0.0,
        always_applied=True,
        needs_money=True,
        most=1,
        fault="outside 0 to 1",
        remedy="Give the share by which roughness grows in a year, as 0.05 for 5%.",
    ),
}
POSITION = {name: position for position, name in enumerate(ATTRIBUTES)}
TOTALS = [POSITION[name] for name, attribute in ATTRIBUTES.items() if attribute.is_total]

# The IRI of each surface, from the World Bank's model for Vietnam.
SURFACES = {
    **dict.fromkeys(("paved", "asphalt", "concrete", "sealed"), SMOOTH),
    **dict.fromkeys(("gravel", "unpaved"), 11.0),
    **dict.fromkeys(("earth", "dirt"), 13.0),
}
