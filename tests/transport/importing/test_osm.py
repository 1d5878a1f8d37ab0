"""OpenStreetMap's tags, and its files as editors and Overpass write them."""

import gzip
import json

import numpy as np
import pandas as pd
import pytest

from infrajax import InputError, transport
from infrajax.transport.importing.osm import read_population

pytestmark = pytest.mark.filterwarnings("ignore::infrajax.errors.DataWarning")


def tagged(text):
    pairs = (pair.split("=") for pair in text.split(" & ") if pair)
    return "".join(f'<tag k="{key}" v="{value}"/>' for key, value in pairs)


def node(id, lon, lat, tags="", more=""):
    return f'<node id="{id}" lon="{lon}" lat="{lat}" {more}>{tagged(tags)}</node>'


def way(id, nodes, tags="", more=""):
    usual = "" if "highway=" in tags or "route=" in tags else "highway=primary & "
    refs = "".join(f'<nd ref="{ref}"/>' for ref in nodes)
    return f'<way id="{id}" {more}>{refs}{tagged(usual + tags)}</way>'


@pytest.fixture
def osm(tmp_path):
    def read(*elements, **options):
        text = f'<?xml version="1.0"?>\n<osm version="0.6">{"".join(elements)}</osm>'
        (tmp_path / "map.osm").write_text(text)
        return transport.import_map(tmp_path / "map.osm", **options)

    return read


@pytest.fixture
def each(osm):
    """A column's value for a way with each of these tags, or None where it is left out."""

    def read(column, tags):
        nodes = (node(n + 1, 30 + n % 2 / 10, n // 2 / 10) for n in range(2 * len(tags)))
        ways = (way(n, (2 * n + 1, 2 * n + 2), own) for n, own in enumerate(tags))
        values = osm(*nodes, *ways).links.set_index("osm_id")[column]
        return {own: values.get(str(n)) for n, own in enumerate(tags)}

    return read


def test_access_and_direction(each):
    barred = (
        *("motor_vehicle=agricultural;forestry", "access=psv", "access=bus", "access=permit"),
        *("motor_vehicle=official", "motor_vehicle=delivery", "impassable=yes", "area=yes"),
        *("access=yes & motor_vehicle=no", "highway=construction", "smoothness=impassable"),
        *("highway=motorway & oneway=reversible", "oneway=yes & vehicle:forward=no"),
        *("route=ferry & ferry=footway & foot=yes", "route=ferry & ferry=primary & motorcar=no"),
    )
    two_way = (
        *("", "access=no & motorcar=yes", "oneway=alternating", "highway=trunk_link"),
        *("highway=motorway & oneway=no", "route=ferry & motor_vehicle=yes", "access=bus;yes"),
        *("route=ferry & ferry=primary", "oneway=yes & oneway:motorcar=no"),
    )
    one_way = (
        *("motor_vehicle:backward=no", "highway=motorway", "highway=motorway_link"),
        *("oneway:motor_vehicle=yes", "junction=roundabout"),
    )
    expected = dict.fromkeys(barred) | dict.fromkeys(two_way, 0) | dict.fromkeys(one_way, 1)
    expected |= {"oneway=-1": -1, "motorcar:forward=no": -1}
    assert each("oneway", expected) == expected


def test_speeds(each):
    limits = {"50 mph": 80.467, "RU:rural": 90, "GB:nsl_single": 96.561, "none": 130, "walk": 6}
    limits |= {"60;80": 60, "80 kph": 80, "DE:zone30": 30, "0": 70, "signals": 70}
    expected = {f"maxspeed={text}": kmh for text, kmh in limits.items()}
    expected |= {"maxspeed:forward=30 & maxspeed:backward=30": 30, "highway=tertiary": 50}
    expected |= {"oneway=-1 & maxspeed:forward=30 & maxspeed:backward=40": 40}
    assert each("speed", expected) == pytest.approx(expected, abs=1e-3)


def test_capacities_a_day_follow_class_and_lanes(each):
    expected = {"": 15_000, "lanes=4": 30_000, "lanes=2;3": 15_000, "lanes=3 & oneway=yes": 45_000}
    expected |= {"highway=motorway": 40_000, "lanes=1": 7500}
    assert each("capacity", expected) == expected


def test_roughness_follows_surface_and_smoothness(each):
    expected = {"surface=asphalt": 2, "surface=unpaved": 11, "surface=dirt": 13, "surface=sett": 7}
    expected |= {"surface=dirt & smoothness=very_bad": 13, "surface=gravel & smoothness=good": 5}
    expected |= {"surface=asphalt & smoothness=bad": 9, "surface=asphalt;mud": 13}
    assert each("roughness", expected) == expected


ENDS = node(1, 30, 0), node(2, 30.27, 0)


def test_a_road_that_differs_by_direction_is_two_links(osm):
    links = osm(
        *ENDS, way(1, (1, 2), "lanes=3 & lanes:forward=2 & maxspeed:backward=40 & maxspeed=80")
    ).links
    found = links[["oneway", "speed", "capacity"]].to_numpy().tolist()
    assert found == [[1, 80, 30_000], [-1, 40, 15_000]]


def test_tolls_and_unread_tags_are_named(osm):
    case = osm(*ENDS, way(1, (1, 2), "toll=yes & hgv=no & maxweight=7.5 & lit=yes & surface=dirt"))
    told = str(case.warnings)
    assert "30.0 km have a toll" in told and "'hgv' and 'maxweight'" in told and "lit" not in told
    assert case.links.loc[0, ["surface", "tolled"]].tolist() == ["earth", 1]


@pytest.mark.parametrize("duration", ["02:30", "150", "2:30:00", "PT2H30M"])
def test_a_ferry_takes_its_duration(osm, duration):
    tags = f"route=ferry & motor_vehicle=yes & duration={duration} & interval=00:30"
    links = osm(*ENDS, way(1, (1, 2), tags)).links
    assert links.loc[0, ["minutes", "wait"]].tolist() == [150, 15]


def test_populations_as_people_type_them():
    texts = "1,25,000", "125 000", "125\u202f000", "125000 (2011)", "~125000", "125.000", "125k"
    assert {read_population(text) for text in (*texts, "2011: 125'000", "0,125 million")} == {125e3}
    assert np.isnan([read_population(text) for text in ("", "many", "-5")]).all()


def test_an_editors_file_is_read_as_the_editor_shows_it(osm):
    nodes = node(-1, 30.135, 0.01, more='action="modify"'), *ENDS, node(3, 30.1, 0.5)
    ways = way(-5, (1, -1, 2)), way(10, (1, 3, 2)), way(11, (1, 2), more='action="delete"')
    for elements in ((*nodes, *ways), (*ways, *nodes)):
        links = osm(*elements).links
        assert links["osm_id"].tolist() == ["-5", "10"] and set(links["from"]) == {"1"}
        assert links["km"].tolist() == pytest.approx([30.1, 115.4], abs=0.2)


def test_overpass_with_geometry_in_xml_and_json(osm, tmp_path):
    refs = '<nd ref="7" lon="30" lat="0"/><nd ref="8" lon="30.27" lat="0"/>'
    expected = osm(f'<note/><way id="1">{refs}{tagged("highway=trunk")}</way>').links
    places = [{"lon": 30, "lat": 0}, {"lon": 30.27, "lat": 0}]
    road = {"type": "way", "id": 1, "nodes": [7, 8], "tags": {"highway": "trunk"}}
    content = json.dumps({"elements": [road | {"geometry": places}]})
    (tmp_path / "export.json.gz").write_bytes(gzip.compress(content.encode()))
    assert transport.import_map(tmp_path / "export.json.gz").links.equals(expected)
    assert expected.loc[0, ["from", "to"]].tolist() == ["7", "8"]
    with pytest.raises(InputError, match="ways but not their nodes.*out geom"):
        osm(way(1, (7, 8)))
    with pytest.raises(InputError, match="Overpass ran out"):
        osm(*ENDS, way(1, (1, 2)), "<remark> runtime error: Query timed out</remark>")


def test_both_parsers_give_the_same_case(osm):
    middle = node(3, 30.1, 0, "barrier=bollard"), node(4, 30.2, 0, "barrier=toll_booth")
    elements = *ENDS, *middle, way(1, (1, 3, 4, 2, 99), "maxspeed=50 & name=Ä, 5% 路")
    small, large = osm(*elements), osm(*elements, " " * 2**20)
    assert small.links.equals(large.links) and "2 networks that do not meet" in str(large.notes)
    assert small.to_dict()["km"] == pytest.approx(30.02, abs=0.01)


@pytest.mark.parametrize(("rule", "leaving"), [("no_straight_on", 2), ("only_left_turn", 3)])
@pytest.mark.slow
def test_turn_restrictions_are_counted_or_honoured(osm, assigned, rule, leaving):
    places = (30, -2), (30.1, -2), (30.05, -1.97), (30.05, -2)
    nodes = [node(n, *at) for n, at in enumerate(places, 1)]
    ways = [way(n, x, "maxspeed=30") for n, x in enumerate([(1, 4), (4, 2), (4, 3), (3, 2)], 1)]
    members = ("way", 1, "from"), ("node", 4, "via"), ("way", leaving, "to")
    relation = "".join('<member type="{}" ref="{}" role="{}"/>'.format(*each) for each in members)
    relation = (
        f'<relation id="1">{relation}{tagged(f"type=restriction & restriction={rule}")}</relation>'
    )
    assert "(1 banned turn)" in str(osm(*nodes, *ways, relation).warnings)
    towns = pd.DataFrame({"name": ["A", "B"], "lon": [30, 30.1], "lat": -2, "population": 1000})
    case = osm(*nodes, *ways, relation, cities=towns, turn_bans=True)
    assert assigned(case, "A", "B") == pytest.approx(3075, abs=0.5)
    assert assigned(case, "B", "A") == pytest.approx(2222.5, abs=0.5)
    assert assigned(case, "A", 4) == pytest.approx(1111.3, abs=0.5)
