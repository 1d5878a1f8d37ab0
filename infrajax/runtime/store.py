"""A folder of compiled programs: private, bounded, safe to share between processes."""

import hashlib
import os
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from infrajax.errors import InputError

_DEFAULT_MEGABYTES = 1024
_CHECKSUM = hashlib.sha256().digest_size


def _limit() -> int:
    chosen = os.environ.get("INFRAJAX_CACHE_MB", "").strip() or str(_DEFAULT_MEGABYTES)
    if not chosen.isdecimal():
        raise InputError(f"INFRAJAX_CACHE_MB is '{chosen}'. Set it to a whole number, as 500.")
    return int(chosen) * 2**20


@dataclass(frozen=True)
class Store:
    folder: Path
    limit: int  # in bytes

    @classmethod
    def under(cls, cache: Path) -> "Store | None":
        """None without a private folder: whoever can write a program there can have it run."""
        user = os.getuid() if hasattr(os, "getuid") else None
        folder = cache / ("programs" if user is None else f"programs-{user}")
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            facts = folder.lstat()
        except OSError:
            return None
        private = user is None or (facts.st_uid == user and not facts.st_mode & 0o077)
        return cls(folder, _limit()) if private else None

    def entries(self) -> list[tuple[float, int, Path]]:
        """The time of last use, size and path of each file, oldest first."""
        found = []
        with suppress(OSError):
            for path in self.folder.iterdir():
                with suppress(OSError):  # another process may just have removed it
                    found.append((path.stat().st_mtime, path.stat().st_size, path))
        return sorted(found)

    def read(self, key: str) -> bytes | None:
        """None for a missing or damaged entry, which the next `write` replaces."""
        try:
            stored = (self.folder / key).read_bytes()
        except OSError:
            return None
        with suppress(OSError):
            os.utime(self.folder / key)
        checksum, content = stored[:_CHECKSUM], stored[_CHECKSUM:]
        return content if hashlib.sha256(key.encode() + content).digest() == checksum else None

    def write(self, key: str, content: bytes) -> None:
        """Add an entry, and evict the least recently used. A full disk only costs time."""
        with suppress(OSError):
            with tempfile.NamedTemporaryFile(dir=self.folder, delete=False) as draft:
                draft.write(hashlib.sha256(key.encode() + content).digest() + content)
            os.replace(draft.name, self.folder / key)
        entries = self.entries()
        excess = sum(size for _, size, _ in entries) - self.limit
        for _, size, path in entries:
            if excess <= 0:
                break
            with suppress(OSError):
                path.unlink()
            excess -= size
