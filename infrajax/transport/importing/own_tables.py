"""A case's own tables: what they hold that bears on routes, and that the model would not read."""

import re
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from infrajax.data import Table, read_table
from infrajax.errors import DataWarning, InputError, listing
from infrajax.messages import note, recording, warn
from infrajax.transport.importing.attributes.access import read_access
from infrajax.transport.importing.attributes.classes import NOT_BUILT, NOT_FOR_CARS, read_classes
from infrajax.transport.importing.attributes.columns import (
    RawLinks,
    bears_on_routes,
    unread_columns,
    words_of,
)
from infrajax.transport.importing.layers import Conventions, column_key

_CURVES = (("alpha", "beta"), ("vdf_alpha", "vdf_beta"), ("bpr_alpha", "bpr_beta"), ("b", "power"))
_ABOUT_ANOTHER = re.compile(r"(?i).*_(observed|source|input|guessed)|tolled")
_OF_TRIPS = re.compile(r"period|hour|tod|mode|class|type|purpose|occupancy|factor|weight")
_OF_NODES = re.compile(r"centroid|turn|delay|penalt|wait|restrict")
_OF_TURNS = re.compile(r"(?i)(movements?|turns?(_\w+)?|restrictions?|link_tod)\.\w+")


def with_delay_curves(links: Table, named: Collection[str]) -> Table:
    """With `alpha` and `beta`, or their like, as the BPR function's. `named` are mapped already."""
    ours = "delay_scale", "delay_power"
    pair = next((names for names in _CURVES if all(map(links.has, names))), None)
    if pair is None or any(name in named or links.has(name) for name in ours):
        return links
    try:
        scale, power = (links.numbers(name, missing=True) for name in pair)
    except InputError:
        return links
    if (scale < 0).any() or (power < 0).any():  # they mean something else
        return links
    note(f"{links.label}: '{pair[0]}' and '{pair[1]}' were read as delay_scale and delay_power.")
    return links.with_aliases(dict(zip(ours, pair, strict=True)))


def open_to_cars(links: Table) -> Table:
    """A graph's edges without its footways, its roads not yet built and those closed to cars."""
    frame = links.frame()
    raw = RawLinks(
        frame.drop(columns="oneway", errors="ignore").reset_index(drop=True), links.label
    )
    with recording(private=True):
        access = read_access(raw, read_classes(raw, None), (), Conventions())
    if (kept := access.forward | access.backward).all() or not kept.any():
        return links
    note(f"{links.where(~kept)}: left out, as cars may not use them. `import` can keep them.")
    return read_table(frame[kept], links.label)


def _others(table: Table, read: Iterable[str]) -> list[str]:
    keys = {column_key(table.own_name(name)) for name in read if table.has(name)}
    return [
        name
        for name in dict.fromkeys(table.columns)
        if column_key(name) not in keys and not _ABOUT_ANOTHER.fullmatch(name)
    ]


def _warn(table: Table, names: list[str], remedy: str) -> None:
    if names:
        warn(
            DataWarning,
            f"{table.label}: {listing(map(repr, names), 12)} may bear on the answer, but "
            f"{'is' if len(names) == 1 else 'are'} not read. {remedy}",
        )


def _check_links(links: Table, read: Iterable[str]) -> None:
    others = _others(links, read)
    remedy = "Name it under [columns] in case.toml, or pass the table through `transport import`."
    frame = pd.DataFrame({name: links.text(name) for name in others if bears_on_routes(name)})
    _warn(links, unread_columns(frame), remedy)
    for name in filter(links.has, ("class", "highway", "fclass", "status")):
        words = words_of(pd.Series(links.text(name)))
        if (rows := np.isin(words, [*NOT_BUILT, *NOT_FOR_CARS])).any():
            warn(
                DataWarning,
                f"{links.where(rows)}: '{name}' is {words[rows][0]!r} or the like, yet cars use "
                "these links. Delete them, or make them a project.",
            )


def name_money_columns(links: Table) -> None:
    """Warn of those that say something, where the costs are the paper's."""
    idle = dict.fromkeys(("toll", "fare", "wait", "wear"), ("0", "no", "false"))
    idle |= {"roughness": ("0", "1", "2"), "surface": ("paved", "asphalt", "concrete")}
    telling = [
        name
        for name in filter(links.has, idle)
        if not np.isin(words_of(pd.Series(links.text(name))), ("", *idle[name])).all()
    ]
    _warn(links, telling, 'These count only with costs = "money" in case.toml.')


def name_unread(
    tables: Mapping[str, Table | None], read: Mapping[str, Iterable[str]], folder: Path | None
) -> None:
    """Warn of such columns and files. `read` has the columns that are read, by table."""
    if (links := tables.get("links")) is not None:
        _check_links(links, read["links"])
    for name, pattern, remedy in (
        ("trips", _OF_TRIPS, "All rows are added up: keep those of one period."),
        ("cities", _OF_NODES, "Give a centroid `through` = 0, and put delays on the links."),
    ):
        if (table := tables.get(name)) is not None and table.has(next(iter(read[name]))):
            others = (x for x in _others(table, read[name]) if pattern.search(x.casefold()))
            _warn(table, [x for x in others if len(set(table.text(x))) > 1], remedy)
    if folder is not None and (
        files := [x.name for x in sorted(folder.iterdir()) if _OF_TURNS.fullmatch(x.name)]
    ):
        warn(
            DataWarning,
            f"{listing(files)} may restrict routes, but a case has no such table. "
            "`transport import --turn-bans` builds a GMNS network's turns into its links.",
        )
