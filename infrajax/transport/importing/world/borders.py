"""Which points lie in a country, by the outlines that the report's map draws."""

import io
from collections.abc import Collection
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from infrajax.numerics.distances import on_sphere
from infrajax.report.page import asset

if TYPE_CHECKING:
    import shapely

_BORDER_DEGREES = 0.03  # the outlines' error, of about 3 km


class Land:
    """The outlines have no names, so each takes the country of most towns within it."""

    def __init__(self, towns: np.ndarray, codes: np.ndarray) -> None:
        import shapely

        stored = np.load(io.BytesIO(asset("countries.npz")))
        points, sizes = stored["steps"].T.cumsum(0) / 1000, stored["sizes"]
        rings = shapely.linearrings(points, indices=np.arange(len(sizes)).repeat(sizes))
        shapes = shapely.polygons(rings)
        self._shapes = shapes[np.argsort(-shapely.area(shapes))]
        shapely.prepare(self._shapes)
        self._towns, self._town_codes = KDTree(on_sphere(towns)), codes
        votes = pd.DataFrame({"shape": self._holding(towns), "code": codes}).value_counts()
        won = votes.reset_index().drop_duplicates("shape").set_index("shape")["code"]
        self._codes = won.reindex(range(len(shapes)), fill_value="").to_numpy(str)

    @staticmethod
    def _within(shape: "shapely.Geometry", points: np.ndarray) -> np.ndarray:
        import shapely

        (west, south, east, north), inside = shape.bounds, np.zeros(len(points), bool)
        rows = np.flatnonzero((points[:, 1] >= south) & (points[:, 1] <= north))
        lon = (points[rows, 0] - west) % 360 + west  # an outline may pass the antimeridian
        rows, lon = rows[lon <= east], lon[lon <= east]
        inside[rows] = shapely.contains_xy(shape, lon, points[rows, 1])
        return inside

    def _holding(self, points: np.ndarray) -> np.ndarray:
        """The smallest outline around each point, as Lesotho's lies in South Africa's; or −1."""
        found = np.full(len(points), -1)
        for number, shape in enumerate(self._shapes):
            found[self._within(shape, points)] = number
        return found

    def is_dry(self, points: np.ndarray) -> np.ndarray:
        return self._holding(points) >= 0

    def _drawn_in(self, points: np.ndarray, codes: Collection[str]) -> np.ndarray:
        """The country of each point's outline, or "" where the outlines cannot tell."""
        found = np.append(self._codes, "")[self._holding(points)]
        # A country may be too small to be drawn, or drawn as part of another.
        if undrawn := set(codes) - set(self._codes):
            nearest = self._town_codes[self._towns.query(on_sphere(points))[1]]
            found[np.isin(nearest, list(undrawn))] = ""
        return found

    def countries(self, points: np.ndarray, codes: Collection[str]) -> np.ndarray:
        """Which of these countries each point is in, or else has the nearest town of."""
        found, own = self._drawn_in(points, codes), np.isin(self._town_codes, list(codes))
        outside = ~np.isin(found, list(codes))
        nearest = KDTree(self._towns.data[own]).query(on_sphere(points[outside]))[1]
        found[outside] = self._town_codes[own][nearest]
        return found

    def in_countries(self, points: np.ndarray, codes: Collection[str]) -> np.ndarray:
        """A point off the outlines, or in one with no town, is of its nearest town's country."""
        import shapely

        found = self._drawn_in(points, codes)
        unknown = found == ""
        found[unknown] = self._town_codes[self._towns.query(on_sphere(points[unknown]))[1]]
        home = np.isin(found, list(codes))
        for shape in self._shapes[np.isin(self._codes, list(codes))]:
            home |= self._within(
                shapely.buffer(shape.exterior, _BORDER_DEGREES, quad_segs=2), points
            )
        return home
