"""The result of `benefits`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd

from infrajax.innovation.inputs.layout import AVERAGE, labelled
from infrajax.innovation.results.plots import plot_benefits
from infrajax.report import Section
from infrajax.report.result import Result, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PERCENT = ("benefit", "se", "share", "share se")
_HORIZONS = {
    "short_run": "short run: revenue",
    "long_run": "long run: firm value",
    "productivity": "  from productivity",
    "cost_saving": "  from cost saving",
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Benefits(Result):
    """Means over firms, as fractions, and with `_money` in the unit of revenue.

    `params` holds `short_run`, `long_run` and its parts `productivity` and `cost_saving`; for each
    outcome state, `state_NAME` and `share_NAME`; and for each kind of outcome, `outcome_NAME`.
    Several industries add `[INDUSTRY]` to the names. `spread` has medians and standard deviations
    across firms, and `profile` the long-run benefit by productivity.
    """

    kind: ClassVar[str] = "innovation_benefits"
    title: ClassVar[str] = "What a year of R&D is worth"

    industries: tuple[str, ...]
    states: tuple[str, ...]
    outcomes: tuple[str, ...]
    spread: pd.DataFrame
    profile: pd.DataFrame

    @property
    def _labels(self) -> list[str]:
        return [*self.industries, *[AVERAGE] * (len(self.industries) > 1)]

    def _table(self, heading: str, rows: Mapping[str, Mapping[str, str]]) -> pd.DataFrame:
        """`rows` gives, for each row's label, the quantity in each column."""
        cells: dict[tuple[str, str], dict[str, float]] = {}
        errors = self.se
        for industry in self._labels:
            for label, columns in rows.items():
                cells[industry, label] = row = {}
                for column, stem in columns.items():
                    name = labelled(stem, industry, self._labels)
                    row[column] = self.params.get(name, float("nan"))
                    if self.cov is not None:
                        row["se" if column == "benefit" else f"{column} se"] = errors.get(name)
        table = pd.DataFrame(cells, dtype=float).T
        return table.rename_axis(["industry", heading])

    def by_horizon(self) -> pd.DataFrame:
        """Short-run and long-run benefits (Table 7), and the two parts of the latter."""
        rows = {
            label: {"benefit": key, "money": f"{key}_money"} for key, label in _HORIZONS.items()
        }
        return self._table("horizon", rows)

    def by_state(self) -> pd.DataFrame:
        """The long-run benefit in each outcome state, and its share of the whole (Tables 8, 9)."""
        keys = {"benefit": "state", "money": "state_money", "share": "share"}
        rows = {state: {a: f"{b}_{state}" for a, b in keys.items()} for state in self.states}
        return self._table("state", rows)

    def outcome_values(self) -> pd.DataFrame:
        """What each kind of outcome adds to the value of a firm that has invested (Table 10)."""
        if not self.outcomes:
            return pd.DataFrame(columns=["benefit", "money"])
        keys = {"benefit": "outcome", "money": "outcome_money"}
        rows = {kind: {a: f"{b}_{kind}" for a, b in keys.items()} for kind in self.outcomes}
        return self._table("outcome", rows)

    def tables(self) -> dict[str, pd.DataFrame]:
        tables = {"benefits": self.by_horizon(), "spread": self.spread}
        if self.outcomes:
            tables |= {"states": self.by_state(), "outcome_values": self.outcome_values()}
        return super().tables() | tables

    def to_dict(self) -> dict[str, Any]:
        def summary(industry: str) -> dict[str, Any]:
            def value(stem: str) -> float:
                return self.params[labelled(stem, industry, self._labels)]

            return {key: value(key) for key in (*_HORIZONS, "long_run_money")} | {
                "shares": {state: value(f"share_{state}") for state in self.states},
                "outcome_values": {kind: value(f"outcome_{kind}") for kind in self.outcomes},
            }

        each = {"industries": {industry: summary(industry) for industry in self.industries}}
        return plain(summary(self._labels[-1]) | each) | super().to_dict()

    def plot(self) -> "Figure":
        """The long-run benefit and its parts, and how it varies with productivity."""
        table = self.tidy()
        total, own = (
            table.loc[[labelled(stem, industry, self._labels) for industry in self.industries]]
            for stem in ("long_run", "productivity")
        )
        return plot_benefits(self.industries, total, own, self.profile)

    def _answer(self) -> str:
        short, long = (
            self.params[labelled(name, self._labels[-1], self._labels)]
            for name in ("short_run", "long_run")
        )
        return (
            f"A year of R&D raises a firm's revenue next year by {short:.1%} on average, "
            f"and its value by {long:.2%}, before what it costs."
        )

    def _headline(self) -> list[Section]:
        held = "Status is held fixed, so investing saves nothing on next year's cost."
        saving = "R&D raises productivity, and makes next year's R&D cheaper."
        sections = [
            Section(
                "Benefits, before the cost of investing",
                held if self.settings["hold_status"] else saving,
                self.by_horizon(),
                _PERCENT,
            ),
            Section(
                "Long-run benefit by outcome",
                "A share weights the state's benefit by its probability.",
                self.by_state(),
                _PERCENT,
            ),
            Section(
                "Value of an outcome",
                "Firm value with the outcome against value without it, both after investing.",
                self.outcome_values(),
                _PERCENT,
            ),
        ]
        return sections if self.outcomes else sections[:1]

    def _sections(self) -> list[Section]:
        return [
            Section("Long-run benefit", figure=self.plot()),
            *self._headline(),
            Section("Spread across firms", table=self.spread, percent=("median", "sd")),
        ]
