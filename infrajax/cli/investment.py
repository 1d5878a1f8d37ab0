"""`infrajax investment`. Here two flags make one argument: `resolution`, `trim` or `estimates`."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import infrajax
from infrajax.cli.common import new_app, result_command
from infrajax.errors import InputError
from infrajax.options import investment as options
from infrajax.options import option

app = new_app("How much output do investment frictions cost?")


@dataclass(frozen=True, kw_only=True)
class _Grids:
    grid: str | None = option(
        "Points of capital and of productivity. [default: 56,27]", None, metavar="K,Z"
    )
    types: str | None = option(
        "How many capital shares and growth rates. [default: 3,3]", None, metavar="N,N"
    )


@dataclass(frozen=True, kw_only=True)
class _NoTrim:
    no_trim: bool = option("Keep every usable firm.", False)


@dataclass(frozen=True)
class _Moments(_Grids, options.MomentOptions):
    """The model's 19 moments, at the published parameters unless --set."""


@dataclass(frozen=True)
class _Describe(_NoTrim, options.PanelOptions):
    """A panel's moments and their covariance, and the rows that are left out."""


@dataclass(frozen=True)
class _Fit(_Grids, _NoTrim, options.FitOptions):
    """Estimate the adjustment costs, and the output that they cost. --set imposes a value."""


@dataclass(frozen=True, kw_only=True)
class _Losses(_Grids, options.LossOptions):
    """The output loss by type and by kind of cost, and the gain from other costs."""

    sample: str = options.published_sample()


def _counts(flag: str, text: str) -> tuple[int, int]:
    try:
        first, second = map(int, text.split(","))
    except ValueError:
        raise InputError(f"Cannot read '{flag} {text}'. Write two whole numbers, as 5,3.") from None
    return first, second


def _call(door: str, grid: str = "", types: str = "", no_trim: bool = False, **given: Any) -> Any:
    if grid or types:
        usual = infrajax.investment.Resolution()
        points = _counts("--grid", grid) if grid else (usual.capital, usual.productivity)
        counts = _counts("--types", types) if types else usual.types
        given["resolution"] = infrajax.investment.Resolution(*points, counts)
    if no_trim and given.setdefault("trim", False):
        raise InputError("--trim and --no-trim contradict each other. Give one.")
    return getattr(infrajax.investment, door)(**given)


def losses(sample: str, **given: Any) -> Any:
    if "estimates" in given and sample != "full":
        raise InputError("Give either a saved fit or a published --sample.")
    given.setdefault("estimates", sample)
    return _call("losses", **given)


moments, describe, fit = (partial(_call, door) for door in ("moments", "panel_moments", "fit"))

result_command(app, "cli.investment.moments", _Moments, reads_files=False)
result_command(app, "cli.investment.describe", _Describe)
result_command(app, "cli.investment.fit", _Fit)
result_command(app, "cli.investment.losses", _Losses, reads_files=False)
