"""The distinct texts of a column. Short texts and digits are compared as integers."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from infrajax.data.chunks import Chunk, for_each_chunk
from infrajax.data.spans import Spans

_POWERS = 10 ** np.arange(19)


def _keys(cells: Spans) -> pa.Array:
    """Values that are equal where the cells are, and from which `_spelt` gives them back."""
    if (words := cells.words()) is not None:
        return pa.array(words)
    text, lengths = cells.text(), cells.lengths
    if lengths.max() < len(_POWERS) and pc.all(pc.ascii_is_decimal(text)).as_py():
        numbers = text.cast(pa.int64()).to_numpy()
        return pa.array(numbers + _POWERS.take(lengths))  # a 1 in front keeps 007 and 7 apart
    return text.cast(pa.large_string())


def _spelt(keys: pa.Array) -> pa.Array:
    if keys.type == pa.uint64():
        keys = Spans.of_words(keys.to_numpy()).text()
    elif keys.type == pa.int64():
        keys = pc.utf8_replace_slice(keys.cast(pa.large_string()), 0, 1, "")
    return keys.cast(pa.large_string())


def _encode(cells: Spans, rows: slice) -> tuple[pa.Array, Callable[[np.ndarray], np.ndarray]]:
    """Fewer keys than cells, and a function that turns a value for each into one for each cell."""
    keys = _keys(cells)
    head = keys[:1000]
    if 2 * len(pc.run_end_encode(head).values) < len(head):  # a panel sorted by this column
        runs = pc.run_end_encode(keys)
        lengths = np.diff(runs.run_ends.to_numpy(), prepend=0)
        return runs.values, lambda values: values.repeat(lengths)
    encoded = pc.dictionary_encode(keys)
    indices = encoded.indices.to_numpy().astype(np.min_scalar_type(len(encoded.dictionary)))
    return encoded.dictionary, lambda values: values.take(indices)


def _merge(keys: pa.Array) -> tuple[np.ndarray, pa.Array]:
    """Each key's position among the distinct ones, and these. Sorted keys need no lookup."""
    before, after = keys[:-1], keys[1:]
    if len(keys) > 1000 and not pc.any(pc.greater(before, after)).as_py():
        new = np.r_[True, np.asarray(pc.not_equal(before, after))]
        return np.cumsum(new) - 1, keys.filter(new)
    merged = pc.dictionary_encode(keys)
    return merged.indices.to_numpy(), merged.dictionary


def factorize(chunks: Sequence[Chunk]) -> tuple[np.ndarray, pd.Series]:
    """Each row's position among the distinct texts, and these. A blank counts as one of them."""
    if not chunks:
        return np.zeros(0, np.uint8), pd.Series([], dtype="str")
    keys, spreads = zip(*for_each_chunk(_encode, chunks), strict=True)
    if len({each.type for each in keys}) > 1:
        keys = tuple(map(_spelt, keys))
    positions, distinct = _merge(pa.concat_arrays(keys))
    positions = positions.astype(np.min_scalar_type(len(distinct)))
    by_chunk = np.split(positions, np.cumsum([len(each) for each in keys[:-1]], dtype=int))
    codes = [spread(own) for spread, own in zip(spreads, by_chunk, strict=True)]
    return np.concatenate(codes), pd.Series(_spelt(distinct), dtype="str")
