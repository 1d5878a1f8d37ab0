"""Work on a long column of text, shared between the cores a chunk at a time."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

T = TypeVar("T")


def for_each_chunk(function: Callable[[pa.Array, slice], T], text: pd.Series) -> list[T]:
    """`function(cells, rows)` for each of the pieces in which Arrow holds the text."""
    whole = pa.array(text)
    chunks = whole.chunks if isinstance(whole, pa.ChunkedArray) else [whole]
    ends = np.cumsum([len(chunk) for chunk in chunks])
    rows = [slice(end - len(chunk), end) for chunk, end in zip(chunks, ends, strict=True)]
    if len(text) < 100_000:
        return list(map(function, chunks, rows))
    with ThreadPoolExecutor(pa.cpu_count()) as pool:
        return list(pool.map(function, chunks, rows))


def _encode(cells: pa.Array, rows: slice) -> tuple[pa.Array, Callable[[np.ndarray], np.ndarray]]:
    """Fewer texts than cells, and a function that turns a value for each into one for each cell."""
    head = cells[:1000]
    if 2 * len(pc.run_end_encode(head).values) < len(head):  # a panel sorted by this column
        runs = pc.run_end_encode(cells)
        lengths = np.diff(runs.run_ends.to_numpy(), prepend=0)
        return runs.values, lambda values: values.repeat(lengths)
    encoded = pc.dictionary_encode(cells, "encode")
    return encoded.dictionary, lambda values: values.take(encoded.indices.to_numpy())


def factorize(text: pd.Series) -> tuple[np.ndarray, pd.Series]:
    """Each row's position among the distinct texts, and these. A blank counts as one of them."""
    parts = for_each_chunk(_encode, text)
    words = pa.chunked_array([each.cast(pa.large_string()) for each, _ in parts], pa.large_string())
    merged = pc.dictionary_encode(words.combine_chunks(), "encode")
    positions = merged.indices.to_numpy().astype(np.min_scalar_type(len(merged.dictionary)))
    by_part = np.split(positions, np.cumsum([len(each) for each, _ in parts], dtype=int))
    codes = [spread(own) for (_, spread), own in zip(parts, by_part, strict=False)]
    return np.concatenate([positions[:0], *codes]), pd.Series(merged.dictionary, dtype="str")
