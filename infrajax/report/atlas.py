"""One interactive map in a report, with a static SVG for print and for pages without scripts."""

import html
import io
import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from infrajax.report.credits import UNDER_MAP
from infrajax.report.page import asset

PROJECT_COLOUR = "#F5B942"
_RISING = ("#a5d2c8", "#62b8c4", "#2b8fbe", "#2261a8", "#1b2f80")
_FALLING = ("#f6bb9a", "#e8825a", "#b8321f")
_GAINING = ("#a8cde6", "#5a9fd0", "#17529c")
_SCALE = 100_000  # integer steps per degree, each about a metre
_WIDTH = 900


class Layer(NamedTuple):
    """A map layer: a value for each line or town, optionally signed or tied to one project."""

    title: str
    unit: str
    values: np.ndarray
    percent: bool = False
    project: str | None = None
    on_towns: bool = False
    signed: bool = False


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
    labels: dict[str, Any]  # `roads`, `nodes` and `types`, for hovering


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
            onward, back = (ring == np.roll(ring, shift, 0) for shift in (1, -1))
            rings.append(ring[~(onward & back).any(1)])
    return [ring for ring in rings if len(ring) > 2]


def _shown(value: float, percent: bool) -> str:
    return f"{float(f'{value * 100**percent:.2g}'):,.10g}" + "%" * percent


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
    words = [_shown(edge, layer.percent) for edge in edges]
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
        {name: getattr(layer, name) for name in ("title", "unit", "percent", "project")}
        | {"onTowns": layer.on_towns, "classes": _classes(layer), "values": _rounded(layer.values)}
        for layer in atlas.layers
    ]
    content = atlas.labels | {
        "scale": _SCALE,
        "bounds": bounds[:, ::-1].tolist(),
        "land": _steps(np.vstack(land), np.array([len(ring) for ring in land])) if land else [],
        "lines": _steps(atlas.vertices, atlas.sizes),
        "today": atlas.today,
        "towns": atlas.towns,
        "layers": layers,
        "projects": [{"name": name, "lines": lines} for name, lines in atlas.projects.items()],
        "projectColour": PROJECT_COLOUR,
        "checks": atlas.checks,
        "checksTitle": "Checks on the map",
    }
    text = json.dumps(content, separators=(",", ":"), allow_nan=False)
    return text.replace("<", "\\u003c").replace(">", "\\u003e")  # nothing may end the script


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
    parts.append(roads(sum(atlas.projects.values(), []), PROJECT_COLOUR, 10))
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
    named: list[np.ndarray] = []
    for name, lon, lat, _ in atlas.towns[:200]:
        (spot,) = placed(np.array([[lon, lat]]))
        if name and len(named) < 14 and all((abs(spot - x) > (1100, 260)).any() for x in named):
            named.append(spot)
            parts.append(
                f'<text x="{spot[0] - 25:.0f}" y="{spot[1] + 45:.0f}" font-size="135" '
                'fill="#1d2530" '
                f'stroke="#fff" stroke-width="30" paint-order="stroke">• {html.escape(name)}</text>'
            )
    keys += [(PROJECT_COLOUR, 8, "projects")] * bool(atlas.projects)
    legend = "".join(
        f'<span><i style="background:{c};height:{h}px"></i>{text}</span>' for c, h, text in keys
    )
    title = "" if layer is None else f"<b>{html.escape(f'{layer.title}: {layer.unit}')}</b>"
    return (
        f'<svg role="img" aria-label="Map" viewBox="0 0 {10 * size[0]:.0f} {10 * size[1]:.0f}" '
        f'style="background:#e4eef5" fill="none" stroke-linecap="round" stroke-linejoin="round">'
        f'{"".join(parts)}</svg><div class="legend">{title}{legend}</div>'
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
        '<div class="live"><div class="choices"><label>Project <select '
        'name="project"></select></label>'
        '<label>Show <select name="layer"></select></label><button name="near">Zoom to '
        "project</button>"
        '<button name="all">Whole map</button></div><div class="view"></div><div '
        'class="legend"></div></div>'
        f'<div class="still">{_still(atlas, bounds, land)}</div>'
        f"{UNDER_MAP}Coastlines and borders: Natural Earth. Map library: Leaflet.</p>"
        f'<script type="application/json">{_data(atlas, bounds, land)}</script>'
        f"<script>/* Leaflet\n{licence}*/\n{library}</script>"
        f"<script>{asset('map.js').decode()}</script></div>"
    )
