"""Gains by any grouping of the towns."""

import pandas as pd

from infrajax.errors import check_name

_BLANK = "(none)"


def welfare_weights(cities: pd.DataFrame) -> pd.Series:
    """Of each town's real income in welfare: its people, times its country's income a head."""
    weights = cities["welfare_weight" if "in_country" in cities else "baseline_population"]
    return weights / weights.sum()


def region_table(
    cities: pd.DataFrame,
    column: str,
    changes: pd.DataFrame,
    zones: pd.DataFrame | None,
    income: pd.Series,
) -> pd.DataFrame:
    """`income` turns the mean change in real income into each project's yearly gain."""
    spelt = {str(name).casefold(): name for name in cities}.get(column.casefold(), column)
    check_name("column of the cities", spelt, cities.columns)
    places = cities.set_index(cities["id"].to_numpy())
    region = places[spelt].astype(object).where(places[spelt].notna(), _BLANK).astype(str)
    region, people = region.replace("", _BLANK), changes["id"].map(places["baseline_population"])
    weighted = changes[["real_income", "population"]].mul(people, axis=0).assign(people=people)
    weighted["welfare"] = changes["real_income"] * changes["id"].map(welfare_weights(places))
    sums = weighted.groupby([changes["project"], changes["id"].map(region).rename("region")]).sum()
    table = pd.DataFrame({"people": sums["people"]})
    table[["real_income", "migration"]] = sums[["real_income", "population"]].div(
        sums["people"], axis=0
    )
    table["yearly_gain"] = sums["welfare"].mul(income, level="project")
    if zones is not None:
        own = zones.groupby(["project", zones["id"].map(region).rename("region")])
        table = table.join(
            own[list(zones.filter(["hours_saved", "passenger_gain"]))].sum(min_count=1), how="outer"
        )
    return table.reindex(income.index, level="project").reset_index()
