"""Text to numbers: missing values, decimal marks and thousands separators."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from infrajax.data.columns import BadCells, Column
from infrajax.data.spans import Spans
from infrajax.errors import listing

MISSING = (
    *("", ".", "..", "...", "…", "-", "--", "–", "—", "－", "\\n"),
    *("na", "n/a", "#n/a", "n.a.", "<na>", "nan", "null", "none"),
    *(f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"),  # Stata's extended missing values
)
_LONGEST_MARKER = max(len(marker.encode()) for marker in MISSING)
_SPELLINGS = {"−": "-", "–": "-", "－": "-", "．": ".", "，": ",", "’": "'"}
_SPELLINGS |= dict.fromkeys("\xa0\u2009\u202f", " ")
_SPELLINGS |= {chr(0xFF10 + digit): str(digit) for digit in range(10)}
_CURRENCIES = "$€£¥￥₹"
_SWAPPED_MARKS = np.frombuffer(bytes.maketrans(b",.", b".,"), np.uint8)
_SAMPLE = 2000
Settle = Callable[[str, bool], str | None]


def _pattern(mark: str, separator: str) -> str:
    groups = [rf"[1-9][0-9]{{0,2}}(?:[{s}][0-9]{{3}})+" for s in (separator, " ", "'")]
    lakhs = rf"[1-9][0-9]?(?:[{separator}][0-9]{{2}})+[{separator}][0-9]{{3}}"
    plain = rf"(?:[0-9]+(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][+-]?[0-9]+)?"
    grouped = "|".join([*groups, lakhs] if mark == "." else groups)
    return rf"[+-]?(?:{plain}|(?:{grouped})(?:[{mark}][0-9]*)?)"


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_RULES = {mark: re.compile(rule) for mark, rule in _NUMBER.items()}
_EITHER = re.compile("|".join(_NUMBER.values()))


def is_number(text: str) -> bool:
    """Whether one cell is a number under either decimal mark."""
    return _EITHER.fullmatch(text) is not None


def _fits(text: pd.Series) -> dict[str, np.ndarray]:
    """For each decimal mark, the cells that are numbers under it."""
    return {mark: text.str.fullmatch(f"(?:{rule})").to_numpy() for mark, rule in _NUMBER.items()}


def marks_shown(columns: Iterable[Column]) -> set[str]:
    """The decimal marks that columns of numbers prove, each fitting one mark and not the other."""
    marks: set[str] = set()
    for column in columns:
        if column.is_text and not column.labelled:
            sample = column.take(slice(None, None, column.size // _SAMPLE + 1))
            typed = sample.text if sample.stored is None else sample.text[np.isnan(sample.stored)]
            # Years and ids gain their ".0" from another program than the one that saved the file.
            fits = _fits(typed[~(typed.str.lower().isin(MISSING) | typed.str.endswith(".0"))])
            fitting = [mark for mark in fits if fits[mark].all()]
            marks.update(fitting if len(fitting) == 1 else ())
    return marks


def _cast(text: pd.Series) -> np.ndarray:
    return np.array(pc.cast(pa.array(text), pa.float64()).to_numpy(zero_copy_only=False))


def _fill(values: np.ndarray, cells: Spans, numeric: np.ndarray, mark: str) -> None:
    """The cells that `numeric` marks as finite numbers, and NaN for the rest; or ArrowInvalid."""
    if mark == ",":  # the marks change places, so that a thousands separator fails
        cells = Spans.of(cells.text())
        cells = Spans(_SWAPPED_MARKS.take(cells.data), cells.starts, cells.ends)
    values[:] = cells.parse(np.float64, numeric)
    blanks = np.flatnonzero(~numeric)
    values[blanks] = np.nan
    if np.count_nonzero(np.isfinite(values)) + len(blanks) != len(values):
        raise pa.ArrowInvalid("infinity, or a spelling of NaN")


def _fill_around_markers(values: np.ndarray, cells: Spans, mark: str, markers: set[str]) -> None:
    """`_fill`, adding to `markers` the spellings of a missing value. Few columns have any."""
    lengths = cells.lengths
    numeric = lengths > 0
    if not markers:
        with suppress(pa.ArrowInvalid):
            _fill(values, cells, numeric, mark)
            return
    suspects = np.flatnonzero(numeric & (lengths <= _LONGEST_MARKER))
    suspects = suspects[cells[suspects].byte(-1) - ord("0") > 9]  # lower bytes wrap round
    words = set(pc.unique(cells[suspects].text()).to_pylist())
    if any(word.lower() not in MISSING for word in words):
        raise pa.ArrowInvalid("a word")
    markers.update(words)
    numeric[suspects] = False
    _fill(values, cells, numeric, mark)


def _first_like_thousands(cells: Spans) -> str:
    """The first cell such as 1.234, or ""."""
    pointed = np.flatnonzero(cells.byte(-4) == ord("."))
    if not len(pointed):
        return ""
    text = cells[pointed].text()
    found = text.filter(pc.match_substring_regex(text, r"[0-9]\.[0-9]{3}$"))
    return found[0].as_py() if len(found) else ""


def parse_plain(
    column: Column, decimal: str | None, settle: Settle, say: Callable[[str], None]
) -> np.ndarray | None:
    """The fast path of `parse_numbers`, for finite numbers as programs write them; else None."""
    head = [cell for cell in column.head if cell.lower() not in MISSING]
    fitting = [mark for mark, rule in _RULES.items() if all(map(rule.fullmatch, head))]
    if not fitting:
        return None
    mark, values = decimal or fitting[0], np.empty(column.size)
    markers: set[str] = set()

    def fill(cells: Spans, rows: slice) -> str:
        _fill_around_markers(values[rows], cells, mark, markers)
        return _first_like_thousands(cells) if decimal is None and len(fitting) > 1 else ""

    try:
        doubtful = next(filter(None, column.each_chunk(fill)), None)
    except pa.ArrowInvalid:
        return None
    if doubtful:
        if settle(".", True) != ".":
            return None
        say(f"in numbers such as '{doubtful}', '.' was read as the decimal mark")
    if markers:
        say(f"{listing(map(repr, sorted(markers)))} read as missing")
    if mark == "," and any("," in cell for cell in head):
        say("the comma was read as the decimal mark")
    return values


def _respell(text: pd.Series, say: Callable[[str], None]) -> pd.Series:
    """Typographic signs, one currency symbol and accountants' brackets, as plain text."""
    if not text.str.isascii().all():
        for fancy, plain in _SPELLINGS.items():
            text = text.str.replace(fancy, plain, regex=False)
    symbols = [sign for sign in _CURRENCIES if text.str.contains(sign, regex=False).any()]
    if len(symbols) == 1:
        say(f"the sign {symbols[0]} was passed over")
        text = text.str.replace(rf"^([-(]?)[{symbols[0]}] *(.)", r"\1\2", regex=True)
        text = text.str.replace(rf"([0-9]) *[{symbols[0]}]$", r"\1", regex=True)
    if text.str.startswith("(").any():
        say("numbers in brackets were read as negative")
        text = text.str.replace(r"^\(([0-9.][^()]*)\)$", r"-\1", regex=True)
    return text


def parse_numbers(
    text: pd.Series,
    decimal: str | None,
    settle: Settle,
    say: Callable[[str], None],
) -> np.ndarray:
    """Floats, with NaN for missing values.

    The whole column decides the decimal mark, unless `decimal` names it. Where the column could
    have either, `settle` answers from the rest of the file. It is given the mark that the column
    uses, and whether some of its numbers have none, as small ones among thousands would.
    """
    blank = text.str.lower().isin(MISSING).to_numpy()
    markers = sorted(set(text[blank].unique()) - {""})
    if markers:
        say(f"{listing(map(repr, markers))} read as missing")
    text = _respell(text.mask(blank, "0"), say)
    fits = _fits(text)
    mark = decimal or max(fits, key=lambda mark: fits[mark].sum())
    if not fits[mark].all():
        raise _unreadable(text, fits, mark)
    if decimal is None and all(fit.all() for fit in fits.values()):
        marked = text.str.contains("[.,]").to_numpy()
        used = [sign for sign in ".," if text.str.contains(sign, regex=False).any()]
        mixed = bool((~marked & ~blank).any())
        settled = mark if not used else settle("".join(used), mixed)
        if settled is None:
            raise BadCells(
                marked,
                "could hold either a decimal mark or a thousands separator",
                "Say which with --decimal point or --decimal comma (decimal= in Python).",
            )
        mark = settled
        if used == [mark]:
            example = text[marked].iloc[0]
            say(f"in numbers such as '{example}', '{mark}' was read as the decimal mark")
    separators = "[, ']" if mark == "." else "[. ']"
    if text.str.contains(separators).any():
        example = text[text.str.contains(separators)].iloc[0]
        say(f"thousands separators were found, as in '{example}'")
        text = text.str.replace(separators, "", regex=True)
    if mark == "," and text.str.contains(",", regex=False).any():
        say("the comma was read as the decimal mark")
        text = text.str.replace(",", ".", regex=False)
    return np.where(blank, np.nan, _cast(text))


def _unreadable(text: pd.Series, fits: dict[str, np.ndarray], mark: str) -> BadCells:
    neither = ~(fits["."] | fits[","])
    if not neither.any():
        word = "point" if mark == "." else "comma"
        return BadCells(
            ~fits[mark],
            f"is not a number with a decimal {word}",
            "Use one decimal mark throughout; --decimal (decimal= in Python) names it.",
        )
    first = text[neither].iloc[0]
    remedy = "Correct it, or leave the cell empty if the value is missing."
    if first.endswith("%"):
        remedy = "Write it without the per cent sign, as a fraction if the column holds a rate."
    elif first.lower().lstrip("+-") in ("inf", "infinity"):
        remedy = "It may be the log of zero. Correct it, or leave the cell empty."
    elif first.startswith("="):
        remedy = "It is a formula with no saved value: open the file in a spreadsheet and save it."
    return BadCells(neither, "is not a number", remedy)
