"""The sampling error of both stages, by the sandwich or the bootstrap."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np
import pandas as pd

from infrajax.errors import IdentificationWarning, listing
from infrajax.estimation import cluster_bootstrap
from infrajax.estimation.questions.estimated import ROBUST
from infrajax.estimation.resampling import note_few_draws
from infrajax.innovation.inputs.cases import Case
from infrajax.innovation.inputs.layout import COSTS, distinct_entries, labelled
from infrajax.innovation.inputs.reading import Sample
from infrajax.innovation.model.distribution import OwnCosts
from infrajax.innovation.model.estimator import estimate_both_stages
from infrajax.innovation.solving.stages import Stage
from infrajax.messages import warn
from infrajax.numerics.compiling import jit
from infrajax.options.innovation import FitOptions


def sandwich(stages: Sequence[Stage], names: list[str]) -> pd.DataFrame:
    """The covariance of these estimates, from each cluster's influence on them."""
    influence = pd.concat([stage.influence for stage in stages], axis=1)[names]
    return influence.T @ influence * len(influence) / (len(influence) - 1)


def bootstrap(
    sample: Sample, cases: Sequence[Case], stages: Sequence[Stage], options: FitOptions
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Estimates on resampled clusters and the same grids, and facts about the draws."""
    clusters = (np.resize(sample.clusters(case.name), len(case.firms.age)) for case in cases)
    each = [
        (case.grid, case.firms, case.proxy, own, stage.point)
        for case, own, stage in zip(cases, clusters, stages, strict=True)
    ]
    draws = cluster_bootstrap(
        estimate_both_stages,
        sample.n_clusters,
        sample.records,
        jax.tree.map(lambda *leaves: np.stack(leaves), *each),
        *cases[0].constants,
        draws=options.bootstrap,
        seed=options.seed,
        padded_clusters=sample.padded_clusters,
    )
    note_few_draws(len(draws.values))
    names, positions = distinct_entries([list(case.estimates.index) for case in cases])
    flat = draws.values.reshape(len(draws.values), -1)
    return pd.DataFrame(flat[:, positions], columns=names, dtype=float), draws.to_dict()


def mean_draws(cases: Sequence[Case]) -> pd.DataFrame | None:
    """By industry, the mean of a user's distribution, and then its slope in each parameter."""
    if cases[0].costs is None:
        return None
    rows = [np.hstack(_mean_draw(case.model()[0].own_costs)) for case in cases]
    return pd.DataFrame(rows, [case.name for case in cases], dtype=float)


@jit
def _mean_draw(costs: OwnCosts) -> tuple[jax.Array, jax.Array]:
    mean = jax.value_and_grad(lambda own: replace(costs, parameters=own).tabulated().mean)
    return mean(costs.parameters)


def warn_of_weak_costs(estimates: pd.Series, cov: pd.DataFrame, industries: Sequence[str]) -> None:
    """Name the costs that lie within two standard errors of zero."""
    names = [labelled(cost, industry, industries) for industry in industries for cost in COSTS]
    weak = [name for name in names if not cov.loc[name, name] < (estimates[name] / 2) ** 2]
    if weak:
        warn(
            IdentificationWarning,
            f"{listing(weak, 4)} cannot be told from zero. Costs and benefits are proportional to "
            "the effect of investing on productivity, which these data measure loosely. Add firms "
            f"or years. {ROBUST}",
        )
