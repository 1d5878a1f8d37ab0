"""The bias and the sampling error of Hsieh and Klenow's gain, from a bootstrap of firms.

The gain is a ratio of sums over heavy tails. A sample that misses the tail has both a low gain and
a low standard error, so plain percentile intervals lie too low. Each draw is therefore trimmed
anew and studentised by its own jackknife error.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from infrajax.errors import InferenceWarning
from infrajax.estimation.resampling import cluster_bootstrap, note_few_draws
from infrajax.messages import warn
from infrajax.numerics.compiling import filter_jit
from infrajax.numerics.padding import round_up
from infrajax.productivity.aggregates.inputs.plants import Sample, tail_candidates
from infrajax.productivity.aggregates.model.misallocation import (
    MEASURES,
    Plants,
    leave_one_out,
    misallocation_by_year,
    trimmed,
)
from infrajax.report.intervals import percentile_interval

_FEW_FIRMS = 250
_LARGE_CORRECTION = 0.05


def _measured(
    plants: Plants, weights: Array, firm: Array, counts: Array
) -> tuple[Float[Array, "years+1 3"], Float[Array, " years+1"]]:
    """The measures by year and then their mean, with the gain in logs; and that gain's error."""
    table, changes = misallocation_by_year(plants, weights), leave_one_out(plants, weights)
    year, table = plants.year[plants.cell], jnp.vstack([table, table.mean(axis=0)])
    factors = 1 + table[:, 0]
    by_firm = jax.ops.segment_sum(changes * factors[year], firm, len(counts))
    overall = counts @ (by_firm / (plants.years * factors[-1])) ** 2
    variances = jnp.append(jax.ops.segment_sum(weights * changes**2, year, plants.years), overall)
    return table.at[:, 0].set(jnp.log(factors)), jnp.sqrt(variances)


def _draw(
    counts: Array, plants: Plants, rows: Array, firm: Array, tails: Array, trim: Array
) -> tuple[tuple[Array, Array], Array]:
    weights = trimmed(plants, rows * counts[firm], tails, trim)
    return _measured(plants, weights, firm, counts), jnp.array(True)


def _widest(*candidates: np.ndarray) -> np.ndarray:
    """Draws whose percentile interval at any level spans those of all the candidates."""
    ranked = np.sort(candidates, axis=1)
    is_low = np.arange(ranked.shape[1]) < ranked.shape[1] / 2
    return np.where(is_low, ranked.min(axis=0).T, ranked.max(axis=0).T).T


def corrected(
    sample: Sample, table: pd.DataFrame, draws: int, seed: int
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The yearly measures less their bias, with intervals, and the result's fields for inference.

    An interval spans the studentised one and the draws' spread around both the plain and the
    corrected estimate, since the correction is itself uncertain.
    """
    whole, plants, size = sample.whole, sample.plants, round_up(sample.whole.n_units, 64)
    firm, rows = (
        np.pad(x, (0, len(sample.kept) - len(whole)))
        for x in (whole.units.astype(np.int32), np.ones(len(whole)))
    )
    plain, error = jax.device_get(filter_jit(_measured)(plants, sample.kept, firm, np.ones(size)))
    shared = plants, rows, firm, tail_candidates(sample), np.array(sample.values["trim"], float)
    drawn = cluster_bootstrap(
        _draw, whole.n_units, *shared, draws=draws, seed=seed, padded_clusters=size
    )
    note_few_draws(draws - drawn.failed)
    values, errors = (x.astype(float) for x in drawn.values)
    spread, centre = values - values.mean(axis=0), 2 * plain - values.mean(axis=0)
    studentised = centre + spread
    studentised[..., 0] = plain[:, 0] - error * (values - plain)[..., 0] / errors.clip(1e-300)

    def in_levels(logs: np.ndarray) -> np.ndarray:
        return np.concatenate([np.expm1(logs[..., :1].clip(max=700)), logs[..., 1:]], -1).clip(0)

    ends = in_levels(_widest(plain + spread, centre + spread, studentised))
    found = pd.DataFrame(in_levels(centre)[:-1], table.index, MEASURES)
    found["uncorrected_gain"] = table["gain"]
    for name, end in zip(("lower", "upper"), percentile_interval(ends[:, :-1]), strict=True):
        found[[f"{measure}_{name}" for measure in MEASURES]] = end
    return found, {
        "draws": pd.DataFrame(ends[:, -1], columns=MEASURES),
        "cov": pd.DataFrame(in_levels(centre + spread)[:, -1], columns=MEASURES).cov(),
        "diagnostics": drawn.to_dict() | {"uncorrected_gain": table["gain"].mean()},
    }


def warn_of_small_industries(sample: Sample, table: pd.DataFrame) -> None:
    """Warn where the correction leaves a bias, and the intervals cover less than they say."""
    plants, rows = sample.plants, len(sample.whole)
    cell = plants.cell[:rows]
    output = np.exp(plants.logs[0, :rows] + (plants.level - plants.level.max())[cell])
    firms = 1 / np.average(1 / np.bincount(cell)[cell], weights=output)
    gain = table["gain"].mean()
    plain = table.get("uncorrected_gain", table["gain"]).mean()
    if firms < _FEW_FIRMS or abs(gain - plain) > _LARGE_CORRECTION * max(plain, 0.01):
        moved = f", and correcting for bias moves the gain from {plain:.1%} to {gain:.1%}"
        warn(
            InferenceWarning,
            f"The typical industry and year has {firms:,.0f} firms{moved * bool(gain != plain)}. "
            "The gain rests on a few of them, so as an estimate for all firms it may still be off "
            "by a tenth or more, and its interval too narrow. Merge small industries.",
        )
