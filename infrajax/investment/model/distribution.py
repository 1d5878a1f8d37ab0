"""The long-run distribution of one type of firm over productivity and capital."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Bool, Float

from infrajax.investment.model.bellman import solve_firm
from infrajax.investment.model.grids import Resolution, productivity_shares
from infrajax.investment.model.linear import Table, Tables, solve_linear
from infrajax.investment.model.parameters import Parameters, firm_types
from infrajax.investment.model.policy import Policy, smooth_step
from infrajax.investment.model.splines import deposit, reading_matrix, spacing
from infrajax.numerics.compiling import filter_jit
from infrajax.numerics.precision import full_precision

STRATA = 32
MOST_EDGE_MASS = 1e-2


class Economy(eqx.Module):
    """Every type's policy and long-run distribution, along a leading axis.

    `mass` is over a year's productivity and the capital carried into the next year. Its entries
    are weights that integrate smooth functions, and a few may be slightly negative.
    """

    policy: Policy
    mass: Float[Array, "types productivity capital"]

    @property
    def converged(self) -> Bool[Array, " types"]:
        """Whether each type's policy and distribution were found."""
        return self.policy.status.converged & (abs(self.mass.sum((-2, -1)) - 1) < 0.01)

    @property
    def edge_mass(self) -> Float[Array, " types"]:
        """The share of each type at the ends of its grid of capital, which should be near zero."""
        capital = self.mass.sum(-2)
        return abs(capital[..., :2].sum(-1)) + abs(capital[..., -2:].sum(-1))


def choices_on_grid(policy: Policy) -> tuple[Table, Table]:
    """The share of the firms around each grid point that act, and the move of those that do."""
    capital = policy.grid.capital
    buys = smooth_step(policy.buy_below[:, None] - capital, 0.8 * spacing(capital))
    sells = smooth_step(capital - policy.sell_above[:, None], 0.8 * spacing(capital))
    acts = buys + sells
    return acts, policy.buy + (policy.sell - policy.buy) * sells / jnp.maximum(acts, 1e-9)


def _balance(policy: Policy) -> tuple[Callable[[Table], Table], Table, Partial]:
    """The linear system of the stationary distribution, as `solve_linear` takes it.

    Mass moves by the transpose of cubic interpolation. Unlike a lottery between two neighbours,
    that adds no variance, so a coarse grid will do. The mass near a threshold is split between
    acting and waiting, which gives the jump at the threshold its derivative.
    """
    transition, capital = policy.grid.transition, policy.grid.capital
    acts, move = choices_on_grid(policy)
    waited = capital - policy.firm.drift
    acted, waited = (jnp.clip(x, capital[0], capital[-1]) for x in (waited + move, waited))
    waiting = reading_matrix(capital, waited)
    spread = np.hanning(len(capital)) ** 4
    shares = np.outer(productivity_shares(len(transition)), spread / spread.sum())
    guess = jnp.asarray(shares.astype(capital.dtype))

    def imbalance(mass: Table) -> Table:
        shocked = transition.T @ mass
        moved = deposit(capital, acted, acts * shocked)
        return mass - moved - ((1 - acts) * shocked) @ waiting + guess * mass.sum()

    motion = waiting + acts[..., None] * (reading_matrix(capital, acted) - waiting)
    shocks = jnp.pad(transition.T, ((0, 1), (0, 0)), constant_values=1)
    return imbalance, guess, Partial(_imbalance, shocks, motion, guess)


@full_precision
def stationary_mass(policy: Policy) -> Float[Array, "productivity capital"]:
    """The distribution that one type's policy leaves unchanged."""
    return solve_linear(*_balance(policy))


@jax.custom_jvp
def known_mass(policy: Policy, mass: Table) -> Table:
    """`stationary_mass` where that is known already, with the same derivatives."""
    return mass


@known_mass.defjvp
@full_precision
def _known_mass_jvp(primals: tuple, tangents: tuple) -> tuple[Table, Table]:
    policy, mass = primals[0], known_mass(*primals)
    shift = jax.jvp(lambda policy: _balance(policy)[0](mass), (policy,), tangents[:1])[1]
    imbalance, _, fast = _balance(policy)
    return mass, solve_linear(imbalance, -shift, fast)


def _imbalance(shocks: Array, motion: Array, guess: Table, mass: Tables) -> Tables:
    """Zero for a stationary mass, but for the last term, which makes it sum to one."""
    # One more row of the matrix adds up the mass, far faster than a sum of its own would.
    shocked = jnp.tensordot(shocks, mass, 1)
    return mass - shocked[:-1] @ motion + guess[:, None] * shocked[-1].sum(1, keepdims=True)


@filter_jit
def solve(parameters: Parameters, resolution: Resolution | None = None) -> Economy:
    """Solve every type's problem, and find its long-run distribution."""
    resolution = resolution or Resolution()
    policy = jax.vmap(lambda firm: solve_firm(firm, resolution))(
        firm_types(parameters, resolution.types)
    )
    return Economy(policy, jax.vmap(stationary_mass)(policy))


@full_precision
def starting_capital(
    policy: Policy, mass: Float[Array, "productivity capital"]
) -> Float[Array, "productivity strata"]:
    """Equally likely values of log capital, given last year's productivity.

    Each is the mean of a slice of the distribution, which moves continuously with the mass where
    a quantile would jump. They are then given the distribution's own mean and variance.
    """
    capital, step = policy.grid.capital, spacing(policy.grid.capital)
    shares = mass / jnp.maximum(mass.sum(1, keepdims=True), 1e-12)
    tops = np.arange(1, STRATA + 1, dtype=capital.dtype)[:, None]
    below = STRATA * jnp.cumsum(shares, axis=1)[:, None, :-1]
    slices = step * jnp.clip(tops - below, 0, 1).sum(-1)
    slices -= slices.mean(1, keepdims=True)
    mean = (shares @ capital)[:, None]
    variance = jnp.maximum((shares * (capital - mean) ** 2).sum(1, keepdims=True), 0)
    floor = (step / 100) ** 2
    return mean + slices * jnp.sqrt(
        (variance + floor) / ((slices**2).mean(1, keepdims=True) + floor)
    )
