"""The options of `infrajax.investment`."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import KW_ONLY, dataclass
from functools import partial
from pathlib import Path
from typing import Any

import infrajax
from infrajax import options
from infrajax.errors import InputError, listing
from infrajax.options import Source, argument, column, file, names, option, parse_settings

AdjustmentCost = Callable[[Mapping[str, Any], Any], Any]  # of the parameters and I/K
SAMPLES = (
    "full",
    "manufacturing",
    "services",
    "large",
    "small",
    "beijing-shanghai",
    "guiyang-lanzhou",
)
FOR_TABLES = ["covariance", "firms"]
FOR_PANELS = ["id", "year", "investment", "capital", "sales", "profit", "trim", "bootstrap"]
FOR_PANELS += ["cluster", "persistence", "mean_curvature"]


def _pairs(flag: str, texts: list[str]) -> dict[str, tuple[float | None, float | None]]:
    pairs = {}
    for text in texts:
        name, _, limits = text.partition("=")
        try:
            low, high = (float(side) if side.strip() else None for side in limits.split(":"))
        except ValueError:
            raise InputError(
                f"Cannot read '{flag} {text}'. Write NAME=LOW:HIGH; a side may be empty."
            ) from None
        pairs[name.strip()] = low, high
    return pairs


def _plants(texts: list[str]) -> int | dict[str, int]:
    try:
        counts = {text.rpartition("=")[0]: int(text.rpartition("=")[2]) for text in texts}
    except ValueError:
        raise InputError("Cannot read --plants. Write a whole number, or GROUP=NUMBER.") from None
    return counts[""] if list(counts) == [""] else counts


def _named_or_saved(text: str) -> Any:
    is_saved = text not in ("us", *SAMPLES) and Path(text).exists()
    return infrajax.load(text) if is_saved else text


def _column(help: str, default: str) -> Any:
    return column(f"{help}. [default: {default}]", default, absent=None)


def _repeated(help: str, default: Any, metavar: str, parse: Any, **typed: Any) -> Any:
    return option(
        help, default, metavar=metavar, kind=list[str] | None, absent=None, parse=parse, **typed
    )


def _benchmark() -> Any:
    help = "Costs to compare with: us, a published sample, or a saved fit."
    return option(help, "us", metavar="NAME", kind=str, parse=_named_or_saved)


def published_sample() -> Any:
    return option(f"Published estimates, one of {listing(SAMPLES)}.", "full", metavar="NAME")


@dataclass(frozen=True, kw_only=True)
class _Simulation:
    sample: str = published_sample()
    plants: int | None = option("Plants in a firm. [default: 1; 3 for large]", None, metavar="N")
    resolution: Any = None
    seed: int = options.seed()
    precision: int = options.precision()
    adjustment_cost: AdjustmentCost | None = None


@dataclass(frozen=True)
class MomentOptions(_Simulation):
    parameters: Mapping[str, float] | None = options.settings()
    _: KW_ONLY
    firms: int = option("How many firms to simulate.", 1_000_000)
    extra: Mapping[str, Any] | None = None


@dataclass(frozen=True)
class SimulateOptions(_Simulation):
    firms: int = 2000
    years: int = 3
    _: KW_ONLY
    parameters: Mapping[str, float] | None = None


@dataclass(frozen=True)
class LossOptions:
    estimates: Any = argument(
        "A saved fit, or its folder. [default: the published]",
        "full",
        name="fit",
        absent=None,
        parse=infrajax.load,
    )
    _: KW_ONLY
    benchmark: Any = _benchmark()
    parameters: Mapping[str, float] | None = options.settings()
    resolution: Any = None
    precision: int = options.precision()
    adjustment_cost: AdjustmentCost | None = None


@dataclass(frozen=True, kw_only=True)
class Reading:
    """How a panel becomes moments."""

    id: str = _column("The firm", "id")
    year: str = _column("The year", "year")
    investment: str = _column("Investment net of sales of capital", "investment")
    capital: str = _column("Capital at the start of the year", "capital")
    sales: str = _column("Sales", "sales")
    profit: str = _column("Operating profit", "profit")
    trim: Mapping[str, Any] | bool = _repeated(
        "Limits on investment_rate, sales_growth, log_sales_to_capital or profit_share.",
        True,
        "NAME=LOW:HIGH",
        partial(_pairs, "--trim"),
    )
    extra: Mapping[str, Any] | None = None
    mean_curvature: float = 0.408
    bootstrap: int = option("Draws for the moments' covariance. [default: 1000]", 1000, absent=None)
    cluster: str | None = column("Clusters for the bootstrap. [default: the firm]", None)
    seed: int = options.seed()
    precision: int = options.precision()


# A command lists its fields from the last base on, so each file has a base of its own.
@dataclass(frozen=True)
class _Firms:
    firms: Source = argument("A panel of firms.", name="file")


@dataclass(frozen=True)
class _Data:
    data: Source = argument(
        "A panel of firms, or a table of moment, value and se.", None, name="file", absent=None
    )


@dataclass(frozen=True, kw_only=True)
class PanelOptions(Reading, _Firms):
    persistence: float = 0.885


@dataclass(frozen=True, kw_only=True)
class Matching(Reading, _Data):
    """What is matched, and by which parameters."""

    published: bool = option("Fit Wu's moments.", False)
    persistence: float | None = None  # of equation 19; by default, the model's
    covariance: Source = file("The covariance of a table's moments.")
    firms: int | None = option("The size of the sample behind a table's moments.", None)
    parameters: Mapping[str, float] | None = options.settings(
        "Impose a value; with --by, NAME[GROUP]=VALUE is for one group."
    )
    start: Mapping[str, float] | None = _repeated(
        "A starting value.", None, "NAME=VALUE", parse_settings
    )
    bounds: Mapping[str, Any] | None = _repeated(
        "Bounds of the search.", None, "NAME=LOW:HIGH", partial(_pairs, "--bound"), name="bound"
    )
    free: Collection[str] = names(
        "Also estimate persistence, discount_rate or depreciation.", metavar="NAMES"
    )
    shock: str | None = option(
        "By default, tied by equation 20 only for Wu's moments.", None, metavar="estimated|tied"
    )
    drop: Collection[str] = names("Moments to leave out.", metavar="NAMES")
    weighting: Any = option(
        "optimal, diagonal, identity or a matrix.",
        None,
        metavar="NAME|FILE",
        kind=str,
        parse=lambda text: Path(text) if Path(text).suffix else text,
    )
    plants: Any = _repeated("Plants in a firm, 1 by default.", 1, "[GROUP=]N", _plants)
    simulation_ratio: float | None = option(
        "Simulated firms for each real one. [default: 20]", None
    )
    resolution: Any = None
    adjustment_cost: AdjustmentCost | None = None


@dataclass(frozen=True, kw_only=True)
class ProblemOptions(Matching):
    benchmark: Any = None


@dataclass(frozen=True, kw_only=True)
class FitOptions(Matching):
    by: str | None = column("Fit each group separately.", None)
    benchmark: Any = _benchmark()
    starts: int = option("How many searches.", 4)
    max_steps: int = option("Maximum number of steps of each search.", 80)
