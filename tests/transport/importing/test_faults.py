"""Maps that were once misread. A plain Frank-Wolfe solver assigns them, so nothing compiles."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.sparse.csgraph import dijkstra

from infrajax import transport
from infrajax.options.transport import CaseOptions
from infrajax.transport.inputs.reading import read_case
from infrajax.transport.inputs.roads import Links

pytestmark = pytest.mark.filterwarnings("ignore::infrajax.errors.DataWarning")


def total_minutes(folder):
    """And the trips."""
    case = read_case(CaseOptions(folder), role=None)
    model, paths, trips = case.host, case.layout.arc_paths, case.host.trips.table
    costs, (capacity, scale, power) = model.link_costs(model.arcs, "car"), model.delay(model.arcs)
    links, arrivals = Links(paths, np.ones(len(paths), int)), case.layout.arrivals

    def minutes(volume):
        return costs.total(1 + scale * (volume / capacity) ** power)

    def all_or_nothing(cost):
        arcs, ends = links.cheapest_arcs(cost)
        arc, volume = dict(zip(map(tuple, ends), arcs, strict=True)), np.zeros(len(cost))
        graph = links.graph(cost, arrivals.max() + 1)
        before = dijkstra(graph, indices=case.zones, return_predecessors=True)[1]
        for start, end in zip(*trips.nonzero(), strict=True):
            node = arrivals[case.zones[end]]
            while before[start, node] >= 0:
                volume[arc[before[start, node], node]] += trips[start, end]
                node = before[start, node]
        return volume

    volume = all_or_nothing(minutes(0))
    for _ in range(200):
        step = all_or_nothing(minutes(volume)) - volume
        if minutes(volume) @ step > -1e-7 * minutes(volume) @ volume:
            break

        def slope(size, volume=volume, step=step):
            return minutes(volume + size * step) @ step

        volume = volume + step * (1 if slope(1) <= 0 else brentq(slope, 0, 1))
    return minutes(volume) @ volume, trips.sum()


@pytest.fixture
def imported(reference_data, tmp_path):
    def run(name, **options):
        folder = reference_data / "faults" / "imports" / name
        maps = [
            x
            for x in folder.iterdir()
            if x.name.endswith(("json", "gpkg", "osm", "ml", "shp", "_net.tntp"))
        ]
        towns = folder / "towns.csv" if (folder / "towns.csv").exists() else None
        return transport.import_map(
            maps[0] if maps else folder, cities=towns, out=tmp_path, **options
        )

    return run


@pytest.mark.parametrize(
    ("name", "journey", "expected"),
    [
        ("gis_unbuilt", "Birch,Alder", 60 * 223.8 / 70),  # the primary road alone
        ("geofabrik_footways", "B,A", 18.86),
        ("aequilibrae_direction", "B,A", 23.70),
        ("osm_turn_ban", "A,B", 30.75),
        ("gmns_no_lanes", None, 17.6),
        ("gmns_truck_only", None, 17.0),
        ("gmns_vdf", None, 101),
        ("gmns_osm2gmns", None, 17.2),
        ("gmns_turn_ban", None, 17.0),
        ("tntp_lanes", None, 10.3),
    ],
)
def test_the_minutes_of_a_car(imported, tmp_path, name, journey, expected):
    imported(name, turn_bans=name.endswith("turn_ban"))
    if journey:
        (tmp_path / "trips.csv").write_text(f"from,to,trips\n{journey},100\n")
    minutes, trips = total_minutes(tmp_path)
    assert minutes / trips == pytest.approx(expected, rel=0.004)


def test_a_zone_of_many_nodes(imported, tmp_path):
    imported("gmns_zone_many_nodes")
    assert total_minutes(tmp_path)[0] == pytest.approx(27_600, rel=0.002)


def test_a_cases_own_delay_curves_and_square_matrix(reference_data):
    cases = reference_data / "faults" / "imports"
    assert total_minutes(cases / "alpha_beta")[0] == pytest.approx(43_818, abs=1)
    assert total_minutes(cases / "wide_matrix")[1] > 0


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("gmns_turn_ban", "turn"),
        ("osm_turn_ban", "turn"),
        ("gmns_hourly", "periods_per_year"),
        ("tntp_hours", "--time-unit"),
        ("osm_surface_toll", "toll"),
    ],
)
def test_what_is_in_doubt_is_said(imported, name, said):
    assert said in imported(name).summary()


@pytest.mark.parametrize(
    ("name", "column", "expected"),
    [
        ("gis_esri_closed", "oneway", [0, 1, -1]),
        ("graphml_undirected", "from", ["2"]),
        ("gmns_centroid", "through", [0, 0, 0, 1, 1]),
        ("gmns_miles", "speed", [96.6]),
        ("tntp_plane", "minutes", [2]),
        ("osm_editor", "name", ["drawn", "kept"]),
        ("osm_ways_first", "km", [37.4]),
        ("osm_access", "oneway", [0, 1, 0]),
        ("osm_oneway", "oneway", [1, 1, 0, 1, -1, 1, 0]),
        ("osm_foot_ferry", "km", [202.4]),
        ("osm_ferry_time", "minutes", [150]),
        ("osm_surface_toll", "roughness", [13]),
        ("osm_maxspeed", "speed", [80.5, 90, 96.6, 130, 6, 60, 70, 80, 30, 70]),
        ("osm_maxspeed_zero", "speed", [70]),
        ("osm_population", "population", [125_000] * 8),
    ],
)
def test_the_tables_that_are_written(imported, name, column, expected):
    case = imported(name)
    found = (case.cities if column in ("through", "population") else case.links)[column]
    assert (
        found.astype(str) if isinstance(expected[0], str) else found.round(1)
    ).tolist() == expected
