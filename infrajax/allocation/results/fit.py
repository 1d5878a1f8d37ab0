"""What `fit` returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from infrajax.allocation.inputs.reading import Inputs
from infrajax.allocation.inputs.sample import Sample
from infrajax.allocation.inputs.settings import recorded
from infrajax.allocation.model.parameters import ESTIMATED
from infrajax.allocation.results import plots
from infrajax.allocation.results.description import group_table, ratio_table
from infrajax.allocation.results.sensitivity import depreciation_sensitivity
from infrajax.allocation.results.tables import assess, curve_table
from infrajax.allocation.solving.estimation import Estimates
from infrajax.allocation.solving.problem import build_criteria, build_problem
from infrajax.allocation.solving.spatial_test import spatial_test
from infrajax.errors import InputError, check_name, listing
from infrajax.estimation.questions.estimated import Estimated, Source
from infrajax.options.allocation import Fit
from infrajax.report import Section
from infrajax.report.result import plain
from infrajax.runtime.precision import fingerprint

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_GAINS = [f"{name}{end}" for name in ("gain", "curve_gain") for end in ("", "_lower", "_upper")]
_OPTIONAL = ("curve", "sensitivity", "cross_validation", "solutions", "ratios", "groups")
_NEEDS = {"prices": "price", "shares": "groups"}
MODEL_NAMES = {"cobb-douglas": "Cobb-Douglas", "varying": "Varying elasticities"}
METHOD_NAMES = {"direct": "direct", "acf": "ACF"}
EFFECT_NAMES = {"none": "no effects", "year": "year effects", "both": "year and region effects"}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Allocation(Estimated):
    """`params` holds the elasticities (at the mean ratio, if they vary) and any spillovers.

    - `freedom`: the degrees of freedom of each parameter's t.
    - `efficiency`: by region and year, efficiency with its band, the verdict, and the gains.
    - `national`: by year, the count of each verdict and the gain in total GDP.
    - `panel`: by region and year, the two stocks and the regression's residual.
    - `curve`, `cross_validation`: the varying elasticities, and the score by bandwidth.
    - `lm_test`: the statistics, the one that decides, its p-value, and the panel used.
    - `sensitivity`: derivatives with respect to the depreciation rates, if stocks were built.
    - `solutions`: the distinct minima of Cobb-Douglas ACF.
    - `ratios`, `groups`: Table 1; and by group and year, prices and shares.
    """

    kind: ClassVar[str] = "allocation.fit"
    title: ClassVar[str] = "Too much infrastructure, or too little?"

    freedom: pd.Series
    efficiency: pd.DataFrame
    national: pd.DataFrame
    panel: pd.DataFrame
    curve: pd.DataFrame | None = None
    cross_validation: pd.DataFrame | None = None
    lm_test: dict[str, Any] | None = None
    sensitivity: pd.DataFrame | None = None
    solutions: pd.DataFrame | None = None
    ratios: pd.DataFrame | None = None
    groups: pd.DataFrame | None = None

    def gains(self, years: Sequence[int] | None = None) -> pd.DataFrame:
        """Tables 4 and 5: each region's gain by year, as a fraction, above the row "All"."""
        table = self.efficiency["gain"].unstack("year")
        table = pd.concat([table, self.national["gain"].to_frame("All").T]).rename_axis("region")
        for year in [] if years is None else years:
            check_name("year", year, table.columns)
        return table if years is None else table[list(years)]

    def plot(self, kind: str = "efficiency", regions: Sequence[Any] | None = None) -> "Figure":
        """The "efficiency" of `regions`; or "verdicts", "curves", "gain", "prices" or "shares"."""
        check_name("plot", kind, ("efficiency", "verdicts", "curves", "gain", *_NEEDS))
        if kind in _NEEDS:
            if self.groups is None or self._lacks(kind):
                raise InputError(f"This figure needs a column: name it as '{_NEEDS[kind]}'.")
            if kind == "prices":
                return plots.plot_prices(self.groups)
            return plots.plot_shares(self.groups, self.settings["investment"])
        if kind == "efficiency":
            chosen = [regions] if isinstance(regions, str | int) else regions
            return plots.plot_efficiency(self.efficiency, chosen)
        if kind == "verdicts":
            return plots.plot_verdicts(self.efficiency)
        if kind == "gain":
            return plots.plot_gain(self.national)
        if self.curve is None:
            raise InputError("Cobb-Douglas elasticities have no curve. Fit the model 'varying'.")
        centre = self.diagnostics["mean_ratio"]
        return plots.plot_curves(self.curve, self.efficiency["ratio"], centre)

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables that `write` saves as CSV, by file name."""
        names = ("efficiency", "national", "panel", *_OPTIONAL)
        own = {name: getattr(self, name) for name in names if getattr(self, name) is not None}
        return super().tables() | own | {"gains": self.gains()}

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        names = ("lm_test", "sensitivity", "curve", "national", "efficiency")
        return super().to_dict() | plain({name: getattr(self, name) for name in names})

    def _lacks(self, kind: str) -> bool:
        return not (self.settings["columns"] | self.settings).get(_NEEDS[kind])

    def _description(self) -> list[Section]:
        if self.ratios is None:
            return []
        sections = [Section("Ratios of capital, by region", table=self.ratios)]
        for kind, title in (("prices", "The relative price"), ("shares", "Shares by group")):
            absent = Section(title, f"Left out: no column was named with --{_NEEDS[kind]}.")
            sections.append(absent if self._lacks(kind) else Section(title, figure=self.plot(kind)))
        return sections

    def _freedom(self) -> pd.Series:
        return self.freedom

    def _estimates(self) -> Section:
        settings, facts = self.settings, self.diagnostics
        title = (
            f"{MODEL_NAMES[settings['model']]}, {METHOD_NAMES[settings['method']]}, "
            f"{EFFECT_NAMES[settings['fixed_effects']]}"
        )
        if self.curve is not None:
            title += f", at the mean ratio {facts['mean_ratio']:.3g}"
        text = f"{self.n_obs:,} observations of {facts['regions']:,} regions."
        if self.curve is not None:
            text += f" The bandwidth is {facts['bandwidth']:.3g}."
        return Section(title, text, self.tidy(settings["level"]))

    def _latest(self, most: int) -> Section:
        year = self.national.index.max()
        table = self.efficiency.xs(year, level="year").sort_values("efficiency", ascending=False)
        title = f"Regions in {year}"
        if len(table) > most:
            title += f": {most} of {len(table):,}, from the highest efficiency to the lowest"
            table = table.iloc[np.linspace(0, len(table) - 1, most).round().astype(int)]
        columns = ["ratio", "efficiency", "efficiency_lower", "efficiency_upper", "verdict", "gain"]
        columns += ["curve_gain"] * (self.curve is not None)
        short = {"efficiency_lower": "lower", "efficiency_upper": "upper"}
        text = (
            "Efficiency is the output from one more unit of money in infrastructure, over that "
            f"in private capital. A verdict needs its {self.settings['level']:.0%} band to "
            "exclude 1. The gain is the rise in GDP at the best split of the same capital."
        )
        return Section(title, text, table[columns].rename(columns=short), _GAINS)

    def _totals(self, years: int) -> Section:
        table = self.national.drop(columns=["gdp", "gain_amount"])
        table = table.iloc[:: -max(1, -(-len(table) // years))].iloc[::-1]
        if self.curve is not None:
            table = table.drop(columns=["curve_gain_lower", "curve_gain_upper"])
        return Section(
            "All regions", "The count of each verdict, and the total gain.", table, _GAINS
        )

    def _checks(self) -> list[Section]:
        sections = []
        if self.lm_test is not None:
            text = "The joint LM test for spatial correlation (LM2) and region effects (LM1)."
            sections.append(Section("LM test", text, pd.DataFrame([self.lm_test])))
        if self.sensitivity is not None:
            text = "Derivatives. A rate one point higher moves a value by a hundredth of these."
            sections.append(Section("Sensitivity to depreciation", text, self.sensitivity))
        return sections

    def _answer(self) -> str:
        year = self.national.index.max()
        counts = self.efficiency.xs(year, level="year")["verdict"].value_counts()
        gain = self.national.at[year, "gain"]
        verdicts = listing(f"'{verdict}' for {count}" for verdict, count in counts.items())
        text = (
            f"Do regions have too much infrastructure, for their private capital? In {year} the "
            f"verdict is {verdicts}."
        )
        return text + f" The best split of the same capital would raise GDP by {gain:.1%}." * bool(
            np.isfinite(gain)
        )

    def _headline(self) -> list[Section]:
        return [self._estimates(), self._latest(12), self._totals(6), *self._checks()]

    def _sections(self) -> list[Section]:
        order = (
            "Regions run from the least infrastructure, relative to private capital, to the most."
        )
        sections = [Section("Verdicts", order, figure=self.plot("verdicts")), self._estimates()]
        if self.curve is not None:
            text = "Bands hold at each ratio apart. Ticks along the axis mark the data."
            sections.append(Section("Elasticity curves", text, figure=self.plot("curves")))
        sections += [
            self._latest(200),
            Section("Efficiency over time", order, figure=self.plot("efficiency")),
            self._totals(30),
        ]
        if self.national.filter(like="gain").notna().any(axis=None):
            sections.append(Section("National gain", figure=self.plot("gain")))
        return [*sections, *self._checks(), *self._description()]


def label(inputs: Inputs, data: Sample, found: Estimates, options: Fit) -> Allocation:
    """The estimates and what follows from them, under the user's regions and years."""
    regions, estimator, curve = inputs.regions, found.estimator, found.curve
    test = spatial_test(inputs, found.residuals, data.used, options.fixed_effects)
    table, national = assess(inputs, data.stocks, found)
    sensitivity = None
    if options.investment:
        sensitivity, table = depreciation_sensitivity(inputs, estimator, data.depreciation, table)
    output = np.asarray(data.growth.output)[data.used]
    diagnostics = {
        "regions": int(data.used.any(axis=1).sum()),
        "clusters": data.n_clusters,
        "r_squared": float(1 - np.mean(found.residuals[data.used] ** 2) / output.var()),
        "mean_ratio": float(curve.ratios[0]),
        "bandwidth": None if estimator.bandwidth is None else float(estimator.bandwidth),
    }
    grids = np.dstack([*data.stocks, np.where(data.used, found.residuals, np.nan)])
    names = pd.Index(ESTIMATED[: len(found.values)], name="parameter")
    own = table[["public_elasticity", "private_elasticity"]].reindex(regions.index)
    offsets = np.dstack([regions.grid(x) for x in (own.to_numpy() - found.values[:2]).T])
    bias = curve.elasticities[0] - curve.corrected[0]
    return Allocation(
        _source=Source(
            partial(build_criteria, data, estimator, found.values, bias),
            partial(build_problem, inputs, data, options, estimator, found.values, offsets),
        ),
        params=pd.Series(found.values, names, float, name="estimate"),
        cov=pd.DataFrame(found.covariance, names, names),
        n_obs=data.n_obs,
        degrees_of_freedom=float(found.freedom[:2].min()),
        freedom=pd.Series(found.freedom, names, name="degrees_of_freedom"),
        diagnostics=diagnostics | found.draws,
        dropped=data.dropped,
        efficiency=table,
        national=national,
        panel=pd.DataFrame(regions.rows(grids), regions.index, [*ESTIMATED[:2], "residual"], float),
        curve=curve_table(curve) if curve.varies else None,
        lm_test=test,
        sensitivity=sensitivity,
        settings=recorded(options),
        seed=options.seed,
        input_hash=fingerprint(*inputs[1:], regions.panel.unit_ids, regions.panel.years),
        cross_validation=found.scan,
        solutions=found.minima,
        ratios=ratio_table(inputs, data.stocks),
        groups=group_table(inputs, options),
    )
