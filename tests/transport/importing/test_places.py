"""Projects by place: upgrades along a route, and drawn lines."""

import geopandas
import pandas as pd
import pytest
import shapely

from infrajax import InputError, transport

pytestmark = pytest.mark.slow

CHEAPEST = {"route_elasticity": float("inf"), "gdp": 1e5}


@pytest.fixture
def appraise(geojson, roads, towns):
    case = transport.import_map(geojson(roads), cities=towns)

    def run(projects, links=case.links, cities=case.cities):
        return transport.appraise(
            cities=cities, links=links, projects=projects, parameters=CHEAPEST
        )

    run.links, run.cities = case.links, case.cities
    return run


def upgrade(start="Alba", end="Cora", **columns):
    row = {"project": "P", "action": "upgrade", "from": start, "to": end, "type": "expressway"}
    return pd.DataFrame([row | columns])


def by_hand(links):
    own = links[["from", "to", "km"]].assign(project="by hand")
    removed = own.assign(action="remove", type="regular")
    return pd.concat([removed, own.assign(action="add", type="expressway")])


@pytest.mark.parametrize("via", [None, "dune"])
def test_an_upgrade_is_its_route_replaced(appraise, via):
    route = appraise.links[(appraise.links["geometry"] == "") == bool(via)]
    result = appraise(pd.concat([upgrade(via=via, cost_per_km=7), by_hand(route)]))
    found = result.projects
    assert found.at["P", "log_welfare"] == pytest.approx(found.at["by hand", "log_welfare"], 1e-12)
    assert found.at["P", "km"] == pytest.approx(route["km"].sum())
    assert found.at["P", "cost"] == pytest.approx(7 * route["km"].sum())
    assert f"is {route['km'].sum():.1f} km, through {'Dune' if via else 'Brío'}" in str(
        result.notes
    )


def test_an_upgrade_leaves_parallel_roads_and_takes_both_carriageways(appraise):
    alone = appraise(upgrade()).projects.loc["P"]
    first = appraise.links.iloc[:1]
    longer = [first.assign(km=500), first.assign(km=400, type="expressway")]
    beside = appraise(upgrade(), pd.concat([appraise.links, *longer])).projects.loc["P"]
    back = appraise.links.rename(columns={"from": "to", "to": "from"})
    dual = appraise(upgrade(), pd.concat([appraise.links, back]).assign(oneway=1)).projects.loc["P"]
    for other in (beside, dual):
        assert other[["log_welfare", "km"]].tolist() == pytest.approx([alone.log_welfare, alone.km])


def test_what_is_already_upgraded_costs_nothing(appraise):
    links = appraise.links.assign(type=["expressway"] + ["regular"] * 3)
    found = appraise(upgrade(cost_per_km=1), links).projects.loc["P"]
    assert found["cost"] == pytest.approx(links["km"][1])


@pytest.mark.parametrize("kind", ["geojson", "gpkg", "wkt"])
def test_a_drawn_line_joins_the_road_where_it_ends(appraise, geojson, tmp_path, kind):
    line = [[31, 0], [30.8, 0.3], [30.5, 0.5]]  # from Brío to halfway between Alba and Dune
    source = geojson([(line, {"name": "New", "cost_per_km": 2})], "new.geojson")
    if kind == "gpkg":
        geopandas.read_file(source).to_crs(32636).to_file(source := tmp_path / "new.gpkg")
    if kind == "wkt":
        row = {"project": "New", "action": "add", "geometry": shapely.LineString(line).wkt}
        source = pd.DataFrame([row | {"cost_per_km": 2}])
    result = appraise(source)
    found, whole = result.projects.loc["New"], appraise.links.iloc[2]
    assert len(result.links) == 5 and result.links["km"].sum() == pytest.approx(
        appraise.links["km"].sum()
    )
    assert found["cost"] == pytest.approx(2 * found["km"])

    junction = pd.DataFrame([{"id": "J", "lon": 30.5, "lat": 0.5, "population": 0}])
    halves = pd.DataFrame({"from": ["Alba", "Dune"], "to": "J", "km": whole["km"] / 2})
    road = pd.DataFrame([{"project": "New", "action": "add", "from": "Brío", "to": "J"}])
    links = pd.concat([appraise.links.drop(2), halves])
    expected = appraise(road.assign(km=found["km"]), links, pd.concat([appraise.cities, junction]))
    assert found["log_welfare"] == pytest.approx(expected.params["New"], rel=1e-4)
    assert found["log_welfare"] > 0


def test_a_road_that_a_drawn_line_cuts_can_still_be_removed(appraise):
    line = {"project": "New", "action": "add", "geometry": "LINESTRING (31 0, 30.5 0.5)"}
    closed = pd.DataFrame([{"project": "Closed", "action": "remove", "from": "Alba", "to": "Dune"}])
    both = appraise(pd.concat([closed, pd.DataFrame([line])]))
    assert both.params["Closed"] == pytest.approx(appraise(closed).params["Closed"], rel=1e-9)


def test_two_spellings_of_a_name_are_one_place(appraise):
    result = appraise(pd.concat([upgrade("Brío"), upgrade("BRÍO", project="Q")]))
    assert result.params["P"] == result.params["Q"] and not result.warnings


@pytest.mark.parametrize("kind", ["csv.zip", "geojson"])
def test_a_file_that_names_its_ends_is_a_table_whatever_its_format(appraise, tmp_path, kind):
    rows, path = upgrade().rename(columns={"from": "start"}), tmp_path / f"projects.{kind}"
    if kind == "geojson":
        path.write_text(geopandas.GeoDataFrame(rows, geometry=[None]).to_json())
    else:
        rows.to_csv(path, index=False)
    case = {"cities": appraise.cities, "links": appraise.links, "parameters": CHEAPEST}
    result = transport.appraise(**case, projects=path, columns={"projects": {"from": "start"}})
    assert result.params["P"] == appraise(upgrade()).params["P"]


def test_bad_places_are_named(appraise):
    with pytest.raises(InputError, match="'Corra', not found .* Did you mean 'Cora'"):
        appraise(upgrade(end="Corra"))
    with pytest.raises(InputError, match="'via' holds 'Doon'"):
        appraise(upgrade(via="Brío; Doon"))
    twins = appraise.cities.assign(name=["A", "Twin", "Twin", "D"])
    with pytest.raises(InputError, match="2 places are called 'twin'. Give one's id: Brío"):
        appraise(upgrade(end="twin"), cities=twins)
    with pytest.raises(InputError, match="no route leads from Alba to Cora"):
        appraise(upgrade(), appraise.links.iloc[[0, 2]])
    with pytest.raises(InputError, match="changes nothing"):
        appraise(upgrade(type=None))
    far = {"project": "P", "action": "add", "geometry": "LINESTRING (31 0, 40 9)"}
    with pytest.raises(InputError, match="km from the nearest road"):
        appraise(pd.DataFrame([far]))
