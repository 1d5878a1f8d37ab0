"""The context of every public function: precision, notes, warnings, and hashes of its inputs."""

import hashlib
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

from infrajax.errors import check_name
from infrajax.messages import recording
from infrajax.options import PRECISION

# JAX had it under `experimental` until 0.8.
enable_x64 = (jax if hasattr(jax, "enable_x64") else import_module("jax.experimental")).enable_x64
ArrayOutline = tuple[str, list[float]]  # dtype and shape; the norm, then weighted sums
_BLOCK = 2**16
_sources: ContextVar[list[Any] | None] = ContextVar("sources", default=None)


@contextmanager
def computation(precision: int = PRECISION) -> Iterator[None]:
    """Compute in this precision, leaving global settings alone.

    A `Result` made inside collects the notes and warnings issued so far.
    """
    check_name("precision", precision, (64, 32))
    token = _sources.set(list(_sources.get() or ()))
    try:
        with enable_x64(precision == 64), jax.default_matmul_precision("highest"), recording():
            yield
    finally:
        _sources.reset(token)


front_door = computation  # its name in release 0.1


def note_source(source: Any) -> None:
    """Record a file or frame that the current `computation` has read."""
    if (sources := _sources.get()) is not None:
        sources.append(source)


def sources_read() -> str | None:
    """A hash of what the current `computation` has read so far, or None outside one."""

    def content(source: Any) -> Any:
        if isinstance(source, os.PathLike) and Path(source).is_file():
            with Path(source).open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
        return source.astype(str) if isinstance(source, pd.DataFrame) else None

    sources = _sources.get()
    return None if sources is None else fingerprint(list(map(content, sources)))


def _sums(values: np.ndarray) -> list[float]:
    """The norm and two weighted sums, a block at a time so that no large array is copied."""
    turns = np.arange(1.0, min(len(values), _BLOCK) + 1)
    weights, squares, sums = np.cos(np.outer([1, np.sqrt(2)], turns)), 0.0, np.zeros(2)
    for number, first in enumerate(range(0, len(values), _BLOCK)):
        block = np.nan_to_num(values[first : first + _BLOCK].astype(float), nan=7.0)
        block = np.arcsinh(block)  # so that no huge entry hides the rest
        squares += block @ block
        sums += (2 + np.sin(number)) * (weights[:, : len(block)] @ block)
    return [float(np.sqrt(squares)), *sums.tolist()]


def outline(inputs: Any) -> list[ArrayOutline]:
    """Each array's dtype and shape, with a checksum (integers) or rounding-tolerant sums."""
    rows: list[ArrayOutline] = []
    for leaf in jax.tree.leaves(inputs):
        is_key = jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)
        values = np.ravel(np.asarray(jax.random.key_data(leaf) if is_key else leaf))
        kind, exact = f"{leaf.dtype}{leaf.shape}", values.dtype.kind in "biu"
        rows.append(
            (f"{kind} {zlib.crc32(values.data)}", [0.0]) if exact else (kind, _sums(values))
        )
    return rows


def alike(first: list[ArrayOutline], second: list[ArrayOutline]) -> bool:
    """Whether two outlines differ by no more than solvers' rounding."""

    def close(one: ArrayOutline, other: ArrayOutline) -> bool:
        (kind, sums), (other_kind, other_sums) = one, other
        tolerance = (1e-4 if kind.startswith("float32") else 1e-8) * (1 + sums[0])
        return kind == other_kind and np.allclose(sums, other_sums, rtol=0, atol=tolerance)

    return len(first) == len(second) and all(map(close, first, second))


def fingerprint(*inputs: object) -> str:
    """A SHA-256 hash of pytrees of arrays, tables and plain values."""
    digest = hashlib.sha256()
    for leaf in jax.tree.leaves(inputs):
        if isinstance(leaf, pd.DataFrame | pd.Series):
            leaf = pd.util.hash_pandas_object(leaf, index=False).to_numpy()
        if isinstance(leaf, jax.Array) and jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key):
            leaf = jax.random.key_data(leaf)
        if isinstance(leaf, jax.Array | np.ndarray | pd.Index):
            array = np.asarray(leaf)
            array = array.astype(str) if array.dtype == object else array
            digest.update(f"{array.dtype}{array.shape}".encode())
            digest.update(array.tobytes())
        else:
            digest.update(getattr(leaf, "__qualname__", repr(leaf)).encode())
    return digest.hexdigest()
