"""The node `World`, and the sea links that join it to the ports."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from infrajax.data import Table
from infrajax.errors import InputError, listing
from infrajax.messages import note
from infrajax.transport.inputs.attributes import ATTRIBUTES, POSITION
from infrajax.transport.inputs.cities import Cities, Columns, refuse_rows
from infrajax.transport.inputs.countries.borders import country_names
from infrajax.transport.inputs.links import LinkRows
from infrajax.transport.inputs.roads import Links
from infrajax.transport.inputs.settings import ROAD_COST, Settings

WORLD, SEA = "World", "sea"
_WORLD_SIZE = 100.0  # times the countries' income, unless it is given
_OF_PORTS = {"port_wait": "wait", "port_fare": "fare"}


def with_sea(settings: Settings) -> Settings:
    """With the type of the sea links, if there is overseas trade."""
    regular = settings.values[ROAD_COST + "regular"]
    return settings.with_defaults({ROAD_COST + SEA: regular} if settings.trade_shares else {})


def _port_costs(table: Table, cities: Cities, column: Columns) -> np.ndarray:
    """Nodes × `ATTRIBUTES`."""
    values = np.full((len(cities.ids), len(ATTRIBUTES)), np.nan)
    values[:, POSITION["minutes"]] = 0
    rows = pd.Index(cities.ids).get_indexer(table.ids(column["id"]))
    for name in (name for name in _OF_PORTS if column.has(table, name)):
        own = table.numbers(column[name], missing=True)
        refuse_rows(table, own < 0, f"'{name}' is negative", "Give 0 or more, or leave it blank.")
        if (inland := (own > 0) & ~cities.frame["port"].to_numpy()[rows]).any():
            note(f"{table.where(inland)}: '{name}' has no effect, as `port` is not 1.")
        values[rows, POSITION[_OF_PORTS[name]]] = own
    return values


def _check_ports(cities: Cities, today: LinkRows) -> None:
    is_port, is_town = cities.frame["port"].to_numpy(), cities.population > 0
    if not is_port.any():
        raise InputError(
            f"There is a trade_share, but {cities.label} has no port. Set `port` to 1 for the "
            "seaports, those of neighbours included, or drop the trade shares."
        )
    graph = Links(today.ends, today.way).graph(today.km, len(is_port))
    part = connected_components(graph, connection="strong")[1]
    served = np.isin(part, part[is_port])
    if cut := [
        x for x in country_names(cities) if not served[is_town & (cities.country == x)].any()
    ]:
        raise InputError(
            f"No road leads from {listing(cut)} to a port, so it can have no overseas trade. Join "
            "its roads to a neighbour's, or set `port` to 1 for a town of its own."
        )
    if (apart := is_town & ~served).any():
        note(
            f"No road leads from {listing(cities.names[apart], 4)} to a port. Overseas trade there "
            "pays as if it went across country to the nearest."
        )


def with_world(
    table: Table | None, cities: Cities, today: LinkRows, settings: Settings
) -> tuple[Cities, LinkRows]:
    """With one more node, and a link of 0 km to it from each port."""
    column = Columns(settings.columns_of("cities"))
    if table is None or not settings.trade_shares:
        if table is not None and (idle := [x for x in _OF_PORTS if table.has(column[x])]):
            note(f"{table.label}: {listing(idle)} count only with a trade_share in case.toml.")
        return cities, today
    named = [
        WORLD.casefold() in (a.casefold(), b)
        for a, b in zip(cities.ids, cities.folded_names, strict=True)
    ]
    if any(named):
        raise InputError(
            f"{cities.label} has a town called {WORLD}, which is the name for all that lies "
            "overseas. Rename it. To join a town to the World, set its `port` to 1."
        )
    _check_ports(cities, today)
    ports, world = np.flatnonzero(cities.frame["port"]), len(cities.ids)
    none = np.zeros(len(ports), int)
    sea = LinkRows(
        ends=np.column_stack([ports, none + world]),
        type=none + settings.road_types.index(SEA),
        km=none * 1.0,
        way=none,
        extra_cost=none,
        attributes=_port_costs(table, cities, column)[ports],
        source=today.source.max() + 1 + np.arange(len(ports)),
        # Maps draw a sea link as a dot at its port.
        shape=np.array([f"LINESTRING ({x} {y}, {x} {y})" for x, y in cities.points[ports]], object),
    )
    cities = cities.with_junctions(cities.points[ports[:1]])
    cities.frame.loc[world, "name"] = WORLD
    if cities.frame["id"].dtype.kind not in "iu":
        cities.frame.loc[world, "id"] = cities.ids[world] = WORLD
    return replace(cities, world=world), today.followed_by(sea)


def with_world_income(settings: Settings, cities: Cities, gdp: float | None) -> Settings:
    """With a `foreign_gdp`. Refuses trade shares that no equilibrium can have."""
    if gdp is None:
        raise InputError("A trade_share needs total income. Set gdp, or give the towns a gdp.")
    settings = settings.with_defaults({"foreign_gdp": _WORLD_SIZE * gdp})
    values = settings.values
    on_goods = (1 - values["land_share"]) * values.get("tradable_share", 1)
    if large := [name for name in settings.trade_shares if values[name] >= on_goods]:
        raise InputError(
            f"{listing(large)} cannot be met: people spend only {on_goods:.3g} of their income on "
            "traded goods. Give overseas imports net of re-exports, or lower land_share."
        )
    towns = cities.frame.get("gdp", cities.frame["population"]).where(cities.population > 0)
    names = settings.trade_shares[0] if cities.country is None else "trade_share." + cities.country
    shares = pd.Series(names, towns.index).map(values)
    if gdp * (shares * towns).sum() / towns.sum() >= on_goods * values["foreign_gdp"]:
        raise InputError(
            f"The trade shares cannot be met: a World with a foreign_gdp of "
            f"{values['foreign_gdp']:,.6g} could not buy that much. Give it in the unit of gdp."
        )
    return settings
