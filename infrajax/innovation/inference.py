"""The sampling error of both stages: influence functions, and the bootstrap."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from infrajax.estimation import Draws, cluster_bootstrap, sensitivity
from infrajax.innovation.fitted import FittedIndustry
from infrajax.innovation.industry import Grid, group_transitions
from infrajax.innovation.layout import Observed, Sizes, to_firms, to_industry
from infrajax.innovation.likelihood import Choices, cost_scores, estimate_costs
from infrajax.innovation.published import shape_of
from infrajax.innovation.revenue import FirstStage, Records, estimate_productivity
from infrajax.innovation.sample import Sample
from infrajax.numerics.padding import round_up


def padded_clusters(sample: Sample) -> int:
    """The length of the vector of cluster weights."""
    return round_up(sample.n_clusters, 256)


def distinct_entries(names: Sequence[Sequence[str]]) -> tuple[list[str], np.ndarray]:
    """The distinct names in the industries' vectors, by term, and their flat positions."""
    table = np.array(names, object)
    positions = np.arange(table.size, dtype=np.int32).reshape(table.shape).T.ravel()
    positions = positions[~pd.Index(table.T.ravel()).duplicated()]
    return table.ravel()[positions].tolist(), positions


@jax.jit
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


def cost_influence(
    part: FittedIndustry,
    vector: np.ndarray,
    fixed: Mapping[str, float],
    first_influence: pd.DataFrame,
    clusters: np.ndarray,
) -> tuple[pd.DataFrame, Choices]:
    """Each cluster's share of the error in an industry's costs, the first stage's included."""

    def scores(vector: Array) -> tuple[Array, Choices]:
        industry = part.industry(vector, fixed)
        return cost_scores(
            industry, part.grid, part.firms(vector), group_transitions(industry, part.grid)
        )

    _, derivatives, choices = part.linearise(scores, vector)
    split = len(vector) - choices.scores.shape[1]
    totals = first_influence[part.names[:split]].to_numpy(float) @ derivatives[:split]
    np.add.at(totals, clusters[part.rows], choices.scores[: len(part.rows)])
    influence = totals @ sensitivity(derivatives[split:].T.astype(float)).T
    return pd.DataFrame(influence, columns=part.names[split:]), choices


def _draw(
    counts: Array,
    records: Records,
    industries: tuple[Observed, Grid, Array, Array],
    sizes: Sizes,
    discount: Array,
    cost_shape: float | None,
) -> tuple[Array, Array]:
    """Both stages on one resample: the industries' vectors, and whether all of it converged."""
    stage = estimate_productivity(counts, records)

    def estimate(inputs: Any) -> tuple[Array, Array]:
        first, (observed, grid, clusters, start) = inputs
        vector = jnp.pad(first, (0, len(start)), constant_values=1)
        firms = to_firms(vector, sizes, observed)
        firms = replace(firms, weights=firms.weights * counts[clusters])
        industry = to_industry(vector, sizes, discount, cost_shape)
        found = estimate_costs(industry, grid, firms, start=start)
        costs = found.industry.costs, found.industry.cost_shifts.ravel()
        return jnp.concatenate([first, *costs]), found.converged

    vectors, converged = jax.lax.map(estimate, (stage.vectors, industries))
    return vectors, converged.all() & stage.search.converged


def bootstrap_draws(
    sample: Sample,
    parts: Sequence[FittedIndustry],
    starts: Sequence[np.ndarray],
    fixed: Mapping[str, float],
    draws: int,
    seed: int,
) -> Draws:
    """Resample the clusters, and estimate both stages anew on the same grids."""
    each = [
        (part.observed, part.grid, part.padded(sample.clusters).astype(np.int32), start)
        for part, start in zip(parts, starts, strict=True)
    ]
    return cluster_bootstrap(
        _draw,
        sample.n_clusters,
        sample.records,
        jax.tree.map(lambda *leaves: np.stack(leaves), *each),
        sample.layout.sizes,
        np.asarray(fixed["discount"], float),
        shape_of(fixed),
        draws=draws,
        seed=seed,
        padded_clusters=padded_clusters(sample),
    )
