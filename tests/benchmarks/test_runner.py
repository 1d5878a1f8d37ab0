from pathlib import Path

import jax
import numpy as np

import benchmarks
from benchmarks.__main__ import available, run
from benchmarks.harness import run_process
from benchmarks.steps import count
from infrajax.numerics import fixed_point


def test_every_model_has_a_benchmark_and_helpers_are_none():
    names = available(Path(benchmarks.__file__).parent)
    assert {"transport", "productivity", "allocation", "investment", "innovation"} <= set(names)
    assert not {"harness", "road_maps"} & set(names)


def test_peak_memory_is_the_childs_own():
    ballast = np.ones(2**26)
    small, large = (run_process("-c", f"b'x' * 2**{power}").peak_gb for power in (10, 28))
    assert small < 0.1 < 0.25 <= large < ballast.nbytes / 2**30


def test_a_failed_benchmark_is_reported(capfd):
    assert run(["absent"], [10]) == ["absent, 10 times the size"]
    assert "FAILED" in capfd.readouterr().out


def test_iterations_of_nested_loops_are_counted():
    def halve(values):
        def thrice(x):
            return jax.lax.scan(lambda x, _: (x / 2, None), x, length=3)[0]

        return jax.lax.while_loop(lambda x: x[0] > 1, thrice, values)

    assert count(halve, np.full(10, 64.0)) == [2 * (1 + 3), 2 * 3 * 10, 2 + 1]


def test_iterations_of_an_implicit_derivative_are_counted():
    def root(scale):
        return fixed_point(lambda x: scale * jax.numpy.cos(x), np.zeros(3))[0].sum()

    solving = count(root, np.array(0.5))[0]
    assert 0 < solving < count(jax.grad(root), np.array(0.5))[0]
