"""The user's own delay curve and costs of driving."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import infrajax
from infrajax import InputError, transport

LINKS = pd.DataFrame(
    {"from": "A", "to": ["B", "C"], "km": [10.0, 6], "speed": 60, "capacity": [900, 600]}
)
LINKS = pd.concat([LINKS, LINKS.tail(1).assign(**{"from": "C", "to": "B"})], ignore_index=True)
TRIPS = pd.DataFrame({"from": ["A"], "to": ["B"], "trips": [2000.0]})
TWO_ROUTES = {"links": LINKS, "trips": TRIPS}


def bpr(p, load):
    return 1 + p["delay_scale"] * load ** p["delay_power"]


def conical(p, load):
    """Spiess (1990)."""
    a = p["steepness"]
    b = (2 * a - 1) / (2 * a - 2)
    return 2 + jnp.sqrt(a**2 * (1 - load) ** 2 + b**2) - a * (1 - load) - b


def built_in(p, links, vehicle):
    km, rough = links["km"], links["roughness"]
    hours = jnp.maximum(links["minutes"] / 60, km * rough / 600)
    hours = jnp.maximum(hours, km / 90) if vehicle == "truck" else hours
    return p[f"km_cost.{vehicle}"] * km * (1 + 0.002 * jnp.maximum(rough - 2, 0) ** 2), hours


def hilly(p, links, vehicle):
    operating, hours = built_in(p, links, vehicle)
    return operating * (1 + p["climbing"] * links["gradient"]), hours


@pytest.mark.slow
def test_the_bpr_curve_as_a_users_gives_the_built_in_answer():
    usual, own = (transport.assign(**TWO_ROUTES, delay=delay) for delay in (None, bpr))
    np.testing.assert_allclose(own.link_traffic["volume"], usual.link_traffic["volume"], 1e-6, 1e-6)


@pytest.mark.slow
def test_a_conical_delay_equalises_two_routes(tmp_path):
    own = {"steepness": 4.0}

    def saving(direct):
        return float(10 * conical(own, direct / 900) - 12 * conical(own, (2000 - direct) / 600))

    result = transport.assign(**TWO_ROUTES, delay=conical, parameters=own)
    direct = result.link_traffic.set_index(["from", "to"]).at[("A", "B"), "volume"]
    assert direct == pytest.approx(brentq(saving, 0, 2000), rel=1e-6)
    result.write(tmp_path)
    assert "conical" in str(infrajax.load(tmp_path).settings["delay"])


@pytest.mark.slow
def test_the_costs_of_driving_as_a_users_give_the_built_in_answer(region):
    usual, own = (transport.appraise(**region, link_cost=x).projects for x in (None, built_in))
    np.testing.assert_allclose(own["npv"], usual["npv"], rtol=1e-9)


def test_a_cost_of_climbing_matches_a_hand_calculation(one_road):
    options = {"link": {"gradient": 5.0, "roughness": 8}, "link_cost": hilly}
    result = one_road({"roughness": 2}, settings={"climbing": 0.1}, **options, sensitivity=True)
    flat = (800 * 0.16 + 200 * 0.5) * 40 * 0.002 * 6**2 * 365 / 1e6
    assert result.projects.at["Works", "total_gain"] == pytest.approx(1.5 * flat)
    rows = result.sensitivity.set_index(["parameter", "result"])
    assert rows.at[("climbing", "total_gain"), "derivative"] == pytest.approx(5 * flat)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"delay": lambda p, load: jnp.ones(3)}, "shape"),
        ({"delay": lambda p, load: jnp.log(load - 1)}, "NaN|finite"),
        ({"delay": lambda p, load: 2 - load / 3}, "increas|falls"),
        ({"delay": conical}, "steepness"),
        ({"delay": bpr, "parameters": {"delay_scal": 1.0}}, "Did you mean 'delay_scale'"),
        ({"link_cost": built_in}, 'Set costs = "money"'),
    ],
)
def test_a_bad_primitive_is_named_before_anything_is_solved(given, message):
    with pytest.raises(InputError, match=message):
        transport.assign(**TWO_ROUTES, **given)
