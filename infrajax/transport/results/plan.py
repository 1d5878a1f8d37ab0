"""The results of screening and of design."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from infrajax.errors import listing
from infrajax.report import PALETTE, Section, figure, percent_axis
from infrajax.report.atlas import Layer
from infrajax.report.credits import credited_figure
from infrajax.report.result import plain
from infrajax.transport.results import atlas, geojson, maps, plots, verdicts
from infrajax.transport.results.money import money_text
from infrajax.transport.results.pages.roads import gain_layer
from infrajax.transport.results.sections import (
    ROUTES,
    MapResult,
    baseline_section,
    basis,
    fraction_section,
    in_money,
    map_check_sections,
)
from infrajax.transport.results.tables import featured

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MEASURES = ("passenger_gain", "npv", "irr", "benefit_cost_ratio")
_COLUMNS = ["log_welfare", "km", "cost", "yearly_gain", "passenger_gain", "net_return"]
_COLUMNS += ["npv", "irr", "benefit_cost_ratio", "solved_in_full", "chosen_by_ranking"]
_WITH_OTHER_LINES = ["km", "cost", "total_gain", *_MEASURES[1:], "traffic", "break_even_traffic"]
_WITH_OTHER_LINES += ["counted_share", "solved_in_full", "chosen_by_ranking"]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _Candidates(MapResult):
    candidates: pd.DataFrame  # each valued alone
    candidate_links: pd.DataFrame
    cities: pd.DataFrame
    links: pd.DataFrame
    parameters: pd.DataFrame
    money: str = ""
    about: str = ""  # the data's sources and limits, from case.toml

    def tables(self) -> dict[str, pd.DataFrame]:
        return {
            "candidate_results": self.candidates,
            "parameters": self.parameters,
        } | super().tables()

    def _opening(self, sections: list[Section]) -> tuple[Section, list[Section]]:
        return Section("", self._answer(), markup=self._caveats(self.about)), sections

    def _doubt(self, rows: pd.DataFrame) -> str:
        parts = verdicts.growth_assumed(rows), basis(self.parameters, self.diagnostics)
        return " ".join(filter(None, [*parts, "These figures have no margins of error."]))

    def _background(self) -> list[Section]:
        calibration = baseline_section(self.diagnostics, self.parameters)
        return [*map_check_sections(self.map_checks), calibration]

    def _shown(self, rows: pd.DataFrame) -> pd.DataFrame:
        if verdicts.has_other_lines(self.candidates):
            return rows.filter(_WITH_OTHER_LINES).rename(columns={"total_gain": "yearly_gain"})
        return rows.filter(_COLUMNS).drop(
            columns=["passenger_gain"] * ("hours_saved" not in rows), errors="ignore"
        )

    def _map(self, built: pd.DataFrame, layers: list[Layer], together: str = "") -> list[Section]:
        if self.cities["lon"].isna().any():
            return []
        drawn = built if len(built) else None
        return [
            atlas.map_section(
                self.cities, self.links, layers, drawn, self.map_checks, together=together
            )
        ]

    def _valued_links(self) -> pd.DataFrame:
        return self.candidate_links.join(self.candidates.drop(columns="km"), on="project")

    def _files(self) -> dict[str, bytes]:
        if self.cities["lon"].isna().any():
            return super()._files()
        features = geojson.link_features(self.cities, self._valued_links())
        return super()._files() | {"candidate_results.geojson": features}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Screening(_Candidates):
    """Candidates valued with exact routing and first-order trade, best first."""

    kind: ClassVar[str] = "transport.screening"
    title: ClassVar[str] = "Screening of road candidates"

    def plot(self) -> "Figure":
        """The best candidates."""
        return plots.ranking_chart(self.candidates)

    def plot_map(self) -> "Figure":
        """The candidates by their welfare effect."""
        links = self._valued_links().assign(size=lambda table: table["log_welfare"].abs())
        label = "Size of the welfare effect"
        drawn = maps.link_map(self.cities, links, "size", "Candidates", label, self.links)
        return credited_figure(drawn, self.notes)

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"candidates": plain(self.candidates)}

    def _headline(self) -> list[Section]:
        text = "Each alone, with exact routing and first-order trade. Appraise the best in full."
        if "solved_in_full" in self.candidates:
            text = "Each alone. Any not solved in full is valued to first order in its costs."
        text += " candidate_results.csv has all." * (len(self.candidates) > 40)
        title = in_money("Candidates, best first", self.money)
        return [
            fraction_section(
                title,
                self._shown(self.candidates.loc[featured(self.candidates, 40)]),
                f"{text} {ROUTES[self.routes]}",
            )
        ]

    def _sections(self) -> list[Section]:
        built = atlas.roads_of(self.candidate_links, self.candidates.index)
        lines = atlas.map_lines(self.links, built)
        values = np.full(len(lines), np.nan)
        in_all = verdicts.has_other_lines(self.candidates)
        sizes = (self.candidates["total_gain"] if in_all else self.params).abs()
        np.fmax.at(values, atlas.on_lines(lines, built), built["project"].map(sizes))
        unit = "size of the yearly gain" if in_all else "size of the welfare effect"
        layer = Layer("Candidates", unit, values, percent=not in_all)
        return [*self._map(built, [layer]), *super()._sections(), *self._background()]

    def _answer(self) -> str:
        best = self.candidates.iloc[0]
        text = f"Of {len(self.candidates):,} candidates, {best.name} comes first"
        if np.isnan(best.get("npv", np.nan)):
            return f"{text}: it changes welfare by about {verdicts.share(best['log_welfare'])}."
        uncounted = self.candidates.apply(verdicts.is_uncounted, axis="columns")
        paying = ((self.candidates["npv"] > 0) & ~uncounted).sum()
        return (
            f"{text}, with a net present value of about {money_text(best['npv'], self.money)}. "
            f"In all, {paying:,} would pay."
            + f" Another {uncounted.sum():,} lack counts, and have a break-even traffic instead."
            * bool(uncounted.any())
            + f"\n\n{self._doubt(self.candidates)}"
        )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Design(_Candidates):
    """The chosen set, valued by a full solve, and the best found for smaller budgets."""

    kind: ClassVar[str] = "transport.design"
    title: ClassVar[str] = "Road network design"

    chosen: tuple[str, ...]
    budget: float
    cost: float
    log_welfare: float
    net_return: float
    curve: pd.DataFrame
    city_changes: pd.DataFrame
    passenger_gain: float = np.nan
    npv: float = np.nan
    irr: float = np.nan
    benefit_cost_ratio: float = np.nan
    cash_flows: pd.DataFrame | None = None
    gains: dict[str, float] | None = None  # of the chosen set in a year, by line
    town_gains: pd.Series | None = None  # the same by town, as in `Appraisal.by_town`

    @property
    def ranking_log_welfare(self) -> float:
        """The worth of the set that ranking by benefit over cost builds."""
        return float(self.curve["ranking_log_welfare"].iloc[-1])

    def plot(self) -> "Figure":
        """The gain against the budget."""
        gain = "total_gain" if "total_gain" in self.curve else "log_welfare"
        lines = {gain: ("Design", "o-"), f"ranking_{gain}": ("Ranking by benefit over cost", "s--")}
        with figure() as (drawing, axes):
            for (column, (label, style)), colour in zip(lines.items(), PALETTE, strict=False):
                axes.plot(
                    [0, *self.curve["budget"]],
                    [0, *self.curve[column]],
                    style,
                    color=colour,
                    label=label,
                    fillstyle="none",
                )
            axes.set(
                xlabel=f"Budget{f' ({self.money})' * bool(self.money)}",
                ylabel="Change in welfare" if gain == "log_welfare" else "Gain a year",
            )
            axes.xaxis.set_major_formatter(
                lambda value, _: f"{value:,.10g}" if value < 1e7 else f"{value / 1e6:,.6g} million"
            )
            axes.locator_params(axis="x", nbins=5)
            if gain == "log_welfare":
                percent_axis(axes.yaxis)
            axes.legend()
        return drawing

    def plot_map(self) -> "Figure":
        """The chosen roads, and who gains from them."""
        built = self.candidate_links[self.candidate_links["project"].isin(self.chosen)]
        drawn = maps.gain_map(self.cities, self.links, built, self.city_changes, "The chosen roads")
        return credited_figure(drawn, self.notes)

    def tables(self) -> dict[str, pd.DataFrame]:
        flows = {} if self.cash_flows is None else {"cash_flows": self.cash_flows}
        flows |= {} if self.town_gains is None else {"town_gains": self.town_gains.to_frame()}
        return super().tables() | {"curve": self.curve, "city_changes": self.city_changes} | flows

    def to_dict(self) -> dict[str, Any]:
        names = (
            "chosen",
            "cost",
            "log_welfare",
            "budget",
            "net_return",
            "ranking_log_welfare",
            "curve",
            "gains",
            *_MEASURES,
        )
        return super().to_dict() | plain({name: getattr(self, name) for name in names})

    def _answer(self) -> str:
        if not self.chosen:
            return "No candidate is worth building, so the budget is left unspent."
        text = (
            f"Build {listing(self.chosen, 6)}, for {money_text(self.cost, self.money)} of a budget "
            f"of {money_text(self.budget, self.money)}. "
        )
        if "total_gain" in self.curve:
            text += f"That gains {money_text(self.curve['total_gain'].iloc[-1], self.money)} a year"
        else:
            text += f"That raises welfare by {verdicts.share(self.log_welfare)}"
        text += (
            "."
            if np.isnan(self.npv)
            else f", with a net present value of {money_text(self.npv, self.money)}."
        )
        chosen = self.candidates[self.candidates["chosen"]]
        if len(losing := chosen.index[chosen.get("npv", np.nan * chosen["cost"]) < 0]):
            text += f" Valued alone, {listing(losing, 4)} would not pay."
        if len(unsure := chosen.index[chosen.apply(verdicts.is_uncounted, axis="columns")]):
            text += (
                f"\n\nThe traffic of {listing(unsure, 6)} is the model's. {verdicts.HOW_TO_COUNT}"
            )
        return f"{text}\n\n{self._doubt(chosen)}"

    def _reason(self, candidate: pd.Series, taken: dict[str, str]) -> str:
        cost, npv = candidate["cost"], candidate.get("npv", np.nan)
        gain = candidate.get("total_gain", np.nan)
        if (rival := taken.get(candidate.get("alternative", ""))) is not None:
            return f"Its alternative, {rival}, was chosen."
        if cost > self.budget:
            return "It costs more than the whole budget."
        if (candidate["log_welfare"] if np.isnan(gain) else gain) <= 0:
            return "It gains nothing."
        if npv <= 0 and self.diagnostics.get("objective") == "npv":
            return "It does not pay."
        if cost > self.budget - self.cost:
            return "Too little is left, and making room for it would lose more than it adds."
        return "It adds too little once the chosen ones are built."

    def _rejected(self) -> list[Section]:
        chosen, others = (self.candidates[self.candidates["chosen"] == x] for x in (True, False))
        if not len(others):
            return []
        groups = chosen.get("alternative", pd.Series(dtype="str"))
        taken = {group: name for name, group in groups.items() if group}
        shown = others.loc[featured(others, 40)]
        gain = (
            "total_gain"
            if "total_gain" in shown and shown["total_gain"].notna().any()
            else "log_welfare"
        )
        table = shown.filter(["cost", gain, "npv", "benefit_cost_ratio"])
        table["why not"] = [self._reason(row, taken) for _, row in shown.iterrows()]
        text = "Each is valued alone."
        text += f" candidate_results.csv has all {len(others):,}." * (len(shown) < len(others))
        title = in_money("Not chosen, and why", self.money)
        return [fraction_section(title, table.rename(columns={"total_gain": "yearly_gain"}), text)]

    def _curve(self) -> pd.DataFrame:
        """Without freight's welfare, where that is only one line of the gain."""
        welfare = ["log_welfare", "ranking_log_welfare"] * ("total_gain" in self.curve)
        return self.curve.drop(columns=welfare).rename(
            columns={"ranking_log_welfare": "welfare_by_ranking", "total_gain": "yearly_gain"}
        )

    def _headline(self) -> list[Section]:
        chosen = self.candidates[self.candidates["chosen"]]
        names = [*["net_return"] * ("total_gain" not in self.curve), *_MEASURES[1:]]
        total = self._curve().tail(1).assign(**{name: getattr(self, name) for name in names})
        lines = pd.DataFrame([self.gains or {}]).rename(columns={"yearly_gain": "routed_freight"})
        text = "The last column says whether ranking by benefit over cost would build it too."
        return [
            fraction_section(
                in_money("The chosen set", self.money),
                total,
                ROUTES[self.routes],
            ),
            fraction_section(
                in_money("Its candidates, each valued alone", self.money), self._shown(chosen), text
            ),
            *[fraction_section(in_money("Its gain a year", self.money), lines.loc[:, lines.any()])]
            * ("total_gain" in self.curve and bool(self.chosen)),
            *self._rejected(),
        ]

    def _sections(self) -> list[Section]:
        text = (
            "The smaller budgets get a shorter search, and may fall a little short of their best."
        )
        layers = []
        if self.town_gains is not None and "total_gain" in self.curve:
            layers.append(gain_layer(self.cities, self.town_gains, self.money))
        elif len(self.city_changes):
            towns = atlas.towns_of(self.cities)["id"]
            gains = self.city_changes.set_index("id")["real_income"][towns].to_numpy()
            unit = "change in real income from the whole plan, before rents"
            layers.append(Layer("Who gains", unit, gains, True, on_towns=True, signed=True))
        return [
            *self._map(
                atlas.roads_of(self.candidate_links, pd.Index(self.chosen)),
                layers,
                "All chosen roads",
            ),
            *self._headline(),
            fraction_section(
                in_money("Gain against budget", self.money),
                self._curve(),
                text * (self.diagnostics["method"] != "enumeration"),
                self.plot(),
            ),
            *self._background(),
        ]
