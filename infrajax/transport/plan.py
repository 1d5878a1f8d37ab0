"""`screen` and `design`: which of many candidates to build."""

import dataclasses
import os
from pathlib import Path
from typing import Any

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
from infrajax.transport.model.baseline import Baseline
from infrajax.transport.results import links, tables
from infrajax.transport.results.plan import Design, Screening
from infrajax.transport.solving import cash_flows, money
from infrajax.transport.solving.cautions import check_projects, warn_if_tiny
from infrajax.transport.solving.choices import Budget
from infrajax.transport.solving.equilibria import calibrated, solve_groups
from infrajax.transport.solving.search import effort_for, ranking_choice, search
from infrajax.transport.solving.valuing import Valuer, switch_gains, widening_gains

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
    return case


def _candidate_table(valuer: Valuer, effects: np.ndarray) -> pd.DataFrame:
    """From each candidate's log welfare and minutes saved."""
    case, projects = valuer.case, valuer.case.projects
    gain = money.yearly_gain(case, effects[0], np.asarray(valuer.income))
    columns = {
        "log_welfare": effects[0],
        "km": projects.length,
        "cost": projects.cost,
        "yearly_gain": gain,
    }
    columns |= {"net_return": money.net_return(case, gain, money.capital_charge(case))}
    columns |= {"removal": projects.removal} | tables.passenger_columns(case, effects[1], gain)
    schedule = money.schedule_of(case)
    streams = schedule.streams(money.whole_gain(gain, columns["passenger_gain"]))
    table = pd.DataFrame(columns, index=projects.index)
    return table.join(cash_flows.measures(streams, schedule.rate, projects.index))


def _screened(valuer: Valuer) -> tuple[np.ndarray, np.ndarray | None]:
    """Each candidate's effects; and with traffic, which of them come from a full solve."""
    case, baseline = valuer.case, valuer.baseline
    if case.traffic is None:
        gains = switch_gains(case, baseline)
        return np.array([gains, np.zeros(len(gains))]), None
    effects = widening_gains(case, baseline)
    cost = case.projects.cost if (case.projects.cost > 0).all() else 1.0
    in_full = np.isnan(effects[0])
    in_full[np.argsort(-valuer.welfare(effects) / cost)[:_SOLVED_IN_FULL]] = True
    chosen = [frozenset({n}) for n in np.flatnonzero(in_full).tolist()]
    effects[:, in_full] = valuer.effects(chosen, "Solving the best")
    return np.where(np.isfinite(effects), effects, np.nan), in_full


def _plan_fields(valuer: Valuer, chosen: list[int]) -> dict[str, Any]:
    """The chosen set's cash flow, as one project."""
    schedule, name = money.schedule_of(valuer.case), pd.Index(["the plan"], name="project")
    streams = schedule.streams(valuer.shared_gain(frozenset(chosen)))
    streams = {key: stream[chosen].sum(0, keepdims=True) for key, stream in streams.items()}
    if np.isnan(valuer.income):
        return {}
    flows = cash_flows.stream_table(streams, schedule.rate, name).drop(columns="project")
    minutes = valuer.effects([frozenset(chosen)])[1, 0]
    fields = {
        "cash_flows": flows,
        "passenger_gain": float(money.value_of_minutes(valuer.case, minutes)),
    }
    return fields | cash_flows.measures(streams, schedule.rate, name).iloc[0].to_dict()


def _shared_fields(case: Case, baseline: Baseline, precision: int) -> dict[str, Any]:
    return {
        "cities": tables.place_table(case),
        "links": links.todays_roads(case),
        "candidate_links": links.project_link_table(case),
        "parameters": tables.parameter_table(case, baseline),
        "money": case.settings.money,
        "routes": case.routes,
        "settings": case.options | {"precision": precision},
        "input_hash": case.input_hash,
    }


@takes(ScreenOptions, shared=CaseOptions)
def screen(options: ScreenOptions) -> Screening:
    """Value each candidate alone, with exact routing and first-order trade.

    With traffic, widenings are valued to first order, and new roads and the best few in full.
    """
    precision = options.precision
    with computation(precision):
        case, baseline = calibrated(_read(options))
        effects, in_full = _screened(valuer := Valuer(case, baseline))
        if (failed := np.isnan(effects[0])).any():
            # A full solve names the cause.
            solve_groups(case, baseline, [[int(failed.argmax())]], "Checking")
            warn(
                ConvergenceWarning,
                f"{listing(case.projects.names[failed])} could not be screened. Use appraise.",
            )
        money.note_missing_money(case)
        effects = np.where(case.effective, effects, 0)
        map_checks = check_projects(case, effects[0], precision, effects[1])
        table = _candidate_table(valuer, effects)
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
        if (by_npv := options.objective == "npv") and not (case.gdp or case.value_added):
            raise InputError(
                "A net present value needs total income. Set gdp, or give the cities one."
            )
        (case, baseline), projects = calibrated(case), case.projects
        valuer = Valuer(case, baseline, money.schedule_of(case) if by_npv else None)
        each = [frozenset({n}) for n in range(len(projects))]
        alone = valuer(each, "Solving each candidate")
        money.note_missing_money(case)
        if np.isinf(alone).any():
            solve_groups(case, baseline, [[int(alone.argmin())]], "Checking")
        budgets = [Budget(projects.cost, share * budget) for share in _CURVE]
        choices, method = search(valuer, budgets, alone, effort_for(case))
        rankings = [ranking_choice(valuer, limit, alone) for limit in budgets]
        curve = pd.DataFrame(
            {
                "budget": [limit.limit for limit in budgets],
                "cost": [budgets[-1].spent(choice) for choice in choices],
                "candidates": [len(choice) for choice in choices],
                "log_welfare": valuer.effects(choices)[0],
                "ranking_log_welfare": valuer.effects(rankings)[0],
            }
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
        log_welfare, cost = float(final.outcomes[0, 0]), float(curve["cost"].iloc[-1])
        warn_if_tiny(["the chosen set"] * bool(chosen), [log_welfare] * bool(chosen), precision)
        table = _candidate_table(valuer, valuer.effects(each))
        table["chosen"] = np.isin(np.arange(len(projects)), chosen)
        table["chosen_by_ranking"] = np.isin(np.arange(len(projects)), sorted(rankings[-1]))
        table = table.iloc[np.argsort(-alone / projects.cost, kind="stable")]
        present_value = float(log_welfare * valuer.income / money.capital_charge(case))
        facts = {
            "objective": options.objective,
            "method": method,
            "sets_solved": len(valuer.known) - 1,
        }
        return Design(
            params=pd.Series({"log_welfare": log_welfare}),
            chosen=tuple(table.index[table["chosen"]]),
            budget=float(budget),
            cost=cost,
            log_welfare=log_welfare,
            net_return=present_value / cost - 1 if cost else np.nan,
            curve=curve,
            **_plan_fields(valuer, chosen),
            map_checks=case.map_checks,
            candidates=table,
            city_changes=tables.city_change_table(case, final, pd.Index(["design"])).drop(
                columns="project"
            ),
            diagnostics=facts | tables.baseline_facts(case, baseline),
            **_shared_fields(case, baseline, precision),
        )
