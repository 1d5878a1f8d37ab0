"""Simulated moments, and with it indirect inference and minimum distance."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np
import pandas as pd
from jaxtyping import Array

from infrajax.errors import InputError, check_name, listing
from infrajax.estimation.descent import Vector
from infrajax.estimation.diagnostics import labelled_matrix, overidentification
from infrajax.estimation.estimate import Estimate
from infrajax.estimation.multistart import check_count, draw_starts
from infrajax.estimation.parameters import Bounds, Fixed, Space, flatten, in_order, leaf_names
from infrajax.estimation.problem import HostArrays
from infrajax.estimation.questions.criterion import Criterion
from infrajax.estimation.questions.estimated import Source
from infrajax.estimation.search import judge, left_start, point_fields, resolution, response, search
from infrajax.estimation.solvers import Solution, least_squares
from infrajax.messages import note
from infrajax.numerics.compiling import filter_jit
from infrajax.options import PRECISION
from infrajax.report.result import Result
from infrajax.runtime.precision import computation, fingerprint


class _Match(eqx.Module):
    """`order` picks the model's moments in the targets' order; the weight is root′ root."""

    model: Callable[..., Any]
    space: Space
    key: Array
    order: np.ndarray
    targets: np.ndarray
    root: np.ndarray
    tolerance: float | None
    max_steps: int


def _gaps(point: Vector, match: _Match) -> Array:
    moments = flatten(in_order(match.model(match.space.tree(point), match.key)))
    return moments[match.order] - match.targets


def _conditions(point: Vector, data: tuple[_Match, Array]) -> tuple[Array, Array]:
    return -_gaps(point, data[0]), data[1]


def _solve(start: Vector, match: _Match) -> Solution:
    def gaps(point: Vector) -> Array:
        return match.root @ _gaps(point, match)

    limits = {"lower": match.space.lower, "upper": match.space.upper}
    found = least_squares(
        gaps, start, tolerance=match.tolerance, max_steps=match.max_steps, **limits
    )
    if len(match.targets) > len(start):
        return found
    # The gaps are in standard errors here, so this is a match in all that the data can tell.
    matched = (found.objective < 1e-4) | found.at_bound.any()
    return eqx.tree_at(lambda old: old.converged, found, found.converged & matched)


@filter_jit
def _moments_at_start(model: Callable[..., Any], space: Space, key: Array) -> Any:
    return in_order(model(space.tree(space.start), key))


def _numbers(tree: Any) -> pd.Series:
    tree = in_order(tree)
    values = [np.ravel(leaf) for leaf in jax.tree.leaves(tree)]
    names = pd.Index(leaf_names(tree, "moment"), name="moment")
    return pd.Series(np.concatenate([[], *values]), names)


def _read_targets(targets: Any, covariance: Any, errors: Any) -> tuple[pd.Series, np.ndarray]:
    if isinstance(targets, Result):
        if covariance is None and errors is None:
            covariance = targets.cov
        targets = targets.params
    values = _numbers(targets)
    if not np.isfinite(values).all():
        missing = listing(values.index[~np.isfinite(values)])
        raise InputError(f"The target of {missing} is not finite. Correct it or drop the moment.")
    if (covariance is None) == (errors is None):
        raise InputError("Give either the targets' 'covariance' or their 'standard_errors'.")
    if errors is not None:
        spreads = _numbers(errors)
        spreads = spreads.reindex(values.index) if hasattr(errors, "items") else spreads
        covariance = np.diag(spreads * spreads.abs())
    return values, labelled_matrix(covariance, "The targets' covariance", list(values.index))


def _order(simulated: Any, names: pd.Index) -> np.ndarray:
    moments = _numbers(simulated)
    if hasattr(simulated, "shape") and len(moments) == len(names):
        order = np.arange(len(names))
    else:
        order = moments.index.get_indexer(names)
    if (order < 0).any() or (hasattr(simulated, "shape") and len(moments) != len(names)):
        raise InputError(
            f"The model returns {listing(moments.index)}, but the targets are {listing(names)}. "
            "Return a dict with the targets' names, or an array in their order."
        )
    broken = ~np.isfinite(moments.to_numpy()[order])
    if broken.any():
        raise InputError(
            f"The model's {listing(names[broken])} is not finite at the starting values. Start "
            "where the model is defined."
        )
    return order


def simulated_moments(
    model: Callable[..., Any],
    start: Any,
    targets: Any,
    *,
    simulation_ratio: float,
    covariance: Any = None,
    standard_errors: Any = None,
    weighting: Any = "optimal",
    bounds: Bounds | None = None,
    fixed: Fixed = (),
    starts: int = 1,
    tolerance: float | None = None,
    max_steps: int = 200,
    seed: int = 0,
    precision: int = PRECISION,
) -> Estimate:
    """Choose parameters so that `model(parameters, key)` comes closest to the data's moments.

    The model always gets the same random key, and returns a dict of moments by name, or an array
    in the targets' order. `targets` is a dict, Series or array with its `covariance` or its
    `standard_errors`; or a result, whose estimates and covariance are then used.
    `simulation_ratio` is the size of the simulated sample over that of the real one, and inflates
    the covariance by 1 + 1/ratio; it is `math.inf` for a model with no simulation noise.
    `weighting` is "optimal", "diagonal", "identity" or a matrix. Only "optimal", with a full
    covariance, gives the J test. The other options are those of `gmm`.
    """
    if not simulation_ratio > 0:
        raise InputError(f"'simulation_ratio' is {simulation_ratio}. Give a positive number.")
    check_count("max_steps", max_steps, 1)
    with computation(precision):
        space = Space.build(start, bounds, fixed)
        points = draw_starts(space.start, starts, lower=space.lower, upper=space.upper, seed=seed)
        values, omega = _read_targets(targets, covariance, standard_errors)
        names, errors = values.index, np.sqrt(np.diag(omega))
        if len(names) < len(space.free):
            raise InputError(
                f"There are {len(names)} moments for {len(space.free)} parameters. Add moments, "
                "or fix some parameters."
            )
        weights = {"optimal": np.linalg.inv(omega), "diagonal": np.diag(errors**-2.0)}
        weights["identity"] = np.eye(len(names))
        if not isinstance(weighting, str):
            weights = {"given": labelled_matrix(weighting, "The weight matrix", list(names))}
            weighting = "given"
        check_name("weighting", weighting, weights)
        is_square = len(names) == len(space.free)
        weight = np.diag(errors**-2.0) if is_square else weights[weighting]
        root, key = np.linalg.cholesky(weight).T, jax.random.key(seed)
        order = _order(jax.device_get(_moments_at_start(model, space, key)), names)
        match = _Match(model, space, key, order, values.to_numpy(), root, tolerance, max_steps)

        goal = "a root" if is_square else "an optimum"
        found = search(_solve, points, space, match, goal=goal, same_within=resolution(tolerance))
        gaps, jacobian = (
            np.linalg.solve(root, np.asarray(part, float))
            for part in (found.best.residuals, found.best.jacobian)
        )
        rule = "the root nearest the starting values" if is_square else "the best"
        diagnostics, unidentified = judge(found, space, jacobian / errors[:, None], rule)
        moves = -response(found, space, jacobian, weight, unidentified).set_axis(names, axis=1)
        inflation = 1 + 1 / simulation_ratio
        if standard_errors is not None:
            note("The targets are taken to be uncorrelated, and so there is no J test.")
        elif weighting == "optimal" and not unidentified and not is_square:
            statistic = float(found.best.objective) / inflation
            diagnostics |= overidentification(statistic, len(names), len(moves))
        settings = {"estimator": "simulated moments", "weighting": weighting, "starts": starts}
        settings |= {"simulation_ratio": simulation_ratio, "precision": precision}
        settings |= {"tolerance": tolerance, "max_steps": max_steps}

        def criteria() -> list[Criterion]:
            return [
                Criterion(
                    estimate=pd.Series(found.best.point, space.names, float),
                    moments=list(names),
                    conditions=_conditions,
                    data=HostArrays((match, np.linalg.cholesky(inflation * omega).T)),
                    lower=space.lower,
                    upper=space.upper,
                    weight=None if is_square else weight / inflation,
                    efficient=is_square or np.allclose(weight @ omega, np.eye(len(names))),
                    costly=tolerance is not None and tolerance >= 1e-3,
                )
            ]

        return Estimate(
            _source=Source(criteria, argument=space.named_tree, precision=precision),
            **point_fields(found, space),
            cov=inflation * moves @ pd.DataFrame(omega, names, names) @ moves.T,
            converged=left_start(found, points, space, jacobian),
            n_obs=getattr(targets, "n_obs", None),
            fit=pd.DataFrame({"data": values, "model": values + gaps, "se": errors}),
            sensitivity=moves,
            diagnostics=diagnostics,
            settings=settings | space.describe(),
            seed=seed,
            input_hash=fingerprint(match, omega),
        )
