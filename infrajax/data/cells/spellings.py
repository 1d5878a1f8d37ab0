"""How numbers, missing values and flags are spelt."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from infrajax.data.cells.column import BadCells, Column, Say, is_ascii

MISSING = (
    *("", ".", "..", "...", "…", "-", "--", "–", "—", "－", "\\n"),
    *("na", "n/a", "#n/a", "n.a.", "<na>", "nan", "null", "none"),
    *(f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"),  # Stata's extended missing values
)
FLAGS = dict.fromkeys(("yes", "y", "true", "t", "是", "sí", "si", "sim", "oui", "ja"), 1.0)
FLAGS |= dict.fromkeys(("no", "n", "false", "f", "否", "não", "non", "nein"), 0.0)
_SPELLINGS = {"−": "-", "–": "-", "－": "-", "．": ".", "，": ",", "’": "'"}
_SPELLINGS |= dict.fromkeys("\xa0\u2009\u202f", " ")
_SPELLINGS |= {chr(0xFF10 + digit): str(digit) for digit in range(10)}
_CURRENCIES = "$€£¥￥₹"
_SAMPLE = 2000


def _pattern(mark: str, separator: str) -> str:
    groups = [rf"[1-9][0-9]{{0,2}}(?:[{s}][0-9]{{3}})+" for s in (separator, " ", "'")]
    lakhs = rf"[1-9][0-9]?(?:[{separator}][0-9]{{2}})+[{separator}][0-9]{{3}}"
    plain = rf"(?:[0-9]+(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][+-]?[0-9]+)?"
    grouped = "|".join([*groups, lakhs] if mark == "." else groups)
    return rf"[+-]?(?:{plain}|(?:{grouped})(?:[{mark}][0-9]*)?)"


NUMBER = {".": re.compile(_pattern(".", ",")), ",": re.compile(_pattern(",", "."))}
_EITHER = re.compile("|".join(rule.pattern for rule in NUMBER.values()))


def is_number(text: str) -> bool:
    """Whether one cell is a number under either decimal mark."""
    return _EITHER.fullmatch(text) is not None


def fitting_cells(text: pd.Series) -> dict[str, np.ndarray]:
    """For each decimal mark, the cells that are numbers under it."""
    return {mark: text.str.fullmatch(rule.pattern).to_numpy() for mark, rule in NUMBER.items()}


def marks_shown(columns: Iterable[Column]) -> set[str]:
    """The decimal marks of those columns that parse under only one of the two marks."""
    marks: set[str] = set()
    for column in columns:
        if column.is_text and not column.labelled:
            sample = column.take(slice(None, None, len(column) // _SAMPLE + 1))
            typed = sample.text if sample.stored is None else sample.text[np.isnan(sample.stored)]
            # Years and ids gain their ".0" from another program than the one that saved the file.
            fits = fitting_cells(
                typed[~(typed.str.lower().isin(MISSING) | typed.str.endswith(".0"))]
            )
            fitting = [mark for mark in fits if fits[mark].all()]
            marks.update(fitting if len(fitting) == 1 else ())
    return marks


def respelt(text: pd.Series, say: Say) -> pd.Series:
    """Typographic signs, one currency symbol and accountants' brackets, as plain text."""
    if not is_ascii(text):
        for fancy, plain in _SPELLINGS.items():
            text = text.str.replace(fancy, plain, regex=False)
    symbols = [sign for sign in _CURRENCIES if text.str.contains(sign, regex=False).any()]
    if len(symbols) == 1:
        say(f"the sign {symbols[0]} was ignored")
        text = text.str.replace(rf"^([-(]?)[{symbols[0]}] *(.)", r"\1\2", regex=True)
        text = text.str.replace(rf"([0-9]) *[{symbols[0]}]$", r"\1", regex=True)
    if text.str.startswith("(").any():
        say("numbers in brackets were read as negative")
        text = text.str.replace(r"^\(([0-9.][^()]*)\)$", r"-\1", regex=True)
    return text


def unreadable(text: pd.Series, fits: dict[str, np.ndarray], mark: str) -> BadCells:
    """The cells that are not numbers under this mark, with the likely cause."""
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
