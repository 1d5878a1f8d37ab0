"""Stata's .dta files: value labels, dates, and text from before Stata used Unicode."""

import io
import re
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from infrajax.data.cells.column import Column, cell_text, column_of_series, text_series
from infrajax.data.formats.encodings import detect_encoding
from infrajax.data.options import Options
from infrajax.data.table import Table
from infrajax.errors import InputError
from infrajax.messages import note

_PERIODS_A_YEAR = {"w": 52, "m": 12, "q": 4, "h": 2}
_PLAIN_NUMBER = re.compile(r"-?[0-9]*\.?[0-9]+")


def _dates(counts: pd.Series, display: str) -> pd.Series | None:
    """Stata counts days, months and so on from 1960; only the display format says which."""
    match = re.match(r"%-?(?:t([cCdwmqh])|d)", display)
    if match is None:
        return None
    unit, known = match[1] or "d", counts.fillna(0).to_numpy(np.int64)
    if unit in _PERIODS_A_YEAR:
        dates = np.datetime64("1960-01") + known * 12 // _PERIODS_A_YEAR[unit]
    else:
        dates = np.datetime64("1960-01-01", "D" if unit == "d" else "ms") + known
    return pd.Series(dates.astype("datetime64[ms]")).where(counts.notna().to_numpy())


def _labelled(codes: pd.Series, labels: dict[int, str]) -> Column:
    """Labels as the text and codes as the numbers. Codes that share a label stay distinct."""
    positions, used = pd.factorize(codes)
    texts = [labels.get(code, "").strip() or cell_text(code) for code in used]
    uses = Counter(texts)
    texts = [
        t if uses[t] == 1 else f"{t} ({cell_text(c)})" for t, c in zip(texts, used, strict=True)
    ]
    cells = text_series([*texts, ""]).take(positions).reset_index(drop=True)
    # `encode` on numbers held as text leaves the numbers in the labels and ranks in the codes.
    if 2 * sum(bool(_PLAIN_NUMBER.fullmatch(text)) for text in labels.values()) > len(labels):
        return Column(cells)
    return Column(cells, codes.to_numpy(float), labelled=True)


def _decoder(texts: list[str], label: str, encoding: str | None) -> Callable[[str], str]:
    """Before version 14 Stata saved the computer's own code page, which pandas reads as Latin-1."""
    raw = "\n".join(text for text in texts if not text.isascii()).encode("latin-1")
    if not raw:
        return str
    chosen = encoding or detect_encoding(raw, label)
    try:
        raw.decode(chosen)
    except UnicodeError:
        raise InputError(f"The text in {label} is not {chosen}. Check --encoding.") from None
    if encoding is None:
        note(f"{label} was read as {chosen} text.")
    return lambda text: text.encode("latin-1").decode(chosen)


def read_stata(data: bytes, label: str, options: Options) -> Table:
    """A table whose rows are numbered as Stata numbers observations."""
    reader: Any
    with pd.read_stata(
        io.BytesIO(data), iterator=True, convert_dates=False, convert_categoricals=False
    ) as reader:
        frame, label_sets = reader.read(), reader.value_labels()
        # pandas has no public way to these, and its own conversion refuses duplicate labels.
        set_names, displays, version = reader._lbllist, reader._fmtlist, reader._format_version
    words = [name for name in frame if frame[name].dtype.kind not in "iuf"]
    decode: Callable[[str], str] = str
    if version < 118:
        texts = [*frame, *(text for labels in label_sets.values() for text in labels.values())]
        texts += [text for name in words for text in frame[name].unique()]
        decode = _decoder(texts, label, options.encoding)
    columns = []
    for (name, cells), set_name, display in zip(frame.items(), set_names, displays, strict=True):
        if name in words:
            column = column_of_series(cells if decode is str else cells.map(decode))
        elif (dates := _dates(cells, display)) is not None:
            column = Column(dates)
        elif label_sets.get(set_name) and not options.stata_codes:
            labels = {code: decode(text) for code, text in label_sets[set_name].items()}
            column = _labelled(cells, labels)
            if not column.labelled:
                note(f"{label}: the value labels of '{name}' are numbers, and were read as such.")
        else:
            column = column_of_series(cells)
        columns.append((decode(name), column))
    return Table(columns, label, pd.RangeIndex(1, len(frame) + 1), decimal=options.decimal)
