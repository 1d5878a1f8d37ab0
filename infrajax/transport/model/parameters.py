"""The transport model's parameters. The defaults are Fan, Lu and Luo's (2021), for China."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from infrajax.numerics.namespaces import AnyArray

Scalar = Float[Array, ""]
Values = dict[str, Float[AnyArray, ""]]  # settings by their names in case.toml

DEFAULT_ROAD_COSTS = {"regular": 0.042, "expressway": 0.034}


def _floats(value: Any) -> Any:
    return None if value is None else jnp.asarray(value, float)


def _parameter(default: Any) -> Any:
    return eqx.field(default=default, converter=_floats)


class Parameters(eqx.Module):
    """Costs and elasticities, with the paper's symbols. Costs are in logs per 100 km."""

    route_elasticity: Scalar = _parameter(111.5)  # θ; infinite on cheapest routes
    road_cost: Float[Array, " types"] = _parameter(tuple(DEFAULT_ROAD_COSTS.values()))  # κ
    port_elasticity: Scalar = _parameter(6.35)  # θ_F
    mode_elasticity: Scalar = _parameter(2.5)  # θ_M
    other_mode_cost: Scalar = _parameter(0.163)  # κ̄
    substitution: Scalar = _parameter(6.0)  # σ
    weight_elasticity: Scalar = _parameter(0.29)  # μ
    reference_weight: Scalar = _parameter(1.0)  # h₀
    land_share: Scalar = _parameter(0.2)  # α₀
    migration_elasticity: Scalar | None = _parameter(None)  # None is free mobility
    scale_elasticity: Scalar | None = _parameter(None)  # None is no external economies


def economy_parameters(settings: Values, road_types: Sequence[str]) -> Parameters:
    """The settings that the spatial equilibrium reads."""
    names = {field.name for field in dataclasses.fields(Parameters)} & set(settings)
    road_cost = jnp.asarray([settings[f"road_cost.{name}"] for name in road_types])
    return Parameters(**{name: settings[name] for name in names}, road_cost=road_cost)
