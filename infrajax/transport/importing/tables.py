"""A drawing, cut at its junctions into the cities and links of a case."""

import numpy as np
import pandas as pd

from infrajax.messages import note
from infrajax.transport.importing.attributes.stage import BACK
from infrajax.transport.importing.drawing import Drawing, components
from infrajax.transport.importing.joining import SHARE
from infrajax.transport.importing.layers import id_text

_ADD_UP = ("minutes", "extra_minutes", "extra_cost", "toll", "fare", "wait", "cost")  # along a line
_FIRST = ("from", "to", "km", "type", "class", "oneway")


def _shapes(drawing: Drawing, first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """WKT for each link that bends, from these positions in the path."""
    import shapely

    bends, sizes = last - first > 1, (last - first + 1)[last - first > 1]
    positions = np.arange(sizes.sum()) + np.repeat(first[bends] - sizes.cumsum() + sizes, sizes)
    lines = shapely.linestrings(
        drawing.points[drawing.path[positions]], indices=np.repeat(np.arange(len(sizes)), sizes)
    )
    shapes = np.full(len(first), "", object)
    shapes[bends] = shapely.to_wkt(lines, rounding_precision=6)
    return shapes


def _ids(drawing: Drawing, vertices: np.ndarray, named: pd.Series) -> np.ndarray:
    """The towns' and nodes' own, then the source's vertex ids, then numbers above all these."""
    ids = named.to_numpy(object, copy=True)
    if drawing.vertex_ids is not None:
        own = np.append(drawing.vertex_ids, 0)[vertices.clip(max=len(drawing.vertex_ids))]
        texts = id_text(own)
        free = pd.isna(ids) & (own != 0) & ~texts.isin(named.dropna()).to_numpy()
        ids[free] = texts[free]
    unnamed = pd.isna(ids)
    taken = (int(id) for id in ids[~unnamed] if id.isdecimal() and len(id) <= 15)
    ids[unnamed] = id_text(max(taken, default=0) + 1 + np.arange(unnamed.sum()))
    return ids


def _cities(drawing: Drawing, vertices: np.ndarray) -> pd.DataFrame:
    columns = list(dict.fromkeys(["id", "name", "population", *drawing.nodes]))
    cities = drawing.nodes.reindex(vertices).reindex(columns=columns)
    lon, lat = drawing.points[vertices].round(7).T
    cities = cities.assign(
        id=_ids(drawing, vertices, cities["id"]),
        name=id_text(cities["name"]).to_numpy(),
        population=pd.to_numeric(cities["population"], errors="coerce").fillna(0),
        **{"lon": lon, "lat": lat} if drawing.placed else {},
    )
    for name, usual in (("port", 0), ("through", 1)):
        if name in cities:
            cities[name] = cities[name].astype(object).where(cities[name].notna(), usual)
    return _first(cities, "id", "name", "lon", "lat", "population")


def _share_amounts(links: pd.DataFrame, share: np.ndarray) -> None:
    for name in (name for name in links if str(name).casefold().removesuffix(BACK) in _ADD_UP):
        numbers = pd.to_numeric(links[name], errors="coerce")
        if id_text(links[name][numbers.isna()]).eq("").all():
            links[name] = share * numbers


def _by_direction(links: pd.DataFrame) -> pd.DataFrame:
    """A road that differs by direction becomes two one-way links."""
    if not (backs := [name for name in links if str(name).endswith(BACK)]):
        return links
    names = [name.removesuffix(BACK) for name in backs]
    onward, back = links[names].to_numpy(float), links[backs].to_numpy(float)
    differs = ~((onward == back) | np.isnan(onward) & np.isnan(back)).all(1)
    links = links.drop(columns=backs)
    second = links[differs].assign(oneway=-1)
    second[names] = back[differs]
    links.loc[differs, "oneway"] = 1
    note(f"{differs.sum():,} roads differ by direction, and have a one-way link for each.")
    return pd.concat([links, second]).sort_index(kind="stable")


def _says_nothing(column: pd.Series) -> bool:
    return bool((column.isin([0] if column.name == "oneway" else [""]) | column.isna()).all())


def cut(drawing: Drawing) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The cities and the links."""
    fresh = (np.diff(drawing.path, prepend=-1) != 0) | (np.diff(drawing.line, prepend=-1) != 0)
    if not len(drawing.nodes) or drawing.nodes.index[0] != 0:  # joining may have doubled a vertex
        drawing.path, drawing.line = drawing.path[fresh], drawing.line[fresh]
    path, line, segments = drawing.path, drawing.line, drawing.segments
    is_node = np.bincount(path, minlength=len(drawing.points)) > 1
    is_node[path[(np.diff(line, prepend=-1) != 0) | (np.diff(line, append=-1) != 0)]] = True
    is_node[drawing.nodes.index.to_numpy(int)] = True
    first, last = segments[is_node[path[segments]]], segments[is_node[path[segments + 1]]] + 1
    drawn = np.add.reduceat(drawing.km(segments), np.searchsorted(segments, first))
    owner = line[first]
    whole = np.bincount(owner, drawn)[owner]
    share = np.divide(drawn, whole, out=1 / np.bincount(owner)[owner], where=whole > 0)

    links = drawing.table.iloc[owner].reset_index(drop=True)
    share *= links.pop(SHARE).to_numpy()
    measured = drawn if drawing.placed else np.nan
    links["km"] = np.where(links["km"].isna(), measured, share * links["km"]).round(9)
    _share_amounts(links, share)
    if "class" in links:
        links["class"] = links["class"].fillna("")

    vertices = np.flatnonzero(is_node)
    cities = _cities(drawing, vertices)
    ends = np.searchsorted(vertices, np.column_stack([path[first], path[last]]))
    _note_parts(ends, np.nan_to_num(links["km"].to_numpy(), nan=1), len(vertices))
    links["from"], links["to"] = cities["id"].to_numpy()[ends.T]
    links["geometry"] = _shapes(drawing, first, last)
    links = _by_direction(links)
    empty = [name for name in links if name not in _FIRST[:4] and _says_nothing(links[name])]
    return cities, _first(links.drop(columns=empty), *_FIRST)


def _first(table: pd.DataFrame, *names: str) -> pd.DataFrame:
    order = dict.fromkeys([*(name for name in names if name in table), *table])
    return table[list(order)].reset_index(drop=True)


def _note_parts(ends: np.ndarray, km: np.ndarray, nodes: int) -> None:
    part = components(ends, nodes)[ends[:, 0]]
    if (count := len(np.unique(part))) > 1:
        note(
            f"The roads form {count:,} networks that do not meet; the largest has "
            f"{np.bincount(part, km).max() / max(km.sum(), 1e-300):.0%} of their length. If they "
            "should meet, raise --snap-metres, or try --join-crossings."
        )
