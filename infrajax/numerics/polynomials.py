"""Complete polynomials in several variables: their terms, values and derivatives."""

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

Variables = Float[Array, "*rows variables"] | np.ndarray
Exponents = tuple[tuple[int, ...], ...]
"""One tuple of powers a term. Plain tuples, so that they are static under `jit`."""


@functools.cache
def exponents(variables: int, degree: int, lowest: int = 0) -> Exponents:
    """Every term of total degree `lowest` to `degree`, lower degrees first.

    `exponents(2, 2)` stands for 1, x, y, x², xy, y².
    """
    return tuple(
        tuple(factors.count(variable) for variable in range(variables))
        for total in range(lowest, degree + 1)
        for factors in itertools.combinations_with_replacement(range(variables), total)
    )


def monomials(x: Variables, powers: Exponents) -> Any:
    """The value of each term at `x`. A NumPy array gives a NumPy array, with no compilation.

    Centre and scale `x` first: raw powers of logs are nearly collinear.
    """
    xp = np if isinstance(x, np.ndarray) else jnp
    known = {(0,) * x.shape[-1]: xp.ones(x.shape[:-1], x.dtype)}

    # Products, unlike `x ** 0`, have derivatives at zero, and each term costs one of them.
    def term(power: tuple[int, ...]) -> Any:
        if power not in known:
            last = max(position for position, count in enumerate(power) if count)
            known[power] = term(_lowered(power, last)) * x[..., last]
        return known[power]

    return xp.stack([term(power) for power in powers], axis=-1) if powers else x[..., :0]


def monomial_slopes(x: Variables, powers: Exponents, variable: int) -> Any:
    """The derivative of each term with respect to one variable."""
    lowered = tuple(_lowered(power, variable) for power in powers)
    return monomials(x, lowered) * np.array([power[variable] for power in powers], x.dtype)


def term_names(names: Sequence[str], powers: Exponents) -> list[str]:
    """Labels such as 'constant', 'k', 'k^2' and 'k*l'."""

    def label(power: tuple[int, ...]) -> str:
        pairs = zip(names, power, strict=True)
        return "*".join(name + f"^{count}" * (count > 1) for name, count in pairs if count)

    return [label(power) or "constant" for power in powers]


def _lowered(power: tuple[int, ...], variable: int) -> tuple[int, ...]:
    return (*power[:variable], max(power[variable] - 1, 0), *power[variable + 1 :])
