"""Counted roads with no towns, whose gains can be worked out by hand."""

import pandas as pd
import pytest

from infrajax import transport

MONEY = {"costs": "money", "money_unit": 1e6}


@pytest.fixture
def gravel():
    """A case of one road of 40 km, with a project for each set of columns."""

    def case(*projects, link=None, **settings):
        ends = {"from": "A", "to": "B"}
        row = {"action": "upgrade", **ends, "cost": 30.0, "roughness": 2.0}
        rows = [row | {"project": f"P{n}"} | own for n, own in enumerate(projects or [{}])]
        return {
            "links": pd.DataFrame([ends | {"km": 40.0, "roughness": 11.0} | (link or {})]),
            "observed_traffic": pd.DataFrame([ends | {"vehicles": 2000, "trucks": 0}]),
            "projects": pd.DataFrame(rows),
            "parameters": MONEY | settings,
        }

    return case


@pytest.fixture
def appraised(gravel):
    def run(*projects, link=None, settings=None, **options):
        return transport.appraise(**gravel(*projects, link=link, **settings or {}), **options)

    return run
