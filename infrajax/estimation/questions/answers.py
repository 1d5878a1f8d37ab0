"""What the questions return: a table, and a plot of it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import pandas as pd

from infrajax.report import figure, html_table, text_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PANELS = 12


@dataclass(frozen=True, eq=False, repr=False)
class Answer:
    title: ClassVar[str]

    table: pd.DataFrame

    def __repr__(self) -> str:
        return f"{self.title}\n{text_table(self.table)}"

    def _repr_html_(self) -> str:
        return f"<h4>{self.title}</h4>{html_table(self.table, most=60)}"

    def _bars(self, columns: dict[str, str], label: str) -> "Figure":
        """Bars for the last level of the index, and a panel for each of the first quantities."""
        levels = list(range(self.table.index.nlevels - 1))
        panels = [((), self.table)]
        if levels:
            groups = self.table.groupby(level=levels[0] if len(levels) == 1 else levels, sort=False)
            panels = [(name, part.droplevel(levels)) for name, part in groups][:_MOST_PANELS]
        across, count = min(len(panels), 3), len(panels[0][1])
        down = -(-len(panels) // across)
        size = 7.5, down * (1.1 + 0.34 * count)
        shared = {"sharex": True, "sharey": True, "squeeze": False}
        with figure(down, across, size=size, **shared) as (drawing, grid):
            for axes, (name, part) in zip(grid.flat, panels, strict=False):
                for n, (column, legend) in enumerate(columns.items()):
                    places = np.arange(count) + 0.38 * (n - 0.5)
                    axes.barh(places, part[column], 0.36, label=legend)
                    if f"{column}_lower" in part:
                        ends = part[f"{column}_lower"], part[f"{column}_upper"]
                        axes.hlines(places, *ends, "#333333", linewidth=0.9)
                axes.set_yticks(range(count), list(map(str, part.index)))
                axes.set_title(", ".join(map(str, name)) if isinstance(name, tuple) else str(name))
            for axes in grid.flat[len(panels) :]:
                axes.set_visible(False)
            grid[0, 0].invert_yaxis()
            drawing.supxlabel(label, fontsize="medium")
            handles = grid[0, 0].get_legend_handles_labels()
            drawing.legend(*handles, loc="outside upper right", ncols=2)
        return drawing


@dataclass(frozen=True, eq=False, repr=False)
class SobolIndices(Answer):
    """`table` has `first` and `total`, each with `_lower` and `_upper`, and a row a parameter.

    For an array of values, the labels of its entries come before the parameter in the index.
    """

    title: ClassVar[str] = "Sobol indices"

    evaluations: int = 0
    failed: int = 0

    def plot(self) -> "Figure":
        """Both indices with their intervals, for up to twelve values."""
        columns = {"first": "alone", "total": "with interactions"}
        return self._bars(columns, "Share of the variance")


@dataclass(frozen=True, eq=False, repr=False)
class Informativeness(Answer):
    """`table` has a row for each moment, or group of them, under each entry of an array.

    `informativeness` is the share of the quantity's variance that the moment explains alone, and
    `unique` the share that no other moment explains. `sensitivity` is the change in the quantity,
    in its standard errors, when the moment is one of its own higher.
    """

    title: ClassVar[str] = "Informativeness of the moments"

    def plot(self) -> "Figure":
        """Both shares, for up to twelve quantities."""
        columns = {"informativeness": "explains alone", "unique": "explains beyond the others"}
        return self._bars(columns, "Share of the estimate's variance")


@dataclass(frozen=True, eq=False, repr=False)
class Profile(Answer):
    """`table` has the least `objective` at each value of one parameter, and the others there.

    `rise` is the objective less its minimum. `threshold` is the objective's 95% critical value,
    where it has one.
    """

    title: ClassVar[str] = "Profile of the objective"

    estimate: float = np.nan
    threshold: float | None = None

    def plot(self) -> "Figure":
        """The objective along the parameter, with hollow dots where a search did not converge."""
        table = self.table
        with figure(size=(6, 3.6)) as (drawing, axes):
            (line,) = axes.plot(table["objective"])
            fill = np.where(table["converged"], line.get_color(), "#ffffff")
            axes.scatter(table.index, table["objective"], 16, fill, zorder=3, ec=line.get_color())
            axes.axvline(self.estimate, color="#888888", linewidth=0.8, label="estimate")
            if self.threshold is not None:
                axes.axhline(self.threshold, color="#D55E00", ls="--", label="95% critical value")
            axes.set(xlabel=str(table.index.name), ylabel="Objective")
            axes.legend()
        return drawing
