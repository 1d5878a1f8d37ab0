"""Two countries of three towns each, so that their programs are compiled once."""

import pandas as pd
import pytest


@pytest.fixture
def two_countries():
    """Coast has both ports. Inland's code is Namibia's, which readers take for a blank."""
    cities = pd.DataFrame(
        {
            "id": list("ABCDEFJ"),
            "country": ["CO", "CO", "CO", "NA", "NA", "NA", ""],
            "lon": [30.0, 30.6, 30.2, 31.6, 32.3, 32.0, 31.4],
            "lat": [0.0, 0.1, 0.7, 0.1, 0.0, 0.6, 0.1],
            "population": [9e5, 4e5, 3e5, 5e5, 2e5, 1e5, 0],
            "gdp": [5000.0, 1500, 1200, 900, 250, 100, 0],
            "port": [1, 0, 1, 0, 0, 0, 0],
            "port_wait": [3000, 0, 4000, 0, 0, 0, 0],
        }
    )
    links = pd.DataFrame(
        {
            "from": list("AABBJDDE"),
            "to": list("BCCJDEFF"),
            "km": [75.0, 90, 88, 100, 25, 85, 80, 82],
        }
    ).assign(wait=[0, 0, 0, 300, 0, 0, 0, 0])
    projects = pd.DataFrame(
        {"project": ["Post", "Road"], "action": "upgrade", "from": ["B", "A"], "to": ["J", "B"]}
    ).assign(wait=[60, None], type=[None, "expressway"], cost=[20, 150], other_gain=[1.0, 0])
    settings = {"costs": "money", "money_unit": 1e6, "borders": "country", "carbon_price": 50}
    settings |= {"life_value": 1e5, "local_cars.regular": 900, "local_trucks.regular": 100}
    return {"cities": cities, "links": links, "projects": projects, "parameters": settings}
