"""Constant elasticities: least squares (equation 5) and the two ACF stages (14 to 16)."""

from math import factorial, prod

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from infrajax.allocation.model.growth import Growth, lagged, sample
from infrajax.allocation.model.regression import (
    Columns,
    Effects,
    Mask,
    absorb,
    cell_weights,
    join,
    regress,
    solve_positive,
)
from infrajax.allocation.model.stocks import Grid
from infrajax.estimation.solvers import Solution, minimise, value_and_jacobian
from infrajax.numerics import full_precision
from infrajax.numerics.polynomials import exponents, monomials


class Production(eqx.Module):
    """An estimated production function. `residuals` are zero outside the sample.

    `elasticities` are those of infrastructure and private capital: a pair, or with varying
    coefficients one pair for each point asked for. `corrected` is then the same without the
    leading term of the smoothing bias.
    """

    elasticities: Float[Array, "*points 2"]
    spillovers: Float[Array, " spillovers"]
    residuals: Grid
    converged: Bool[Array, ""]
    corrected: Float[Array, "points 2"] | None = None


def _centred(columns: Columns, used: Mask) -> Columns:
    """A complete polynomial's fit ignores the centre, but its rounding does not."""
    inside = used[..., None]
    return inside * (columns - jax.lax.stop_gradient(columns.mean((0, 1), where=inside)))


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


def normal_equations(
    growth: Growth, estimates: Float[Array, " estimates"], effects: Effects, weights: Array | None
) -> Array:
    """The direct regression's mean products of each regressor and the residual."""
    cells = cell_weights(growth.observed, weights, growth.output)
    columns = absorb(join(growth.output, growth.capital, growth.spillovers), cells, effects)
    residuals = columns[..., 0] - columns[..., 1:] @ estimates
    return jnp.tensordot(cells * residuals, columns[..., 1:]) / cells.sum()


class SecondStage(eqx.Module):
    """Equation 16, with every sum over the data done in advance.

    Last year's shock is linear in its fitted output and two capitals, so a polynomial in the shock
    is a combination of their monomials. `columns` are this year's output, capitals and spillovers
    and then those monomials, net of the effects and in multiples of `unit`.
    """

    columns: Columns
    gram: Float[Array, "columns columns"]
    unit: Float[Array, ""]
    degree: int = eqx.field(static=True)
    held: Float[Array, " spillovers"] | None = None  # the first stage's, where they are reused

    @classmethod
    @full_precision
    def build(
        cls,
        growth: Growth,
        effects: Effects,
        weights: Array | None,
        degrees: tuple[int, int],
        as_printed: bool = False,
    ) -> "SecondStage":
        """Run the first stage (equation 14), a polynomial in the capitals and the proxy."""
        assert growth.proxy is not None, "ACF needs a proxy"
        observed, used = growth.observed, sample(growth, acf=True)
        unit = jax.lax.stop_gradient(growth.output.std(where=observed))
        output, capital, proxy, spillovers = (
            values / unit
            for values in (growth.output, growth.capital, growth.proxy, growth.spillovers)
        )
        cells = cell_weights(observed, weights, output)
        terms = monomials(_centred(join(capital, proxy), observed), exponents(3, degrees[0], 1))
        slopes, noise = regress(absorb(join(output, terms, spillovers), cells, effects), cells)
        fitted, held = terms @ slopes[: terms.shape[-1]], None
        last_year = _centred(lagged(join(fitted, capital)), used)
        if as_printed:
            output, effects, held = fitted + noise, "none", slopes[terms.shape[-1] :]
            spillovers = spillovers[..., :0]

        cells = cell_weights(used, weights, output)
        powers = monomials(last_year, exponents(3, degrees[1], 1))
        columns = absorb(join(output, capital, spillovers, powers), cells, effects)
        flat = columns.reshape(-1, columns.shape[-1])
        gram = (flat.T * cells.ravel()) @ flat / cells.sum()
        return cls(used[..., None] * columns, gram, unit, degrees[1], held)

    def combination(self, point: Array) -> Float[Array, " columns"]:
        """The residual's weights on `columns`, from elasticities, spillovers and the forecast."""
        powers = exponents(3, self.degree, 1)
        linear, forecast = jnp.split(point, [len(point) - self.degree])
        counts = [factorial(sum(power)) // prod(map(factorial, power)) for power in powers]
        loadings = monomials(jnp.append(jnp.ones(1, point.dtype), -point[:2]), powers)
        terms = forecast[np.sum(powers, axis=1) - 1] * np.array(counts, point.dtype) * loadings
        return jnp.concatenate([jnp.ones(1, point.dtype), -linear, -terms])

    def completed(self, point: Array, known: int) -> Array:
        """The point whose entries after the first `known`, at least two, minimise the residual."""
        point = point.at[known:].set(0)
        base, slopes = value_and_jacobian(self.combination, point)
        pulls = slopes[:, known:].T @ self.gram
        return point.at[known:].set(-solve_positive(pulls @ slopes[:, known:], pulls @ base))

    def normal_equations(self, estimates: Float[Array, " estimates"]) -> Array:
        """Of the elasticities and spillovers, with the forecast fitted anew."""
        known = len(estimates) if self.held is None else 2
        point = self.completed(jnp.pad(estimates[:known], (0, self.degree)), known)
        weights, slopes = value_and_jacobian(self.combination, point)
        own = -(self.unit**2) * weights @ self.gram @ slopes[:, :known]
        return own if self.held is None else jnp.append(own, self.held - estimates[2:])

    @full_precision
    def solve(self, start: Float[Array, " 2"]) -> Solution:
        """Minimise the mean squared residual from these elasticities."""
        size = len(self.gram) - 1 - len(exponents(3, self.degree, 1)) + self.degree
        point = jnp.zeros(size, self.gram.dtype).at[:2].set(start)
        # Given the elasticities, the rest is a linear regression, which completes the start.
        point = jax.lax.stop_gradient(self).completed(jax.lax.stop_gradient(point), 2)

        def objective(point: Array) -> Array:
            weights = self.combination(point)
            return weights @ self.gram @ weights

        return minimise(objective, jax.lax.stop_gradient(point))


@full_precision
def cobb_douglas_acf(
    growth: Growth,
    start: Float[Array, " 2"],
    effects: Effects = "both",
    weights: Float[Array, " regions"] | None = None,
    first_stage_degree: int = 2,
    markov_degree: int = 2,
    as_printed: bool = False,
) -> Production:
    """The ACF estimate nearest to the elasticities `start`.

    The effects and spillovers are estimated in both stages. Equation 16 `as_printed` reuses the
    first stage's, which leaves them in the error if consumption responds to them too.
    """
    stage = SecondStage.build(
        growth, effects, weights, (first_stage_degree, markov_degree), as_printed
    )
    found = stage.solve(start)
    residuals = stage.unit * stage.columns @ stage.combination(found.point)
    spillovers = found.point[2:-markov_degree] if stage.held is None else stage.held
    return Production(found.point[:2], spillovers, residuals, found.converged)
