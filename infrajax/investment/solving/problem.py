"""A planned fit as a `Problem`, and as the criterion that a referee's questions ask of."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Float

from infrajax.estimation.primitives import Primitive
from infrajax.estimation.problem import HostArrays, Named, Problem
from infrajax.estimation.questions.criterion import Criterion, Minima, Points
from infrajax.estimation.questions.estimated import Source
from infrajax.estimation.stepwise import search_in_step
from infrajax.investment.inputs.plan import Plan
from infrajax.investment.inputs.settings import Values, domain
from infrajax.investment.model.distribution import Economy, solve
from infrajax.investment.model.estimator import TOLERANCE, Model, Region, is_usable, measure
from infrajax.investment.model.headline import MEASURES, output_losses
from infrajax.investment.model.parameters import (
    COSTS,
    NAMES,
    names_with,
    parameters_with,
    tied_shock_sd,
)
from infrajax.investment.solving.scenarios import Uncertain
from infrajax.investment.solving.search import Estimate, evaluate_points

VALUES = ("output_lost", "capital_lost", "output_gain", *MEASURES, "gain", "capital_gain")
_MOST_STEPS = 40


class _Data(NamedTuple):
    model: Model  # whose first residuals are the plain gaps
    matched: int
    cost: Primitive | None
    benchmark: dict[str, Any]
    benchmark_cost: Primitive | None


def _solved(
    values: dict[str, Array], cost: Primitive | None, model: Model
) -> tuple[Economy, Bool[Array, ""]]:
    values = {"quadratic_cost": jnp.zeros(())} | values
    parameters = parameters_with(cost, [values[name] for name in names_with(cost)])
    economy, vector = solve(parameters, model.resolution), parameters.vector()
    least, most = domain().T.astype(vector.dtype)
    return economy, is_usable(economy) & ((least <= vector) & (vector <= most)).all()


def _values(parameters: dict[str, Array], data: _Data) -> tuple[dict[str, Array], Array]:
    economy, converged = _solved(parameters, data.cost, data.model)
    others, compared = _solved(parameters | data.benchmark, data.benchmark_cost, data.model)
    own = output_losses(economy).mean(axis=0)
    gains = (output_losses(others).mean(axis=0) - own)[:2] * jnp.where(compared, 1.0, jnp.nan)
    shares = *-jnp.expm1(own[:2]), jnp.expm1(gains[0])
    return dict(zip(VALUES, (*shares, *own, *gains), strict=True)), converged


def _moments(parameters: dict[str, Array], data: _Data) -> tuple[Array, Array]:
    economy, converged = _solved(parameters, data.cost, data.model)
    return measure(data.model, economy, parameters["measurement_sd"])[0][: data.matched], converged


def build_problem(plan: Plan, values: Values, benchmark: Uncertain) -> Problem:
    cost, size = plan.cost, len(plan.names)
    unused = ["quadratic_cost"] * (cost is not None and "quadratic_cost" not in cost.reads)
    borrowed = *COSTS, *names_with(benchmark.cost)[len(NAMES) :]
    costs = {name: np.array(benchmark.values[name], float) for name in borrowed}
    return Problem(
        {name: values[name] for name in names_with(cost) if name not in unused},
        _values,
        _Data(plan.weighted(np.eye(size)), size, cost, costs, benchmark.cost),
        labels=dict.fromkeys(VALUES, ()) | {"moments": pd.Index(plan.names, name="moment")},
        moments=_moments,
    )


class _Matching(NamedTuple):
    """`columns` are the places of the estimated parameters among the region's."""

    model: Model
    region: Region
    columns: np.ndarray
    spread: Float[np.ndarray, "moments moments"]


def _conditions(point: Array, data: _Matching) -> tuple[Array, Array]:
    model, region = data.model, data.region
    moving = jnp.asarray(region.lower).at[data.columns].set(point)
    parameters = region.parameters(moving, model.statistics)
    economy = solve(parameters, model.resolution)
    gaps = measure(model, economy, parameters.measurement_sd)[0][: len(data.spread)]
    return -gaps * jnp.where(is_usable(economy), 1.0, jnp.nan), jnp.asarray(data.spread)


@dataclass(frozen=True, kw_only=True, eq=False)
class _SimulatedMoments(Criterion):
    """Searches with the programs that the fit has already compiled."""

    plan: Plan
    jacobian: np.ndarray

    def linearise(self) -> tuple[np.ndarray, np.ndarray]:
        return -self.jacobian, self.data.tree.spread

    def search(self, starts: Points, lower: Points, upper: Points, robust: bool) -> Minima:
        region, columns = self.plan.region, self.data.tree.columns
        model = self.plan.weighted(self.efficient_root if robust else self.root)
        evaluate, ends = partial(evaluate_points, model, region), []
        for own in zip(starts, lower, upper, strict=True):
            start, low, high = wide = np.tile(region.lower, (3, 1))
            wide[:, columns] = own
            inputs = jax.tree.leaves((model, region))
            end = search_in_step(evaluate, start[None], low, high, TOLERANCE, _MOST_STEPS, inputs)
            ends.append((end.point[0, columns], end.objective[0], end.converged[0]))
        return Minima(*map(np.array, zip(*ends, strict=True)))


def _criteria(plan: Plan, found: Estimate) -> list[Criterion]:
    assert plan.data.cov is not None
    space, inflation = plan.space, 1 + 1 / plan.simulation_ratio
    covariance = inflation * plan.data.cov.loc[plan.names, plan.names].to_numpy(float)
    scale = np.sqrt(np.diag(covariance)).clip(1e-300)
    variances, axes = np.linalg.eigh(covariance / np.outer(scale, scale))
    spread = (axes * np.sqrt(variances.clip(0))).T * scale
    columns = pd.Index(plan.region.names).get_indexer(space.names)
    data = _Matching(plan.weighted(np.eye(len(spread))), plan.region, columns, spread)
    return [
        _SimulatedMoments(
            estimate=pd.Series(found.parameters)[space.names],
            moments=plan.names,
            conditions=_conditions,
            data=HostArrays(data),
            lower=space.lower,
            upper=space.upper,
            weight=plan.weight / inflation,
            efficient=plan.weighting == ("optimal" if plan.data.correlated else "diagonal"),
            costly=True,
            plan=plan,
            jacobian=found.jacobian.to_numpy(),
        )
    ]


def _all_parameters(plan: Plan, values: Values, estimated: dict[str, Array]) -> dict[str, Array]:
    """The estimates, with the imposed values and any tied σ, as a problem takes them."""
    known: dict = values | estimated
    if (tie := plan.tie) is not None:
        noise = known["measurement_sd"]
        known["shock_sd"] = tied_shock_sd(tie.variance, noise, tie.persistence, tie.mean_curvature)
    if plan.cost is not None and "quadratic_cost" not in plan.cost.reads:
        del known["quadratic_cost"]
    return Named(known)


def source_of(plan: Plan, found: Estimate, benchmark: Uncertain, precision: int) -> Source:
    """What a fit keeps in memory."""
    return Source(
        partial(_criteria, plan, found),
        partial(build_problem, plan, found.parameters, benchmark=benchmark),
        partial(_all_parameters, plan, found.parameters),
        plan.cost,
        precision,
    )
