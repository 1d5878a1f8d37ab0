"""A sample of regions as a `Problem`, and its estimator as a criterion."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int

from infrajax.allocation.inputs.reading import Inputs
from infrajax.allocation.inputs.sample import Sample
from infrajax.allocation.inputs.settings import parameter
from infrajax.allocation.model.estimator import Estimator
from infrajax.allocation.model.growth import Growth, Levels
from infrajax.allocation.model.headline import efficiency_and_gains
from infrajax.allocation.model.parameters import DEPRECIATION, ESTIMATED, Parameters
from infrajax.estimation.problem import HostArrays, Problem
from infrajax.estimation.questions.criterion import Criterion, by_reweighting
from infrajax.options.allocation import Fit

START = 0.25  # of both elasticities, where ACF's searches are centred
_NO_BANDWIDTH = (
    "The varying model's moments need a bandwidth. Give one, or give the fit that chose it."
)


class _Data(NamedTuple):
    """`offsets` are the cells' own elasticities less those at the mean ratio; NaN if unknown."""

    levels: Levels
    estimator: Estimator
    offsets: Float[np.ndarray, "regions years 2"]
    regions: Int[np.ndarray, " regions"]  # the grid's rows, in the order of their labels
    years: Int[np.ndarray, " years"]  # the grid's columns that hold any data


def _levels(parameters: dict[str, Array], levels: Levels) -> tuple[Levels, Array, Array]:
    """The levels at any constant price, the depreciation rates, and whether those are in range."""
    rates = jnp.stack([parameters.get(name, value) for name, value in DEPRECIATION.items()])
    price = parameters.get("price", jnp.ones(()))
    admissible = ((rates > 0) & (rates < 1)).all() & (price > 0)
    known = ~jnp.isnan(levels.price)
    prices = jnp.where(known, price * jnp.where(known, levels.price, 1), jnp.nan)
    return replace(levels, price=prices), rates, admissible


def _values(parameters: dict[str, Array], data: _Data) -> tuple[dict[str, Array], Array]:
    levels, rates, admissible = _levels(parameters, data.levels)
    mean = jnp.stack([parameters[name] for name in ESTIMATED[:2]])
    efficiency, gain = efficiency_and_gains(levels, Parameters(*mean, *rates), mean + data.offsets)
    national = gain.national[data.years]
    values = {name: parameters[name] for name in ESTIMATED[:2]} | {
        "efficiency": efficiency[data.regions][:, data.years],
        "gain": gain.regional[data.regions][:, data.years],
        "national_gain": national,
    }
    return values, admissible


def _moments(parameters: dict[str, Array], data: _Data) -> tuple[Array, Array]:
    levels, rates, admissible = _levels(parameters, data.levels)
    point = jnp.stack([parameters[name] for name in ESTIMATED if name in parameters])
    moments = data.estimator.moments(levels.growth(rates), point)
    return moments, admissible & jnp.isfinite(moments).all()


def _moment_names(estimator: Estimator, count: int) -> list[str]:
    kind = "normal equation" if estimator.bandwidth is None else "local regression"
    return [f"{kind} of {name}" for name in ESTIMATED[:count]]


def build_problem(
    inputs: Inputs,
    data: Sample,
    options: Fit,
    estimator: Estimator,
    values: np.ndarray | None = None,
    offsets: np.ndarray | None = None,
) -> Problem:
    """At the estimates `values`, or else at the start."""
    regions, levels, _ = inputs
    count = 2 + data.growth.spillovers.shape[-1]
    values = np.array([START, START, 0, 0])[:count] if values is None else values
    parameters = dict(zip(ESTIMATED, values, strict=False))
    settable = [*DEPRECIATION] * options.investment + ["price"] * (options.price is None)
    parameters |= {name: parameter(options, name) for name in settable}
    levels = replace(levels, price=levels.price / parameters.get("price", 1))
    stocked = ~np.isnan(data.ratio * levels.price)
    columns = np.flatnonzero(stocked.any(axis=0))
    years = pd.Index(np.asarray(regions.years)[columns], name="year")
    names, rows = pd.Index(regions.panel.unit_labels, name="region").sort_values(
        return_indexer=True
    )
    cells = names, years
    offsets = np.zeros((*stocked.shape, 2)) if offsets is None else offsets
    labels = {"public": (), "private": (), "efficiency": cells, "gain": cells}
    labels |= {"national_gain": years, "moments": pd.Index(_moment_names(estimator, count))}
    has_moments = options.model != "varying" or estimator.bandwidth is not None
    return Problem(
        parameters,
        _values,
        _Data(levels, estimator, offsets, rows, columns),
        labels=labels,
        moments=_moments if has_moments else _NO_BANDWIDTH,
    )


def _conditions(point: Array, data: tuple[Estimator, Growth, Any, Any, Any]) -> tuple[Array, Array]:
    estimator, growth, clusters, factor, bias = data
    moments, spread = by_reweighting(
        lambda counts: estimator.moments(growth, point, counts[clusters]), jnp.ones(len(clusters))
    )
    return moments, jnp.vstack([factor * spread, bias])


def build_criteria(
    data: Sample, estimator: Estimator, values: np.ndarray, bias: np.ndarray
) -> list[Criterion]:
    """The smoothing `bias` of the two elasticities counts as error, as in the usual intervals."""
    bias = np.pad(bias, (0, len(values) - 2))
    # The critical value makes its own correction for the number of clusters.
    factor = np.sqrt(np.array(data.small_sample_factor * (1 - 1 / data.n_clusters)))
    return [
        Criterion(
            estimate=pd.Series(values, ESTIMATED[: len(values)], float),
            moments=_moment_names(estimator, len(values)),
            conditions=_conditions,
            data=HostArrays(jax.device_get((estimator, data.growth, data.clusters, factor, bias))),
            clusters=data.n_clusters,
            costly=estimator.bandwidth is not None,
        )
    ]
