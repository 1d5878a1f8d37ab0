"""Checkpoints of batches, so that an interrupted run can resume."""

import io
import itertools
import json
import os
import sys
import time
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from infrajax.errors import InputError
from infrajax.messages import printable
from infrajax.runtime.files import is_first_process, write_files
from infrajax.runtime.precision import ArrayOutline, alike, fingerprint, outline, sources_read

Leaves = list[np.ndarray]
_KEY_FORMAT = 2  # hashed, so that an older release's outlines are never compared
_SECONDS_BETWEEN_SAVES = 1.0
_SECONDS_WORTH_SAVING = 0.1
_WORK_OVER_SAVING = 20
_BYTES_A_SECOND = 3e8  # roughly, to hash the inputs or to write the output
_paths: ContextVar[Iterator[Path] | None] = ContextVar("checkpoints", default=None)


@contextmanager
def resumable(folder: str | os.PathLike[str]) -> Iterator[None]:
    """Save the progress of every batch inside the block in `folder`, and resume from it.

    Saved work is used only by the same code on the same inputs. It is deleted when the block
    ends without an error.
    """
    place = Path(os.path.expanduser(folder))
    token = _paths.set(place / f"batch-{number}.progress" for number in itertools.count())
    try:
        yield
    finally:
        _paths.reset(token)
    if is_first_process():
        with suppress(OSError):
            for path in [*place.glob("batch-*.progress"), *place.glob(".batch-*.progress.*.part")]:
                path.unlink(missing_ok=True)
            place.rmdir()


def to_bytes(leaves: Leaves, key: str = "") -> bytes:
    buffer = io.BytesIO()
    np.savez(buffer, key, *leaves, allow_pickle=False)
    return buffer.getvalue()


def from_bytes(content: bytes) -> tuple[Leaves, str]:
    with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
        key, *leaves = (arrays[f"arr_{number}"] for number in range(len(arrays.files)))
    return leaves, str(key)


class Checkpoint:
    """The completed items of one batch. Outside `resumable` it does nothing."""

    def __init__(self, label: str, count: int, program: str, arrays: Any) -> None:
        paths = _paths.get()
        self._path = next(paths) if paths is not None and is_first_process() else None
        self._label, self._count, self._program, self._arrays = label, count, program, arrays
        self._started = time.monotonic()
        self._due = self._started + _SECONDS_BETWEEN_SAVES

    @cached_property
    def _key(self) -> tuple[str, list[ArrayOutline]]:
        """The files and tables read must match exactly. The arrays computed from them need only
        match up to rounding, which differs between runs on a GPU."""
        if (sources := sources_read()) is None:
            return fingerprint(self._program, self._arrays), []
        return fingerprint(_KEY_FORMAT, self._program, sources), outline(self._arrays)

    def _tell(self, message: str) -> None:
        # Not a note: the result of a resumed run must equal that of an uninterrupted one.
        print(printable(f"{self._label}: {message}"), file=sys.stderr, flush=True)

    def load(self) -> Leaves:
        """The output that an earlier run saved, if it had this program and these inputs."""
        if self._path is None or not os.path.isfile(self._path):
            return []
        try:
            leaves, key = from_bytes(self._path.read_bytes())
            exact, rough = json.loads(key) if key.startswith("[") else (key, [])
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            self._tell("the saved progress is damaged, so the work starts again.")
            return []
        if exact != self._key[0] or not alike(rough, self._key[1]):
            self._tell("the inputs have changed since progress was saved, so it starts again.")
            return []
        self._tell(f"resuming after {len(leaves[0]):,} of {self._count:,}.")
        return leaves

    def save(self, output: Callable[[], Leaves], *, last: bool = False, size: int = 0) -> None:
        """Save the output so far, if that is due. Saving takes at most 5% of the time.

        `size` is the bytes to hash and write, from which that time is foreseen.
        """
        now = time.monotonic()
        due = self._started + _SECONDS_WORTH_SAVING if last else self._due
        due = max(due, self._started + _WORK_OVER_SAVING * size / _BYTES_A_SECOND)
        if self._path is None or now < due:
            return
        try:
            write_files({self._path: to_bytes(output(), json.dumps(self._key))})
        except (InputError, OSError) as error:
            homeless = self._path.is_relative_to(os.devnull)
            cause = "There is no home directory: set INFRAJAX_CACHE." if homeless else error
            self._tell(f"progress is not being saved. {cause}")
            self._path = None
        self._due = now + max(_SECONDS_BETWEEN_SAVES, _WORK_OVER_SAVING * (time.monotonic() - now))
