"""What projects do to the links' attributes, and how the changes of several rows compose.

Where two rows set one attribute of one link, the better value counts, whatever their order. So a
road that one row adds exists though another removes it, and a removal wins over an upgrade.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from infrajax.transport.inputs.attributes import ATTRIBUTES
from infrajax.transport.inputs.settings import ROAD_COST, SPEED, Settings
from infrajax.transport.model.roads.arcs import UNSET, Arcs

FIELD = {name: position for position, name in enumerate(Arcs._fields)}
TIME = [FIELD[name] for name in ("minutes", "speed", "has_type_speed")]  # always set together
_MORE_IS_BETTER = (
    "open",
    "has_type_speed",
    *(k for k, x in ATTRIBUTES.items() if x.more_is_better),
)
_SIGNS = np.array([-1 if name in _MORE_IS_BETTER else 1 for name in Arcs._fields])

Group = Sequence[int]  # projects that are carried out together


def blank_edits(count: int) -> np.ndarray:
    return np.full((count, len(FIELD)), np.nan)


def type_ranks(settings: Settings) -> np.ndarray:
    """0 for the best road type: the cheapest for freight, or with costs in money the fastest."""
    cost = [settings.values[ROAD_COST + name] for name in settings.road_types]
    slowness = [-settings.values.get(SPEED + name, 0) for name in settings.road_types]
    return np.lexsort((cost, slowness) if settings.in_money else (slowness, cost)).argsort()


def edited(arcs: Arcs, values: np.ndarray) -> Arcs:
    """The same rows with these values, where they are not NaN."""
    columns = zip(arcs, values.T, strict=True)
    return Arcs(*(np.where(np.isnan(new), old, new).astype(old.dtype) for old, new in columns))


@dataclass(frozen=True)
class Edits:
    """Rows of new values for links, in the order of their projects or groups."""

    owner: np.ndarray
    link: np.ndarray
    values: np.ndarray  # rows × the fields of `Arcs`; NaN keeps a value
    ranks: np.ndarray  # of the road types

    def rows_of(self, owner: int) -> slice:
        return slice(*np.searchsorted(self.owner, [owner, owner + 1]))

    @cached_property
    def _costs(self) -> np.ndarray:
        """The values in a form where less is better."""
        costs = self.values * _SIGNS
        minutes, kind = costs[:, FIELD["minutes"]], costs[:, FIELD["type"]]
        minutes[minutes == UNSET] = np.inf
        kind[~np.isnan(kind)] = self.ranks[kind[~np.isnan(kind)].astype(int)]
        return costs

    def composed(self, groups: Sequence[Group]) -> "Edits":
        """One row for each group and each link that any of its members edits."""
        members = np.array([member for group in groups for member in group], int)
        first, last = (np.searchsorted(self.owner, members, side) for side in ("left", "right"))
        sizes = last - first
        rows = np.arange(sizes.sum()) + np.repeat(last - sizes.cumsum(), sizes)
        group = np.repeat(np.arange(len(groups)), list(map(len, groups))).repeat(sizes)
        order = np.lexsort((self.link[rows], group))
        rows, group = rows[order], group[order]
        link = self.link[rows]
        starts = np.flatnonzero(np.diff(group, prepend=-1) | np.diff(link, prepend=-1))
        values = np.fmin.reduceat(self._costs[rows], starts) * _SIGNS + 0.0
        minutes, kind = values[:, FIELD["minutes"]], values[:, FIELD["type"]]
        minutes[np.isinf(minutes)] = UNSET
        kind[~np.isnan(kind)] = self.ranks.argsort()[kind[~np.isnan(kind)].astype(int)]
        return Edits(group[starts], link[starts], values, self.ranks)

    def applied(self, today: Arcs) -> Arcs:
        """All the links after the edits of one group."""
        arcs = Arcs(*(values.copy() for values in today))
        for old, new in zip(arcs, self.values.T, strict=True):
            old[self.link[~np.isnan(new)]] = new[~np.isnan(new)]
        return arcs
