import dataclasses

import equinox as eqx
import jax
import numpy as np
import pytest

from benchmarks.baselines.transport import damped_equilibrium, dense_baseline, dense_costs
from infrajax import SolverError, transport
from infrajax.errors import ModelWarning
from infrajax.transport.model.calibration import calibrate

counterfactual = eqx.filter_jit(transport.counterfactual)


def test_trade_costs_equal_the_dense_formulas(open_economy):
    model, costs = open_economy.model, open_economy.baseline.costs
    slow, cities = np.log(dense_costs(model, model.parameters, model.km)), len(costs.between)
    ours = (costs.between + costs.by_sector[:, None, None]) * (1 - np.eye(cities))
    np.testing.assert_allclose(ours, slow[:, :-1, :-1], atol=1e-12)
    np.testing.assert_allclose(costs.abroad.T, slow[:, :-1, -1], atol=1e-12)


def test_projects_equal_plain_damped_iteration_and_every_market_clears(economy):
    model, baseline = economy.model, economy.baseline
    start, inputs = dense_baseline(model, baseline), model.observed.sectors.input_shares
    for name in ("Corridor", "Closure"):
        km = economy.projects[name].apply(model.km)
        ours, slow = (
            counterfactual(model, baseline, km)[0],
            damped_equilibrium(model, baseline, km, start),
        )
        cities, traded = ours.exports.shape
        assert ours.log_welfare == pytest.approx(slow.log_welfare, abs=1e-10)
        np.testing.assert_allclose(ours.population, slow.people[:cities], rtol=1e-8)
        np.testing.assert_allclose(ours.wage, slow.wage[:cities], rtol=1e-8)
        np.testing.assert_allclose(ours.sales[:, :traded], slow.flows.sum(2).T, rtol=1e-8)
        np.testing.assert_allclose(ours.spending, slow.flows.sum(1).T, rtol=1e-8)
        labour_demand = ours.sales[:cities] @ (1 - inputs.sum(1))
        np.testing.assert_allclose(ours.wage * ours.population, labour_demand, rtol=1e-9)
        assert ours.population.sum() == pytest.approx(1, abs=1e-14)
        assert ours.exports.sum() == pytest.approx(float(ours.imports.sum()), rel=1e-9)
        between = slow.flows[:, :cities, :cities].sum(0)
        assert ours.domestic_trade == pytest.approx(between.sum() - between.trace(), rel=1e-8)


def test_calibration_returns_its_targets(open_economy):
    model, baseline = open_economy.model, open_economy.baseline
    observed = model.observed
    deficit = (observed.foreign.imports - observed.foreign.exports).sum()
    calibrated = eqx.tree_at(lambda found: found.economy.abroad.deficit, baseline, deficit)
    solution = counterfactual(model, calibrated, model.km)[0]  # from the balanced equilibrium
    sales = solution.sales[:-1, :2]
    assert solution.status.steps > 5 and solution.log_welfare == pytest.approx(0, abs=1e-10)
    np.testing.assert_allclose(solution.population, observed.population, rtol=1e-8)
    np.testing.assert_allclose(sales / sales.sum(0), observed.output_shares, rtol=1e-8)
    np.testing.assert_allclose(solution.exports.sum(0), observed.foreign.exports, rtol=1e-8)
    np.testing.assert_allclose(solution.imports.sum(0), observed.foreign.imports, rtol=1e-8)
    assert solution.wage @ solution.population == pytest.approx(1, rel=1e-9)


def test_one_sector_wages_follow_gdp_per_head(closed_economy):
    cities = closed_economy.case["cities"].query("population > 0")
    per_head = (
        cities["gdp"] / cities["population"] / (cities["gdp"].sum() / cities["population"].sum())
    )
    np.testing.assert_allclose(closed_economy.baseline.equilibrium.wage, per_head, rtol=1e-10)


def test_a_city_with_no_output_in_a_sector_keeps_none(open_economy):
    model = open_economy.model
    solution = counterfactual(
        model, open_economy.baseline, open_economy.projects["Corridor"].apply(model.km)
    )[0]
    assert model.observed.output_shares[0, 0] == 0
    assert solution.sales[0, 0] == 0 and solution.exports[0, 0] == 0 and solution.spending[0, 0] > 0


def test_a_divergent_network_gives_a_status_and_no_number(closed_economy):
    model = closed_economy.model
    solution, converges = counterfactual(model, closed_economy.baseline, model.km / 50)
    assert not converges and not solution.status.converged and np.isnan(solution.log_welfare)


@pytest.mark.slow
def test_mobility_and_scale_economies_follow_their_definitions(open_economy):
    model, km = open_economy.model, open_economy.projects["Corridor"].apply(open_economy.model.km)

    @jax.jit
    def solve(migration, scale):
        parameters = dataclasses.replace(
            model.parameters, migration_elasticity=migration, scale_elasticity=scale
        )
        costs = open_economy.baseline.costs
        calibration = calibrate(model.observed, parameters, costs)
        new = transport.costs_on(
            model, parameters, transport.link_weights(model.geography, parameters, km)
        )[0]
        both = jax.tree.map(lambda *pair: jax.numpy.stack(pair), costs, new)
        return jax.lax.map(
            lambda at: transport.solve_equilibrium(
                calibration.economy, parameters, at, calibration.state
            ),
            both,
        )

    def growth(values):
        return np.log(values[1] / values[0])

    limited = solve(2.0, 0.0)
    people = growth(limited.population)
    utility = 0.8 * (growth(limited.income) - growth(limited.price_index)) - 0.2 * people
    np.testing.assert_allclose(people, 2 * (utility - np.diff(limited.log_welfare)), atol=1e-10)
    fixed, free, scaled = solve(0.0, 0.0), solve(1e9, 0.0), solve(2.0, 0.05)
    np.testing.assert_allclose(fixed.population[1], model.observed.population, rtol=1e-13)
    assert 0 < np.abs(people).max() < np.abs(growth(free.population)).max()

    assert scaled.status.converged.all() and scaled.log_welfare[0] == pytest.approx(0, abs=1e-10)
    inputs, city = model.observed.sectors.input_shares, 3
    unit_cost = growth(scaled.price[:, city] * scaled.own_share[:, city] ** (-1 / 5))
    employment = growth(scaled.sales[:, city]) - growth(scaled.wage[:, city])
    labour = (1 - inputs.sum(1)) * growth(scaled.wage[:, city]) - 0.05 * employment
    traded = inputs[:, :2] @ growth(scaled.price[:, city])
    local_price = (labour + traded)[2] / (1 - inputs[2, 2])
    np.testing.assert_allclose(
        unit_cost, (labour + traded + inputs[:, 2] * local_price)[:2], atol=1e-9
    )


@pytest.mark.slow
def test_targets_set_the_cost_level_and_the_other_mode(closed_case):
    def appraise(distance, share):
        return transport.appraise(
            **closed_case, parameters={"mean_distance": distance, "road_share": share}
        )

    result = appraise(60.0, 0.7)
    assert result.diagnostics["mean_distance"] == pytest.approx(60, rel=1e-7)
    assert result.diagnostics["road_share"] == pytest.approx(0.7, rel=1e-7)
    found = result.parameters.loc[["reference_weight", "other_mode_cost"]]
    assert found["source"].str.startswith("calibrated").all()
    again = transport.appraise(**closed_case, parameters=found["value"].to_dict())
    np.testing.assert_allclose(again.params, result.params, rtol=1e-7)
    with pytest.warns(ModelWarning, match="These parameters put some trade costs below 1"):
        cheap = transport.appraise(**closed_case, parameters={"reference_weight": 3}).diagnostics
    with pytest.warns(ModelWarning, match="The targets put some trade costs below 1"):
        found = appraise(cheap["mean_distance"], cheap["road_share"]).parameters["value"]
    assert found["reference_weight"] == pytest.approx(3, rel=1e-5)
    with pytest.raises(SolverError, match="Move mean_distance"):
        appraise(5000.0, 0.7)
