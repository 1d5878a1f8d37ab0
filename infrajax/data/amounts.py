"""A table's columns as numbers, where one column may show another's decimal mark."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from infrajax.data.columns import BadCells, Column
from infrajax.data.numbers import MISSING, marks_shown, parse_numbers, parse_plain

FLAGS = dict.fromkeys(("yes", "y", "true", "t", "是", "sí", "si", "sim", "oui", "ja"), 1.0)
FLAGS |= dict.fromkeys(("no", "n", "false", "f", "否", "não", "non", "nein"), 0.0)
Say = Callable[[str], None]


class NumberReader:
    def __init__(
        self, columns: Sequence[Column], decimal: str | None, delimiter: str | None
    ) -> None:
        self._columns, self._decimal, self._delimiter = columns, decimal, delimiter

    def read(self, column: Column, say: Say) -> np.ndarray:
        """Finite floats, with NaN for blanks. `say` hears what is detected."""
        if column.is_date:
            raise BadCells(column.cells.notna(), "is a date, not a number", "Check the column.")
        if not column.is_text:
            values = column.cells.to_numpy(float, copy=True, na_value=np.nan)
        elif column.stored is not None:
            typed = np.isnan(column.stored)
            parsed = self._parse_text(column.text.where(typed, ""), say)
            values = np.where(typed, parsed, column.stored)
        elif (plain := self.read_plain(column, say)) is not None:
            return plain
        else:
            values = self._parse_text(column.text, say)
        if np.isinf(values).any():
            raise BadCells(
                np.isinf(values),
                "is not a finite number",
                "It may be the log of zero. Correct it, or leave the cell empty.",
            )
        return values

    def read_plain(self, column: Column, say: Say) -> np.ndarray | None:
        """`read` for text as programs write numbers, and None for any other."""
        return parse_plain(column, self._decimal, self._settle_mark, say)

    def _parse_text(self, text: pd.Series, say: Say) -> np.ndarray:
        try:
            return parse_numbers(text, self._decimal, self._settle_mark, say)
        except BadCells:
            words = text.str.lower()
            if not words.isin(("yes", "no", "true", "false", *MISSING)).all():
                raise
            return np.array(words.map(FLAGS), float)

    @cached_property
    def _marks(self) -> set[str]:
        return marks_shown(self._columns)

    def _settle_mark(self, used: str, mixed: bool) -> str | None:
        """The decimal mark for a column such as 1,234 and 5,678, or None if it is open."""
        shown, delimiter = self._marks, self._delimiter
        if used == "." and delimiter in (",", None):
            return "." if shown != {","} else None
        if used == "." and delimiter != ";" and not shown:
            return None if mixed else "."
        if used == "," and delimiter == ";" and "." in shown:
            return None  # the semicolons speak for a decimal comma, and another column against
        return next(iter(shown)) if len(shown) == 1 else None
