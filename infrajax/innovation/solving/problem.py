"""Fitted or published industries as a `Problem`, and a fit as the criterion of its two stages."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.scipy.special import logsumexp
from jaxtyping import Array, Bool, Float, Int

from infrajax.estimation.problem import HostArrays, Labels, Problem
from infrajax.estimation.questions.criterion import Criterion
from infrajax.innovation.inputs.cases import Case
from infrajax.innovation.inputs.layout import AVERAGE, COSTS, labelled
from infrajax.innovation.model.estimator import Proxy, infer_productivity
from infrajax.innovation.model.firm import matrix_inverse
from infrajax.innovation.model.headline import investment_benefits
from infrajax.innovation.model.industry import Firms, Grid, Model, group_transitions
from infrajax.innovation.model.likelihood import row_scores
from infrajax.innovation.model.parameters import Form, Industry, Sizes, to_industry
from infrajax.innovation.model.process import polynomial

_PLAIN = ("short_run", "long_run", "productivity", "cost_saving")
_TYPICAL = ("mean_profit", "log_capital")


class _Member(eqx.Module):
    """One industry. `names` are the problem's for its vector; a published one has no `proxy`.

    Productivity is inferred at the vector plus `shift`, which undoes a user's overrides. With
    `spanning`, the grid follows the firms' productivity as it moves.
    """

    grid: Grid
    firms: Firms
    proxy: Proxy | None
    shift: Float[Any, " vector"]
    form: Form
    names: tuple[str, ...] = eqx.field(static=True)
    typical: tuple[str, ...] = eqx.field(static=True)
    sizes: Sizes = eqx.field(static=True)
    spanning: bool = eqx.field(static=True)

    def model(self, parameters: dict[str, Array]) -> Model:
        vector = jnp.stack([parameters.get(name, 0.0) for name in self.names])
        industry = to_industry(vector, self.sizes, parameters["discount"], self.form)
        if self.proxy is None:
            return _typical(industry, self.grid, self.firms, *(parameters[x] for x in self.typical))
        firms = infer_productivity(vector + self.shift, self.sizes, self.firms, self.proxy)
        if not self.spanning:
            return industry, self.grid, firms
        ends = firms.productivity.min(), firms.productivity.max()
        points = jnp.linspace(*ends, len(self.grid.productivity))
        return industry, replace(self.grid, productivity=points), firms


def _typical(industry: Industry, grid: Grid, firms: Firms, profit: Array, capital: Array) -> Model:
    """Firms that never invest, in their long-run distribution, with this mean profit."""
    idle = group_transitions(industry, grid).idle[0]
    mass = matrix_inverse(jnp.eye(len(idle), dtype=idle.dtype) - idle + 1).sum(axis=0)
    mass -= jax.lax.stop_gradient(jnp.minimum(mass, 0))  # rounding, at remote states
    net = grid.productivity - industry.capital_coefficient * capital
    level = logsumexp((industry.demand_elasticity - 1) * net, b=mass)
    intercept = jnp.log(profit * industry.demand_elasticity) - level
    firms = replace(firms, capital=capital + 0 * firms.capital, weights=jnp.append(mass, 0 * mass))
    return (
        replace(industry, revenue_intercept=intercept),
        replace(grid, capital=capital[None]),
        firms,
    )


def _is_admissible(industry: Industry, grid: Grid, firms: Firms) -> Bool[Array, ""]:
    process = industry.process
    derivative = (process.coefficients * np.arange(len(process.coefficients)))[1:]
    stable = firms.mean(jnp.abs(polynomial(derivative, firms.productivity))) < 1
    margins = industry.demand_elasticity - 1, industry.discount, 1 - industry.discount
    positive = jnp.hstack([*margins, process.shock_sd, grid.capital]) > 0
    return stable & positive.all() & (process.probabilities > -1e-6).all()


class _Data(NamedTuple):
    members: list[_Member]
    shares: Float[np.ndarray, " industries"]
    keys: tuple[str, ...]
    hold_status: bool


def _values(parameters: dict[str, Array], data: _Data) -> tuple[dict[str, Array], Array]:
    each, converged = [], []
    for member in data.members:
        model = member.model(parameters)
        means, gains = investment_benefits(*model, hold_status=data.hold_status)
        each.append(means)
        converged.append(gains.converged & _is_admissible(*model))

    def joined(key: str) -> Array:
        rows = jnp.stack([means[key] for means in each])
        return rows[0] if len(rows) == 1 else jnp.concatenate([rows, (data.shares @ rows)[None]])

    return {key: joined(key) for key in data.keys}, jnp.stack(converged)


def _scores(member: _Member, parameters: dict[str, Array]) -> Float[Array, "rows costs"]:
    """Each row's weighted scores, for relative changes in the costs; NaN if the model fails."""
    industry, grid, firms = model = member.model(parameters)
    scores, (_, _, status) = row_scores(*model, group_transitions(industry, grid))
    units = jnp.tile(industry.costs, 1 + len(industry.cost_shifts))
    units = jnp.pad(units, (0, scores.shape[1] - len(units)), constant_values=1)
    solved = jnp.where(status.converged.all() & _is_admissible(*model), 1.0, jnp.nan)
    return solved * units * scores * (firms.weights / firms.weights.sum())[:, None]


def _moments(parameters: dict[str, Array], data: _Data) -> tuple[Array, Array]:
    means = jnp.concatenate([_scores(member, parameters).sum(axis=0) for member in data.members])
    return means, jnp.isfinite(means)


def _members(cases: Sequence[Case], spanning: bool) -> tuple[list[_Member], dict[str, float]]:
    industries, members, parameters = [case.name for case in cases], [], dict[str, float]()
    for case in cases:
        names, estimates = case.layout.names(case.name, industries), case.estimates
        values = np.array([case.known.get(name, value) for name, value in estimates.items()])
        parameters |= dict(zip(names, values, strict=True))
        typical: tuple[str, ...] = ()
        if case.proxy is None:
            typical = tuple(labelled(name, case.name, industries) for name in _TYPICAL)
            parameters |= {x: case.known[y] for x, y in zip(typical, _TYPICAL, strict=True)}
            del parameters[labelled("revenue_intercept", case.name, industries)]
        sizes, discount, form = case.constants
        arrays = case.grid, case.firms, case.proxy, estimates.to_numpy() - values, form
        members.append(_Member(*arrays, tuple(names), typical, sizes, spanning))
    return members, parameters | {"discount": float(discount)}


def _score_names(cases: Sequence[Case]) -> list[str]:
    count = len(cases[0].layout.blocks()["costs"])
    return [f"score of {name}" for case in cases for name in case.estimates.index[-count:]]


def build_problem(cases: Sequence[Case], hold_status: bool, spanning: bool = False) -> Problem:
    """`spanning` is for starting values, from which productivity will move far."""
    (members, parameters), layout = _members(cases, spanning), cases[0].layout
    states, kinds = pd.Index(layout.states, name="state"), pd.Index(layout.outcomes, name="outcome")
    own: dict[str, tuple[pd.Index, ...]] = dict.fromkeys(_PLAIN, ())
    own |= {f"{name}_money": () for name in _PLAIN[1:]}
    own |= dict.fromkeys(("state", "state_money", "share"), (states,))
    own |= dict.fromkeys(("outcome", "outcome_money") if layout.outcomes else (), (kinds,))
    industries = pd.Index([*(case.name for case in cases), AVERAGE], name="industry")
    leading = (industries,) * (len(cases) > 1)
    labels: dict[str, Labels] = {key: (*leading, *axes) for key, axes in own.items()}
    labels = {key: axes[0] if len(axes) == 1 else axes for key, axes in labels.items()}
    sizes = np.array([case.size for case in cases])
    data = _Data(members, sizes / sizes.sum(), tuple(own), hold_status)
    moments: Callable[..., Any] | str = "A published industry has no data, and so no moments."
    if cases[0].proxy is not None:
        moments, labels["moments"] = _moments, pd.Index(_score_names(cases), name="moment")
    return Problem(parameters, _values, data, labels=labels, moments=moments)


class _Stages(NamedTuple):
    """The first stage is its estimates and their influence. `clusters` has each row's."""

    members: list[_Member]
    clusters: list[Int[np.ndarray, " rows"]]
    known: dict[str, np.ndarray]
    names: tuple[str, ...]
    first: Float[np.ndarray, " first"]
    influence: Float[np.ndarray, "clusters first"]


def _conditions(point: Array, stages: _Stages) -> tuple[Array, Array]:
    parameters: dict[str, Any] = stages.known | dict(zip(stages.names, point, strict=True))
    means = [stages.first - point[: len(stages.first)]]
    spreads = [jnp.asarray(stages.influence)]
    for member, clusters in zip(stages.members, stages.clusters, strict=True):
        scores, weights = _scores(member, parameters), member.firms.weights
        means.append(scores.sum(axis=0))
        centred = scores - jnp.outer(weights / weights.sum(), means[-1])
        spreads.append(jax.ops.segment_sum(centred, clusters, len(stages.influence)))
    return jnp.concatenate(means), jnp.hstack(spreads)


def build_criteria(
    cases: Sequence[Case], influence: pd.DataFrame, clusters: Sequence[np.ndarray]
) -> list[Criterion]:
    """`influence` is the first stage's, and `clusters` has those of each industry's rows."""
    members, parameters = _members(cases, spanning=False)
    influence, scores = influence.loc[:, influence.any()], _score_names(cases)
    first = list(influence.columns)
    estimate = pd.Series(parameters)[[*first, *(x.removeprefix("score of ") for x in scores)]]
    stages = _Stages(
        members,
        [np.resize(own, len(cases[0].firms.weights)) for own in clusters],
        {name: np.array(value) for name, value in parameters.items()},
        tuple(estimate.index),
        estimate[first].to_numpy(),
        influence.to_numpy(),
    )
    is_cost = np.array([name.partition("[")[0] in COSTS for name in estimate.index])
    return [
        Criterion(
            estimate=estimate,
            moments=[*(f"first stage: {name}" for name in first), *scores],
            conditions=_conditions,
            data=HostArrays(stages),
            lower=np.where(is_cost, 0, -np.inf),
            clusters=len(influence),
            regular=first,
            costly=True,
        )
    ]
