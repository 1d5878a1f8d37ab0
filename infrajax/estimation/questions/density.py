"""A log density of the parameters, for a sampler (Chernozhukov and Hong, 2003)."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, PyTree

from infrajax.errors import InputError, check_name
from infrajax.estimation.descent import Vector
from infrajax.estimation.parameters import in_order, leaf_names
from infrajax.estimation.problem import HostArrays, as_parameter, flat_name
from infrajax.estimation.questions.criterion import Criterion
from infrajax.numerics import full_precision
from infrajax.numerics.compiling import filter_jit


@filter_jit
@full_precision
def _log_density(
    function: Callable[..., Any], point: Vector, data: PyTree, root: Array | None, bounds: Array
) -> Float[Array, ""]:
    output = function(point, data)
    deviance = output if root is None else jnp.sum((root @ output[0]) ** 2)
    inside = ((bounds[0] <= point) & (point <= bounds[1])).all()
    return jnp.where(inside & jnp.isfinite(deviance), -deviance / 2, -jnp.inf)


def _root(criterion: Criterion) -> np.ndarray | None:
    """Of the efficient weights, with hidden parameters integrated out to first order."""
    if criterion.deviance is not None:
        return None
    root = criterion.efficient_root
    nuisance = root @ criterion.local[0][:, len(criterion.names) :]
    return root - nuisance @ np.linalg.pinv(nuisance) @ root


class LogDensity:
    """A pure JAX function of a dict of parameters. `start` is the dict of those estimated."""

    def __init__(self, criteria: Sequence[Criterion], known: Mapping[str, float]) -> None:
        self.start = {
            name: float(criterion.estimate[name])
            for criterion in criteria
            for name in criterion.names
        }
        self._criteria, self._known = criteria, known
        self._constants = HostArrays([(_root(one), one.bounds) for one in criteria])

    def _by_name(self, parameters: PyTree) -> dict[str, Any]:
        if isinstance(parameters, pd.Series | dict):
            parameters = {flat_name(label): value for label, value in parameters.items()}
        tree = in_order(parameters)
        names = leaf_names(tree, "theta")
        if hasattr(tree, "shape") and len(names) == len(self.start):
            names = list(self.start)
        leaves = [x for x in jax.tree.leaves(tree) if leaf_names(x, "")]
        numbers = [x for leaf in leaves for x in (leaf.ravel() if np.ndim(leaf) else [leaf])]
        given = dict(zip(names, numbers, strict=True))
        for name in given.keys() - self.start.keys():
            check_name("parameter", name, [*self.start, *self._known])
            is_traced = isinstance(given[name], jax.core.Tracer)
            if is_traced or not np.isclose(given[name], self._known[name], 1e-6, 0):
                raise InputError(
                    f"'{name}' was not estimated, so the density does not vary in it. Leave it "
                    "out: 'log_density.start' has the parameters to sample."
                )
        return given

    def __call__(self, parameters: PyTree) -> Float[Array, ""]:
        given, total = self._by_name(parameters), jnp.zeros(())
        for criterion, constants in zip(self._criteria, self._constants.cast(), strict=True):
            pairs = criterion.estimate.items()
            point = jnp.stack([as_parameter(name, given.get(name, x), ()) for name, x in pairs])
            function = criterion.deviance or criterion.conditions
            total += _log_density(function, point, criterion.data.cast(), *constants)
        return total
