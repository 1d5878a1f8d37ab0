"""Any estimator's moment conditions at given coefficients, with all that precedes them redone."""

from dataclasses import replace
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from infrajax.estimation.solvers import Solution, least_squares
from infrajax.productivity.model.dynamic_panel import System
from infrajax.productivity.model.effects import Projection
from infrajax.productivity.model.estimator import Estimator, OneStep, TwoStep, Wooldridge
from infrajax.productivity.model.first_stages import FirstStage, Rows
from infrajax.productivity.model.parameters import Outcome
from infrajax.productivity.model.second_stage import (
    MOST_STEPS,
    SecondStage,
    moments,
    net_of_process,
    root_tolerance,
)
from infrajax.productivity.model.technology import OwnTechnology, Point, Polynomial, whitened


class Prepared(NamedTuple):
    """What a two-step estimator finds before it needs the coefficients."""

    first: FirstStage
    stage: SecondStage
    net: Projection | None


class Equations(eqx.Module):
    """A point has the technology's parameters: those `estimated`, and then any that are fixed.

    `internal` turns the estimated ones into the estimator's own centred coefficients. Wooldridge's
    and Blundell and Bond's estimators have further `nuisance` parameters.
    """

    estimator: Estimator | System
    technology: Polynomial | OwnTechnology
    output: Rows  # less its mean, `level`
    level: Float[Array, ""]
    internal: Float[Array, "estimated estimated"]

    def prepare(self, weights: Rows) -> Prepared:
        estimator = self.estimator
        assert isinstance(estimator, TwoStep)
        first, stage, _ = estimator.stages(weights)
        net = None if estimator.shifts is None else estimator.shifts.level.under(weights)
        return Prepared(first, stage, net)

    def _centred_productivity(self, point: Point, noise: Rows | float) -> Rows:
        return self.output - noise - self.technology.log_output(point)

    def second_stage(self, point: Point, prepared: Prepared) -> SecondStage:
        """The second stage whose signal is productivity at this point, with no terms left."""
        signal = self._centred_productivity(point, prepared.first.noise)
        return replace(
            prepared.stage,
            signal=signal if prepared.net is None else prepared.net(signal),
            terms=prepared.stage.terms[:, :0],
            instruments=self.technology.instruments(point),
        )

    def process(self, point: Point, prepared: Prepared) -> Float[Array, " process"]:
        """The productivity process that fits best at this point, in the user's units."""
        stage, estimator = self.second_stage(point, prepared), self.estimator
        assert isinstance(estimator, TwoStep)
        location = stage.location(point[:0])
        products = stage.cross_products(point[:0], location=location)
        fitted = net_of_process(products, stage.n_process_terms)[0][:, 0]
        return estimator.units.process(fitted, stage.powers, self.level, *location)

    def two_step_moments(self, point: Point, prepared: Prepared) -> Array:
        """The gaps in the first stage's coefficients, then the second stage's conditions."""
        known, count = prepared.first.coefficients, len(self.internal)
        gaps = known - (self.internal @ point[:count])[: len(known)]

        def variance(point: Point) -> Array:
            stage = self.second_stage(point, prepared)
            left = net_of_process(stage.cross_products(point[:0]), stage.n_process_terms)[1]
            return left[0, 0] + 2 * left[0, 1]

        if not prepared.stage.has_instruments:
            return jnp.append(gaps, -jax.grad(variance)(point)[len(known) : count] / 2)
        return jnp.append(gaps, moments(self.second_stage(point, prepared), point[:0]))

    def by_row(self, point: Point, nuisance: Array, weights: Rows) -> Float[Array, "_ moments"]:
        """For the estimators with nuisances, each row's or firm's part of the mean moments."""
        estimator, own = self.estimator, self.internal @ point[: len(self.internal)]
        if isinstance(estimator, System):
            persistence, years = nuisance[:1], nuisance[1:]
            free = jnp.concatenate([persistence, own, -persistence * own, years])
            return estimator.firm_moments(free) / len(estimator.outcome)
        assert isinstance(estimator, Wooldridge)
        errors = estimator.errors(jnp.append(own, nuisance), estimator.projections(weights))
        pairs = zip(errors, estimator.instruments, strict=True)
        return jnp.hstack([(weights * e)[:, None] * z for e, z in pairs]) / weights.sum()

    def moments(self, point: Point, nuisance: Array, weights: Rows) -> Array:
        if isinstance(self.estimator, TwoStep):
            return self.two_step_moments(point, self.prepare(weights))
        if isinstance(self.estimator, OneStep):
            found = self.estimator.regression(weights).coefficients
            return found - self.internal @ point[: len(found)]
        return self.by_row(point, nuisance, weights).sum(axis=0)

    def productivity(
        self, point: Point, nuisance: Array, weights: Rows
    ) -> tuple[Rows, Bool[Array, ""]]:
        """Log productivity, and whether the first stage that it rests on converged."""
        estimator, converged = self.estimator, jnp.array(True)
        noise: Rows | float = 0.0
        if isinstance(estimator, TwoStep):
            first = estimator.first(weights)
            noise, converged = first.noise, first.converged
        elif isinstance(estimator, Wooldridge):
            own = self.internal @ point[: len(self.internal)]
            noise = estimator.errors(jnp.append(own, nuisance), None)[0]
        return self.level + self._centred_productivity(point, noise), converged


def descend_own(start: Point, equations: Equations, prepared: Prepared) -> Solution:
    """The nearest minimum of the moments of a user's technology, which need not be a root."""

    def residuals(point: Point) -> Array:
        stage = equations.second_stage(point, prepared)
        assert stage.instruments is not None
        stage = replace(stage, instruments=whitened(stage.instruments, stage.weights))
        return moments(stage, point[:0])

    tolerance = float(jnp.finfo(start.dtype).eps) ** 0.7
    return least_squares(residuals, start, tolerance=tolerance, max_steps=MOST_STEPS)


class OwnEstimator(eqx.Module):
    """The whole estimator of a user's technology, for a bootstrap draw."""

    equations: Equations

    def __call__(self, weights: Rows, anchor: Point, persist: bool = False) -> Outcome:
        equations = self.equations
        prepared = equations.prepare(weights)
        found, first = descend_own(anchor, equations, prepared), prepared.first
        assert found.residuals is not None
        is_root = jnp.abs(found.residuals).max() <= root_tolerance(anchor.dtype)
        values = jnp.append(found.point, equations.process(found.point, prepared))
        productivity = equations.productivity(found.point, anchor[:0], weights)[0]
        return Outcome(values, productivity, first.noise, first.converged & is_root)


class _Offset(eqx.Module):
    """A first stage with a known part taken from its signal."""

    first: eqx.Module
    offset: Rows

    def __call__(self, weights: Rows, start: Array | None = None) -> FirstStage:
        found = self.first(weights, start)  # type: ignore[operator]
        return replace(found, signal=found.signal - self.offset)


def tangent(equations: Equations, point: Point, weights: Rows) -> tuple[TwoStep, Array]:
    """The estimator of a user's technology made linear at a root, and the derivatives there.

    It has the same root and the same influence function, so the usual inference applies to it.
    """
    estimator, technology = equations.estimator, equations.technology
    assert isinstance(estimator, TwoStep) and isinstance(technology, OwnTechnology)
    slopes = jax.jacfwd(technology.log_output)(point)
    centre, level = weights @ slopes / weights.sum(), technology.log_output(point)
    usual = weights @ level / weights.sum()
    offset = level - usual - (slopes - centre) @ point
    mean = equations.level - usual + centre @ point
    linear = replace(
        estimator,
        first=_Offset(estimator.first, offset),  # type: ignore[arg-type]
        terms=slopes - centre,
        instruments=whitened(technology.instruments(point), weights * estimator.linked),
        units=replace(estimator.units, output_mean=mean, origin=-centre),
    )
    return linear, slopes
