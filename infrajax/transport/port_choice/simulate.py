"""Customs records drawn from the model, on the user's network or an invented one."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy.spatial import Delaunay

from infrajax.data import Source, read_table
from infrajax.errors import InputError, RouteDivergenceError, check_name
from infrajax.estimation.multistart import check_count
from infrajax.numerics.compiling import filter_jit
from infrajax.report.tables import csv_bytes
from infrajax.runtime.files import write_files
from infrajax.runtime.precision import computation
from infrajax.transport.inputs.cities import Columns
from infrajax.transport.model.routing.elimination import NO_ROUTE
from infrajax.transport.port_choice.inputs.dated_roads import dated_roads, routes_for
from infrajax.transport.port_choice.inputs.distances import path_lengths
from infrajax.transport.port_choice.inputs.maps import RoadMaps, link_years, read_maps
from infrajax.transport.port_choice.model.routes import log_routes

DATES = (2000, 2010)
PUBLISHED = {"regular": 4.68, "expressway": 3.78, "port_ratio": 0.057}
PUBLISHED |= {"route_elasticity": 111.5, "weight_elasticity": 0.29}
_log_routes = filter_jit(log_routes)


@dataclass(frozen=True)
class SimulatedExports:
    """The tables that `ports` reads, and the parameters that made them."""

    cities: pd.DataFrame
    links: pd.DataFrame
    exports: pd.DataFrame
    prices: pd.DataFrame | None
    truth: dict[str, float]

    def write(self, folder: str | os.PathLike[str]) -> None:
        """Write the folder that `infrajax transport ports` reads."""
        tables = {name: getattr(self, name) for name in ("cities", "links", "exports", "prices")}
        write_files(
            {
                Path(folder, f"{name}.csv"): csv_bytes(t)
                for name, t in tables.items()
                if t is not None
            }
        )


def invented_country(size: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Cities about 110 km apart with ports around the edge; two links in five get an expressway."""
    check_count("size", size, 12)
    generator, side = np.random.default_rng(size), int(np.ceil(np.sqrt(size)))
    place = np.stack(np.divmod(np.arange(size), side), axis=1) + generator.uniform(
        -0.3, 0.3, (size, 2)
    )
    angles = np.linspace(0, 2 * np.pi, max(4, min(side + 2, 21)), endpoint=False)
    coast = place.mean(axis=0) + 0.6 * side * np.stack([np.cos(angles), np.sin(angles)], axis=1)
    is_port = np.isin(
        np.arange(size), np.linalg.norm(place - coast[:, None], axis=2).argmin(axis=1)
    )
    population = np.round(generator.lognormal(13, 0.8, size))
    ids = np.array([f"city{number + 1}" for number in range(size)])
    lon, lat = np.round(place - place.mean(axis=0), 3).T
    columns = {"id": ids, "lon": lon, "lat": lat, "population": population.astype(int)}
    cities = pd.DataFrame(columns | {"port": is_port.astype(int)})

    sides = np.sort(Delaunay(place).simplices[:, [[0, 1], [1, 2], [0, 2]]].reshape(-1, 2), axis=1)
    ends = np.unique(sides, axis=0)
    straight = 111.2 * np.linalg.norm(place[ends[:, 0]] - place[ends[:, 1]], axis=1)
    ends, straight = ends[straight < 200], straight[straight < 200]
    roads = pd.DataFrame({"from": ids[ends[:, 0]], "to": ids[ends[:, 1]]})
    regular = roads.assign(km=straight * generator.uniform(1.15, 1.6, len(ends)), type="regular")
    # Expressways tend to join big cities, as real ones do.
    pull = np.log(population[ends]).max(axis=1) + generator.normal(0, 0.5, len(ends))
    fast = roads.assign(km=straight * generator.uniform(1.05, 1.2, len(ends)), type="expressway")
    links = pd.concat([regular, fast[pull > np.quantile(pull, 0.6)]], ignore_index=True)
    return cities, links.round({"km": 1})


def _at_two_dates(links: pd.DataFrame) -> pd.DataFrame:
    """The network without its expressways, and then with them."""
    column = next((name for name in links if name.lower() == "type"), None)
    earlier = links if column is None else links[links[column].str.lower() != "expressway"]
    return pd.concat(
        [earlier.assign(year=DATES[0]), links.assign(year=DATES[1])], ignore_index=True
    )


def _truth(types: tuple[str, ...], parameters: Mapping[str, float]) -> dict[str, float]:
    names = [*types, "port_ratio", "route_elasticity", "weight_elasticity"]
    for name in parameters:
        check_name("parameter", name, names)
    values = PUBLISHED | dict(parameters)
    if values["route_elasticity"] == np.inf:  # θ is then only the unit of κθ and port_ratio
        values["route_elasticity"] = PUBLISHED["route_elasticity"]
    for name in names:
        if name not in values or not (values[name] > 0 or name == "weight_elasticity"):
            raise InputError(f"Give '{name}' a positive value in 'parameters'.")
    return {name: float(values[name]) for name in names}


def _prices(
    maps: RoadMaps,
    log_costs: np.ndarray,
    truth: Mapping[str, float],
    products: int,
    noise: float,
    generator: np.random.Generator,
) -> pd.DataFrame:
    """Port cities' unit values at the last date (equation 10). `log_costs` is ports × ports."""
    ids, count = maps.ids[maps.is_port], len(log_costs)
    shape = count, count, products
    city, port, product = np.indices(shape)
    heaviness = generator.normal(1.5, 1, products) + generator.normal(0, 0.2, (count, 1, products))
    by_route, direct = log_costs + generator.normal(0, noise / 4, (count, count)), city == port
    freight = truth["weight_elasticity"] * heaviness + by_route[..., None]
    price = np.exp(generator.normal(0, noise, shape) - heaviness + np.where(direct, 0, freight))
    weight = generator.lognormal(8, 1, shape)
    shipped = (direct | (generator.random(shape) < 0.5)) & np.isfinite(price)
    columns = {"from": ids[city], "port": ids[port], "product": product + 1}
    columns |= {"value": price * weight, "weight": weight}
    return pd.DataFrame({"year": maps.dates[-1]} | {k: x[shipped] for k, x in columns.items()})


def simulate_exports(
    cities: Source | None = None,
    links: Source | None = None,
    *,
    parameters: Mapping[str, float] | None = None,
    size: int = 60,
    noise: float = 0.2,
    ties: float = 0.0,
    absent: float = 0.0,
    transactions: int = 1,
    products: int = 0,
    price_noise: float = 0.05,
    seed: int = 0,
) -> SimulatedExports:
    """Draw exports by city, port and date (equation 8), and unit values if `products` is above 0.

    - `cities` (with `port` flags) and `links`: by default an invented country of `size` cities.
      Links with no `year` give two dates, 2000 without the expressways and 2010 with them.
    - `parameters`: κθ for each road type by its name, `port_ratio`, `route_elasticity` and
      `weight_elasticity`. The defaults are the paper's. Routes are chosen as in `ports`.
    - `noise`, `price_noise`: standard deviations of the errors in log exports and log prices.
    - `ties`: how far lasting ties lower log exports for each 100 km between a city and a port.
    - `absent`: the share of flows that go unrecorded, at random.
    - `transactions`: the rows that each flow is split into.
    """
    for name, count, least in (
        ("transactions", transactions, 1),
        ("products", products, 0),
        ("seed", seed, 0),
    ):
        check_count(name, count, least)
    if not (noise >= 0 and price_noise >= 0 and 0 <= absent < 1):
        raise InputError(
            "'noise' and 'price_noise' cannot be negative, and 'absent' lies in [0, 1)."
        )
    if (cities is None) != (links is None):
        raise InputError("Give both 'cities' and 'links', or neither.")
    if cities is None:
        cities, links = invented_country(size)
    with computation():
        city_table, link_table = read_table(cities, "cities"), read_table(links, "links")
        if not link_table.has("year"):
            link_table = read_table(_at_two_dates(link_table.frame()), "links")
        years = link_years(link_table, Columns())
        years = np.unique(years[~np.isnan(years)]).astype(int)
        maps = read_maps(
            city_table, link_table, dict.fromkeys(("cities", "links"), Columns()), years, {}
        )
        if maps.is_port is None:
            raise InputError(f"{city_table.label} flags no ports. Add a column 'port' of 1 and 0.")
        truth, nodes = _truth(maps.types, parameters or {}), np.arange(len(maps.ids))
        port_nodes = nodes[maps.is_port]
        origins = nodes if maps.junction is None else nodes[~maps.junction | maps.is_port]
        routes = routes_for(maps, (parameters or {}).get("route_elasticity"))
        roads = dated_roads(maps, routes, origins, port_nodes)
        found, converged = _log_routes(jnp.array([truth[name] for name in maps.types]), roads)
    if not converged:
        raise RouteDivergenceError(
            "The sum over routes diverges at these road costs. Raise them, or set route_elasticity "
            "to inf for cheapest routes."
        )
    generator = np.random.default_rng(seed)
    sums = np.full((len(years), len(nodes), len(port_nodes)), -np.inf)
    sums[:, origins] = np.where(np.asarray(found) > NO_ROUTE / 2, np.asarray(found), -np.inf)
    sums[:, port_nodes, np.arange(len(port_nodes))] = 0
    km = path_lengths(maps, maps.km.min(axis=0), np.ones(len(maps.types)), nodes, port_nodes)
    lasting = -ties * np.nan_to_num(km.sum(axis=2)) / 100
    appeal = generator.normal(0, 0.5, (len(years), 1, len(port_nodes))) + lasting
    pull = np.exp(truth["port_ratio"] * sums + appeal)
    shares = pull / np.maximum(pull.sum(axis=2, keepdims=True), np.finfo(float).tiny)
    values = shares * generator.lognormal(20, 1, (len(years), len(nodes), 1))
    values *= generator.lognormal(0, noise, values.shape)
    if maps.junction is not None:
        values[:, maps.junction] = 0
    date, city, port = np.nonzero((values > 0) & (generator.random(values.shape) >= absent))
    parts = generator.dirichlet(np.ones(transactions), len(date)) * values[date, city, port, None]
    flows = {"year": years[date], "from": maps.ids[city], "port": maps.ids[port_nodes[port]]}
    exports = pd.DataFrame(
        {name: np.repeat(column, transactions) for name, column in flows.items()}
    )
    prices = None
    if products:
        log_costs = -sums[-1, port_nodes] / truth["route_elasticity"]
        prices = _prices(maps, log_costs, truth, products, price_noise, generator)
    exports = exports.assign(value=parts.ravel())
    return SimulatedExports(city_table.frame(), link_table.frame(), exports, prices, truth)
