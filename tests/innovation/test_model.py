"""The model functions against slow and obvious NumPy."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy.special import gamma, gammainc

from infrajax import innovation
from infrajax.innovation import Costs, discretise, solve_firm
from infrajax.innovation.demo import tiny_industry
from infrajax.innovation.model.industry import at_firms

INDUSTRY, GRID, FIRMS = tiny_industry()
# Firms on the grid's points, where nothing is interpolated.
ON_GRID = replace(FIRMS, productivity=GRID.productivity, capital=np.full(12, GRID.capital[1]))
PROFIT = np.exp(1.5 + 3 * (GRID.productivity + 0.03 * GRID.capital[1])) / 4
SCALES = INDUSTRY.costs * GRID.capital[1]
STATUS, ROWS = ON_GRID.invested_before.astype(int), np.arange(12)
transitions_of, solve = jax.jit(discretise), jax.jit(solve_firm)


@pytest.fixture(scope="module")
def chains():
    return jax.device_get(transitions_of(INDUSTRY.process, GRID.productivity))


def iterate(chains, scales=SCALES, shape=1.0, transfer=0.0, profit=PROFIT, discount=0.9):
    """Plain value iteration: values, the gain, and the probability of investing."""
    scales, values = np.asarray(scales)[:, None], np.zeros((2, len(profit)))
    investing = np.tensordot(chains.probabilities, chains.by_outcome, 1)
    for _ in range(int(-36 / np.log(discount))):
        waiting = discount * chains.idle @ values[0]
        gain = discount * investing @ values[1] - waiting
        most = (gain + np.reshape(transfer, (-1, 1))).clip(0)
        hazard = (most / scales) ** shape
        surplus = most - scales * gamma(1 + 1 / shape) * gammainc(1 / shape, hazard)
        values = profit + waiting + surplus
    return values, gain, 1 - np.exp(-hazard)


def test_the_published_process_keeps_its_means_and_variances_on_the_papers_grid():
    process, grid = innovation.preset("electronics").process, np.linspace(-0.454, 0.817, 100)
    chains = jax.device_get(transitions_of(process, grid))
    shifts = np.array([0, 0.00435, 0.01885, 0.01805, 0.03255])[:, None]
    means = 0.0163 + 0.824 * grid + 0.503 * grid**2 - 1.135 * grid**3 + shifts
    rows = np.concatenate([chains.idle[None], chains.by_outcome])
    assert (chains.matched == 2).all()
    np.testing.assert_allclose(rows @ grid, means, rtol=0, atol=1e-10)
    np.testing.assert_allclose(rows @ grid**2 - means**2, 0.01, rtol=0, atol=1e-10)


@pytest.mark.parametrize("shape", [None, 0.5, 2.0])
@pytest.mark.parametrize("profit", [PROFIT, PROFIT[::-1], 1 + np.cos(ROWS), 100 * PROFIT**4])
def test_newton_equals_value_iteration(chains, shape, profit):
    values, gain, _ = iterate(chains, shape=shape or 1, profit=profit, discount=0.95)
    solution = solve(profit, Costs(SCALES, shape), chains, 0.95)
    assert solution.status.converged
    np.testing.assert_allclose(solution.value, values, rtol=1e-10)
    np.testing.assert_allclose(solution.gain, gain, rtol=1e-8, atol=1e-10)


def test_a_failed_solve_says_so(chains):
    assert not solve(PROFIT, Costs(SCALES * np.nan), chains, 0.95).status.converged


@pytest.mark.slow
def test_the_firms_value_has_right_first_and_second_derivatives(chains):
    def value(point):
        solution = solve_firm(PROFIT, Costs(point[:2], 1.5), chains, point[2])
        return solution.value.sum() + solution.gain.sum()

    point, slope = np.array([*SCALES, 0.9]), jax.jit(jax.value_and_grad(value))
    gradient = np.asarray(slope(point)[1])
    curvature = jax.jit(jax.jacfwd(jax.grad(value)))(point)
    for position, step in enumerate(1e-6 * np.eye(3)):
        (above, up), (below, down) = slope(point + step), slope(point - step)
        assert gradient[position] == pytest.approx(float(above - below) / 2e-6, rel=1e-6)
        np.testing.assert_allclose(curvature[position], (up - down) / 2e-6, rtol=1e-6)


def test_interpolation_is_exact_for_cubics_and_flat_beyond_the_grid():
    def surface(capital, productivity):
        return (capital**3 - capital) * (1 + productivity - 2 * productivity**3)

    table = surface(GRID.capital[:, None], GRID.productivity)[None, None]
    firms = replace(FIRMS, productivity=np.linspace(-0.6, 0.6, 12))
    expected = surface(firms.capital, firms.productivity.clip(-0.5, 0.5))
    np.testing.assert_allclose(jax.jit(at_firms)(table, GRID, firms), expected)


def test_the_likelihood_and_its_gradient(chains):
    @jax.jit
    def total(industry, firms):
        return jax.value_and_grad(
            lambda industry: innovation.log_likelihoods(industry, GRID, firms).sum()
        )(industry)

    chance = iterate(chains)[2][STATUS, ROWS]
    expected = np.log(np.where(ON_GRID.invests, chance, 1 - chance)).sum()
    assert float(total(INDUSTRY, ON_GRID)[0]) == pytest.approx(expected, rel=1e-8)

    leaves, structure = jax.tree.flatten(INDUSTRY)
    slopes = jax.tree.leaves(jax.device_get(total(INDUSTRY, FIRMS)[1]))
    for position, leaf in enumerate(leaves):
        for cell in np.ndindex(leaf.shape):
            ends = []
            for step in (1e-6, -1e-6):
                moved = [np.array(one) for one in leaves]
                moved[position][cell] += step
                ends.append(total(jax.tree.unflatten(structure, moved), FIRMS)[0])
            difference = float(ends[0] - ends[1]) / 2e-6
            assert slopes[position][cell] == pytest.approx(difference, rel=1e-5, abs=1e-6)

    harmful = replace(INDUSTRY, process=replace(INDUSTRY.process, effect=np.array(-0.05)))
    value, gradient = total(harmful, FIRMS)
    assert float(value) == pytest.approx(FIRMS.invests.sum() * np.log(1e-10))
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(gradient))


def test_benefits_follow_their_definitions(chains):
    (without, after), _, _ = iterate(chains)
    base, states = chains.idle @ without, chains.by_outcome @ after
    gains = innovation.investment_gains(INDUSTRY, GRID, ON_GRID)
    means = jax.device_get(innovation.mean_gains(gains, ON_GRID))
    total = chains.probabilities @ states - base
    productivity = chains.probabilities @ (chains.by_outcome @ without) - base
    expected = {
        "short_run": 3 * (0.02 + 0.2 * 0.03),
        "long_run": np.mean(total / base),
        "long_run_money": np.mean(total),
        "productivity": np.mean(productivity / base),
        "cost_saving": np.mean((total - productivity) / base),
        "share": chains.probabilities * np.mean(states / base - 1, 1) / np.mean(total / base),
        "outcome": np.log(states[1] / states[0])[ON_GRID.outcomes[:, 0]].mean(),
    }
    for name, value in expected.items():
        np.testing.assert_allclose(means[name], value, rtol=1e-8, err_msg=name)

    held = innovation.investment_gains(INDUSTRY, GRID, ON_GRID, hold_status=True)
    own = np.array([iterate(chains, [scale, scale])[1] for scale in SCALES])
    np.testing.assert_allclose(0.9 * np.asarray(held.total), own[STATUS, ROWS], rtol=1e-8)
    assert not np.any(held.cost_saving)


@pytest.mark.slow
def test_the_headline_has_right_derivatives_in_parameters_and_data():
    def long_run(shift):
        industry = replace(INDUSTRY, process=replace(INDUSTRY.process, effect=0.02 + shift[0]))
        firms = replace(FIRMS, productivity=FIRMS.productivity + shift[1])
        return innovation.investment_benefits(industry, GRID, firms)[0]["long_run"]

    # Away from the grid's points, where interpolation has kinks.
    shifts = [0, 1e-3] + 1e-6 * np.array([[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1]])
    values, slopes = jax.device_get(jax.jit(jax.vmap(jax.value_and_grad(long_run)))(shifts))
    np.testing.assert_allclose(slopes[0], (values[1:3] - values[3:]) / 2e-6, rtol=1e-5)
    assert slopes.all()


def test_one_year_subsidies_against_drawn_costs(chains):
    measures, converged = jax.device_get(
        innovation.one_year_subsidies(INDUSTRY, GRID, ON_GRID, 0.2)
    )
    gain, unit_draws = iterate(chains)[1], -np.log((np.arange(200_000) + 0.5) / 200_000)
    assert converged
    np.testing.assert_allclose(measures["offered"], 0.2 * SCALES[1])
    for target, scale in enumerate(SCALES):
        own, costs, rate = gain[target == STATUS, None], scale * unit_draws, 0.2 * SCALES[1] / scale
        for scheme, refund in enumerate((rate * costs, rate * scale)):
            invests = own > costs - refund
            value = ((own - costs + refund).clip(0) - (own - costs).clip(0)).mean(1)
            chance, paid = invests.mean(1), np.mean(invests * refund)
            expected = {
                "value": value.mean(),
                "probability": invests.mean() - np.mean(own > costs),
                "paid": paid,
                "value_per_dollar": value.mean() / paid,
                "paper_value_ratio": chance @ value / (chance.sum() * rate * scale),
            }
            for name, number in expected.items():
                assert measures[name][target, scheme] == pytest.approx(number, rel=1e-3), name


def test_permanent_subsidies_against_following_each_policy(chains):
    measures, _ = jax.device_get(innovation.permanent_subsidies(INDUSTRY, GRID, ON_GRID, 0.2))
    investing = np.tensordot(chains.probabilities, chains.by_outcome, 1)

    def outcomes(proportional, lump):
        scales = SCALES * (1 - proportional)
        values, gain, chance = iterate(chains, scales, transfer=lump * SCALES)
        spent = scales[:, None] * chance - (1 - chance) * gain
        paid = (proportional / (1 - proportional))[:, None] * spent + (lump * SCALES)[
            :, None
        ] * chance
        moves = np.block([[(1 - p[:, None]) * chains.idle, p[:, None] * investing] for p in chance])
        flows = np.column_stack([paid.ravel(), chance.ravel()])
        present = np.linalg.solve(np.eye(24) - 0.9 * moves, flows).T.reshape(2, 2, 12)
        return np.array([values, *present, chance])[:, STATUS, ROWS].mean(1)

    for target, scheme in np.ndindex(2, 2):
        rates = np.zeros((2, 2))
        rates[scheme, target] = 0.2 * SCALES[1] / SCALES[target]
        found = [
            measures[name][target, scheme] for name in ("value", "paid", "years", "probability")
        ]
        np.testing.assert_allclose(found, outcomes(*rates) - outcomes(*0 * rates), rtol=1e-7)


def test_newton_moves_on_from_an_infinite_residual():
    # With no profit and no gain yet, the gap is measured against nothing.
    stay = np.eye(2)
    transitions = innovation.Transitions(stay, stay[None], np.ones(1), np.full(2, 2))
    costs = innovation.Costs(np.ones(2), None, np.array([0.0, 1e3]))
    solution = innovation.solve_firm(np.zeros(2), costs, transitions, 0.5, sweeps=0)
    assert solution.status.converged and (solution.gain > 0).all()
