"""A result's tables as the report's map."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from infrajax.report import Section
from infrajax.report.atlas import Atlas, Layer, atlas_markup
from infrajax.transport.results.geojson import link_vertices
from infrajax.transport.results.places import place_names

_MOST_VERTICES = 250_000
_MOST_CHECKS = 500
_MOST_ENDS = 6  # of a project, that are labelled


def pair_index(links: pd.DataFrame) -> pd.MultiIndex:
    """Each row's two ends, in either order."""
    return pd.MultiIndex.from_arrays(np.sort(links[["from", "to"]].to_numpy(), axis=1).T)


def towns_of(cities: pd.DataFrame) -> pd.DataFrame:
    """In the map's order."""
    return cities[cities["population"] > 0].sort_values(
        "population", ascending=False, kind="stable"
    )


def roads_of(project_links: pd.DataFrame, names: pd.Index) -> pd.DataFrame:
    """The roads of these projects, in their order."""
    ranks = names.get_indexer(project_links["project"])
    return project_links.iloc[np.argsort(ranks, kind="stable")[(ranks < 0).sum() :]]


def map_lines(links: pd.DataFrame, built: pd.DataFrame | None) -> pd.DataFrame:
    """Today's roads, then the projects' wherever there is none."""
    if built is None:
        return links.reset_index(drop=True)
    pairs = pair_index(built)
    new = built[~pairs.isin(pair_index(links)) & ~pairs.duplicated()]
    return pd.concat(
        [links, new.filter(["from", "to", "type", "km", "geometry"])], ignore_index=True
    )


def on_lines(lines: pd.DataFrame, rows: pd.DataFrame) -> np.ndarray:
    """The first of the `lines` between each row's ends."""
    pairs = pair_index(lines)
    first = np.flatnonzero(~pairs.duplicated())
    return first[pairs[first].get_indexer(pair_index(rows))]


def _thinned(vertices: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every few vertices of a very detailed map, with the ends of all lines."""
    kept = np.arange(len(vertices)) % (len(vertices) // _MOST_VERTICES + 1) == 0
    kept[sizes.cumsum() - 1] = kept[sizes.cumsum() - sizes] = True
    return vertices[kept], np.add.reduceat(kept, sizes.cumsum() - sizes)


def map_section(
    cities: pd.DataFrame,
    links: pd.DataFrame,
    layers: Sequence[Layer],
    built: pd.DataFrame | None = None,
    checks: pd.DataFrame | None = None,
    noun: str = "Project",
    together: str = "",
) -> Section:
    """Layers follow `map_lines`, or only `links`, or `towns_of`. `built` has projects' roads."""
    lines = map_lines(links, built)
    vertices, sizes = _thinned(*link_vertices(cities, lines))
    lon = cities["lon"].to_numpy(float)
    # A country across the antimeridian stays in one piece.
    seam = 0 if np.ptp(lon % 360) < np.ptp((lon + 180) % 360) - 1 else -180

    def placed(names: pd.Series, table: pd.DataFrame, *others: str) -> list:
        east = ((table["lon"] - seam) % 360 + seam).round(5)
        columns = (
            column.tolist() for column in (names, east, *(table[x] for x in ("lat", *others)))
        )
        return list(zip(*columns, strict=True))

    vertices[:, 0] = (vertices[:, 0] - seam) % 360 + seam
    names = place_names(cities).set_axis(cities.index)
    ends = [pd.Index(cities["id"]).get_indexer(lines[end]).tolist() for end in ("from", "to")]
    kinds, types = pd.factorize(lines["type"])
    roads = [*ends, kinds.tolist(), lines["km"].round(2).tolist()]
    projects = {}
    if built is not None:
        own = pd.Series(on_lines(lines, built)).groupby(built["project"].to_numpy(), sort=False)
        projects = {str(name): numbers.unique().tolist() for name, numbers in own}
    tips = {}
    for name, numbers in projects.items():
        pairs = np.unique(np.sort([[end[n] for end in ends] for n in numbers]), axis=0)
        nodes, meetings = np.unique(pairs, return_counts=True)
        nodes = nodes[meetings == 1][:_MOST_ENDS]
        tips[name] = placed(names.iloc[nodes], cities.iloc[nodes])
    found = []
    if checks is not None and len(checks := checks.dropna(subset="lon").head(_MOST_CHECKS)):
        where = checks["name"].where(checks["name"] != "", checks["id"])
        found = placed(checks["check"].str.capitalize() + ": " + where, checks)
    towns = towns_of(cities)
    labels = {"roads": roads, "nodes": names.tolist(), "types": types.tolist(), "noun": noun}
    towns = placed(names[towns.index], towns, "population")
    atlas = Atlas(
        vertices, sizes, len(links), towns, layers, projects, found, labels, tips, together
    )
    return Section("Map", markup=atlas_markup(atlas))
