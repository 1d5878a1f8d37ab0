"""The costs of all classes on one scale, so that they can take Newton steps together."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from infrajax.transport.model.parameters import Scalar
from infrajax.transport.model.traffic.problem import AssignmentProblem, Delay, PerArc, UserClass
from infrajax.transport.model.traffic.routes.store import (
    ByClass,
    add_rows,
)


class Costs(NamedTuple):
    """The classes' costs on a common scale, and the traffic that is held fixed."""

    base: ByClass
    extra: ByClass
    size: Float[Array, " classes"]
    delay: Delay
    background: PerArc

    @property
    def units(self) -> Float[Array, " classes"]:
        """PCE per vehicle, or 1 for a class that takes no road space."""
        return jnp.where(self.size > 0, self.size, 1)

    def volume(self, flows: ByClass) -> PerArc:
        return self.background + self.in_pce(flows)

    def in_pce(self, flows: ByClass) -> PerArc:
        return add_rows(self.size[:, None] * flows)

    def at(self, volume: PerArc) -> ByClass:
        return self.base * self.delay(volume) + self.extra

    def slope(self, flows: ByClass, volume: PerArc, least: PerArc | float = 0) -> PerArc:
        """The classes' mean slope of cost by volume, weighted by their shares of the arc."""
        weights = self.size[:, None] * flows.clip(0) + jnp.finfo(flows.dtype).tiny ** 0.5
        base = add_rows(weights * self.base) / add_rows(weights)
        return base * jnp.maximum(self.delay.slope(volume), least)


def cost_scales(classes: Sequence[UserClass]) -> Float[Array, " classes"]:
    """For each class, the factor that makes its mean base cost 1."""
    means = jnp.stack([own.base.sum(where=own.open) / own.open.sum().clip(1) for own in classes])
    return 1 / jnp.where(means > 0, means, 1)


def costs_of(problem: AssignmentProblem, classes: Sequence[UserClass]) -> Costs:
    scales = cost_scales(classes)[:, None]
    base = scales * jnp.stack([jnp.where(own.open, own.base, 0) for own in classes])
    extra = scales * jnp.stack([jnp.where(own.open, own.extra, 0) for own in classes])
    size = jnp.stack([own.size for own in classes]).astype(base.dtype)
    return Costs(base, extra, size, problem.delay, problem.background)


class _Bracket(NamedTuple):
    """A line search by false position. Each end is a length, and the slope there."""

    length: Scalar
    low: Float[Array, " 2"]
    high: Float[Array, " 2"]
    done: Bool[Array, ""]
    steps: Int[Array, ""]


def step_length(
    costs: Costs, volume: PerArc, cost: ByClass, move: ByClass
) -> tuple[Scalar, PerArc]:
    """How much of a move to make: all, or up to where it stops lowering the movers' costs.

    For one class that is the minimum of Beckmann's objective along the move. Also gives the
    delay's mean slope over the whole move, which shows what made a step short.
    """
    weighted, change = costs.size[:, None] * move, costs.in_pce(move)
    at_start, by_delay = jnp.sum(weighted * cost), add_rows(weighted * costs.base)
    before = costs.delay(volume)

    def refine(old: _Bracket) -> _Bracket:
        there = costs.delay(volume + old.length * change)
        slope = at_start + jnp.sum(by_delay * (there - before))
        done = (jnp.abs(slope) <= 0.1 * jnp.abs(at_start)) | ((slope <= 0) & (old.length == 1))
        end = jnp.stack([old.length, slope])
        low, high = jnp.where(slope < 0, end, old.low), jnp.where(slope < 0, old.high, end)
        trial = low[0] + (high[0] - low[0]) * (low[1] / (low[1] - high[1])).clip(0.1, 0.9)
        return _Bracket(jnp.where(done, old.length, trial), low, high, done, old.steps + 1)

    one, uphill = jnp.ones_like(at_start), at_start > 0
    ends = jnp.stack([0 * one, at_start]), jnp.stack([one, one])
    start = _Bracket(one * ~uphill, *ends, uphill, jnp.int32(0))
    length = jax.lax.while_loop(lambda s: ~s.done & (s.steps < 40), refine, start).length
    return length, jnp.where(change == 0, 0, (costs.delay(volume + change) - before) / change)
