"""Three published networks give the same flows in every dialect that they are rewritten in."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

from infrajax import transport
from infrajax.data import write_matrix

pytestmark = pytest.mark.filterwarnings("ignore::infrajax.errors.DataWarning")

MILE, GAP = 1.609344, 1e-6
ENDS = ("from", "to"), ("to", "from")
NETWORKS = {
    "SiouxFalls": {},
    "Anaheim": {},
    "ChicagoSketch": {"crs": "EPSG:26771", "minutes_per_mile": 0.04, "minutes_per_cent": 0.02},
}


def specification(links):
    """Centroids are marked, capacities are a lane's, and times come from speeds where they can."""
    speeds = {"free_speed": (60 * links["km"] / links["minutes"]).where(links["minutes"] > 0, 1e15)}
    curve = {"alpha": links["delay_scale"], "beta": links["delay_power"]}
    return {"directed": "true", "length": links["km"], "capacity": links["lane"]} | speeds | curve


def path4gmns(links):
    own = {"dir_flag": 1, "length": links["km"] / MILE, "link_type": 1, "free_speed": 60}
    columns = {"fftt": "minutes", "cap": "capacity", "alpha": "delay_scale", "beta": "delay_power"}
    return own | {"capacity": 1999} | {f"VDF_{k}1": links[name] for k, name in columns.items()}


def gmns_plus(links):
    own = {"dir_flag": 1, "length": 1000 * links["km"], "vdf_length_mi": links["km"] / MILE}
    own |= {"capacity": links["lane"], "free_speed": 90, "vdf_free_speed_mph": 55.9, "vdf_plf": 1}
    columns = {"fftt": "minutes", "alpha": "delay_scale", "beta": "delay_power"}
    return own | {f"vdf_{k}": links[name] for k, name in columns.items()}


def dtalite(links):
    """With a period of two hours."""
    return gmns_plus(links) | {
        "capacity": links["lane"] / 1.6,
        "vdf_plf": 0.8,
        "allowed_use": "all",
    }


def osm2gmns(links):
    own = {"osm_way_id": links.index, "length": 1000 * links["km"], "allowed_uses": "auto"}
    return specification(links) | own | {"capacity": links["capacity"]}


def as_gmns(case, links, dialect, folder):
    nodes = case.cities[["id", "lon", "lat"]].set_axis(["node_id", "x_coord", "y_coord"], axis=1)
    is_zone = nodes["node_id"].isin([*case.trips["from"], *case.trips["to"]])
    nodes["zone_id"] = nodes["node_id"].where(is_zone)
    trips = case.trips.set_axis(["o_zone_id", "d_zone_id", "volume"], axis=1)
    if dialect in (specification, osm2gmns):  # with zones that are not numbered as their nodes
        nodes["zone_id"] = "z" + nodes["zone_id"]
        trips[["o_zone_id", "d_zone_id"]] = "z" + trips[["o_zone_id", "d_zone_id"]]
        nodes["node_type"] = np.where(case.cities.get("through", 1) == 0, "centroid", "")
    if dialect is specification:
        (folder / "config.csv").write_text("long_length,speed,crs\nkm,kph,4326\n")
    if dialect is dtalite:
        hours = "demand_period_starting_hours,demand_period_ending_hours,first_through_node_id"
        (folder / "settings.csv").write_text(f"{hours}\n7,9,-1\n")
    ends = {"link_id": links.index, "from_node_id": links["from"], "to_node_id": links["to"]}
    table = pd.DataFrame(ends | {"lanes": links["lanes"]} | dialect(links))
    for name, frame in {"node": nodes, "link": table, "demand": trips}.items():
        frame.to_csv(folder / f"{name}.csv", index=False)
    return {"source": folder}


def as_layer(case, links, folder):
    """An AequilibraE project's layers in a GeoPackage, and its matrix as OMX."""
    at = case.cities.set_index("id")[["lon", "lat"]]
    columns = {"a_node": links["from"].astype(int), "b_node": links["to"].astype(int)}
    columns |= {"direction": 1, "length_km": links["km"], "free_flow_time": links["minutes"]}
    columns |= {
        "capacity_ab": links["capacity"],
        "b": links["delay_scale"],
        "power": links["delay_power"],
    }
    lines = shapely.linestrings(np.stack([at.loc[links[end]] for end in ("from", "to")], 1))
    nodes = {
        "node_id": at.index.astype(int),
        "is_centroid": 1 * (case.cities.get("through", 1) == 0),
    }
    for name, table, shapes in (("links", columns, lines), ("nodes", nodes, shapely.points(at))):
        frame = geopandas.GeoDataFrame(table, geometry=shapes, crs=4326)
        frame.to_file(folder / "model.gpkg", layer=name)
    zones = pd.unique(case.trips[["from", "to"]].to_numpy().ravel())
    square = case.trips.pivot(index="from", columns="to", values="trips")
    write_matrix(square.reindex(index=zones, columns=zones).fillna(0), folder / "demand.omx")
    return {"source": folder / "model.gpkg", "trips": folder / "demand.omx"}


def volumes(case):
    tables = {"cities": case.cities, "links": case.links, "trips": case.trips}
    found = transport.assign(**tables, parameters={"relative_gap": GAP}).link_traffic
    return found.astype({"from": int, "to": int}).set_index(["from", "to"])["volume"].sort_index()


def rewritten(case, options, folder):
    """The case as imported from each dialect, by the dialect's name."""
    links = case.links.assign(lanes=np.ceil(case.links["capacity"] / 2000))
    links["lane"] = links["capacity"] / links["lanes"]
    options = {key: value for key, value in options.items() if key != "crs"}
    for dialect in (specification, path4gmns, gmns_plus, dtalite, osm2gmns, None):
        (own := folder / getattr(dialect, "__name__", "layer")).mkdir()
        source = as_gmns(case, links, dialect, own) if dialect else as_layer(case, links, own)
        yield own.name, transport.import_map(**source, **options)


def problem(case):
    """All that the flows depend on."""
    links = case.links.set_index(["from", "to", "oneway"]).sort_index()
    links["minutes"] = links["minutes"] if "minutes" in links else 60 * links["km"] / links["speed"]
    roads = links.filter(["minutes", "extra_minutes", "capacity", "delay_scale", "delay_power"])
    # No route would pass a zone that has only one neighbour.
    neighbours = pd.concat([case.links.groupby(a)[b].nunique() for a, b in ENDS], axis=1).max(
        axis=1
    )
    closed = case.cities["id"][case.cities.get("through", case.cities["id"]).eq(0)]
    trips = case.trips.set_index(["from", "to"])["trips"].sort_index()
    return roads, {id for id in closed if neighbours[id] > 1}, trips


@pytest.mark.slow
@pytest.mark.parametrize("name", NETWORKS)
def test_the_same_problem_and_flows_in_each_dialect(reference_data, tmp_path, name):
    folder = reference_data / "traffic_networks"
    case = transport.import_map(folder / f"{name}_net.tntp", **NETWORKS[name])
    roads, closed, trips = problem(case)
    flows = pd.read_csv(folder / f"{name}_flow.tntp", sep=r"\s+", index_col=[0, 1])["Volume"]
    for dialect, other in rewritten(case, NETWORKS[name], tmp_path):
        found = problem(other)
        pd.testing.assert_frame_equal(found[0], roads, rtol=1e-8, atol=1e-9, obj=dialect)
        pd.testing.assert_series_equal(found[2], trips, check_index_type=False, rtol=1e-12)
        assert found[1] == closed, dialect
        if name != "ChicagoSketch":  # which takes too long to assign six times
            error = volumes(other).to_numpy() - flows.sort_index().to_numpy()
            assert np.abs(error).sum() < 2e-3 * flows.sum(), dialect
