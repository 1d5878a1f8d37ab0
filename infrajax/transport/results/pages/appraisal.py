"""An appraisal's summary and report: the decision first, then the method and the diagnostics."""

import dataclasses
from typing import Any

import pandas as pd

from infrajax.report import Section, format_number
from infrajax.transport.model.gains import IN_TOTAL
from infrajax.transport.results.money import a_period
from infrajax.transport.results.pages import decision, roads
from infrajax.transport.results.pages.countries import country_sections
from infrajax.transport.results.pages.decision import shown_projects
from infrajax.transport.results.sections import (
    HEADINGS,
    ROUTES,
    baseline_section,
    fraction_section,
    in_money,
    map_check_sections,
)
from infrajax.transport.results.tables import featured
from infrajax.transport.results.verdicts import has_other_lines
from infrajax.transport.solving.approximation import APPROXIMATIONS, PARTS
from infrajax.transport.solving.uncertainty import IN_MONEY

Appraisal = Any  # which imports this module


def main_result(result: Appraisal) -> str:
    """The one whose sensitivity is shown."""
    return "total_gain" if "counted_share" in result.projects else "log_welfare"


def _verdicts(result: Appraisal) -> list[Section]:
    judged = shown_projects(result).dropna(subset="npv")
    return [Section("Verdicts", table=judged[["verdict"]])] * (len(judged) > 1)


def _lines_in_money(result: Appraisal) -> list[Section]:
    projects = shown_projects(result).rename(columns={"yearly_gain": "routed_freight"})
    lines = projects.filter(["routed_freight", *IN_TOTAL[1:], "other_gain", "total_gain"])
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
        f"Traffic is vehicles {a_period(result.parameters['value']['periods_per_year'])} with the "
        "project, in both directions. Hours, tonnes and deaths are changes in a year."
    )
    return [*parts, fraction_section("Traffic, time, carbon and deaths", projects[columns], text)]


def _by_vehicle(result: Appraisal) -> list[Section]:
    if result.user_gains is None:
        return []
    table = result.user_gains.set_index("project").loc[featured(result.projects)]
    table = table[table["total"] != 0].reset_index()
    text = "Routed and local together, a year. Operating cost includes fares."
    return [
        fraction_section(
            in_money("Users' gains by vehicle", result.money),
            table.loc[:, table.astype(bool).any()],
            text,
        )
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
    if len(shown_projects(result)) < len(result.projects):
        text += f" These are the best of {len(result.projects):,}; project_results.csv has all."
    columns = ["km", "cost_share", "cost", "npv", "irr", "benefit_cost_ratio", "chance_of_loss"]
    columns += ["stranded_trips", "people_cut_off"]
    parts = [
        fraction_section(
            in_money("Costs and benefits", result.money),
            shown_projects(result).filter(columns),
            text,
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
    table = shown_projects(result).filter(columns)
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
    title = in_money("Where the yearly gain comes from", result.money)
    return [*parts, fraction_section(title, table, text)]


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
    return [
        fraction_section(
            in_money("Gains by region", result.money), table.reset_index(drop=True), text
        )
    ]


def _ranking(result: Appraisal) -> list[Section]:
    if "paper_gain" in result.projects:
        text = (
            "Fan, Lu and Luo's costs are shares of the goods' value, estimated for China: about "
            "ten times what a truck costs. They include whatever else makes trade fall with "
            "distance, which a road may not remove. Their gain is in no verdict."
        )
        table = shown_projects(result)[["yearly_gain", "paper_gain"]]
        table = table.rename(columns={"yearly_gain": "routed_freight"})
        return [
            fraction_section(
                in_money("For comparison only: freight's gain at the paper's costs", result.money),
                table,
                text,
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
        table = shown_projects(result)[columns].drop(columns="cost")
        return [fraction_section(in_money("Freight's line of the gain", result.money), table, text)]
    table = shown_projects(result)[[*columns, "present_value", "net_return"]]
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
    questions = [*decision.alternatives(result), *decision.tolls(result), *decision.risk(result)]
    return [
        *_decision(result),
        *questions,
        *country_sections(result),
        *_regions(result),
        *_economics(result),
    ]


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
        table = table.round(5)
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


def report(result: Appraisal) -> list[Section]:
    economics = [
        dataclasses.replace(part, figure=result.plot_expansion())
        if part.title == "Approximations"
        else part
        for part in _economics(result)
    ]
    parts = [
        *roads.appraisal_map(result),
        *_decision(result),
        *country_sections(result),
        *decision.alternatives(result),
        *decision.timing(result),
        *decision.tolls(result),
        *decision.risk(result, drawn=True),
        *decision.stress(result),
        *decision.switching(result),
        *decision.who_gains(result),
        *_by_vehicle(result),
        *_regions(result),
    ]
    parts += [*decision.cash_flow(result), *economics]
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
    parts += [
        *roads.most_valuable(result),
        *roads.overloaded(result.cities, result.links, result.parameters["value"]),
    ]
    parts += [*map_check_sections(result.map_checks)]
    return [*parts, baseline_section(result.diagnostics, result.parameters)]
