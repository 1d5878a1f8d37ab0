"""From levels to the growth rates that the regressions use, and the effects that they absorb."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from infrajax.allocation.stocks import Grid
from infrajax.errors import check_name
from infrajax.numerics import full_precision

EFFECTS = {"none": (False, False), "year": (True, False), "both": (True, True)}
# A name, or its flags for years and regions as an array, which lets all three share a compilation.
Effects = str | Bool[Array, " 2"]
Mask = Bool[Array, "regions years"]
Columns = Float[Array, "regions years columns"]


class Growth(eqx.Module):
    """Changes in logs per worker since the calendar year before; zero where not `observed`.

    `capital` holds infrastructure and then private capital, and `spillovers` the neighbours'
    weighted growth of each (or no columns). `ratio` is z, infrastructure over private capital.
    """

    output: Grid
    capital: Columns
    proxy: Grid | None
    spillovers: Columns
    ratio: Grid
    observed: Mask


def lagged(values: Array) -> Array:
    """Last year's values, with zero or False in the first year."""
    return jnp.concatenate([jnp.zeros_like(values[:, :1]), values[:, :-1]], axis=1)


def _log_change(level: Grid, labour: Grid) -> tuple[Grid, Mask]:
    known = (level > 0) & (labour > 0)
    per_worker = jnp.where(known, level, 1) / jnp.where(known, labour, 1)
    known &= lagged(known)
    return jnp.log(jnp.where(known, per_worker / jnp.where(known, lagged(per_worker), 1), 1)), known


@full_precision
def growth_rates(
    gdp: Grid,
    public: Grid,
    private: Grid,
    labour: Grid,
    proxy: Grid | None = None,
    neighbours: Float[Array, "regions regions"] | None = None,
) -> Growth:
    """Growth rates from levels in consecutive years, with NaN where a level is unknown.

    `neighbours` is the weight matrix W of equation 21. In a year when some of a region's
    neighbours are missing, the others take up their weight; with all of them missing, the region
    is not observed. A region with no neighbour gets zero.
    """
    (output, has_output), (first, has_first), (second, has_second) = (
        _log_change(level, labour) for level in (gdp, public, private)
    )
    has_capital = has_first & has_second
    capital = jnp.where(has_capital[..., None], jnp.stack([first, second], axis=-1), 0)
    observed = has_output & has_capital
    if proxy is not None:
        proxy, has_proxy = _log_change(proxy, labour)
        observed &= has_proxy
    spillovers = capital[..., :0]
    if neighbours is not None:
        whole = neighbours.sum(axis=1, keepdims=True)
        present = neighbours @ has_capital.astype(capital.dtype)
        scale = whole / jnp.where(present > 0, present, 1)
        spillovers = scale[..., None] * jnp.tensordot(neighbours, capital, 1)
        observed &= (present > 0) | (whole == 0)
    stocked = (public > 0) & (private > 0)
    ratio = jnp.where(stocked, public, 1) / jnp.where(stocked, private, 1)
    return Growth(output, capital, proxy, spillovers, ratio, observed)


def sample(growth: Growth, acf: bool) -> Mask:
    """The region-years in the regression. ACF also needs the year before."""
    return growth.observed & lagged(growth.observed) if acf else growth.observed


def cell_weights(used: Mask, region_weights: Float[Array, " regions"] | None, like: Grid) -> Grid:
    """Each region-year's weight in the regression."""
    weights = used.astype(like.dtype)
    return weights if region_weights is None else weights * region_weights[:, None]


def reciprocal(values: Array) -> Array:
    """1 / values, and zero where they are."""
    return jnp.where(values > 0, 1 / jnp.where(values > 0, values, 1), 0)


def effect_flags(effects: Effects) -> Bool[Array, " 2"]:
    """Whether there are year effects, and whether there are region effects."""
    if isinstance(effects, str):
        check_name("effects", effects, EFFECTS)
        return jnp.array(EFFECTS[effects])
    return jnp.asarray(effects)


def solve_positive(matrix: Array, target: Array) -> Array:
    """Solve a positive definite system; NaN if it is not one."""
    return jax.scipy.linalg.solve(matrix, target, assume_a="pos")


def absorb(columns: Columns, weights: Grid, effects: Effects) -> Columns:
    """Residuals from a weighted regression on a constant, on years, or on years and regions."""
    by_year, by_region = effect_flags(effects)
    # Each cell's share in the mean of its region, or in its column of the grand mean.
    totals = weights.sum(1, keepdims=True)
    shares = weights * reciprocal(jnp.where(by_region, totals, totals.sum()))
    means = jnp.einsum("ry,ryc->rc", shares, columns)
    within = columns - jnp.where(by_region, means, means.sum(0))[:, None]
    shares = jnp.where(by_region, shares, shares.sum(0))
    # Year effects are fixed only up to a constant. A trace of ridge picks one, and any will do.
    ridge = 30 * jnp.finfo(weights.dtype).eps * jax.lax.stop_gradient(weights.sum(0).max())
    normal = jnp.diag(weights.sum(0) + ridge) - weights.T @ shares
    years = by_year * solve_positive(normal, jnp.einsum("ry,ryc->yc", weights, within))
    return within - years + (shares @ years)[:, None]


def regress(columns: Columns, weights: Grid) -> tuple[Float[Array, " slopes"], Grid]:
    """Weighted least squares of the first column on the others: coefficients and residuals."""
    flat = columns.reshape(-1, columns.shape[-1])
    gram = (flat.T * weights.ravel()) @ flat
    slopes = solve_positive(gram[1:, 1:], gram[1:, 0])
    return slopes, columns[..., 0] - columns[..., 1:] @ slopes


def join(*parts: Array) -> Columns:
    """Grids and stacks of grids, side by side."""
    return jnp.concatenate([jnp.atleast_3d(part) for part in parts], axis=-1)
