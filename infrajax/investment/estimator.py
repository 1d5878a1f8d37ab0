"""Simulated moments on one set of targets: the search, the standard errors and the losses."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
import pandas as pd

from infrajax.errors import InputError, ModelWarning, check_name
from infrajax.estimation import Solution
from infrajax.estimation.covariance import propagate
from infrajax.estimation.diagnostics import overidentification
from infrajax.estimation.front_door import fingerprint
from infrajax.estimation.multistart import check_count
from infrajax.estimation.parameters import Space
from infrajax.estimation.search import Search, judge, response, search
from infrajax.investment import tables
from infrajax.investment.checks import (
    Values,
    as_vector,
    checked_resolution,
    checked_values,
    resolution_settings,
    sample_values,
)
from infrajax.investment.fit_results import Fit
from infrajax.investment.grids import Resolution
from infrajax.investment.histories import RESIDUAL_VARIANCE, Moment
from infrajax.investment.matching import Match, measure, minimise_distance
from infrajax.investment.parameters import MEAN_CURVATURE, NAMES
from infrajax.investment.results import Moments
from infrajax.investment.scenarios import Uncertain, compare_costs, solve_scenarios
from infrajax.investment.simulator import draw_shocks
from infrajax.investment.space import USUAL, Tie, build_space, rough_estimates, starting_points
from infrajax.investment.statistics import Statistics
from infrajax.investment.weighting import matched_moments, weight_matrix
from infrajax.messages import note, warn

_FEWEST_FIRMS, _MOST_FIRMS = 12, 16  # of each type, as powers of two
_USUAL_RATIO = 20


@dataclass(frozen=True)
class Options:
    """The settings of `fit` that concern the estimator; see there."""

    parameters: Mapping[str, float] | None
    start: Mapping[str, float] | None
    bounds: Mapping[str, Any] | None
    free: Collection[str]
    shock: str | None
    drop: Collection[str]
    extra: Mapping[str, Moment] | None
    weighting: Any
    plants: int
    starts: int
    simulation_ratio: float | None
    resolution: Resolution | None
    max_steps: int
    seed: int
    precision: int


def _tie(data: Moments, shock: str | None, imposed: Values, statistics: Statistics) -> Tie | None:
    if shock is None:
        shock = "tied" if data.published and "shock_sd" not in imposed else "estimated"
    check_name("shock", shock, ("estimated", "tied"))
    if shock == "estimated":
        return None
    if "shock_sd" in imposed:
        raise InputError("'shock_sd' cannot be both imposed and tied. Leave out one of the two.")
    variance = tables.RESIDUAL_VARIANCE if data.published else data.params.get(RESIDUAL_VARIANCE)
    if variance is None:
        raise InputError(f"To tie 'shock_sd', add the moment '{RESIDUAL_VARIANCE}' to the table.")
    return Tie(float(variance), *statistics.imposed.tolist())


def _firms_of_each_type(histories: int, ratio: float | None, types: int) -> int:
    """The nearest power of two, which suits Sobol points and lets fits share a program."""
    if ratio is not None and not 0 < ratio < math.inf:
        raise InputError(f"'simulation_ratio' is {ratio}. Give a positive number.")
    power = round(math.log2((ratio or _USUAL_RATIO) * histories / types))
    return 2 ** max(power if ratio else min(power, _MOST_FIRMS), _FEWEST_FIRMS)


def _search(match: Match, space: Space, points: np.ndarray) -> tuple[Search, Solution]:
    """Search over the moving parameters, and report on those not held; also the whole best."""
    moving = [NAMES[n] for n in match.moving]
    columns = [moving.index(name) for name in space.names]
    starts = np.tile(match.lower, (len(points), 1))
    starts[:, columns] = points
    whole = Space.build(dict(zip(moving, starts[0], strict=True)))
    found = search(minimise_distance, starts, whole, match, goal="an optimum")
    best = replace(
        found.best,
        **{
            name: getattr(found.best, name)[..., columns]
            for name in ("point", "at_bound", "jacobian")
        },
    )
    return Search(
        best, found.distinct[[*space.names, "objective", "starts"]], found.every
    ), found.best


def _merged(found: Search, slopes: np.ndarray) -> Search:
    """Count solutions as one if they differ by less than the data can tell.

    The simulated objective has ripples, so searches end a fraction of a standard error apart.
    `slopes` is the Jacobian in standard errors of the moments.
    """
    table = found.distinct
    moments = table.iloc[:, :-2].to_numpy() @ slopes.T
    leaders = (np.linalg.norm(moments[:, None] - moments, axis=-1) < 2).argmax(axis=1)
    counts = table["starts"].groupby(leaders).sum()
    return found._replace(distinct=table.iloc[counts.index].assign(starts=counts.to_numpy()))


def _tied_response(moves: pd.DataFrame, slope: pd.Series, tie: Tie, values: Values) -> pd.DataFrame:
    """Add the residual variance as a source of error, and σ as an estimate.

    `slope` is how the model's moments respond to σ.
    """
    by_variance = 1 / (4 * tie.mean_curvature**2 * values["shock_sd"])
    moves = moves.assign(**{RESIDUAL_VARIANCE: -(moves @ slope) * by_variance})
    shock = by_variance * (moves.columns == RESIDUAL_VARIANCE)
    if "measurement_sd" in moves.index:
        by_noise = -4 * tie.loading * values["measurement_sd"] * by_variance
        shock = shock + by_noise * moves.loc["measurement_sd"].to_numpy()
    moves.loc["shock_sd"] = shock
    return moves


def _objective_at_published(match: Match, tie: Tie | None) -> float:
    values = sample_values("full")
    if tie and values["measurement_sd"] <= tie.most_noise:
        values["shock_sd"] = tie.shock_sd(values["measurement_sd"])
    (economy,), noise = solve_scenarios([values], match.resolution)[2], values["measurement_sd"]
    moments, _ = jax.device_get(measure(economy, match.shocks, np.asarray(noise), match.statistics))
    return float(np.sum((match.root @ (moments - match.targets)) ** 2))


def _remark_on_fit(diagnostics: dict[str, Any], table: pd.DataFrame, in_data: float) -> None:
    if diagnostics.get("j_p_value", 1) < 1e-3 or table["gap_in_se"].abs().max() > 5:
        worst = table["gap_in_se"].abs().idxmax()
        warn(
            ModelWarning,
            f"The data reject the model: it misses {worst} by {abs(table['gap_in_se'][worst]):.0f} "
            "standard errors. The estimates then depend on the weights, and their errors, which "
            "assume a right model, are too small. Compare fits with other 'weighting' or 'drop'.",
        )
    if diagnostics["share_trimmed_in_model"] > in_data + 0.05:
        warn(
            ModelWarning,
            f"Trimming removes {diagnostics['share_trimmed_in_model']:.0%} of the model's firms "
            f"and {in_data:.0%} of the data's, so the loss rests on firms that are not seen. Widen "
            "the limits with 'trim'.",
        )


def estimate(data: Moments, options: Options, benchmark: Uncertain) -> Fit:
    """Fit the model to these moments. Call inside `front_door`."""
    for name in ("plants", "starts", "max_steps", "seed"):
        check_count(name, getattr(options, name), int(name != "seed"))
    imposed, assumed = checked_values(options.parameters), data.settings
    statistics = Statistics.build(
        assumed.get("trim", {}),
        assumed.get("persistence", sample_values("full", imposed)["persistence"]),
        assumed.get("mean_curvature", MEAN_CURVATURE),
        options.extra,
    )
    tie = _tie(data, options.shock, imposed, statistics)
    names = matched_moments(data, statistics.names, options.drop, tie is not None)
    types = (options.resolution or Resolution()).types
    guess = (
        sample_values("full") if data.published else rough_estimates(data.params, imposed, types[0])
    )
    space, values = build_space(guess, imposed, options.start, options.bounds, options.free, tie)
    resolution = checked_resolution(values, options.resolution)
    if len(names) < len(space.names):
        raise InputError(
            f"There are {len(names)} moments for {len(space.names)} parameters. Add moments, or "
            "impose some parameters."
        )
    weight, weighting = weight_matrix(data, names, options.weighting)
    points = starting_points(space, values, options.starts, options.seed, types)

    firms = _firms_of_each_type(data.histories, options.simulation_ratio, resolution.n_types)
    sizes = {"types": resolution.n_types, "plants": options.plants}
    moving = [name for name in NAMES if name in (*USUAL, *space.names)]
    lower, upper = (
        np.array([(values | dict(zip(space.names, side, strict=True)))[name] for name in moving])
        for side in (space.lower, space.upper)
    )
    everything, root = pd.Index(statistics.names), np.linalg.cholesky(weight).T
    padded = np.zeros((len(everything),) * 2)
    padded[: len(names), everything.get_indexer(names)] = root
    match = Match(
        as_vector(values),
        lower,
        upper,
        np.asarray(tie.variance if tie else 0.0),
        data.params[names].reindex(everything, fill_value=0.0).to_numpy(),
        padded,
        statistics,
        draw_shocks(jax.random.key(options.seed), firms, **sizes),
        tuple(map(NAMES.index, moving)),
        resolution,
        options.max_steps,
    )
    found, whole = _search(match, space, points)
    values = values | dict(zip(space.names, found.best.point.tolist(), strict=True))
    gaps, slopes = (
        np.linalg.solve(root, np.asarray(part[: len(names)], float))
        for part in (whole.residuals, whole.jacobian)
    )
    index = pd.Index(names, name="moment")
    jacobian = pd.DataFrame(slopes, index, pd.Index(moving, name="parameter"))
    table = pd.DataFrame({"data": data.params[names], "se": data.se[names]}, index)
    table = table.assign(model=table["data"] + gaps, gap_in_se=gaps / table["se"])

    own = jacobian[space.names].to_numpy()
    scaled = own / table[["se"]].where(table[["se"]] > 0, np.inf).to_numpy()
    found = _merged(found, scaled)
    diagnostics, unidentified = judge(found, space, scaled)
    moves = -response(found, space, own, weight, unidentified).set_axis(index, axis=1)
    if tie:
        values["shock_sd"] = tie.shock_sd(min(values["measurement_sd"], tie.most_noise))
        moves = _tied_response(moves, jacobian["shock_sd"], tie, values)
    assert data.cov is not None
    omega = data.cov.reindex(index=moves.columns, columns=moves.columns, fill_value=0.0)
    ratio = firms * resolution.n_types / data.histories
    cov = (1 + 1 / ratio) * propagate(moves.fillna(0).to_numpy(), omega.to_numpy())
    unknown = moves.isna().any(axis=1).to_numpy()
    cov = pd.DataFrame(np.where(unknown[:, None] | unknown, np.nan, cov), moves.index, moves.index)
    if weighting != "optimal":
        note(
            f"With {weighting} weights, the overidentification test of equation 17 does not apply."
        )
    elif tie:
        note("With 'shock_sd' tied to an estimated variance, equation 17's test does not apply.")
    elif not unidentified:
        statistic = diagnostics["objective"] / (1 + 1 / ratio)
        diagnostics |= overidentification(statistic, len(names), len(moves))
    if not data.correlated:
        note("The moments are taken as uncorrelated, since only their standard errors are known.")

    precision = {"precision": options.precision}
    losses, economy = compare_costs(
        Uncertain("", values, cov), benchmark, resolution, options.precision
    )
    trimmed = measure(economy, match.shocks, np.asarray(values["measurement_sd"]), statistics)[1]
    diagnostics |= (
        losses.diagnostics | data.diagnostics | {"share_trimmed_in_model": float(trimmed)}
    )
    _remark_on_fit(diagnostics, table, data.diagnostics.get("share_trimmed", 0.0))
    reported = pd.Index([*space.names, *["shock_sd"] * bool(tie)], name="parameter")
    settings = {"weighting": weighting, "shock": "tied" if tie else "estimated"}
    more = {"plants": options.plants, "simulation_ratio": ratio, "starts": options.starts}
    return Fit(
        params=pd.Series(values, name="estimate")[reported].set_axis(reported),
        cov=cov,
        parameters=values,
        fit=table,
        jacobian=jacobian[space.names],
        sensitivity=moves,
        solutions=found.distinct,
        objective=diagnostics["objective"],
        objective_at_published=_objective_at_published(match, tie) if data.published else None,
        data=data,
        losses=losses,
        n_obs=data.n_obs,
        dropped=data.dropped,
        diagnostics=diagnostics,
        settings=data.settings
        | settings
        | more
        | precision
        | resolution_settings(resolution)
        | space.describe(),
        seed=options.seed,
        input_hash=fingerprint(data.input_hash, match.values, padded),
    )
