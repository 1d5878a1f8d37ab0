"""Running the model on a case, and turning a failed status into an error."""

import functools
import math
import time
from collections.abc import Iterator, Sequence
from operator import itemgetter
from typing import NoReturn

import jax
import numpy as np

from infrajax.errors import InputError, ModelWarning, SolverError
from infrajax.messages import announce, progress, warn
from infrajax.runtime.batch import run_batch
from infrajax.runtime.memory import check_memory
from infrajax.transport.inputs.case import Case
from infrajax.transport.inputs.projects.edits import Group
from infrajax.transport.model.free_flow import Rerouted, reroute
from infrajax.transport.model.freight import Calibrated
from infrajax.transport.model.headline import solve_baseline, solve_project
from infrajax.transport.model.matching import TARGETS
from infrajax.transport.model.road_model import CARS, FREIGHT, Baseline, Effects, Survey
from infrajax.transport.solving import congested

_ENTRIES_AT_ONCE = 2**24  # of the journeys and arcs that wait between the parts of a solve
_GROUPS_AT_ONCE = 512
_BYTES_A_RESULT = 400  # for one city and project, in the result's tables and their files
_LONG_SECONDS = 30.0


def _precision_hint() -> str:
    return "" if jax.config.jax_enable_x64 else " Try --precision 64."  # type: ignore[attr-defined]


def refuse_unsolved(what: str, residual: float, steps: int) -> None:
    raise SolverError(
        f"The equilibrium {what} did not converge: the residual is {residual:.1e} after {steps:,} "
        "steps. A small land_share, a large scale_elasticity or substitution, or a large trade "
        f"imbalance can leave no stable one. Try values nearer the defaults.{_precision_hint()}"
    )


def _has_targets(case: Case) -> bool:
    return any(name in case.host.settings for name in TARGETS)


def _check_costs(case: Case, baseline: Calibrated) -> None:
    real = slice(len(case.layout.inhabited))
    between = np.asarray(baseline.costs.between)[real, real]
    lowest = np.exp(
        between[~np.eye(len(between), dtype=bool)].min()
        + np.min(np.asarray(baseline.costs.by_sector))
    )
    if lowest < 1 - 1e-9:
        cause = "The targets put" if _has_targets(case) else "These parameters put"
        warn(
            ModelWarning,
            f"{cause} some trade costs below 1 (down to {lowest:.2f}): shipping to another city is "
            "then cheaper than selling at home. A lower reference_weight, or a shorter "
            "mean_distance, avoids that.",
        )


def _check_scale(case: Case) -> None:
    """Agglomeration that outweighs what spreads activity out can give several equilibria."""
    values = case.settings.values
    if not (scale := values.get("scale_elasticity", 0)) or case.host.towns is None:
        return
    sectors = case.host.towns.observed.sectors
    leontief = np.eye(len(sectors.final_shares)) - sectors.input_shares
    gross_output = np.linalg.solve(leontief.T, sectors.final_shares).sum()
    migration, land = values.get("migration_elasticity", np.inf), values["land_share"]
    congestion = land + (1 / migration if migration else np.inf)
    limit = min(1 / (values["substitution"] - 1), congestion / ((1 - land) * gross_output))
    if scale >= limit:
        warn(
            ModelWarning,
            f"With a scale_elasticity of {scale:g}, agglomeration can outweigh congestion and "
            f"competition (from about {limit:.2g}), so there may be several equilibria. These "
            "results are for the one found from the baseline, which may be unstable.",
        )


def _reroute(case: Case, group: Group) -> Rerouted:
    found = run_batch(reroute, case.patches([group]), case.model, label="Routing")
    return jax.tree.map(itemgetter(0), found)


def _bare_survey(case: Case) -> Survey:
    """With no lengths of routes, so that the projects' compiled program serves for it too."""
    found = _reroute(case, [])
    blank = np.zeros_like(found.routes[FREIGHT].journeys)
    return jax.device_put(Survey(found.routes, found.converges, None, blank, blank))  # type: ignore[arg-type]


def _refuse_divergence(case: Case, group: Group = ()) -> NoReturn:
    """Name whichever sum over routes diverges, freight's or cars'."""
    cars = case.host.routings.get(CARS)
    if cars is not None and not cars.cheapest:
        freight = _reroute(case, group).routes.get(FREIGHT)
        if freight is None or freight.converges:
            congested.refuse_divergent_trips(case, case.scenario(group))
    case.refuse_divergence(group)


def _refuse_targets(case: Case, baseline: Baseline, economy: Calibrated) -> NoReturn:
    values = case.settings.values
    bill, target = float(economy.freight_bill), values.get("freight_bill", 0)
    if bill < target and baseline.settings["tradable_share"] > 1 - 1e-6:
        raise InputError(
            f"No tradable_share reaches a freight_bill of {target:.3g}: with all goods tradable, "
            f"these road costs give {bill:.3g}. Raise road_cost instead."
        )
    targets = [name for name in TARGETS if name in values]
    raise SolverError(
        f"No {' and '.join(TARGETS[name] for name in targets)} meet the targets. The nearest found "
        f"give a mean distance of {float(economy.mean_distance):,.0f} km, a road share of "
        f"{float(economy.road_share):.3f} and a freight bill of {bill:.3g}. Move "
        f"{' and '.join(targets)} toward these."
    )


def _check_economy(case: Case, baseline: Baseline, economy: Calibrated) -> None:
    if baseline.targets_met is not None and not baseline.targets_met:
        _refuse_targets(case, baseline, economy)
    if not economy.status.converged:
        raise SolverError(
            "Calibration did not converge: the residual is "
            f"{float(economy.status.residual):.1e} after {int(economy.status.steps):,} "
            "steps. Some cities are too remote to trade what the data need them to. Check their "
            "coordinates and links, or lower substitution, other_mode_cost or weight_elasticity."
            + _precision_hint()
        )
    status = economy.equilibrium.status
    if not status.converged:
        refuse_unsolved("with balanced trade", float(status.residual), int(status.steps))
    _check_costs(case, economy)


def checked_baseline(case: Case, only_for_projects: bool = False) -> Baseline:
    """Calibrate and solve on today's roads, or say why that cannot be done."""
    _check_scale(case)
    with progress("Calibrating"):
        bare = only_for_projects and not case.has_vehicles and not _has_targets(case)
        baseline = solve_baseline(case.model, _bare_survey(case) if bare else None)
        while baseline.traffic is not None and baseline.traffic.flows.store_full:
            congested.enlarge_store(case)
            baseline = solve_baseline(case.model)
        jax.block_until_ready(baseline)
    if not baseline.routes_converge:
        _refuse_divergence(case)
    if baseline.economy is not None:
        _check_economy(case, baseline, baseline.economy)
    if baseline.traffic is not None:
        congested.check_traffic(case, baseline.traffic.flows)
    return baseline


def _in_blocks(case: Case, count: int, label: str) -> Iterator[np.ndarray]:
    """Blocks of groups that fit in memory. Says how long the rest will take, if that is long."""
    cities, tradables = len(case.layout.towns), len(case.activity.tradables) if case.activity else 0
    check_memory(
        count * (_BYTES_A_RESULT * (cities + len(case.zones)) + 8.0 * cities * tradables),
        f"Solving {count:,} projects or sets of them",
        "Rank them first with `infrajax transport screen`, and appraise the best.",
    )
    size = cities**2 + len(case.zones) ** 2 + case.has_vehicles * 8 * len(case.layout.slot)
    blocks = max(math.ceil(count * size / _ENTRIES_AT_ONCE), math.ceil(count / _GROUPS_AT_ONCE))
    for number, rows in enumerate(np.array_split(np.arange(count), min(blocks, count))):
        start = time.monotonic()
        yield rows
        # The first block also compiles.
        left = (time.monotonic() - start) / len(rows) * (count - 1 - rows[-1])
        if number == 1 and left > _LONG_SECONDS:
            announce(
                f"{label}: all {count:,} will take about {math.ceil(left / 60):,} more minutes. "
                "`infrajax transport screen` ranks many candidates faster."
            )


def _without_flows(found: Effects) -> Effects:
    trade, roads = found.trade, found.roads
    if roads is not None:
        roads = roads._replace(flows=roads.flows._replace(volume=None, flow={}))
    return found._replace(trade=trade and trade._replace(flows=None), roads=roads)


def try_groups(
    case: Case, baseline: Baseline, groups: Sequence[Group], label: str, with_flows: bool = False
) -> Effects:
    """Solve with each group of projects carried out together. Some may have failed."""
    run, width, parts = functools.partial(run_batch, label=label), case.patch_width(groups), []
    for rows in _in_blocks(case, len(groups), label):
        patches = case.patches([groups[row] for row in rows], width)
        found = solve_project(patches, case.model, baseline, run)
        while found.roads is not None and found.roads.flows.store_full.any():
            congested.enlarge_store(case)
            found = solve_project(patches, case.model, baseline, run)
        parts.append(found if with_flows else _without_flows(found))
    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)


def solve_groups(
    case: Case, baseline: Baseline, groups: Sequence[Group], label: str, with_flows: bool = False
) -> Effects:
    """The same, with an error for the first that failed."""
    solved = try_groups(case, baseline, groups, label, with_flows)
    for position in np.flatnonzero(~solved.routes_converge).tolist():
        _refuse_divergence(case, groups[position])
    for position in np.flatnonzero(~solved.converged).tolist():
        own, scenario = jax.tree.map(itemgetter(position), solved), case.scenario(groups[position])
        if own.trade is not None and not (status := own.trade.status).converged:
            refuse_unsolved(scenario, float(status.residual), int(status.steps))
        congested.refuse_unsettled(own.roads.flows, scenario)
    return solved


def solve_each(case: Case, baseline: Baseline, label: str, with_flows: bool = False) -> Effects:
    each = [[project] for project in range(len(case.projects))]
    return solve_groups(case, baseline, each, label, with_flows)


def refuse_failed_derivatives(values: object, what: str) -> None:
    """The solver marks a derivative that it could not find with NaN."""
    if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(values)):
        raise SolverError(
            f"The derivatives for {what} did not converge: the equilibrium is close to unstable. "
            f"Try a larger land_share or a smaller scale_elasticity.{_precision_hint()}"
        )
