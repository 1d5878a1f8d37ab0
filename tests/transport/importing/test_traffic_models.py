"""The units and trips of GMNS and TNTP files."""

import pandas as pd
import pytest

from infrajax import InputError, transport
from infrajax.data import write_matrix

pytestmark = pytest.mark.filterwarnings("ignore::infrajax.errors.DataWarning")


def gmns(folder, unit):
    (folder / "node.csv").write_text("node_id,x_coord,y_coord\n1,10,50\n2,10,50.09\n")
    (folder / "link.csv").write_text(
        "link_id,from_node_id,to_node_id,directed,length,free_speed\n1,1,2,false,10,20\n"
    )
    (folder / "config.csv").write_text(f"long_length,speed,crs\nkm,{unit},4326\n")
    return transport.import_map(folder)


def tntp(folder, trips):
    (folder / "a_net.tntp").write_text(
        "<NUMBER OF LINKS> 2\n1 2 900 6.3 8 0.15 4 0 0 1;\n2 1 900 6.3 8 0.15 4 0 0 1;\n"
    )
    (folder / "a_node.tntp").write_text("node x y;\n1 10 50;\n2 10 50.09;\n")
    (folder / "a_trips.tntp").write_text(trips)
    return transport.import_map(folder / "a_net.tntp")


@pytest.mark.parametrize(
    ("units", "kmh"),
    [
        (["kph", "kmph", "KM/H", "km/hr", "kmh", "kilometers per hour", ""], 20),
        (["mph", "mi/h", "miles per hour"], 32.18688),
        (["m/s", "mps", "meters per second"], 72),
        (["fps", "ft/s"], 21.9456),
    ],
)
def test_gmns_speeds_become_kmh(tmp_path, units, kmh):
    for unit in units:
        assert gmns(tmp_path, unit).links["speed"].iloc[0] == pytest.approx(kmh), unit


@pytest.mark.parametrize("unit", ["knots", "miles", "fast"])
def test_an_unknown_unit_of_speed_is_refused(tmp_path, unit):
    with pytest.raises(InputError, match="unit of speed.*mph, kph or m/s"):
        gmns(tmp_path, unit)


def test_tntp_without_nodes_can_be_assigned_and_keeps_its_zones_closed(tmp_path):
    """The short way from 1 to 3 is through zone 2."""
    links = [(1, 2, 1), (2, 3, 1), (1, 4, 5), (4, 3, 5)]
    rows = "".join(f"{a} {b} 900 2 {minutes} 0 4 0 0 1;\n" for a, b, minutes in links)
    (tmp_path / "a_net.tntp").write_text(f"<NUMBER OF LINKS> 4\n<FIRST THRU NODE> 4\n{rows}")
    (tmp_path / "a_trips.tntp").write_text("Origin 1\n3 : 100;\n")
    case = transport.import_map(tmp_path / "a_net.tntp", out=tmp_path / "case")
    assert "lon" not in case.cities and case.to_dict()["km"] == pytest.approx(8 * 1.609344)
    result = transport.assign(tmp_path / "case")
    assert result.link_traffic["volume"].tolist() == pytest.approx([0, 0, 100, 100])
    result.write(tmp_path / "out")
    with pytest.raises(InputError, match="--crs need their places.*--nodes"):
        transport.import_map(tmp_path / "a_net.tntp", crs=4326)


def test_tntp_trips_need_no_header(tmp_path):
    case = tntp(tmp_path, "Origin 1\n 1 : 0; 2 : 12.;\nOrigin 2 ~ the port\n 1 : 1.5e2;\n")
    assert case.to_dict()["trips"] == 162


@pytest.mark.parametrize(
    ("trips", "message"),
    [
        ("", "does not begin with an origin"),
        ("2 : 5;\nOrigin 2\n1 : 5;", "does not begin with an origin"),
        ("Origin 1\n2 : -5;", "under origin 1, '2 : -5'"),
        ("Origin 1\n2 : 5;\nOrigin 2\n1 : 1,200;", "under origin 2, '200'"),
        ("Origin 1\n2 : n/a;", "under origin 1, '2 : n/a'"),
    ],
)
def test_no_tntp_trip_is_dropped_in_silence(tmp_path, trips, message):
    with pytest.raises(InputError, match=message):
        tntp(tmp_path, trips)


USUAL = "init_node term_node capacity length free_flow_time b power speed toll link_type"


def network(*rows, header=USUAL, metadata=""):
    lines = "".join(f"{row} ;\n" for row in rows)
    return f"<NUMBER OF LINKS> {len(rows)}\n{metadata}\n<END OF METADATA>\n~ {header} ;\n{lines}"


@pytest.mark.slow
def test_tntp_columns_follow_the_header(folder, assigned):
    header = "init_node term_node capacity length free_flow_time b power speed critical_speed lanes"
    units = "<ORIGINAL HEADER>~ from to capacity (per lane) length (km) fftt (min)"
    net = network("1 2 1000 10 10 0.15 4 60 48 3", header=header, metadata=units)
    case = transport.import_map(folder(x_net_tntp=net, x_trips_tntp="Origin 1\n2 : 2000;"))
    assert assigned(case) / 2000 == pytest.approx(10.296, abs=1e-3) and "toll" not in case.links
    header = "Link_ID\tTail node\tHead node\tLength (ft)\tFree Flow Time (sec)\tCapacity (veh/h)"
    links = transport.import_map(folder(net_tntp=network("7 1 2 5280 90 900", header=header))).links
    found = links.loc[0, ["km", "minutes", "capacity"]].tolist()
    assert links.at[0, "to"] == "2" and found == pytest.approx([1.609344, 1.5, 900])


def test_tntp_times_in_hours_are_noticed(folder):
    source = folder(x_net_tntp=network("1 2 4000 15 0.25 0.15 4 0 0 1"))
    case, kept = transport.import_map(source), transport.import_map(source, time_unit="min")
    assert case.links.at[0, "minutes"] == 15 and "read as hours" in str(case.warnings)
    assert kept.links.at[0, "minutes"] == 0.25 and "5,794 km/h" in str(kept.warnings)


def test_tntp_on_a_plane_is_imported_without_places(folder):
    nodes = "node x y ;\n1 30000 70000 ;\n2 30100 70000 ;\n"
    case = transport.import_map(
        folder(x_net_tntp=network("1 2 40 1 2 0 4 0 0 1"), x_node_tntp=nodes)
    )
    assert "lon" not in case.cities and "--crs" in str(case.notes)


def test_tntp_links_that_cannot_be_driven_are_reported(folder):
    rows = "1 2 900 1 2 0.15 4", "2 1 900 1 inf 0.15 4", "2 3 0 1 2 0.15 4", "3 2 0 1 2 0 0"
    case = transport.import_map(folder(x_net_tntp=network(*rows)))
    assert case.links["from"].tolist() == ["1", "3"] and case.links["delay_power"].min() == 0
    assert "1 with an infinite or negative time; 1 with a capacity of 0" in str(case.warnings)


@pytest.mark.parametrize(
    "names",
    [
        ("Town_Net.tntp", "Town_Nodes.tntp", "Town_Trips.tntp"),
        ("Coast_network_2016_01.tntp", "Coast_nodes_2016_01.tntp", "Coast_trips_2016_01.tntp"),
        ("net.tntp", "node.tntp", "trips.tntp"),
        ("City_sdb_net.txt", "City_node.txt", "City_trips_am.txt"),
    ],
)
def test_tntp_companions_under_their_published_names(tmp_path, names):
    net, nodes = network("1 2 900 6.3 8 0.15 4 0 0 1"), "Node X Y\n1 10 50\n2 10 50.09\n"
    for name, text in zip(names, (net, nodes, "<NUMBER OF ZONES> 2\nOrigin 1\n2:7;"), strict=True):
        (tmp_path / name).write_bytes(
            text.replace("\n", "\r\n").encode("utf-16" if "2016" in name else "ascii")
        )
    case = transport.import_map(tmp_path)
    assert case.cities["lat"].tolist() == [50, 50.09] and case.to_dict()["trips"] == 7


def test_a_toll_is_written_once(folder):
    row = "1 2 900 2 3 0.15 4 0 150 1"
    in_money = transport.import_map(folder(x_net_tntp=network(row))).links
    assert in_money.at[0, "toll"] == 1.5 and "extra_minutes" not in in_money
    factors = "<TOLL FACTOR> 0.02\n<DISTANCE FACTOR> 0.04"
    for case in (
        transport.import_map(folder(x_net_tntp=network(row, metadata=factors))),
        transport.import_map(
            folder(x_net_tntp=network(row)), minutes_per_cent=0.02, minutes_per_mile=0.04
        ),
    ):
        assert case.links.at[0, "extra_minutes"] == pytest.approx(3.08) and "toll" not in case.links


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("city.ver", "Visum.*shapefiles"),
        ("roads.kml", "KML.*GeoPackage"),
        ("city.net.xml", "SUMO"),
        ("network.xml", "MATSim"),
        ("am.omx", "--trips"),
    ],
)
def test_other_formats_are_refused_by_name(tmp_path, name, words):
    (tmp_path / name).write_text("<network>")
    with pytest.raises(InputError, match=words):
        transport.import_map(tmp_path / name)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["trips.csv", "trips.omx"])
def test_a_cases_trips_may_be_a_square_matrix(folder, name):
    case = folder(links_csv="from,to,km,minutes\n1,2,11,10\n1,3,6,6\n3,2,6,6\n")
    square = pd.DataFrame([[0, 2000, 0], [300, 0, 0], [0, 0, 0]], [1, 2, 3], [1, 2, 3])
    write_matrix(square, case / name)
    assert transport.assign(case).total_minutes == pytest.approx(23_000)
