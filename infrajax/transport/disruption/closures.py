"""`closures`: which roads matter most when a flood cuts them."""

import jax
import numpy as np
import pandas as pd

from infrajax.errors import InputError, ModelWarning, listing
from infrajax.messages import note, progress, warn
from infrajax.options import takes
from infrajax.options.transport import CaseOptions, ClosuresOptions
from infrajax.runtime.precision import computation
from infrajax.transport.disruption.inputs.stretches import Stretches, connectors, find_stretches
from infrajax.transport.disruption.results.closures import Closures
from infrajax.transport.disruption.solving import screening
from infrajax.transport.disruption.solving.ranking import solve_worst
from infrajax.transport.inputs.case import Case
from infrajax.transport.inputs.reading import EVERY_USER, read_case
from infrajax.transport.results import links, tables
from infrajax.transport.results.places import road_names
from infrajax.transport.solving.equilibria import checked_baseline

_FAR = 10.0  # times a stretch's km, or 10 km if that is more
_ORDER = ["from", "to", "name", "type", "km", "daily_loss", "stranded_trips", "people_cut_off"]


def _labels(case: Case, stretches: Stretches) -> pd.DataFrame:
    """Each stretch's ends, in a direction that it can be travelled, and its main type."""
    frame, arcs = case.cities.frame, case.host.arcs
    backward = ~stretches.whole[::2] & stretches.whole[1::2]
    ends = np.where(backward[:, None], stretches.ends[:, ::-1], stretches.ends)
    km = pd.Series(arcs.km).groupby([stretches.leg // 2, arcs.type]).sum().unstack(fill_value=-1)
    ids = frame["id"].to_numpy()[ends]
    columns = {"from": ids[:, 0], "to": ids[:, 1], "name": road_names(frame, *ids.T)}
    columns["type"] = np.array(case.roads.types)[km.idxmax(axis="columns")]
    return pd.DataFrame(columns | {"km": stretches.total(arcs.km).reshape(-1, 2).max(1)})


def _ranked(case: Case, stretches: Stretches) -> np.ndarray:
    """Which stretches have a closure that means something."""
    tied = stretches.total(connectors(case)).reshape(-1, 2).any(1)
    if (loops := stretches.ends[:, 0] == stretches.ends[:, 1]).any():
        note(f"{loops.sum():,} stretches end where they start, and are left out.")
    if tied.any():
        note(f"{tied.sum():,} links of the type 'connector' are no real roads, and are left out.")
    if (loops | tied).all():
        raise InputError("There is no road to close but connectors and loops. Check the links.")
    return ~(loops | tied)


def _remark_on(table: pd.DataFrame, worst: int) -> None:
    first = table.head(worst)
    if len(far := first[first["detour_km"] > _FAR * first["km"].clip(lower=_FAR)]):
        ways = (f"{name} ({km:,.0f} km)" for name, km in far[["name", "detour_km"]].to_numpy())
        warn(
            ModelWarning,
            f"On this map the way round is over {_FAR:g} times as long as the stretch for "
            f"{listing(ways, 3)}, and even short local trips are sent along it. If lesser roads "
            "are missing from the map, these losses are overstated.",
        )
    if (gains := table["daily_loss"] < -1e-3 * table["daily_loss"].max()).any():
        note(
            f"Closing {gains.sum():,} stretches seems to gain, as "
            f"{listing(table['name'][gains][::-1], 3)}. That can be real, where roads are full or "
            "a way round is safer. More often the model routes more over them than was counted: "
            "calibrate it."
        )


@takes(ClosuresOptions, shared=CaseOptions)
def closures(options: ClosuresOptions) -> Closures:
    """Rank stretches of road, between junctions or towns, by the loss from closing each for a day.

    People and production stay put, and traffic reroutes. All are screened, and the worst solved.
    """
    if options.worst < 1:
        raise InputError(f"worst is {options.worst}. Give how many to be sure of, as 20.")
    with computation(options.precision):
        case = read_case(options, role=EVERY_USER)
        baseline, stretches = checked_baseline(case), find_stretches(case)
        host = jax.device_get(baseline)
        model = case.host.with_settings(host.settings)
        assert host.traffic is not None and baseline.traffic is not None
        today = screening.level_local_traffic(model, host.traffic, stretches)
        prices = screening.prices_of(model)
        with progress("Screening"):
            ways = screening.find_ways(model, today, stretches)
            table = screening.screen_stretches(case, model, today, stretches, ways, prices)
        baseline = baseline._replace(traffic=baseline.traffic._replace(local=today.local))
        solving = case.model.with_settings(baseline.settings), baseline, stretches, ways, prices
        table = _labels(case, stretches).join(
            solve_worst(*solving, table[_ranked(case, stretches)], options.worst), how="right"
        )
        table = table.sort_values("daily_loss", ascending=False, kind="stable")
        _remark_on(table, options.worst)
        rank = pd.Series(np.arange(1, len(table) + 1), table.index)
        by_row = pd.Series(stretches.leg // 2).groupby(case.roads.row[case.layout.arc_link]).first()
        table = table[[*_ORDER, *table.columns.drop(_ORDER)]].set_axis(pd.Index(rank, name="rank"))
        return Closures(
            params=table["daily_loss"],
            closures=table,
            unit=prices.unit,
            links=links.todays_roads(case, rank=by_row.map(rank)),
            cities=tables.place_table(case),
            parameters=tables.parameter_table(case, baseline),
            money=case.settings.money,
            about=case.settings.about,
            routes=case.routes,
            map_checks=case.map_checks,
            diagnostics={
                "stretches": len(table),
                "solved_in_full": int(table["solved_in_full"].sum()),
            }
            | tables.baseline_facts(case, baseline),
            settings=case.record(options.precision) | {"worst": options.worst},
            input_hash=case.input_hash,
        )
