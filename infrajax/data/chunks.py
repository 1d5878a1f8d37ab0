"""Work on a long column of text, shared between the cores a chunk at a time."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate
from typing import NamedTuple, TypeVar

import pandas as pd
import pyarrow as pa

from infrajax.data.cores import on_all_cores
from infrajax.data.spans import Spans

T = TypeVar("T")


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
