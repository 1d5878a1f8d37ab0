"""What a table of projects says about their cash flows."""

import numpy as np
import pandas as pd

from infrajax.data import Table
from infrajax.errors import DataWarning, InputError
from infrajax.messages import warn
from infrajax.transport.inputs.cities import Columns, refuse_rows
from infrajax.transport.inputs.links import own_share
from infrajax.transport.inputs.settings import TERMS, Settings


def _term(
    table: Table, column: Columns, name: str, project: np.ndarray, settings: Settings
) -> pd.Series:
    values = pd.Series(table.numbers(column[name], missing=True))
    if name == "other_gain":
        return (values * own_share(table, column, name)).groupby(project).sum()
    for row, value in values.dropna().drop_duplicates().items():
        settings.with_values({name: value}, table.where([row]))
    differs = values.groupby(project).transform("nunique").to_numpy() > 1
    refuse_rows(table, differs, f"a project has several values of '{name}'", "Give it one.")
    return values.groupby(project).first()


def read_terms(
    table: Table, column: Columns, project: np.ndarray, settings: Settings
) -> pd.DataFrame:
    """A row for each project, blank where it takes the case's setting.

    A column that does not fit may mean something else, unless it was named.
    """
    usual = dict.fromkeys(TERMS, np.nan) | {"other_gain": 0.0}
    terms = pd.DataFrame(usual, index=range(project.max() + 1))
    for name in (name for name in usual if column.has(table, name)):
        try:
            terms[name] = _term(table, column, name, project, settings)
        except InputError as error:
            if name in column:
                raise
            warn(DataWarning, f"The column '{name}' is ignored. {error}")
    return terms
