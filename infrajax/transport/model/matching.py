"""The one calibrator: settings that bring the model's moments to their targets, or near data."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from infrajax.estimation.solvers import least_squares
from infrajax.transport.model.parameters import Values
from infrajax.transport.model.road_model import Baseline, RoadModel
from infrajax.transport.model.roads.link_costs import TRUCK

# Each target, and the setting that moves to meet it.
TARGETS = {
    "mean_distance": "reference_weight",
    "road_share": "other_mode_cost",
    "freight_bill": "tradable_share",
}
_SHARES = ("tradable_share",)  # settings that cannot pass 1


def moments(model: RoadModel, baseline: Baseline) -> dict[str, Array]:
    """All that calibration can match: the `TARGETS`, and each arc's `vehicles` and `trucks`."""
    found: Values = {}
    if (economy := baseline.economy) is not None:
        found |= {name: getattr(economy, name) for name in TARGETS}
    if (traffic := baseline.traffic) is not None:
        routed = model.routed_vehicles(traffic.flows.flow)
        found["vehicles"] = sum(routed.values()) + sum(traffic.local.values())
        found["trucks"] = routed[TRUCK] + traffic.local.get(TRUCK, 0)
    return found


class Fit(NamedTuple):
    values: Values
    residuals: Float[Array, " residuals"]
    jacobian: Float[Array, "residuals settings"]  # by the logs of the settings
    converged: Bool[Array, ""]


def fit_settings(
    residuals: Callable[[Values], Array],
    start: Values,
    names: Sequence[str],
    tolerance: float,
    max_steps: int,
) -> Fit:
    """Least squares in the logs of some settings. A trial whose residuals are NaN is refused.

    With as many residuals as settings, the values have implicit derivatives.
    """
    first = jnp.log(jnp.stack([jnp.asarray(start[name], float) for name in names]).clip(1e-6))
    upper = jnp.array([0.0 if name in _SHARES else jnp.inf for name in names], first.dtype)

    def named(logs: Array) -> Values:
        return dict(zip(names, jnp.exp(logs), strict=True))

    def misses(logs: Array) -> Array:
        return residuals(named(logs))

    def search(misses: Callable[[Array], Array], first: Array) -> tuple[Array, tuple]:
        found = least_squares(misses, first, upper=upper, tolerance=tolerance, max_steps=max_steps)
        return found.point, (found.residuals, found.jacobian, found.converged.astype(first.dtype))

    def solve_linear(product: Callable[[Array], Array], target: Array) -> Array:
        return jnp.linalg.solve(jax.jacfwd(product)(jax.lax.stop_gradient(first)), target)

    first = jax.lax.stop_gradient(first)
    if jax.eval_shape(misses, first).shape == first.shape:
        logs, facts = jax.lax.custom_root(misses, first, search, solve_linear, has_aux=True)
    else:
        logs, facts = search(misses, first)
    missed, jacobian, converged = jax.lax.stop_gradient(facts)
    return Fit(named(logs), missed, jacobian, converged > 0)
