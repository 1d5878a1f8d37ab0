"""Running one job in several processes, which share results by all-gather."""

import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import numpy as np

from infrajax.errors import InputError, SolverError
from infrajax.runtime.precision import alike, outline

_GOING, _STOPPED = b"+", b"-"
_LAUNCHERS = ("SLURM_LOCALID", "OMPI_COMM_WORLD_LOCAL_RANK")


@dataclass
class _Job:
    depth: int = 0  # of `stopping_together`
    over: bool = False  # whether another process has stopped


_job = _Job()


def _whole_number(*names: str) -> int:
    for name in names:
        if (text := os.environ.get(name, "").strip()).isdecimal():
            return int(text)
        if text:
            raise InputError(f"{name} is '{text}'. Set it to a whole number.")
    raise InputError(f"INFRAJAX_COORDINATOR is set, so {names[0]} must be set too.")


def _visible_gpus() -> int:
    if (listed := os.environ.get("CUDA_VISIBLE_DEVICES")) is not None:
        return len([name for name in listed.split(",") if name.strip()])
    return len(list(Path("/dev").glob("nvidia[0-9]*")))


def _own_devices(host: str, count: int, index: int) -> list[int] | None:
    """One GPU for each of several processes on a machine, or None for all that are visible."""
    if "JAX_LOCAL_DEVICE_IDS" in os.environ or "," not in os.environ.get(
        "CUDA_VISIBLE_DEVICES", ","
    ):
        return None
    tasks = os.environ.get("SLURM_STEP_TASKS_PER_NODE") or os.environ.get(
        "OMPI_COMM_WORLD_LOCAL_SIZE"
    )
    if tasks is not None and any(part.partition("(")[0] != "1" for part in tasks.split(",")):
        return [_whole_number(*_LAUNCHERS)]
    # With a loopback coordinator, every process is on this machine.
    on_one_machine = host in ("localhost", "[::1]") or host.startswith("127.")
    if on_one_machine and count > 1 and (gpus := _visible_gpus()) > 1:
        return [index % gpus]
    return None


def join_processes() -> None:
    """Join the job that `INFRAJAX_COORDINATOR` names, if it is set. Call it before using JAX.

    The variable holds the first process's `host:port`.
    `INFRAJAX_PROCESSES` counts the processes and `INFRAJAX_PROCESS_ID` numbers this one from 0;
    under Slurm both default to the task's.
    """
    address = os.environ.get("INFRAJAX_COORDINATOR")
    if not address or jax.distributed.is_initialized():
        return
    host, _, port = address.rpartition(":")
    if not host or not port.isdecimal() or not 0 < int(port) < 2**16:
        raise InputError(f"INFRAJAX_COORDINATOR is '{address}'. Write host:port, as node1:29500.")
    count = _whole_number("INFRAJAX_PROCESSES", "SLURM_NTASKS")
    index = _whole_number("INFRAJAX_PROCESS_ID", "SLURM_PROCID")
    if index >= count:
        raise InputError(
            f"INFRAJAX_PROCESS_ID is {index} and INFRAJAX_PROCESSES is {count}. Number the "
            "processes from 0 to one less than their count."
        )
    # That service would swallow the SIGTERM with which a scheduler ends a job.
    jax.config.update("jax_enable_preemption_service", False)
    jax.distributed.initialize(
        address,
        count,
        index,
        local_device_ids=_own_devices(host, count, index),
        cluster_detection_method="deactivate",
        coordinator_bind_address=os.environ.get("JAX_COORDINATOR_BIND_ADDRESS", address),
    )
    jax.local_devices()  # every process must describe its devices before any can go on


def _gather(message: bytes) -> list[bytes]:
    from jax.experimental.multihost_utils import process_allgather

    try:
        sizes = np.ravel(process_allgather(np.array(len(message), np.int32)))
        padded = message.ljust(2 ** max(12, int(sizes.max()).bit_length()))  # few shapes to compile
        rows = process_allgather(np.frombuffer(padded, np.uint8))
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        _job.over = True
        raise SolverError(
            "Another process cannot be reached. Start the job again to resume it."
        ) from error
    return [row[:size].tobytes() for row, size in zip(rows, sizes, strict=True)]


def exchange(content: bytes) -> list[bytes]:
    """All-gather `content`. Every process must make the same exchanges in the same order."""
    messages = _gather(_GOING + content)
    for number, message in enumerate(messages):
        if message.startswith(_STOPPED):
            _job.over = True
            raise SolverError(f"Process {number} stopped: {message[1:].decode()}")
    return [message[1:] for message in messages]


@contextmanager
def _no_native_output() -> Iterator[None]:
    """Gloo announces its connections on the standard output, where they would spoil JSON."""
    sys.stdout.flush()
    kept = os.dup(1)
    try:
        with open(os.devnull, "w") as sink:
            os.dup2(sink.fileno(), 1)
        yield
    finally:
        os.dup2(kept, 1)
        os.close(kept)


@contextmanager
def stopping_together() -> Iterator[None]:
    """Propagate an error in any process to all of them, through a closing exchange."""
    closes = not _job.depth and jax.distributed.is_initialized() and jax.process_count() > 1
    if closes:
        _job.over = False
        with _no_native_output():
            exchange(b"")  # connects the processes, which cannot wait long for one another
    _job.depth += 1
    try:
        yield
    except BaseException as error:
        if closes and not _job.over:
            with suppress(SolverError):
                _gather(_STOPPED + (str(error) or "it was interrupted.").encode(errors="replace"))
        raise
    else:
        if closes:
            exchange(b"")
    finally:
        _job.depth -= 1


def agree(size: int, inputs: Any) -> None:
    """Refuse to mix the work of processes that have different inputs or chunks."""
    if jax.process_count() == 1:
        return
    first, *others = map(json.loads, exchange(json.dumps([size, outline(inputs)]).encode()))
    for number, (their_size, theirs) in enumerate(others, 1):
        if not alike(theirs, first[1]):
            raise InputError(
                f"Processes 0 and {number} have different inputs. Give every process the "
                "same command, files and version of infrajax."
            )
        if their_size != first[0]:
            raise InputError(
                f"Processes 0 and {number} take {first[0]} and {their_size} items at a time. "
                "Give every process the same number of devices and INFRAJAX_MEMORY_GB."
            )
