"""A model with the user's labels."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

import jax
import numpy as np
import pandas as pd

from infrajax.errors import InputError, listing
from infrajax.numerics.distances import great_circle_km
from infrajax.numerics.padding import round_up
from infrajax.transport.inputs.cities import Cities
from infrajax.transport.inputs.divergence import refuse_divergence
from infrajax.transport.inputs.layout import Layout, two_way_layout, with_network
from infrajax.transport.inputs.observed import Activity
from infrajax.transport.inputs.projects.changes import Projects
from infrajax.transport.inputs.projects.edits import FIELD, Group, edited
from infrajax.transport.inputs.roads import Roads, combined, take
from infrajax.transport.inputs.routes import ALL, CHEAPEST
from infrajax.transport.inputs.settings import FINANCIAL, TERMS, Settings
from infrajax.transport.inputs.simplify import stretch_sums
from infrajax.transport.inputs.vehicles import detours
from infrajax.transport.model.cash_flow import Later, Terms
from infrajax.transport.model.free_flow import FreeFlow
from infrajax.transport.model.freight import Towns
from infrajax.transport.model.parameters import Values
from infrajax.transport.model.road_model import FREIGHT, RoadModel
from infrajax.transport.model.roads.arcs import PAST_THE_END, Arcs, Patch
from infrajax.transport.model.roads.link_costs import TRUCK
from infrajax.transport.model.roads.routes import Routing

_SMALL = 1e6  # array entries, over all solves
_ROUGHEST = 20.0  # the IRI at which wear stops
_CONGESTED_WORK = 50  # about the route searches and Newton steps of one solve


def model_settings(settings: Settings, gdp: float | None) -> Values:
    """What the solvers read."""
    values = {
        name: x
        for name, x in settings.arrays().items()
        if name.partition(".")[0] not in (*FINANCIAL, "gdp")
    }
    return values | ({} if gdp is None else {"gdp": np.asarray(gdp)})


def _worn(roughness: np.ndarray, wear: np.ndarray, years: np.ndarray | float) -> np.ndarray:
    return np.maximum(np.minimum(roughness * (1 + wear) ** years, _ROUGHEST), roughness)


def freight_parts(
    cities: Cities, layout: Layout, activity: Activity, settings: Settings, keep_deficit: bool
) -> tuple[Towns, Routing]:
    harbours = np.unique(layout.home[activity.ports])
    terminals = np.concatenate([layout.towns, np.setdiff1d(harbours, layout.inhabited)])
    routing = layout.routing(terminals, settings.cheapest)
    value_added = None if activity.value_added is None else np.asarray(activity.value_added)
    straight = great_circle_km(cities.points[layout.towns], cities.points[terminals])
    if cities.world is not None:  # the last terminal is as far as the nearest port
        ports = cities.points[cities.frame["port"].to_numpy()]
        straight[:, -1] = great_circle_km(cities.points[layout.towns], ports).min(1)
    towns = Towns(
        observed=activity.observed(cities, layout, settings),
        ports=(terminals[:, None] == harbours).argmax(0).astype(np.int32),
        straight_km=straight,  # type: ignore[arg-type]
        value_added=value_added,  # type: ignore[arg-type]
        keep_deficit=keep_deficit,
        symmetric=routing.symmetric,
        trade_shares=tuple(settings.trade_shares),
    )
    return towns, routing


@dataclass(frozen=True)
class Case:
    """A model with the user's labels."""

    host: RoadModel  # in NumPy
    settings: Settings
    cities: Cities
    roads: Roads
    link_extras: pd.DataFrame  # the user's other columns, by row
    map_checks: pd.DataFrame
    projects: Projects
    layout: Layout
    activity: Activity | None  # None if there is no economy
    zones: np.ndarray  # the nodes between which cars travel
    options: dict[str, Any]
    input_hash: str
    spending: np.ndarray | None = None  # as in `Terms`
    later: Later | None = None  # once later years are solved

    @cached_property
    def model(self) -> RoadModel:
        """On the device, in the current precision."""
        return jax.device_put(self.host)

    def record(self, precision: int) -> dict[str, Any]:
        """A result's `settings`."""
        return {"case": self.settings.title or None} | self.options | {"precision": precision}

    @property
    def routes(self) -> str:
        return CHEAPEST if self.settings.cheapest else ALL

    @property
    def has_vehicles(self) -> bool:
        """Whether anything is counted in vehicles, and not only as the value of freight."""
        return self.host.local is not None

    @property
    def is_congested(self) -> bool:
        return not isinstance(self.host.assignment, FreeFlow)

    @property
    def has_limits(self) -> bool:
        """Whether any road has a capacity, today or with a project."""
        capacities = self.roads.today.capacity, self.projects.edits.values[:, FIELD["capacity"]]
        return bool(np.isfinite(np.concatenate(capacities)).any())

    @property
    def crosses_borders(self) -> bool:
        """Whether it has countries or overseas trade, which the paper's costs cannot."""
        return bool(self.settings.borders or self.settings.trade_shares)

    @property
    def has_money(self) -> bool:
        """Whether the gains can be summed in money."""
        return self.host.towns is None or self.host.money_base is not None

    @property
    def is_small(self) -> bool:
        """Whether solving all its projects takes far less time than compiling the solver."""
        places, network = max(len(self.layout.towns), len(self.zones)), self.layout.network
        work = places**2 * len(self.activity.tradables if self.activity else ())
        work += 0 if network is None else places * len(network.depth) + network.detours.size
        work *= _CONGESTED_WORK if self.is_congested else 1
        return work * (len(self.projects) + 2) < _SMALL

    def _with_freight(self, settings: Settings, layout: Layout, **parts: Any) -> "Case":
        assert self.activity is not None and self.host.towns is not None
        keep_deficit, gdp = self.host.towns.keep_deficit, self.activity.gdp
        towns, routing = freight_parts(self.cities, layout, self.activity, settings, keep_deficit)
        parts = {"routings": self.host.routings} | parts
        parts |= {"towns": towns, "routings": parts["routings"] | {FREIGHT: routing}}
        parts |= {"settings": model_settings(settings, gdp), "costs": settings.cost_model}
        host = dataclasses.replace(self.host, arcs=layout.arcs(self.roads.today), **parts)
        return dataclasses.replace(self, host=host, settings=settings, layout=layout)

    def on_cheapest_routes(self) -> "Case":
        """The same case with an infinite route_elasticity, on the map as it was drawn."""
        settings = self.settings.with_values({"route_elasticity": math.inf}, "for comparison")
        layout = self.layout
        if layout.simplified:
            layout = with_network(two_way_layout(self.roads, len(layout.home)), self.cities, False)
        return self._with_freight(settings, layout)

    def at_the_papers_costs(self) -> "Case":
        """Freight alone, on empty roads."""
        settings = self.settings.with_values({"costs": "paper"}, "for comparison")
        settings = settings.without("freight_bill")
        alone: dict[str, Any] = {
            "routings": {},
            "trips": None,
            "local": None,
            "assignment": FreeFlow(),
            "driving": None,
        }
        return self._with_freight(settings, self.layout, **alone)

    def set_store_scale(self, scale: int) -> None:
        """Resize the route store in place. It changes no answer, and every later solve needs it."""
        routings = {
            k: dataclasses.replace(x, store_scale=scale) for k, x in self.host.routings.items()
        }
        vars(self)["host"] = dataclasses.replace(self.host, routings=routings)
        vars(self).pop("model", None)

    def grown(self, factor: float) -> "Case":
        """With this many times today's trips, trucks and local traffic."""
        host = dataclasses.replace(self.host, growth=np.asarray(factor))  # type: ignore[arg-type]
        return dataclasses.replace(self, host=host)

    @property
    def wears(self) -> bool:
        """Whether any road gets rougher, today or with a project."""
        built = self.projects.edits.values[:, FIELD["wear"]]
        return bool(self.roads.today.wear.any() or (built > 0).any())

    def worn(self, year: float, opens: np.ndarray) -> "Case":
        """With the roughness of a later year, where each project `opens` in some year."""
        today, edits = self.roads.today, self.projects.edits
        before, values = take(today, edits.link), edits.values.copy()
        age, given = np.maximum(year - opens[edits.owner], 0), values[:, FIELD["roughness"]]
        at_opening = np.where(
            np.isnan(given), _worn(before.roughness, before.wear, year - age), given
        )
        renewed = ~np.isnan(values[:, [FIELD["roughness"], FIELD["wear"]]]).all(1)
        given[renewed] = _worn(at_opening, edited(before, values).wear, age)[renewed]
        today = today._replace(roughness=_worn(today.roughness, today.wear, year))
        arcs = self.host.arcs._replace(roughness=self.layout.per_arc(today.roughness))
        replace = dataclasses.replace
        return replace(
            self,
            host=replace(self.host, arcs=arcs),
            roads=replace(self.roads, today=today),
            projects=replace(self.projects, edits=replace(edits, values=values)),
        )

    def links_with(self, group: Group) -> Arcs:
        """The links' attributes once these projects are carried out, in NumPy."""
        return self.projects.edits.composed([group]).applied(self.roads.today)

    @cached_property
    def _arcs_of_links(self) -> np.ndarray:
        """Each link's one or two arcs, and −1 for none."""
        arcs, link = np.full((len(self.roads.ends), 2), -1), self.layout.arc_link
        arcs[link, pd.Index(link).duplicated().astype(int)] = np.arange(len(link))
        return arcs

    @cached_property
    def _diverts(self) -> bool:
        """Whether a project makes a link dearer that may have local traffic."""
        local, edits = self.host.local, self.projects.edits
        if local is None:
            return False
        before = take(self.roads.today, edits.link)
        worse = detours.worsened(self.host, before, edited(before, edits.values))
        used = (before.other_traffic > 0) | (local.nearby is not None) | (local.counts is not None)
        return any((used & own).any() for own in worse.values())

    def patch_width(self, groups: Sequence[Group]) -> int:
        """One of two widths, so that all groups of a table share few compiled programs."""
        edits = self.projects.edits
        arcs = (self._arcs_of_links[edits.link] >= 0).sum(1)
        sizes = np.bincount(edits.owner, arcs, len(self.projects))
        if len(groups) > 98 and max(sizes[list(group)].sum() for group in groups) <= 64:
            return 64
        return round_up(int((self._arcs_of_links[np.unique(edits.link)] >= 0).sum()), least=64)

    def patches(self, groups: Sequence[Group] | None = None, width: int = 0) -> Patch:
        """One padded patch for each group of projects, stacked; by default each project alone."""
        groups = [[n] for n in range(len(self.projects))] if groups is None else groups
        edits, width = self.projects.edits.composed(groups), width or self.patch_width(groups)
        row, side = np.nonzero(self._arcs_of_links[edits.link] >= 0)
        owner, arc = edits.owner[row], self._arcs_of_links[edits.link[row], side]
        place = owner, np.arange(len(row)) - np.searchsorted(owner, owner)
        before = take(self.roads.today, edits.link[row])
        after, lengths = edited(before, edits.values[row]), self.projects.length
        length = np.array([lengths[list(group)].sum() for group in groups])[owner]
        removal = np.array([self.projects.removal[list(group)].all() for group in groups])[owner]

        arcs = np.full((len(groups), width), PAST_THE_END, np.int32)
        values, share = np.full((*arcs.shape, len(before)), np.nan), np.zeros(arcs.shape)
        arcs[place], values[place] = arc, edits.values[row]
        alike = 1 / np.bincount(edits.owner)[owner]  # on links of no length, as at a port
        by_km = np.where(length > 0, after.km / np.where(length > 0, length, 1), alike)
        share[place] = (after.open != removal) * by_km
        ways: dict[str, list] = {}
        if self._diverts:
            worse = detours.worsened(self.host, before, after)
            for number, group in enumerate(groups):
                own, then = owner == number, self.layout.arcs(self.links_with(group))
                for name, rows in worse.items():
                    found = detours.find_detours(
                        self.host, self.layout.arc_paths, then, arc[own], rows[own], name
                    )
                    ways.setdefault(name, []).append(found)
        return Patch(arcs, values, share, {k: detours.stacked(x, width) for k, x in ways.items()})

    @cached_property
    def effective(self) -> np.ndarray:
        """Which projects change anything."""
        edits = self.projects.edits
        before = take(self.roads.today, edits.link)
        changed = (np.array(edited(before, edits.values)) != np.array(before)).any(0)
        changed |= (before.wear > 0) & ~np.isnan(edits.values[:, FIELD["roughness"]])
        return np.bincount(edits.owner, changed, len(self.projects)) > 0

    @cached_property
    def terms(self) -> Terms:
        """Of the projects' cash flows, in NumPy."""
        projects = self.projects
        own = {name: projects.terms[name].to_numpy(float) for name in TERMS}
        spending = np.zeros((len(projects), 1)) if self.spending is None else self.spending
        terms = Terms(
            cost=np.nan_to_num(projects.cost),
            has_cost=~np.isnan(projects.cost),
            sign=np.where(projects.removal, -1.0, 1.0),
            other_gain=projects.terms["other_gain"].to_numpy(float),
            own=own,
            years=np.arange(1.0 * spending.shape[1]),
            spending=spending,
            later=self.later or Later(np.zeros(1), {}),
        )
        return terms.until(terms.closes(self.settings.arrays()).max(initial=1.0))

    def require_projects(self, role: str = "projects") -> None:
        if not len(self.projects):
            raise InputError(
                f"There are no {role}. Give a table ({role}.csv) with the columns project, action, "
                "from, to, km, type and cost."
            )

    def _log_weights(self, arcs: Arcs) -> np.ndarray:
        costs = self.host.costs.link_costs(arcs, self.host.settings, TRUCK).total()
        return np.where(arcs.open, -self.settings.sharpness * costs, -np.inf)

    def link_weights(self, group: Group = ()) -> np.ndarray:
        """`RoadModel.link_weights` for freight with these projects, in NumPy: −∞ is no road."""
        layout, weights = self.layout, self._log_weights(self.layout.arcs(self.links_with(group)))
        assert layout.network is not None
        pieces = np.ones((1 + (layout.links is None)) * len(layout.network.ends))
        pieces = pieces if layout.stretches is None else np.asarray(layout.stretches.pieces)
        whole = pieces[layout.slot] * weights
        return combined(whole, layout.slot, len(pieces), self.settings.cheapest) / pieces

    def scenario(self, group: Group) -> str:
        names = listing(map(repr, self.projects.names[list(group)]))
        return f"with the project {names}" if len(group) else "on today's roads"

    def refuse_divergence(self, group: Group = ()) -> NoReturn:
        """Name the links that make routing diverge once these projects are carried out."""
        layout, links, names = self.layout, self.links_with(group), self.cities.names
        scenario, km = self.scenario(group), np.where(links.open, links.km, np.inf)
        if not layout.simplified:
            real = np.unique(layout.arc_link)
            ends, way = self.roads.ends[real], self.roads.way[real]
            refuse_divergence(
                names, ends, self._log_weights(links)[real], km[real], way == 0, scenario
            )
        stretches, routed = layout.stretches, layout.links
        assert stretches is not None and routed is not None
        shortest = -combined(-km[layout.arc_link], layout.slot, len(routed.ends), True)
        refuse_divergence(
            names,
            layout.pairs[stretches.pair],
            stretch_sums(stretches, self.link_weights(group)),
            stretch_sums(stretches, shortest),
            stretch_sums(stretches, routed.way) == 0,
            f"{scenario}, even simplified",
        )
