"""Roads that a source writes as two rows, one for each direction."""

import numpy as np
import pandas as pd

from infrajax.messages import note


def _paired(ends: np.ndarray, facts: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Which rows have an opposite row with the same facts, and which are the second of a pair."""
    keys = facts.assign(low=ends.min(1), high=ends.max(1))
    road = keys.groupby(list(keys), dropna=False, sort=False).ngroup()
    loop = ends[:, 0] == ends[:, 1]
    back = np.where(loop, road.groupby(road).cumcount() % 2 == 1, ends[:, 0] > ends[:, 1])
    rank = road.groupby([road, back]).cumcount().to_numpy()
    pairs = np.minimum(*(np.bincount(road, side) for side in (back, ~back)))[road]
    return rank < pairs, back & (rank < pairs)


def join_opposites(
    links: pd.DataFrame,
    compared: list[str],
    ends: np.ndarray,
    stated: bool,
    of_osmnx: bool,
    label: str,
) -> np.ndarray:
    """Keep two rows of one two-way road from counting twice. Gives the rows to keep.

    OSMnx writes such a road both ways, each marked as two-way. A traffic model's layer may have
    a row for each direction and no column that says so (`stated`), and then `oneway` is set.
    """
    kept, rows = np.ones(len(links), bool), np.flatnonzero(links["oneway"] == 0)
    if not len(rows) or (stated and not of_osmnx):
        return kept
    if not of_osmnx:
        if _paired(ends[rows], pd.DataFrame(index=rows))[0].mean() > 0.5:
            links["oneway"] = links["oneway"].replace(0, 1)
            note(
                f"{label}: most links have a second row for the way back, so each row was read as "
                "one direction. A column `oneway` overrules that."
            )
        return kept
    facts = links.iloc[rows][compared].assign(km=links["km"].iloc[rows].round(4))
    same, second = _paired(ends[rows], facts.round(6))
    kept[rows[second]] = False
    rest = rows[~same]
    links.loc[rest[_paired(ends[rest], facts[~same][["km"]])[0]], "oneway"] = 1
    if second.any():
        note(
            f"{label}: {second.sum():,} two-way roads had a row for each direction, and now have "
            "one."
        )
    return kept
