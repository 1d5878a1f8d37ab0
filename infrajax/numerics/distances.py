"""Great-circle distances on the host."""

import numpy as np

EARTH_RADIUS_KM = 6371.0
KM_A_DEGREE = EARTH_RADIUS_KM * np.pi / 180


def on_sphere(points: np.ndarray) -> np.ndarray:
    """Longitudes and latitudes as Earth-centred Cartesian coordinates, in km."""
    lon, lat = np.radians(np.asarray(points, float).reshape(-1, 2)).T
    axes = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)
    return EARTH_RADIUS_KM * np.column_stack(axes)


def great_circle_km(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The matrix of distances between two lists of points, as longitude and latitude in degrees."""
    return distance_km(np.asarray(first)[:, None], np.asarray(second)[None, :])


def distance_km(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Great-circle distances between corresponding points."""
    first, second = np.radians(first), np.radians(second)
    across, up = (np.sin((first[..., k] - second[..., k]) / 2) ** 2 for k in (0, 1))
    haversine = up + np.cos(first[..., 1]) * np.cos(second[..., 1]) * across
    return 2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(haversine.clip(0, 1)))
