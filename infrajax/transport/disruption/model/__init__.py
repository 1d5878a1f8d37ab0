"""The loss from a closure, in pure JAX."""
