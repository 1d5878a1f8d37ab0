"""`assign` and `counts`: today's traffic on today's roads, and how well it matches counts."""

from typing import Any

import jax
import numpy as np
import pandas as pd

from infrajax.data import find_table, read_table
from infrajax.errors import InputError, check_name
from infrajax.messages import note, progress
from infrajax.options import takes
from infrajax.options.transport import AssignOptions, CaseOptions, CountsOptions
from infrajax.runtime.precision import computation, fingerprint
from infrajax.transport.inputs.case import Case
from infrajax.transport.inputs.cities import Columns
from infrajax.transport.inputs.counts import read_counts
from infrajax.transport.inputs.reading import RoadsAlone, read_roads_and_trips
from infrajax.transport.inputs.settings import SPEED
from infrajax.transport.model.congestion import assign_cars, car_cost_slopes
from infrajax.transport.model.traffic.roads import CARS
from infrajax.transport.results import tables
from infrajax.transport.results.assign import Assignment, traffic_table, zone_table
from infrajax.transport.results.counts import CountFit, fit_tables
from infrajax.transport.solving import counting, link_worth, money
from infrajax.transport.solving.congested import check_traffic
from infrajax.transport.solving.equilibria import calibrated


def _solve(case: Any) -> tuple[Any, Any, Any]:
    """The case, its traffic, and its baseline if it has an economy."""
    if isinstance(case, Case):
        case, baseline = calibrated(case)
        return case, baseline.traffic, baseline
    with progress("Assigning"):
        flows = jax.block_until_ready(assign_cars(case.traffic.traffic, False))
    check_traffic(case.traffic, case.cities, flows)
    return case, flows, None


def _capacity_values(case: Any, flows: Any, baseline: Any) -> dict[str, np.ndarray]:
    traffic, income = case.traffic, 0.0
    slopes: dict[str, Any]
    with progress("Differentiating"):
        if baseline is None:
            slopes = car_cost_slopes(traffic.traffic, flows)
        else:
            slopes = link_worth.todays_slopes(case, baseline)
            income = float(money.total_income(case, money.income_over_wages(baseline)))
        worth = link_worth.capacity_worth(traffic, baseline and baseline.parameters, flows, slopes)
    value = worth[0] * income + money.value_of_minutes(case, worth[1])
    return {"capacity_minutes": worth[1], "capacity_value": value}


@takes(AssignOptions, shared=CaseOptions)
def assign(options: AssignOptions) -> Assignment:
    """Find the volume and the time on each link, and the times between zones.

    It needs only links and trips. With `value_per_truck` it needs the whole case, and adds trucks.
    """
    with computation(options.precision):
        case, flows, baseline = _solve(read_roads_and_trips(options))
        traffic, economy = case.traffic, baseline and baseline.parameters
        arcs = link_worth.arc_table(traffic, economy, flows, case.settings.values)
        if options.capacity_values:
            arcs = arcs.assign(**_capacity_values(case, flows, baseline))
        errors = {name: float(error) for name, error in flows.error.items()}
        total = float(arcs["cars"] @ arcs["minutes"])
        return Assignment(
            params=pd.Series({"total_minutes": total}),
            link_traffic=traffic_table(case, arcs),
            zone_minutes=zone_table(case, flows.journeys[CARS]) if CARS in errors else None,
            cities=case.cities.frame,
            relative_gap=max(errors.values()),
            total_minutes=total,
            diagnostics={"sweeps": int(flows.sweeps), "gaps": errors},
            settings={"parameters": case.settings.values, "precision": options.precision},
            input_hash=fingerprint(
                traffic.traffic.roads, traffic.traffic.trips, case.settings.values
            ),
        )


def _observed(options: CountsOptions) -> Any:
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


def _calibrate(case: Any, names: list[str], counts: Any, used: np.ndarray) -> tuple[Any, ...]:
    values = case.settings.values
    free = (
        tables.free_parameters(case) if isinstance(case, Case) else tables.traffic_parameters(case)
    )
    for name in names:
        check_name("parameter to calibrate (it needs a first value)", name, free)
        if values[name] <= 0:
            raise InputError(f"'{name}' starts at 0. Give it a first value above 0.")
    if isinstance(case, RoadsAlone):
        model: Any = counting.CarsAlone(case.traffic.traffic)
    else:
        model = (calibrated(case)[0] if "freight_bill" in values else case).model
    if "total_trips" in values and any(name.startswith(SPEED) for name in names):
        note("The gravity model keeps the times of the first speeds.")
    start = np.array([values[name] for name in names])
    return counting.calibrate(model, case.settings.places(names), start, names, counts, used)


@takes(CountsOptions, shared=CaseOptions)
def counts(options: CountsOptions) -> CountFit:
    """Compare the traffic of `assign` with counts, after fitting the parameters in `calibrate`.

    Counts are of vehicles a period, in both directions together. The fit is judged on roads that
    were held out, which the counts' column `road` names.
    """
    names = [options.calibrate] if isinstance(options.calibrate, str) else list(options.calibrate)
    with computation(options.precision):
        case: Any = read_roads_and_trips(options)
        column = Columns(case.settings.columns_of("observed_traffic"))
        found = read_counts(_observed(options), column, case.cities, case.roads, case.traffic)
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
            values, cov, table["model"] = _calibrate(case, names, found, ~held)
            table["sample"] = np.where(held, "held out", "fitted")
        else:
            case, flows, _ = _solve(case)
            by_arc = counting.vehicles_on_arcs(case.traffic.traffic, flows.flow)
            table["model"] = counting.at_counts(found, by_arc)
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
            input_hash=fingerprint(found.table, case.traffic.traffic.roads, case.settings.values),
        )
