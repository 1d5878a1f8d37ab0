"""Delimited text files: detecting the delimiter, and removing legacy markers."""

import re
from collections import Counter

from infrajax.data.cells.spellings import is_number
from infrajax.data.formats.encodings import to_utf8
from infrajax.data.formats.layout import table_on_page
from infrajax.data.formats.splitting import first_rows, split
from infrajax.data.options import Options
from infrajax.data.table import Table
from infrajax.errors import InputError
from infrajax.messages import note

_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_DECLARATION = re.compile(rb'"?sep=(.)"?(?=[\r\n])', re.IGNORECASE)  # Excel's first line


def _find_delimiter(data: bytes) -> str:
    """The delimiter that gives the most rows of equal length, and the most numeric cells."""

    def score(delimiter: str) -> int:
        rows = [row for row in first_rows(data, delimiter) if len(row) > 1]
        agreeing = max(Counter(map(len, rows)).values(), default=0)
        cells = (" ".join(cell.split()) for row in rows for cell in row[:50])  # any kind of space
        return 3 * agreeing + sum(map(len, filter(is_number, cells)))

    best = max(_DELIMITERS, key=score)
    rows = first_rows(data, best)
    if rows and len(rows[0]) == 1 and all(is_number(",".join(row)) for row in rows[1:]):
        return ";" if any(len(row) > 1 for row in rows) else ","  # one column
    if any(len(row) > 1 for row in rows[:1]) or 2 * sum(len(row) > 1 for row in rows) > len(rows):
        return best
    spaced = first_rows(data, " ")
    aligned = len({len(row) for row in spaced[len(spaced) // 2 :]}) == 1 and len(spaced[-1]) > 1
    if aligned and any(map(is_number, spaced[-1])) and len(spaced[0]) > 1:
        return " "
    return best if any(len(row) > 1 for row in rows) else ","


def read_delimited(data: bytes, label: str, options: Options) -> Table:
    """A table from the bytes of a text file."""
    data = to_utf8(data, label, options.encoding)
    if data.endswith((b"\x1a", b"\0")):  # old end-of-file marks
        data = data.rstrip(b"\x1a\0")
    if b"\0" in data:
        raise InputError(
            f"{label} is not a text file, or is damaged: it holds zero bytes. "
            "Save it again as CSV, Excel, Stata or Parquet."
        )
    if b"\r" in data and b"\r\r\n" in data:
        data = data.replace(b"\r\r\n", b"\n")
    delimiter = options.delimiter
    if declared := _DECLARATION.match(data):
        data, delimiter = data[declared.end() :], delimiter or declared[1].decode()
    delimiter = delimiter or _find_delimiter(data)
    page = split(data, label, delimiter)
    expected = "\t" if ".tsv" in label.lower() else ","
    if delimiter not in (expected, options.delimiter) and len(page.columns) > 1:
        note(f"{label}: columns are separated by {_DELIMITERS.get(delimiter, 'spaces')}.")
    return table_on_page(page, options)
