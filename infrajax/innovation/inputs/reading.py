"""From a firm panel to checked arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from infrajax.data import Panel, check_memory
from infrajax.errors import InferenceWarning, InputError, listing
from infrajax.estimation.diagnostics import warn_few_clusters
from infrajax.innovation.inputs import checks
from infrajax.innovation.inputs.columns import (
    flags_or_numbers,
    read_ages,
    read_choice,
    read_industries,
    read_outcome,
)
from infrajax.innovation.inputs.description import describe
from infrajax.innovation.inputs.distribution import Chosen, declare_costs
from infrajax.innovation.inputs.layout import Layout, labelled
from infrajax.innovation.inputs.settings import read_parameters
from infrajax.innovation.model.revenue import Records
from infrajax.messages import warn
from infrajax.numerics.padding import round_up
from infrajax.options.innovation import FitOptions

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
    n_clusters: int
    parameters: dict[str, float]
    dropped: pd.DataFrame
    description: dict[str, pd.DataFrame]
    distribution: Chosen

    @property
    def padded_clusters(self) -> int:
        """The length of the vector of cluster weights."""
        return round_up(self.n_clusters, 256)

    def clusters(self, industry: str) -> np.ndarray:
        """The cluster of each of an industry's rows in `firms`."""
        paired = np.asarray(self.records.cluster)[self.records.paired]
        return paired[self.firms["industry"] == industry]


def _usable_rows(panel: Panel, options: FitOptions, amounts: Sequence[str]) -> Panel:
    marks = [options.choice, *options.outcomes, *options.shifters]
    labels = [name for name in (options.industry, options.cluster) if name]
    panel.table.require(*amounts, *marks, *labels, *filter(None, [options.age]))
    panel = panel.drop_missing(*amounts, *filter(None, [options.age]))
    for name in marks:
        panel = panel.drop(np.isnan(flags_or_numbers(panel, name)), f"'{name}' is missing")
    for name in labels:
        panel = panel.drop(panel.ids(name) == "", f"'{name}' is missing")
    for name in () if options.logs else amounts:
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


def _logs(panel: Panel, options: FitOptions, name: str) -> np.ndarray:
    values = panel.numbers(name)
    if options.logs and values.max() > 80:
        raise InputError(
            f"'{name}' reaches {values.max():g}, which is no logarithm. Turn off 'logs'."
        )
    return values if options.logs else np.log(values)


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


def _settable(industries: tuple[str, ...]) -> list[str]:
    own = (labelled("demand_elasticity", name, industries) for name in industries)
    return list(dict.fromkeys(["discount", "cost_shape", "demand_elasticity", *own]))


def _read_elasticities(
    panel: Panel,
    options: FitOptions,
    revenue: np.ndarray,
    industry: np.ndarray,
    industries: tuple[str, ...],
) -> tuple[dict[str, float], np.ndarray, np.ndarray]:
    """The parameters set, each industry's elasticity (NaN if not set), and the cost shares."""
    own = [labelled("demand_elasticity", name, industries) for name in industries]
    chosen, column = (
        read_parameters(options.parameters, _settable(industries)),
        options.variable_cost,
    )
    given = np.array([chosen.get(name, chosen.get("demand_elasticity", np.nan)) for name in own])
    if not np.isnan(given).any():
        return chosen, given, np.zeros(len(panel))
    if not panel.table.has(column):
        raise InputError(
            f"{panel.table.label} has no column '{column}'. Name the column of variable costs "
            "(wages and materials), or give the demand elasticity, as in --set demand_elasticity=5."
        )
    shares = np.exp(_logs(panel, options, column) - revenue)
    checks.check_cost_shares(panel, shares, industry, industries, np.isnan(given), column)
    return chosen, given, shares


def _check_size(sample: Sample, options: FitOptions) -> None:
    if sample.n_clusters < 2:
        raise InputError("Standard errors need at least two clusters. Cluster at a finer level.")
    warn_few_clusters(sample.n_clusters)
    problems = len(sample.groups) * len(sample.layout.ages) * options.capital_points
    cells = len(sample.layout.names()) * len(sample.records.year)
    check_memory(
        8 * (options.points**2 * (2 * problems + 200) + 12 * cells),
        f"Solving {problems:,} firms' problems on {options.points:,} points",
        "Lower 'points' or 'capital_points', or use fewer shifters.",
    )


def read_sample(options: FitOptions) -> Sample:
    """Read and check the panel."""
    panel = Panel.read(options.data, options.id, options.year, name="firms")
    amounts = [options.revenue, options.materials, options.capital]
    given = options.parameters is not None and "demand_elasticity" in options.parameters
    uses_costs = not given and panel.table.has(options.variable_cost)
    panel = _usable_rows(panel, options, amounts + [options.variable_cost] * uses_costs)
    revenue, materials, capital = (_logs(panel, options, name) for name in amounts)
    checks.check_amounts(panel, options, revenue, capital)
    industry, industries = read_industries(panel, options.industry)
    valid = _settable(industries)
    distribution = declare_costs(options.costs, options.parameters, valid, industries)
    options = replace(options, parameters=distribution.others)
    chosen, elasticity, shares = _read_elasticities(panel, options, revenue, industry, industries)

    age, ages = read_ages(panel, options.age, options.age_breaks)
    years, year = np.unique(panel.years, return_inverse=True)
    named: Any = options.outcomes, options.productivity_shifters, options.cost_shifters
    layout = Layout(int(options.degree), ages, tuple(years.tolist()), *named)
    if distribution.costs is not None:
        layout = replace(layout, cost_parameters=distribution.costs.function.own)
    layout.names()
    lag = panel.lag_positions()
    paired, invests = lag >= 0, read_choice(panel, options.choice)
    before = paired & invests[lag]
    outcomes = np.array([read_outcome(panel, name) for name in options.outcomes], bool)
    outcomes = outcomes.reshape(-1, len(panel)).T
    state = outcomes @ 2 ** np.arange(len(options.outcomes))
    group, groups = _read_groups(panel, options.shifters)
    cluster = panel.units
    if options.cluster:
        cluster = pd.factorize(panel.ids(options.cluster), sort=True)[0]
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
    checks.check_choices(firms, groups[list(layout.cost_shifters)], industries, options.choice)
    checks.check_linked(industry[paired], year[paired])

    shifters = groups[list(layout.process_shifters)].to_numpy(float)[group[lag]] * paired[:, None]
    has_pairs, is_lag = (
        np.isin(np.arange(len(years)), year[rows]) for rows in (paired, lag[paired])
    )
    by_curvature, size = options.year_effects == "curvature", round_up(len(panel), 256)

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
        degree=layout.degree,
        states=len(layout.states),
        by_curvature=by_curvature,
    )
    clusters = int(cluster.max()) + 1
    described = describe(panel, options, np.exp(revenue), np.array(industries, object)[industry])
    sample = Sample(
        records,
        firms,
        groups,
        layout,
        industries,
        clusters,
        chosen,
        panel.dropped,
        described,
        distribution,
    )
    _check_size(sample, options)
    return sample
