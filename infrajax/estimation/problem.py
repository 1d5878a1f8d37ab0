"""A model with its data, as a pure function of a dict of parameters.

A model builds its problem from one module-level function and a pytree of NumPy arrays:

    def _values(parameters: dict[str, Array], data: Data) -> tuple[dict[str, Array], Array]:
        solution = solve(Parameters(**parameters), data)
        return {"npv": solution.npv[: data.projects]}, solution.converged

    Problem(
        {"discount_rate": 0.05, "link_cost": np.zeros(len(links))},
        _values,
        data,
        labels={"npv": pd.Index(names, name="project"), "link_cost": links.index},
    )

`Problem` fills in partial dicts, refuses unknown names, casts everything to the precision in force
at each call, compiles the function, and turns the values of a failed solve into NaN. In `data`,
arrays are traced and anything else (a count, a `Primitive`) is fixed at compilation.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, ArrayLike, Bool, Float, PyTree

from infrajax.errors import InputError, check_name, listing
from infrajax.numerics import full_precision
from infrajax.numerics.compiling import filter_jit

Values = dict[str, Array]
Labels: TypeAlias = pd.Index | tuple[pd.Index, ...]
ValueFunction = Callable[[Values, Any], tuple[Mapping[str, Array], ArrayLike]]
MomentFunction = Callable[[Values, Any], tuple[Float[Array, " moments"], ArrayLike]]


@jax.tree_util.register_pytree_with_keys_class
class Named(dict[str, Any]):
    """A dict that keeps its order under JAX, and answers an unknown key with the nearest one."""

    def __missing__(self, name: str) -> Any:
        try:
            check_name("value", name, self)
        except InputError as error:
            raise _UnknownName(str(error)) from None

    def tree_flatten_with_keys(self) -> tuple[list[tuple[Any, Any]], tuple[str, ...]]:
        return [(jax.tree_util.DictKey(name), x) for name, x in self.items()], tuple(self)

    @classmethod
    def tree_unflatten(cls, names: tuple[str, ...], leaves: Any) -> "Named":
        return cls(zip(names, leaves, strict=True))


class _UnknownName(InputError, KeyError):
    __str__ = InputError.__str__


class Outcome(NamedTuple):
    """What `Problem.evaluate` returns: `values` by name, all NaN unless `converged`."""

    values: Values
    converged: Bool[Array, ""]


class HostArrays:
    """A pytree kept in NumPy, and handed out in the precision in force at the time."""

    def __init__(self, tree: PyTree) -> None:
        self.tree = jax.tree.map(lambda x: np.array(x) if _is_numeric(x) else x, tree)
        self._by_precision: dict[np.dtype, PyTree] = {}

    def cast(self) -> PyTree:
        # Each precision gets its own copies: JAX remembers the one in which it first met an array.
        precision = jnp.result_type(float)
        if precision not in self._by_precision:
            self._by_precision[precision] = jax.tree.map(_cast, self.tree)
        return self._by_precision[precision]


def _is_numeric(leaf: object) -> bool:
    return eqx.is_array(leaf) and not jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)  # type: ignore[attr-defined]


def _cast(leaf: Any) -> Any:
    if not isinstance(leaf, np.ndarray):
        return leaf
    kind = float if leaf.dtype.kind == "f" else leaf.dtype
    return leaf.astype(jax.dtypes.canonicalize_dtype(kind))


def flat_name(label: object) -> str:
    """'labour[food]' for the label ('food', 'labour') of a fit by group."""
    return f"{label[-1]}[{label[0]}]" if isinstance(label, tuple) else str(label)


def as_parameter(name: str, value: Any, shape: tuple[int, ...] | None = None) -> Any:
    """`value` as floats of the precision in force. One number fills a whole `shape`."""
    is_traced = any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(value))
    xp: Any = jnp if is_traced else np
    try:
        if value is None or isinstance(value, str):
            raise TypeError
        array = xp.array(value, jnp.result_type(float))
    except (TypeError, ValueError):
        raise InputError(f"The parameter '{name}' is {value!r}. Give a number.") from None
    if shape is None or array.shape == shape:
        return array
    if array.shape:
        wanted = f"one number, or an array of shape {shape}" if shape else "one number"
        raise InputError(
            f"The parameter '{name}' has shape {array.shape}. Give {wanted}; for several "
            "cases at once, use jax.vmap."
        )
    return xp.full(shape, array)


@filter_jit
@full_precision
def checked_call(function: Callable[..., Any], parameters: Values, data: PyTree) -> tuple[Any, Any]:
    """A value or moment function's output, NaN unless it converged, and whether it did."""
    output, converged = function(parameters, data)
    converged = jnp.all(jnp.asarray(converged))
    for value in parameters.values():
        converged &= ~jnp.isnan(value).any()
    if isinstance(output, Mapping):
        output = Named(output)
    # A factor, unlike `where`, makes the derivatives of a failure NaN too.
    factor = jnp.where(converged, 1.0, jnp.nan)
    return jax.tree.map(lambda value: factor * value, output), converged


class Problem:
    """A model and its data, as a pure JAX function of the parameters. Each model has `problem`.

    `parameters` is a dict of float arrays by name. `labels` gives the user's names along the axes
    of each value, each array of parameters and the "moments": a pandas index for one axis, a tuple
    of them for several, and an empty tuple for a single number.

    `evaluate` and `moments` work under `jax.jit`, `vmap`, `grad` and `hessian`, in whatever
    precision JAX has when they are called.
    """

    def __init__(
        self,
        parameters: Mapping[str, ArrayLike],
        function: ValueFunction,
        data: PyTree,
        *,
        labels: Mapping[str, Labels],
        moments: MomentFunction | str = "This model is not estimated, so it has no moments.",
    ) -> None:
        """`labels` lists every value. `moments` may be text, the reason why there are none."""
        self.parameters = {name: np.array(value, float) for name, value in parameters.items()}
        self.labels: dict[str, Labels] = Named(labels)
        self._function, self._moments, self._data = function, moments, HostArrays(data)
        self._shapes = {name: value.shape for name, value in self.parameters.items()}

    def evaluate(self, parameters: Mapping[str, ArrayLike] | None = None) -> Outcome:
        """The `values` at these parameters, and whether the model `converged`; if not, all NaN.

        Parameters that are left out keep their values in `self.parameters`.
        """
        return Outcome(*checked_call(*self._arguments(parameters)))

    def moments(self, parameters: Mapping[str, ArrayLike] | None = None) -> Float[Array, " _"]:
        """What the estimator sets to zero, or as near as it can; NaN if the model fails."""
        if isinstance(self._moments, str):
            raise InputError(self._moments)
        return checked_call(self._moments, *self._arguments(parameters)[1:])[0]

    def _arguments(
        self, parameters: Mapping[str, ArrayLike] | None = None
    ) -> tuple[ValueFunction, Values, PyTree]:
        """The arguments of `checked_call`, for a batch that takes the data as shared arrays."""
        if parameters is not None and not hasattr(parameters, "items"):
            raise InputError(
                f"The parameters are a {type(parameters).__name__}. Give a dict by name, like "
                "'problem.parameters'."
            )
        pairs = () if parameters is None else parameters.items()
        given = self.parameters | {flat_name(label): value for label, value in pairs}
        for name in given:
            check_name("parameter", name, self._shapes)
        complete = {name: as_parameter(name, given[name], n) for name, n in self._shapes.items()}
        return self._function, complete, self._data.cast()

    def _axes(self, name: str) -> tuple[pd.Index, ...]:
        labels = self.labels.get(name, ())
        return labels if isinstance(labels, tuple) else (labels,)

    def __repr__(self) -> str:
        def shown(name: str, value: np.ndarray) -> str:
            return f"{name} {np.shape(value)}" if np.ndim(value) else f"{name} = {value:.4g}"

        parameters = listing((shown(*pair) for pair in self.parameters.items()), 40)
        values = [name for name in self.labels if name not in (*self.parameters, "moments")]
        return f"Problem\nParameters: {parameters}\nValues: {listing(values, 40)}"
