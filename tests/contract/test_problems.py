"""Every model's `problem` keeps the same contract."""

import functools
import warnings
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from infrajax import InputError, allocation, innovation, investment, productivity, transport
from infrajax.runtime.precision import enable_x64

pytestmark = pytest.mark.slow

ROLES = {"output": "output", "free": "labour", "state": "capital", "proxy": "materials"}


class Case(NamedTuple):
    """`build` gives a problem, and the numbers that its command prints, by the values' names.

    `value` is differentiated in the `moving` parameters, with finite differences of relative size
    `step` that must agree to `tolerance`. At `failing` the model has no solution.
    """

    build: Callable[[], tuple]
    value: str
    moving: tuple[str, str]
    failing: dict[str, float]
    step: float = 1e-4
    tolerance: float = 1e-5


def of_productivity():
    fit = productivity.fit(productivity.simulate(100, 10), **ROLES, starts=16)
    means = fit.mean_elasticities["estimate"]
    printed = {"elasticity": means[:-1], "returns_to_scale": means.iloc[-1]}
    return productivity.problem(fit), printed | {"productivity": fit.productivity}


def of_returns():
    economy = productivity.simulate_economy((300, 200))
    result = productivity.returns(economy.firms, economy.regions, method="share", starts=16)
    printed = {name: result.returns[name] for name in ("rate", "elasticity")}
    return productivity.problem(result), printed | result.params.to_dict()


def of_allocation():
    flows = {"public": "public_investment", "private": "private_investment", "investment": True}
    fit = allocation.fit(allocation.simulate().iloc[3:], **flows, proxy="consumption")
    printed = {name: fit.efficiency[name].unstack("year") for name in ("efficiency", "gain")}
    return allocation.problem(fit), printed | {"national_gain": fit.national["gain"], **fit.params}


def of_investment():
    grids = {"resolution": investment.Resolution(32, 17, (1, 2))}
    losses = investment.losses(**grids)
    return investment.problem(**grids), {**losses.params, **losses.shares["estimate"]}


def of_innovation():
    result = innovation.benefits("electronics")
    printed = {name: result.params[name] for name in ("short_run", "long_run", "long_run_money")}
    return innovation.problem("electronics"), printed | {"share": result.by_state()["share"]}


def of_transport():
    case = transport.simulate(6, projects=2, seed=1)
    case["projects"]["cost"] /= 10
    case["parameters"] = {"costs": "money", "money_unit": 1e6, "local_cars.regular": 2000}
    projects = transport.appraise(**case).projects.sort_index()
    printed = ("log_welfare", "yearly_gain", "passenger_gain", "total_gain", "npv", "irr")
    return transport.problem(**case), {name: projects[name] for name in printed}


CASES = {
    "transport": Case(
        of_transport, "npv", ("trade_decay", "hour_cost.car"), {"substitution": np.nan}
    ),
    "productivity": Case(
        of_productivity, "productivity", ("labour", "capital"), {"labour": np.inf}
    ),
    "returns": Case(of_returns, "rate", ("labour[1]", "interaction[1]"), {"labour[1]": np.inf}),
    "allocation": Case(of_allocation, "gain", ("public", "public_depreciation"), {"price": -1}),
    "investment": Case(
        of_investment, "output_lost", ("quadratic_cost", "shock_sd"), {"growth_sd": -1}
    ),
    "innovation": Case(of_innovation, "long_run", ("effect", "persistence"), {"discount": 1.1}),
}


@functools.cache
def built(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return CASES[name].build()


@pytest.fixture(params=CASES)
def name(request):
    return request.param


def summarised(name):
    """One number, as a function of relative changes in two parameters and of whether to fail."""
    (problem, printed), case = built(name), CASES[name]
    known = np.flatnonzero(np.isfinite(np.asarray(printed[case.value], float)))

    def function(changes, fail):
        given = {x: problem.parameters[x] * (1 + changes[n]) for n, x in enumerate(case.moving)}
        for x, value in case.failing.items():
            given[x] = jnp.where(fail, value, given.get(x, problem.parameters[x]))
        outcome = problem.evaluate(given)
        # Cubing gives even a linear value a second derivative.
        return jnp.mean(outcome.values[case.value].ravel()[known] ** 3), outcome

    return function


def test_parameters_are_float_arrays_and_mistakes_get_the_nearest_name(name):
    problem, moving = built(name)[0], CASES[name].moving[0]
    assert type(problem.parameters) is dict
    assert all(
        np.asarray(x).dtype == float and x.shape == np.shape(x) for x in problem.parameters.values()
    )
    with pytest.raises(InputError, match="Did you mean"):
        problem.evaluate({moving + "s": 1.0})


def test_values_equal_the_commands_and_derivatives_equal_finite_differences(name):
    (problem, printed), case, function = built(name), CASES[name], summarised(name)

    def everything(changes, fail):
        def slopes(changes):
            (value, outcome), gradient = jax.value_and_grad(function, has_aux=True)(changes, fail)
            return gradient, (value, gradient, outcome)

        # The same as jax.hessian, which would not also return the rest.
        return jax.jacfwd(slopes, has_aux=True)(changes)

    changes = case.step * np.array([[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1], [0, 0]])
    hessian, (value, gradient, outcome) = jax.jit(jax.vmap(everything))(changes, np.arange(6) == 5)

    assert outcome.converged.tolist() == [True] * 5 + [False]
    for key, values in outcome.values.items():
        labels = problem.labels[key]
        assert values.shape[1:] == tuple(
            map(len, labels if isinstance(labels, tuple) else [labels])
        )
        assert np.isnan(values[5]).all()
    for key, expected in printed.items():
        np.testing.assert_allclose(outcome.values[key][0], expected, 1e-7, 1e-10, err_msg=key)
    for exact, levels in ((gradient[0], value), (hessian[0], gradient)):
        difference, size = (levels[1:3] - levels[3:5]) / (2 * case.step), np.abs(exact).max()
        np.testing.assert_allclose(exact, difference, 0, case.tolerance * size)
        assert size > 0


def test_it_lowers_for_accelerators_in_whatever_precision_is_in_force(name):
    function = summarised(name)  # built while 64 bits were enabled
    with enable_x64(False):
        gradient = jax.jit(jax.grad(function, has_aux=True))
        lowered = jax.export.export(gradient, platforms=["cuda", "tpu"])(jnp.zeros(2), False)
    text = lowered.mlir_module()
    products = [line for line in text.splitlines() if "stablehlo.dot_general" in line]
    assert "f64>" not in text and all("HIGHEST" in line for line in products)
