"""Fitting settings by Levenberg-Marquardt, and thousands of factors by reverse-mode gradients."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from infrajax.errors import SolverError, listing
from infrajax.estimation.stepwise import search_in_step
from infrajax.messages import progress
from infrajax.numerics import full_precision
from infrajax.numerics.compiling import filter_jit
from infrajax.numerics.namespaces import AnyArray
from infrajax.runtime.batch import resumed
from infrajax.runtime.checkpoints import Checkpoint
from infrajax.runtime.identity import installation
from infrajax.transport.calibration.inputs.free import Free, among
from infrajax.transport.calibration.model.predictions import Loss, Predicted, Sums, predict
from infrajax.transport.inputs.case import Case
from infrajax.transport.inputs.factors import factor_labels, factor_positions
from infrajax.transport.model.parameters import Values
from infrajax.transport.model.road_model import RoadModel
from infrajax.transport.model.roads.routes import Routes

MOST_STEPS = 60
_MOST_GRADIENTS = 400
_WIDEST = 9.0  # that a log may move from its start
# On empty roads each of these moves one part of the model, and its derivative skips the others.
_APART = (("trip_rate", "total_trips", "trip_decay"), ("local_cars", "local_trucks", "local_power"))

Factors = dict[str, AnyArray]  # in the order of their labels


class Point(NamedTuple):
    logs: AnyArray  # of the free settings
    factors: Factors


class _Shared(NamedTuple):
    model: RoadModel
    sums: Sums
    held: dict[str, Routes] | None
    names: tuple[str, ...]
    positions: dict[str, AnyArray]


def _at(shared: _Shared, logs: dict[str, Array], factors: Factors) -> Predicted:
    values = {name: jnp.exp(log) for name, log in logs.items()}
    values |= {name: jnp.append(x, 0)[shared.positions[name]] for name, x in factors.items()}
    model = jax.tree.map(jnp.asarray, shared.model).with_settings(values)
    found = predict(model, shared.sums, shared.held)
    return found._replace(rows=found.rows + jnp.where(found.converged, 0, jnp.nan))


@filter_jit
def _cheapest_routes(model: RoadModel) -> dict[str, Routes]:
    model = jax.tree.map(jnp.asarray, model)
    return {name: model.routes(name, model.arcs, True) for name in model.routings}


@filter_jit
@full_precision
def _linearised(
    shared: _Shared, point: Point, groups: tuple[tuple[int, ...], ...]
) -> tuple[Predicted, Array]:
    """The predictions, and their Jacobian by the logs of the settings, in one program."""
    fixed, columns, found = dict(zip(shared.names, point.logs, strict=True)), [], []
    for group in groups:
        names = [shared.names[n] for n in group]

        def rows(logs: Array, names: list[str] = names) -> tuple[Array, Predicted]:
            found = _at(shared, fixed | dict(zip(names, logs, strict=True)), point.factors)
            return found.rows, found

        logs = jnp.asarray(point.logs)[np.array(group, int)]
        slopes, predicted = jax.jacfwd(rows, has_aux=True)(logs)
        columns.append(slopes)
        found.append(predicted)
    return found[0], jnp.hstack(columns)[:, np.argsort(sum(groups, ()))]


@filter_jit
def _chained(loss: Loss, rows: Array, slopes: Array) -> Array:
    return jax.vmap(lambda move: jax.jvp(loss.residuals, (rows,), (move,))[1], 1, 1)(slopes)


@full_precision
def objective(shared: _Shared, loss: Loss, point: Point, strength: Array) -> Array:
    """Half the sum of the squared residuals and of the penalty on factors."""
    rows = _at(shared, dict(zip(shared.names, point.logs, strict=True)), point.factors).rows
    penalty = strength * sum(x @ x for x in point.factors.values())
    return (jnp.sum(loss.residuals(rows) ** 2) + penalty) / 2


@filter_jit
def gradient(shared: _Shared, loss: Loss, point: Point, strength: Array) -> tuple[Array, Point]:
    """The objective, and all its derivatives by one reverse pass."""
    return jax.value_and_grad(lambda at: objective(shared, loss, at, strength))(point)


class Fitter:
    """A case's predictions at any values of its free parameters, and the searches for the best."""

    def __init__(self, case: Case, sums: Sums, free: Free, start: np.ndarray) -> None:
        self.free, self._first = free, np.log(start)
        model, held = case.model.differentiable(), None
        if free.keep_routes(case) and all(x.cheapest for x in model.routings.values()):
            held = _cheapest_routes(case.model)
        positions = {name: factor_positions(case, name) for name in free.factors}
        self.shared = _Shared(
            model, jax.tree.map(_on_device, sums), held, tuple(free.settings), positions
        )
        sizes = {name: len(factor_labels(case, name)) for name in free.factors}
        self.start = Point(self._first, {name: np.zeros(size) for name, size in sizes.items()})
        apart = () if case.is_congested or held is None else _APART
        part = [
            next((n for n, x in enumerate(apart) if among(name, x)), -1) for name in free.settings
        ]
        # The first group has the economy, and so gives the predictions at no further cost.
        owners = sorted(set(part)) or [-1]
        self._groups = tuple(tuple(n for n, x in enumerate(part) if x == own) for own in owners)
        self._known: dict[bytes, tuple[Predicted, np.ndarray]] = {}

    def _at(self, point: Point) -> tuple[Predicted, np.ndarray]:
        """Remembered, since every fold starts where the fit to all the evidence ended."""
        key = b"".join(np.asarray(x, float).tobytes() for x in jax.tree.leaves(point))
        if key not in self._known:
            if len(self._known) > 100:
                del self._known[next(iter(self._known))]
            self._known[key] = jax.device_get(_linearised(self.shared, point, self._groups))
        return self._known[key]

    def values(self, point: Point) -> Values:
        """As the model's settings, in NumPy."""
        values = {name: np.exp(x) for name, x in zip(self.free.settings, point.logs, strict=True)}
        positions = self.shared.positions
        values |= {name: np.append(x, 0)[positions[name]] for name, x in point.factors.items()}
        return {name: np.asarray(value) for name, value in values.items()}

    def predict(self, point: Point) -> Predicted:
        return self._at(point)[0]

    def slopes(self, point: Point) -> np.ndarray:
        return self._at(point)[1]

    def jacobian(self, loss: Loss, point: Point) -> np.ndarray:
        """Of the residuals, by the logs of the settings."""
        return np.asarray(_chained(loss, self.predict(point).rows, self.slopes(point)), float)

    def fit_settings(self, loss: Loss, start: Point, tolerance: float) -> Point:
        """With the factors held. Progress is saved, so that a stopped command resumes."""
        if not len(start.logs):
            return start

        def evaluate(trials: np.ndarray) -> tuple[np.ndarray, Any]:
            point = start._replace(logs=trials[0])
            residuals = loss.residuals(self.predict(point).rows.astype(float))
            return residuals[None].astype(dtype), lambda _: self.jacobian(loss, point)[None]

        dtype = jnp.result_type(float)
        upper = np.where(np.array(self.free.settings) == "tradable_share", 0, self._first + _WIDEST)
        limits = (self._first - _WIDEST).astype(dtype), upper.astype(dtype)
        starts = np.asarray(start.logs, dtype)[None]
        found = search_in_step(evaluate, starts, *limits, tolerance, MOST_STEPS, (loss, start))
        logs = np.asarray(found.point[0], float)
        if not np.all(found.converged) and np.any(np.asarray(found.jacobian)):
            reached = listing(map("{} = {:.4g}".format, self.free.settings, np.exp(logs)), 20)
            raise SolverError(
                f"Calibration did not converge in {MOST_STEPS} steps. It had reached {reached}. "
                "Start there, or fit fewer parameters."
            )
        return start._replace(logs=logs)

    def fit_factors(
        self,
        loss: Loss,
        start: Point,
        strength: float,
        scale: np.ndarray,
        optimiser: Any,
        tolerance: float,
    ) -> Point:
        """All parameters together. `scale` whitens the settings, so that no direction is stiff."""
        flat, unravel = ravel(start)
        count, spread = len(start.logs), 1 / np.sqrt(strength + 1)

        def evaluate(x: np.ndarray) -> tuple[float, np.ndarray]:
            value, slopes = gradient(self.shared, loss, unravel(x), np.asarray(strength))
            slope = ravel(jax.device_get(slopes))[0]
            return float(value), np.append(scale.T @ slope[:count], spread * slope[count:])

        def moved(x: np.ndarray, step: np.ndarray) -> np.ndarray:
            return x + np.append(scale @ step[:count], spread * step[count:])

        checkpoint = Checkpoint(
            "Fitting factors", 1, str(installation()), (flat, loss, np.asarray(strength))
        )
        if saved := resumed(checkpoint):
            return unravel(saved[0][0])
        best = _descend(
            evaluate, moved, flat, _compiled(optimiser), tolerance, backtracks=optimiser is None
        )
        checkpoint.save(lambda: [best[None]])
        return unravel(best)


def _on_device(leaf: Any) -> Any:
    return jax.device_put(leaf) if isinstance(leaf, np.ndarray) else leaf


def ravel(point: Point) -> tuple[np.ndarray, Any]:
    leaves, structure = jax.tree.flatten(point)
    ends = np.cumsum([len(leaf) for leaf in leaves])[:-1]
    return np.concatenate(leaves).astype(float), lambda x: jax.tree.unflatten(
        structure, np.split(x, ends)
    )


@functools.lru_cache(4)
def _compiled(optimiser: Any) -> tuple[Any, Any]:
    """An optimiser's `init` and `update`, compiled once for all folds. None is L-BFGS."""
    import optax  # slow to import, and only factors need it

    method = optax.lbfgs(linesearch=None, memory_size=20) if optimiser is None else optimiser
    return jax.jit(method.init), jax.jit(method.update)


def _descend(
    evaluate: Any, moved: Any, x: np.ndarray, method: Any, tolerance: float, backtracks: bool
) -> np.ndarray:
    """Steps of an optax optimiser, until ten of them lower the objective by under `tolerance`."""
    (init, update), position = method, np.zeros(len(x))
    state, (value, slope) = init(position), evaluate(x)
    best, history = (value, x), [value]
    most = _MOST_GRADIENTS * (1 if backtracks else 10)
    with progress("Fitting factors"):
        while len(history) < most:
            step, state = update(slope, state, position)
            step = np.asarray(step, float)
            step = (
                -slope / max(np.linalg.norm(slope), 1) if backtracks and step @ slope >= 0 else step
            )
            for _ in range(12 if backtracks else 1):
                tried = evaluate(moved(x, step))
                if not backtracks or tried[0] <= value + 1e-4 * (step @ slope):
                    break
                step = step / 3
            else:
                return best[1]  # no step helps: a kink where routes switch, or rounding
            if not np.isfinite(tried[0]):
                raise SolverError(
                    "The optimiser stepped to where the model fails. Take smaller steps."
                )
            x, position, (value, slope) = moved(x, step), position + step, tried
            best = min(best, (value, x), key=lambda pair: pair[0])
            history.append(best[0])
            window = 10 if backtracks else 50
            if (
                len(history) > window
                and history[-window - 1] - history[-1] <= tolerance * history[-1]
            ):
                return best[1]
    raise SolverError(
        f"The factors did not converge in {most:,} steps. Fit fewer kinds of them, or pass "
        "another optimiser."
    )
