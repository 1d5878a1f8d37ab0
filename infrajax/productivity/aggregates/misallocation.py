"""`productivity.misallocation`: how much output is lost because revenue productivity differs."""

from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from infrajax.estimation.resampling import check_draws, cluster_bootstrap, note_few_draws
from infrajax.numerics.compiling import jit
from infrajax.numerics.padding import round_up
from infrajax.options import takes
from infrajax.options.productivity import MisallocationOptions
from infrajax.productivity.aggregates.inputs.plants import Sample, read_plants, relative
from infrajax.productivity.aggregates.model.misallocation import (
    MEASURES,
    Plants,
    misallocation_by_year,
)
from infrajax.productivity.aggregates.results.misallocation import Misallocation
from infrajax.runtime.precision import computation, fingerprint

_by_year = jit(misallocation_by_year)


def _draw(counts: Array, plants: Plants, kept: Array, firm: Array) -> tuple[Array, Array]:
    return misallocation_by_year(plants, kept * counts[firm]), jnp.array(True)


def _firms(sample: Sample) -> pd.DataFrame:
    panel, rows = sample.whole, len(sample.whole)
    tfpr, tfpq = (np.asarray(x, float)[:rows] for x in relative(sample.plants, sample.kept)[:2])
    labels = {"id": panel.unit_labels[panel.units], "year": panel.years}
    return pd.DataFrame(labels | {"tfpr": tfpr, "tfpq": tfpq})[sample.kept[:rows] > 0]


@takes(MisallocationOptions)
def misallocation(options: MisallocationOptions) -> Misallocation:
    """The dispersion of revenue productivity, and the gain from removing it (Hsieh and Klenow).

    `parameters` may set `substitution` (3), `capital_share` (1/3) and `trim` (0.01). Intervals are
    percentiles of a bootstrap of firms, in which the same rows stay trimmed.
    """
    check_draws(options.bootstrap)
    with computation(options.precision):
        sample = read_plants(options)
        whole, plants, kept = sample.whole, sample.plants, sample.kept
        index, firms = pd.Index(sample.years, name="year"), _firms(sample)
        table = pd.DataFrame(np.asarray(_by_year(plants, kept), float), index, MEASURES)
        inference: dict[str, Any] = {}
        if options.bootstrap:
            firm = np.pad(whole.units, (0, len(kept) - len(whole))).astype(np.int32)
            sizes: dict = {
                "draws": options.bootstrap,
                "padded_clusters": round_up(whole.n_units, 64),
            }
            drawn = cluster_bootstrap(
                _draw, whole.n_units, plants, kept, firm, seed=options.seed, **sizes
            )
            note_few_draws(options.bootstrap - drawn.failed)
            for end, values in zip(("lower", "upper"), drawn.interval(), strict=True):
                table[[f"{name}_{end}" for name in MEASURES]] = values
            draws = pd.DataFrame(drawn.values.mean(1), columns=MEASURES, dtype=float)
            inference = {"draws": draws, "cov": draws.cov(), "diagnostics": drawn.to_dict()}
        tfpr = firms.groupby("year")["tfpr"]
        for high in (75, 90):
            table[f"tfpr_{high}_{100 - high}"] = tfpr.quantile(high / 100) - tfpr.quantile(
                1 - high / 100
            )
        return Misallocation(
            params=table[list(MEASURES)].mean().rename("estimate"),
            by_year=table.assign(firms=tfpr.size()),
            firms=firms.reset_index(drop=True),
            n_obs=len(firms),
            dropped=sample.panel.dropped,
            settings=sample.values
            | {"capital_share": options.capital_share or sample.values["capital_share"]},
            seed=options.seed,
            input_hash=fingerprint(plants),
            **inference,
        )
