"""The model's moments, and panels simulated from it."""

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array

from infrajax.data import check_memory
from infrajax.estimation import run_batch
from infrajax.estimation.multistart import check_count
from infrajax.estimation.primitives import Primitive
from infrajax.investment.inputs import published, settings
from infrajax.investment.model.distribution import Economy
from infrajax.investment.model.grids import Resolution
from infrajax.investment.model.histories import MOMENTS, Statistics
from infrajax.investment.model.parameters import MEAN_CURVATURE, Scalar
from infrajax.investment.model.simulator import draw_shocks, simulate_histories
from infrajax.investment.results.moments import ModelMoments
from infrajax.investment.solving.economies import solved
from infrajax.numerics.compiling import filter_jit
from infrajax.options import takes
from infrajax.options.investment import MomentOptions, SimulateOptions
from infrajax.runtime.precision import computation, fingerprint

_BLOCK = 8192  # firms of each type that are simulated at once
_BURN_IN = 30


def _checked(
    options: MomentOptions | SimulateOptions,
) -> tuple[settings.Values, Primitive | None, Resolution, int]:
    """The parameters, any cost of the user's, the grids, and the plants in a firm."""
    base = settings.sample_values(options.sample)
    values, cost = settings.with_cost(base, options.parameters, options.adjustment_cost)
    plants = published.PLANTS[options.sample] if options.plants is None else options.plants
    check_count("plants", plants, 1)
    settings.check_counts(options, "firms")
    return values, cost, settings.checked_resolution(values, options.resolution, cost), plants


def _block(
    seed: Array, economy: Economy, noise: Array, statistics: Statistics, plants: int
) -> Array:
    key = jax.random.wrap_key_data(seed, impl="threefry2x32")
    shocks = draw_shocks(key, _BLOCK, types=len(economy.mass), plants=plants)
    return statistics(simulate_histories(economy, shocks, noise, smoothing=0))


@takes(MomentOptions)
def moments(options: MomentOptions) -> ModelMoments:
    """The model's moments, at a published sample's estimates with `parameters` in their place.

    About `firms` firms of `plants` plants each are simulated, with exact choices and no trimming.
    The standard errors measure the noise of that simulation.
    """
    sample, extra = options.sample, options.extra
    with computation(options.precision):
        values, cost, resolution, plants = _checked(options)
        statistics = settings.checked_statistics({}, values["persistence"], MEAN_CURVATURE, extra)
        economy, diagnostics = solved(settings.as_parameters(values, cost), resolution)
        blocks = max(2, -(-options.firms // (_BLOCK * resolution.n_types)))
        seeds = np.random.default_rng(options.seed).integers(
            2**32, size=(blocks, 2), dtype=np.uint32
        )
        shared = economy, np.asarray(values["measurement_sd"]), statistics, plants
        found = run_batch(_block, seeds, *shared, label="Simulating").astype(float)
        table = pd.DataFrame(found, columns=pd.Index(statistics.names, name="moment"))
        listed = table[[*MOMENTS, *(extra or ())]]
        as_published = (
            values == settings.sample_values(sample)
            and plants == published.PLANTS[sample]
            and cost is None
        )
        return ModelMoments(
            params=listed.mean().rename("value"),
            cov=listed.cov() / blocks,
            residual_variance=float(table["residual_variance"].mean()),
            parameters=values,
            paper=published.SIMULATED_MOMENTS[sample].copy() if as_published else None,
            diagnostics=diagnostics | {"simulated_firms": blocks * _BLOCK * resolution.n_types},
            settings=settings.resolution_settings(resolution)
            | settings.cost_settings(cost)
            | {"plants": plants, "precision": options.precision},
            seed=options.seed,
            input_hash=fingerprint(settings.as_vector(values, cost)),
        )


@filter_jit
def _draw_panel(key: Array, economy: Economy, noise: Scalar, firms: int, **sizes: int) -> tuple:
    types = len(economy.mass)
    shocks = draw_shocks(key, firms, types=types, burn_in=_BURN_IN, balanced=False, **sizes)
    drawn = simulate_histories(economy, shocks, noise, smoothing=0)
    return drawn.investment_rate, drawn.log_capital, drawn.log_sales, drawn.profit_share


@takes(SimulateOptions)
def simulate(options: SimulateOptions) -> pd.DataFrame:
    """A random panel with the columns that `fit` reads by default, and each firm's `type`.

    The parameters are a published sample's estimates, with `parameters` in their place. Capital
    is as measured, with its error.
    """
    firms, years, seed = options.firms, options.years, options.seed
    with computation(options.precision):
        values, cost, resolution, plants = _checked(options)
        check_count("years", years, 1)
        check_memory(
            64 * firms * plants * (_BURN_IN + 3 * years), "This panel", "Simulate fewer firms."
        )
        kinds = np.random.default_rng(seed).integers(resolution.n_types, size=firms)
        rank = pd.Series(kinds).groupby(kinds).cumcount().to_numpy()
        each = max(512, 2 ** int(rank.max()).bit_length())
        economy = solved(settings.as_parameters(values, cost), resolution)[0]
        noise = np.asarray(values["measurement_sd"])
        drawn = _draw_panel(jax.random.key(seed), economy, noise, each, years=years, plants=plants)
    rate, capital, sales, share = (
        np.asarray(x, float)[:, kinds * each + rank].T.ravel() for x in drawn
    )
    return pd.DataFrame(
        {
            "id": np.repeat(np.arange(1, firms + 1), years),
            "year": np.tile(2001 + np.arange(years), firms),
            "type": np.repeat(kinds + 1, years),
            "investment": rate * np.exp(capital) + 0.0,  # no negative zeros
            "capital": np.exp(capital),
            "sales": np.exp(sales),
            "profit": share * np.exp(sales),
        }
    )
