"""Excel workbooks, new (.xlsx) and old (.xls)."""

import io
import re
import warnings
from collections.abc import Callable
from functools import partial
from itertools import zip_longest
from typing import Any

from infrajax.data.cells.column import cell_text, column_of_objects
from infrajax.data.formats.layout import Page, table_on_page
from infrajax.data.options import Options
from infrajax.data.table import Table
from infrajax.errors import InputError, listing
from infrajax.messages import note, recording
from infrajax.runtime.memory import check_memory

Rows = list[list[Any]]
# For each sheet: whether it is visible, and a function that reads its first rows or all of them.
Sheets = dict[str, tuple[bool, Callable[[int | None], Rows]]]
_PREVIEW_ROWS = 120


def _as_shown(value: Any, number_format: str | None) -> Any:
    """A number keeps the leading zeros of its format; past 15 digits Excel has rounded it."""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return value
    if abs(value) >= 1e15:
        return _Rounded(value)
    if number_format and re.fullmatch("00+", number_format) and value == int(value):
        return f"{int(value):0{len(number_format)}d}"
    return value


class _Rounded(float):
    """A number that Excel has rounded: usable as an amount, but not as an id."""

    def __str__(self) -> str:
        return f"{self:.14E}"


def _new_sheets(data: bytes) -> Sheets:
    import openpyxl

    def book(values: bool) -> Any:
        return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values)

    def cells(workbook: Any, name: str, most: int | None) -> Any:
        workbook[name].reset_dimensions()  # some programs record a wrong size
        return workbook[name].iter_rows(max_row=most)

    def read(name: str, most: int | None) -> Rows:
        rows, formulas = [], set()
        for r, row in enumerate(cells(written, name, most)):
            rows.append([_as_shown(cell.value, cell.number_format) for cell in row])
            formulas |= {(r, c) for c, cell in enumerate(row) if cell.data_type == "f"}
        # A formula that was never calculated stays as its text, so that it is not taken as blank.
        for r, row in enumerate(cells(book(True), name, most) if formulas else ()):
            for c, cell in enumerate(row):
                if (r, c) in formulas and (cell.value is not None or cell.data_type != "n"):
                    rows[r][c] = _as_shown(cell.value, cell.number_format)
        return rows

    written = book(False)
    return {
        sheet.title: (sheet.sheet_state == "visible", partial(read, sheet.title))
        for sheet in written.worksheets
    }


def _old_sheets(data: bytes) -> Sheets:
    import xlrd

    book = xlrd.open_workbook(file_contents=data, formatting_info=True, logfile=io.StringIO())

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        style = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        return _as_shown(cell.value, style and style.format_str)

    def read(sheet: Any, most: int | None) -> Rows:
        return [[value(cell) for cell in sheet.row(r)] for r in range(sheet.nrows)[:most]]

    return {sheet.name: (not sheet.visibility, partial(read, sheet)) for sheet in book.sheets()}


def _table(rows: Rows, label: str, options: Options) -> Table:
    for row in rows:  # formatting can stretch a sheet far past its data
        while row and not cell_text(row[-1]):
            row.pop()
    size = 50 * len(rows) * max(map(len, rows), default=0)
    check_memory(size, f"Reading {label}", "Delete stray cells far from the table.")
    columns = [column_of_objects(cells) for cells in zip_longest(*rows)]
    return table_on_page(Page(columns, label), options)


def _named_sheet(sheets: Sheets, wanted: str | int, label: str) -> str:
    names = list(sheets)
    for name in names:
        if isinstance(wanted, str) and name.strip().casefold() == wanted.strip().casefold():
            return name
    if str(wanted) in names:
        return str(wanted)
    if str(wanted).isdecimal() and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    raise InputError(
        f"{label} has no sheet '{wanted}'. Give one of {listing(map(repr, names), 30)}, or its "
        "number, counting from 1."
    )


def _likely_sheet(sheets: Sheets, label: str, role: str, options: Options) -> str:
    """The sheet named for the table's role, or else the first that holds a table of numbers."""
    visible = [name for name, (shown, _) in sheets.items() if shown] or list(sheets)
    named = [name for name in visible if name.strip().casefold() == role.casefold()]
    if named or len(visible) == 1:
        return (named or visible)[0]
    headers, numeric = {}, []
    for name in visible:
        try:
            with recording(private=True):
                table = _table(sheets[name][1](_PREVIEW_ROWS), label, options)
        except InputError:
            continue
        if len(table) and len(table.columns) > 1:
            headers[name] = {column.casefold() for column in table.columns}
            numeric += [name] * (not table.frame().select_dtypes("number").dropna(how="all").empty)
    first = next(iter([*numeric, *headers, *visible]))
    rivals = [n for n in headers if 2 * len(headers[n] & headers[first]) > len(headers[first])]
    if len(rivals) > 1:
        raise InputError(
            f"{label} has similar tables in the sheets {listing(map(repr, rivals))}. Choose one "
            f"with --sheet (sheet= in Python), or write the path as '{label}#{first}'."
        )
    return first


def read_excel(data: bytes, label: str, role: str, options: Options) -> Table:
    """A table from one sheet of a workbook."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # on styles and extensions
        sheets = _new_sheets(data) if data.startswith(b"PK") else _old_sheets(data)
        if options.sheet is not None:
            name = _named_sheet(sheets, options.sheet, label)
        else:
            name = _likely_sheet(sheets, label, role, options)
            if len(sheets) > 1:
                note(
                    f"{label}: the sheet '{name}' was read, of {listing(map(repr, sheets))} "
                    "(--sheet chooses another)."
                )
        label += f"#{name}" * (len(sheets) > 1)
        return _table(sheets[name][1](None), label, options)
