import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

from infrajax.errors import ConvergenceWarning, InputError, SolverError
from infrajax.estimation import Problem, sobol
from infrajax.estimation.primitives import check_curve, declare, refuse_subclass
from infrajax.runtime.precision import enable_x64

POINTS = np.linspace(-1, 1, 201)


def _values(parameters, flows):
    npv = flows * parameters["scale"] / parameters["rate"]
    return {"npv": npv, "best": npv.max()}, parameters["rate"] > 0


def perpetuities():
    projects = pd.Index(["a", "b"], name="project")
    labels = {"npv": projects, "best": (), "scale": projects}
    return Problem({"rate": 0.1, "scale": [1, 1]}, _values, np.array([1 / 3, 2]), labels=labels)


def test_a_partial_dict_leaves_the_rest_and_failure_is_nan():
    problem = perpetuities()
    outcome = jax.jit(jax.vmap(problem.evaluate))({"rate": jnp.array([0.05, -0.05])})
    assert outcome.converged.tolist() == [True, False] and list(outcome.values) == ["npv", "best"]
    np.testing.assert_allclose(outcome.values["npv"], [[20 / 3, 40], [np.nan] * 2])
    slope = jax.grad(lambda rate: problem.evaluate({"rate": rate}).values["best"])
    assert slope(0.1) == pytest.approx(-200) and np.isnan(slope(-0.1))
    assert problem.evaluate({"scale": 2}).values["best"] == pytest.approx(40)


def test_the_precision_is_that_of_each_call():
    with enable_x64(False):
        problem = perpetuities()
        assert jax.jit(problem.evaluate)(problem.parameters).values["npv"].dtype == np.float32
    double = jax.jit(problem.evaluate)(problem.parameters).values["npv"]
    assert double[0] == pytest.approx(10 / 3, rel=1e-14)


@pytest.mark.parametrize(
    "use, message",
    [
        (lambda p: p.evaluate({"rates": 1}), "Did you mean 'rate'"),
        (lambda p: p.evaluate().values["nvp"], "Did you mean 'npv'"),
        (lambda p: p.evaluate({"rate": [1, 2]}), "has shape .2,.*vmap"),
        (lambda p: p.evaluate({"rate": "high"}), "Give a number"),
        (lambda p: p.evaluate(np.ones(2)), "Give a dict"),
        (lambda p: p.moments(), "no moments"),
        (lambda p: sobol(p, {"rat": (0, 1)}, value="npv"), "Did you mean 'rate'"),
        (lambda p: sobol(p, {"rate": (1, 0)}, value="npv"), "the least first"),
        (lambda p: sobol(p, {"rate": (0, 1)}), "Name the 'value'"),
        (lambda p: sobol(p, {"rate": (0, 1)}, value="nvp"), "Did you mean 'npv'"),
    ],
)
def test_a_mistake_is_named(use, message):
    with pytest.raises(InputError, match=message):
        use(perpetuities())


@pytest.mark.parametrize("xp", [jnp, np], ids=["jax", "numpy"])
def test_sobol_indices_match_the_ishigami_function(xp):
    def ishigami(p):
        return xp.sin(p["x"]) * (1 + 0.1 * p["z"] ** 4) + 7 * xp.sin(p["y"]) ** 2

    parts = np.array([(1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * 8 / 225])
    x, y, joint = parts / parts.sum()
    table = sobol(ishigami, dict.fromkeys("xyz", (-np.pi, np.pi))).table
    for name, truth in (("first", [x, y, 0]), ("total", [x + joint, y, joint])):
        np.testing.assert_allclose(table[name], truth, atol=0.02)
        assert ((table[f"{name}_lower"] < truth) & (truth < table[f"{name}_upper"])).all()


def test_sobol_labels_an_array_of_values_and_reports_failures():
    problem, options = perpetuities(), {"value": "npv", "draws": 64}
    found = sobol(problem, {"rate": (0.05, 0.1), "scale[b]": (1, 2)}, **options)
    total = found.table["total"]
    assert total["a", "scale[b]"] == 0 and total["b", "scale[b]"] == pytest.approx(0.5, abs=0.1)
    assert found.evaluations == 256 and len(found.plot().axes) == 2
    with pytest.warns(ConvergenceWarning, match="gave no value"):
        assert sobol(problem, {"rate": (-0.01, 0.1), "scale[b]": (1, 2)}, **options).failed
    with pytest.raises(SolverError, match="Narrow the ranges"):
        sobol(problem, {"rate": (-0.1, 0.01), "scale[b]": (1, 2)}, **options)


def declared(function, given):
    found = declare("cost", function, given, {"quadratic": 1.0}, (POINTS,), POINTS.shape)
    values = {"quadratic": 1.0} | found.own
    check_curve(found.primitive, values, POINTS, "rate", convex=True, smooth=True)
    return found


def test_a_primitives_own_parameters_are_told_from_overrides():
    found = declared(lambda p, x: p["quartic"] * x**4, {"quartic": 1, "quadratic": 2})
    assert (found.own, found.others) == ({"quartic": 1.0}, {"quadratic": 2})


@pytest.mark.parametrize(
    "function, given, message",
    [
        (lambda p, x: p["cubic"] * x**2, {}, "'cubic', which is not declared"),
        (lambda p, x: x**2, {"quadratc": 1}, "Did you mean 'quadratic'"),
        (lambda p, x: jnp.sum(x**2), {}, r"returned shape \(\)"),
        (lambda p, x: jnp.log(x), {}, "NaN or infinity"),
        (lambda p, x: jnp.sqrt(p["a"]) * x**2, {"a": 0}, "derivative of 'cost' in a"),
        (lambda p, x: np.exp(x), {}, "jax.numpy"),
        (lambda x: x, {}, "failed when it was tried"),
        (lambda p, x: x**3, {}, "not convex"),
        (lambda p, x: jnp.abs(x) + x**2, {}, "kink"),
        (lambda p, x: (x - x.mean()) ** 2, {}, "other entries"),
        (3.0, {}, "Give a function"),
    ],
)
def test_a_faulty_primitive_is_named(function, given, message):
    with pytest.raises(InputError, match=message):
        declared(function, given)


def test_a_subclass_is_refused_only_if_it_changes_something():
    class Base:
        def profit(self): ...

    refuse_subclass(type("Same", (Base,), {"shown": lambda self: ""})(), Base, "")
    with pytest.raises(InputError, match="Taxed .* changes 'profit'"):
        refuse_subclass(type("Taxed", (Base,), {"profit": lambda self: 0})(), Base, "")
