"""Compiling the model takes seconds, so tests share the usual grids and a few solutions."""

import warnings

import jax
import numpy as np
import pytest

from infrajax import investment


@pytest.fixture(scope="session")
def solved():
    """The economy at the published parameters with some replaced, in NumPy."""

    def solve(resolution=investment.Resolution(), **changes):  # noqa: B008
        values = np.asarray(investment.Parameters(**changes).vector(np))
        economy = investment.solve(investment.Parameters(*map(np.asarray, values)), resolution)
        assert economy.converged.all()
        return jax.device_get(economy)

    return solve


@pytest.fixture(scope="session")
def panel():
    return investment.simulate(3600, seed=1)


@pytest.fixture(scope="module")
def published_fit():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return investment.fit(published=True, starts=1)
