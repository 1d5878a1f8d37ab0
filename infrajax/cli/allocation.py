"""`infrajax allocation`."""

import inspect
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from infrajax.cli.common import Precision, Seed, Set, command, new_app, parse_settings, split_names

if TYPE_CHECKING:
    from infrajax.estimation import Result

app = new_app("Does a region have too much infrastructure, or too little?")


def _column(help: str) -> Any:
    return typer.Option(metavar="COLUMN", help=help)


def _library_options(options: dict[str, Any]) -> dict[str, Any]:
    options = dict(options)
    options["data"], options["parameters"] = options.pop("file"), parse_settings(options.pop("set"))
    return options | {"first_stocks": split_names(options["first_stocks"])}


@command(app)
def fit(
    file: Annotated[Path, typer.Argument(help="A row for each region and year, in levels.")],
    id: Annotated[str, _column("The region.")] = "id",
    year: Annotated[str, _column("The calendar year.")] = "year",
    gdp: Annotated[str, _column("Real GDP.")] = "gdp",
    public: Annotated[str, _column("The stock of infrastructure.")] = "public",
    private: Annotated[str, _column("The stock of private capital.")] = "private",
    labour: Annotated[str, _column("Workers.")] = "labour",
    proxy: Annotated[str | None, _column("Real consumption, which ACF needs.")] = None,
    price: Annotated[str | None, _column("Infrastructure's price over private capital's.")] = None,
    investment: Annotated[
        bool, typer.Option("--investment", help="--public and --private are flows: build stocks.")
    ] = False,
    first_stocks: Annotated[
        str | None, typer.Option(metavar="C,C", help="The two stocks in each region's first year.")
    ] = None,
    neighbours: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Pairs of regions, or a labelled matrix.")
    ] = None,
    spillovers: Annotated[
        str, typer.Option(metavar="gdp|given|none", help="How neighbours' capital is weighted.")
    ] = "gdp",
    model: Annotated[
        str, typer.Option(metavar="cobb-douglas|varying", help="Constant elasticities, or curves.")
    ] = "cobb-douglas",
    method: Annotated[
        str | None, typer.Option(metavar="direct|acf", help="ACF if there is a proxy.")
    ] = None,
    fixed_effects: Annotated[
        str, typer.Option(metavar="none|year|both", help="Both means year and region.")
    ] = "both",
    bandwidth: Annotated[
        float | None, typer.Option(help="Of the kernel; cross-validated unless given.")
    ] = None,
    log_ratio: Annotated[
        bool, typer.Option("--log-ratio", help="Smooth over the log of the capital ratio.")
    ] = False,
    first_stage_degree: Annotated[int, typer.Option(help="Of Cobb-Douglas ACF's first stage.")] = 2,
    markov_degree: Annotated[int, typer.Option(help="Of its forecast of the shock.")] = 2,
    starts: Annotated[int, typer.Option(help="Of its search.")] = 12,
    cluster: Annotated[str | None, _column("Cluster errors by groups of regions.")] = None,
    bootstrap: Annotated[int, typer.Option(help="Draws of regions; 0 for analytic errors.")] = 0,
    level: Annotated[float, typer.Option(help="Confidence of the bands and verdicts.")] = 0.95,
    set: Set = None,
    seed: Seed = 0,
    precision: Precision = 64,
) -> "Result":
    """Elasticities, each region's verdict, and the gain from reallocating its capital.

    --set takes public_depreciation, private_depreciation and price.
    """
    options = _library_options(locals())
    from infrajax import allocation

    return allocation.fit(**options)


def compare(**options: Any) -> "Result":
    """Both models, both methods and three kinds of effects, side by side."""
    from infrajax import allocation

    return allocation.compare(**_library_options(options))


_VARIED = ("model", "method", "fixed_effects")
_shared = inspect.signature(fit).parameters
compare.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
    [option for name, option in _shared.items() if name not in _VARIED]
)
command(app)(compare)
