"""The result of `fit`: estimates, the firms they were made on, and how well the model fits."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from infrajax.errors import InputError
from infrajax.estimation.questions.estimated import Estimated
from infrajax.innovation.inputs.layout import Layout, labelled
from infrajax.innovation.results.plots import plot_activity, plot_fit
from infrajax.innovation.results.tables import STATUSES
from infrajax.report import Section
from infrajax.report.result import plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class InnovationFit(Estimated):
    """Pass this to `benefits` and `subsidies`.

    `firms` has a row for each firm-year with a previous year, with its `productivity`, its `gain`
    from investing and its `probability` of doing so. `groups` gives the shifters' values in each
    `group`. `checks` describes each industry's process, grid and solvers, and `draws` holds the
    bootstrap's estimates, if any.
    """

    kind: ClassVar[str] = "innovation_fit"
    title: ClassVar[str] = "Productivity and the costs of investing in R&D"

    industries: tuple[str, ...]
    terms: dict[str, Any]
    firms: pd.DataFrame
    groups: pd.DataFrame
    checks: pd.DataFrame
    draws: pd.DataFrame | None = None
    description: dict[str, pd.DataFrame] | None = None  # Tables 1 and 2, and Figure 1's counts
    mean_draws: pd.DataFrame | None = None  # of a user's distribution, and its slopes

    @property
    def _layout(self) -> Layout:
        return Layout(**self.terms)

    def _estimates(self, *blocks: str) -> pd.DataFrame:
        stems = {name for block in blocks for name in self._layout.blocks()[block]}
        names = stems | {labelled(a, b, self.industries) for a in stems for b in self.industries}
        table = self.tidy()
        return table[table.index.isin(names)]

    def _draws(self) -> pd.DataFrame | None:
        return self.draws

    def model_fit(self) -> pd.DataFrame:
        """The share of firms that invest, in the data and the model (Tables A.8 and A.9)."""
        status = np.array(STATUSES)[self.firms["invested_before"].astype(int)]
        both = pd.concat([self.firms.assign(firms="all"), self.firms.assign(firms=status)])
        table = both.groupby(["industry", "firms"]).agg(
            rows=("invests", "size"), data=("invests", "mean"), model=("probability", "mean")
        )
        return table.reindex(["all", *STATUSES], level="firms")

    def mean_costs(self) -> pd.DataFrame:
        """The mean draw of each cost, in money, at the industry's firms (Table 6, Panel B)."""
        rows, shifters = {}, list(self._layout.cost_shifters)
        own = self._layout.cost_parameters
        for industry, firms in self.firms.groupby("industry"):
            if self.mean_draws is None:
                unit, slopes = math.gamma(1 + 1 / self.params.get("cost_shape", 1.0)), []
            else:
                unit, *slopes = self.mean_draws.loc[industry]
            levels = np.column_stack([np.ones(len(self.groups)), self.groups[shifters]])
            weights = unit * firms["log_capital"] @ levels[firms["group"]] / len(firms)
            for cost in ("start_up", "maintenance"):
                stems = [f"{cost}_cost", *(f"{cost}_cost_x_{name}" for name in shifters)]
                names = [labelled(stem, industry, self.industries) for stem in (*stems, *own)]
                assert self.cov is not None
                mean = weights @ self.params[names[: len(stems)]]
                gradient = np.append(weights, np.multiply(slopes, mean / unit))
                error = np.sqrt(gradient @ self.cov.loc[names, names] @ gradient)
                rows[industry, cost.replace("_", "-")] = mean, error
        table = pd.DataFrame(rows, index=["mean", "se"]).T
        return table.rename_axis(["industry", "cost"])

    def outcome_probabilities(self) -> pd.DataFrame:
        """How often each outcome state follows a year without and with investment (Table 5)."""
        firms = self.firms
        table = pd.crosstab(
            [firms["industry"], firms["invested_before"]], firms["outcome"], normalize="index"
        )
        return table.reindex(columns=self._layout.states, fill_value=0.0).rename_axis(columns=None)

    def tables(self) -> dict[str, pd.DataFrame]:
        return (
            super().tables()
            | (self.description or {})
            | {
                "mean_costs": self.mean_costs(),
                "model_fit": self.model_fit(),
                "outcome_probabilities": self.outcome_probabilities(),
                "checks": self.checks,
                "firms": self.firms,
            }
        )

    def to_dict(self) -> dict[str, Any]:
        extra = {"mean_costs": self.mean_costs(), "model_fit": self.model_fit()}
        return super().to_dict() | plain(extra | {"checks": self.checks})

    def plot(self) -> "Figure":
        """The slope of the process, the fit of revenue, and who invests in data and model."""
        return plot_fit(self.firms, self._estimates("polynomial")["estimate"])

    def plot_activity(self) -> "Figure":
        """How many firms ever invest, and ever have each outcome (Figure 1)."""
        if self.description is None:
            raise InputError("This fit was saved without a description of its firms. Fit it again.")
        return plot_activity(self.description["firms_by_activity"])

    def _described(self) -> list[Section]:
        if (tables := self.description) is None:
            return []
        known = tables["activity"].index.unique("variable")
        needs = {"spending": "the choice as an amount", "spending_per_employee": "--employees"}
        text = " ".join(
            f"'{x}' is left out: it needs {y}." for x, y in needs.items() if x not in known
        )
        counts = tables.get("outcomes_by_year")
        return [
            Section("Who invests", text, tables["activity"], figure=self.plot_activity()),
            Section(
                "Outcomes by year", "Left out: it needs --outcomes." * (counts is None), counts
            ),
        ]

    def _answer(self) -> str:
        start, keep = (
            self.mean_costs()["mean"].groupby(level="cost").mean()[["start-up", "maintenance"]]
        )
        return (
            f"R&D by itself moves next year's productivity by {self.params['effect']:+.1%}. "
            f"Starting costs {start / keep:,.1f} times as much as carrying on."
        )

    def _headline(self) -> list[Section]:
        process = "cost_function", "drift", "polynomial", "effects", "shock_sd"
        return [
            Section(
                "Productivity",
                "The effects are those of investing, and of each outcome that follows it, on next "
                "year's productivity. Capital and age enter the cost of production.",
                self._estimates("demand_elasticity", *process),
            ),
            Section(
                "Costs of investing, per unit of log capital",
                "The errors carry the uncertainty of the productivity estimates.",
                self._estimates("costs"),
            ),
            Section(
                "Mean costs, in the unit of revenue",
                "Means of the draws. The firms that invest are those that drew a low cost.",
                self.mean_costs(),
            ),
            Section(
                "Share of firms that invest",
                "Starters did not invest in the year before, and continuers did.",
                self.model_fit(),
                ("data", "model"),
            ),
        ]

    def _sections(self) -> list[Section]:
        outcomes = self.outcome_probabilities()
        checks = self.checks.rename(columns=lambda name: name.replace("_", " "))
        return [
            *self._headline(),
            Section("Fit", figure=self.plot()),
            *[Section("Outcomes", table=outcomes, percent=outcomes.columns)]
            * (outcomes.shape[1] > 1),
            Section(
                "Process, grid and solvers",
                table=checks,
                percent=("firms outside", "mass at edges"),
            ),
            *self._described(),
        ]
