"""Square tables whose rows and columns carry the same labels, such as OD matrices."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from infrajax.data.cells.column import Column, text_series
from infrajax.data.cells.ids import canonical_ids, lookalike
from infrajax.data.formats.omx import omx_bytes
from infrajax.data.reader import Source, read_table
from infrajax.data.table import Table
from infrajax.errors import InputError, listing
from infrajax.messages import note
from infrajax.runtime.files import write_files

_OD_COLUMNS = {
    "from": ("o_zone_id", "origin", "orig_taz", "o_node_id", "from_zone", "orig", "o"),
    "to": ("d_zone_id", "destination", "dest_taz", "d_node_id", "to_zone", "dest", "d"),
    "trips": ("volume", "demand", "flow", "total"),
}
_TOTALS = ("total", "totals", "sum", "all", "grand total")


def with_row_labels(source: Source) -> Source:
    """A frame that keeps its row labels in an unnamed index gets them as its first column."""
    if isinstance(source, pd.DataFrame) and source.index.names == [None]:
        shared = np.isin(canonical_ids(source.index), canonical_ids(source.columns))
        counted = source.index.equals(pd.RangeIndex(len(source)))
        if (shared.all() and len(source) == source.shape[1]) if counted else shared.any():
            return source.rename_axis("(index)")
    return source


def _headings(table: Table, ids: Iterable[str]) -> dict[str, str]:
    """The column for each id that has one. Stata and R put a letter before a numeric name."""
    exact = dict(zip(canonical_ids(table.columns), table.columns, strict=True))
    headings = {}
    for id in ids:
        spellings = [exact.get(id, id), *(prefix + id for prefix in "_Xv" if id[:1].isdigit())]
        if found := next(filter(table.has, spellings), None):
            headings[id] = found
    return headings


def label_column(table: Table) -> str | None:
    """Which of the first columns holds the row labels: the best match to the column names."""
    hits = {}
    for name in table.columns[:3]:
        if table.columns.count(name) == 1:
            hits[name] = len(_headings(table, set(canonical_ids(table.text(name)[:500])) - {""}))
    best = max(hits, key=hits.__getitem__, default=None)
    return best if best is not None and hits[best] else None


def read_matrix(
    source: Source, labels: Iterable[object] | None = None, name: str = "matrix", **options: Any
) -> pd.DataFrame:
    """A square matrix of floats, with its rows and columns matched by label, never by position.

    The first column, or a frame's index, labels the rows. The result has text labels, in the
    order of `labels` if they are given, and then other rows and columns are left out with a note.
    """
    table = read_table(with_row_labels(source), name, **options)
    first = label_column(table)
    if first is None:
        raise InputError(
            f"{table.label} has no row labels that match its column names "
            f"({listing(table.columns, 5)}). Label the first column as the header."
        )
    rows = pd.Index(table.ids(first))
    if rows.has_duplicates:
        raise InputError(
            f"{table.where(rows.duplicated(keep=False))}: '{rows[rows.duplicated()][0]}' labels "
            "more than one row. Keep one row for each label."
        )
    wanted = list(rows if labels is None else canonical_ids(labels))
    headings = _headings(table, wanted)
    for side, present, all_ in (("row", rows, rows), ("column", headings, table.columns)):
        if absent := [id for id in wanted if id not in present]:
            hint = lookalike(absent, set(all_) - set(wanted))
            raise InputError(
                f"{table.label} has no {side} for {listing(map(repr, absent), 5)}.{hint} "
                "Give every label a row and a column."
            )
    spare = len(table.columns) - 1 - len(wanted)
    if spare > 0 or len(rows) > len(wanted):
        unused = listing(rows.difference(wanted, sort=False), 5) or "none"
        note(
            f"{table.label}: {max(spare, 0)} other columns were not used; rows not used: {unused}."
        )
    order = rows.get_indexer(wanted)
    values = np.empty((len(wanted), len(wanted)))
    for position, id in enumerate(wanted):
        values[:, position] = table.numbers(headings[id], missing=True)[order]
        if (blank := np.isnan(values[:, position])).any():
            raise InputError(
                f"{table.where(np.sort(order[blank]))}: '{headings[id]}' is blank. Write 0 where "
                "the entry is zero."
            )
    return pd.DataFrame(values, index=wanted, columns=wanted)


def write_matrix(matrix: pd.DataFrame, path: str | os.PathLike[str], name: str = "trips") -> None:
    """Save a square frame as OMX if the path ends in .omx, and otherwise as CSV.

    Its columns are put in the order of its rows. `name` is the matrix's within an OMX file.
    """
    rows, columns = pd.Index(canonical_ids(matrix.index)), pd.Index(canonical_ids(matrix.columns))
    if not len(rows) or rows.has_duplicates or sorted(rows) != sorted(columns):
        raise InputError("The matrix's rows and columns differ. Give each label one of each.")
    square = matrix.set_axis(rows).set_axis(columns, axis=1)[rows].rename_axis("zone")
    target = Path(path).expanduser()
    as_omx = target.suffix.lower() == ".omx"
    write_files({target: omx_bytes({name: square}) if as_omx else square.to_csv().encode()})


def _pairs_of_square(table: Table, first: str) -> Table:
    origins = table.ids(first, missing=True)
    rows = np.flatnonzero([id.casefold() not in _TOTALS for id in origins])
    ids = {column: id for id, column in _headings(table, origins[rows]).items()}
    others = [name for name in table.columns if name != first and name not in ids]
    unused = [name for name in others if name.casefold() in (*_TOTALS, "name", "")]
    ids |= {
        name: id
        for name, id in zip(others, canonical_ids(others), strict=True)
        if name not in unused
    }
    if unused or len(rows) < len(origins):
        note(f"{table.label}: its totals and names were not read as zones.")
    if (repeated := pd.Index(origins).duplicated(keep=False) & (origins != "")).any():
        raise InputError(f"{table.where(repeated)}: one zone has several rows. Keep one for each.")
    cells = np.column_stack([table.numbers(name, missing=True)[rows] for name in ids])
    row, column = np.nonzero(np.nan_to_num(cells))
    ends = origins[rows[row]], np.array([*ids.values()], object)[column]
    columns = [
        (end, Column(text_series(own))) for end, own in zip(("from", "to"), ends, strict=True)
    ]
    columns.append(("trips", Column(pd.Series(cells[row, column]))))
    return Table(columns, table.label, table.row_names[rows[row]], from_frame=True)


def od_pairs(table: Table) -> Table:
    """An OD matrix as rows of `from`, `to` and `trips`, whether it is long or square.

    A square table has origins down its side, and its blanks are zeros. A table that is neither
    comes back as it is.
    """
    found = {
        ours: next(filter(table.has, (ours, *others)), None) for ours, others in _OD_COLUMNS.items()
    }
    is_long = None not in found.values() or (table.has("from") and table.has("to"))
    if not is_long and (first := label_column(table)) is not None:
        return _pairs_of_square(table, first)
    return table.with_aliases({ours: name for ours, name in found.items() if name})
