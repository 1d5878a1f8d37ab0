"""Surfaces and their roughness, as IRI in m/km."""

import numpy as np

from infrajax.errors import DataWarning, listing
from infrajax.messages import note, warn
from infrajax.transport.importing.attributes.columns import (
    MERGED,
    RawLinks,
    first_given,
    mapped,
    positive,
)

_COBBLES = ("cobblestone", "sett", "unhewn_cobblestone", "paving_stones", "bricks", "brick", "wood")
_KINDS = {
    "paved": (
        *("paved", "asphalt", "concrete", "chipseal", "metal", "tarmac", "bitumen", "sealed"),
        *("cement", "grade1", *_COBBLES),
    ),
    "gravel": (
        *("gravel", "unpaved", "unsealed", "compacted", "fine_gravel", "pebblestone", "rock"),
        *("laterite", "murram", "shells", "grass_paver", "grade2"),
    ),
    "earth": (
        *("earth", "dirt", "ground", "soil", "clay", "mud", "sand", "grass", "salt", "ice", "snow"),
        *("grade3", "grade4", "grade5"),
    ),
}
_KIND_OF = {name: kind for kind, names in _KINDS.items() for name in names}
_USUAL = {"paved": 2.0, "gravel": 11.0, "earth": 13.0} | dict.fromkeys(_COBBLES, 7.0)
_SMOOTHEST = {"paved": 2.0, "gravel": 5.0, "earth": 7.0}
_SMOOTHNESS = {"excellent": 2.0, "good": 3.0, "intermediate": 5.0, "bad": 9.0, "very_bad": 13.0}
_SMOOTHNESS |= {"horrible": 17.0, "very_horrible": 22.0}


def _usual(name: str) -> float:
    return _USUAL.get(name, _USUAL.get(_KIND_OF.get(name, ""), np.nan))


def _roughest(text: str) -> str:
    """Of the surfaces of a road, or "" if none is known."""
    parts = text.replace(MERGED, ";").replace("/", ";").split(";")
    names = (part.strip().partition(":")[0] for part in parts)
    return max((name for name in names if name in _KIND_OF), key=_usual, default="")


def read_surfaces(raw: RawLinks, classes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each road's surface (paved, gravel, earth or "") and its roughness, or NaN."""
    names = np.full(len(raw), "", object)
    for column in ("surface", "tracktype"):
        if (words := raw.words(column)) is None:
            continue
        own = mapped(words, _roughest, object)
        names = np.where(names == "", own, names)
        if strange := sorted(set(words[own == ""]) - {"", "unknown"}):
            warn(
                DataWarning,
                f"{raw.label}: the {column} {listing(map(repr, strange), 4)} is not known, and was "
                "taken as blank. Write paved, gravel or earth, or give a column `roughness`.",
            )
    graded = mapped(classes, lambda x: x[6:] or "earth" if x.startswith("track") else "", object)
    names = np.where((names == "") & np.isin(graded, [*_KIND_OF]), graded, names)
    kinds, roughness = (
        mapped(names, lambda x: _KIND_OF.get(x, ""), object),
        mapped(names, _usual, float),
    )
    if (words := raw.words("smoothness")) is not None:
        rated = mapped(words, lambda word: _SMOOTHNESS.get(word, np.nan), float)
        least = mapped(kinds, lambda kind: _SMOOTHEST.get(kind, 0), float)
        roughness = first_given(np.maximum(rated, least), roughness)
    roughness = first_given(positive(raw.numbers("roughness", "iri")), roughness)
    if rough := int((roughness > 2).sum()):
        note(f'Rough or unpaved roads: {rough:,}. Roughness counts only under costs = "money".')
    return kinds, roughness
