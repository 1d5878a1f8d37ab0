"""Linear functions with a given transpose, for those that autodiff cannot transpose itself."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array

Linear = Callable[[Array], Array]


def linear_map(forward: Linear, transpose: Linear, value: Array, like: Array) -> Array:
    """forward(value), with derivatives of any order in both modes. Its shape is that of `like`.

    Both functions may hold loops of unknown length. Whatever they close over counts as constant.
    """

    # `custom_linear_solve` is JAX's one way to give a transpose that also works under `vmap` and
    # `jvp`. It needs a square map, and calls its first argument only for constants' derivatives.
    def solve(_: Linear, both: Array) -> Array:
        return jnp.pad(forward(both[: value.size].reshape(value.shape)).ravel(), (value.size, 0))

    def solve_transposed(_: Linear, both: Array) -> Array:
        return jnp.pad(transpose(both[value.size :].reshape(like.shape)).ravel(), (0, like.size))

    both = jnp.pad(value.ravel(), (0, like.size))
    both = jax.lax.custom_linear_solve(lambda both: both, both, solve, solve_transposed)
    return both[value.size :].reshape(like.shape)
