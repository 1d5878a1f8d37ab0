"""One firm type's solution and its derivatives: two compiled programs that all commands share.

A type's solution depends on fewer numbers than the economy has parameters, so its slopes are taken
in those, and `to_first_order` chains them.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from infrajax.investment.model.bellman import Found, find_moves, policy_from
from infrajax.investment.model.distribution import Economy, known_mass, stationary_mass
from infrajax.investment.model.grids import Resolution
from infrajax.investment.model.parameters import COSTS, NAMES, Firm
from infrajax.numerics.precision import full_precision

_USUAL_FIELDS = (*COSTS, "curvature", "growth", "shock_sd")


class Solved(NamedTuple):
    """The economy of one type, and where its iteration ended."""

    economy: Economy
    found: Found


def moving_fields(parameters: Iterable[str]) -> tuple[str, ...]:
    """The fields of a `Firm` that move its solution when these, or the usual parameters, move."""
    moving = set(parameters)
    return (*_USUAL_FIELDS, *(name for name in NAMES[10:] if name in moving))


def solve_type(firm: Firm, resolution: Resolution) -> Solved:
    found = find_moves(firm, resolution)
    policy = policy_from(firm, found, resolution)
    return Solved(Economy(policy, stationary_mass(policy)), found)


def _numbers(firm: Firm, fields: tuple[str, ...]) -> Float[Array, " fields"]:
    return jnp.stack([getattr(firm, name) for name in fields])


def type_slopes(solved: Solved, resolution: Resolution, fields: tuple[str, ...]) -> Economy:
    """The derivatives of each array of real numbers, along a new last axis."""
    firm = solved.economy.policy.firm

    def economy(numbers: Array) -> Economy:
        moved = replace(firm, **dict(zip(fields, numbers, strict=True)))
        policy = policy_from(moved, solved.found, resolution)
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
