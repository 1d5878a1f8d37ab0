"""An appraisal's summary and report: the decision first, then the method and the diagnostics."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from infrajax.report import Section, format_number
from infrajax.report.atlas import Layer
from infrajax.transport.inputs.settings import PAPER, TERMS
from infrajax.transport.inputs.vehicles.settings import US_VALUES
from infrajax.transport.model.gains import LINES
from infrajax.transport.results import atlas
from infrajax.transport.results.sections import (
    HEADINGS,
    ROUTES,
    baseline_section,
    fraction_section,
    in_money,
    map_check_sections,
)
from infrajax.transport.results.verdicts import has_other_lines
from infrajax.transport.solving.approximation import APPROXIMATIONS, PARTS
from infrajax.transport.solving.uncertainty import IN_MONEY

MOST_MAPPED = 12
Appraisal = Any  # which imports this module


def doubt(result: Appraisal) -> str:
    """How sure the figures are, in a sentence or two."""
    text = "These figures have no margins of error; --draws adds them."
    if result.uncertainty is not None:
        text = (
            "Margins of error are below. They cover the parameters, and not the data or the model."
        )
    if "counted_share" in result.projects:
        usual = result.parameters["source"] == US_VALUES
        return (
            f"Vehicles' costs are US defaults: give your country's. {text}" if usual.any() else text
        )
    bill = result.diagnostics.get("freight_bill")
    if bill is None or result.parameters.at["road_cost.regular", "source"] != PAPER:
        return text
    if "freight_bill" in result.parameters.index:
        return text
    return (
        f"Gains to freight rest on road costs estimated for China, which here put the road freight "
        f"bill at {bill:.1%} of income: check that against the national accounts. {text}"
    )


def main_result(result: Appraisal) -> str:
    """The one whose sensitivity is shown."""
    return "total_gain" if "counted_share" in result.projects else "log_welfare"


def map_doubt(checks: pd.DataFrame | None) -> str:
    """What the checks on the map found, which can move a gain more than any parameter does."""
    if checks is None or not len(checks):
        return ""
    counts = checks["check"].value_counts(sort=False)
    found = "; ".join(f"{check} ({count:,})" for check, count in counts.items())
    return (
        f"The map may have faults that move these figures: {found}. See “Checks on the map” below."
    )


def _verdicts(result: Appraisal) -> list[Section]:
    judged = result.projects.dropna(subset="npv")
    return [Section("Verdicts", table=judged[["verdict"]])] * (len(judged) > 1)


def _lines_in_money(result: Appraisal) -> list[Section]:
    projects = result.projects.rename(columns={"yearly_gain": "routed_freight"})
    lines = projects[["routed_freight", *LINES[1:], "other_gain", "total_gain"]]
    text = (
        "Routed freight's gain runs through the whole economy. Passengers make trips between "
        "towns. Local traffic stays on its link, and is what was counted beyond those two. Users' "
        "costs include tolls, so adding the revenue leaves only the loss from diverting."
    )
    shown = lines.loc[:, lines.any() | (lines.columns == "total_gain")]
    parts = [
        fraction_section(in_money("Where the yearly gain comes from", result.money), shown, text)
    ]
    columns = [
        "traffic",
        "break_even_traffic",
        "counted_share",
        "hours_saved",
        "co2_tonnes",
        "deaths",
    ]
    text = (
        "Traffic is vehicles a period with the project, in both directions. Hours, tonnes and "
        "deaths are changes in a year."
    )
    return [*parts, fraction_section("Traffic, time, carbon and deaths", projects[columns], text)]


def _by_vehicle(result: Appraisal) -> list[Section]:
    if result.user_gains is None:
        return []
    table = result.user_gains.set_index("project").loc[result.projects.index[:MOST_MAPPED]]
    table = table[table["total"] != 0].reset_index()
    text = "Routed and local together, a year. Operating cost includes fares."
    return [
        fraction_section("Users' gains by vehicle", table.loc[:, table.astype(bool).any()], text)
    ] * bool(len(table))


def _decision(result: Appraisal) -> list[Section]:
    if "npv" not in result.projects or result.projects["yearly_gain"].isna().all():
        return []
    values = result.parameters["value"]
    text = (
        f"The net present value (NPV) is all gains less all costs, discounted at "
        f"{values['discount_rate']:.2%} a year. The rate of return (IRR) is the discount rate at "
        f"which it would be zero. Unless a project says otherwise, building takes "
        f"{values['construction_years']:g} years and the road then runs for "
        f"{values['operating_years']:g}, its gains grow by {values['growth']:.1%} a year, and "
        f"maintenance is {values['maintenance']:.1%} of its cost a year. appraisal.xlsx has the "
        "sums."
    )
    columns = ["km", "cost", "npv", "irr", "benefit_cost_ratio", "chance_of_loss"]
    parts = [
        fraction_section(
            in_money("Costs and benefits", result.money), result.projects.filter(columns), text
        )
    ]
    parts *= bool(result.projects["npv"].notna().any())
    if "counted_share" in result.projects:
        return [*_verdicts(result), *parts, *_lines_in_money(result)]
    columns = [
        "freight_users",
        "passenger_gain",
        "hours_saved",
        "local_gain",
        "wider_economy",
        "other_gain",
    ]
    columns += ["total_gain"] * has_other_lines(result.projects)
    table = result.projects.filter(columns)
    text = (
        "Freight users' saving is the fall in their costs times the mean of their trade before and "
        "after. Lenders count it and passengers' time first, and the wider economy as a "
        "supplement. "
    ) + (
        "In a closed economy where people move freely, nothing is gained beyond the users' saving, "
        "so here that column is only the error of that rule."
        if result.diagnostics.get("efficient")
        else "It is the rest of the model's gain, and is negative where gains pass abroad."
    )
    table = table.loc[:, table.fillna(0).any() | (table.columns == "freight_users")]
    return [*parts, fraction_section("Where the yearly gain comes from", table, text)]


def _switching(result: Appraisal) -> list[Section]:
    if result.switching_values is None or result.switching_values.isna().all(axis=None):
        return []
    text = (
        "Each alone would bring the NPV to zero: a change in the cost or in the gains, a yearly "
        "rate of growth, or years by which the road opens late. A dash means that none would."
    )
    table = result.switching_values.rename(
        columns={"cost": "change_in_cost", "gain": "change_in_gains"}
    )
    table = table.rename(columns={"delay": "years_late"})
    parts = [fraction_section("What would overturn the answer", table.iloc[:, :4], text)]
    if table.shape[1] > 4:
        text = (
            "The change in each parameter that would do so, to first order. Large ones are rough."
        )
        own = table.iloc[:6, 4:].T.rename_axis("parameter").rename_axis(columns=None)
        parts.append(Section("Switching values of the parameters", text, own, tuple(own.columns)))
    return parts


def _regions(result: Appraisal) -> list[Section]:
    if result.regions is None:
        return []
    table = result.regions[result.regions["project"].isin(result.projects.index[:3])]
    size = table["yearly_gain"].fillna(table["real_income"]).abs()
    table = table.loc[
        size.groupby(table["project"], sort=False).nlargest(8).index.get_level_values(-1)
    ]
    text = (
        "Before people move and rents adjust, which spreads the gain over all. These are the "
        "largest gains and losses of the first projects; regions.csv has all."
    )
    return [fraction_section("Gains by region", table.reset_index(drop=True), text)]


def _cash_flow(result: Appraisal) -> list[Section]:
    priced: Any = result.projects.dropna(subset="npv") if "npv" in result.projects else ()
    if not len(priced):
        return []
    name, flows = priced.index[0], result.cash_flows
    table = flows[flows["project"] == name].drop(columns=["project", "congestion"], errors="ignore")
    opens = int(result.projects.at[name, next(iter(TERMS))])
    table = table[
        (table["year"] <= opens) | (table["year"] % 5 == 0) | (table["year"] == table["year"].max())
    ]
    table = table.loc[:, table.any()].set_index("year")
    return [
        Section(
            f"Cash flow: {name}",
            "Some of its years. cash_flows.csv has all, for every project.",
            table,
        )
    ]


def _map(result: Appraisal) -> list[Section]:
    links, names = result.links, result.projects.index
    if result.cities["lon"].isna().any():
        return []
    built = atlas.roads_of(result.project_links, names)
    busy = "volume" in links and bool(links["volume"].any())
    column, unit = (
        ("volume", "passenger-car equivalents (PCE) a period, both ways")
        if busy
        else ("shipment_share", "goods carried, as a share of total income")
    )
    layers, lines = (
        [Layer("Traffic", unit, links[column].to_numpy(), not busy)],
        atlas.map_lines(links, built),
    )
    towns = atlas.towns_of(result.cities)["id"]
    for name in names[:MOST_MAPPED]:
        if result.traffic_changes is not None:
            own, change = (
                result.traffic_changes[result.traffic_changes["project"] == name],
                np.zeros(len(lines)),
            )
            change[atlas.on_lines(lines, own)] = own["after"] - own["before"]
            layers.append(Layer("Change in traffic", unit, change, not busy, name, signed=True))
        if result.city_changes.empty:
            continue
        gains = result.city_changes[result.city_changes["project"] == name].set_index("id")[
            "real_income"
        ]
        layers.append(
            Layer(
                "Who gains",
                "change in real income, before rents",
                gains[towns].to_numpy(),
                True,
                name,
                True,
                True,
            )
        )
    others = {"load": ("Congestion", "volume over capacity, in the fuller direction", True)}
    others["marginal_value"] = (
        "Value of each link",
        "gain in welfare for each unit off its log cost",
        True,
    )
    others["capacity_value"] = (
        "Value of capacity",
        "money a year for one more PCE of capacity",
        False,
    )
    layers += [
        Layer(title, unit, links[name].to_numpy(float), percent)
        for name, (title, unit, percent) in others.items()
        if name in links and (name == "marginal_value" or busy) and links[name].fillna(0).any()
    ]
    return [atlas.map_section(result.cities, links, layers, built, result.map_checks)]


def _ranking(result: Appraisal) -> list[Section]:
    if "paper_gain" in result.projects:
        text = (
            "Fan, Lu and Luo's costs are shares of the goods' value, estimated for China: about "
            "ten times what a truck costs. They include whatever else makes trade fall with "
            "distance, which a road may not remove. Their gain is in no verdict."
        )
        table = result.projects[["yearly_gain", "paper_gain"]]
        table = table.rename(columns={"yearly_gain": "routed_freight"})
        return [
            fraction_section(
                "Freight's yearly gain, beside the paper's (for comparison only)", table, text
            )
        ]
    if "counted_share" in result.projects:
        return []
    columns = ["log_welfare", "log_domestic_trade", "log_exports", "cost", "yearly_gain"]
    if result.routes == "all" and "log_welfare_cheapest" in result.projects:
        columns.insert(1, "log_welfare_cheapest")
    text = (
        "Welfare is the change in what households can buy, the same in every city when people are "
        "free to move. The yearly gain is that share of total income. Its present value divides it "
        "by the discount rate plus depreciation, and the net return is present value over cost, "
        f"less one. Changes are in logs. {ROUTES[result.routes]}"
    )
    if has_other_lines(result.projects):  # a return on freight alone would contradict the verdict
        text = f"{text.partition(' Its present')[0]} Changes are in logs. {ROUTES[result.routes]}"
        table = result.projects[columns].drop(columns="cost")
        return [fraction_section(in_money("Freight's line of the gain", result.money), table, text)]
    table = result.projects[[*columns, "present_value", "net_return"]]
    return [
        fraction_section(in_money("Welfare, and the paper's net return", result.money), table, text)
    ]


def _intervals(result: Appraisal, table: pd.DataFrame) -> Section:
    method = "the delta method"
    if result.settings.get("uncertainty") == "estimate":
        method = "the limits of the estimate"
    if result.draws is not None:
        counts = result.draws["status"].value_counts()
        method = f"{len(result.draws)} draws ({', '.join(f'{k}: {n}' for k, n in counts.items())})"
    shown = table.reindex(result.projects.index, level="project")
    if has_other_lines(result.projects):
        shown = shown.drop(index="net_return", level="result", errors="ignore")
    shown = shown.drop(columns=["draws_used", "below_zero"], errors="ignore").astype(object)
    in_cash = shown.index.get_level_values("result").isin(IN_MONEY)
    for rows, percent in ((in_cash, False), (~in_cash, True)):
        shown[rows] = shown[rows].map(lambda x, percent=percent: format_number(x, percent=percent))
    shown = shown.rename(
        index=lambda name: HEADINGS.get(name, name.replace("_", " ")), level="result"
    )
    text = (
        "Standard errors are by the delta method. They and the intervals carry the parameters' "
        "uncertainty through the recalibration, and take the data and the model as given."
    )
    return fraction_section(f"Uncertainty, with 95% intervals from {method}", shown, text)


def headline(result: Appraisal) -> list[Section]:
    return [*_decision(result), *_regions(result), *_economics(result)]


def _economics(result: Appraisal) -> list[Section]:
    parts = _ranking(result)
    if result.uncertainty is not None:
        parts.append(_intervals(result, result.uncertainty))
    if result.expansion is not None:
        table = result.expansion[["log_welfare", *APPROXIMATIONS, "routing"]]
        text = "None of these needs a new equilibrium. Welfare is the full solve."
        parts.append(fraction_section("Approximations", table, text))
        text = (
            "The parts add up to the full solve. FOR, SOR and HOR are the first-, second- and "
            "higher-order effects of routing on the freight saved at home; own SOR is from each "
            "link alone and cross SOR from pairs of links. ToT is the terms of trade, and SOT the "
            "second-order response of trade."
        )
        parts.append(fraction_section("Decomposition", result.expansion[[*PARTS]], text))
    if result.interactions is not None:
        text = (
            "Complements are worth more together than apart, and substitutes less. A removal "
            "stands for having its roads."
        )
        parts.append(fraction_section("Interactions", result.interactions, text))
    if result.sobol is not None:
        table = result.sobol["total"].unstack("project")[result.projects.index[:6]]
        table = table.loc[table.max(axis="columns").nlargest(10).index].rename_axis(columns=None)
        text = "Each parameter's share in the variance, with its interactions. sobol.csv has all."
        parts.append(Section("What drives the answer: Sobol indices", text, table, tuple(table)))
    if result.sensitivity is not None:
        rows = result.sensitivity[result.sensitivity["result"] == main_result(result)]
        table = rows.pivot(index="parameter", columns="project", values="elasticity")
        table = table.loc[rows["parameter"].unique(), result.projects.index[:6]]
        what = "welfare effect" if main_result(result) == "log_welfare" else "yearly gain"
        text = f"The per cent change in a project's {what} for 1% more of a parameter."
        parts.append(Section(f"Elasticity of the {what}", text, table.rename_axis(columns=None)))
    return parts


def _busiest(result: Appraisal) -> list[Section]:
    if not result.links["marginal_value"].any():
        return []
    names = result.cities.set_index("id")["name"]
    table = result.links.nlargest(15, "marginal_value")
    for end in ("from", "to"):
        table[end] = [names[id] or str(id) for id in table[end]]
    columns = ["from", "to", "type", "km", "shipment_share", "marginal_value", "gain_per_km_saved"]
    text = (
        "The marginal value is the gain in welfare per unit fall in a road's log cost: at 5%, "
        "making the road 1% cheaper adds 0.05% to welfare. The gain per km saved is in money a "
        "year."
    )
    if "toll_minutes" in table:
        columns += [
            *table.filter(
                [
                    "load",
                    "toll" if "congestion_toll" not in table else "congestion_toll",
                    "capacity_value",
                ]
            )
        ]
        text += " The toll is the cost that one more car puts on others, in currency."
    return [fraction_section("Most valuable links", table[columns].reset_index(drop=True), text)]


def report(result: Appraisal) -> list[Section]:
    economics = [
        dataclasses.replace(part, figure=result.plot_expansion())
        if part.title == "Approximations"
        else part
        for part in _economics(result)
    ]
    parts = [
        *_map(result),
        *_decision(result),
        *_by_vehicle(result),
        *_switching(result),
        *_regions(result),
    ]
    parts += [*_cash_flow(result), *economics]
    if result.expansion is not None:
        text = "Freight saved to first order, with rerouting to second order, and exactly."
        parts.append(
            Section("The paper's approximations", text, figure=result.plot_expansion(True))
        )
    if result.validation is not None:
        text = "The last column is the correlation that is left once cities' sizes are allowed for."
        parts.append(
            Section(
                "Against observed trade", text, result.validation, figure=result.plot_validation()
            )
        )
    if result.sensitivity is not None:
        text = "To first order, with the economy calibrated anew."
        for name in result.projects.index[:3]:
            parts.append(
                Section(
                    f"Sensitivity: {name}",
                    text,
                    figure=result.plot_sensitivity(name, main_result(result)),
                )
            )
    if result.draws is not None and len(failed := result.draws[result.draws["status"] != "solved"]):
        parts.append(Section("Draws that failed", table=failed))
    parts += [*_busiest(result), *map_check_sections(result.map_checks)]
    return [*parts, baseline_section(result.diagnostics, result.parameters)]
