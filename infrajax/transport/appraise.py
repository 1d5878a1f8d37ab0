"""`appraise`: what each project is worth, and who gains."""

import functools
from operator import itemgetter
from typing import Any

import jax
import numpy as np
import pandas as pd

from infrajax.errors import InputError, ModelWarning, check_name
from infrajax.messages import note, warn
from infrajax.options import takes
from infrajax.options.transport import AppraiseOptions, CaseOptions
from infrajax.report.deferred import Deferred, ahead, with_fields
from infrajax.runtime.executables import brief_work
from infrajax.runtime.precision import computation
from infrajax.transport.inputs.case import Case
from infrajax.transport.inputs.reading import read_case
from infrajax.transport.inputs.settings import OVERRIDE
from infrajax.transport.model.baseline import Baseline, Change, Model
from infrajax.transport.results import links, tables
from infrajax.transport.results.appraisal_report import MOST_MAPPED
from infrajax.transport.results.appraise import Appraisal
from infrajax.transport.results.assign import traffic_table
from infrajax.transport.solving import cash_flows, cautions, later_years, money, uncertainty
from infrajax.transport.solving.approximation import expansion_table, interaction_table
from infrajax.transport.solving.cash_flows import Schedule
from infrajax.transport.solving.equilibria import Solved, calibrated, solve_each
from infrajax.transport.solving.link_worth import arc_table
from infrajax.transport.solving.priors import Uncertainty, open_estimate, read_uncertainty
from infrajax.transport.solving.validation import observed_tables, validate


def _uncertain_settings(case: Case) -> list[str]:
    return [
        *tables.free_parameters(case),
        *filter(case.settings.values.__contains__, uncertainty.PRICES),
    ]


def _inference(
    case: Case,
    schedule: Schedule,
    projects: pd.DataFrame,
    effects: tuple[Any, ...],
    prior: Uncertainty | None,
    options: AppraiseOptions,
) -> dict[str, Any]:
    """The result's fields for sensitivity and standard errors."""
    free, sensitivity, draws = _uncertain_settings(case), options.sensitivity, options.draws
    fields: dict[str, Any] = {}
    uncertain = [] if prior is None else [name for name in free if name in prior.cov]
    if not sensitivity and not uncertain:
        return fields
    derivatives = uncertainty.jacobian(
        case, schedule, projects, effects, free if sensitivity else uncertain
    )
    if sensitivity:
        fields["sensitivity"] = uncertainty.sensitivity_table(case, projects, derivatives)
    if prior is not None and uncertain:
        cov, results = prior.cov.loc[uncertain, uncertain], None
        if draws:
            drawn = prior.draw(draws, np.random.default_rng(options.seed))[uncertain]
            results, fields["draws"] = uncertainty.solve_draws(case, schedule, drawn)
        fields["uncertainty"] = uncertainty.uncertainty_table(projects, derivatives, cov, results)
        if prior.plausible is not None:
            uncertainty.widen(fields["uncertainty"], derivatives, prior.plausible, bool(draws))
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
    if "below_zero" in table:
        projects["chance_of_loss"] = table["below_zero"].unstack("result").get("npv", np.nan)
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
    if options.export_growth and case.model.observed.foreign is None:
        raise InputError(
            "Export growth needs foreign trade. Give sector tables with exports and imports."
        )
    if (draws := options.draws) < 0 or draws == 1:
        raise InputError(f"draws is {draws}. Give 0 for none, or some hundreds.")


def _prior(case: Case, options: AppraiseOptions, estimate: Any) -> Uncertainty | None:
    values, sources, covariance = case.settings.values, case.settings.sources, options.covariance
    if options.draws and covariance is None and estimate is None:
        covariance = "paper"
        note("With no covariance given, the draws use the paper's standard errors.")
    overridden = [name for name in values if sources[name] == OVERRIDE]
    prior = read_uncertainty(covariance, estimate, values, overridden, _uncertain_settings(case))
    if options.draws and prior is None:
        raise InputError("No parameter is left to draw. Give a covariance, or set fewer of them.")
    return prior


def _cost_benefit(
    case: Case, projects: pd.DataFrame, options: AppraiseOptions
) -> tuple[Schedule, pd.DataFrame, dict[str, Any]]:
    """The schedule, the projects with their terms and measures, and the result's other fields."""
    gain, names = (
        money.whole_gain(projects["yearly_gain"].to_numpy(), projects["passenger_gain"].to_numpy()),
        projects.index,
    )
    schedule = later_years.with_later_years(case, money.schedule_of(case), gain, options.years)
    streams = schedule.streams(gain)
    terms = case.projects.terms.set_axis(names)
    projects = projects.join(terms["other_gain"]).join(
        cash_flows.measures(streams, schedule.rate, names)
    )
    projects = projects.join(terms.drop(columns="other_gain"))
    if np.isnan(gain).all():
        return schedule, projects, {}
    flows = cash_flows.stream_table(streams, schedule.rate, names)
    if options.years:
        flows["congestion"] = np.asarray(schedule.extra_gain)[
            names.get_indexer(flows["project"]), flows["year"]
        ]
    return (
        schedule,
        projects,
        {
            "cash_flows": flows,
            "switching_values": cash_flows.switching_values(schedule, gain, names),
        },
    )


def _with_parameters(switching: pd.DataFrame, sensitivity: pd.DataFrame) -> pd.DataFrame:
    """To first order, the share by which each parameter would have to change."""
    rows = sensitivity[(sensitivity["result"] == "npv") & (sensitivity["elasticity"].abs() > 1e-9)]
    rows = rows.assign(change=-1 / rows["elasticity"])
    return switching.join(rows.pivot(index="project", columns="parameter", values="change"))


def _extras(
    case: Case, baseline: Baseline, solved: Solved, projects: pd.DataFrame, options: AppraiseOptions
) -> dict[str, Any]:
    """The tables that are asked for by name."""
    fields: dict[str, Any] = {}
    log_welfare = solved.outcomes[:, 0].astype(float)
    if options.approximate and case.traffic is not None and case.traffic.traffic.has_limits:
        warn(ModelWarning, "The expansion is for roads that never fill, so there is none here.")
    elif options.approximate:
        fields["expansion"] = expansion_table(case, baseline, log_welfare).loc[projects.index]
    if options.interactions:
        fields["interactions"] = interaction_table(case, baseline, log_welfare)
    if options.export_growth:
        income = money.total_income(case, money.income_over_wages(baseline))
        fields["export_growth"] = tables.export_growth_table(case, baseline, solved, income)
    if case.traffic is not None:
        arcs = arc_table(case.traffic, baseline.parameters, baseline.traffic, case.settings.values)
        fields |= {
            "link_traffic": traffic_table(case, arcs),
            "zone_gains": tables.zone_table(case, solved),
        }
    return fields


def _todays_links(case: Case, baseline: Baseline, precision: int) -> pd.DataFrame:
    with computation(precision), brief_work(case.is_small):
        income = money.total_income(case, money.income_over_wages(baseline))
        return links.link_table(case, baseline, income)


def _on_first_use(
    case: Case, baseline: Baseline, solved: Solved, names: pd.Index, todays: Any, precision: int
) -> dict[str, Any]:
    """The tables that take a reverse pass, which a summary does not need."""

    def changes() -> pd.DataFrame:
        with computation(precision), brief_work(case.is_small):
            first = case.projects.index.get_indexer(names[:MOST_MAPPED]).tolist()
            return links.change_table(case, baseline, todays(), first, solved)

    return {"links": Deferred(todays), "traffic_changes": Deferred(changes)}


@takes(AppraiseOptions, shared=CaseOptions)
def appraise(options: AppraiseOptions) -> Appraisal:
    """Value each project of a case: a folder, or tables given by name, which replace its own."""
    precision = options.precision
    with computation(precision):
        estimate = None if options.estimate is None else open_estimate(options.estimate)
        estimated = None if estimate is None else estimate.appraisal_values.to_dict()
        case = read_case(options, estimated, with_room=True)
        _check_request(case, options)
        prior, observed = _prior(case, options, estimate), observed_tables(options)

        with brief_work(case.is_small):
            case, baseline = calibrated(case)
            todays = ahead(functools.partial(_todays_links, case, baseline, precision))
            mapped = len(case.projects) <= MOST_MAPPED
            solved = solve_each(case, baseline, "Solving projects", mapped)
        over_wages, minutes = (
            money.income_over_wages(baseline),
            solved.minutes_saved.sum(1, dtype=float),
        )
        income = money.total_income(case, over_wages)
        projects = tables.project_table(case, solved, income)
        money.note_missing_money(case)
        map_checks = cautions.check_projects(
            case, projects["log_welfare"].to_numpy(), precision, minutes
        )
        cautions.warn_of_noise(case, baseline, solved)
        with brief_work(case.is_small):
            projects["log_welfare_cheapest"] = cautions.on_cheapest_routes(
                case, projects, precision
            )
        schedule, projects, fields = _cost_benefit(case, projects, options)

        effects = solved.outcomes.astype(float), minutes, np.asarray(over_wages)
        fields |= _inference(case, schedule, projects, effects, prior, options)
        if "uncertainty" in fields:
            projects = _with_intervals(projects, fields["uncertainty"])
        projects = tables.ranked(projects)
        if "cov" in fields:
            fields["cov"] = fields["cov"].loc[projects.index, projects.index]
        if (switching := fields.get("switching_values")) is not None:
            switching = (
                _with_parameters(switching, fields["sensitivity"])
                if options.sensitivity
                else switching
            )
            fields["switching_values"] = switching.loc[projects.index]
        fields |= _extras(case, baseline, solved, projects, options)
        if observed:
            fields |= validate(case, baseline, solved, todays(), observed)
        if "expansion" in fields:
            projects = projects.join(
                fields["expansion"][["first_order", "second_order", "routing"]]
            )
        facts = tables.baseline_facts(case, baseline) | {
            "most_project_steps": int(solved.status.steps.max()),
            "largest_project_residual": float(solved.status.residual.max()),
        }
        if "draws" in fields:
            facts["draws"] = fields["draws"]["status"].value_counts().to_dict()
        result = Appraisal(
            params=projects["log_welfare"],
            projects=projects,
            cities=tables.city_table(case, baseline),
            city_changes=tables.city_change_table(case, solved, case.projects.index),
            project_links=links.project_link_table(case),
            parameters=tables.parameter_table(case, baseline),
            total_income=float(income),
            money=case.settings.money,
            about=case.settings.about,
            routes=case.routes,
            map_checks=map_checks,
            diagnostics=facts,
            settings=case.options | {"uncertainty": prior and prior.source, "precision": precision},
            seed=options.seed if options.draws else None,
            input_hash=case.input_hash,
            **fields,
            **_on_first_use(case, baseline, solved, projects.index, todays, precision),
        )
        return (
            result
            if options.regions is None
            else with_fields(result, regions=result.by_region(options.regions))
        )


@takes(CaseOptions, shared=CaseOptions)
def load_model(options: CaseOptions) -> tuple[Model, dict[str, Change]]:
    """A case as arrays for the model's own functions, and each project by name.

    The arrays are float64 only inside `jax.enable_x64()`. Cities are the inhabited ones in the
    order of their ids, and road types are in the order of `road_cost`.
    """
    case = read_case(options)
    if "freight_bill" in case.settings.values:
        case = calibrated(case)[0]
    stacked = case.changes()
    each = (jax.tree.map(itemgetter(n), stacked) for n in range(len(case.projects)))
    return case.model, dict(zip(map(str, case.projects.names), each, strict=True))
