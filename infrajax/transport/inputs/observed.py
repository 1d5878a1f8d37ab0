"""From checked tables to what calibration reproduces, and to the scale of money."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from infrajax.errors import DataWarning, InputError, listing
from infrajax.messages import note, warn
from infrajax.numerics.compiling import filter_jit
from infrajax.transport.inputs.cities import Cities
from infrajax.transport.inputs.layout import Layout
from infrajax.transport.inputs.sectors import SectorTables
from infrajax.transport.inputs.settings import Settings
from infrajax.transport.model.calibration import ForeignTrade, Observed, accounts, partly_local
from infrajax.transport.model.countries import Countries
from infrajax.transport.model.economy import Sectors

INGREDIENTS = ("specialisation", "sector-weights", "inputs")
_SMALL_COUNTRY = 100.0  # foreign over domestic value added, when it is not given

_accounts = filter_jit(accounts)


def city_gdp(cities: Cities) -> np.ndarray | None:
    """Each node's GDP, 0 for a junction; None if the cities have none."""
    inhabited = cities.frame["population"].to_numpy() > 0
    gdp = (
        cities.frame["gdp"].to_numpy() if "gdp" in cities.frame else np.full(len(inhabited), np.nan)
    )
    if np.isnan(gdp[inhabited]).all():
        return None
    if (lacking := inhabited & ~(gdp > 0)).any():
        raise InputError(
            f"{cities.label}: the gdp of {listing(cities.names[lacking], 5)} is blank or 0. Give "
            "it for every inhabited city, or drop the column for equal wages."
        )
    if (idle := ~inhabited & (gdp > 0)).any():
        note(f"The gdp of {listing(cities.names[idle], 3)} is not used: nobody lives there.")
    return np.where(inhabited, gdp, 0)


def trading_ports(cities: Cities, tables: SectorTables | None) -> np.ndarray:
    if cities.world is not None:  # which the sea links join to the real ports
        return np.arange(len(cities.ids)) == cities.world
    ports = cities.frame["port"].to_numpy()
    if tables is None or not tables.frame[["exports", "imports"]].to_numpy().any():
        return np.zeros_like(ports)
    if not ports.any():
        raise InputError(
            f"The sectors have foreign trade, but {cities.label} has no port. Set `port` to 1 for "
            "the seaports and border crossings, or drop exports and imports."
        )
    return ports


def _shares(values: np.ndarray) -> np.ndarray:
    return values / values.sum(0)


def one_sector(population: np.ndarray, gdp: np.ndarray | None) -> Observed:
    """One tradable sector with no inputs; wages are in proportion to GDP per head."""
    arrays: list = [np.zeros((1, 1)), np.ones(1), np.ones(1)]
    shares: list = [_shares(population), _shares(population if gdp is None else gdp)[:, None]]
    return Observed(Sectors(*arrays), *shares)


def check_tradable_share(whole: Observed, settings: Settings, names: np.ndarray) -> None:
    share, land = settings.values["tradable_share"], settings.values["land_share"]
    if (poor := partly_local(whole, share, land).output_shares[:, 0] <= 0).any():  # type: ignore[arg-type]
        raise InputError(
            f"With a tradable_share of {share:.3g}, the gdp of {listing(names[poor], 5)} is too "
            "low for local goods alone to pay. Raise the share, or drop the cities' gdp."
        )


def _foreign_trade(
    tables: SectorTables, settings: Settings, scale: np.ndarray
) -> ForeignTrade | None:
    exports, imports = (
        scale * tables.tradables[name].to_numpy() / tables.value_added
        for name in ("exports", "imports")
    )
    if not exports.any() and not imports.any():
        return None
    if not exports.any() or not imports.any():
        raise InputError(
            "The sectors have exports or imports but not both, so trade can never balance. Give "
            "both, or neither for a closed economy."
        )
    size = settings.values.get("foreign_gdp", np.nan) / tables.value_added
    if np.isnan(size):
        size = _SMALL_COUNTRY
        warn(
            DataWarning,
            f"foreign_gdp is not given, so the rest of the world is taken as {size:g} times this "
            "economy. Set it in case.toml, in the units of the sector tables.",
        )
    arrays: list = [exports, imports, np.asarray(size)]
    return ForeignTrade(*arrays)


def many_sectors(
    tables: SectorTables,
    population: np.ndarray,
    by_city: np.ndarray,
    settings: Settings,
    without: Collection[str] = (),
) -> Observed:
    """The full model, or the paper's versions of it without some ingredients (section 6.2)."""
    frame, traded = tables.frame, tables.frame["tradable"].to_numpy()
    inputs = tables.flows.T / frame["output"].to_numpy()[:, None]
    final, weights = frame["final_demand"].to_numpy(), frame["weight_to_value"].to_numpy()[traded]
    output, shares = frame["output"].to_numpy(), _shares(by_city)
    trade_scale = np.ones(len(weights))
    if "specialisation" in without:
        shares = np.tile(_shares(shares @ output[traded])[:, None], len(weights))
    if "sector-weights" in without:
        weights = np.full(len(weights), np.exp(_shares(output[traded]) @ np.log(weights)))
    if "inputs" in without:
        # Each sector shrinks to its value added, and its trade shrinks with it.
        added = 1 - inputs.sum(1)
        final = added * (output + frame["imports"].to_numpy() - frame["exports"].to_numpy()).clip(0)
        inputs, trade_scale = np.zeros_like(inputs), added[traded]
    sectors: list = [inputs, _shares(final), weights]
    places: list = [_shares(population), shares, _foreign_trade(tables, settings, trade_scale)]
    return Observed(Sectors(*sectors), *places)


def check_accounts(
    observed: Observed, land_share: np.ndarray, tables: SectorTables, city_names: np.ndarray
) -> None:
    """Refuse tables that no equilibrium can reproduce."""
    books = jax.device_get(_accounts(observed, land_share))
    sectors, cities = tables.tradables.index, len(city_names)
    output = books.sales[:cities, : len(sectors)].sum(0)
    foreign = observed.foreign
    exports = np.zeros(len(sectors)) if foreign is None else np.asarray(foreign.exports)
    if (short := ~(output > exports)).any():
        raise InputError(
            f"Nothing is left of the output of {listing(sectors[short])} to sell at home: its "
            "imports exceed all domestic use, or nobody uses it. Check its imports (net of "
            "re-exports), final demand and row of the io table, or merge it with another sector."
        )
    if foreign is not None and not (books.sales[-1, : len(sectors)] > foreign.imports).all():
        short = books.sales[-1, : len(sectors)] <= foreign.imports
        raise InputError(
            f"foreign_gdp is too small: the rest of the world would buy more "
            f"{listing(sectors[short])} from this country than it uses. Give its value added in "
            "the units of the sector tables."
        )
    if (poor := ~((books.wage > 0) & (books.income > 0))[:cities]).any():
        raise InputError(
            f"{listing(city_names[poor], 5)} would have no wages or no income: too little tradable "
            "output for the population and the trade surplus. Add to the city's rows of "
            "city_sectors, or set its population to 0."
        )


def with_towns(observed: Observed, count: int) -> Observed:
    """Cut or padded to this many. Padded rows are too small to move any result."""
    size = 1e-15 if jax.config.jax_enable_x64 else 1e-10  # type: ignore[attr-defined]

    def resized(shares: Any) -> Any:
        padding = np.full((max(count - len(shares), 0), *shares.shape[1:]), size)
        return np.concatenate([shares[:count], padding])

    people, output = resized(observed.population), resized(observed.output_shares)
    if (countries := observed.countries) is not None:
        of_city = np.asarray(countries.of_city)
        countries = replace(countries, of_city=of_city[np.arange(count).clip(max=len(of_city) - 1)])
    return replace(observed, population=people, output_shares=output, countries=countries)


@dataclass(frozen=True)
class Activity:
    """What the user's nodes produce: by sector, or else in all, if that is known."""

    sectors: SectorTables | None
    by_node: np.ndarray | None  # GDP
    without: Collection[str]
    ports: np.ndarray  # whether the case trades with abroad through each node
    value_added: float | None  # in the user's money, with sector tables
    gdp: float | None  # total income, with one sector

    @property
    def tradables(self) -> list[str]:
        return ["all"] if self.sectors is None else list(self.sectors.tradables.index)

    def observed(self, cities: Cities, layout: Layout, settings: Settings) -> Observed:
        """Added up by the model's cities, and checked."""
        population, tables = layout.totals(cities.frame["population"].to_numpy()), self.sectors
        names, towns = cities.names[layout.inhabited], len(layout.towns)
        if tables is None:
            whole = one_sector(
                population, None if self.by_node is None else layout.totals(self.by_node)
            )
            if cities.country is not None:
                of_city = np.unique(cities.country[layout.inhabited], return_inverse=True)[1]
                income = np.bincount(of_city, whole.output_shares[:, 0])
                whole = replace(whole, countries=Countries(of_city.astype(np.int32), income))
            if "tradable_share" in settings.values:
                check_tradable_share(whole, settings, names)
            return with_towns(whole, towns)
        by_city = layout.totals(tables.by_city)
        observed = many_sectors(tables, population, by_city, settings, self.without)
        observed = with_towns(observed, towns)
        check_accounts(observed, np.asarray(settings.values["land_share"]), tables, names)
        return observed
