"""An appraisal's answer in plain words, for a reader who must decide."""

import html
from collections.abc import Mapping

import numpy as np
import pandas as pd

from infrajax.errors import listing
from infrajax.report import format_number
from infrajax.transport.results.money import a_period, amount, money_text, share
from infrajax.transport.results.tables import featured
from infrajax.transport.solving.evidence import ENOUGH_COUNTED

_MOST_SHOWN = 8
_GIVE_A_COST = " To see whether it pays, give it a cost."
HOW_TO_COUNT = (
    "Without a count the model gets a road's traffic only to within a factor of two. To give one, "
    "put the vehicles in both directions in the column `vehicles` of the project's upgrade row."
)


def _vehicles(count: float, periods_per_year: float) -> str:
    return f"{amount(round(count))} vehicles {a_period(periods_per_year)}"


def is_uncounted(project: pd.Series) -> bool:
    """Whether its traffic is mostly the model's, and so good only to a factor of two."""
    return bool(project.get("counted_share", 1.0) < ENOUGH_COUNTED)


def _verdict(project: pd.Series, periods_per_year: float) -> str:
    npv, counted = project["npv"], project.get("counted_share", np.nan)
    if np.isnan(npv):
        lacking = "GDP" if np.isnan(project["total_gain"]) else "cost"
        return f"No verdict, as no {lacking} is given."
    outcome = "Pays" if npv > 0 else "Does not pay"
    if "counted_share" not in project:
        return f"{outcome}. That rests on the paper's costs, and on no count."
    if not is_uncounted(project):
        return (
            f"{outcome}. Traffic was counted on {counted:.0%} of it."
            if counted > 0
            else f"{outcome}."
        )
    seen = "no count" if counted == 0 else f"counts along only {counted:.0%} of it"
    if np.isnan(least := project["break_even_traffic"]):
        if project["total_gain"] == 0:
            return f"No verdict: the model routes no traffic over it, and it has {seen}."
        return f"{outcome} at the traffic that the model expects; it has {seen}."
    expected = f"about {amount(round(project['traffic']))}" if project["traffic"] else "none"
    return (
        f"Pays if at least {_vehicles(least, periods_per_year)} use it; the model expects "
        f"{expected}. It has {seen}."
    )


def verdicts(projects: pd.DataFrame, settings: Mapping[str, float]) -> list[str]:
    """Whether each project pays, and on what evidence."""
    periods = settings.get("periods_per_year", 365)
    return [_verdict(project, periods) for project in projects.to_dict("records")]


def has_other_lines(projects: pd.DataFrame) -> bool:
    """Whether freight's is only one line of the gain, so that a return on it would mislead."""
    if "total_gain" not in projects:  # saved before there was one
        return False
    others = projects["total_gain"] - projects["yearly_gain"]
    return "counted_share" in projects or bool(others.fillna(0).any())


def _of_uncounted(uncounted: pd.DataFrame, some: bool) -> str:
    if len(uncounted) == 1:
        text = f"{uncounted.index[0]}: {uncounted['verdict'].iloc[0]}"
    else:
        text = (
            f"{len(uncounted)} {'other ' * some}projects lack counts, so each has a break-even "
            "traffic in place of a verdict."
        )
    return f"{text} {HOW_TO_COUNT}"


def _welfare_only(projects: pd.DataFrame, money: str) -> str:
    name, best = projects.index[0], projects.iloc[0]
    if has_other_lines(projects) and np.isfinite(gain := best["total_gain"]):
        worth = "The roads that it removes are worth" if best["removal"] else "It gains"
        return f"{name}: {worth} {money_text(gain, money)} a year.{_GIVE_A_COST}"
    change = format_number(abs(best["log_welfare"]), percent=True)
    text = (
        f"{name} {'raises' if best['log_welfare'] >= 0 else 'lowers'} what households can buy by "
        f"{change}."
    )
    if np.isfinite(best["yearly_gain"]):
        lacking = "" if "npv" not in projects else _GIVE_A_COST
        return f"{text} That is worth {money_text(best['yearly_gain'], money)} a year.{lacking}"
    return f"{text} To see whether it pays, give the economy's gdp and the project's cost."


def growth_assumed(projects: pd.DataFrame) -> str:
    if "growth" not in projects or not len(projects):  # saved before there was one
        return ""
    low, high = (f"{100 * x:.3g}%" for x in projects["growth"].agg(["min", "max"]))
    if not projects["growth"].any():
        return "No growth is assumed: traffic and gains stay as they are today."
    rate = f"{low} a year" if low == high else f"{low} to {high} a year, by project"
    return f"Traffic and gains are assumed to grow by {rate}."


def _of_alternatives(priced: pd.DataFrame) -> list[str]:
    if "alternative" not in priced:
        return []
    groups = priced[priced["alternative"] != ""].groupby("alternative", sort=False)["npv"]
    return [
        f"Only one of {listing(npv.index, 5)} can be built. {npv.idxmax()} is the best"
        + ("." if npv.max() > 0 else ", though it does not pay.")
        for _, npv in groups
        if len(npv) > 1
    ]


def answer(projects: pd.DataFrame, rate: float, money: str, doubt: str) -> str:
    """`doubt` says how sure the figures are."""
    if "npv" not in projects or not len(priced := projects.dropna(subset="npv")):
        return _welfare_only(projects, money)
    uncounted = priced.apply(is_uncounted, axis="columns")
    parts = [_of_judged(priced[~uncounted], rate, money)] if not uncounted.all() else []
    parts += [_of_uncounted(priced[uncounted], bool(parts))] if uncounted.any() else []
    parts += _of_alternatives(priced)[:3]
    return "\n\n".join([*parts, f"{growth_assumed(priced)} {doubt}".strip()])


def _of_judged(priced: pd.DataFrame, rate: float, money: str) -> str:
    counted = "counted " * ("counted_share" in priced)
    paying, at = priced[priced["npv"] > 0], f"at a discount rate of {rate:.3g}%"
    name, best = priced["npv"].idxmax(), priced["npv"].max()
    worth = money_text(abs(best), money)
    if len(priced) == 1:
        text = (
            f"{name} {'pays' if best > 0 else 'does not pay'} {at}: its gains are worth {worth} "
            f"{'more' if best > 0 else 'less'} than its costs."
        )
    elif len(paying):
        count = "All" if len(paying) == len(priced) else f"{len(paying)} of the"
        text = (
            f"{count} {len(priced)} {counted}projects pay{'s' * (len(paying) == 1)} {at}"
            + f": {listing(paying.index, 4)}" * (1 < len(paying) < len(priced))
            + f". {name} gains most: {worth} more than it costs, in today's value."
        )
    else:
        text = (
            f"None of the {len(priced)} {counted}projects pays {at}. {name} loses least: {worth}, "
            "in today's value."
        )
    return text


def _odds(project: pd.Series) -> str:
    if np.isnan(chance := project.get("chance_of_loss", np.nan)):
        return ""
    words = "under 1%" if chance < 0.01 else "over 99%" if chance > 0.99 else f"{chance:.0%}"
    return f" The chance of a loss is {words}."


def _reading(project: pd.Series, switching: pd.Series | None, money: str) -> str:
    welfare = f"Welfare changes by {format_number(project['log_welfare'], percent=True)}"
    if np.isnan(project.get("npv", np.nan)):
        gain = project["yearly_gain"] + np.nan_to_num(project.get("passenger_gain", 0))
        gain = project.get("total_gain", gain)
        if "counted_share" in project:
            worth = "These roads are worth" if project["removal"] else "It gains"
            return f"{worth} {money_text(gain, money)} a year."
        worth = ". These roads are worth" if project.get("removal") else ", or"
        return welfare + (
            f"{worth} {money_text(gain, money)} a year." if np.isfinite(gain) else "."
        )
    parts = [f"Net present value {money_text(project['npv'], money)}"]
    parts += [f"rate of return {share(project['irr'])}"] * bool(np.isfinite(project["irr"]))
    if project["benefit_cost_ratio"] > 0:
        parts.append(f"{project['benefit_cost_ratio']:.2f} back for each 1 spent")
    text = "; ".join(parts) + "."
    if is_uncounted(project):
        return f"At the traffic that the model expects: {text[0].lower()}{text[1:]}{_odds(project)}"
    if switching is not None and np.isfinite(switching[["cost", "gain"]]).all():
        cost, gain = (share(abs(switching[name])) for name in ("cost", "gain"))
        if project["npv"] > 0:
            text += f" It stops paying if costs are {cost} higher or gains {gain} lower."
        else:
            text += f" It would need costs {cost} lower or gains {gain} higher."
    return text + _odds(project)


def verdict_markup(projects: pd.DataFrame, switching: pd.DataFrame | None, money: str) -> str:
    """A line for each of the leading projects, with a bar of its NPV or its welfare."""
    shown = projects.loc[featured(projects, _MOST_SHOWN)]
    sizes = shown["npv"] if "npv" in shown and shown["npv"].notna().any() else shown["log_welfare"]
    if sizes.name == "log_welfare" and has_other_lines(projects):
        sizes = shown["total_gain"].fillna(0)
    low, high, rows = min(sizes.min(), 0), max(sizes.max(), 0), []
    for name, project in shown.iterrows():
        size, npv = np.nan_to_num(sizes[name]), project.get("npv", np.nan)
        left, width = (x / max(high - low, 1e-300) for x in (min(size, 0) - low, abs(size)))
        verdict = "" if np.isnan(npv) else "Pays. " if npv > 0 else "Does not pay. "
        verdict = verdict and f"{html.escape(project.get('verdict', verdict))} "
        reading = _reading(project, None if switching is None else switching.loc[name], money)
        rows.append(
            f'<div class="verdict"><b>{html.escape(str(name))}</b><div class="bar"><i '
            f'class="{"unsure" if is_uncounted(project) else "loss" * bool(size < 0)}" '
            f'style="left:{left:.1%};width:{width:.1%}"></i></div>'
            f"<p><b>{verdict}</b>{html.escape(reading)}</p></div>"
        )
    more = f"<p>These are the best of {len(projects):,}, by return and by net present value.</p>"
    return "\n".join(rows) + more * (len(projects) > len(shown))
