"""Files that others made."""

import json

import networkx as nx
import pandas as pd
import pytest

from infrajax import transport

pytestmark = [pytest.mark.filterwarnings("ignore::infrajax.errors.DataWarning"), pytest.mark.slow]


def test_openstreetmap(reference_data):
    case = transport.import_map(reference_data / "map_files" / "osm")
    km = case.links.groupby("class")["km"].sum()
    assert km[["primary", "secondary", "tertiary"]].tolist() == pytest.approx(
        [27.5, 40.5, 19.8], abs=0.1
    )
    assert case.links["oneway"].any() and "15 towns have no population" in str(case.warnings)


def test_osmnx(reference_data):
    folder = reference_data / "map_files" / "osmnx"
    graph = nx.read_graphml(folder / "west_oakland.graphml", force_multigraph=True)
    for_cars = [
        float(edge["length"])
        for *_, edge in graph.edges(data=True)
        if edge["highway"] not in ("footway", "cycleway") and edge.get("access") != "private"
    ]
    for source in (folder / "west_oakland.graphml", folder / "west_oakland.gpkg", graph):
        case = transport.import_map(source)
        assert case.to_dict()["directed_links"] == len(for_cars) == 74 and len(case.links) == 45
        assert case.to_dict()["directed_km"] == pytest.approx(sum(for_cars) / 1000)
        assert len(transport.import_map(source, classes=["all"]).links) == 45 + 15


def test_gmns(reference_data):
    case = transport.import_map(reference_data / "map_files" / "gmns")
    assert (len(case.cities), len(case.links)) == (2232, 6095)
    assert "only in ft" in str(case.warnings) and 0.05 < case.links["km"].median() < 1
    assert case.cities[["lon", "lat"]].median().tolist() == pytest.approx([-84.1, 40.74], abs=0.1)


@pytest.mark.parametrize(
    ("name", "options", "nodes", "links", "trips", "lon"),
    [
        ("SiouxFalls", {}, 24, 76, 360600, -96.7),
        ("Anaheim", {}, 416, 914, 104694.4, -117.9),
        ("ChicagoSketch", {"crs": "EPSG:26771"}, 933, 2950, 1260907.4, -87.9),
    ],
)
def test_tntp(reference_data, name, options, nodes, links, trips, lon):
    case = transport.import_map(reference_data / "traffic_networks" / f"{name}_net.tntp", **options)
    facts = case.to_dict()
    assert (facts["nodes"], facts["links"]) == (nodes, links)
    assert facts["trips"] == pytest.approx(trips, abs=0.1)
    assert case.cities["lon"].median() == pytest.approx(lon, abs=0.3)
    assert (case.links["capacity"] > 0).all() and case.links["minutes"].notna().all()


def test_kenya_as_bare_lines_gives_its_reference(reference_data, geojson, tmp_path):
    folder = reference_data / "kenya_roads"
    cities, links = (pd.read_csv(folder / f"{name}.csv") for name in ("cities", "links"))
    at = cities.set_index("id")[["lon", "lat"]]
    lines = [
        (at.loc[[first, second]].to_numpy().tolist(), {"km": km})
        for first, second, km in links[["from", "to", "km"]].itertuples(index=False)
    ]
    towns = cities.loc[cities["population"] > 0, ["name", "lon", "lat", "population"]]
    transport.import_map(geojson(lines), cities=towns, out=tmp_path / "case")
    (tmp_path / "case" / "projects.csv").write_text(
        "project,action,from,to,type\nNairobi-Nakuru replaced,upgrade,Nairobi,Nakuru,expressway\n"
        "Nairobi-Mombasa beside,upgrade,Nairobi,Mombasa,expressway\n"
    )
    found = transport.appraise(tmp_path / "case").params
    expected = json.loads((folder / "reference.json").read_text())["log_welfare"]
    assert found.to_dict() == pytest.approx(
        {name: expected[name] for name in found.index}, rel=1e-4
    )
