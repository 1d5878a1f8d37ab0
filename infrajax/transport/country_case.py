"""A case from the names of countries."""

from collections.abc import Sequence

import pandas as pd
from scipy.spatial import KDTree

from infrajax.errors import InputError, listing
from infrajax.messages import note, recording
from infrajax.numerics.distances import on_sphere
from infrajax.transport.importing.tables import cut
from infrajax.transport.importing.towns import place_towns
from infrajax.transport.importing.world import countries, crossings
from infrajax.transport.importing.world.borders import Land
from infrajax.transport.importing.world.economy import Sourced, country_settings
from infrajax.transport.importing.world.names import Country, find_countries, neighbours_of
from infrajax.transport.importing.world.packages import World, load_world
from infrajax.transport.results.imported import ImportedCase

_COUNTRY_TOWN_KM = 50.0  # main roads are few
_FULLER_MAP = "To count them, import a fuller map."
_TOWNS_IN_ALL, _LEAST_TOWNS = 600, 60  # of several countries, and of each
_NEIGHBOURS_TOWNS = 15  # the largest, and as many again of those that trade most with the case


def _of_neighbour(towns: pd.DataFrame, home: pd.DataFrame) -> pd.DataFrame:
    if len(towns) <= 2 * _NEIGHBOURS_TOWNS:
        return towns
    km = KDTree(on_sphere(home[["lon", "lat"]].to_numpy())).query(
        on_sphere(towns[["lon", "lat"]].to_numpy())
    )[0]
    near = (towns["population"] * (1 + km / 50) ** -1.3).nlargest(_NEIGHBOURS_TOWNS).index
    ports = towns.index[towns["port"] > 0][:3]
    return towns.loc[towns.index[:_NEIGHBOURS_TOWNS].union(near).union(ports)]


def _towns(world: World, named: list[Country], others: list[Country]) -> pd.DataFrame:
    """Largest first."""
    each = {x.code: countries.towns_of(world, x.code) for x in (*named, *others)}
    if len(each) == 1:
        return each[named[0].code]
    most = max(_LEAST_TOWNS, _TOWNS_IN_ALL // len(named))
    home = pd.concat(each[x.code].head(most).assign(country=x.code) for x in named)
    if home.empty:
        return home
    abroad = [_of_neighbour(each[x.code], home).assign(country=x.code) for x in others]
    towns = pd.concat([home, *abroad])
    return towns.sort_values("population", ascending=False, kind="stable", ignore_index=True)


def _settings_by_country(
    cities: pd.DataFrame, links: pd.DataFrame, every: list[Country], borrower: str | None
) -> Sourced:
    settings: Sourced = {"borders": ("country", "The column of cities.csv that names countries.")}
    if borrower is not None:
        settings["for"] = borrower, "Only this country's gains and costs count in the cash flow."
    for country in (x for x in every if x.gdp is not None):
        source = f"Sourced: the World Bank, for {country.name} in {country.year:.0f}."
        settings[f"gdp.{country.code}"] = float(country.gdp or 0), source
    if inland := crossings.without_a_port(cities, links):
        note(
            f"No road on this map leads from {listing(inland)} to a seaport, so the case has no "
            "overseas trade. Add the country of the port, or --neighbours."
        )
        return settings
    guess = crossings.TRADE_SHARE, "Placeholder: overseas imports over GDP."
    return settings | {f"trade_share.{country.code}": guess for country in every}


def _inhabited(cities: pd.DataFrame, every: list[Country], named: list[Country]) -> list[Country]:
    """Those with a town on the map. Each that was asked for must have one."""
    codes = set(cities["country"][cities["population"] > 0])
    for country in (x for x in named if x.code not in codes):
        countries.refuse_thin(country.name, "none of its towns is near a main road")
    if lost := [x.name for x in every if x.code not in codes]:
        note(f"Neighbours left out, as no town of theirs is near a main road: {listing(lost)}.")
    return [country for country in every if country.code in codes]


def country_case(text: str | Sequence[str], with_neighbours: bool) -> ImportedCase:
    """The main roads, towns and ports of one country, or of several with their borders."""
    named, world = find_countries(text), load_world()
    others = neighbours_of(named) if with_neighbours else []
    name, every = listing(country.name for country in named), [*named, *others]
    towns, land = _towns(world, named, others), Land(world["places"], world["countrycode"])
    drawing = countries.roads_of(world, land, [x.code for x in every], name, towns)
    try:
        placed = place_towns(
            drawing, towns.drop(columns="country", errors="ignore"), _COUNTRY_TOWN_KM, _FULLER_MAP
        )
    except InputError:
        countries.refuse_thin(name, "no town is near a main road")
    with recording(private=True):  # its advice is about options that `init` lacks
        cities, links = cut(drawing)
    settings, guesses = country_settings(named)
    if len(every) == 1:
        projects = countries.example_project(cities, links, towns["population"].sum(), name)
    else:
        cities, links = crossings.with_borders(cities, links, towns, land)
        every, code = _inhabited(cities, every, named), named[0].code
        codes = [country.code for country in named]
        at_home = cities.assign(population=cities["population"] * cities["country"].isin(codes))
        people = towns["population"][towns["country"].isin(codes)].sum()
        road = countries.example_project(at_home, links, people, name).astype(
            {"from": object, "to": object}
        )
        projects = pd.concat([road, crossings.border_post(cities, links, code)], ignore_index=True)
        settings.pop("gdp", None)
        settings |= _settings_by_country(cities, links, every, code if len(codes) == 1 else None)
        guesses = f"{guesses} {crossings.CAVEATS}"
    if unknown := [country.name for country in every if country.gdp is None]:
        note(f"There is no figure for the GDP of {listing(unknown)}. Put it in case.toml.")
    note("For an NPV, put a cost_per_km, and if you can a count of `vehicles`, in projects.csv.")
    return ImportedCase(
        cities=cities,
        links=links,
        towns=placed,
        projects=projects,
        credit=f"{countries.CREDIT} {countries.CAVEATS} {guesses}".strip(),
        settings=settings,
    )
