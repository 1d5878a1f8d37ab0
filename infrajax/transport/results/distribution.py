"""Who gains: each town's yearly gain, and the gains by fifth of income a head."""

import numpy as np
import pandas as pd

from infrajax.transport.results.places import nearest_towns
from infrajax.transport.results.regions import welfare_weights

_FIFTHS = ("poorest", "second", "middle", "fourth", "richest")


def _local_gains(cities: pd.DataFrame, built: pd.DataFrame, gains: pd.Series) -> pd.DataFrame:
    """Shared by km among the towns that are nearest to the ends of each project's links."""
    ids = cities["id"].to_numpy()
    ends = built.melt(["project", "km"], ["from", "to"], value_name="id")
    town = ends["id"].map(pd.Series(ids[nearest_towns(cities)], ids))
    km = (ends["km"] + 1e-9).groupby([ends["project"], town]).sum().unstack(fill_value=0)
    return km.div(km.sum(axis="columns"), axis=0).mul(gains, axis=0)


def town_gains(
    cities: pd.DataFrame,
    projects: pd.DataFrame,
    changes: pd.DataFrame,
    zones: pd.DataFrame | None,
    built: pd.DataFrame,
) -> pd.DataFrame:
    """Projects × towns: freight's gain before people move, passengers' and local traffic's."""
    towns = cities[cities["population"] > 0].set_index("id")

    def wide(table: pd.DataFrame) -> pd.DataFrame:
        return table.reindex(index=projects.index, columns=towns.index).fillna(0.0)

    gains = wide(pd.DataFrame(dtype=float))
    if len(changes):
        # As `by_region` has it, where the mean change in real income adds up to the yearly gain.
        real = wide(changes.pivot(index="project", columns="id", values="real_income"))
        gains += (real * welfare_weights(towns)).mul(projects["income"], axis=0)
    if zones is not None:
        gains += wide(zones.pivot(index="project", columns="id", values="passenger_gain"))
    if "local_gain" in projects and projects["local_gain"].any():
        gains += wide(_local_gains(cities, built, projects["local_gain"]))
    return gains


def town_table(cities: pd.DataFrame, gains: pd.DataFrame, most: int) -> pd.DataFrame:
    """For each project, the towns that gain most, and then those that lose most."""
    values = gains.to_numpy()
    order, place = np.argsort(-values, axis=1, kind="stable"), np.arange(values.shape[1])
    ranked = np.take_along_axis(values, order, 1)
    row, rank = np.nonzero(((place < most) & (ranked > 0)) | ((place[::-1] < most) & (ranked < 0)))
    towns = cities.set_index("id").loc[gains.columns[order[row, rank]], ["name", "population"]]
    table = towns.rename_axis("id").reset_index().assign(yearly_gain=ranked[row, rank])
    table.insert(0, "project", gains.index[row])
    return table


def income_table(cities: pd.DataFrame, gains: pd.DataFrame) -> pd.DataFrame | None:
    """People are ranked by their town's GDP a head, or else its calibrated wage.

    A town that straddles two fifths is shared between them.
    """
    towns = cities.set_index("id").loc[gains.columns]
    people = towns["population"].to_numpy(float)
    level = pd.to_numeric(towns.get("gdp", np.nan * towns["population"]), errors="coerce") / people
    level = level if level.notna().all() else towns.get("baseline_wage")
    if level is None or level.round(12).nunique() < 2:
        return None
    # Towns with the same income share their place, whatever their order.
    group = np.unique(level.round(12), return_inverse=True)[1]
    size = np.bincount(group, people) / people.sum()
    upper, edges = size.cumsum()[group, None], np.linspace(0, 1, 6)
    overlap = np.minimum(upper, edges[1:]) - np.maximum(upper - size[group, None], edges[:-1])
    shares = overlap.clip(0) / size[group, None]
    by_fifth = (gains @ shares).set_axis(pd.Index(_FIFTHS, name="fifth"), axis="columns")
    table = by_fifth.stack(future_stack=True).to_frame("yearly_gain")
    whole = by_fifth.sum(axis="columns")
    table["share_of_gain"] = table["yearly_gain"].div(whole.where(whole != 0), level="project")
    income = people * level.to_numpy() @ shares
    table["share_of_income"] = np.tile(income / income.sum(), len(gains))
    return table.reset_index()
