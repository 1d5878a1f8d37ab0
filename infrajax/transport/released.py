"""The array-level functions of earlier releases, as adapters over the one road model.

They describe roads by a matrix of lengths, with a row for each link and a column for each type.
New work is simpler with `problem`. Only the package's `__init__` imports this module.
"""

import dataclasses
from operator import itemgetter
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from infrajax.errors import InputError
from infrajax.messages import recording
from infrajax.numerics import SolverStatus, full_precision
from infrajax.numerics.namespaces import AnyArray
from infrajax.numerics.padding import round_up
from infrajax.options import takes
from infrajax.options.transport import CaseOptions
from infrajax.transport.inputs import layout as laying
from infrajax.transport.inputs.attributes import ATTRIBUTES
from infrajax.transport.inputs.case import Case, freight_parts
from infrajax.transport.inputs.links import LinkRows
from infrajax.transport.inputs.reading import read_case
from infrajax.transport.inputs.roads import Placement, place_rows, take
from infrajax.transport.model import headline, road_model, welfare
from infrajax.transport.model.calibration import Observed, partly_local
from infrajax.transport.model.costs import TradeCosts
from infrajax.transport.model.economy import Economy
from infrajax.transport.model.equilibrium import Equilibrium
from infrajax.transport.model.free_flow import FreeFlow, trade_on_arcs
from infrajax.transport.model.freight import Calibrated, Towns, solve_trade
from infrajax.transport.model.geography import Stretches
from infrajax.transport.model.matching import TARGETS
from infrajax.transport.model.parameters import Parameters, Scalar, Values, economy_parameters
from infrajax.transport.model.road_model import FREIGHT, RoadModel
from infrajax.transport.model.roads.arcs import PAST_THE_END, UNSET, Arcs, Detours, Patch, PerArc
from infrajax.transport.model.roads.link_costs import PaperCosts
from infrajax.transport.model.roads.routes import AllRoutes, CheapestRoutes, PerLink
from infrajax.transport.model.routing.cheapest import Search
from infrajax.transport.model.routing.network import Network
from infrajax.transport.model.traffic.method import Flows

Lengths = Float[Array, "links types"]  # km, infinite where a link has no road of a type


class Geography(eqx.Module):
    """Where goods start and end. Terminals are the inhabited cities, then uninhabited ports."""

    network: Network
    terminals: Int[Array, " terminals"]  # their nodes
    ports: Int[Array, " ports"]  # positions among the terminals
    straight_km: Float[Array, "cities terminals"]
    stretches: Stretches | None = None  # None if the links are the network's pairs
    extra_cost: PerLink | None = None
    search: Search | None = None  # the plan of cheapest routes; None on all routes

    @property
    def cheapest(self) -> bool:
        return self.search is not None

    @property
    def two_way(self) -> bool:
        return self.stretches is None or self.stretches.open is None


class Targets(eqx.Module):
    """`mean_distance` sets h₀, `road_share` κ̄, and `freight_bill` the tradable share."""

    mean_distance: Scalar | None = None
    road_share: Scalar | None = None
    freight_bill: Scalar | None = None


class Carriageways(NamedTuple):
    """Each direction of each road. Its length is its `cell` of `km`, plus any edit of this `km`."""

    km: PerArc  # infinite where it is closed
    minutes: PerArc  # −1 here and in the delay's terms stands for the usual value
    capacity: PerArc
    other_traffic: PerArc
    delay_scale: PerArc
    delay_power: PerArc
    extra_minutes: PerArc
    speed: PerArc
    extra_cost: PerArc
    roughness: PerArc
    wait: PerArc
    fare: PerArc
    toll: PerArc
    wear: PerArc
    cell: Int[AnyArray, " arcs"]
    loaded_km: PerArc


class TrafficParameters(eqx.Module):
    speed: Float[Array, " types"]  # km/h
    delay_scale: Scalar
    delay_power: Scalar
    truck_size: Scalar | None = None
    value_per_truck: Scalar | None = None
    trip_sharpness: Scalar | None = None
    trip_elasticity: Scalar | None = None
    total_trips: Scalar | None = None
    trip_decay: Scalar | None = None


class Traffic(eqx.Module):
    """A case's vehicles. `settings` has those that `parameters` lacks, by their names."""

    roads: Carriageways
    parameters: TrafficParameters
    trips: Float[Array, "zones zones"] | None
    relative_gap: Scalar
    settings: Values
    rest: RoadModel  # with no arcs and no settings

    @property
    def has_limits(self) -> bool:
        return not isinstance(self.rest.assignment, FreeFlow)


class Model(eqx.Module):
    """A case as arrays. `load_model` makes one from tables."""

    geography: Geography
    km: Lengths  # today's roads
    observed: Observed
    parameters: Parameters
    targets: Targets | None = None
    keep_deficit: bool = eqx.field(static=True, default=False)
    traffic: Traffic | None = None


class Change(eqx.Module):
    """A project: new lengths for some cells of `km`, flattened. Padding lies past the end."""

    cells: Int[AnyArray, " rows"]
    km: Float[AnyArray, " rows"]
    arcs: Int[AnyArray, " arcs"] | None = None  # with traffic: the directions of roads that change,
    roads: Carriageways | None = None  # and what they become
    _detours: dict[str, Detours] | None = None

    def apply_to_traffic(self, roads: Carriageways) -> Carriageways:
        return jax.tree.map(
            lambda old, new: jnp.asarray(old).at[self.arcs].set(new, mode="drop"), roads, self.roads
        )

    def apply(self, km: Lengths) -> Lengths:
        """The lengths with the project. Of two rows for one road, the shorter counts."""
        cleared = jnp.ravel(km).at[self.cells].set(jnp.inf, mode="drop")
        return cleared.at[self.cells].min(self.km, mode="drop").reshape(km.shape)


class Baseline(eqx.Module):
    """The calibrated economy on today's roads, against which projects are valued."""

    parameters: Parameters  # with h₀ and κ̄ as the targets set them
    economy: Economy
    equilibrium: Equilibrium
    log_weights: PerLink
    costs: TradeCosts
    calibrated_wage: Float[Array, " cities"]
    mean_distance: Scalar
    road_share: Scalar
    calibration_residual: Scalar
    calibration_steps: Int[Array, ""]
    routes_converge: Bool[Array, ""]
    targets_met: Bool[Array, ""]
    calibrated: Bool[Array, ""]
    freight_bill: Scalar | None = None  # Σ shipments × cost, over total income
    traffic: Flows | None = None

    @property
    def converged(self) -> Bool[Array, ""]:
        solved = self.calibrated & self.equilibrium.status.converged
        solved &= True if self.traffic is None else self.traffic.converged
        return self.routes_converge & self.targets_met & solved

    def without_map(self) -> "Baseline":
        """For programs that are to serve any map of the same cities."""
        return dataclasses.replace(self, log_weights=None, traffic=None)  # type: ignore[arg-type]


class LinkValues(NamedTuple):
    """In a closed economy with free mobility and no external economies, the two are equal."""

    shipments: PerLink  # the value carried, both ways, over total income
    marginal_value: PerLink  # −d log W / d log ι


_SHARED = ("parameters", "economy", "equilibrium", "costs", "calibrated_wage")
_SHARED += tuple(TARGETS)  # type: ignore[assignment]


def _given(record: eqx.Module, *left_out: str) -> Values:
    named = {field.name: getattr(record, field.name) for field in dataclasses.fields(record)}
    return {name: x for name, x in named.items() if x is not None and name not in left_out}


def _by_type(stem: str, values: Array, types: tuple[str, ...]) -> Values:
    return {f"{stem}.{name}": values[position] for position, name in enumerate(types)}


def _cell_arcs(geography: Geography, km: Lengths) -> Arcs:
    """An arc for each cell of the lengths."""
    km, types = jnp.ravel(km), km.shape[1]
    blank = {name: jnp.full_like(km, attribute.blank) for name, attribute in ATTRIBUTES.items()}
    extra = geography.extra_cost
    return Arcs(
        open=(exists := jnp.isfinite(km)),
        type=jnp.arange(len(km)) % types,
        km=jnp.where(exists, km, 0),
        extra_cost=jnp.zeros_like(km) if extra is None else jnp.repeat(extra, types),
        has_type_speed=exists,
        **blank,
    )


def _on_empty_roads(geography: Geography, parameters: Parameters, km: Lengths) -> RoadModel:
    """Freight alone, at the paper's costs, with no towns yet."""
    types, ends = tuple(map(str, range(km.shape[1]))), geography.terminals
    kind = CheapestRoutes if geography.cheapest else AllRoutes
    slot = jnp.arange(km.size) // len(types)
    routing = kind(
        geography.network, slot, ends, ends, geography.search, geography.stretches, False
    )
    settings = _given(parameters, "road_cost") | _by_type("road_cost", parameters.road_cost, types)
    arcs = _cell_arcs(geography, km)
    return RoadModel(arcs, settings, PaperCosts(types), {FREIGHT: routing}, FreeFlow())


def _freight_model(model: Model, parameters: Parameters) -> RoadModel:
    if model.traffic is not None and model.traffic.rest.costs.in_money:
        raise TypeError("This model's costs are in money, not log weights. Use `problem` instead.")
    geography = model.geography
    places = geography.ports, geography.straight_km, None, model.keep_deficit, geography.two_way
    empty = _on_empty_roads(geography, parameters, model.km)
    return dataclasses.replace(empty, towns=Towns(model.observed, *places))


def _traffic_arcs(km: Lengths, roads: Carriageways) -> Arcs:
    length, own = jnp.ravel(km)[roads.cell], roads._asdict()
    is_open, timed = jnp.isfinite(length) & jnp.isfinite(roads.km), roads.minutes != UNSET
    edit = roads.km - jax.lax.stop_gradient(roads.loaded_km)
    own |= {"km": jnp.where(is_open, length + edit, 0), "speed": jnp.where(timed, 0, roads.speed)}
    own |= {"open": is_open, "type": roads.cell % km.shape[1]}
    own["has_type_speed"] = ~timed & (roads.speed == 0)
    return Arcs(**{name: own[name] for name in Arcs._fields})


def _road_model(model: Model) -> RoadModel:
    targets = {} if model.targets is None else _given(model.targets)
    if "freight_bill" in targets:
        targets["tradable_share"] = jnp.ones_like(targets["freight_bill"])
    if (traffic := model.traffic) is None:
        return _freight_model(model, model.parameters).with_settings(targets)
    rest, types = traffic.rest, traffic.rest.costs.road_types
    settings = traffic.settings | targets | {"relative_gap": traffic.relative_gap}
    settings |= _given(model.parameters, "road_cost") | _given(traffic.parameters, "speed")
    settings |= _by_type("road_cost", model.parameters.road_cost, types)
    settings |= _by_type("speed", traffic.parameters.speed, types)
    assert rest.towns is not None
    return dataclasses.replace(
        rest,
        arcs=_traffic_arcs(model.km, traffic.roads),
        settings=settings,
        towns=dataclasses.replace(
            rest.towns, observed=model.observed, keep_deficit=model.keep_deficit
        ),
        trips=rest.trips and dataclasses.replace(rest.trips, table=traffic.trips),
    ).differentiable()


def _calibrated(baseline: Baseline) -> Calibrated:
    status = baseline.calibrated, baseline.calibration_residual, baseline.calibration_steps
    return Calibrated(**{x: getattr(baseline, x) for x in _SHARED}, status=SolverStatus(*status))


def link_weights(geography: Geography, parameters: Parameters, km: Lengths) -> PerLink:
    """log A = −θ log ι of each link, over its road types. A type that it lacks has infinite km.

    On cheapest routes it is −log ι of the link's cheapest road.
    """
    model = _on_empty_roads(geography, parameters, km)
    return model.link_weights(FREIGHT, model.arcs)


def costs_on(
    model: Model, parameters: Parameters, log_weights: PerLink
) -> tuple[TradeCosts, Bool[Array, ""]]:
    """Trade costs at these link weights, and whether the sum over routes converges."""
    return _freight_model(model, parameters).costs_on(log_weights)


def solve_baseline(model: Model) -> Baseline:
    """Calibrate, then solve again without the trade deficit. Check `converged`."""
    found = headline.solve_baseline(_road_model(model))
    economy, met = found.economy, found.targets_met
    assert economy is not None
    return Baseline(
        **{name: getattr(economy, name) for name in _SHARED},
        log_weights=link_weights(model.geography, economy.parameters, model.km),
        calibration_residual=economy.status.residual,
        calibration_steps=economy.status.steps,
        routes_converge=found.routes_converge,
        targets_met=jnp.array(True) if met is None else met,
        calibrated=economy.status.converged,
        traffic=found.traffic and found.traffic.flows,
    )


def counterfactual(
    model: Model, baseline: Baseline, km: Lengths
) -> tuple[Equilibrium, Bool[Array, ""]]:
    """The equilibrium on other roads, and whether the sum over routes converges.

    Lengths alone do not describe roads with traffic, so such a model raises a `TypeError`. Use
    `project_welfare` for it.
    """
    if model.traffic is not None:
        raise TypeError(
            "This model has traffic, which lengths do not describe. Use project_welfare."
        )
    weights = link_weights(model.geography, baseline.parameters, km)
    costs, converges = costs_on(model, baseline.parameters, weights)
    return solve_trade(_calibrated(baseline), costs).equilibrium, converges


def project_welfare(model: Model, project: Change) -> Scalar:
    """A project's change in log welfare, from what `load_model` gives. NaN if a solver fails.

    The economy is calibrated inside, so derivatives by the parameters, the lengths and the observed
    data all run through the calibration.
    """
    km = project.apply(model.km)
    if model.traffic is None:
        after = _cell_arcs(model.geography, km)
    else:
        roads = model.traffic.roads
        after = _traffic_arcs(
            km, roads if project.roads is None else project.apply_to_traffic(roads)
        )
    values = jnp.stack([column.astype(after.km.dtype) for column in after], 1)
    patch = Patch(jnp.arange(len(values)), values, 0 * after.km, project._detours or {})
    stacked = jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], patch)
    found = headline.solve_all(_road_model(model), stacked)[1]
    return found.outcomes[0, 0] + jnp.where(found.converged[0], 0, jnp.nan)


def welfare_gradient(baseline: Baseline) -> TradeCosts:
    """d log W / d log τ for every trade cost, in general equilibrium."""
    return welfare.welfare_gradient(_calibrated(baseline))


def saving_gradient(baseline: Baseline) -> TradeCosts:
    """The weights of the paper's FOR (equation 16): minus each flow over total income.

    Domestic trade and imports count in full. The saving on exports goes abroad (the paper's Λ).
    """
    return welfare.saving_gradient(_calibrated(baseline))


def expand(
    model: Model, baseline: Baseline, gradient: TradeCosts, saving: TradeCosts, log_weights: PerLink
) -> welfare.Expansion:
    """Approximate the move to `log_weights`, in Δ log ι, with no new equilibrium.

    `gradient` and `saving` come from `welfare_gradient` and `saving_gradient`.
    """
    roads, today = _freight_model(model, baseline.parameters), _calibrated(baseline)
    return welfare.expand(roads, today, gradient, saving, baseline.log_weights, log_weights)


@full_precision
def link_values(model: Model, baseline: Baseline) -> LinkValues:
    """What every link carries and what making it cheaper is worth, each by one reverse pass."""
    if model.traffic is not None and model.traffic.has_limits:
        raise TypeError("This model's roads fill up. Differentiate `project_welfare` instead.")
    roads, today = _freight_model(model, baseline.parameters), _calibrated(baseline)
    worth = shipped = trade_on_arcs(roads, today)
    if not welfare.is_efficient(today):
        worth = (
            -FreeFlow()
            .slopes(roads, road_model.Baseline({}, today, None, jnp.array(True)))
            .log_welfare[FREIGHT]
        )
    return LinkValues(*(x.reshape(model.km.shape).sum(1) for x in (shipped, worth)))


class _Scenario(NamedTuple):
    """Some of a case's links, as they are today or with a project."""

    link: np.ndarray
    arcs: Arcs


def _scenarios(case: Case) -> list[_Scenario]:
    """Today's links, and for each project all those between the nodes that it edits."""
    roads, edits = case.roads, case.projects.edits
    pair, found = roads.ends @ (len(case.cities.ids), 1), []
    for project in range(len(case.projects)):
        links = np.flatnonzero(np.isin(pair, pair[edits.link[edits.rows_of(project)]]))
        found.append(_Scenario(links, take(case.links_with([project]), links)))
    return [_Scenario(np.arange(len(pair)), roads.today), *found]


def _cells(case: Case, scenarios: list[_Scenario]) -> tuple[Placement, list[np.ndarray], Arcs]:
    """The rows of the lengths, each scenario's cells (−1 for a closed link), and the open roads."""
    sizes = [len(each.link) for each in scenarios]
    link = np.concatenate([each.link for each in scenarios])
    arcs = Arcs(*map(np.concatenate, zip(*(each.arcs for each in scenarios), strict=True)))
    built, roads = np.flatnonzero(arcs.open), case.roads
    own, blank = take(arcs, built), np.zeros(len(built))
    rows = LinkRows(
        roads.ends[link[built]],
        own.type,
        own.km,
        roads.way[link[built]],
        own.extra_cost,
        blank,
        blank,
        blank,
    )
    placed = place_rows(rows, np.repeat(np.arange(len(sizes)), sizes)[built])
    cells = np.full(len(link), -1)
    cells[built] = placed.link * len(roads.types) + own.type
    return placed, np.split(cells, np.cumsum(sizes)[:-1]), own


def _geography(
    case: Case, placed: Placement, every: laying.EveryRoad
) -> tuple[Geography, Observed]:
    assert case.activity is not None
    cities, settings, planned = case.cities, case.settings, case.layout
    layout = laying.two_way_layout(placed.links, len(cities.ids), merge_parallel=False)
    with recording(private=True):  # the remarks on the case were made once
        if planned.simplified:
            simplifying = every, settings, case.activity.ports, case.options["merge_km"]
            layout = laying.simplified_layout(layout, cities, *simplifying)
        if np.array_equal(layout.pairs, planned.pairs) and np.array_equal(
            layout.home, planned.home
        ):
            same = {name: getattr(planned, name) for name in ("network", "inhabited", "towns")}
            layout = dataclasses.replace(layout, **same)
        else:
            layout = laying.with_network(layout, cities, not settings.cheapest)
        towns, routing = freight_parts(cities, layout, case.activity, settings, False)
    extra = placed.extra_cost if placed.extra_cost.any() else None
    places = routing.origins, towns.ports, towns.straight_km
    geography = Geography(routing.network, *places, layout.stretches, extra, routing.search)  # type: ignore[arg-type]
    observed, values = towns.observed, settings.arrays()
    if "tradable_share" in values and "freight_bill" not in values:
        observed = partly_local(observed, values["tradable_share"], values["land_share"])
    return geography, observed


def _carriageways(case: Case, links: Arcs, cell: np.ndarray) -> Carriageways:
    """By link. A time that has several sources is fixed in minutes."""
    own = links._asdict() | {"km": np.where(links.open, links.km, np.inf)}
    several = (links.minutes != UNSET) * 1 + (links.speed > 0) + links.has_type_speed > 1
    own["minutes"] = np.where(
        several, case.host.costs.minutes(links, case.host.settings), links.minutes
    )
    own |= {"cell": cell.clip(0).astype(np.int32), "loaded_km": links.km}
    return Carriageways(**{name: own[name] for name in Carriageways._fields})


def _traffic(case: Case, cell: np.ndarray) -> Traffic:
    host, types = case.host, case.host.costs.road_types
    roads = jax.tree.map(case.layout.per_arc, _carriageways(case, case.roads.today, cell))
    names = {field.name for field in dataclasses.fields(TrafficParameters)}
    speed = np.array([host.settings.get(f"speed.{name}", 0.0) for name in types])
    given = {name: host.settings[name] for name in names & set(host.settings)}
    taken = {*names, *TARGETS, *TARGETS.values(), "relative_gap", "foreign_gdp"}
    taken |= {field.name for field in dataclasses.fields(Parameters)}
    others = {k: x for k, x in host.settings.items() if k.partition(".")[0] not in taken}
    rest = dataclasses.replace(host, arcs=None, settings={})  # type: ignore[arg-type]
    parameters = TrafficParameters(speed, **given)  # type: ignore[arg-type]
    return Traffic(
        roads,
        parameters,
        host.trips.table if host.trips else None,
        host.settings["relative_gap"],
        others,
        rest,
    )


def _padded(values: np.ndarray, width: int, filler: float = 0) -> np.ndarray:
    return np.pad(values, (0, width - len(values)), constant_values=filler)


def _changes(case: Case, scenarios: list[_Scenario], cells: list[np.ndarray]) -> list[Change]:
    edits, today, changes = case.projects.edits, cells[0], []
    width = round_up(2 * max((len(each.link) for each in scenarios[1:]), default=0), least=64)
    patches = case.patches() if case.has_vehicles and len(case.projects) else None
    for project, ((link, arcs), cell) in enumerate(zip(scenarios[1:], cells[1:], strict=True)):
        moved = np.isin(link, edits.link[edits.rows_of(project)]) | (cell != today[link])
        link, arcs, cell = link[moved], take(arcs, moved), cell[moved]
        cleared = np.setdiff1d(today[link], [-1, *cell])
        own = np.append(cell[cell >= 0], cleared).astype(np.int32)
        change = Change(
            _padded(own, width, PAST_THE_END), _padded(arcs.km[cell >= 0], width, np.inf)
        )
        if patches is not None:
            arc = np.flatnonzero(np.isin(case.layout.arc_link, link)).astype(np.int32)
            rows = np.searchsorted(link, case.layout.arc_link[arc])
            roads = Carriageways(
                *(_padded(x[rows], width) for x in _carriageways(case, arcs, cell))
            )
            patch = jax.tree.map(itemgetter(project), patches)
            detours = {
                k: _over_all_arcs(x, patch.arcs, len(case.layout.slot))
                for k, x in patch.detours.items()
            }
            change = Change(
                change.cells, change.km, _padded(arc, width, PAST_THE_END), roads, detours or None
            )
        changes.append(change)
    return changes


def _over_all_arcs(detours: Detours, patched: np.ndarray, count: int) -> Detours:
    """The detours of a patch that has a row for every arc."""
    row, arc = detours.steps.T
    steps = np.column_stack(
        [np.where(row < len(patched), patched[row.clip(max=len(patched) - 1)], row), arc]
    )
    real = patched < count
    offered, preference = (np.bincount(patched[real], x[real], count) for x in detours[1:])
    return Detours(steps, offered > 0, preference)


@takes(CaseOptions, shared=CaseOptions)
def load_model(options: CaseOptions) -> tuple[Model, dict[str, Change]]:
    """A case as arrays for the model's own functions, and each project by name.

    The arrays are float64 only inside `jax.enable_x64()`. Cities are the inhabited ones in the
    order of their ids, and road types are in the order of `road_cost`.
    """
    case = read_case(options)
    if case.activity is None:
        raise InputError("This case has no economy, so no welfare to model. Use `problem` instead.")
    scenarios, types = _scenarios(case), case.roads.types
    placed, cells, built = _cells(case, scenarios)
    changes, today = _changes(case, scenarios, cells), case.roads.today
    km = np.full((len(placed.links.ends), len(types)), np.inf)
    km.flat[cells[0][today.open]] = today.km[today.open]
    lost = np.concatenate([[-1], *(change.cells[np.isinf(change.km)] for change in changes)])
    cell = placed.link * len(types) + built.type
    lasting = np.isfinite(km.flat[cell]) & ~np.isin(cell, lost)
    shortest = np.lexsort((built.km, cell))
    shortest = shortest[np.unique(cell[shortest], return_index=True)[1]]
    every = laying.EveryRoad(placed.link[shortest], take(built, shortest), lasting[shortest])
    geography, observed = _geography(case, placed, every)
    values = case.settings.arrays()
    targets = {name: values[name] for name in TARGETS if name in values}
    model = Model(
        geography=geography,
        km=km,  # type: ignore[arg-type]
        observed=observed,
        parameters=economy_parameters(values, types),
        targets=Targets(**targets) if targets else None,
        keep_deficit=bool(options.keep_deficit),
        traffic=_traffic(case, cells[0]) if case.has_vehicles else None,
    )
    return jax.device_put(model), dict(zip(map(str, case.projects.names), changes, strict=True))
