"""Tolerances that follow the dtype, and matrix products that keep all their digits."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp

P = ParamSpec("P")
T = TypeVar("T")


def default_tolerance(dtype: Any) -> float:
    """A residual that iterations on numbers of order one can reach in this dtype."""
    return 1e-11 if jnp.finfo(dtype).bits == 64 else 1e-5


def full_precision(function: Callable[P, T]) -> Callable[P, T]:
    """Make a function's matrix products exact to its dtype; accelerators round them by default."""

    @functools.wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> T:
        with jax.default_matmul_precision("highest"):
            return function(*args, **kwargs)

    return wrapped
