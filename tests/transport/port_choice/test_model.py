"""The pure functions, against dense linear algebra and finite differences."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from infrajax.transport.port_choice import demo, fit_routing, log_port_shares, log_routes
from infrajax.transport.port_choice.model.fixed_effects import within_transform
from infrajax.transport.port_choice.model.routes import smallest_scale


def adjacency(costs, roads):
    nodes, (first, second) = roads.network.depth.size, roads.network.ends.T
    matrix = np.zeros((len(roads.km), nodes, nodes))
    matrix[:, first, second] = np.exp(-costs[:, None] * roads.km / 100).sum(axis=1)
    return matrix + matrix.mT


@pytest.fixture(scope="module")
def example():
    probes = demo.probe()
    return probes["log_routes"][1][0], *probes["fit_routing"][1][1:]


def test_shares_follow_the_plain_inverse_and_spare_own_and_unreachable_ports(example):
    costs, roads, _ = example
    cut = np.where((roads.network.ends == 2).any(axis=1), np.inf, roads.km)
    roads = eqx.tree_at(lambda r: (r.km, r.origins), roads, (cut, np.arange(9)))
    appeal = np.array([0.3, -0.2, 1.0])

    def shares(costs):
        return jnp.exp(log_port_shares(costs, 0.4, roads, appeal)[0])

    sums = np.linalg.inv(np.eye(9) - adjacency(costs, roads))[:, :, :3]
    sums[:, range(3), range(3)] = 1
    pull = np.abs(sums) ** 0.4 * np.exp(appeal)
    found, slope = jax.jit(lambda at: jax.jvp(shares, (at,), (np.ones(2),)))(costs)
    np.testing.assert_allclose(found, pull / pull.sum(axis=2, keepdims=True), atol=1e-12)
    assert np.isfinite(slope).all() and np.abs(slope.sum(axis=2)).max() < 1e-12


@pytest.mark.slow
def test_second_derivatives_survive_reverse_mode_over_the_dates(example):
    costs, roads, _ = example
    total = jax.value_and_grad(lambda at: jnp.sin(log_routes(at, roads)[0]).sum())
    direction = np.array([1.0, -0.5])
    with_slope = jax.jit(lambda at: jax.jvp(total, (at,), (direction,)))
    above, below = (with_slope(costs + step * direction)[0] for step in (1e-5, -1e-5))
    for found, high, low in zip(with_slope(costs)[1], above, below, strict=True):
        np.testing.assert_allclose(found, (high - low) / 2e-5, rtol=1e-6)


def test_smallest_scale_is_the_edge_of_divergence(example):
    scale = jax.jit(smallest_scale)
    for costs in np.array([[1, 1], [1, 0.05], [1, 20.0]]):
        radius = np.linalg.eigvalsh(adjacency(costs * float(scale(costs, example[1])), example[1]))
        assert radius.max() == pytest.approx(0.99, abs=2e-3)


@pytest.mark.parametrize("panel", [True, False])
def test_fixed_effects_match_weighted_dummies_with_gaps(panel):
    generator, shape = np.random.default_rng(0), (3, 9, 4)
    observed, values = generator.random(shape) < 0.75, generator.normal(size=shape)
    observed[:, 0], observed[1, :, 2] = False, False
    weights = np.array([1.0, 2, 0, 1, 3, 1, 1, 2, 1])
    found = jax.jit(lambda *given: within_transform(*given)(values))(observed, weights, panel)

    date, city, port = np.nonzero(observed & (weights > 0)[:, None])
    groups = [date * 9 + city, date * 4 + port, *[city * 4 + port] * panel]
    dummies = np.hstack([group[:, None] == np.unique(group) for group in groups])
    root, y = np.sqrt(weights[city]), values[date, city, port]
    expected = y - dummies @ np.linalg.lstsq(root[:, None] * dummies, root * y)[0]
    np.testing.assert_allclose(found[date, city, port], expected, atol=1e-10)
    assert not found[~observed].any()


@pytest.mark.slow
def test_the_estimate_is_exact_without_noise_and_has_implicit_derivatives(example):
    costs, roads, flows = example
    noise = np.random.default_rng(0).normal(size=flows.log_values.shape)
    tilt = np.linspace(-1, 1, 6)

    def estimate(step):
        moved = eqx.tree_at(lambda f: f.log_values, flows, flows.log_values + step * noise)
        found = fit_routing(jnp.array([0.0, 0.3]), roads, moved, 1 + 50 * step * tilt)
        return jnp.append(found.costs, found.port_ratio)

    with_slope = jax.jit(lambda step: jax.jvp(estimate, (step,), (1.0,)))
    np.testing.assert_allclose(with_slope(0.0)[0], [*costs, 0.5], rtol=1e-6)
    above, below = (with_slope(0.002 + side)[0] for side in (1e-4, -1e-4))
    np.testing.assert_allclose(with_slope(0.002)[1], (above - below) / 2e-4, rtol=1e-3)
