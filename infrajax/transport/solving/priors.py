"""Where uncertainty about the parameters comes from: the paper, a covariance, or an estimate."""

import math
import os
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from infrajax.data import read_matrix
from infrajax.errors import InputError, check_name, listing
from infrajax.estimation.diagnostics import check_positive_definite
from infrajax.messages import note
from infrajax.report.result import load_result
from infrajax.transport.port_choice import PortEstimate
from infrajax.transport.port_choice.solving.quantities import Slopes, definitions, plausible_changes

# Spreads that match the percentiles of the paper's Table 3: of the logs of κ_L θ, κ_H/κ_L, θ and
# θ_F − 1. The last is the standard error of μ.
_PAPER_SPREADS = np.array([0.145, 0.032, 0.081, 0.526, 0.04])
_PAPER_NAMES = [
    "road_cost.regular",
    "road_cost.expressway",
    "route_elasticity",
    "port_elasticity",
    "weight_elasticity",
]


@dataclass(frozen=True)
class Uncertainty:
    """A covariance of some parameters, and a way to draw them."""

    cov: pd.DataFrame
    draw: Callable[[int, np.random.Generator], pd.DataFrame]
    source: str
    plausible: pd.DataFrame | None = None  # changes that span an estimate's own 95% limits


def open_estimate(estimate: Any) -> Any:
    """A result of `ports`, or the file or folder that it was saved in."""
    result = load_result(estimate) if isinstance(estimate, str | os.PathLike) else estimate
    if not hasattr(type(result), "appraisal_values"):
        raise InputError(
            "`estimate` is not an estimate of road costs. Give one from `transport calibrate` or "
            "`transport ports`."
        )
    return result


def _from_paper(values: Mapping[str, float]) -> Uncertainty:
    regular, expressway, route, port, weight = (values[name] for name in _PAPER_NAMES)
    route = route if math.isfinite(route) else 0  # cheapest routes leave it out

    def parameters(shocks: np.ndarray) -> np.ndarray:
        slope, ratio, routing, ports, weights = (_PAPER_SPREADS * shocks).T
        drawn = [
            regular * np.exp(slope - routing),
            expressway * np.exp(slope + ratio - routing),
            route * np.exp(routing),
            1 + (port - 1) * np.exp(ports),
            weight + weights,
        ]
        return np.stack(drawn, axis=1)

    def draw(count: int, random: np.random.Generator) -> pd.DataFrame:
        return pd.DataFrame(parameters(random.standard_normal((count, 5))), columns=_PAPER_NAMES)

    slopes = parameters(1e-20j * np.eye(5)).imag / 1e-20  # a complex step is exact
    note(
        "Intervals are approximate: the paper gives each parameter's spread but no covariance, so "
        "κθ, the ratio of road costs, θ, θ_F − 1 and μ are taken to be independent."
    )
    return Uncertainty(pd.DataFrame(slopes.T @ slopes, _PAPER_NAMES, _PAPER_NAMES), draw, "paper")


def _from_covariance(cov: pd.DataFrame, values: Mapping[str, float], source: str) -> Uncertainty:
    names = list(cov.index)
    matrix = check_positive_definite(
        cov.to_numpy(),
        "The covariance of the parameters",
        names,
        semidefinite=True,
        remedy="Check that each covariance is no larger than the two standard errors allow.",
    )
    centre = np.nan_to_num([values[name] for name in names], posinf=0)
    scale = np.where(centre > 0, centre, 1)

    def draw(count: int, random: np.random.Generator) -> pd.DataFrame:
        # Normal in logs keeps costs positive, and keeps a tight product such as κθ tight.
        shocks = random.multivariate_normal(
            np.zeros(len(names)),
            matrix / np.outer(scale, scale),
            count,
            method="eigh",
            check_valid="ignore",
        )
        return pd.DataFrame(np.where(centre > 0, centre * np.exp(shocks), shocks), columns=names)

    return Uncertainty(pd.DataFrame(matrix, names, names), draw, source)


def _from_estimate(
    estimate: Any, values: Mapping[str, float], fixed: Collection[str]
) -> Uncertainty | None:
    if (cov := estimate.appraisal_cov) is None:
        return None
    names = [name for name in cov.index if name not in fixed]
    if len(names) < len(cov):
        note(f"{listing(sorted(set(cov.index) - set(names)))}: set here, so taken as certain.")
    if not names:
        return None
    normal = _from_covariance(cov.loc[names, names], values, "estimate")
    if not isinstance(estimate, PortEstimate):
        return replace(normal, source="calibration")
    given = estimate.given_route_elasticity, estimate.given_port_elasticity
    ratios = definitions(estimate.road_types, *given)
    plausible = plausible_changes({name: ratios[name] for name in names}, Slopes(**estimate.slopes))
    if (bootstrap := estimate.appraisal_draws) is None:
        return replace(normal, plausible=plausible)

    def draw(count: int, random: np.random.Generator) -> pd.DataFrame:
        if count > len(bootstrap):
            note(f"The estimate holds {len(bootstrap)} bootstrap draws, and all were used.")
        return bootstrap[names].head(count).reset_index(drop=True)

    return Uncertainty(normal.cov, draw, "estimate", plausible)


def _without_route_elasticity(prior: Uncertainty) -> Uncertainty | None:
    names = [name for name in prior.cov.index if name != "route_elasticity"]
    if len(names) < len(prior.cov):
        note("Cheapest routes have no route_elasticity, so its uncertainty does not count.")
    if not names:
        return None
    cov = prior.cov.loc[names, names]
    return replace(prior, cov=cov, draw=lambda *request: prior.draw(*request)[names])


def read_uncertainty(
    covariance: Any,
    estimate: Any,
    values: Mapping[str, float],
    overridden: Collection[str],
    valid: Collection[str],
) -> Uncertainty | None:
    """`covariance` is "paper" or a labelled matrix; without one, the estimate's is used."""
    if covariance is None:
        prior = None if estimate is None else _from_estimate(estimate, values, overridden)
    elif isinstance(covariance, str) and covariance == "paper":
        prior = _from_paper(values)
    else:
        cov = read_matrix(covariance, name="covariance")
        for name in cov.index:
            check_name("parameter in the covariance", name, {*valid, "route_elasticity"})
        prior = _from_covariance(cov, values, "covariance")
    if prior is not None and values["route_elasticity"] == math.inf:
        return _without_route_elasticity(prior)
    return prior
