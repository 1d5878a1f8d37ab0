"""Parsing columns as numbers. An ambiguous decimal mark is inferred from the other columns."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from infrajax.data.cells.column import SPACES, BadCells, Column, Say
from infrajax.data.cells.spellings import (
    FLAGS,
    MISSING,
    NUMBER,
    fitting_cells,
    marks_shown,
    respelt,
    unreadable,
)
from infrajax.errors import listing

_MARKERS = pa.array(MISSING, pa.large_string())
_LONGEST_MARKER = max(len(marker.encode()) for marker in MISSING)


def _cast(cells: pa.Array) -> np.ndarray:
    return np.asarray(cells.cast(pa.float64()))


def _note_markers(blanks: pa.Array, say: Say) -> None:
    if markers := sorted(set(pc.unique(blanks).to_pylist()) - {""}):
        say(f"{listing(map(repr, markers))} read as missing")


def _unheard(finding: str) -> None:
    """Discard notes about a column that the caller did not ask for."""


class NumberReader:
    def __init__(
        self, columns: Sequence[Column], decimal: str | None, delimiter: str | None
    ) -> None:
        self._columns, self._decimal, self._delimiter = columns, decimal, delimiter

    def read(self, column: Column, say: Say) -> np.ndarray:
        """Finite floats, with NaN for blanks. `say` receives the notes."""
        if column.cells.dtype.kind == "M":
            raise BadCells(column.cells.notna(), "is a date, not a number", "Check the column.")
        if not column.is_text:
            values = column.cells.to_numpy(float, copy=True, na_value=np.nan)
        elif column.stored is not None:
            typed = np.isnan(column.stored)
            values = np.where(typed, self._parse(column.text.where(typed, ""), say), column.stored)
        elif (plain := self._parse_plain(column, say)) is not None:
            return plain
        else:
            values = self._parse(column.text, say)
        if np.isinf(values).any():
            raise BadCells(
                np.isinf(values),
                "is not a finite number",
                "It may be the log of zero. Correct it, or leave the cell empty.",
            )
        return values

    def guess(self, column: Column) -> np.ndarray | None:
        """A column of text as integers or floats, if it clearly holds numbers and not codes."""
        words = (cell for cell in column.head if cell[:1].isalpha())
        if column.labelled or any(word.strip(SPACES).lower() not in MISSING for word in words):
            return None
        all_typed, cells = column.stored is None, column.arrow
        if not all_typed or (values := self._parse_plain(column, _unheard)) is None:
            (codes, texts), cells = column.distinct, pa.array(column.text)
            if texts.str.lower().isin(FLAGS).any():
                return None
            try:
                values = self.read(Column(texts) if all_typed else column, _unheard)
            except BadCells:
                return None
            values = values[codes] if all_typed else values
        if np.isnan(values).all() and (column.text != "").any():
            return None  # the NA of Namibia, say
        digits = pc.ascii_ltrim(cells.filter(values == np.floor(values)), "+-")
        lengths = np.asarray(pc.binary_length(digits)) * np.asarray(pc.ascii_is_decimal(digits))
        if (lengths > np.where(pc.starts_with(digits, "0"), 1, 15)).any():
            return None  # as numbers, these would lose digits
        return values.astype(np.int64) if np.count_nonzero(lengths) == len(values) else values

    def _parse_plain(self, column: Column, say: Say) -> np.ndarray | None:
        """The fast path of `_parse`, for finite numbers as programs write them; else None."""
        head = [cell for cell in column.head if cell.lower() not in MISSING]
        fitting = [mark for mark, rule in NUMBER.items() if all(map(rule.fullmatch, head))]
        if not fitting:
            return None
        mark, cells = self._decimal or fitting[0], column.arrow
        blank = np.asarray(pc.binary_length(cells)) <= _LONGEST_MARKER
        short = cells.filter(blank)
        blank[blank] = is_marker = np.asarray(pc.is_in(pc.utf8_lower(short), _MARKERS))
        cells = cells.filter(~blank) if is_marker.any() else cells
        if mark == "," and pc.any(pc.match_substring(cells, ".")).as_py():
            return None
        try:
            numbers = _cast(pc.replace_substring(cells, ",", ".") if mark == "," else cells)
        except pa.ArrowInvalid:
            return None
        if not np.isfinite(numbers).all():
            return None
        if self._decimal is None and len(fitting) > 1:
            pointed = cells.filter(pc.match_substring(cells, "."))
            if doubtful := pointed.filter(pc.match_substring_regex(pointed, r"\d\.\d{3}$")):
                if self._settle_mark(".", True) != ".":
                    return None
                say(f"in numbers such as '{doubtful[0]}', '.' was read as the decimal mark")
        _note_markers(short.filter(is_marker), say)
        if mark == "," and any("," in cell for cell in head):
            say("the comma was read as the decimal mark")
        values = np.full(len(blank), np.nan)
        values[~blank] = numbers
        return values

    def _parse(self, text: pd.Series, say: Say) -> np.ndarray:
        """Numbers in any spelling, or a column of yes and no, with NaN for missing values."""
        words = text.str.lower()
        blank = words.isin(MISSING).to_numpy()
        _note_markers(pa.array(text[blank]), say)
        if (blank | words.isin(("yes", "no", "true", "false"))).all():
            return np.array(words.map(FLAGS), float)
        text = respelt(text.mask(blank, "0"), say)
        mark = self._decimal_mark(text, blank, say)
        separators = "[, ']" if mark == "." else "[. ']"
        if (grouped := text.str.contains(separators)).any():
            say(f"thousands separators were found, as in '{text[grouped].iloc[0]}'")
            text = text.str.replace(separators, "", regex=True)
        if mark == "," and text.str.contains(",", regex=False).any():
            say("the comma was read as the decimal mark")
            text = text.str.replace(",", ".", regex=False)
        return np.where(blank, np.nan, _cast(pa.array(text)))

    def _decimal_mark(self, text: pd.Series, blank: np.ndarray, say: Say) -> str:
        """The `decimal` option decides, then the whole column, then the rest of the file."""
        fits = fitting_cells(text)
        mark = self._decimal or max(fits, key=lambda mark: fits[mark].sum())
        if not fits[mark].all():
            raise unreadable(text, fits, mark)
        used = "".join(sign for sign in ".," if text.str.contains(sign, regex=False).any())
        if self._decimal or not used or not all(fit.all() for fit in fits.values()):
            return mark
        marked = text.str.contains("[.,]").to_numpy()
        settled = self._settle_mark(used, bool((~marked & ~blank).any()))
        if settled is None:
            raise BadCells(
                marked,
                "could hold either a decimal mark or a thousands separator",
                "Say which with --decimal point or --decimal comma (decimal= in Python).",
            )
        if settled == used:
            example = text[marked].iloc[0]
            say(f"in numbers such as '{example}', '{used}' was read as the decimal mark")
        return settled

    @cached_property
    def _marks(self) -> set[str]:
        return marks_shown(self._columns)

    def _settle_mark(self, used: str, mixed: bool) -> str | None:
        """The decimal mark for a column such as 1,234 and 5,678, or None if it is ambiguous.

        `mixed` says that some of its numbers have no mark, as small ones among thousands would.
        """
        shown, delimiter = self._marks, self._delimiter
        if used == "." and delimiter in (",", None):
            return "." if shown != {","} else None
        if used == "." and delimiter != ";" and not shown:
            return None if mixed else "."
        if used == "," and delimiter == ";" and "." in shown:
            return None  # semicolons suggest a decimal comma, but another column contradicts it
        return next(iter(shown)) if len(shown) == 1 else None
