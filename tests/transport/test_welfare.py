import equinox as eqx
import numpy as np
import pytest

from infrajax import transport
from infrajax.transport import link_values
from infrajax.transport.solving.approximation import PARTS

pytestmark = pytest.mark.slow


@eqx.filter_jit
def solve(model, baseline, log_weights):
    costs, converges = transport.costs_on(model, baseline.parameters, log_weights)
    start = baseline.equilibrium.state
    return transport.solve_equilibrium(
        baseline.economy, baseline.parameters, costs, start
    ), converges


def welfare(economy, log_weights):
    solution = solve(economy.model, economy.baseline, log_weights)[0]
    assert solution.status.converged
    return float(solution.log_welfare - economy.baseline.equilibrium.log_welfare)


@pytest.fixture(scope="session")
def approximated(economy):
    return transport.appraise(**economy.case, approximate=True, interactions=True)


def test_marginal_values_equal_finite_differences(economy):
    today, theta = economy.baseline.log_weights, float(economy.model.parameters.route_elasticity)
    values, step = link_values(economy.model, economy.baseline), 3e-3
    for link in np.flatnonzero(today > transport.NO_ROUTE)[::3]:
        up, down = (welfare(economy, today.at[link].add(move)) for move in (step, -step))
        assert values.marginal_value[link] == pytest.approx(
            theta * (up - down) / (2 * step), rel=1e-5
        )
    assert np.isfinite(values).all()


def assert_gradient_is_shipments(model, baseline):
    """`link_values` relies on this, and skips the gradient."""
    solution = baseline.equilibrium
    flows = transport.trade_flows(baseline.parameters, baseline.costs, solution)
    gradient = eqx.filter_jit(transport.welfare_gradient)(baseline)
    income = solution.income @ solution.population
    np.testing.assert_allclose(gradient.between, -flows.between / income, rtol=1e-8, atol=1e-13)


def test_in_a_closed_economy_the_gradient_is_shipments_over_income(closed_economy):
    assert_gradient_is_shipments(closed_economy.model, closed_economy.baseline)


def test_the_parts_add_up_and_a_new_link_is_routed_exactly(economy, approximated):
    table = approximated.expansion
    np.testing.assert_allclose(table[list(PARTS)].sum(axis=1), table["log_welfare"], atol=1e-15)
    assert abs(table.at["Corridor", "remainder"]) < 0.05 * table.at["Corridor", "log_welfare"]
    assert set(table.index[table["routing"] == "exact"]) == {"Project 2", "Closure"}
    assert table.loc["Closure", "first_order"] == table.loc["Closure", "exact_routing"]
    assert any("no finite expansion" in note for note in approximated.notes)
    assert table.loc["Project 1", "cross_second_order_routing"] == 0
    closed = economy.model.observed.foreign is None
    assert (abs(table.loc["Corridor", "terms_of_trade"]) < 1e-11) == closed


def test_own_routing_terms_are_those_of_the_links_alone(economy, approximated):
    rows = economy.case["projects"]
    alone = rows["project"].where(rows["project"] != "Corridor", "Part " + rows.index.astype(str))
    parts = transport.appraise(
        **economy.case | {"projects": rows.assign(project=alone)}, approximate=True
    )
    own = parts.expansion.filter(like="Part", axis="index")["own_second_order_routing"].sum()
    assert approximated.expansion.loc["Corridor", "own_second_order_routing"] == pytest.approx(
        own, rel=1e-9
    )


def test_interactions_compare_a_pair_with_its_two_projects(economy, approximated):
    model, both = economy.model, economy.model.km
    for name in ("Corridor", "Project 2"):
        both = economy.projects[name].apply(both)
    together = welfare(economy, transport.link_weights(model.geography, model.parameters, both))
    pairs = approximated.interactions.set_index(["project", "other"])
    apart = approximated.params[["Corridor", "Project 2"]].sum()
    row = pairs.loc["Corridor", "Project 2"]
    assert row["interaction"] == pytest.approx(together - apart, abs=1e-11)
    assert row["relation"] == ("complements" if together > apart else "substitutes")
    assert pairs.loc[("Corridor", "Nothing"), "relation"] == "independent"
    assert "Decomposition" in approximated.to_html()
