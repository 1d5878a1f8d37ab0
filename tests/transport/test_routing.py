from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from infrajax import InputError, transport
from infrajax.transport import NO_ROUTE, build_network, log_route_sums

route_sums = jax.jit(log_route_sums)
NODES = np.arange(30)


def dense(nodes, ends, weights):
    upper = jnp.zeros((nodes, nodes)).at[ends[:, 0], ends[:, 1]].set(weights)
    return upper + upper.T


@pytest.fixture(scope="module")
def graph():
    """A network of 30 nodes in which two are joined only to each other, and one to none."""
    links = transport.simulate(27, seed=1)["links"]
    ends = np.vstack([links[["from", "to"]].to_numpy() - 1, [[27, 28]]])
    return build_network(30, ends), ends, np.append(links["km"], 80.0)


def test_the_four_city_example_equals_the_sum_over_its_paths():
    # The paper's Figure 3: nodes o, k, l and d.
    ends = np.array([[0, 1], [0, 2], [0, 3], [1, 3], [2, 3]])
    weights = np.array([0.04, 0.06, 0.02, 0.05, 0.03])
    step = np.asarray(dense(4, ends, weights))
    paths = (path for stops in range(9) for path in product(range(4), repeat=stops))
    total = sum(step[(0, *path), (*path, 3)].prod() for path in paths)
    logs, converges = log_route_sums(
        build_network(4, ends), jnp.log(weights), np.array([0]), np.array([3])
    )
    assert converges
    assert np.exp(logs[0, 0]) == pytest.approx(total, rel=1e-8)


@pytest.mark.parametrize("ends_at", [NODES, np.array([11, 28, 29, 4])], ids=["all", "few"])
def test_values_and_two_derivatives_equal_those_of_the_dense_inverse(graph, ends_at):
    network, ends, km = graph
    start, random = jnp.asarray(-km / 50), np.random.default_rng(0)
    direction, mix = random.normal(size=len(km)), random.normal(size=(30, len(ends_at)))
    joined = np.linalg.inv(np.eye(30) - dense(30, ends, np.exp(start)))[:, ends_at] > 0

    def slow(logs):
        inverse = jnp.linalg.inv(jnp.eye(30) - dense(30, ends, jnp.exp(logs)))
        return jnp.log(jnp.where(joined, inverse[:, ends_at], 1))

    def fast(logs):
        return jnp.where(joined, log_route_sums(network, logs, NODES, ends_at)[0], 0)

    def derivatives(function):
        gradient = jax.grad(lambda logs: jnp.sum(mix * function(logs)))
        return jax.jit(lambda logs: (function(logs), *jax.jvp(gradient, (logs,), (direction,))))(
            start
        )

    for ours, theirs in zip(derivatives(fast), derivatives(slow), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-10)
    assert (route_sums(network, start, NODES, ends_at)[0][~joined] == NO_ROUTE).all()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_few_destinations_get_the_sums_that_they_get_among_all(graph, dtype):
    network, _, km = graph
    remote = (-5 * km).astype(dtype)
    everywhere = route_sums(network, remote, NODES, NODES)[0]
    for some in NODES.reshape(-1, 2):
        few = route_sums(network, remote, NODES, some)[0]
        np.testing.assert_allclose(few, everywhere[:, some], rtol=1e-5, atol=1e-6)


def test_costs_tend_to_the_shortest_path_where_an_inverse_underflows(graph):
    network, ends, km = graph
    shortest = dijkstra(coo_array((km, ends.T), shape=(30, 30)), directed=False)
    joined, errors = np.isfinite(shortest), []
    for per_km in (0.05, 0.5, 5.0, 500.0):
        logs, converges = route_sums(network, jnp.asarray(-per_km * km), NODES, NODES)
        assert converges
        errors.append(np.abs(-logs / per_km - shortest)[joined].max())
    assert np.exp(logs[joined]).min() == 0
    assert errors == sorted(errors, reverse=True)
    assert errors[-1] < 1e-2


def test_single_precision_does_not_underflow(graph):
    network, _, km = graph
    double = route_sums(network, jnp.asarray(-km), NODES, NODES)[0]
    single = route_sums(network, jnp.asarray(-km, jnp.float32), NODES, NODES)[0]
    assert single.dtype == jnp.float32 and double[double > NO_ROUTE].min() < -500
    np.testing.assert_allclose(single, double, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("radius", [0.5, 0.999, 1.001, 1.5, 3.0])
def test_convergence_is_reported_exactly_when_the_spectral_radius_is_below_one(graph, radius):
    network, ends, km = graph
    weights = np.exp(-km / 100)
    weights *= radius / np.linalg.eigvalsh(dense(30, ends, weights)).max()
    assert route_sums(network, jnp.log(weights), NODES, NODES)[1] == (radius < 1)


def test_lemma_one_equals_autodiff():
    ends = np.array([[0, 1], [0, 2], [1, 2], [1, 3], [2, 3], [3, 4]])
    parameters, straight = transport.Parameters(), 0.1 + 0.05 * np.abs(NODES[:5] - NODES[:5, None])
    theta, mode = parameters.route_elasticity, parameters.mode_elasticity
    linked = dense(5, ends, np.ones(6)) > 0
    log_iota = dense(5, ends, np.array([2.0, 2.5, 1.5, 2.2, 1.8, 2.0])) / 100

    def log_routes(log_iota):
        return jnp.log(jnp.linalg.inv(jnp.eye(5) - linked * jnp.exp(-theta * log_iota)))

    def log_cost(log_iota):
        return -jnp.logaddexp(mode * log_routes(log_iota) / theta, -mode * straight) / mode

    first, second = jax.jit(
        lambda x: (jax.jacfwd(log_cost)(x), jax.jacfwd(jax.jacfwd(log_cost))(x))
    )(log_iota)
    logs = log_routes(log_iota)
    by_road = jax.nn.sigmoid(mode * (logs / theta + straight))
    for link, other in [((0, 1), (0, 1)), ((0, 1), (1, 3)), ((1, 3), (2, 3)), ((3, 4), (4, 3))]:
        one, two = ((np.array(pair), -theta * log_iota[pair]) for pair in (link, other))
        np.testing.assert_allclose(
            by_road * transport.link_use(logs, *one), first[:, :, *link], atol=1e-12
        )
        closed_form = transport.link_use_derivative(parameters, logs, by_road, *one, *two)
        np.testing.assert_allclose(closed_form, second[:, :, *link, *other], atol=1e-9)


def test_a_pair_listed_twice_is_refused():
    with pytest.raises(InputError, match="each pair once"):
        build_network(3, np.array([[0, 1], [1, 0]]))
