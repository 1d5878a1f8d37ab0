"""The road maps of each date, and which of them goes with each year of exports."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from infrajax.data import Table
from infrajax.errors import DataWarning, InputError, listing, nearest
from infrajax.messages import note, warn

KNOWN_TYPES = ("regular", "expressway")
MAJOR_SHARE = 1 / 6  # the paper has 55 major cities among 323


@dataclass(frozen=True)
class RoadMaps:
    """Nodes, and the length of each type of link between pairs of them at each date."""

    ids: np.ndarray
    source: str  # the table that lists the nodes
    types: tuple[str, ...]
    dates: tuple[int, ...]
    years_pooled: np.ndarray  # how many years of exports each date stands for
    ends: np.ndarray  # pairs × 2, sorted
    km: np.ndarray  # dates × types × pairs, ∞ for no link
    is_port: np.ndarray | None = None
    major: np.ndarray | None = None
    clusters: np.ndarray | None = None

    @property
    def fastest_type(self) -> int:
        """Expressways, or else the type that grew most."""
        if "expressway" in self.types:
            return self.types.index("expressway")
        totals = np.nan_to_num(self.km, posinf=0).sum(axis=2)
        return int(np.argmax(totals[-1] - totals[0]))

    def components(self) -> np.ndarray:
        """For each date and node, a number that it shares with the nodes that it can reach."""
        labels = []
        for linked in np.isfinite(self.km).any(axis=1):
            shape = (len(self.ids),) * 2
            graph = csr_array((np.ones(linked.sum()), tuple(self.ends[linked].T)), shape)
            labels.append(connected_components(graph, directed=False)[1])
        return np.stack(labels)


def _node_ids(cities: Table | None, links: Table, names: Mapping[str, str]) -> np.ndarray:
    if cities is None:
        ends = [links.labels(names[f"links.{end}"]) for end in ("from", "to")]
        if ends[0].dtype != ends[1].dtype:
            ends = [links.ids(names[f"links.{end}"]) for end in ("from", "to")]
        return np.unique(np.concatenate(ends))
    ids = cities.labels(names["cities.id"])
    if (repeated := pd.Index(ids).duplicated(keep=False)).any():
        raise InputError(
            f"{cities.where(repeated)}: the ids {listing(pd.unique(ids[repeated]), 5)} appear more "
            "than once. List each city once."
        )
    return ids


def _road_types(links: Table, column: str) -> np.ndarray:
    if not links.has(column):
        return np.full(len(links), "regular", object)
    types = pd.Series(links.ids(column, missing=True)).str.lower().replace("", "regular")
    for name in sorted(set(types) - set(KNOWN_TYPES)):
        if name == "port_ratio" or name.endswith("_elasticity"):
            raise InputError(f"{links.where(types == name)}: '{name}' cannot name a road type.")
        if (guess := nearest(name, KNOWN_TYPES)) and guess in set(types):
            warn(
                DataWarning,
                f"{links.where(types == name)}: '{name}' is taken as a road type with its own "
                f"cost. If it means '{guess}', correct it.",
            )
    return types.to_numpy(object)


def _link_rows(links: Table, names: Mapping[str, str], ids: np.ndarray, among: str) -> pd.DataFrame:
    """Each link's `first` and `second` node, `km`, `type` and `year` (NaN for every year)."""
    links.require(*(names[f"links.{name}"] for name in ("from", "to", "km")))
    ends = np.stack([links.match(names[f"links.{end}"], ids, among) for end in ("from", "to")])
    km, year = links.numbers(names["links.km"]), names["links.year"]
    if (km <= 0).any():
        raise InputError(f"{links.where(km <= 0)}: a link's length must be above 0 km.")
    if (loops := ends[0] == ends[1]).any():
        raise InputError(f"{links.where(loops)}: a link joins a city to itself. Remove it.")
    years = links.years(year, missing=True) if links.has(year) else np.full(len(links), np.nan)
    if 0 < np.isnan(years).sum() < len(years):
        note(f"{links.where(np.isnan(years))}: with no year, these links count at every date.")
    types = _road_types(links, names["links.type"])
    columns = {"first": ends.min(axis=0), "second": ends.max(axis=0), "km": km, "type": types}
    return pd.DataFrame(columns | {"year": years})


def _one_map(rows: pd.DataFrame, date: int, links: Table) -> pd.DataFrame:
    rows = rows[rows["year"].isna() | (rows["year"] == date)]
    distinct = rows.drop_duplicates(["first", "second", "type", "km"])
    if len(distinct) < len(rows):
        note(f"{links.label}: links that are listed twice, or both ways, count once.")
    if (clash := distinct.duplicated(["first", "second", "type"], keep=False)).any():
        raise InputError(
            f"{links.where(distinct.index[clash])}: one pair of cities has links of the same type "
            "and date with different lengths. Links are two-way: keep one of each type."
        )
    return distinct


def dates_of(years: np.ndarray, map_years: Mapping[int, int]) -> np.ndarray:
    """The date of the map that goes with each year of exports."""
    codes, distinct = pd.factorize(years)
    return np.array([map_years.get(year, year) for year in distinct.tolist()], int)[codes]


def _check_dates(rows: pd.DataFrame, years: np.ndarray, dates: np.ndarray, links: Table) -> None:
    mapped = np.unique(rows["year"].dropna()).astype(int)
    absent = ~np.isin(dates, mapped)
    if len(mapped) and absent.any():
        year = years[absent][0]
        raise InputError(
            f"There are exports for {listing(years[absent])}, but {links.label} has no network for "
            f"{listing(np.unique(dates[absent]))}, only for {listing(mapped)}. Add the links, "
            "remove those exports, or say which map to use: --map-year "
            f"{year}={mapped[np.abs(mapped - year).argmin()]}."
        )
    if len(unused := np.setdiff1d(mapped, dates)):
        note(f"{links.label}: the network of {listing(unused)} has no exports, and is not used.")


def _major(cities: Table, names: Mapping[str, str], least: float | None) -> np.ndarray | None:
    if least is None and cities.has(names["cities.major"]):
        major = cities.flags(names["cities.major"], missing=True) == 1
    elif least is not None or cities.has(names["cities.population"]):
        population = np.nan_to_num(cities.numbers(names["cities.population"], missing=True))
        if least is None:
            least = (
                np.quantile(population[population > 0], 1 - MAJOR_SHARE) if population.any() else 0
            )
        major = population > least
        if major.sum() > 1:
            note(f"The major cities are the {major.sum()} with more than {least:,.0f} people.")
    else:
        return None
    return major if major.sum() > 1 else None


def read_maps(
    cities: Table | None,
    links: Table,
    names: Mapping[str, str],
    years: np.ndarray,
    map_years: Mapping[int, int],
    major_population: float | None = None,
    cluster: str | None = None,
) -> RoadMaps:
    """The maps for these distinct years of exports. `names` gives the column for 'table.role'."""
    if cities is None and (cluster is not None or major_population is not None):
        raise InputError("'cluster' and 'major_population' need a table of cities. Add one.")
    ids, source = _node_ids(cities, links, names), (links if cities is None else cities).label
    rows = _link_rows(links, names, ids, source)
    _check_dates(rows, years, dates_of(years, map_years), links)
    dates, pooled = np.unique(dates_of(years, map_years), return_counts=True)
    maps = [_one_map(rows, date, links) for date in dates]
    for date, earlier, later in zip(dates[1:], maps, maps[1:], strict=False):
        if 2 * len(later) < len(earlier):
            warn(
                DataWarning,
                f"{links.label} has {len(later):,} links in {date}, down from {len(earlier):,}. "
                "Each year must list the whole network, not just the roads that were added.",
            )
    used = pd.concat(maps, keys=range(len(maps)))
    present = set(used["type"])
    types = (*(name for name in KNOWN_TYPES if name in present), *sorted(present - {*KNOWN_TYPES}))
    ends, pair = np.unique(used[["first", "second"]].to_numpy(), axis=0, return_inverse=True)
    km = np.full((len(dates), len(types), len(ends)), np.inf)
    km[used.index.get_level_values(0), pd.Index(types).get_indexer(used["type"]), pair] = used["km"]

    is_port = major = clusters = None
    if cities is not None:
        if cities.has(names["cities.port"]):
            flags = cities.flags(names["cities.port"], missing=True) == 1
            is_port = flags if flags.any() else None
        major = _major(cities, names, major_population)
        clusters = None if cluster is None else pd.factorize(cities.ids(cluster), sort=True)[0]
    dated = tuple(dates.tolist())
    return RoadMaps(ids, source, types, dated, pooled, ends, km, is_port, major, clusters)
