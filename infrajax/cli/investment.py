"""`infrajax investment`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from infrajax.cli.common import Precision, Seed, Set, command, new_app, parse_settings, split_names
from infrajax.errors import InputError

if TYPE_CHECKING:
    from infrajax.estimation import Result

app = new_app("How much output do investment frictions cost?")

_SAMPLES = "full, manufacturing, services, large, small, beijing-shanghai or guiyang-lanzhou"


def _column(meaning: str, default: str) -> Any:
    return typer.Option(metavar="COLUMN", help=f"{meaning}. [default: {default}]")


Id = Annotated[str | None, _column("The firm", "id")]
Year = Annotated[str | None, _column("The year", "year")]
Investment = Annotated[str | None, _column("Investment net of sales of capital", "investment")]
Capital = Annotated[str | None, _column("Capital at the start of the year", "capital")]
Sales = Annotated[str | None, _column("Sales", "sales")]
Profit = Annotated[str | None, _column("Operating profit", "profit")]
Cluster = Annotated[str | None, _column("Groups of firms to resample whole", "the firm")]
Bootstrap = Annotated[
    int | None, typer.Option(help="Draws for the moments' covariance. [default: 1000]")
]
Trim = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME=LOW:HIGH",
        help="Limits on investment_rate, sales_growth, log_sales_to_capital or profit_share.",
    ),
]
NoTrim = Annotated[bool, typer.Option("--no-trim", help="Keep every usable firm.")]
Sample = Annotated[str, typer.Option(metavar="NAME", help=f"Published estimates: {_SAMPLES}.")]
Benchmark = Annotated[
    str,
    typer.Option(
        metavar="NAME", help="Costs to compare with: us, a published sample, or a saved fit."
    ),
]
Grid = Annotated[
    str | None,
    typer.Option(metavar="K,Z", help="Points of capital and of productivity. [default: 56,27]"),
]
Types = Annotated[
    str | None,
    typer.Option(metavar="N,N", help="How many capital shares and growth rates. [default: 3,3]"),
]


def _pairs(option: str, texts: list[str] | None) -> dict[str, tuple[float | None, float | None]]:
    pairs = {}
    for text in texts or []:
        name, _, limits = text.partition("=")
        try:
            low, high = (float(side) if side.strip() else None for side in limits.split(":"))
        except ValueError:
            raise InputError(
                f"Cannot read '{option} {text}'. Write NAME=LOW:HIGH; a side may be empty."
            ) from None
        pairs[name.strip()] = low, high
    return pairs


def _counts(option: str, text: str) -> tuple[int, int]:
    try:
        first, second = map(int, text.split(","))
    except ValueError:
        raise InputError(
            f"Cannot read '{option} {text}'. Write two whole numbers, as 5,3."
        ) from None
    return first, second


def _resolution(grid: str | None, types: str | None) -> Any:
    from infrajax.investment import Resolution

    if grid is None and types is None:
        return None
    usual = Resolution()
    points = _counts("--grid", grid) if grid else (usual.capital, usual.productivity)
    return Resolution(*points, _counts("--types", types) if types else usual.types)


def _panel_options(trim: list[str] | None, no_trim: bool, **options: Any) -> dict[str, Any]:
    """Only those that were given, so that one that cannot apply is refused."""
    if trim and no_trim:
        raise InputError("--trim and --no-trim contradict each other. Give one.")
    options["trim"] = False if no_trim else _pairs("--trim", trim) or None
    return {name: value for name, value in options.items() if value is not None}


def _named_or_saved(text: str) -> Any:
    """A published sample by name, or else a saved result if there is such a file."""
    import infrajax
    from infrajax.investment.tables import SAMPLES

    is_saved = text not in ("us", *SAMPLES) and Path(text).exists()
    return infrajax.load(text) if is_saved else text


def _plants(texts: list[str] | None) -> Any:
    try:
        counts = {text.rpartition("=")[0]: int(text.rpartition("=")[2]) for text in texts or ["1"]}
    except ValueError:
        raise InputError("Cannot read --plants. Write a whole number, or GROUP=NUMBER.") from None
    return counts[""] if list(counts) == [""] else counts


@command(app, reads_files=False)
def moments(
    set_: Set = None,
    sample: Sample = "full",
    plants: Annotated[
        int | None, typer.Option(metavar="N", help="Plants in a firm. [default: 1; 3 for large]")
    ] = None,
    firms: Annotated[int, typer.Option(help="How many firms to simulate.")] = 1_000_000,
    grid: Grid = None,
    types: Types = None,
    seed: Seed = 0,
    precision: Precision = 64,
) -> "Result":
    """The model's 19 moments, at the published parameters unless --set."""
    from infrajax import investment

    return investment.moments(
        parse_settings(set_),
        sample=sample,
        plants=plants,
        firms=firms,
        resolution=_resolution(grid, types),
        seed=seed,
        precision=precision,
    )


@command(app)
def describe(
    file: Annotated[Path, typer.Argument(help="A panel of firms.")],
    id: Id = None,
    year: Year = None,
    investment: Investment = None,
    capital: Capital = None,
    sales: Sales = None,
    profit: Profit = None,
    trim: Trim = None,
    no_trim: NoTrim = False,
    bootstrap: Bootstrap = None,
    cluster: Cluster = None,
    seed: Seed = 0,
    precision: Precision = 64,
) -> "Result":
    """A panel's moments and their covariance, and the rows that are left out."""
    from infrajax.investment import panel_moments

    columns = {"investment": investment, "capital": capital, "sales": sales, "profit": profit}
    options = _panel_options(
        trim, no_trim, id=id, year=year, bootstrap=bootstrap, cluster=cluster, **columns
    )
    return panel_moments(file, seed=seed, precision=precision, **options)


@command(app)
def fit(
    file: Annotated[
        Path | None, typer.Argument(help="A panel of firms, or a table of moment, value and se.")
    ] = None,
    published: Annotated[bool, typer.Option("--published", help="Fit Wu's moments.")] = False,
    id: Id = None,
    year: Year = None,
    investment: Investment = None,
    capital: Capital = None,
    sales: Sales = None,
    profit: Profit = None,
    by: Annotated[str | None, typer.Option(metavar="COLUMN", help="Fit each group apart.")] = None,
    trim: Trim = None,
    no_trim: NoTrim = False,
    bootstrap: Bootstrap = None,
    cluster: Cluster = None,
    covariance: Annotated[Path | None, typer.Option(help="Of a table's moments.")] = None,
    firms: Annotated[int | None, typer.Option(help="Behind a table's moments.")] = None,
    set_: Set = None,
    start: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="A starting value. Repeatable.")
    ] = None,
    bound: Annotated[
        list[str] | None, typer.Option(metavar="NAME=LOW:HIGH", help="Bounds. Repeatable.")
    ] = None,
    free: Annotated[
        str, typer.Option(metavar="NAMES", help="Also estimate persistence, say.")
    ] = "",
    shock: Annotated[
        str | None,
        typer.Option(metavar="estimated|tied", help="Tied by equation 20 only if --published."),
    ] = None,
    drop: Annotated[str, typer.Option(metavar="NAMES", help="Moments to leave out.")] = "",
    weighting: Annotated[
        str | None,
        typer.Option(metavar="NAME|FILE", help="optimal, diagonal, identity or a matrix."),
    ] = None,
    plants: Annotated[
        list[str] | None, typer.Option(metavar="[GROUP=]N", help="Plants in a firm. [default: 1]")
    ] = None,
    benchmark: Benchmark = "us",
    starts: Annotated[int, typer.Option(help="How many searches.")] = 4,
    simulation_ratio: Annotated[
        float | None, typer.Option(help="Simulated firms for each real one. [default: 20]")
    ] = None,
    grid: Grid = None,
    types: Types = None,
    max_steps: Annotated[int, typer.Option(help="Of each search.")] = 80,
    seed: Seed = 0,
    precision: Precision = 64,
) -> "Result":
    """Estimate the adjustment costs, and the output that they cost. --set imposes a value."""
    from infrajax.investment import fit

    columns = {"investment": investment, "capital": capital, "sales": sales, "profit": profit}
    sampling = {
        "bootstrap": bootstrap,
        "cluster": cluster,
        "covariance": covariance,
        "firms": firms,
    }
    is_matrix = weighting is not None and bool(Path(weighting).suffix)
    return fit(
        file,
        published=published,
        by=by,
        parameters=parse_settings(set_),
        start=parse_settings(start),
        bounds=_pairs("--bound", bound),
        free=split_names(free),
        shock=shock,
        drop=split_names(drop),
        weighting=Path(str(weighting)) if is_matrix else weighting,
        plants=_plants(plants),
        benchmark=_named_or_saved(benchmark),
        starts=starts,
        simulation_ratio=simulation_ratio,
        resolution=_resolution(grid, types),
        max_steps=max_steps,
        seed=seed,
        precision=precision,
        **_panel_options(trim, no_trim, id=id, year=year, **columns, **sampling),
    )


@command(app, reads_files=False)
def losses(
    fit: Annotated[
        Path | None, typer.Argument(help="A saved fit, or its folder. [default: the published]")
    ] = None,
    sample: Sample = "full",
    benchmark: Benchmark = "us",
    set_: Set = None,
    grid: Grid = None,
    types: Types = None,
    precision: Precision = 64,
) -> "Result":
    """The output loss by type and by kind of cost, and the gain from other costs."""
    import infrajax

    if fit is not None and sample != "full":
        raise InputError("Give either a saved fit or a published --sample.")
    return infrajax.investment.losses(
        sample if fit is None else infrajax.load(fit),
        benchmark=_named_or_saved(benchmark),
        parameters=parse_settings(set_),
        resolution=_resolution(grid, types),
        precision=precision,
    )
