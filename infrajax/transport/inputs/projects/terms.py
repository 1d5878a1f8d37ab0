"""What the projects and the table of spending say about their cash flows."""

from collections.abc import Callable, Collection

import numpy as np
import pandas as pd

from infrajax.data import Table
from infrajax.errors import InputError, listing, nearest
from infrajax.messages import note
from infrajax.transport.inputs.cities import Columns, refuse_rows
from infrajax.transport.inputs.links import own_share
from infrajax.transport.inputs.settings import TERMS, Settings

_BLANK = dict.fromkeys(TERMS, np.nan) | {"other_gain": 0.0, "alternative": ""}


def blank_terms(count: int) -> pd.DataFrame:
    return pd.DataFrame(_BLANK, index=range(count))


def _term(
    table: Table, column: Columns, name: str, project: np.ndarray, settings: Settings
) -> pd.Series:
    if name == "alternative":
        values = pd.Series(table.ids(column[name], missing=True), dtype="str")
        values = values.where(values != "")
    else:
        values = pd.Series(table.numbers(column[name], missing=True))
    if name == "other_gain":
        return (values * own_share(table, column, name)).groupby(project).sum()
    for row, value in values.dropna().drop_duplicates().items() if name in TERMS else ():
        settings.with_values({name: value}, table.where([row]))
    differs = values.groupby(project).transform("nunique").to_numpy() > 1
    refuse_rows(table, differs, f"a project has several values of '{name}'", "Give it one.")
    return values.groupby(project).first().fillna(_BLANK[name])


def read_terms(
    table: Table, column: Columns, project: np.ndarray, settings: Settings
) -> pd.DataFrame:
    """A row for each project, blank where it takes the case's setting."""
    terms = blank_terms(project.max() + 1)
    for name in (name for name in _BLANK if column.has(table, name)):
        try:
            terms[name] = _term(table, column, name, project, settings)
        except InputError as error:
            raise InputError(f"{error} If the column means something else, rename it.") from None
    if column.has(table, "wear") and not settings.in_money:
        wears = np.nan_to_num(table.numbers(column["wear"], missing=True)) != 0
        remedy = 'Set costs = "money" in case.toml, or drop the column.'
        refuse_rows(table, wears, "'wear' acts on roughness, which the paper's costs lack", remedy)
    return terms


def _spenders(
    table: Table, column: Columns, names: pd.Index, elsewhere: Callable[[], Collection[str]]
) -> np.ndarray:
    """Each row's project, or −1 for one that this run does not value."""
    given = table.ids(column["project"]).astype(str)
    project = names.get_indexer(given)
    if (others := project < 0).any():
        unknown = others & ~np.isin(given, list(elsewhere()))
        guess = unknown.any() and nearest(str(given[unknown][0]), list(names))
        problem = f"unknown project {listing(map(repr, np.unique(given[unknown]).tolist()), 3)}"
        remedy = f"Did you mean {guess!r}?" if guess else f"The projects are {listing(names, 6)}."
        refuse_rows(table, unknown, problem, remedy)
        note(f"{table.where(others)}: this spending is that of projects which are not valued here.")
    return project


def read_spending(
    table: Table,
    column: Columns,
    names: pd.Index,
    closes: np.ndarray,
    elsewhere: Callable[[], Collection[str]],
) -> np.ndarray:
    """Projects × years: spending with each, less the do-minimum's. Its life ends at `closes`.

    `elsewhere` gives the names in the folder's other tables of projects.
    """
    table.require(column["project"], column["year"])
    if not (sides := [name for name in ("with", "without") if column.has(table, name)]):
        table.require(column["with"], column["without"])
    amounts = {x: table.numbers(column[x], missing=True) for x in sides}
    remedy = "Give what is spent `with` the project, `without` it, or both."
    blank = np.asarray(np.isnan(list(amounts.values())).all(0))
    refuse_rows(table, blank, "there is no amount", remedy)
    for name, amount in amounts.items():
        remedy = "Give spending as 0 or more. What the project saves belongs under `without`."
        refuse_rows(table, amount < 0, f"'{column[name]}' is negative", remedy)
    if unread := [x for x in table.columns if x.casefold() not in _read_names(column)]:
        note(f"{table.label}: the columns {listing(map(repr, unread), 8)} have no effect.")

    project, year = _spenders(table, column, names, elsewhere), table.numbers(column["year"])
    own = project >= 0
    if (outside := own & ((year < 0) | (year >= closes[project]) | (year % 1 != 0))).any():
        first = project[outside][0]
        raise InputError(
            f"{table.where(outside)}: the year {year[outside][0]:g} is outside the horizon. Give "
            f"whole years from today: 0 to {closes[first] - 1:g} for '{names[first]}', whose "
            "operating_years then end."
        )
    net = np.nan_to_num(amounts.get("with", 0)) - np.nan_to_num(amounts.get("without", 0))
    spending = np.zeros((len(names), int(closes.max())))
    np.add.at(spending, (project[own], year[own].astype(int)), net[own])
    return spending


def _read_names(column: Columns) -> set[str]:
    return {column[name].casefold() for name in ("project", "year", "with", "without")}
