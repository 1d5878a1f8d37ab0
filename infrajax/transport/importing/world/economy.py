"""A country's settings: its GDP, and US unit values scaled to its income."""

from infrajax.transport.importing.world.names import Country

CREDIT = "GDP: the World Bank, under CC BY 4.0."
_RICH_INCOME, _POWER = 65_000, 0.6  # dollars a head where the values hold, and how they scale
_MINNESOTA = "rounded from Minnesota's standard values of 2017"
_FITTED = "fitted to traffic counts in the US"
_AS_THEY_ARE = {"km_cost.car": 0.16, "km_cost.truck": 0.5}
_SCALED = {
    "hour_cost.car": (25, f"Dollars a car-hour, {_MINNESOTA}"),
    "hour_cost.truck": (30, f"Dollars a truck-hour, {_MINNESOTA}"),
    "trip_rate": (0.04, "Car trips between towns, a person a day"),
    "local_cars.regular": (18_000, f"Local cars a day near 100,000 people, {_FITTED}"),
    "local_cars.expressway": (38_000, f"Local cars a day near 100,000 people, {_FITTED}"),
    "local_trucks.regular": (1_200, f"Local trucks a day near 100,000 people, {_FITTED}"),
    "local_trucks.expressway": (4_700, f"Local trucks a day near 100,000 people, {_FITTED}"),
}


Sourced = dict[str, tuple[float | str, str]]  # settings, each with where it comes from


def country_settings(countries: list[Country]) -> tuple[Sourced, str]:
    """Each setting with whether it is sourced or guessed, and a caveat for reports."""
    known = [country for country in countries if country.gdp and country.population]
    if not known and len(countries) == 1:
        return {}, ""
    settings: Sourced = {
        "costs": ("money", "A road saves what its users pay, in time and operating cost."),
        "money": ("millions of US dollars", "The unit of GDP and of the projects' costs."),
        "money_unit": (1e6, "Dollars in one such unit."),
    }
    if not known:
        return settings, ""
    gdp, people = (float(sum(getattr(x, name) for x in known)) for name in ("gdp", "population"))
    settings["gdp"] = gdp, f"Sourced: the World Bank, for {known[0].year:.0f}."
    income = 1e6 * gdp / people
    scale = (income / _RICH_INCOME) ** _POWER
    for name, value in _AS_THEY_ARE.items():
        settings[name] = value, f"Sourced, for the US: dollars a km, {_MINNESOTA}."
    for name, (value, what) in _SCALED.items():
        settings[name] = float(f"{value * scale:.3g}"), f"Guessed: {value:,} × {scale:.3g}. {what}."
    return settings, (
        f"Values of time and levels of traffic are US figures times {scale:.3g}, which is "
        f"(GDP a head of ${income:,.0f} / ${_RICH_INCOME:,})^{_POWER}. That power is a guess: give "
        f"local values and counts where you have them. {CREDIT}"
    )
