"""Square tables whose rows and columns carry the same labels."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from infrajax.data.cells.ids import canonical_ids, lookalike
from infrajax.data.reader import Source, read_table
from infrajax.data.table import Table
from infrajax.errors import InputError, listing
from infrajax.messages import note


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
