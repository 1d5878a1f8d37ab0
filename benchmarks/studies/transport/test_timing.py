"""Projects' later years, solved in full."""

import numpy as np
import pandas as pd
import pytest

from infrajax import transport


@pytest.fixture
def crowded():
    """Four towns on roads that fill."""
    cities = {"lon": [30, 30.5, 31, 30.5], "lat": [0, 0, 0, 0.4], "population": [10, 8, 6, 4]}
    links = {"from": list("ABBAC"), "to": list("BCDDD"), "km": [60, 60, 50, 75, 75]}
    links |= {"minutes": [50, 50, 45, 70, 80], "capacity": [10000, 8000, 6000, 5000, 5000]}
    trips = {"from": list("ACABDA"), "to": list("CABABD"), "trips": [12, 9, 4, 4, 3, 2]}
    row = {"action": "upgrade", "from": "A", "to": "C", "capacity": 16000, "cost": 300}
    settings = {"gdp": 20000, "money_unit": 1e6, "value_of_time": 10, "value_per_truck": 20000}
    return {
        "cities": pd.DataFrame(cities)
        .eval("population = population * 1e5")
        .assign(id=list("ABCD")),
        "links": pd.DataFrame(links),
        "trips": pd.DataFrame(trips).eval("trips = trips * 1000"),
        "projects": pd.DataFrame(row | {"project": ["g0", "g6"], "growth": [0, 0.06]}),
        "parameters": settings | {"route_elasticity": np.inf, "relative_gap": 1e-8, "growth": 0.03},
        "years": [10, 20],
    }


def test_solved_years_use_each_projects_growth_and_its_switching_value_is_true(crowded):
    result = transport.appraise(**crowded)
    np.testing.assert_allclose(result.projects["npv"][["g0", "g6"]], [335, 19330], rtol=2e-3)
    rows = crowded["projects"].assign(growth=result.switching_values["growth"][["g0", "g6"]].values)
    again = transport.appraise(**crowded | {"projects": rows})
    np.testing.assert_allclose(again.projects["npv"], 0, atol=1e-3)
