"""From a firm panel to checked arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from infrajax.data import Panel, Source
from infrajax.errors import InferenceWarning, InputError, listing
from infrajax.innovation.columns import (
    Columns,
    flags_or_numbers,
    read_ages,
    read_choice,
    read_industries,
    read_outcome,
)
from infrajax.innovation.data_checks import (
    check_amounts,
    check_choices,
    check_cost_shares,
    check_linked,
)
from infrajax.innovation.layout import Layout, labelled, read_parameters
from infrajax.innovation.revenue import Records
from infrajax.messages import warn
from infrajax.numerics.padding import round_up

_MOST_OUTCOMES = 4
_MOST_GROUPS = 32
_FEW_ROWS = 30


@dataclass(frozen=True)
class Sample:
    """`firms` has the rows with a previous year, and `groups` the shifters' distinct values."""

    records: Records
    firms: pd.DataFrame
    groups: pd.DataFrame
    layout: Layout
    industries: tuple[str, ...]
    clusters: np.ndarray  # of the rows of `firms`
    n_clusters: int
    parameters: dict[str, float]
    dropped: pd.DataFrame


def _usable_rows(panel: Panel, columns: Columns, amounts: Sequence[str]) -> Panel:
    marks = [columns.choice, *columns.outcomes, *columns.shifters]
    labels = [name for name in (columns.industry, columns.cluster) if name]
    panel.table.require(*amounts, *marks, *labels, *filter(None, [columns.age]))
    panel = panel.drop_missing(*amounts, *filter(None, [columns.age]))
    for name in marks:
        panel = panel.drop(np.isnan(flags_or_numbers(panel, name)), f"'{name}' is missing")
    for name in labels:
        panel = panel.drop(panel.ids(name) == "", f"'{name}' is missing")
    for name in () if columns.logs else amounts:
        panel = panel.drop(panel.numbers(name) <= 0, f"'{name}' is not above zero, so has no log")
    alone = (panel.lag_positions() < 0) & (panel.lag_positions(-1) < 0)
    panel = panel.drop(alone, "the firm has no usable row in the year before or after")
    if not len(panel):
        reasons = listing(panel.dropped["reason"].unique())
        raise InputError(
            f"{panel.table.label} has no firm with usable rows in two years running"
            f"{f' ({reasons})' if reasons else ''}. The model needs last year's choice."
        )
    return panel


def _logs(panel: Panel, columns: Columns, name: str) -> np.ndarray:
    values = panel.numbers(name)
    if columns.logs and values.max() > 80:
        raise InputError(
            f"'{name}' reaches {values.max():g}, which is no logarithm. Turn off 'logs'."
        )
    return values if columns.logs else np.log(values)


def _read_groups(panel: Panel, shifters: list[str]) -> tuple[np.ndarray, pd.DataFrame]:
    if not shifters:
        return np.zeros(len(panel), int), pd.DataFrame(index=range(1))
    values = np.column_stack([flags_or_numbers(panel, name) for name in shifters])
    distinct, groups = np.unique(values, axis=0, return_inverse=True)
    if len(distinct) > _MOST_GROUPS:
        raise InputError(
            f"The shifters ({listing(shifters)}) take {len(distinct):,} distinct values, and the "
            f"firm's problem is solved for each. Group them into at most {_MOST_GROUPS}."
        )
    for name, column in zip(shifters, distinct.T, strict=True):
        if np.ptp(column) == 0:
            raise InputError(f"The shifter '{name}' is {column[0]:g} in every row. Leave it out.")
    return groups.ravel(), pd.DataFrame(distinct, columns=shifters)


def _effect_columns(
    before: np.ndarray, outcomes: np.ndarray, shifters: np.ndarray, layout: Layout
) -> np.ndarray:
    """Investment, its products with the outcomes, then each shifter and its products with those."""
    own = np.column_stack([before, before[:, None] & outcomes]).astype(float)
    terms = np.column_stack([np.ones(len(own)), own])
    columns = np.column_stack([own, *(terms * shifter[:, None] for shifter in shifters.T)])
    for name, column in zip(layout.blocks()["effects"], columns.T, strict=True):
        if not column.any():
            raise InputError(
                f"'{name}' cannot be estimated: no firm has it in the year after investing. "
                "Leave out that outcome or shifter."
            )
        if np.count_nonzero(column) < _FEW_ROWS:
            warn(
                InferenceWarning,
                f"'{name}' rests on only {np.count_nonzero(column)} rows, so its standard error "
                "may be too small. Leave out that outcome or shifter, or add firms.",
            )
    return columns


def read_sample(
    source: Source,
    columns: Columns,
    parameters: Mapping[str, float] | None,
    degree: int,
    by_curvature: bool,
) -> Sample:
    """Read and check a panel. `parameters` may fix elasticities, the discount and the shape."""
    if len(columns.outcomes) > _MOST_OUTCOMES:
        raise InputError(
            f"{len(columns.outcomes)} kinds of outcome make {2 ** len(columns.outcomes)} states. "
            f"Combine them into at most {_MOST_OUTCOMES} kinds."
        )
    panel = Panel.read(source, columns.id, columns.year, name="firms")
    given = [str(name) for name in (() if parameters is None else dict(parameters))]
    amounts = [columns.revenue, columns.materials, columns.capital]
    uses_costs = "demand_elasticity" not in given and panel.table.has(columns.variable_cost)
    panel = _usable_rows(panel, columns, amounts + [columns.variable_cost] * uses_costs)
    revenue, materials, capital = (_logs(panel, columns, name) for name in amounts)
    check_amounts(panel, columns, revenue, capital)

    industry, industries = read_industries(panel, columns.industry)
    own = [labelled("demand_elasticity", name, industries) for name in industries]
    valid = dict.fromkeys(["discount", "cost_shape", "demand_elasticity", *own])
    chosen = read_parameters(parameters, valid)
    elasticity = np.array([chosen.get(n, chosen.get("demand_elasticity", np.nan)) for n in own])
    shares, needed = np.zeros(len(panel)), np.isnan(elasticity)
    if needed.any():
        if not uses_costs:
            raise InputError(
                f"{panel.table.label} has no column '{columns.variable_cost}'. Name the column "
                "of variable costs (wages and materials), or give the demand elasticity, as in "
                "--set demand_elasticity=5."
            )
        shares = np.exp(_logs(panel, columns, columns.variable_cost) - revenue)
        check_cost_shares(panel, shares, industry, industries, needed, columns.variable_cost)

    age, ages = read_ages(panel, columns.age, columns.age_breaks)
    years, year = np.unique(panel.years, return_inverse=True)
    layout = Layout(
        degree,
        ages,
        tuple(years.tolist()),
        columns.outcomes,
        columns.productivity_shifters,
        columns.cost_shifters,
    )
    layout.names()
    lag = panel.lag_positions()
    paired, invests = lag >= 0, read_choice(panel, columns.choice)
    before = paired & invests[lag]
    outcomes = np.array([read_outcome(panel, name) for name in columns.outcomes], bool)
    outcomes = outcomes.reshape(-1, len(panel)).T
    state = outcomes @ 2 ** np.arange(len(columns.outcomes))
    group, groups = _read_groups(panel, columns.shifters)
    cluster = panel.units
    if columns.cluster:
        cluster = pd.factorize(panel.ids(columns.cluster), sort=True)[0]
    firms = pd.DataFrame(
        {
            "industry": np.array(industries, object)[industry],
            "id": panel.unit_labels[panel.units],
            "year": panel.years,
            "log_revenue": revenue,
            "log_materials": materials,
            "log_capital": capital,
            "age_group": np.array(ages, object)[age],
            "group": group,
            "invested_before": before,
            "invests": invests,
            "outcome": np.array(layout.states, object)[state],
        }
    )[paired].reset_index(drop=True)
    check_choices(firms, groups[list(layout.cost_shifters)], industries, columns.choice)
    check_linked(industry[paired], year[paired])

    shifters = groups[list(layout.process_shifters)].to_numpy(float)[group[lag]] * paired[:, None]
    has_pairs, is_lag = (
        np.isin(np.arange(len(years)), year[rows]) for rows in (paired, lag[paired])
    )
    size = round_up(len(panel), 256)

    def pad(values: np.ndarray, mode: Any = "edge") -> Any:
        values = values.astype(np.int32) if values.dtype.kind == "i" else values
        return np.pad(values, [(0, size - len(values))] + [(0, 0)] * (values.ndim - 1), mode)

    fields: dict[str, Any] = {
        "given_elasticity": elasticity,
        "paired_years": has_pairs & (has_pairs.cumsum() > 1),
        "lag_years": is_lag & (is_lag.cumsum() > 1),
        "last_years": ~is_lag & by_curvature & (is_lag & has_pairs).any(),
    }
    records = Records(
        revenue=pad(revenue),
        materials=pad(materials),
        capital=pad(capital),
        cost_share=pad(shares),
        ages=pad(np.eye(len(ages))[age, 1:]),
        effects=pad(_effect_columns(before, outcomes, shifters, layout)),
        state=pad(np.where(before, state, -1)),
        industry=pad(industry),
        year=pad(year),
        cluster=pad(cluster),
        lag=pad(lag.clip(0)),
        used=pad(np.ones(len(panel), bool), "constant"),
        paired=pad(paired, "constant"),
        **fields,
        degree=degree,
        states=len(layout.states),
        by_curvature=by_curvature,
    )
    clusters = cluster[paired], int(cluster.max()) + 1
    return Sample(records, firms, groups, layout, industries, *clusters, chosen, panel.dropped)
