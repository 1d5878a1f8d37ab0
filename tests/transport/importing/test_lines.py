"""Bare lines and a table of towns, from each kind of file."""

import json
import shutil
import sys
import zipfile

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

from infrajax import InputError, transport
from infrajax.errors import DataWarning
from infrajax.numerics.distances import distance_km


def length(line):
    return distance_km(np.array(line[:-1]), np.array(line[1:])).sum()


def frame(roads, **columns):
    return geopandas.GeoDataFrame(columns, geometry=[*map(shapely.LineString, roads)], crs=4326)


def test_lines_are_cut_at_towns_and_keep_their_shapes(geojson, roads, towns):
    case = transport.import_map(geojson(roads), cities=towns)
    facts = case.to_dict()
    assert (facts["nodes"], facts["links"], facts["towns"]) == (4, 4, 4)
    assert facts["km"] == pytest.approx(sum(map(length, roads)))
    bent = case.links.set_index(["from", "to"]).loc[("Alba", "Brío")]
    assert bent["geometry"] == "LINESTRING (30 0, 30.5 -0.1, 31 0)" and bent["type"] == "regular"


@pytest.mark.parametrize("kind", ["gpkg", "shp", "zip", "frame"])
def test_a_projected_layer_gives_the_same_case(tmp_path, roads, towns, kind):
    source = frame(roads, highway=["motorway", "trunk", "trunk"]).to_crs(32636)
    if kind != "frame":
        source.to_file(path := tmp_path / f"roads.{kind.replace('zip', 'shp')}")
        source = path
    if kind == "zip":
        parts, source = list(tmp_path.iterdir()), tmp_path / "roads.zip"
        with zipfile.ZipFile(source, "w") as archive:
            for part in parts:
                archive.writestr(f"../../outside/{part.name}", part.read_bytes())
    case = transport.import_map(source, cities=towns)
    assert not (tmp_path.parent.parent / "outside").exists()
    by_type = case.links.groupby("type")["km"].sum()
    assert len(case.links) == 4 and by_type["expressway"] == pytest.approx(length(roads[0]))


@pytest.mark.parametrize("kind", ["shp", "csv"])
def test_towns_may_be_zipped(tmp_path, geojson, roads, towns, kind):
    (folder := tmp_path / "towns").mkdir()
    if kind == "csv":
        towns.to_csv(folder / "towns.csv", index=False)
    else:
        places = geopandas.points_from_xy(towns["lon"], towns["lat"], crs=4326).to_crs(32636)
        layer = geopandas.GeoDataFrame(towns[["name", "population"]], geometry=places)
        layer.to_file(folder / "towns.shp")
    case = transport.import_map(geojson(roads), cities=shutil.make_archive(folder, "zip", folder))
    assert case.towns["name"].tolist() == towns["name"].tolist()
    assert case.towns["moved_km"].max() < 0.001


def test_ends_that_nearly_meet_are_joined_and_crossings_only_on_request(geojson):
    lines = [[[30, 0], [31, 0]], [[30.5, 0.00005], [30.5, 1]], [[30.7, -1], [30.7, 1]]]
    case = transport.import_map(geojson(lines))
    assert len(case.links) == 4 and "2 networks that do not meet" in " ".join(case.notes)
    assert len(transport.import_map(geojson(lines), snap_metres=1).links) == 3
    assert len(transport.import_map(geojson(lines), join_crossings=True).links) == 6


def test_a_stated_length_wins_and_its_unit_is_checked(geojson, roads, towns):
    stated = [(line, {"km": 1.2 * length(line), "source": "OSM"}) for line in roads]
    case = transport.import_map(geojson(stated), cities=towns)
    assert case.to_dict()["km"] == pytest.approx(1.2 * sum(map(length, roads)))
    in_metres = [(line, {"km": 1000 * length(line)}) for line in roads]
    with pytest.warns(DataWarning, match="fits the coordinates only in m"):
        case = transport.import_map(geojson(in_metres), cities=towns)
    assert case.to_dict()["km"] == pytest.approx(sum(map(length, roads)))


def test_towns_move_to_the_road_or_are_listed(geojson, roads, towns):
    towns.loc[4], towns.loc[5] = ("Near", 1e4, 30.5, 0.55), ("Far", 1e4, 35.0, 5.0)
    with pytest.warns(DataWarning, match="Far"):
        case = transport.import_map(geojson(roads), cities=towns)
    account = case.towns.set_index("name")
    assert account.at["Near", "moved_km"] == pytest.approx(0.05 * 111.19 / 2**0.5, rel=0.01)
    assert account["joined"].tolist() == [True] * 5 + [False]


def test_a_road_across_the_antimeridian_stays_short(geojson):
    towns = pd.DataFrame({"name": ["W", "E"], "lon": [179.5, -179.6], "lat": -17, "population": 1})
    case = transport.import_map(
        geojson([[[179.5, -17], [179.9, -17], [-179.5, -17]]]), cities=towns
    )
    assert case.towns["joined"].all() and case.to_dict()["km"] == pytest.approx(106.3, abs=0.2)


@pytest.mark.slow
def test_the_command_writes_a_case_whose_results_have_the_roads_shapes(
    cli, cli_json, geojson, roads, towns, tmp_path
):
    towns.to_csv(tmp_path / "towns.csv", index=False)
    classes = [(line, {"class": name}) for line, name in zip(roads, "ABB", strict=True)]
    case, words = tmp_path / "case", ["--cities", tmp_path / "towns.csv", "--out"]
    assert cli_json("transport", "import", geojson(classes), *words, case)["links"] == 4
    again = cli("transport", "import", geojson(classes), *words, case)
    assert again.exit_code == 2 and "already holds" in again.stderr
    settings = (case / "case.toml").read_text()
    settings = settings.replace('"b" = "regular"', '"b" = "expressway"')
    (case / "case.toml").write_text(f"{settings}route_elasticity = inf\n")
    (case / "projects.csv").write_text(
        "project,action,from,to,type\nP,upgrade,alba,Brio,expressway"
    )
    printed = cli_json("transport", "appraise", case, "--out", tmp_path / "out")
    assert printed["projects"][0]["log_welfare"] > 0 and printed["projects"][0]["cost"] is None
    for name, count in (("link_results", 4), ("project_links", 1)):
        features = json.loads((tmp_path / "out" / f"{name}.geojson").read_text())["features"]
        assert len(features) == count
        assert features[0]["geometry"]["coordinates"] == roads[0][:3]
    links = pd.read_csv(tmp_path / "out" / "link_results.csv")
    assert links.groupby("class")["type"].first().tolist() == ["regular", "expressway"]


def test_bad_files_are_named_with_their_remedy(geojson, roads, towns, tmp_path, monkeypatch):
    def refusal(source, **options):
        with pytest.raises(InputError) as caught:
            transport.import_map(source, **options)
        return str(caught.value)

    projected = frame(roads).to_crs(32636)
    assert "names no reference system" in refusal(projected.set_crs(None, allow_override=True))
    assert "contradict" in refusal(frame(roads).set_crs(32636, allow_override=True))
    assert "not degrees" in refusal(projected.set_crs(4326, allow_override=True))
    for layer in ("main", "minor"):
        projected.to_file(tmp_path / "two.gpkg", layer=layer)
    assert "several layers: main and minor" in refusal(tmp_path / "two.gpkg")
    assert len(transport.import_map(tmp_path / "two.gpkg", layer="main").links) == 3
    assert "no lines" in refusal(geojson([]))
    for name in ("cut.gpkg", "cut.geojson", "cut.zip", "cut.osm.pbf"):
        whole = tmp_path / "two.gpkg" if "gpkg" in name else geojson(roads)
        (tmp_path / name).write_bytes(whole.read_bytes()[:200])
        assert "again" in refusal(tmp_path / name)
    swapped = towns.rename(columns={"lon": "lat", "lat": "lon"})
    assert "not swapped" in refusal(geojson(roads), cities=swapped)
    with open(tmp_path / "planet.osm.pbf", "wb") as sparse:
        sparse.truncate(3 * 2**30)
    assert "the limit is 2 GB" in refusal(tmp_path / "planet.osm.pbf")
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    assert 'pip install "infrajax[gis]"' in refusal(tmp_path / "two.gpkg")
