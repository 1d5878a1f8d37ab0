"""`calibrate`: parameters from counts, flows and totals, judged on roads that were held out."""

import dataclasses

import numpy as np
import pandas as pd

from infrajax.errors import DataWarning, InputError, SolverError, listing
from infrajax.messages import note, recording, warn
from infrajax.options import takes
from infrajax.options.transport import CalibrateOptions, CaseOptions
from infrajax.runtime.precision import computation, fingerprint
from infrajax.transport.calibration.inputs.evidence import (
    FLOWS,
    KINDS,
    Evidence,
    assign_folds,
    read_evidence,
    table_in,
)
from infrajax.transport.calibration.inputs.free import (
    Free,
    choose_free,
    refuse_unmoved,
    starting_values,
)
from infrajax.transport.calibration.model.predictions import TOTALS, Loss, Predicted
from infrajax.transport.calibration.results.calibrate import Calibration
from infrajax.transport.calibration.solving import folds, inference, validation
from infrajax.transport.calibration.solving.fitting import Fitter, Point
from infrajax.transport.inputs.case import Case
from infrajax.transport.inputs.factors import factor_labels
from infrajax.transport.inputs.reading import read_case
from infrajax.transport.inputs.vehicles.nearby import nearby_people
from infrajax.transport.model.matching import TARGETS
from infrajax.transport.results.links import link_table
from infrajax.transport.solving.equilibria import checked_baseline
from infrajax.transport.solving.uncertainty import free_parameters

_MOST_A_DAY = 6e5  # vehicles on any road in the world
_WRONG_PERIOD = 6.0  # the factor between routed and counted traffic that suggests one
_USUAL_LOAD = 30_000.0  # the value in a truck, in US dollars


def with_nearby(case: Case) -> Case:
    """With the people near each link, so that local levels can be fitted from 0."""
    local, cities = case.host.local, case.cities
    if local is None or local.nearby or not case.settings.in_money:
        return case
    if cities.has_places and cities.population.any():
        local = dataclasses.replace(local, nearby=nearby_people(cities, case.roads, case.layout))
    return dataclasses.replace(case, host=dataclasses.replace(case.host, local=local))


def _check_period(case: Case, evidence: Evidence) -> None:
    counts = evidence.table["observed"][: evidence.counts]
    periods = case.settings.values.get("periods_per_year", 365)
    if len(counts) and (daily := counts.quantile(0.9) * periods / 365) > _MOST_A_DAY:
        raise InputError(
            f"With periods_per_year = {periods:g}, a tenth of the counts are over {daily:,.0f} "
            "vehicles a day, more than any road carries. Give counts for one period of the case: "
            "a day, unless periods_per_year says otherwise."
        )


def _check_start(case: Case, evidence: Evidence, fitter: Fitter) -> None:
    if not fitter.predict(fitter.start).converged:
        values = dict(zip(fitter.free.settings, np.exp(fitter.start.logs), strict=True))
        host = case.host.with_settings({name: np.asarray(x) for name, x in values.items()})
        checked_baseline(dataclasses.replace(case, host=host))  # names the cause
        raise SolverError("The model does not solve at the first values. Start from others.")
    table = evidence.table.assign(model=fitter.predict(fitter.start).rows)
    modelled, counted = table.loc[table["kind"].isin(KINDS), ["model", "observed"]].sum()
    if modelled > _WRONG_PERIOD * counted:
        warn(
            DataWarning,
            f"At its first values the model has {modelled / counted:.0f} times the counted "
            "traffic, so the counts may be for a shorter period than the case's. "
            "If they are hourly, set periods_per_year to the hours that they stand for.",
        )
    for _, total in table[table["kind"].isin(TOTALS)].iterrows():
        if total["observed"] > 50 * total["model"] > 0:
            raise InputError(
                f"{total['kind']} is {total['observed'] / total['model']:,.0f} times the model's "
                "at its first values. Give it in vehicle-km a period, as the counts are."
            )


def _moving(case: Case, evidence: Evidence, free: Free, asked: list[str]) -> Fitter:
    """A fitter of the free settings that move any prediction."""
    fitter = Fitter(case, evidence.sums, free, starting_values(case, evidence, free.settings))
    _check_start(case, evidence, fitter)
    if not free.settings:
        return fitter
    if not np.isfinite(slopes := fitter.slopes(fitter.start)).all():
        raise SolverError(
            "The derivatives did not converge at the first values. Start from others."
        )
    size = np.abs(fitter.predict(fitter.start).rows)[:, None]
    idle = np.array(free.settings)[(np.abs(slopes) <= 1e-10 * size).all(0)].tolist()
    if named := [name for name in idle if name in asked or len(idle) == len(free.settings)]:
        refuse_unmoved(named)
    if not idle:
        return fitter
    note(f"No evidence bears on {listing(idle)}, so the case's own value stays.")
    free = free._replace(settings=[name for name in free.settings if name not in idle])
    return Fitter(case, evidence.sums, free, starting_values(case, evidence, free.settings))


def _check_totals(rows: pd.DataFrame) -> None:
    for _, total in rows[rows["kind"].isin(TOTALS)].iterrows():
        if abs(total["fitted"] / total["observed"] - 1) > 1e-3:
            raise SolverError(
                f"{total['kind']} = {total['observed']:,.6g} cannot be met: the nearest is "
                f"{total['fitted']:,.6g}. Free a parameter that scales this traffic, or check it."
            )


def _compare_sources(
    case: Case, evidence: Evidence, fitter: Fitter, loss: Loss, point: Point, values: pd.Series
) -> None:
    """Say where the counts stand alone, and where the flows disagree with them."""
    if not evidence.has("trucks", "vehicles") or "value_per_truck" not in values:
        return
    if not evidence.has(FLOWS, "truck_km"):
        note(
            "There are only counts, which understate the routed share of traffic: errors in the "
            "routes act as noise in a regressor. Flows or a total, truck_km, would pin it down."
        )
    if not evidence.has(FLOWS) or (base := case.host.money_base) is None:
        return
    rows = fitter.predict(point).rows.astype(float)
    surveyed = loss.observed[loss.is_flow].sum() / (rows[loss.is_flow].sum() * float(base))
    implied = surveyed * values["value_per_truck"] / _USUAL_LOAD
    if not 0.5 < implied < 2:
        note(
            f"The counts and the flows disagree. If the flows are in the case's money, then at "
            f"{_USUAL_LOAD:,.0f} a load they imply {implied:.2g} times the routed trucks that fit "
            "the counts. The fit follows the counts, as the flows' scale is free."
        )
    if "trade_decay" in values:
        slope = fitter.jacobian(loss, point)[loss.is_flow, values.index.get_loc("trade_decay")]
        step = -slope @ loss.residuals(rows)[loss.is_flow] / (slope @ slope)
        if abs(step) > 0.15:
            note(
                "The counts and the flows disagree: the flows alone ask for a trade_decay of "
                f"about {values['trade_decay'] * np.exp(step):.2f}."
            )


def _met_targets(case: Case, fitter: Fitter, point: Point) -> dict[str, float]:
    """The settings that the case's targets move, at the fitted values."""
    moved = [TARGETS[name] for name in TARGETS if name in case.settings.values]
    if not moved:
        return {}
    with recording(private=True):
        host = case.host.with_settings(fitter.values(point))
        settings = checked_baseline(dataclasses.replace(case, host=host)).settings
    return {name: float(settings[name]) for name in moved}


def _traffic(case: Case, found: Predicted) -> pd.DataFrame:
    arcs = pd.DataFrame({"vehicles": found.vehicles, "trucks": found.trucks}, dtype=float)
    table = link_table(case, arcs.head(len(case.layout.arc_link)))
    return table.filter(["from", "to", "vehicles", "trucks", "type", "km", "oneway", "geometry"])


@takes(CalibrateOptions, shared=CaseOptions)
def calibrate(options: CalibrateOptions) -> Calibration:
    """Fit parameters to a case's counts, flows and totals together, and test on held-out roads.

    `optimiser` is any optax optimiser for the factors, in place of L-BFGS.
    """
    asked = [options.free] if isinstance(options.free, str) else list(options.free)
    with computation(options.precision):
        traffic = table_in(options.folder, options.observed_traffic, "observed_traffic")
        flows = table_in(options.folder, options.observed_flows, "observed_flows")
        no_projects = dataclasses.replace(options, projects=pd.DataFrame({"project": []}))
        if flows is None and traffic is not None:  # cars need no economy
            case = read_case(options, role=None, anchored=False)
        else:
            case = read_case(no_projects, anchored=False)
        evidence = read_evidence(case := with_nearby(case), traffic, flows, options.regions)
        if evidence.table.empty and not any(name in case.settings.values for name in TARGETS):
            raise InputError(
                "There is no evidence. Give observed_traffic.csv or observed_flows.csv, or a total "
                f"in case.toml: {listing([*TOTALS, *TARGETS])}."
            )
        _check_period(case, evidence)
        fold = assign_folds(evidence, options.folds, options.seed)
        free = choose_free(case, evidence, asked, free_parameters(case))
        fitter, loss = _moving(case, evidence, free, asked), folds.loss_of(evidence.table)
        point, held_out, strength = folds.cross_validate(fitter, loss, fold, options.optimiser)

        found, names = fitter.predict(point), fitter.free.settings
        values = pd.Series(np.exp(point.logs), pd.Index(names, dtype="str"), float, name="estimate")
        rows = evidence.table.assign(fold=fold, fitted=loss.scaled(found.rows.astype(float)))
        rows = rows.assign(held_out=held_out).join(validation.baselines(case, evidence, fold))
        _check_totals(rows)
        _compare_sources(case, evidence, fitter, loss, point, values)
        validation.warn_if_no_better(scores := validation.scores(rows))
        cov = np.full((len(names),) * 2, np.nan)
        if names and evidence.has(*KINDS, FLOWS):
            # Factors absorb part of each residual, which held-out rows show in full.
            honest = (
                np.where(np.isnan(held_out), rows["fitted"], held_out)
                if point.factors
                else rows["fitted"]
            )
            residuals = loss.weight * loss.misses(np.asarray(honest), scale=False)
            residuals = residuals * (loss.is_count | loss.is_flow)
            cov = inference.log_covariance(
                fitter.jacobian(loss, point), residuals, rows["road"].to_numpy(str)
            )
        met = _met_targets(case, fitter, point)
        return Calibration(
            params=pd.concat([values, pd.Series(met, dtype=float)]).rename("estimate"),
            cov=pd.DataFrame(cov * np.outer(values, values), names, names),
            degrees_of_freedom=max(rows["road"].nunique() - 1, 1),
            evidence=rows,
            held_out=scores,
            identification=inference.identification(names, cov, evidence.has(*KINDS, FLOWS)),
            predicted_traffic=_traffic(case, found),
            cities=case.cities.frame,
            factors={
                k: pd.Series(x, factor_labels(case, k).rename("id"))
                for k, x in point.factors.items()
            },
            n_obs=len(rows),
            dropped=evidence.dropped,
            diagnostics={"folds": options.folds, "factor_penalty": strength},
            settings=case.record(options.precision) | {"parameters": case.settings.values},
            seed=options.seed,
            input_hash=fingerprint(evidence.table.astype(str), case.input_hash),
        )
