"""Newton steps within bounds, on a small problem with many more switches than arcs."""

import jax.numpy as jnp
import numpy as np

from infrajax.transport.model.traffic.routes.active_set import Quadratic, bounded_moves


def test_the_step_lowers_the_cost_where_the_clipped_newton_step_raises_it():
    random = np.random.default_rng(0)
    switches, resistance = random.choice([-1.0, 0, 1], (200, 15)), np.full(200, 0.01)
    hessian = switches @ switches.T + np.diag(resistance)
    excess = switches @ random.normal(size=15) + 0.01 * random.normal(size=200)
    least = np.where(np.arange(200) % 5, -np.inf, 0)

    def cost(moves):
        return excess @ moves + moves @ hessian @ moves / 2

    problem = Quadratic(
        jnp.asarray(excess),
        lambda moves: hessian @ moves,
        resistance,
        lambda free: free / np.diag(hessian),
        lambda moves: jnp.maximum(moves, least),
    )
    found = bounded_moves(problem, jnp.ones(200, bool), jnp.array(1e-6), jnp.array(400.0))
    moves = np.asarray(found.amounts)
    assert cost(moves) < 0 < cost(np.maximum(np.linalg.solve(hessian, -excess), least))
    assert (moves >= least).all()
    np.testing.assert_allclose(found.residual, -excess - hessian @ moves, atol=1e-9)
