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


def offsets_of(cells: pa.Array) -> np.ndarray:
    """Where each text starts among the array's bytes, and where the last ends."""
    kind = np.dtype(np.int64 if pa.types.is_large_string(cells.type) else np.int32)
    if not len(cells):
        return np.zeros(1, kind)
    return np.frombuffer(cells.buffers()[1], kind, len(cells) + 1, kind.itemsize * cells.offset)


def is_tidy(cells: pa.Array) -> bool:
    """Whether there is nothing to trim or unwrap: ASCII, with no blank cell, space or '='."""
    offsets = offsets_of(cells)
    if cells.null_count or (offsets[1:] == offsets[:-1]).any():
        return False
    # As signed bytes, all beyond ASCII are negative.
    letters = np.frombuffer(cells.buffers()[2] or b"", np.int8)[offsets[0] : offsets[-1]]
    return bool(letters.min(initial=127) > ord(" ") and not (letters == ord("=")).any())


def blanks_as_nulls(cells: pa.Array) -> tuple[pa.Array, np.ndarray]:
    """The same text, not copied, with null for "", and the positions of all its nulls."""
    offsets = offsets_of(cells)
    blank = offsets[1:] == offsets[:-1]
    if cells.null_count:
        blank |= np.asarray(cells.is_null())
    if not blank.any():
        return cells, np.empty(0, int)
    valid = ~np.packbits(blank, bitorder="little")
    buffers = [pa.py_buffer(valid), pa.py_buffer(offsets), cells.buffers()[2]]
    return pa.Array.from_buffers(cells.type, len(cells), buffers), np.flatnonzero(blank)


def _encode(cells: pa.Array, rows: slice) -> tuple[pa.Array, Callable[[np.ndarray], np.ndarray]]:
    """Fewer texts than cells, and a function that turns a value for each into one for each cell."""
    head = cells[:1000]
    if 2 * len(pc.run_end_encode(head).values) < len(head):  # a panel sorted by this column
        runs = pc.run_end_encode(cells)
        lengths = np.diff(runs.run_ends.to_numpy(), prepend=0)
        return runs.values, lambda values: values.repeat(lengths)
    encoded = pc.dictionary_encode(cells, "encode")
    return encoded.dictionary, lambda values: values.take(encoded.indices.to_numpy())


def _merge(words: pa.Array) -> tuple[np.ndarray, pa.Array]:
    """Each word's position among the distinct ones, and these. Sorted words need no lookup."""
    if len(words) > 1000 and not words.null_count:
        before, after = words[:-1], words[1:]
        growth = np.diff(pc.binary_length(words).to_numpy())
        falls = np.asarray(pc.greater(before, after))
        if not falls.any() or not np.where(growth == 0, falls, growth < 0).any():  # or as numbers
            new = np.r_[True, np.asarray(pc.not_equal(before, after))]
            return np.cumsum(new) - 1, words.filter(new)
    merged = pc.dictionary_encode(words, "encode")
    return merged.indices.to_numpy(), merged.dictionary


def factorize(text: pd.Series) -> tuple[np.ndarray, pd.Series]:
    """Each row's position among the distinct texts, and these. A blank counts as one of them."""
    parts = for_each_chunk(_encode, text)
    words = pa.chunked_array([each.cast(pa.large_string()) for each, _ in parts], pa.large_string())
    positions, distinct = _merge(words.combine_chunks())
    positions = positions.astype(np.min_scalar_type(len(distinct)))
    by_part = np.split(positions, np.cumsum([len(each) for each, _ in parts], dtype=int))
    codes = [spread(own) for (_, spread), own in zip(parts, by_part, strict=False)]
    return np.concatenate([positions[:0], *codes]), pd.Series(distinct, dtype="str")
