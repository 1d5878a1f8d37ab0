"""The result of estimating a model of one's own, and quantities derived from any result."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar

import equinox as eqx
import jax
import numpy as np
import pandas as pd

from infrajax.errors import InputError, SolverError, listing
from infrajax.estimation.covariance import check_same_clusters, join_influence, propagate
from infrajax.estimation.parameters import Space, flatten, in_order, leaf_names
from infrajax.estimation.questions.estimated import Estimated
from infrajax.estimation.serial import long_run_covariance
from infrajax.estimation.solvers import value_and_jacobian
from infrajax.numerics.compiling import filter_jit
from infrajax.options import PRECISION
from infrajax.report import Section
from infrajax.report.result import Result
from infrajax.runtime.precision import computation, fingerprint


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Estimate(Estimated):
    """What `gmm`, `simulated_moments`, `nonlinear_least_squares` and the like return.

    `params` has every parameter; `cov` leaves out those that are fixed or on a bound.
    `tree` is the estimate in the shape of the starting values. It is saved only if it is made of
    dicts, lists and arrays. `solutions` lists the distinct optima that the starts reached, `fit`
    the moments, and `sensitivity` the change in each estimate for a unit change in each moment.
    `influence` is each cluster's or period's share of the error, and `draws` the bootstrap's
    estimates, whose percentiles are then the intervals.
    """

    kind: ClassVar[str] = "estimation.estimate"

    tree: Any = field(default=None, metadata={"optional": True})
    solutions: pd.DataFrame | None = None
    fit: pd.DataFrame | None = None
    sensitivity: pd.DataFrame | None = None
    influence: pd.DataFrame | None = None
    draws: pd.DataFrame | None = None

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables that `write` saves as CSV, by file name."""
        names = ("solutions", "fit", "sensitivity", "draws")
        extra = {name: getattr(self, name) for name in names if getattr(self, name) is not None}
        return super().tables() | extra

    def _draws(self) -> pd.DataFrame | None:
        return self.draws

    def _headline(self) -> list[Section]:
        sections = super()._headline()
        if "j_statistic" in self.diagnostics:
            keys = ("j_statistic", "j_degrees_of_freedom", "j_p_value")
            row = [self.diagnostics[key] for key in keys]
            test = pd.DataFrame([row], columns=["J", "degrees of freedom", "p"])
            sections.append(Section("Overidentification test", table=test))
        return sections

    def _sections(self) -> list[Section]:
        extra = [
            Section("Moments", table=self.fit),
            Section(
                "Sensitivity",
                "The change in each estimate for a unit change in each moment.",
                self.sensitivity,
            ),
            Section("Distinct solutions", table=self.solutions),
        ]
        return [*super()._sections(), *(part for part in extra if part.table is not None)]


def space_of(result: Result, like: Any = None) -> Space:
    """A result's estimates, in the shape of `like`, or of its own tree, or else by name."""
    tree = getattr(result, "tree", None) if like is None else like
    names = [str(name) for name in result.params.index]
    space = Space.build(dict.fromkeys(result.params.index, 0.0) if tree is None else tree)
    if tree is not None and sorted(space.all_names) != sorted(names):
        raise InputError(
            f"'like' has the parameters {listing(space.all_names)}, but the result has "
            f"{listing(names)}. Give the starting values that the estimate was made from."
        )
    order = range(len(names)) if tree is None else [names.index(name) for name in space.all_names]
    values = result.params.to_numpy(float)[list(order)]
    return eqx.tree_at(lambda old: old.values, space, values)


def _differentiate(function: Callable[..., Any], spaces: list[Space]) -> tuple[Any, Any, Any]:
    def outputs(points: list[jax.Array]) -> Any:
        trees = [space.tree(point) for space, point in zip(spaces, points, strict=True)]
        return in_order(function(*trees))

    points = [space.start for space in spaces]
    value, jacobians = value_and_jacobian(lambda x: flatten(outputs(x)), points)
    return outputs(points), value, jacobians


def _joint_covariance(results: tuple[Result, ...], labels: list[pd.Index]) -> np.ndarray:
    if len(results) == 1:
        if results[0].cov is None:
            return np.full((len(labels[0]),) * 2, np.nan)
        return results[0].cov.reindex(index=labels[0], columns=labels[0], fill_value=0.0).to_numpy()
    influences = [getattr(result, "influence", None) for result in results]
    check_same_clusters(influences)
    scaled = {
        n: np.sqrt(result.diagnostics.get("small_sample_factor", 1.0))
        * result.influence.reindex(columns=labels[n], fill_value=0.0)  # type: ignore[attr-defined]
        for n, result in enumerate(results)
    }
    lags = max(result.diagnostics.get("lags", 0) for result in results)
    return long_run_covariance(join_influence(scaled), lags)


def derive(
    function: Callable[..., Any], *results: Result, like: Any = None, precision: int = PRECISION
) -> Estimate:
    """Any differentiable function of estimates, with standard errors by the delta method.

    `function` gets each result's `tree`, or a dict of its `params` if it has none, and returns a
    number, an array or a pytree. Several results are taken jointly, through their influence
    functions. `like` gives a single result a tree: after loading one whose tree was a class, say.
    """
    if not results or not all(isinstance(result, Result) for result in results):
        raise InputError("Give the function first and then the results: derive(function, fit).")
    with computation(precision):
        spaces = [space_of(result, like) for result in results]
        tree, value, jacobians = jax.device_get(filter_jit(_differentiate)(function, spaces))
        names = pd.Index(leaf_names(tree, "value"), name="quantity")
        labels = [
            pd.Index(space.all_names)
            if like is not None or getattr(result, "tree", None) is not None
            else result.params.index
            for result, space in zip(results, spaces, strict=True)
        ]
        covariance = _joint_covariance(results, labels)
        # A fixed parameter adds no error, whatever the slope in it.
        jacobian = np.where(np.diag(covariance) == 0, 0, np.hstack(jacobians).astype(float))
        broken = ~np.isfinite(value) | ~np.isfinite(jacobian).all(axis=1)
        if broken.any():
            raise SolverError(
                f"The value or the derivative of {listing(names[broken])} is not finite at the "
                "estimate. Check the function's domain, and any solver that it calls."
            )
        freedoms = [r.degrees_of_freedom for r in results if r.degrees_of_freedom is not None]
        return Estimate(
            params=pd.Series(value.astype(float), names, name="estimate"),
            cov=pd.DataFrame(propagate(jacobian, covariance), names, names),
            converged=all(result.converged for result in results),
            n_obs=results[-1].n_obs,
            degrees_of_freedom=min(freedoms, default=None),
            warnings=tuple(dict.fromkeys(text for result in results for text in result.warnings)),
            settings={"estimator": "delta method", "precision": precision},
            input_hash=fingerprint(function, [result.input_hash for result in results]),
            tree=tree,
        )
