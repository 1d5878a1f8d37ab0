"""A pytree of parameters as a named vector, with bounds and fixed values."""

from collections import OrderedDict
from collections.abc import Collection, Mapping
from numbers import Real
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from infrajax.errors import InputError, check_name, listing

Bounds = Mapping[str, tuple[Any, Any]]
Fixed = Mapping[str, Any] | Collection[str]


def in_order(tree: Any) -> Any:
    """The tree with dicts and Series made ordered, since JAX would sort their keys."""
    if isinstance(tree, dict | pd.Series):
        return OrderedDict((key, in_order(value)) for key, value in tree.items())
    return tree


def _is_number(leaf: Any) -> bool:
    return hasattr(leaf, "shape") or (isinstance(leaf, Real) and not isinstance(leaf, bool))


def leaf_names(tree: Any, bare: str, leading_axes: int = 0) -> list[str]:
    """A name for each number in a tree: 'rate', 'costs.fixed', 'slopes[2]'."""
    names = []
    for path, leaf in jax.tree.leaves_with_path(tree):
        stem = ""
        for key in path:
            if isinstance(key, jax.tree_util.SequenceKey):
                stem = f"{stem or bare}[{key.idx}]"
            else:
                stem += "." * bool(stem) + jax.tree_util.keystr((key,), simple=True)
        cells = np.ndindex(np.shape(leaf)[leading_axes:]) if _is_number(leaf) else ()
        names += [(stem or bare) + (str(list(cell)) if cell else "") for cell in cells]
    return names


def flatten(tree: Any) -> jax.Array:
    """The numbers of a tree, in the order of `leaf_names`."""
    return jnp.concatenate([jnp.ravel(leaf) for leaf in jax.tree.leaves(tree)])


class Space(eqx.Module):
    """The parameters that a solver moves, and how they go back into the user's tree."""

    values: np.ndarray  # all parameters, the fixed ones included
    lower: np.ndarray  # of the free parameters
    upper: np.ndarray
    free: tuple[int, ...] = eqx.field(static=True)
    all_names: tuple[str, ...] = eqx.field(static=True)
    structure: Any = eqx.field(static=True)
    slots: tuple[Any, ...] = eqx.field(static=True)  # for each leaf: its shape, or else the leaf

    @classmethod
    def build(cls, start: Any, bounds: Bounds | None = None, fixed: Fixed = ()) -> "Space":
        """A name in `bounds` or `fixed` may stand for a whole array or branch of the tree."""
        start = in_order(start)
        names = leaf_names(start, "theta")
        leaves, structure = jax.tree.flatten(start)
        if not names:
            raise InputError("There are no parameters. Give starting values, as in {'rate': 0.1}.")
        values = np.concatenate([np.ravel(x) for x in leaves if _is_number(x)]).astype(float)
        lower, upper = np.full(len(names), -np.inf), np.full(len(names), np.inf)
        for name, pair in (bounds or {}).items():
            if not isinstance(pair, tuple | list) or len(pair) != 2:
                raise InputError(f"The bounds of '{name}' must be a pair, such as (0, None).")
            for limits, limit in zip((lower, upper), pair, strict=True):
                if limit is not None:
                    _assign(limits, names, name, limit)
        is_free = lower != upper
        values = np.where(is_free, values, lower)
        for name in [fixed] if isinstance(fixed, str) else fixed:
            is_free[_positions(names, name)] = False
            if isinstance(fixed, Mapping):
                _assign(values, names, name, fixed[name])
        stray = np.flatnonzero(~(np.isfinite(values) & (lower <= values) & (values <= upper)))
        if len(stray):
            cases = (f"{names[n]} = {values[n]:g} in [{lower[n]:g}, {upper[n]:g}]" for n in stray)
            raise InputError(
                f"Each value must be finite and within its bounds, unlike {listing(cases)}. "
                "Change the value or the bounds."
            )
        if not is_free.any():
            raise InputError("Every parameter is fixed. Leave at least one to estimate.")
        slots = tuple(np.shape(leaf) if _is_number(leaf) else leaf for leaf in leaves)
        free = tuple(np.flatnonzero(is_free).tolist())
        return cls(values, lower[is_free], upper[is_free], free, tuple(names), structure, slots)

    @property
    def names(self) -> list[str]:
        """The names of the free parameters."""
        return [self.all_names[position] for position in self.free]

    @property
    def start(self) -> Any:
        """The values of the free parameters."""
        return self.values[np.array(self.free)]

    def describe(self) -> dict[str, Any]:
        """Entries for a result's `settings`."""
        limits = zip(self.names, self.lower.tolist(), self.upper.tolist(), strict=True)
        return {
            "start": dict(zip(self.names, self.start.tolist(), strict=True)),
            "bounds": {
                name: (low, high) for name, low, high in limits if np.isfinite([low, high]).any()
            },
            "fixed": [name for n, name in enumerate(self.all_names) if n not in self.free],
        }

    def complete(self, point: Any) -> Any:
        """All parameters, with the free ones at `point`."""
        if isinstance(point, jax.Array):
            return jnp.asarray(self.values, point.dtype).at[np.array(self.free)].set(point)
        values = self.values.copy()
        values[np.array(self.free)] = point
        return values

    def named_tree(self, free: Mapping[str, jax.Array]) -> Any:
        """The user's tree, from the free parameters by name."""
        return self.tree(jnp.stack([free[name] for name in self.names]))

    def tree(self, point: Any) -> Any:
        """The user's tree, with the free parameters at `point`."""
        values, leaves, used = self.complete(point), [], 0
        for slot in self.slots:
            if isinstance(slot, tuple):
                size = int(np.prod(slot))
                leaves.append(values[used : used + size].reshape(slot) if slot else values[used])
                used += size
            else:
                leaves.append(slot)
        return jax.tree.unflatten(self.structure, leaves)


def _positions(names: list[str], name: str) -> list[int]:
    prefixes = (f"{name}[", f"{name}.")
    found = [n for n, full in enumerate(names) if full == name or full.startswith(prefixes)]
    if not found:
        check_name("parameter", name, names)
    return found


def _assign(vector: np.ndarray, names: list[str], name: str, value: Any) -> None:
    positions = _positions(names, name)
    if np.size(value) not in (1, len(positions)):
        raise InputError(
            f"'{name}' has {len(positions)} entries, and was given {np.size(value)} values. "
            "Give one value, or one for each entry."
        )
    vector[positions] = np.ravel(value)
