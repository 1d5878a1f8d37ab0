"""`run_batch` on a bootstrap of nonlinear least squares, against a plain loop over the draws."""

import tempfile

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.harness import report, timed
from infrajax.estimation import least_squares, resumable, run_batch


def refit(seed, times, values):
    weights = jax.random.exponential(jax.random.key(seed), times.shape) ** 0.5

    def residuals(point):
        return weights * (point[0] * jnp.exp(-point[1] * times) + point[2] - values)

    return least_squares(residuals, jnp.ones(3)).point


def compare(draws: int, observations: int) -> None:
    rng, seeds = np.random.default_rng(0), np.arange(draws)
    times = rng.uniform(0, 5, observations)
    values = 2 * np.exp(-0.7 * times) + 0.3 + rng.normal(0, 0.1, len(times))
    with jax.enable_x64(True), tempfile.TemporaryDirectory() as folder:
        data, one = jax.device_put((times, values)), jax.jit(refit)

        def saving():
            with resumable(folder):
                return run_batch(refit, seeds, *data)

        loop = timed(lambda: np.stack(jax.device_get([one(seed, *data) for seed in seeds])))
        batch, saved = timed(lambda: run_batch(refit, seeds, *data)), timed(saving)
    report("Problem", f"{len(seeds):,} draws on {len(times):,} observations")
    report("A loop over the compiled function", f"{loop.seconds:.2f} s")
    report("run_batch", f"{batch.seconds:.2f} s, and {batch.first:.2f} s with compilation")
    report("run_batch, saving progress", f"{saved.seconds:.2f} s")
    report("Speed-up over the loop", f"{loop.seconds / batch.seconds:.1f} times")
    np.testing.assert_allclose(batch.value, loop.value, atol=1e-6)
    report("Largest difference from the loop", f"{np.abs(batch.value - loop.value).max():.0e}")


def main(scale: int = 1) -> None:
    compare(1000 * scale, 2_000)
    compare(200 * scale, 20_000)


if __name__ == "__main__":
    main()
