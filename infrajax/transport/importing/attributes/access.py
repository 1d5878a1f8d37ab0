"""Which links cars may use, and in which direction."""

import re
from collections import Counter
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from infrajax.errors import DataWarning, listing
from infrajax.messages import note, warn
from infrajax.transport.importing.attributes import classes as known
from infrajax.transport.importing.attributes.columns import MERGED, RawLinks, mapped
from infrajax.transport.importing.layers import Conventions

ACCESS_TAGS = ("motorcar", "motor_vehicle", "vehicle", "access")  # the most specific wins
_BARRED = frozenset(
    {"no", "private", "agricultural", "forestry", "military", "emergency", "psv", "bus", "taxi"}
    | {"minibus", "share_taxi", "permit", "official", "restricted", "delivery", "customers", "foot"}
)
_CAR_USES = frozenset(
    {"all", "auto", "autos", "automobile", "car", "cars", "sov", "da", "drive", "driving"}
    | {"passenger", "a", "p", "c", "vehicle", "motor", "motorized", "motor_vehicle"}
)
_OTHER_USES = re.compile(
    r"w|b|t|walk.*|ped.*|foot|bi(ke|cycle).*|bus.*|transit.*|.*rail|tram|metro|truck.*|trk.*|hgv"
    r"|freight|com|hov.*|sr\d.*|taxi|park.*|shoulder|none|no|closed"
)
# Geofabrik writes F, T and B, and Esri FT and TF.
_WAYS = dict.fromkeys(("1", "yes", "true", "y", "f", "ft", "ab", "forward"), 1)
_WAYS |= dict.fromkeys(("-1", "t", "tf", "ba", "reverse", "backward"), -1)
_WAYS |= dict.fromkeys(("", "0", "no", "false", "n", "b", "both", "alternating", "reversible"), 0)
_DIRECTION_COLUMNS = ("direction", "dir", "dir_travel", "travel_dir")


class Access(NamedTuple):
    forward: np.ndarray  # whether cars may travel along the link
    backward: np.ndarray
    stated: bool  # whether the source says anything of direction


class Closures:
    """The links that are left out, each counted under its first reason."""

    def __init__(self, count: int) -> None:
        self.closed = np.zeros(count, bool)
        self._reasons = Counter[str]()

    def add(self, rows: np.ndarray, reason: str) -> None:
        self._reasons[reason] += int((rows & ~self.closed).sum())
        self.closed |= rows

    def __str__(self) -> str:
        return "; ".join(f"{n:,} {reason}" for reason, n in self._reasons.items() if n)


def is_barred(value: str) -> bool:
    """Whether a value of an access tag keeps ordinary cars out."""
    ways = value.split(MERGED)
    return any(all(use.strip() in _BARRED for use in way.split(";")) for way in ways)


def _most_specific(tags: list[np.ndarray | None], count: int) -> np.ndarray:
    found = np.full(count, "", object)
    for words in tags:
        if words is not None:
            found = np.where(found == "", words, found)
    return found


def _by_class(
    classes: np.ndarray, chosen: Collection[str], for_cars: np.ndarray, out: Closures
) -> None:
    def among(names: Collection[str]) -> np.ndarray:
        return mapped(classes, lambda name: name in names, bool)

    if chosen:
        wanted = mapped(classes, lambda name: known.is_chosen(name, chosen), bool)
        out.add(~wanted, "of classes that --classes does not name")
    if "all" not in chosen:
        out.add(among(known.NOT_BUILT) & ~among(chosen), "not built, or no longer in use")
        out.add(among(known.NOT_FOR_CARS) & ~among(chosen) & ~for_cars, "footways and the like")


def _by_uses(raw: RawLinks, conventions: Conventions, out: Closures) -> np.ndarray:
    """GMNS's `allowed_uses` and AequilibraE's `modes`. Gives the links that name cars."""
    cars, strange = _CAR_USES | conventions.car_uses, set[str]()

    def serves_cars(text: str) -> bool:
        uses = set(re.split(r"[\s;,|/+]+", text)) - {""}
        unknown = {use for use in uses - cars if not _OTHER_USES.fullmatch(use)}
        strange.update(() if uses & cars else unknown)
        return not uses or bool(uses & cars or unknown)

    named = np.zeros(len(raw), bool)
    if (uses := raw.words("allowed_uses", "allowed_use", "allow_uses")) is not None:
        named = mapped(uses, serves_cars, bool) & (uses != "")
        out.add(~named & (uses != ""), "whose allowed uses exclude cars")
    if (modes := raw.peek("modes")) is not None:
        with_cars = mapped(modes, lambda letters: "c" in letters, bool)
        if with_cars.any() and all(re.fullmatch("[a-z]*", letters) for letters in set(modes)):
            raw.words("modes")
            out.add(~with_cars & (modes != ""), "whose modes exclude cars")
            named |= with_cars
    if strange:
        warn(
            DataWarning,
            f"{raw.label}: the allowed uses {listing(map(repr, sorted(strange)), 5)} are not "
            "known, "
            "and were taken to include cars. Write 'closed' where they do not.",
        )
    return named


def _by_state(raw: RawLinks, out: Closures) -> None:
    for name in ("impassable", "closed", "area"):
        words = raw.peek(name)
        if words is not None and set(words) <= {"", "yes", "no", "true", "false", "0", "1"}:
            raw.words(name)
            out.add(np.isin(words, ("yes", "true", "1")), "impassable or closed")
    for name in ("status", "smoothness"):
        if (words := raw.peek(name)) is not None:
            out.add(words == "impassable", "impassable or closed")
            out.add(np.isin(words, [*known.NOT_BUILT]), "not built, or no longer in use")


def _by_tags(
    raw: RawLinks, classes: np.ndarray, conventions: Conventions, out: Closures
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """OpenStreetMap's access tags: whether each way is open along and against it, and to cars."""
    shared = [raw.words(tag) for tag in ACCESS_TAGS]
    sides = []
    for side in ("forward", "backward"):
        own = [raw.words(f"{tag}:{side}") for tag in ACCESS_TAGS]
        ranked = [words for pair in zip(own, shared, strict=True) for words in pair]
        sides.append(_most_specific(ranked, len(raw)))
    forward, backward = (~mapped(words, is_barred, bool) for words in sides)
    out.add(~forward & ~backward, "closed to cars")
    named = np.isin(_most_specific(shared[:3], len(raw)), ("yes", "designated", "permissive"))
    if conventions.osm_ways and (ferries := classes == known.FERRY).any():
        kind = _most_specific([raw.words("ferry"), raw.peek("hgv")], len(raw))
        of_a_road = mapped(kind, lambda x: x == "yes" or known.main_class(x) in known.USUAL, bool)
        tagged = _most_specific(shared[:3], len(raw)) != ""
        out.add(ferries & ~tagged & ~of_a_road, "ferries that are not tagged for cars")
    if local := int(((sides[0] == "destination") & ~out.closed).sum()):
        warn(
            DataWarning,
            f"{raw.label}: roads for local access only (destination) are open to through traffic "
            f"here: {local:,}. Delete their rows if that matters.",
        )
    return forward, backward, named


def _direction_words(raw: RawLinks) -> tuple[str | None, np.ndarray]:
    """`dir` and `direction` may be compass points or names, and then stay unread."""
    name = raw.find("oneway")
    for other in _DIRECTION_COLUMNS:
        if name is None and (words := raw.peek(other)) is not None:
            name = other if set(words) <= set(_WAYS) and set(words) - {"", "n"} else None
    for_cars = [raw.words(f"oneway:{tag}") for tag in ACCESS_TAGS[:3]]
    return name, _most_specific([*for_cars, raw.words(name) if name else None], len(raw))


def _directions(
    raw: RawLinks, classes: np.ndarray, conventions: Conventions, out: Closures
) -> tuple[np.ndarray, bool]:
    """1, −1 or 0 for each link, and whether a column says so."""
    name, words = _direction_words(raw)
    present = set(words)
    if strange := sorted(word for word in present - set(_WAYS) if MERGED not in word):
        warn(
            DataWarning,
            f"{raw.label}: '{name}' holds {listing(map(repr, strange), 3)}, and those lines were "
            "read as two-way. Write 1, or -1 against the way that the line is drawn.",
        )
    ways = mapped(words, lambda x: max(_WAYS.get(part, 0) for part in x.split(MERGED)), int)
    if present & {"ft", "tf"} or {"f", "t"} & present and "b" in present:
        out.add(words == "n", "closed both ways (N)")
    out.add(words == "reversible", "that change direction with the hour")
    implied = np.zeros(len(raw), bool)
    if (junction := raw.words("junction")) is not None:
        implied |= np.isin(junction, ("roundabout", "circular"))
    if conventions.osm_ways:
        implied |= np.isin(classes, ("motorway", "motorway_link"))
    return np.where(implied & (words == ""), 1, ways), name is not None


def read_access(
    raw: RawLinks, classes: np.ndarray, chosen: Collection[str], conventions: Conventions
) -> Access:
    """`chosen` are the classes to keep, or none for all that cars may use."""
    out = Closures(len(raw))
    for_cars = _by_uses(raw, conventions, out)
    forward, backward, tagged = _by_tags(raw, classes, conventions, out)
    _by_class(classes, chosen, for_cars | tagged, out)
    _by_state(raw, out)
    ways, stated = _directions(raw, classes, conventions, out)
    forward, backward = forward & (ways >= 0), backward & (ways <= 0)
    out.add(~forward & ~backward, "closed to cars")
    if out.closed.any():
        note(f"{raw.label}: links left out: {out}.")
    return Access(forward & ~out.closed, backward & ~out.closed, stated)
