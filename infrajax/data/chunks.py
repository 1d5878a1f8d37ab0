"""Work on a long column of text, shared between the cores a chunk at a time."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from infrajax.data.cores import on_all_cores
from infrajax.data.spans import Spans

T = TypeVar("T")
_POWERS = 10 ** np.arange(19)


class Chunk(NamedTuple):
    size: int
    cells: Callable[[], Spans]


def chunks_of(text: pd.Series) -> list[Chunk]:
    """The pieces in which Arrow holds the text."""
    whole = pa.array(text)
    pieces = whole.chunks if isinstance(whole, pa.ChunkedArray) else [whole]
    return [Chunk(len(piece), partial(Spans.of, piece)) for piece in pieces if len(piece)]


def for_each_chunk(function: Callable[[Spans, slice], T], chunks: Sequence[Chunk]) -> list[T]:
    """`function(cells, rows)` for each chunk, where `rows` is its place in the column."""
    ends = list(accumulate(chunk.size for chunk in chunks))

    def apply(number: int) -> T:
        size, cells = chunks[number]
        return function(cells(), slice(ends[number] - size, ends[number]))

    numbers = range(len(chunks))
    return on_all_cores(apply, numbers) if ends and ends[-1] > 100_000 else [*map(apply, numbers)]


def _encode(cells: Spans, rows: slice) -> tuple[pa.Array, Callable[[np.ndarray], np.ndarray]]:
    """Fewer texts than cells, and a function that turns a value for each into one for each cell."""
    words = cells.words()
    keys = cells.text() if words is None else pa.array(words)
    head = keys[:1000]
    if 2 * len(pc.run_end_encode(head).values) < len(head):  # a panel sorted by this column
        runs = pc.run_end_encode(keys)
        lengths = np.diff(runs.run_ends.to_numpy(), prepend=0)
        return _spelt(runs.values), lambda values: values.repeat(lengths)
    encoded = pc.dictionary_encode(keys)
    indices = encoded.indices.to_numpy().astype(np.min_scalar_type(len(encoded.dictionary)))
    return _spelt(encoded.dictionary), lambda values: values.take(indices)


def _spelt(keys: pa.Array) -> pa.Array:
    if keys.type == pa.uint64():
        keys = pa.array(keys.to_numpy().astype("<u8").view("S8"))
    return keys.cast(pa.large_string())


def _merge(words: pa.Array) -> tuple[np.ndarray, pa.Array]:
    """Each word's position among the distinct ones, and these. Sorted words need no lookup."""
    if len(words) > 1000:
        before, after = words[:-1], words[1:]
        lengths = pc.binary_length(words).to_numpy()
        growth = np.diff(lengths)
        falls = np.asarray(pc.greater(before, after))
        if not falls.any() or not np.where(growth == 0, falls, growth < 0).any():  # or as numbers
            new = np.r_[True, np.asarray(pc.not_equal(before, after))]
            return np.cumsum(new) - 1, words.filter(new)
        if lengths.max() <= 18 and pc.all(pc.ascii_is_decimal(words)).as_py():
            # Numbers are quicker to look up. A digit in front keeps 007 and 7 apart.
            positions, _ = pd.factorize(words.cast(pa.int64()).to_numpy() + _POWERS.take(lengths))
            return positions, words.filter(
                np.diff(np.maximum.accumulate(positions), prepend=-1) > 0
            )
    merged = pc.dictionary_encode(words)
    return merged.indices.to_numpy(), merged.dictionary


def factorize(chunks: Sequence[Chunk]) -> tuple[np.ndarray, pd.Series]:
    """Each row's position among the distinct texts, and these. A blank counts as one of them."""
    parts = for_each_chunk(_encode, chunks)
    words = pa.chunked_array([each for each, _ in parts], pa.large_string())
    positions, distinct = _merge(words.combine_chunks())
    positions = positions.astype(np.min_scalar_type(len(distinct)))
    by_part = np.split(positions, np.cumsum([len(each) for each, _ in parts], dtype=int))
    codes = [spread(own) for (_, spread), own in zip(parts, by_part, strict=False)]
    return np.concatenate([positions[:0], *codes]), pd.Series(distinct, dtype="str")
