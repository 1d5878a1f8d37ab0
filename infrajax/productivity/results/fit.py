"""What `productivity.fit` returns."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from infrajax.data import Panel
from infrajax.errors import InputError, ModelWarning, check_name, listing
from infrajax.estimation.diagnostics import warn_few_clusters
from infrajax.estimation.questions.estimated import Estimated, Source
from infrajax.estimation.resampling import note_few_draws
from infrajax.messages import note, warn
from infrajax.productivity.inputs.reading import Sample
from infrajax.productivity.inputs.settings import DYNAMIC, METHODS, Specification, recorded
from infrajax.productivity.results.plots import elasticity_plot, objective_plot, productivity_plot
from infrajax.productivity.results.tables import part_of
from infrajax.productivity.solving.dynamic_panel import variant
from infrajax.productivity.solving.estimate import GroupFit
from infrajax.productivity.solving.groups import Groups
from infrajax.productivity.solving.problem import build_criteria, build_problem
from infrajax.report import Section
from infrajax.report.result import plain
from infrajax.runtime.precision import fingerprint

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_USUAL_MARKUPS = 0.75, 4
_ROOTS = (
    "Each distinct point at which a start ended, by its mean elasticities. A minimum that is no "
    "root is never reported as an estimate. Roots rank by their margin: how far inside 0 to 1 the "
    "most extreme elasticity lies."
)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ProductionFunction(Estimated):
    """An estimated production function, and what it says about each firm.

    `params` are the coefficients on the user's logs; for "gnr", the mean elasticities. With `by`,
    every table of estimates has the group as its first level, and `groups` gives each one's state.
    `firms` and `elasticities` have the index of the user's table, with NaN in the rows not used.
    """

    kind: ClassVar[str] = "production_function"
    title: ClassVar[str] = "Production function"

    estimates: pd.DataFrame
    firms: pd.DataFrame
    elasticities: pd.DataFrame
    roots: pd.DataFrame | None
    groups: pd.DataFrame | None
    draws: pd.DataFrame | None
    surfaces: dict[Any, dict[str, Any]]
    output: pd.Series | None = None  # in logs, by which `decompose` weighs firms
    group: pd.Series | None = None  # each row's, with `by`

    @property
    def productivity(self) -> pd.Series:
        """Log productivity ω, without the noise in output. Add `firms["noise"]` to include it."""
        return self.firms["productivity"]

    @property
    def returns_to_scale(self) -> pd.Series:
        """The sum of each row's elasticities."""
        return self.elasticities.sum(axis="columns", skipna=False).rename("returns_to_scale")

    @property
    def markups(self) -> pd.Series:
        """Price over marginal cost in each row, after De Loecker and Warzynski (2012)."""
        if "markup" not in self.firms:
            raise InputError(
                "Markups need a flexible input's share of revenue. Name the column that holds its "
                "log as 'share', or estimate gross output with materials as the proxy."
            )
        return self.firms["markup"]

    @property
    def mean_elasticities(self) -> pd.DataFrame:
        """Each input's mean elasticity and the returns to scale, with their intervals."""
        return part_of(self.estimates, "elasticity", self.degrees_of_freedom)

    @property
    def process(self) -> pd.DataFrame:
        """The coefficients of expected productivity, in the user's units."""
        return part_of(self.estimates, "process", self.degrees_of_freedom)

    def plot(self) -> "Figure":
        """The objective with every root marked; with groups or no search, the elasticities."""
        if None in self.surfaces:
            return self.plot_objective()
        return elasticity_plot(self.mean_elasticities)

    def plot_objective(self, group: Any = None) -> "Figure":
        """The second stage's objective, with its roots and its other minima marked."""
        if not self.surfaces or self.roots is None:
            raise InputError(f"The method '{self.settings['method']}' has no objective to plot.")
        check_name("group", group, self.surfaces)
        roots = self.roots if group is None else self.roots.loc[group]
        return objective_plot(self.surfaces[group], roots)

    def tables(self) -> dict[str, pd.DataFrame]:
        rows = [self.firms, self.elasticities.add_prefix("elasticity_"), self.returns_to_scale]
        tables = {
            "firms": pd.concat([table.reset_index(drop=True) for table in rows], axis="columns"),
            "elasticities": self.mean_elasticities,
            "process": self.process,
            "roots": self.roots,
            "groups": self.groups,
        }
        present = {
            name: table for name, table in tables.items() if table is not None and len(table)
        }
        return super().tables() | present

    def to_dict(self) -> dict[str, Any]:
        facts = super().to_dict() | {"method": self.settings["method"]}
        if self.groups is not None:
            for name, values in (("params", self.params), ("se", self.se)):
                by_group = values.groupby(level=0, sort=False)
                facts[name] = plain({group: own.droplevel(0) for group, own in by_group})
        if "markup" in self.firms:
            facts["median_markup"] = plain(self.markups.median())
        tables = {"elasticities": self.mean_elasticities, "process": self.process}
        return facts | plain(tables | {"roots": self.roots, "groups": self.groups})

    def _draws(self) -> pd.DataFrame | None:
        return self.draws

    def _answer(self) -> str:
        if self.groups is not None:
            count = self.diagnostics["n_groups"]
            return f"How much output each input adds was estimated for {count} groups of firms."
        table = self.mean_elasticities["estimate"]
        each = listing(f"'{name}' by {value:.2f}%" for name, value in table.iloc[:-1].items())
        return (
            f"One per cent more of an input raises output: {each}. All together, by "
            f"{table.iloc[-1]:.2f}%."
        )

    def _opening(self, sections: list[Section]) -> tuple[Section, list[Section]]:
        if self.groups is not None:
            return super()._opening(sections)
        return Section(
            "Elasticities", self._answer(), figure=elasticity_plot(self.mean_elasticities)
        ), sections

    def _headline(self) -> list[Section]:
        settings = self.settings
        method = METHODS[settings["method"]]
        if settings["method"] == DYNAMIC:
            method += f", {variant(settings)}"
        else:
            method += ", gross output" if settings["gross_output"] else ", value added"
        title = f"Coefficients: {method}, {self.n_obs:,} rows"
        elasticities = self.mean_elasticities
        if not (settings["translog"] or settings.get("technology")):
            elasticities = elasticities[~elasticities.index.isin(self.params.index)]
        sections = [
            Section(title, table=self.tidy()),
            Section("Mean elasticities", table=elasticities),
        ]
        if settings["process"] or settings["shocks"]:
            sections.append(Section("Productivity process", table=self.process))
        if settings["method"] == DYNAMIC:
            free = part_of(self.estimates, "unrestricted", self.degrees_of_freedom)
            facts = pd.DataFrame([self.diagnostics]) if self.groups is None else self.groups
            sections.append(Section("Before the common factor is imposed", table=free))
            tests = facts.filter(like="_p_value").rename(columns=lambda name: name[:-8])
            sections.append(Section("Tests: p-values", table=tests.rename(columns={"j": "hansen"})))
        return sections

    def _sections(self) -> list[Section]:
        sections = self._headline()
        if len(self.process) and sections[-1].title != "Productivity process":
            sections.append(Section("Productivity process", table=self.process))
        if self.groups is not None:
            shown = self.groups.filter(["n_obs", "estimated", "roots", "instrument_f", "remarks"])
            sections.append(Section("Groups", table=shown, figure=self.plot()))
        if self.roots is not None:
            drawing = self.plot_objective() if None in self.surfaces else None
            sections.append(Section("Roots", _ROOTS, table=self.roots, figure=drawing))
        rows, text = self.tables()["firms"], ""
        if self.group is not None:  # each group's productivity has a unit of its own
            means = rows["productivity"].groupby(self.group.to_numpy()).transform("mean")
            rows["productivity"] -= means
            text = "Productivity is measured from the mean of the firm's group."
        spread = rows.iloc[:, 2:].quantile([0.1, 0.25, 0.5, 0.75, 0.9]).T
        spread.columns = ["10%", "25%", "median", "75%", "90%"]
        return [*sections, Section("Firms", text, spread, figure=productivity_plot(rows))]


def label_fit(sample: Sample, spec: Specification, groups: Groups) -> ProductionFunction:
    """The estimates in the user's labels."""
    by, panel, table = spec.by, sample.panel, groups.estimates(spec.by)
    warn_few_clusters(fewest := min(len(one.clusters) for one in groups.fits.values()))
    own = table.index.get_level_values(-2) == "coefficient"
    names = table.index[own].droplevel(-2)
    if (draws := groups.draws()) is not None:
        note_few_draws(int(draws.count().min()))
        table["analytic_se"] = np.sqrt(np.diag(groups.analytic_covariance()))
        draws = draws.loc[:, own].set_axis(names, axis="columns").rename_axis("draw")
    diagnostics = next(iter(groups.fits.values())).diagnostics
    if by is not None:
        failed = groups.table.index[~groups.table["estimated"]].tolist()
        diagnostics = {"n_groups": len(groups.fits), "failed_groups": failed}
    codes = [codes.values for codes in (sample.clusters, *sample.effects.values())]
    firms, elasticities = _rows(groups, panel, spec)
    return ProductionFunction(
        _source=Source(
            partial(build_criteria, groups.fits, spec), partial(build_problem, groups.fits, spec)
        ),
        params=table["estimate"][own].set_axis(names),
        cov=pd.DataFrame(groups.covariance()[np.ix_(own, own)], names, names),
        estimates=table,
        firms=firms,
        elasticities=elasticities,
        output=panel.aligned(sample.values[spec.output], "output"),
        group=None if by is None else pd.Series(panel.table.labels(by), panel.table.index, name=by),
        draws=draws,
        groups=None if by is None else groups.table,
        roots=groups.stacked("roots", by),
        surfaces={group: one.surface for group, one in groups.fits.items() if one.surface},
        n_obs=groups.n_obs,
        degrees_of_freedom=fewest - 1,
        diagnostics=diagnostics,
        dropped=groups.dropped,
        settings=recorded(spec, "data"),
        seed=spec.seed,
        input_hash=fingerprint(dict(sample.values), panel.units, panel.years, codes, sample.groups),
    )


def _markups(one: GroupFit, spec: Specification) -> np.ndarray | None:
    """De Loecker and Warzynski (2012): an elasticity over the share of output net of its noise."""
    shares = one.sample.log_share(spec)
    if shares is None:
        return None
    name = spec.markup_input or (spec.proxy if spec.proxy_is_input else spec.free[0])
    if spec.uses_shares:
        note("The share estimators assume that firms take prices, so their markups are constant.")
    elif spec.share is None:
        note(f"Markups take '{name}' and '{spec.output}' to be in the same money.")
    return one.elasticities[:, spec.inputs.index(str(name))] / np.exp(shares + one.noise)


def _judge_markups(markups: np.ndarray, spec: Specification) -> None:
    known = markups[~np.isnan(markups)]
    if len(known) and not _USUAL_MARKUPS[0] < np.median(known) < _USUAL_MARKUPS[1]:
        share = f"'{spec.share}'" if spec.share else f"'{spec.proxy}' over '{spec.output}'"
        warn(
            ModelWarning,
            f"The median markup is {np.median(known):.3g}, where 1 to 2 is usual and less than 1 "
            f"means selling below marginal cost. Check that {share} is the share of revenue spent "
            "on a flexible input, and that 'markup_input' names that input.",
        )


def _rows(groups: Groups, panel: Panel, spec: Specification) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Tables on the user's own index, with NaN in the rows that were not used."""
    table = panel.table
    firms = {name: np.full(len(table), np.nan) for name in ("productivity", "noise")}
    elasticities = np.full((len(table), len(spec.inputs)), np.nan)
    for one in groups.fits.values():
        rows = one.sample.panel.rows
        firms["productivity"][rows], firms["noise"][rows] = one.productivity, one.noise
        elasticities[rows] = one.elasticities
        if (markups := _markups(one, spec)) is not None:
            firms.setdefault("markup", np.full(len(table), np.nan))[rows] = markups
    if "markup" in firms:
        _judge_markups(firms["markup"], spec)
    labels = {"id": table.labels(spec.id), "year": table.years(spec.year)}
    return (
        pd.DataFrame(labels | firms, table.index),
        pd.DataFrame(elasticities, table.index, list(spec.inputs)),
    )
