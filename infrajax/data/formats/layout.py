"""Locating the table in a file or sheet that also has titles, footnotes and blank rows."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from infrajax.data.cells.column import SPACES, Column
from infrajax.data.cells.spellings import MISSING, is_number
from infrajax.data.options import Options
from infrajax.data.table import Table
from infrajax.errors import DataWarning, InputError, listing
from infrajax.messages import note, warn

_MARGIN = 100  # how many rows of titles, or of notes, are looked for
_NOTE = re.compile(
    r"(?:(?:data )?sources?|notes?|fuentes?|fontes?|notas?|quellen?|units?|last updated"
    r"|data from database|注释?|备注|说明|单位|(?:资料|数据)?来源)\s*[0-9]?\s*[:：]|[#*†©] ",
    re.IGNORECASE,
)
TOTAL = re.compile(r"(?:grand |national )?totals?:?|sum|world|[合总]\s*计|全\s*国", re.IGNORECASE)


@dataclass(frozen=True)
class Page:
    """Every cell of a text file or a sheet, as columns of text."""

    columns: list[Column]
    label: str
    delimiter: str | None = None
    widths: np.ndarray | None = None  # the cells in each row, if a text file's rows differ

    def rows(self, positions: np.ndarray) -> list[list[str]]:
        """A few rows, in order, of trimmed text."""
        if not len(positions):
            return []
        # Arrow copies all that it takes from, so the column is cut down first.
        span, within = slice(positions[0], positions[-1] + 1), pa.array(positions - positions[0])
        columns = [column.arrow[span].take(within).to_pylist() for column in self.columns]
        return [[cell.strip(SPACES) for cell in row] for row in zip(*columns, strict=True)]

    def filled_rows(self) -> np.ndarray:
        blank = _is_blank(self.columns[0].arrow) if self.columns else np.zeros(0, bool)
        for column in self.columns[1:]:
            if blank.any():
                blank[blank] = _is_blank(column.arrow.filter(blank))
        return np.flatnonzero(~blank)


def _is_blank(cells: pa.Array) -> np.ndarray:
    return np.asarray(pc.binary_length(pc.utf8_ltrim(cells, SPACES))) == 0


def _count(row: list[str]) -> int:
    return sum(map(bool, row))


def _quoted(row: list[str]) -> str:
    text = ", ".join(filter(None, row))
    return f"'{text[:57]}...'" if len(text) > 60 else f"'{text}'"


def _holds_amounts(row: list[str]) -> bool:
    """Whether a row is mostly numbers, and these are not the years or codes of a header."""
    numbers = list(filter(is_number, row))
    return 2 * len(numbers) > _count(row) and min(map(len, numbers)) < 4


def _holds_numbers(cells: Sequence[str]) -> bool:
    known = [cell for cell in cells if cell.lower() not in MISSING and not _NOTE.match(cell)]
    return sum(map(is_number, known)) > 0.6 * len(known)


def _find_header(rows: list[list[str]], positions: np.ndarray) -> int:
    """Which of the first filled rows names the columns."""
    counts = [_count(row) for row in rows]
    full = sorted(counts)[-1 if len(rows) < 8 else len(rows) * 3 // 4]
    enough = max(min(2, full), 0.6 * full)
    header = next(n for n, count in enumerate(counts) if count >= enough)
    if header and counts[header - 1] == 1 and full == 2 and not rows[header - 1][0]:
        header -= 1  # one named column beside an unnamed index
    elif header and counts[header - 1] >= max(2, full / 2) and _holds_amounts(rows[header]):
        header -= 1  # decimal commas have cut the rows below it into too many cells

    # A title with commas in it can pass for a header. The true one is then a later row of words
    # that stands over the numbers, and is fuller or set apart.
    for later in range(header + 1, min(header + 12, len(rows) - 1)):
        below = list(zip(*rows[later + 1 : later + 21], strict=True))
        numeric = [n for n, cells in enumerate(below) if _holds_numbers(cells)]
        if any(is_number(row[n]) for row in rows[header + 1 : later] for n in numeric):
            break  # the data have begun
        cells = [rows[later][n] for n in numeric]
        if not cells or any(is_number(cell) or cell.lower() in MISSING[1:] for cell in cells):
            continue
        excess = _count(rows[later][1:]) - _count(rows[header][1:])
        apart = positions[later] - positions[later - 1] > 1 and positions[-1] < 2 * len(rows) - 2
        apart = apart and not any(
            name in cells or re.search("[0-9]{3}", name)
            for name, cells in zip(rows[later], below, strict=True)
            if name
        )
        titled = _NOTE.match(rows[header][0]) or counts[header] > full
        if (
            any(cells)
            and counts[later] >= enough
            and (titled or (excess > 0 and counts[header] <= full) or (excess == 0 and apart))
        ):
            header = later
    return header


def _is_note(row: list[str], header: list[str], apart: bool, ragged: bool) -> bool:
    """Whether a row at the bottom is a footnote.

    `apart` says that a blank row lies above it, and `ragged` that its line stops short of the
    header's, as a sentence does that its own commas have cut into cells.
    """
    cells = [cell for cell in row if cell]
    if _NOTE.match(cells[0]):
        return sum(map(is_number, cells)) <= max(1, len(cells) / 2 - 1)
    if _count(header) == 1 or any(map(is_number, cells[:1])):
        return False
    prose = len(cells[0].split()) > 3 or len(cells[0]) > 24
    if len(cells) == 1:
        return apart or prose or (_count(header) > 2 and not cells[0].isalnum())
    sparse = len(cells) < _count(header) and row[: len(cells)] == cells
    return sparse and (apart or (prose and ragged)) and sum(map(is_number, cells)) <= apart


def _count_notes(page: Page, header: list[str], body: np.ndarray) -> int:
    tail = body[-_MARGIN:]
    rows = page.rows(tail)
    gaps = np.flatnonzero(np.diff(tail) > 1)
    first_apart = gaps[0] + 1 if 0 < len(gaps) <= 3 else len(rows)
    ragged = np.zeros(len(tail), bool) if page.widths is None else page.widths[tail] < len(header)
    last = len(rows) - 1
    while last > 0 and _is_note(rows[last], header, last >= first_apart, ragged[last]):
        last -= 1
    return len(rows) - 1 - last


def _is_total(page: Page, body: np.ndarray) -> bool:
    """Whether the last row is called a total and does add up a column."""
    last = page.rows(body[-1:])[0]
    if len(body) < 3 or not TOTAL.fullmatch(next(filter(None, last))):
        return False
    for column in page.columns:
        values = pd.to_numeric(column.text.iloc[body], errors="coerce").to_numpy()
        if values[-1] and np.isclose(np.nansum(values[:-1]), values[-1], rtol=1e-4, atol=0):
            return True
    return False


def _check_widths(page: Page, header: list[str], header_width: int, body: np.ndarray) -> None:
    """A row with a cell too many or too few may have its values in the wrong columns."""
    assert page.widths is not None
    widths = page.widths[body]
    named = max(n for n, name in enumerate(header) if name) + 1
    ends_blank = _is_blank(page.columns[named - 1].arrow)[body]

    def refuse(rows: np.ndarray, advice: str) -> InputError:
        numbers = body[rows] + 1
        return InputError(
            f"{page.label}, row{'s' * (len(numbers) > 1)} {listing(numbers, 5)}: "
            f"{widths[rows][0]} cells where the header has {named}, in "
            f"{_quoted(page.rows(body[rows][:1])[0])}. {advice}"
        )

    spilt = np.zeros(len(body), bool)
    for column in page.columns[header_width:]:
        spilt |= ~_is_blank(column.arrow)[body]
    if ends_blank.any() and widths.min() < widths.max():
        spilt |= (widths > header_width) & (widths > np.median(widths)) & ~ends_blank
    if spilt.any():
        raise refuse(spilt, f"Put quotes around any cell that holds '{page.delimiter}'.")
    short = widths < named
    # Some programs leave off empty cells at the end of a row, but then they do so in every row.
    if short.sum() == 1 or (short.any() and (ends_blank[~short].any() or page.delimiter == " ")):
        raise refuse(short, "Give the row all its cells, or check that the file was not cut off.")
    if short.any():
        warn(
            DataWarning,
            f"{page.label}, rows {listing(body[short] + 1, 5)} have fewer cells than the header. "
            "The last columns were taken as blank there; check that no earlier cell is missing.",
        )


def _without_repeated_headers(page: Page, header: list[str], body: np.ndarray) -> np.ndarray:
    first = next(n for n, name in enumerate(header) if name)
    suspects = np.flatnonzero(pc.equal(page.columns[first].arrow, header[first]))
    suspects = suspects[(suspects >= body[0]) & (suspects <= body[-1])] if len(body) else body
    if not len(suspects) or any(map(is_number, header)):
        return body
    repeats = suspects[[row == header for row in page.rows(suspects)]]
    if len(repeats):
        note(f"{page.label}: the header is repeated in row {listing(repeats + 1, 5)}, left out.")
    return np.setdiff1d(body, repeats, assume_unique=True)


def table_on_page(page: Page, options: Options) -> Table:
    """The table itself. Every skipped row that is not blank gets a note."""
    filled = page.filled_rows()
    if not len(filled):
        raise InputError(f"{page.label} is empty. It needs a header and rows of data.")
    if options.header_row is None:
        start = _find_header(page.rows(filled[:_MARGIN]), filled[:_MARGIN])
    elif options.header_row - 1 in filled:
        start = int(np.searchsorted(filled, options.header_row - 1))
    else:
        raise InputError(f"Row {options.header_row} of {page.label} is blank. Check --header-row.")
    header, body = page.rows(filled[start : start + 1])[0], filled[start + 1 :]
    if start:
        note(
            f"{page.label}: the header is in row {filled[start] + 1}, below "
            f"{_quoted(page.rows(filled[:1])[0])} (--header-row names another)."
        )
    if notes := _count_notes(page, header, body):
        body, foot = body[:-notes], body[-notes:]
        note(
            f"{page.label}: row{'s' * (notes > 1)} {listing(foot + 1, 5)} left out as a note at "
            f"the foot: {_quoted(page.rows(foot[:1])[0])}."
        )
    if len(body) and _is_total(page, body):
        note(f"{page.label}: row {body[-1] + 1} left out as the total of the rows above.")
        body = body[:-1]
    body = _without_repeated_headers(page, header, body)
    if page.widths is not None and len(body):
        _check_widths(page, header, page.widths[filled[start]], body)

    unbroken = len(body) and body[-1] - body[0] == len(body) - 1
    rows = slice(body[0], body[-1] + 1) if unbroken else body
    columns = []
    for number, (name, whole) in enumerate(zip(header, page.columns, strict=True), 1):
        column = whole.take(rows)
        if name or (column.text != "").any():
            columns.append((" ".join(name.split()) or f"column {number}", column))
    names = pd.RangeIndex(body[0] + 1, body[-1] + 2) if unbroken else pd.Index(body + 1)
    return Table(columns, page.label, names, decimal=options.decimal, delimiter=page.delimiter)
