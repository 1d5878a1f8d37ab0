"""Lines through numbered vertices, and the few edits that turn them into a network."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from infrajax.numerics.distances import KM_A_DEGREE, distance_km

SAME_PLACE_KM = 1e-4


class Feet(NamedTuple):
    """The nearest points of some segments to some places."""

    place: np.ndarray
    segment: np.ndarray  # the position in `path` at which it starts
    fraction: np.ndarray
    km: np.ndarray  # from the place

    def take(self, rows: np.ndarray) -> "Feet":
        return Feet(*(column[rows] for column in self))


def wrapped(lon: np.ndarray) -> np.ndarray:
    return np.where(np.abs(lon) > 180, (lon + 180) % 360 - 180, lon)


def components(ends: np.ndarray, count: int, strong: bool = False) -> np.ndarray:
    graph = sparse.coo_array((np.ones(len(ends), bool), ends.T), shape=(count, count))
    return connected_components(graph, connection="strong" if strong else "weak")[1]


@dataclass
class Drawing:
    points: np.ndarray  # the longitude and latitude of each vertex
    path: np.ndarray  # the lines' vertices, line after line
    line: np.ndarray  # of each entry of `path`
    table: pd.DataFrame  # a row for each line
    nodes: pd.DataFrame = field(default_factory=pd.DataFrame)  # of the vertices that have an `id`
    vertex_ids: np.ndarray | None = None  # the source's own, of the first vertices; or 0 for none
    placed: bool = True  # or else `points` mean nothing

    @property
    def segments(self) -> np.ndarray:
        return np.flatnonzero(self.line[:-1] == self.line[1:])

    def ends(self, segments: np.ndarray) -> np.ndarray:
        return np.column_stack([self.path[segments], self.path[segments + 1]])

    def km(self, segments: np.ndarray) -> np.ndarray:
        return distance_km(*self.points[self.ends(segments).T])

    def _plane(self, points: np.ndarray) -> np.ndarray:
        """Mercator's, which keeps angles and so nearest points, with its seam far from the map."""
        lat = np.radians(points[..., 1].clip(-89, 89))
        lon = wrapped(points[..., 0] - self.points[0, 0])
        return KM_A_DEGREE * np.stack([lon, np.degrees(np.arcsinh(np.tan(lat)))], axis=-1)

    def at(self, segment: np.ndarray, fraction: np.ndarray) -> np.ndarray:
        start, end = self._plane(self.points[self.ends(segment).T]) / KM_A_DEGREE
        x, y = (start + fraction[:, None] * (end - start)).T
        lat = np.degrees(np.arctan(np.sinh(np.radians(y))))
        return np.column_stack([wrapped(x + self.points[0, 0]), lat])

    def feet(
        self,
        places: np.ndarray,
        km: np.ndarray | float | None = None,
        among: np.ndarray | None = None,
    ) -> Feet:
        """On every segment within `km` of each place, or else on the one that is nearest."""
        import shapely

        segments = self.segments if among is None else among
        corners, spots = self._plane(self.points[self.ends(segments)]), self._plane(places)
        tree, targets = shapely.STRtree(shapely.linestrings(corners)), shapely.points(spots)
        if km is None:
            place, found = tree.query_nearest(targets, all_matches=False)
        else:
            place, found = tree.query(targets, "dwithin", km / np.cos(np.radians(places[:, 1])))
        start, step = corners[found, 0], corners[found, 1] - corners[found, 0]
        along = np.sum((spots[place] - start) * step, 1) / np.maximum(np.sum(step**2, 1), 1e-30)
        segment, fraction = segments[found], along.clip(0, 1)
        return Feet(
            place, segment, fraction, distance_km(places[place], self.at(segment, fraction))
        )

    def crossings(self) -> tuple[np.ndarray, np.ndarray]:
        """Pairs of segments that cross, and how far along each."""
        import shapely

        segments = self.segments
        corners = self._plane(self.points[self.ends(segments)])
        shapes = shapely.linestrings(corners)
        pairs = shapely.STRtree(shapes).query(shapes, "crosses").T
        pairs = pairs[pairs[:, 0] < pairs[:, 1]]
        start, step = corners[pairs, 0], corners[pairs, 1] - corners[pairs, 0]
        gap = (start[:, 1] - start[:, 0])[..., None]
        fractions = np.linalg.solve((step * [[1], [-1]]).swapaxes(1, 2), gap)[..., 0]
        return segments[pairs], fractions

    def add_vertices(self, points: np.ndarray) -> np.ndarray:
        self.points = np.vstack([self.points, points])
        return np.arange(len(self.points) - len(points), len(self.points))

    def attach(self, segment: np.ndarray, fraction: np.ndarray) -> np.ndarray:
        """The vertex at each of these points, which is put into its line if it is new."""
        side = np.round(fraction).astype(int)
        vertex = self.path[segment + side]
        new = np.flatnonzero(np.abs(fraction - side) * self.km(segment) > SAME_PLACE_KM)
        new = new[np.lexsort((fraction[new], segment[new]))]
        vertex[new] = self.add_vertices(self.at(segment[new], fraction[new]))
        self.path = np.insert(self.path, segment[new] + 1, vertex[new])
        self.line = np.insert(self.line, segment[new] + 1, self.line[segment[new]])
        return vertex

    def merge(self, moved: np.ndarray, kept: np.ndarray) -> np.ndarray:
        """Make each two vertices one, where the second is. Gives what each vertex became."""
        group, count = (
            components(np.column_stack([moved, kept]), len(self.points)),
            len(self.points),
        )
        order = np.argsort(np.isin(np.arange(count), moved[moved != kept]), kind="stable")
        became = order[np.unique(group[order], return_index=True)[1]][group]
        self.path = became[self.path]
        return became

    def add_lines(self, ends: np.ndarray, **columns: object) -> None:
        numbers = len(self.table) + np.arange(len(ends))
        self.path, self.line = np.append(self.path, ends), np.append(self.line, numbers.repeat(2))
        self.table = pd.concat([self.table, pd.DataFrame(columns, index=numbers)])
