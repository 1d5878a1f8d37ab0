"""`productivity.problem`: the model as a pure function of its parameters."""

from dataclasses import fields
from typing import Any

from infrajax.data import Source
from infrajax.errors import InputError, check_name
from infrajax.estimation.problem import Problem
from infrajax.productivity.infrastructure.inputs.reading import join, read_tables
from infrajax.productivity.infrastructure.inputs.settings import Settings
from infrajax.productivity.infrastructure.results.returns import Returns
from infrajax.productivity.infrastructure.solving import problem as infrastructure
from infrajax.productivity.inputs.reading import read_sample
from infrajax.productivity.inputs.settings import Specification
from infrajax.productivity.results.fit import ProductionFunction
from infrajax.productivity.solving.problem import build_problem
from infrajax.runtime.precision import computation


def problem(
    data: Source | ProductionFunction | Returns, regions: Source | None = None, **options: Any
) -> Problem:
    """A production function, or the return to infrastructure, as a pure JAX function.

    Give the result of `fit` or `returns`, or the arguments of either; the parameters are then the
    starting values. They are single numbers, named as in a fit's `params`, and as "labour[food]"
    by group. Wooldridge's and Blundell and Bond's estimators add an array `nuisance`.

    A production function's values are the mean `elasticity`, of shape (inputs,),
    `returns_to_scale`, and `productivity`, of shape (rows,). Groups add a first axis to the first
    two. With `regions` they are `rate` and `elasticity`, of shape (years,), `average_rate`,
    `average_elasticity` and `median_elasticity`, and each industry also has the parameters `effect`
    and `interaction`. The moments, of shape (moments,), are those of the method.
    """
    if isinstance(data, ProductionFunction | Returns):
        return data._problem([*options, *["regions"] * (regions is not None)])
    for name in options:
        check_name(
            "option", name, (x.name for x in fields(Specification if regions is None else Settings))
        )
    with computation():
        if regions is not None:
            whole, read = read_tables(Settings(data, regions, **options))
            return infrastructure.build_problem(join(whole, read), read)
        if "output" not in options:
            raise InputError("Name the 'output' and the inputs, as for fit; or give 'regions'.")
        spec = Specification(data, **options)
        return build_problem(read_sample(spec), spec)
