"""One firm type's solution and its derivatives: two compiled programs that all commands share.

A type's solution depends on fewer numbers than the economy has parameters, so its slopes are taken
in those, and `to_first_order` chains them.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from infrajax.estimation.primitives import Primitive
from infrajax.investment.model.bellman import Found, find_moves, policy_from
from infrajax.investment.model.distribution import Economy, known_mass, stationary_mass
from infrajax.investment.model.grids import Resolution
from infrajax.investment.model.parameters import COSTS, NAMES, Firm
from infrajax.numerics.precision import full_precision

_USUAL_FIELDS = (*COSTS, "curvature", "growth", "shock_sd")
_OWN = "own_cost."  # marks a parameter that a user's cost reads


class Solved(NamedTuple):
    """The economy of one type, and where its iteration ended."""

    economy: Economy
    found: Found


def moving_fields(parameters: Iterable[str], cost: Primitive | None = None) -> tuple[str, ...]:
    """The fields of a `Firm` that move its solution when these, or the usual parameters, move."""
    moving = set(parameters)
    own = () if cost is None else (_OWN + name for name in cost.reads)
    return (*_USUAL_FIELDS, *(name for name in NAMES[10:] if name in moving), *own)


def solve_type(firm: Firm, resolution: Resolution) -> Solved:
    found = find_moves(firm, resolution)
    policy = policy_from(firm, found, resolution)
    return Solved(Economy(policy, stationary_mass(policy)), found)


def _numbers(firm: Firm, fields: tuple[str, ...]) -> Float[Array, " fields"]:
    own = {} if firm.own_cost is None else firm.own_cost.parameters
    numbers = vars(firm) | {_OWN + name: value for name, value in own.items()}
    return jnp.stack([numbers[name] for name in fields])


def _with_numbers(firm: Firm, fields: tuple[str, ...], numbers: Array) -> Firm:
    moved: dict[str, Any] = dict(zip(fields, numbers, strict=True))
    if (own := firm.own_cost) is not None:
        moved["own_cost"] = replace(
            own, parameters={x: moved.pop(_OWN + x) for x in own.parameters}
        )
    return replace(firm, **moved)


def type_slopes(solved: Solved, resolution: Resolution, fields: tuple[str, ...]) -> Economy:
    """The derivatives of each array of real numbers, along a new last axis."""
    firm = solved.economy.policy.firm

    def economy(numbers: Array) -> Economy:
        policy = policy_from(_with_numbers(firm, fields, numbers), solved.found, resolution)
        whole = Economy(policy, known_mass(policy, solved.economy.mass))
        return eqx.filter(whole, eqx.is_inexact_array)

    return jax.jacfwd(economy)(_numbers(firm, fields))


@full_precision
def to_first_order(
    firms: Firm, economy: Economy, slopes: Economy, fields: tuple[str, ...]
) -> Economy:
    """The economy of `firms`, which are those of `economy` but may carry derivatives."""

    def one_type(firm: Firm, economy: Economy, slopes: Economy) -> Economy:
        numbers = _numbers(firm, fields)
        change = numbers - jax.lax.stop_gradient(numbers)
        moved = eqx.apply_updates(economy, jax.tree.map(lambda slope: slope @ change, slopes))
        return eqx.tree_at(lambda each: each.policy.firm, moved, firm)

    return jax.vmap(one_type)(firms, economy, slopes)
