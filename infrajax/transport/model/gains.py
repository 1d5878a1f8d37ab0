"""Every line of a project's gain, in money a year. It takes NumPy or JAX arrays."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from infrajax.numerics.namespaces import AnyArray, namespace
from infrajax.transport.model.countries import PerCountry
from infrajax.transport.model.parameters import Values
from infrajax.transport.model.road_effects import BY_COUNTRY, PARTS
from infrajax.transport.model.road_model import Baseline, Effects, RoadModel
from infrajax.transport.model.roads.link_costs import CAR

Projects = Float[AnyArray, " projects"]
# These add up to `total_gain`, with the project's own `other_gain`.
LINES = (
    "yearly_gain",
    "passenger_gain",
    "local_gain",
    "toll_revenue",
    "carbon_gain",
    "safety_gain",
)
IN_TOTAL = (*LINES, "less_other_countries")  # which leaves a borrower's own gains


class Impacts(NamedTuple):
    """What money is computed from: one project's, or a stack of them."""

    outcomes: Float[AnyArray, "... 3"]  # as in `OUTCOMES`
    freight_saving: Projects  # as a share of income
    income_over_base: Projects
    lines: dict[str, Projects]  # of `road_effects`
    routes_converge: Bool[AnyArray, "..."]
    converged: Bool[AnyArray, "..."]


def impacts(model: RoadModel, baseline: Baseline, effects: Effects) -> Impacts:
    xp, trade, economy = namespace(effects), effects.trade, baseline.economy
    zero = xp.zeros(effects.routes_converge.shape, model.arcs.km.dtype)
    lines = {} if effects.roads is None else dict(effects.roads.lines)
    if trade is not None and model.territory is not None:
        lines[f"{BY_COUNTRY}welfare"] = trade.countries[..., : model.territory.count]
    if trade is not None and model.freight.towns.trade_shares:
        lines["abroad_welfare"] = trade.countries[..., -1]
    return Impacts(
        xp.stack([zero] * 3, -1) if trade is None else trade.outcomes,
        zero if trade is None else trade.freight_saving,
        zero + (1 if economy is None else model.income_over_base(economy)),
        lines,
        baseline.routes_converge & effects.routes_converge,
        baseline.converged & effects.converged,
    )


def _side_effects(settings: Values, yearly: dict[str, Projects]) -> dict[str, Projects]:
    worth = 1 / settings["money_unit"]
    return {
        "toll_revenue": worth * yearly["toll_revenue"],
        "carbon_gain": -worth * settings["carbon_price"] * yearly["co2_tonnes"],
        "safety_gain": -worth * settings["life_value"] * yearly["deaths"],
    }


def country_amounts(model: RoadModel, settings: Values, found: Impacts) -> dict[str, PerCountry]:
    """Each country's part of each line, on a last axis."""
    settings, countries = model.settings | settings, model.freight.towns.observed.countries
    assert countries is not None
    own = {
        k.removeprefix(BY_COUNTRY): x for k, x in found.lines.items() if k.startswith(BY_COUNTRY)
    }
    yearly = {name: settings["periods_per_year"] / model.growth * x for name, x in own.items()}
    return {
        "yearly_gain": own["welfare"] * countries.income * settings["gdp"],
        "passenger_gain": yearly["passengers"] / settings["money_unit"],
        "local_gain": yearly["local"] / settings["money_unit"],
    } | _side_effects(settings, yearly)


def _beyond_borders(model: RoadModel, found: Impacts) -> dict[str, Projects]:
    amounts, territory = {}, model.territory
    if "abroad_welfare" in found.lines:
        amounts["abroad_gain"] = found.lines["abroad_welfare"] * model.settings["foreign_gdp"]
    if territory is not None and territory.borrower is not None:
        others = np.arange(territory.count) != territory.borrower
        each = sum(country_amounts(model, {}, found).values())
        amounts["less_other_countries"] = -(each * others).sum(-1)
    return amounts


def yearly_amounts(model: RoadModel, settings: Values, found: Impacts) -> dict[str, Projects]:
    """The `LINES` that have a value in money, their parts, and yearly hours, tonnes and deaths.

    A line is left out where it cannot be valued: freight's with no income, or cars' with no
    value of time.
    """
    model, lines = model.with_settings(settings), found.lines
    settings, zero = model.settings, 0 * found.freight_saving
    amounts: dict[str, Projects] = {}
    if model.towns is None or model.money_base is not None:
        income = 0 if model.money_base is None else model.money_base * found.income_over_base
        freight, users = found.outcomes[..., 0] * income, found.freight_saving * income
        amounts = {"yearly_gain": freight, "freight_users": users, "wider_economy": freight - users}
    if not lines:
        return amounts | {"passenger_gain": zero, "local_gain": zero}

    a_year = settings["periods_per_year"] / model.growth
    yearly = {name: a_year * amount for name, amount in lines.items()}
    local = {k.removeprefix("local."): x for k, x in yearly.items() if k.startswith("local.")}
    if (worth := model.costs.currency(settings)) is not None:
        worth = worth / settings["money_unit"]
        amounts["passenger_gain"] = worth * yearly["passengers"]
        amounts["local_gain"] = worth * sum(local.values())
    elif model.trips is None:
        amounts["passenger_gain"] = zero
    if not model.costs.in_money:
        hours = yearly["passengers"] / model.costs.hour_cost(settings, CAR)
        return amounts | ({} if model.trips is None else {"hours_saved": hours})

    worth = 1 / settings["money_unit"]
    amounts |= _side_effects(settings, yearly) | _beyond_borders(model, found)
    if "own_tolls" in yearly:
        amounts["own_tolls"] = worth * yearly["own_tolls"]
    amounts |= {name: yearly[name] for name in ("co2_tonnes", "deaths")}
    amounts["hours_saved"] = sum(
        yearly[f"time.{name}"] / model.costs.hour_cost(settings, name) for name in local
    )
    parts = (f"{part}.{name}" for name in local for part in PARTS)
    return amounts | {name: worth * yearly[name] for name in parts}
