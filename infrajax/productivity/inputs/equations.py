"""A design as moment conditions in the parameters that a user sees, with their names."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from infrajax.errors import InputError, listing
from infrajax.estimation.primitives import declare
from infrajax.estimation.problem import Named
from infrajax.numerics.polynomials import monomials, term_names
from infrajax.productivity.inputs.design import Design
from infrajax.productivity.inputs.dynamic_panel import build_system
from infrajax.productivity.inputs.reading import Sample
from infrajax.productivity.inputs.settings import Specification
from infrajax.productivity.model.equations import Equations
from infrajax.productivity.model.estimator import TwoStep, Wooldridge
from infrajax.productivity.model.technology import OwnTechnology, Polynomial

LINEAR_START = 0.5  # where the searches are centred, for a coefficient on a log input
_PERSISTENCE_START = 0.8
_arrays: Any = Equations, Polynomial, OwnTechnology  # which take NumPy's too
_Equations, _Polynomial, _OwnTechnology = _arrays


class Posed(NamedTuple):
    """One group's equations. `start` and `nuisance` are by name, at the start of the search.

    `weights` are zero in the padding, and `clusters` has each row's.
    """

    equations: Equations
    start: pd.Series
    nuisance: pd.Series
    moments: list[str]
    weights: np.ndarray
    clusters: np.ndarray


def _own_technology(design: Design) -> tuple[OwnTechnology, pd.Series, list[str]]:
    spec, rows = design.spec, len(design.sample)
    assert spec.technology is not None
    logs = design.pad(design.sample.matrix(spec.arguments))
    inputs = Named(zip(spec.inputs, logs.T, strict=False))
    function, own, _ = declare(
        "technology", spec.technology, spec.parameters, {}, (inputs,), (design.size,)
    )
    if not own:
        raise InputError("'technology' has no parameter to estimate. Declare some in 'parameters'.")
    start = pd.Series(own | dict.fromkeys(spec.demand, 0.0))
    current = np.isin(spec.arguments, spec.predetermined) | ~design.pad(design.linked)[
        :, None
    ].astype(bool)
    technology = _OwnTechnology(
        function, spec.inputs, logs, np.where(current, logs, np.roll(logs, 1, 0))
    )

    point, firsts = (
        jnp.array(start),
        np.where(np.arange(len(logs))[:, None] < rows // 2, logs, logs[0]),
    )
    whole, half = (
        np.asarray(technology._at(point, jnp.array(x)))[: rows // 2] for x in (logs, firsts)
    )
    if not np.allclose(whole, half, 1e-4, 1e-4):
        raise InputError(
            "'technology' mixes the rows, as a mean of an input would. Compute each firm's output "
            "from its own inputs, and any means before the call."
        )
    slopes = np.asarray(jax.device_put(technology).instruments(point), float)[:rows][design.linked]
    _check_identified(slopes, start.index)
    return technology, start, [f"slope in {name}" for name in start.index]


def _check_identified(slopes: np.ndarray, names: pd.Index) -> None:
    spreads = slopes.std(axis=0)
    if (flat := ~(spreads > 1e-6 * (1e-6 + np.abs(slopes).mean(axis=0)))).any():
        raise InputError(
            f"At the starting values, {listing(names[flat])} of 'technology' moves every firm's "
            "output alike, as the level of productivity does. Leave out any constant or scale, or "
            "start elsewhere."
        )
    variances, directions = np.linalg.eigh(np.atleast_2d(np.corrcoef(slopes.T)))
    if variances[0] < 1e-12:
        raise InputError(
            f"At the starting values, {listing(names[np.abs(directions[:, 0]) > 1e-3])} of "
            "'technology' cannot be told apart. Leave one out, or start elsewhere."
        )


def _polynomial(design: Design) -> tuple[Polynomial, pd.Series, list[str], np.ndarray]:
    """Also the matrix that turns the user's coefficients into the centred ones."""
    spec, technology, sample = design.spec, design.technology, design.sample
    is_linear = np.array([sum(power) == 1 for power in technology.powers])
    reported = np.eye(len(is_linear))
    if spec.translog:
        reported = technology.uncentring()[1]
    elif technology.nonparametric:  # its coefficients on the logs are the mean elasticities
        reported[is_linear] = np.array(technology.powers)[is_linear] @ technology.mean_slopes
    internal, names = np.linalg.inv(reported), term_names(technology.inputs, technology.powers)
    terms = (monomials(technology.centred, technology.powers) - technology.origin) @ internal
    placing = np.equal.outer(spec.inputs, [*technology.inputs, *spec.fixed])
    own, fixed = np.hsplit(placing, [len(technology.inputs)])
    slopes = np.hstack([own @ technology.mean_slopes @ internal, fixed])

    early, columns = len(technology.first_powers), None
    moments = [f"normal equation of {name}" for name in names]
    if isinstance(design.estimator, TwoStep) and design.estimator.instruments is not None:
        columns = design.instrument_columns()
        columns = design.pad(columns / columns[design.linked].std(axis=0))
        dated = [x if x in spec.predetermined else f"{x}(t-1)" for x in technology.inputs]
        moments[early:] = term_names(dated, technology.second_powers)
    terms = design.pad(np.hstack([terms, sample.matrix(list(spec.fixed))]))
    start = pd.Series(dict(zip(names, LINEAR_START * is_linear, strict=True)) | spec.fixed)
    return _Polynomial(terms, slopes, columns), start, moments, internal


def pose(design: Design) -> Posed:
    spec, sample, estimator = design.spec, design.sample, design.estimator
    technology: OwnTechnology | Polynomial
    if spec.technology is None:
        technology, start, moments, internal = _polynomial(design)
    else:
        technology, start, moments = _own_technology(design)
        internal = np.eye(len(start))
    nuisance = pd.Series(dtype=float)
    if isinstance(estimator, Wooldridge):
        names = [f"proxy term {n + 1}" for n in range(estimator.proxies.shape[1])]
        nuisance = pd.Series(0.0, [*names, *(f"process: {x}" for x in spec.process_names)])
        nuisance.iloc[len(names) + 1] = _PERSISTENCE_START
        moments = [
            f"equation {equation + 1}, instrument {n + 1}"
            for equation, columns in enumerate(estimator.instruments)
            for n in range(columns.shape[1])
        ]
    output = design.pad(sample.values[spec.output] - design.output_mean)
    equations = _Equations(estimator, technology, output, np.array(design.output_mean), internal)
    weights = design.pad(np.ones(len(sample)), "constant")
    return Posed(equations, start, nuisance, moments, weights, design.pad(sample.clusters.values))


def pose_dynamic(sample: Sample, spec: Specification) -> Posed:
    """Blundell and Bond's moments, with the common factor imposed. Its rows are the firms."""
    (system, _, instruments), size = build_system(sample, spec), len(spec.inputs)
    technology = _Polynomial(sample.matrix(spec.inputs), np.eye(size), None)
    years = [f"year effect {n + 1}" for n in range(system.regressors.shape[2] - 1 - 2 * size)]
    return Posed(
        _Equations(system, technology, sample.values[spec.output], np.array(0.0), np.eye(size)),
        pd.Series(LINEAR_START, spec.inputs),
        pd.Series({"productivity(t-1)": _PERSISTENCE_START} | dict.fromkeys(years, 0.0)),
        instruments,
        np.ones(len(sample)),
        sample.clusters.values[sample.panel.is_first],
    )
