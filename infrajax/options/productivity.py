"""The options of `productivity`'s public functions."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from infrajax import options
from infrajax.options import Source, argument, column, file, names, option, split_names

MODELS = ("revenue", "quantity", "revenue with spillovers", "quantity with spillovers")
Technology = Callable[[Mapping[str, Any], Mapping[str, Any]], Any]  # of parameters and log inputs
_VARIANTS = tuple(range(1, 13))


@dataclass(frozen=True, kw_only=True)
class _Estimation:
    id: str = column("Identifies the firm.", "id")
    year: str = column("Calendar year.", "year")
    levels: bool = option("The firms' columns are levels: take their logs.", False)
    first_stage_degree: int = option("Degree of the first stage's polynomial.", 3)
    dynamic_labour: bool = option("Labour, and any free input, was chosen a year ahead.", False)
    starts: int | None = option("Number of starting values for the root search. [128]", None)
    root: int | None = option("Report this root of the list. [1]", None)
    bootstrap: int = option("Bootstrap draws; 0 for analytic standard errors.", 0)
    parameters: Mapping[str, float] | None = options.settings()
    seed: int = options.seed()
    precision: int = options.precision()
    technology: Technology | None = None


@dataclass(frozen=True)
class _Production:
    data: Source = argument("One row for each firm and year, in logs.", name="file")
    _: KW_ONLY
    output: str = column("Value added, or with --gross-output revenue.")
    free: Sequence[str] = names("Inputs that react to this year's productivity.")
    state: Sequence[str] = names("Inputs chosen a year ahead, such as capital.")
    proxy: str | None = column("Reveals productivity: materials, or investment for op.", None)
    method: str = option("acf, op, lp, wooldridge, gnr, share, blundell-bond or ols.", "acf")


@dataclass(frozen=True, kw_only=True)
class FitOptions(_Estimation, _Production):
    """Estimate a production function and each firm's productivity.

    --set COLUMN=VALUE fixes a Cobb-Douglas coefficient.
    """

    gross_output: bool = option("Output includes materials.", False)
    proxy_is_input: bool | None = option(
        "Give the proxy a coefficient. [for gross output, unless op]",
        None,
        spelling="--proxy-is-input/--proxy-is-not-input",
    )
    translog: bool = option("Add squares and products of inputs.", False)
    markov_degree: int = option("Degree in last year's productivity.", 3)
    controls: Sequence[str] = names("Shift output linearly, in both stages.")
    fixed_effects: Sequence[str] = names("Shift output, in both stages; a^b crosses two.")
    price_effects: Sequence[str] = names("Fixed effects that shift only the demand for the proxy.")
    process: Sequence[str] = names("Shift productivity with last year's value.")
    shocks: Sequence[str] = names("Shift productivity with this year's value.")
    interact: Sequence[str] = names("Shifters that also multiply lagged productivity.")
    demand: Sequence[str] = names("Demand shifters: they enter revenue but are not inputs.")
    exit_correction: bool = option("Add the probability of survival to the process.", False)
    share: str | None = column("Log share of revenue spent on a flexible input.", None)
    markup_input: str | None = column(
        "The input of that share. [the proxy if it is an input, or the first free one]", None
    )
    drop_nonpositive: bool = option("With --levels, drop rows with non-positive values.", False)
    by: str | None = column("Estimate each group, such as industry, separately.", None)
    cluster: str | None = column("Cluster standard errors by this. [the firm]", None)
    jackknife: bool = option("Jackknife (CV3) standard errors, for a few large clusters.", False)
    instrument_lags: tuple[int, int] = option(
        "Lags of the inputs used as instruments, for blundell-bond.", (2, 4), metavar="FIRST LAST"
    )
    noisy_output: bool = option("For blundell-bond, take output's lags a year older.", True)
    first_weight: int = option("For blundell-bond, xtabond2's h: 3, 2 or 1.", 3, metavar="H")
    one_step: bool = option("For blundell-bond, stop after the first step.", False)
    difference: bool = option("For blundell-bond, use only the differenced equations.", False)
    collapse: bool = option("For blundell-bond, one instrument a lag, for all years.", False)


@dataclass(frozen=True)
class _Tables:
    firms: Source = argument("One row for each firm and year, in logs.")
    regions: Source = argument("One row for each region and year, in levels.")
    _: KW_ONLY
    method: str = option("acf, the paper's moments, or share.", "acf")


@dataclass(frozen=True, kw_only=True)
class _Infrastructure(_Estimation, _Tables):
    region: str = column("The region, in both tables.", "region")
    industry: str | None = column("Estimate each separately. [industry, if any]", None)
    output: str = column("Log real revenue.", "output")
    capital: str = column("Log capital.", "capital")
    labour: str = column("Log labour.", "labour")
    materials: str = column("Log materials.", "materials")
    materials_share: str | None = column("Log share of revenue. [if any]", None)
    value_added: str | None = column("Log value added, for weights. [if any]", None)
    markup: str | None = column("Sales over total cost. [if any]", None)
    state_owned: str | None = column("1 for state-owned firms. [if any]", None)

    infrastructure: Sequence[str] = names(
        "Yearly regional spending; summed.", ("infrastructure",), absent="infrastructure"
    )
    gdp: str = column("Regional GDP, in the same money.", "gdp")
    employment: str = column("Regional employment.", "employment")
    infrastructure_deflator: str | None = column("Divides the spending.", None)
    gdp_deflator: str | None = column("Divides GDP.", None)
    regional_capital: str | None = column("Private capital. [capital, if any]", None)
    infrastructure_stock: str | None = column("The regional stock. [if any]", None)
    labour_share: str | None = column("Labour's share of regional income. [if any]", None)

    spillovers: str = option("none, distance, travel-cost or neighbours.", "none", absent=None)
    coordinates: Source = file("Region, latitude and longitude.")
    distances: Source = file("Between regions: pairs or a matrix.")
    travel_costs: Source = file("Between regions: pairs or a matrix.")
    neighbours: Source = file("Pairs, a matrix or a GAL file.")
    shock: str = option("Regional shock: trend, none or solow.", "trend")
    trend_years: tuple[int, int] | None = option(
        "Years from which the shock is estimated. [all]", None, metavar="FIRST LAST"
    )
    fixed_effects: str = option("In acf's first stage: additive, or region-year.", "additive")
    year_effects: bool | None = option(
        "Give the productivity process an intercept for each year. [if the data call for it]",
        None,
        spelling="--year-effects/--no-year-effects",
    )
    within_trends: bool = option("Use only spending's departures from regions' trends.", False)
    markov_degree: int = option("Degree in last year's productivity.", 4)
    interaction: bool = option("Let the effect vary with last year's productivity.", True)
    leave_out: Sequence[str] = names("Any of movers,largest,state-owned.", metavar="KIND,...")
    weights: str = option("current, lagged or by-region.", "current")
    cluster: str = option("Cluster standard errors by region, or firm.", "region")


@dataclass(frozen=True, kw_only=True)
class ReturnOptions(_Infrastructure):
    """Estimate the rate of return to infrastructure, year by year.

    --set takes markup, labour_share, depreciation and top_share.
    """

    model: str = option("revenue or quantity productivity.", "revenue")


def _numbers(text: str) -> Sequence[Any]:
    return [int(word) if word.isdecimal() else word for word in split_names(text)] or _VARIANTS


@dataclass(frozen=True, kw_only=True)
class RobustnessOptions(_Infrastructure):
    """Compare the four models' average returns under twelve variants."""

    spillovers: str = option("distance, travel-cost or neighbours.", "distance", absent=None)
    models: Sequence[str] = names(
        "Such as 'revenue,revenue with spillovers'. [all four]", MODELS, metavar="MODEL,..."
    )
    variants: Iterable[int] = names(
        "Numbers from 1 to 12, as 1,2,3. [all]", _VARIANTS, metavar="N,...", parse=_numbers
    )


def _saved(path: Any) -> Any:
    import infrajax

    return infrajax.load(path)


@dataclass(frozen=True)
class MechanismOptions:
    """Relate elasticities to firms' traits, and infrastructure to exit and market shares."""

    result: Any = argument("The result of `returns`, or its --out folder.", parse=_saved)
    firms: Source = file("The firms' table, for the traits.")
    traits: Sequence[str] = names("Traits to regress the elasticities on.")


@dataclass(frozen=True)
class DecomposeOptions:
    """Split aggregate productivity, and its growth with entry and exit."""

    data: Any = argument("A row for each firm and year, or a saved fit or its folder.", name="file")
    _: KW_ONLY
    id: str = column("Identifies the firm.", "id")
    year: str = column("Calendar year.", "year")
    productivity: str = column("Log productivity.", "productivity")
    weight: str = column("Output or employment, in levels. [for a fit, its output]", "weight")
    firms: Source = file("With a saved fit, the table that has the weights.")
    industry: str | None = column("Decompose within each. [a fit's groups]", None)


@dataclass(frozen=True)
class MisallocationOptions:
    """Measure the dispersion of revenue productivity, and the gain from removing it.

    --set takes substitution, capital_share and trim.
    """

    data: Source = argument("One row for each firm and year, in logs.", name="file")
    _: KW_ONLY
    id: str = column("Identifies the firm.", "id")
    year: str = column("Calendar year.", "year")
    output: str = column("Value added.", "output")
    capital: str = column("Capital.", "capital")
    labour: str = column("The wage bill, or else workers.", "labour")
    industry: str | None = column("Compare firms within industries. [one industry]", None)
    capital_share: str | None = column("The industry's elasticity of capital. [1/3]", None)
    levels: bool = option("The columns are levels: take their logs.", False)
    parameters: Mapping[str, float] | None = options.settings()
    bootstrap: int = option("Bootstrap draws; 0 for no intervals.", 200)
    seed: int = options.seed()
    precision: int = options.precision()
