"""What a case's towns produce, and the settings that depend on it."""

from typing import Any

import numpy as np

from infrajax.errors import InputError, check_name, listing
from infrajax.messages import note
from infrajax.options.transport import CaseOptions
from infrajax.transport.inputs import observed as observing
from infrajax.transport.inputs.cities import Cities
from infrajax.transport.inputs.countries import overseas
from infrajax.transport.inputs.observed import Activity
from infrajax.transport.inputs.sectors import read_sectors
from infrajax.transport.inputs.settings import Settings


def _check_targets(settings: Settings) -> None:
    values = settings.values
    if "mean_distance" in values and values["weight_elasticity"] == 0:
        raise InputError(
            "mean_distance is met by moving reference_weight, which has no effect while "
            "weight_elasticity is 0. Drop one of the two settings."
        )
    if settings.in_money and (given := [x for x in ("mean_distance", "road_share") if x in values]):
        raise InputError(
            f"{listing(given)} would set the paper's costs, and this case's are in money. Drop "
            "it; trade_decay and value_per_truck set how far goods travel."
        )


def _one_sector_income(settings: Settings, gdp: np.ndarray | None) -> float | None:
    return settings.values.get("gdp", None if gdp is None else float(gdp.sum()))


def _with_level(settings: Settings, many_sectors: bool) -> Settings:
    """With a first tradable_share, if a freight_bill is to set it."""
    given = [name for name in ("tradable_share", "freight_bill") if name in settings.values]
    if given and many_sectors:
        raise InputError(
            f"{given[0]} is for one sector: sector tables say themselves what is tradable. Drop "
            "it, or use --one-sector."
        )
    if len(given) == 2:
        raise InputError("freight_bill sets tradable_share. Give only one of the two.")
    return settings.with_defaults({"tradable_share": 1}) if given else settings


def _activity(
    sources: dict[str, Any], cities: Cities, settings: Settings, options: CaseOptions
) -> tuple[Activity, Settings]:
    """What the towns produce, and the settings that depend on it."""
    without = options.without or ()
    without = [without] if isinstance(without, str) else list(without)
    for name in without:
        check_name("ingredient", name, observing.INGREDIENTS)
    many = sources["sectors"] is not None and not options.one_sector
    node_gdp = None if many else observing.city_gdp(cities)
    gdp = None if many else _one_sector_income(settings, node_gdp)
    tables = None
    # With one sector, the tables can still give the scale of money.
    if many or (gdp is None and sources["sectors"] is not None and sources["io"] is not None):
        by_city = sources["city_sectors"] if many else None
        tables = read_sectors(sources["sectors"], sources["io"], by_city, cities, settings)
    lightest = float(tables.tradables["weight_to_value"].min()) if many and tables else 1.0
    if "reference_weight" not in settings.values:
        source = "the smallest weight-to-value ratio" if many else "assumed"
        settings = settings.with_values({"reference_weight": lightest}, source)
    if without and not many:
        raise InputError("`without` leaves out parts of the many-sector model. Give sector tables.")
    if many and "gdp" in settings.values:
        note("gdp is not used: with sector tables, money is in their units.")
    _check_targets(settings := _with_level(settings, many))
    sectors, value_added = tables if many else None, None if tables is None else tables.value_added
    if settings.trade_shares:
        settings = overseas.with_world_income(settings, cities, gdp)
    ports = observing.trading_ports(cities, sectors)
    return Activity(sectors, node_gdp, without, ports, value_added, gdp), settings


def read_economy(
    sources: dict[str, Any], cities: Cities, settings: Settings, options: CaseOptions
) -> tuple[Activity | None, Settings]:
    """Costs in money can do without one: the gain is then that of cars and counted traffic."""
    has_towns = cities.has_places and (cities.population > 0).sum() > 1
    if not has_towns and not settings.in_money:
        raise InputError(f"{cities.label} has fewer than two inhabited cities. Give populations.")
    activity = None
    if has_towns:
        activity, settings = _activity(sources, cities, settings, options)
    if activity is not None and (activity.gdp or activity.value_added):
        return activity, settings
    if settings.in_money:
        note(
            "No freight is routed, as that needs towns with coordinates, people and GDP. So "
            "yearly_gain is 0, and trucks count only where they were counted or are local."
        )
        return None, settings.without("freight_bill", "mean_distance", "road_share")
    if "value_per_truck" in settings.values:
        raise InputError(
            "value_per_truck turns trade into trucks, which needs total income. Set gdp in "
            "case.toml, with its money_unit, or give the cities a gdp."
        )
    return activity, settings
