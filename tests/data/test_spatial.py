"""Networks, spatial weights and labelled matrices."""

import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from infrajax import InputError
from infrajax.data import read_matrix, read_network, read_table, read_weights

PLACES = {"01": (10.0, 0.0), "02": (11.0, 0.0), "NA": (11.0, 2.0)}
LINKS = [("01", "02", 120.5), ("02", "NA", 230.0)]


def feature(kind, coordinates, **properties):
    geometry = {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def geojson(lines):
    points = [feature("Point", place, ID=id, people=7) for id, place in PLACES.items()]
    return json.dumps({"type": "FeatureCollection", "features": points + lines})


def graph(kind=nx.Graph):
    roads = nx.Graph()
    roads.add_nodes_from((id, {"x": x, "y": y, "people": 7}) for id, (x, y) in PLACES.items())
    roads.add_weighted_edges_from(LINKS, "km")
    return kind(roads)


def assert_clean(nodes, links):
    places = zip(nodes.numbers("lon"), nodes.numbers("lat"), strict=True)
    assert dict(zip(nodes.text("id"), places, strict=True)) == PLACES
    assert nodes.numbers("people").tolist() == [7] * 3
    assert (
        list(zip(links.text("from"), links.text("to"), links.numbers("km"), strict=True)) == LINKS
    )


def test_geojson(file):
    lines = [
        feature("LineString", [PLACES[a], PLACES[b]], source=a, target=b, km=km)
        for a, b, km in LINKS
    ]
    path = file(geojson(lines), "roads.geojson")
    assert_clean(*read_network(path))
    assert_clean(read_table(path, "cities"), read_table(path, "links"))


def test_bare_lines_are_joined_to_their_points_and_measured(file):
    lines = [feature("LineString", [PLACES[a], PLACES[b]]) for a, b, _ in LINKS]
    _, links = read_network(file(geojson(lines), "roads.geojson"))
    assert links.text("to").tolist() == ["02", "NA"]
    np.testing.assert_allclose(links.numbers("km"), [111.195, 222.39], rtol=1e-5)


@pytest.mark.parametrize(
    "end, message", [((12, 2), "111.1 km from the nearest point"), ((5e5, 4e6), "WGS 84")]
)
def test_lines_that_lead_nowhere_are_refused(file, end, message):
    with pytest.raises(InputError, match=message):
        read_network(file(geojson([feature("LineString", [(10, 0), end])]), "roads.geojson"))


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph])
def test_graphml_and_networkx(tmp_path, kind):
    nx.write_graphml(graph(kind), tmp_path / "roads.graphml")
    assert_clean(*read_network(tmp_path / "roads.graphml"))
    assert_clean(*read_network(graph(kind)))


def test_cut_off_networks_are_refused(file):
    with pytest.raises(InputError, match="not valid JSON"):
        read_network(file(geojson([])[:-9], "roads.geojson"))
    with pytest.raises(InputError, match="cannot be read as GraphML"):
        read_network(file("".join(nx.generate_graphml(graph()))[:-9], "roads.graphml"))


REGIONS = ["Ohio", "New York", "Maine", "Hawaii"]
WEIGHTS = np.array([[0, 1, 0, 0], [1, 0, 1, 0], [0, 1, 0, 0], [0, 0, 0, 0.0]])
MATRIX = pd.DataFrame(WEIGHTS, REGIONS, REGIONS).iloc[[2, 0, 3, 1], ::-1]
GAL = "Hawaii 0\n\nMaine 1\nNew_York\nNew_York 2\nOhio Maine\nOhio 1\nNew_York\n"


@pytest.mark.parametrize(
    "name, text",
    [
        ("w.gal", "4\n" + GAL),
        ("w.GAL", "0 4 states NAME\r\n" + GAL.replace("\n", "\r\n")),
        ("w.csv", "a,b\nOhio,New York\nMaine,New York\n"),
        (
            "w.csv",
            "a;b;w\nOhio;New York;1,0\nNew York;Ohio;1\nMaine;New York;1\nNew York;Maine;1\n",
        ),
        ("w.csv", MATRIX.to_csv()),
    ],
)
def test_weights_from_files(file, name, text):
    np.testing.assert_array_equal(read_weights(file(text, name), REGIONS), WEIGHTS)


def test_weights_from_objects():
    lists = {
        "Ohio": ["New York"],
        "New York": ["Maine", "Ohio"],
        "Maine": ["New York"],
        "Hawaii": [],
    }
    for source in (MATRIX, lists):
        np.testing.assert_array_equal(read_weights(source, REGIONS), WEIGHTS)


@pytest.mark.parametrize(
    "name, text, message",
    [
        ("w.gal", "5\n" + GAL, "5 regions are announced and 4 listed"),
        ("w.gal", "4\n" + GAL.replace("York 2", "York 3"), "line 7.*3 neighbours, not 2"),
        ("w.csv", "a,b\nOhio,new york\nMaine,new york\n", "same as 'new york'"),
        ("w.csv", "Ohio,New York\nMaine,New York\n", "Add a header"),
        ("w.csv", "a,b,w\nOhio,Maine,-1\n", "zero or more"),
    ],
)
def test_bad_weights(file, name, text, message):
    with pytest.raises(InputError, match=message):
        read_weights(file(text, name), REGIONS)


def test_a_matrix_is_matched_by_label(file):
    for header in (",20,10", "code,X20,X10", "code,20.0,10.0"):
        matrix = read_matrix(file(header + "\n10,1,2\n20,3,4\n"), [10, 20])
        assert matrix.to_numpy().tolist() == [[2, 1], [4, 3]]
    with pytest.raises(InputError, match="no row for '30'"):
        read_matrix(file(",10,20\n10,1,2\n20,3,4\n"), [10, 30])
    with pytest.raises(InputError, match="row 3: '20' is blank"):
        read_matrix(file(",10,20\n10,1,2\n20,3,\n"))
