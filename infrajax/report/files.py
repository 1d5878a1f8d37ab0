"""Writing that leaves earlier output whole if it fails."""

import os
from collections.abc import Mapping
from pathlib import Path

from infrajax.errors import InputError


def write_files(contents: Mapping[Path, bytes]) -> None:
    """Write every file under a temporary name, and only then move them all into place."""
    drafts: dict[Path, Path] = {}
    try:
        for path, content in contents.items():
            if path.is_dir():
                raise IsADirectoryError(0, "a folder has that name")
            path.parent.mkdir(parents=True, exist_ok=True)
            drafts[path] = path.with_name(f".{path.name}.{os.getpid()}.part")
            drafts[path].write_bytes(content)
        for path, draft in drafts.items():
            draft.replace(path)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Choose another place, or free this one."
        ) from error
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)
