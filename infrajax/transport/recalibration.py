"""Projects' effects as a function of the parameters, with the economy calibrated anew."""

import dataclasses
from operator import attrgetter
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from infrajax.transport.economy import safe_log
from infrajax.transport.equilibrium import Equilibrium
from infrajax.transport.model import Change, Model, counterfactual, solve_baseline
from infrajax.transport.parameters import Scalar

OUTCOMES = ("log_welfare", "log_domestic_trade", "log_exports")


class Effects(NamedTuple):
    changes: Float[Array, "projects 3"]  # in log welfare, log domestic trade and log exports
    income_over_wages: Scalar  # in the baseline
    routes_converge: Bool[Array, " projects"]
    converged: Bool[Array, " projects"]


def outcomes(equilibrium: Equilibrium) -> Float[Array, " 3"]:
    """Log welfare, domestic trade and exports; the last is 0 in a closed economy."""
    trade, exports = equilibrium.domestic_trade, equilibrium.exports.sum()
    return jnp.stack([equilibrium.log_welfare, jnp.log(trade), safe_log(exports)])


def project_effects(model: Model, changes: Change) -> Effects:
    """Calibrate, then solve each of a stack of projects. Differentiable in all of `model`."""
    baseline = solve_baseline(model)
    before = baseline.equilibrium

    def effect(change: Change) -> tuple[Array, Array, Array]:
        after, converges = counterfactual(model, baseline, change.apply(model.km))
        return outcomes(after) - outcomes(before), converges, after.status.converged

    effects, converges, solved = jax.lax.map(effect, changes)
    ratio = (before.income @ before.population) / (before.wage @ before.population)
    return Effects(
        effects, ratio, baseline.routes_converge & converges, baseline.converged & solved
    )


def with_values(
    model: Model, places: tuple[str | int, ...], values: Float[Array, " places"]
) -> Model:
    """The model with other values for these parameters or targets; a number is a road type."""
    for place, value in zip(places, values, strict=True):
        if place in ("mean_distance", "road_share"):
            model = eqx.tree_at(attrgetter(f"targets.{place}"), model, value)
            continue
        if isinstance(place, int):
            place, value = "road_cost", model.parameters.road_cost.at[place].set(value)
        model = dataclasses.replace(
            model, parameters=dataclasses.replace(model.parameters, **{place: value})
        )
    return model
