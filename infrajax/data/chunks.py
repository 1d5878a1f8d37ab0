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
    whole = pa.array(text, pa.large_string())
    chunks = whole.chunks if isinstance(whole, pa.ChunkedArray) else [whole]
    ends = np.cumsum([len(chunk) for chunk in chunks])
    rows = [slice(end - len(chunk), end) for chunk, end in zip(chunks, ends, strict=True)]
    if len(text) < 100_000:
        return list(map(function, chunks, rows))
    with ThreadPoolExecutor(pa.cpu_count()) as pool:
        return list(pool.map(function, chunks, rows))


def _encode(cells: pa.Array, rows: slice) -> tuple[pa.Array, np.ndarray]:
    """Fewer texts than cells, and each cell's position among them."""
    head = cells[:1000]
    if 2 * len(pc.run_end_encode(head).values) < len(head):  # a panel sorted by this column
        runs = pc.run_end_encode(cells)
        lengths = np.diff(runs.run_ends.to_numpy(), prepend=0)
        return runs.values, np.repeat(np.arange(len(lengths)), lengths)
    encoded = pc.dictionary_encode(cells, "encode")
    return encoded.dictionary, encoded.indices.to_numpy()


def factorize(text: pd.Series) -> tuple[np.ndarray, pd.Series]:
    """Each row's position among the distinct texts, and these. A blank counts as one of them."""
    parts = for_each_chunk(_encode, text)
    words = pa.chunked_array([words for words, _ in parts], pa.large_string())
    merged = pc.dictionary_encode(words.combine_chunks(), "encode")
    positions, codes = merged.indices.to_numpy().astype(np.intp), np.empty(len(text), np.intp)
    row = word = 0
    for words, indices in parts:
        positions[word:].take(indices, out=codes[row : row + len(indices)], mode="clip")
        row, word = row + len(indices), word + len(words)
    return codes, pd.Series(merged.dictionary, dtype="str")
