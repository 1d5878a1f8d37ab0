"""A user's function in place of one of a model's own, and the checks that it must pass first.

A model declares the primitive while it reads its options, before anything is solved:

    delay, own, overrides = declare(
        "delay", function, options.parameters, built_in_values, (loads,), loads.shape
    )
    check_curve(delay, built_in_values | overrides | own, loads, "load", increasing=True)

It then adds `own` to its parameters, applies `overrides` as it always did, keeps `delay` among
its arrays (it is a pytree with no leaves), and calls `delay(parameters, load)` with a dict that
has at least `delay.reads`. A result records `delay.description` in its settings.
"""

import hashlib
import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PyTree

from infrajax.errors import InputError, listing, nearest

_USERS = "the user's"


@jax.tree_util.register_static
@dataclass(frozen=True, eq=False)
class Primitive:
    """A checked function of a dict of parameters. It `reads` these, of which `own` are new."""

    role: str
    function: Callable[..., Any]
    reads: tuple[str, ...]
    own: tuple[str, ...]
    # Of its trace, so that changing a global that it uses causes a new compilation.
    digest: str

    def __call__(self, parameters: Mapping[str, Any], *arguments: Any) -> Any:
        return self.function({name: parameters[name] for name in self.reads}, *arguments)

    def _key(self) -> tuple[object, ...]:
        return id(self.function), self.reads, self.own, self.digest

    def __hash__(self) -> int:
        return hash(self._key())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Primitive) and self._key() == other._key()

    @property
    def description(self) -> str:
        """What a result's settings say in place of the function, which is never saved."""
        return describe(self.function)


def describe(function: object) -> str:
    """How a result records a function or a class of the user's."""
    return f"{_USERS} {getattr(function, '__name__', type(function).__name__)}"


def require_again(role: str, settings: Mapping[str, Any]) -> None:
    """Refuse to carry on with the built-in form from a saved result that had the user's."""
    if str(settings.get(role)).startswith(_USERS):
        raise InputError(
            f"This result was made with {settings[role]} as '{role}', and a saved result holds no "
            f"code. In Python, give the same function again as '{role}'."
        )


class Declared(NamedTuple):
    """A primitive, its own parameters' starting values, and the other parameters given."""

    primitive: Primitive
    own: dict[str, float]
    others: dict[str, Any]


class _Watched(Mapping[str, Any]):
    """Parameters that note which of them are read."""

    def __init__(self, role: str, values: Mapping[str, Any], read: set[str]) -> None:
        self._role, self._values, self._read = role, values, read

    def __getitem__(self, name: str) -> Any:
        if name not in self._values:
            guess = nearest(name, self._values)
            raise InputError(
                f"'{self._role}' uses the parameter '{name}', which is not declared. "
                + (f"Did you mean '{guess}'? Otherwise give" if guess else "Give")
                + f" its starting value, as parameters={{'{name}': 0.1}}."
            )
        self._read.add(name)
        return self._values[name]

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self._values else default

    def __contains__(self, name: object) -> bool:
        if name in self._values:
            self._read.add(str(name))
        return name in self._values

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)


def _starting_value(name: str, value: Any) -> float:
    try:
        number = np.nan if isinstance(value, str) or np.ndim(value) else float(value)
    except (TypeError, ValueError):
        number = np.nan
    if not np.isfinite(number):
        raise InputError(f"The parameter '{name}' is {value!r}. Give one finite number.")
    return number


def _traced_output(role: str, call: Callable[[Any], Any], values: Mapping[str, Any]) -> Any:
    """The trace and its shapes. Tracing finds NumPy calls and `if`, which a plain call allows."""
    try:
        return jax.make_jaxpr(call, return_shape=True)(dict(values))
    except InputError:
        raise
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise InputError(
            f"JAX cannot trace '{role}' ({type(error).__name__}). Write it with jax.numpy in place "
            "of numpy and math, and with jnp.where in place of 'if'."
        ) from error
    except Exception as error:
        raise InputError(
            f"'{role}' failed when it was tried: {type(error).__name__}: {error}. It is called "
            "with a dict of parameters by name, and then the model's arrays."
        ) from error


def declare(
    role: str,
    function: Callable[..., Any],
    given: Mapping[str, Any] | None,
    built_in: Mapping[str, Any],
    example: Sequence[PyTree],
    shape: tuple[int, ...] | list[tuple[int, ...]],
) -> Declared:
    """Try `function(parameters, *example)`, and sort the user's `given` parameters.

    The function may read the model's `built_in` parameters, and those of `given`. It must return a
    finite array of this `shape` (a tuple of arrays, for a list of shapes), with finite derivatives
    in what it reads. A name in `given` that is neither built in nor read is refused.
    """
    if not callable(function):
        raise InputError(
            f"'{role}' is {function!r}. Give a function whose first argument is a dict of "
            "parameters."
        )
    given = dict({} if given is None else given)
    new = {name: _starting_value(name, x) for name, x in given.items() if name not in built_in}
    values = {name: np.array(x, float) for name, x in new.items()} | {
        name: _number(name, given.get(name, x)) for name, x in built_in.items()
    }
    read: set[str] = set()

    def call(inputs: Any) -> Any:
        return function(_Watched(role, inputs["values"], read), *inputs["example"])

    arrays = jax.tree.map(jnp.array, list(example))
    trace, found = _traced_output(role, call, {"values": values, "example": arrays})
    shapes = [getattr(x, "shape", None) for x in (found if _is_several(found) else [found])]
    wanted = shape if isinstance(shape, list) else [shape]
    if shapes != wanted or _is_several(found) != isinstance(shape, list):
        shown = listing("no array" if one is None else f"shape {one}" for one in shapes)
        raise InputError(
            f"'{role}' returned {shown} where the model needs {listing(map(str, wanted))}. Return "
            "one value for each entry of its argument, and no sum or mean."
        )
    for name in new.keys() - read:
        guess = nearest(name, [*built_in, *read])
        raise InputError(
            f"Unknown parameter '{name}': the model has none of that name, and '{role}' does not "
            + (f"use it. Did you mean '{guess}'?" if guess else "use it. Leave it out.")
        )
    used = {name: jnp.array(x) for name, x in values.items() if name in read}
    _check_finite(role, lambda values: function(values, *arrays), used)
    parts = [str(trace).encode(), *(np.asarray(x).tobytes() for x in trace.consts)]
    digest = hashlib.sha256(b"".join(parts)).hexdigest()
    primitive = Primitive(role, function, tuple(used), tuple(new), digest)
    return Declared(primitive, new, {name: x for name, x in given.items() if name not in new})


def _number(name: str, value: Any) -> np.ndarray:
    return np.array(value if np.ndim(value) else _starting_value(name, value), float)


def _is_several(output: object) -> bool:
    return isinstance(output, tuple | list)


def _check_finite(
    role: str, call: Callable[[dict[str, Array]], Any], values: dict[str, Array]
) -> None:
    at = listing(f"{name} = {float(x):g}" for name, x in values.items() if not x.shape)
    at = f" at {at}" * bool(at)
    output = [np.asarray(x) for x in jax.tree.leaves(call(values))]
    if broken := sum(int((~np.isfinite(x)).sum()) for x in output):
        raise InputError(
            f"'{role}' returned NaN or infinity for {broken:,} of {sum(x.size for x in output):,} "
            f"trial values{at}. Check the starting values, and any log, root or power of a number "
            "that can be zero or negative."
        )

    def total(values: dict[str, Array]) -> Array:
        return sum((1.0 * x.sum() for x in jax.tree.leaves(call(values))), jnp.zeros(()))

    slopes = jax.grad(total)(values)
    if names := [name for name, slope in slopes.items() if not np.isfinite(slope).all()]:
        raise InputError(
            f"The derivative of '{role}' in {listing(names)} is not finite{at}. Start elsewhere, "
            "or guard any log, root or power of zero with jnp.where on its argument."
        )


def with_derivatives(function: Callable[[Array], Array], x: Array) -> tuple[Array, Array, Array]:
    """An elementwise function, with its first and second derivatives."""

    def with_slope(x: Array) -> tuple[Array, Array]:
        return jax.jvp(function, (x,), (jnp.ones_like(x),))

    (value, slope), (_, bend) = jax.jvp(with_slope, (x,), (jnp.ones_like(x),))
    return value, slope, bend


def check_curve(
    primitive: Primitive,
    parameters: Mapping[str, ArrayLike],
    points: Float[np.ndarray, " points"],
    argument: str,
    *,
    increasing: bool = False,
    convex: bool = False,
    smooth: bool = False,
) -> np.ndarray:
    """Refuse a function of one `argument` that lacks a property on these rising, close points.

    It must act on each entry alone, and have a finite slope. Returns its values.
    """
    values = {name: jnp.array(parameters[name], float) for name in primitive.reads}
    x, role = jnp.array(points, float), primitive.role
    level, slope, bend = map(np.asarray, with_derivatives(lambda x: 1.0 * primitive(values, x), x))
    rounding = float(np.finfo(level.dtype).eps) ** 0.5

    def refuse(wrong: np.ndarray, fault: str, remedy: str) -> None:
        if wrong.any():
            where = f"{argument} = {points[wrong.argmax()]:.3g}"
            raise InputError(f"'{role}' {fault} near {where}. {remedy}")

    mixed = np.asarray(primitive(values, jnp.where(jnp.arange(len(x)) % 2 == 0, x, x[-1])))
    refuse(
        ~np.isclose(mixed, level, rounding, rounding) & (np.arange(len(x)) % 2 == 0),
        "depends on other entries of its argument",
        "Compute each value from its own entry alone.",
    )
    refuse(
        ~np.isfinite(slope) | (smooth & ~np.isfinite(bend)),
        "has no finite derivative",
        "Guard any root or power of zero with jnp.where on its argument, or round it off.",
    )
    steps, turns = np.diff(points), np.diff(slope)
    if increasing:
        falls = np.diff(level) < -rounding * np.abs(level[1:])
        refuse(falls, "falls", f"It must not fall as the {argument} rises.")
    if convex:
        dips = turns < -rounding * (np.abs(slope[1:]) + np.abs(slope).mean())
        refuse(dips, "is not convex", "The solver needs a slope that never falls.")
    if smooth:
        size = np.abs(slope).mean() * steps / np.ptp(points)
        most_turn = 3 * steps * np.maximum(np.abs(bend[1:]), np.abs(bend[:-1]))
        most_rise = 3 * steps * np.maximum(np.abs(slope[1:]), np.abs(slope[:-1]))
        refuse(
            (np.abs(turns) > most_turn + size) | (np.abs(np.diff(level)) > most_rise + size),
            "has a kink or a jump",
            "The solver needs a continuous slope: round it off.",
        )
    return level


def refuse_subclass(value: object, base: type, remedy: str) -> None:
    """Refuse an instance of a subclass that changes `base`, where the change would be ignored."""
    if type(value) is base or not isinstance(value, base):
        return
    changed = [
        name
        for owner in type(value).__mro__
        if owner not in base.__mro__
        for name, member in vars(owner).items()
        if not name.startswith("_")
        and hasattr(base, name)
        and (callable(member) or inspect.isdatadescriptor(member))
    ]
    if changed:
        raise InputError(
            f"{type(value).__name__} is a subclass of {base.__name__} that changes "
            f"{listing(map(repr, dict.fromkeys(changed)))}, which the model would ignore. {remedy}"
        )
