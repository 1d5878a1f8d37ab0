"""Counts, flows and totals, as rows of one table of evidence."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from infrajax.data import Source, Table, find_table, read_table
from infrajax.errors import InputError, check_name, listing, nearest
from infrajax.messages import note
from infrajax.transport.calibration.model.predictions import TOTALS, Sums
from infrajax.transport.inputs.case import Case
from infrajax.transport.inputs.cities import Columns, refuse_rows
from infrajax.transport.inputs.names import locate
from infrajax.transport.inputs.vehicles.counts import Counts, read_counts

KINDS = ("cars", "trucks", "vehicles")  # in the order of `Sums.kind`
FLOWS = "flows"


class Evidence(NamedTuple):
    """`table` has each row's `kind`, `observed` value, and the `road` that it is held out with."""

    table: pd.DataFrame
    sums: Sums
    dropped: pd.DataFrame

    @property
    def counts(self) -> int:
        return len(self.sums.kind)

    def has(self, *kinds: str) -> bool:
        return bool(self.table["kind"].isin(kinds).any())


def table_in(folder: object, given: Source, name: str) -> Table | None:
    if given is None and folder is not None:
        given = find_table(Path(str(folder)).expanduser(), name)
    return None if given is None else read_table(given, name)


def counts_of(case: Case, table: Table) -> Counts:
    """The counts that the model has vehicles for."""
    if not case.has_vehicles:
        raise InputError(
            'There are counts, but the model has no vehicles. Set costs = "money" in case.toml; '
            "or under the paper's costs, give trips, total_trips or value_per_truck."
        )
    column = Columns(case.settings.columns_of("observed_traffic"))
    found = read_counts(table, column, case.cities, case.roads, case.layout)
    if "value_per_truck" in case.settings.values:
        return found
    if not (of_cars := (found.table["kind"] != "trucks").to_numpy()).any():
        raise InputError("Only trucks were counted, and the model has none. Set value_per_truck.")
    if not of_cars.all():
        note("The counts of trucks are not used until value_per_truck is set.")
    return found._replace(table=found.table[of_cars], arcs=found.arcs[of_cars])


def _cars_apart(counts: pd.DataFrame, label: str) -> pd.DataFrame:
    """Where a count has its trucks, its other vehicles are cars."""
    trucks = counts[counts["kind"] == "trucks"].set_index("row")["observed"]
    less = counts["row"].map(trucks).where(counts["kind"] == "vehicles")
    if len(rows := counts["row"][counts["observed"] < less]):
        raise InputError(
            f"{label}, rows {listing(rows, 5)}: there are more trucks than vehicles. `vehicles` is "
            "the whole count, and `trucks` a part of it."
        )
    kind = counts["kind"].where(less.isna(), "cars")
    return counts.assign(kind=kind, observed=counts["observed"] - less.fillna(0))


def _regions(case: Case, column: str) -> tuple[np.ndarray, pd.Index]:
    """Each of the model's towns' region, and the regions' names. The last region is none."""
    frame = case.cities.frame
    spelt = {str(name).casefold(): name for name in frame}.get(column.casefold(), column)
    check_name("column of the cities", spelt, frame.columns)
    labels = frame[spelt].iloc[case.layout.towns].astype("str").str.removesuffix(".0")
    codes, names = pd.factorize(labels.mask(labels == ""), sort=True)
    return np.where(codes < 0, len(names), codes), pd.Index(names)


def _flow_ends(case: Case, table: Table, names: pd.Index | None) -> np.ndarray:
    ends = []
    for end in ("from", "to"):
        if names is None:
            try:
                ends.append(case.layout.city_of[locate(table, end, case.cities)])
            except InputError as error:
                hint = "For flows between groups of towns, name their column with --regions."
                raise InputError(f"{error} {hint}") from None
            refuse_rows(table, ends[-1] < 0, f"nobody lives at '{end}'", "Give an inhabited town.")
            continue
        ends.append(names.get_indexer(ids := table.ids(end)))
        if (unknown := ends[-1] < 0).any():
            guess = nearest(ids[unknown][0], names)
            raise InputError(
                f"{table.where(unknown)}: no inhabited town is in the group "
                f"{listing(map(repr, pd.unique(ids[unknown])), 5)}."
                f"{f' Did you mean {guess!r}?' if guess else ''} "
                f"The groups are {listing(names, 8)}."
            )
    return np.column_stack(ends)


def _flows(
    case: Case, table: Table, names: pd.Index | None
) -> tuple[pd.DataFrame, np.ndarray, pd.DataFrame]:
    table.require("from", "to", "value")
    values, ends = table.numbers("value", missing=True), _flow_ends(case, table, names)
    refuse_rows(table, values < 0, "'value' is negative", "Leave an unknown flow blank.")
    within, blank = ends[:, 0] == ends[:, 1], np.isnan(values)
    dropped = (
        table.account(within, "it stays in one place"),
        table.account(blank & ~within, "it has no value"),
    )
    rows = pd.DataFrame({"row": table.row_names, "from": table.ids("from"), "to": table.ids("to")})
    # The two directions of a pair are alike, so they are held out together.
    pair = [f"{first}-{second} (flows)" for first, second in np.sort(ends)]
    used = ~within & ~blank
    if not (values[used] > 0).any():
        raise InputError(f"{table.label} has no flow between two places. Add some, or remove it.")
    return rows.assign(road=pair, kind=FLOWS, observed=values)[used], ends[used], pd.concat(dropped)


def evidence_of(
    case: Case,
    counts: Counts | None,
    flows: Table | None = None,
    regions: str | None = None,
    totals: bool = False,
) -> Evidence:
    none = np.zeros(0, int)
    tables, dropped, ends, region, names = [], [], none.reshape(0, 2), None, None
    row, arc, kind = none, none, none
    if counts is not None:
        (row, arc), kind = counts.arcs.nonzero(), pd.Index(KINDS).get_indexer(counts.table["kind"])
        first = arc[np.unique(row, return_index=True)[1]]
        ids = case.cities.frame["id"].to_numpy()[case.layout.arc_ends[first]]
        types = np.array(case.roads.types)[case.host.arcs.type[first]]
        tables.append(counts.table.assign(**{"from": ids[:, 0], "to": ids[:, 1], "type": types}))
        dropped.append(counts.dropped)
    if flows is not None:
        if regions is not None:
            region, names = _regions(case, regions)
        rows, ends, unused = _flows(case, flows, names)
        tables, dropped = [*tables, rows], [*dropped, unused]
    given = tuple(name for name in TOTALS if totals and name in case.settings.values)
    tables += [
        pd.DataFrame({"road": x, "kind": x, "observed": [case.settings.values[x]]}) for x in given
    ]
    sums = Sums(row, arc, kind, region, ends, 0 if names is None else len(names) + 1, given)
    table = (
        pd.concat(tables, ignore_index=True)
        if tables
        else pd.DataFrame(columns=["road", "kind", "observed"])
    )
    return Evidence(
        table,
        sums,
        pd.concat(dropped, ignore_index=True)
        if dropped
        else pd.DataFrame(columns=["table", "row", "reason"]),
    )


def read_evidence(
    case: Case, traffic: Table | None, flows: Table | None, regions: str | None
) -> Evidence:
    counts = None
    if traffic is not None:
        counts = counts_of(case, traffic)
        counts = counts._replace(table=_cars_apart(counts.table, traffic.label))
    if flows is None and regions is not None:
        raise InputError("--regions groups the towns for observed_flows.csv, and there is none.")
    if flows is not None and case.activity is None:
        raise InputError("There are flows, but no economy. Give the towns their people and GDP.")
    return evidence_of(case, counts, flows, regions, totals=case.has_vehicles)


def assign_folds(evidence: Evidence, folds: int, seed: int) -> np.ndarray:
    """By whole roads, since a count says nearly all about its neighbours. Totals get −1."""
    table, fold = evidence.table, np.full(len(evidence.table), -1)
    if folds < 0 or folds == 1:
        raise InputError(f"folds is {folds}. Give 2 or more, or 0 to hold nothing out.")
    for kinds, what in (
        (KINDS, "counts lie on {} roads"),
        ((FLOWS,), "flows join {} pairs of places"),
    ):
        if not folds or not (rows := table["kind"].isin(kinds).to_numpy()).any():
            continue
        names, road = np.unique(table["road"][rows].to_numpy(str), return_inverse=True)
        if len(names) < max(folds, 3):
            raise InputError(
                f"The {what.format(len(names))}, too few to hold out a share of 1 in {folds}. Give "
                "more, or ask for fewer --folds; with 0, nothing tests the fit."
            )
        fold[rows] = (np.random.default_rng(seed).permutation(len(names)) % folds)[road]
    return fold
