"""One country, and a closed border."""

import numpy as np

from infrajax import transport
from infrajax.transport.model.gains import LINES
from tests.transport.countries.conftest import two_countries  # noqa: F401
from tests.transport.countries.test_borders import at, only


def test_one_country_equals_none_and_a_closed_border_parts_two(two_countries):
    lines, coast = ["log_welfare", *LINES], only(two_countries, list("ABC"))
    alone = transport.appraise(**coast).projects.loc["Road", lines].astype(float)
    named = transport.appraise(**at(coast, {"borders": "country"})).projects.loc["Road", lines]
    np.testing.assert_allclose(named.astype(float), alone, 1e-9)
    for effect in (25, 1e4):
        closed = transport.appraise(**at(two_countries, {"border_effect": effect})).countries
        gains = closed.set_index(["project", "country"])[lines[:3]]
        np.testing.assert_allclose(gains.loc[("Road", "CO")], alone[:3], 1e-6)
        np.testing.assert_allclose(gains.loc[("Road", "NA")], 0, atol=1e-6)
