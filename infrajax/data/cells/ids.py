"""Normalising ids, so that they match whichever program saved them."""

import difflib
import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from infrajax.data.cells.column import BadCells, Column, column_of_objects

# "NA" is Namibia and "Nan" a province of Thailand, so neither is here.
_BLANK = (".", "..", "-", "n/a", "N/A", "#N/A", "<NA>", "NaN", "nan", "NULL")
_EXPONENT = r"[0-9](?:\.[0-9]+)?[eE]\+[0-9]{2}"
_GROUPED = r"(?:[0-9]{0,3}|[1-9][0-9]{0,2}(?:[, ][0-9]{3})+)"
_LOST = "has lost digits, because the id was saved as a number"
_SAVE_AS_TEXT = "Export the column again from its source, as text."


def _written_out(text: str) -> str:
    """R writes 100000 as 1e+05, exactly. Excel's 1.10101E+11 is rounded, and stays as it is."""
    value = Decimal(text)
    exact = value == int(value) and value < 10**15 and ("e" in text or value < 10**11)
    return str(int(value)) if exact else text


def canonical(text: pd.Series) -> pd.Series:
    """One spelling for each id: 110100.0 is 110100, and leading zeros stay."""
    text = text.str.replace(r"^(-?[0-9]+)[.,]0{1,2}$|^(-?[0-9]{4,})[.,]0+$", r"\1\2", regex=True)
    exponent = text.str.fullmatch(_EXPONENT)
    if exponent.any():
        text = text.mask(exponent, text[exponent].map(_written_out))
    if text.str.fullmatch(_GROUPED).all():  # a spreadsheet formatted the ids as amounts
        text = text.str.replace("[, ]", "", regex=True)
    return text


def canonical_ids(values: Iterable[object]) -> np.ndarray:
    """Python values as the ids that `Table.ids` would give."""
    return np.array(canonical(column_of_objects(values).text), dtype=object)


def parse_ids(column: Column) -> tuple[np.ndarray, pd.Series]:
    """The distinct ids, with "" for blank, and each row's position among them."""
    (codes, written), dtype = column.distinct, column.cells.dtype
    if dtype.kind != "f" and written.str.isdecimal().all():
        return codes, written
    ids = canonical(written).mask(written.isin(_BLANK), "")
    lost = ids.str.fullmatch(_EXPONENT) | written.str.fullmatch(r"[0-9]{17,}\.0+")
    rounded = lost.to_numpy()[codes] if lost.any() else np.zeros(0, bool)
    if dtype.kind == "f":
        size = np.abs(column.cells.to_numpy(float, na_value=np.nan))
        rounded = size > (2**24 if dtype.itemsize <= 4 else 2**53)
    if rounded.any():
        raise BadCells(rounded, _LOST, _SAVE_AS_TEXT)
    return codes, ids


def twins(ids: pd.Series) -> list[list[str]]:
    """The groups of ids that differ only in case, full stops, spaces or the width of letters."""
    text = pa.array(ids, pa.large_string())
    if pc.all(pc.ascii_is_decimal(text), min_count=0).as_py():
        return []
    text = pc.unique(text)
    keys = pc.utf8_lower(pc.utf8_upper(pc.utf8_normalize(text, "NFKD")))
    keys = pc.replace_substring(keys, "ß", "ss")
    # A decimal point stays, since 1.5 is not 15.
    keys = pc.replace_substring_regex(keys, r"(\pL)\.|\.+([^0-9]|$)|。", r"\1\2")
    codes = pc.dictionary_encode(pc.replace_substring(keys, " ", "")).indices.to_numpy()
    shared = (np.bincount(codes)[codes] > 1) & np.asarray(pc.not_equal(keys, ""))
    groups: dict[int, list[str]] = {}
    for code, id in zip(codes[shared], text.filter(shared).to_pylist(), strict=True):
        groups.setdefault(code, []).append(id)
    return sorted(map(sorted, groups.values()))


def _loosely(id: str) -> str:
    letters = unicodedata.normalize("NFKD", id).casefold()
    return re.sub(r"[\W_]", "", letters).lstrip("0")


def lookalike(unknown: Iterable[str], known: Iterable[str]) -> str:
    """A hint for an unknown id that is probably a known one spelt differently, or ""."""
    by_key = {_loosely(id): id for id in known}
    for id in list(unknown)[:20]:
        key = _loosely(id)
        if key in by_key and key.isdigit():
            return f" '{id}' and '{by_key[key]}' differ only in leading zeros or punctuation."
        close = [key] if key in by_key else []
        if not close and key.isalpha() and len(by_key) <= 5000:
            close = difflib.get_close_matches(key, by_key, n=1, cutoff=0.85)
        if close:
            return f" Is '{id}' the same as '{by_key[close[0]]}'?"
    return ""
