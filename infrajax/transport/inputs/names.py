"""Places by their ids or, where no id matches, by their names."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from infrajax.data import Table
from infrajax.errors import InputError, listing, nearest
from infrajax.messages import recording
from infrajax.transport.importing.layers import folded
from infrajax.transport.inputs.cities import Cities, unescaped


def _by_name(cities: Cities, name: str, where: str) -> int:
    """The one node of this name, or the one town among several; −1 if there is none."""
    name = unescaped(name)
    found = np.flatnonzero(cities.folded_names == folded(name))
    if name[:1] in "=+-@" and len(own := np.flatnonzero(cities.ids == f"'{name}")):
        return int(own[0])
    alike = [
        own.startswith("-") == name.startswith("-") for own in cities.frame["name"].iloc[found]
    ]
    found = found[alike] if any(alike) else found  # folding makes -Ica and Ica one
    towns = found[cities.frame["population"].to_numpy()[found] > 0]
    found = towns if len(towns) else found
    if len(found) > 1:
        places = (
            f"{id} (at {lon:.2f}, {lat:.2f})"
            for id, (lon, lat) in zip(cities.ids[found], cities.points[found], strict=True)
        )
        raise InputError(
            f"{where}: {len(found)} places are called '{name}'. Give one's id: {listing(places)}."
        )
    return int(found[0]) if len(found) else -1


def find_places(
    cities: Cities, texts: np.ndarray, where: Callable[[np.ndarray], str]
) -> np.ndarray:
    """The node of each id or name, and −1 for a blank or a stranger. `where` names some rows."""
    nodes = pd.Index(cities.ids).get_indexer(texts)
    for text in pd.unique(texts[(nodes < 0) & (texts != "")]):
        nodes[texts == text] = _by_name(cities, text, where(texts == text))
    return nodes


def place_texts(table: Table, column: str, missing: bool = False) -> np.ndarray:
    """Ids or names. Two spellings of a name are one place, so they are no cause for a warning."""
    with recording(private=True):
        return table.ids(column, missing)


def refuse_strangers(cities: Cities, strangers: np.ndarray, where: str, what: str) -> None:
    names = cities.frame["name"]
    guess = nearest(strangers[0], names[names != ""].unique())
    raise InputError(
        f"{where}: {what} {listing(map(repr, pd.unique(strangers)), 5)}, not found in "
        f"{cities.label}.{f' Did you mean {guess!r}?' if guess else ''} Give a place's id or name."
    )


def locate(table: Table, column: str, cities: Cities, missing: bool = False) -> np.ndarray:
    """The node that each row names, or with `missing`, −1 for a blank."""
    try:
        return table.match(column, cities.ids, cities.label, missing)
    except InputError:
        texts = place_texts(table, column, missing)
        nodes = find_places(cities, texts, table.where)
        unknown = (nodes < 0) & (texts != "")
        if not unknown.any():
            return nodes
        if not (cities.frame["name"] != "").any() or texts[unknown][0].lstrip("-").isdigit():
            raise  # its hints are about ids
    refuse_strangers(cities, texts[unknown], table.where(unknown), f"'{column}' holds")
    return nodes
