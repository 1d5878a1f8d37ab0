"""Towns, and where they join the roads."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from infrajax.data import read_table
from infrajax.errors import DataWarning, InputError, listing
from infrajax.messages import note, warn
from infrajax.numerics.distances import distance_km
from infrajax.report.credits import GEONAMES, OPENSTREETMAP
from infrajax.transport.importing import vectors
from infrajax.transport.importing.drawing import SAME_PLACE_KM, Drawing, components
from infrajax.transport.importing.joining import SHARE
from infrajax.transport.importing.layers import find_column, id_text
from infrajax.transport.importing.nodes import ID_COLUMNS
from infrajax.transport.importing.osm import read_population
from infrajax.transport.importing.units import in_degrees

_OTHER_NAMES = {
    "id": (*ID_COLUMNS, "geonameid", "osm_id"),
    "name": ("name", "city", "town"),
    "population": ("population", "pop", "pop_max"),
    "lon": ("lon", "longitude", "lng", "long", "x"),
    "lat": ("lat", "latitude", "y"),
}
_LARGE_SHARE, _LARGE_KM = 0.1, 100.0  # of the largest part of the network, or in all
_IF_FAR = "Add their roads, check their coordinates, or raise --town-km."


def standard_names(towns: pd.DataFrame) -> pd.DataFrame:
    found = {find_column(towns, *others): name for name, others in _OTHER_NAMES.items()}
    return towns.rename(columns=found).reset_index(drop=True)


def read_towns(source: Any, crs: Any) -> tuple[pd.DataFrame, str]:
    """The towns in a table or a layer of points, and their credit.

    `crs` is the map's, for coordinates that name none.
    """
    label, own, layer = "cities", None, None
    name, _, chosen = (str(source) if isinstance(source, str | os.PathLike) else "").partition("#")
    if vectors.is_map_file(name):
        layer = vectors.from_file(Path(name).expanduser(), chosen or None, points_only=True)
    elif vectors.is_geo_frame(source):
        layer = vectors.from_frame(source, label)
    if layer is not None:
        towns, label, own = layer.points, layer.label, layer.crs
    else:
        table = read_table(source, label)
        towns, label = table.frame().reset_index(drop=True), table.label
        for name in ("lon", "lat", "population"):
            if (column := find_column(towns, *_OTHER_NAMES[name])) is not None:
                towns[column] = table.numbers(column, missing=name == "population")
    credits = ((GEONAMES, "geonameid"), (OPENSTREETMAP, "osm_id"))
    credit = next((text for text, column in credits if find_column(towns, column)), "")
    towns = standard_names(towns)
    if not len(towns):
        raise InputError(f"{label} has no towns. Give a row or a point for each.")
    if {"lon", "lat"} <= set(towns):
        xy = towns[["lon", "lat"]].to_numpy(float)
        projected = not (np.abs(xy) <= (360, 90)).all()
        towns[["lon", "lat"]] = in_degrees(xy, own or (crs if projected else None), label, True)
    return towns, credit


def _completed(towns: pd.DataFrame) -> pd.DataFrame:
    """With an id, a name and a population, which may be NaN."""
    blank = pd.Series("", towns.index, object)
    name, ids = id_text(towns.get("name", blank)), id_text(towns.get("id", blank))
    fallback = name.where(name != "", "town")
    fallback += (" " + (fallback.groupby(fallback).cumcount() + 1).astype(str)).where(
        fallback.duplicated(keep=False), ""
    )
    ids = ids.where(ids != "", fallback)
    if ids.duplicated().any():
        twice = listing(map(repr, ids[ids.duplicated()].unique()), 5)
        raise InputError(
            f"Several towns have the id {twice}. Give each its own, or drop the column."
        )
    written = id_text(towns.get("population", blank))
    people = pd.to_numeric(written, errors="coerce")
    people = people.fillna(written[people.isna()].map(read_population).astype(float))
    if (bad := (written != "") & ~(people >= 0)).any():
        raise InputError(
            f"The population of {listing(fallback[bad], 3)} is {written[bad].iloc[0]!r}. Give a "
            "number of 0 or more."
        )
    return towns.assign(id=ids, name=name, population=people.astype(float))


def _on_large_parts(drawing: Drawing) -> np.ndarray:
    """The segments from which traffic can both reach and leave a large part of the network."""
    segments = drawing.segments
    if "through" in drawing.nodes:  # no route passes a centroid, so a town cannot join by one
        centroids = drawing.nodes.index[drawing.nodes["through"] == 0]
        roads = ~np.isin(drawing.ends(segments), centroids).any(1)
        segments = segments[roads] if roads.any() else segments
    ends, way = drawing.ends(segments), drawing.table["oneway"].to_numpy()[drawing.line[segments]]
    part = components(np.vstack([ends[way >= 0], ends[way <= 0, ::-1]]), len(drawing.points), True)[
        ends
    ]
    inside = part[:, 0] == part[:, 1]
    km = np.bincount(part[:, 0], inside * drawing.km(segments))
    large = inside & (km[part[:, 0]] >= min(_LARGE_SHARE * km.max(), _LARGE_KM))
    return segments[large] if large.any() else segments


def _are_the_nodes(towns: pd.DataFrame, drawing: Drawing) -> np.ndarray | None:
    """Each town's vertex, if the towns' ids are those of nodes in the same places."""
    if (
        not len(drawing.nodes)
        or (rows := pd.Index(drawing.nodes["id"]).get_indexer(towns["id"])).min() < 0
    ):
        return None
    vertices = drawing.nodes.index.to_numpy()[rows]
    if drawing.placed and "lon" in towns and "lat" in towns:
        apart = distance_km(towns[["lon", "lat"]].to_numpy(float), drawing.points[vertices])
        return vertices if apart.max() < 1 else None
    return vertices


def _landings(
    drawing: Drawing, places: np.ndarray, most_km: float
) -> tuple[np.ndarray, np.ndarray]:
    """The vertex at which each place joins the roads, or −1 if it is too far; and how far it is."""
    large = _on_large_parts(drawing)
    feet = drawing.feet(places, among=large)
    near = feet.take(np.flatnonzero(feet.km <= most_km))
    # The two directions of a road may be two lines on top of each other.
    beside = drawing.feet(drawing.at(near.segment, near.fraction), SAME_PLACE_KM, large)
    inside = (
        np.minimum(beside.fraction, 1 - beside.fraction) * drawing.km(beside.segment)
        > SAME_PLACE_KM
    )
    beside = beside.take(np.flatnonzero(inside & (beside.segment != near.segment[beside.place])))
    found = drawing.attach(
        np.append(near.segment, beside.segment), np.append(near.fraction, beside.fraction)
    )
    vertices, own = np.full(len(places), -1), found[: len(near.place)]
    vertices[near.place] = drawing.merge(found[len(own) :], own[beside.place])[own]
    return vertices, feet.km


def _rounded(km: float) -> str:
    return f"{km:.3g}" if km < 100 else f"{km:,.0f}"


def _tell(towns: pd.DataFrame, most_km: float, remedy: str) -> None:
    names, left = towns["name"].where(towns["name"] != "", towns["id"]), ~towns["joined"]
    by_distance = towns.sort_values("moved_km", ascending=False)
    far, moved = (
        [f"{names[n]} ({_rounded(km)} km)" for n, km in by_distance["moved_km"][rows].items()]
        for rows in (left, ~left & (towns["moved_km"] >= 0.001))
    )
    if left.all():
        raise InputError(
            f"No town is within {most_km:g} km of a road: the nearest is {far[-1]}. Check that "
            "longitude and latitude are not swapped, and the reference system; or raise --town-km."
        )
    if far:
        warn(
            DataWarning,
            f"Towns left out, as they are over {most_km:g} km from a road, with "
            f"{towns['population'][left].sum():,.0f} people: {listing(far, 6)}. {remedy}",
        )
    if moved:
        note(f"Towns moved to the nearest road, farthest first: {listing(moved, 4)}.")
    if (blank := ~left & towns["population"].isna()).any():
        warn(
            DataWarning,
            f"{blank.sum():,} towns have no population, and count as junctions until cities.csv "
            f"gives one: {listing(names[blank], 6)}.",
        )


def place_towns(
    drawing: Drawing, towns: pd.DataFrame, most_km: float, if_far: str = _IF_FAR
) -> pd.DataFrame:
    """Add the towns to the drawing's nodes. Gives each with `moved_km`, and whether it `joined`."""
    towns, nodes = _completed(towns), drawing.nodes
    vertices, moved = _are_the_nodes(towns, drawing), np.zeros(len(towns))
    if vertices is not None:
        own = towns.drop(columns=["lon", "lat"], errors="ignore").set_axis(vertices)
        drawing.nodes = nodes.drop(columns=[c for c in own if c in nodes and c != "id"]).join(
            own.drop(columns="id")
        )
    elif not drawing.placed:
        raise InputError(
            "The network's nodes have no places, and the towns' ids are not theirs. Give the towns "
            "the nodes' ids, or place the nodes with --nodes and --crs."
        )
    elif not {"lon", "lat"} <= set(towns):
        raise InputError(
            "The towns have no 'lon' and 'lat', and their ids are not the map's nodes. Add "
            "coordinates."
        )
    else:
        vertices, moved = _landings(drawing, towns[["lon", "lat"]].to_numpy(float), most_km)
        # A place that is taken gets a second node, on a link of no length.
        taken = (vertices >= 0) & (pd.Index(vertices).duplicated() | np.isin(vertices, nodes.index))
        twins = drawing.add_vertices(drawing.points[vertices[taken]])
        drawing.add_lines(
            np.column_stack([vertices[taken], twins]),
            oneway=0,
            km=0.0,
            type="regular",
            **{SHARE: 1.0},
        )
        vertices[taken] = twins
        own = towns.drop(columns=["lon", "lat"]).set_axis(vertices)[vertices >= 0]
        if len(nodes) and (clash := own["id"].isin(nodes["id"])).any():
            own = own.assign(id=own["id"].mask(clash, "town " + own["id"]))
            note("Some towns have the id of another node, so theirs now starts with 'town'.")
        drawing.nodes = pd.concat([nodes.drop(columns="population", errors="ignore"), own])
    towns = towns.assign(moved_km=moved.round(4), joined=vertices >= 0)
    _tell(towns, most_km, if_far)
    return towns[[name for name in (*_OTHER_NAMES, "moved_km", "joined") if name in towns]]
