"""The results of estimation, on one sample and on several."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd
from scipy.linalg import block_diag

from infrajax.errors import InputError
from infrajax.estimation.questions.estimated import Estimated, Source
from infrajax.investment.inputs.plan import Plan
from infrajax.investment.inputs.published import ESTIMATES
from infrajax.investment.inputs.settings import as_parameters, cost_settings, resolution_settings
from infrajax.investment.model.estimator import Model
from infrajax.investment.model.grids import Resolution
from infrajax.investment.model.histories import Histories
from infrajax.investment.model.parameters import Parameters
from infrajax.investment.model.simulator import simulate_histories
from infrajax.investment.results import plots
from infrajax.investment.results.losses import Losses
from infrajax.investment.results.moments import Moments
from infrajax.investment.results.shapes import NO_PANEL, plot_shapes, with_model
from infrajax.investment.results.tables import parameter_table
from infrajax.investment.solving.economies import picked, solve_cases
from infrajax.investment.solving.search import Estimate
from infrajax.numerics.compiling import filter_jit
from infrajax.options.investment import FitOptions
from infrajax.report import Section
from infrajax.report.deferred import Deferred, LazyFields
from infrajax.report.result import Result, plain
from infrajax.runtime.precision import computation, fingerprint

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TEST = {"j_statistic": "statistic", "j_degrees_of_freedom": "freedom", "j_p_value": "p"}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fit(LazyFields, Estimated):
    """Estimates by simulated moments, and the `losses` that they imply.

    `params` has the estimated parameters and a tied σ; `parameters` adds the imposed ones. `fit`
    compares data and model. `jacobian` is the moments' response to the parameters, and
    `sensitivity` the estimates' response to the data's moments. `solutions` lists the distinct
    optima that the starts reached.
    """

    kind: ClassVar[str] = "investment.fit"
    title: ClassVar[str] = "Investment frictions, by simulated moments"

    parameters: dict[str, float]
    fit: pd.DataFrame
    jacobian: pd.DataFrame
    sensitivity: pd.DataFrame
    solutions: pd.DataFrame
    objective: float
    objective_at_published: float | None
    data: Moments
    losses: Losses
    shapes: pd.DataFrame | None = None  # the bins of Figures 2 and 3, made on first use

    @property
    def resolution(self) -> Resolution:
        """The grids and types of the fit."""
        points = self.settings["capital_points"], self.settings["productivity_points"]
        return Resolution(*points, tuple(self.settings["types"]))  # type: ignore[arg-type]

    @property
    def imposed(self) -> dict[str, float]:
        """The parameters that were not estimated."""
        return {name: x for name, x in self.parameters.items() if name not in self.params.index}

    @property
    def scaled_sensitivity(self) -> pd.DataFrame:
        """How many standard errors each estimate moves when a moment rises by one of its own."""
        moved = self.sensitivity.mul(self.data.se).reindex(columns=self.sensitivity.columns)
        return moved.dropna(axis="columns", how="all").div(self.se[moved.index], axis="index")

    def plot(self) -> "Figure":
        """The data's moments against the model's."""
        return plots.fit(self.fit)

    def plot_shapes(self) -> "Figure":
        """Distributions and relations in the data and the model (Figures 2 and 3)."""
        if self.shapes is None:
            raise InputError(NO_PANEL)
        return plot_shapes(self.shapes)

    def plot_sensitivity(self) -> "Figure":
        """Which moments move which estimates."""
        return plots.sensitivity(self.scaled_sensitivity)

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables that `write` saves as CSV, by file name."""
        names = (
            "fit",
            "jacobian",
            "sensitivity",
            "solutions",
            *["shapes"] * (self.shapes is not None),
        )
        return (
            super().tables() | {name: getattr(self, name) for name in names} | self.losses.tables()
        )

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        names = ("objective", "objective_at_published", "imposed")
        own = {name: getattr(self, name) for name in names} | {
            "moments": self.fit.rename_axis("name")
        }
        shown = ("params", "se", "by_type", "by_cost", "benchmark")
        losses = {name: getattr(self.losses, name) for name in shown}
        losses["shares"] = self.losses.shares["estimate"]
        return super().to_dict() | plain(own | {"losses": losses})

    def distance(self) -> dict[str, float]:
        """The objective, and the overidentification test where it applies."""
        facts = {"objective": self.objective, "at_published": self.objective_at_published}
        facts |= {label: self.diagnostics.get(key) for key, label in _TEST.items()}
        return {name: value for name, value in facts.items() if value is not None}

    def _answer(self) -> str:
        return self.losses._answer()

    def _headline(self) -> list[Section]:
        table = self.tidy().drop(columns=["t", "p"])
        if lost := self.diagnostics.get("unidentified"):
            table = table.assign(identified=~table.index.isin(lost))
        if self.data.published:
            table = table.assign(published=ESTIMATES["full"])
        tested = "Objective and overidentification test" if "p" in self.distance() else "Objective"
        return [
            Section("Parameters", table=table),
            self.losses.overview(),
            Section("Moments", table=self.fit),
            Section(tested, table=pd.DataFrame([self.distance()])),
        ]

    def _sections(self) -> list[Section]:
        estimates, overview, *fit = self._headline()
        title = "Distributions and relations"
        fit.append(
            Section(title, NO_PANEL)
            if self.shapes is None
            else Section(title, figure=self.plot_shapes())
        )
        return [
            estimates,
            overview,
            *self.losses.details(),
            Section("Data against model", figure=self.plot()),
            *fit,
            Section(
                "Which moments move which estimates",
                "The change in each estimate, in its standard errors, when one of the data's "
                "moments is a standard error higher.",
                figure=self.plot_sensitivity(),
            ),
            Section("Distinct solutions", table=self.solutions),
            Section("Imposed parameters", table=parameter_table(self.imposed)),
        ]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Subsamples(Result):
    """A `Fit` for each group of firms, in `fits`. `params` is labelled 'group: parameter'."""

    kind: ClassVar[str] = "investment.subsamples"
    title: ClassVar[str] = "Investment frictions by group"

    fits: dict[str, Fit]

    @property
    def losses(self) -> pd.DataFrame:
        """Each group's output loss, and its gain from the benchmark's costs."""
        rows = {
            name: {"histories": fit.data.histories}
            | {"share_lost": fit.losses.shares.at["output_lost", "estimate"]}
            | {
                label: part[measure]
                for measure in ("output", "gain")
                for label, part in ((measure, fit.losses.params), (f"{measure}_se", fit.losses.se))
            }
            | fit.distance()
            for name, fit in self.fits.items()
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("group")

    def plot(self) -> "Figure":
        """The three costs and the output loss, by group."""
        return plots.groups(
            {name: pd.concat([x.tidy(), x.losses.tidy()]) for name, x in self.fits.items()}
        )

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables that `write` saves as CSV, by file name."""
        fit = pd.concat({name: group.fit for name, group in self.fits.items()}, names=["group"])
        return super().tables() | {"losses": self.losses, "fit": fit}

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return super().to_dict() | {"groups": {name: x.to_dict() for name, x in self.fits.items()}}

    def _answer(self) -> str:
        lost = self.losses["share_lost"]
        return (
            f"Investment frictions cost from {lost.min():.0%} of output, in '{lost.idxmin()}', to "
            f"{lost.max():.0%}, in '{lost.idxmax()}'."
        )

    def _headline(self) -> list[Section]:
        parts = {name: fit.tidy()[["estimate", "se"]] for name, fit in self.fits.items()}
        table = pd.concat(parts, axis="columns")
        table.columns = pd.Index(
            [name if part == "estimate" else "se" for name, part in table.columns]
        )
        benchmark = next(iter(self.fits.values())).losses.benchmark
        title = f"Output lost; as log differences, with the gain from the costs '{benchmark}'"
        losses = Section(title, table=self.losses, percent=("share_lost",))
        return [Section("Parameters", table=table), losses]

    def _sections(self) -> list[Section]:
        each = [Section(f"Fit: {name}", figure=fit.plot()) for name, fit in self.fits.items()]
        return [*super()._sections(), *each]


@filter_jit
def _simulated(model: Model, parameters: Parameters, economy: Any) -> Histories:
    firms = simulate_histories(economy, model.shocks, parameters.measurement_sd, smoothing=0)
    return model.statistics.trim(firms)


def _shapes(
    table: pd.DataFrame, model: Model, parameters: Parameters, precision: int
) -> pd.DataFrame:
    with computation(precision):
        economy = picked(solve_cases([parameters], model.resolution).economy, 0)
        return with_model(table, _simulated(model, parameters, economy))


def label_fit(
    data: Moments, plan: Plan, found: Estimate, losses: Losses, options: FitOptions, source: Source
) -> Fit:
    """An estimate with its losses, and a record of how it was made."""
    reported = pd.Index([*plan.space.names, *["shock_sd"] * bool(plan.tie)], name="parameter")
    settings = data.settings | resolution_settings(plan.model.resolution) | plan.space.describe()
    settings |= cost_settings(plan.cost)
    settings |= {"weighting": plan.weighting, "shock": "tied" if plan.tie else "estimated"}
    settings |= {name: getattr(options, name) for name in ("plants", "starts", "precision")}
    shapes: Any = None
    if data.shapes is not None:
        shapes = Deferred(
            partial(
                _shapes,
                data.shapes,
                plan.model,
                as_parameters(found.parameters, plan.cost),
                options.precision,
            )
        )
    return Fit(
        _source=source,
        shapes=shapes,
        **found._asdict(),
        params=pd.Series(found.parameters, reported, name="estimate"),
        objective=found.diagnostics["objective"],
        data=data,
        losses=losses,
        n_obs=data.n_obs,
        dropped=data.dropped,
        settings=settings | {"simulation_ratio": plan.simulation_ratio},
        seed=options.seed,
        input_hash=fingerprint(data.input_hash, plan.region.values, plan.model.root),
    )


def label_groups(fits: dict[str, Fit], unassigned: pd.DataFrame, options: FitOptions) -> Subsamples:
    """Independent fits side by side. `unassigned` accounts for the rows that have no group."""
    params = pd.concat(fit.params.add_prefix(f"{name}: ") for name, fit in fits.items())
    blocks = (pd.DataFrame(fit.cov, fit.params.index, fit.params.index) for fit in fits.values())
    return Subsamples(
        params=params,
        cov=pd.DataFrame(block_diag(*blocks), params.index, params.index),
        fits=fits,
        n_obs=sum(fit.n_obs or 0 for fit in fits.values()),
        dropped=pd.concat([unassigned, *(fit.dropped for fit in fits.values())], ignore_index=True),
        settings={"by": options.by, "precision": options.precision},
        seed=options.seed,
        input_hash=fingerprint([fit.input_hash for fit in fits.values()]),
    )
