"""Quick estimates of adding each candidate to a set, or of dropping it, with no new equilibrium."""

import dataclasses
from collections.abc import Sequence
from operator import itemgetter

import jax
import jax.numpy as jnp
import numpy as np

from infrajax.numerics.compiling import filter_jit
from infrajax.runtime.batch import run_batch
from infrajax.transport.inputs.case import Case
from infrajax.transport.model.congestion import marginal_impacts, settle, slopes_at, todays_state
from infrajax.transport.model.costs import TradeCosts, inner, moved
from infrajax.transport.model.freight import Calibrated, solve_trade
from infrajax.transport.model.gains import Impacts
from infrajax.transport.model.road_model import FREIGHT, Baseline, RoadModel
from infrajax.transport.model.roads.arcs import Patch
from infrajax.transport.model.roads.routes import PerLink
from infrajax.transport.model.screening import RouteTable, one_road_gain, route_table
from infrajax.transport.model.welfare import cost_change, welfare_gradient
from infrajax.transport.solving.choices import Choice

_MOST_ENDS = 2500  # a table of routes among more would cost more than it saves

_settle = filter_jit(settle)
_route_table = filter_jit(route_table)


def _patch(case: Case, chosen: Choice) -> Patch:
    return jax.tree.map(itemgetter(0), case.patches([sorted(chosen)]))


@filter_jit
def around(
    patch: Patch, model: RoadModel, today: Calibrated
) -> tuple[Calibrated, TradeCosts, PerLink]:
    """The economy moved to other roads, the gradient of welfare there, and the log weights."""
    weights = model.link_weights(FREIGHT, patch.apply(model.arcs))
    costs, solution = solve_trade(today, model.costs_on(weights)[0])
    at = dataclasses.replace(today, equilibrium=solution, costs=costs)
    return at, welfare_gradient(at), weights


def rerouted_gain(
    patch: Patch, model: RoadModel, at: Calibrated, gradient: TradeCosts
) -> jax.Array:
    step = cost_change(model, at, model.link_weights(FREIGHT, patch.apply(model.arcs)))
    return jnp.where(moved(at.costs, step), inner(gradient, step), 0)


def _added_road_gain(
    road: tuple[jax.Array, jax.Array],
    model: RoadModel,
    at: Calibrated,
    gradient: TradeCosts,
    table: RouteTable,
) -> jax.Array:
    return one_road_gain(model, at, gradient, table, *road)


def _single_improvements(case: Case, chosen: Sequence[int]) -> dict[int, tuple[int, float]]:
    """For each other candidate that only improves one link: the link and the log weight added."""
    found, before = {}, case.link_weights(chosen)
    for candidate in sorted(set(range(len(case.projects))) - set(chosen)):
        after = case.link_weights([*chosen, candidate])
        if len(links := np.flatnonzero(after != before)) == 1 and after[links] > before[links]:
            old, new = before[links[0]], after[links[0]]
            found[candidate] = links[0], new + np.log(-np.expm1(old - new))
    return found


def _rerouted(case: Case, model: RoadModel, today: Calibrated, chosen: Choice) -> Impacts:
    """For freight alone: routing is exact, and trade is taken to first order."""
    count, layout = len(case.projects), case.layout
    at, gradient, weights = around(_patch(case, chosen), model, today)
    gains, single = np.zeros(count), {}
    # The same ends for every set, so that one compiled program serves them all.
    ends = np.unique(case.roads.ends[case.projects.edits.link])
    if layout.stretches is None and not case.settings.cheapest and len(ends) <= _MOST_ENDS:
        single = _single_improvements(case, sorted(chosen))
    if single:
        links, added = map(np.array, zip(*single.values(), strict=True))
        roads = np.searchsorted(ends, layout.pairs[links]), added
        table = _route_table(model, weights, ends)
        gains[list(single)] = run_batch(
            _added_road_gain, roads, model, at, gradient, table, label="Screening"
        )
    if others := [candidate for candidate in range(count) if candidate not in single]:
        patches = case.patches([sorted(chosen ^ {candidate}) for candidate in others])
        gains[others] = run_batch(rerouted_gain, patches, model, at, gradient, label="Rerouting")
    base = np.full(count, case.host.income_over_base(jax.device_get(today)), float)
    solved = np.isfinite(gains)
    return Impacts(np.outer(gains, [1, 0, 0]), gains, base, {}, solved, solved)


def _marginal(case: Case, model: RoadModel, baseline: Baseline, chosen: Choice) -> Impacts:
    """On congested roads: each road's change in cost at its present volume, to first order."""
    patch = _patch(case, chosen)
    at = _settle(patch, model, baseline) if chosen else todays_state(baseline)
    shared = model, baseline, patch, at, slopes_at(patch, model, baseline, at)
    patches = case.patches([sorted(chosen ^ {n}) for n in range(len(case.projects))])
    return run_batch(marginal_impacts, patches, *shared, label="Screening")


def switch_impacts(case: Case, baseline: Baseline, chosen: Choice = frozenset()) -> Impacts | None:
    """Log welfare is NaN for a candidate that needs a full solve. None if that is no slower."""
    model = case.model.with_settings(baseline.settings)
    if case.is_congested and not case.settings.borrower:
        return _marginal(case, model, baseline, chosen)
    if case.has_vehicles or baseline.economy is None:
        return None
    return _rerouted(case, model, baseline.economy, chosen)
