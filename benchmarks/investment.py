"""Investment frictions: the time of a fit against NumPy, and the accuracy of moments and slopes."""

import sys
import warnings
from functools import partial

import jax
import numpy as np

from benchmarks.baselines import investment as baseline
from benchmarks.harness import report, report_command, timed
from infrajax import investment
from infrajax.estimation.solvers import value_and_jacobian
from infrajax.investment.inputs.plan import plan_fit
from infrajax.investment.solving.search import search_from
from infrajax.options.investment import FitOptions
from infrajax.runtime.precision import computation

# From a separate solver: 81 productivity points, capital steps of 0.5%, 100,000 firms a type.
SOLVER_MOMENTS = np.array(
    [0.218, 0.571, 0.152, 0.087, 1.292, 0.204, 0.351, 0.198, 2.66, 0.045]
    + [0.843, 0.494, 0.028, 0.412, 0.223, 0.471, 0.292, 0.355, 0.017]
)
# Mean log capital, aggregate capital and aggregate output: all costs, each alone, and US costs.
SOLVER_LOSSES = np.array(
    [
        [0.04, -0.53, -0.42],
        [-0.01, -0.56, -0.42],
        [0.34, 0.00, -0.03],
        [-0.02, -0.03, -0.02],
        [0.29, -0.02, -0.05],
    ]
)
PUBLISHED = investment.Parameters().vector(np)
STEPS = np.array([0.15, 0.04, 0.002, 1.0, 0.05, 0.05, 0.005, 0.005, 0.02])
FIRMS = 8192


def _solve(nine):
    return investment.solve(investment.Parameters(*nine, *PUBLISHED[9:]), investment.Resolution())


def _moments(economy, noise, seed, burn_in=0, **options):
    shocks = investment.draw_shocks(jax.random.key(seed), FIRMS, burn_in=burn_in)
    return investment.table_moments(
        investment.simulate_histories(economy, shocks, noise, **options)
    )


_slopes = jax.jit(jax.jacfwd(lambda nine, seed: _moments(_solve(nine), nine[8], seed)))
_exact = jax.jit(_moments, static_argnames=("burn_in", "smoothing"))


def differentiated(blocks):
    """The 19 by 9 Jacobian by autodiff, averaged over blocks of 73,728 firms."""
    return np.mean([_slopes(PUBLISHED[:9], seed) for seed in range(blocks)], axis=0)


def differenced(blocks, burn_in=0, first_seed=0):
    """The same by central differences of simulations with exact, unsmoothed choices."""

    def moments(nine):
        whole = investment.Parameters(*map(np.asarray, [*nine, *PUBLISHED[9:]]))
        economy = investment.solve(whole, investment.Resolution())
        seeds = range(first_seed, first_seed + blocks)
        return np.mean([_exact(economy, nine[8], n, burn_in, smoothing=0) for n in seeds], axis=0)

    changes = [moments(PUBLISHED[:9] + x) - moments(PUBLISHED[:9] - x) for x in np.diag(STEPS)]
    return np.transpose(changes) / (2 * STEPS)


def column_errors(found, expected):
    """Each column's error over its norm."""
    return np.linalg.norm(found - expected, axis=0) / np.linalg.norm(expected, axis=0)


def accuracy():
    doubled = investment.Resolution(112, 53)
    moments, finer = investment.moments().params, investment.moments(resolution=doubled).params
    for label, other in (("separate solver", SOLVER_MOMENTS), ("doubled grids", finer)):
        gaps = (moments - other).abs()
        skew = gaps.pop("skew_investment_rate")
        report(f"moments against {label}", f"{gaps.max():.4f}, skew {skew:.3f}", "0.02, 0.2")
    losses, finer = (
        investment.losses(resolution=grid).by_cost[["mean_log_capital", "capital", "output"]]
        for grid in (None, doubled)
    )
    for label, other in (("separate solver", SOLVER_LOSSES), ("doubled grids", finer)):
        report(f"losses against {label}", f"{(losses - other).abs().max(axis=None):.4f}", "0.04")
    with computation():
        expected = differenced(48, burn_in=20, first_seed=100)
        for blocks in (1, 32):
            errors = column_errors(differentiated(blocks), expected)
            label = f"Jacobian on {9 * FIRMS * blocks:,} firms against differences, by column"
            report(label, " ".join(f"{error:.1%}" for error in errors), "5%" * (blocks > 1))


def _our_search():
    """The search of `fit(published=True, starts=1)`, without its errors, losses and tables."""
    with computation():
        plan = plan_fit(investment.published_moments(), FitOptions())
        return search_from(plan, plan.space.start[None], FitOptions.max_steps)[0].best


def race():
    """One search each, from the published estimates. Call it before any other fit."""
    before = timed(_our_search)
    ours, compiling = before.value, before.first - before.seconds
    model = baseline.Model(FIRMS)
    tied = investment.moments({"shock_sd": float(investment.tied_shock_sd(0.617, 0.522, 0.885))})
    gaps = (tied.params - model.moments(PUBLISHED[:9])).abs().drop("skew_investment_rate")
    report("baseline's moments against ours", f"{gaps.max():.3f}", "0.02")
    # Each simulator has its own noise, so the baseline may meet the easier of two values.
    target = 1.001 * max(ours.objective, (model.gaps(ours.point) ** 2).sum())
    tries = [baseline.search(model, target, step) for step in (0.01, 0.03, 0.1)]
    found = min(tries, key=lambda one: (one.best > target, one.seconds))  # its luckiest step
    # Timed on both sides of the baseline, since a machine's speed drifts.
    seconds, short = (before.seconds + timed(_our_search).seconds) / 2, bool(found.best > target)
    report(
        f"our search, to {ours.objective:.1f}",
        f"{seconds:.1f} s, {ours.steps} evaluations, after {compiling:.0f} s to compile",
    )
    report(
        f"NumPy under least_squares, to {target:.1f}",
        f"{found.seconds:.1f} s, {found.evaluations} evaluations, objective {found.best:.1f}"
        + ", where it stalled" * short,
    )
    for label, time in (("compiled", seconds), ("with compilation", before.first)):
        report(f"ratio, {label}", f"{'over ' * short}{found.seconds / time:.1f}x")


def one_step(firms):
    """The moments and their Jacobian, against the ten evaluations that differences would need."""

    def moments(nine, shocks):
        return investment.table_moments(
            investment.simulate_histories(_solve(nine), shocks, nine[8])
        )

    with computation():
        shocks = investment.draw_shocks(jax.random.key(0), firms)
        both = jax.jit(
            lambda *given: value_and_jacobian(partial(moments, shocks=given[1]), given[0])
        )
        ours = timed(lambda: both(PUBLISHED[:9], shocks))
    measured = f"{ours.seconds:.1f} s, after {ours.first - ours.seconds:.0f} s to compile"
    report(f"moments and Jacobian on {9 * firms:,} firms", measured)
    theirs = 10 * timed(partial(baseline.Model(firms).moments, PUBLISHED[:9])).seconds
    report("  ten evaluations in NumPy", f"{theirs:.1f} s, {theirs / ours.seconds:.1f} times ours")
    gaps = np.abs(ours.value[0] - SOLVER_MOMENTS)
    measured = f"{np.delete(gaps, 8).max():.4f}, skew {gaps[8]:.3f}"
    report("  moments against separate solver", measured, "0.02, 0.2")


def main(scale=1):
    warnings.simplefilter("ignore")
    ratio = ["--simulation-ratio", 20 * scale]
    targets = ("120 s, 4 GB" * (scale == 1), "")
    report_command("fit --published", "investment", "fit", "--published", *ratio, targets=targets)
    if scale == 1:
        race()
        accuracy()
    else:
        one_step(FIRMS * 2 ** round(np.log2(scale)))


if __name__ == "__main__":
    {"accuracy": accuracy, "race": race}.get(sys.argv[-1], main)()
