"""The options of `infrajax.innovation`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Any

from infrajax import options
from infrajax.errors import InputError
from infrajax.options import Source, argument, column, names, option, split_names

AGE_BREAKS = (10, 20, 50)
Subject = Any  # a fit, the path of a saved one, or published industries: one name or several
CostDistribution = Callable[[Mapping[str, Any], Any], Any]  # of the parameters and a cost


def _ages(text: str) -> list[float]:
    try:
        return [float(age) for age in split_names(text)]
    except ValueError:
        raise InputError(f"Cannot read '--age-breaks {text}'. Write ages, as 10,20,50.") from None


def _shapes(text: str) -> list[float]:
    try:
        return [float(shape) for shape in split_names(text)]
    except ValueError:
        raise InputError(
            f"Cannot read '--cost-shapes {text}'. Write numbers, as 0.5,1,2."
        ) from None


def _subject() -> Any:
    typed = {"name": "fit", "metavar": "[FIT]", "kind": Path | None, "absent": None}
    return argument("The --out folder of `innovation fit`.", **typed)


@dataclass(frozen=True)
class FitOptions:
    """Estimate what a binary investment does to productivity, and what it costs.

    --set takes discount, cost_shape (Weibull's) and demand_elasticity.
    """

    data: Source = argument("One row per firm and year.", name="file", metavar="FILE")
    _: KW_ONLY
    id: str = column("The firm.", "id")
    year: str = column("The year.", "year")
    revenue: str = column("Revenue, whose unit is that of all results.", "revenue")
    materials: str = column("Materials.", "materials")
    capital: str = column("Capital, in a unit that keeps it above 1.", "capital")
    choice: str = column("The investment: 0 or 1, or spending.", "rd")
    variable_cost: str = column(
        "Wages and materials; or --set demand_elasticity=X.", "variable_cost"
    )
    outcomes: str | Sequence[str] = names("Patents, say: flags or counts.", absent=None)
    industry: str | None = column("Each industry gets its own costs.", None)
    age: str | None = column("The firm's age in years.", None)
    employees: str | None = column("Only to describe spending per employee.", None)
    age_breaks: Sequence[float] = names(
        "Ages that start a new group.",
        AGE_BREAKS,
        metavar="AGE,...",
        absent="10,20,50",
        parse=_ages,
    )
    cost_shifters: str | Sequence[str] = names("Shift the costs, e.g. ownership.", absent=None)
    productivity_shifters: str | Sequence[str] = names(
        "Shift productivity and the effects of investing.", absent=None
    )
    logs: bool = option("The amounts are already in logs.", False)
    degree: int = option("Polynomial degree of the productivity process: 2 or 3.", 3)
    year_effects: str = option(
        "How the year effects in materials are identified.", "means", metavar="means|curvature"
    )
    parameters: Mapping[str, float] | None = options.settings()
    points: int = option("Grid points of productivity.", 100)
    capital_points: int = option("Grid points of capital.", 50)
    cluster: str | None = column("Cluster standard errors by this. [default: the firm]", None)
    bootstrap: int = option("Bootstrap draws; 0 for analytic standard errors.", 0)
    seed: int = options.seed()
    precision: int = options.precision()
    costs: CostDistribution | None = None

    @property
    def shifters(self) -> list[str]:
        """The columns that shift the process or the costs, each once."""
        return list(dict.fromkeys([*self.productivity_shifters, *self.cost_shifters]))


@dataclass(frozen=True, kw_only=True)
class ProblemOptions(FitOptions):
    hold_status: bool = False


@dataclass(frozen=True)
class BenefitOptions:
    """What a year of investment, and each kind of outcome, is worth to a firm."""

    subject: Subject = _subject()
    _: KW_ONLY
    hold_status: bool = option(
        "Leave out the saving on next year's cost, as the paper does.", False
    )
    parameters: Mapping[str, float] | None = options.settings()
    precision: int = options.precision()
    costs: CostDistribution | None = None


@dataclass(frozen=True)
class SubsidyOptions:
    """Compare proportional and lump-sum subsidies, to starters and continuers, at equal budgets."""

    subject: Subject = _subject()
    _: KW_ONLY
    rate: float = option("Share of a continuer's cost paid back.", 0.2)
    permanent: bool = option("A permanent subsidy instead of a one-year one.", False)
    hold_status: bool = option(
        "Leave out the saving on next year's cost, as the paper does.", False
    )
    cost_shapes: Sequence[float] = names(
        "Also compare under these Weibull shapes, as 0.5,1,1.5,2.", metavar="X,...", parse=_shapes
    )
    parameters: Mapping[str, float] | None = options.settings()
    precision: int = options.precision()
    costs: CostDistribution | None = None


@dataclass(frozen=True)
class ContinuousOptions:
    """Let a typical firm choose how much to spend on R&D, and value that choice.

    --set also takes usual_intensity, cost_curvature, start_up_fixed and maintenance_fixed.
    """

    subject: Subject = _subject()
    _: KW_ONLY
    rate: float = option("Share of spending that a permanent subsidy pays back.", 0.2)
    parameters: Mapping[str, float] | None = options.settings()
    precision: int = options.precision()
