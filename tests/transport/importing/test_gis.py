"""GIS layers in the conventions of Geofabrik, OSMnx, Esri and AequilibraE."""

import geopandas
import networkx as nx
import pandas as pd
import pytest
import shapely

from infrajax import InputError, transport

pytestmark = pytest.mark.filterwarnings(
    "ignore::infrajax.errors.DataWarning", "ignore:Column names longer", "ignore:Normalized"
)

A, B, C = (30, -2), (30.1, -2), (30.05, -1.95)
TOWNS = pd.DataFrame({"name": ["A", "B"], "lon": [30, 30.1], "lat": -2, "population": 1000})


def layer(*lines, **columns):
    return geopandas.GeoDataFrame(columns, geometry=[*map(shapely.LineString, lines)], crs=4326)


def test_roads_not_built_or_not_for_cars_are_left_out():
    classes = ["primary", "construction", "proposed", "steps", "primary", "residential"]
    roads = layer(*[[A, B]] * 6, Highway=classes, access=[None] * 4 + ["no", None])
    assert transport.import_map(roads).links["class"].tolist() == ["primary", "residential"]
    chosen = transport.import_map(roads, classes=["Primary", "proposed"])
    assert chosen.links["class"].tolist() == ["primary", "proposed"]
    with pytest.raises(InputError, match="no road that is open to cars.*'steps'"):
        transport.import_map(roads, classes=["trunk"])


@pytest.mark.slow
def test_a_geofabrik_folder(tmp_path, assigned):
    (folder := tmp_path / "free").mkdir()
    classes = ["primary", "secondary", "secondary", "footway"]
    columns = {
        "osm_id": [*"1234"],
        "fclass": classes,
        "oneway": [*"FBTB"],
        "maxspeed": [80, 50, 50, 0],
    }
    layer([A, B], [A, C], [C, B], [B, A], **columns).to_file(folder / "gis_osm_roads_free_1.shp")
    layer([A, B], fclass=["river"]).to_file(folder / "gis_osm_waterways_free_1.shp")
    places = {"name": [*"ABC"], "fclass": ["town", "village", "farm"], "population": 900}
    points = geopandas.GeoDataFrame(places, geometry=shapely.points([A, B, C]), crs=4326)
    points.to_file(folder / "gis_osm_places_free_1.shp")
    case = transport.import_map(folder)
    assert case.towns["name"].tolist() == ["A", "B"] and "OpenStreetMap" in case.credit
    assert assigned(case, "B", "A") == pytest.approx(1886, abs=0.6)


@pytest.mark.parametrize("kind", ["gpkg", "shp"])
@pytest.mark.slow
def test_aequilibraes_directions_and_node_ids(tmp_path, assigned, kind):
    columns = {"a_node": [7, 7, 9, 8], "b_node": [8, 9, 8, 7], "direction": [1, 0, 0, 0]}
    columns |= {"distance": [11200, 7900, 7900, 11200], "modes": ["ct", "c", "wc", "wb"]}
    columns |= {"speed_ab": [80, 40, 40, 5], "speed_ba": [None, 40, 40, 5]}
    columns |= {"capacity_ab": [1000, 500, 500, 9], "capacity_ba": [None, 500, 600, 9]}
    layer([A, B], [A, C], [C, B], [B, A], **columns).to_file(path := tmp_path / f"links.{kind}")
    case = transport.import_map(path, cities=TOWNS)
    assert set(case.cities["id"]) == {*"789AB"} and not case.warnings
    assert case.links["capacity"].dropna().tolist() == [1000, 500, 500, 600]
    assert assigned(case, "B", "A") == pytest.approx(2370, abs=0.6)


def test_esris_one_way_and_times():
    roads = layer(*[[A, B]] * 4, ONEWAY=["", "N", "FT", "TF"])
    assert transport.import_map(roads).links["oneway"].tolist() == [0, 1, -1]
    assert len(transport.import_map(layer([A, B], [A, C], ONEWAY=["Y", "N"])).links) == 2
    times = {
        "FT_Minutes": [10, -1],
        "TF_Minutes": [12, 9],
        "F_ELEV": [0, 1],
        "Direction": ["NE", "S"],
    }
    case = transport.import_map(layer([A, B], [A, C], **times))
    assert case.links[["oneway", "minutes"]].to_numpy().tolist() == [[1, 10], [-1, 12], [-1, 9]]
    assert "'F_ELEV' and 'Direction' may bear" in str(case.warnings)


def test_osmnx_writes_a_two_way_street_twice():
    columns = {"u": [1, 2, 2], "v": [2, 1, 3], "key": 0, "osmid": [[5, 6], [6, 5], 7]}
    columns |= {"oneway": [False, False, True], "length": [11200, 11200, 7900]}
    columns |= {"highway": [["primary", "tertiary"], ["tertiary", "primary"], "trunk"]}
    columns |= {"travel_time": [600, 600, 300], "reversed": [False, True, False]}
    edges = layer([A, B], [B, A], [B, C], **columns).set_index(["u", "v", "key"])
    graph = nx.MultiDiGraph(crs="EPSG:4326")
    graph.add_nodes_from((n, {"x": x, "y": y}) for n, (x, y) in enumerate((A, B, C), 1))
    graph.add_edges_from((u, v, row.to_dict()) for (u, v, _), row in edges.iterrows())
    for source in (edges, graph):
        links = transport.import_map(source).links[
            ["from", "to", "class", "oneway", "km", "minutes"]
        ]
        expected = [["1", "2", "tertiary", 0, 11.2, 10], ["2", "3", "trunk", 1, 7.9, 5]]
        assert links.to_numpy().tolist() == expected
    edges["travel_time"] = [600, 660, 300]
    assert transport.import_map(edges).links["oneway"].tolist() == [1, 1, 1]


def test_an_undirected_graphml_file_keeps_osmnxs_from_and_to(tmp_path):
    graph = nx.MultiGraph(crs="epsg:4326")
    graph.add_nodes_from([(1, {"x": "30", "y": "0"}), (2, {"x": "30.09", "y": "0"})])
    graph.add_edge(1, 2, **{"from": "2", "to": "1"}, oneway="True", osmid="7", length="10010")
    nx.write_graphml(graph, tmp_path / "g.graphml")
    links = transport.import_map(tmp_path / "g.graphml").links
    assert links.loc[0, ["from", "to", "oneway"]].tolist() == ["2", "1", 1]


def test_node_ids_are_kept_only_if_they_fit_the_drawing():
    shared = [A, B], [A, B], [B, C], [B, C]  # both directions have one shape
    case = transport.import_map(layer(*shared, A=[5, 6, 6, 7], B=[6, 5, 7, 6]))
    assert case.cities[["lon", "lat"]].to_numpy().tolist() == [[*A], [*B], [*C]]
    assert case.links["oneway"].tolist() == [1] * 4 and case.cities["id"].tolist() == [*"567"]
    mileposts = transport.import_map(layer([A, B], [B, C], [C, A], **{"from": 0, "to": [11, 8, 8]}))
    assert len(mileposts.cities) == 3 and mileposts.links["from_input"].tolist() == [0] * 3


def test_gdals_other_tags_are_read():
    tags = ['"oneway"=>"yes","maxspeed"=>"30 mph"', '"access"=>"private"', None]
    roads = layer(*[[A, B]] * 3, highway=["primary", "primary", None], other_tags=tags)
    links = transport.import_map(roads).links
    assert len(links) == 1 and links.loc[0, ["oneway", "speed"]].tolist() == [1, 30 * 1.609344]


@pytest.mark.slow
def test_a_table_of_links_with_nodes_and_a_matrix(folder, assigned):
    source = folder(
        links_csv="From Node;To Node;Miles;Speed\n1;2;7;35\n",
        nodes_csv="node;x;y\n1;30;-2\n2;30.1;-2\n",
        od_csv=",1,2\n1,0,10\n2,5,0\n",
    )
    case = transport.import_map(source / "links.csv", trips=source / "od.csv")
    assert case.cities["lon"].tolist() == [30, 30.1] and assigned(case) == pytest.approx(15 * 12)


def test_a_layer_of_turns_is_counted(tmp_path):
    for name in ("Streets", "RestrictedTurns"):
        layer([A, B], [B, C]).to_file(tmp_path / "city.gpkg", layer=name)
    case = transport.import_map(tmp_path / "city.gpkg")
    assert "the 2 turn restrictions in 'RestrictedTurns'" in str(case.warnings)
