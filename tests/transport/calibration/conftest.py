"""One simulated economy of 16 towns, so that its programs are compiled once."""

import pytest

from infrajax import transport
from infrajax.transport.calibration.simulate import simulate_evidence

MONEY = {"costs": "money", "money_unit": 1e6}


@pytest.fixture(scope="session")
def truth():
    routed = {"trip_rate": 0.3, "trip_decay": 2.8, "value_per_truck": 20_000, "trade_decay": 1.6}
    local = {"local_cars.regular": 9000, "local_trucks.regular": 900}
    return routed | local | {"local_power.car": 0.4, "local_power.truck": 0.3}


@pytest.fixture
def economy():
    return transport.simulate(16, projects=2, seed=3) | {"parameters": MONEY}


@pytest.fixture
def exact(economy, truth):
    return simulate_evidence(economy | {"parameters": MONEY | truth})
