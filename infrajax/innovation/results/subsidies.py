"""The result of `subsidies`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd

from infrajax.errors import InputError
from infrajax.innovation.inputs.layout import labelled
from infrajax.innovation.results.plots import plot_cost_shapes, plot_subsidies, plot_value_curves
from infrajax.innovation.results.tables import POLICIES, subsidy_entries
from infrajax.report import Section
from infrajax.report.result import Result, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Subsidies(Result):
    """`params` is named TARGET_SCHEME_MEASURE, as `continuers_lump_sum_value_per_dollar`.

    Several industries add `[INDUSTRY]`. The measures are those of `one_year_subsidies` or of
    `permanent_subsidies`; a dollar is one unit of revenue.
    """

    kind: ClassVar[str] = "innovation_subsidies"
    title: ClassVar[str] = "What a subsidy to R&D buys"

    industries: tuple[str, ...]
    curves: pd.DataFrame | None = None  # of Figure 3
    cost_shapes: pd.DataFrame | None = None  # of Figure 4

    @property
    def _measures(self) -> list[str]:
        return list(subsidy_entries(self.settings["permanent"]))

    def _arranged(self, values: pd.Series) -> pd.DataFrame:
        rows = [(industry, *policy) for industry in self.industries for policy in POLICIES]
        cells = [
            [values[labelled(f"{b}_{c}_{key}", a, self.industries)] for key in self._measures]
            for a, b, c in rows
        ]
        index = pd.MultiIndex.from_tuples(rows, names=["industry", "target", "scheme"])
        return pd.DataFrame(cells, index, self._measures)

    def comparison(self) -> pd.DataFrame:
        """One row a subsidy, and one column a measure (Table 12)."""
        return self._arranged(self.params)

    def tables(self) -> dict[str, pd.DataFrame]:
        own = {
            "subsidies": self.comparison(),
            "curves": self.curves,
            "cost_shapes": self.cost_shapes,
        }
        return super().tables() | {name: table for name, table in own.items() if table is not None}

    def plot_value(self) -> "Figure":
        """Firm value against this year's cost of investing (Figure 3)."""
        if self.curves is None:
            raise InputError("This result was saved without its curves. Run `subsidies` again.")
        return plot_value_curves(self.curves)

    def plot_cost_shapes(self) -> "Figure":
        """The lump sum's lead, by the shape of the distribution of costs (Figure 4)."""
        if self.cost_shapes is None:
            raise InputError("Only one shape was solved. Run it with cost_shapes=[0.5, 1, 1.5, 2].")
        return plot_cost_shapes(self.cost_shapes)

    def to_dict(self) -> dict[str, Any]:
        return {"subsidies": plain(self.comparison())} | super().to_dict()

    def plot(self) -> "Figure":
        """Firm value, and investment, bought by each dollar that is paid."""
        margins = self._arranged(self.confint()["upper"] - self.params)
        return plot_subsidies(self.industries, self.comparison(), margins)

    def _shown(self, keys: list[str], errors: bool) -> pd.DataFrame:
        table, se, columns = self.comparison(), self._arranged(self.se), {}
        for key in keys:
            label = key.replace("_per_dollar", "").replace("_", " ")
            columns[label] = table[key]
            if errors and self.cov is not None and not key.startswith("paper"):
                columns[f"{label} se"] = se[key]
        return pd.DataFrame(columns).rename(index={"lump_sum": "lump-sum"}, level="scheme")

    def _answer(self) -> str:
        values = self.comparison()["value_per_dollar"].groupby(level=["target", "scheme"]).mean()
        target, scheme = values.fillna(-1).idxmax()
        return (
            f"A {scheme.replace('_', '-')} subsidy to {target} buys the most firm value: "
            f"{values.max():.2f} for each unit paid, against {values.min():.2f} for the worst."
        )

    def _headline(self) -> list[Section]:
        ratios = [key for key in self._measures if key.endswith(("_dollar", "_ratio"))]
        levels = [key for key in self._measures if key not in ratios]
        if self.settings["permanent"]:
            title = "A permanent subsidy: means over all firms"
            text = (
                "Paid is the present value of all payments. Value, this year's probability of "
                "investing and the discounted years of investment are rises."
            )
        else:
            title = "A subsidy for one year: means over its target firms"
            text = (
                "Each subsidy offers a firm the same expected amount, but pays only those that "
                "invest. Value and the probability of investing are rises."
            )
        per_dollar = "A dollar is one unit of revenue."
        if not self.settings["permanent"]:
            per_dollar += (
                " The paper's ratios are equations 28 and 29 of Chen, Zhang and Zi (2020)."
            )
        return [
            Section(title, text, self._shown(levels, False), ("rate", "probability")),
            Section("Rises per dollar paid", per_dollar, self._shown(ratios, True)),
        ]

    def _sections(self) -> list[Section]:
        sections = [Section("The four subsidies", figure=self.plot()), *self._headline()]
        if self.curves is not None:
            sections.append(
                Section("Firm value and the cost of investing", figure=self.plot_value())
            )
        if self.cost_shapes is not None:
            title = "The lump sum less the proportional subsidy"
            sections.append(Section(title, table=self.cost_shapes, figure=self.plot_cost_shapes()))
        return sections + [Section("All estimates", table=self.tidy())] * (self.cov is not None)
