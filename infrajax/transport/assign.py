"""`assign` and `counts`: today's traffic on today's roads, and how well it matches counts."""

import jax
import numpy as np
import pandas as pd

from infrajax.errors import InputError, listing
from infrajax.messages import note, progress
from infrajax.options import takes
from infrajax.options.transport import AssignOptions, CaseOptions, CountsOptions
from infrajax.runtime.executables import brief_work
from infrajax.runtime.precision import computation, fingerprint
from infrajax.transport.calibration.inputs.evidence import (
    Evidence,
    counts_of,
    evidence_of,
    table_in,
)
from infrajax.transport.calibration.inputs.free import choose_free, starting_values
from infrajax.transport.calibration.solving.fitting import Fitter
from infrajax.transport.calibration.solving.folds import fit_settings, loss_of
from infrajax.transport.calibration.solving.inference import identification, log_covariance
from infrajax.transport.inputs.case import Case
from infrajax.transport.inputs.reading import read_case
from infrajax.transport.inputs.settings import SPEED
from infrajax.transport.model.matching import moments
from infrajax.transport.model.road_model import CARS
from infrajax.transport.model.roads.link_costs import CAR
from infrajax.transport.results.assign import Assignment, traffic_table, zone_table
from infrajax.transport.results.counts import CountFit, fit_tables
from infrajax.transport.solving import link_worth
from infrajax.transport.solving.equilibria import checked_baseline
from infrajax.transport.solving.uncertainty import free_parameters


def _settings(case: Case, precision: int) -> dict[str, object]:
    return case.record(precision) | {"parameters": case.settings.values}


@takes(AssignOptions, shared=CaseOptions)
def assign(options: AssignOptions) -> Assignment:
    """Find the volume and the time on each link, and the times between zones.

    It needs only links and trips. With `value_per_truck` it needs the whole case, and adds trucks.
    """
    with computation(options.precision):
        case = read_case(options, role=None)
        with brief_work(case.is_small):
            baseline, model, zones = checked_baseline(case), case.host, None
        assert baseline.traffic is not None
        arcs, flows = link_worth.arc_table(case, baseline), baseline.traffic.flows
        if options.capacity_values:
            with progress("Differentiating"), brief_work(case.is_small):
                slopes = link_worth.todays_slopes(case, baseline)
            worth = link_worth.capacity_table(case, baseline, slopes)
            arcs = arcs.join(worth[["capacity_minutes", "capacity_value"]])
        if CARS in flows.journeys:
            hour = model.costs.hour_cost(model.settings, CAR)
            zones = zone_table(case, np.asarray(flows.journeys[CARS]) * (60 / hour))
        errors = {name: float(error) for name, error in flows.error.items()}
        total = float(arcs["cars"] @ arcs["minutes"])
        return Assignment(
            params=pd.Series({"total_minutes": total}),
            link_traffic=traffic_table(case, arcs),
            zone_minutes=zones,
            cities=case.cities.frame,
            relative_gap=max(errors.values(), default=0.0),
            total_minutes=total,
            diagnostics={"sweeps": int(flows.sweeps), "gaps": errors},
            settings=_settings(case, options.precision),
            input_hash=case.input_hash,
        )


def _held_out(roads: pd.Series, options: CountsOptions) -> np.ndarray:
    """Whole roads, since a count says nearly all about its neighbours on the same road."""
    if not 0 < options.hold_out < 1:
        raise InputError(f"hold_out is {options.hold_out:g}. Give a fraction between 0 and 1.")
    names = np.random.default_rng(options.seed).permutation(np.unique(roads.to_numpy(str)))
    if len(names) < 3:
        raise InputError("The counts lie on fewer than three roads, so none can be held out.")
    count = int(np.clip(round(options.hold_out * len(names)), 1, len(names) - 2))
    return roads.astype(str).isin(names[:count]).to_numpy()


def _fitted(
    case: Case, evidence: Evidence, names: list[str], held: np.ndarray
) -> tuple[pd.Series, pd.DataFrame, np.ndarray]:
    """The values that fit the counts not `held` out, their covariance, and all predictions."""
    free = choose_free(case, evidence, names, free_parameters(case))
    if free.factors:
        raise InputError(f"Fit {listing(free.factors)} with `infrajax transport calibrate`.")
    if "total_trips" in case.settings.values and any(name.startswith(SPEED) for name in names):
        note("The gravity model keeps the times of the first speeds.")
    names, loss = (
        free.settings,
        loss_of(evidence.table, balanced=False)._replace(weight=1.0 * ~held),
    )
    fitter = Fitter(case, evidence.sums, free, starting_values(case, evidence, names))
    if not fitter.predict(fitter.start).converged:
        checked_baseline(case)  # names the cause
    point = fit_settings(fitter, loss, fitter.start)
    values, rows = np.exp(point.logs), fitter.predict(point).rows.astype(float)
    roads = evidence.table["road"].to_numpy(str)[~held]
    cov = log_covariance(fitter.jacobian(loss, point)[~held], loss.residuals(rows)[~held], roads)
    identification(names, cov)
    estimates = pd.Series(values, pd.Index(names, dtype="str"), name="estimate")
    return estimates, pd.DataFrame(cov * np.outer(values, values), names, names), rows


@takes(CountsOptions, shared=CaseOptions)
def counts(options: CountsOptions) -> CountFit:
    """Compare the traffic of `assign` with counts, after fitting the parameters in `calibrate`.

    Counts are of vehicles a period, in both directions together. The fit is judged on roads that
    were held out, which the counts' column `road` names.
    """
    names = [options.calibrate] if isinstance(options.calibrate, str) else list(options.calibrate)
    with computation(options.precision):
        case = read_case(options, role=None, anchored=False)
        if (
            observed := table_in(options.folder, options.observed_traffic, "observed_traffic")
        ) is None:
            raise InputError(
                "There are no counts. Give observed_traffic.csv, with `vehicles` or `trucks`, by "
                "`from` and `to` or by `lon` and `lat`."
            )
        evidence = evidence_of(case, found := counts_of(case, observed))
        values = pd.Series([], pd.Index([], dtype="str"), float, name="estimate")
        cov, table = None, found.table.assign(sample="all")
        if names:
            held = _held_out(table["road"], options)
            values, cov, table["model"] = _fitted(case, evidence, names, held)
            table["sample"] = np.where(held, "held out", "fitted")
        else:
            by_arc = moments(case.host, jax.device_get(checked_baseline(case)))
            vehicles, trucks = (
                found.arcs @ by_arc[x][: found.arcs.shape[1]] for x in ("vehicles", "trucks")
            )
            table["model"] = np.where(table["kind"] == "trucks", trucks, vehicles)
        fit, by_volume = fit_tables(table, case.settings.values["periods_per_year"])
        return CountFit(
            params=values,
            cov=cov,
            counts=table.reset_index(drop=True),
            fit=fit,
            by_volume=by_volume,
            n_obs=len(table),
            dropped=found.dropped,
            settings=_settings(case, options.precision),
            seed=options.seed if names else None,
            input_hash=fingerprint(found.table, case.input_hash),
        )
