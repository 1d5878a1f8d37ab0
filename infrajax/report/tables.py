"""DataFrames as plain text, HTML and CSV. Users' names stay text in each."""

import html
import math
import re
import unicodedata
from collections.abc import Collection

import numpy as np
import pandas as pd

from infrajax.messages import printable

# Control characters, bidirectional overrides, and the surrogates of undecodable paths.
_FORMULA = re.compile(r"^(?![+-]?\d*\.?\d+(?:[eE][+-]?\d+)?$)(?=\s*[=+\-@＝＋－＠]|[\t\r])")
SCROLL_CUE = '<p class="cue">Scroll sideways for more →</p>'
_PHONE, _PAGE, _TEXT = 40, 100, 14  # characters across, and in a phone's column of text


def format_number(value: float, *, percent: bool = False) -> str:
    """Four significant digits (three for a percentage), and every digit before the point."""
    if math.isnan(value):
        return "–"
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    digits, unit, value = (3, "%", 100 * value) if percent else (4, "", value)
    if abs(value) >= 1e15 or 0 < abs(value) < 1e-5:
        return f"{value:.2e}{unit}"
    decimals = 0 if value == 0 else max(0, digits - 1 - math.floor(math.log10(abs(value))))
    return f"{value + 0.0:,.{decimals}f}{unit}"


def _cell(value: object, percent: bool) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float | np.floating):
        return format_number(float(value), percent=percent)
    if value is None or value is pd.NA:
        return "–"
    return printable(re.sub(r"\r\n|[\n\r\t]", " ", str(value)))


def _flat(frame: pd.DataFrame) -> pd.DataFrame:
    """A meaningful index becomes the first columns."""
    if any(frame.index.names):
        return frame.reset_index(allow_duplicates=True)
    if pd.api.types.is_integer_dtype(frame.index):
        return frame
    return frame.rename_axis([""] * frame.index.nlevels).reset_index(allow_duplicates=True)


def _columns(
    frame: pd.DataFrame, percent: Collection[str], most: int
) -> list[tuple[list[str], bool]]:
    """Each column's heading and cells, and whether it holds numbers."""
    return [
        (
            [_cell(name, False), *(_cell(value, name in percent) for value in column)],
            pd.api.types.is_numeric_dtype(column),
        )
        for name, column in _flat(frame.head(most)).items()
    ]


def _width(text: str) -> int:
    spacing = (letter for letter in text if unicodedata.category(letter) not in ("Mn", "Cf"))
    return sum(2 if unicodedata.east_asian_width(letter) in "WF" else 1 for letter in spacing)


def text_table(frame: pd.DataFrame, *, percent: Collection[str] = (), most: int = 40) -> str:
    """Aligned columns for a terminal. The `percent` columns hold fractions."""
    padded = []
    for cells, numeric in _columns(frame, percent, most):
        width = max(map(_width, cells))
        cells.insert(1, "-" * width)
        gaps = [" " * (width - _width(cell)) for cell in cells]
        padded.append([g + c if numeric else c + g for c, g in zip(cells, gaps, strict=True)])
    lines = ["  ".join(row).rstrip() for row in zip(*padded, strict=True)]
    if len(frame) > most:
        lines.append(f"... and {len(frame) - most:,} more rows")
    return "\n".join(lines)


def html_table(frame: pd.DataFrame, *, percent: Collection[str] = (), most: int = 200) -> str:
    """An HTML table of the first `most` rows. The `percent` columns hold fractions."""
    tagged = []
    for cells, numeric in _columns(frame, percent, most):
        style = ' class="number"' if numeric else ""
        tags = ["th"] + ["td"] * (len(cells) - 1)
        pairs = zip(tags, cells, strict=True)
        tagged.append([f"<{tag}{style}>{html.escape(cell)}</{tag}>" for tag, cell in pairs])
    rows = "\n".join(f"<tr>{''.join(row)}</tr>" for row in zip(*tagged, strict=True))
    rest = f"<p>The first {most} of {len(frame):,} rows.</p>" if len(frame) > most else ""
    return f'<div class="table"><table>{rows}</table></div>{rest}'


def _least_width(cells: list[str]) -> int:
    """In characters, with its padding, when text wraps between words."""
    return 2 + max((_width(word) for cell in cells for word in cell.split()), default=0)


def page_table(frame: pd.DataFrame, percent: Collection[str], most: int) -> str:
    """`html_table`, with a cue where a phone must scroll, and in parts for narrow paper."""
    columns = _columns(frame, percent, most)
    widths = [_least_width(cells) for cells, _ in columns]
    on_phone = sum(x if own[1] else max(x, _TEXT) for x, own in zip(widths, columns, strict=True))
    whole = SCROLL_CUE * (on_phone > _PHONE) + html_table(frame, percent=percent, most=most)
    if sum(widths) <= _PAGE:
        return whole
    flat = _flat(frame).reset_index(drop=True)
    labels = max(flat.shape[1] - frame.shape[1], 1)  # the columns that every part repeats
    parts: list[list[int]] = [[]]
    for column in range(labels, len(widths)):
        if parts[-1] and sum(widths[n] for n in (*range(labels), *parts[-1], column)) > _PAGE:
            parts.append([])
        parts[-1].append(column)
    tables = (flat.iloc[:, [*range(labels), *own]] for own in parts)
    printed = "".join(html_table(each, percent=percent, most=most) for each in tables)
    return f'<div class="on-screen">{whole}</div><div class="on-paper">{printed}</div>'


def csv_bytes(frame: pd.DataFrame) -> bytes:
    """CSV that a spreadsheet opens as UTF-8, with a quote mark before formula-like text."""

    def defused(value: object) -> object:
        return _FORMULA.sub("'", value) if isinstance(value, str) else value

    flat = _flat(frame).rename(columns=defused)
    for position, dtype in enumerate(flat.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            flat.isetitem(position, flat.iloc[:, position].map(defused))
    text = flat.to_csv(index=False, lineterminator="\n")
    # Excel needs a byte-order mark for non-ASCII text; ASCII files are better off without one.
    return text.encode("ascii" if text.isascii() else "utf-8-sig", "replace")
