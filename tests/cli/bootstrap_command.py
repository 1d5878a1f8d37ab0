"""A command with a bootstrap of adjustable length, for tests that need whole processes."""

import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from infrajax import cli
from infrajax.cli.common import command
from infrajax.data import read_table
from infrajax.estimation import Result, cluster_bootstrap, run_batch
from infrajax.runtime import checkpoints
from infrajax.runtime.precision import computation


def slow_mean(counts, values, steps):
    def step(_, mean):
        return mean + counts @ jnp.tanh(values - mean) / counts.sum()

    return jax.lax.fori_loop(0, steps, step, 0.0), jnp.array(True)


@command(cli.app)
def mean(file: Path, draws: int = 21, steps: int = 50, chunk: int = 1) -> Result:
    values = read_table(file).numbers("value")
    with computation():
        found = cluster_bootstrap(
            slow_mean, len(values), values, steps, draws=draws, chunk_size=chunk
        )
        matrices = np.eye(100) + values[:16, None, None] / 1000
        logs = run_batch(lambda a: jnp.linalg.slogdet(a)[1], matrices, chunk_size=chunk)
        print(f"devices: {jax.device_count()}", file=sys.stderr)
        return Result(params=pd.Series([*found.values, *logs]).rename(index=str))


checkpoints._SECONDS_BETWEEN_SAVES = 0.1  # so that a short run can be caught half done
cli.main()
