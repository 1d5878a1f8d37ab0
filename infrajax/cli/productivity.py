"""`infrajax productivity`."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from infrajax.cli.common import Precision, Seed, Set, command, new_app, parse_settings, split_names

if TYPE_CHECKING:
    from infrajax.estimation import Result

app = new_app("Production functions, and the return to infrastructure.")

_LISTS = ("free", "state", "controls", "fixed_effects", "process", "shocks", "interact", "demand")


def _column(help: str) -> Any:
    return typer.Option(metavar="COLUMN", help=help)


def _columns(help: str) -> Any:
    return typer.Option(metavar="COLUMN,...", help=help)


def _file(help: str) -> Any:
    return typer.Option(metavar="FILE", help=help)


def _flag(name: str, help: str) -> Any:
    return typer.Option(f"--{name}", help=help)


Id = Annotated[str, _column("Identifies the firm.")]
Year = Annotated[str, _column("Calendar year.")]
FirstStageDegree = Annotated[int, typer.Option(help="Degree of the first stage's polynomial.")]
MarkovDegree = Annotated[int, typer.Option(help="Degree in last year's productivity.")]
DynamicLabour = Annotated[bool, _flag("dynamic-labour", "Labour was chosen a year ahead.")]
Starts = Annotated[int | None, typer.Option(help="Points to search for roots from. [128]")]
Root = Annotated[int | None, typer.Option(help="Report this root of the list. [1]")]
Levels = Annotated[bool, _flag("levels", "The firms' columns are levels: take their logs.")]
Bootstrap = Annotated[int, typer.Option(help="Bootstrap draws; 0 for analytic errors.")]


@command(app)
def fit(
    file: Annotated[Path, typer.Argument(help="One row for each firm and year, in logs.")],
    output: Annotated[str, _column("Value added, or with --gross-output revenue.")],
    id: Id = "id",
    year: Year = "year",
    free: Annotated[str, _columns("Inputs that react to this year's productivity.")] = "",
    state: Annotated[str, _columns("Inputs chosen a year ahead, such as capital.")] = "",
    proxy: Annotated[str | None, _column("Materials, or investment for op.")] = None,
    method: Annotated[
        str, typer.Option(help="acf, op, lp, wooldridge, gnr, share or ols.")
    ] = "acf",
    gross_output: Annotated[bool, _flag("gross-output", "Output includes materials.")] = False,
    proxy_is_input: Annotated[
        bool | None,
        typer.Option(
            "--proxy-is-input/--proxy-is-not-input",
            help="Give the proxy a coefficient. [for gross output, unless op]",
        ),
    ] = None,
    translog: Annotated[bool, _flag("translog", "Add squares and products of inputs.")] = False,
    dynamic_labour: DynamicLabour = False,
    first_stage_degree: FirstStageDegree = 3,
    markov_degree: MarkovDegree = 3,
    controls: Annotated[str, _columns("Enter the first stage linearly.")] = "",
    fixed_effects: Annotated[str, _columns("Of the first stage; a^b crosses two.")] = "",
    process: Annotated[str, _columns("Shift productivity with last year's value.")] = "",
    shocks: Annotated[str, _columns("Shift productivity with this year's value.")] = "",
    interact: Annotated[str, _columns("Shifters that also multiply lagged productivity.")] = "",
    demand: Annotated[str, _columns("Shift revenue, and are no inputs.")] = "",
    exit_correction: Annotated[bool, _flag("exit-correction", "Correct for survival.")] = False,
    share: Annotated[str | None, _column("Log share of revenue spent on a flexible input.")] = None,
    markup_input: Annotated[str | None, _column("The input that --share belongs to.")] = None,
    levels: Levels = False,
    drop_nonpositive: Annotated[
        bool, _flag("drop-nonpositive", "With --levels, leave out rows that have no log.")
    ] = False,
    by: Annotated[str | None, _column("Estimate each group, such as industry, apart.")] = None,
    cluster: Annotated[str | None, _column("Cluster errors by this. [the firm]")] = None,
    jackknife: Annotated[bool, _flag("jackknife", "Correct errors for large clusters.")] = False,
    bootstrap: Bootstrap = 0,
    starts: Starts = None,
    root: Root = None,
    settings: Set = None,
    seed: Seed = 0,
    precision: Precision = 64,
) -> "Result":
    """Estimate a production function and each firm's productivity.

    --set COLUMN=VALUE fixes a Cobb-Douglas coefficient.
    """
    options = dict(locals())
    from infrajax import productivity

    for name in _LISTS:
        options[name] = split_names(options[name])
    options["parameters"] = parse_settings(options.pop("settings"))
    return productivity.fit(options.pop("file"), **options)


def _return_options(
    firms: Annotated[Path, typer.Argument(help="One row for each firm and year, in logs.")],
    regions: Annotated[Path, typer.Argument(help="One row for each region and year, in levels.")],
    method: Annotated[str, typer.Option(help="acf, the paper's moments, or share.")] = "acf",
    id: Id = "id",
    year: Year = "year",
    region: Annotated[str, _column("The region, in both tables.")] = "region",
    industry: Annotated[str | None, _column("Estimate each apart. [industry, if any]")] = None,
    output: Annotated[str, _column("Log real revenue.")] = "output",
    capital: Annotated[str, _column("Log capital.")] = "capital",
    labour: Annotated[str, _column("Log labour.")] = "labour",
    materials: Annotated[str, _column("Log materials.")] = "materials",
    materials_share: Annotated[str | None, _column("Log share of revenue. [if any]")] = None,
    value_added: Annotated[str | None, _column("Log value added, for weights. [if any]")] = None,
    markup: Annotated[str | None, _column("Sales over total cost. [if any]")] = None,
    state_owned: Annotated[str | None, _column("A flag. [if any]")] = None,
    levels: Levels = False,
    infrastructure: Annotated[str, _columns("Regional spending; summed.")] = "infrastructure",
    gdp: Annotated[str, _column("Regional GDP, in the same money.")] = "gdp",
    employment: Annotated[str, _column("Regional employment.")] = "employment",
    infrastructure_deflator: Annotated[str | None, _column("Divides the spending.")] = None,
    gdp_deflator: Annotated[str | None, _column("Divides GDP.")] = None,
    regional_capital: Annotated[str | None, _column("Private capital. [capital, if any]")] = None,
    infrastructure_stock: Annotated[str | None, _column("The regional stock. [if any]")] = None,
    labour_share: Annotated[str | None, _column("Of regional income. [if any]")] = None,
    spillovers: Annotated[
        str | None, typer.Option(help="none, distance, travel-cost or neighbours.")
    ] = None,
    coordinates: Annotated[Path | None, _file("Region, latitude and longitude.")] = None,
    distances: Annotated[Path | None, _file("Between regions: pairs or a matrix.")] = None,
    travel_costs: Annotated[Path | None, _file("Between regions: pairs or a matrix.")] = None,
    neighbours: Annotated[Path | None, _file("Pairs, a matrix or a GAL file.")] = None,
    shock: Annotated[str, typer.Option(help="Regional shock: trend, none or solow.")] = "trend",
    trend_years: Annotated[
        tuple[int, int] | None, typer.Option(metavar="FIRST LAST", help="For the shock. [all]")
    ] = None,
    fixed_effects: Annotated[str, typer.Option(help="additive, or region-year.")] = "additive",
    first_stage_degree: FirstStageDegree = 3,
    markov_degree: MarkovDegree = 4,
    interaction: Annotated[bool, typer.Option(help="Let the effect vary by firm.")] = True,
    dynamic_labour: DynamicLabour = False,
    leave_out: Annotated[str, typer.Option(help="Any of movers,largest,state-owned.")] = "",
    weights: Annotated[str, typer.Option(help="current, lagged or by-region.")] = "current",
    cluster: Annotated[str, typer.Option(help="Cluster errors by region, or firm.")] = "region",
    bootstrap: Bootstrap = 0,
    starts: Starts = None,
    root: Root = None,
    settings: Set = None,
    seed: Seed = 0,
    precision: Precision = 64,
) -> dict[str, Any]:
    """Declares what `returns` and `robustness` share, and gives it as their options in Python."""
    options = {name: value for name, value in locals().items() if value is not None}
    for name in ("infrastructure", "leave_out"):
        options[name] = split_names(options[name])
    options["parameters"] = parse_settings(options.pop("settings", None))
    return options


def _with_return_options(function: Callable[..., "Result"]) -> Callable[..., "Result"]:
    """Declare the shared options in place of a command's `**shared`."""
    shared = list(inspect.signature(_return_options).parameters.values())
    own = list(inspect.signature(function).parameters.values())[:-1]
    function.__signature__ = inspect.Signature([*shared[:3], *own, *shared[3:]])  # type: ignore[attr-defined]
    return function


@command(app)
@_with_return_options
def returns(
    model: Annotated[str, typer.Option(help="revenue or quantity productivity.")] = "revenue",
    **shared: Any,
) -> "Result":
    """Estimate the rate of return to infrastructure, year by year.

    --set takes markup, labour_share, depreciation and top_share.
    """
    from infrajax import productivity

    return productivity.returns(model=model, **_return_options(**shared))


@command(app)
@_with_return_options
def robustness(
    models: Annotated[
        str, typer.Option(help="Such as 'revenue,revenue with spillovers'. [all four]")
    ] = "",
    variants: Annotated[str, typer.Option(help="Numbers from 1 to 12, as 1,2,3. [all]")] = "",
    **shared: Any,
) -> "Result":
    """Compare the four models' average returns under twelve variants."""
    from infrajax import productivity

    numbers: Any = [int(word) if word.isdecimal() else word for word in split_names(variants)]
    return productivity.robustness(
        models=split_names(models), variants=numbers or range(1, 13), **_return_options(**shared)
    )


@command(app)
def mechanisms(
    result: Annotated[Path, typer.Argument(help="The --out folder of `returns`, or its result.")],
    firms: Annotated[Path | None, _file("The firms' table, for --traits.")] = None,
    traits: Annotated[str, _columns("Traits to regress the elasticities on.")] = "",
) -> "Result":
    """Relate elasticities to firms' traits, and infrastructure to exit and market shares."""
    import infrajax
    from infrajax import productivity

    return productivity.mechanisms(infrajax.load(result), firms, split_names(traits))
