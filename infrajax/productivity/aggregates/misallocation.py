"""`productivity.misallocation`: how much output is lost because revenue productivity differs."""

from typing import Any

import numpy as np
import pandas as pd

from infrajax.estimation.resampling import check_draws
from infrajax.messages import note
from infrajax.numerics.compiling import jit
from infrajax.options import takes
from infrajax.options.productivity import MisallocationOptions
from infrajax.productivity.aggregates.inputs.plants import Sample, read_plants, relative
from infrajax.productivity.aggregates.model.misallocation import (
    MEASURES,
    misallocation_by_year,
)
from infrajax.productivity.aggregates.results.misallocation import Misallocation
from infrajax.productivity.aggregates.solving.bootstrap import corrected, warn_of_small_industries
from infrajax.runtime.precision import computation, fingerprint

_by_year = jit(misallocation_by_year)


def _firms(sample: Sample) -> pd.DataFrame:
    panel, rows = sample.whole, len(sample.whole)
    tfpr, tfpq = (np.asarray(x, float)[:rows] for x in relative(sample.plants, sample.kept)[:2])
    labels = {"id": panel.unit_labels[panel.units], "year": panel.years}
    return pd.DataFrame(labels | {"tfpr": tfpr, "tfpq": tfpq})[sample.kept[:rows] > 0]


@takes(MisallocationOptions)
def misallocation(options: MisallocationOptions) -> Misallocation:
    """The dispersion of revenue productivity, and the gain from removing it (Hsieh and Klenow).

    `parameters` may set `substitution` (3), `capital_share` (1/3) and `trim` (0.01). A sample
    understates the gain, so a bootstrap of firms corrects it and gives the intervals. The formula's
    own value, which is exact for a census, is `uncorrected_gain` in `by_year`.
    """
    check_draws(options.bootstrap)
    with computation(options.precision):
        sample = read_plants(options)
        plants, kept = sample.plants, sample.kept
        index, firms = pd.Index(sample.years, name="year"), _firms(sample)
        table = pd.DataFrame(np.asarray(_by_year(plants, kept), float), index, MEASURES)
        inference: dict[str, Any] = {}
        if options.bootstrap:
            table, inference = corrected(sample, table, options.bootstrap, options.seed)
        else:
            note("With no bootstrap, the gain is not corrected for its bias in small industries.")
        warn_of_small_industries(sample, table)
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
