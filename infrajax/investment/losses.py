"""The output loss from adjustment costs."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from infrajax.errors import InputError, check_name, listing
from infrajax.investment.inputs import published
from infrajax.investment.inputs.settings import checked_resolution, checked_values, sample_values
from infrajax.investment.model.parameters import COSTS
from infrajax.investment.results.fit import Fit
from infrajax.investment.results.losses import Losses, label_losses
from infrajax.investment.solving.scenarios import Uncertain, compare_costs
from infrajax.messages import note
from infrajax.options import takes
from infrajax.options.investment import SAMPLES, LossOptions
from infrajax.runtime.precision import computation


def _estimates(source: Any) -> Uncertain:
    if isinstance(source, Fit):
        return Uncertain("benchmark", source.parameters, source.cov)
    if not isinstance(source, str):
        raise InputError(
            f"Cannot take parameters from a {type(source).__name__}. Give the result of 'fit' on "
            f"one sample, or a published sample: {listing(SAMPLES)}."
        )
    values, errors = sample_values(source), published.ESTIMATE_ERRORS
    if source != "full":
        note("No standard errors are published for subsamples, so theirs count as zero.")
        return Uncertain(source, values)
    note("The published estimates are taken as uncorrelated, and σ as known: no more is published.")
    return Uncertain(source, values, pd.DataFrame(np.diag(errors**2), errors.index, errors.index))


def benchmark_costs(benchmark: str | Fit | Mapping[str, float]) -> Uncertain:
    """The costs to compare with: "us", a published sample, a fit, or the three by name."""
    if isinstance(benchmark, Mapping):
        if set(benchmark) != set(COSTS):
            raise InputError(f"A benchmark needs exactly {listing(COSTS)}. Give all three.")
        return Uncertain("benchmark", sample_values("full", benchmark))
    if isinstance(benchmark, str):
        check_name("benchmark", benchmark, ("us", *SAMPLES))
        if benchmark == "us":
            return Uncertain("US", sample_values("full", published.US_COSTS))
    return _estimates(benchmark)


@takes(LossOptions)
def losses(options: LossOptions) -> Losses:
    """How much capital and output the frictions cost, by type and by kind of cost (Tables 4-6).

    `estimates` is a fit, or the name of a published sample; `parameters` replaces some of them,
    which then count as known. The gain is from facing the costs of `benchmark`: "us" (Bloom,
    2009), a published sample, a fit on other firms, or the three costs by name.
    """
    with computation(options.precision):
        own, given = _estimates(options.estimates), checked_values(options.parameters)
        cov = None if own.cov is None else own.cov.drop(index=list(given), errors="ignore")
        own = Uncertain(own.label, own.values | given, None if cov is None else cov[cov.index])
        resolution = options.resolution
        if resolution is None and isinstance(options.estimates, Fit) and "persistence" not in given:
            resolution = options.estimates.resolution
        resolution = checked_resolution(own.values, resolution)
        cases = compare_costs(own, benchmark_costs(options.benchmark), resolution)
        return label_losses(cases, options.precision)
