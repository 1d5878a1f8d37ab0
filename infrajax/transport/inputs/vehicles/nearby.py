"""The population near each link, from which uncounted links get their local traffic."""

import numpy as np

from infrajax.numerics.distances import EARTH_RADIUS_KM, on_sphere
from infrajax.numerics.padding import round_up
from infrajax.transport.inputs.cities import Cities
from infrajax.transport.inputs.layout import Layout
from infrajax.transport.inputs.roads import Roads
from infrajax.transport.model.traffic.local import Nearby

_STEP_KM, _REACH_KM, _PEOPLE = 5.0, 20.0, 1e5
_PAIRS_AT_ONCE = 2**16


def _people_near(points: np.ndarray, cities: Cities) -> np.ndarray:
    """Σ P (1 + km / 20)^−4 over the towns, by great circle."""
    from scipy.spatial.distance import cdist

    towns = cities.population > 0
    places, people, sums = on_sphere(cities.points[towns]), cities.population[towns], []
    for block in np.array_split(on_sphere(points), len(points) * len(places) // _PAIRS_AT_ONCE + 1):
        half_angle = np.arcsin((cdist(block, places) / (2 * EARTH_RADIUS_KM)).clip(max=1))
        squared = np.square(1 + half_angle * (2 * EARTH_RADIUS_KM / _REACH_KM))
        sums.append(1 / np.square(squared) @ people)
    return np.concatenate(sums)


def nearby_people(cities: Cities, roads: Roads, layout: Layout) -> Nearby:
    """At the middles of equal parts of each link, so that cutting a link hardly matters."""
    links = np.unique(layout.arc_link)
    today = roads.today
    parts = np.where(today.open[links], np.ceil(today.km[links] / _STEP_KM).clip(1), 0).astype(int)
    link = np.arange(len(links)).repeat(parts)
    along = (np.arange(len(link)) - (parts.cumsum() - parts)[link] + 0.5) / parts[link]
    first, second = cities.points[roads.ends[links[link]].T]
    step = second - first
    step[:, 0] = (step[:, 0] + 180) % 360 - 180
    logs = np.log(_people_near(first + along[:, None] * step, cities) / _PEOPLE)
    padding = 0, round_up(len(link)) - len(link)
    of_arc = layout.per_arc(np.searchsorted(links, np.arange(len(roads.ends))))
    logs, link, weight = (np.pad(x, padding) for x in (logs, link, 1 / parts[link]))
    return Nearby(logs, link.astype(np.int32), weight, of_arc.astype(np.int32))
