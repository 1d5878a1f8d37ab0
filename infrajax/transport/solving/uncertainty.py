"""How results depend on the parameters: derivatives, standard errors and draws (Table 5)."""

import dataclasses
from collections.abc import Sequence
from operator import itemgetter

import jax
import numpy as np
import pandas as pd

from infrajax.errors import InferenceWarning, InputError, SolverError
from infrajax.messages import warn
from infrajax.numerics.compiling import filter_jit
from infrajax.numerics.namespaces import namespace
from infrajax.report.result import critical_value
from infrajax.runtime.batch import run_batch
from infrajax.transport.inputs.case import Case
from infrajax.transport.inputs.settings import BY_TYPE, BY_VEHICLE, ROAD_COST, SPEED
from infrajax.transport.model.cash_flow import Terms, appraisal_values
from infrajax.transport.model.freight import OUTCOMES
from infrajax.transport.model.gains import Impacts
from infrajax.transport.model.headline import solve_all
from infrajax.transport.model.matching import TARGETS
from infrajax.transport.model.parameters import Parameters, Values
from infrajax.transport.model.road_model import RoadModel
from infrajax.transport.model.roads.arcs import Patch
from infrajax.transport.solving.equilibria import refuse_failed_derivatives

IN_MONEY = ("yearly_gain", "passenger_gain", "local_gain", "total_gain", "npv")
RESULTS = (*OUTCOMES, "yearly_gain", "net_return", *IN_MONEY[1:])
# These enter only the sums of money, so their derivatives need no solve.
PRICES = ("discount_rate", "depreciation", "value_of_time", "carbon_price", "life_value")
SPREAD = 0.25
_OF_TRAFFIC = (
    *("delay_scale", "delay_power", "truck_size", "value_per_truck", "trip_sharpness"),
    *("trip_elasticity", "total_trips", "trip_decay", "trip_rate", "trade_decay"),
)
_OF_THE_PAPER = ("mode_elasticity", "other_mode_cost", "weight_elasticity", "reference_weight")


def free_parameters(case: Case) -> list[str]:
    """The settings that the solved model depends on. A target stands for the setting it moves."""
    model, in_money = case.host, case.settings.in_money
    families = {*_OF_TRAFFIC, *BY_TYPE[1:], *BY_VEHICLE} if case.has_vehicles else set()
    if model.towns is not None:
        families |= {field.name for field in dataclasses.fields(Parameters)} | {"tradable_share"}
    families |= {"border_effect"} if case.settings.borders else set()
    families |= {"trade_share"}
    families -= {*_OF_THE_PAPER, ROAD_COST[:-1]} if in_money else set()
    if model.local is not None and model.local.nearby is None:
        families -= {"local_cars", "local_trucks", "local_power"}
    if model.trips is None:
        families -= {"trip_rate", "trip_decay", "trip_elasticity"}
        families -= set() if in_money or model.arcs.other_traffic.any() else {SPEED[:-1]}
    if in_money and not case.has_limits:
        families -= {"delay_scale", "delay_power"}
    if model.delay_curve is not None:
        families -= {"delay_scale", "delay_power"}
    for function in filter(None, (model.delay_curve, model.driving and model.driving.function)):
        families |= {name.partition(".")[0] for name in function.reads}  # type: ignore[union-attr]
    moved_by = {setting: target for target, setting in TARGETS.items() if target in model.settings}
    names = [
        k
        for k, x in model.settings.items()
        if k.partition(".")[0] in families and np.all(x < np.inf)
    ]
    return [moved_by.get(name, name) for name in names]


def plausible_range(case: Case, name: str) -> tuple[float, float]:
    """Within `SPREAD` of a setting's value, on each side where that stays in its domain."""
    value = case.settings.values[name]
    ends = pd.DataFrame({name: [value * (1 - SPREAD), value * (1 + SPREAD)]})
    least, most = np.sort(ends[name].where(_in_domain(case, ends), value))
    return least, most


def _impacts(
    values: jax.Array, model: RoadModel, patches: Patch, names: tuple[str, ...]
) -> Impacts:
    return solve_all(model.with_settings(dict(zip(names, values, strict=True))), patches)[1]


def _tangents(
    direction: jax.Array,
    values: jax.Array,
    model: RoadModel,
    patches: Patch,
    names: tuple[str, ...],
) -> tuple:
    return jax.jvp(lambda at: _impacts(at, model, patches, names)[:4], (values,), (direction,))[1]


def _results(model: RoadModel, settings: Values, terms: Terms, found: Impacts) -> jax.Array:
    """Projects × `RESULTS`."""
    values = appraisal_values(model, settings, terms, found)
    blank = np.nan * found.freight_saving
    return namespace(values).stack([values.get(name, blank) for name in RESULTS], 1)


@filter_jit
def _chained(
    moves: tuple,
    model: RoadModel,
    settings: Values,
    terms: Terms,
    found: Impacts,
) -> jax.Array:
    """The results' derivatives, from those of the settings and of the impacts."""

    def results(settings: Values, solved: tuple) -> jax.Array:
        return _results(model, settings, terms, Impacts._make([*solved, *found[4:]]))

    return jax.vmap(lambda move: jax.jvp(results, (settings, found[:4]), move)[1])(moves)


def _result_index(case: Case) -> pd.MultiIndex:
    return pd.MultiIndex.from_product([case.projects.index, RESULTS], names=["project", "result"])


def result_values(projects: pd.DataFrame) -> pd.Series:
    """The results of a project table, by project and result. Blank where there is none."""
    table = projects[list(RESULTS)].rename_axis(columns="result")
    if "hours_saved" not in projects:
        table = table.assign(passenger_gain=np.nan)
    if not table["local_gain"].any():
        table = table.assign(
            local_gain=np.nan, total_gain=table["total_gain"] if "deaths" in projects else np.nan
        )
    return table.stack(future_stack=True)


def jacobian(
    case: Case,
    projects: pd.DataFrame,
    found: Impacts,
    names: Sequence[str],
) -> pd.DataFrame:
    """The derivative of every result (rows) by each parameter, through the recalibration."""
    inner, settings = [name for name in names if name not in PRICES], case.settings.arrays()
    solved = jax.tree.map(lambda part: np.zeros((len(names), *part.shape)), found[:4])
    if inner:
        shared = np.array([settings[name] for name in inner]), case.model, case.patches()
        moves = run_batch(
            _tangents, np.eye(len(inner)), *shared, tuple(inner), label="Differentiating"
        )
        refuse_failed_derivatives(moves, "the sensitivity")
        for whole, part in zip(*map(jax.tree.leaves, (solved, moves)), strict=True):
            whole[[names.index(name) for name in inner]] = part
    directions = {name: 1.0 * (np.array(names) == name) for name in settings}
    slopes = _chained((directions, solved), case.model, settings, case.terms, found)
    table = pd.DataFrame(np.reshape(slopes, (len(names), -1)).T, _result_index(case), names, float)
    return table[result_values(projects).notna().to_numpy()].rename_axis(columns="parameter") + 0.0


def sensitivity_table(
    case: Case, projects: pd.DataFrame, derivatives: pd.DataFrame
) -> pd.DataFrame:
    """One row for each project, result and parameter."""
    values = pd.Series(case.settings.values)[derivatives.columns].rename_axis("parameter")
    per_log = derivatives * values
    level = result_values(projects).reindex(derivatives.index)
    columns = {
        "derivative": derivatives.stack(future_stack=True),
        "change_for_10_percent": 0.1 * per_log.stack(future_stack=True),
        "elasticity": per_log.div(level.where(level != 0), axis="index").stack(future_stack=True),
    }
    return pd.DataFrame(columns).reset_index()


def _in_domain(case: Case, drawn: pd.DataFrame) -> np.ndarray:
    def allowed(values: dict[str, float]) -> bool:
        try:
            case.settings.with_values(values, "a draw")
        except InputError:
            return False
        return True

    return np.array([allowed(row) for row in drawn.to_dict("records")])


def solve_draws(
    case: Case, found: Impacts, drawn: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Recalibrate and solve for each draw: its results (NaN if it failed), and how it ended."""
    inner, valid = [name for name in drawn if name not in PRICES], _in_domain(case, drawn)
    values = pd.DataFrame(case.settings.values, index=drawn.index)
    values.loc[valid, drawn.columns] = drawn[valid]
    if inner:
        shared = case.model, case.patches(), tuple(inner)
        effects = run_batch(_impacts, values[inner].to_numpy(), *shared, label="Parameter draws")
    else:  # prices alone leave the projects' impacts as they were `found`
        effects = jax.tree.map(lambda x: np.broadcast_to(x, (len(drawn), *x.shape)), found)
    results = np.zeros((len(drawn), len(case.projects), len(RESULTS)))
    settings = case.settings.arrays()
    for n, row in enumerate(values[drawn.columns].to_dict("records")):
        own = jax.tree.map(itemgetter(n), effects)
        results[n] = _results(case.host, settings | row, case.terms, own)
    results[~(valid[:, None] & effects.converged & effects.routes_converge)] = np.nan
    status = np.select(
        [~valid, ~effects.routes_converge.all(1), ~effects.converged.all(1)],
        ["outside the model's domain", "routing diverges", "not converged"],
        "solved",
    )
    failures = pd.Series(status[status != "solved"]).value_counts()
    reasons = "; ".join(f"{reason}: {count}" for reason, count in failures.items())
    if (np.isfinite(results[..., 0]).sum(0) < 2).any():
        raise SolverError(
            f"Fewer than two of {len(drawn)} draws could be solved ({reasons}). Check the units "
            "of the covariance. Cheapest routes (route_elasticity = inf) never diverge."
        )
    if len(failures):
        warn(
            InferenceWarning,
            f"{failures.sum()} of {len(drawn)} draws failed for at least one project ({reasons}). "
            "Intervals use the others, so they miss the parameters at which draws fail.",
        )
    table = pd.DataFrame(results.reshape(len(drawn), -1), columns=_result_index(case))
    return table, drawn.assign(status=status).rename_axis("draw")


def uncertainty_table(
    projects: pd.DataFrame, derivatives: pd.DataFrame, cov: pd.DataFrame, draws: pd.DataFrame | None
) -> pd.DataFrame:
    """Each result's delta-method error, and a 95% interval from the draws if there are any."""
    slopes = derivatives[cov.columns].to_numpy()
    variance = np.einsum("rp,pq,rq->r", slopes, cov.to_numpy(), slopes)
    table = result_values(projects).reindex(derivatives.index).to_frame("value")
    table["se"] = np.sqrt(variance.clip(0))
    if draws is None:
        margin = critical_value(0.95) * table["se"]
        return table.assign(lower=table["value"] - margin, upper=table["value"] + margin)
    draws = draws[table.index]
    shares = {"lower": 0.025, "upper": 0.975, "median": 0.5, "p10": 0.1, "p90": 0.9}
    percentiles = {name: draws.quantile(share) for name, share in shares.items()}
    return table.assign(
        **percentiles,
        draws_se=draws.std(),
        draws_used=draws.count(),
        below_zero=(draws < 0).sum() / draws.count(),
    )


def widen(
    table: pd.DataFrame, derivatives: pd.DataFrame, plausible: pd.DataFrame, drawn: bool
) -> None:
    """Give each interval an estimate's own limits, or with draws, make it span them too."""
    names = plausible.columns.intersection(derivatives.columns)
    changes = plausible[names].to_numpy()
    moves = (changes @ slopes for slopes in derivatives[names].to_numpy())
    margins = np.array([(move.min(), move.max()) for move in moves])
    endless = np.abs(margins) > 1e6 * table[["se"]].to_numpy() + 1e-300
    limits = table[["value"]].to_numpy() + np.where(endless, np.copysign(np.inf, margins), margins)
    table["lower"] = np.minimum(limits[:, 0], table["lower"]) if drawn else limits[:, 0]
    table["upper"] = np.maximum(limits[:, 1], table["upper"]) if drawn else limits[:, 1]
    if endless.any():
        warn(
            InferenceWarning,
            "The estimate sets no upper limit on the road costs, so the intervals here have an "
            "open end, and the standard errors understate the doubt. Estimate again with prices, "
            "more data or a port_ratio.",
        )
