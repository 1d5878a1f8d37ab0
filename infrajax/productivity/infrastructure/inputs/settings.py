"""The options of `returns` checked, each industry's estimator, and the variants of Table A5."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from infrajax.errors import InputError, check_name, listing
from infrajax.options.productivity import MODELS, ReturnOptions, RobustnessOptions
from infrajax.productivity.inputs.settings import Specification, as_names, recorded

INFRASTRUCTURE = "infrastructure(t-1)"
SHOCK = "regional shock"
TREND = "trend of infrastructure"
COMMON = "year effects"
DEMAND = "demand effect"
INPUTS = ("labour", "capital", "materials")
_CHOICES = {
    "method": ("acf", "share"),
    "model": ("revenue", "quantity"),
    "spillovers": ("none", "distance", "travel-cost", "neighbours"),
    "shock": ("trend", "none", "solow"),
    "fixed_effects": ("additive", "region-year"),
    "weights": ("current", "lagged", "by-region"),
    "cluster": ("region", "firm"),
}
_LEAVE_OUT = ("movers", "largest", "state-owned")
_PARAMETERS = {"markup": math.nan, "labour_share": math.nan, "depreciation": 0.1, "top_share": 0.01}
_SOURCES = ("firms", "regions", "coordinates", "distances", "travel_costs", "neighbours")
VARIANTS: dict[int, tuple[str, dict[str, Any]]] = {
    1: ("benchmark", {}),
    2: ("no regional shock", {"shock": "none"}),
    3: ("Solow residual as the shock", {"shock": "solow"}),
    4: ("no interaction", {"interaction": False}),
    5: ("cubic process", {"markov_degree": 3}),
    6: ("without firms that move", {"leave_out": ("movers",)}),
    7: ("without the largest firms", {"leave_out": ("largest",)}),
    8: ("without state-owned firms", {"leave_out": ("state-owned",)}),
    9: ("spillovers by travel cost", {"spillovers": "travel-cost"}),
    10: ("spillovers to neighbours only", {"spillovers": "neighbours"}),
    11: ("last year's weights", {"weights": "lagged"}),
    12: ("aggregated by region first", {"weights": "by-region"}),
}


@dataclass(frozen=True, kw_only=True)
class Settings(ReturnOptions):
    """The options of `returns`, checked. A column left as None is used if it has its usual name."""

    def __post_init__(self) -> None:
        for name in ("infrastructure", "leave_out"):
            object.__setattr__(self, name, as_names(getattr(self, name)))
        for name, choices in _CHOICES.items():
            check_name(f"choice of {name}", getattr(self, name), choices)
        for name in self.leave_out:
            check_name("kind of firm to leave out", name, _LEAVE_OUT)
        if not self.infrastructure:
            raise InputError("'infrastructure' names no column. Give one, or several to be summed.")
        if self.trend_years is not None and len(self.trend_years) != 2:
            raise InputError("Give 'trend_years' as the first and the last year.")
        object.__setattr__(self, "parameters", dict(self.parameters or {}))
        for name, value in (self.parameters or {}).items():
            if self.technology and name not in _PARAMETERS:
                continue
            check_name("parameter", name, _PARAMETERS)
            low, high = (1, math.inf) if name == "markup" else (0, 1)
            if not low < value < high:
                raise InputError(f"'{name}' is {value:g}. Give a number between {low} and {high}.")
        self.specification()

    def parameter(self, name: str) -> float:
        """The user's value or the default; NaN where there is neither."""
        return (self.parameters or {}).get(name, _PARAMETERS[name])

    def settings(self) -> dict[str, Any]:
        return recorded(self, *_SOURCES)

    def specification(self, columns: Iterable[str] = ()) -> Specification:
        """Each industry's estimator on these columns: equations 4 and 7, or 16 and 13."""
        # Regions' effects stand for input prices, whose lasting differences identify the moments.
        prices = ("region", "year") if self.fixed_effects == "additive" else ("region-year",)
        return Specification(
            None,
            output="output",
            free=("labour",),
            state=("capital",),
            proxy="materials",
            method=self.method,
            gross_output=True,
            dynamic_labour=self.dynamic_labour,
            first_stage_degree=self.first_stage_degree,
            markov_degree=self.markov_degree,
            fixed_effects=(COMMON,) if COMMON in columns else (),
            price_effects=prices if self.method == "acf" else (),
            shocks=(INFRASTRUCTURE, *(name for name in (SHOCK, TREND) if name in columns)),
            interact=(INFRASTRUCTURE,) if self.interaction else (),
            share="materials_share" if "materials_share" in columns else None,
            by="industry",
            demand=(DEMAND,) if self.model == "quantity" else (),
            starts=self.starts,
            root=self.root,
            jackknife=self.cluster == "region",
            bootstrap=self.bootstrap,
            seed=self.seed,
            technology=self.technology,
            parameters={x: y for x, y in (self.parameters or {}).items() if x not in _PARAMETERS},
        )


def plan_variants(options: RobustnessOptions) -> tuple[Settings, dict[tuple[int, str], Settings]]:
    """The benchmark, and the settings of each variant and model. A model's benchmark is first."""
    numbers, models = {1, *options.variants}, dict.fromkeys(as_names(options.models) or MODELS)
    for number in numbers:
        check_name("variant", number, VARIANTS)
    for model in models:
        check_name("model", model, MODELS)
    if options.spillovers == "none":
        raise InputError(f"Choose what to compare with 'models', among {listing(MODELS)}.")
    base = Settings(**{x: y for x, y in vars(options).items() if x not in ("models", "variants")})
    return base, {(n, model): _variant(base, model, n) for model in models for n in sorted(numbers)}


def _variant(base: Settings, model: str, number: int) -> Settings:
    changes: dict[str, Any] = VARIANTS[number][1] | {"model": model.split()[0]}
    changes["leave_out"] = (*base.leave_out, *changes.get("leave_out", ()))
    if not model.endswith("spillovers"):
        changes["spillovers"] = "none"
    return replace(base, **changes)
