"""The data's moments: from a panel, from a table, and from the paper."""

import numpy as np
import pandas as pd

from infrajax.data import Panel, Source, read_table
from infrajax.estimation.multistart import check_count
from infrajax.investment.inputs import published
from infrajax.investment.inputs.reading import read_histories, read_targets
from infrajax.investment.inputs.settings import checked_limits, checked_statistics, sample_values
from infrajax.investment.results.moments import Moments
from infrajax.investment.results.shapes import shape_table
from infrajax.investment.solving.bootstrap import resample
from infrajax.messages import note, recording
from infrajax.options import takes
from infrajax.options.investment import PanelOptions, Reading
from infrajax.runtime.precision import computation, fingerprint


def describe_panel(source: Source | Panel, options: Reading, persistence: float) -> Moments:
    """`panel_moments`, for any options that say how to read a panel."""
    with computation(options.precision):
        limits = checked_limits(options.trim)
        statistics = checked_statistics(limits, persistence, options.mean_curvature, options.extra)
        sample = read_histories(source, options, limits)
        values, draws = resample(sample, statistics, options)
        facts = {"firms": sample.panel.n_units, "share_trimmed": sample.share_trimmed}
        used = {name: getattr(options, name) for name in ("mean_curvature", "cluster", "precision")}
        return Moments(
            params=values,
            cov=pd.DataFrame(draws.covariance().astype(float), values.index, values.index),
            n_obs=len(sample.panel),
            histories=len(sample.clusters),
            shapes=shape_table(sample.histories),
            dropped=sample.panel.dropped,
            diagnostics=facts | draws.to_dict(),
            settings={"trim": limits, "persistence": persistence} | used,
            seed=options.seed,
            input_hash=fingerprint(sample.histories, sample.clusters),
        )


@takes(PanelOptions)
def panel_moments(options: PanelOptions) -> Moments:
    """The moments of a panel of firms, with their covariance from a bootstrap of the firms.

    The four amounts are real levels in one unit: net investment, capital at the start of the
    year, sales and operating profit. Every run of three consecutive years is one history. A run
    is left out if any year is outside the limits of `trim`, and `fit` trims the model alike.
    `extra` adds moments by name, each a function of `Histories`. `persistence` and
    `mean_curvature` are the ρ and γ̄ imposed on equation 19.
    """
    return describe_panel(options.firms, options, options.persistence)


def read_moments(
    source: Source, *, covariance: Source | None = None, firms: int | None = None
) -> Moments:
    """Moments from a table with the columns `moment`, `value` and `se`.

    A labelled `covariance` matrix replaces `se`, and allows optimal weights and the test of
    overidentification. `firms` is the size of the sample, for the simulation correction.
    """
    with recording():
        values, matrix = read_targets(read_table(source, "moments"), covariance)
        if firms is None:
            firms = published.FIRMS
            note(f"The simulation correction assumes {firms:,} firms. Give 'firms' to change that.")
        check_count("firms", firms, 2)
        return Moments(
            params=values,
            cov=pd.DataFrame(matrix, values.index, values.index),
            histories=firms,
            correlated=covariance is not None,
            input_hash=fingerprint(values.index, values, matrix),
        )


def published_parameters(sample: str = "full") -> pd.Series:
    """Wu's (2015) estimates and imposed values, for the full sample or a subsample of Table 3."""
    return pd.Series(sample_values(sample), name=sample).rename_axis("parameter")


def published_moments() -> Moments:
    """The moments of 3,618 Chinese firms in Wu's (2015) Table 2, with their standard errors."""
    table = published.DATA_MOMENTS
    return Moments(
        params=table["value"].copy(),
        cov=pd.DataFrame(np.diag(table["se"] ** 2), table.index, table.index),
        histories=published.FIRMS,
        correlated=False,
        published=True,
        notes=("The published error of share_disinvestment is 0.000, and is taken as 0.0004.",),
        warnings=(),
        input_hash=fingerprint(table),
    )
