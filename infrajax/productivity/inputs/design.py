"""From a checked sample to an estimator's arrays: centred, well conditioned and padded.

All of this is NumPy in double precision, so single precision loses nothing to collinear powers.
"""

import math
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from infrajax.errors import InputError, listing
from infrajax.numerics.padding import round_up
from infrajax.numerics.polynomials import monomial_slopes, monomials
from infrajax.productivity.inputs.bases import absorb, dummies, orthonormal, polynomial, whitening
from infrajax.productivity.inputs.checks import check_exits, check_sample
from infrajax.productivity.inputs.effects import Span, productivity_spans
from infrajax.productivity.inputs.reading import Codes, Sample
from infrajax.productivity.inputs.settings import Specification
from infrajax.productivity.inputs.technology import Technology
from infrajax.productivity.model.effects import Effects, Shifts
from infrajax.productivity.model.estimator import (
    SURVIVAL_UNIT,
    Estimator,
    OneStep,
    TwoStep,
    Wooldridge,
)
from infrajax.productivity.model.first_stages import (
    ConstantShare,
    ProxyRegression,
    ShareRegression,
    Survival,
)
from infrajax.productivity.model.parameters import Units

LEAST_ROWS = 1024


def padded_sizes(counts: Sequence[int]) -> list[int]:
    """A size for each group. Groups within a factor of three, and all small ones, share one."""
    sizes, size = {}, math.inf
    for count in sorted(counts, reverse=True):
        if size == math.inf or (3 * count < size and size > 8192):
            size = round_up(count, LEAST_ROWS)
        sizes[count] = int(size)
    return [sizes[count] for count in counts]


def _floats(values: Any) -> Any:
    """An array that `Design` will put on the device."""
    return np.asarray(values, float)


def _above(values: np.ndarray) -> np.ndarray:
    return np.roll(values, 1, axis=0)


class Design:
    """One group's estimator on the device, with `size` rows. `weights` are zero in the padding."""

    def __init__(self, sample: Sample, spec: Specification, size: int) -> None:
        self.sample, self.spec, self.size = sample, spec, size
        self.technology, self.linked = Technology.of(spec, sample), sample.linked(spec)
        check_sample(sample, spec, self.technology, size)
        self.spans = None if spec.method == "ols" else productivity_spans(sample, spec, self.linked)
        fixed = sum(value * sample.values[name] for name, value in spec.fixed.items())
        output = sample.values[spec.output] - fixed
        self.output_mean = output.mean()
        self.output = output - self.output_mean
        self.weights = jax.device_put(self.pad(np.ones(len(sample)), "constant"))
        self.estimator: Estimator = jax.device_put(self._estimator())

    def pad(self, values: np.ndarray, mode: Any = "edge") -> Any:
        values = values if values.dtype.kind == "i" else _floats(values)
        return np.pad(values, [(0, self.size - len(values))] + [(0, 0)] * (values.ndim - 1), mode)

    def scaled_shifters(self) -> tuple[np.ndarray, Units]:
        columns = self.sample.matrix(self.spec.shifters)
        used = columns[self.linked] if self.spec.shifters else np.zeros((1, 0))
        centre, spread = used.mean(axis=0), used.std(axis=0)
        survival = SURVIVAL_UNIT ** np.arange(1, len(self.spec.powers) - len(spread))
        matrix = np.diag(1 / np.concatenate([[1], spread, survival]))
        matrix[1 : 1 + len(spread), 0] = -centre / spread
        units = Units(*map(_floats, (self.output_mean, self.technology.origin, matrix)))
        return np.where(self.linked[:, None], (columns - centre) / spread, 0), units

    def proxy_columns(self, effects: Sequence[Codes], degree: int | None = None) -> np.ndarray:
        arguments = self.sample.matrix(self.spec.proxy_arguments)
        controls = self.sample.matrix(self.spec.controls)
        return np.column_stack(
            [
                polynomial(arguments, degree or self.spec.first_stage_degree),
                (controls - controls.mean(axis=0)) / controls.std(axis=0).clip(1e-6),
                *map(dummies, effects),
            ]
        )

    def shifts(self) -> Shifts | None:
        def effects(span: Span) -> Effects:
            groups = self.pad(span.absorbed.values.astype(np.int32))
            return Effects(self.pad(span.basis), groups, round_up(span.absorbed.count, 8))

        return None if self.spans is None else Shifts(*map(effects, self.spans))

    def regression(self) -> ProxyRegression:
        effects = sorted(self.sample.effects.values(), key=lambda codes: codes.count)
        absorbed = effects.pop() if effects else None
        known = monomials(self.technology.centred, self.technology.first_powers)
        columns = np.column_stack([known, self.proxy_columns(effects)])
        if absorbed is not None:
            absorb(columns, absorbed)
        transform = whitening(columns)
        basis, readout = columns @ transform, transform[: known.shape[1]]
        # An identified term is read back as itself, with a coefficient of one.
        readback = np.diag(readout @ (basis.T @ columns[:, : known.shape[1]])) / len(basis)
        if (lost := np.abs(readback - 1) > 1e-3).any():
            involved = np.array(self.technology.first_powers)[lost].any(axis=0)
            names = listing(np.array(self.spec.estimated)[involved])
            raise InputError(
                f"The first stage cannot identify {names}, which its other terms and fixed effects "
                "predict exactly. Leave some of these out, or use the method 'acf'."
            )
        return ProxyRegression(
            output=self.pad(self.output),
            columns=self.pad(basis),
            known=self.pad(known),
            readout=_floats(readout),
            groups=None if absorbed is None else self.pad(absorbed.values.astype(np.int32)),
            n_groups=0 if absorbed is None else round_up(absorbed.count, 8),
        )

    def shares(self) -> ConstantShare | ShareRegression:
        shares: Any = self.sample.log_share(self.spec)
        output, powers = self.pad(self.output), self.technology.first_powers
        flexible = self.technology.inputs.index(str(self.spec.proxy))
        if self.spec.method == "share":
            return ConstantShare(
                output, self.pad(self.technology.centred[:, flexible]), self.pad(shares)
            )
        slopes = monomial_slopes(self.technology.centred, powers, flexible)
        transform = whitening(slopes)
        transform = transform[:, transform.any(axis=0)]
        columns, integrals = (
            self.pad(slopes @ transform),
            self.pad(monomials(self.technology.centred, powers)),
        )
        return ShareRegression(output, self.pad(shares), columns, integrals, _floats(transform))

    def instrument_columns(self) -> np.ndarray:
        """The second stage's terms, with last year's value of each input that reacts to ω."""
        current = [name in self.spec.predetermined for name in self.technology.inputs]
        dated = np.where(current, self.technology.centred, _above(self.technology.centred))
        columns = monomials(dated, self.technology.second_powers)
        return columns - columns[self.linked].mean(axis=0)

    def instruments(self) -> Any:
        spec = self.spec
        if spec.method in ("op", "lp") and spec.proxy not in spec.estimated:
            return None
        columns = self.instrument_columns()
        transform = whitening(columns[self.linked])
        if not transform.any(axis=0).all():
            raise InputError(
                f"The instruments for {listing(spec.second_stage_inputs)} are collinear among the "
                "rows that have a previous year. An input with few distinct values cannot have "
                "powers: use Cobb-Douglas, or leave it out."
            )
        return self.pad(columns @ transform)

    def survival(self) -> Survival | None:
        if self.sample.survived is None:
            return None
        at_risk = ~np.isnan(self.sample.survived)
        arguments = self.sample.matrix(self.spec.proxy_arguments)
        columns = orthonormal(polynomial(arguments, self.spec.first_stage_degree), at_risk)
        check_exits(self.sample, columns.shape[1])
        survived = self.pad(self.sample.survived == 1)
        return Survival(self.pad(columns), survived, self.pad(at_risk, "constant"))

    def wooldridge(self) -> Wooldridge:
        spec, linked, effects = self.spec, self.linked, list(self.sample.effects.values())
        shifters, units = self.scaled_shifters()
        terms = monomials(self.technology.centred, self.technology.powers)
        proxies = orthonormal(self.proxy_columns(effects))
        richer = self.proxy_columns(effects, max(spec.first_stage_degree, spec.markov_degree))
        current = self.technology.centred[
            :, [name in spec.predetermined for name in spec.estimated]
        ]
        arguments = _above(polynomial(self.sample.matrix(spec.proxy_arguments), 1))
        products = [shifters[:, [n]] * arguments for n in np.flatnonzero(self.spec.powers[1:])]
        second = np.column_stack([current, _above(terms), _above(richer), shifters, *products])
        if self.spans is not None:
            second = np.column_stack([np.ones(len(second)), self.spans[1].residuals(second)])
        instruments = (
            self.pad(orthonormal(np.column_stack([terms, proxies]))),
            self.pad(orthonormal(second, linked)),
        )
        return Wooldridge(
            output=self.pad(self.output),
            terms=self.pad(terms),
            proxies=self.pad(proxies),
            instruments=instruments,
            shifters=self.pad(shifters),
            linked=self.pad(linked, "constant"),
            whitening=_floats(np.eye(sum(columns.shape[1] for columns in instruments))),
            units=units,
            powers=self.spec.powers,
            shifts=self.shifts(),
        )

    def _estimator(self) -> Estimator:
        if self.spec.method == "wooldridge":
            return self.wooldridge()
        shifters, units = self.scaled_shifters()
        if self.spec.method == "ols":
            return OneStep(self.regression(), units)
        return TwoStep(
            first=self.shares() if self.spec.uses_shares else self.regression(),
            survival=self.survival(),
            terms=self.pad(monomials(self.technology.centred, self.technology.second_powers)),
            instruments=self.instruments(),
            shifters=self.pad(shifters),
            linked=self.pad(self.linked, "constant"),
            units=units,
            powers=self.spec.powers,
            shifts=self.shifts(),
        )
