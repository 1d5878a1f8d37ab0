"""Global sensitivity: the share of a value's variance that each parameter accounts for."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, PyTree

from infrajax.errors import ConvergenceWarning, InputError, SolverError, check_name, listing
from infrajax.estimation.multistart import check_count
from infrajax.estimation.problem import Named, Outcome, Problem, Values, checked_call
from infrajax.estimation.questions.answers import SobolIndices
from infrajax.messages import warn
from infrajax.options import PRECISION
from infrajax.report.intervals import critical_value
from infrajax.runtime.batch import run_batch
from infrajax.runtime.precision import computation

Value = str | Callable[[Values], Array] | None
_RESAMPLES = 200


class _Factor(NamedTuple):
    """A parameter that varies: the whole of it, or one `entry` of an array."""

    name: str
    entry: int | None


def _factor(name: str, problem: Problem) -> _Factor:
    stem, _, label = str(name).removesuffix("]").partition("[")
    if name in problem.parameters or np.ndim(problem.parameters.get(stem, 0)) != 1:
        check_name("parameter", name, problem.parameters)
        return _Factor(name, None)
    labels = list(map(str, (*problem._axes(stem), range(len(problem.parameters[stem])))[0]))
    check_name(f"entry of '{stem}'", label, labels)
    return _Factor(stem, labels.index(label))


def _limits(ranges: Mapping[str, tuple[float, float]]) -> Float[np.ndarray, "2 factors"]:
    if not isinstance(ranges, Mapping) or not ranges:
        raise InputError("Give 'ranges' as a dict with at least one name: {'rate': (0.03, 0.08)}.")
    pairs = []
    for name, pair in ranges.items():
        try:
            least, most = map(float, pair)
        except (TypeError, ValueError):
            least = most = np.nan
        if not -np.inf < least < most < np.inf:
            raise InputError(
                f"The range of '{name}' is {pair!r}. Give two finite numbers, the least first."
            )
        pairs.append((least, most))
    return np.array(pairs).T


def _plain(parameters: Values, function: Callable[[Values], Any]) -> tuple[Any, Any]:
    try:
        output = function(dict(parameters))
    except KeyError as error:
        raise InputError(
            f"The function reads {error}, which has no range. It gets only {listing(parameters)}."
        ) from error
    return output if isinstance(output, Outcome) else (output, True)


def _evaluate(
    point: Float[Array, " factors"],
    factors: tuple[_Factor, ...],
    value: Value,
    function: Callable[..., Any],
    parameters: Values,
    data: PyTree,
) -> Array:
    parameters = dict(parameters)
    for (name, entry), number in zip(factors, point, strict=True):
        old = jnp.asarray(parameters[name])
        parameters[name] = old.at[... if entry is None else entry].set(number)
    return jnp.asarray(_chosen(checked_call(function, parameters, data)[0], value))


def _chosen(values: Any, value: Value) -> Any:
    if callable(value):
        return value(values)
    if not isinstance(values, Mapping):
        return values
    if value is None and len(values) > 1:
        raise InputError(f"Name the 'value' to study, one of {listing(values, 30)}.")
    return Named(values)[next(iter(values)) if value is None else value]


def _indices(outputs: Float[np.ndarray, "2+factors draws values"]) -> np.ndarray:
    """Saltelli and others (2010), Table 2: (b) for the first index and Jansen's (f) for the total.

    The outputs are at the matrices A and B, and then at A with each column in turn from B.
    """
    used = np.isfinite(outputs).all(axis=0)
    count, outputs = used.sum(axis=0), np.where(used, outputs, 0)
    a, b, *_ = outputs = used * (outputs - outputs[:2].sum((0, 1)) / (2 * count))
    variance, changes = (a**2 + b**2).sum(axis=0) / 2, outputs[2:] - a
    return np.stack([(b * changes).sum(axis=1), (changes**2).sum(axis=1) / 2]) / variance


def _report_failures(outputs: np.ndarray, points: np.ndarray, names: list[str]) -> int:
    """Entries that are NaN throughout do not exist, and are no failures."""
    finite = np.isfinite(outputs)
    failed = ~finite[..., finite.any(axis=(0, 1))].all(axis=-1) | ~finite.any()
    if failed.any():
        example = listing(map("{} = {:.4g}".format, names, points[failed][0]))
        count = f"{failed.sum():,} of {failed.size:,} evaluations gave no value, as at {example}."
        if (~finite.all(axis=0)).mean(axis=0).min() > 0.5:
            raise SolverError(f"{count} Narrow the ranges to where the model has a solution.")
        warn(
            ConvergenceWarning,
            f"{count} Those draws were left out, so the indices describe only the rest of the "
            "ranges, and only roughly. Narrow the ranges.",
        )
    return int(failed.sum())


def sobol(
    problem: Problem | Callable[[Values], Any],
    ranges: Mapping[str, tuple[float, float]],
    *,
    value: Value = None,
    draws: int = 1024,
    level: float = 0.95,
    seed: int = 0,
    precision: int = PRECISION,
) -> SobolIndices:
    """Which parameters drive a value over their whole ranges? After Saltelli and others (2010).

    `ranges` maps names to (least, most), between which each is uniform and independent of the
    rest. An array of parameters moves as one, and "name[label]" moves one entry of it. `value`
    names one of the problem's values, or is a function of them all. A plain function of a dict
    may stand for the problem; unless it is written in JAX, it is called once for each point.

    The result has a `table` and a `plot()`. `first` is the share of the value's variance that a
    parameter explains alone, and `total` adds its interactions. The model is evaluated
    `draws` × (2 + the number of ranges) times, in one batch; a power of two is best. The intervals
    come from resampling the draws, and err on the wide side.
    """
    from scipy.stats import qmc

    check_count("draws", draws, 8)
    check_count("seed", seed, 0)
    reach, (least, most), names = critical_value(level), _limits(ranges), list(ranges)
    function = None if isinstance(problem, Problem) else problem
    if not isinstance(problem, Problem):
        if not callable(problem):
            raise InputError(
                f"Cannot vary a {type(problem).__name__}. Give a model's problem, as "
                "investment.problem(fit), or a function of a dict of parameters."
            )
        problem = Problem(dict(zip(names, least, strict=True)), _plain, problem, labels={})
    factors, size = tuple(_factor(name, problem) for name in names), len(names)

    unit = qmc.Sobol(2 * size, rng=seed).random_base2((int(draws) - 1).bit_length())[:draws]
    a, b = (least + (most - least) * half for half in np.hsplit(unit, 2))
    points = np.stack([a, b, *np.where(np.eye(size, dtype=bool)[:, None], b, a)])
    with computation(precision):
        shared = factors, value, *problem._arguments()
        try:
            found = run_batch(_evaluate, points.reshape(-1, size), *shared, label="Sobol indices")
        except jax.errors.JAXTypeError:
            if function is None:
                raise
            cases = (dict(zip(names, row, strict=True)) for row in points.reshape(-1, size))
            each = (_plain(case, function)[0] for case in cases)  # not JAX, so one at a time
            found = np.array([_chosen(x, value) for x in each])
    shape, outputs = found.shape[1:], found.astype(float).reshape(size + 2, draws, -1)
    failed = _report_failures(outputs, points, names)

    picks = np.random.default_rng(seed).integers(draws, size=(_RESAMPLES, draws))
    with np.errstate(invalid="ignore", divide="ignore"):  # a constant has no indices
        indices = _indices(outputs)
        margins = reach * np.std([_indices(outputs[:, rows]) for rows in picks], axis=0)
    columns: dict[str, np.ndarray] = {}
    for name, index, margin in zip(("first", "total"), indices, margins, strict=True):
        ends = {name: index, f"{name}_lower": index - margin, f"{name}_upper": index + margin}
        columns |= {column: values.T.ravel() for column, values in ends.items()}
    axes = problem._axes(value) if isinstance(value, str) else ()
    if tuple(map(len, axes)) != shape:
        axes = tuple(pd.RangeIndex(length, name="entry") for length in shape)
    rows = pd.Index(names, name="parameter")
    if axes:
        rows = pd.MultiIndex.from_product([*(axis.to_flat_index() for axis in axes), rows])
    return SobolIndices(pd.DataFrame(columns, rows), len(found), failed)
