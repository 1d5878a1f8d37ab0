"""Running a function over a batch: bootstrap draws, starts, projects or parameter draws."""

import os
from collections import deque
from collections.abc import Callable, Generator, Hashable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, nullcontext
from typing import Any

import jax
import numpy as np
from threadpoolctl import threadpool_limits

from infrajax.errors import InputError
from infrajax.messages import progress
from infrajax.numerics.compiling import separate
from infrajax.runtime.checkpoints import Checkpoint, Leaves, from_bytes, to_bytes
from infrajax.runtime.executables import default_devices
from infrajax.runtime.identity import Devices
from infrajax.runtime.memory import check_memory, memory_limit
from infrajax.runtime.precision import enable_x64
from infrajax.runtime.processes import agree, exchange, stopping_together
from infrajax.runtime.programs import Program, compile_chunk

_MOST_ON_ACCELERATOR = 256


def _setting(name: str) -> int | None:
    chosen = os.environ.get(name, "").strip()
    if chosen and not (chosen.isdecimal() and int(chosen)):
        raise InputError(f"{name} is '{chosen}'. Set it to a whole number, as 4.")
    return int(chosen) if chosen else None


def batch_threads() -> int:
    """How many chunks may run at once on a CPU: `INFRAJAX_THREADS`, or one for each core."""
    pinned = getattr(os, "sched_getaffinity", None)
    return _setting("INFRAJAX_THREADS") or (len(pinned(0)) if pinned else os.cpu_count() or 1)


def side_by_side() -> int:
    """The batch width: items per device at once, memory allowing. A CPU is fastest with one."""
    on_cpu = default_devices()[0].platform == "cpu"
    return _setting("INFRAJAX_SIDE_BY_SIDE") or (1 if on_cpu else _MOST_ON_ACCELERATOR)


def _default_budget(devices: Devices) -> int:
    own = (devices[0].memory_stats() or {}).get("bytes_limit")
    return own // 2 if own else memory_limit() // (10 * len(devices))


def _fitted_program(
    call: Hashable, items: Any, arrays: list[Any], share: int, devices: Devices, budget: int
) -> Program:
    """Compile for as many items per device, up to `share`, as fit the memory budget."""
    while True:
        program = compile_chunk(call, items, arrays, share, devices)
        if program.facts.batches_lapack and len(devices) > 1:
            devices = devices[:1]  # simulated devices, which share the CPU's threads
        elif share > 1 and program.facts.bytes_per_device > budget:
            share = max(1, share * budget // program.facts.bytes_per_device)
        else:
            return program


def _chunks(
    program: Program, items: Any, arrays: list[Any], firsts: range, workers: int
) -> Generator[Leaves, None, None]:
    """Each chunk's output in order. Several processes take the chunks round-robin."""
    arrays = jax.device_put(arrays, program.whole)
    double = jax.config.jax_enable_x64  # type: ignore[attr-defined]

    def run(first: int) -> Leaves:
        rows = np.minimum(np.arange(first, first + program.size), firsts.stop - 1)
        with enable_x64(double):  # JAX keeps this setting for each thread
            chunk = jax.tree.map(lambda leaf: leaf[rows], items)
            output = jax.tree.leaves(program.compiled(chunk, arrays))
            return [np.asarray(leaf)[: firsts.stop - first] for leaf in output]

    processes, index = jax.process_count(), jax.process_index()
    own, pool = firsts[index::processes], ThreadPoolExecutor(workers)
    # BLAS's threads spin while they wait, on the cores that the other chunks need.
    with threadpool_limits(1, "blas") if min(workers, len(own)) > 1 else nullcontext():
        try:
            pending = deque(pool.submit(run, first) for first in own)
            for _ in firsts[::processes]:
                leaves = pending.popleft().result() if pending else []
                if processes == 1:
                    yield leaves
                else:
                    yield from filter(None, (from_bytes(x)[0] for x in exchange(to_bytes(leaves))))
        finally:
            pool.shutdown(wait=False, cancel_futures=True)


def _count_items(items: Any) -> int:
    lengths = {leaf.shape[0] if leaf.ndim else 0 for leaf in jax.tree.leaves(items)}
    if len(lengths) != 1 or 0 in lengths:
        raise InputError(
            f"The items of a batch have leading axes of lengths {sorted(lengths)}. Give arrays "
            "with one row for each item, and at least one item."
        )
    return lengths.pop()


def _on_host(leaf: Any) -> Any:
    is_key = isinstance(leaf, jax.Array) and jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)
    return leaf if is_key else np.asarray(leaf)


def _prepare(
    work: tuple[Any, ...],
    items: Any,
    label: str,
    count: int,
    chunk_size: int = 1,
    bytes_per_item: int = 0,
    memory_budget: int | None = None,
) -> tuple[Program, list[Any], int]:
    """The program for `count` items, their shared arrays, and how many chunks run at once."""
    devices = default_devices()
    budget = _default_budget(devices) if memory_budget is None else int(memory_budget)
    arrays, call = separate(work)
    filling = min(side_by_side(), 2 ** ((count - 1) // len(devices)).bit_length())
    share = max(1, min(max(int(chunk_size), filling), budget // max(int(bytes_per_item), 1)))
    program = _fitted_program(call, items, arrays, share, devices, budget)
    workers = 1
    if devices[0].platform == "cpu":
        check_memory(
            program.facts.bytes_per_device, label, "Use a smaller sample, grid or network."
        )
        if len(devices) == 1 and not program.facts.batches_lapack:
            workers = max(1, min(batch_threads(), budget // max(program.facts.bytes_per_device, 1)))
    agree(program.size, (items, arrays))
    return program, arrays, workers


def resumed(checkpoint: Checkpoint) -> Leaves:
    """What the first process saved, in every process."""
    saved = checkpoint.load()
    return from_bytes(exchange(to_bytes(saved))[0])[0] if jax.process_count() > 1 else saved


def stacked(trees: list[Any]) -> Any:
    """Pytrees of one shape as the items of a batch."""
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


@stopping_together()
def run_step(function: Callable[..., Any], items: Any, *shared: Any, usual: int) -> Any:
    """`run_batch` for one step of a longer job, which shows and saves its own progress.

    Chunks are sized for the `usual` number of items, so that every step has the same program.
    """
    items = jax.tree.map(_on_host, items)
    program, arrays, workers = _prepare((function, shared), items, "Solving", usual)
    parts = _chunks(program, items, arrays, range(0, _count_items(items), program.size), workers)
    return program.compiled.out_tree.unflatten(map(np.concatenate, zip(*parts, strict=True)))


@stopping_together()
def run_batch(
    function: Callable[..., Any],
    items: Any,
    *shared: Any,
    label: str = "Computing",
    chunk_size: int = 1,
    bytes_per_item: int = 0,
    memory_budget: int | None = None,
) -> Any:
    """Stack `function(item, *shared)` over the leading axis of the pytree `items`, as NumPy.

    A CPU takes up to `chunk_size` items at once under `vmap` and an accelerator up to 256, if they
    fit `memory_budget`: by default a tenth of a machine's memory, or half of an accelerator's. The
    compiler measures the need; `bytes_per_item` is an estimate that saves it a second attempt.
    Chunks are sharded over all devices, split between all processes, and on a CPU run in parallel
    on its cores. Inside `resumable`, progress is saved.

    The last chunk is padded, so on a CPU the number of items never causes a new trace. Nor does a
    second call, provided `function` is the same object and takes its data through `shared`.
    """
    items = jax.tree.map(_on_host, items)
    count = _count_items(items)
    program, arrays, workers = _prepare(
        (function, shared), items, label, count, chunk_size, bytes_per_item, memory_budget
    )
    checkpoint = Checkpoint(label, count, program.facts.digest, (items, arrays))
    saved = resumed(checkpoint)
    parts = [saved] if saved else []
    firsts = range(len(saved[0]) if saved else 0, count, program.size)

    def output() -> Leaves:
        parts[:] = [[np.concatenate(leaves) for leaves in zip(*parts, strict=True)]]
        return parts[0]

    chunks = _chunks(program, items, arrays, firsts, workers)
    size, finished = sum(leaf.nbytes for leaf in jax.tree.leaves((items, arrays))), False
    with progress(label, count) as advance, closing(chunks):
        advance(firsts.start)
        try:
            for leaves in chunks:
                parts.append(leaves)
                advance(len(leaves[0]))
                size += sum(leaf.nbytes for leaf in leaves)
                checkpoint.save(output, size=size)
            finished = True
        finally:
            if parts:  # an interrupted batch is saved whatever its size
                checkpoint.save(output, last=True, size=size if finished else 0)
    return program.compiled.out_tree.unflatten(output())
