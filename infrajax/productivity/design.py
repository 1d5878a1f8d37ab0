"""From a checked sample to an estimator's arrays: centred, well conditioned and padded.

All of this is NumPy in double precision, so single precision loses nothing to collinear powers.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from infrajax.data import check_memory
from infrajax.errors import InputError, listing
from infrajax.messages import note
from infrajax.numerics.padding import round_up
from infrajax.numerics.polynomials import monomial_slopes, monomials
from infrajax.productivity import checks
from infrajax.productivity.bases import absorb, orthonormal, polynomial, whitening
from infrajax.productivity.estimators import (
    SURVIVAL_UNIT,
    Estimator,
    OneStep,
    TwoStep,
    Units,
    Wooldridge,
)
from infrajax.productivity.first_stages import (
    ConstantShare,
    ProxyRegression,
    ShareRegression,
    Survival,
)
from infrajax.productivity.sample import Codes, Sample, log_share
from infrajax.productivity.specification import Specification
from infrajax.productivity.technology import Technology, side_by_side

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
    """An array that `build_design` will put on the device."""
    return np.asarray(values, float)


def _above(values: np.ndarray) -> np.ndarray:
    return np.roll(values, 1, axis=0)


@dataclass(frozen=True)
class Design:
    """One group's estimator, ready to run with `weights`, which are zero in the padding."""

    estimator: Estimator
    weights: jax.Array
    technology: Technology
    centred: np.ndarray
    process_names: list[str]
    n_linked: int


class _Builder:
    def __init__(self, sample: Sample, spec: Specification, size: int) -> None:
        self.sample, self.spec, self.size, self.values = sample, spec, size, sample.values
        self.technology = Technology.of(spec, sample.values)
        self.centred = self.technology.centred(sample.values)
        fixed = sum(value * sample.values[name] for name, value in spec.parameters.items())
        output = sample.values[spec.output] - fixed
        self.output_mean = output.mean()
        self.output = output - self.output_mean

        self.shifters = {f"{name}(t-1)": _above(self.values[name]) for name in spec.process}
        self.shifters |= {name: self.values[name] for name in spec.shocks}
        self.linked = sample.panel.lag_positions() >= 0
        for column in self.shifters.values():
            self.linked &= ~np.isnan(column)
        degree = spec.markov_degree
        self.powers = (degree, *(int(name in spec.interact) for name in spec.process + spec.shocks))
        self.factors = ["", *self.shifters]
        for power in range(1, degree + 1) if spec.exit_correction else ():
            self.powers += (degree - power,)
            self.factors.append("survival" + f"^{power}" * (power > 1))

    def process_names(self) -> list[str]:
        def name(factor: str, power: int) -> str:
            lagged = ("productivity(t-1)" + f"^{power}" * (power > 1)) * (power > 0)
            return "*".join(filter(None, (factor, lagged))) or "constant"

        pairs = zip(self.factors, self.powers, strict=True)
        return [name(factor, power) for factor, highest in pairs for power in range(highest + 1)]

    def check(self) -> None:
        spec, sample = self.spec, self.sample
        variables = tuple(dict.fromkeys((*spec.estimated, *spec.proxy_arguments)))
        count = len(self.technology.powers)
        if spec.method != "ols":
            checks.check_size(sample, len(sample), count, "rows")
            checks.check_consecutive_years(sample)
            count = len(self.technology.second_powers) + len(self.process_names())
            checks.check_size(sample, self.linked.sum(), count, "rows with a previous year")
        degree = 0 if spec.method == "share" else spec.first_stage_degree
        arguments = spec.inputs if spec.uses_shares else spec.proxy_arguments
        count = math.comb(len(arguments) + degree, degree) + len(spec.controls)
        checks.check_size(sample, len(sample), count + len(self.technology.first_powers), "rows")
        dummies = sorted(codes.count for codes in sample.effects.values())
        count += sum(dummies if spec.method == "wooldridge" else dummies[:-1])
        check_memory(
            48 * count * (self.size + count),
            f"A first stage of {len(sample):,} rows and {count:,} columns",
            "Use fewer fixed effects or a lower degree, or estimate by group.",
        )
        checks.check_clusters(sample, 3 if spec.jackknife else 2)
        checks.check_variation(sample, {spec.output: self.values[spec.output]}, "model")
        checks.check_variation(sample, {name: self.values[name] for name in variables}, "inputs")
        shifters = {name: column[self.linked] for name, column in self.shifters.items()}
        checks.check_variation(sample, shifters, "productivity process")
        if spec.uses_shares:
            checks.check_shares(sample, spec)
        if (blank := (sample.panel.lag_positions() >= 0) & ~self.linked).any():
            note(
                f"{sample.panel.where(blank)}: a variable of the productivity process is blank, so "
                "these rows serve only the first stage."
            )

    def pad(self, values: np.ndarray, mode: Any = "edge") -> Any:
        values = values if values.dtype.kind == "i" else _floats(values)
        return np.pad(values, [(0, self.size - len(values))] + [(0, 0)] * (values.ndim - 1), mode)

    def scaled_shifters(self) -> tuple[np.ndarray, Units]:
        columns = side_by_side(self.shifters | {"": self.output}, list(self.shifters))
        used = columns[self.linked] if self.shifters else np.zeros((1, 0))
        centre, spread = used.mean(axis=0), used.std(axis=0)
        survival = SURVIVAL_UNIT ** np.arange(1, len(self.powers) - len(spread))
        matrix = np.diag(1 / np.concatenate([[1], spread, survival]))
        matrix[1 : 1 + len(spread), 0] = -centre / spread
        units = Units(*map(_floats, (self.output_mean, self.technology.origin, matrix)))
        return np.where(self.linked[:, None], (columns - centre) / spread, 0), units

    def proxy_columns(self, effects: Sequence[Codes], degree: int | None = None) -> np.ndarray:
        arguments = side_by_side(self.values, self.spec.proxy_arguments)
        controls = side_by_side(self.values, self.spec.controls)
        return np.column_stack(
            [
                polynomial(arguments, degree or self.spec.first_stage_degree),
                (controls - controls.mean(axis=0)) / controls.std(axis=0).clip(1e-6),
                *(codes.values[:, None] == np.arange(codes.count) for codes in effects),
            ]
        )

    def regression(self) -> ProxyRegression:
        effects = sorted(self.sample.effects.values(), key=lambda codes: codes.count)
        absorbed = effects.pop() if effects else None
        known = monomials(self.centred, self.technology.first_powers)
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
        shares: Any = log_share(self.sample, self.spec)
        output, powers = self.pad(self.output), self.technology.first_powers
        flexible = self.technology.inputs.index(str(self.spec.proxy))
        if self.spec.method == "share":
            return ConstantShare(output, self.pad(self.centred[:, flexible]), self.pad(shares))
        slopes = monomial_slopes(self.centred, powers, flexible)
        transform = whitening(slopes)
        transform = transform[:, transform.any(axis=0)]
        columns, integrals = self.pad(slopes @ transform), self.pad(monomials(self.centred, powers))
        return ShareRegression(output, self.pad(shares), columns, integrals, _floats(transform))

    def instruments(self) -> Any:
        """The second stage's terms, with last year's value of each input that reacts to ω."""
        spec = self.spec
        if spec.method in ("op", "lp") and spec.proxy not in spec.estimated:
            return None
        current = [name in spec.predetermined for name in self.technology.inputs]
        dated = np.where(current, self.centred, _above(self.centred))
        columns = monomials(dated, self.technology.second_powers)
        columns -= columns[self.linked].mean(axis=0)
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
        arguments = side_by_side(self.values, self.spec.proxy_arguments)
        columns = orthonormal(polynomial(arguments, self.spec.first_stage_degree), at_risk)
        checks.check_exits(self.sample, columns.shape[1])
        survived = self.pad(self.sample.survived == 1)
        return Survival(self.pad(columns), survived, self.pad(at_risk, "constant"))

    def wooldridge(self) -> Wooldridge:
        spec, linked, effects = self.spec, self.linked, list(self.sample.effects.values())
        shifters, units = self.scaled_shifters()
        terms = monomials(self.centred, self.technology.powers)
        proxies = orthonormal(self.proxy_columns(effects))
        richer = self.proxy_columns(effects, max(spec.first_stage_degree, spec.markov_degree))
        current = self.centred[:, [name in spec.predetermined for name in spec.estimated]]
        arguments = _above(polynomial(side_by_side(self.values, spec.proxy_arguments), 1))
        products = [shifters[:, [n]] * arguments for n in np.flatnonzero(self.powers[1:])]
        second = np.column_stack([current, _above(terms), _above(richer), shifters, *products])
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
            powers=self.powers,
        )

    def estimator(self) -> Estimator:
        if self.spec.method == "wooldridge":
            return self.wooldridge()
        shifters, units = self.scaled_shifters()
        if self.spec.method == "ols":
            return OneStep(self.regression(), units)
        return TwoStep(
            first=self.shares() if self.spec.uses_shares else self.regression(),
            survival=self.survival(),
            terms=self.pad(monomials(self.centred, self.technology.second_powers)),
            instruments=self.instruments(),
            shifters=self.pad(shifters),
            linked=self.pad(self.linked, "constant"),
            units=units,
            powers=self.powers,
        )


def build_design(sample: Sample, spec: Specification, size: int) -> Design:
    """Check one group's sample, and put its estimator on the device with `size` rows."""
    builder = _Builder(sample, spec, size)
    builder.check()
    weights = builder.pad(np.ones(len(sample)), "constant")
    estimator, on_device = jax.device_put((builder.estimator(), weights))
    has_process = spec.method != "ols"
    return Design(
        estimator,
        on_device,
        builder.technology,
        builder.centred,
        builder.process_names() if has_process else [],
        int(builder.linked.sum()) if has_process else 0,
    )
