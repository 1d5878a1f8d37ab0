"""What to estimate: the options checked, and the role that each column takes from them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

from infrajax.errors import InputError, check_name, listing
from infrajax.estimation.multistart import check_count
from infrajax.estimation.primitives import describe
from infrajax.estimation.resampling import check_draws
from infrajax.options.productivity import FitOptions

DYNAMIC = "blundell-bond"
METHODS = {
    "acf": "Ackerberg-Caves-Frazer",
    "op": "Olley-Pakes",
    "lp": "Levinsohn-Petrin",
    "wooldridge": "Wooldridge",
    "gnr": "Gandhi-Navarro-Rivers",
    "share": "revenue shares",
    DYNAMIC: "Blundell-Bond",
    "ols": "least squares",
}
_LISTS = ("free", "state", "controls", "process", "shocks", "interact", "demand")
_WITH_PROCESS = tuple(name for name in METHODS if name not in ("ols", DYNAMIC))
_APPLIES_TO = {
    "translog": ("acf", "ols"),
    "exit_correction": ("acf", "op", "lp"),
    "controls": ("acf", "op", "lp", "wooldridge", "ols"),
    "price_effects": ("acf", "op", "lp", "wooldridge"),
    "process": _WITH_PROCESS,
    "shocks": _WITH_PROCESS,
    "jackknife": ("acf", "gnr", "share"),
    **dict.fromkeys(
        ("bootstrap", "fixed_effects", "demand", "parameters"), (*_WITH_PROCESS, "ols")
    ),
    "root": ("acf", "op", "lp", "gnr", "share"),
    "technology": ("acf",),
    **dict.fromkeys(("one_step", "difference", "collapse"), (DYNAMIC,)),
}


def as_names(names: Sequence[str] | None) -> tuple[str, ...]:
    """One name, several or none, as a tuple."""
    return (names,) if isinstance(names, str) else tuple(() if names is None else names)


@dataclass(frozen=True, kw_only=True)
class Specification(FitOptions):
    """The options of `fit`, checked and completed when made."""

    def __post_init__(self) -> None:
        check_name("method", self.method, METHODS)
        for name in (*_LISTS, "fixed_effects", "price_effects"):
            self._set(name, as_names(getattr(self, name)))
        self._set("parameters", dict(self.parameters or {}))
        self._set("cluster", self.cluster or self.id)
        self._set("gross_output", self.gross_output or self.uses_shares)
        if self.starts is None:
            self._set(
                "starts", 8 if self.method == "wooldridge" else 24 if self.technology else 128
            )
        self._place_proxy()
        self._check_options()
        self._check_roles()
        self._check_fixed()

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    def _place_proxy(self) -> None:
        if self.proxy is None and self.method in _WITH_PROCESS:
            usual = "investment" if self.method == "op" else "materials"
            raise InputError(
                f"The method '{self.method}' needs a proxy. Name the column of {usual}."
            )
        listed = self.proxy in self.free
        if self.proxy_is_input is False and (listed or self.uses_shares):
            raise InputError(
                f"The proxy '{self.proxy}' is an input here, as a free input or as the input whose "
                "share is used. Leave 'proxy_is_input' unset, or choose another proxy."
            )
        if self.proxy_is_input is None:
            self._set("proxy_is_input", listed or (self.gross_output and self.method != "op"))
        self._set("proxy_is_input", bool(self.proxy_is_input and self.proxy))
        self._set("free", tuple(name for name in self.free if name != self.proxy))

    def _check_options(self) -> None:
        for name in ("first_stage_degree", "markov_degree", "starts"):
            check_count(name, getattr(self, name), 1)
        for name in ("first_stage_degree", "markov_degree"):
            if getattr(self, name) > 6:
                raise InputError(f"'{name}' is {getattr(self, name)}. Give at most 6; 3 is usual.")
        check_count("seed", self.seed, 0)
        check_count("root", 1 if self.root is None else self.root, 1)
        check_draws(self.bootstrap)
        check_count("the first of instrument_lags", self.instrument_lags[0], 2)
        check_count("the last of instrument_lags", self.instrument_lags[1], self.instrument_lags[0])
        for name, methods in _APPLIES_TO.items():
            if getattr(self, name) and self.method not in methods:
                raise InputError(
                    f"'{name}' does not apply to the method '{self.method}'. Leave it out, or "
                    f"choose among {listing(methods)}."
                )
        check_name("first_weight", self.first_weight, (3, 2, 1))
        if self.first_weight != 3 and self.method != DYNAMIC:
            raise InputError(f"'first_weight' applies only to '{DYNAMIC}'. Leave it out.")
        if self.technology and self.translog:
            raise InputError("Give either 'technology' or 'translog'.")
        if self.demand and (self.translog or self.method == "gnr"):
            raise InputError("'demand' applies only to Cobb-Douglas. Leave it out.")
        if self.translog and self.method == "acf" and self.first_stage_degree < 2:
            raise InputError("A translog needs a 'first_stage_degree' of at least 2.")
        if self.share and not (self.proxy_is_input or self.free or self.markup_input):
            raise InputError(
                "'share' needs the input that it is the share of: name 'markup_input'."
            )
        for name in self.interact:
            check_name("variable of the process", name, (*self.process, *self.shocks))
        if self.markup_input is not None:
            check_name("input for markups", self.markup_input, self.inputs)
            if self.uses_shares and self.markup_input != self.proxy:
                raise InputError(
                    f"With '{self.method}', 'share' is the share of the proxy. Leave out "
                    "'markup_input', and divide that input's elasticities by its own share."
                )

    def _check_roles(self) -> None:
        named = [
            self.output,
            *self.free,
            *self.state,
            *as_names(self.proxy),
            *self.controls,
            *self.demand,
        ]
        for names in (named, self.process, self.shocks, self.effects):
            if twice := sorted({name for name in names if names.count(name) > 1}):
                raise InputError(
                    f"{listing(map(repr, twice))} named twice. Give a column one role."
                )
        if not self.inputs:
            raise InputError("No input is named. Give 'free' inputs, 'state' inputs, or both.")
        if self.method in ("op", "lp", "wooldridge") and not self.state:
            raise InputError(f"The method '{self.method}' needs a state input, such as capital.")

    def _check_fixed(self) -> None:
        if self.parameters and (self.translog or self.method == "gnr"):
            raise InputError(
                "Only a Cobb-Douglas coefficient can be fixed. Leave 'parameters' out."
            )
        for name, value in self.fixed.items():
            check_name("input", name, self.inputs)
            if not math.isfinite(value):
                raise InputError(f"The coefficient of '{name}' is fixed at {value}. Give a number.")
        if self.uses_shares and self.proxy in self.fixed:
            raise InputError(f"The share sets the coefficient of '{self.proxy}'. Do not fix it.")
        if not (self.estimated if self.method == "ols" else self.second_stage_inputs):
            raise InputError(
                "No coefficient is left for the last stage to estimate. Name another input, such "
                "as capital, or fix fewer."
            )

    @property
    def fixed(self) -> dict[str, float]:
        """The Cobb-Douglas coefficients that are given. A technology's parameters are starts."""
        return {} if self.technology else dict(self.parameters or {})

    @property
    def effects(self) -> tuple[str, ...]:
        """The fixed effects of the first stage."""
        return (*self.fixed_effects, *self.price_effects)

    @property
    def uses_shares(self) -> bool:
        return self.method in ("gnr", "share")

    @property
    def inputs(self) -> tuple[str, ...]:
        return (*self.free, *self.state, *as_names(self.proxy if self.proxy_is_input else None))

    @property
    def arguments(self) -> tuple[str, ...]:
        """All that has a coefficient: the inputs, and the shifters of demand."""
        return (*self.inputs, *self.demand)

    @property
    def estimated(self) -> tuple[str, ...]:
        """The arguments whose coefficients are not fixed."""
        return tuple(name for name in self.arguments if name not in self.fixed)

    @property
    def predetermined(self) -> tuple[str, ...]:
        """The inputs chosen before this year's innovation, which are their own instruments."""
        return (*(self.free if self.dynamic_labour else ()), *self.state, *self.demand)

    @property
    def first_stage_inputs(self) -> tuple[str, ...]:
        """The inputs whose coefficients the first stage identifies."""
        if self.uses_shares:
            return as_names(self.proxy)
        if self.method in ("op", "lp", "wooldridge") and not self.dynamic_labour:
            return tuple(name for name in self.free if name in self.estimated)
        return self.estimated if self.method == "ols" else ()

    @property
    def second_stage_inputs(self) -> tuple[str, ...]:
        return tuple(name for name in self.estimated if name not in self.first_stage_inputs)

    @property
    def proxy_arguments(self) -> tuple[str, ...]:
        """The variables of the first stage's polynomial."""
        if self.method == "ols":
            return ()
        others = (
            (*self.free, *self.state, *self.demand) if self.method == "acf" else self.predetermined
        )
        return (*others, *as_names(self.proxy))

    @property
    def logged(self) -> tuple[str, ...]:
        """The columns that are in logs, or in levels with `levels`."""
        proxy = self.proxy if self.method in _WITH_PROCESS else None
        names = (self.output, *self.inputs, *as_names(proxy), *as_names(self.share))
        return tuple(dict.fromkeys(names))

    @property
    def shifters(self) -> tuple[str, ...]:
        """The variables of the process, dated as they enter it."""
        return (*(f"{name}(t-1)" for name in self.process), *self.shocks)

    @property
    def powers(self) -> tuple[int, ...]:
        """The degree in last year's ω: alone, times each shifter, times each power of survival."""
        degree = self.markov_degree
        interacted = (int(name in self.interact) for name in (*self.process, *self.shocks))
        return (degree, *interacted, *reversed(range(degree * self.exit_correction)))

    @property
    def process_names(self) -> list[str]:
        def raised(name: str, power: int) -> str:
            return (name + f"^{power}" * (power > 1)) * (power > 0)

        survival = (raised("survival", n + 1) for n in range(self.markov_degree))
        return [
            "*".join(filter(None, (factor, raised("productivity(t-1)", power)))) or "constant"
            for factor, highest in zip(("", *self.shifters, *survival), self.powers, strict=False)
            for power in range(highest + 1)
            if self.method != "ols"
        ]


def recorded(options: Any, *tables: str) -> dict[str, Any]:
    """The settings that a result keeps. Tables enter its hash instead."""
    kept = {name: value for name, value in vars(options).items() if name not in tables}
    return kept | {"technology": options.technology and describe(options.technology)}


def overridden(defaults: Mapping[str, float], given: Mapping[str, float] | None) -> SimpleNamespace:
    """A simulator's parameters by attribute, checked against the ranges that their names imply."""
    values = dict(defaults)
    for name, value in (given or {}).items():
        check_name("parameter", name, defaults)
        is_fraction = name.endswith(("persistence", "_rate", "_lead"))
        if not math.isfinite(value) or (is_fraction and not 0 <= value < 1):
            wanted = "at least 0 and below 1" if is_fraction else "that is finite"
            raise InputError(f"'{name}' is {value}. Give a number {wanted}.")
        if name.endswith("_sd") and value < 0:
            raise InputError(f"'{name}' is {value}. A standard deviation cannot be negative.")
        values[name] = float(value)
    if not (values["labour"] > 0 <= values["materials"] < 1 - values["labour"]):
        raise InputError("'labour' must be positive, and with 'materials' sum to less than 1.")
    return SimpleNamespace(**values)
