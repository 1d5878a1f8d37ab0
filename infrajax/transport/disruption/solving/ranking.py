"""Full solves of the stretches that may be among the worst."""

import numpy as np
import pandas as pd

from infrajax.errors import ConvergenceWarning, ModelWarning
from infrajax.messages import progress, warn
from infrajax.numerics.padding import round_up
from infrajax.runtime.batch import run_batch
from infrajax.transport.disruption.inputs.stretches import Stretches
from infrajax.transport.disruption.model.closing import closure_loss
from infrajax.transport.disruption.solving.screening import Prices, Ways
from infrajax.transport.inputs.projects.edits import FIELD
from infrajax.transport.model.road_model import Baseline, RoadModel
from infrajax.transport.model.roads.arcs import PAST_THE_END, Detours, Patch

_AT_ONCE = 8
_FEW = 100  # stretches, all of which are solved
_PATIENCE = 10  # solves for each of the worst that is asked for


def _patches(stretches: Stretches, ways: dict[str, Ways], numbers: np.ndarray) -> Patch:
    """Each closes a stretch. A leg's first arc carries its way round, and the rest an empty one."""
    members, shape = (
        stretches.members,
        (len(numbers), round_up(np.bincount(stretches.leg // 2).max())),
    )
    longest = round_up(2 * max(np.diff(x.arcs.indptr).max() for x in ways.values()), least=64)
    arcs, values = np.full(shape, PAST_THE_END, np.int32), np.full((*shape, len(FIELD)), np.nan)
    values[..., FIELD["open"]] = 0
    steps = np.full((len(numbers), longest, 2), PAST_THE_END, np.int32)
    detours = {k: Detours(steps.copy(), np.zeros(shape, bool), np.zeros(shape)) for k in ways}
    for n, stretch in enumerate(numbers):
        legs, first = [2 * stretch, 2 * stretch + 1], members.indptr[2 * stretch]
        rows = members.indptr[2 * stretch : 2 * stretch + 3] - first
        arcs[n, : rows[2]] = members.indices[first : first + rows[2]]
        for name, way in ways.items():
            side, arc = way.arcs[legs].nonzero()
            detours[name].steps[n, : len(arc)] = np.column_stack([rows[side], arc])
            detours[name].offered[n, : rows[2]] = way.found[legs].repeat(np.diff(rows))
            has_arcs = np.diff(rows) > 0
            detours[name].preference[n, rows[:2][has_arcs]] = way.preference[legs][has_arcs]
    return Patch(arcs, values, np.zeros(shape), detours)


def _stranded_once(
    today: dict, model: RoadModel, stretches: Stretches, ways: dict[str, Ways]
) -> tuple[np.ndarray, float]:
    """The model strands local traffic link by link. These are the trips that it counts again."""
    again = (stretches.total(np.ones(len(stretches.leg))) - 1).clip(0)
    by_leg = again * sum(stretches.mean(np.asarray(x)) * ~ways[k].found for k, x in today.items())
    return by_leg.reshape(-1, 2).sum(1), float(model.stranded_cost() or 0)


def _contenders(screened: pd.Series, loss: pd.Series, worst: int) -> pd.Series:
    """Which of some stretches are unsolved, and could be among their `worst`."""
    least = loss.nlargest(worst).min() if loss.count() >= worst else -np.inf
    return loss.isna() & (screened > least)


def solve_worst(
    model: RoadModel,
    baseline: Baseline,
    stretches: Stretches,
    ways: dict[str, Ways],
    prices: Prices,
    table: pd.DataFrame,
    worst: int,
) -> pd.DataFrame:
    """Solve in the screen's order, until no stretch that is left could be among the `worst`.

    Dead ends can fill that list, so the same is then done for the stretches with a way round.
    """
    assert baseline.traffic is not None
    screened = (table["rerouting"] + table["settled"]).sort_values(ascending=False, kind="stable")
    loss, trips, failed = np.nan * screened, table["stranded_trips"].copy(), 0
    again, price = _stranded_once(baseline.traffic.local, model, stretches, ways)
    local = {name: ways[name] for name in baseline.traffic.local}
    worst, bypassed = len(table) if len(table) <= _FEW else worst, table["detour_km"].notna()
    untried, groups = screened.notna(), (screened.notna(), bypassed[screened.index])

    def queue() -> np.ndarray:
        each = (_contenders(screened[own], loss[own], worst)[untried] for own in groups)
        return pd.unique(np.concatenate([own.index[own] for own in each]))

    with progress("Closing roads"):
        while len(left := queue()):
            if (~untried).sum() >= max(_PATIENCE * worst, _FEW):
                warn(
                    ModelWarning,
                    f"After {loss.count():,} full solves, {len(left):,} more stretches could still "
                    f"be among the worst {worst}. Raise --worst to solve more.",
                )
                break
            untried[rows := left[:_AT_ONCE]] = False
            patches = _patches(stretches, local, np.resize(rows, _AT_ONCE))
            found = run_batch(closure_loss, patches, model, baseline, label="Closing roads")
            solved, done = found.converged[: len(rows)], slice(len(rows))
            vehicles = found.vehicles[done] - price * again[rows]
            whole = prices.freight * found.freight[done] + prices.vehicles * vehicles
            loss[rows[solved]], failed = whole[solved], failed + (~solved).sum()
            stranded = prices.periods_a_day * (found.stranded_trips[done] - again[rows])
            trips[rows[solved]] = stranded[solved]
    if failed:
        warn(
            ConvergenceWarning,
            f"Traffic did not settle with {failed} of the closures, which keep their screened "
            "loss. A larger relative_gap may help.",
        )
    # The others' rerouting is scaled by what the full solves made of the screen's.
    rough = table["rerouting"].where(table["rerouting"] > 1e-9 * screened.max())
    ratios = ((loss - table["settled"]) / rough).dropna()
    scale = np.clip(ratios.median(), 0, 1) if len(ratios) else 1.0
    return table.drop(columns=["rerouting", "settled"]).assign(
        daily_loss=loss.fillna(table["settled"] + scale * table["rerouting"]) + 0.0,
        stranded_trips=trips.round(9) + 0.0,
        solved_in_full=loss.notna(),
        screened_loss=screened,
    )
