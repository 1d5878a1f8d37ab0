"""Spatial weights, matched to the data's regions by label."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from infrajax.data.cells.ids import canonical_ids, lookalike
from infrajax.data.formats.encodings import to_utf8
from infrajax.data.formats.files import read_bytes
from infrajax.data.matrices import label_column, read_matrix, with_row_labels
from infrajax.data.options import current_options
from infrajax.data.reader import Source, read_table
from infrajax.data.table import Table
from infrajax.errors import DataWarning, InputError, listing
from infrajax.messages import note, warn
from infrajax.runtime.memory import check_memory


def _read_gal(path: Path, encoding: str | None) -> dict[str, list[str]]:
    """After a header, each region has a line with its id and count, then its neighbours."""
    text = to_utf8(read_bytes(path)[0], path.name, encoding).decode()
    lines = ((n, line.split()) for n, line in enumerate(text.splitlines(), 1) if line.strip())

    def fault(line: int, problem: str) -> InputError:
        return InputError(f"{path.name}, line {line}: {problem}. Export the GAL file again.")

    first, header = next(lines, (1, [""]))
    total = header[len(header) > 1]
    if not total.isdecimal():
        raise fault(first, "the header does not give the number of regions")
    neighbours: dict[str, list[str]] = {}
    for number, words in lines:
        if len(words) != 2 or not words[1].isdecimal() or words[0] in neighbours:
            raise fault(number, f"'{' '.join(words)[:60]}' is not a new id and a count")
        id, count = words[0], int(words[1])
        number, neighbours[id] = next(lines, (number, [])) if count else (number, [])
        if len(neighbours[id]) != count:
            raise fault(number, f"'{id}' should have {count} neighbours, not {len(neighbours[id])}")
    if len(neighbours) != int(total):
        raise fault(first, f"{total} regions are announced and {len(neighbours)} listed")
    return neighbours


def _pairs_of_lists(neighbours: Mapping[Any, Iterable[Any]], ids: pd.Index) -> pd.DataFrame:
    rows = [(id, other) for id, others in neighbours.items() for other in [*others, ""]]
    # A GAL file cannot hold a space in a name, so programs write New_York.
    spaced = {id.replace(" ", "_"): id for id in ids} | {id: id for id in ids}
    ends = [[spaced.get(id, id) for id in canonical_ids(row[n] for row in rows)] for n in (0, 1)]
    return pd.DataFrame({"from": ends[0], "to": ends[1], "weight": 1.0})


def _pairs_of_table(table: Table, ids: pd.Index) -> pd.DataFrame:
    columns = [name for name in table.columns if name != "column 1"]  # a saved index
    if len(columns) not in (2, 3):
        raise InputError(
            f"{table.label} is neither a list of pairs (two columns of regions, and perhaps a "
            "third of weights) nor a matrix with the same labels on its rows and columns. "
            f"Its columns are {listing(table.columns)}."
        )
    if np.isin(canonical_ids(columns[:2]), ids).all():
        raise InputError(
            f"{table.label} starts with the pair {listing(columns[:2])}. Add a header above it, "
            "such as 'region,neighbour'."
        )
    starts, ends = table.ids(columns[0]), table.ids(columns[1], missing=True)
    weights = table.numbers(columns[2], missing=True) if columns[2:] else np.ones(len(table))
    if (blank := np.isnan(weights) & (ends != "")).any():
        raise InputError(f"{table.where(blank)}: '{columns[2]}' is blank. Give the pair a weight.")
    pairs = pd.DataFrame({"from": starts, "to": ends, "weight": weights}).drop_duplicates()
    if (twice := pairs.duplicated(["from", "to"], keep=False)).any():
        raise InputError(f"{table.where(pairs.index[twice])}: one pair has two weights. Keep one.")
    return pairs


def _matrix_of_pairs(pairs: pd.DataFrame, ids: pd.Index, label: str, complete: bool) -> np.ndarray:
    """`complete` says that the source lists every region, even one with no neighbour."""
    listed = pd.Index(pd.unique(pairs[["from", "to"]].to_numpy().ravel())).drop("", errors="ignore")
    absent, spare = ids.difference(listed, sort=False), listed.difference(ids, sort=False)
    hint = lookalike(absent, spare)
    if len(absent) and (complete or hint or 2 * len(absent) > len(ids)):
        others = f" It has {listing(map(repr, spare), 5)}." if len(spare) else ""
        raise InputError(
            f"{label} does not list {listing(map(repr, absent), 5)}.{hint or others} Use the same "
            "ids as in the data, and list a region with no neighbour on its own."
        )
    if len(absent) and len(spare):
        warn(
            DataWarning,
            f"{label} gives no neighbour for {listing(absent, 5)}, and lists {listing(spare, 5)}, "
            "not in the data. Check that these are not the same regions spelt differently.",
        )
    elif len(spare):
        note(f"{label}: {listing(spare, 5)} left out, as not in the data.")
    pairs = pairs[pairs["to"] != ""]
    between = pairs[pairs["from"] != pairs["to"]]
    forward = pd.MultiIndex.from_frame(between[["from", "to"]])
    if not complete and len(between) and not forward.isin(forward.swaplevel()).any():
        note(f"{label} lists each pair once, so each was taken to hold both ways.")
        pairs = pd.concat([pairs, between.rename(columns={"from": "to", "to": "from"})])
    elif not (mutual := forward.isin(forward.swaplevel())).all():
        example = " to ".join(forward[~mutual][0])
        note(f"{label}: {(~mutual).sum():,} pairs hold one way only, such as {example}.")
    rows, columns = ids.get_indexer(pairs["from"]), ids.get_indexer(pairs["to"])
    inside = (rows >= 0) & (columns >= 0)
    matrix = np.zeros((len(ids), len(ids)))
    matrix[rows[inside], columns[inside]] = pairs["weight"].to_numpy()[inside]
    return matrix


def read_weights(
    source: Source, regions: Iterable[object], name: str = "weights", **options: Any
) -> np.ndarray:
    """The weight of each region (column) as a neighbour of each (row), in the order of `regions`.

    `source` is a list of pairs with or without weights, a labelled matrix, a GAL file, or a
    mapping from each region to its neighbours. Weights are not rescaled. The diagonal is zero.
    """
    ids = pd.Index(canonical_ids(regions))
    if ids.has_duplicates:
        raise InputError(f"The regions repeat '{ids[ids.duplicated()][0]}'. Name each once.")
    check_memory(24 * len(ids) ** 2, f"Weights for {len(ids):,} regions", "Use larger regions.")
    if isinstance(source, str | os.PathLike) and ".gal" in Path(str(source).lower()).suffixes:
        name = Path(source).name
        source = _read_gal(Path(os.path.expanduser(source)), current_options(**options).encoding)
    if isinstance(source, Mapping):
        matrix = _matrix_of_pairs(_pairs_of_lists(source, ids), ids, name, complete=True)
    else:
        table = read_table(with_row_labels(source), name, **options)
        name, square = table.label, len(table.columns) > min(3, max(len(table), 2))
        if square and label_column(table) is not None:
            matrix = read_matrix(table, ids).to_numpy(copy=True)
        else:
            matrix = _matrix_of_pairs(_pairs_of_table(table, ids), ids, name, complete=False)
    if (matrix < 0).any():
        row, column = np.argwhere(matrix < 0)[0]
        raise InputError(
            f"{name}: the weight of '{ids[column]}' for '{ids[row]}' is {matrix[row, column]:g}. "
            "Weights must be zero or more."
        )
    if matrix.diagonal().any():
        note(f"{name}: the weight of a region for itself was set to zero.")
        np.fill_diagonal(matrix, 0)
    if len(alone := ids[~matrix.any(axis=1)]):
        note(f"{name}: no neighbour for {listing(alone)}.")
    return matrix
