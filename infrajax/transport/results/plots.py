"""Charts of an appraisal."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from infrajax.report import PALETTE, figure, percent_axis
from infrajax.transport.results.money import money_text
from infrajax.transport.results.tables import featured
from infrajax.transport.results.verdicts import has_other_lines

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SERIES = {
    "first_order": ("First order", "o"),
    "second_order": ("Second order", "D"),
    "exact_routing": ("Exact routing, first-order trade", "x"),
    "exact_routing_second_order": ("Exact routing, second-order trade", "+"),
}
_PAPERS = {
    "FOR": ("FOR", "o"),
    "FOR + SOR": ("FOR + SOR", "D"),
    "FOR + SOR + HOR": ("FOR + SOR + HOR", "x"),
}


def _draw_intervals(axes: Any, values: pd.Series, limits: pd.DataFrame) -> None:
    """An end with no limit runs past everything else, to an arrow."""
    ends, rows = limits.to_numpy(), np.arange(len(values))
    finite = np.append(0, np.ma.masked_invalid(np.append(ends, values)).compressed())
    ends = ends.clip(finite.min() - np.ptp(finite) / 5, finite.max() + np.ptp(finite) / 5)
    axes.hlines(rows, *ends.T, color="#222222")
    for side, marker in enumerate("<>"):
        endless = np.isinf(limits.to_numpy()[:, side])
        axes.plot(ends[endless, side], rows[endless], marker, color="#222222")


def ranking_chart(projects: pd.DataFrame, most: int = 25) -> "Figure":
    """The gain and the return of the best projects, with their intervals if there are any."""
    table = projects.loc[featured(projects, most)].iloc[::-1]
    panels = {"log_welfare": "Change in welfare", "net_return": "Net return"}
    if has_other_lines(projects):
        panels = {"total_gain": "Gain a year", "npv": "Net present value"}
    panels = {name: title for name, title in panels.items() if table[name].notna().any()}
    size, rows = (9, 1.1 + 0.32 * len(table)), np.arange(len(table))
    with figure(1, len(panels), size=size, sharey=True, squeeze=False) as (drawing, grid):
        for axes, (name, title) in zip(grid[0], panels.items(), strict=True):
            axes.barh(
                rows, table[name], 0.65, color=np.where(table[name] < 0, PALETTE[1], PALETTE[0])
            )
            if f"{name}_lower" in table:
                _draw_intervals(axes, table[name], table[[f"{name}_lower", f"{name}_upper"]])
                title += ", with 95% interval"
            axes.axvline(0, color="#888888", linewidth=0.8)
            axes.set_title(title)
            axes.locator_params(axis="x", nbins=5)
            if name in ("log_welfare", "net_return"):
                percent_axis(axes.xaxis)
        grid[0, 0].set_yticks(rows, [name[:40] for name in table.index])
    return drawing


def risk_chart(draws: pd.DataFrame, money: str) -> "Figure":
    """A histogram of each column of NPVs, on its own scale, with losses in another colour."""
    count = draws.shape[1]
    with figure(count, 1, size=(4.8, 0.5 + 1.15 * count), squeeze=False) as (drawing, grid):
        for axes, (name, values) in zip(grid[:, 0], draws.items(), strict=True):
            low, high = (values := values.dropna()).quantile([0.002, 0.995])
            step = (high - low) / 40 or abs(high) / 100 or 1.0
            edges = step * np.arange(np.floor(low / step), np.floor(high / step) + 2)  # 0 is one
            colours = np.where(edges[:-1] < 0, PALETTE[1], PALETTE[0])
            heights = np.histogram(values, edges)[0]
            axes.bar(edges[:-1], heights, step, align="edge", color=colours)
            axes.axvline(0, color="#222222", linewidth=0.8)
            axes.set(
                title=f"{str(name)[:32]}: loses in {(values < 0).mean():.0%} of draws", yticks=[]
            )
            axes.spines["left"].set_visible(False)
            axes.locator_params(axis="x", nbins=5)
            axes.xaxis.set_major_formatter(lambda value, _: money_text(value, ""))
        grid[-1, 0].set_xlabel(f"Net present value{f' ({money})' * bool(money)}")
    return drawing


def papers_series(expansion: pd.DataFrame) -> pd.DataFrame:
    """The approximations of equation 16, which leave out the terms of trade."""
    parts = expansion.filter(regex="_order_routing$").cumsum(axis=1).iloc[:, [0, 2, 3]]
    return parts.set_axis(list(_PAPERS), axis=1).assign(log_welfare=expansion["log_welfare"])


def mean_errors(expansion: pd.DataFrame) -> pd.Series:
    """Each approximation's mean absolute error, as a fraction of the full solve."""
    full = expansion["log_welfare"].where(expansion["log_welfare"] != 0)
    return (expansion.filter([*_SERIES, *_PAPERS]).div(full, axis="index") - 1).abs().mean()


def expansion_chart(expansion: pd.DataFrame, paper: bool = False) -> "Figure":
    """Figure 7: our series or the paper's against the full solve, as gains from having roads."""
    expansion, series = (papers_series(expansion), _PAPERS) if paper else (expansion, _SERIES)
    sign = np.where(expansion["log_welfare"] < 0, -1, 1)
    full, errors = sign * expansion["log_welfare"], mean_errors(expansion)
    with figure(size=(7.5, 5.2)) as (drawing, axes):
        axes.axline((0, 0), slope=1, color="#888888", linewidth=0.8)
        for (name, (label, marker)), colour in zip(series.items(), PALETTE, strict=False):
            text = f"{label} (mean error {errors[name]:.1%})"
            axes.plot(
                full, sign * expansion[name], marker, color=colour, fillstyle="none", label=text
            )
        axes.set(xlabel="Size of the welfare effect, full solve", ylabel="Approximation")
        percent_axis(axes.xaxis)
        percent_axis(axes.yaxis)
        axes.legend(loc="upper left")
    return drawing


def tornado_chart(rows: pd.DataFrame, value: float, title: str, percent: bool) -> "Figure":
    """How one result moves, to first order, when each parameter is 10% lower or higher."""
    swing = rows.set_index("parameter")["change_for_10_percent"]
    swing = swing.iloc[np.argsort(swing.abs().to_numpy(), kind="stable")]
    with figure(size=(7.5, 1.3 + 0.28 * len(swing))) as (drawing, axes):
        axes.use_sticky_edges = False
        for sign, label, colour in ((-1, "10% lower", PALETTE[1]), (1, "10% higher", PALETTE[0])):
            axes.barh(list(swing.index), sign * swing, 0.65, left=value, color=colour, label=label)
        axes.axvline(value, color="#222222", linewidth=0.8)
        axes.set_title(title)
        axes.locator_params(axis="x", nbins=6)
        if percent:
            percent_axis(axes.xaxis)
        axes.legend(loc="lower right")
    return drawing


def validation_chart(points: pd.DataFrame) -> "Figure":
    """Each kind of observation against the model, with the line of least squares."""
    checks = points.groupby("check", sort=False)
    with figure(1, max(len(checks), 1), size=(9, 3), squeeze=False) as (drawing, panels):
        for axes, (name, own) in zip(panels[0], checks, strict=False):
            axes.plot(own["model"], own["observed"], ".", alpha=0.5, rasterized=len(own) > 2000)
            if own["model"].nunique() > 1:
                line = np.polynomial.Polynomial.fit(own["model"], own["observed"], 1)
                axes.plot(*line.linspace(2), color=PALETTE[1])
            axes.set(title=str(name).capitalize(), xlabel="Model, in logs")
        panels[0, 0].set_ylabel("Observed, in logs")
    return drawing
