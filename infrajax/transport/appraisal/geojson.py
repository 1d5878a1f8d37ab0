"""Cities and links as GeoJSON, for a GIS."""

import json
from typing import Any

import numpy as np
import pandas as pd

from infrajax.estimation.result import plain


def _collection(table: pd.DataFrame, shape: str, coordinates: np.ndarray) -> bytes:
    features: list[Any] = [
        {"type": "Feature", "geometry": {"type": shape, "coordinates": place}, "properties": row}
        for place, row in zip(coordinates.tolist(), plain(table), strict=True)
    ]
    return json.dumps(
        {"type": "FeatureCollection", "features": features}, ensure_ascii=False
    ).encode()


def _positions(cities: pd.DataFrame) -> pd.DataFrame:
    positions = cities.set_index("id")[["lon", "lat"]]
    return positions.assign(
        lon=positions["lon"].where(positions["lon"] <= 180, positions["lon"] - 360)
    )


def city_features(cities: pd.DataFrame) -> bytes:
    return _collection(cities, "Point", _positions(cities).to_numpy())


def link_features(cities: pd.DataFrame, links: pd.DataFrame) -> bytes:
    """Each link is the straight line between its ends."""
    ends = [_positions(cities).loc[links[end]].to_numpy() for end in ("from", "to")]
    return _collection(links, "LineString", np.stack(ends, axis=1))
