"""What a subsidy buys."""

from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from infrajax.errors import InputError
from infrajax.innovation.inputs.cases import Case
from infrajax.innovation.inputs.settings import read_parameters
from infrajax.innovation.load import open_subject
from infrajax.innovation.model.policies import (
    equal_budget_rates,
    one_year_subsidies,
    permanent_subsidies,
)
from infrajax.innovation.results.subsidies import Subsidies
from infrajax.innovation.results.tables import subsidy_entries
from infrajax.innovation.solving.measuring import measure
from infrajax.innovation.solving.presets import load_preset, settle
from infrajax.innovation.solving.shapes import curve_table, lead_table, with_shape
from infrajax.numerics.compiling import jit
from infrajax.options import takes
from infrajax.options.innovation import SubsidyOptions
from infrajax.runtime.precision import computation

_rates = jit(equal_budget_rates)


def _reshaped(
    options: SubsidyOptions, cases: list[Case], published: bool, shape: float
) -> list[Case]:
    """Published industries take the costs of Table A.6, and fitted ones are estimated again."""
    given = {**(options.parameters or {}), "cost_shape": shape}
    if published:
        return [settle(load_preset(case.name, given)) for case in cases]
    read_parameters({"cost_shape": shape}, {"cost_shape": None})
    return [with_shape(case, shape) for case in cases]


@takes(SubsidyOptions)
def subsidies(options: SubsidyOptions) -> Subsidies:
    """Compare proportional and lump-sum subsidies, to starters and to continuers (Table 12).

    Continuers get back the share `rate` of their cost, or of its mean; starters get the rate that
    offers each of them as much (equation 27). The subsidy lasts one year unless `permanent`.
    `subject`, `hold_status`, `parameters` and `costs` are as in `benefits`.
    """
    rate, permanent = options.rate, options.permanent
    if not isinstance(rate, Real) or not 0 < rate < 1:
        raise InputError(
            f"The subsidy rate is {rate}. Give a fraction above 0 and below 1, as 0.2."
        )
    share: Any = np.asarray(rate, float)
    if permanent and options.cost_shapes:
        raise InputError("'cost_shapes' compares subsidies for one year. Leave out 'permanent'.")
    duration = permanent_subsidies if permanent else one_year_subsidies
    policies = partial(duration, rate=share, hold_status=options.hold_status)
    with computation(options.precision):
        cases, cov, record = open_subject(options.subject, options.parameters, options.costs)
        if options.cost_shapes and cases[0].costs is not None:
            raise InputError("'cost_shapes' compares Weibull costs. Leave it out with 'costs'.")
        if "published" in record["settings"]:
            cases = [settle(case) for case in cases]
        starters = max(np.asarray(_rates(*case.model(), share))[0] for case in cases)
        if starters >= 1:
            raise InputError(
                f"An equal budget would pay starters {starters:.0%} of their cost, which is below "
                f"that of continuers. Give a rate under {rate / starters:.3g}."
            )
        entries = subsidy_entries(permanent)
        params, cov, _ = measure(cases, cov, policies, entries)
        record["settings"] |= {"rate": rate, "permanent": permanent, "precision": options.precision}
        industries = tuple(case.name for case in cases)
        record["settings"]["hold_status"] = options.hold_status
        if options.cost_shapes:
            published = "published" in record["settings"]
            by_shape = {
                x: _reshaped(options, cases, published, x) for x in sorted(options.cost_shapes)
            }
            record["cost_shapes"] = lead_table(by_shape, policies)
        curves = curve_table(cases, options.hold_status)
        return Subsidies(params=params, cov=cov, industries=industries, curves=curves, **record)
