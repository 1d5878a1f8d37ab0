"""Refusing a job that cannot fit in memory, before anything is allocated."""

import os
import sys
from pathlib import Path
from typing import NamedTuple

import psutil

from infrajax.errors import InputError

_GB = 2**30


class _Limit(NamedTuple):
    total: int  # in bytes
    used: int = 0  # by this process, where that counts against the total
    ulimit: str = ""  # the shell's flag, if that is the source


def _process_limits() -> list[_Limit]:
    """The limits of `ulimit -v` and `ulimit -d`, which Linux enforces on allocation."""
    if sys.platform != "linux":
        return []
    import resource

    limits = []
    kinds = (resource.RLIMIT_AS, "vms", "-v"), (resource.RLIMIT_DATA, "data", "-d")
    for kind, counter, flag in kinds:
        if (soft := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            # JAX reserves gigabytes of address space before any job starts.
            limits.append(_Limit(soft, getattr(psutil.Process().memory_info(), counter), flag))
    return limits


def _container_limits() -> list[int]:
    """Limits that a container or a Slurm job sets on this process, on Linux."""
    root = Path("/sys/fs/cgroup")
    try:
        groups = Path("/proc/self/cgroup").read_text().splitlines()
    except OSError:
        return []
    limits = []
    for line in groups:
        _, controllers, name = line.split(":", 2)
        if controllers not in ("", "memory"):
            continue
        group = Path(name.lstrip("/"))
        for level in (group, *group.parents):
            file = "memory.limit_in_bytes" if controllers else "memory.max"
            try:
                limits.append(int((root / controllers / level / file).read_text()))
            except (OSError, ValueError):  # no such level, or "max"
                continue
    return limits


def _limits() -> list[_Limit]:
    chosen = os.environ.get("INFRAJAX_MEMORY_GB")
    if not chosen:
        sizes = psutil.virtual_memory().total, *_container_limits()
        return [*map(_Limit, sizes), *_process_limits()]
    try:
        return [_Limit(int(float(chosen) * _GB))]
    except (ValueError, OverflowError):
        raise InputError(f"INFRAJAX_MEMORY_GB is '{chosen}'. Set it to a number, as 16.") from None


def memory_limit() -> int:
    """`INFRAJAX_MEMORY_GB` in bytes, or else the lowest limit of machine, container and `ulimit`.

    It ignores the memory in use, so that batches get the same chunk size in every run.
    """
    return min(limit.total for limit in _limits())


def _gigabytes(size: float) -> str:
    return f"{size / _GB:,.0f} GB" if size >= 100 * _GB else f"{size / _GB:.3g} GB"


def check_memory(estimated_bytes: float, job: str, remedy: str) -> None:
    """Refuse a job that needs more memory than there is.

    `job` starts the message ("Routing 100,000 cities") and `remedy` is a sentence that ends it.
    """
    total, used, ulimit = min(_limits(), key=lambda limit: limit.total - limit.used)
    available = max(total - used, 0)
    if estimated_bytes <= available:
        return
    need = f"{job} needs about {_gigabytes(estimated_bytes)} of memory"
    if ulimit:
        raise InputError(
            f"{need}, and `ulimit {ulimit}` leaves {_gigabytes(available)} of its "
            f"{_gigabytes(total)}. {remedy} Or raise that limit."
        )
    raise InputError(
        f"{need}, and the limit here is {_gigabytes(total)}. {remedy} "
        "(INFRAJAX_MEMORY_GB sets another limit.)"
    )
