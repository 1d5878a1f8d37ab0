"""Each country's share of the projects, and the borrower's own costs."""

from dataclasses import replace

import numpy as np
import pandas as pd

from infrajax.data import Table
from infrajax.messages import note
from infrajax.transport.inputs.cities import Cities, Columns, refuse_rows
from infrajax.transport.inputs.countries.borders import country_names, end_countries
from infrajax.transport.inputs.projects.changes import Projects
from infrajax.transport.inputs.settings import Settings


def km_shares(cities: Cities, of_node: np.ndarray, projects: Projects) -> pd.DataFrame:
    """Projects × countries. A link is half of each end's, and links of no length count alike."""
    owner, names = projects.row_project, country_names(cities)
    km = projects.row_km + (np.bincount(owner, projects.row_km, len(projects)) == 0)[owner]
    shares = np.zeros((len(projects), len(names)))
    np.add.at(
        shares, (owner[:, None], end_countries(cities, of_node, projects.rows.ends)), km[:, None]
    )
    return pd.DataFrame(shares / shares.sum(1, keepdims=True), projects.index, names)


def _given_shares(table: Table, column: Columns) -> pd.Series:
    own, names = table.numbers(column["cost_share"], missing=True), table.ids(column["project"])
    remedy = "Give the borrower's share of the whole project's cost, once, as a fraction."
    refuse_rows(table, (own < 0) | (own > 1), "cost_share is not from 0 to 1", remedy)
    shares = pd.Series(own).groupby(names.astype(str))
    refuse_rows(table, shares.transform("nunique").to_numpy() > 1, "cost_share differs", remedy)
    return shares.first()


def with_shares(
    table: Table | None,
    cities: Cities,
    of_node: np.ndarray | None,
    projects: Projects,
    settings: Settings,
    role: str,
) -> Projects:
    """With each country's `other_gain`, and only the borrower's share of all that is paid."""
    column = Columns(settings.columns_of(role))
    given = table is not None and column.has(table, "cost_share")
    if given and not settings.borrower:
        note("cost_share has no effect without --for, which names the country that bears it.")
    if of_node is None or not len(projects):
        return projects
    by_km = km_shares(cities, of_node, projects)
    other = by_km.mul(projects.terms["other_gain"].fillna(0).to_numpy(float), axis=0)
    if not settings.borrower:
        return replace(projects, other_gains=other)
    share = by_km[settings.borrower]
    if table is not None and given:
        share = _given_shares(table, column).reindex(share.index).fillna(share)
    terms = projects.terms.assign(
        other_gain=other[settings.borrower].to_numpy(), cost_share=share.to_numpy()
    )
    return replace(projects, cost=projects.cost * share.to_numpy(), terms=terms, other_gains=other)
