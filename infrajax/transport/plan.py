"""`screen` and `design`: which of many candidates to build."""

import dataclasses
import os
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

from infrajax.data import find_table
from infrajax.errors import ConvergenceWarning, InputError, check_name, listing
from infrajax.messages import warn
from infrajax.options import takes
from infrajax.options.transport import CaseOptions, DesignOptions, ScreenOptions
from infrajax.runtime.precision import computation
from infrajax.transport.inputs.case import Case
from infrajax.transport.inputs.reading import read_case
from infrajax.transport.model.gains import IN_TOTAL, Impacts, yearly_amounts
from infrajax.transport.model.road_model import Baseline, Effects
from infrajax.transport.results import distribution, links, tables, verdicts
from infrajax.transport.results.plan import Design, Screening
from infrajax.transport.solving import cash_flows, evidence, later_years, money
from infrajax.transport.solving.cautions import check_projects, warn_if_tiny
from infrajax.transport.solving.choices import Budget, Choice
from infrajax.transport.solving.equilibria import checked_baseline, solve_groups
from infrajax.transport.solving.screening import switch_impacts
from infrajax.transport.solving.search import effort_for, ranking_choice, search
from infrajax.transport.solving.valuing import Valuer

_CURVE = (0.25, 0.5, 0.75, 1.0)  # shares of the budget
_SOLVED_IN_FULL = 5  # of the widenings that are screened


def _read(options: ScreenOptions) -> Case:
    folder, candidates = options.folder, options.candidates
    if options.projects is not None:
        raise InputError("Give the projects to choose among as `candidates`, not as `projects`.")
    if folder is not None and Path(folder).is_dir():
        if candidates is None:
            candidates = find_table(folder, "candidates")
        elif isinstance(candidates, str | os.PathLike) and not Path(candidates).exists():
            beside = Path(folder, candidates)
            candidates = beside if beside.exists() else candidates
    if candidates is None:
        raise InputError(
            "There are no candidates. Give --candidates FILE, laid out as projects.csv."
        )
    case = read_case(dataclasses.replace(options, projects=candidates), role="candidates")
    case.require_projects("candidates")
    return later_years.with_later_years(case)


def _candidate_table(valuer: Valuer, found: Impacts) -> pd.DataFrame:
    """Each candidate alone."""
    case = valuer.case
    table = money.with_rates_of_return(case, money.value_table(case, found))
    table = money.with_terms(case, table)
    money.check_amounts(case, table, money.total_income(case, valuer.baseline))
    evidence.warn_of_limits(case, valuer.baseline, found)
    unknown = [
        "log_domestic_trade",
        "log_exports",
        "present_value",
        "freight_users",
        "wider_economy",
    ]
    table = table.drop(columns=[*unknown, *(name for name in table if "." in name)])
    if case.settings.in_money:
        gain, settings = table["total_gain"].to_numpy(), case.settings.arrays()
        switching = cash_flows.switching_values(case.terms, settings, gain, table.index)["gain"]
        table = table.join(evidence.evidence_table(case, found, table, switching))
    return table.assign(verdict=verdicts.verdicts(table, case.settings.values))


def _screened(valuer: Valuer) -> tuple[Impacts, np.ndarray | None]:
    """Each candidate's impacts; and with traffic, which of them come from a full solve."""
    case = valuer.case
    each = [frozenset({n}) for n in range(len(case.projects))]
    if (found := switch_impacts(case, valuer.baseline)) is None:
        return valuer.impacts(each, "Solving each candidate"), np.ones(len(each), bool)
    found = jax.tree.map(lambda x: np.array(x, float if x.dtype.kind == "f" else bool), found)
    if not case.is_congested:
        return found, None
    cost, in_full = case.projects.cost if (case.projects.cost > 0).all() else 1.0, ~found.converged
    in_full[np.argsort(-valuer.welfare(found) / cost)[:_SOLVED_IN_FULL]] = True
    best = valuer.impacts([each[n] for n in np.flatnonzero(in_full)], "Solving the best")
    for whole, part in zip(*map(jax.tree.leaves, (found, best)), strict=True):
        whole[in_full] = part
    return found, in_full


def _plan_fields(valuer: Valuer, chosen: list[int]) -> dict[str, Any]:
    """The chosen set's gains and cash flow, as one project."""
    case, name = valuer.case, pd.Index(["the plan"], name="project")
    if not case.has_money:
        return {}
    gain, rate = (
        valuer.shared_gain(frozenset(chosen)) + case.terms.other_gain,
        case.settings.values["discount_rate"],
    )
    streams = {k: x[chosen].sum(0, keepdims=True) for k, x in money.streams_of(case, gain).items()}
    amounts = yearly_amounts(case.host, case.settings.arrays(), valuer.impacts([frozenset(chosen)]))
    lines = {line: float(amounts[line][0]) for line in IN_TOTAL if line in amounts}
    lines["other_gain"] = float(case.terms.other_gain[chosen].sum())
    fields = {
        "cash_flows": cash_flows.stream_table(streams, rate, name).drop(columns="project"),
        "passenger_gain": lines.get("passenger_gain", np.nan),
        "gains": lines | {"total_gain": sum(lines.values())},
    }
    return fields | cash_flows.measures(streams, rate, name).iloc[0].to_dict()


def _town_gains(
    valuer: Valuer, final: Effects, chosen: list[int], lines: dict | None
) -> pd.Series | None:
    """The chosen set's yearly gain by town."""
    case, name = valuer.case, pd.Index(["the plan"], name="project")
    if lines is None or not chosen or not (case.cities.population > 0).any():
        return None
    income = (1 - case.settings.values["land_share"]) * valuer.income
    plan = pd.DataFrame({"income": income, "local_gain": lines.get("local_gain", 0.0)}, name)
    built = links.project_link_table(case)
    built = built[built["project"].isin(case.projects.names[chosen])].assign(project=name[0])
    changes = tables.city_change_table(case, final.trade, name)
    zones = tables.zone_table(case, final.roads, pd.Series(1.0, name))
    cities = tables.city_table(case, valuer.baseline.economy)
    return (
        distribution.town_gains(cities, plan, changes, zones, built).iloc[0].rename("yearly_gain")
    )


def _shared_fields(case: Case, baseline: Baseline, precision: int) -> dict[str, Any]:
    return {
        "cities": tables.place_table(case),
        "links": links.todays_roads(case),
        "candidate_links": links.project_link_table(case),
        "parameters": tables.parameter_table(case, baseline),
        "money": case.settings.money,
        "about": case.settings.about,
        "routes": case.routes,
        "settings": case.record(precision),
        "input_hash": case.input_hash,
    }


@takes(ScreenOptions, shared=CaseOptions)
def screen(options: ScreenOptions) -> Screening:
    """Value each candidate alone, with exact routing and first-order trade.

    With traffic, widenings are valued to first order, and new roads and the best few in full.
    """
    precision = options.precision
    with computation(precision):
        baseline = checked_baseline(case := _read(options))
        found, in_full = _screened(valuer := Valuer(case, baseline))
        if (failed := ~found.converged).any():
            # A full solve names the cause.
            solve_groups(case, baseline, [[int(failed.argmax())]], "Checking")
            warn(
                ConvergenceWarning,
                f"{listing(case.projects.names[failed])} could not be screened. Use appraise.",
            )
        money.note_missing_money(case)
        found.outcomes[~case.effective] = 0
        map_checks, table = check_projects(case, found, precision), _candidate_table(valuer, found)
        table = tables.ranked(table if in_full is None else table.assign(solved_in_full=in_full))
        return Screening(
            params=table["log_welfare"],
            candidates=table,
            map_checks=map_checks,
            diagnostics=tables.baseline_facts(case, baseline),
            **_shared_fields(case, baseline, precision),
        )


def _check_budget(case: Case, budget: float) -> None:
    names, cost = case.projects.names, case.projects.cost
    if (free := ~(cost > 0)).any():
        raise InputError(
            f"No cost is given for the candidate {listing(map(repr, names[free]), 5)}. Each needs "
            "a cost above 0: fill the column `cost`, or spread a total with --total-cost."
        )
    if not cost.min() <= budget < np.inf:
        raise InputError(
            f"A budget of {budget:,.10g} buys nothing: the cheapest candidate, "
            f"'{names[cost.argmin()]}', costs {cost.min():,.10g}. Give a larger, finite budget, in "
            "the units of the costs."
        )


def _gains_along(
    valuer: Valuer, choices: list[Choice], rankings: list[Choice]
) -> dict[str, np.ndarray]:
    """The yearly gain at each budget, where freight's welfare is not the whole of it."""
    if not (valuer.case.has_vehicles and valuer.case.has_money):
        return {}
    sets = {"total_gain": choices, "ranking_total_gain": rankings}
    return {name: money.whole_gain(valuer.case, valuer.impacts(own)) for name, own in sets.items()}


@takes(DesignOptions, shared=CaseOptions)
def design(options: DesignOptions) -> Design:
    """Choose the set of candidates that raises welfare, or net present value, most within a budget.

    The set is never over budget, and never worth less than ranking by benefit over cost gives.
    """
    budget, precision = options.budget, options.precision
    with computation(precision):
        case = _read(options)
        _check_budget(case, budget)
        check_name("objective", options.objective, ("welfare", "npv"))
        if (by_npv := options.objective == "npv") and not case.has_money:
            raise InputError(
                "A net present value needs total income. Set gdp, or give the cities one."
            )
        baseline, projects = checked_baseline(case), case.projects
        valuer = Valuer(case, baseline, by_npv)
        each = [frozenset({n}) for n in range(len(projects))]
        alone = valuer(each, "Solving each candidate")
        money.note_missing_money(case)
        if np.isinf(alone).any():
            solve_groups(case, baseline, [[int(alone.argmin())]], "Checking")
        budgets = [Budget(projects.cost, share * budget, projects.groups) for share in _CURVE]
        choices, method = search(valuer, budgets, alone, effort_for(case))
        rankings = [ranking_choice(valuer, limit, alone) for limit in budgets]
        curve = pd.DataFrame(
            {
                "budget": [limit.limit for limit in budgets],
                "cost": [budgets[-1].spent(choice) for choice in choices],
                "candidates": [len(choice) for choice in choices],
                "log_welfare": valuer.impacts(choices).outcomes[:, 0],
                "ranking_log_welfare": valuer.impacts(rankings).outcomes[:, 0],
            }
            | _gains_along(valuer, choices, rankings)
            | ({"npv": valuer(choices), "ranking_npv": valuer(rankings)} if by_npv else {})
        )
        if failed := sum(np.isinf(value) for value, _ in valuer.known.values()):
            warn(
                ConvergenceWarning,
                f"{failed} of the sets tried were passed over, because routing diverges or the "
                "equilibrium does not converge with them. Cheapest routes (route_elasticity = inf) "
                "never diverge.",
            )
        chosen = sorted(choices[-1])
        final = solve_groups(case, baseline, [chosen], "Solving the chosen set")
        log_welfare, cost = float(curve["log_welfare"].iloc[-1]), float(curve["cost"].iloc[-1])
        if chosen and not case.settings.in_money:
            warn_if_tiny(["the chosen set"], [log_welfare], precision)
        table = _candidate_table(valuer, valuer.impacts(each))
        table["chosen"] = np.isin(np.arange(len(projects)), chosen)
        table["chosen_by_ranking"] = np.isin(np.arange(len(projects)), sorted(rankings[-1]))
        table = table.iloc[np.argsort(-alone / projects.cost, kind="stable")]
        charge = case.settings.values["discount_rate"] + case.settings.values["depreciation"]
        present_value = log_welfare * valuer.income / charge if charge > 0 else np.nan
        facts = {
            "objective": options.objective,
            "method": method,
            "sets_solved": len(valuer.known.keys() - {frozenset()}),
        }
        plan = _plan_fields(valuer, chosen)
        return Design(
            params=pd.Series({"log_welfare": log_welfare}),
            chosen=tuple(table.index[table["chosen"]]),
            budget=float(budget),
            cost=cost,
            log_welfare=log_welfare,
            net_return=present_value / cost - 1 if cost else np.nan,
            curve=curve,
            **plan,
            town_gains=_town_gains(valuer, final, chosen, plan.get("gains")),
            map_checks=case.map_checks,
            candidates=table,
            city_changes=tables.city_change_table(case, final.trade, pd.Index(["design"])).drop(
                columns="project"
            ),
            diagnostics=facts | tables.baseline_facts(case, baseline),
            **_shared_fields(case, baseline, precision),
        )
