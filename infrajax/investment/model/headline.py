"""How far capital and output fall short of their frictionless levels."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from infrajax.investment.model.distribution import Economy, choices_on_grid, solve
from infrajax.investment.model.estimator import Model, is_usable, measure
from infrajax.investment.model.parameters import Parameters
from infrajax.investment.model.policy import Policy
from infrajax.numerics.compiling import jit
from infrajax.numerics.precision import full_precision

MEASURES = ("output", "capital", "mean_log_output", "mean_log_capital", "approximate_output")


@full_precision
def _type_losses(policy: Policy, mass: Array) -> Float[Array, " 5"]:
    firm, productivity = policy.firm, policy.grid.productivity[:, None]
    gap, share = policy.grid.capital + firm.drift - productivity, 1 - firm.curvature
    # Frictionless capital, and with it frictionless output, is in proportion to productivity.
    sized = mass * jnp.exp(productivity)
    output, capital = (
        jnp.log((sized * jnp.exp(x)).sum() / sized.sum()) for x in (share * gap, gap)
    )
    mean_gap = (mass * gap).sum()
    acts, move = choices_on_grid(policy)
    mean_rate = (policy.grid.transition.T @ mass * acts * jnp.expm1(move)).sum()
    approximate = -share / firm.curvature * firm.smooth_cost(mean_rate)[1]
    return jnp.stack([output, capital, share * mean_gap, mean_gap, approximate])


@jit
def output_losses(economy: Economy) -> Float[Array, "types 5"]:
    """Each type's log difference from the frictionless level, in the order of `MEASURES`.

    `output` and `capital` are logs of the type's totals. The `mean_log` pair averages firms' own
    log differences (equation 12). `approximate_output` is equation 15, at the type's mean I/K.
    """
    return jax.vmap(_type_losses)(economy.policy, economy.mass)


class Headline(NamedTuple):
    output: Array
    share_lost: Array
    distance: Array
    converged: Array


@full_precision
def loss_and_distance(model: Model, parameters: Parameters) -> Headline:
    """The output loss at these parameters, and how far their moments lie from the data's.

    `output` is the log of output over its frictionless level, averaged over the types, and
    `share_lost` is 1 − exp(`output`). `distance` is equation 16, which `fit` minimises; the data
    enter only there. The three mean nothing unless `converged`. σ is taken as given, never tied.
    """
    economy = solve(parameters, model.resolution)
    output = output_losses(economy)[:, 0].mean()
    gaps, _ = measure(model, economy, parameters.measurement_sd)
    return Headline(output, -jnp.expm1(output), gaps @ gaps, is_usable(economy))
