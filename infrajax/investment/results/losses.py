"""The losses from frictions, and the gain from other costs."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from infrajax.estimation.covariance import propagate
from infrajax.investment.inputs.settings import cost_settings, resolution_settings
from infrajax.investment.model.headline import MEASURES
from infrajax.investment.model.parameters import COSTS, NAMES, names_with
from infrajax.investment.results import plots
from infrajax.investment.results.tables import parameter_table, policy_table, with_errors
from infrajax.investment.solving.scenarios import Comparison
from infrajax.report import Section
from infrajax.report.result import Result, plain
from infrajax.runtime.precision import fingerprint

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MEASURES = (
    "Losses are log differences from the same firms without adjustment costs, averaged over the "
    "types: -0.42 is 34% lower. 'output' and 'capital' compare each type's totals. The 'mean_log' "
    "pair averages firms' own log differences (equation 12), and may be positive, because firms "
    "that cannot sell capital hold too much in bad years. 'approximate_output' is equation 15. "
    "The gains are from facing the costs '{}' instead."
)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Losses(Result):
    """Log differences from frictionless output and capital, and the gain from other costs.

    `params` averages over the types. `by_type` is Tables 4 and 6, and `by_cost` Table 5.
    `policies` is Figure 1: the middle type's I/K against its frictionless rate.
    """

    kind: ClassVar[str] = "investment.losses"
    title: ClassVar[str] = "The output lost to investment frictions"

    by_type: pd.DataFrame
    by_cost: pd.DataFrame
    policies: pd.DataFrame
    parameters: dict[str, float]
    benchmark: str

    @property
    def shares(self) -> pd.DataFrame:
        """The fractions of frictionless output and capital that are lost, and the gain in output.

        The ends of the 95% intervals are those in logs, so no loss can exceed the whole.
        """
        logs = self.tidy()[["estimate", "lower", "upper"]]
        lost = -np.expm1(logs.loc[["output", "capital"]])
        lost = lost.rename(columns={"lower": "upper", "upper": "lower"}).add_suffix("_lost", axis=0)
        gained = np.expm1(logs.loc[["gain"]]).rename({"gain": "output_gain"})
        return pd.concat([lost[logs.columns], gained])

    def plot(self) -> "Figure":
        """The output loss by type and by kind of cost."""
        return plots.losses(self.by_type, self.by_cost)

    def plot_policies(self) -> "Figure":
        """The investment policy under each kind of cost."""
        return plots.policies(self.policies.drop(columns=self.benchmark, errors="ignore"))

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables that `write` saves as CSV, by file name."""
        own = {"losses_by_type": self.by_type, "losses_by_cost": self.by_cost}
        own |= {"policies": self.policies, "parameters": parameter_table(self.parameters)}
        return {"losses": self.tidy(), "loss_shares": self.shares} | own

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        names = ("by_type", "by_cost", "parameters", "benchmark")
        own = {name: getattr(self, name) for name in names} | {"shares": self.shares["estimate"]}
        return super().to_dict() | plain(own)

    def overview(self) -> Section:
        """The loss and the gain as shares of output."""
        table = self.shares.dropna(axis="columns", how="all")
        title = f"Shares lost to frictions, and the gain from the costs '{self.benchmark}'"
        text = (
            "Each loss is a share of what the same firms would have without adjustment costs, "
            "and the gain a share of today's output."
        )
        return Section(title, text, table, tuple(table.columns))

    def _in_logs(self) -> Section:
        table = self.tidy().drop(columns=["t", "p"]).dropna(axis="columns", how="all")
        return Section("The same as log differences", _MEASURES.format(self.benchmark), table)

    def details(self) -> list[Section]:
        """The report's tables and figures, after the overview."""
        return [
            Section("Loss by type and by kind of cost", figure=self.plot()),
            *self._headline()[1:],
            Section(
                "Investment policies",
                "The middle type at average productivity. Without frictions a firm would invest "
                "along the dotted line.",
                figure=self.plot_policies(),
            ),
        ]

    def _answer(self) -> str:
        lost, gain = self.shares.loc[["output_lost", "output_gain"], "estimate"]
        return (
            f"The costs of adjusting capital lose these firms {lost:.0%} of the output that they "
            f"would have without them. With the costs '{self.benchmark}', output would change by "
            f"{gain:+.0%}."
        )

    def _headline(self) -> list[Section]:
        unshown = "mean_log.*|approximate_output_se|capital_se"
        return [
            self.overview(),
            self._in_logs(),
            Section("By kind of cost", table=self.by_cost.filter(regex=f"^(?!approx|{unshown})")),
            Section("By type", table=self.by_type.filter(regex=f"^(?!{unshown})")),
        ]

    def _sections(self) -> list[Section]:
        parameters = Section("Parameters", table=parameter_table(self.parameters))
        return [self.overview(), *self.details(), parameters]


def label_losses(cases: Comparison, precision: int) -> Losses:
    """Tables 4 to 6."""
    quantities, cov, firms = cases.quantities, cases.cov, cases.economies[0].policy.firm
    gains = quantities[-1, :, :2] - quantities[0, :, :2]
    by_type = np.concatenate([quantities[0], gains[:, :1]], axis=1)
    traits = pd.DataFrame({"capital_elasticity": 1 - firms.curvature, "growth": firms.growth})
    types = traits.astype(float).join(with_errors(by_type, cov, [*MEASURES, "gain"]))
    parameters = pd.DataFrame(cases.vectors, columns=names_with(cases.cost))
    own = [name for name in parameters.columns[len(NAMES) :] if name not in MEASURES]
    parameters.loc[~cases.with_cost, own] = np.nan
    costs = parameters[[*COSTS, *own]].join(with_errors(quantities.mean(1), cov, list(MEASURES)))
    headline = np.concatenate([quantities[0].mean(axis=0), gains.mean(axis=0)])
    names = pd.Index([*MEASURES, "gain", "capital_gain"], name="measure")
    return Losses(
        params=pd.Series(headline[:, 0], names, name="estimate"),
        cov=pd.DataFrame(propagate(headline[:, 1:], cov), names, names) if np.any(cov) else None,
        by_type=types.set_axis(pd.RangeIndex(1, len(types) + 1, name="type")),
        by_cost=costs.set_axis(pd.Index(cases.labels, name="costs")),
        policies=policy_table(cases),
        parameters=parameters.iloc[0].to_dict(),
        benchmark=cases.labels[-1],
        diagnostics=cases.diagnostics,
        settings=resolution_settings(cases.resolution)
        | cost_settings(cases.cost)
        | {"precision": precision},
        input_hash=fingerprint(cases.vectors, cov),
    )
