"""The return to infrastructure as a `Problem`."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int

from infrajax.estimation.problem import Named, Problem
from infrajax.estimation.questions.estimated import Source
from infrajax.productivity.infrastructure.inputs.regions import Regions
from infrajax.productivity.infrastructure.inputs.settings import COMMON, INFRASTRUCTURE, Settings
from infrajax.productivity.infrastructure.model.headline import firm_elasticities, rate_of_return
from infrajax.productivity.infrastructure.model.parameters import Industry, Parameters, ReturnModel
from infrajax.productivity.infrastructure.solving.aggregation import industry_arrays, lag_years
from infrajax.productivity.inputs.reading import Sample
from infrajax.productivity.inputs.settings import Specification
from infrajax.productivity.solving.estimate import GroupFit
from infrajax.productivity.solving.problem import (
    Member,
    build_criteria,
    build_groups,
    shared_parts,
    stacked_moments,
)

_EFFECTS = {"effect": INFRASTRUCTURE, "interaction": f"{INFRASTRUCTURE}*productivity(t-1)"}
_MEANS = ("average_rate", "average_elasticity", "median_elasticity")


class _Industry(NamedTuple):
    """`lags` are the rows of last year. Productivity is taken net of the `common` effects."""

    member: Member
    arrays: Industry
    lags: Int[np.ndarray, " rows"]
    common: Int[np.ndarray, " all_rows"]
    n_common: int


class _Data(NamedTuple):
    industries: list[_Industry]
    gdp_over_spending: Float[np.ndarray, " years"]


def _at(parameters: dict[str, Array], industry: _Industry) -> tuple[Industry, Parameters, Array]:
    member, common = industry.member, industry.common
    point, nuisance = member.arguments(parameters)
    productivity, converged = member.equations.productivity(point, nuisance, member.weights)
    productivity = productivity[: member.rows]
    sums, counts = (
        jax.ops.segment_sum(x, common, industry.n_common)
        for x in (productivity, jnp.ones_like(productivity))
    )
    net = productivity - sums[common] / counts[common] + productivity.mean()
    effect, interaction, *_ = *(parameters[name] for name in member.process), jnp.zeros(())
    arrays = replace(industry.arrays, output=net[industry.lags])
    return arrays, Parameters(point[:0], effect, interaction), converged & jnp.isfinite(net).all()


def _values(parameters: dict[str, Array], data: _Data) -> tuple[dict[str, Array], Array]:
    arrays, own, converged = zip(*(_at(parameters, one) for one in data.industries), strict=True)
    ratios: Any = data.gdp_over_spending
    rate = rate_of_return(ReturnModel(dict(enumerate(arrays)), ratios), dict(enumerate(own)))
    median = jnp.median(jnp.concatenate(list(map(firm_elasticities, arrays, own))))
    means = dict(zip(_MEANS, (rate.mean(), (rate / ratios).mean(), median), strict=True))
    return means | {"rate": rate, "elasticity": rate / ratios}, jnp.stack(converged)


def _moments(parameters: dict[str, Array], data: _Data) -> tuple[Array, Array]:
    return stacked_moments(parameters, ([industry.member for industry in data.industries],))


def _specification(sample: Sample, options: Settings) -> tuple[Specification, dict[str, int]]:
    """Also the places of infrastructure's coefficients in the productivity process."""
    spec = options.specification([*sample.values, *sample.effects])
    names = spec.process_names
    return spec, {name: names.index(term) for name, term in _EFFECTS.items() if term in names}


def build_problem(
    sample: Sample, regions: Regions, fits: Mapping[Any, GroupFit] | None = None
) -> Problem:
    """At the estimates of `fits`, or else at the start."""
    groups = build_groups(fits or sample, *_specification(sample, regions.options))
    years, industries = lag_years([group.sample for group in groups]), []
    for group in groups:
        own, lags = group.sample, np.flatnonzero(group.sample.has_lag) - 1
        blank = np.zeros(len(lags)), np.zeros((len(lags), 0))
        arrays = industry_arrays(own, group.key, years, regions.options, *blank)
        common = own.effects[COMMON].values if COMMON in own.effects else np.zeros(len(own), int)
        industries.append(_Industry(group.member, arrays, lags, common, int(common.max()) + 1))
    parameters, labels = shared_parts(groups)
    labels |= dict.fromkeys(_MEANS, ())
    labels |= dict.fromkeys(("rate", "elasticity"), pd.Index(years, name="year"))
    data = _Data(industries, np.asarray(regions.gdp_over_spending(years)))
    return Problem(parameters, _values, data, labels=labels, moments=_moments)


def source_of(sample: Sample, regions: Regions, fits: Mapping[Any, GroupFit]) -> Source:
    """What the result keeps in memory."""
    criteria = partial(build_criteria, fits, *_specification(sample, regions.options))
    return Source(criteria, partial(build_problem, sample, regions, fits), Named)
