"""Cache keys of compiled programs, from the code, versions, device, settings and call."""

import functools
import hashlib
import io
import os
import pickle
import platform
import sys
from importlib.metadata import version
from pathlib import Path
from types import FunctionType, MethodType, ModuleType
from typing import Any

import jax

Devices = tuple[jax.Device, ...]
_LIBRARIES = ("jax", "jaxlib", "equinox", "optax", "numpy", "scipy")
# Code whose version is part of every key. Anyone else's may change under the same name.
_VERSIONED = {"infrajax", *_LIBRARIES, *sys.stdlib_module_names}
_PACKAGE = Path(__file__).parents[1]


def _source() -> str:
    digest = hashlib.sha256()
    for path in sorted(_PACKAGE.rglob("*.py")):
        digest.update(path.relative_to(_PACKAGE).as_posix().encode() + path.read_bytes())
    return digest.hexdigest()


def _processor() -> str:
    """Programs use every instruction of the CPU that compiled them, and homes may be shared."""
    try:
        lines = Path("/proc/cpuinfo").read_text().partition("\n\n")[0].splitlines()
    except OSError:
        return platform.node() + platform.processor()
    return "".join(line for line in lines if line.startswith(("model name", "flags", "Features")))


@functools.cache
def installation() -> tuple[str, ...]:
    """Read once, so that editing a file later cannot change the key of code already loaded."""
    return _source(), sys.version, platform.machine(), _processor(), *map(version, _LIBRARIES)


def settings() -> tuple[tuple[str, str], ...]:
    """JAX's configuration in this thread."""
    return tuple(
        (name, str(value))
        for name, value in jax.config.values.items()
        if "cache" not in name and name != "jax_log_compiles"
    )


def _check_versioned(module: str) -> None:
    if module.partition(".")[0] not in _VERSIONED:
        raise pickle.PicklingError(module)


class _Describer(pickle.Pickler):
    """Pickles a function as its source location and the values that it closes over."""

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, FunctionType):
            _check_versioned(module := thing.__globals__.get("__name__", ""))
            code, held = thing.__code__, [cell.cell_contents for cell in thing.__closure__ or ()]
            place = module, code.co_qualname, list(code.co_positions())
            return list, ((place, held, thing.__defaults__, thing.__kwdefaults__),)
        if isinstance(thing, ModuleType):
            _check_versioned(thing.__name__)
            return str, (thing.__name__,)
        if thing is FunctionType or thing is MethodType:
            return str, (thing.__name__,)
        _check_versioned((thing if isinstance(thing, type) else type(thing)).__module__)
        return NotImplemented


def describe(call: Any) -> str | None:
    """A hash of a call that is the same in every run, or None if it holds code from elsewhere."""
    buffer = io.BytesIO()
    describer = _Describer(buffer, protocol=4)
    describer.fast = True  # no memo, so that equal things are written alike whether shared or not
    try:
        describer.dump(call)
    except (pickle.PicklingError, AttributeError, TypeError, ValueError, RecursionError):
        return None
    return hashlib.sha256(buffer.getvalue()).hexdigest()


def key_of(devices: Devices, *parts: object) -> str:
    """A program's cache key. The `repr` of each of `parts` must identify it fully."""
    hardware = [(d.id, d.device_kind, d.client.platform_version) for d in devices]
    flags = [os.environ.get(name) for name in ("XLA_FLAGS", "LIBTPU_INIT_ARGS")]
    whole = installation(), hardware, flags, settings(), parts
    return hashlib.sha256(repr(whole).encode()).hexdigest()
