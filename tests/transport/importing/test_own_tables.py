"""What a case's own tables hold is read or named, and their credit reaches every output."""

import json
import zipfile

import networkx as nx
import pandas as pd
import pytest

import infrajax
from infrajax import transport
from infrajax.data import read_matrix
from infrajax.errors import DataWarning

pytestmark = pytest.mark.slow

LINKS = pd.DataFrame({"from": [1, 1, 3], "to": [2, 3, 2], "km": [11.2, 6.5, 6.5]})
LINKS = LINKS.assign(minutes=[10, 6, 6], capacity=1000)
TRIPS = pd.DataFrame({"from": [1], "to": [2], "trips": [2000]})


def test_alpha_and_beta_are_the_delay_curve(tmp_path):
    result = transport.assign(links=LINKS.assign(Alpha=1, Beta=2), trips=TRIPS)
    assert result.total_minutes == pytest.approx(43_818, abs=1) and not result.warnings
    result.write(tmp_path)
    assert read_matrix(tmp_path / "zone_minutes.omx").at["1", "2"] == pytest.approx(
        21.909, abs=1e-3
    )


def test_columns_and_files_that_are_not_read_are_named(tmp_path):
    own = {"maxspeed": 50, "access": ["no", "", ""], "beta": 0.3, "surveyor": "A", "toll": 2}
    LINKS.assign(**own, highway=["primary", "proposed", ""]).to_csv(tmp_path / "links.csv")
    pd.concat([TRIPS.assign(period="am"), TRIPS.assign(period="pm")]).to_csv(tmp_path / "trips.csv")
    (tmp_path / "turns.csv").write_text("from,via,to\n1,3,2\n")
    with pytest.warns(DataWarning):
        told = " ".join(transport.assign(tmp_path).warnings)
    for words in (
        "'maxspeed', 'access' and 'beta'",
        "'proposed'",
        "'period'",
        "turns.csv",
        "'toll'",
    ):
        assert words in told
    assert "surveyor" not in told


def test_a_graphs_footways_carry_no_cars():
    graph = nx.from_pandas_edgelist(
        LINKS.assign(highway="primary"), "from", "to", True, nx.MultiGraph
    )
    graph.add_edge(1, 2, km=1, minutes=1, highway="footway")
    expected = transport.assign(links=LINKS, trips=TRIPS).total_minutes
    assert transport.assign(network=graph, trips=TRIPS).total_minutes == pytest.approx(expected)


def test_credit_reaches_every_output_and_an_escaped_name_can_be_used(
    geojson, roads, towns, tmp_path
):
    towns = towns.assign(name=["-Ica", "Ica", "=Cora", "Dune"], geonameid=[5, 6, 7, 8])
    lines = [(line, {"osm_id": number}) for number, line in enumerate(roads)]
    transport.import_map(geojson(lines), cities=towns, out=(case := tmp_path / "case"))
    assert "'-Ica" in (case / "cities.csv").read_text()
    rows = "P,upgrade,-Ica,=Cora,expressway,900\nQ,upgrade,'-Ica,Dune,expressway,900\n"
    (case / "projects.csv").write_text(f"project,action,from,to,type,cost\n{rows}")
    result = transport.appraise(case, parameters={"route_elasticity": float("inf"), "gdp": 1e5})
    assert (result.params > 0).all() and "-Ica" in set(result.cities["name"])
    result.write(out := tmp_path / "out")
    page = (out / "report.html").read_text()
    texts = [
        (case / "case.toml").read_text(),
        (out / "credits.txt").read_text(),
        page.partition('<p class="credit">')[2].partition("</p>")[0],
        *(json.loads(path.read_text())["attribution"] for path in out.glob("*.geojson")),
        zipfile.ZipFile(out / "appraisal.xlsx").read("xl/sharedStrings.xml").decode(),
        result.plot_shipments().get_supxlabel(),
        str(infrajax.load(next(out.glob("*.infrajax"))).notes),
    ]
    assert len(texts) == 9
    for text in texts:
        assert "opendatacommons.org/licenses/odbl" in text and "licenses/by/4.0" in text


def test_an_escaped_id_can_be_used_in_trips(folder):
    case = folder(
        cities_csv="id\n'-Ica\nB\n",
        links_csv="from,to,km,minutes\n'-Ica,B,9,10\n",
        trips_csv="from,to,trips\n-Ica,B,3\n",
    )
    assert transport.assign(case).total_minutes == pytest.approx(30)


def test_a_beta_under_one_is_a_delay_power_too():
    named, own = (
        transport.assign(links=LINKS.assign(**{scale: 1, power: 0.5}), trips=TRIPS).total_minutes
        for scale, power in (("alpha", "beta"), ("delay_scale", "delay_power"))
    )
    assert named == pytest.approx(own, rel=1e-12)


def test_trips_count_as_their_pce():
    trips = pd.DataFrame({"from": 1, "to": 2, "pce": [1, 2], "trips": [1000, 500]})
    result = transport.assign(links=LINKS, trips=trips.assign(vehicle=["car", "truck"]))
    volumes = result.link_traffic.set_index(["from", "to"])["volume"]
    assert volumes.nlargest(3).round().tolist() == [1173, 827, 827]
