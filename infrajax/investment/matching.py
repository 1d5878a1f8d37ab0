"""The distance between the model's moments and the data's, and its minimum.

Everything that differs between fits is an array here: the targets, the weights, the limits of
trimming, the tie, and which parameters are held. So one compiled search serves them all.
"""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from infrajax.estimation import Solution, least_squares
from infrajax.investment.checks import MOST_EDGE_MASS
from infrajax.investment.distribution import Economy, solve
from infrajax.investment.grids import Resolution
from infrajax.investment.parameters import NAMES, Parameters, Scalar, tied_shock_sd
from infrajax.investment.simulator import Shocks, simulate_histories
from infrajax.investment.statistics import Statistics

# The simulated objective is smooth only down to the scale of one firm.
TOLERANCE = 1e-3
_SHOCK, _NOISE = NAMES.index("shock_sd"), NAMES.index("measurement_sd")


class Match(eqx.Module):
    """`root` maps gaps in all the statistics to weighted residuals, padded with rows of zeros."""

    values: Float[np.ndarray, " 13"]
    lower: Float[np.ndarray, " moving"]  # equal to `upper` for a parameter that is held
    upper: Float[np.ndarray, " moving"]
    tie: Float[np.ndarray, ""]  # the residual variance that ties σ, or 0
    targets: Float[np.ndarray, " statistics"]
    root: Float[np.ndarray, "statistics statistics"]
    statistics: Statistics
    shocks: Shocks
    moving: tuple[int, ...] = eqx.field(static=True)
    resolution: Resolution = eqx.field(static=True)
    max_steps: int = eqx.field(static=True)

    def parameters(self, point: Array) -> Parameters:
        """All the parameters, with the moving ones at `point` and σ tied if it is."""
        vector = jnp.asarray(self.values).at[np.array(self.moving)].set(point)
        tied = tied_shock_sd(self.tie, vector[_NOISE], *self.statistics.imposed)
        # Adding to the held σ, rather than replacing it, keeps the slope in σ for the errors.
        change = jnp.where(self.tie > 0, tied - self.values[_SHOCK], 0)
        return Parameters(*vector.at[_SHOCK].add(change))


@eqx.filter_jit
def measure(
    economy: Economy, shocks: Shocks, measurement_sd: Scalar, statistics: Statistics
) -> tuple[Array, Array]:
    """The statistics of a smoothed and trimmed simulation, and the share that was trimmed."""
    firms = statistics.trim(simulate_histories(economy, shocks, measurement_sd))
    return statistics(firms), 1 - firms.weight.mean()


def minimise_distance(start: Array, match: Match) -> Solution:
    """One search by Levenberg-Marquardt, which steps back from wherever the model fails."""

    def residuals(point: Array) -> Array:
        parameters = match.parameters(point)
        economy = solve(parameters, match.resolution)
        moments, _ = measure(economy, match.shocks, parameters.measurement_sd, match.statistics)
        usable = economy.converged & (economy.edge_mass < MOST_EDGE_MASS)
        usable &= economy.policy.firm.profit_share < 1
        return match.root @ (moments - match.targets) + jnp.where(usable.all(), 0, jnp.nan)

    limits = {"lower": match.lower, "upper": match.upper}
    return least_squares(residuals, start, tolerance=TOLERANCE, max_steps=match.max_steps, **limits)
