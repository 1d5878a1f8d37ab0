"""Padded array sizes that stay the same while a case is edited, so that nothing recompiles.

A small edit can move a derived size, such as the height of the elimination tree, by 10% either way.
Rounding up to fixed sizes cannot absorb that, so earlier sizes are remembered in the program cache.
"""

import json
import math
from collections.abc import Hashable

import jax

from infrajax.numerics.padding import Fit, round_up
from infrajax.runtime.executables import current_store
from infrajax.runtime.identity import key_of

_HEADROOM, _MOST_WASTE = 1.2, 1.8
_chosen: dict[Hashable, list[int]] = {}


def steady_sizes(family: Hashable) -> Fit:
    """Pad each array to the first remembered size, in this `family`, that fits it well enough."""

    def fit(part: str, count: int) -> int:
        padded = round_up(math.ceil(_HEADROOM * count))
        if jax.distributed.is_initialized():  # every process must choose alike
            return padded
        store, sizes = current_store(), _chosen.setdefault((family, part), [])
        key = key_of((), "sizes", family, part) if store else ""
        saved = json.loads(store and store.read(key) or "[]")
        suited = (size for size in (*saved, *sizes) if count <= size <= _MOST_WASTE * count)
        size = next(suited, padded)
        if size not in sizes:
            sizes.append(size)
        if store and size not in saved:
            store.write(key, json.dumps([*saved, size]).encode())
        return size

    return fit
