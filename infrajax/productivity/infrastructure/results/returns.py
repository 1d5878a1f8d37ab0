"""What `productivity.returns` returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from infrajax.data import Panel
from infrajax.errors import InputError
from infrajax.estimation.questions.estimated import Estimated
from infrajax.estimation.resampling import note_few_draws, report_failures
from infrajax.messages import note
from infrajax.productivity.infrastructure.inputs.regions import Regions
from infrajax.productivity.infrastructure.inputs.settings import DEMAND, Settings
from infrajax.productivity.infrastructure.results.description import describe, pooled_process
from infrajax.productivity.infrastructure.results.plots import rate_plot
from infrajax.productivity.infrastructure.solving.aggregation import Aggregate, FittedIndustry
from infrajax.productivity.infrastructure.solving.problem import source_of
from infrajax.productivity.infrastructure.solving.traditional import aggregate_regression
from infrajax.productivity.inputs.reading import Sample
from infrajax.productivity.inputs.settings import METHODS
from infrajax.productivity.results.plots import elasticity_plot
from infrajax.productivity.results.tables import part_of, with_interval
from infrajax.report import Section
from infrajax.report.result import plain
from infrajax.runtime.precision import fingerprint

if TYPE_CHECKING:
    from matplotlib.figure import Figure


PERCENTILES = (25, 50, 75)
RATE_COLUMNS = ("rate", "se", "lower", "upper")
_TRADITIONAL = (
    "Regional GDP on employment, private capital and the stock of infrastructure, within regions. "
    "Regions that expect to grow also build, so this tends to overstate the return."
)
_POOLED = (
    "With industry effects. Errors are clustered by region and industry, and take productivity as "
    "data."
)


def model_name(settings: Mapping[str, Any]) -> str:
    """'revenue', or 'quantity with spillovers'."""
    return settings["model"] + " with spillovers" * (settings["spillovers"] != "none")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Returns(Estimated):
    """Rates of return to infrastructure, as fractions, and the elasticities behind them.

    `params` holds the mean over years of the rate and of the aggregate elasticity, and the median
    firm's elasticity. `returns` is the paper's Table 3, and `percentiles` its Table 4. `industries`
    gives each one's elasticity of value added, weight and diagnostics. `traditional` is the
    aggregate regression. `firms` has the index of the user's table; a row has an `elasticity` if
    the firm was seen the year before, and `exit` says whether it is absent the year after.
    """

    kind: ClassVar[str] = "returns"
    title: ClassVar[str] = "The return to infrastructure"

    returns: pd.DataFrame
    industries: pd.DataFrame
    percentiles: pd.DataFrame
    estimates: pd.DataFrame
    roots: pd.DataFrame
    traditional: pd.DataFrame | None
    firms: pd.DataFrame
    draws: pd.DataFrame | None = None  # of `params`, after a bootstrap
    pooled_process: pd.DataFrame | None = None  # Table 2
    description: dict[str, pd.DataFrame] | None = None  # Tables A1 to A3

    @property
    def average_rate(self) -> float:
        """The mean of the yearly rates of return."""
        return float(self.params["average_rate"])

    @property
    def median_elasticity(self) -> float:
        """The median over firms and years of output's elasticity to last year's spending."""
        return float(self.params["median_elasticity"])

    @property
    def coefficients(self) -> pd.DataFrame:
        """Each industry's revenue equation (Tables 1 and A4), with any demand effect π."""
        return part_of(self.estimates, "coefficient", self.degrees_of_freedom)

    @property
    def process(self) -> pd.DataFrame:
        """Each industry's productivity process, in units of log revenue."""
        return part_of(self.estimates, "process", self.degrees_of_freedom)

    def plot(self) -> "Figure":
        """The yearly rates of return with their intervals."""
        return rate_plot({model_name(self.settings): self.returns})

    def tables(self) -> dict[str, pd.DataFrame]:
        names = (
            "returns",
            "industries",
            "percentiles",
            "coefficients",
            "process",
            "roots",
            "traditional",
            "pooled_process",
        )
        tables = {name: getattr(self, name) for name in names if getattr(self, name) is not None}
        return (
            super().tables()
            | tables
            | (self.description or {})
            | {"firms": self.firms.reset_index(drop=True)}
        )

    def to_dict(self) -> dict[str, Any]:
        facts = {name: self.settings[name] for name in ("method", "model", "spillovers", "shock")}
        facts |= {"median_elasticity": self.median_elasticity, "average_rate": self.average_rate}
        tables = self.tables()
        shown = {
            name: tables[name] for name in tables if name not in ("firms", "dropped", "estimates")
        }
        return super().to_dict() | plain(facts | shown)

    def _draws(self) -> pd.DataFrame | None:
        return self.draws

    def _yearly(self) -> pd.DataFrame:
        means = self.tidy()
        rate = means.loc["average_rate"].rename({"estimate": "rate"})
        average = {"elasticity": means.at["average_elasticity", "estimate"]}
        average |= {"elasticity_se": means.at["average_elasticity", "se"]}
        table = self.returns.rename(index=str)
        table.loc["average"] = {**table.mean(), **average, **rate[list(RATE_COLUMNS)]}
        return table

    def _answer(self) -> str:
        rate = self.tidy().loc["average_rate"]
        return (
            f"Spending on infrastructure returned {rate['estimate']:.0%} a year on average, "
            f"through firms' productivity. The 95% interval runs from {rate['lower']:.0%} to "
            f"{rate['upper']:.0%}."
        )

    def _headline(self) -> list[Section]:
        settings = self.settings
        title = f"Model: {model_name(settings)}; {METHODS[settings['method']]}; {self.n_obs:,} rows"
        wide = self.coefficients["estimate"].unstack(sort=False).rename_axis(columns=None)
        if DEMAND in wide:
            wide = wide[[*wide.columns.drop(DEMAND), DEMAND]]
        industries = wide.join(self.industries[["elasticity", "se", "weight"]])
        return [
            Section(title, table=self._yearly(), percent=RATE_COLUMNS),
            Section("The median firm", table=self.tidy().loc[["median_elasticity"]]),
            Section(
                "Industries: input coefficients, and the elasticity to infrastructure",
                table=industries,
                percent=["weight"],
            ),
        ]

    def _sections(self) -> list[Section]:
        yearly, *others = self._headline()
        text = (
            f"{yearly.title}. The rate is the aggregate elasticity times GDP over last year's "
            f"spending. Intervals are at 95%, clustered by {self.settings['cluster']}."
        )
        by_rank = self.percentiles.rename(
            index=lambda rank: f"percentile {rank}", level="percentile"
        )
        wide = by_rank["estimate"].unstack().rename_axis(columns=None)
        states = self.industries.filter(["n_obs", "roots", "instrument_f", "markup", "remarks"])
        sections = [
            Section("Rates of return", text, yearly.table, RATE_COLUMNS, self.plot()),
            *others,
            Section(
                "Elasticities by last year's productivity",
                table=wide,
                figure=elasticity_plot(by_rank if len(wide) > 1 else by_rank.droplevel(0)),
            ),
            Section("Revenue equations", table=self.coefficients),
            Section("Productivity processes", table=self.process),
            Section("Estimation by industry", table=states),
            Section("Roots and other minima", table=self.roots),
        ]
        if self.traditional is not None:
            sections.append(Section("The aggregate regression", _TRADITIONAL, self.traditional))
        if self.pooled_process is not None:
            sections.append(
                Section("The process, pooled over industries", _POOLED, self.pooled_process)
            )
        for name, table in (self.description or {}).items():
            lacks = "firms" in table and "markup" not in table
            text = "Markups are left out: the firms have no column 'markup'." * lacks
            rates = "growth", "share_of_gdp", "labour_productivity_growth"
            sections.append(Section(name.replace("_", " ").capitalize(), text, table, rates))
        return sections


def label_returns(whole: Panel, regions: Regions, sample: Sample, found: Aggregate) -> Returns:
    """The estimates in the user's labels."""
    options, groups, industries = regions.options, found.groups, found.industries
    headline = found.means.transformed(np.eye(2, 3)) + found.median().transformed(np.eye(1, 3, 2))
    names = pd.Index(["average_rate", "average_elasticity", "median_elasticity"], name="quantity")
    parts, ranks = _industries(found, options), pd.Index(PERCENTILES, name="percentile")
    account = groups.table.set_axis(parts.index) if sample.groups is None else groups.table
    percentiles = {
        key: one.percentiles(ranks.to_numpy() / 100).table(ranks, found.freedom)
        for key, one in industries.items()
    }
    try:
        traditional = with_interval(*aggregate_regression(regions))
    except InputError as error:
        traditional = None
        note(f"There is no aggregate regression: {str(error).rstrip('.')}.")
    weak = [key for key, one in industries.items() if one.fit.diagnostics["weakly_identified"]]
    diagnostics = {
        "n_industries": len(industries),
        "failed_industries": account.index.difference(parts.index).tolist(),
        "weakly_identified": weak,
        "n_regions": len(np.unique(sample.values["region"])),
        "n_clusters": groups.n_clusters,
        "n_second_stage": sum(len(industry.rows) for industry in industries.values()),
    }
    draws = None
    if headline.resampled:
        draws = pd.DataFrame(headline.estimates + headline.errors, columns=names)
        failed = int(draws.isna().any(axis="columns").sum())
        if len(industries) > 1:  # a draw that fails in one industry has no aggregate
            report_failures(failed, options.bootstrap)
        note_few_draws(options.bootstrap - failed)
        strays = sum(one.fit.diagnostics["bootstrap_strays"] for one in industries.values())
        diagnostics |= {"bootstrap_draws": options.bootstrap, "bootstrap_failed": failed}
        diagnostics["bootstrap_strays"] = strays
    panel = sample.panel
    return Returns(
        _source=source_of(sample, regions, groups.fits),
        params=pd.Series(headline.estimates, names, name="estimate"),
        cov=pd.DataFrame(headline.covariance(), names, names),
        returns=found.table(),
        industries=parts.reindex(account.index).join(account),
        percentiles=pd.concat(percentiles, names=["industry"]),
        estimates=groups.estimates("industry"),
        roots=groups.stacked("roots", "industry"),
        traditional=traditional,
        firms=_firms(whole, regions, industries),
        draws=draws,
        pooled_process=pooled_process(industries, regions),
        description=describe(sample, regions),
        n_obs=groups.n_obs,
        degrees_of_freedom=found.freedom,
        diagnostics=diagnostics,
        dropped=groups.dropped,
        settings=options.settings(),
        seed=options.seed,
        input_hash=fingerprint(dict(sample.values), panel.units, panel.years, found.ratios),
    )


def _industries(found: Aggregate, options: Settings) -> pd.DataFrame:
    """Each industry's elasticity and weight, averaged over its years."""
    rows = []
    for one, own, share in zip(found.industries.values(), found.own, found.shares, strict=True):
        mean = own.transformed(((share > 0) / max((share > 0).sum(), 1))[:, None])
        error, arrays = np.sqrt(mean.covariance()[0, 0]), one.arrays
        rows.append((*mean.estimates, error, share.mean(), arrays.value_added_slope, arrays.markup))
    columns = ["elasticity", "se", "weight", "value_added_slope", "markup"]
    table = pd.DataFrame(rows, pd.Index(list(found.industries), name="industry"), columns)
    if options.model == "revenue":
        return table.drop(columns="markup")
    return table.assign(demand_elasticity=table["markup"] / (table["markup"] - 1))


def _firms(whole: Panel, regions: Regions, industries: dict[Any, FittedIndustry]) -> pd.DataFrame:
    """A row for each of the user's, with NaN in those not used."""
    table, options = whole.table, regions.options
    names = ("productivity", "noise", "elasticity", "output", "capital", "infrastructure")
    columns = {name: np.full(len(table), np.nan) for name in names}
    place, kind = np.full(len(table), -1), np.full(len(table), -1)
    for code, industry in enumerate(industries.values()):
        fit, rows = industry.fit, industry.fit.sample.panel.rows
        columns["productivity"][rows] = industry.arrays.markup * fit.productivity
        columns["noise"][rows] = industry.arrays.markup * fit.noise
        columns["elasticity"][rows[industry.rows]] = industry.elasticities
        for name in names[3:]:
            columns[name][rows] = fit.sample.values[name]
        place[rows], kind[rows] = fit.sample.values["region"], code
    # Judged on all rows, since a firm whose next row lacks a value has not left.
    next_year_seen = np.isin(whole.years + 1, whole.years)
    exits = np.where(next_year_seen, whole.lag_positions(-1) < 0, np.nan)
    labels = {
        "id": table.labels(options.id),
        "year": table.years(options.year),
        "region": pd.Categorical.from_codes(place, regions.panel.unit_labels),
        "industry": pd.Categorical.from_codes(kind, list(industries)),
    }
    return pd.DataFrame(labels | columns | {"exit": whole.aligned(exits).to_numpy()}, table.index)
