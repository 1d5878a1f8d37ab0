"""Mean shipment distance and the road share, and the h₀ and κ̄ that match given values of them."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from infrajax.estimation import find_root
from infrajax.transport.calibration import Calibration, Observed, calibrate
from infrajax.transport.costs import Geography, link_weights, mode_choice, routes, trade_costs
from infrajax.transport.parameters import Parameters, Scalar

Pairs = Float[Array, "cities terminals"]


class Targets(eqx.Module):
    """`mean_distance` sets h₀ and `road_share` sets κ̄. Either may be None."""

    mean_distance: Scalar | None = None
    road_share: Scalar | None = None


def route_lengths(
    geography: Geography, parameters: Parameters, km: Float[Array, "links types"]
) -> tuple[Pairs, Pairs, Bool[Array, ""]]:
    """log B, the mean length in km of the routes taken, and whether the sum converges."""

    def with_toll(toll: Scalar) -> tuple[Pairs, Array]:
        # A toll of 1 lowers each route's log weight by its length.
        cost = parameters.road_cost + 100 * toll / parameters.route_elasticity
        tolled = dataclasses.replace(parameters, road_cost=cost)
        return routes(geography, link_weights(geography, tolled, km))

    none = jnp.zeros_like(parameters.route_elasticity)
    log_routes, slope, converges = jax.jvp(with_toll, (none,), (none + 1,), has_aux=True)
    return log_routes, -slope, converges


def shipment_moments(
    geography: Geography,
    parameters: Parameters,
    log_routes: Pairs,
    route_km: Pairs,
    calibration: Calibration,
) -> tuple[Scalar, Scalar]:
    """The mean distance of domestic road shipments and the road share of trade between cities.

    Both are by value. Sales within a city count as road shipments of 0 km in the first.
    """
    cities = len(calibration.flows)
    by_road = calibration.flows * mode_choice(geography, parameters, log_routes)[1][:, :cities]
    distance = jnp.sum(by_road * route_km[:, :cities]) / (by_road.sum() + calibration.local_sales)
    return distance, by_road.sum() / calibration.flows.sum()


def match_targets(
    targets: Targets,
    geography: Geography,
    observed: Observed,
    parameters: Parameters,
    log_routes: Pairs,
    route_km: Pairs,
) -> tuple[Parameters, Bool[Array, ""]]:
    """The parameters with h₀ and κ̄ set so that the calibrated economy meets the targets."""
    goals = {"reference_weight": targets.mean_distance, "other_mode_cost": targets.road_share}
    wanted = {name: goal for name, goal in goals.items() if goal is not None}

    def moved(logs: Array) -> Parameters:
        return dataclasses.replace(parameters, **dict(zip(wanted, jnp.exp(logs), strict=True)))

    def misses(logs: Array) -> Array:
        trial = moved(logs)
        costs = trade_costs(geography, trial, log_routes, observed.sectors.weight_to_value)
        calibration = calibrate(observed, trial, costs)
        moments = shipment_moments(geography, trial, log_routes, route_km, calibration)
        reached = dict(zip(goals, moments, strict=True))
        gaps = jnp.stack([jnp.log(reached[name] / goal) for name, goal in wanted.items()])
        return jnp.where(calibration.status.converged, gaps, jnp.nan)

    start = jnp.log(jnp.stack([getattr(parameters, name) for name in wanted]).clip(1e-6))
    limit = 1e-8 if start.dtype == jnp.float64 else 1e-3
    solution = find_root(misses, start, residual_tolerance=limit, max_steps=40)
    assert solution.residuals is not None
    return moved(solution.point), jnp.max(jnp.abs(solution.residuals)) <= limit
