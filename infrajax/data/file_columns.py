"""A column of a long text file, whose cells stay in the file's blocks until they are needed."""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np
import pandas as pd
import pyarrow as pa

from infrajax.data.blocks import Block
from infrajax.data.chunks import Chunk
from infrajax.data.columns import Column, text_series


class FileColumn(Column):
    def __init__(self, blocks: Sequence[Block], edges: list[int], number: int, rows: range) -> None:
        """`edges` are the file's rows at which the blocks start, and at which the last ends."""
        self._blocks, self._edges, self._number, self._rows = blocks, edges, number, rows

    @cached_property
    def cells(self) -> pd.Series:
        return _joined(self.each_chunk(lambda cells, rows: cells.text()))

    @property
    def dtype(self) -> pd.StringDtype:
        return pd.StringDtype(na_value=np.nan)

    @property
    def size(self) -> int:
        return len(self._rows)

    def chunks(self) -> list[Chunk]:
        found = []
        for block, start in zip(self._blocks, self._edges, strict=False):
            own = slice(max(self._rows.start - start, 0), min(self._rows.stop - start, len(block)))
            if own.start < own.stop:
                found.append(Chunk(own.stop - own.start, partial(block.cells, self._number, own)))
        return found

    def take(self, rows: np.ndarray | slice) -> Column:
        if isinstance(rows, slice):
            if rows.step is None:
                return FileColumn(self._blocks, self._edges, self._number, self._rows[rows])
            rows = np.arange(*rows.indices(self.size))
        return Column(_joined(self._parts(rows)))

    def cells_at(self, rows: np.ndarray) -> list[str]:
        return [cell for part in self._parts(rows) for cell in part.to_pylist()]

    def _parts(self, rows: np.ndarray) -> list[pa.Array]:
        assert (np.diff(rows) > 0).all(), "rows must ascend"
        rows = rows + self._rows.start
        cuts = np.searchsorted(rows, self._edges)
        return [
            self._blocks[n].cells(self._number, rows[cuts[n] : cuts[n + 1]] - self._edges[n]).text()
            for n in np.flatnonzero(np.diff(cuts)).tolist()
        ]


def _joined(parts: list[pa.Array]) -> pd.Series:
    kind = pa.large_string()
    return text_series(pa.chunked_array([part.cast(kind) for part in parts], kind))


def columns_in(blocks: Sequence[Block], width: int) -> list[Column]:
    edges = np.cumsum([0, *map(len, blocks)]).tolist()
    return [FileColumn(blocks, edges, number, range(edges[-1])) for number in range(width)]
