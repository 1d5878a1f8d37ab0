"""The towns' countries, and each country's income and trade share."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from infrajax.data import Table
from infrajax.errors import InputError, check_name, listing
from infrajax.messages import note
from infrajax.numerics.distances import on_sphere
from infrajax.transport.inputs.cities import Cities, Columns, refuse_rows
from infrajax.transport.inputs.settings import BY_COUNTRY, Settings

_BORDER_EFFECT = 1.5


def refuse_unsuited(settings: Settings, has_sectors: bool) -> None:
    """Borders and overseas trade extend costs in money, with one sector."""
    if not settings.borders:
        if given := [f"gdp.{x}" for x in settings.members("gdp")] + ["for"] * bool(
            settings.borrower
        ):
            raise InputError(
                f"{listing(given, 3)} names a country, but the case is all one. Name the towns' "
                'column of countries in case.toml, as borders = "country".'
            )
        if "border_effect" in settings.values:
            note("border_effect has no effect without `borders`.")
    if not (settings.borders or settings.trade_shares):
        return
    name = "borders" if settings.borders else settings.trade_shares[0]
    if not settings.in_money:
        raise InputError(
            f'{name} needs costs in money, and this case has the paper\'s. Set costs = "money" in '
            f"case.toml, or drop {name}."
        )
    if has_sectors:
        raise InputError(
            f"{name} is for one sector, and this case has sector tables. Use --one-sector, or "
            f"drop {name}."
        )


def country_names(cities: Cities) -> list[str]:
    """Of those where people live, in the order of the model's arrays."""
    return (
        [] if cities.country is None else np.unique(cities.country[cities.population > 0]).tolist()
    )


def find_country(what: str, name: str, names: list[str]) -> str:
    """As the towns spell it."""
    found = {x.casefold(): x for x in names}.get(name.casefold(), name)
    check_name(what, found, names)
    return found


def _read_countries(table: Table, cities: Cities, settings: Settings) -> np.ndarray:
    table.require(settings.borders)
    rows = pd.Index(cities.ids).get_indexer(table.ids(Columns(settings.columns_of("cities"))["id"]))
    # As text, since NA is Namibia. Spellings that differ only in case are one country.
    words = pd.Series(table.text(settings.borders), dtype="str")
    words = words.groupby(words.str.casefold()).transform("min").to_numpy(object)
    refuse_rows(
        table,
        (words == "") & (cities.population[rows] > 0),
        f"people live here, but '{settings.borders}' is blank",
        "Give every town its country. Only a junction may have none.",
    )
    return words[rows.argsort()]


def _respelt(settings: Settings, names: list[str]) -> Settings:
    for family in BY_COUNTRY:
        for given in settings.members(family):
            old = f"{family}.{given}"
            new = f"{family}.{find_country(f'country in {old}:', given, names)}"
            if new != old:
                own = {new: settings.values[old]}
                settings = settings.with_values(own, settings.sources[old]).without(old)
    return settings


def _with_incomes(cities: Cities, settings: Settings, names: list[str]) -> Cities:
    """`gdp.KE` is spread as the towns' own gdp is, or where they have none, by population."""
    if "gdp" in settings.values and settings.members("gdp"):
        raise InputError(
            "There is a gdp for all, and for some countries. Keep only the countries'."
        )
    people, lacking = cities.population, []
    gdp = np.array(cities.frame.get("gdp", np.nan * people), float)
    for name in names:
        towns = (cities.country == name) & (people > 0)
        has_own = bool((gdp[towns] > 0).any())
        if (total := settings.values.get(f"gdp.{name}")) is not None:
            weights = gdp[towns] if has_own else people[towns]
            gdp[towns] = total * weights / np.nansum(weights)
        elif not has_own and (len(names) > 1 or "gdp" not in settings.values):
            lacking.append(name)
    if lacking:
        raise InputError(
            f"There is no income for {listing(lacking)}. Give the towns a gdp, or the country's "
            f"total in case.toml, as gdp.{lacking[0]} = 50_000."
        )
    return cities if np.isnan(gdp).all() else replace(cities, frame=cities.frame.assign(gdp=gdp))


def _with_all_shares(settings: Settings, names: list[str]) -> Settings:
    """A `trade_share` with no country is that of each country that has none."""
    if "trade_share" in settings.values:
        lacking = (x for x in names if x not in settings.members("trade_share"))
        own = {f"trade_share.{x}": settings.values["trade_share"] for x in lacking}
        return settings.with_values(own, settings.sources["trade_share"]).without("trade_share")
    given = settings.members("trade_share")
    if given and (lacking := [name for name in names if name not in given]):  # type: ignore[assignment]
        raise InputError(
            f"There is a trade_share for {listing(given)}, but none for {listing(lacking)}. Give "
            "one for every country, as overseas imports over GDP, or for none."
        )
    return settings


def with_countries(
    table: Table | None, cities: Cities, settings: Settings
) -> tuple[Cities, Settings]:
    """The nodes with their countries and incomes, and the settings by the countries' names."""
    if not (settings.borders or settings.trade_shares):
        return cities, settings
    if table is None or not cities.has_places or (cities.population > 0).sum() < 2:
        raise InputError(
            "Borders and overseas trade need an economy. Give cities.csv with lon, lat, population "
            "and gdp."
        )
    if not settings.borders:
        if len(settings.trade_shares) > 1:
            raise InputError(
                f"{listing(settings.trade_shares, 3)} are of several countries, but the case is "
                'all one. Name the towns\' column of countries, as borders = "country".'
            )
        return cities, settings
    cities = replace(cities, country=_read_countries(table, cities, settings))
    names = country_names(cities)
    settings = _with_all_shares(_respelt(settings, names), names)
    if settings.borrower:
        settings = replace(settings, borrower=find_country("country", settings.borrower, names))
    settings = settings.with_defaults({"border_effect": _BORDER_EFFECT})
    return _with_incomes(cities, settings, names), settings


def node_countries(cities: Cities) -> np.ndarray:
    """Each node's country, by position. One with none takes the nearest node's."""
    assert cities.country is not None
    own, names = cities.country, country_names(cities)
    found, places = pd.Index(names).get_indexer(own), on_sphere(cities.points)
    if empty := sorted(set(own) - {"", *names}):
        note(f"Nobody lives in {listing(empty)}, so gains on the roads there go to the neighbours.")
    known = found >= 0
    found[~known] = found[known][KDTree(places[known]).query(places[~known])[1]]
    return found.astype(np.int32)


def end_countries(cities: Cities, of_node: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Those of both ends of some links. A sea link is all its port's."""
    return of_node[np.where(ends == cities.world, ends[:, ::-1], ends)]
