"""Which regions and years enter the regression, and an account of those that do not."""

from dataclasses import dataclass
from typing import Any

import equinox as eqx
import numpy as np
import pandas as pd

from infrajax.allocation.estimator import Levels, Pair
from infrajax.allocation.growth import EFFECTS, Growth, sample
from infrajax.allocation.regions import Regions
from infrajax.allocation.settings import Settings
from infrajax.errors import DataWarning, InputError
from infrajax.estimation.covariance import small_sample_factor
from infrajax.estimation.diagnostics import warn_few_clusters
from infrajax.messages import note, warn


@dataclass(frozen=True)
class Sample:
    """The regression's data. `used` marks its cells, and `clusters` numbers each region's."""

    growth: Growth
    stocks: np.ndarray
    used: np.ndarray
    clusters: np.ndarray
    n_clusters: int
    small_sample_factor: float
    dropped: pd.DataFrame

    @property
    def n_obs(self) -> int:
        """How many region-years are in the regression."""
        return int(self.used.sum())

    @property
    def ratio(self) -> np.ndarray:
        """Infrastructure over private capital, wherever both are known."""
        return self.stocks[0] / self.stocks[1]

    @property
    def row_clusters(self) -> np.ndarray:
        """The cluster of each region-year in the regression."""
        return self.clusters[np.nonzero(self.used)[0]]


@eqx.filter_jit
def _prepare(levels: Levels, depreciation: Pair, acf: bool) -> tuple[Growth, Any, Any]:
    growth = levels.growth(depreciation)
    return growth, levels.stocks(depreciation), sample(growth, acf)


def draw_sample(regions: Regions, levels: Levels, settings: Settings) -> Sample:
    """Build the stocks and growth rates, and refuse a sample that is too small."""
    growth, stocks, used = _prepare(levels, settings.depreciation, settings.acf)
    stocks, used = np.asarray(stocks, float), np.asarray(used)
    if (spent := regions.rows((stocks <= 0).any(axis=0))).any():
        raise InputError(
            f"{regions.panel.where(spent)}: a stock built from investment is not positive "
            f"({regions.examples(spent)}). Correct the negative investment, or give first stocks."
        )
    run = 3 if settings.acf else 2
    if not used.any():
        raise InputError(
            f"No region has {run} consecutive years with all the columns filled, which growth "
            f"rates{' and their lags' * settings.acf} need. Give annual data, without gaps."
        )
    roles = ("gdp", "labour", "proxy", "public", "private")
    _warn_of_gaps(regions, levels, stocks, run)
    clusters, n_clusters = regions.clusters(settings.cluster, used)
    factor = _check_size(used, n_clusters, settings)
    note(
        f"Each region's first {'two years supply' if settings.acf else 'year supplies'} only lags."
    )
    needed = np.any([np.roll(used, -lead, axis=1) for lead in range(run)], axis=0)
    whose = ", the region's and a neighbour's" * (levels.neighbours is not None)
    columns = [settings.columns[role] for role in roles if role in settings.columns]
    dropped = regions.account(needed, columns, f"not in {run} consecutive years of data{whose}")
    return Sample(growth, stocks, used, clusters, n_clusters, factor, dropped)


def _warn_of_gaps(regions: Regions, levels: Levels, stocks: np.ndarray, run: int) -> None:
    grids = [levels.gdp, levels.labour, *stocks] + [levels.proxy] * (levels.proxy is not None)
    resumed = regions.resumptions(np.asarray(~np.isnan(grids).any(axis=0)))
    if count := int(resumed.sum()):
        warn(
            DataWarning,
            f"The data resume after {count:,} gap{'s' * (count > 1)} in years "
            f"({regions.examples(resumed)}). No growth rate is taken across a gap, so each also "
            f"costs the {'year' if run == 2 else 'two years'} after it. Fill the gaps if you can.",
        )


def _check_size(used: np.ndarray, n_clusters: int, settings: Settings) -> float:
    """Returns the sandwich's factor. As in pyfixest, effects nested in clusters do not count."""
    what = "regions" if settings.cluster is None else "clusters"
    if n_clusters < 3:
        raise InputError(
            f"Only {n_clusters} {what} can be used, and standard errors need at least 3. "
            "Add regions, or fill in their missing values."
        )
    by_year, by_region = EFFECTS[settings.fixed_effects]
    controls = (3 if settings.model == "varying" else settings.markov_degree) * settings.acf
    count = 2 + controls + 2 * (settings.spillovers != "none")
    count += int(used.any(axis=0).sum()) if by_year else 1
    total = count + by_region * (int(used.any(axis=1).sum()) - 1)
    if used.sum() < total + 3:
        raise InputError(
            f"{used.sum()} observations are too few for {total} coefficients and effects. "
            "Add years, or use fewer effects."
        )
    warn_few_clusters(n_clusters, what)
    return small_sample_factor(n_clusters, int(used.sum()), count)
