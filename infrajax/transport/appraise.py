"""`appraise`: what each project is worth, and who gains."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from infrajax.errors import InputError, ModelWarning, check_name
from infrajax.estimation import sobol
from infrajax.messages import note, warn
from infrajax.options import takes
from infrajax.options.transport import AppraiseOptions, CaseOptions
from infrajax.report.deferred import Deferred, ahead, with_fields
from infrajax.runtime.executables import brief_work
from infrajax.runtime.precision import computation
from infrajax.transport.estimates import read_with_estimate
from infrajax.transport.inputs.case import Case
from infrajax.transport.inputs.projects.risk import read_risk
from infrajax.transport.inputs.settings import OVERRIDE
from infrajax.transport.model.gains import Impacts
from infrajax.transport.model.road_model import Baseline, Effects
from infrajax.transport.problem import problem_of
from infrajax.transport.results import links, tables, verdicts
from infrajax.transport.results.appraise import Appraisal
from infrajax.transport.results.assign import traffic_table
from infrajax.transport.results.pages.countries import country_table
from infrajax.transport.solving import (
    cash_flows,
    cautions,
    evidence,
    later_years,
    link_worth,
    money,
    risk,
    uncertainty,
)
from infrajax.transport.solving.approximation import expansion_table, interaction_table
from infrajax.transport.solving.equilibria import checked_baseline, solve_each
from infrajax.transport.solving.priors import Uncertainty, read_uncertainty
from infrajax.transport.solving.risk import Risks
from infrajax.transport.solving.validation import observed_tables, validate

_SOBOL_SOLVES = 4096

Fields = dict[str, Any]  # of the result


def _uncertain_settings(case: Case) -> list[str]:
    prices = filter(case.settings.values.__contains__, uncertainty.PRICES)
    return [*uncertainty.free_parameters(case), *prices]


def _draws(
    case: Case, projects: pd.DataFrame, found: Impacts, prior: Uncertainty | None, risks: Risks
) -> tuple[Fields, pd.DataFrame | None]:
    """The fields of the risk analysis, and every result at each draw that needed the model."""
    fields: Fields = {}
    drawn = results = gains = None
    if prior is not None and (names := [x for x in _uncertain_settings(case) if x in prior.cov]):
        drawn = prior.draw(risks.draws, np.random.default_rng(risks.seed))[names]
    if (drawn := risk.settings_to_solve(risks, drawn)) is not None:
        results, fields["draws"] = uncertainty.solve_draws(case, found, drawn)
        gains = results.xs("total_gain", axis="columns", level="result")
    if projects["npv"].notna().any():
        fields["risk"], fields["npv_draws"] = risk.draw_projects(
            case, projects, risks, drawn, gains
        )
        fields["risk_inputs"] = risk.input_table(
            case, projects, risks, drawn, prior.source if prior else None
        )
    elif drawn is None:
        note("Nothing was drawn: the risks of cost and traffic need a project with an NPV.")
    return fields, results


def _inference(
    case: Case,
    projects: pd.DataFrame,
    found: Impacts,
    prior: Uncertainty | None,
    risks: Risks,
    sensitivity: bool,
) -> Fields:
    """The result's fields for risk, sensitivity and standard errors."""
    free = _uncertain_settings(case)
    fields, results = _draws(case, projects, found, prior, risks) if risks.draws else ({}, None)
    uncertain = [] if prior is None else [name for name in free if name in prior.cov]
    if not sensitivity and not uncertain:
        return fields
    derivatives = uncertainty.jacobian(case, projects, found, free if sensitivity else uncertain)
    if sensitivity:
        fields["sensitivity"] = uncertainty.sensitivity_table(case, projects, derivatives)
    if prior is not None and uncertain:
        cov = prior.cov.loc[uncertain, uncertain]
        fields["uncertainty"] = uncertainty.uncertainty_table(projects, derivatives, cov, results)
        if prior.plausible is not None:
            uncertainty.widen(fields["uncertainty"], derivatives, prior.plausible, risks.draws > 0)
        welfare = derivatives.xs("log_welfare", level="result")[uncertain]
        fields["cov"] = welfare @ cov @ welfare.T
    return fields


def _with_intervals(projects: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    wide = table[["se", "lower", "upper"]].unstack("result")
    names = [
        (part, result)
        for result in ("log_welfare", "net_return", "npv")
        for part in ("se", "lower", "upper")
    ]
    return projects.join(
        wide.reindex(columns=names).set_axis([f"{b}_{a}" for a, b in names], axis=1)
    )


def _check_request(case: Case, options: AppraiseOptions) -> None:
    case.require_projects()
    later_years.check_years(case, options.years)
    if options.regions is not None:
        names = (str(name).casefold() for name in case.cities.frame)
        check_name("column of the cities", options.regions.casefold(), names)
    if options.interactions and len(case.projects) < 2:
        raise InputError("Interactions need at least two projects. Add one, or drop the option.")
    if (towns := case.host.towns) is None and (
        options.regions or options.validate or options.approximate
    ):
        raise InputError(
            "regions, validate and approximate need an economy. Give cities.csv with lon, lat, "
            "population and gdp, or drop the option."
        )
    if options.export_growth and (towns is None or towns.observed.foreign is None):
        raise InputError(
            "Export growth needs foreign trade. Give sector tables with exports and imports."
        )
    if (draws := options.draws) < 0 or draws == 1:
        raise InputError(f"draws is {draws}. Give 0 for none, or some hundreds.")


def _prior(case: Case, options: AppraiseOptions, estimate: Any) -> Uncertainty | None:
    values, sources, covariance = case.settings.values, case.settings.sources, options.covariance
    papers = not (case.settings.in_money or case.settings.risk)
    if options.draws and papers and covariance is None and estimate is None:
        covariance = "paper"
        note(
            "With no covariance and no [risk] given, the draws also use the paper's standard "
            "errors, so each is solved anew."
        )
    overridden = [name for name in values if sources[name] == OVERRIDE]
    return read_uncertainty(covariance, estimate, values, overridden, _uncertain_settings(case))


def _risks(case: Case, options: AppraiseOptions, estimate: Any) -> Risks:
    if (given := read_risk(case.settings)) and not options.draws:
        note("The ranges under [risk] count only with --draws, as --draws 10000.")
    elif not options.draws and case.has_money and case.terms.has_cost.any():
        note("--draws adds the risks of cost and traffic, and the chance of a loss.")
    errors = risk.held_out_errors(getattr(estimate, "held_out", None))
    return Risks(given, errors, options.draws, options.seed)


def _cost_benefit(case: Case, found: Impacts, today: pd.DataFrame) -> tuple[pd.DataFrame, Fields]:
    """The projects with their gains, measures and terms, and the tables of their cash flows."""
    terms, settings, names = case.terms, case.settings.arrays(), case.projects.index
    projects, fields = tables.split_users_gains(money.with_rates_of_return(case, today))
    projects = money.with_terms(case, projects).join(evidence.stranded_table(case, found))
    if not case.has_money:
        return projects, fields
    gain, rate = projects["total_gain"].to_numpy(), case.settings.values["discount_rate"]
    flows = cash_flows.stream_table(money.streams_of(case, gain), rate, names)
    if case.later is not None:
        added = np.asarray(case.later.at("total_gain", terms.years))
        flows["congestion"] = added[names.get_indexer(flows["project"]), flows["year"]]
        solved = [f"{year:g}" for year in case.later.years]
        fields["later_gains"] = pd.DataFrame(case.later.added["total_gain"], names, solved)
    switching = cash_flows.switching_values(terms, settings, gain, names)
    switching["growth"] = later_years.switching_growth(case, projects, switching["growth"])
    projects = later_years.with_best_starts(case, projects)
    if case.settings.in_money:
        projects = projects.join(evidence.evidence_table(case, found, projects, switching["gain"]))
    fields["stress_tests"] = cash_flows.stress_table(terms, settings, gain, names)
    return projects, fields | {"cash_flows": flows, "switching_values": switching}


def _comparisons(case: Case, projects: pd.DataFrame, precision: int) -> dict[str, Any]:
    """The same projects on cheapest routes, and where costs are in money, at the paper's."""
    columns: dict[str, Any] = {"log_welfare_cheapest": projects["log_welfare"]}
    if not case.settings.cheapest:
        other = cautions.compared(case.on_cheapest_routes, "log_welfare_cheapest")
        columns["log_welfare_cheapest"] = np.nan if other is None else other["log_welfare"]
        if other is not None:
            cautions.warn_of_gaps(case, projects, other, precision)
    if case.settings.in_money and case.activity is not None and not case.crosses_borders:
        other = cautions.compared(case.at_the_papers_costs, "paper_gain")
        columns["paper_gain"] = np.nan if other is None else other["yearly_gain"]
    return columns


def _with_parameters(projects: pd.DataFrame, fields: Fields, case: Case) -> Fields:
    """The share by which each parameter would have to change, and where that is to first order."""
    sensitivity, rate = fields["sensitivity"], case.settings.values["discount_rate"]
    rows = sensitivity[(sensitivity["result"] == "npv") & (sensitivity["elasticity"].abs() > 1e-9)]
    changes = rows.assign(change=-1 / rows["elasticity"])
    changes = changes.pivot(index="project", columns="parameter", values="change")
    if "discount_rate" in changes:
        changes["discount_rate"] = projects["irr"] / rate - 1
    # The NPV is linear in the other prices, unless later years or stranded trips hold them too.
    linear = case.later is None and "stranded_cost" not in case.settings.values
    exact = uncertainty.PRICES if linear else ("discount_rate",)
    return {
        "switching_values": fields["switching_values"].join(changes),
        "first_order_switching": tuple(name for name in changes if name not in exact),
    }


def _extras(
    case: Case, baseline: Baseline, solved: Effects, found: Impacts, options: AppraiseOptions
) -> Fields:
    """The tables that are asked for by name, and those of traffic."""
    fields: Fields = {}
    if options.approximate and case.is_congested:
        warn(ModelWarning, "The expansion is for roads that never fill, so there is none here.")
    elif options.approximate:
        fields["expansion"] = expansion_table(case, baseline, found.outcomes[:, 0])
    if options.sobol:
        fields["sobol"] = _sobol(case, options)
    if options.interactions:
        fields["interactions"] = interaction_table(case, baseline, found)
    if options.export_growth and baseline.economy and solved.trade:
        income = money.total_income(case, baseline)
        fields["export_growth"] = tables.export_growth_table(
            case, baseline.economy, solved.trade, income
        )
    if case.settings.borders:
        fields["countries"] = country_table(case, found)
    if solved.roads is not None:
        fields["link_traffic"] = traffic_table(case, link_worth.arc_table(case, baseline))
        fields["zone_gains"] = tables.zone_table(
            case, solved.roads, pd.Series(case.terms.sign, case.projects.index)
        )
    return fields


def _sobol(case: Case, options: AppraiseOptions) -> pd.DataFrame:
    """Each parameter's share in the variance of the NPV, or of welfare, over a range of its own."""
    values, names = (
        case.settings.values,
        [x for x in _uncertain_settings(case) if x != "depreciation"],
    )
    ranges = {name: uncertainty.plausible_range(case, name) for name in names if values[name]}
    note(
        f"For the Sobol indices each parameter is uniform within {uncertainty.SPREAD:.0%} of its "
        "value. For ranges of your own, give transport.problem to estimation.sobol."
    )
    value = "npv" if case.has_money and case.terms.has_cost.all() else "total_gain"
    draws = 2 ** int(np.log2(max(_SOBOL_SOLVES / (len(ranges) + 2), 64)))
    found = sobol(
        problem_of(case),
        ranges,
        value=value if case.has_money else "log_welfare",
        draws=draws,
        seed=options.seed,
        precision=options.precision,
    )
    return found.table


def _arc_values(case: Case, baseline: Baseline, precision: int) -> pd.DataFrame:
    with computation(precision), brief_work(case.is_small):
        return link_worth.link_values(case, baseline)


def _on_first_use(
    case: Case,
    baseline: Baseline,
    solved: Effects | None,
    names: pd.Index,
    arcs: Callable[[], pd.DataFrame],
    precision: int,
) -> Fields:
    """The tables that take a reverse pass, which a summary does not need."""

    def changes() -> pd.DataFrame:
        first = case.projects.index.get_indexer(names).tolist()
        today = arcs()
        with computation(precision), brief_work(case.is_small):
            column, after = link_worth.traffic_with_projects(case, baseline, first, solved)
        return links.change_table(case, today[column].to_numpy(), first, after)

    table = Deferred(lambda: links.link_table(case, arcs()))
    return {"links": table, "traffic_changes": Deferred(changes)}


def _in_order(case: Case, projects: pd.DataFrame, fields: Fields) -> tuple[pd.DataFrame, Fields]:
    """The projects ranked, with what the other tables add to them, and those in the same order."""
    if "uncertainty" in fields:
        projects = _with_intervals(projects, fields["uncertainty"])
    if "risk" in fields:
        projects = projects.join(fields.pop("risk"))
    if "expansion" in fields:
        projects = projects.join(fields["expansion"][["first_order", "second_order", "routing"]])
    if "switching_values" in fields and "sensitivity" in fields:
        fields |= _with_parameters(projects, fields, case)
    projects = tables.ranked(projects)
    for name in {"expansion", "switching_values", "cov"} & set(fields):
        fields[name] = fields[name].loc[projects.index]
    if "npv_draws" in fields:
        fields["npv_draws"] = fields["npv_draws"].filter(tables.featured(projects))
    if "stress_tests" in fields:
        order = projects.index.get_indexer(fields["stress_tests"]["project"]).argsort(kind="stable")
        fields["stress_tests"] = fields["stress_tests"].iloc[order].reset_index(drop=True)
    if "cov" in fields:
        fields["cov"] = fields["cov"][projects.index]
    return projects, fields


def _diagnostics(case: Case, baseline: Baseline, solved: Effects, fields: Fields) -> dict[str, Any]:
    facts = tables.baseline_facts(case, baseline)
    if solved.trade is not None:
        facts["most_project_steps"] = int(solved.trade.status.steps.max())
        facts["largest_project_residual"] = float(solved.trade.status.residual.max())
    if "draws" in fields:
        facts["draws"] = fields["draws"]["status"].value_counts().to_dict()
    return facts


@takes(AppraiseOptions, shared=CaseOptions)
def appraise(options: AppraiseOptions) -> Appraisal:
    """Value each project of a case: a folder, or tables given by name, which replace its own."""
    precision = options.precision
    with computation(precision):
        case, estimate = read_with_estimate(options, padded=True)
        _check_request(case, options)
        prior, observed = _prior(case, options, estimate), observed_tables(options)
        risks = _risks(case, options, estimate)

        with brief_work(case.is_small):
            baseline = checked_baseline(case)
            arcs = ahead(functools.partial(_arc_values, case, baseline, precision))
            mapped = len(case.projects) <= tables.MOST_FEATURED
            solved = solve_each(case, baseline, "Solving projects", mapped)
        found, income = money.impacts_of(case, baseline, solved), money.total_income(case, baseline)
        money.check_amounts(case, today := money.value_table(case, found), income)
        money.warn_of_exported_tolls(today)
        money.note_missing_money(case)
        map_checks = cautions.check_projects(case, found, precision)
        cautions.warn_of_noise(case, baseline, solved)
        evidence.warn_of_limits(case, baseline, found)

        with brief_work(case.is_small):
            case = later_years.with_later_years(case, options.years)
            projects, fields = _cost_benefit(case, found, money.value_table(case, found))
            projects = projects.assign(**_comparisons(case, projects, precision))
        fields |= _inference(case, projects, found, prior, risks, options.sensitivity)
        fields |= _extras(case, baseline, solved, found, options)
        projects, fields = _in_order(case, projects, fields)
        projects["verdict"] = verdicts.verdicts(projects, case.settings.values)
        if observed and baseline.economy and solved.trade:
            todays = links.link_table(case, arcs())
            fields |= validate(case, baseline.economy, solved.trade, todays, observed)
        kept = solved if mapped else None
        result = Appraisal(
            params=projects["log_welfare"],
            projects=projects,
            cities=tables.city_table(case, baseline.economy),
            city_changes=tables.city_change_table(case, solved.trade, case.projects.index),
            project_links=links.project_link_table(case),
            parameters=tables.parameter_table(case, baseline),
            total_income=income,
            money=case.settings.money,
            about=case.settings.about,
            routes=case.routes,
            map_checks=map_checks,
            diagnostics=_diagnostics(case, baseline, solved, fields),
            settings=case.record(precision) | {"uncertainty": prior and prior.source},
            seed=options.seed if options.draws else None,
            input_hash=case.input_hash,
            **fields,
            **_on_first_use(case, baseline, kept, tables.featured(projects), arcs, precision),
        )
        if options.regions is None:
            return result
        return with_fields(result, regions=result.by_region(options.regions))
