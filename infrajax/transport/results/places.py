"""Roads in words that a reader knows: named by their towns, and joined into whole stretches."""

from collections import defaultdict

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

_WEAKEST = 0.5  # of a stretch's best link, for another to continue it


def _on_sphere(cities: pd.DataFrame) -> np.ndarray:
    lon, lat = np.radians(cities[["lon", "lat"]].to_numpy(float)).T
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def nearest_towns(cities: pd.DataFrame) -> np.ndarray:
    """The position of each node's nearest inhabited one, or its own if there is none to find."""
    towns = np.flatnonzero(cities["population"] > 0)
    if not len(towns) or cities["lon"].isna().any():
        return np.arange(len(cities))
    points = _on_sphere(cities)
    nearest = towns[KDTree(points[towns]).query(points)[1]]
    nearest[towns] = towns
    return nearest


def place_names(cities: pd.DataFrame) -> pd.Series:
    """By id: a node's name, or else "near" its nearest town, or else its id."""
    nearest, named = nearest_towns(cities), (cities["name"] != "").to_numpy()
    own = cities["name"].where(named, cities["id"].astype(str)).to_numpy(object)
    itself = named | (nearest == np.arange(len(own))) | ~named[nearest]
    return pd.Series(np.where(itself, own, "near " + own[nearest]), cities["id"].to_numpy())


def road_names(cities: pd.DataFrame, starts: ArrayLike, ends: ArrayLike) -> list[str]:
    names = place_names(cities)
    pairs = zip(names.loc[starts], names.loc[ends], strict=True)
    return [f"a road {a}" if a == b and a.startswith("near ") else f"{a} – {b}" for a, b in pairs]


def whole_stretches(
    cities: pd.DataFrame, links: pd.DataFrame, column: str, most: int, least: float | None = None
) -> pd.DataFrame:
    """The links with the highest values, each continued both ways along the next highest.

    A stretch ends at a town, or where the value falls to `least`, or else to half of its best.
    Its numbers are means by km, and `peak` is its highest value.
    """
    values, pairs = links[column].fillna(0).to_numpy(), links[["from", "to"]].to_numpy().tolist()
    towns, touching = set(cities["id"][cities["population"] != 0]), defaultdict(list)
    order = np.argsort(-values, kind="stable")[: (values > (least or 0)).sum()].tolist()
    for link in order:
        for node in pairs[link]:
            touching[node].append(link)
    taken: dict[int, int] = {}
    ends: list[list] = []
    for first in (link for link in order if link not in taken and len(ends) < most):
        taken[first], tips = len(ends), list(pairs[first])
        floor, passed = _WEAKEST * values[first] if least is None else least, set(tips)
        for side in (0, 1):
            while tips[side] not in towns:
                onward = (x for x in touching[tips[side]] if x not in taken and values[x] > floor)
                if (link := next((x for x in onward if set(pairs[x]) - passed), None)) is None:
                    break
                taken[link], (tips[side],) = len(ends), set(pairs[link]) - passed
                passed.add(tips[side])
        ends.append(tips)
    own, stretch = links.iloc[list(taken)], np.array(list(taken.values()), int)
    weight, by_stretch = own["km"] + 1e-9, own.groupby(stretch)
    numbers = own.drop(columns=["from", "to", "km"]).select_dtypes("number")
    table = numbers.mul(weight, axis=0).groupby(stretch).sum(min_count=1)
    table = table.div(weight.groupby(stretch).sum(), axis=0).assign(peak=by_stretch[column].max())
    main = weight.groupby([stretch, own["type"]]).sum()
    labels = {"road": road_names(cities, [x[0] for x in ends], [x[1] for x in ends])}
    labels |= {"type": main.groupby(level=0).idxmax().str[1], "km": by_stretch["km"].sum()}
    return pd.DataFrame(labels).join(table)
