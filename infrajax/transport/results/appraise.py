"""The result of an appraisal."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd

from infrajax.errors import InputError, check_name, listing
from infrajax.report import Section
from infrajax.report.credits import credit_in, credited_figure
from infrajax.report.deferred import LazyFields
from infrajax.report.result import critical_value, plain
from infrajax.transport.inputs.cities import give_way
from infrajax.transport.results import (
    distribution,
    geojson,
    maps,
    plots,
    verdicts,
)
from infrajax.transport.results.pages import appraisal
from infrajax.transport.results.pages.countries import counted_lines, whose_gains
from infrajax.transport.results.regions import region_table
from infrajax.transport.results.sections import MapResult, basis
from infrajax.transport.results.tables import featured
from infrajax.transport.results.workbook import workbook
from infrajax.transport.solving.uncertainty import IN_MONEY

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OPTIONAL = ("expansion", "interactions", "sensitivity", "uncertainty", "draws", "export_growth")
_OF_MONEY = (
    "cash_flows",
    "switching_values",
    "regions",
    "countries",
    "user_gains",
    "sobol",
    "stress_tests",
    "risk_inputs",
)
_OF_FLOWS = (
    "npv_draws",
    "traffic_changes",
    "link_traffic",
    "zone_gains",
    "validation",
    "validation_points",
)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Appraisal(LazyFields, MapResult):
    """What projects are worth. `params` is each one's log welfare, and `cov` their covariance.

    `links` and `traffic_changes` are computed when they are first used.
    """

    kind: ClassVar[str] = "transport.appraisal"
    title: ClassVar[str] = "Road project appraisal"

    projects: pd.DataFrame  # ranked
    cities: pd.DataFrame
    city_changes: pd.DataFrame
    links: pd.DataFrame
    project_links: pd.DataFrame
    parameters: pd.DataFrame
    total_income: float  # NaN if the case has no scale of money
    money: str = ""
    about: str = ""  # the data's sources and limits, from case.toml
    expansion: pd.DataFrame | None = None
    interactions: pd.DataFrame | None = None
    sensitivity: pd.DataFrame | None = None
    uncertainty: pd.DataFrame | None = None
    draws: pd.DataFrame | None = None
    export_growth: pd.DataFrame | None = None
    cash_flows: pd.DataFrame | None = None
    switching_values: pd.DataFrame | None = None
    regions: pd.DataFrame | None = None
    traffic_changes: pd.DataFrame | None = None  # for the first projects, where it moves
    link_traffic: pd.DataFrame | None = None  # as in `assign`
    zone_gains: pd.DataFrame | None = None  # passengers', with half of a trip's at each end
    validation: pd.DataFrame | None = None
    validation_points: pd.DataFrame | None = None
    sobol: pd.DataFrame | None = None
    user_gains: pd.DataFrame | None = None  # with costs in money: by vehicle and kind of cost
    stress_tests: pd.DataFrame | None = None  # costs 20% higher, gains 20% lower, and both
    risk_inputs: pd.DataFrame | None = None  # what was drawn
    npv_draws: pd.DataFrame | None = None  # a column for each of the leading projects
    later_gains: pd.DataFrame | None = None  # added to the gain, before growth, by year solved
    first_order_switching: tuple[str, ...] = ()  # the switching values that are not exact
    countries: pd.DataFrame | None = None  # with `borders`: each one's part of every line

    def by_region(self, column: str) -> pd.DataFrame:
        """Each project's gains by any column of the cities, before people move and rents adjust."""
        return region_table(self.cities, column, self.city_changes, self.zone_gains, self._income)

    @property
    def _income(self) -> pd.Series:
        """What turns a mean change in real income into each project's yearly gain."""
        land_share = float(self.parameters["value"]["land_share"])
        return (1 - land_share) * self.total_income * (1 - 2 * self.projects["removal"])

    @cached_property
    def _town_gains(self) -> pd.DataFrame | None:
        if not (self.cities["population"] > 0).any() or self.projects["yearly_gain"].isna().all():
            return None
        projects = self.projects.assign(income=self._income)
        changes = self.city_changes, self.zone_gains
        return distribution.town_gains(self.cities, projects, *changes, self.project_links)

    def by_town(self, most: int = 5) -> pd.DataFrame | None:
        """The towns that gain and lose most from each project. None with no towns or no income.

        A town's gain is freight's before people move, half of each of its trips', and that of the
        local traffic on the project's links that are nearest to it.
        """
        if (gains := self._town_gains) is None:
            return None
        return distribution.town_table(self.cities, gains, most)

    def by_income(self) -> pd.DataFrame | None:
        """The towns' gains by fifth of the people, ranked by their town's income a head."""
        gains = self._town_gains
        return None if gains is None else distribution.income_table(self.cities, gains)

    def confint(self, level: float = 0.95) -> pd.DataFrame:
        """Intervals for `params`. Those from an estimate of road costs keep its open ends."""
        if self.uncertainty is None or self.settings.get("uncertainty") != "estimate":
            return super().confint(level)
        limits = self.projects[["log_welfare_lower", "log_welfare_upper"]]
        margins = limits.sub(self.params, axis=0) * critical_value(level) / critical_value(0.95)
        return margins.add(self.params, axis=0).set_axis(["lower", "upper"], axis=1)

    def plot(self) -> "Figure":
        """The ranked projects."""
        return plots.ranking_chart(self.projects)

    def plot_risk(self) -> "Figure":
        """The distribution of the NPV of the leading projects."""
        if self.npv_draws is None:
            raise InputError("This appraisal has no draws of the NPV. Run it with draws=10000.")
        return plots.risk_chart(self.npv_draws.filter(featured(self.projects, 6)), self.money)

    def plot_shipments(self) -> "Figure":
        """A map of the value carried on each link."""
        label = "Value carried, as a share of total income"
        drawn = maps.link_map(self.cities, self.links, "shipment_share", "Shipments by road", label)
        return credited_figure(drawn, self.notes)

    def plot_marginal_values(self) -> "Figure":
        """A map of what making each link cheaper is worth."""
        title, label = "Marginal value of each link", "Welfare gain per unit fall in log cost"
        drawn = maps.link_map(self.cities, self.links, "marginal_value", title, label)
        return credited_figure(drawn, self.notes)

    def plot_gains(self, project: str | None = None) -> "Figure":
        """A map of who gains and loses from a project; by default the first in the ranking."""
        name = self._project(project)
        built, changes = (t[t["project"] == name] for t in (self.project_links, self.city_changes))
        drawn = maps.gain_map(self.cities, self.links, built, changes, name)
        return credited_figure(drawn, self.notes)

    def plot_expansion(self, paper: bool = False) -> "Figure":
        """The approximations against the full solve; with `paper`, Figure 7's own three."""
        if self.expansion is None:
            raise InputError("This appraisal has no expansion. Run it with approximate=True.")
        return plots.expansion_chart(self.expansion, paper)

    def plot_validation(self) -> "Figure":
        """Observed exports and shipments against the model's."""
        if self.validation_points is None:
            raise InputError("This appraisal has no validation. Run it with validate=True.")
        return plots.validation_chart(self.validation_points)

    def plot_sensitivity(self, project: str | None = None, result: str = "log_welfare") -> "Figure":
        """A tornado plot of one result of one project."""
        if self.sensitivity is None:
            raise InputError("This appraisal has no sensitivity. Run it with sensitivity=True.")
        name = self._project(project)
        rows = self.sensitivity[self.sensitivity["project"] == name]
        check_name("result", result, rows["result"].unique())
        title, value = f"{name}: {result.replace('_', ' ')}", self.projects.at[name, result]
        return plots.tornado_chart(
            rows[rows["result"] == result],
            value,
            title,
            result not in IN_MONEY,
        )

    def tables(self) -> dict[str, pd.DataFrame]:
        always = ("projects", "cities", "city_changes", "links", "project_links", "parameters")
        tables = {
            name: getattr(self, name) for name in (*always, *_OPTIONAL, *_OF_MONEY, *_OF_FLOWS)
        }
        tables |= {"town_gains": self.by_town(), "income_fifths": self.by_income()}
        if self.first_order_switching and self.switching_values is not None:
            marked = " ".join(self.first_order_switching)
            tables["switching_values"] = self.switching_values.assign(first_order=marked)
        # Other names than the inputs', so that writing into the case's own folder loses nothing.
        names = {"projects": "project_results", "cities": "city_results", "links": "link_results"}
        given = {names.get(name, name): t for name, t in tables.items() if t is not None}
        return given | super().tables()

    def to_dict(self) -> dict[str, Any]:
        extras = {
            name: getattr(self, name) for name in (*_OPTIONAL[:4], *_OF_MONEY[1:], "validation")
        }
        extras |= {"town_gains": self.by_town(), "income_fifths": self.by_income()}
        own = {
            "projects": self.projects,
            "total_income": self.total_income,
            "first_order_switching": self.first_order_switching,
            "parameters": self.parameters["value"],
        }
        return super().to_dict() | plain(own | {k: v for k, v in extras.items() if v is not None})

    def _project(self, project: str | None) -> str:
        name = self.projects.index[0] if project is None else str(project)
        check_name("project", name, self.projects.index)
        return name

    def _headline(self) -> list[Section]:
        return appraisal.headline(self)

    def _answer(self) -> str:
        rate = 100 * self.parameters["value"]["discount_rate"]
        return verdicts.answer(self.projects, rate, self.money, self._doubt())

    def _doubt(self) -> str:
        """How sure the figures are, in a sentence or two."""
        text = "No risk analysis was run, so these figures have no margins of error."
        if self.risk_inputs is not None:
            drawn = listing(self.risk_inputs.index.str.replace("uncounted ", "").unique(), 4)
            text = f"The chances of a loss allow for {drawn}, and not for errors in the model."
        elif self.uncertainty is not None:
            text = (
                "Margins of error are below. They cover the parameters, and not costs or traffic."
            )
        parts = whose_gains(self), basis(self.parameters, self.diagnostics), text
        return " ".join(filter(None, parts))

    def _opening(self, sections: list[Section]) -> tuple[Section, list[Section]]:
        markup = verdicts.verdict_markup(self.projects, self.switching_values, self.money)
        return Section("", self._answer(), markup=markup + self._caveats(self.about)), sections

    def _sections(self) -> list[Section]:
        return appraisal.report(self)

    def _files(self) -> dict[str, bytes]:
        changes = self.city_changes[self.city_changes["project"].isin(featured(self.projects))]
        gains = changes.pivot(index="id", columns="project", values="real_income")
        gains = gains.add_prefix("real_income: ")
        cities = give_way(self.cities, gains).join(gains, on="id")
        files = super()._files()
        if self.cash_flows is not None:
            files["appraisal.xlsx"] = workbook(
                counted_lines(self),
                self.cash_flows,
                self.parameters,
                self.money,
                credit_in(self.notes),
                self.later_gains,
            )
        if self.cities["lon"].isna().any():
            return files
        return files | {
            "city_results.geojson": geojson.city_features(cities),
            "link_results.geojson": geojson.link_features(self.cities, self.links),
            "project_links.geojson": geojson.link_features(self.cities, self.project_links),
        }
