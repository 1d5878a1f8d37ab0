import warnings
from dataclasses import replace

import pytest

from infrajax.errors import InfrajaxWarning
from infrajax.transport.port_choice import ports, simulate_exports


@pytest.fixture(scope="session")
def country():
    """Sixty cities at two dates, with prices. Most tests share its compiled programs."""
    return simulate_exports(noise=0.02, ties=0.15, products=12, price_noise=0.02, seed=1)


@pytest.fixture(scope="session")
def fit(country):
    """`ports` with its warnings left in the result; by default on `country`, with no extras."""

    def run(data=None, **options):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", InfrajaxWarning)
            default = replace(country, prices=None)
            return ports(data or default, **{"reduced_form": False, "starts": 1} | options)

    return run


@pytest.fixture(scope="session")
def full(country, fit):
    return fit(country, reduced_form=True, starts=3)


@pytest.fixture(scope="session")
def bootstrapped(country, fit):
    return fit(country, bootstrap=80)


@pytest.fixture(scope="session")
def said():
    """Whether one of a result's notes or warnings holds all these words."""
    return lambda result, *words: any(
        all(word in text for word in words) for text in (*result.notes, *result.warnings)
    )
