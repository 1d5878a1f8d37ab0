"""Running each model's small example functions on a device, and comparing with the CPU."""

import importlib
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from infrajax.runtime.precision import computation

Probe = tuple[Callable[..., Any], tuple[Any, ...]]

# Relative to the largest entry. Each is about the square root of the format's rounding error or
# wider, since iterative solvers stop at different steps on different hardware.
TOLERANCES = {64: 1e-7, 32: 1e-2}


class Check(NamedTuple):
    """How far a function's value and gradient lie from those on the CPU in double precision."""

    model: str
    function: str
    bits: int
    value_error: float
    gradient_error: float
    problem: str = ""


def probes_of(model: str, bits: int) -> dict[str, Probe]:
    """The model's example calls, with their arguments in this precision. Call in `computation`."""

    def cast(leaf: Any) -> Any:
        return np.asarray(leaf, f"float{bits}") if eqx.is_inexact_array(leaf) else leaf

    probes = importlib.import_module(f"infrajax.{model}.demo").probe()
    return {name: (f, jax.tree.map(cast, arguments)) for name, (f, arguments) in probes.items()}


def with_gradient(probe: Probe) -> tuple[Callable[..., Any], list[Any]]:
    """A jitted function of arrays alone, which gives a probe's value and gradient; its arrays."""
    function, (first, *rest) = probe
    if not any(map(eqx.is_inexact_array, jax.tree.leaves(first))):
        first = jax.tree.map(lambda x: jnp.asarray(x) if isinstance(x, float) else x, first)
    leaves, structure = jax.tree.flatten((first, rest))

    def total(first: Any, rest: list[Any]) -> tuple[Any, Any]:
        value = function(first, *rest)
        # Unequal weights, because shares and probabilities have a constant plain sum.
        weights = jnp.cos(jnp.arange(value.size, dtype=value.dtype))
        return (value.ravel() * weights).sum(), value

    def both(*arrays: Any) -> tuple[Any, Any]:
        given = iter(arrays)
        filled = [next(given) if eqx.is_array(leaf) else leaf for leaf in leaves]
        first, rest = jax.tree.unflatten(structure, filled)
        gradient, value = eqx.filter_grad(total, has_aux=True)(first, rest)
        return value, jnp.concatenate([leaf.ravel() for leaf in jax.tree.leaves(gradient)])

    return jax.jit(both), list(filter(eqx.is_array, leaves))


def _evaluate(model: str, device: Any, bits: int) -> dict[str, Any]:
    """Each probe's value and gradient, or the error that the device gave."""
    outcomes: dict[str, Any] = {}
    with computation(bits):
        with jax.default_device(jax.local_devices(backend="cpu")[0]):
            calls = {name: with_gradient(probe) for name, probe in probes_of(model, bits).items()}
        for name, (function, arrays) in calls.items():
            try:
                outcomes[name] = jax.device_get(function(*jax.device_put(arrays, device)))
            except (jax.errors.JaxRuntimeError, NotImplementedError) as error:
                outcomes[name] = str(error).partition("\n")[0][:200]
    return outcomes


def _distance(found: np.ndarray, expected: np.ndarray) -> float:
    return float(np.abs(found - expected).max() / (np.abs(expected).max() or 1))


def check_model(model: str, device: Any, precisions: tuple[int, ...]) -> list[Check]:
    """Compare each probe on `device`, in these precisions, with the CPU in double precision."""
    cpu = jax.local_devices(backend="cpu")[0]
    reference, checks = _evaluate(model, cpu, 64), []
    for bits in precisions:
        outcomes = reference if (device, bits) == (cpu, 64) else _evaluate(model, device, bits)
        for name, found in outcomes.items():
            failure = next((x for x in (found, reference[name]) if isinstance(x, str)), None)
            if failure is not None:
                checks.append(Check(model, name, bits, np.nan, np.nan, failure))
                continue
            errors = [_distance(*pair) for pair in zip(found, reference[name], strict=True)]
            problem = "differs from the CPU" if max(errors) > TOLERANCES[bits] else ""
            problem = problem if np.isfinite(errors).all() else "not finite"
            checks.append(Check(model, name, bits, errors[0], errors[1], problem))
    return checks
