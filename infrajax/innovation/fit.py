"""From a firm panel to productivity and the costs of investing."""

from dataclasses import asdict
from functools import partial

import numpy as np
import pandas as pd

from infrajax.estimation.problem import Named
from infrajax.estimation.questions.estimated import Source
from infrajax.innovation.inputs.layout import distinct_entries
from infrajax.innovation.inputs.reading import read_sample
from infrajax.innovation.inputs.settings import checked
from infrajax.innovation.results.fit import InnovationFit
from infrajax.innovation.solving.inference import (
    bootstrap,
    mean_draws,
    sandwich,
    warn_of_weak_costs,
)
from infrajax.innovation.solving.problem import build_criteria
from infrajax.innovation.solving.stages import cases_at, fit_costs, fit_productivity, known_values
from infrajax.messages import progress
from infrajax.options import takes
from infrajax.options.innovation import FitOptions
from infrajax.runtime.precision import computation, fingerprint


@takes(FitOptions)
def fit(options: FitOptions) -> InnovationFit:
    """Estimate what an on/off investment does to productivity, and what it costs.

    `revenue`, `materials`, `capital` and `variable_cost` are in levels unless `logs`. `choice`
    is a flag or an amount spent, and each of `outcomes` a flag or a count. Shifters are columns
    with few values, such as state ownership, that move the costs (equation 31) or the process
    (equation A.1), a polynomial of this `degree`. `year_effects` in materials come from each
    year's "means", or from the "curvature" of the process as in equation 16.

    `parameters` may give `discount`, Weibull's `cost_shape`, and `demand_elasticity` for all
    industries or as `demand_elasticity[NAME]`. Errors are clustered by firm unless `cluster`
    names a column; they come from `bootstrap` draws of both stages, or else from the sandwich.

    `costs(parameters, cost)` replaces the exponential with another distribution function, of the
    cost over its scale κ × log capital. It may instead return the log of the survival function,
    which keeps the far tail. Its own parameters are declared in `parameters` with their starting
    values, and are estimated for each industry.
    """
    with computation(options.precision):
        options = checked(options)
        sample = read_sample(options)
        layout, industries, chosen = sample.layout, sample.industries, sample.parameters
        settings = {
            k: v for k, v in vars(options).items() if k not in ("data", "bootstrap", "seed")
        }
        known, (costs, starts, _) = known_values(sample), sample.distribution
        settings["costs"] = None if costs is None else costs.function.description

        first = fit_productivity(sample)
        firms = sample.firms.join(first.columns)
        cases = cases_at(sample, options, first.estimates, first.columns["productivity"])
        seconds = []
        with progress("Costs by industry", len(cases)) as advance:
            for case in cases:
                seconds.append(fit_costs(case, first, sample))
                advance(1)

        names, _ = distinct_entries([list(case.estimates.index) for case in cases])
        estimates = pd.concat([stage.estimates for stage in (first, *seconds)])[names]
        draws, facts = (
            bootstrap(sample, cases, seconds, options) if options.bootstrap else (None, {})
        )
        cov = sandwich([first, *seconds], names) if draws is None else draws.cov()
        warn_of_weak_costs(estimates, cov, industries)
        given = cov.index[np.flatnonzero(~np.isnan(sample.records.given_elasticity))]
        fitted = [case.with_costs(x.estimates) for case, x in zip(cases, seconds, strict=True)]
        criteria = partial(
            build_criteria, fitted, first.influence, [*map(sample.clusters, industries)]
        )
        values = estimates.to_dict() | {"discount": known["discount"]}
        return InnovationFit(
            _source=Source(criteria, argument=lambda x: Named(values | x), primitive=options.costs),
            mean_draws=mean_draws(fitted),
            params=pd.concat([estimates, pd.Series(known)]),
            cov=cov.drop(index=given, columns=given),
            n_obs=len(firms),
            degrees_of_freedom=sample.n_clusters - 1,
            industries=industries,
            terms=asdict(layout),
            firms=firms.join(pd.concat([stage.columns for stage in seconds])),
            groups=sample.groups,
            checks=pd.DataFrame(
                [stage.facts for stage in seconds], pd.Index(industries, name="industry")
            ),
            draws=draws,
            description=sample.description,
            diagnostics=first.facts | {"clusters": sample.n_clusters} | facts,
            dropped=sample.dropped,
            settings=settings | {"parameters": chosen | starts},
            seed=options.seed if options.bootstrap else None,
            input_hash=fingerprint(sample.records),
        )
