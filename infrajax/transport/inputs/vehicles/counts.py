"""Counted traffic, matched to the arcs that it was counted on."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from infrajax.data import Table
from infrajax.errors import InputError
from infrajax.numerics.distances import KM_A_DEGREE
from infrajax.transport.importing.drawing import wrapped
from infrajax.transport.inputs.cities import Cities, Columns, refuse_rows
from infrajax.transport.inputs.layout import Layout
from infrajax.transport.inputs.names import locate
from infrajax.transport.inputs.projects.drawn import road_drawing
from infrajax.transport.inputs.roads import Roads

KINDS = ("vehicles", "trucks")
FARTHEST_KM = 1.0  # from a count to its road
_BESIDE_KM = 0.15  # between the carriageways of one road


class Counts(NamedTuple):
    table: pd.DataFrame  # `row`, `road`, `kind` and `observed`: one for each number counted
    arcs: sparse.csr_array  # which add up to each
    dropped: pd.DataFrame


def _across(
    table: Table, column: Columns, cities: Cities, roads: Roads
) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of a count and a row of today's roads: the nearest, and any that runs beside it."""
    drawing = road_drawing(cities, roads.rows)
    places = np.column_stack([table.numbers(column[name]) for name in ("lon", "lat")])
    refuse_rows(table, (np.abs(places) > (360, 90)).any(1), "this is no place", "Give degrees.")
    nearest = drawing.feet(places)
    nearest = nearest.take(np.flatnonzero(nearest.km <= FARTHEST_KM))
    spots = drawing.at(nearest.segment, nearest.fraction)
    near = drawing.feet(spots, _BESIDE_KM)

    def seen_from_spot(segments: np.ndarray) -> np.ndarray:
        offsets = drawing.points[drawing.ends(segments).T] - spots[near.place]
        east = wrapped(offsets[..., 0]) * np.cos(np.radians(spots[near.place, 1]))
        return KM_A_DEGREE * (east + 1j * offsets[..., 1])

    own, other = seen_from_spot(nearest.segment[near.place]), seen_from_spot(near.segment)
    # Turned so that the count's road runs along the real axis, through a point just inside it.
    turn = np.exp(-1j * np.angle(own[1] - own[0]))
    other = other * turn - 1e-3 * (own.mean(0) * turn).real
    step = other[1] - other[0]
    beside = (other[0].real * other[1].real < 0) & (np.abs(step.imag) < 0.5 * np.abs(step.real))
    counts = np.append(nearest.place, nearest.place[near.place[beside]])
    lines = drawing.line[np.append(nearest.segment, near.segment[beside])]
    return tuple(np.unique([counts, lines], axis=1))


def count_places(
    table: Table, column: Columns, cities: Cities, roads: Roads
) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of a count and a row of today's roads, by `from` and `to` or else by coordinates."""
    if by_link(table, column):
        return _between(table, column, cities, roads)
    if not column.has(table, "lon"):
        raise InputError(
            f"{table.label} needs either `from` and `to`, or `lon` and `lat`. Its columns are "
            f"{', '.join(table.columns)}."
        )
    if not cities.has_places:
        raise InputError("Counts by lon and lat need the nodes' places. Add cities.csv.")
    return _across(table, column, cities, roads)


def by_link(table: Table, column: Columns) -> bool:
    return column.has(table, "from") and column.has(table, "to")


def _between(
    table: Table, column: Columns, cities: Cities, roads: Roads
) -> tuple[np.ndarray, np.ndarray]:
    ends = np.sort(np.column_stack([locate(table, column[end], cities) for end in ("from", "to")]))
    pairs = (
        pd.DataFrame(ends)
        .reset_index()
        .merge(pd.DataFrame(roads.rows.ends).reset_index(), on=[0, 1])
    )
    return pairs["index_x"].to_numpy(), pairs["index_y"].to_numpy()


def read_counts(
    table: Table, column: Columns, cities: Cities, roads: Roads, layout: Layout
) -> Counts:
    """Counts are of vehicles a period, in both directions together."""
    kinds = [kind for kind in KINDS if column.has(table, kind)]
    if not kinds:
        raise InputError(
            f"{table.label} needs `vehicles` or `trucks`. Its columns are "
            f"{', '.join(table.columns)}."
        )
    count, row = count_places(table, column, cities, roads)
    shape = len(table), len(roads.rows) + 1  # the last stands for the projects' new links
    on_rows = sparse.csr_array((np.ones(len(row)), (count, row)), shape)
    arcs = sparse.csr_array(on_rows[:, roads.row[layout.arc_link]] > 0, dtype=float)
    matched = arcs.sum(axis=1) > 0
    # Without names of roads, counts on the same link are held out together.
    groups = pd.Series(row).groupby(count).min().reindex(range(len(table))).astype(str).to_numpy()
    groups = table.ids(column["road"], missing=True) if column.has(table, "road") else groups
    parts = []
    for kind in kinds:
        values = table.numbers(column[kind], missing=True)
        refuse_rows(table, values < 0, f"'{kind}' is negative", "Leave an unknown count blank.")
        own = {"row": np.arange(len(table)), "road": groups, "kind": kind, "observed": values}
        parts.append(pd.DataFrame(own)[matched & ~np.isnan(values)])
    found = pd.concat(parts, ignore_index=True)
    where = "is no link" if by_link(table, column) else f"is over {FARTHEST_KM:g} km from any road"
    if len(found) < 3:
        raise InputError(
            f"{table.label} has {len(found)} usable counts: each other one {where}, or blank."
        )
    blank = matched & ~np.isin(np.arange(len(table)), found["row"])
    dropped = [
        table.account(~matched, f"the place {where}"),
        table.account(blank, "it has no count"),
    ]
    return Counts(
        found.assign(row=table.row_names[found["row"]]),
        arcs[found["row"].to_numpy()],
        pd.concat(dropped, ignore_index=True),
    )
