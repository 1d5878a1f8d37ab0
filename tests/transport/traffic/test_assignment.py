"""Cars alone: Wardrop's equilibrium, all routes, tolls, derivatives and counts."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from infrajax import InputError, transport
from infrajax.errors import DataWarning, RouteDivergenceError
from infrajax.transport.model.traffic.routes.store import Sizes
from infrajax.transport.model.traffic.routes.updating import store_sizes

EXACT, SOFT = {"relative_gap": 1e-12}, {"trip_sharpness": 0.3}


def arcs_of(result, column):
    links = result.link_traffic
    return csr_array(
        (links[column], (links["from"] - 1, links["to"] - 1)), shape=(20, 20)
    ).toarray()


def matrix(trips):
    return trips.pivot(index="from", columns="to", values="trips").fillna(0).to_numpy()


@pytest.mark.parametrize("parameters", [EXACT, SOFT])
def test_flow_is_conserved_and_times_follow_the_volumes(town, parameters):
    result = transport.assign(**town, parameters=parameters)
    volume, trips, links = arcs_of(result, "volume"), matrix(town["trips"]), result.link_traffic
    np.testing.assert_allclose(
        volume.sum(1) - volume.sum(0), trips.sum(1) - trips.sum(0), atol=1e-4
    )
    delay = 1 + 0.15 * (links["volume"] / links["capacity"]) ** 4
    np.testing.assert_allclose(links["minutes"], links["km"] * delay)  # at 60 km/h
    assert delay.max() > 1.5


def test_nobody_can_gain_by_changing_route(town):
    result = transport.assign(**town, parameters=EXACT)
    least = dijkstra(arcs_of(result, "minutes"))
    np.testing.assert_allclose(result.zone_minutes, least, atol=1e-9)
    assert result.total_minutes == pytest.approx(np.sum(least * matrix(town["trips"])), rel=1e-11)


def test_all_routes_match_the_inverse_matrix(town):
    result = transport.assign(**town, parameters={"trip_sharpness": 0.3})
    minutes = arcs_of(result, "minutes")
    weights = np.where(minutes > 0, np.exp(-0.3 * minutes), 0)
    sums = sum(np.linalg.matrix_power(weights, n) for n in range(40))  # an inverse would underflow
    loads = weights * (sums.T @ (matrix(town["trips"]) / sums) @ sums.T)
    np.testing.assert_allclose(arcs_of(result, "volume"), loads, atol=1e-4)
    np.testing.assert_allclose(
        result.zone_minutes, -np.log(sums) / 0.3 * (1 - np.eye(20)), atol=1e-8
    )


@pytest.mark.slow
@pytest.mark.parametrize("parameters", [EXACT, SOFT])
def test_the_value_of_capacity_equals_finite_differences(town, parameters):
    def minutes(row, step):
        links = town["links"].copy()
        links.loc[row, "capacity"] += step
        result = transport.assign(**town | {"links": links}, parameters=parameters)
        return np.sum(result.zone_minutes.to_numpy() * matrix(town["trips"]))

    found = transport.assign(**town, parameters=parameters, capacity_values=True).link_traffic
    values = found["capacity_minutes"].groupby(found.index // 2).sum()
    for row in [*values.nlargest(3).index, values.idxmin()]:
        expected = (minutes(row, -0.1) - minutes(row, 0.1)) / 0.2
        assert values[row] == pytest.approx(expected, rel=1e-5, abs=1e-7 * values.max())


def test_every_published_delay_curve(town):
    links = town["links"].copy()
    curves = np.array([(0.15, 4), (0.8, 0.5), (0.3, 0), (0, 4), (0, 0)])[np.arange(len(links)) % 5]
    links[["delay_scale", "delay_power"]] = curves
    links.loc[links["delay_scale"] == 0, "capacity"] = 1  # a placeholder, and no overload
    result = transport.assign(**town | {"links": links})
    found, (scale, power) = result.link_traffic, curves.repeat(2, axis=0).T
    delay = 1 + scale * (found["volume"] / found["capacity"]) ** power
    np.testing.assert_allclose(found["minutes"], found["km"] * delay)
    least = np.sum(dijkstra(arcs_of(result, "minutes")) * matrix(town["trips"]))
    assert result.total_minutes == pytest.approx(least, rel=1e-8) and not result.warnings
    with pytest.raises(InputError, match="delay_power.*0 or more"):
        transport.assign(**town | {"links": links.assign(delay_power=-2)})


def test_trips_by_vehicle_count_as_their_pce(town):
    def volumes(*parts):
        return transport.assign(**town | {"trips": pd.concat(parts)}).link_traffic["volume"]

    trips = town["trips"]
    half, quarter = (trips.assign(trips=trips["trips"] / n) for n in (2, 4))
    expected, cars = volumes(trips), half.assign(vehicle="car")
    np.testing.assert_allclose(volumes(cars, quarter.assign(vehicle="Truck")), expected)
    np.testing.assert_allclose(volumes(cars, quarter.assign(vehicle="bus", pce=2)), expected)
    with pytest.warns(DataWarning, match="'bus' have no known size, and count as cars"):
        np.testing.assert_allclose(volumes(cars, half.assign(vehicle="bus")), expected)
    with pytest.warns(DataWarning, match="'pce' is ignored"):
        np.testing.assert_allclose(volumes(trips.assign(pce="heavy")), expected)
    with pytest.raises(InputError, match="the pce is negative"):
        volumes(trips.assign(pce=-1))


@pytest.mark.slow
def test_a_full_store_is_enlarged_or_refused(town, monkeypatch):
    def cramped(routers):
        size = 8 * routers[0].store_scale ** 8
        return store_sizes(routers)._replace(switches=size, switch_width=size)

    expected = transport.assign(**town, parameters=EXACT).link_traffic["volume"]
    monkeypatch.setattr("infrajax.transport.model.traffic.wardrop.store_sizes", cramped)
    # One more link gives new shapes, so that no program with the usual store is reused.
    links = pd.concat([town["links"], town["links"].head(1).assign(km=1e4)])
    result = transport.assign(**town | {"links": links}, parameters=EXACT)
    assert "The store of routes was full" in " ".join(result.notes)
    np.testing.assert_allclose(result.link_traffic["volume"][:-2], expected, atol=1e-3)
    monkeypatch.setattr(Sizes, "bytes_needed", 5e14)
    with pytest.raises(InputError, match="store of routes is full.*GB.*Merge some zones"):
        transport.assign(**town | {"links": links}, parameters=EXACT)


def braess(shortcut=True):
    """Braess's (1968) network. A time of a + b·volume is a·(1 + (b/a)·volume)."""
    rows = [("A", "B", 1e-6, 10), ("B", "D", 50, 1), ("A", "C", 50, 1), ("C", "D", 1e-6, 10)]
    links = pd.DataFrame([*rows, ("B", "C", 10, 1)], columns=["from", "to", "minutes", "slope"])
    links = links.assign(oneway=1, capacity=10.0, delay_power=1, km=100.0)
    links["delay_scale"] = 10 * links.pop("slope") / links["minutes"]
    return {
        "links": links[: 4 + shortcut],
        "trips": pd.DataFrame([{"from": "A", "to": "D", "trips": 6}]),
    }


@pytest.mark.slow
def test_braess_road_has_a_negative_gain():
    cities = pd.DataFrame({"id": [*"ABCD"], "lon": [0, 0.5, 0.5, 1], "lat": [0, 0.4, -0.4, 0]})
    case, road = braess(False), braess()["links"].tail(1).assign(project="BC", action="add")
    money = {"value_of_time": 60, "periods_per_year": 1, "route_elasticity": np.inf, "gdp": 1}
    result = transport.appraise(
        **case,
        cities=cities.assign(population=[1, 0, 0, 1]),
        projects=road,
        parameters=money | EXACT,
    )
    assert result.projects.at["BC", "passenger_gain"] == pytest.approx(6 * (83 - 92), rel=1e-5)


def test_marginal_cost_tolls_give_the_system_optimum():
    case = braess()
    links, routes = case["links"], np.array([[1, 1, 0, 0, 0], [0, 0, 1, 1, 0], [1, 0, 0, 1, 1]])

    def total(flows):
        volume = flows @ routes
        return volume @ (links["minutes"] * (1 + links["delay_scale"] * volume / 10))

    demand = {"type": "eq", "fun": lambda flows: flows.sum() - 6}
    best = minimize(total, [2, 2, 2], bounds=[(0, 6)] * 3, constraints=demand, tol=1e-12)
    selfish = transport.assign(**case, parameters=EXACT)
    assert selfish.total_minutes == pytest.approx(552, rel=1e-6) and best.fun < 499
    tolls = best.x @ routes * links["minutes"] * links["delay_scale"] / 10
    tolled = transport.assign(
        **case | {"links": links.assign(extra_minutes=tolls)}, parameters=EXACT
    )
    found = tolled.link_traffic
    np.testing.assert_allclose(found["volume"], best.x @ routes, atol=1e-4)
    np.testing.assert_allclose(found["toll_minutes"], tolls, atol=1e-4)
    assert found["volume"] @ found["driving_minutes"] == pytest.approx(best.fun, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["SiouxFalls", "Anaheim", pytest.param("ChicagoSketch", marks=pytest.mark.optimised)]
)
def test_the_best_known_flows(reference_data, cli_json, tmp_path, name):
    folder = reference_data / "traffic_networks"
    chicago = ["--crs", "EPSG:26771", "--minutes-per-mile", 0.04, "--minutes-per-cent", 0.02]
    words = folder / f"{name}_net.tntp", "--out", tmp_path / "case", *chicago * ("Chi" in name)
    cli_json("transport", "import", *words)
    words = tmp_path / "case", "--set", "relative_gap=1e-10", "--out", tmp_path / "out"
    printed = cli_json("transport", "assign", *words)
    best = pd.read_csv(folder / f"{name}_flow.tntp", sep=r"\s+").rename(columns=str.lower)
    both = pd.read_csv(tmp_path / "out" / "link_traffic.csv").merge(best, on=["from", "to"])
    assert printed["converged"] and printed["relative_gap"] <= 1e-10 and len(both) == len(best)
    assert printed["total_minutes"] == pytest.approx(best["volume"] @ best["cost"], rel=1e-7)
    assert (both["volume_x"] - both["volume_y"]).abs().sum() < 1e-5 * best["volume"].sum()


def test_bad_traffic_is_named_with_its_rows(town):
    def changed(table, row=2, **values):
        frame = town[table].reset_index(drop=True)
        for name, value in values.items():
            frame.loc[row, name] = value
        return town | {table: frame}

    with pytest.raises(InputError, match="links, row 2: 'capacity' is not positive"):
        transport.assign(**changed("links", capacity=0))
    with pytest.raises(InputError, match="row 2: the speed is 0, so the link has no usable time"):
        transport.assign(**changed("links", speed=0))
    with pytest.raises(InputError, match="no usable time or speed.*speed.track = 50"):
        transport.assign(**changed("links", type="track"), parameters={"road_cost.track": 0.1})
    with pytest.raises(InputError, match="row 2: 77 trips have an unknown place as 'to': '99'"):
        transport.assign(**changed("trips", to=99, trips=77))
    with pytest.raises(InputError, match=r"no route serves [\d,.]+ trips, such as City 1 .1. to"):
        transport.assign(**town | {"links": town["links"].query("`from` != 1")})
    with pytest.raises(InputError, match="no traffic to assign"):
        transport.assign(cities=town["cities"], links=town["links"])
    with pytest.raises(InputError, match="needs total income"):
        transport.assign(
            **town | {"cities": town["cities"].drop(columns="gdp")},
            parameters={"value_per_truck": 1},
        )
    with pytest.raises(RouteDivergenceError, match="trip_sharpness of 0.001"):
        transport.assign(**town, parameters={"trip_sharpness": 0.001})
    with pytest.warns(DataWarning, match="over 5 times the capacity.*for an hour"):
        transport.assign(**town | {"trips": town["trips"].assign(trips=1200)})


@pytest.mark.slow
def test_a_solve_that_stops_short_exits_3(town, cli, tmp_path, monkeypatch):
    monkeypatch.setattr("infrajax.transport.model.traffic.assignment.MOST_SWEEPS", 2)
    monkeypatch.setenv("INFRAJAX_CACHE", str(tmp_path / "cache"))
    (tmp_path / "trips.csv").write_text("from,to,trips\nA,D,12\n")
    (tmp_path / "links.csv").write_text("from,to,minutes,capacity\nA,D,9,1\nA,D,10,2\nA,D,11,3\n")
    outcome = cli("transport", "assign", tmp_path)
    assert outcome.exit_code == 3 and "Traffic did not settle" in outcome.stderr
