"""Newton steps that move flow between the routes in the store.

With D the switches, S the arcs' cost slopes and g the switches' excess costs, a step solves
(D S D′ + R) u = −g within the flows' bounds. R is diagonal: a damping factor times |g| plus its
mean, over the flow that could move. It keeps steps nearly feasible, and vanishes at the solution.

Flows are in PCE and each class's costs are on a common scale, so all classes step together. Their
slopes are replaced by a mean, which makes the system symmetric, and is exact for one class.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from infrajax.transport.model.parameters import Scalar
from infrajax.transport.model.routing.elimination import take
from infrajax.transport.model.traffic.problem import PerArc
from infrajax.transport.model.traffic.routes.active_set import Quadratic, bounded_moves
from infrajax.transport.model.traffic.routes.costs import Costs, step_length
from infrajax.transport.model.traffic.routes.preconditioning import (
    curvatures,
    duplicate_groups,
    preconditioner,
)
from infrajax.transport.model.traffic.routes.store import (
    ByClass,
    Cells,
    PerPair,
    PerSwitch,
    RouteStore,
    Switches,
    Way,
    add_rows,
    starting_with,
)

_MOST_STEPS = 12  # between two route searches
_GAP_CUT = 0.1
_FIRST_CG_STEPS, _CG_GROWTH, _MOST_CG_STEPS = 10, 0.7, 150
_CG_TOLERANCE = 0.03
_LEAST_DAMPING, _MOST_DAMPING = 0.01, 30.0
_DAMPING_FACTOR = 3.0


class Equalised(NamedTuple):
    store: RouteStore
    flows: Cells
    damping: Scalar
    work: Int[Array, " 2"]  # Newton steps, and products with D S D′


class _Slack(NamedTuple):
    """How far the stored routes are from equilibrium."""

    volume: PerArc
    cost: ByClass
    excess: PerSwitch  # g
    rounding: PerSwitch  # the error in g
    vehicles: PerSwitch  # that the switch's owner shares out
    main_share: PerSwitch
    gap: Scalar  # summed over the classes


class _Progress(NamedTuple):
    switches: Switches
    join_shares: Float[Array, "blocks width"]
    flows: Cells
    damping: Scalar
    length: Scalar  # of the last step
    least_slope: PerArc  # the delay's secants, after short steps
    work: Int[Array, " 2"]


def _busiest_as_main(switches: Switches) -> Switches:
    share, first, rest = switches.share, switches.first, switches.main_share
    numbers = jnp.arange(len(share), dtype=jnp.int32)
    most = take(jnp.zeros_like(share).at[first].max(share), first)
    leads = (share == most) & (share > rest)
    leader = take(jnp.full_like(numbers, -1).at[first].max(jnp.where(leads, numbers, -1)), first)
    pairs = list(zip(switches.alternative, switches.main, strict=True))
    return switches._replace(
        alternative=Way(*(jnp.where(leader == numbers, main, own) for own, main in pairs)),
        main=Way(*(jnp.where(leader >= 0, take(own, leader.clip(0)), main) for own, main in pairs)),
        share=jnp.where(leader == numbers, rest, share),
    )


def _slack(store: RouteStore, sides: Array, flows: Cells, demand: PerPair, costs: Costs) -> _Slack:
    on_arcs, limits = store.on_arcs(flows), jnp.finfo(flows.dtype)
    volume = costs.volume(on_arcs)
    cost = costs.at(volume)
    sums = store.sums(cost)
    excess = store.differences(sides, sums)
    rounding = 4 * limits.eps * (take(sums, sides[2]) + take(sums, sides[3]))
    excess = jnp.where(jnp.abs(excess) > rounding, excess, 0)
    vehicles, rest = store.owner_flows(flows, demand), store.switches.main_share
    wasted = vehicles * jnp.where(excess > 0, excess * store.switches.share, -excess * rest)
    spent = jnp.sum(on_arcs * cost, axis=1).clip(limits.tiny)
    gap = jnp.sum(wasted / take(spent, store.switch_class))
    return _Slack(volume, cost, excess, rounding, vehicles, rest, gap)


def _resistance(slack: _Slack, share: PerSwitch, total: PerSwitch) -> PerSwitch:
    """R before damping, or 0 where nothing can move. `total` is the owner's flow in PCE."""
    size, least = jnp.abs(slack.excess), jnp.finfo(total.dtype).tiny ** 0.5
    could_move = total * jnp.where(slack.excess < 0, slack.main_share, share)
    mean = jnp.sum(size * could_move) / could_move.sum().clip(least)
    # An excess far below the mean may change sign in the step, so it opens a route only a little.
    opening = (-10 * slack.excess / (mean + least)).clip(0, 1) ** 2
    movable = total * jnp.minimum(slack.main_share, share + slack.main_share * opening)
    pull = size + mean + slack.rounding + least
    return jnp.where(movable > least, pull / movable.clip(least), 0)


def _feasible(switches: Switches, main_share: PerSwitch, change: PerSwitch) -> PerSwitch:
    """The change in shares, cut back so that none falls below 0."""
    change = change.clip(-switches.share, 1)
    gained, lost = switches.by_owner(change.clip(0)), switches.by_owner(change.clip(max=0))
    fits = jnp.minimum(1, (main_share - lost) / jnp.where(gained > 0, gained, 1))
    return jnp.where(change > 0, change * fits, change)


def _equalise(
    start: RouteStore, first: _Progress, demand: PerPair, costs: Costs, floor: Scalar
) -> _Progress:
    kind = start.switch_class
    takes_space, units = take(costs.size > 0, kind), take(costs.units, kind)
    on_arcs = start.on_arcs(first.flows)
    diagonal = curvatures(start, start.sides, costs.slope(on_arcs, costs.volume(on_arcs)))
    groups = duplicate_groups(start, start.sides)

    def restored(state: _Progress) -> RouteStore:
        joins = start.joins._replace(share=state.join_shares)
        return RouteStore(start.main, start.cell, joins, state.switches, start.sizes)

    def step(old: _Progress, sides: Array, slack: _Slack) -> _Progress:
        store, switches, total = restored(old), old.switches, slack.vehicles * units
        slope = costs.slope(store.on_arcs(old.flows), slack.volume, old.least_slope)
        resistance = old.damping * _resistance(slack, switches.share, total)
        moves, solved = resistance > 0, (resistance > 0) & takes_space

        def inverse(free: Array) -> PerSwitch:
            return preconditioner(diagonal, resistance, groups, free, 1 / (diagonal + resistance))

        def in_shares(amounts: PerSwitch) -> PerSwitch:
            return _feasible(switches, slack.main_share, jnp.where(moves, amounts / total, 0))

        def product(amounts: PerSwitch) -> PerSwitch:
            change = slope * add_rows(store.on_arcs(store.moved(sides, amounts)))
            return (
                store.differences(sides, store.sums(store.for_all(change))) + resistance * amounts
            )

        # Far from equilibrium the model is rough, and does not repay a long solve.
        most = jnp.minimum(_FIRST_CG_STEPS + _CG_GROWTH * old.work[0], _MOST_CG_STEPS)
        # A kink in a delay curve cuts a step short, and then hides the rest of the residual.
        tolerance = _CG_TOLERANCE * jnp.where(old.length < 0.01, 1e-3, 1)
        model = Quadratic(
            slack.excess, product, resistance, inverse, lambda x: in_shares(x) * total
        )
        found = bounded_moves(model, solved, tolerance, most)
        # A class that takes no road space only responds to the others' moves.
        change = in_shares(jnp.where(solved, found.amounts, found.residual / resistance))
        # Where the flow of a switch's owner changes too, the same amount is another share of it.
        linear = store.moved(sides, change * slack.vehicles)
        growth = store.owner_flows(old.flows + linear, demand) / slack.vehicles
        # A route that would lose over half of its flow is emptied, or it would linger for long.
        change = jnp.where(switches.share + 2 * change < 0, -switches.share, change)
        rescaled = moves & (change > -switches.share)
        change = jnp.where(rescaled, change / growth.clip(0.1), change)
        change = _feasible(switches, slack.main_share, change)

        # The move is found directly, as a difference of two loadings would be lost in rounding.
        aim = store.with_switches(switches._replace(share=switches.share + change))
        move = aim.moved(sides, change * slack.vehicles)
        length, secant = step_length(costs, slack.volume, slack.cost, store.on_arcs(move))
        # Flows change in proportion to the length, and shares follow from them.
        at_aim = store.owner_flows(old.flows + move, demand)
        reached = slack.vehicles + length * (at_aim - slack.vehicles)
        part = jnp.where((length < 1) & (reached > 0), length * at_aim / reached, length)
        share = switches.share + part.clip(0, 1) * change
        store = store.with_switches(_busiest_as_main(switches._replace(share=share)))
        damping = old.damping * jnp.where(length == 1, 1 / _DAMPING_FACTOR, _DAMPING_FACTOR)
        return _Progress(
            store.switches,
            store.joins.share,
            old.flows + length * move,
            damping.clip(_LEAST_DAMPING, _MOST_DAMPING),
            length,
            jnp.where(length < 0.5, jnp.maximum(secant, old.least_slope / 2), 0),
            old.work + jnp.stack([1, found.products]).astype(jnp.int32),
        )

    def advance(state: tuple[_Progress, Scalar, Array]) -> tuple[_Progress, Scalar, Array]:
        old, goal, _ = state
        store, steps = restored(old), old.work[0] - first.work[0]
        sides = store.sides
        slack = _slack(store, sides, old.flows, demand, costs)
        goal = jnp.where(steps == 0, jnp.maximum(floor, _GAP_CUT * slack.gap), goal)
        goes_on = (slack.gap > goal) & (steps < _MOST_STEPS)
        return jax.lax.cond(goes_on, lambda: step(old, sides, slack), lambda: old), goal, goes_on

    state = first, floor, start.switches.used > 0
    return jax.lax.while_loop(lambda state: state[2], advance, state)[0]


def equalise(
    store: RouteStore,
    flows: Cells,
    demand: PerPair,
    costs: Costs,
    damping: Scalar,
    work: Array,
    floor: Scalar,
) -> Equalised:
    """Cut the relative gap among the stored routes tenfold, but not below `floor`."""

    def on_first(size: int) -> _Progress:
        own = store.first_switches(size)
        unhindered = jnp.ones_like(damping), jnp.zeros_like(costs.background)
        first = _Progress(own.switches, own.joins.share, flows, damping, *unhindered, work)
        end = _equalise(own, first, demand, costs, floor)
        return end._replace(switches=starting_with(store.switches, end.switches))

    end = store.with_least_padding(on_first)
    switches, joins = end.switches, store.joins._replace(share=end.join_shares)
    owners = jnp.where(switches.real, switches.owner, store.main.shape[1])
    main = store.main.at[:, owners].set(jnp.stack(switches.main[:2]), mode="drop")
    store = RouteStore(main, store.cell, joins, switches, store.sizes)
    return Equalised(store, end.flows, end.damping, end.work)
