"""Projects' effects as a function of the data and settings, calibration included."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from infrajax.numerics.compiling import filter_jit
from infrajax.transport.model.free_flow import all_converge
from infrajax.transport.model.gains import Impacts, impacts
from infrajax.transport.model.geography import NO_ROAD
from infrajax.transport.model.matching import TARGETS, fit_settings, moments
from infrajax.transport.model.parameters import Values
from infrajax.transport.model.road_model import (
    CARS,
    FREIGHT,
    Baseline,
    Effects,
    RoadModel,
    Run,
    Survey,
    call,
)
from infrajax.transport.model.roads.arcs import Patch, PerArc
from infrajax.transport.model.roads.link_costs import CAR
from infrajax.transport.model.roads.routes import Pairs, PerLink, Routes
from infrajax.transport.model.routing.elimination import NO_ROUTE


def _means_along(model: RoadModel, name: str, found: Routes, *amounts: PerArc | None) -> Pairs:
    """Each amount on the arcs, summed along a class's routes. None stands for the links' costs."""
    zero = jnp.zeros_like(model.arcs.km)
    weights, by_link = jax.linearize(lambda x: model.link_weights(name, model.arcs, x), zero)
    own: PerLink = jnp.where(weights > NO_ROUTE / 2, weights, 0)
    directions = jnp.stack([own if amount is None else by_link(amount) for amount in amounts])
    journeys = model.routings[name].near(found, model.sharpness(name))
    return jax.vmap(lambda move: jax.jvp(journeys, (weights,), (move,))[1])(directions)


def _priced(model: RoadModel, name: str, found: Routes) -> Routes:
    costs = model.routings[name].near(found, 1.0)(model.link_weights(name, model.arcs))
    return found._replace(journeys=jnp.where(found.journeys < NO_ROAD / 2, costs, NO_ROAD))


@filter_jit
def survey_roads(model: RoadModel, held: dict[str, Routes] | None = None) -> Survey:
    """Route over today's empty roads, or price the cheapest routes that are `held`."""
    model = jax.tree.map(jnp.asarray, model)
    arcs, trips, minutes, km, spent = model.arcs, None, None, None, None
    routes = {
        name: model.routes(name, arcs, True) if held is None else _priced(model, name, held[name])
        for name in model.routings
    }
    if FREIGHT in routes:
        km, spent = _means_along(model, FREIGHT, routes[FREIGHT], arcs.km, None)
    if model.trips is not None:
        if model.trips.population is not None:
            hours = model.link_costs(arcs, CAR).time() / model.costs.hour_cost(model.settings, CAR)
            (minutes,) = _means_along(model, CARS, routes[CARS], 60 * hours)
            minutes = jnp.where(routes[CARS].journeys < NO_ROAD / 2, minutes, NO_ROAD)
        trips = model.growth * model.trips.matrix(model.settings, minutes)
    return Survey(routes, all_converge(routes), trips, km, spent)


@filter_jit
def _meet_targets(model: RoadModel, survey: Survey) -> tuple[Values, Bool[Array, ""]]:
    """The settings that targets move do not move the empty roads' routes, so these stay fixed."""
    model = jax.tree.map(jnp.asarray, model).differentiable()
    targets = [name for name in TARGETS if name in model.settings]

    def misses(values: Values) -> Array:
        trial = model.with_settings(values)
        baseline = trial.assignment.baseline(trial, survey)
        reached = moments(trial, baseline)
        gaps = jnp.stack([jnp.log(reached[name] / model.settings[name]) for name in targets])
        return gaps + jnp.where(baseline.converged, 0, jnp.nan)

    double = model.arcs.km.dtype == jnp.float64
    names = [TARGETS[name] for name in targets]
    found = fit_settings(misses, model.settings, names, 1e-10 if double else 1e-5, 40)
    limit = jnp.maximum(1e-8 if double else 1e-3, 10 * model.assignment.noise(model))
    return found.values, jnp.max(jnp.abs(found.residuals)) <= limit


def solve_baseline(model: RoadModel, survey: Survey | None = None) -> Baseline:
    """Meet the targets, calibrate the economy and load today's roads. Check `converged`."""
    survey, met = survey_roads(model) if survey is None else survey, None
    if any(name in model.settings for name in TARGETS):
        values, met = _meet_targets(model, survey)
        model = model.with_settings(values)
    return model.assignment.baseline(model, survey)._replace(targets_met=met)


def solve_project(patch: Patch, model: RoadModel, baseline: Baseline, run: Run = call) -> Effects:
    return model.assignment.project(patch, model.with_settings(baseline.settings), baseline, run)


def solve_all(model: RoadModel, patches: Patch) -> tuple[Baseline, Impacts]:
    """Calibrate, then solve each of a stack of projects. Differentiable in all of `model`."""
    model = jax.tree.map(jnp.asarray, model).differentiable()
    baseline = solve_baseline(model)
    return baseline, jax.lax.map(
        lambda patch: impacts(model, baseline, solve_project(patch, model, baseline)), patches
    )
