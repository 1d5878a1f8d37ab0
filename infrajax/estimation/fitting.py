"""From a function of each observation to a labelled estimate with sandwich errors."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from infrajax.errors import IdentificationWarning, InputError, SolverError, listing
from infrajax.estimation.covariance import check_same_clusters, join_influence, small_sample_factor
from infrajax.estimation.diagnostics import (
    WEAK_F,
    check_positive_definite,
    labelled_matrix,
    overidentification,
    warn_few_clusters,
)
from infrajax.estimation.estimate import Estimate
from infrajax.estimation.multistart import draw_starts
from infrajax.estimation.parameters import leaf_names
from infrajax.estimation.problem import HostArrays
from infrajax.estimation.questions.criterion import Criterion
from infrajax.estimation.questions.estimated import ROBUST, Source
from infrajax.estimation.questions.strength import weakness
from infrajax.estimation.resampling import cluster_bootstrap, note_few_draws
from infrajax.estimation.rowwise import (
    GMM,
    LIKELIHOOD,
    Inference,
    Linearised,
    RowProblem,
    conditions_and_spread,
    deviance,
    linearise,
    redraw,
    solve,
)
from infrajax.estimation.sample import Sample
from infrajax.estimation.search import (
    Search,
    judge,
    left_start,
    point_fields,
    resolution,
    response,
    search,
)
from infrajax.estimation.serial import (
    choose_lags,
    long_run_covariance,
    warn_few_periods,
    warn_serial_correlation,
)
from infrajax.messages import note, warn
from infrajax.numerics.compiling import filter_jit
from infrajax.runtime.precision import fingerprint

_MOST_REWEIGHTINGS = 100


@dataclass(frozen=True)
class Setup:
    """A problem whose function has been tried at the start, with the labels of its parts."""

    problem: RowProblem
    given: tuple[Estimate, ...]
    columns: list[str]
    spreads: np.ndarray  # each column's root mean square at the start
    clusters: pd.Index
    n_obs: int
    lags: int = 0

    @property
    def is_square(self) -> bool:
        return self.problem.method == GMM and len(self.columns) == len(self.problem.space.free)


@filter_jit
def _output_at_start(problem: RowProblem) -> Any:
    return problem.output(problem.space.start)


def prepare(
    problem: RowProblem,
    sample: Sample,
    given: tuple[Estimate, ...],
    weights: Any,
    cluster: Any,
    time: Any,
) -> Setup:
    """Check the function's output at the start, and attach the weights and clusters."""
    output = jax.device_get(_output_at_start(problem))
    leaves = [np.asarray(leaf) for leaf in jax.tree.leaves(output)]
    lengths = {leaf.shape[:1] for leaf in leaves}
    if len(lengths) != 1 or lengths <= {(), (0,)}:
        raise InputError(
            "The function must return one row for each observation, not their sum or mean, but "
            f"its output has the shapes {[leaf.shape for leaf in leaves]}."
        )
    rows = np.hstack([leaf.reshape(len(leaf), -1) for leaf in leaves]).astype(float)
    broken = ~np.isfinite(rows).all(axis=1)
    if broken.any():
        raise InputError(
            f"{sample.where(broken)}: the function is not finite at the starting values. Remove "
            "rows with missing data, or start where the model is defined."
        )
    shares = sample.shares(weights, len(rows))
    codes, labels = sample.clusters(cluster, time, shares > 0)
    n_obs, n_free = int((shares > 0).sum()), len(problem.space.free)
    if n_obs < len(rows):
        note(f"{len(rows) - n_obs:,} rows have zero weight, and do not count as observations.")
    if n_obs <= n_free:
        raise InputError(
            f"There are {n_obs} observations for {n_free} parameters. Check that the function "
            "returns one row for each observation, or fix some parameters."
        )
    if problem.method == GMM and rows.shape[1] < n_free:
        raise InputError(
            f"There are {rows.shape[1]} moments for {n_free} parameters. Add moments, or fix some "
            "parameters."
        )
    if given:
        check_same_clusters([pd.DataFrame(index=labels), *(stage.influence for stage in given)])
    problem = replace(
        problem, shares=jnp.asarray(shares), clusters=jnp.asarray(codes), n_clusters=len(labels)
    )
    spreads = np.sqrt(shares @ rows**2)
    columns = leaf_names(output, "moment", leading_axes=1)
    return Setup(problem, given, columns, np.where(spreads > 0, spreads, 1), labels, n_obs)


def _linearise(setup: Setup, found: Search) -> tuple[Linearised, pd.DataFrame]:
    """Also each cluster's conditions, with the error that earlier stages pass on through them."""
    local = jax.tree.map(lambda x: np.asarray(x, float), linearise(found.best.point, setup.problem))
    parts: dict[Any, pd.DataFrame] = {"own": pd.DataFrame(local.totals, setup.clusters)}
    stages = zip(setup.given, setup.problem.earlier, local.earlier_jacobians, strict=True)
    for number, (stage, space, jacobian) in enumerate(stages):
        assert stage.influence is not None
        parts[number] = stage.influence.reindex(columns=space.names, fill_value=0.0) @ jacobian.T
    if len(parts) == 1:
        return local, parts["own"]
    joined = join_influence(parts)
    return local, sum(joined[name] for name in parts)


def _efficient_weight(setup: Setup, found: Search) -> np.ndarray:
    totals = _linearise(setup, found)[1]
    covariance = check_positive_definite(
        long_run_covariance(totals, setup.lags),
        f"The covariance of the moments, from {len(totals):,} clusters, periods or rows,",
        setup.columns,
        remedy="Drop a redundant moment, or use weighting='one-step'.",
    )
    return np.linalg.inv(covariance)


def _root(weight: np.ndarray) -> np.ndarray:
    return np.linalg.cholesky(weight).T


def _search(setup: Setup, starts: np.ndarray, weight: np.ndarray) -> Search:
    problem, goal = setup.problem, "a root" if setup.is_square else "an optimum"
    shared, within = (problem, _root(weight)), resolution(problem.tolerance)
    return search(solve, starts, problem.space, *shared, goal=goal, same_within=within)


def _first_weight(setup: Setup, weight_matrix: Any) -> np.ndarray:
    weight = np.eye(len(setup.columns))
    if weight_matrix is not None:
        weight = labelled_matrix(weight_matrix, "The weight matrix", setup.columns)
    # With as many moments as parameters all weights have the same roots, so even out the units.
    return np.diag(setup.spreads**-2.0) if setup.is_square else weight


def _lags(setup: Setup, found: Search, asked: int | None) -> int:
    if setup.clusters.name != "period":
        return 0
    if asked is None:
        lags = choose_lags(_linearise(setup, found)[1])
        note(f"The errors allow for serial correlation with lags={lags}, chosen from the data.")
        return lags
    if asked >= len(setup.clusters):
        raise InputError(f"'lags' is {asked}, with {len(setup.clusters)} periods. Give fewer lags.")
    return int(asked)


def _reweight(
    setup: Setup, found: Search, starts: np.ndarray, weighting: str
) -> tuple[Search, np.ndarray]:
    """The solution under the efficient weight matrix, and that matrix."""
    if weighting == "iterated":
        for _ in range(_MOST_REWEIGHTINGS):
            before, weight = found.best.point, _efficient_weight(setup, found)
            found = _search(setup, np.asarray(before)[None], weight)
            limit = 10 * np.finfo(before.dtype).eps ** 0.6
            if np.allclose(found.best.point, before, rtol=limit, atol=limit * np.abs(before).max()):
                break
        else:
            raise SolverError(
                f"Iterated GMM had not settled after {_MOST_REWEIGHTINGS} weight matrices, which "
                "suggests that the moments conflict. Use weighting='two-step' and see its J test."
            )
    weight = _efficient_weight(setup, found)
    return _search(setup, np.vstack([found.best.point, starts[1:]]), weight), weight


def _judge_dependence(setup: Setup, influence: pd.DataFrame) -> dict[str, int]:
    """Warn where the sandwich is not to be trusted. Returns diagnostics."""
    count = len(setup.clusters)
    if setup.clusters.name == "cluster":
        warn_few_clusters(count)
        return {"clusters": count}
    if setup.clusters.name == "period":
        warn_few_periods(count, setup.lags)
        return {"periods": count, "lags": setup.lags}
    warn_serial_correlation(influence)
    return {}


def _judge_strength(
    setup: Setup, local: Linearised, totals: pd.DataFrame, inside: Any
) -> dict[str, Any]:
    """Warn if the moments' slopes cannot be told from zero in some direction."""
    assert local.cluster_jacobians is not None
    problem = setup.problem
    shares = np.bincount(np.asarray(problem.clusters), np.asarray(problem.shares, float))
    weak = weakness(np.asarray(local.cluster_jacobians)[..., inside], shares, totals, setup.lags)
    if weak is None:
        return {}
    names = np.array(problem.space.names, object)[inside][weak.parameters].tolist()
    warn(
        IdentificationWarning,
        f"The moments identify {listing(names)} only weakly: the first-stage F statistic is "
        f"{weak.statistic:.2g}, below {WEAK_F}. The estimate may be biased, and the usual "
        f"intervals too narrow. {ROBUST}",
    )
    return {"first_stage_f": weak.statistic, "weakly_identified": names}


def _criterion(setup: Setup, point: Any, weight: np.ndarray, efficient: bool) -> Criterion:
    problem, space = setup.problem, setup.problem.space
    own = pd.DataFrame(index=setup.clusters)
    clusters = join_influence(dict(enumerate([own, *(x.influence for x in setup.given)]))).index
    clusters = clusters.sort_values() if setup.lags else clusters
    influences = [
        pd.DataFrame(stage.influence).reindex(clusters, columns=earlier.names, fill_value=0.0)
        for stage, earlier in zip(setup.given, problem.earlier, strict=True)
    ]
    arrays, places = [x.to_numpy() for x in influences], clusters.get_indexer(setup.clusters)
    is_gmm = problem.method == GMM
    return Criterion(
        estimate=pd.Series(point, space.names, float),
        moments=setup.columns if is_gmm else [f"score of {name}" for name in space.names],
        conditions=conditions_and_spread,
        data=HostArrays(Inference(problem, arrays, places, len(clusters), setup.n_obs, setup.lags)),
        lower=space.lower,
        upper=space.upper,
        weight=weight if is_gmm and not setup.is_square else None,
        efficient=efficient,
        deviance=None if is_gmm else deviance,
        # Bartlett's kernel leaves about 1.5 independent draws in each of its windows.
        clusters=round(len(setup.clusters) * min(1, 1.5 / (setup.lags + 1))),
    )


def fit(setup: Setup, settings: dict[str, Any], seed: int, weight_matrix: Any = None) -> Estimate:
    """Search, infer and label."""
    problem, space = setup.problem, setup.problem.space
    is_gmm, weighting = problem.method == GMM, settings.get("weighting", "one-step")
    is_likelihood = problem.method == LIKELIHOOD  # whose scores may all vanish at a maximum
    limits = {"lower": space.lower, "upper": space.upper}
    starts = draw_starts(space.start, settings["starts"], seed=seed, **limits)
    weight = _first_weight(setup, weight_matrix)
    found = _search(setup, starts, weight)
    setup = replace(setup, lags=_lags(setup, found, settings["lags"]))
    if weighting != "one-step" and not setup.is_square:
        found, weight = _reweight(setup, found, starts, weighting)
    local, totals = _linearise(setup, found)

    errors = np.sqrt(np.diag(long_run_covariance(totals, setup.lags)))
    slopes = local.slopes / np.where(errors > 0, errors, 1)[:, None] if is_gmm else local.slopes
    rule = "the root nearest the starting values" if setup.is_square else "the best"
    diagnostics, unidentified = judge(found, space, slopes, rule)
    moves = response(found, space, local.jacobian, weight if is_gmm else None, unidentified)
    influence = totals @ moves.T
    factor, freedom = 1.0, None
    is_clustered = setup.clusters.name in ("cluster", "period")
    if settings["small_sample"]:
        factor = small_sample_factor(len(setup.clusters), setup.n_obs, len(moves))
        freedom = len(setup.clusters) - 1 if is_clustered else setup.n_obs - len(moves)
    diagnostics |= {"small_sample_factor": factor, **_judge_dependence(setup, influence)}

    cov = pd.DataFrame(
        factor * long_run_covariance(influence, setup.lags), moves.index, moves.index
    )
    fields: dict[str, Any] = {"cov": cov, "influence": influence}
    if is_gmm:
        moments = pd.Index(setup.columns, name="moment")
        fields["sensitivity"] = moves.set_axis(moments, axis="columns")
        fields["fit"] = pd.DataFrame({"mean": local.totals.sum(0), "se": errors}, moments)
        if weighting != "one-step" and not unidentified and not setup.is_square:
            diagnostics |= overidentification(diagnostics["objective"], len(moments), len(moves))
        if len(moves) and not diagnostics["weakly_identified"]:
            diagnostics |= _judge_strength(setup, local, totals, ~found.best.at_bound)
    efficient = weighting != "one-step" or setup.is_square or not is_gmm
    fields["_source"] = Source(
        lambda: [_criterion(setup, found.best.point, weight, efficient)], argument=space.named_tree
    )
    if settings["bootstrap"]:
        shared = problem, _root(weight), found.best.point
        draws = cluster_bootstrap(
            redraw, problem.n_clusters, *shared, draws=settings["bootstrap"], seed=seed
        )
        diagnostics |= draws.to_dict()
        note_few_draws(len(draws.values))
        fields["draws"] = pd.DataFrame(draws.values.astype(float), columns=space.names)
        spread = fields["draws"].cov().loc[moves.index, moves.index]
        fields["cov"] = spread.where(cov.notna())
    return Estimate(
        **point_fields(found, space),
        **fields,
        converged=left_start(found, starts, space, local.jacobian if is_likelihood else slopes),
        n_obs=setup.n_obs,
        degrees_of_freedom=freedom,
        diagnostics=diagnostics,
        settings=settings,
        seed=seed,
        input_hash=fingerprint(problem),
    )
