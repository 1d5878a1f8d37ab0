"""User equilibrium where it is hard: two classes with elastic demand, and a congested grid."""

import dataclasses

import equinox as eqx
import numpy as np

from benchmarks.traffic import grid
from infrajax.options.transport import CaseOptions
from infrajax.runtime.precision import computation
from infrajax.transport.inputs.reading import read_case
from infrajax.transport.model.headline import solve_baseline
from tests.transport.traffic.test_user_equilibrium import assert_equilibrium, random_case, solve


def test_two_classes_with_elastic_demand_from_other_roads_routes():
    for seed in range(60):
        problem, market = random_case(seed, 2, awkward=seed % 2, elasticity=0.3 * (seed % 3))
        if seed % 5 == 0:  # trucks that take no road space
            problem = eqx.tree_at(lambda x: x.classes["trucks"].size, problem, np.array(0.0))
        flows = solve(problem, market)
        assert_equilibrium(problem, market, flows)
        other = random_case(seed + 1)[0].classes["cars"].open
        changed = {k: dataclasses.replace(x, open=other) for k, x in problem.classes.items()}
        problem = problem._replace(classes=changed)
        assert_equilibrium(problem, market, solve(problem, market, flows.routes))


def test_a_grid_with_many_nearly_equal_routes_converges(tmp_path):
    with computation():
        model = read_case(CaseOptions(grid(tmp_path, 24, 260)), role=None).model
        flows = solve_baseline(model).traffic.flows
    assert flows.converged and flows.error["cars"] < 1e-8


def test_a_cheaper_route_through_a_nearly_empty_segment_is_found():
    problem, market = random_case(1767, 2)
    assert_equilibrium(problem, market, solve(problem, market))
