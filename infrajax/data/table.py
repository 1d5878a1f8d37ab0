"""A table as it was read, whose columns become numbers, ids, flags or years on request."""

import copy
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from infrajax.data.cells.column import BadCells, Column, Say
from infrajax.data.cells.ids import canonical_ids, lookalike, parse_ids, twins
from infrajax.data.cells.numbers import NumberReader
from infrajax.data.cells.spellings import FLAGS, MISSING, is_number
from infrajax.data.cells.years import parse_years
from infrajax.errors import DataWarning, InputError, listing, nearest
from infrajax.messages import current_record, note, warn


def _folded(name: str) -> str:
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", name).casefold())


class Table:
    """Made by `read_table`. Names of columns match whatever their case and spacing.

    `label` names the table in messages. `index` is a frame's own index, or counts a file's rows
    from 0. `row_names` is what messages call the rows: for a file, a spreadsheet's row numbers.
    `notes` says what has been detected so far.
    """

    def __init__(
        self,
        columns: Sequence[tuple[str, Column]],
        label: str,
        row_names: pd.Index,
        *,
        from_frame: bool = False,
        decimal: str | None = None,
        delimiter: str | None = None,
    ) -> None:
        self.columns = [name for name, _ in columns]
        self.label = label
        self.row_names = row_names
        self.index = row_names if from_frame else pd.RangeIndex(len(row_names))
        self.notes: list[str] = []
        self._columns = [column for _, column in columns]
        self._from_frame = from_frame
        self._numbers = NumberReader(self._columns, decimal, delimiter)
        self._twins: dict[str, list[list[str]]] = {}

    def __len__(self) -> int:
        return len(self.index)

    def __repr__(self) -> str:
        return f"Table {self.label}: {len(self):,} rows of {listing(self.columns, 30)}"

    def has(self, column: str) -> bool:
        """Whether there is such a column."""
        return bool(self._positions(column))

    def own_name(self, column: str) -> str:
        """A column's name as the table spells it."""
        self.require(column)
        return self.columns[self._positions(column)[0]]

    def with_aliases(self, names: Mapping[str, str]) -> "Table":
        """The same table, where each key is one more name of the column that is its value."""
        other = copy.copy(self)
        other._exact = self._exact | {new: self._positions(old) for new, old in names.items()}
        return other

    def require(self, *columns: str) -> None:
        """Refuse a table that lacks any of these columns."""
        absent = [column for column in dict.fromkeys(columns) if not self.has(column)]
        if absent:
            guess = nearest(absent[0], set(self.columns) - set(columns))
            hint = f" Did you mean '{guess}'?" if guess else ""
            names = listing(f"'{column}'" for column in absent)
            raise InputError(
                f"{self.label} has no column{'s' * (len(absent) > 1)} {names}.{hint} Its columns "
                f"are {listing((name[:60] for name in self.columns), 30)}. "
                f"{' '.join(self.notes)}".rstrip()
            )

    def where(self, rows: Any) -> str:
        """'firms.csv, rows 3, 7 and 9', from a mask or positions."""
        rows = np.atleast_1d(rows)
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows.astype(int)
        shown = [*self.row_names[rows[:5]], *[f"{len(rows) - 5:,} more"] * (len(rows) > 5)]
        return f"{self.label}, row{'s' * (len(rows) != 1)} {listing(shown)}"

    def account(self, rows: Any, reason: str) -> pd.DataFrame:
        """These rows (a mask or positions) in the form of `Result.dropped`."""
        names = self.row_names[np.asarray(rows)].to_flat_index()
        return pd.DataFrame({"table": self.label, "row": names, "reason": reason})

    def numbers(self, column: str, missing: bool = False) -> np.ndarray:
        """Finite floats. Blanks are an error, or NaN if `missing`."""
        with self._reading(column) as (cells, say):
            values = self._numbers.read(cells, say)
            if cells.labelled:
                self._check_labelled_numbers(column, cells)
        self._check_blanks(column, np.isnan(values), missing)
        return values

    def text(self, column: str) -> np.ndarray:
        """An object array of trimmed text, with "" for blanks."""
        return np.array(self._column(column).text, dtype=object)

    def ids(self, column: str, missing: bool = False, *, fold_case: bool = False) -> np.ndarray:
        """An object array of text that matches across tables. Blanks are an error, or "".

        `OHIO` and `Ohio` stay distinct, with a warning. `fold_case` gives `ohio` for both, which
        suits keywords such as road types.
        """
        codes, ids = self._coded_ids(column, missing)
        if fold_case:
            ids = ids.map(str.casefold)
        else:
            self._warn_of_twins(column, ids)
        return np.asarray(ids, dtype=object)[codes]

    def _coded_ids(self, column: str, missing: bool = False) -> tuple[np.ndarray, pd.Series]:
        """`ids` as codes into a list of categories, which has one entry for each spelling."""
        with self._reading(column) as (cells, say):
            codes, ids = parse_ids(cells)
        others = ids[~ids.isin(("NA", ""))] if (ids == "NA").any() else ids[:0]
        if len(others) and others.str.isdigit().all():
            if missing:
                say("'NA' among numeric codes read as missing")
                ids = ids.replace("NA", "")
            else:
                where = self.where((ids == "NA").to_numpy()[codes])
                warn(
                    DataWarning,
                    f"{where}: 'NA' in '{column}' was kept as an id, though the others are "
                    "numbers. If it means that the id is missing, remove these rows.",
                )
        self._check_blanks(column, (ids == "").to_numpy()[codes], missing)
        return codes, ids

    def labels(self, column: str) -> np.ndarray:
        """Ids for output: integers where nothing is lost by that, and otherwise text."""
        with self._reading(column) as (cells, _):
            codes, ids = parse_ids(cells)
        self._warn_of_twins(column, ids)
        if self._from_frame and cells.cells.dtype.kind in "iu" and not cells.cells.hasnans:
            return np.array(cells.cells.to_numpy())
        own_text = self._from_frame and cells.is_text and cells.stored is None
        if not own_text and ids.str.fullmatch(r"(?:0|-?[1-9][0-9]{0,14})").all():
            return ids.astype(np.int64).to_numpy()[codes]
        return np.asarray(ids, dtype=object)[codes]

    def match(
        self, column: str, known: Iterable[object], among: str, missing: bool = False
    ) -> np.ndarray:
        """The position in `known` of each row's id; -1 for a blank if `missing`.

        Any other id is an error, which calls the known ones `among` ("cities.csv").
        """
        (codes, ids), names = self._coded_ids(column, missing), canonical_ids(known)
        positions = pd.Index(names, dtype=ids.dtype).get_indexer(ids)
        unknown = ((positions < 0) & (ids != "").to_numpy())[codes]
        if unknown.any():
            strangers = pd.unique(np.asarray(ids, dtype=object)[codes[unknown]])
            hint = lookalike(strangers, names)
            if self._column(column).labelled:
                hint += " These are Stata value labels; --stata-codes reads the codes instead."
            raise InputError(
                f"{self.where(unknown)}: '{column}' holds {listing(map(repr, strangers), 5)}, not "
                f"found in {among}.{hint} Use the same ids in both."
            )
        self._warn_of_twins(column, ids)
        return positions[codes]

    def flags(self, column: str, missing: bool = False) -> np.ndarray:
        """Booleans, from 1 and 0, yes and no, or true and false.

        Blanks are an error. If `missing`, the flags are floats, with NaN for blanks.
        """
        with self._reading(column) as (cells, _):
            codes, words = cells.distinct
            words = words.str.lower().str.replace(r"^([01])[.,]0+$", r"\1", regex=True)
            values = np.array(words.map(FLAGS | {"1": 1.0, "0": 0.0}), float)[codes]
            bad = np.isnan(values) & ~words.isin(MISSING).to_numpy()[codes]
            if bad.any() and cells.labelled and cells.stored is not None:
                values = cells.stored.copy()
                bad = ~np.isin(values, (0, 1)) & ~np.isnan(values)
            if bad.any():
                raise BadCells(bad, "is not a flag", "Write 1 or 0, yes or no, or true or false.")
        self._check_blanks(column, np.isnan(values), missing)
        return values if missing else values == 1

    def years(self, column: str, missing: bool = False) -> np.ndarray:
        """Calendar years as integers, from numbers or dates.

        Blanks are an error. If `missing`, the years are floats, with NaN for blanks.
        """
        with self._reading(column) as (cells, say):
            codes, years = parse_years(cells, say)
        self._check_blanks(column, np.isnan(years)[codes], missing)
        return (years if missing else years.astype(np.int64))[codes]

    def frame(self) -> pd.DataFrame:
        """All columns: numbers where every cell is clearly a number, and otherwise text."""
        with ThreadPoolExecutor(pa.cpu_count()) as pool:  # Arrow releases the GIL
            columns = dict(enumerate(pool.map(self._typed, self._columns)))
        frame = pd.DataFrame(columns, index=pd.RangeIndex(len(self)), copy=False)
        return frame.set_axis(self.columns, axis="columns").set_axis(self.index)

    def _typed(self, column: Column) -> pd.Series | np.ndarray:
        cells = column.cells
        if not column.is_text:
            return cells
        if not self._from_frame or column.stored is not None:
            if (numbers := self._numbers.guess(column)) is not None:
                return numbers
            cells = column.text.mask(column.text == "")
        return cells.astype(pd.Series([""]).dtype)  # objects before pandas 3

    def _positions(self, column: str) -> list[int]:
        return self._exact.get(str(column)) or self._loose.get(_folded(str(column)), [])

    @cached_property
    def _exact(self) -> dict[str, list[int]]:
        return _positions_by_name(self.columns)

    @cached_property
    def _loose(self) -> dict[str, list[int]]:
        return _positions_by_name(map(_folded, self.columns))

    def _column(self, column: str) -> Column:
        self.require(column)
        first, *others = positions = self._positions(column)
        if any(not self._columns[n].text.equals(self._columns[first].text) for n in others):
            names = listing(f"'{self.columns[n]}'" for n in positions)
            raise InputError(
                f"{self.label} has {len(positions)} different columns that could be '{column}': "
                f"{names}. Rename or remove all but one."
            )
        return self._columns[first]

    @contextmanager
    def _reading(self, column: str) -> Iterator[tuple[Column, Say]]:
        """Yield a column and a function for notes; add file, row and column to any `BadCells`."""
        cells = self._column(column)

        def say(finding: str) -> None:
            message = f"{self.label}: {finding}."
            if message not in self.notes:
                self.notes.append(message)
            note(message)

        try:
            yield cells, say
        except BadCells as bad:
            first = cells.text.iloc[int(bad.rows.argmax())]
            raise InputError(
                f"{self.where(bad.rows)}, column '{column}': '{first[:60]}' {bad.problem}. "
                f"{bad.remedy}{self._second_header_hint(bad.rows)}"
            ) from None

    def _warn_of_twins(self, column: str, ids: pd.Series) -> None:
        if column not in self._twins:
            self._twins[column] = twins(ids)
        groups = self._twins[column]
        shown = [listing((f"'{id}'" for id in group), 4) for group in groups[:5]]
        # A call may read a column many times, and meet the same ids again in another table.
        told = " ".join(current_record().warnings)
        if not all(names in told for names in shown):
            more = f"; and {len(groups) - 5:,} more such cases" * (len(groups) > 5)
            warn(
                DataWarning,
                f"{self.label}: '{column}' has ids that differ only in case, full stops, spaces "
                f"or the width of letters: {'; '.join(shown)}{more}. They were kept apart. If "
                "they mean the same, spell them alike.",
            )

    def _second_header_hint(self, rows: np.ndarray) -> str:
        only_first = rows[0] and rows.sum() == 1 and not self._from_frame
        wordy = only_first and not any(is_number(cells.text.iloc[0]) for cells in self._columns)
        return " If this row holds units or a second header, delete it." if wordy else ""

    def _check_blanks(self, column: str, blank: np.ndarray, allowed: bool) -> None:
        if not allowed and blank.any():
            marker = self._column(column).text.iloc[int(blank.argmax())]
            state = f"is missing ('{marker}')" if marker else "is blank"
            raise InputError(
                f"{self.where(blank)}: '{column}' {state}. Fill or remove the rows."
                f"{self._second_header_hint(blank)}"
            )

    def _check_labelled_numbers(self, column: str, cells: Column) -> None:
        """A few labels among plain amounts usually mark codes such as -99 for 'refused'."""
        plain = pd.to_numeric(cells.text, errors="coerce").notna()
        worded = (~plain & (cells.text != "")).to_numpy()
        if plain.any() and worded.any() and cells.stored is not None:
            first = int(worded.argmax())
            warn(
                DataWarning,
                f"{self.where(worded)}: '{column}' has the value {cells.stored[first]:g}, labelled "
                f"'{cells.text.iloc[first]}', which was used as a number. If it stands for a "
                "missing value, set it to missing.",
            )


def _positions_by_name(names: Iterable[str]) -> dict[str, list[int]]:
    positions: dict[str, list[int]] = {}
    for position, name in enumerate(names):
        positions.setdefault(name, []).append(position)
    return positions
