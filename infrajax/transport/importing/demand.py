"""A source's OD matrices, as the trips by road in one period."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from infrajax.data import Source, Table, find_table, read_table
from infrajax.data.matrices import od_pairs
from infrajax.errors import DataWarning, InputError, listing
from infrajax.messages import note, warn
from infrajax.transport.importing.gmns_settings import (
    DemandFile,
    ModelSettings,
    Period,
    choose_period,
)

_PERIOD_COLUMNS = ("demand_period", "time_period", "period")
_MODE_COLUMNS = ("vehicle", "agent_type", "mode_type", "mode")


def texts_of(table: Table, *names: str) -> pd.Series:
    """The first of these columns that the table has, or blanks."""
    name = next(filter(table.has, names), None)
    return pd.Series([""] * len(table) if name is None else table.text(name), dtype=object)


def _demand_files(folder: Path, settings: ModelSettings) -> list[tuple[Path, DemandFile]]:
    """Those that the settings list, or else demand.csv."""
    here = {path.name.lower(): path for path in sorted(folder.iterdir())}
    files = [
        (here[file.name.lower()], file) for file in settings.files if file.name.lower() in here
    ]
    if absent := [file.name for file in settings.files if file.name.lower() not in here]:
        warn(
            DataWarning,
            f"The settings list {listing(absent)}, which the folder lacks. Their trips are "
            "missing.",
        )
    others = [
        path
        for name, path in here.items()
        if re.search(r"demand(?!_(period|file))|input_matrix|\.omx", name) and path.is_file()
    ]
    if not files and (
        path := find_table(folder, "demand") or (others[0] if len(others) == 1 else None)
    ):
        files = [(path, DemandFile(path.name))]
    if unread := [path.name for path in others if path not in dict(files)]:
        warn(
            DataWarning,
            f"{listing(unread)} may hold trips, but no setting lists them, and they were not read. "
            "Name one with --trips.",
        )
    return files


def _rows(table: Table) -> pd.DataFrame:
    """From a long or square table: `from`, `to`, `trips`, and any `period`, `vehicle` and `pce`."""
    table = od_pairs(table)
    table.require("from", "to", "trips")
    trips = table.numbers("trips", missing=True)
    if (trips < 0).any():
        raise InputError(f"{table.where(trips < 0)}: the trips are negative. Give 0 or more.")
    if (blank := np.isnan(trips)).any():
        note(f"{table.where(blank)}: a blank number of trips was read as 0.")
    rows = pd.DataFrame({end: table.ids(end, missing=True) for end in ("from", "to")}).assign(
        trips=trips
    )
    for ours, names in (("period", _PERIOD_COLUMNS), ("vehicle", _MODE_COLUMNS)):
        rows[ours] = texts_of(table, *names).str.casefold()
    rows["pce"] = table.numbers("pce", missing=True) if table.has("pce") else np.nan
    return rows[trips > 0]


def read_demand(folder: Path, settings: ModelSettings, given: Source | None) -> pd.DataFrame | None:
    """The trips of all periods and modes, from the `given` table or else the folder's files."""
    parts = []
    for path, file in (
        [(given, DemandFile(""))] if given is not None else _demand_files(folder, settings)
    ):
        rows = _rows(read_table(path, "trips"))
        rows["period"] = rows["period"].replace("", file.period.casefold())
        rows["vehicle"] = rows["vehicle"].replace("", file.mode.casefold())
        parts.append(rows.assign(trips=rows["trips"] * file.scale))
        if file.scale != 1:
            note(
                f"The trips of {file.name} were multiplied by {file.scale:g}, as the settings say."
            )
    return pd.concat(parts, ignore_index=True) if parts else None


def trips_on_roads(demand: pd.DataFrame, period: Period, settings: ModelSettings) -> pd.DataFrame:
    """This period's trips by road, with `vehicle` and `pce` only where vehicles differ."""
    names = ("", period.name.casefold(), str(period.number))
    if period.name and demand["period"].isin(names).any():
        demand = demand[demand["period"].isin(names)]
    elif (
        demand["period"]
        .isin([other.name.casefold() for other in settings.periods if other.name])
        .any()
    ):
        raise InputError(
            f"There are no trips in the period {period.name}. Choose another with --period."
        )
    modes = {name: settings.mode(name) for name in demand["vehicle"].unique()}
    if off_road := [name for name, mode in modes.items() if not mode.drives]:
        left = demand["vehicle"].isin(off_road)
        by = listing(modes[name].names[-1] for name in off_road)
        note(f"Trips left out, as they are by {by}: {demand['trips'][left].sum():,.0f}.")
        demand = demand[~left]
    pce = demand["pce"].fillna(
        demand["vehicle"].map({k: v.pce for k, v in modes.items()}).astype(float)
    )
    vehicle = demand["vehicle"].map(
        {name: "car" if mode.is_car else "truck" for name, mode in modes.items()}
    )
    trips = demand[["from", "to", "trips"]]
    if (vehicle == "car").all() and (pce.fillna(1) == 1).all():
        return trips
    if (unsized := pce.isna() & (vehicle == "truck")).any():
        note(f"{demand['trips'][unsized].sum():,.0f} trips by truck have no PCE, and were given 2.")
    names_of = {name: mode.names[-1] for name, mode in modes.items()}
    return trips.assign(vehicle=demand["vehicle"].map(names_of), pce=pce.fillna(1 + 1.0 * unsized))


def read_trips(source: Source, period: str | None) -> pd.DataFrame:
    """From a table that comes with no model's settings."""
    demand = _rows(read_table(source, "trips"))
    names = demand["period"].unique() if len(demand) else [""]
    periods = [Period(number, name, None) for number, name in enumerate(names, 1)]
    return trips_on_roads(
        demand, choose_period(periods, period), ModelSettings([], [], [], None, True)
    )
