"""A fast logarithm for inner loops. On a CPU, XLA vectorises 32-bit logs but not 64-bit ones."""

import jax
import jax.numpy as jnp
from jaxtyping import Array


@jax.custom_jvp
def quick_log(values: Array) -> Array:
    """The log of numbers between 1e-30 and 1e30, to the rounding of their dtype."""
    rough = jnp.log(values.astype(jnp.float32)).astype(values.dtype)
    if values.dtype == jnp.float32:
        return rough
    guess = jnp.exp(rough)
    return rough + 2 * (values - guess) / (values + guess)  # Halley's step triples the digits


quick_log.defjvps(lambda tangent, _, values: tangent / values)
