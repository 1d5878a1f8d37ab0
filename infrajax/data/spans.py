"""Cells of text as stretches of one buffer, which can be tested and converted where they lie."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import DTypeLike

_LOW_BYTES = np.array([256**count - 1 for count in range(9)], np.uint64)


@dataclass(frozen=True, eq=False)
class Spans:
    """Cell n is `data[starts[n]:ends[n]]`, in UTF-8. Cells are in order and do not overlap."""

    data: np.ndarray
    starts: np.ndarray
    ends: np.ndarray
    packed: pa.Array | None = None  # the same cells, if Arrow already holds them

    @classmethod
    def of(cls, cells: pa.Array) -> "Spans":
        """Arrow's text, not copied. A null counts as an empty cell."""
        if cells.null_count:
            cells = cells.fill_null("")
        _, positions, letters = cells.buffers()
        kind = np.dtype(np.int64 if pa.types.is_large_string(cells.type) else np.int32)
        offsets = np.zeros(1, kind)
        if len(cells):
            offsets = np.frombuffer(positions, kind, len(cells) + 1, kind.itemsize * cells.offset)
        return cls(np.frombuffer(letters or b"\0", np.uint8), offsets[:-1], offsets[1:], cells)

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, rows: np.ndarray) -> "Spans":
        return Spans(self.data, self.starts[rows], self.ends[rows])

    @property
    def lengths(self) -> np.ndarray:
        return self.ends - self.starts

    def byte(self, position: int) -> np.ndarray:
        """One byte of each cell, from its end if `position` is negative; 0 if it is too short."""
        places = (self.starts if position >= 0 else self.ends) + position
        inside = places < self.ends if position >= 0 else places >= self.starts
        return self.data.take(places, mode="clip") * inside

    def text(self) -> pa.Array:
        """The cells as Arrow's text."""
        if self.packed is not None:
            return self.packed
        return self._with_gaps(None, np.int64).take(np.arange(0, 2 * len(self), 2))

    def words(self) -> np.ndarray | None:
        """The bytes of each cell as one integer, if no cell has more than eight.

        Zeros fill the front, so this serves only a file's cells: no text file holds a zero byte.
        """
        lengths = self.lengths
        if self.packed is not None or len(self.data) < 8 or lengths.max(initial=0) > 8:
            return None
        windows = np.ndarray(len(self.data) - 7, np.uint64, self.data, strides=(1,))
        words = windows[np.maximum(self.ends - 8, 0)].view(">u8").astype(np.uint64)
        words[:8] >>= (8 * np.maximum(8 - self.ends[:8], 0)).astype(np.uint64)
        words &= _LOW_BYTES.take(lengths)
        return words

    @classmethod
    def of_words(cls, words: np.ndarray) -> "Spans":
        """The cells from which `words` made these integers."""
        ends = np.arange(8, 8 * len(words) + 1, 8)
        return cls(words.astype(">u8").view(np.uint8), ends - _LOW_BYTES.searchsorted(words), ends)

    def parse(self, kind: type[np.number], wanted: np.ndarray | bool = True) -> np.ndarray:
        """The cells that a mask marks as numbers, and anything in the others' places.

        A cell that is no such number is `pa.ArrowInvalid`.
        """
        if len(self.data) > 128 * len(self) and self.packed is None:
            # Cells far apart miss the cache. A gather waits for many at once, the parser for each.
            self.data.take(self.starts, mode="clip")
            self.data.take(self.ends, mode="clip")
        valid = np.zeros(len(self), "<u2")  # a byte for each cell, and one for the gap after it
        valid[:] = wanted
        bits = pa.py_buffer(np.packbits(valid.view(np.uint8), bitorder="little"))
        numbers = self._with_gaps(bits, self.ends.dtype).cast(pa.from_numpy_dtype(kind))
        return np.frombuffer(numbers.buffers()[1] or b"", kind, len(numbers))[::2]

    def _with_gaps(self, valid: pa.Buffer | None, width: DTypeLike) -> pa.Array:
        """Arrow's cells must touch, so what lies between two of these becomes a cell too."""
        if not len(self):
            return pa.array([], pa.string())
        offsets = np.empty(2 * len(self), width)
        offsets[::2], offsets[1::2] = self.starts, self.ends
        kind = pa.string() if offsets.dtype == np.int32 else pa.large_string()
        buffers = [valid, pa.py_buffer(offsets), pa.py_buffer(self.data)]
        return pa.Array.from_buffers(kind, len(offsets) - 1, buffers)
