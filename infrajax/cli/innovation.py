"""`infrajax innovation`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from infrajax.cli.common import Precision, Seed, Set, command, new_app, parse_settings, split_names
from infrajax.errors import InputError

if TYPE_CHECKING:
    from infrajax.estimation import Result

app = new_app("What are R&D, patents and R&D subsidies worth?")

Fit = Annotated[
    Path | None, typer.Argument(metavar="[FIT]", help="The --out folder of `innovation fit`.")
]
Published = Annotated[
    str | None,
    typer.Option(
        metavar="INDUSTRY",
        help="Use the paper's estimates: pharmaceutical, equipment, electronics, machinery or all.",
    ),
]


def _column(text: str) -> typer.models.OptionInfo:
    return typer.Option(metavar="COLUMN", help=text)


def _columns(text: str) -> typer.models.OptionInfo:
    return typer.Option(metavar="COLUMN,...", help=text)


def _subject(fit: Path | None, published: str | None) -> Path | list[str]:
    if (fit is None) == (published is None):
        raise InputError(
            "Give either the folder that `infrajax innovation fit --out` wrote, or "
            "--published INDUSTRY."
        )
    return fit or split_names(published)


def _ages(text: str) -> list[float]:
    try:
        return [float(age) for age in split_names(text)]
    except ValueError:
        raise InputError(f"Cannot read '--age-breaks {text}'. Write ages, as 10,20,50.") from None


@command(app)
def fit(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="One row a firm and year.")],
    id: Annotated[str, _column("The firm.")] = "id",
    year: Annotated[str, _column("The year.")] = "year",
    revenue: Annotated[str, _column("Revenue, whose unit is that of all results.")] = "revenue",
    materials: Annotated[str, _column("Materials.")] = "materials",
    capital: Annotated[str, _column("Capital, in a unit that keeps it above 1.")] = "capital",
    choice: Annotated[str, _column("The investment: 0 or 1, or spending.")] = "rd",
    variable_cost: Annotated[
        str, _column("Wages and materials; or --set demand_elasticity=X.")
    ] = "variable_cost",
    outcomes: Annotated[str | None, _columns("Patents, say: flags or counts.")] = None,
    industry: Annotated[str | None, _column("Each industry gets its own costs.")] = None,
    age: Annotated[str | None, _column("The firm's age in years.")] = None,
    age_breaks: Annotated[
        str, typer.Option(metavar="AGE,...", help="Ages at which a new group starts.")
    ] = "10,20,50",
    cost_shifters: Annotated[str | None, _columns("What moves the costs, as ownership.")] = None,
    productivity_shifters: Annotated[
        str | None, _columns("What moves productivity and the effects of investing.")
    ] = None,
    logs: Annotated[bool, typer.Option("--logs", help="The amounts are already in logs.")] = False,
    degree: Annotated[int, typer.Option(help="Of the productivity process: 2 or 3.")] = 3,
    year_effects: Annotated[
        str, typer.Option(metavar="means|curvature", help="What identifies them in materials.")
    ] = "means",
    points: Annotated[int, typer.Option(help="Grid points of productivity.")] = 100,
    capital_points: Annotated[int, typer.Option(help="Grid points of capital.")] = 50,
    cluster: Annotated[str | None, _column("Cluster errors by this. [default: the firm]")] = None,
    bootstrap: Annotated[int, typer.Option(help="Draws; 0 gives analytic errors.")] = 0,
    seed: Seed = 0,
    settings: Set = None,
    precision: Precision = 64,
) -> "Result":
    """Estimate what an on/off investment does to productivity, and what it costs.

    --set takes discount, cost_shape (Weibull's) and demand_elasticity.
    """
    from infrajax import innovation

    return innovation.fit(
        file,
        id=id,
        year=year,
        revenue=revenue,
        materials=materials,
        capital=capital,
        choice=choice,
        variable_cost=variable_cost,
        outcomes=split_names(outcomes),
        industry=industry,
        age=age,
        age_breaks=_ages(age_breaks),
        cost_shifters=split_names(cost_shifters),
        productivity_shifters=split_names(productivity_shifters),
        logs=logs,
        degree=degree,
        year_effects=year_effects,
        parameters=parse_settings(settings),
        points=points,
        capital_points=capital_points,
        cluster=cluster,
        bootstrap=bootstrap,
        seed=seed,
        precision=precision,
    )


@command(app, reads_files=False)
def benefits(
    fit: Fit = None,
    published: Published = None,
    hold_status: Annotated[
        bool,
        typer.Option(
            "--hold-status", help="Leave out the saving on next year's cost, as the paper does."
        ),
    ] = False,
    settings: Set = None,
    precision: Precision = 64,
) -> "Result":
    """What a year of investment, and each kind of outcome, is worth to a firm."""
    from infrajax import innovation

    return innovation.benefits(
        _subject(fit, published),
        hold_status=hold_status,
        parameters=parse_settings(settings),
        precision=precision,
    )


@command(app, reads_files=False)
def subsidies(
    fit: Fit = None,
    published: Published = None,
    rate: Annotated[float, typer.Option(help="Share of a continuer's cost paid back.")] = 0.2,
    permanent: Annotated[
        bool, typer.Option("--permanent", help="The subsidy lasts for ever, not one year.")
    ] = False,
    settings: Set = None,
    precision: Precision = 64,
) -> "Result":
    """Compare proportional and lump-sum subsidies, to starters and continuers, at equal budgets."""
    from infrajax import innovation

    return innovation.subsidies(
        _subject(fit, published),
        rate=rate,
        permanent=permanent,
        parameters=parse_settings(settings),
        precision=precision,
    )
