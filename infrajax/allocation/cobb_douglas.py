"""Constant elasticities: least squares (equation 5) and the two ACF stages (14 to 16)."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from infrajax.allocation.growth import (
    Columns,
    Effects,
    Growth,
    absorb,
    cell_weights,
    join,
    lagged,
    regress,
    sample,
)
from infrajax.allocation.stocks import Grid
from infrajax.estimation import Solution, least_squares
from infrajax.numerics import full_precision
from infrajax.numerics.polynomials import exponents, monomials


class Production(eqx.Module):
    """An estimated production function. `residuals` are zero outside the sample.

    `elasticities` are those of infrastructure and private capital: a pair, or with varying
    coefficients one pair for each point asked for.
    """

    elasticities: Float[Array, "*points 2"]
    spillovers: Float[Array, " spillovers"]
    residuals: Grid
    converged: Bool[Array, ""]


def _standardised(columns: Columns, weights: Grid) -> Columns:
    """Centred and scaled, which a complete polynomial's fit ignores but its rounding does not."""
    shares = weights[..., None] / weights.sum()
    centre = jax.lax.stop_gradient((shares * columns).sum((0, 1)))
    spread = jax.lax.stop_gradient(jnp.sqrt((shares * (columns - centre) ** 2).sum((0, 1))))
    return jnp.where(weights[..., None] > 0, (columns - centre) / spread, 0)


@full_precision
def cobb_douglas(
    growth: Growth, effects: Effects = "both", weights: Float[Array, " regions"] | None = None
) -> Production:
    """The direct estimate: least squares in first differences, with regions weighted."""
    cells = cell_weights(growth.observed, weights, growth.output)
    columns = absorb(join(growth.output, growth.capital, growth.spillovers), cells, effects)
    slopes, residuals = regress(columns, cells)
    return Production(
        slopes[:2], slopes[2:], residuals * growth.observed, jnp.isfinite(slopes).all()
    )


def first_stage_terms(growth: Growth, degree: int) -> Columns:
    """The polynomial that stands for the inverted proxy and the inputs together."""
    assert growth.proxy is not None, "ACF needs a proxy"
    cells = cell_weights(growth.observed, None, growth.output)
    variables = _standardised(join(growth.capital, growth.proxy), cells)
    return monomials(variables, exponents(3, degree, lowest=1))


def solve_acf(
    growth: Growth,
    start: Float[Array, " 2"],
    effects: Effects,
    weights: Float[Array, " regions"] | None,
    first_stage_degree: int,
    markov_degree: int,
) -> tuple[Production, Solution]:
    """`cobb_douglas_acf`, with the state of its search."""
    cells = cell_weights(growth.observed, weights, growth.output)
    terms = first_stage_terms(growth, first_stage_degree)
    slopes, _ = regress(
        absorb(join(growth.output, terms, growth.spillovers), cells, effects), cells
    )
    last_output, last_capital = lagged(terms @ slopes[: terms.shape[-1]]), lagged(growth.capital)

    used = sample(growth, acf=True)
    cells = cell_weights(used, weights, growth.output)
    scale = used * (1 if weights is None else jnp.sqrt(weights)[:, None])

    def second_stage(elasticities: Array) -> tuple[Array, Grid]:
        last_shock = _standardised(join(last_output - last_capital @ elasticities), cells)
        forecast = monomials(last_shock, exponents(1, markov_degree, lowest=1))
        columns = join(growth.output - growth.capital @ elasticities, forecast, growth.spillovers)
        return regress(absorb(columns, cells, effects), cells)

    found = least_squares(lambda point: scale * second_stage(point)[1], start)
    slopes, residuals = second_stage(found.point)
    production = Production(found.point, slopes[markov_degree:], residuals * used, found.converged)
    return production, found


@full_precision
def cobb_douglas_acf(
    growth: Growth,
    start: Float[Array, " 2"],
    effects: Effects = "both",
    weights: Float[Array, " regions"] | None = None,
    first_stage_degree: int = 2,
    markov_degree: int = 2,
) -> Production:
    """The ACF estimate nearest to the elasticities `start`.

    The effects and spillovers are estimated in both stages. Equation 16 reuses the first stage's,
    which leaves them in the error if consumption responds to them too.
    """
    return solve_acf(growth, start, effects, weights, first_stage_degree, markov_degree)[0]
