"""The output loss from adjustment costs."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from infrajax.errors import InputError, check_name, listing
from infrajax.estimation.primitives import require_again
from infrajax.investment.inputs import published
from infrajax.investment.inputs.settings import checked_resolution, sample_values, with_cost
from infrajax.investment.model.parameters import COSTS
from infrajax.investment.results.fit import Fit
from infrajax.investment.results.losses import Losses, label_losses
from infrajax.investment.solving.scenarios import Uncertain, compare_costs
from infrajax.messages import note
from infrajax.options import takes
from infrajax.options.investment import SAMPLES, AdjustmentCost, LossOptions
from infrajax.runtime.precision import computation


def _estimates(source: Any) -> Uncertain:
    if isinstance(source, Fit):
        cost = source._source.primitive if source._source else None
        return Uncertain("benchmark", source.parameters, source.cov, cost)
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
    return chosen_estimates(benchmark, None, None)


def chosen_estimates(
    source: Fit | str, given: Mapping[str, float] | None, function: AdjustmentCost | None
) -> Uncertain:
    """A fit's or a published sample's estimates. Those `given` replace some, and count as known."""
    own = _estimates(source)
    if function is None and own.cost is not None:
        function = own.cost.function
    if function is None and isinstance(source, Fit):
        require_again("adjustment_cost", source.settings)
    values, cost = with_cost(own.values, given, function)
    known = [] if given is None else list(given.keys())
    known += ["quadratic_cost"] * (cost is not None and "quadratic_cost" not in cost.reads)
    cov = None if own.cov is None else own.cov.drop(index=known, columns=known, errors="ignore")
    return Uncertain(own.label, values, cov, cost)


@takes(LossOptions)
def losses(options: LossOptions) -> Losses:
    """How much capital and output the frictions cost, by type and by kind of cost (Tables 4-6).

    `estimates` is a fit, or the name of a published sample; `parameters` replaces some of them,
    which then count as known. The gain is from facing the costs of `benchmark`: "us" (Bloom,
    2009), a published sample, a fit on other firms, or the three costs by name.

    `adjustment_cost` is as in `fit`. A fit that is still in memory brings its own.
    """
    with computation(options.precision):
        own = chosen_estimates(options.estimates, options.parameters, options.adjustment_cost)
        given = () if options.parameters is None else options.parameters
        resolution = options.resolution
        if resolution is None and isinstance(options.estimates, Fit) and "persistence" not in given:
            resolution = options.estimates.resolution
        resolution = checked_resolution(own.values, resolution, own.cost)
        cases = compare_costs(own, benchmark_costs(options.benchmark), resolution)
        return label_losses(cases, options.precision)
