"""Most tests use samples of the same size, so that they share compiled programs."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import root

from infrajax import productivity


@pytest.fixture(scope="session")
def roles():
    inputs = {"free": "labour", "state": "capital", "proxy": "materials"}
    return {"output": "output", **inputs, "first_stage_degree": 2}


@pytest.fixture(scope="session")
def panel():
    return productivity.simulate(1000, 10, seed=1)


@pytest.fixture(scope="session")
def acf(panel, roles):
    return productivity.fit(panel, **roles)


@pytest.fixture(scope="session")
def economy():
    return productivity.simulate_economy((1000, 800), seed=3)


@pytest.fixture(scope="session")
def returns(economy):
    return productivity.returns(economy.firms, economy.regions, method="share")


def _lag(frame, values):
    own = pd.Series(np.asarray(values), pd.MultiIndex.from_frame(frame[["id", "year"]]))
    return own.reindex(pd.MultiIndex.from_arrays([frame["id"], frame["year"] - 1])).to_numpy()


def _least_squares(columns, outcome, weights):
    roots = np.sqrt(weights)
    return np.linalg.lstsq(columns * roots[:, None], outcome * roots)[0]


def _second_stage(frame, signal, terms, instruments, process, start, weights):
    """The root of ACF's moments, the process's coefficients, and last year's productivity."""
    linked = ~np.isnan(_lag(frame, signal))
    earlier = np.column_stack([_lag(frame, column) for column in (signal, *terms.T)])

    def parts(point):
        lagged = earlier @ np.append(1, -point)
        columns, level = process(lagged)[linked], (signal - terms @ point)[linked]
        slopes = _least_squares(columns, level, weights[linked])
        return (weights[linked] * (level - columns @ slopes)) @ instruments[linked], slopes, lagged

    found = root(lambda point: parts(point)[0] / len(frame), start, tol=1e-13)
    assert np.abs(found.fun).max() < 1e-9
    return found.x, *parts(found.x)[1:]


@pytest.fixture(scope="session")
def obvious():
    """The estimator written the slow and plain way: raw powers, and lags by a join."""
    return SimpleNamespace(lag=_lag, least_squares=_least_squares, second_stage=_second_stage)
