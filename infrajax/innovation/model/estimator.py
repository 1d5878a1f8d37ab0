"""Both stages as functions of the clusters' weights: their influence, and a bootstrap's draw."""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from infrajax.innovation.model.industry import Firms, Grid
from infrajax.innovation.model.likelihood import estimate_costs
from infrajax.innovation.model.parameters import Form, Sizes, cost_vector, split_vector, to_industry
from infrajax.innovation.model.revenue import FirstStage, Records, estimate_productivity
from infrajax.numerics.compiling import jit

Proxy = tuple[Float[Array, " rows"], Int[Array, " rows"]]  # log materials, and the year


@partial(jit, static=("sizes",))
def infer_productivity(vector: Array, sizes: Sizes, firms: Firms, proxy: Proxy) -> Firms:
    """The firms, with the productivity that equation 15 gives at these parameters."""
    blocks, (materials, year) = split_vector(vector, sizes), proxy
    level = blocks["materials_intercept"] + jnp.pad(blocks["materials_years"], (1, 0))
    slopes = blocks["cost_function"]
    cost = slopes[0] * firms.capital + slopes.at[0].set(0)[firms.age]
    scaled = (materials - level[year]) / (blocks["demand_elasticity"] - 1)
    return replace(firms, productivity=scaled + cost)


@jit
def first_stage_with_influence(
    counts: Array, records: Records, positions: Array
) -> tuple[FirstStage, Array]:
    """The first stage, and the derivatives of its entries at `positions` in the `counts`."""

    def entries(counts: Array) -> tuple[Array, FirstStage]:
        stage = estimate_productivity(counts, records)
        return stage.vectors.ravel()[positions], stage

    _, pull_back, stage = jax.vjp(entries, counts, has_aux=True)
    units = jnp.eye(len(positions), dtype=counts.dtype)
    return stage, jax.lax.map(lambda unit: pull_back(unit)[0], units).T


def estimate_both_stages(
    counts: Array,
    records: Records,
    industries: tuple[Grid, Firms, Proxy, Array, Array],
    sizes: Sizes,
    discount: Array,
    form: Form,
) -> tuple[Array, Array]:
    """The industries' vectors on one resample, and whether all of it converged.

    `industries` are stacked, and end with each row's cluster and the start of the search for costs.
    """
    stage = estimate_productivity(counts, records)

    def estimate(inputs: Any) -> tuple[Array, Array]:
        first, (grid, firms, proxy, clusters, start) = inputs
        vector = jnp.concatenate([first, start.at[:2].set(1)])
        firms = infer_productivity(vector, sizes, firms, proxy)
        firms = replace(firms, weights=firms.weights * counts[clusters])
        industry = to_industry(vector, sizes, discount, form)
        found = estimate_costs(industry, grid, firms, start=start)
        return jnp.concatenate([first, cost_vector(found.industry)]), found.converged

    vectors, converged = jax.lax.map(estimate, (stage.vectors, industries))
    return vectors, converged.all() & stage.search.converged
