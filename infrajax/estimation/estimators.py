"""GMM, nonlinear least squares and maximum likelihood for a model of one's own."""

from collections.abc import Callable, Sequence
from typing import Any, TypedDict, Unpack

from infrajax.errors import InputError, check_name
from infrajax.estimation.covariance import check_same_clusters
from infrajax.estimation.estimate import Estimate, space_of
from infrajax.estimation.fitting import fit, prepare
from infrajax.estimation.multistart import check_count
from infrajax.estimation.parameters import Bounds, Fixed, Space
from infrajax.estimation.resampling import check_draws
from infrajax.estimation.rowwise import GMM, LEAST_SQUARES, LIKELIHOOD, RowProblem
from infrajax.estimation.sample import Sample
from infrajax.report.result import Result
from infrajax.runtime.precision import computation


class Options(TypedDict, total=False):
    """The keywords that the three estimators share. `gmm` describes them."""

    bounds: Bounds | None
    fixed: Fixed
    weights: Any
    cluster: Any
    given: Estimate | Sequence[Estimate]
    starts: int
    bootstrap: int
    small_sample: bool
    tolerance: float | None
    max_steps: int
    seed: int
    precision: int
    time: Any
    lags: int | None


_DEFAULTS: dict[str, Any] = {
    "bounds": None,
    "fixed": (),
    "weights": None,
    "cluster": None,
    "time": None,
    "lags": None,
    "given": (),
    "starts": 1,
    "bootstrap": 0,
    "small_sample": True,
    "tolerance": None,
    "max_steps": 200,
    "seed": 0,
    "precision": 64,
}


def gmm(
    moments: Callable[..., Any],
    start: Any,
    data: Any,
    *,
    weighting: str = "two-step",
    weight_matrix: Any = None,
    **options: Unpack[Options],
) -> Estimate:
    """Estimate by the generalised method of moments.

    `moments(parameters, data)` returns each observation's moment conditions, whose mean is zero
    at the truth: a matrix of rows by moments, or a dict of columns. `start` is any pytree of
    numbers. `data` is a pytree of arrays, or a table, which arrives as a dict of numeric columns.

    `weighting` is "one-step", "two-step" or "iterated"; the last two give the J test. The first
    step uses `weight_matrix`, or the identity. With as many moments as parameters, only a root
    is accepted.

    Options:
        bounds: `{name: (lower, upper)}`, with None for no bound.
        fixed: names to hold at their starting values, or `{name: value}`.
        weights: sampling weights, as a column's name or one value a row.
        cluster: likewise. Errors are robust to heteroskedasticity without it.
        time: each row's period, likewise, for errors robust to serial correlation: Newey and
            West's, or Driscoll and Kraay's where rows share periods.
        lags: how many periods apart errors may be correlated. Chosen from the data unless given.
        given: estimates from earlier stages. The function gets their trees as further arguments,
            and their error is carried into this stage's.
        starts: how many starts to search from (1).
        bootstrap: how many resamples of the clusters give the covariance (0: the sandwich).
        small_sample: scale the sandwich by G/(G − 1) × (N − 1)/(N − K) and use Student's t (True).
        tolerance, max_steps: of the solver; see `least_squares`.
        seed, precision: 0 and 64.
    """
    check_name("weighting", weighting, ("one-step", "two-step", "iterated"))
    return _estimate(GMM, moments, start, data, options, {"weighting": weighting}, weight_matrix)


def nonlinear_least_squares(
    residuals: Callable[..., Any], start: Any, data: Any, **options: Unpack[Options]
) -> Estimate:
    """Minimise the weighted mean square of `residuals(parameters, data)`, one row an observation.

    The arguments are those of `gmm`.
    """
    return _estimate(LEAST_SQUARES, residuals, start, data, options, {})


def maximum_likelihood(
    log_likelihoods: Callable[..., Any], start: Any, data: Any, **options: Unpack[Options]
) -> Estimate:
    """Maximise the weighted mean of `log_likelihoods(parameters, data)`, one for each observation.

    The arguments are those of `gmm`. The sandwich errors hold even if the density is wrong.
    """
    return _estimate(LIKELIHOOD, log_likelihoods, start, data, options, {})


def _check_time(chosen: dict[str, Any]) -> None:
    if chosen["lags"] is not None:
        check_count("lags", chosen["lags"], 0)
        if chosen["time"] is None:
            raise InputError("'lags' needs 'time': a column's name, or each row's period.")
    if chosen["time"] is not None and chosen["cluster"] is not None:
        raise InputError(
            "Give 'time' or 'cluster', not both: 'time' for many periods with shocks that units "
            "share, and 'cluster' for many independent units."
        )
    if chosen["time"] is not None and chosen["bootstrap"]:
        raise InputError(
            "A bootstrap would resample the periods as if they were independent. With 'time', "
            "leave out 'bootstrap'."
        )


def _estimate(
    method: str,
    function: Callable[..., Any],
    start: Any,
    data: Any,
    options: Options,
    settings: dict[str, Any],
    weight_matrix: Any = None,
) -> Estimate:
    for name in options:
        check_name("option", name, [*_DEFAULTS, *settings, *["weight_matrix"] * (method == GMM)])
    chosen: dict[str, Any] = {**_DEFAULTS, **options}
    check_draws(chosen["bootstrap"])
    check_count("max_steps", chosen["max_steps"], 1)
    given: Any = (
        (chosen["given"],) if isinstance(chosen["given"], Result) else tuple(chosen["given"])
    )
    check_same_clusters([getattr(stage, "influence", None) for stage in given])
    if given and chosen["bootstrap"]:
        raise InputError(
            "A bootstrap cannot redo the stages in 'given'. Use the sandwich errors, which carry "
            "them, or stack all the stages' moments in one call of gmm."
        )
    _check_time(chosen)
    recorded = ("starts", "bootstrap", "small_sample", "tolerance", "max_steps", "precision")
    settings = {"estimator": method, **settings} | {name: chosen[name] for name in recorded}
    for name in ("weights", "cluster", "time"):
        settings[name] = chosen[name] if isinstance(chosen[name], str | None) else "by row"
    settings["lags"] = chosen["lags"]
    with computation(chosen["precision"]):
        space = Space.build(start, chosen["bounds"], chosen["fixed"])
        sample = Sample.read(data)
        earlier = tuple(space_of(stage) for stage in given)
        solver = {name: chosen[name] for name in ("tolerance", "max_steps")}
        problem = RowProblem(method, function, space, sample.arrays, earlier, **solver)
        setup = prepare(
            problem, sample, given, chosen["weights"], chosen["cluster"], chosen["time"]
        )
        return fit(setup, settings | space.describe(), chosen["seed"], weight_matrix)
