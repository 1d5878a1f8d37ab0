"""One network of five towns, so that its programs are compiled once."""

import numpy as np
import pandas as pd
import pytest

MONEY = {"costs": "money", "money_unit": 1e6}


@pytest.fixture
def region():
    cities = pd.DataFrame(
        {
            "id": list("ABCDE"),
            "lon": [30.0, 30.5, 31.0, 30.5, 31.4],
            "lat": [0.0, 0.0, 0.0, 0.4, 0.3],
            "population": [9e5, 4e5, 6e5, 2e5, 1e5],
            "gdp": [9000.0, 3000.0, 5000.0, 1500.0, 600.0],
        }
    )
    links = pd.DataFrame(
        {
            "from": list("ABBACC"),
            "to": list("BCDDDE"),
            "km": [60.0, 60, 50, 78, 76, 62],
            "roughness": [3, 4, np.nan, 6, 5, 9],
        }
    )
    counts = pd.DataFrame({"from": ["A", "C"], "to": ["B", "E"], "vehicles": [9000, 1500]})
    local = {"local_cars.regular": 3000, "local_trucks.regular": 400}
    return {
        "cities": cities,
        "links": links,
        "observed_traffic": counts.assign(trucks=[1200, np.nan]),
        "projects": pd.DataFrame(
            {
                "project": ["Fast", "Smooth"],
                "action": "upgrade",
                "from": ["A", "C"],
                "to": ["B", "D"],
            }
        ).assign(type=["expressway", None], roughness=[np.nan, 2], cost=[300, 20]),
        "parameters": MONEY | local | {"carbon_price": 80, "life_value": 1e6},
    }


@pytest.fixture
def one_road():
    """Appraise some rows of projects on a counted road of 40 km, with no towns."""
    from infrajax import transport

    def appraise(project, link=None, settings=None, **options):
        ends = {"from": "A", "to": "B"}
        links = pd.DataFrame([ends | {"km": 40.0} | (link or {})])
        row = {"project": "Works", "action": "upgrade", **ends, "cost": 10.0}
        projects = pd.DataFrame([row | {"vehicles": 1000, "trucks": 200} | project])
        parameters = MONEY | (settings or {})
        return transport.appraise(links=links, projects=projects, parameters=parameters, **options)

    return appraise
