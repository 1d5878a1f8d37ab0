"""The route-based Newton solver on small random networks, which all share one compiled shape."""

import dataclasses
from itertools import combinations

import equinox as eqx
import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.sparse.csgraph import csgraph_from_dense, shortest_path

from infrajax.transport.model.roads.routes import CheapestRoutes
from infrajax.transport.model.routing.cheapest import plan_search
from infrajax.transport.model.routing.network import build_network
from infrajax.transport.model.traffic.assignment import equilibrate
from infrajax.transport.model.traffic.derivatives import respond
from infrajax.transport.model.traffic.problem import AssignmentProblem, Delay, UserClass
from tests.cli.test_lowering import faults

NODES, ZONES = 9, 5
PAIRS = np.array(list(combinations(range(NODES), 2)))
SLOTS = np.tile(np.arange(2 * len(PAIRS), dtype=np.int32), 2)  # every arc has a parallel one
ENDS = np.where(SLOTS[:, None] % 2, PAIRS[SLOTS // 2, ::-1], PAIRS[SLOTS // 2])
ARCS, GAP = len(SLOTS), 1e-12


def router(by_levels=False):
    network, zones = build_network(NODES, PAIRS, by_levels), np.arange(ZONES, dtype=np.int32)
    return CheapestRoutes(network, SLOTS, zones, zones, plan_search(network, zones))


ROUTER = router()


class Demand(eqx.Module):
    trips: dict
    elasticity: np.ndarray

    def __call__(self, _, journeys):
        factors = {k: (1 + x.clip(max=1e9)) ** -self.elasticity for k, x in journeys.items()}
        return None, {name: trips * factors[name] for name, trips in self.trips.items()}


def random_case(seed, classes=1, awkward=True, elasticity=0.0):
    """A ring with random chords. If `awkward`: whole-number times, zeros, and every curve."""
    random = np.random.default_rng(seed)
    ring = ((ENDS[:, 1] - ENDS[:, 0]) % NODES == 1) & (np.arange(ARCS) < ARCS // 2)
    is_open = ring | (random.random(ARCS) < 0.16)
    delay = Delay(random.uniform(20, 60, ARCS), np.full(ARCS, 0.15), np.full(ARCS, 4.0))
    if awkward:
        scale = random.choice([0, 0.15, 0.15, 1], ARCS)
        power = random.choice([0, 0.5, 1, 4, 4, 6], ARCS)
        delay = Delay(np.where(scale == 0, 1, random.choice([20.0, 40], ARCS)), scale, power)
    base = random.integers(0, 4, ARCS) * 1.0 if awkward else random.uniform(1, 4, ARCS)
    users, trips = {}, {}
    for number, name in enumerate(["cars", "trucks"][:classes]):
        own = base * random.choice([1, 1, 1.5], ARCS) if number else base
        extra = 1.0 * (random.random(ARCS) < 0.1)
        users[name] = UserClass(ROUTER, is_open, own, extra, np.array(1.0 + number), None)
        wanted = (random.random((ZONES, ZONES)) < 0.8) & ~np.eye(ZONES, dtype=bool)
        trips[name] = random.uniform(5, 40, wanted.shape) * wanted / (1 + 2 * number)
    background = random.choice([0, 0, 10.0, -10 * awkward], ARCS)
    return AssignmentProblem(users, delay, background), Demand(trips, np.array(elasticity))


@jax.jit
def _solve(problem, market, routes, gap):
    return equilibrate(problem, market, None, market.trips, gap, routes)[0]


def solve(problem, market, routes=None, gap=GAP):
    return _solve(problem, market, routes, gap)


def delays(delay, volume):
    return 1 + delay.scale * (np.maximum(volume, 0) / delay.capacity) ** delay.power


def least_costs(vehicles, cost):
    matrix = np.full((NODES, NODES), np.inf)
    np.minimum.at(matrix, tuple(ENDS[vehicles.open].T), cost[vehicles.open])
    return shortest_path(csgraph_from_dense(matrix, null_value=np.inf))[:ZONES, :ZONES]


def assert_equilibrium(problem, market, flows, tolerance=1e-10):
    """From the flows alone: they serve the demand, on open arcs, at no more than the least cost."""
    assert flows.converged
    flows = jax.device_get(flows)
    np.testing.assert_allclose(flows.volume, problem.volume(flows.flow), atol=1e3 * tolerance)
    for name, vehicles in problem.classes.items():
        flow, cost = flows.flow[name], vehicles.cost(delays(problem.delay, flows.volume))
        least = least_costs(vehicles, cost)
        trips = market.trips[name] * (1 + least) ** -market.elasticity
        net = np.bincount(ENDS[:, 0], flow, NODES) - np.bincount(ENDS[:, 1], flow, NODES)
        leaving = np.pad(trips.sum(1) - trips.sum(0), (0, NODES - ZONES))
        np.testing.assert_allclose(net, leaving, atol=1e2 * tolerance)
        assert flow.min() >= 0 and flow[~vehicles.open].sum() < 1e2 * tolerance
        assert flow @ cost == pytest.approx(np.sum(trips * least), rel=tolerance)
        np.testing.assert_allclose(flows.journeys[name], least, rtol=tolerance, atol=tolerance)


def by_pairwise_shifts(problem, trips):
    """List every route, and shift each OD pair's flow from dearer routes to the cheapest."""
    (cars,), graph = problem.classes.values(), nx.MultiDiGraph()
    graph.add_edges_from((*ENDS[arc], arc) for arc in np.flatnonzero(cars.open))
    routes, amounts = [], []
    for origin, destination in np.argwhere(trips > 0):
        paths = nx.all_simple_edge_paths(graph, origin, destination)
        routes.append(np.array([np.bincount([e[2] for e in x], minlength=ARCS) for x in paths]))
        amounts.append(trips[origin, destination] * (np.arange(len(routes[-1])) == 0))
    flow = sum(x @ own for x, own in zip(amounts, routes, strict=True))

    def excess(amount, switch):
        return switch @ cars.cost(
            delays(problem.delay, problem.background + flow - amount * switch)
        )

    for _ in range(60):
        for own, carried in zip(routes, amounts, strict=True):
            best = np.argmin(own @ cars.cost(delays(problem.delay, problem.background + flow)))
            for route in np.flatnonzero(carried):
                switch, most = own[route] - own[best], carried[route]
                if excess(0, switch) > 1e-12:
                    shift = (
                        most if excess(most, switch) >= 0 else brentq(excess, 0, most, (switch,))
                    )
                    carried[route] -= shift
                    carried[best] += shift
                    flow = flow - shift * switch
    return flow


def beckmann(problem, flow):
    cars, delay = problem.classes["cars"], problem.delay
    volume = np.maximum(problem.background + flow, 0)
    area = (
        np.where(delay.power == 0, flow, volume) * (delays(delay, volume) - 1) / (delay.power + 1)
    )
    return (cars.base + cars.extra) @ flow + cars.base @ area


def test_awkward_networks_reach_equilibrium():
    for seed in range(150):
        problem, market = random_case(seed)
        assert_equilibrium(problem, market, solve(problem, market))


@pytest.mark.parametrize("seed", range(4))
def test_the_solution_is_that_of_a_slow_solver(seed):
    problem, market = random_case(seed, awkward=seed > 0)
    ours = np.asarray(solve(problem, market).flow["cars"])
    slow = by_pairwise_shifts(problem, market.trips["cars"])
    assert beckmann(problem, ours) <= beckmann(problem, slow) * (1 + 1e-11)
    assert beckmann(problem, ours) == pytest.approx(beckmann(problem, slow), rel=1e-5)
    if not seed:  # flows are unique only where every cost rises
        np.testing.assert_allclose(ours, slow, atol=0.05)


def test_braess_network():
    problem, market = random_case(0)
    arcs = [np.flatnonzero((x == ENDS).all(1))[0] for x in [(0, 5), (5, 1), (0, 6), (6, 1), (5, 6)]]
    base, extra, trips = np.zeros(ARCS), np.zeros(ARCS), np.zeros((ZONES, ZONES))
    base[arcs], extra[arcs], trips[0, 1] = [10, 1, 1, 10, 1], [-10, 49, 49, -10, 9], 6
    for roads, minutes in ((arcs[:4], 83), (arcs, 92)):
        cars = UserClass(ROUTER, np.isin(np.arange(ARCS), roads), base, extra, np.array(1.0), None)
        problem = AssignmentProblem({"cars": cars}, Delay(*np.ones((3, ARCS))), np.zeros(ARCS))
        flows = solve(problem, Demand({"cars": trips}, market.elasticity))
        assert flows.converged and flows.journeys["cars"][0, 1] == pytest.approx(minutes, rel=1e-10)


def test_a_change_moves_no_flow_that_it_does_not_affect():
    """Node 5 feeds two routes that tie and never fill, 6-7-1 and 6-8-1. The road to it changes."""
    roads = [(0, 5), (5, 6), (6, 7), (7, 1), (6, 8), (8, 1)]
    arcs = [np.flatnonzero((road == ENDS).all(1))[0] for road in roads]
    problem, market = random_case(0)
    base, trips = np.zeros(ARCS), np.zeros((ZONES, ZONES))
    trips[0, 1], found = 10, []
    for first in np.linspace(1, 90, 40):
        base[arcs] = first, 0.7, 0.1, 0.2, 0.25, 0.05
        cars = UserClass(
            ROUTER, np.isin(np.arange(ARCS), arcs), base, 0 * base, np.array(1.0), None
        )
        empty = AssignmentProblem({"cars": cars}, problem.delay._replace(scale=0 * base), 0 * base)
        flows = solve(empty, Demand({"cars": trips}, market.elasticity), gap=1e-8)
        found.append(np.array(flows.flow["cars"]))  # waits, as `base` is about to change
    np.testing.assert_array_equal(np.ptp(found, axis=0), 0)


def moved(case, step):
    """Capacities, free-flow costs, background traffic and demand, all changed at once."""
    (problem, market), random = case, np.random.default_rng(1)
    factor = 1 + step * random.normal(size=(2, ARCS))
    classes = {k: dataclasses.replace(x, size=x.size + step) for k, x in problem.classes.items()}
    if len(classes) == 1:  # with two, a tie that they share would break
        classes["cars"] = dataclasses.replace(
            classes["cars"], base=classes["cars"].base * factor[1]
        )
    delay = problem.delay._replace(capacity=problem.delay.capacity * factor[0])
    trips = {k: x * (1 + step * random.normal(size=x.shape)) for k, x in market.trips.items()}
    problem = AssignmentProblem(classes, delay, problem.background * (1 + step))
    return problem, Demand(trips, market.elasticity + step / 10)


def outputs(flows):
    return jnp.concatenate([flows.volume, flows.journeys["cars"].ravel(), flows.flow["cars"]])


@pytest.mark.slow
@pytest.mark.parametrize("classes", [1, 2])
def test_derivatives_equal_finite_differences(classes):
    @jax.jit
    def derivatives(case, at, weights, step):
        def near(step):
            return outputs(respond(*moved(case, step), None, at)[0])

        slope, curve = jax.jvp(jax.grad(lambda step: weights @ near(step)), (step,), (1.0,))
        return jax.jvp(near, (step,), (1.0,))[1], slope, curve

    # Where two classes share a tie, only their total flow is unique.
    unique = slice(None if classes == 1 else -ARCS)
    weights = np.zeros(2 * ARCS + ZONES**2)
    weights[unique] = np.random.default_rng(0).normal(size=len(weights[unique]))
    for seed in range(4):
        case = random_case(seed, classes, awkward=False, elasticity=0.2)
        steps = -1e-4, 0.0, 1e-4
        solved = [solve(*moved(case, step)) for step in steps]
        down, here, up = jax.device_get(
            [derivatives(case, at, weights, step) for at, step in zip(solved, steps, strict=True)]
        )
        forward, slope, curve = here
        expected = np.array(outputs(solved[2]) - outputs(solved[0]))[unique] / 2e-4
        np.testing.assert_allclose(forward[unique], expected, atol=1e-5 * abs(expected).max())
        assert slope == pytest.approx(weights @ forward, rel=1e-6)
        assert curve == pytest.approx((up[1] - down[1]) / 2e-4, rel=1e-3)
        assert np.isfinite(forward).all()


@pytest.mark.slow
def test_an_accelerators_layout_in_32_bits():
    def single(leaf):
        return leaf.astype(np.float32) if leaf.dtype == np.float64 else leaf

    wide = router(by_levels=True)
    for seed in range(40):
        problem, market = random_case(seed, elasticity=0.3 * (seed % 2))
        problem = eqx.tree_at(lambda x: x.classes["cars"].router, problem, wide)
        flows = solve(*jax.tree.map(single, (problem, market)))
        assert flows.volume.dtype == np.float32
        assert_equilibrium(problem, market, flows, 1e-4)


@pytest.mark.slow
def test_the_solver_and_its_gradient_lower_for_accelerators():
    def volumes(capacity, problem, market):
        problem = problem._replace(delay=problem.delay._replace(capacity=capacity))
        flows = equilibrate(problem, market, None, market.trips, jnp.asarray(GAP))[0]
        return respond(problem, market, None, flows)[0].volume

    with jax.enable_x64(False):
        problem, market = random_case(0)
        problem = eqx.tree_at(lambda x: x.classes["cars"].router, problem, router(by_levels=True))
        arguments = jax.tree.map(jnp.asarray, (problem.delay.capacity, problem, market))
        assert not faults((volumes, arguments), 32, ["cuda", "tpu"])
