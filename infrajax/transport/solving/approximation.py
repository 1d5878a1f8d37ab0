"""Tables of the welfare expansion (section 7), and of how projects interact."""

from itertools import combinations

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from infrajax.errors import listing
from infrajax.messages import note, progress
from infrajax.numerics import default_tolerance
from infrajax.numerics.compiling import filter_jit
from infrajax.runtime.batch import run_batch
from infrajax.runtime.memory import check_memory
from infrajax.transport.inputs.case import Case
from infrajax.transport.model.costs import TradeCosts, inner
from infrajax.transport.model.freight import Calibrated
from infrajax.transport.model.gains import Impacts
from infrajax.transport.model.road_model import FREIGHT, Baseline, RoadModel
from infrajax.transport.model.roads.arcs import Patch
from infrajax.transport.model.welfare import (
    Expansion,
    cost_derivatives,
    expand,
    saving_gradient,
    welfare_gradient,
)
from infrajax.transport.solving import money
from infrajax.transport.solving.equilibria import refuse_failed_derivatives, solve_groups

APPROXIMATIONS = ("first_order", "second_order", "exact_routing", "exact_routing_second_order")
PARTS = (
    "first_order_routing",
    "own_second_order_routing",
    "cross_second_order_routing",
    "higher_order_routing",
    "terms_of_trade",
    "second_order_trade",
    "remainder",
)


@filter_jit
def _gradients(baseline: Calibrated) -> tuple[TradeCosts, TradeCosts]:
    return welfare_gradient(baseline), saving_gradient(baseline)


def _expand(
    patch: Patch, model: RoadModel, baseline: Calibrated, gradients: tuple[TradeCosts, TradeCosts]
) -> Expansion:
    today, then = (model.link_weights(FREIGHT, x) for x in (model.arcs, patch.apply(model.arcs)))
    # The compiler may round the same weight in two ways.
    same = jnp.abs(then - today) <= 4 * jnp.finfo(today.dtype).eps * jnp.abs(today)
    return expand(model, baseline, *gradients, today, jnp.where(same, today, then))


def _own_curvature(link: jax.Array, model: RoadModel, saving: TradeCosts) -> jax.Array:
    today = model.link_weights(FREIGHT, model.arcs)
    return inner(saving, cost_derivatives(model, today, jnp.zeros_like(today).at[link].set(1))[1])


def _own_routing(
    case: Case, model: RoadModel, saving: TradeCosts, terms: pd.DataFrame
) -> np.ndarray:
    """The part of SOR that each link would give alone."""
    own, today, steps = terms["second_order_routing"].to_numpy(copy=True), case.link_weights(), {}
    for project in np.flatnonzero(terms["expandable"]).tolist():
        then = case.link_weights([project])
        if len(links := np.flatnonzero(then != today)) > 1:
            steps[project] = links, then[links] - today[links]
    if steps:
        needed = np.unique(np.concatenate([links for links, _ in steps.values()]))
        curvature = np.zeros(len(today))
        curvature[needed] = run_batch(
            _own_curvature, needed, model, saving, label="Own second-order terms"
        )
        for project, (links, step) in steps.items():
            own[project] = curvature[links] @ step**2 / 2
    return own


def expansion_table(case: Case, baseline: Baseline, log_welfare: np.ndarray) -> pd.DataFrame:
    """Each project's approximations, and parts that add up to its `log_welfare`."""
    with progress("Differentiating"):
        gradients = jax.block_until_ready(_gradients(baseline.economy))
    model = case.model.with_settings(baseline.settings)
    expansion = run_batch(
        _expand, case.patches(), model, baseline.economy, gradients, label="Expanding"
    )
    refuse_failed_derivatives(expansion, "the expansion")
    terms = pd.DataFrame(expansion._asdict(), index=case.projects.index)
    own = _own_routing(case, model, gradients[1], terms)
    terms = terms.assign(
        log_welfare=log_welfare,
        own_second_order_routing=own,
        cross_second_order_routing=terms["second_order_routing"] - own,
    )
    terms["remainder"] = log_welfare - terms[list(PARTS[:-1])].astype(float).sum(axis=1)
    if case.settings.cheapest:
        note(
            "On cheapest routes a cost moves in straight pieces, so the expansion takes routing "
            "exactly: first_order has first-order trade, and second_order adds second-order trade."
        )
    elif not terms["expandable"].all():
        note(
            f"{listing(terms.index[~terms['expandable']], 5)}: a link is new or wholly removed, "
            "which has no finite expansion. Here first_order is exact routing with first-order "
            "trade, and second_order adds second-order trade."
        )
    table = terms[["log_welfare", *APPROXIMATIONS, *PARTS]].astype(float) + 0.0
    table[(log_welfare == 0) & ~terms["expandable"]] = 0.0  # no route uses it: the rest is rounding
    return table.assign(routing=np.where(terms["expandable"], "expanded", "exact"))


def interaction_table(case: Case, baseline: Baseline, each: Impacts) -> pd.DataFrame:
    """For each pair of projects, how far their worth together differs from the sum of their own."""
    projects, log_welfare, alone = case.projects, each.outcomes[:, 0], money.whole_gain(case, each)
    check_memory(200.0 * len(projects) ** 2, "Every pair of the projects", "Keep the best few.")
    pairs = list(combinations(range(len(projects)), 2))
    solved = money.impacts_of(case, baseline, solve_groups(case, baseline, pairs, "Solving pairs"))
    together = solved.outcomes[:, 0]
    first, second = np.array(pairs).T
    # A removal stands for having its roads, as it does for returns.
    sign = np.where(projects.removal[first] == projects.removal[second], 1, -1)
    interaction = sign * (together - log_welfare[first] - log_welfare[second]) + 0.0
    smaller = np.minimum(np.abs(log_welfare[first]), np.abs(log_welfare[second]))
    slight = np.abs(interaction) <= np.maximum(
        1e-3 * smaller, default_tolerance(case.model.arcs.km.dtype)
    )
    cells = [set(projects.edits.link[projects.edits.rows_of(n)]) for n in range(len(projects))]
    table = pd.DataFrame(
        {
            "project": case.projects.index[first],
            "other": case.projects.index[second],
            "together": together.astype(float),
            "interaction": interaction,
            "relation": np.select(
                [slight, interaction > 0], ["independent", "complements"], "substitutes"
            ),
            "share_roads": [not cells[a].isdisjoint(cells[b]) for a, b in pairs],
        }
    )
    if case.has_vehicles and case.has_money:
        # Freight's welfare is then only one line of the gain.
        gains = money.whole_gain(case, solved)
        interaction = sign * (gains - alone[first] - alone[second]) + 0.0
        slight = np.abs(interaction) <= 1e-3 * np.minimum(
            np.abs(alone[first]), np.abs(alone[second])
        )
        relation = np.select(
            [slight, interaction > 0], ["independent", "complements"], "substitutes"
        )
        table = table.assign(gain_together=gains, gain_interaction=interaction, relation=relation)
    return table.iloc[np.argsort(-np.abs(interaction), kind="stable")].reset_index(drop=True)
