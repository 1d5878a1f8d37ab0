"""The expansion of welfare, against full solves and a dense model."""

import equinox as eqx
import jax
import numpy as np
import pytest

from benchmarks.baselines.transport import damped_equilibrium, dense_baseline, dense_costs
from infrajax import transport
from tests.transport.conftest import (
    closed_economy,  # noqa: F401
    economy,  # noqa: F401
    open_case,  # noqa: F401
    open_economy,  # noqa: F401
)
from tests.transport.test_welfare import (
    approximated,  # noqa: F401
    assert_gradient_is_shipments,
    welfare,
)


def test_so_it_is_with_inputs_and_non_tradables_and_a_small_gain_is_the_freight_saved(open_case):
    open_case["sectors"] = open_case["sectors"].drop(columns=["exports", "imports"])
    road = open_case["links"].iloc[[4]]
    open_case["projects"] = road.assign(project="Shorter", action="add", km=road["km"] - 0.01)
    result, (model, _) = transport.appraise(**open_case), transport.load_model(**open_case)
    assert_gradient_is_shipments(model, transport.solve_baseline(model))
    carried = result.links.merge(road)["shipments"].item()
    assert result.projects["yearly_gain"].item() == pytest.approx(
        carried * 0.042 * 0.01 / 100, rel=1e-3
    )
    assert result.projects["log_exports"].isna().all()


def test_the_expansion_equals_finite_differences_of_full_solves(economy, approximated):
    model, today, step = economy.model, economy.baseline.log_weights, 3e-3
    after = transport.link_weights(
        model.geography, model.parameters, economy.projects["Corridor"].apply(model.km)
    )
    up, down = (welfare(economy, today + move * (after - today)) for move in (step, -step))
    row = approximated.expansion.loc["Corridor"]
    assert row["first_order"] == pytest.approx((up - down) / (2 * step), rel=1e-5)
    assert row["second_order"] - row["first_order"] == pytest.approx(
        (up + down) / (2 * step**2), rel=1e-3
    )
    errors = (
        row[["first_order", "second_order", "exact_routing_second_order"]] / row["log_welfare"] - 1
    ).abs()
    assert errors.is_monotonic_decreasing and errors.iloc[-1] < 0.01


def test_each_part_equals_its_own_formula_in_the_dense_model(open_economy):
    model, baseline = open_economy.model, open_economy.baseline
    row = transport.appraise(**open_economy.case, approximate=True).expansion.loc["Corridor"]
    start, km = dense_baseline(model, baseline), open_economy.projects["Corridor"].apply(model.km)
    flows = start.flows / (start.income @ start.people - start.income[-1] * start.people[-1])
    flows[:, :, -1] = 0  # equation 16 counts domestic trade and imports, and no exports
    p = model.parameters
    before, after = (transport.link_weights(model.geography, p, x) for x in (model.km, km))

    def along(step):
        """Lengths of regular road alone, at which log A has moved this share of the way."""
        logs = np.where(before > -1e20, before + step * (after - before), -np.inf)
        regular = -100 * logs / float(p.route_elasticity * p.road_cost[0])
        return np.column_stack([regular, np.full(len(logs), np.inf)])

    def saved(step):
        return -np.sum(flows * np.log(dense_costs(model, p, along(step))))

    def solved(step):
        return damped_equilibrium(model, baseline, along(step), start, tolerance=1e-14).log_welfare

    h = 3e-3
    first, second = (
        (saved(h) - saved(-h)) / (2 * h),
        (saved(h) + saved(-h) - 2 * saved(0)) / (2 * h**2),
    )
    routing = row["own_second_order_routing"] + row["cross_second_order_routing"]
    assert row["first_order_routing"] == pytest.approx(first, rel=1e-5)
    assert routing == pytest.approx(second, rel=1e-4)
    assert row["higher_order_routing"] == pytest.approx(
        saved(1) - saved(0) - first - second, rel=1e-3
    )
    assert row["terms_of_trade"] == pytest.approx(
        (solved(h) - solved(-h)) / (2 * h) - first, rel=1e-3
    )

    # SOT: the curvature of welfare as log trade costs move in a straight line.
    direction = np.where(before > -1e20, after - before, 0)
    slope = jax.jvp(lambda x: transport.costs_on(model, p, x)[0], (before,), (direction,))[1]
    solve, state = eqx.filter_jit(transport.solve_equilibrium), baseline.equilibrium.state

    def traded(step):
        costs = jax.tree.map(lambda cost, move: cost + step * move, baseline.costs, slope)
        return float(solve(baseline.economy, p, costs, state).log_welfare)

    up, middle, down = map(traded, (0.5, 0.0, -0.5))
    assert row["second_order_trade"] == pytest.approx(2 * (up + down - 2 * middle), rel=1e-3)


def test_the_headline_equals_the_public_function_and_has_its_derivatives(closed_economy):
    model, project = closed_economy.model, closed_economy.projects["Corridor"]

    def welfare_at(point):
        places = lambda m: (m.parameters.substitution, m.observed.population, m.km)  # noqa: E731
        people = model.observed.population.at[:2].add(point[1] * np.array([1, -1]))
        moved = eqx.tree_at(places, model, (point[0], people, model.km.at[4].add(point[2])))
        return transport.project_welfare(moved, project)

    point, steps = np.array([6.0, 0, 0]), np.diag([1e-3, 1e-5, 1e-2])
    points = np.vstack([point, point + steps, point - steps])
    values, gradients = jax.jit(jax.vmap(jax.value_and_grad(welfare_at)))(points)
    expected = transport.appraise(**closed_economy.case).params["Corridor"]
    assert values[0] == pytest.approx(expected, rel=1e-8)
    np.testing.assert_allclose(
        gradients[0], (values[1:4] - values[4:]) / (2 * steps.diagonal()), rtol=1e-3
    )
