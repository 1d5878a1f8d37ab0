"""GMNS as the specification, DTALite, Path4GMNS, osm2gmns and GMNS Plus write it."""

import pytest

from infrajax import InputError, transport

pytestmark = pytest.mark.filterwarnings("ignore::infrajax.errors.DataWarning")

CONFIG = "long_length,speed,crs\nkm,kph,4326\n"
TWO_NODES = "node_id,x_coord,y_coord,zone_id\n1,30,0,1\n2,30.09,0,2\n"
FOUR_NODES = (
    "node_id,zone_id,x_coord,y_coord\n1,1,30,-2\n2,2,30.1,-2\n3,,30.05,-1.97\n4,,30.05,-2\n"
)
HEAD = "link_id,from_node_id,to_node_id,directed,length,free_speed,capacity,lanes"


@pytest.fixture
def gmns(folder):
    def read(links, more="", nodes=TWO_NODES, trips=1500, options=None, **files):
        usual = {"config_csv": CONFIG, "demand_csv": f"o_zone_id,d_zone_id,volume\n1,2,{trips}\n"}
        links = links if links.startswith("link_id") else f"{HEAD}{more}\n{links}\n"
        files = {name: text for name, text in (usual | files).items() if text}
        return transport.import_map(
            folder(link_csv=links, node_csv=nodes, **files), **options or {}
        )

    return read


def two_routes(uses="auto"):
    """From 1 to 2 through 4 in 12 minutes, or through 4 and 3 in 17."""
    rows = ("a,1,4,1,6", "auto"), ("b,4,2,1,6", uses), ("c,4,3,1,4", ""), ("d,3,2,1,7", "all")
    return "\n".join(f'{row},60,2400,1,"{own}"' for row, own in rows)


@pytest.mark.parametrize("marked", ["centroid", ""])
@pytest.mark.slow
def test_no_route_cuts_through_a_centroid(gmns, assigned, marked):
    nodes = "node_id,x_coord,y_coord,zone_id,node_type\n11,30.001,0,1,\n12,30.089,0,0,\n"
    nodes += f"1,30,0,1,{marked}\n2,30.09,0,2,{marked}\n3,30.045,0.001,3,{marked}\n"
    connectors = ("1,11,0,0.1", "12,2,0,0.1", "11,3,0,5", "3,12,0,5")
    links = "".join(f"{n},{row},60,0,0\n" for n, row in enumerate(connectors))
    case = gmns(f"{links}9,11,12,false,10,60,1000,1", nodes=nodes)
    assert case.cities.query("through == 0")["id"].tolist() == ["1", "2", "3"]
    assert assigned(case) == pytest.approx(1500 * (0.2 + 10 * (1 + 0.15 * 1.5**4)))


def test_zones_that_trips_must_pass_are_junctions(gmns):
    nodes = f"{TWO_NODES}3,30.045,0,3\n4,30.02,0,\n"
    case = gmns("1,1,4,0,2,60,900,1\n2,4,3,0,3,60,900,1\n3,3,2,0,5,60,900,1", nodes=nodes)
    assert (case.cities["through"] == 1).all() and "taken for junctions" in str(case.warnings)


@pytest.mark.slow
def test_a_zone_of_many_nodes_spreads_its_trips(gmns, assigned):
    nodes = "node_id,zone_id,x_coord,y_coord\n11,1,30,-2\n12,1,30.05,-1.97\n21,2,30.1,-2\n"
    case = gmns("a,11,21,1,12,60,1000,1\nb,12,21,1,12,60,1000,1", nodes=nodes, trips=2000)
    assert assigned(case) == pytest.approx(27_600)


@pytest.mark.parametrize("closed", ["0,0,bikeway", "1000,0,", "0,2,", "1000,1,construction"])
@pytest.mark.slow
def test_a_link_with_no_lanes_or_capacity_is_closed(gmns, assigned, closed):
    case = gmns(f"1,1,2,true,10,60,1000,1,arterial\n2,1,2,true,10,60,{closed}", ",facility_type")
    assert assigned(case) / 1500 == pytest.approx(17.59, abs=0.01)


@pytest.mark.parametrize(
    ("uses", "kept"),
    [("truck", 3), ("walk;bike", 3), ("hov2,bus", 3), ("closed", 3), ("Auto;truck", 4), ("hw", 4)],
)
def test_only_links_for_cars_are_kept(gmns, uses, kept):
    groups = 'use_group,uses\nhw,"light, truck"\nlight,sov\n'
    case = gmns(two_routes(uses), ",allowed_uses", FOUR_NODES, use_group_csv=groups)
    assert len(case.links) == kept and not case.warnings


@pytest.mark.slow
def test_a_ban_on_a_turn_is_counted_or_honoured(gmns, assigned):
    turns = "mvmt_id,node_id,ib_link_id,ob_link_id,penalty\n1,4,a,c,\n2,3,c,d,{}\n"
    given = two_routes(), ",allowed_uses", FOUR_NODES, 100
    assert "(1 banned turn)" in str(gmns(*given, movement_csv=turns.format("")).warnings)
    for penalty, minutes in (("", 1700), (30, 1750)):
        case = gmns(*given, {"turn_bans": True}, movement_csv=turns.format(penalty))
        assert assigned(case) == pytest.approx(minutes) and not case.warnings


@pytest.mark.parametrize(
    "names", ["VDF_alpha1,VDF_beta1", "vdf_alpha,vdf_beta", "BPR_alpha,BPR_beta", "alpha,beta"]
)
@pytest.mark.slow
def test_delay_curves_under_each_spelling(gmns, assigned, names):
    case = gmns("1,1,2,true,10,60,1000,1,0.8,6", f",{names}")
    assert assigned(case) / 1500 == pytest.approx(101.125) and not case.warnings


def test_a_periods_own_time_and_capacity_win(gmns):
    given = (
        "1,1,2,1,10,60,1000,2,8,1500,12,4000,0.5",
        ",VDF_fftt1,VDF_cap1,VDF_fftt2,VDF_cap2,VDF_mu2",
    )
    first, second = gmns(*given), gmns(*given, options={"period": "2"})
    assert first.links.loc[0, ["minutes", "capacity"]].tolist() == [8, 1500]
    assert second.links.loc[0, ["minutes", "capacity"]].tolist() == [12, 4000]
    assert "--period chooses another: 2" in str(first.notes) and "vdf_mu" in str(second.warnings)
    with pytest.raises(InputError, match="Unknown period 'pm'"):
        gmns(*given, options={"period": "PM"})


@pytest.mark.parametrize(
    ("more", "row", "capacity"),
    [(",osm_way_id", "5400,3,7", 5400), (",osm_way_id,from_biway", "1800,3,7,0", 5400)],
)
def test_osm2gmns_capacities_in_both_its_versions(gmns, more, row, capacity):
    case = gmns(f"1,1,2,1,10010,60,{row}", more, config_csv="")
    assert case.links.loc[0, ["km", "speed", "capacity"]].tolist() == [10.01, 60, capacity]
    assert "openstreetmap.org/copyright" in case.credit


def test_whose_capacity_it_is_follows_the_evidence_or_the_option(gmns):
    totals = "1,1,2,1,10,60,1800,1\n2,2,1,1,10,60,5400,3"
    assert gmns(totals).links["capacity"].tolist() == [1800, 5400]
    by_lane = gmns(totals, options={"capacity_per": "lane"})
    assert by_lane.links["capacity"].tolist() == [1800, 16200]
    assert "--capacity-per" in str(by_lane.warnings)


def test_miles_go_with_mph_and_an_hour_is_no_day(gmns, tmp_path):
    given = {"config_csv": "long_length,crs\nmile,4326\n"}
    case = gmns("1,1,2,true,6.3,60,1000,1", options={"out": tmp_path / "case"}, **given)
    assert 60 * case.links.at[0, "km"] / case.links.at[0, "speed"] == pytest.approx(6.3)
    assert "\nperiods_per_year = 3650\n" in (tmp_path / "case" / "case.toml").read_text()
    assert "periods_per_year" in str(case.notes)
    daily = gmns("1,1,2,true,6.3,60,1000,1", options={"period_hours": 24}, **given)
    assert not daily.settings and daily.links.at[0, "capacity"] == 10_000


def test_dtalites_period_modes_and_tolls(gmns):
    case = gmns(
        "1,1,2,1,10,60,1000,2,0.9,2",
        ",vdf_plf,vdf_toll",
        settings_csv="demand_period_starting_hours,demand_period_ending_hours\n6,10\n",
        mode_type_csv="mode_type,vot,pce,demand_file\nsov,20,1,demand.csv\ntrk,40,2.5,trk.csv\n",
        trk_csv="o_zone_id,d_zone_id,volume\n2,1,30\n1,2,\n",
    )
    assert case.links.loc[0, ["capacity", "extra_minutes"]].tolist() == [7200, 6]
    assert "toll" not in case.links and case.settings["periods_per_year"][0] == 912
    assert case.trips.to_numpy().tolist() == [
        ["1", "2", 1500, "sov", 1],
        ["2", "1", 30, "trk", 2.5],
    ]


SECTIONS = """\
[agent_type],agent_type,name,PCE
,p,passenger,1
,w,walk,1
[demand_period],demand_period_id,demand_period,time_period
,1,AM,0700_0800
,2,PM,1600_1800
[demand_file_list],file_name,demand_period,agent_type,scale_factor
,demand.csv,AM,p,
,late.csv,PM,p,2
,demand.csv,PM,w,1
"""
YAML = """\
agents:
  - {type: a, name: auto}
  - {type: w, name: walk}
demand_periods:
  - {period: AM, time_period: 0700-0800}
  - {period: PM, time_period: 1600-1800}
demand_files:
  - {file_name: demand.csv, period: AM, agent_type: a}
  - {file_name: late.csv, period: PM, agent_type: a, scale_factor: 2}
  - {file_name: demand.csv, period: PM, agent_type: w}
"""


@pytest.mark.parametrize(
    ("settings", "capacity"), [({"settings_csv": SECTIONS}, 2000), ({"settings_yml": YAML}, 1000)]
)
def test_listed_demand_files_of_one_period(gmns, settings, capacity):
    files = settings | {"late_csv": "zone,1,2\n1,0,\n2,40,0\n"}
    assert gmns("1,1,2,0,10,60,1000,1", **files).trips.to_numpy().tolist() == [["1", "2", 1500]]
    late = gmns("1,1,2,0,10,60,1000,1", options={"period": "pm"}, **files)
    assert late.trips.to_numpy().tolist() == [["2", "1", 80]] and "by walk: 1,500" in str(
        late.notes
    )
    assert late.links.at[0, "capacity"] == capacity


@pytest.mark.parametrize(
    "places", [("0,0", "1,0"), ("0.974,1.851", "1.081,1.89"), ("5e4,1", "6e4,1"), (",", ",")]
)
@pytest.mark.slow
def test_schematic_coordinates_never_override_lengths(gmns, assigned, places):
    nodes = "node_id,x_coord,y_coord,zone_id\n1,{},1\n2,{},2\n".format(*places)
    case = gmns("1,1,2,1,100,6,1e9,1", nodes=nodes, trips=1, config_csv="long_length\nm\n")
    assert "lon" not in case.cities and assigned(case) == pytest.approx(1)


def test_dir_flag_gives_direction_only_where_directed_does_not(gmns):
    head = "link_id,from_node_id,to_node_id,dir_flag,length"
    for flag, way in ((1, 1), (0, 0), (-1, -1)):
        assert gmns(f"{head}\n1,1,2,{flag},10").links.get("oneway", [0])[0] == way
    assert gmns(f"{head},directed\n1,1,2,-1,10,").links.at[0, "oneway"] == 1
    assert gmns(f"{head}\n1,1,2,1,10\n2,2,1,-1,10").links["oneway"].tolist() == [1, 1]


def test_what_is_not_read_is_named(gmns):
    files = {"link_tod_csv": "link_id\n1\n", "demand_hov_csv": "o,d,volume\n1,2,3\n"}
    case = gmns("1,1,2,1,10,60,1000,1,conical,1,0", ",vdf_type,truck_restriction,penalty", **files)
    told = str(case.warnings)
    assert all(name in told for name in ("vdf_type", "truck_restriction", "link_tod", "demand_hov"))
    assert "penalty" not in told


def test_files_as_a_european_spreadsheet_saves_them(tmp_path):
    files = {
        "LINK.CSV": f"{HEAD.upper().replace(',', ';')};Name\n1;1;2;TRUE;10,5;60;1000;2;Straße\n",
        "Node.csv": "Node_ID;X_Coord;Y_Coord;Zone_ID\n1;30,0;0;7\n2;30,09;0;8\n",
        "Demand.csv": "O_Zone_ID;D_Zone_ID;Volume\n7;8;12,5\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_bytes(text.replace("\n", "\r\n").encode("cp1252"))
    case = transport.import_map(tmp_path)
    assert case.links.loc[0, ["km", "capacity", "Name"]].tolist() == [10.5, 2000, "Straße"]
    assert case.trips.to_numpy().tolist() == [["1", "2", 12.5]]


def test_trips_of_an_unknown_zone_are_refused(gmns):
    with pytest.raises(InputError, match="5 trips from or to 9, and no such zone"):
        gmns("1,1,2,1,10,60,1000,1", demand_csv="o_zone_id,d_zone_id,volume\n1,9,5\n1,8,0\n")
