"""What a committee asks after "does it pay?": compared with what, when, how sure, and for whom."""

from typing import Any

import pandas as pd

from infrajax.errors import listing
from infrajax.report import Section
from infrajax.transport.results.money import money_text
from infrajax.transport.results.sections import in_money
from infrajax.transport.results.tables import featured

Appraisal = Any  # which imports this module
_MOST_ROWS = 40
_RISKS = {"cost": "cost, as a factor", "traffic": "traffic and all gains, as a factor"}
_RISKS |= {"uncounted traffic": "traffic with no count, as a factor", "delay": "years late"}
_SOURCES = {"assumed": "our default", "given": "this case", "paper": "the paper's errors"}


def shown_projects(result: Appraisal) -> pd.DataFrame:
    return result.projects.loc[featured(result.projects, _MOST_ROWS)]


def _section(
    result: Appraisal, title: str, text: str, table: pd.DataFrame, headings: dict[str, str]
) -> list[Section]:
    """The columns that have headings, if there are rows. Those named for a rate are in per cent."""
    rates = ("irr", "return", "chance")
    percent = [x for name, x in headings.items() if any(word in name for word in rates)]
    table = table.filter(headings).rename(columns=headings)
    return [Section(in_money(title, result.money), text, table, percent)] * bool(len(table))


def _having(result: Appraisal, column: str) -> pd.DataFrame:
    shown = shown_projects(result)
    return shown.dropna(subset=column) if column in shown else shown[:0]


def alternatives(result: Appraisal) -> list[Section]:
    if "alternative_rank" not in result.projects:
        return []
    table = result.projects.dropna(subset="alternative_rank").astype({"alternative_rank": int})
    table = table.sort_values(["alternative", "alternative_rank"]).fillna({"compared_with": "–"})
    text = (
        "Only one of each group can be built, and the best has the highest NPV. A dearer one is "
        "worth its extra cost if the return on that extra is above the discount rate."
    )
    headings = {"alternative": "group", "alternative_rank": "rank", "cost": "cost", "npv": "NPV"}
    headings |= {"compared_with": "next cheaper", "incremental_npv": "extra NPV"}
    headings |= {"incremental_irr": "return on the extra cost"}
    return _section(result, "Alternatives", text, table, headings)


def timing(result: Appraisal) -> list[Section]:
    if not len(table := _having(result, "best_start_year")):
        return []
    best = table["best_start_year"].astype(int).astype(str).where(table["best_start_npv"] > 0)
    table = table.astype({"start_year": int}).assign(best_start_year=best.fillna("none pays"))
    text = (
        "Years count from today. The first-year return is the gain of the first year in use, over "
        "the cost: while it is below the discount rate, waiting usually pays. The best start is "
        "the one with the highest NPV within 30 years."
    )
    headings = {"start_year": "starts in year", "first_year_return": "first-year return"}
    headings |= {"npv": "NPV", "best_start_year": "best start", "best_start_npv": "NPV then"}
    table["best_start_npv"] = table["best_start_npv"].where(best.notna())
    return _section(result, "When to build", text, table, headings)


def tolls(result: Appraisal) -> list[Section]:
    text = "As an operator sees it: the tolls on its own links, against its costs at market prices."
    headings = {"own_tolls": "tolls a year", "financial_npv": "financial NPV"}
    headings |= {"financial_irr": "financial IRR"}
    return _section(result, "Do the tolls pay?", text, _having(result, "financial_npv"), headings)


def _drawn(result: Appraisal) -> Section:
    inputs = result.risk_inputs
    fixed = {"delay": "a late opening", "growth": "growth", "maintenance": "maintenance"}
    fixed |= {"discount_rate": "the discount rate"}
    left = [words for name, words in fixed.items() if name not in inputs.index]
    left.append("any other setting")
    text = (
        "Inputs are drawn independently, but for a covariance's. A triangle runs from its least to "
        "its most, and the others show their 10th and 90th percentiles.\n\n"
        f"Not drawn: {listing(left)}. Nor are errors in the map, the counts or the model."
    )
    table = inputs.rename(index=_RISKS).replace({"source": _SOURCES})
    return Section("What was drawn, and what was not", text, table)


def risk(result: Appraisal, drawn: bool = False) -> list[Section]:
    """With the chart and the inputs, if `drawn`."""
    if result.risk_inputs is None:
        return []
    text = (
        f"From {len(result.npv_draws):,} draws. One outcome in ten is worse than the low figure, "
        "and one in ten better than the high. A dash means that there is no rate of return."
    )
    levels = {"p10": "low", "p50": "middle", "p90": "high"}
    headings = {
        f"{x}_{k}": f"{x.upper()}, {word}" for x in ("npv", "irr") for k, word in levels.items()
    }
    headings = {"chance_of_loss": "chance of a loss"} | headings
    parts = _section(result, "How sure is it?", text, _having(result, "chance_of_loss"), headings)
    if not drawn:
        return parts
    return [*parts, Section("The range of the NPV", figure=result.plot_risk()), _drawn(result)]


def stress(result: Appraisal) -> list[Section]:
    if result.stress_tests is None or not len(result.stress_tests):
        return []
    cases, table = result.stress_tests["case"].unique(), result.stress_tests
    table = table.pivot(index="project", columns="case").loc[_having(result, "npv").index]
    table.columns = [f"{measure} {case}" for measure, case in table]
    headings = {f"{x} {case}": f"{x.upper()}, {case}" for x in ("npv", "irr") for case in cases}
    return _section(result, "If costs rise or gains fall by a fifth", "", table, headings)


def switching(result: Appraisal) -> list[Section]:
    if result.switching_values is None or result.switching_values.isna().all(axis=None):
        return []
    text = (
        "Each alone would bring the NPV to zero: a change in the cost or in the gains, a yearly "
        "rate of growth, or years by which the road opens late. A dash means that none would."
    )
    headings = {"cost": "change in cost", "gain": "change in gains", "delay": "years late"}
    table = result.switching_values.loc[shown_projects(result).index].rename(columns=headings)
    parts = [Section("What would overturn the answer", text, table.iloc[:, :4], [*table][:3])]
    if table.shape[1] > 4:
        text = (
            "The change in each parameter that would do so. To first order, large ones are rough."
        )
        own = table.iloc[:6, 4:].T.rename_axis("parameter").rename_axis(columns=None)
        # None was exact in a result that was saved before they were marked.
        exact = ~own.index.isin(result.first_order_switching or own.index)
        marked = own.assign(method=["exact" if each else "first order" for each in exact])
        parts.append(Section("Switching values of the parameters", text, marked, tuple(own)))
    return parts


def who_gains(result: Appraisal) -> list[Section]:
    if (towns := result.by_town(3)) is None:
        return []
    names = featured(result.projects, 6)
    towns = towns[towns["project"].isin(names)].set_index("project")
    towns["name"] = towns["name"].where(towns["name"] != "", towns["id"].astype(str))
    text = (
        "A town's gain is freight's, before people move and rents adjust; half of each trip's at "
        "either end; and that of local traffic on the nearest part of the project. Tolls, carbon "
        "and safety belong to no town."
    )
    amounts = {"gain a year": towns["yearly_gain"]}
    amounts["a head"] = towns["yearly_gain"] / towns["population"]
    table = pd.DataFrame({"town": towns["name"], "people": towns["population"].round()})
    table = table.assign(
        **{k: [money_text(x, result.money) for x in own] for k, own in amounts.items()}
    )
    parts = [Section("Towns that gain and lose most", text, table)] * bool(len(table))
    if (fifths := result.by_income()) is None:
        return parts
    table = fifths.pivot(index="project", columns="fifth", values="yearly_gain").loc[names]
    order = fifths["fifth"].unique()
    incomes = listing(f"{share:.0%}" for share in fifths["share_of_income"][:5])
    text = (
        "The same yearly gains, with people ranked by their town's income a head. From the poorest "
        f"to the richest, the fifths have {incomes} of income. Gaps within a town are unseen."
    )
    headings = {name: f"{name} fifth" for name in order}
    return parts + _section(
        result, "Gains by income", text, table.rename_axis(columns=None), headings
    )


def cash_flow(result: Appraisal) -> list[Section]:
    if not len(priced := _having(result, "npv")):
        return []
    name, flows = priced.index[0], result.cash_flows
    table = flows[flows["project"] == name].drop(columns=["project", "congestion"], errors="ignore")
    year, spent = table["year"], table.filter(["construction", "spending"]).any(axis="columns")
    first = year == table["gains"].ne(0).set_axis(year).idxmax()
    table = table[spent | first | (year % 5 == 0) | (year == year.max())].set_index("year")
    text = "Some of its years. cash_flows.csv has all, for every project."
    if "spending" in table:
        text += " Spending is that with the project, less what would be spent without it."
    return [Section(in_money(f"Cash flow: {name}", result.money), text, table.loc[:, table.any()])]
