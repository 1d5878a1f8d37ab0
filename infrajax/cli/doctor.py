"""`infrajax doctor`."""

import json
import os
import platform
import shutil
from collections import Counter
from importlib.metadata import version
from typing import Annotated, Any

import typer

import infrajax
from infrajax import _MODELS
from infrajax.cli.common import Json, plain_failures, show
from infrajax.errors import SolverError, check_name, listing
from infrajax.messages import progress
from infrajax.options import split_names


def _facts() -> dict[str, Any]:
    import jax

    from infrajax.runtime.batch import batch_threads
    from infrajax.runtime.cache import NO_CACHE, cache_folder
    from infrajax.runtime.memory import memory_limit
    from infrajax.runtime.store import Store

    store = Store.under(cache_folder())
    sizes = [size for _, size, _ in store.entries()] if store else []
    names = ("jax", "jaxlib", "numpy", "pandas")
    return {
        "versions": {"infrajax": infrajax.__version__, "python": platform.python_version()}
        | {name: version(name) for name in names},
        "platform": jax.default_backend(),
        "devices": [device.device_kind for device in jax.devices()],
        "processes": jax.process_count(),
        "threads": batch_threads(),
        "memory_gb": memory_limit() / 2**30,
        "precisions": [32] if jax.default_backend() == "tpu" else [64, 32],
        "cache": {
            "folder": None if cache_folder() == NO_CACHE else str(cache_folder()),
            "writable": store is not None and os.access(store.folder, os.W_OK),
            "programs": len(sizes),
            "megabytes": sum(sizes) / 2**20,
            "unfinished_runs": len(list(cache_folder().glob("progress/run-*"))),
        },
    }


def _describe(facts: dict[str, Any]) -> str:
    cache, double = facts["cache"], 64 in facts["precisions"]
    devices = listing(f"{n} x {kind}" for kind, n in Counter(facts["devices"]).items())
    if facts["platform"] == "cpu" and shutil.which("nvidia-smi"):
        devices += "; an NVIDIA driver is here but unused: install the extra cuda12 or cuda13"
    stored = f"{cache['programs']:,} programs, {cache['megabytes']:,.0f} MB"
    fault = f"{cache['folder']} cannot be written" if cache["folder"] else "no home directory"
    lines = {
        "Versions": ", ".join(f"{name} {number}" for name, number in facts["versions"].items()),
        "Devices": devices,
        "Processes": f"{facts['processes']}; this one has {facts['threads']} CPU threads and "
        f"{facts['memory_gb']:.1f} GB of memory",
        "Precision": "64 bits by default, 32 with --precision 32"
        if double
        else "32 bits by default, as a TPU has no native 64-bit numbers",
        "Cache": f"{cache['folder']} ({stored}, {cache['unfinished_runs']} unfinished runs)"
        if cache["writable"]
        else f"{fault}, so every run compiles: set INFRAJAX_CACHE",
    }
    return "\n".join(f"{name:<10} {text}" for name, text in lines.items())


def _verdicts(checks: Any, device: str) -> str:
    from infrajax.report import text_table

    groups = checks.groupby(["model", "bits"], sort=False)
    worst = groups[["value_error", "gradient_error"]].max().map("{:.0e}".format)
    worst.insert(0, "functions", groups.size())
    worst["verdict"] = groups["problem"].agg(lambda texts: "FAILED" if any(texts) else "ok")
    failures = [
        f"{row.model}, {row.function}, {row.bits} bits: {row.problem}"
        for row in checks[checks["problem"] != ""].itertuples()
    ]
    title = f"\nLargest relative difference of the {device} from the CPU in 64 bits"
    return "\n".join([title, text_table(worst), *failures])


def doctor(
    models: Annotated[
        str | None, typer.Option(metavar="A,B", help="Check only these models.")
    ] = None,
    check: Annotated[bool, typer.Option(help="Run the models, which takes some minutes.")] = True,
    as_json: Json = False,
) -> None:
    """Show devices, precision and cache, and check each model on this device against the CPU."""
    with plain_failures():
        import jax
        import pandas as pd

        from infrajax.cli.probes import Check, check_model
        from infrajax.report.result import plain
        from infrajax.runtime.processes import join_processes
        from infrajax.runtime.programs import compile_quickly

        for model in split_names(models):
            check_name("model", model, _MODELS)
        compile_quickly()
        join_processes()
        facts, chosen = _facts(), (split_names(models) or _MODELS) if check else ()
        if not as_json:
            show(_describe(facts))
        rows: list[Check] = []
        with progress("Checking the models", len(chosen)) as advance:
            for model in chosen:
                rows += check_model(model, jax.local_devices()[0], facts["precisions"])
                advance(1)
        checks = pd.DataFrame(rows, columns=Check._fields)
        failed = list(dict.fromkeys(row.model for row in rows if row.problem))
        if as_json:
            show(json.dumps(plain(facts | {"passed": not failed, "checks": checks})))
        elif rows:
            show(_verdicts(checks, facts["platform"].upper()))
        if failed:
            raise SolverError(
                f"The check failed for {listing(failed)}. Use a precision that passed, or set "
                "JAX_PLATFORMS=cpu to run on the CPU."
            )
