"""Figures of policies, moments and losses."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from infrajax.investment.model.parameters import COSTS
from infrajax.report import PALETTE, figure, percent_axis

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_GREY = "#888888"


def _name_rows(axes: Any, names: Any) -> None:
    axes.set_yticks(range(len(names)), [str(name) for name in names])
    axes.set_ylim(len(names) - 0.5, -0.5)


def policies(curves: pd.DataFrame) -> "Figure":
    """Figure 1: a panel for each set of costs."""
    columns = len(curves.columns)
    with figure(1, columns, size=(9, 3), sharex=True, sharey=True, squeeze=False) as (
        drawing,
        grid,
    ):
        for axes, (name, rate) in zip(grid[0], curves.items(), strict=True):
            jumps = (rate.diff().abs() > 0.02) & (rate * rate.shift() == 0)
            axes.axline((0, 0), slope=1, color=_GREY, linestyle=":", linewidth=1)
            for _, piece in rate.groupby(jumps.cumsum()):
                axes.plot(piece.index, piece, color=PALETTE[0])
            axes.set(title=str(name).capitalize(), xlim=(-1, 2), ylim=(-0.9, 1.2))
        grid[0, 0].set_ylabel("Investment rate, I/K")
        drawing.supxlabel("Frictionless investment rate, HZ/K − 1", fontsize="medium")
    return drawing


def moments(table: pd.DataFrame) -> "Figure":
    """The model's moments, and the paper's simulation if the table has it."""
    with figure(size=(7.5, 1 + 0.24 * len(table))) as (drawing, axes):
        axes.plot(table["value"], range(len(table)), "o", label="This model")
        if "paper" in table:
            axes.plot(table["paper"], range(len(table)), "x", label="Wu's simulation")
            axes.legend(loc="lower right")
        _name_rows(axes, table.index)
        axes.grid(axis="y", color="#eeeeee")
        axes.axvline(0, color=_GREY, linewidth=0.8)
    return drawing


def fit(table: pd.DataFrame) -> "Figure":
    """Data and model side by side, and their gaps in standard errors."""
    rows, size = range(len(table)), (9, 1.2 + 0.24 * len(table))
    with figure(1, 2, size=size, sharey=True, width_ratios=[3, 2]) as (drawing, (levels, gaps)):
        levels.errorbar(
            table["data"], rows, xerr=1.96 * table["se"], fmt="o", label="Data, 95% interval"
        )
        levels.plot(table["model"], rows, "x", label="Model", zorder=3)
        levels.grid(axis="y", color="#eeeeee")
        levels.legend(loc="lower right")
        levels.set_title("Moments")
        gaps.axvspan(-1.96, 1.96, color="#eeeeee", zorder=0)
        gaps.barh(rows, table["gap_in_se"], color=PALETTE[1])
        gaps.set_title("Model less data, in standard errors")
        _name_rows(levels, table.index)
    return drawing


def sensitivity(scaled: pd.DataFrame) -> "Figure":
    """Moments by parameters, shaded by the size and sign of the effect."""
    with figure(size=(8, 2.2 + 0.24 * len(scaled.columns))) as (drawing, axes):
        reach = max(np.abs(np.nan_to_num(scaled.to_numpy())).max(initial=0), 0.1)
        edges = (np.arange(count + 1) - 0.5 for count in scaled.shape)
        image = axes.pcolormesh(*edges, scaled.T.to_numpy(), cmap="RdBu_r", vmin=-reach, vmax=reach)
        axes.set_xticks(range(len(scaled)), list(scaled.index), rotation=35, ha="right")
        _name_rows(axes, scaled.columns)
        drawing.colorbar(image, shrink=0.6, label="Standard errors of the estimate")
    return drawing


def _loss_bars(axes: Any, table: pd.DataFrame, labels: Any, title: str) -> None:
    lost, margins = -np.expm1(table["output"]), None
    if "output_se" in table:
        ends = (table["output"] + z * table["output_se"].fillna(0) for z in (1.96, -1.96))
        margins = [(lost + np.expm1(end)).abs() for end in ends]
    axes.barh(range(len(table)), lost, xerr=margins, ecolor="#333333")
    percent_axis(axes.xaxis)
    axes.axvline(0, color=_GREY, linewidth=0.8)
    axes.set_title(title)
    _name_rows(axes, labels)


def losses(by_type: pd.DataFrame, by_cost: pd.DataFrame) -> "Figure":
    """The aggregate output loss, with 95% intervals where there are errors."""
    traits = zip(by_type["capital_elasticity"], by_type["growth"], strict=True)
    labels = [f"1 − γ = {share:.2f}, growth {growth:.1%}" for share, growth in traits]
    with figure(1, 2, size=(9, 1.2 + 0.26 * max(len(by_type), 6))) as (drawing, (left, right)):
        _loss_bars(left, by_type, labels, "By type")
        _loss_bars(right, by_cost, by_cost.index, "By kind of cost")
        drawing.supxlabel("Share of frictionless output that is lost", fontsize="medium")
    return drawing


def groups(tables: Mapping[str, pd.DataFrame]) -> "Figure":
    """A panel for each cost and for the loss, from each group's tidy table."""
    with figure(1, 4, size=(9, 1.2 + 0.35 * len(tables)), sharey=True) as (drawing, panels):
        for axes, name in zip(panels, (*COSTS, "output"), strict=True):
            rows = pd.concat([table.reindex([name]) for table in tables.values()])
            margin = (rows["upper"] - rows["estimate"]).fillna(0)
            axes.errorbar(rows["estimate"], range(len(rows)), xerr=margin, fmt="o")
            axes.set_title(
                "Output loss" if name == "output" else name.replace("_", " ").capitalize()
            )
        _name_rows(panels[0], list(tables))
    return drawing
