"""Finite Markov chains for processes with normal shocks. Row i of a transition is today's state."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp, ndtr
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int

from infrajax.numerics.precision import default_tolerance, full_precision

_NORMAL_MOMENTS = (0.0, 1.0, 0.0, 3.0)
_NEWTON_STEPS = 60
_HALVINGS = 40
_DAMPING = 0.05


class MarkovChain(NamedTuple):
    """The states of a chain and the probabilities of moving between them."""

    grid: Float[Array, " points"]
    transition: Float[Array, "points points"]


def _even_grid(
    persistence: ArrayLike, shock_sd: ArrayLike, points: int, mean: ArrayLike, width: ArrayLike
) -> Float[Array, " points"]:
    reach = width * shock_sd / jnp.sqrt(1.0 - persistence**2)
    return jnp.asarray(mean + reach * jnp.linspace(-1, 1, points, dtype=reach.dtype))


def normal_bins(
    grid: Float[Array, " points"], means: Float[Array, "*rows"], shock_sd: ArrayLike
) -> Float[Array, "*rows points"]:
    """For each mean, the probability that a normal draw is nearest each point of a sorted grid."""
    edges = ((grid[1:] + grid[:-1]) / 2 - means[..., None]) / shock_sd
    below = jnp.diff(ndtr(edges), prepend=0.0, append=1.0)
    above = -jnp.diff(ndtr(-edges), prepend=1.0, append=0.0)
    # Each tail is measured from its own side, where small probabilities keep their digits.
    return jnp.where(grid > means[..., None], above, below)


def tauchen(
    persistence: ArrayLike,
    shock_sd: ArrayLike,
    points: int,
    *,
    mean: ArrayLike = 0.0,
    width: ArrayLike = 3.0,
) -> MarkovChain:
    """Tauchen's (1986) chain for an AR(1), spanning ±`width` unconditional standard deviations."""
    grid = _even_grid(persistence, shock_sd, points, mean, width)
    means = jnp.asarray(mean + persistence * (grid - mean))
    return MarkovChain(grid, normal_bins(grid, means, shock_sd))


@full_precision
def rouwenhorst(
    persistence: ArrayLike, shock_sd: ArrayLike, points: int, *, mean: ArrayLike = 0.0
) -> MarkovChain:
    """Rouwenhorst's (1995) chain, which has an AR(1)'s mean, variance and persistence exactly."""
    grid = _even_grid(persistence, shock_sd, points, mean, (points - 1) ** 0.5)
    stay = jnp.asarray((1 + persistence) / 2, grid.dtype)

    # State i counts the switches that are on, out of points - 1 that each flip independently.
    def add_switch(counts: Array, switch: Array) -> tuple[Array, None]:
        on = jnp.where(switch < jnp.arange(points), stay, 1 - stay)[:, None]
        return (1 - on) * counts + on * jnp.roll(counts, 1, axis=1), None

    none_on = jnp.zeros((points, points), grid.dtype).at[:, 0].set(1)
    return MarkovChain(grid, jax.lax.scan(add_switch, none_on, jnp.arange(points - 1))[0])


@full_precision
def stationary_distribution(transition: Float[Array, "points points"]) -> Float[Array, " points"]:
    """The distribution that a chain leaves unchanged. The chain must have only one."""
    points = transition.shape[0]
    system = jnp.eye(points, dtype=transition.dtype) - transition.T + 1 / points
    mass = jnp.linalg.solve(system, jnp.full(points, 1 / points, transition.dtype))
    # Rounding can leave a remote state slightly negative; its derivative is still right.
    return mass - jax.lax.stop_gradient(jnp.minimum(mass, 0))


@full_precision
def farmer_toda(
    grid: Float[Array, " points"],
    means: Float[Array, "*rows"],
    shock_sd: ArrayLike,
    *,
    moments: int = 2,
) -> tuple[Float[Array, "*rows points"], Int[Array, "*rows"]]:
    """Farmer and Toda's (2017) discretisation of x' = mean + normal shock, on an even grid.

    `means` holds the conditional mean for each row, so the process may be nonlinear. Each row is
    the distribution nearest the normal, in relative entropy, whose first `moments` (1 to 4) are
    the normal's. Where the grid cannot support that many, the row matches as many as it can.
    Returns the rows, and the number of moments that each matches. Derivatives are implicit.
    """
    if not 1 <= moments <= len(_NORMAL_MOMENTS):
        raise ValueError(f"moments is {moments}; give 1, 2, 3 or 4.")
    shocks = (grid - means.reshape(-1, 1)) / shock_sd
    rows, matched = jax.vmap(lambda row: _tilted_normal(row, moments))(shocks)
    return rows.reshape(*means.shape, grid.size), matched.reshape(means.shape)


def _tilted_normal(shocks: Float[Array, " points"], moments: int) -> tuple[Array, Array]:
    prior = -(shocks**2) / 2
    errors = jnp.stack([shocks ** (k + 1) - _NORMAL_MOMENTS[k] for k in range(moments)])
    orders = np.arange(1, moments + 1)
    fixed_prior, fixed_errors = jax.lax.stop_gradient((prior, errors))

    # Rows known to be infeasible are left out, or they would keep every other row iterating.
    low, high = shocks[0], shocks[-1]
    nearest = jnp.min(jnp.where(shocks > 0, shocks, high)) * jnp.max(
        jnp.where(shocks > 0, low, shocks)
    )
    inside = (low < 0) & (high > 0)
    feasible = inside & ((orders == 1) | ((-nearest < 1) & (-low * high > 1)))
    attempts = (orders[:, None] >= orders[None, :]) & feasible[:, None]
    tilts, solved = jax.vmap(
        lambda used: _find_tilt(fixed_prior, jnp.where(used[:, None], fixed_errors, 0), used)
    )(attempts)
    matched = jnp.max(jnp.where(solved & feasible, orders, 0))
    used = orders <= matched
    found = jnp.where(used, tilts[jnp.maximum(matched - 1, 0)], 0)
    errors = jnp.where(used[:, None], errors, 0)

    tilt = jax.lax.custom_root(
        lambda tilt: errors @ jax.nn.softmax(prior + tilt @ errors) + jnp.where(used, 0, tilt),
        found,
        lambda _, start: start,
        lambda product, target: _small_inverse(jax.jacfwd(product)(target)) @ target,
    )
    return jax.nn.softmax(prior + tilt @ errors), matched


def _small_inverse(matrix: Array) -> Array:
    """Gauss-Jordan for a tiny positive definite matrix: far quicker to compile than LAPACK."""
    size = len(matrix)
    identity = jnp.eye(size, dtype=matrix.dtype)
    table = jnp.concatenate([matrix, identity], axis=1)
    for pivot in range(size):
        row = table[pivot] / table[pivot, pivot]
        table = jnp.where(identity[:, pivot, None] > 0, row, table - table[:, pivot, None] * row)
    return table[:, size:]


def _find_tilt(prior: Array, errors: Array, used: Array) -> tuple[Array, Array]:
    """Minimise the convex dual, log Σ exp(prior + tilt · errors), by damped Newton steps."""
    tolerance = default_tolerance(prior.dtype)
    rounding = 20 * jnp.finfo(prior.dtype).eps
    idle = jnp.where(used, rounding, 1).astype(prior.dtype)

    def miss(tilt: Array) -> Array:
        return jnp.max(jnp.abs(errors @ jax.nn.softmax(prior + tilt @ errors)))

    def advance(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        tilt, _, steps = state
        logits = jax.nn.log_softmax(prior + tilt @ errors)
        mass = jnp.exp(logits)
        gradient = errors @ mass
        centred = errors - gradient[:, None]
        # Damping bounds the step where nearly all the mass sits on one point.
        damping = jnp.diag(idle + _DAMPING * jnp.max(jnp.abs(gradient)))
        direction = -_small_inverse((centred * mass) @ centred.T + damping) @ gradient
        change = direction @ errors
        length = jax.lax.while_loop(
            lambda length: (
                ~(logsumexp(logits + length * change) <= rounding) & (length > 0.5**_HALVINGS)
            ),
            lambda length: length / 2,
            jnp.ones((), prior.dtype),
        )
        tilt = tilt + length * direction
        return tilt, miss(tilt), steps + 1

    start = jnp.zeros(used.shape, prior.dtype)
    tilt, error, _ = jax.lax.while_loop(
        lambda state: (state[1] > tolerance) & (state[2] < _NEWTON_STEPS),
        advance,
        (start, miss(start), jnp.zeros((), jnp.int32)),
    )
    return tilt, error <= tolerance
