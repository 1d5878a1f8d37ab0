"""The result of a calibration."""

import json
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from infrajax.report import PALETTE, Section, figure, log_scale
from infrajax.report.atlas import Layer
from infrajax.report.result import Result, plain
from infrajax.transport.results import atlas

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PREDICTORS = {"model": "The model", "mean_for_type": "The mean for the road's type"}
_PREDICTORS |= {"local_alone": "Local traffic alone"}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Calibration(Result):
    """`params` holds the fitted settings, with errors clustered by road.

    `evidence` has each count, flow and total beside its `fitted` value and its prediction when it
    was `held_out`. `held_out` scores those, beside two simple baselines. Give the result to
    `appraise` as its `estimate`.
    """

    kind: ClassVar[str] = "transport.calibration"
    title: ClassVar[str] = "Calibration to evidence"

    evidence: pd.DataFrame
    held_out: pd.DataFrame
    identification: pd.DataFrame
    predicted_traffic: pd.DataFrame  # on every link, with no count to anchor it
    cities: pd.DataFrame
    factors: dict[str, pd.Series] = field(default_factory=dict)  # in logs, by town or link

    @property
    def appraisal_values(self) -> pd.Series:
        """The settings that `appraise` takes from this fit."""
        return self.params

    @property
    def appraisal_cov(self) -> pd.DataFrame | None:
        """The covariance of those that the evidence can tell apart, however loosely."""
        known = self.identification["relative_error"].dropna().index
        return None if self.cov is None or not len(known) else self.cov.loc[known, known]

    def confint(self, level: float = 0.95) -> pd.DataFrame:
        """Two-sided confidence intervals. They are symmetric in logs, as settings are positive."""
        relative = super().confint(level).div(self.params, axis=0) - 1
        return np.exp(relative.clip(upper=700)).mul(self.params, axis=0)

    def plot(self) -> "Figure":
        """The predictions for held-out rows, against what was observed."""
        column = "held_out" if self.evidence["held_out"].notna().any() else "fitted"
        kinds = list(self.evidence.dropna(subset=column).groupby("kind", sort=False))
        with figure(1, len(kinds), size=(3.6 * len(kinds), 3.7), squeeze=False) as (drawing, grid):
            for axes, (kind, rows) in zip(grid[0], kinds, strict=True):
                floor = rows["observed"][rows["observed"] > 0].quantile(0.02) / 10
                points = rows[[column, "observed"]].clip(lower=floor).to_numpy().T
                style = {"alpha": 0.4, "markersize": 3, "rasterized": len(rows) > 1000}
                axes.plot(*points, ".", color=PALETTE[0], **style)
                ends = np.array([points.min(), points.max()])
                for factor, line in ((1, "-"), (2, ":"), (0.5, ":")):
                    axes.plot(ends, factor * ends, line, color="#222222", linewidth=0.8)
                log_scale(axes, "x")
                log_scale(axes, "y")
                label = f"Predicted, {column.replace('_', ' ')}"
                axes.set(title=str(kind).capitalize(), xlabel=label, ylabel="Observed")
        return drawing

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables that `write` saves as CSV, by file name."""
        names = ("evidence", "held_out", "identification", "predicted_traffic")
        factors = {name: values.to_frame("log_factor") for name, values in self.factors.items()}
        return super().tables() | {name: getattr(self, name) for name in names} | factors

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        own = {"held_out": self.held_out, "identification": self.identification}
        return super().to_dict() | plain(own)

    def _files(self) -> dict[str, bytes]:
        lines = [
            "# Fitted to the evidence. Put these in case.toml, or give appraise this folder as"
        ]
        lines += ["# its --estimate, which also takes the factors and the covariance."]
        for name, value in self.params.items():
            family, dot, member = str(name).partition(".")
            key = member if member.isidentifier() or not dot else json.dumps(member)
            lines.append(f"{family}{dot}{key} = {value:.6g}")
        return super()._files() | {"calibrated.toml": "\n".join([*lines, ""]).encode()}

    def _answer(self) -> str:
        if self.held_out.empty:
            return "Nothing was held out, so nothing tests this fit."
        kind = self.held_out.index[0][0]
        own, ranks = self.held_out.loc[(kind, "model")], self.held_out["rank_correlation"][kind]
        what = "flows" if kind == "flows" else f"counts of {kind}"
        text = (
            f"On {own['n']:,.0f} {what} that it was not shown, the model has a rank correlation of "
            f"{ranks['model']:.2f}, and {own['within_factor_2']:.0%} of its predictions are within "
            "a factor of two."
        )
        others = [f"{_PREDICTORS[x].lower()} has {ranks[x]:.2f}" for x in ranks.index[1:]]
        return f"{text} For comparison, {' and '.join(others)}." if others else text

    def _headline(self) -> list[Section]:
        text = "Errors are clustered by road. They are too small where the model is wrong on many."
        values = Section("Calibrated values", text, self.tidy().drop(columns=["t", "p"]))
        if self.held_out.empty:
            return [values]
        table = self.held_out.rename(index=_PREDICTORS, level="predictor")
        table = table.rename(columns=lambda name: name.replace("_", " "))
        text = (
            "Each road is predicted by a fit that left it out. Four observations in five lie "
            "between the two ratios times their prediction."
        )
        return [Section("Held-out validation", text, table, ("within factor 2",)), values]

    def _map(self) -> list[Section]:
        if self.cities["lon"].isna().any() or not self.predicted_traffic["vehicles"].any():
            return []
        links, layers = self.predicted_traffic, []
        column = "held_out" if self.evidence["held_out"].notna().any() else "fitted"
        for kind, rows in self.evidence.groupby("kind", sort=False):
            if "type" in rows and rows["type"].notna().all():
                rows = rows.astype(links[["from", "to"]].dtypes.to_dict())
                errors = np.full(len(links), np.nan)
                errors[atlas.on_lines(links, rows)] = np.log2(
                    (rows[column] + 1) / (rows["observed"] + 1)
                )
                unit = "doublings by which the prediction is over the count"
                layers.append(Layer(f"Error in {kind}", unit, errors.clip(-3, 3), signed=True))
        layers.append(Layer("Predicted traffic", "vehicles a period", links["vehicles"].to_numpy()))
        return [atlas.map_section(self.cities, links, layers)]

    def _sections(self) -> list[Section]:
        text = "Dotted lines are a factor of two either way."
        scatter = [Section("Predictions", text, figure=self.plot())] * bool(len(self.evidence))
        text = (
            "The relative error is the standard error over the value. A parameter is not pinned "
            "down if that is over 1, or if the evidence cannot tell it from others at all."
        )
        table = self.identification.rename(columns=lambda name: name.replace("_", " "))
        pinned = Section("What the evidence pins down", text, table, ("relative error",))
        return [*scatter, *self._headline(), *self._map(), pinned]
