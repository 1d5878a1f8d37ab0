"""The projects' values in money, as a table."""

import jax
import numpy as np
import pandas as pd

from infrajax.errors import InputError, ModelWarning, listing
from infrajax.messages import note, warn
from infrajax.transport.inputs.case import Case
from infrajax.transport.inputs.projects.edits import FIELD
from infrajax.transport.inputs.settings import TERMS
from infrajax.transport.inputs.vehicles.settings import stated_multiple
from infrajax.transport.model.cash_flow import appraisal_values
from infrajax.transport.model.freight import OUTCOMES
from infrajax.transport.model.gains import IN_TOTAL, Impacts, impacts, yearly_amounts
from infrajax.transport.model.road_model import Baseline, Effects
from infrajax.transport.solving import cash_flows

_ALWAYS = (
    *("yearly_gain", "present_value", "net_return", "freight_users", "wider_economy"),
    *("passenger_gain", "local_gain", "total_gain", "npv", "benefit_cost_ratio"),
)
_MOST_OF_INCOME, _MOST_OF_COST = 0.1, 10.0  # that a yearly gain is likely to be


def impacts_of(case: Case, baseline: Baseline, solved: Effects) -> Impacts:
    """In NumPy, and in 64 bits whatever the precision of the solve."""
    found = impacts(case.host, jax.device_get(baseline), solved)
    return jax.tree.map(lambda x: x.astype(float) if x.dtype.kind == "f" else x, found)


def total_income(case: Case, baseline: Baseline) -> float:
    """Σ I L in the user's money, or NaN."""
    if baseline.economy is None or case.host.money_base is None:
        return np.nan
    return float(
        case.host.money_base * case.host.income_over_base(jax.device_get(baseline.economy))
    )


def whole_gain(case: Case, found: Impacts) -> np.ndarray:
    """The yearly change in all lines that have a value, whether roads are built or removed."""
    amounts = yearly_amounts(case.host, case.settings.arrays(), found)
    return np.sum([amounts[name] for name in IN_TOTAL if name in amounts], axis=0)


def value_table(case: Case, found: Impacts) -> pd.DataFrame:
    """A row for each project. For a removal, money is the worth of having the roads."""
    projects = case.projects
    values = appraisal_values(case.host, case.settings.arrays(), case.terms, found)
    columns = {name: values[name] for name in OUTCOMES}
    columns |= {"km": projects.length, "cost": projects.cost, "removal": projects.removal}
    table = pd.DataFrame(columns | dict.fromkeys(_ALWAYS, np.nan) | values, projects.index)
    if case.host.towns is None or case.host.towns.observed.foreign is None:
        table["log_exports"] = np.nan
    return table.assign(other_gain=case.terms.other_gain)


def streams_of(case: Case, gain: np.ndarray) -> cash_flows.Streams:
    """From each project's total gain, before growth. Outlays are NaN where there is no cost."""
    terms = case.terms._replace(cost=case.projects.cost)
    return terms.streams(case.settings.arrays(), gain)  # type: ignore[arg-type, return-value]


def with_rates_of_return(case: Case, table: pd.DataFrame) -> pd.DataFrame:
    streams = streams_of(case, table["total_gain"].to_numpy())
    rates = cash_flows.measures(streams, case.settings.values["discount_rate"], table.index)["irr"]
    table.insert(list(table).index("npv") + 1, "irr", rates)
    return table


def with_terms(case: Case, table: pd.DataFrame) -> pd.DataFrame:
    """With each project's terms and timing, and any financial or incremental return."""
    terms, settings, names = case.terms, case.settings.arrays(), table.index
    table = table.assign(**{name: terms.term(name, settings)[:, 0] for name in TERMS})
    if "cost_share" in case.projects.terms:
        table["cost_share"] = case.projects.terms["cost_share"].to_numpy()
    if not case.has_money:
        return table
    gain, groups = table["total_gain"].to_numpy(), case.projects.terms["alternative"]
    table = table.join(cash_flows.timing_table(terms, settings, gain, names))
    if "own_tolls" in table and table["own_tolls"].any():
        tolls = table["own_tolls"].to_numpy()
        table = table.join(cash_flows.financial_table(terms, settings, tolls, names))
    if (groups != "").any():
        groups = groups.set_axis(names)
        table = table.join(cash_flows.alternative_table(terms, settings, gain, groups))
    return table


def check_amounts(case: Case, table: pd.DataFrame, income: float) -> None:
    """Gains that cannot be right, which nearly always come from a forgotten money_unit."""
    gain, names = (table["total_gain"] - table["other_gain"]).abs(), table.index
    unit = (
        "Check money_unit in case.toml: it is the currency in one unit of the costs and of GDP, as "
        "1e6 where these are in millions."
    )
    if (multiple := stated_multiple(case.settings)) and (huge := gain > income).any():
        raise InputError(
            f"{listing(names[huge], 5)} would gain {(gain / income).max():,.3g} times total income "
            f"a year. Money is in '{case.settings.money}', but there is no money_unit, so values "
            f"of time and of loads were taken in that unit too. Add money_unit = {multiple} to "
            "case.toml, and give those values in plain currency."
        )
    faults = {
        f"over {_MOST_OF_INCOME:.0%} of total income": gain > _MOST_OF_INCOME * income,
        f"over {_MOST_OF_COST:g} times its cost": (gain > _MOST_OF_COST * table["cost"])
        & (table["cost"] > 0),
    }
    for fault, rows in faults.items():
        if rows.any():
            warn(ModelWarning, f"The yearly gain of {listing(names[rows], 5)} is {fault}. {unit}")


def warn_of_exported_tolls(table: pd.DataFrame) -> None:
    """A toll is a transfer, but one that foreigners pay looks like a gain."""
    if "toll_revenue" not in table:
        return
    borne = table.get("less_other_countries", 0) - table.get("abroad_gain", 0)
    gain = table["total_gain"]
    if (rows := (gain > 0) & (np.minimum(table["toll_revenue"], borne) > gain / 4)).any():
        warn(
            ModelWarning,
            f"Much of the gain from {listing(table.index[rows], 5)} is tolls that are borne "
            "abroad, and no saving. Other countries lose it, and may answer in kind.",
        )


def note_missing_money(case: Case) -> None:
    projects, values, arcs = case.projects, case.settings.values, case.roads.today
    if not case.has_money:
        note("Gains in money and returns need total income: set gdp, or give the cities a gdp.")
    elif (free := ~(projects.cost > 0)).any():
        note(
            f"No cost is given for {listing(projects.names[free], 5)}, so no net return, IRR or "
            "ratio."
        )
    if values["discount_rate"] + values["depreciation"] <= 0:
        note("discount_rate plus depreciation is not above 0, so there is no net return.")
    if projects.removal.any():
        note(
            f"{listing(projects.names[projects.removal], 5)} only remove roads. Their money, "
            "hours, tonnes and returns are those of having the roads, so a negative figure means "
            "that closing them gains. Their log_welfare is the change from removing them."
        )
    if case.settings.in_money:
        return
    if (len(case.zones) or arcs.other_traffic.any()) and "value_of_time" not in values:
        note("Passengers' hours count in no sum of money until value_of_time is set.")
    tolls = [FIELD[name] for name in ("extra_cost", "extra_minutes")]
    if (
        arcs.extra_cost.any()
        or arcs.extra_minutes.any()
        or (projects.edits.values[:, tolls] > 0).any()
    ):
        note(
            "A toll in extra_minutes or extra_cost counts as a loss, though someone receives it. "
            'With costs = "money", the column `toll` is a transfer.'
        )
