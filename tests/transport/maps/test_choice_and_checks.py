"""Which routes a map gets, and what is said about it. The values are from SciPy and NumPy."""

import json
import math
import warnings

import pandas as pd
import pytest

from benchmarks.road_maps import road_map
from infrajax import transport
from infrajax.errors import ModelWarning, RouteDivergenceError
from infrajax.messages import recording

pytestmark = pytest.mark.slow

CHEAPEST, ALL = 0.0013347083177172345, 0.0013143239562632665
INFINITE = {"parameters": {"route_elasticity": math.inf}}


def add(case, nodes=(), links=()):
    cities = pd.DataFrame(nodes, columns=["id", "lon", "lat", "population"])
    roads = pd.DataFrame(links, columns=["from", "to", "km"])
    more = {"cities": cities, "links": roads}
    return case | {name: pd.concat([case[name], rows]) for name, rows in more.items() if len(rows)}


def notes(case):
    with recording() as record:
        transport.load_model(**case)
    return "\n".join(record.notes)


def test_a_map_like_the_papers_gets_all_routes_with_the_cheapest_beside_them(four_towns):
    with warnings.catch_warnings(action="error"):
        printed = transport.appraise(**four_towns).to_dict()
    (project,) = printed["projects"]
    assert printed["routes"] == "all"
    assert project["log_welfare"] == pytest.approx(ALL, rel=1e-7)
    assert project["log_welfare_cheapest"] == pytest.approx(CHEAPEST, rel=1e-7)


@pytest.mark.parametrize(
    ("nodes", "links", "reason"),
    [
        ([("S", 32, -0.009, 0)], [("B", "S", 1)], "under 15 km"),
        ([("S", 32, -1, 0)], [("B", "S", 120)], "dead ends where nobody lives (S)"),
        ([("S", 32, 0, 0)], [("B", "S", 0)], "under 15 km"),
        ([], [("B", "B", 3)], "under 15 km"),
    ],
)
def test_other_maps_get_cheapest_routes_and_the_reason(nodes, links, reason, four_towns):
    result = transport.appraise(**add(four_towns, nodes, links), simplify=True)
    assert result.routes == "cheapest" and not result.warnings
    assert result.params["CD"] == pytest.approx(CHEAPEST, rel=1e-7)
    assert result.projects.at["CD", "log_welfare_cheapest"] == result.params["CD"]
    assert any(reason in note for note in result.notes) and "merged_into" not in result.cities


@pytest.mark.filterwarnings("ignore::infrajax.errors.DataWarning")
def test_projects_and_the_spectral_radius_count_in_the_choice(four_towns):
    assert "under 15 km" in notes(four_towns | {"projects": four_towns["projects"].assign(km=14)})
    assert "spectral radius" in notes(four_towns | {"links": four_towns["links"].assign(km=16)})


def test_a_route_elasticity_that_diverges_names_inf(four_towns, write_case, cli):
    case = add(four_towns, [("S", 32, 0, 0)], [("B", "S", 0)])
    outcome = cli("transport", "appraise", write_case(case), "--set", "route_elasticity=111.5")
    assert outcome.exit_code == 2 and "B–S" in outcome.stderr
    assert "route_elasticity=inf" in outcome.stderr and "simplify" not in outcome.stderr
    with pytest.raises(RouteDivergenceError):
        transport.appraise(write_case(case | {"parameters": {"route_elasticity": 90}}))


def test_a_one_way_road(four_towns):
    four_towns["links"]["oneway"] = [1, 0, 0, 0]
    result = transport.appraise(**four_towns | INFINITE)
    assert result.params["CD"] == pytest.approx(0.0020388504094623803, rel=1e-7)


def test_a_wide_gap_between_the_kinds_of_routes_is_warned_of(four_towns):
    twin = (
        four_towns["links"]
        .head(1)
        .assign(project="Twin", action="add", type="expressway", km=280.0)
    )
    four_towns["projects"] = pd.concat([four_towns["projects"].assign(cost=662), twin])
    with pytest.warns(ModelWarning, match=r"CD \(.*Twin \(.* against 0%.*whether CD pays"):
        transport.appraise(**four_towns)


def test_a_project_that_no_route_uses_is_worth_exactly_nothing(four_towns):
    four_towns["projects"]["km"] = 600.0
    result = transport.appraise(**four_towns | INFINITE, approximate=True)
    assert result.params["CD"] == 0 == result.projects.at["CD", "second_order"]
    assert any("CD: worth nothing, as no route uses" in note for note in result.notes)
    assert result.map_checks["project"].tolist() == ["CD"] and not result.warnings


def test_each_check_names_its_places(four_towns):
    four_towns["cities"]["name"] = ["Aru", "Boma", "Cota", "Dele"]
    assert "Aru" not in notes(four_towns)
    twin = add(four_towns, [("B2", 32.0002, 0, 0)], [("B2", "C", 223)])
    assert "within 50 m" in notes(twin) and "Boma (B)–B2" in notes(twin)
    assert "within 50 m" not in notes(add(twin, links=[("B", "B2", 0.03)]))
    short = four_towns["projects"].assign(km=196.0)
    assert "CD: a link is shorter than the straight" in notes(four_towns | {"projects": short})
    assert "shorter" not in notes(four_towns | {"projects": short.assign(km=312.0)})
    assert "No road joins E to the main network (500 people" in notes(
        add(four_towns, [("E", 9, 9, 500)])
    )
    trap = four_towns["links"].assign(oneway=[0, -1, 0, 0])
    assert "can leave Cota (C) but not arrive (600,000" in notes(four_towns | {"links": trap})
    far = add(four_towns, [("E", 30, 0.5, 9e5)], [("E", "C", 460)])
    assert "as far apart by road as in a straight line: Aru (A)–E" in notes(far)


@pytest.mark.filterwarnings("ignore::infrajax.errors.DataWarning")
def test_the_reports_first_screen_tells_of_the_checks(four_towns):
    def first_screen(case):
        return transport.appraise(**case).to_html().partition("<nav>")[0]

    assert "may have faults" not in first_screen(four_towns)
    in_miles = four_towns | {"projects": four_towns["projects"].assign(km=196.0)}
    assert "project shorter than the straight line (1)" in first_screen(in_miles)


def test_notes_stay_short_and_the_table_has_every_finding(drawn):
    twins = drawn["cities"].assign(id=lambda table: table["id"] + 1000, population=0, gdp=0)
    result = transport.appraise(**drawn | {"cities": pd.concat([drawn["cities"], twins])})
    assert (result.map_checks["check"] == "unjoined nodes at one place").sum() == 150
    assert len(result.notes) < 9 and max(map(len, result.notes)) < 500
    assert "map_checks" in result.tables() and "Checks on the map" in result.to_html()


def test_a_large_map_is_read_and_planned():
    model, projects = transport.load_model(**road_map(20_000, 50, projects=2))
    assert model.geography.cheapest and len(projects) == 2


def test_lines_are_split_at_the_antimeridian(four_towns, tmp_path):
    four_towns["cities"]["lon"] = [179, -179, -177, 181]
    transport.appraise(**four_towns).write(tmp_path)
    features = json.loads((tmp_path / "link_results.geojson").read_text())["features"]
    shapes = {f["properties"]["from"] + f["properties"]["to"]: f["geometry"] for f in features}
    assert shapes["AD"] == {
        "type": "MultiLineString",
        "coordinates": [[[179, 0], [180, 1]], [[-180, 1], [-179, 2]]],
    }
    assert shapes["BC"]["type"] == "LineString"


@pytest.mark.parametrize(
    ("name", "settings", "expected"),
    [
        ("parallel", {}, 0.00131407809941),
        ("parallel", INFINITE, CHEAPEST),
        ("small_spur", {}, CHEAPEST),
        ("self_loop", {}, CHEAPEST),
        ("zero_length", {}, CHEAPEST),
    ],
)
def test_the_faults_of_the_reference_data(name, settings, expected, reference_data):
    result = transport.appraise(reference_data / "faults" / name, **settings)
    assert result.params["CD"] == pytest.approx(expected, rel=1e-7)
