"""Firms' productivity and weights, from a table or a fit."""

import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import infrajax
from infrajax.data import Panel
from infrajax.errors import DataWarning, InputError
from infrajax.messages import note, warn
from infrajax.options.productivity import DecomposeOptions
from infrajax.productivity.inputs.reading import check_not_empty, drop_blank_labels, read_logs
from infrajax.productivity.inputs.settings import as_names
from infrajax.report.result import Result

_FEW_ROWS, _LARGEST_LOG = 50, 35


class Firms(NamedTuple):
    panel: Panel
    productivity: np.ndarray
    weight: np.ndarray
    industry: np.ndarray  # numbered from 0


def _of_fit(fit: Result, options: DecomposeOptions) -> Panel:
    """The fit's firms with any groups, weighted by a column of `firms`, or by their output."""
    table = getattr(fit, "firms", None)
    if table is None or "noise" not in table:
        raise InputError(
            f"This is '{fit.title}'. Give the result of `fit` or `returns`, or a table."
        )
    rows, output = (
        table[["id", "year", "productivity"]],
        getattr(fit, "output", table.get("output")),
    )
    industry, by = table.get("industry", getattr(fit, "group", None)), fit.settings.get("by")
    wanted = options.industry or (by if industry is None else None)
    if options.firms is not None:
        given = Panel.read(options.firms, options.id, options.year, name="firms")
        keys = pd.MultiIndex.from_arrays([given.unit_labels[given.units].astype(str), given.years])
        found = keys.get_indexer(pd.MultiIndex.from_arrays([rows["id"].astype(str), rows["year"]]))
        weight = np.append(given.numbers(options.weight), np.nan)[found]
        industry = np.append(given.ids(wanted), "")[found] if wanted else industry
    elif wanted and (wanted not in (by, "industry") or industry is None):
        raise InputError(
            f"The fit does not hold '{wanted}'. Give the table that does, with --firms."
        )
    elif output is not None and options.weight in ("weight", fit.settings.get("output")):
        weight = np.exp(output.to_numpy())
    else:
        raise InputError(
            f"The fit does not hold '{options.weight}'. Give the table that does, with --firms."
        )
    labels = "all" if industry is None else np.asarray(industry, object)
    return Panel.read(rows.assign(weight=weight, industry=labels), name="the fit's firms")


def _skewness(values: np.ndarray) -> float:
    return float(np.mean((values - values.mean()) ** 3) / values.std() ** 3)


def _warn_of_wrong_scales(firms: Firms, names: tuple[str, str], is_fitted: bool) -> None:
    """Firms' sizes and productivities are near lognormal: skewed in levels, and not in logs."""
    productivity, weight = firms.productivity, firms.weight
    if len(weight) < _FEW_ROWS:
        return
    is_measured = len(np.unique(weight)) > _FEW_ROWS / 2 and weight.max() < _LARGEST_LOG
    if is_measured and 0.02 < weight.std() / weight.mean() < 0.6 and _skewness(weight) < 1:
        warn(
            DataWarning,
            f"'{names[1]}' runs only from {weight.min():.3g} to {weight.max():.3g} and is hardly "
            "skewed, as the log of a firm's size would be. If it is a log, large firms count for "
            "far too little: give the weights in levels.",
        )
    if is_fitted or productivity.min() <= 0 or productivity.std() < 0.12 * productivity.mean():
        return
    chance = 3 * (6 / len(productivity)) ** 0.5
    if _skewness(productivity) > max(chance, 2.5 * _skewness(np.log(productivity))):
        warn(
            DataWarning,
            f"'{names[0]}' is positive and skewed, and its log is not. It looks like a level, but "
            "was read as a log, which would make every change far too large. Take its log.",
        )


def read_firms(options: DecomposeOptions) -> Firms:
    source, names = options.data, (options.productivity, options.weight)
    by = options.industry
    if isinstance(source, str | os.PathLike) and (
        Path(source).is_dir() or Path(source).suffix == ".infrajax"
    ):
        source = infrajax.load(source)
    if isinstance(source, Result):
        panel, names, by = _of_fit(source, options), ("productivity", "weight"), "industry"
    else:
        panel = Panel.read(source, options.id, options.year, name="firms")
    check_not_empty(panel := drop_blank_labels(panel.drop_missing(*names), as_names(by)))
    weight = panel.numbers(names[1])
    if (weight < 0).any() or not weight.any():
        place = panel.where(weight < 0) if weight.any() else panel.table.label
        raise InputError(
            f"{place}: '{names[1]}' is negative, or all zero. Give weights in levels, such as "
            "output or employment, and not in logs."
        )
    industry = pd.factorize(panel.ids(by), sort=True)[0] if by else np.zeros(len(panel), int)
    productivity = read_logs(panel, names[0], levels=None)
    is_fitted = isinstance(source, Result)
    _warn_of_wrong_scales(
        Firms(panel, productivity, weight, industry), (names[0], options.weight), is_fitted
    )
    if industry.any():
        note(
            f"Each of the {industry.max() + 1} industries is decomposed apart, since their "
            "productivities have different units, and weighs by its share in the two years. Levels "
            "are measured from each industry's mean. A firm that changes industry exits and enters."
        )
        productivity = (
            productivity - (np.bincount(industry, productivity) / np.bincount(industry))[industry]
        )
    return Firms(panel, productivity, weight, industry)
