"""The first stage: demand elasticities, the revenue equation (16), and outcome probabilities.

Everything is a function of the clusters' weights, so that the same code gives the estimate, a
bootstrap draw and, by differentiation, the influence function.
"""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from infrajax.estimation.solvers import Solution, least_squares
from infrajax.innovation.model.process import polynomial
from infrajax.numerics import full_precision


class Records(eqx.Module):
    """A panel as arrays. `lag` is the position of the firm's previous year, where `paired`."""

    revenue: Float[Array, " rows"]  # these three in logs
    materials: Float[Array, " rows"]
    capital: Float[Array, " rows"]
    cost_share: Float[Array, " rows"]
    ages: Float[Array, "rows ages-1"]  # dummies
    effects: Float[Array, "rows effects"]  # last year's choice, and its products
    state: Int[Array, " rows"]  # of the outcomes, or -1 unless the firm invested last year
    industry: Int[Array, " rows"]
    year: Int[Array, " rows"]
    cluster: Int[Array, " rows"]
    lag: Int[Array, " rows"]
    used: Bool[Array, " rows"]
    paired: Bool[Array, " rows"]
    given_elasticity: Float[Array, " industries"]  # NaN where it is to be estimated
    paired_years: Bool[Array, " years"]  # which have an effect in equation 16, beside the base
    lag_years: Bool[Array, " years"]  # whose β_t the curvature reveals, beside the base
    last_years: Bool[Array, " years"]  # whose β_t appears in no row of equation 16
    degree: int = eqx.field(static=True)
    states: int = eqx.field(static=True)
    by_curvature: bool = eqx.field(static=True)


class FirstStage(eqx.Module):
    """`vectors` has a row for each industry, in the order of `Layout`, without the costs."""

    vectors: Float[Array, "industries parameters"]
    productivity: Float[Array, " rows"]
    search: Solution


def _two_way(
    records: Records, weights: Array, years: Array
) -> Callable[[Array], tuple[Array, Array, Array]]:
    """A regression on industries and the marked years, giving residuals and both effects."""
    shape = len(records.given_elasticity), len(years)

    def cells(values: Array) -> Array:
        return jnp.zeros(shape, values.dtype).at[records.industry, records.year].add(values)

    counts = cells(weights)
    cross = counts * years
    diagonal = jnp.concatenate([counts.sum(axis=1), jnp.where(years, cross.sum(axis=0), 1)])
    upper = jnp.pad(cross, ((0, shape[1]), (shape[0], 0)))
    inverse = jnp.linalg.inv(jnp.diag(diagonal) + upper + upper.T)

    def regress(values: Array) -> tuple[Array, Array, Array]:
        sums = cells(weights * values)
        effects = inverse @ jnp.concatenate([sums.sum(axis=1), sums.sum(axis=0) * years])
        by_industry, by_year = effects[: shape[0]], effects[shape[0] :]
        return values - by_industry[records.industry] - by_year[records.year], by_industry, by_year

    return regress


@full_precision
def estimate_productivity(
    counts: Float[Array, " clusters"], records: Records, searching: bool = True
) -> FirstStage:
    """The first stage, with each cluster counted `counts` times; unless `searching`, its start."""
    industries, years = len(records.given_elasticity), len(records.lag_years)
    weights, pairs = (counts[records.cluster] * mask for mask in (records.used, records.paired))

    def means(values: Array, weights: Array) -> Array:
        sums = jax.ops.segment_sum(
            jnp.stack([values * weights, weights], axis=1), records.industry, industries
        )
        return sums[:, 0] / sums[:, 1]

    estimated = 1 / (1 - means(records.cost_share, weights))
    elasticity = jnp.where(jnp.isnan(records.given_elasticity), estimated, records.given_elasticity)
    scale = (elasticity - 1)[records.industry]

    # Both revenue and materials, plus (σ − 1) times the cost function, are linear in `mix` below.
    costs = scale * jnp.concatenate([records.capital[None], records.ages.T])
    materials, by_industry, by_year = jax.vmap(_two_way(records, weights, jnp.arange(years) > 0))(
        jnp.concatenate([records.materials[None], costs])
    )
    among_pairs = _two_way(records, pairs, records.paired_years)
    revenue = jnp.concatenate([records.revenue[None], costs])
    centred_revenue = jax.vmap(among_pairs)(revenue)[0]

    sizes = [len(costs), records.degree, records.effects.shape[1]]
    ends = [sum(sizes[: count + 1]) for count in range(3)]
    free = jnp.ones(ends[-1], bool)
    if records.by_curvature:
        free = jnp.concatenate([free, jnp.arange(industries) > 0, records.lag_years])

    def implied(point: Array) -> tuple[Array, Array, Array, Array]:
        """The mix, the shifts of β by industry and year, and productivity."""
        mix, shifts = jnp.pad(point[: ends[0]], (1, 0), constant_values=1), point[ends[2] :]
        if not records.by_curvature:
            shifts = jnp.zeros(industries + years, point.dtype)
        industry_shift, year_shift = shifts[:industries], shifts[industries:]
        level = industry_shift[records.industry] + year_shift[records.year]
        return mix, industry_shift, year_shift, (mix @ materials - level) / scale

    def expected(point: Array, productivity: Array) -> Array:
        """Equation 14 without its intercept."""
        before = productivity[records.lag]
        persistence = before * polynomial(point[ends[0] : ends[1]], before)
        return persistence + records.effects @ point[ends[1] : ends[2]]

    roots = jnp.sqrt(counts[records.cluster]) * records.paired

    def residuals(point: Array) -> Array:
        mix, _, _, productivity = implied(point)
        explained = among_pairs(scale * expected(point, productivity))[0]
        return roots * (mix @ centred_revenue - explained)

    start = jnp.zeros(len(free), scale.dtype).at[ends[0]].set(0.8).at[ends[1]].set(0.01)
    reach = jnp.where(free, jnp.inf, 0)
    search = Solution(start, *[jnp.zeros(())] * 4)
    if searching:
        search = least_squares(residuals, start, lower=-reach, upper=reach)

    # Equation 16 cannot tell ρ₀ from μ₀, nor the shock from measurement error. Materials can.
    mix, industry_shift, year_shift, productivity = implied(search.point)
    surprise = productivity - expected(search.point, productivity)
    _, drift, last_shift = _two_way(records, pairs, records.last_years)(scale * surprise)
    productivity = productivity - last_shift[records.year] / scale
    shocks = among_pairs(scale * surprise)[0] / scale
    invested = pairs * (records.state >= 0)
    blocks = [
        elasticity[:, None],
        search.point[: ends[0]],
        (drift / (elasticity - 1))[:, None],
        search.point[ends[0] : ends[2]],
        jnp.sqrt(pairs @ shocks**2 / pairs.sum())[None],
        *(means(records.state == state, invested)[:, None] for state in range(1, records.states)),
        means(mix @ revenue - scale * productivity, pairs)[:, None],
        (mix @ by_industry + industry_shift)[:, None],
        (mix @ by_year + year_shift + last_shift)[1:],
    ]
    vectors = jnp.concatenate(
        [jnp.broadcast_to(block, (industries, block.shape[-1])) for block in blocks], axis=1
    )
    return FirstStage(vectors, productivity, search)
