"""The options of `returns`: the names of columns, the model, and its variants."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from infrajax.errors import InputError, check_name
from infrajax.productivity.specification import Specification, as_names

INFRASTRUCTURE = "infrastructure(t-1)"
SHOCK = "regional shock"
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
_SOURCES = ("coordinates", "distances", "travel_costs", "neighbours")


@dataclass(frozen=True, kw_only=True)
class ReturnOptions:
    """`returns` describes each. A column left as None is used if the table has its usual name."""

    id: str = "id"
    year: str = "year"
    region: str = "region"
    industry: str | None = None
    output: str = "output"
    capital: str = "capital"
    labour: str = "labour"
    materials: str = "materials"
    materials_share: str | None = None
    value_added: str | None = None
    markup: str | None = None
    state_owned: str | None = None
    levels: bool = False

    infrastructure: tuple[str, ...] = ("infrastructure",)
    gdp: str = "gdp"
    employment: str = "employment"
    infrastructure_deflator: str | None = None
    gdp_deflator: str | None = None
    regional_capital: str | None = None
    infrastructure_stock: str | None = None
    labour_share: str | None = None

    method: str = "acf"
    model: str = "revenue"
    spillovers: str = "none"
    coordinates: Any = None
    distances: Any = None
    travel_costs: Any = None
    neighbours: Any = None
    shock: str = "trend"
    trend_years: tuple[int, int] | None = None
    fixed_effects: str = "additive"
    first_stage_degree: int = 3
    markov_degree: int = 4
    interaction: bool = True
    dynamic_labour: bool = False
    leave_out: tuple[str, ...] = ()
    weights: str = "current"
    parameters: Mapping[str, float] = field(default_factory=dict)

    cluster: str = "region"
    bootstrap: int = 0
    starts: int | None = None
    root: int | None = None
    seed: int = 0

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
        for name, value in self.parameters.items():
            check_name("parameter", name, _PARAMETERS)
            low, high = (1, math.inf) if name == "markup" else (0, 1)
            if not low < value < high:
                raise InputError(f"'{name}' is {value:g}. Give a number between {low} and {high}.")
        self.specification()

    def parameter(self, name: str) -> float:
        """The user's value or the default; NaN where there is neither."""
        return self.parameters.get(name, _PARAMETERS[name])

    def settings(self) -> dict[str, Any]:
        """What a result records. Tables enter its hash instead."""
        return {f.name: getattr(self, f.name) for f in fields(self) if f.name not in _SOURCES}

    def specification(self) -> Specification:
        """Each industry's estimator: equations 4 and 7, or 16 and 13."""
        effects = ("region", "year") if self.fixed_effects == "additive" else ("region-year",)
        return Specification(
            output="output",
            free=("labour",),
            state=("capital",),
            proxy="materials",
            method=self.method,
            gross_output=True,
            dynamic_labour=self.dynamic_labour,
            first_stage_degree=self.first_stage_degree,
            markov_degree=self.markov_degree,
            fixed_effects=effects if self.method == "acf" else (),
            shocks=(INFRASTRUCTURE,) if self.shock == "none" else (INFRASTRUCTURE, SHOCK),
            interact=(INFRASTRUCTURE,) if self.interaction else (),
            share="materials_share",
            demand=(DEMAND,) if self.model == "quantity" else (),
            starts=self.starts,
            root=self.root,
            jackknife=self.cluster == "region",
            bootstrap=self.bootstrap,
            seed=self.seed,
        )
