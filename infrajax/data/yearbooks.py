"""Reshaping yearbook tables from wide, with a column per year, to long."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from infrajax.data.cells.years import year_of
from infrajax.data.formats.layout import TOTAL
from infrajax.data.reader import Source, read_table
from infrajax.data.table import Table
from infrajax.errors import DataWarning, InputError, listing
from infrajax.messages import note, warn

_STUB = re.compile(r"(.*?[^\W\d_])[\s_.]*((?:1[89]|2[01])[0-9]{2})")  # gdp2004, gdp_2004


def _year_columns(table: Table, value: str) -> dict[tuple[str, int], str]:
    """The column that holds each variable in each year."""
    found: dict[tuple[str, int], str] = {}
    for name in table.columns:
        if (year := year_of(name)) is not None and year >= 1000:
            key = (value, year)
        elif match := _STUB.fullmatch(name):
            key = (match[1], int(match[2]))
        else:
            continue
        if key in found:
            raise InputError(
                f"{table.label} has both '{found[key]}' and '{name}' for {key[1]}. Keep one."
            )
        found[key] = name
    if not found:
        raise InputError(
            f"{table.label} has no column named for a year, such as 2004 or gdp2004. Its columns "
            f"are {listing(table.columns)}. header_row= names the row that holds the years."
        )
    return found


def make_long(
    source: Source,
    id: str | Sequence[str] | None = None,
    value: str = "value",
    *,
    variable: str | None = None,
    **options: Any,
) -> pd.DataFrame:
    """One row for each unit and year, from a table with one column per year.

    Columns such as 2004, 2004年 or YR2004 become one column named `value`; gdp2004 and pop2004
    become `gdp` and `pop`. `id` names the columns to keep, by default all the others. If a column
    says which series each row holds, name it as `variable`, and each series becomes a column.
    `options` are those of `read_table`.
    """
    table = read_table(source, "yearbook", **options)
    by_year = _year_columns(table, value)
    others = [name for name in table.columns if name not in (*by_year.values(), variable)]
    keys = others if id is None else [id] if isinstance(id, str) else list(id)
    if not keys:
        raise InputError(f"{table.label} has no column that names the units. Add one.")
    if id is None and (odd := [name for name in keys if re.search("(19|20)[0-9]{2}", name)]):
        raise InputError(
            f"{table.label}: {listing(map(repr, odd))} may stand for a year, or may not. Rename "
            "it as a plain year, or name the columns to keep with id=."
        )
    if id is not None and (unused := [name for name in others if name not in keys]):
        note(f"{table.label}: the columns {listing(unused)} were left out.")
    units = pd.DataFrame({key: table.labels(key) for key in keys})
    table.ids(keys[0])  # refuses a row with no name
    series = table.ids(variable) if variable else np.full(len(table), "")
    if (twice := units.assign(**{"(series)": series}).duplicated(keep=False).to_numpy()).any():
        raise InputError(
            f"{table.where(twice)} have the same {listing(keys)}. Keep one row for each unit, or "
            "name the column that tells the series apart with variable=."
        )
    if (totals := np.array([bool(TOTAL.fullmatch(name)) for name in table.text(keys[0])])).any():
        warn(DataWarning, f"{table.where(totals)} looks like a total, and was kept as a unit.")

    codes = units.groupby(keys, sort=False).ngroup().to_numpy()
    units = units.drop_duplicates()
    years = sorted({year for _, year in by_year})
    values: dict[str, np.ndarray] = {}
    for (stub, year), column in by_year.items():
        numbers = table.numbers(column, missing=True)
        for kind in pd.unique(series):
            name = kind if kind and stub == value else f"{stub} {kind}".strip()
            grid = values.setdefault(name, np.full((len(units), len(years)), np.nan))
            grid[codes[series == kind], years.index(year)] = numbers[series == kind]
    if clash := {*keys} & {"year", *values} | {"year"} & {*values}:
        raise InputError(f"The long table would have two columns '{clash.pop()}'. Rename one.")
    long = units.iloc[np.repeat(np.arange(len(units)), len(years))].reset_index(drop=True)
    columns = {"year": np.tile(years, len(units))} | {n: grid.ravel() for n, grid in values.items()}
    return pd.concat([long, pd.DataFrame(columns)], axis="columns")
