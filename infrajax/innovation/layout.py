"""An industry's parameters as a named vector."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from infrajax.errors import InputError, check_name, listing
from infrajax.innovation.industry import Firms, Industry
from infrajax.innovation.process import Process, outcome_states

_COMMON = ("cost_function", "polynomial", "effects", "shock_sd", "materials_years")
_COSTS = ("start_up_cost", "maintenance_cost")
_POSITIVE = (*_COSTS, "shock_sd", "cost_shape", "mean_profit", "log_capital")
Sizes = tuple[tuple[str, int], ...]


def labelled(name: str, industry: object, industries: Sequence[object]) -> str:
    """'start_up_cost[electronics]', or the bare name where there is one industry."""
    return f"{name}[{industry}]" if len(industries) > 1 else name


def within(industry: str, industries: Sequence[str]) -> str:
    """' in industry X' for a message, or nothing where there is only one."""
    return f" in industry {industry}" if len(industries) > 1 else ""


@dataclass(frozen=True)
class Layout:
    """The terms of a model. `ages` and `years` start with the base, whose coefficient is zero."""

    degree: int = 3
    ages: tuple[str, ...] = ("all",)
    years: tuple[int, ...] = ()
    outcomes: tuple[str, ...] = ()
    process_shifters: tuple[str, ...] = ()
    cost_shifters: tuple[str, ...] = ()

    @property
    def states(self) -> list[str]:
        """The names of the outcome states."""
        kinds = np.array(self.outcomes, object)
        names = ["_and_".join(kinds[row]) or "none" for row in outcome_states(len(kinds))]
        return [*names[:3], "both"] if len(kinds) == 2 else names

    def blocks(self) -> dict[str, list[str]]:
        """The names in each block of the vector. The costs come last."""
        effects = ["effect", *(f"effect_{name}" for name in self.outcomes)]
        shifted = [f"{a}_x_{b}" for b in self.process_shifters for a in ("drift", *effects)]
        return {
            "demand_elasticity": ["demand_elasticity"],
            "cost_function": ["capital_coefficient", *(f"age_{age}" for age in self.ages[1:])],
            "drift": ["drift"],
            "polynomial": ["persistence", "quadratic", "cubic"][: self.degree],
            "effects": effects + shifted,
            "shock_sd": ["shock_sd"],
            "probabilities": [f"probability_{state}" for state in self.states[1:]],
            "revenue_intercept": ["revenue_intercept"],
            "materials_intercept": ["materials_intercept"] * bool(self.years),
            "materials_years": [f"materials_{year}" for year in self.years[1:]],
            "costs": [*_COSTS, *(f"{a}_x_{b}" for b in self.cost_shifters for a in _COSTS)],
        }

    @property
    def sizes(self) -> Sizes:
        """All that compiled code needs to know of the layout."""
        return tuple((block, len(names)) for block, names in self.blocks().items())

    def names(self, industry: object = None, industries: Sequence[object] = ()) -> list[str]:
        """The names of one industry's vector."""
        names = [
            name if block in _COMMON else labelled(name, industry, industries)
            for block, entries in self.blocks().items()
            for name in entries
        ]
        repeated = [name for name, count in Counter([*names, *self.states]).items() if count > 1]
        if repeated:
            raise InputError(
                f"Two terms would both be called {listing(repeated)}. Name each outcome and "
                "shifter once, or rename its column."
            )
        return names


def _split(vector: Array, sizes: Sizes) -> dict[str, Array]:
    ends = np.cumsum([size for _, size in sizes])
    return {block: vector[end - size : end] for (block, size), end in zip(sizes, ends, strict=True)}


@partial(jax.jit, static_argnums=(1, 3))
def to_industry(vector: Array, sizes: Sizes, discount: Array, cost_shape: float | None) -> Industry:
    """The industry whose estimated parameters are `vector`."""
    blocks = _split(vector, sizes)
    chances = blocks["probabilities"]
    terms = len(chances).bit_length() + 1
    process = Process(
        jnp.concatenate([blocks["drift"], blocks["polynomial"]]),
        blocks["effects"][0],
        blocks["effects"][1:terms],
        jnp.concatenate([1 - chances.sum(keepdims=True), chances]),
        blocks["shock_sd"][0],
    )
    return Industry(
        demand_elasticity=blocks["demand_elasticity"][0],
        revenue_intercept=blocks["revenue_intercept"][0],
        capital_coefficient=blocks["cost_function"][0],
        age_coefficients=blocks["cost_function"].at[0].set(0),
        process=process,
        process_shifts=blocks["effects"][terms:].reshape(-1, terms + 1),
        costs=blocks["costs"][:2],
        cost_shifts=blocks["costs"][2:].reshape(-1, 2),
        discount=discount,
        cost_shape=cost_shape,
    )


class Observed(eqx.Module):
    """Firms, with the log materials and the years from which their productivity is inferred."""

    firms: Firms
    materials: Float[Array, " rows"]
    year: Int[Array, " rows"]


@partial(jax.jit, static_argnums=1)
def to_firms(vector: Array, sizes: Sizes, observed: Observed) -> Firms:
    """The firms, with the productivity that equation 15 gives at these parameters."""
    blocks, firms = _split(vector, sizes), observed.firms
    level = blocks["materials_intercept"] + jnp.pad(blocks["materials_years"], (1, 0))
    slopes = blocks["cost_function"]
    cost = slopes[0] * firms.capital + slopes.at[0].set(0)[firms.age]
    scaled = (observed.materials - level[observed.year]) / (blocks["demand_elasticity"] - 1)
    return replace(firms, productivity=scaled + cost)


def read_parameters(parameters: Mapping[str, Any] | None, valid: Iterable[str]) -> dict[str, float]:
    """Overrides as floats, once their names and ranges are checked."""
    chosen, names = {}, list(valid)
    for name, value in dict(parameters if parameters is not None else {}).items():
        check_name("parameter", name, names)
        if not isinstance(value, Real) or not math.isfinite(value):
            raise InputError(f"'{name}' is {value!r}. Give a finite number.")
        stem, number = name.partition("[")[0], float(value)
        if stem == "discount" and not 0 < number < 1:
            raise InputError(
                f"The discount factor is {number:g}, and must lie between 0 and 1: at 1 or more "
                "a firm's value is infinite. For an interest rate r, give 1 / (1 + r)."
            )
        if stem == "demand_elasticity" and number <= 1:
            raise InputError(
                f"'{name}' is {number:g}. Give the elasticity as a number above 1, such as 5: "
                "otherwise no price maximises profit."
            )
        if stem in _POSITIVE and number <= 0:
            raise InputError(f"'{name}' is {number:g}. Give a number above zero.")
        chosen[name] = number
    return chosen


def check_probabilities(values: Mapping[str, float]) -> None:
    """Refuse probabilities of one industry's outcome states that are no distribution."""
    chances = {name: value for name, value in values.items() if name.startswith("probability_")}
    if min(chances.values(), default=0) < 0 or sum(chances.values()) > 1 + 1e-6:
        shown = listing(f"{name} = {value:g}" for name, value in chances.items())
        raise InputError(f"{shown}: give probabilities of at least 0 that sum to at most 1.")
