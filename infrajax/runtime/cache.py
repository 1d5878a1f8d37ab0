"""What commands keep on disk between runs: compiled programs, and the progress of batches."""

import hashlib
import os
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from infrajax.errors import InputError
from infrajax.runtime.executables import use_store
from infrajax.runtime.processes import join_processes
from infrajax.runtime.programs import compile_quickly
from infrajax.runtime.store import Store

_DAYS_TO_KEEP_PROGRESS = 30
NO_CACHE = Path(os.devnull, "infrajax")  # nothing can be created below the null device


def cache_folder() -> Path:
    """Where compiled programs and progress are kept between runs.

    A user with no home directory gets `NO_CACHE`, which callers treat like any folder that cannot
    be written. A shared temporary folder would not do, since a cached program is executed.
    """
    if chosen := os.environ.get("INFRAJAX_CACHE") or os.environ.get("JAX_COMPILATION_CACHE_DIR"):
        return Path(os.path.expanduser(chosen))
    if base := os.environ.get("XDG_CACHE_HOME"):
        return Path(base, "infrajax")
    try:
        return Path.home() / ".cache" / "infrajax"
    except RuntimeError:
        return NO_CACHE


def keep_programs(folder: str | os.PathLike[str] | None = None) -> None:
    """Keep the programs that infrajax compiles on disk, and load them in later runs.

    Commands always do. The default `folder` is theirs: `INFRAJAX_CACHE`, or `~/.cache/infrajax`.
    """
    place = cache_folder() if folder is None else Path(os.path.expanduser(folder))
    if place == NO_CACHE:
        raise InputError("There is no home directory. Give a folder, or set INFRAJAX_CACHE.")
    if (store := Store.under(place)) is None:
        raise InputError(
            f"Cannot create a cache folder that only you can open in {place}. Give another folder."
        )
    use_store(store)


@contextmanager
def as_command() -> Iterator[None]:
    """Cache compiled programs on disk, and join the job's other processes if there are any."""
    compile_quickly()
    join_processes()
    before = use_store(Store.under(cache_folder()))  # a read-only home only costs time
    try:
        yield
    finally:
        use_store(before)


def progress_folder(call: object) -> Path:
    """Where this command saves its progress. Progress older than 30 days is deleted."""
    root = cache_folder() / "progress"
    with suppress(OSError):
        for folder in root.glob("run-" + "[0-9a-f]" * 16):
            if time.time() - folder.stat().st_mtime > _DAYS_TO_KEEP_PROGRESS * 86400:
                shutil.rmtree(folder)
    return root / f"run-{hashlib.sha256(ascii((os.getcwd(), call)).encode()).hexdigest()[:16]}"
