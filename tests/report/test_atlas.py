"""The land under a report's map."""

import numpy as np
from matplotlib.path import Path

from infrajax.report.atlas import _land


def test_an_inland_map_lies_on_land_up_to_its_corners():
    kansas = np.array([[-99.0, 38.0], [-98.0, 39.0]])
    corners = [(x, y) for x in kansas[:, 0] for y in kansas[:, 1]]
    assert any(Path(ring).contains_points(corners).all() for ring in _land(kansas))
