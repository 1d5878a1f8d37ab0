"""Counts under costs in money, in NumPy, fitted by SciPy's least squares with finite differences.

Routes are searched once and kept as sparse matrices, and a part of the model is solved again only
when one of its own parameters has moved.
"""

from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.optimize import least_squares
from scipy.sparse.csgraph import dijkstra

from infrajax.transport.model.calibration import accounts


def pairs_on_arcs(ends, cost, places):
    """Arcs × pairs of places: 1 where a pair's cheapest route takes the two-way arc."""
    nodes, order = ends.max() + 1, np.argsort(cost, kind="stable")
    first = order[np.unique(np.sort(ends[order]), axis=0, return_index=True)[1]]
    both = tuple(np.vstack([ends[first], ends[first, ::-1]]).T)
    graph = sparse.csr_array((np.tile(cost[first] + 1e-12, 2), both), (nodes, nodes))
    arc = sparse.csr_array((np.tile(first, 2), both), (nodes, nodes))
    before = dijkstra(graph, indices=places, return_predecessors=True)[1]
    pair, rows, columns = np.arange(len(places) ** 2), [], []
    at = places[pair % len(places)]
    while len(pair):
        previous = before[pair // len(places), at]
        pair, at, previous = (x[previous >= 0] for x in (pair, at, previous))
        if len(pair):
            rows.append(arc[previous, at].astype(np.int32))
            columns.append(pair.astype(np.int32))
        at = previous
    entries = np.concatenate(rows), np.concatenate(columns)
    return sparse.csr_array((np.ones(len(entries[0])), entries), (len(ends), len(places) ** 2))


class CountModel:
    def __init__(self, case, sums):
        self.host, ends, towns = case.host, case.layout.arc_ends, case.layout.inhabited
        host, settings, size = self.host, self.host.settings, len(towns)
        shape = len(sums.kind), len(host.arcs.km)
        self.counted = sparse.csr_array((np.ones(len(sums.row)), (sums.row, sums.arc)), shape)
        self.kind, self.routed, self.along = sums.kind, {}, {}
        for vehicle in ("car", "truck"):
            costs = host.link_costs(host.arcs, vehicle)
            uses = pairs_on_arcs(ends, costs.total()[: len(ends)], towns)
            self.routed[vehicle] = self.counted[:, : len(ends)] @ uses
            amount = (
                60 * costs.time() / settings["hour_cost.car"] if vehicle == "car" else costs.total()
            )
            self.along[vehicle] = (uses.T @ amount[: len(ends)]).reshape(size, size)
        books = accounts(host.towns.observed, settings["land_share"])
        income = float(books.income @ host.towns.observed.population)
        self.sales, self.spending = (np.asarray(x)[:, 0] / income for x in books[2:])
        self.supply = np.ones(size)
        self.cars, self.trucks, self.local = map(lru_cache(4), (self.cars, self.trucks, self.local))

    def cars(self, rate, decay, factors):
        people, factors = self.host.trips.population, np.exp(factors or 0 * self.sales)
        pull = (1 + self.along["car"] / 40) ** -decay * people
        trips = (rate * people / pull.sum(1))[:, None] * pull
        return self.routed["car"] @ ((trips + trips.T) / 2 * np.outer(factors, factors)).ravel()

    def trucks(self, load, decay):
        settings = self.host.settings
        ease = np.exp((1 - settings["substitution"]) * self.along["truck"] / load)
        ease *= (1 + self.host.towns.straight_km / 50) ** -decay
        for _ in range(100_000):  # Sinkhorn's, from the last solution
            demand = self.spending / (self.supply @ ease)
            last, self.supply = self.supply, self.sales / (ease @ demand)
            if np.abs(self.supply / last - 1).max() < 1e-12:
                break
        loads = settings["gdp"] * settings["money_unit"] / 365 / load
        return self.routed["truck"] @ (loads * self.supply[:, None] * ease * demand).ravel()

    def local(self, power, levels):
        near = self.host.local.nearby
        terms = near.weight * np.exp(power * near.log_people)
        mean = np.bincount(near.link, terms, len(near.of_arc))[near.of_arc]
        return self.counted @ (self.host.arcs.open * np.array(levels)[self.host.arcs.type] * mean)

    def predict(self, p, factors=()):
        def local(vehicle):
            levels = (p.get(f"local_{vehicle}s.{x}", 0) for x in self.host.costs.road_types)
            return self.local(p[f"local_power.{vehicle}"], tuple(levels))

        cars = self.cars(p["trip_rate"], p["trip_decay"], tuple(factors)) + local("car")
        trucks = self.trucks(p["value_per_truck"], p["trade_decay"]) + local("truck")
        return np.choose(self.kind, [cars, trucks, cars + trucks])


def fit(model, loss, start, towns=0, strength=0.0, tolerance=1e-6):
    """The settings, the factors, and half the sum of squares."""
    names, count = list(start), len(start)

    def residuals(x):
        rows = model.predict(dict(zip(names, np.exp(x[:count]), strict=True)), x[count:])
        return np.append(loss.residuals(rows), np.sqrt(strength) * x[count:])

    first = np.append(np.log(list(start.values())), np.zeros(towns))
    found = least_squares(residuals, first, ftol=tolerance, x_scale="jac")
    return dict(zip(names, np.exp(found.x[:count]), strict=True)), found.x[count:], found.cost
