"""One unbalanced panel and its fits. Most tests use its shape, which is compiled once."""

import numpy as np
import pandas as pd
import pytest

from infrajax import allocation
from infrajax.allocation.demo import curve, grid_neighbours


@pytest.fixture(scope="package")
def pairs():
    return grid_neighbours(5, 6)


@pytest.fixture(scope="package")
def panel(pairs):
    """Two regions enter late, one leaves early, and one skips a year."""
    data = allocation.simulate(
        curve=curve, neighbours=pairs, parameters={"private_spillover": 0.02}
    )
    absent = "(id in (4, 17) and year < 2005) or (id == 9 and year > 2016)"
    return data.query(f"not ({absent} or (id == 12 and year == 2010))").reset_index(drop=True)


@pytest.fixture(scope="package")
def changes(panel, pairs):
    """The regression's variables, made with pandas alone."""
    levels = panel.set_index(["id", "year"])
    logs = np.log(levels[["gdp", "public", "private", "consumption"]].div(levels["labour"], axis=0))

    def last_year(table):
        return table.rename(index=lambda year: year + 1, level="year")

    table = (logs - last_year(logs)).dropna()
    gdp = levels["gdp"].unstack("id")
    links = pairs.assign(
        weight=[(gdp[b] / gdp[a]).dropna().iloc[0] for a, b in pairs.to_numpy()]
    ).set_index("region")
    for name in ("public", "private"):
        grid = table[name].unstack("id")
        table[f"{name}_spillover"] = pd.concat(
            {
                region: grid[own["neighbour"]].fillna(0)
                @ own["weight"].to_numpy()
                * own["weight"].sum()
                / (grid[own["neighbour"]].notna() @ own["weight"].to_numpy())
                for region, own in links.groupby("region")
            },
            names=["id"],
        )
    table["ratio"] = levels["public"] / levels["private"]
    return table.join(last_year(table).add_prefix("last_")).reset_index()


@pytest.fixture(scope="package")
def comparison(panel, pairs):
    return allocation.compare(panel, proxy="consumption", neighbours=pairs)
