"""The names of a model's parameters, in the order of an industry's vector."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from infrajax.errors import InputError, listing
from infrajax.innovation.model.parameters import Sizes
from infrajax.innovation.model.process import outcome_states

_COMMON = ("cost_function", "polynomial", "effects", "shock_sd", "materials_years")
COSTS = ("start_up_cost", "maintenance_cost")
AVERAGE = "all industries"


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
    cost_parameters: tuple[str, ...] = ()  # of a user's distribution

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
            "costs": [
                *COSTS,
                *(f"{a}_x_{b}" for b in self.cost_shifters for a in COSTS),
                *self.cost_parameters,
            ],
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


def distinct_entries(names: Sequence[Sequence[str]]) -> tuple[list[str], np.ndarray]:
    """The distinct names in the industries' vectors, by term, and their flat positions."""
    table = np.array(names, object)
    positions = np.arange(table.size, dtype=np.int32).reshape(table.shape).T.ravel()
    positions = positions[~pd.Index(table.T.ravel()).duplicated()]
    return table.ravel()[positions].tolist(), positions
