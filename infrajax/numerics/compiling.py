"""A `jit` for the package's own functions, whose compiled programs can be cached on disk."""

import functools
import inspect
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, TypeVar

import equinox as eqx
import jax

Output = TypeVar("Output")  # a compiled function also takes NumPy arrays, so its inputs are open

# Set by `infrajax.runtime.cache`. It gets a jitted function, its arrays and its `Fixed`, and gives
# a compiled program, or None to leave the call to JAX.
keeper: Callable[[Any, list[Any], "Fixed"], Any] | None = None


@jax.tree_util.register_static
@dataclass(frozen=True)
class Fixed:
    """The static part of a pytree. Types are kept too, because 1, 1.0 and True are equal."""

    structure: jax.tree_util.PyTreeDef
    leaves: tuple[Hashable, ...]
    types: tuple[type, ...]

    def filled(self, arrays: list[Any]) -> Any:
        given = iter(arrays)
        return self.structure.unflatten([next(given) if x is None else x for x in self.leaves])


def separate(tree: Any, varies: Callable[[Any], bool] = eqx.is_array) -> tuple[list[Any], Fixed]:
    """Split a pytree into its arrays and its static part."""
    leaves, structure = jax.tree.flatten(tree)
    fixed = tuple(None if varies(leaf) else leaf for leaf in leaves)
    return list(filter(varies, leaves)), Fixed(structure, fixed, tuple(map(type, fixed)))


@jax.tree_util.register_static
@dataclass(frozen=True)
class _Static:
    value: Hashable


@functools.cache
def _jitted(name: str) -> Any:
    def run(arrays: list[Any], call: Fixed) -> tuple[list[Any], Fixed]:
        function, arguments, keywords, static = call.filled(arrays)
        output = function(*arguments, **keywords, **dict(static.value))
        return separate(output)

    run.__name__ = run.__qualname__ = name
    return jax.jit(run, static_argnums=1)


def _wrapped(function: Any, varies: Callable[[Any], bool], static: tuple[str, ...]) -> Any:
    names = list(inspect.signature(function).parameters) if static else []

    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        if static:
            arguments, keywords = (), dict(zip(names, arguments, strict=False)) | keywords
        held = _Static(tuple((name, keywords.pop(name)) for name in static if name in keywords))
        arrays, fixed = separate((function, arguments, keywords, held), varies)
        jitted = _jitted(function.__name__)
        program = keeper and keeper(jitted, arrays, fixed)
        outputs, rest = program(arrays) if program else jitted(arrays, fixed)
        return rest.filled(outputs)

    return call


def filter_jit(function: Callable[..., Output]) -> Callable[..., Output]:
    """Like `equinox.filter_jit`: arrays are traced, and anything else is static."""
    return _wrapped(function, eqx.is_array, ())


def jit(function: Callable[..., Output], static: tuple[str, ...] = ()) -> Callable[..., Output]:
    """Like `jax.jit`: Python numbers are traced too, unless their argument is named in `static`."""
    return _wrapped(function, eqx.is_array_like, static)
