"""The distance between the model's moments and the data's (equation 16), and its slopes.

Everything that differs between fits is an array here: the targets, the weights, the limits of
trimming, the tie, and which parameters are held. So the same programs serve them all.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from infrajax.estimation.primitives import Primitive
from infrajax.investment.model.distribution import MOST_EDGE_MASS, Economy
from infrajax.investment.model.grids import Resolution
from infrajax.investment.model.histories import Statistics, sums_of
from infrajax.investment.model.parameters import (
    NAMES,
    Parameters,
    Scalar,
    firm_types,
    names_with,
    parameters_with,
    tied_shock_variance,
)
from infrajax.investment.model.simulator import Shocks, simulate_by_type, simulate_histories
from infrajax.investment.model.slopes import moving_fields, to_first_order
from infrajax.numerics.compiling import filter_jit

# The simulated objective is smooth only down to the scale of one firm.
TOLERANCE = 1e-3
_SHOCK, _NOISE = NAMES.index("shock_sd"), NAMES.index("measurement_sd")


class Model(eqx.Module):
    """The data's moments, their weights, and the random numbers of the firms that match them.

    `targets` is in the order of `statistics.names`. `root` maps gaps in all the statistics to
    weighted residuals, padded with rows of zeros.
    """

    targets: Float[np.ndarray, " statistics"]
    root: Float[np.ndarray, "statistics statistics"]
    statistics: Statistics
    shocks: Shocks
    resolution: Resolution = eqx.field(static=True)


@filter_jit
def measure(model: Model, economy: Economy, measurement_sd: Scalar) -> tuple[Array, Array]:
    """The weighted residuals of a smoothed, trimmed simulation, and the share that was trimmed."""
    statistics, given = model.statistics, (economy, model.shocks, measurement_sd)
    if statistics.extra:  # a user's function must see all the firms at once
        firms = statistics.trim(simulate_histories(*given))
        values, kept = statistics(firms), firms.weight.sum()
    else:
        by_type = simulate_by_type(lambda firms: sums_of(statistics.trim(firms)), *given)
        sums = jax.tree.map(lambda each: each.sum(0), by_type)
        values, kept = statistics.from_sums(sums), sums.weight
    return model.root @ (values - model.targets), 1 - kept / model.shocks.weight.size


def is_usable(economy: Economy) -> Array:
    """Whether every type was solved, stays on its grid, and has profits below its sales."""
    on_grid = economy.edge_mass < MOST_EDGE_MASS
    return (economy.converged & on_grid & (economy.policy.firm.profit_share < 1)).all()


class Region(eqx.Module):
    """Where a search may go: the parameters at the positions `moving`, within their bounds."""

    values: Float[np.ndarray, " parameters"]
    lower: Float[np.ndarray, " moving"]  # equal to `upper` for a parameter that is held
    upper: Float[np.ndarray, " moving"]
    tie: Float[np.ndarray, ""]  # the residual variance that ties σ, or 0
    moving: tuple[int, ...] = eqx.field(static=True)
    cost: Primitive | None = None

    @property
    def names(self) -> list[str]:
        """Of the moving parameters."""
        return [names_with(self.cost)[n] for n in self.moving]

    @property
    def fields(self) -> tuple[str, ...]:
        return moving_fields(self.names, self.cost)

    def parameters(self, point: Any, statistics: Statistics, xp: Any = jnp) -> Parameters:
        """All the parameters, with the moving ones at `point` and σ tied if it is."""
        vector = list(self.values)
        for position, value in zip(self.moving, point, strict=True):
            vector[position] = value
        variance = tied_shock_variance(self.tie, vector[_NOISE], *statistics.imposed)
        tied = xp.sqrt(xp.where(self.tie > 0, variance, 1))
        # Adding to the held σ, rather than replacing it, keeps the slope in σ for the errors.
        vector[_SHOCK] += xp.where(self.tie > 0, tied - self.values[_SHOCK], 0)
        return parameters_with(self.cost, vector)


def measure_usable(case: tuple[Economy, Scalar], model: Model) -> tuple[Array, Array, Array]:
    """`measure` of an economy and its measurement error, and whether it can be used."""
    return *measure(model, *case), is_usable(case[0])


def residual_slopes(case: tuple[Array, Economy, Economy], model: Model, region: Region) -> Array:
    """The Jacobian of the residuals at a point, from its economy and that economy's slopes."""

    def residuals(point: Array) -> Array:
        parameters = region.parameters(point, model.statistics)
        firms = firm_types(parameters, model.resolution.types)
        economy = to_first_order(firms, *case[1:], region.fields)
        return measure(model, economy, parameters.measurement_sd)[0]

    return jax.jacfwd(residuals)(case[0])
