import gc
import json
import os
from contextlib import contextmanager
from pathlib import Path

import jax
import pytest
from threadpoolctl import threadpool_limits
from typer.testing import CliRunner

from infrajax.cli import app
from infrajax.runtime import executables, programs, saved_programs
from infrajax.runtime.precision import enable_x64


def take_one_core():
    """XLA's and BLAS's threads spin while they wait, which only slows the other workers."""
    worker = os.environ.get("PYTEST_XDIST_WORKER")
    if worker and hasattr(os, "sched_setaffinity"):
        cores = sorted(os.sched_getaffinity(0))
        share = max(1, len(cores) // int(os.environ["PYTEST_XDIST_WORKER_COUNT"]))
        first = int(worker.removeprefix("gw")) * share % len(cores)
        os.sched_setaffinity(0, cores[first : first + share])
        threadpool_limits(share)
        # On one core, splitting a program to compile its parts side by side only costs time.
        flags = os.environ.get("XLA_FLAGS", "")
        os.environ["XLA_FLAGS"] = f"{flags} --xla_cpu_parallel_codegen_split_count={share}"


take_one_core()
programs.compile_quickly()
gc.set_threshold(100_000, 20, 20)  # as the command does

# JAX 0.7 has no public way.
stop_listening = getattr(jax.monitoring, "unregister_event_duration_listener", None) or (
    jax._src.monitoring._unregister_event_duration_listener_by_callback
)

# The workers end together only if the long folders start first.
LONGEST_FIRST = (
    "transport",
    "traffic",
    "investment",
    "cli",
    "productivity",
    "port_choice",
    "innovation",
    "allocation",
    "maps",
    "any other",
    "estimation",
    "promises",
    "numerics",
    "data",
    "runtime",
    "report",
    "benchmarks",
    "manual",
)


@pytest.fixture(scope="session", autouse=True)
def double_precision_and_own_cache(tmp_path_factory):
    """Model functions run in float64, and no test sees the user's cache or other settings."""
    for name in list(os.environ):
        if name.startswith("INFRAJAX_") and name != "INFRAJAX_REFERENCE_DATA":
            del os.environ[name]
    os.environ["INFRAJAX_CACHE"] = str(tmp_path_factory.mktemp("compiled"))
    with enable_x64(True):
        yield


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A folder's tests share compiled programs, so they stay on one worker."""
    for item in items:
        if not item.get_closest_marker("xdist_group"):
            folder = item.path.parent.name
            group = item.path.stem.removeprefix("test_") if folder == "studies" else folder
            item.add_marker(pytest.mark.xdist_group(group))
    ranks = {folder: rank for rank, folder in enumerate(LONGEST_FIRST)}
    other = ranks["any other"]
    items.sort(key=lambda item: ranks.get(item.get_closest_marker("xdist_group").args[0], other))


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    """Small cases spend their time compiling, which is three times faster without optimisation."""
    optimised = item.get_closest_marker("optimised") is not None
    jax.config.update("jax_disable_most_optimizations", not optimised)


@pytest.fixture(scope="module", autouse=True)
def limit_memory_mappings():
    """Each compiled program maps some memory, and Linux ends a process at 65,530 mappings."""
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 30_000:
        jax.clear_caches()
        programs._compile.cache_clear()
        executables._slot.cache_clear()
        gc.collect()


@pytest.fixture(scope="session")
def reference_data():
    folder = os.environ.get("INFRAJAX_REFERENCE_DATA")
    if not folder:
        pytest.skip("INFRAJAX_REFERENCE_DATA does not name the folder of real data")
    return Path(folder)


@pytest.fixture(scope="session")
def cli():
    """Run the command line in this process; returns exit_code, stdout and stderr."""
    return lambda *words: CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)


@pytest.fixture(scope="session")
def cli_json(cli):
    """Run a command that must succeed, and return its JSON."""

    def run(*words):
        outcome = cli(*words, "--json")
        assert outcome.exit_code == 0, outcome.stderr
        return json.loads(outcome.stdout)

    return run


@pytest.fixture
def count_traces():
    """`with count_traces() as traces:` lists the names of the programs that JAX traces anew."""

    @contextmanager
    def counting():
        # A process lowers one Cholesky factorisation when it first loads a cached program that
        # calls LAPACK. Whether that falls inside this block depends on the earlier tests.
        saved_programs._find_lapack()
        traces = []

        def listen(event, duration, **details):
            if event == "/jax/core/compile/jaxpr_to_mlir_module_duration":
                traces.append(details.get("fun_name"))

        jax.monitoring.register_event_duration_secs_listener(listen)
        try:
            yield traces
        finally:
            stop_listening(listen)

    return counting
