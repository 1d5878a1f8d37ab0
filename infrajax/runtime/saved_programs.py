"""Serialising compiled programs, in a form that loads before their arguments are known."""

import functools
import io
import pickle
import sys
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize
from jax.stages import Compiled
from jax.tree_util import PyTreeDef

from infrajax.runtime.identity import Devices


class Facts(NamedTuple):
    digest: str  # of the code and its constants
    bytes_per_device: int
    uses_lapack: bool
    # Such calls wait for XLA's own threads, so several at once can hold them all for ever.
    batches_lapack: bool


class Loaded(NamedTuple):
    """A deserialised program, which takes and returns the same pytrees as the original."""

    flat: Compiled  # from leaves to leaves
    out_tree: PyTreeDef

    def __call__(self, *arguments: Any) -> Any:
        return self.out_tree.unflatten(self.flat(*jax.tree.leaves(arguments)))


Executable = Compiled | Loaded


class Opened(NamedTuple):
    """A deserialised program whose output structure is still pickled."""

    flat: Compiled
    facts: Facts
    outputs: bytes  # their structure, which imports its classes when it is read

    def program(self, out_tree: PyTreeDef | None = None) -> Loaded:
        if self.facts.uses_lapack:
            _find_lapack()
        return Loaded(self.flat, _unpickled(self.outputs) if out_tree is None else out_tree)


class _Writer(pickle.Pickler):
    """Preserves the identity of Equinox's sentinel for missing fields."""

    def persistent_id(self, thing: Any) -> str | None:
        module = type(thing).__module__
        is_mark = module.startswith("equinox") and thing is getattr(
            sys.modules[module], "MISSING", 0
        )
        return module if is_mark else None


class _Reader(pickle.Unpickler):
    def persistent_load(self, module: str) -> Any:
        return sys.modules[module].MISSING


def _pickled(thing: Any) -> bytes:
    _Writer(buffer := io.BytesIO()).dump(thing)
    return buffer.getvalue()


def _unpickled(content: bytes) -> Any:
    return _Reader(io.BytesIO(content)).load()


def can_save(tree: PyTreeDef) -> bool:
    try:
        return bool(_unpickled(_pickled(tree)) == tree)
    except (pickle.PicklingError, AttributeError, TypeError):
        return False


def saved_form(compiled: Compiled, outputs: PyTreeDef | None, facts: Facts) -> bytes:
    code, *trees = serialize(compiled)
    return pickle.dumps((code, [tree.num_leaves for tree in trees], facts, _pickled(outputs)))


@functools.cache
def _find_lapack() -> None:
    """JAX looks up LAPACK's routines when it first lowers one, which loading a program skips."""
    with jax.default_device(jax.local_devices(backend="cpu")[0]):
        jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2, dtype=np.float32))


def open_saved(content: bytes | None, devices: Devices) -> Opened | None:
    if content is None:
        return None
    try:
        code, (taken, given), facts, outputs = pickle.loads(content)
        trees = jax.tree.structure(((0,) * taken, {})), jax.tree.structure([0] * given)
        flat = deserialize_and_load(code, *trees, devices[0].client, devices)
        return Opened(flat, facts, outputs)
    except Exception:  # whatever is wrong with the entry, recompiling replaces it
        return None
