"""The pure path from a table to the gain, and the simulator's arrays."""

from dataclasses import replace

import jax
import numpy as np
import pytest

from infrajax import allocation
from infrajax.allocation.model.simulator import Economy, Normals, simulate_levels

pytestmark = pytest.mark.filterwarnings("ignore::infrajax.InfrajaxWarning")
FLOWS = {"public": "public_investment", "private": "private_investment", "investment": True}


@pytest.mark.slow
def test_the_gain_is_the_public_functions_under_jit_and_vmap(comparison, panel):
    levels, regions, years = allocation.load_model(panel)
    fits = [comparison.fits[model, "acf", "both"] for model in ("cobb-douglas", "varying")]
    pairs = np.array([result.params[:2] for result in fits])
    gain = jax.vmap(lambda pair: allocation.allocation_gain(levels, allocation.Parameters(*pair)))
    for result, regional, national in zip(fits, *jax.jit(gain)(pairs), strict=True):
        np.testing.assert_allclose(regional, result.gains().loc[regions, years])
        np.testing.assert_allclose(national, result.national.loc[years, "gain"])


def test_its_derivatives_in_parameters_and_data_with_blanks_are_finite_differences(panel):
    levels = allocation.load_model(panel.query("id != 12"), **FLOWS)[0]

    def gain(x):
        capital, gdp = levels.capital + x[4], levels.gdp + x[6]
        price = levels.price + x[5] * np.arange(20)  # a constant price would cancel
        moved = replace(levels, capital=capital, price=price, gdp=gdp)
        return allocation.allocation_gain(moved, allocation.Parameters(*x[:4])).national[-1]

    point, both = np.array([0.29, 0.25, 0.08, 0.16, 0, 0, 0]), jax.jit(jax.value_and_grad(gain))
    expected = [(both(point + h)[0] - both(point - h)[0]) / 2e-6 for h in 1e-6 * np.eye(7)]
    assert np.isnan(levels.capital).any()
    np.testing.assert_allclose(both(point)[1], expected, rtol=1e-6, equal_nan=False)


def test_years_that_no_region_has_are_one_empty_column(panel):
    levels, _, years = allocation.load_model(panel.query("year < 2004 or year > 2018"))
    assert years.tolist() == [2001, 2002, 2003, 2004, 2019, 2020]
    assert np.isnan(levels.gdp).all(axis=0).tolist() == [False] * 3 + [True] + [False] * 2


def test_the_simulator_gives_the_same_under_jit():
    shapes = (4, 5), 9, (2, 4, 5), (2, 9), (3, 4), (4, 5), (4, 5), (4, 5)
    draws = Normals(*map(np.random.default_rng(0).standard_normal, shapes))
    table = allocation.simulate(4, 5)
    for name, grid in jax.jit(simulate_levels)(Economy(), draws).items():
        np.testing.assert_allclose(grid.ravel(), table[name])
