"""The production function as a polynomial in centred log inputs, whatever the method."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from infrajax.numerics.polynomials import (
    Exponents,
    exponents,
    monomial_slopes,
    monomials,
    term_names,
)
from infrajax.productivity.specification import Specification


def side_by_side(values: Mapping[str, np.ndarray], names: Sequence[str]) -> np.ndarray:
    """The named columns as a matrix, which may have no columns."""
    rows = len(next(iter(values.values())))
    return np.column_stack([np.zeros((rows, 0)), *(values[name] for name in names)])


@dataclass(frozen=True)
class Technology:
    """Terms in the inputs whose coefficients are estimated: the first stage's, then the rest.

    Centring makes the coefficient of each linear term an elasticity at the mean.
    """

    inputs: tuple[str, ...]
    centre: np.ndarray
    first_powers: Exponents
    second_powers: Exponents
    nonparametric: bool

    @classmethod
    def of(cls, spec: Specification, values: Mapping[str, np.ndarray]) -> "Technology":
        inputs, flexible = spec.estimated, spec.method == "gnr"
        degree = spec.first_stage_degree if flexible else 1 + spec.translog
        early = [name in spec.first_stage_inputs for name in inputs]
        # Integrating the flexible input's elasticity raises the degree by one.
        first = [p for p in exponents(len(inputs), degree + flexible, 1) if np.dot(p, early)]
        second = [p for p in exponents(len(inputs), degree, 1) if not np.dot(p, early)]
        centre = side_by_side(values, inputs).mean(axis=0)
        return cls(inputs, centre, tuple(first), tuple(second), flexible)

    @property
    def powers(self) -> Exponents:
        return self.first_powers + self.second_powers

    def centred(self, values: Mapping[str, np.ndarray]) -> np.ndarray:
        return side_by_side(values, self.inputs) - self.centre

    @property
    def origin(self) -> np.ndarray:
        """The terms where the function is set to zero: at inputs of one, or else at the mean."""
        return monomials(0 * self.centre if self.nonparametric else -self.centre, self.powers)

    def elasticities(self, centred: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """Rows by inputs."""
        slopes = (monomial_slopes(centred, self.powers, n) for n in range(len(self.inputs)))
        return np.column_stack([slope @ coefficients for slope in slopes])

    def mean_slopes(self, centred: np.ndarray) -> np.ndarray:
        """The matrix that turns coefficients into mean elasticities."""
        slopes = (monomial_slopes(centred, self.powers, n) for n in range(len(self.inputs)))
        return np.array([slope.mean(axis=0) for slope in slopes])

    def uncentring(self) -> tuple[list[str], np.ndarray]:
        """The names of the terms in the user's logs, and the matrix that gives their weights."""
        wanted = exponents(len(self.inputs), max(map(sum, self.powers)), 1)
        matrix = [
            [
                math.prod(
                    math.comb(old, new) * (-centre) ** max(old - new, 0)
                    for old, new, centre in zip(source, target, self.centre, strict=True)
                )
                for source in self.powers
            ]
            for target in wanted
        ]
        return term_names(self.inputs, wanted), np.array(matrix)
