"""The kernels on one-way links, and cheapest routes against SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from infrajax.transport import NO_ROUTE, build_network, log_route_sums
from infrajax.transport.model.routing.cheapest import log_cheapest_routes, plan_search

NODES, PAIRS = 60, 90
cheapest = jax.jit(log_cheapest_routes)


def random_graph(seed, directed=True):
    """Not planar, seldom connected, with some links closed or free."""
    random = np.random.default_rng(seed)
    ends = np.column_stack(np.triu_indices(NODES, 1))
    ends = random.permuted(random.choice(ends, PAIRS, replace=False), axis=1)
    costs = random.uniform(1, 3, (PAIRS, 1 + directed))
    costs = np.where(random.random(costs.shape) < 0.12, np.inf, costs)
    return ends, costs, random.choice(NODES, 12, replace=False)


def by_dijkstra(ends, costs, terminals):
    arcs, costs = np.vstack([ends, ends[:, ::-1]]), np.append(costs[:, 0], costs[:, -1])
    built = np.isfinite(costs)
    graph = coo_array((costs[built], arcs[built].T), shape=(NODES, NODES)).tocsr()
    return dijkstra(graph, indices=terminals)[:, terminals]


@pytest.mark.parametrize("seed", range(6))
def test_costs_equal_dijkstras(seed):
    ends, costs, terminals = random_graph(seed, directed=seed % 2)
    costs[:4] = 0
    network, expected = build_network(NODES, ends), by_dijkstra(ends, costs, terminals)
    found = cheapest(network, -costs.squeeze(), plan_search(network, terminals))
    np.testing.assert_allclose(np.where(found == NO_ROUTE, np.inf, -found), expected, rtol=1e-13)


def test_single_precision_batches_and_a_few_destinations():
    ends, costs, terminals = random_graph(1)
    network, batch = build_network(NODES, ends), np.stack([costs, costs[::-1]])
    search = plan_search(network, terminals, origins=9)
    found = jax.vmap(lambda logs: cheapest(network, logs, search))(-batch.astype(np.float32))
    expected = np.stack([by_dijkstra(ends, each, terminals)[:9, 9:] for each in batch])
    assert found.dtype == jnp.float32
    np.testing.assert_allclose(np.where(found < -1e20, np.inf, -found), expected, rtol=1e-6)


@pytest.mark.parametrize("origins", [None, 9])
def test_two_derivatives_equal_finite_differences_of_dijkstra(origins):
    ends, costs, terminals = random_graph(3)
    network, part = build_network(NODES, ends), np.s_[:origins, origins:]
    search, joined = plan_search(network, terminals, origins), by_dijkstra(ends, costs, terminals)
    joined, built = np.isfinite(joined)[part], np.isfinite(costs)
    direction = np.random.default_rng(0).normal(size=costs.shape) * built

    def ours(costs):
        return jnp.sum(jnp.exp(log_cheapest_routes(network, -costs, search) / 4) * joined)

    def theirs(step):
        return np.exp(-by_dijkstra(ends, costs + step * direction, terminals)[part] / 4).sum()

    gradient, curvature = jax.jit(lambda at: jax.jvp(jax.grad(ours), (at,), (direction,)))(costs)
    up, middle, down = map(theirs, (1e-4, 0, -1e-4))
    assert np.sum(gradient * direction) == pytest.approx((up - down) / 2e-4, rel=1e-7)
    assert np.sum(curvature * direction) == pytest.approx((up + down - 2 * middle) / 1e-8, rel=1e-4)


@pytest.mark.slow
def test_tied_routes_carry_the_traffic_once():
    grid = np.arange(25).reshape(5, 5)
    ends = np.vstack([np.column_stack([g[:-1].ravel(), g[1:].ravel()]) for g in (grid, grid.T)])
    network = build_network(25, ends)
    search = plan_search(network, np.array([0, 24]))
    use = jax.grad(lambda logs: log_cheapest_routes(network, logs, search)[0, 1])(-np.ones((40, 2)))
    net = np.asarray(use[:, 0] - use[:, 1])
    arriving = np.bincount(ends[:, 1], net, 25) - np.bincount(ends[:, 0], net, 25)
    assert use.sum() == 8 and arriving.tolist() == [-1, *[0] * 23, 1]


@pytest.mark.parametrize("count", [NODES, 3])
def test_sums_over_one_way_links_and_two_derivatives_equal_the_dense_inverse(count):
    ends, costs, _ = random_graph(5)
    network, nodes, random = build_network(NODES, ends), np.arange(NODES), np.random.default_rng(0)
    joined = np.isfinite(by_dijkstra(ends, costs, nodes))[:, :count]
    start = np.maximum(-costs, NO_ROUTE)
    direction, mix = random.normal(size=costs.shape), random.normal(size=joined.shape)

    def slow(logs):
        weights = jnp.zeros((NODES, NODES)).at[*ends.T].set(jnp.exp(logs[:, 0]))
        weights = weights.at[*ends.T[::-1]].set(jnp.exp(logs[:, 1]))
        return jnp.log(jnp.where(joined, jnp.linalg.inv(jnp.eye(NODES) - weights)[:, :count], 1))

    def fast(logs):
        return jnp.where(joined, log_route_sums(network, logs, nodes, nodes[:count])[0], 0)

    def derivatives(function):
        gradient = jax.grad(lambda logs: jnp.sum(mix * function(logs)))
        return jax.jit(lambda at: (function(at), *jax.jvp(gradient, (at,), (direction,))))(start)

    for ours, theirs in zip(derivatives(fast), derivatives(slow), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-8, atol=1e-9)


def test_ties_do_not_flip_when_a_link_elsewhere_changes():
    """Every route across the grid is as long, but for rounding, which the first link alters."""
    number = np.arange(25).reshape(5, 5)
    across, down = (np.stack([x[:, :-1].ravel(), x[:, 1:].ravel()], 1) for x in (number, number.T))
    network = build_network(26, np.vstack([[25, 0], across, down]))
    search, lengths = plan_search(network, np.array([25, 24])), np.tile([0.1, 0.7, 0.3, 1.1], 10)

    def use(first):
        logs = -jnp.append(first, lengths)
        return jax.grad(lambda logs: log_cheapest_routes(network, logs, search)[0, 1])(logs)

    found = jax.jit(jax.vmap(use))(np.linspace(1, 90, 50))
    assert found[0].sum() == 9 and not np.ptp(found, axis=0).any()
