"""The four estimators behind one signature: what the public function compiles."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from infrajax.allocation.model.cobb_douglas import (
    Production,
    SecondStage,
    cobb_douglas,
    cobb_douglas_acf,
    normal_equations,
)
from infrajax.allocation.model.growth import Growth, sample
from infrajax.allocation.model.stocks import Grid
from infrajax.allocation.model.varying import fit_curves

# The public function hands over NumPy arrays, which become JAX's inside `jit`.
Pair = Float[Any, " 2"]
Points = Float[Any, " points"]


class Estimator(eqx.Module):
    """One column of Table 2 or 3. It has varying coefficients if it has a `bandwidth`."""

    effects: Bool[Array, " 2"]
    acf: bool = eqx.field(static=True)
    log_ratio: bool = eqx.field(static=True)
    degrees: tuple[int, int] = eqx.field(static=True)  # of the first stage and the forecast
    bandwidth: Float[Array, ""] | None = None
    start: Pair | None = None
    as_printed: bool = eqx.field(static=True, default=False)

    def __call__(self, growth: Growth, at: Points, weights: Array | None = None) -> Production:
        """The production function, with a pair of elasticities for each ratio in `at`."""
        return self.fit(growth, weights)(at)

    def fit(self, growth: Growth, weights: Array | None) -> Callable[[Points], Production]:
        """The same as a function of `at`, so that one estimate serves several sets of ratios."""
        if self.bandwidth is not None:
            options = self.effects, weights, self.acf, self.log_ratio
            return fit_curves(growth, self.bandwidth, *options)
        if self.start is not None:
            found = cobb_douglas_acf(
                growth, self.start, self.effects, weights, *self.degrees, self.as_printed
            )
        else:
            found = cobb_douglas(growth, self.effects, weights)

        def read(at: Points) -> Production:
            pairs = jnp.broadcast_to(found.elasticities, (len(at), 2))
            return Production(pairs, found.spillovers, found.residuals, found.converged, pairs)

        return read

    def moments(
        self, growth: Growth, estimates: Float[Array, " estimates"], weights: Array | None = None
    ) -> Array:
        """What is zero at the estimated elasticities and spillovers."""
        if self.bandwidth is not None:
            centre = self.mean_ratio(growth.ratio, sample(growth, self.acf))
            found = self(growth, centre[None], weights)
            return jnp.append(found.elasticities[0], found.spillovers) - estimates
        if not self.acf:
            return normal_equations(growth, estimates, self.effects, weights)
        stage = SecondStage.build(growth, self.effects, weights, self.degrees, self.as_printed)
        return stage.normal_equations(estimates)

    def mean_ratio(self, ratio: Grid, used: Bool[Any, "regions years"]) -> Float[Array, ""]:
        """Where Tables 3 and 4 read the elasticities; the geometric mean for a kernel in logs."""
        if self.log_ratio:
            return jnp.exp(jnp.log(ratio).mean(where=used))
        return ratio.mean(where=used)
