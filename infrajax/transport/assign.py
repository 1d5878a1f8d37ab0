"""`assign` and `counts`: today's traffic on today's roads, and how well it matches counts."""

import dataclasses

import numpy as np
import pandas as pd

from infrajax.data import Table, find_table, read_table
from infrajax.errors import InputError, check_name
from infrajax.messages import note, progress
from infrajax.options import takes
from infrajax.options.transport import AssignOptions, CaseOptions, CountsOptions
from infrajax.runtime.precision import computation, fingerprint
from infrajax.transport.inputs.case import Case
from infrajax.transport.inputs.cities import Columns
from infrajax.transport.inputs.reading import read_case
from infrajax.transport.inputs.settings import SPEED
from infrajax.transport.inputs.vehicles.counts import Counts, read_counts
from infrajax.transport.model.road_model import CARS
from infrajax.transport.model.roads.link_costs import CAR
from infrajax.transport.results.assign import Assignment, traffic_table, zone_table
from infrajax.transport.results.counts import CountFit, fit_tables
from infrajax.transport.solving import counting, link_worth
from infrajax.transport.solving.equilibria import checked_baseline
from infrajax.transport.solving.uncertainty import free_parameters


@takes(AssignOptions, shared=CaseOptions)
def assign(options: AssignOptions) -> Assignment:
    """Find the volume and the time on each link, and the times between zones.

    It needs only links and trips. With `value_per_truck` it needs the whole case, and adds trucks.
    """
    with computation(options.precision):
        case = read_case(options, role=None)
        baseline, model, zones = checked_baseline(case), case.host, None
        assert baseline.traffic is not None
        arcs, flows = link_worth.arc_table(case, baseline), baseline.traffic.flows
        if options.capacity_values:
            with progress("Differentiating"):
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
            settings={"parameters": case.settings.values, "precision": options.precision},
            input_hash=case.input_hash,
        )


def _observed(options: CountsOptions) -> Table:
    source = options.observed_traffic
    if source is None and options.folder is not None:
        source = find_table(options.folder, "observed_traffic")
    if source is None:
        raise InputError(
            "There are no counts. Give observed_traffic.csv, with `vehicles` or `trucks`, by "
            "`from` and `to` or by `lon` and `lat`."
        )
    return read_table(source, "observed_traffic")


def _held_out(roads: pd.Series, options: CountsOptions) -> np.ndarray:
    """Whole roads, since a count says nearly all about its neighbours on the same road."""
    if not 0 < options.hold_out < 1:
        raise InputError(f"hold_out is {options.hold_out:g}. Give a fraction between 0 and 1.")
    names = np.random.default_rng(options.seed).permutation(np.unique(roads.to_numpy(str)))
    if len(names) < 3:
        raise InputError("The counts lie on fewer than three roads, so none can be held out.")
    count = int(np.clip(round(options.hold_out * len(names)), 1, len(names) - 2))
    return roads.astype(str).isin(names[:count]).to_numpy()


def _calibrate(
    case: Case, names: list[str], counts: Counts, used: np.ndarray
) -> tuple[Case, np.ndarray, np.ndarray]:
    """The case at the fitted values, those values, and their covariance."""
    values, free = case.settings.values, free_parameters(case)
    for name in names:
        check_name("parameter to calibrate (it needs a first value)", name, free)
        if values[name] <= 0:
            raise InputError(f"'{name}' starts at 0. Give it a first value above 0.")
    if "total_trips" in values and any(name.startswith(SPEED) for name in names):
        note("The gravity model keeps the times of the first speeds.")
    fitted, cov = counting.calibrate(case, names, counts, used)
    host = case.host.with_settings(dict(zip(names, map(np.asarray, fitted), strict=True)))
    return dataclasses.replace(case, host=host), fitted, cov


@takes(CountsOptions, shared=CaseOptions)
def counts(options: CountsOptions) -> CountFit:
    """Compare the traffic of `assign` with counts, after fitting the parameters in `calibrate`.

    Counts are of vehicles a period, in both directions together. The fit is judged on roads that
    were held out, which the counts' column `road` names.
    """
    names = [options.calibrate] if isinstance(options.calibrate, str) else list(options.calibrate)
    with computation(options.precision):
        case = read_case(options, role=None, anchored=False)
        column = Columns(case.settings.columns_of("observed_traffic"))
        found = read_counts(_observed(options), column, case.cities, case.roads, case.layout)
        if "value_per_truck" not in case.settings.values:
            of_cars = (found.table["kind"] != "trucks").to_numpy()
            if not of_cars.any():
                raise InputError(
                    "Only trucks were counted, and the model has none. Set value_per_truck."
                )
            if not of_cars.all():
                note("The counts of trucks are not used until value_per_truck is set.")
            found = found._replace(table=found.table[of_cars], arcs=found.arcs[of_cars])
        values, cov, table = np.zeros(0), None, found.table.assign(sample="all")
        if names:
            held = _held_out(table["road"], options)
            case, values, cov = _calibrate(case, names, found, ~held)
            table["sample"] = np.where(held, "held out", "fitted")
        table["model"] = counting.at_counts(case, checked_baseline(case), found)
        fit, by_volume = fit_tables(table, case.settings.values["periods_per_year"])
        return CountFit(
            params=pd.Series(values, pd.Index(names, dtype="str"), float, name="estimate"),
            cov=None if cov is None else pd.DataFrame(cov, names, names),
            counts=table.reset_index(drop=True),
            fit=fit,
            by_volume=by_volume,
            n_obs=len(table),
            dropped=found.dropped,
            settings={"parameters": case.settings.values, "precision": options.precision},
            seed=options.seed if names else None,
            input_hash=fingerprint(found.table, case.input_hash),
        )
