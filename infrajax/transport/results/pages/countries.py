"""Gains by country: the table, its section of the report, and its layer of the map."""

from typing import Any

import numpy as np
import pandas as pd

from infrajax.report import Section
from infrajax.report.atlas import Layer
from infrajax.transport.inputs.case import Case
from infrajax.transport.inputs.countries.borders import country_names
from infrajax.transport.model.gains import LINES, Impacts, country_amounts
from infrajax.transport.model.road_effects import BY_COUNTRY
from infrajax.transport.results import atlas
from infrajax.transport.results.sections import fraction_section, in_money
from infrajax.transport.results.tables import featured

Appraisal = Any  # which imports this module
_MOST_COUNTRIES = 8  # of a project, in the report


def country_table(case: Case, found: Impacts) -> pd.DataFrame:
    """A row for each project and country. For a removal, money is the worth of having the roads."""
    amounts, sign = country_amounts(case.host, case.settings.arrays(), found), case.terms.sign
    amounts = {name: sign[:, None] * amount + 0.0 for name, amount in amounts.items()}
    amounts["other_gain"] = np.asarray(case.projects.other_gains)
    amounts["total_gain"] = sum(amounts.values())
    columns = {"log_welfare": found.lines[f"{BY_COUNTRY}welfare"]} | amounts
    rows = [case.projects.index, country_names(case.cities)]
    index = pd.MultiIndex.from_product(rows, names=["project", "country"])
    return pd.DataFrame({name: np.ravel(x) for name, x in columns.items()}, index).reset_index()


def counted_lines(result: Appraisal) -> pd.DataFrame:
    """The projects, with only the borrower's part of each line where there is one."""
    if not (borrower := result.settings.get("for")):
        return result.projects
    own = result.countries[result.countries["country"] == borrower].set_index("project")
    return result.projects.assign(
        **own[list(LINES)], freight_users=own["yearly_gain"], wider_economy=0.0
    )


def whose_gains(result: Appraisal) -> str:
    if result.countries is None or result.countries["country"].nunique() < 2:
        return ""
    if borrower := result.settings.get("for"):
        return f"Only the gains of {borrower} count, against its share of each cost."
    return "The gains of all the countries count together."


def country_sections(result: Appraisal) -> list[Section]:
    """The largest gains and losses from the leading projects, and the gain overseas."""
    names, parts = featured(result.projects, 4), []
    for name in names:
        if result.countries is not None:
            own = result.countries[result.countries["project"] == name]
            own = own.loc[own["total_gain"].abs().nlargest(_MOST_COUNTRIES).index]
            parts.append(own.sort_values("total_gain", ascending=False))
        if "abroad_gain" in result.projects:
            gain = dict.fromkeys(
                ("yearly_gain", "total_gain"), result.projects.at[name, "abroad_gain"]
            )
            parts.append(
                pd.DataFrame([{"project": name, "country": "Overseas (not counted)"} | gain])
            )
    if not parts:
        return []
    table = pd.concat(parts, ignore_index=True).rename(columns={"yearly_gain": "routed_freight"})
    table = table.loc[:, table.fillna(0).astype(bool).any() | (table.columns == "total_gain")]
    text = (
        "A year. Freight's gain is the rise in each country's real income, so a country can lose "
        "where its neighbours become more competitive. Other gains go half to each end of a trip "
        "or a link. Traders overseas take part of any saving on their goods."
    )
    return [fraction_section(in_money("Gains by country", result.money), table, text)]


def country_layers(result: Appraisal, name: str) -> list[Layer]:
    if result.countries is None:
        return []
    own = result.countries[result.countries["project"] == name].set_index("country")
    values = own["log_welfare"][atlas.towns_of(result.cities)["in_country"]].to_numpy()
    unit, around = "change in each country's real income, from freight", ("", "in its country")
    return [Layer("Gains by country", unit, values, True, name, True, True, around)]
