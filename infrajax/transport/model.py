"""The whole model as one function of arrays: roads, then trade costs, then the equilibrium."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from infrajax.transport.calibration import Calibration, Observed, balance_trade, calibrate
from infrajax.transport.costs import Geography, TradeCosts, link_weights, routes, trade_costs
from infrajax.transport.economy import Economy
from infrajax.transport.equilibrium import Equilibrium, State, solve_equilibrium
from infrajax.transport.parameters import Parameters, Scalar
from infrajax.transport.shipments import Targets, match_targets, route_lengths, shipment_moments

Lengths = Float[Array, "links types"]  # km, infinite where a link has no road of a type


class Model(eqx.Module):
    """A case as arrays. `load_model` makes one from tables."""

    geography: Geography
    km: Lengths  # today's roads
    observed: Observed
    parameters: Parameters
    targets: Targets | None = None
    keep_deficit: bool = eqx.field(static=True, default=False)


class Change(eqx.Module):
    """A project: new lengths for some cells of `km`, flattened. Padding lies past the end."""

    cells: Int[Array, " rows"]
    km: Float[Array, " rows"]

    def apply(self, km: Lengths) -> Lengths:
        """The lengths with the project. Of two rows for one road, the shorter counts."""
        cleared = jnp.ravel(km).at[self.cells].set(jnp.inf, mode="drop")
        return cleared.at[self.cells].min(self.km, mode="drop").reshape(km.shape)


class Baseline(eqx.Module):
    """The calibrated economy on today's roads, against which projects are valued."""

    parameters: Parameters  # with h₀ and κ̄ as the targets set them
    economy: Economy
    equilibrium: Equilibrium
    log_weights: Float[Array, " links"]
    costs: TradeCosts
    calibrated_wage: Float[Array, " cities"]
    mean_distance: Scalar
    road_share: Scalar
    calibration_residual: Scalar
    calibration_steps: Int[Array, ""]
    routes_converge: Bool[Array, ""]
    targets_met: Bool[Array, ""]
    calibrated: Bool[Array, ""]

    @property
    def converged(self) -> Bool[Array, ""]:
        solved = self.calibrated & self.equilibrium.status.converged
        return self.routes_converge & self.targets_met & solved


def _costs(model: Model, parameters: Parameters, log_routes: Array, converges: Array) -> TradeCosts:
    weights = model.observed.sectors.weight_to_value
    costs = trade_costs(model.geography, parameters, log_routes, weights)
    # A divergent sum must not pass for a number.
    by_sector = costs.by_sector + jnp.where(converges, 0, jnp.nan)
    return dataclasses.replace(costs, by_sector=by_sector)


def costs_on(
    model: Model, parameters: Parameters, log_weights: Float[Array, " links"]
) -> tuple[TradeCosts, Bool[Array, ""]]:
    """Trade costs at these link weights, and whether the sum over routes converges."""
    log_routes, converges = routes(model.geography, log_weights)
    return _costs(model, parameters, log_routes, converges), converges


def _economy(model: Model, calibration: Calibration) -> Economy:
    return calibration.economy if model.keep_deficit else balance_trade(calibration.economy)


def solve_baseline(model: Model) -> Baseline:
    """Calibrate, then solve again without the trade deficit. Check `converged`."""
    geography, parameters, met = model.geography, model.parameters, jnp.array(True)
    log_routes, route_km, converges = route_lengths(geography, parameters, model.km)
    if model.targets is not None:
        parameters, met = match_targets(
            model.targets, geography, model.observed, parameters, log_routes, route_km
        )
    costs = _costs(model, parameters, log_routes, converges)
    calibration = calibrate(model.observed, parameters, costs)
    economy = _economy(model, calibration)
    distance, share = shipment_moments(geography, parameters, log_routes, route_km, calibration)
    return Baseline(
        parameters=parameters,
        economy=economy,
        equilibrium=solve_equilibrium(economy, parameters, costs, calibration.state),
        log_weights=link_weights(geography, parameters, model.km),
        costs=costs,
        calibrated_wage=jnp.exp(calibration.state.log_wage[: len(economy.population)]),
        mean_distance=distance,
        road_share=share,
        calibration_residual=calibration.status.residual,
        calibration_steps=calibration.status.steps,
        routes_converge=converges,
        targets_met=met,
        calibrated=calibration.status.converged,
    )


def solve_weights(
    model: Model,
    baseline: Baseline,
    log_weights: Float[Array, " links"],
    start: State | None = None,
) -> tuple[Equilibrium, Bool[Array, ""]]:
    """The equilibrium at other link weights, and whether the sum over routes converges."""
    costs, converges = costs_on(model, baseline.parameters, log_weights)
    start = jax.lax.stop_gradient(baseline.equilibrium.state) if start is None else start
    return solve_equilibrium(baseline.economy, baseline.parameters, costs, start), converges


def counterfactual(
    model: Model, baseline: Baseline, km: Lengths
) -> tuple[Equilibrium, Bool[Array, ""]]:
    """The equilibrium on other roads, and whether the sum over routes converges."""
    return solve_weights(model, baseline, link_weights(model.geography, baseline.parameters, km))
