"""Compiling programs, or loading them from the on-disk cache."""

import functools
import hashlib
import os
import re
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from importlib.util import find_spec
from typing import Any

import jax
import jaxlib
import numpy as np
from jax.stages import Compiled, Lowered
from jax.tree_util import PyTreeDef

from infrajax.numerics import compiling
from infrajax.runtime.identity import Devices, describe, installation, key_of, settings
from infrajax.runtime.precision import fingerprint
from infrajax.runtime.saved_programs import (
    Executable,
    Facts,
    Opened,
    can_save,
    open_saved,
    saved_form,
)
from infrajax.runtime.store import Store

_BATCHED_LAPACK = re.compile(r"@lapack_\w+\(.*: \(tensor<(?:1x)*(?:[2-9]|\d\d+)x\d+x\d+x")
_store: Store | None = None
_brief = ContextVar("brief", default=False)
# The programs being prefetched, and the keys of those that this run has used.
_ahead: ContextVar[tuple[dict[str, Future], list[str]] | None] = ContextVar("ahead", default=None)


def compiler_options() -> dict[str, Any]:
    """XLA's older CPU code generator, which compiles our programs faster and runs them as fast.

    An unknown option is fatal, so it is given only to the release that is known to have it.
    """
    name = "xla_cpu_use_fusion_emitters"
    known = jaxlib.__version__.startswith("0.10.") and find_spec("libtpu") is None
    return {name: False} if known and name not in os.environ.get("XLA_FLAGS", "") else {}


@contextmanager
def brief_work(brief: bool) -> Iterator[None]:
    """If `brief`, compile without CPU optimisations, which cost more than a short run saves."""
    token = _brief.set(brief)
    try:
        yield
    finally:
        _brief.reset(token)


def unoptimised() -> bool:
    """Whether `brief_work` changes what is compiled now."""
    on_cpu = _brief.get() and default_devices()[0].platform == "cpu"
    return on_cpu and not jax.config.values["jax_disable_most_optimizations"]


def default_devices() -> Devices:
    """This process's devices, or only the one that `jax.default_device` names."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    if chosen is None or isinstance(chosen, str):
        return tuple(jax.local_devices(backend=chosen))
    return (chosen,)


@contextmanager
def loading_ahead(job: str) -> Iterator[None]:
    """Prefetch the programs of this job's last run in a thread, while Python imports and reads."""
    if (store := _store) is None:
        yield
        return
    name = hashlib.sha256(repr((installation(), job)).encode()).hexdigest()
    before = (store.read(name) or b"").decode().split()
    devices = default_devices()[:1] if before else ()
    pool, used = ThreadPoolExecutor(1), list[str]()

    def load(key: str) -> Opened | None:
        return open_saved(store.read(key), devices)

    token = _ahead.set(({key: pool.submit(load, key) for key in before}, used))
    try:
        yield
    finally:
        _ahead.reset(token)
        pool.shutdown(cancel_futures=True)
    if used and used != before:
        store.write(name, " ".join(used).encode())


def _note_use(key: str, devices: Devices) -> None:
    if (ahead := _ahead.get()) and devices == default_devices()[:1]:
        ahead[1].append(key)


def _load(
    key: str, devices: Devices, outputs: PyTreeDef | None = None
) -> tuple[Executable, Facts] | None:
    if _store is None:
        return None
    begun = ahead[0].pop(key, None) if (ahead := _ahead.get()) else None
    opened = begun.result() if begun and not begun.cancel() else None
    if opened := opened or open_saved(_store.read(key), devices):
        _note_use(key, devices)
        return opened.program(outputs), opened.facts
    return None


def _save(
    key: str, devices: Devices, compiled: Compiled, outputs: PyTreeDef | None, facts: Facts
) -> None:
    if _store is not None:
        with suppress(Exception):  # some programs have no saved form, and are compiled each run
            _store.write(key, saved_form(compiled, outputs, facts))
            _note_use(key, devices)


def _digest(lowered: Lowered, text: str) -> str:
    """A hash of a program's code and constants. JAX 0.12 leaves large constants out of the text."""
    constants = getattr(lowered._lowering, "const_args", ())
    return fingerprint(text, [x if isinstance(x, jax.Array) else np.asarray(x) for x in constants])


def obtain(
    lower: Callable[[], Lowered], call: Hashable, arguments: tuple[object, ...], devices: Devices
) -> tuple[Executable, Facts]:
    """Load or compile the program of `lower`, which depends only on `call` and argument shapes.

    A call that holds a user's own code is traced every time, and keyed on its code and constants.
    """
    leaves, inputs = jax.tree.flatten((arguments, {}))
    options = compiler_options()
    if unoptimised():
        options["xla_backend_optimization_level"] = 0
    name = _store and describe((call, inputs))
    key = name and key_of(devices, name, options, [repr(jax.typeof(leaf)) for leaf in leaves])
    if key and (found := _load(key, devices)):
        return found
    lowered = lower()
    text = lowered.as_text()
    digest, outputs = _digest(lowered, text), lowered.out_tree
    if not key or not can_save(outputs):
        key, outputs = key_of(devices, digest, options) if _store else "", None
        if found := _load(key, devices, lowered.out_tree):
            return found
    compiled = lowered.compile(options or None)
    usage = compiled.memory_analysis()
    size = usage.temp_size_in_bytes + usage.output_size_in_bytes if usage else 0
    facts = Facts(digest, size, "@lapack_" in text, _BATCHED_LAPACK.search(text) is not None)
    if "callback" not in text:  # it would call into this process's Python
        _save(key, devices, compiled, outputs, facts)
    return compiled, facts


@functools.lru_cache(maxsize=512)
def _slot(*identity: Hashable) -> list[Executable]:
    """An in-memory cache entry: empty, or else holding the program."""
    return []


def _program_of(jitted: Any, arrays: list[Any], call: compiling.Fixed) -> Executable | None:
    devices = default_devices()[:1]
    for array in arrays:
        if isinstance(array, jax.core.Tracer):
            return None
        if isinstance(array, jax.Array) and array.sharding.device_set != set(devices):
            return None
    if jax.config.jax_disable_jit:  # type: ignore[attr-defined]
        return None
    slot = _slot(call, tuple(map(jax.typeof, arrays)), settings(), unoptimised())
    if not slot:
        program, _ = obtain(lambda: jitted.lower(arrays, call), ("jit", call), (arrays,), devices)
        slot.append(program)
    return slot[0]


def current_store() -> Store | None:
    return _store


def use_store(store: Store | None) -> Store | None:
    """Cache programs in `store` from now on. Returns the previous store."""
    global _store
    if store is not None:
        installation()
    before, _store = _store, store
    compiling.keeper = _program_of if store else None
    return before
