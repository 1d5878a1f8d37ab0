"""Atomic writes, which leave earlier output intact if they fail."""

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import jax

from infrajax.errors import InputError


def is_first_process() -> bool:
    """False in all but one of a job's several processes. They hold the same results."""
    return not jax.distributed.is_initialized() or jax.process_index() == 0


def check_folder(folder: Path) -> None:
    """Check that an output folder can be written, before the work starts."""
    nearest = next(path for path in (folder, *folder.parents) if os.path.exists(path))
    if not nearest.is_dir():
        raise InputError(f"Cannot write to {folder}: {nearest} is a file. Give a folder.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write to {folder}: permission denied. Give another folder.")


def write_files(contents: Mapping[Path, bytes]) -> None:
    """Write every file under a temporary name, and only then move them all into place."""
    if not is_first_process():
        return
    drafts: dict[Path, Path] = {}
    try:
        for path, content in contents.items():
            if path.is_dir():
                raise IsADirectoryError(0, "a folder has that name")
            path.parent.mkdir(parents=True, exist_ok=True)
            drafts[path] = path.with_name(f".{path.name}.{os.getpid()}.part")
            drafts[path].write_bytes(content)
        try:
            for path, draft in drafts.items():
                draft.replace(path)
        except KeyboardInterrupt:  # too late to stop: old and new files must not be left mixed
            for path in filter(lambda path: drafts[path].exists(), drafts):
                drafts[path].replace(path)
            raise
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Choose another location, or free up this one."
        ) from error
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()
