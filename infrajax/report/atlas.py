"""One interactive map in a report, with a static SVG for print and for pages without scripts."""

import html
import io
import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from infrajax.report.credits import UNDER_MAP
from infrajax.report.page import asset
from infrajax.report.tables import SCROLL_CUE

PROJECT_COLOUR = "#F5B942"
_RISING = ("#a5d2c8", "#62b8c4", "#2b8fbe", "#2261a8", "#1b2f80")
_FALLING = ("#f6bb9a", "#e8825a", "#b8321f")
_GAINING = ("#a8cde6", "#5a9fd0", "#17529c")
_OF_PROJECTS = (
    *("#F5B942", "#E8743B", "#C964B0", "#7CB342", "#A1785C", "#F48FA0"),
    *("#9C88E0", "#D63B5A", "#B5B335", "#2E9E6B", "#6D6D6D", "#7A3E9D"),
)
_OTHERS = "#d9cfa8"
_SCALE = 100_000  # integer steps per degree, each about a metre
_WIDTH = 900
_LARGE = (1e12, " trillion"), (1e9, " billion"), (1e6, " million")


class Layer(NamedTuple):
    """A map layer: a value for each line or town, optionally signed or tied to one project."""

    title: str
    unit: str
    values: np.ndarray
    percent: bool = False
    project: str | None = None
    on_towns: bool = False
    signed: bool = False
    around: tuple[str, str] = ("", "")  # what stands before and after a value, as $ and "a day"
    change_in: str = ""  # the title of the layer that holds today's values
    limit: float | None = None  # as capacity: values over it take warning colours


@dataclass(frozen=True)
class Atlas:
    """The map's data. `vertices` concatenates all lines; those from `today` on are projects'."""

    vertices: np.ndarray
    sizes: np.ndarray  # of each line
    today: int
    towns: list[tuple[str, float, float, float]]  # name, lon, lat and people, largest first
    layers: Sequence[Layer]
    projects: dict[str, list[int]]  # their lines
    checks: list[tuple[str, float, float]]
    labels: dict[str, Any]  # `roads`, `nodes` and `types`, for hovering, and what a project is
    ends: dict[str, list[tuple[str, float, float]]]  # of each project
    together: str = ""  # the name of the choice that shows all projects at once


def _bounds(atlas: Atlas) -> np.ndarray:
    points = np.vstack([atlas.vertices, *([town[1:3]] for town in atlas.towns)])
    margin = 0.03 * np.ptp(points, axis=0).max() + 1e-3
    return np.array([points.min(0) - margin, points.max(0) + margin]).clip((-999, -85), (999, 85))


def _land(bounds: np.ndarray) -> list[np.ndarray]:
    """The countries around the map, clipped to a wider bounding box."""
    stored, reach = np.load(io.BytesIO(asset("countries.npz"))), np.ptp(bounds, axis=0).max() + 1
    points, ends = stored["steps"].T.cumsum(0) / 1000, stored["sizes"].cumsum()
    starts, (low, high), rings = ends - stored["sizes"], bounds + [[-reach], [reach]], []
    least, most = np.minimum.reduceat(points, starts), np.maximum.reduceat(points, starts)
    for turn in np.array([(0, 0), (360, 0), (-360, 0)]):
        for n in np.flatnonzero(((least + turn < high) & (most + turn > low)).all(1)):
            ring = (points[starts[n] : ends[n]] + turn).clip(low, high)
            ring = ring[(ring != np.roll(ring, 1, 0)).any(1)]  # or a repeated corner would be lost
            onward, back = (ring == np.roll(ring, shift, 0) for shift in (1, -1))
            rings.append(ring[~(onward & back).any(1)])
    return [ring for ring in rings if len(ring) > 2]


def _shown(value: float, layer: Layer) -> str:
    size = float(f"{abs(value) * 100**layer.percent:.3g}")
    scale, word = next((x for x in _LARGE if size >= x[0]), (1, "%" * layer.percent))
    number = f"{size / scale:,.12f}".rstrip("0").rstrip(".")
    return f"{'−' * (value < 0)}{layer.around[0]}{number}{word}"


def _classes(layer: Layer) -> list[dict[str, Any]]:
    """The upper limit and the style of each class of the legend."""
    sizes = np.abs(layer.values[np.isfinite(layer.values)])
    top = float(f"{np.quantile(sizes[sizes > 0], 0.99):.2g}") if sizes.any() else 1.0
    if layer.signed:
        steps = [-0.4, -0.1, -0.01, 0.01, 0.1, 0.4]
        colours, widths = [*_FALLING[::-1], "#d3d7db", *_GAINING], [5, 3.2, 1.8, 0.7, 1.8, 3.2, 5]
    else:
        steps, colours, widths = [0.04, 0.15, 0.35, 0.65], list(_RISING), [1, 1.6, 2.4, 3.4, 4.8]
    edges = [float(f"{top * step:.2g}") for step in steps]
    if layer.limit is not None:
        edges, colours = (
            [x * layer.limit for x in (0.5, 0.8, 1, 1.25)],
            [*_RISING[:3], *_FALLING[1:]],
        )
    words = [_shown(edge, layer) for edge in edges]
    labels = [f"up to {words[0]}", *map("{} to {}".format, words, words[1:]), f"over {words[-1]}"]
    each = zip([*edges, 1e308], colours, widths, labels, strict=True)
    return [dict(zip(("upTo", "colour", "width", "label"), kind, strict=True)) for kind in each]


def _steps(vertices: np.ndarray, sizes: np.ndarray) -> list[list[int]]:
    """Delta-encode each line, which keeps the JSON short."""
    whole, starts = np.round(vertices * _SCALE).astype(np.int64), sizes.cumsum() - sizes
    steps = np.diff(whole, axis=0, prepend=0)
    steps[starts] = whole[starts]
    flat = steps.ravel().tolist()
    return [
        flat[2 * start : 2 * (start + size)]
        for start, size in zip(starts.tolist(), sizes.tolist(), strict=True)
    ]


def _rounded(values: np.ndarray) -> list[float | None]:
    return [float(f"{x:.3g}") or 0 if x == x else None for x in values.tolist()]


def _data(atlas: Atlas, bounds: np.ndarray, land: list[np.ndarray]) -> str:
    layers = [
        {name: getattr(layer, name) for name in ("title", "unit", "percent", "project", "around")}
        | {"changeIn": layer.change_in, "signed": layer.signed}
        | {"onTowns": layer.on_towns, "classes": _classes(layer), "values": _rounded(layer.values)}
        for layer in atlas.layers
    ]
    projects = [{"name": k, "lines": x, "ends": atlas.ends[k]} for k, x in atlas.projects.items()]
    if atlas.together and len(projects) > 1:
        lines, ends = (sum(x.values(), []) for x in (atlas.projects, atlas.ends))
        projects.insert(0, {"name": atlas.together, "lines": lines, "ends": ends})
    content = atlas.labels | {
        "scale": _SCALE,
        "bounds": bounds[:, ::-1].tolist(),
        "land": _steps(np.vstack(land), np.array([len(ring) for ring in land])) if land else [],
        "lines": _steps(atlas.vertices, atlas.sizes),
        "today": atlas.today,
        "towns": atlas.towns,
        "layers": layers,
        "projects": projects,
        "projectColour": PROJECT_COLOUR,
        "checks": atlas.checks,
        "checksTitle": "Checks on the map",
    }
    text = json.dumps(content, separators=(",", ":"), allow_nan=False)
    return text.replace("<", "\\u003c").replace(">", "\\u003e")  # nothing may end the script


class _Labels:
    """Text on the static map, which stays inside its edges and off other text."""

    def __init__(self, size: np.ndarray) -> None:
        self.size = size
        self.boxes: list[np.ndarray] = []
        self.markup: list[str] = []

    def add(self, name: str, spot: np.ndarray, bold: bool = False) -> None:
        name = name if len(name) <= 36 else f"{name[:35]}…"
        width = sum(140 if ord(letter) > 0x2E80 else 88 for letter in name)
        for rise, side in product((0, -190, 190), (1, -1)):
            x, y = spot + (side * (110 if bold else 50), rise)
            box = np.array([[min(x, x + side * width), y - 90], [max(x, x + side * width), y + 90]])
            clear = all((box[0] > own[1]).any() or (box[1] < own[0]).any() for own in self.boxes)
            if clear and (box >= 0).all() and (box <= self.size).all() and (bold or not rise):
                self.boxes.append(box)
                dot = f'<circle cx="{spot[0]:.0f}" cy="{spot[1]:.0f}" r="22" fill="#1d2530"/>'
                self.markup.append(
                    f'{dot * (not bold)}<text x="{x:.0f}" y="{y + 45:.0f}" font-size="135" '
                    f'text-anchor="{"start" if side > 0 else "end"}" fill="#1d2530" stroke="#fff" '
                    f'font-weight="{700 if bold else 400}" stroke-width="30" paint-order="stroke">'
                    f"{html.escape(name)}</text>"
                )
                return


def _still(atlas: Atlas, bounds: np.ndarray, land: list[np.ndarray]) -> str:
    """The first layer on today's roads, with every project, in Mercator's projection."""

    def mercator(points: np.ndarray) -> np.ndarray:
        north = np.degrees(np.arcsinh(np.tan(np.radians(points[:, 1].clip(-85, 85)))))
        return np.column_stack([points[:, 0], -north])

    corners = mercator(bounds)
    span = np.ptp(corners, axis=0)
    size = np.array([_WIDTH, np.clip(_WIDTH * span[1] / span[0], 300, 750)])

    def placed(points: np.ndarray) -> np.ndarray:  # in tenths of a point
        return np.round(
            10 * ((mercator(points) - corners.mean(0)) * (size / span).min() + size / 2)
        )

    def path(points: np.ndarray, line: np.ndarray, style: str) -> str:
        starts, spots = np.diff(line, prepend=-1) != 0, placed(points).astype(int)
        steps = np.where(starts[:, None], spots, np.diff(spots, axis=0, prepend=0))
        marks = np.where(starts, "M", "l").tolist()
        return f'<path d="{"".join(map("{}{} {}".format, marks, *steps.T.tolist()))}" {style}/>'

    def roads(chosen: Any, colour: str, width: float) -> str:
        on = np.isin(owner, chosen)
        return path(
            atlas.vertices[on], owner[on], f'stroke="{colour}" stroke-width="{10 * width:g}"'
        )

    owner = np.arange(len(atlas.sizes)).repeat(atlas.sizes)
    parts = [
        path(ring, 0 * ring[:, 0], 'fill="#fbfaf6" stroke="#aab4bd" stroke-width="8"')
        for ring in land
    ]
    named = dict(zip(atlas.projects, _OF_PROJECTS, strict=False))
    others = [n for name, lines in atlas.projects.items() if name not in named for n in lines]
    parts += [roads(others, _OTHERS, 7)] * bool(others)
    parts += [roads(atlas.projects[name], colour, 10) for name, colour in named.items()]
    layer = next(
        (each for each in atlas.layers if each.project is None and not each.on_towns), None
    )
    keys = []
    if layer is None:
        parts.append(roads(np.arange(atlas.today), "#9aa3ab", 0.8))
    else:
        classes = _classes(layer)
        ranks = np.searchsorted([kind["upTo"] for kind in classes], layer.values)
        parts += [
            roads(np.flatnonzero(ranks == n), k["colour"], k["width"])
            for n, k in enumerate(classes)
        ]
        keys = [(kind["colour"], kind["width"] + 1, kind["label"]) for kind in classes]
    labels = _Labels(10 * size)
    for name in named:
        spots = placed(atlas.vertices[np.isin(owner, atlas.projects[name])])
        labels.add(name, spots[np.abs(spots - spots.mean(0)).sum(1).argmin()], bold=True)
    for name, lon, lat, _ in atlas.towns[:200]:
        if name and len(labels.boxes) < 14 + len(named):
            labels.add(name, placed(np.array([[lon, lat]]))[0])
    parts += labels.markup
    keys += [(colour, 8, name) for name, colour in named.items()]
    keys += [(_OTHERS, 6, f"{len(atlas.projects) - len(named):,} others")] * bool(others)
    legend = "".join(
        f'<span><i style="background:{c};height:{h}px"></i>{html.escape(text)}</span>'
        for c, h, text in keys
    )
    title = "" if layer is None else f"<b>{html.escape(f'{layer.title}: {layer.unit}')}</b>"
    return (
        f'{SCROLL_CUE}<div class="figure" style="--least:620px"><svg role="img" aria-label="Map" '
        f'viewBox="0 0 {10 * size[0]:.0f} {10 * size[1]:.0f}" '
        f'style="background:#e4eef5" fill="none" stroke-linecap="round" stroke-linejoin="round">'
        f'{"".join(parts)}</svg></div><div class="legend">{title}{legend}</div>'
    )


def atlas_markup(atlas: Atlas) -> str:
    bounds = _bounds(atlas)
    land = _land(bounds)
    # The library's links and pictures are not used, and the page is to name nothing outside itself.
    library = re.sub(
        r' href="https:[^"]*"|//# sourceMappingURL.*', "", asset("leaflet.js").decode()
    )
    style = re.sub(r"url\([^)]*\)", "none", asset("leaflet.css").decode()).replace("\r", "")
    licence = asset("leaflet-licence.txt").decode().replace("\r", "")
    return (
        f'<div class="atlas"><style>{style}{asset("map.css").decode()}</style>'
        f'<div class="live"><div class="choices"><label>{atlas.labels["noun"]} <select '
        'name="project"></select></label>'
        '<label>Show <select name="layer"></select></label><button name="near">Zoom to '
        f"{atlas.labels['noun'].lower()}</button>"
        '<button name="all">Whole map</button></div><div class="view"></div><div '
        'class="legend"></div></div>'
        f'<div class="still">{_still(atlas, bounds, land)}</div>'
        f"{UNDER_MAP}Coastlines and borders: Natural Earth. Map library: Leaflet.</p>"
        f'<script type="application/json">{_data(atlas, bounds, land)}</script>'
        f"<script>/* Leaflet\n{licence}*/\n{library}</script>"
        f"<script>{asset('map.js').decode()}</script></div>"
    )
