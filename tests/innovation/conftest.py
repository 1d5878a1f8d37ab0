import pytest

from infrajax import innovation

# R&D matters more than in the paper, so that a small panel reveals it.
TRUTH = {
    "effect": 0.03,
    "effect_invention": 0.03,
    "effect_x_state_owned": -0.01,
    "start_up_cost": 5.0,
    "maintenance_cost": 0.55,
    "start_up_cost_x_state_owned": 1.0,
    "maintenance_cost_x_state_owned": 0.1,
}


@pytest.fixture(scope="session")
def truth():
    return TRUTH


@pytest.fixture(scope="session")
def options():
    return {
        "outcomes": ["invention", "utility"],
        "industry": "industry",
        "age": "age",
        "cost_shifters": "state_owned",
        "productivity_shifters": "state_owned",
        "points": 30,
        "capital_points": 5,
    }


@pytest.fixture(scope="session")
def simulate_panel():
    design = {"industries": ["equipment", "machinery"], "state_share": 0.4}
    return lambda seed, **changes: innovation.simulate(
        1200, 6, **design, parameters=TRUTH | changes, seed=seed
    )


@pytest.fixture(scope="session")
def panel(simulate_panel):
    return simulate_panel(0)


@pytest.fixture(scope="session")
def fitted(panel, options):
    return innovation.fit(panel, **options)
