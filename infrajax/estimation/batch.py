"""The one way to run a batch: bootstrap draws, starts, projects or parameter draws."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np

from infrajax.messages import progress


@eqx.filter_jit
def _run_chunk(function: Callable[..., Any], items: Any, shared: tuple[Any, ...]) -> Any:
    if jax.tree.leaves(items)[0].shape[0] == 1:
        # Without vmap, loops stop early and only one branch of a `cond` runs.
        output = function(jax.tree.map(lambda leaf: leaf[0], items), *shared)
        return jax.tree.map(lambda leaf: leaf[None], output)
    return jax.vmap(lambda item: function(item, *shared))(items)


def run_batch(
    function: Callable[..., Any],
    items: Any,
    *shared: Any,
    label: str = "Computing",
    chunk_size: int = 1,
    bytes_per_item: int = 0,
    memory_budget: int = 2**30,
) -> Any:
    """Stack `function(item, *shared)` over the leading axis of the pytree `items`, as NumPy.

    Up to `chunk_size` items run at once under `vmap`, or as many as fit `memory_budget`. The last
    chunk is padded, so the number of items never causes a new trace. Nor does a second call,
    provided `function` is the same object and takes its data through `shared`.
    """
    count = jax.tree.leaves(items)[0].shape[0]
    size = max(1, min(chunk_size, memory_budget // max(bytes_per_item, 1)))
    outputs = []
    with progress(label, count) as advance:
        for first in range(0, count, size):
            rows = np.minimum(np.arange(first, first + size), count - 1)
            chunk = jax.tree.map(lambda leaf, rows=rows: leaf[rows], items)
            outputs.append(jax.device_get(_run_chunk(function, chunk, shared)))
            advance(min(size, count - first))
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *outputs)
