"""The loss at the published estimates, and small calls of the model for `infrajax doctor`."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from infrajax.investment.losses import losses
from infrajax.investment.model.distribution import solve
from infrajax.investment.model.grids import Resolution
from infrajax.investment.model.headline import output_losses
from infrajax.investment.model.histories import residual_variance, table_moments
from infrajax.investment.model.parameters import Parameters, tied_shock_sd
from infrajax.investment.model.simulator import draw_shocks, simulate_histories
from infrajax.investment.results.losses import Losses
from infrajax.report.result import as_example


def run(precision: int = 64) -> Losses:
    """What frictions cost China at Wu's (2015) estimates, and the gain from US costs."""
    caveat = "These firms are simulated, at the costs that Wu (2015) estimated for China."
    return as_example(losses(precision=precision), "Wu's estimates for China", caveat)


def _everything(vector: jax.Array) -> jax.Array:
    parameters = Parameters(*vector)
    economy = solve(parameters, Resolution(24, 15, (1, 2)))
    shocks = draw_shocks(jax.random.key(0), 128, types=2, plants=2)
    firms = simulate_histories(economy, shocks, parameters.measurement_sd)
    variance = residual_variance(firms, parameters.persistence)
    tied = tied_shock_sd(0.617, parameters.measurement_sd, parameters.persistence)
    return jnp.hstack([output_losses(economy).ravel(), table_moments(firms), variance, tied])


def probe() -> dict[str, tuple[Callable[..., jax.Array], tuple[Any, ...]]]:
    """Every public model function in one call, since each would compile the solver again."""
    return {"solve, simulate_histories, output_losses": (_everything, (Parameters().vector(np),))}
