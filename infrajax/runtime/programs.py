"""A batch's function, compiled for one chunk of items on this process's devices."""

import functools
import os
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import jax
from jax.sharding import Mesh, NamedSharding, PartitionSpec, Sharding
from jax.tree_util import PyTreeDef

from infrajax.numerics.compiling import Fixed
from infrajax.runtime.executables import compiler_options, obtain, unoptimised
from infrajax.runtime.identity import Devices
from infrajax.runtime.saved_programs import Executable, Facts

# JAX 0.12 deprecates the class, and JAX 0.7 lacks the function.
_on_one_device = (
    getattr(jax.sharding, "make_single_device_sharding", None) or jax.sharding.SingleDeviceSharding
)


@dataclass(frozen=True)
class Program:
    """`compiled(chunk, arrays)` runs `size` items, an equal share of them on each device."""

    compiled: Executable
    facts: Facts
    size: int
    whole: Sharding  # of the arrays that all items share


def compile_quickly() -> None:
    """Apply `compiler_options` to the whole process. Call it before JAX computes anything."""
    jax.config.update("jax_traceback_in_locations_limit", 0)  # only a profiler reads them
    flags = os.environ.get("XLA_FLAGS", "")
    if not flags or flags.lstrip().startswith("--"):  # otherwise it names a file of flags
        added = (f"--{name}={str(value).lower()}" for name, value in compiler_options().items())
        os.environ["XLA_FLAGS"] = " ".join([flags, *added]).strip()


@functools.partial(jax.jit, static_argnames=("call", "mesh"))
def _run_chunk(chunk: Any, arrays: list[Any], call: Fixed, mesh: Mesh | None) -> Any:
    def run_share(items: Any, arrays: list[Any]) -> Any:
        function, shared = call.filled(arrays)
        if jax.tree.leaves(items)[0].shape[0] > 1:
            return jax.vmap(lambda item: function(item, *shared))(items)
        # Without vmap, loops stop early and only one branch of a `cond` runs.
        output = function(jax.tree.map(lambda leaf: leaf[0], items), *shared)
        return jax.tree.map(lambda leaf: jax.numpy.asarray(leaf)[None], output)

    if mesh is None:
        return run_share(chunk, arrays)
    split = PartitionSpec("items")
    return jax.shard_map(
        run_share, mesh=mesh, in_specs=(split, PartitionSpec()), out_specs=split, check_vma=False
    )(chunk, arrays)


@functools.lru_cache(maxsize=64)
def _compile(
    call: Hashable,
    structure: PyTreeDef,
    shapes: tuple[jax.ShapeDtypeStruct, ...],
    *settings: Hashable,
) -> Program:
    """`settings` are the compiler's, and serve only as part of this cache's key."""
    chunk, arrays = structure.unflatten(shapes)
    size, split = shapes[0].shape[0], shapes[0].sharding
    mesh = split.mesh if isinstance(split, NamedSharding) and split.num_devices > 1 else None
    devices = tuple(split.device_set if mesh is None else mesh.devices.flat)
    program = obtain(
        lambda: _run_chunk.lower(chunk, arrays, call=call, mesh=mesh),
        ("batch", call),
        (chunk, arrays),
        devices,
    )
    return Program(*program, size, split if mesh is None else NamedSharding(mesh, PartitionSpec()))


def compile_chunk(
    call: Hashable, items: Any, arrays: list[Any], share: int, devices: Devices
) -> Program:
    """The program for `share` items on each device. It is compiled once for each set of shapes."""
    split: Sharding
    whole: Sharding
    if len(devices) == 1:
        split = whole = _on_one_device(devices[0])
    else:
        mesh = Mesh(list(devices), ("items",))
        split, whole = (NamedSharding(mesh, PartitionSpec(*axes)) for axes in (("items",), ()))

    def outline(leaf: Any, shape: tuple[int, ...], sharding: Sharding) -> jax.ShapeDtypeStruct:
        kind = jax.typeof(leaf)
        return jax.ShapeDtypeStruct(shape, kind.dtype, sharding=sharding, weak_type=kind.weak_type)

    chunk = jax.tree.map(lambda x: outline(x, (share * len(devices), *x.shape[1:]), split), items)
    shapes, structure = jax.tree.flatten((chunk, [outline(x, x.shape, whole) for x in arrays]))
    config: Any = jax.config
    settings = config.jax_enable_x64, config.jax_default_matmul_precision, unoptimised()
    return _compile(call, structure, tuple(shapes), *settings)
